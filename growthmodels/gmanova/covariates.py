"""The error-space vectors that `GMANOVA` adjusts for (Grizzle and Allen 1968)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.alignment import aligned, aligned_square, labels_of
from growthmodels.data.matrices import as_matrix
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown
from growthmodels.gmanova.adjustment import Adjustment, Sufficient

_CHOICES = 'Use "all", "none", a list of degrees such as [3], a matrix, or ("principal", c).'


def polynomials(times: Array) -> Array:
    """Give the orthonormal polynomials of every degree on some times, a column for each."""
    x = (times - times.mean()) / (np.ptp(times) or 1.0)
    basis = np.full((len(x), len(x)), 1 / np.sqrt(len(x)))
    for degree in range(1, len(x)):
        vector, lower = x * basis[:, degree - 1], basis[:, :degree]
        # The three-term recurrence alone loses orthogonality at high degrees.
        for _ in range(2):
            vector = vector - lower @ (vector @ lower)
        basis[:, degree] = vector / np.sqrt(vector @ vector)
    return basis


def _independent(data: Sufficient, vectors: Array) -> list[int]:
    """Find the columns that add something to B and to the columns before them."""
    axes, kept = np.linalg.qr(data.curves)[0], []
    for position, vector in enumerate(vectors.T):
        left = vector - axes @ (vector @ axes)
        left = left - axes @ (left @ axes)
        if left @ left > 1e-10 * (vector @ vector):
            axes = np.column_stack([axes, left / np.sqrt(left @ left)])
            kept.append(position)
    return kept


def error_degrees(data: Sufficient, axis: TimeAxis) -> list[int]:
    """List the polynomial degrees that, together with B, span all the occasions."""
    return _independent(data, polynomials(axis.occasions))


def error_vectors(data: Sufficient, axis: TimeAxis, covariates: Any) -> tuple[Array, str]:
    """Read the `covariates` argument, giving C2 and a description of it."""
    p, k = data.curves.shape
    if isinstance(covariates, str):
        if covariates not in ("all", "none"):
            raise InputError(f"covariates={covariates!r} is not known. {_CHOICES}")
        degrees = error_degrees(data, axis) if covariates == "all" else []
        return data.error_part(polynomials(axis.occasions)[:, degrees]), covariates
    if (
        isinstance(covariates, (tuple, list))
        and len(covariates) == 2
        and isinstance(covariates[0], str)
    ):
        name, count = covariates
        if name != "principal" or not isinstance(count, Integral) or not 0 <= int(count) <= p - k:
            raise InputError(
                f'covariates={shown(covariates)} must be ("principal", c) with c from 0 to {p - k}.'
            )
        return np.linalg.svd(data.error_part(data.root.T))[0][
            :, :count
        ], f"{count} principal vector(s)"
    if np.ndim(covariates) == 1:
        degrees = list(covariates)
        if not all(isinstance(degree, Integral) and 0 <= int(degree) < p for degree in degrees):
            raise InputError(
                f"The degrees {listing(degrees)} must be whole numbers below {p}. {_CHOICES}"
            )
        require_ordered(axis)
        vectors = polynomials(axis.occasions)[:, degrees]
        description = f"degree {listing(degrees, 12)}"
    elif np.ndim(covariates) == 2 and len(covariates) == p:
        vectors = as_matrix(by_occasion(covariates, axis, "covariates"), "covariates")
        description = f"{vectors.shape[1]} given vector(s)"
    else:
        raise InputError(
            f"A matrix of covariates needs a row for each of the {p} occasions. {_CHOICES}"
        )
    if len(_independent(data, vectors)) < vectors.shape[1]:
        raise InputError(
            f"The covariates ({description}) repeat each other or the fitted curve. "
            f"The degrees left in the error space are {error_degrees(data, axis)}."
        )
    return data.error_part(vectors), description if vectors.size else "none"


def by_occasion(matrix: Any, axis: TimeAxis, argument: str, is_square: bool = False) -> Any:
    """Order a matrix's rows as the occasions are: by its labels, or else by position."""
    times = axis.index(axis.occasions)
    if axis.clock and not any(isinstance(label, Real) for label in labels_of(matrix)):
        times = axis.clock.labels(axis.occasions)
    if not set(times) <= set(labels_of(matrix)):
        axis.require_sequence("A matrix over the occasions")
    if is_square:
        return aligned_square(matrix, times, argument, surplus=True)
    return aligned(matrix, times, argument, axis=0)


def require_ordered(axis: TimeAxis) -> None:
    """Refuse polynomials in labels that have no order."""
    if not axis.ordered:
        raise InputError(
            f"Polynomial degrees need times in order, but {shown(axis.name)} holds unordered "
            "labels."
        )


@dataclass(frozen=True, eq=False)
class Estimation:
    """A choice of covariates and weights, which can be applied to any data of one design."""

    axis: TimeAxis
    covariates: Any
    weight_matrix: Array | None

    def apply(self, data: Sufficient) -> tuple[Adjustment, str]:
        """Estimate, and describe the covariates."""
        vectors, description = error_vectors(data, self.axis, self.covariates)
        return data.adjust(data.estimation_space(self.weight_matrix), vectors), description


def space_correlations(data: Sufficient, axis: TimeAxis, names: list[str]) -> pd.DataFrame:
    """Correlate the subjects' own least-squares curves with the error-space polynomials."""
    estimation = data.root @ data.estimation_space() @ data.b_basis.T
    error = data.root @ error_vectors(data, axis, "all")[0]
    estimation, error = (part / np.sqrt((part**2).sum(axis=0)) for part in (estimation, error))
    return pd.DataFrame(
        estimation.T @ error, names, pd.Index(error_degrees(data, axis), name="degree")
    )


def candidate_covariates(degrees: list[int]) -> list[str | list[int]]:
    """List every subset of a few degrees; of many, each alone and the lowest ones together."""
    if len(degrees) <= 4:
        subsets = [
            list(s)
            for size in range(1, len(degrees))
            for s in itertools.combinations(degrees, size)
        ]
    else:
        subsets = [[degree] for degree in degrees] + [
            degrees[:size] for size in range(2, len(degrees))
        ]
    return ["none", *subsets, "all"] if degrees else ["none"]

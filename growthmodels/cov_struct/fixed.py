"""A covariance that is known (Prabhala 1995, section 1.3.1, case 1)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import Curvature, Facts, Kernel, OccasionKernel
from growthmodels.cov_struct.parts.variance_function import TimeGroups, Variances
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.alignment import labels_of, printed, with_matching_axes
from growthmodels.data.matrices import as_covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, shown


@structure()
@dataclass(frozen=True, repr=False, init=False)
class Fixed(CovStruct):
    """A known covariance matrix. Nothing about it is estimated, not even its scale.

    Parameters
    ----------
    matrix : array_like or DataFrame
        Positive definite, with a row and a column per occasion in order of time. A frame is
        matched by its labels instead, and may also cover times to be forecast.

    Examples
    --------
    >>> cs.Fixed(res.marginal_cov())
    Fixed(<matrix>)
    """

    matrix: tuple[tuple[float, ...], ...]
    times: tuple[Hashable, ...] | None
    # The labels of a frame's columns, if its rows have none. They need not be times.
    headers: tuple[str, ...] = ()

    def __init__(self, matrix: ArrayLike | pd.DataFrame) -> None:
        times = None
        if isinstance(matrix, pd.DataFrame) and len(matrix) == matrix.shape[1]:
            if set(matrix.index) == set(matrix.columns) or labels_of(matrix):
                matrix = with_matching_axes(matrix, "The matrix of Fixed")
                times = tuple(labels_of(matrix)) or None
            else:
                vars(self).update(headers=tuple(map(printed, matrix.columns)))
        values = as_covariance(matrix, "The matrix of Fixed")
        vars(self).update(matrix=tuple(map(tuple, values.tolist())), times=times)

    def __repr__(self) -> str:
        return "Fixed(<matrix>)"

    def _learn(self, visits: Visits) -> Facts:
        if self.times is None:
            visits.require_order("Fixed, unless its matrix is a labelled frame,")
            labels = tuple(map(visits.axis.label, visits.axis.occasions))
            if self.headers != labels and set(self.headers) == set(labels):
                raise InputError(
                    "The columns of the matrix of Fixed are times that are out of order, and its "
                    "rows have no labels. Label the rows too."
                )
        return {}

    def _laid_out(self, axis: TimeAxis) -> tuple[TimeAxis, Array]:
        matrix = np.array(self.matrix)
        if self.times is not None:
            times, order = np.unique(axis.times_of(self.times), return_index=True)
            if len(times) < len(matrix):
                raise InputError("The labels of the matrix of Fixed repeat. Give each time once.")
            return replace(axis, occasions=times), matrix[np.ix_(order, order)]
        if len(matrix) != len(axis.occasions):
            raise InputError(
                f"The matrix of Fixed is {len(matrix)} x {len(matrix)}, but {shown(axis.name)} has "
                f"{len(axis.occasions):,} distinct values. Give a row and a column for each."
            )
        return axis, matrix

    def _kernel(self, axis: TimeAxis) -> Kernel:
        axis, matrix = self._laid_out(axis)
        sd = np.sqrt(np.diag(matrix))
        return FixedKernel(axis, matrix / np.outer(sd, sd))

    def _variances(self, axis: TimeAxis) -> Variances:
        axis, matrix = self._laid_out(axis)
        return Variances(TimeGroups.each(axis), np.sqrt(np.diag(matrix)))


@dataclass(frozen=True, eq=False)
class FixedKernel(OccasionKernel):
    """A known correlation matrix."""

    axis: TimeAxis
    known: Array

    @property
    def names(self) -> list[str]:
        return []

    def matrix(self, z: Array) -> Array:
        return self.known

    def matrix_derivatives(self, z: Array) -> tuple[Array, Curvature]:
        return np.zeros((0, *self.known.shape)), lambda weights: np.zeros((0, 0))

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        return [np.zeros(0)]

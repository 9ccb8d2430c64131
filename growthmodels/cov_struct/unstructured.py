"""A free correlation for each pair of occasions."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import Curvature, Facts, Kernel, OccasionKernel, rechained
from growthmodels.cov_struct.parts.variance_function import VariancesOption
from growthmodels.cov_struct.parts.visits import Visits, neighbour_correlation
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing

MAX_OCCASIONS = 60


@structure(unstructured={}, un={}, us={})
@dataclass(frozen=True, repr=False, kw_only=True)
class Unstructured(CovStruct):
    """Any covariance: ``sigma[8]``, ... for each occasion and ``corr[8, 10]``, ... for each pair.

    It needs more subjects than occasions, and every pair of occasions seen in some subject.

    Parameters
    ----------
    variance_by, correlation_by, by, across
        See `CovStruct`. The variances are always distinct.

    Examples
    --------
    >>> cs.Unstructured(by="sex")
    Unstructured(by='sex')
    """

    variances: VariancesOption = "distinct"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variances != "distinct":
            raise InputError("Unstructured always has distinct variances. Leave variances= out.")

    def _learn(self, visits: Visits) -> Facts:
        visits.require_few_occasions("Unstructured", MAX_OCCASIONS)
        return {}

    def _kernel(self, axis: TimeAxis) -> Kernel:
        return UnstructuredKernel(axis)


@dataclass(frozen=True, eq=False)
class UnstructuredKernel(OccasionKernel):
    """The rows of a unit lower triangle holding sinh(z), scaled to length one, are its root.

    With two occasions this makes the correlation tanh(z).
    """

    axis: TimeAxis

    is_saturated = True
    holds_constant = True

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The earlier and the later occasion of each pair."""
        earlier, later = np.triu_indices(len(self.axis.occasions), 1)
        return earlier, later

    @cached_property
    def names(self) -> list[str]:
        labels = [self.axis.label(time) for time in self.axis.occasions]
        return [f"corr[{labels[i]}, {labels[j]}]" for i, j in zip(*self._pairs, strict=True)]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.axis.occasions)), 2))

    def require_identified(self, visits: Visits, whose: str) -> None:
        super().require_identified(visits, whose)
        n, p = len(visits.sizes), len(self.axis.occasions)
        if n <= p:
            raise InputError(
                f"Unstructured needs more subjects than occasions, but there are {n} "
                f"subjects{whose} and {p} occasions. Use a structure with fewer parameters, such "
                "as AR(1) or Markov()."
            )
        unseen = np.array(self.names)[visits.together()[self._pairs] == 0]
        if len(unseen):
            raise InputError(
                f"{listing(unseen, show=str)} cannot be identified: no subject{whose} was seen at "
                f"both values of {self.axis.name}. Use Toeplitz(), AR(1) or Markov(), or merge "
                "occasions."
            )

    def _root(self, z: Array) -> tuple[Array, Array]:
        """Give the rows of length one, and the lengths that they had."""
        triangle = np.eye(len(self.axis.occasions))
        triangle.T[self._pairs] = np.sinh(z)
        lengths = np.sqrt((triangle**2).sum(axis=1))
        return triangle / lengths[:, None], lengths

    def matrix(self, z: Array) -> Array:
        root, _ = self._root(z)
        return root @ root.T

    def matrix_derivatives(self, z: Array) -> tuple[Array, Curvature]:
        root, lengths = self._root(z)
        column, row = self._pairs
        entry, length = root[row, column], lengths[row]
        # How its row of the root moves with each entry of the triangle.
        moves = (np.eye(len(root))[column] - root[row] * entry[:, None]) / length[:, None]
        first = np.zeros((len(z), *root.shape))
        first[np.arange(len(z)), row] = moves @ root.T

        def curvature(weights: Array) -> Array:
            weights = weights + weights.T
            weighted = weights @ root
            along = (weighted * root).sum(axis=1)[row]
            mixed = np.outer(weighted[row, column], entry)
            second = along * (3 * np.outer(entry, entry) - np.eye(len(z))) - mixed - mixed.T
            same_row = row[:, None] == row
            return weights[np.ix_(row, row)] * (moves @ moves.T) + same_row * second / length**2

        return rechained(first + transposed(first), curvature, np.cosh(z), np.sinh(z))

    def natural(self, z: Array) -> Array:
        return self.matrix(z)[self._pairs]

    def free(self, values: Array) -> Array:
        matrix = np.eye(len(self.axis.occasions))
        matrix.T[self._pairs] = values
        return self.free_of_matrix(matrix)

    def free_of_matrix(self, matrix: Array) -> Array:
        """Find the coordinates of a covariance or correlation matrix, from its lower triangle."""
        try:
            root = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return np.full(len(self.names), np.nan)
        return np.arcsinh((root / np.diag(root)[:, None]).T[self._pairs])

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        wide = visits.wide(residuals)
        squares = np.maximum((wide**2).T @ (wide != 0), 1e-300)
        pairwise = wide.T @ wide / np.sqrt(squares) / np.sqrt(squares.T)
        # Correlations from different subjects need not form a positive definite matrix.
        values, vectors = np.linalg.eigh(pairwise)
        floor = max(1e-6, min(0.05, 2 * np.abs(values[0]))) if (wide == 0).any() else 1e-6
        repaired = (vectors * np.maximum(values, floor)) @ vectors.T
        # With dropout, the late correlations rest on few subjects. Simple patterns lend them more.
        lag = np.abs(np.subtract.outer(*[np.arange(len(values))] * 2))
        rho = np.clip(neighbour_correlation(residuals, visits.later), 0.3, 0.9)
        guesses = (repaired, repaired + 0.5 * (lag == 0), rho**lag, rho ** (lag > 0))
        return [self.free_of_matrix(matrix) for matrix in guesses]

"""First-order antedependence: a Markov process with its own correlation across each gap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import Curvature, Facts, Kernel, OccasionKernel, rechained
from growthmodels.cov_struct.parts.visits import Visits, neighbour_correlation
from growthmodels.data.time_axis import TimeAxis
from growthmodels.dual import tanh_derivatives

MAX_OCCASIONS = 200


@structure(antedependence={}, ante1={"variances": "distinct"})
@dataclass(frozen=True, repr=False)
class Antedependence(CovStruct):
    """One correlation per pair of neighbouring occasions; others are their products.

    ``rho[1]`` links the first occasion to the second. SAS's ``ANTE(1)`` has
    ``variances="distinct"``.

    Parameters
    ----------
    variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Antedependence(variances="distinct")
    Antedependence(variances='distinct')
    """

    def _learn(self, visits: Visits) -> Facts:
        visits.require_order("Antedependence")
        visits.require_few_occasions("Antedependence", MAX_OCCASIONS)
        return {}

    def _kernel(self, axis: TimeAxis) -> Kernel:
        return AntedependenceKernel(axis)


@dataclass(frozen=True, eq=False)
class AntedependenceKernel(OccasionKernel):
    """rho = tanh(z)."""

    axis: TimeAxis

    @property
    def names(self) -> list[str]:
        return [f"rho[{gap}]" for gap in range(1, len(self.axis.occasions))]

    def matrix(self, z: Array) -> Array:
        upper = _products(np.tanh(z))
        return upper + np.triu(upper, 1).T

    def matrix_derivatives(self, z: Array) -> tuple[Array, Curvature]:
        rho, d_rho, d2_rho = tanh_derivatives(z)
        upper = _products(rho)
        # Taking rho[j] out of a product leaves the part up to j and the part from j + 1.
        before, after = upper[:, :-1].T, upper[1:]
        first = before[:, :, None] * after[:, None, :]

        def curvature(weights: Array) -> Array:
            half = after[:, :-1] * (before @ (weights + weights.T) @ after.T)
            return half + half.T

        return rechained(first + transposed(first), curvature, d_rho, d2_rho)

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        return [Subspace.point(0 * z), Subspace.spanned(z, np.ones((len(z), 1)))]

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        guesses = (neighbour_correlation(residuals, visits.later), 0.3)
        return [np.full(len(self.names), np.arctanh(rho)) for rho in guesses]


def _products(rho: Array) -> Array:
    """Fill an upper triangle with the product of the correlations between two occasions."""
    p = len(rho) + 1
    links = np.where(np.arange(p) > np.arange(p)[:, None], np.concatenate([[1.0], rho]), 1.0)
    return np.triu(np.cumprod(links, axis=1))

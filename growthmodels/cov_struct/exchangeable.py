"""One correlation for every pair of rows (Prabhala 1995, section 2.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import Facts, Kernel, OneParameterKernel
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.dual import tanh_derivatives


@structure(exchangeable={}, cs={}, csh={"variances": "distinct"})
@dataclass(frozen=True, repr=False)
class Exchangeable(CovStruct):
    """Compound symmetry: the same correlation ``rho`` between any two rows of a subject.

    ``rho`` runs from -1/(p-1) to 1, where p is the most rows that a subject has. A subject may
    have several rows at one time.

    Parameters
    ----------
    variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Exchangeable(by="sex")
    Exchangeable(by='sex')
    """

    _timeless = True

    def _learn(self, visits: Visits) -> Facts:
        return {"lowest": -1 / max(1, int(visits.sizes.max()) - 1)}

    def _kernel(self, axis: TimeAxis, lowest: float) -> Kernel:
        return ExchangeableKernel(lowest)


@dataclass(frozen=True, eq=False)
class ExchangeableKernel(OneParameterKernel):
    """rho runs from `lowest` to 1 as tanh(z) runs from -1 to 1."""

    lowest: float

    holds_constant = True
    is_timeless = True

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(self.lowest, 1.0)]

    def locate(self, time: Array) -> Array:
        return np.zeros(len(time))

    def at_gap(self, z: Array, gap: Array) -> Array:
        return np.full(gap.shape, self.natural(z))

    def gap_derivatives(self, z: Array, gap: Array) -> tuple[Array, Array]:
        _, first, second = tanh_derivatives(z)
        half = np.full(gap.shape, (1 - self.lowest) / 2)
        return half * first, half * second

    def natural(self, z: Array) -> Array:
        return self.lowest + (1 - self.lowest) * (1 + np.tanh(z)) / 2

    def free(self, values: Array) -> Array:
        return np.arctanh(2 * (values - self.lowest) / (1 - self.lowest) - 1)

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        return [Subspace.point(self.free(0 * z))]

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        totals, squares = np.bincount(visits.subject, residuals), residuals @ residuals
        pairs = max(visits.sizes @ (visits.sizes - 1), 1)
        rho = (totals @ totals - squares) / pairs * len(residuals) / max(squares, 1e-300)
        guesses = (np.clip(rho, 0.9 * self.lowest, 0.995), 0.5, 0.9)
        return [self.free(np.array([guess])) for guess in guesses]

    def near_edge(self, z: Array) -> Array:
        # In large clusters rho = 0 is itself far out in z.
        return (z > 3) | (self.natural(z) < 0.99 * self.lowest)

    @property
    def prior(self) -> str:
        return "uniform on rho"

    def log_prior(self, z: Array) -> float:
        return float(np.log1p(-(np.tanh(z[0]) ** 2)))

"""Correlation that decays with the time gap (Prabhala 1995, section 3.5)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import ChainKernel, Facts, Kernel
from growthmodels.cov_struct.parts.visits import Visits, neighbour_correlation
from growthmodels.data.time_axis import TimeAxis


@structure(markov={}, car1={})
@dataclass(frozen=True, repr=False)
class Markov(CovStruct):
    """Continuous-time AR(1): rows a time d apart have the correlation ``rho ** d``.

    The times may be any real numbers, and may differ between subjects. ``rho`` lies between 0
    and 1, and is per unit of time. If visits are under 0.005 or over 1e9 units apart, it may
    round to 0 or 1, so ``theta`` also has ``range``: the correlation is ``exp(-d / range)``.

    Parameters
    ----------
    nugget, variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Markov()
    Markov()
    """

    _takes_nugget = True

    def _learn(self, visits: Visits) -> Facts:
        visits.require_order("Markov")
        gap = visits.median_gap()
        return {"gap": gap, "has_range": not 0.005 <= gap <= 1e9}

    def _kernel(self, axis: TimeAxis, gap: float, has_range: bool) -> Kernel:
        return MarkovKernel(gap, has_range)


@dataclass(frozen=True, eq=False)
class MarkovKernel(ChainKernel):
    """exp(z) is the range in units of the median `gap`, so the unit of time does not matter."""

    gap: float
    has_range: bool = False

    ends_at_independence = True

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)]

    def at_gap(self, z: Array, gap: Array) -> Array:
        return np.exp(gap * (-np.exp(-z) / self.gap))

    def gap_derivatives(self, z: Array, gap: Array) -> tuple[Array, Array]:
        decay = gap * (np.exp(-z) / self.gap)
        first = decay * np.exp(-decay)
        return first, first * (decay - 1)

    def natural(self, z: Array) -> Array:
        return self.at_gap(z, np.ones(1))

    def free(self, values: Array) -> Array:
        return -np.log(-np.log(values) * self.gap)

    def ranges(self, z: Array) -> Array:
        return self.gap * np.exp(z)

    def free_of_ranges(self, values: Array, ranges: Array) -> Array:
        rounded = ((values >= 0) & (values < 1e-300)) | ((values > 1 - 1e-9) & (values <= 1))
        return np.where(rounded, np.log(ranges / self.gap), self.free(values))

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        # Independence is a range far shorter than the shortest gap.
        return [Subspace.point(np.log([visits.shortest_gap() / self.gap / 40]))]

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        rho = max(neighbour_correlation(residuals, visits.later), 0.05)
        return [-np.log(-np.log([guess])) for guess in (rho, 0.01, 0.8)]

    def near_edge(self, z: Array) -> Array:
        # At the median gap the correlation is then below 0.012, or above 0.997.
        return (z < -1.5) | (z > 6)

    @property
    def prior(self) -> str:
        return "uniform on the correlation at the median gap"

    def log_prior(self, z: Array) -> float:
        return float(-np.exp(-z[0]) - z[0])

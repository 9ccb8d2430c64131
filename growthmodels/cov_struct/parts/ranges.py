"""Correlations that fall with the gap, measured in a range."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import OneParameterKernel
from growthmodels.cov_struct.parts.visits import Visits, neighbour_correlation


@dataclass(frozen=True, eq=False)
class RangeKernel(OneParameterKernel):
    """exp(z) is the range in units of the median `gap`, so the unit of time does not matter."""

    gap: float

    ends_at_independence = True

    @abstractmethod
    def profile(self, x: Array) -> tuple[Array, Array, Array]:
        """Give the correlation at a gap of x ranges, with its first two derivatives in x."""

    @property
    def names(self) -> list[str]:
        return ["range"]

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, np.inf)]

    def at_gap(self, z: Array, gap: Array) -> Array:
        return self.profile(gap / self.natural(z))[0]

    def gap_derivatives(self, z: Array, gap: Array) -> tuple[Array, Array]:
        x = gap / self.natural(z)
        _, first, second = self.profile(x)
        return -x * first, x * (first + x * second)

    def natural(self, z: Array) -> Array:
        return self.gap * np.exp(z)

    def free(self, values: Array) -> Array:
        return np.log(values / self.gap)

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        rho = np.clip(neighbour_correlation(residuals, visits.later), 0.05, 0.9)
        z = np.linspace(-2, 4, 61)
        at_median = self.profile(np.exp(-z))[0]
        # A smooth process is nearly singular at close times, so the last start is very short.
        guesses = [np.interp([guess], at_median, z) for guess in (rho, 0.05, 0.9)]
        return [*guesses, np.log([3 * visits.shortest_gap() / self.gap])]

    def has_rival_maxima(self, visits: Visits) -> bool:
        return True

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        # Independence is a range far shorter than the shortest gap.
        return [Subspace.point(np.log([visits.shortest_gap() / self.gap / 40]))]

    def near_edge(self, z: Array) -> Array:
        # The range is then under half of the median gap, or over 400 times it.
        return (z < -0.7) | (z > 6)

"""Matern's correlations, which lie between Markov's and the Gaussian in smoothness."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import Facts, Kernel
from growthmodels.cov_struct.parts.ranges import RangeKernel
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, shown


@structure(matern={})
@dataclass(frozen=True, repr=False)
class Matern(CovStruct):
    """A smooth process, whose correlation falls over a ``range`` of time.

    With ``x = sqrt(2 * nu) * gap / range``, the correlation is ``(1 + x) * exp(-x)`` for
    ``nu=1.5``, and ``(1 + x + x**2 / 3) * exp(-x)`` for ``nu=2.5``.

    Parameters
    ----------
    nu : {1.5, 2.5}
        The smoothness. `Markov` has 0.5, and `Gaussian` is the limit.
    nugget, variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Matern(nu=2.5)
    Matern(nu=2.5)
    """

    nu: float = 1.5

    _takes_nugget = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.nu) or self.nu not in (1.5, 2.5):
            raise InputError(f"nu={shown(self.nu)} must be 1.5 or 2.5. For 0.5, use Markov().")

    def _learn(self, visits: Visits) -> Facts:
        visits.require_order("Matern")
        return {"gap": visits.median_gap()}

    def _kernel(self, axis: TimeAxis, gap: float) -> Kernel:
        return MaternKernel(gap, float(self.nu))


@dataclass(frozen=True, eq=False)
class MaternKernel(RangeKernel):
    """A polynomial in u = sqrt(2 nu) x, times exp(-u)."""

    nu: float

    def profile(self, x: Array) -> tuple[Array, Array, Array]:
        rate = np.sqrt(2 * self.nu)
        u = rate * x
        if self.nu == 1.5:
            value, first, second = 1 + u, -u, u - 1
        else:
            value, first, second = 1 + u + u**2 / 3, -u * (1 + u) / 3, (u**2 - u - 1) / 3
        decay = np.exp(-u)
        return value * decay, rate * first * decay, rate**2 * second * decay

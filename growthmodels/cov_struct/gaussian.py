"""A correlation that falls like a bell curve, as that of a very smooth process does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import Facts, Kernel
from growthmodels.cov_struct.parts.ranges import RangeKernel
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis


@structure(gaussian={})
@dataclass(frozen=True, repr=False)
class Gaussian(CovStruct):
    """Rows a time d apart have the correlation ``exp(-(d / range) ** 2)``.

    Close rows are almost perfectly correlated, so real data nearly always need ``nugget=True``.

    Parameters
    ----------
    nugget, variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Gaussian(nugget=True)
    Gaussian(nugget=True)
    """

    _takes_nugget = True

    def _learn(self, visits: Visits) -> Facts:
        visits.require_order("Gaussian")
        return {"gap": visits.median_gap()}

    def _kernel(self, axis: TimeAxis, gap: float) -> Kernel:
        return GaussianKernel(gap)


class GaussianKernel(RangeKernel):
    """exp(-x^2)."""

    def profile(self, x: Array) -> tuple[Array, Array, Array]:
        value = np.exp(-(x**2))
        return value, -2 * x * value, (4 * x**2 - 2) * value

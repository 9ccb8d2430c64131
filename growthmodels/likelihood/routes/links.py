"""What a one-pass whitening needs to know of the rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance


class Links(NamedTuple):
    """Each row's link to the one before. Independent errors have no `gap`."""

    # Each row's log standard deviation is design @ z, and `totals` sums it over the measurements.
    design: Array
    totals: Array
    starts: Array
    gap: Any
    # The place in z of each row's correlation.
    kernel_index: Array

    @classmethod
    def of(cls, covariance: Covariance, cov_design: CovarianceDesign, starts: Array) -> Links:
        """Link sorted rows, of which `starts` begin a series."""
        design = covariance.variance_function.design(cov_design)
        if not covariance.correlation.size:
            return cls(design, design.sum(axis=0), starts, None, starts[:0])
        gap = np.diff(cov_design.position, prepend=0)
        gap[starts] = 1
        index = covariance.correlation_start(cov_design.stratum)
        return cls(design, design.sum(axis=0), starts, gap, index)

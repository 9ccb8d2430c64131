"""Chooses the working coordinates of a linear mean."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError
from growthmodels.likelihood.mean.basis import constant_coefficients, orthonormal_basis
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.mean.scale import Scale
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.box_cox import box_cox_scale
from growthmodels.specification.specification import Specification

_FIRST_EXPONENTS = (1.0, 0.5, 0.0, -0.5, -1.0, 2.0)


def linear_mean(spec: Specification, rows: Rows) -> LinearMean:
    """Make the weighted columns orthonormal, and the least-squares residuals of size one."""
    X, box_cox, variances = (
        rows.weighted(rows.X),
        spec.boxcox,
        spec.covariance.spread.variances,
    )
    basis = orthonormal_basis(X, spec.names, "The mean")

    def spread(y: Array) -> float:
        """Give the residual standard deviation, or zero if it is only rounding."""
        size = float(np.abs(y).max())
        residuals = rows.weighted(y / size)
        total = residuals @ residuals
        for _ in range(2):
            residuals = residuals - X @ (basis @ (residuals @ X @ basis)) / len(y)
            left = residuals @ residuals
            # Near an exact fit, a second pass takes out what rounding in the basis left behind.
            if left > 1e-6 * total:
                break
        return size * float(np.sqrt(left / len(y))) if left > 1e-29 * total else 0.0

    scale, intercepts, first = Scale(1.0), None, None
    if box_cox is None:
        size = spread(rows.y)
    else:
        scale = box_cox_scale(box_cox, spec.design, rows.y, rows.time)
        segment, count = scale.segment(rows.time), len(scale.names)
        plain = orthonormal_basis(rows.X, spec.names, "The mean")
        found = [
            constant_coefficients(rows.X, plain, segment == s) for s in range(len(scale.segments))
        ]
        if all(column is not None for column in found):
            scale, intercepts = replace(scale, absorbed=True), np.array(found).T
        # At the geometric mean all exponents have one Jacobian, so the least spread wins.
        size, first = min(
            (spread(scale.forward(rows.y, segment, np.full(count, exponent))), exponent)
            for exponent in _FIRST_EXPONENTS[: None if count else 1]
        )
        if variances.known is not None:
            scale = replace(scale, shares=0 * scale.shares)
    if variances.known is not None:
        size = variances.unit
    elif not 1e-150 < size < 1e150:
        raise InputError(
            f"The residuals of {spec.design.response.name} have the size {size:g}: the mean fits "
            "exactly, or the units are extreme. Check that the response is not among the "
            "predictors, or rescale it."
        )
    return LinearMean(replace(scale, spread=size), basis, intercepts, first)

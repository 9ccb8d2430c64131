"""Says which parameters of a fitted curve the data do not determine."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, distinct_rows
from growthmodels.curves.surface import Surface


def undetermined(
    surface: Surface, X: Array, time: Array, params: Array, root: Array, size: float
) -> Array:
    """Mark coefficients whose curve parameter is, for some row, lost in its standard error.

    `root` is a root of the coefficients' covariance, and `size` the largest response. A curve
    may have a yardstick for each error. Otherwise nothing is known of its form, and a parameter
    is lost if its error would, alone, move the curve by 30 times `size`.
    """
    marks, groups = np.zeros(len(params), dtype=bool), X[distinct_rows(X)[0]]
    se = np.sqrt((root**2).sum(axis=1))
    yardsticks = surface.curve.yardsticks(time, *surface.parameters(groups, params))
    if not yardsticks:
        reach = np.abs(surface.gradient(X, time, params)).max(axis=0) * se
        return ~((reach > 0) & (reach < 30 * size))
    for name, yardstick in zip(surface.curve.parameters, yardsticks, strict=True):
        if name in surface.spans:
            span = surface.spans[name]
            errors = np.sqrt(((groups[:, span] @ root[span]) ** 2).sum(axis=1))
            lost = ~(errors < yardstick)
            # A sound baseline is not to blame for a lost contrast that is added to it.
            shares = np.abs(groups[lost, span]) * se[span]
            marks[span] = (~(shares < shares.max(axis=1, keepdims=True) / 2)).any(axis=0)
    return marks

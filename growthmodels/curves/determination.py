"""Says which parameters of a fitted curve the data do not determine, or make absurd."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array, distinct_rows
from growthmodels.curves.design import CurveDesign
from growthmodels.curves.self_start import CellMeans, improved

# A coefficient is taken out toward infinity through these multiples of its size.
_OUTWARD = (3, 10, 30, 100)
# Responses are sizes if none is further below zero than this share of the largest.
_NOISE = 0.1


def undetermined(
    curve_design: CurveDesign, X: Array, time: Array, params: Array, root: Array, size: float
) -> Array:
    """Mark coefficients whose curve parameter is, for some row, lost in its standard error.

    `root` is a root of the coefficients' covariance, and `size` the largest response. A curve
    may have a yardstick for each error. Otherwise nothing is known of its form, and a parameter
    is lost if its error would, alone, move the curve by 30 times `size`.
    """
    marks, groups = np.zeros(len(params), dtype=bool), X[distinct_rows(X)[0]]
    se = np.sqrt((root**2).sum(axis=1))
    se_limits = curve_design.curve.se_limits(time, *curve_design.parameters(groups, params))
    if not se_limits:
        change = np.abs(curve_design.gradient(X, time, params)).max(axis=0) * se
        return ~((change > 0) & (change < 30 * size)) & curve_design.is_estimated
    for name, limit in zip(curve_design.curve.parameters, se_limits, strict=True):
        if name in curve_design.spans:
            span = curve_design.spans[name]
            errors = np.sqrt(((groups[:, span] @ root[span]) ** 2).sum(axis=1))
            lost = ~(errors < limit)
            # A sound baseline is not to blame for a lost contrast that is added to it.
            shares = np.abs(groups[lost, span]) * se[span]
            marks[span] = (~(shares < shares.max(axis=1, keepdims=True) / 2)).any(axis=0)
    return marks


def unbounded(curve_design: CurveDesign, cells: CellMeans, params: Array, root: Array) -> Array:
    """Mark the coefficients that can go toward infinity while the curve stays within its error.

    This finds what yardsticks would, for a curve that has none. The error is the distance by
    which the curve moves, to first order, with one standard error of the coefficient.
    """
    marks, se = np.zeros(len(params), dtype=bool), np.sqrt((root**2).sum(axis=1))
    doubtful = np.flatnonzero((2 * se > np.abs(params)) & np.isfinite(se))
    if not len(doubtful):
        return marks
    with np.errstate(all="ignore"):
        value = curve_design.value(cells.X, cells.time, params)
        fitted = replace(cells, y=np.log(value) if cells.log else value)
        derivatives = fitted.jacobian(curve_design, params)
        for j in doubtful.tolist():
            step = np.copysign(1, params[j]) * root @ root[j] / se[j]
            change = derivatives @ step
            second = fitted.residuals(curve_design, params + 3 * step) / 3 - change
            # Most are merely near zero, with a curve that is about straight in them.
            if not second @ second < change @ change / 9:
                marks[j] = _escapes(curve_design, fitted, params, j, step[j], change @ change)
    return marks


def _escapes(
    curve_design: CurveDesign, cells: CellMeans, params: Array, j: int, se: float, most: float
) -> bool:
    """Follow the valley of one coefficient outward, while the misfit stays below `most`."""
    first = params[j] + se
    for multiple in _OUTWARD:
        # Along a valley the others often stay, or else grow in proportion.
        ratio = first * multiple / params[j] if params[j] else 1.0
        starts = [params * ratio**power for power in (0, 1)]
        for start in starts:
            start[j] = first * multiple
        found = improved(curve_design, cells, starts, [j])
        if found is None or not np.sum(cells.residuals(curve_design, found) ** 2) < most:
            return False
        params = found
    return True


def negative_asymptotes(
    curve_design: CurveDesign, X: Array, y: Array, params: Array, root: Array
) -> list[str]:
    """Name the final sizes that are two standard errors below zero, and below every response."""
    if not y.min() > -_NOISE * y.max():
        return []
    values, names = curve_design.parameters(X, params), []
    for name, is_final in curve_design.curve.asymptotes(*values).items():
        if name in curve_design.spans:
            span = curve_design.spans[name]
            errors = np.sqrt(((X[:, span] @ root[span]) ** 2).sum(axis=1))
            if (is_final & (X[:, span] @ params[span] + 2 * errors < min(0, y.min()))).any():
                names.append(name)
    return names

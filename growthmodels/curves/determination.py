"""Says which parameters of a fitted curve the data do not determine, or make absurd."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array, distinct_rows
from growthmodels.curves.design import CurveDesign
from growthmodels.curves.self_start import CellMeans, improved

# A coefficient is taken out toward infinity through these multiples of its size.
_OUTWARD = (3, 10, 30, 100)
# Responses count as sizes with noise if none is below zero by more than this share of the largest.
_NOISE = 0.1
# A convention, with no source: an error that dwarfs the data so far leaves nothing known.
_HOPELESS = 30


def diagnose(
    design: CurveDesign, cells: CellMeans, params: Array, root: Array, y: Array
) -> tuple[Array, list[str]]:
    """Mark the undetermined coefficients, and name the negative asymptotes.

    `root` is a root of the coefficients' covariance. Of the responses `y`, only the range matters.
    """
    marks = undetermined(design, cells, params, root, float(np.abs(y).max()))
    if not (marks.any() or design.curve.starts_itself):
        marks = _unbounded(design, cells, params, root)
    # The error of an undetermined size is no excuse for its sign.
    return marks, negative_asymptotes(design, cells.X, y, params, root * ~marks[:, None])


def undetermined(
    design: CurveDesign, cells: CellMeans, params: Array, root: Array, size: float
) -> Array:
    """Mark coefficients whose curve parameter has, for some row, too large a standard error.

    A curve may have a limit for each error. Otherwise nothing is known of its form, and an error is
    too large if it would, alone, move the curve by `_HOPELESS` times the largest response, `size`.
    """
    marks, time = np.zeros(len(params), dtype=bool), cells.time
    groups = cells.X[distinct_rows(cells.X)[0]]
    se = np.sqrt((root**2).sum(axis=1))
    se_limits = design.curve.se_limits(time, *design.parameters(groups, params))
    if not se_limits:
        change = np.abs(design.gradient(cells.X, time, params)).max(axis=0) * se
        return ~((change > 0) & (change < _HOPELESS * size)) & design.is_estimated
    for name, limit in zip(design.curve.parameters, se_limits, strict=True):
        if name in design.spans:
            span = design.spans[name]
            errors = np.sqrt(((groups[:, span] @ root[span]) ** 2).sum(axis=1))
            lost = ~(errors < limit)
            # A sound baseline is not to blame for a lost contrast that is added to it.
            shares = np.abs(groups[lost, span]) * se[span]
            marks[span] = (~(shares < shares.max(axis=1, keepdims=True) / 2)).any(axis=0)
    return marks


def _unbounded(design: CurveDesign, cells: CellMeans, params: Array, root: Array) -> Array:
    """Mark the coefficients that can go toward infinity while the curve stays within its error.

    This finds what `se_limits` would, for a curve that has none. The error is the distance by
    which the curve moves, to first order, with one standard error of the coefficient.
    """
    marks, se = np.zeros(len(params), dtype=bool), np.sqrt((root**2).sum(axis=1))
    doubtful = np.flatnonzero((2 * se > np.abs(params)) & np.isfinite(se))
    if not len(doubtful):
        return marks
    with np.errstate(all="ignore"):
        value = design.value(cells.X, cells.time, params)
        fitted = replace(cells, y=np.log(value) if cells.log else value)
        derivatives = fitted.jacobian(design, params)
        for j in doubtful.tolist():
            step = np.copysign(1, params[j]) * root @ root[j] / se[j]
            change = derivatives @ step
            second = fitted.residuals(design, params + 3 * step) / 3 - change
            # Most are merely near zero, with a curve that is about straight in them.
            if not second @ second < change @ change / 9:
                marks[j] = _escapes(design, fitted, params, j, step[j], change @ change)
    return marks


def _escapes(
    design: CurveDesign, cells: CellMeans, params: Array, j: int, se: float, most: float
) -> bool:
    """Follow the valley of one coefficient outward, while the sum of squares stays below `most`."""
    first = params[j] + se
    for multiple in _OUTWARD:
        # Along a valley the others often stay, or else grow in proportion.
        ratio = first * multiple / params[j] if params[j] else 1.0
        starts = [params * ratio**power for power in (0, 1)]
        for start in starts:
            start[j] = first * multiple
        found = improved(design, cells, starts, [j])
        if found is None or not np.sum(cells.residuals(design, found) ** 2) < most:
            return False
        params = found
    return True


def negative_asymptotes(
    design: CurveDesign, X: Array, y: Array, params: Array, root: Array
) -> list[str]:
    """Name the final sizes that are two standard errors below zero, and below every response."""
    if not y.min() > -_NOISE * y.max():
        return []
    values, names = design.parameters(X, params), []
    for name, is_final in design.curve.asymptotes(*values).items():
        if name in design.spans:
            span = design.spans[name]
            errors = np.sqrt(((X[:, span] @ root[span]) ** 2).sum(axis=1))
            if (is_final & (X[:, span] @ params[span] + 2 * errors < min(0, y.min()))).any():
                names.append(name)
    return names

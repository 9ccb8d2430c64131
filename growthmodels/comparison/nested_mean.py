"""Whether one model's mean, and its transform of the response, are special cases of another's.

Each check is a condition that nested models must meet, so what cannot be known passes.
"""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.comparison.nested_curve import matching_params
from growthmodels.comparison.row_matching import Matching, alike, representatives
from growthmodels.estimation.record import Fit
from growthmodels.likelihood.mean.linear import triangle
from growthmodels.likelihood.mean.transform import BoxCoxTransform

# The most that a column of size one may lie outside a span that holds it.
_ROUNDING = 1e-4


def _transform(fit: Fit) -> tuple[Array, float]:
    """Give each row's Box-Cox exponent, and the shift. The plain response is ((y + 1) - 1) / 1."""
    transform, rows = fit.solution.mean.transform, fit.rows
    if not isinstance(transform, BoxCoxTransform):
        return np.ones(len(rows)), 1.0
    exponents = fit.solution.lmbda if transform.known is None else transform.known
    return exponents[transform.segment(rows.time)], transform.shift


def transform_is_nested(full: Fit, restricted: Fit, matching: Matching) -> bool:
    """Tell whether the full model can transform the response as the restricted one does."""
    ours, our_shift = _transform(full)
    theirs, their_shift = _transform(restricted)
    if our_shift != their_shift and (theirs != 1).any():
        return False
    known = alike(matching.restricted, theirs)[matching.full]
    theirs = theirs[representatives(matching.restricted)][matching.full]
    transform = full.solution.mean.transform
    if not transform.names:
        known &= alike(matching.full, ours)[matching.full]
        return not len(restricted.solution.lmbda) and np.allclose(ours[known], theirs[known])
    segment = transform.segment(full.rows.time)
    known &= alike(matching.full, segment)[matching.full]
    return all(len(np.unique(theirs[known & (segment == s)])) < 2 for s in np.unique(segment))


def mean_is_nested(full: Fit, restricted: Fit, matching: Matching) -> bool:
    """Tell whether the full model can give every mean that the restricted one can."""
    solution, rows = restricted.solution, restricted.rows
    if not full.solution.mean.is_linear:
        return matching_params(full, restricted, matching) is not None
    if solution.mean.is_linear:
        theirs = _columns(restricted)
    else:
        theirs = (
            solution.transformed(solution.typical(rows), rows.segment)[:, None] / solution.scale
        )
    if _transform(full)[1] != _transform(restricted)[1]:
        # With an exponent of one, another shift adds a constant to the response.
        theirs = np.column_stack([theirs, np.ones(len(rows))])
    ours = _columns(full)
    fixed, is_free = ours[:, ~full.spec.is_penalised], np.ones(theirs.shape[1], dtype=bool)
    # A smooth is a special case of free coefficients, or of itself: not of a sum of other smooths.
    for own in _wiggles(restricted):
        is_free[own] = False
        rivals = (ours[:, each] for each in _wiggles(full) if len(each) == len(own))
        spaces = fixed, *(np.hstack([fixed, rival]) for rival in rivals)
        if not any(_spans(space, theirs[:, own], matching) for space in spaces):
            return False
    return _spans(fixed, theirs[:, is_free], matching)


def _wiggles(fit: Fit) -> list[Array]:
    """Give the penalised working columns of each smooth."""
    if (smooths := fit.spec.covariance.smooths) is None:
        return []
    return [smooths.columns[smooths.member == j] for j in range(len(smooths.lines))]


def _columns(fit: Fit) -> Array:
    columns = fit.rows.X @ fit.solution.mean.jacobian(fit.solution.lmbda) / fit.solution.scale
    return columns / np.sqrt((columns**2).mean(axis=0))


def _spans(ours: Array, theirs: Array, matching: Matching) -> bool:
    """Tell whether our columns span theirs.

    A linear relation between rows also holds between their sums, so tied rows need no pairing.
    """
    sums = [
        np.bincount(classes, column) / np.sqrt(matching.counts)
        for classes, matrix in ((matching.full, ours), (matching.restricted, theirs))
        for column in matrix.T
    ]
    left, right = np.hsplit(triangle(np.column_stack(sums)), [ours.shape[1]])
    outside = right - left @ np.linalg.lstsq(left, right, rcond=1e-9)[0]
    return bool(np.abs(outside).max() < _ROUNDING * np.sqrt(len(ours)))

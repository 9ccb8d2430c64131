"""Intervals for covariance parameters, and profile likelihood intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from growthmodels.arrays import Array


def directional_slopes(function: Callable[[Array], Array], x: Array, directions: Array) -> Array:
    """Differentiate a smooth function along each column of `directions`, by central differences."""
    slopes = np.zeros((len(function(x)), directions.shape[1]))
    for k, direction in enumerate(directions.T):
        step = 1e-4 / max(1.0, float(np.abs(direction).max()))
        slopes[:, k] = (function(x + step * direction) - function(x - step * direction)) / (
            2 * step
        )
    return slopes


def bounded_intervals(
    estimate: Array, se: Array, limits: Sequence[tuple[float, float]], alpha: float
) -> Array:
    """Give Wald intervals on a scale that keeps each inside its parameter's range."""
    sides = special.ndtri(alpha / 2) * np.array([1, -1])
    ends = np.empty((len(estimate), 2))
    with np.errstate(all="ignore"):
        for row, value, reach, (lower, upper) in zip(
            ends, estimate, se[:, None] * sides, limits, strict=True
        ):
            if (lower, upper) == (0, 1):
                # A rate of decay: on the log-log scale the unit of time does not matter.
                row[:] = value ** np.exp(reach / (value * np.log(value)))
            elif np.isfinite(lower) and np.isfinite(upper):
                share = (value - lower) / (upper - lower)
                logit = special.logit(share) + reach / ((upper - lower) * share * (1 - share))
                row[:] = lower + (upper - lower) * special.expit(logit)
            elif np.isfinite(lower) or np.isfinite(upper):
                end = lower if np.isfinite(lower) else upper
                row[:] = end + (value - end) * np.exp(reach / (value - end))
            else:
                row[:] = value + reach
    return ends


def profile_interval(
    drop: Callable[[float], float], center: float, se: float, cutoff: float
) -> Array:
    """Find where twice the fall of a profile log-likelihood reaches `cutoff`, on each side.

    An end that the likelihood never rules out is infinite. `drop` gives NaN where the model
    cannot be evaluated, which counts as ruled out.
    """
    from scipy import optimize

    def excess(value: float) -> float:
        return float(
            np.sqrt(np.clip(np.nan_to_num(drop(value), nan=1e6), 0, 1e6)) - np.sqrt(cutoff)
        )

    ends = np.array([-np.inf, np.inf])
    for side, sign in enumerate((-1, 1)):
        inside, step = center, sign * se * np.sqrt(cutoff) / 2
        for _ in range(24):
            if excess(inside + step) >= 0:
                ends[side] = optimize.brentq(excess, inside, inside + step, xtol=1e-7 * se)
                break
            inside, step = inside + step, 1.4 * step
    return ends

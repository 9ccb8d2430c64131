"""Intervals for covariance parameters, and profile likelihood intervals."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from growthmodels.arrays import Array


def directional_derivatives(
    function: Callable[[Array], Array], x: Array, directions: Array
) -> Array:
    """Differentiate a smooth function along each column of `directions`, by central differences."""
    derivatives = np.zeros((len(function(x)), directions.shape[1]))
    for k, direction in enumerate(directions.T):
        step = 1e-4 / max(1.0, float(np.abs(direction).max()))
        derivatives[:, k] = (function(x + step * direction) - function(x - step * direction)) / (
            2 * step
        )
    return derivatives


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
                row[:] = value ** np.exp(reach / (value * np.log(value))) if reach.all() else np.nan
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

    `drop` gives NaN where it is not known. An end is infinite if the profile levels off short of
    the cut-off, and NaN if the way to it is lost.
    """
    from scipy import optimize

    def excess(value: float) -> float:
        return float(np.sqrt(np.maximum(drop(value), 0)) - np.sqrt(cutoff))

    def end(step: float) -> float:
        inside, height, setbacks = center, -np.inf, 0
        while setbacks < 16:
            reached = excess(inside + step)
            if reached < 0:
                is_level = abs(step) > 2 * se and abs(reached - height) < 1e-5
                if is_level or abs(inside - center) > 1e4 * se:
                    return np.copysign(np.inf, step)
                inside, height, step = inside + step, reached, 1.4 * step
                continue
            if reached >= 0:
                with contextlib.suppress(ValueError):
                    root = optimize.brentq(excess, inside, inside + step, xtol=1e-7 * se)
                    # A jump across the cut-off means that the search changed to a worse branch.
                    if abs(excess(root)) < 1e-3:
                        return float(root)
            step, setbacks = step / 2, setbacks + 1
        return np.nan

    return np.array([end(sign * se * np.sqrt(cutoff) / 2) for sign in (-1, 1)])

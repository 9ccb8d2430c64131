"""Finds where curves of any form grow fastest, and where they reach a size.

Each is the root t of an equation F(t, coefficients) = 0, so its gradient is minus that of F,
divided by the slope of F in time. Only the observed times are searched.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.marginal.calculus import Expansions, Resolution, around, slopes
from growthmodels.marginal.estimates import expansion

# The number of equal steps in which the observed times are first scanned.
STEPS = 400
# Central differences on five points, for the first three derivatives.
_STENCILS = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [-6, 12, 0, -12, 6]]) / 12


class Peak(NamedTuple):
    """The time and the velocity of each curve's peak, each followed by its gradient.

    They are NaN if there is no peak, or if it lies at a corner (`is_corner`). For a falling curve
    with no peak they describe the steepest fall (`is_fall`).
    """

    time: Array
    velocity: Array
    is_corner: Array
    is_fall: Array


class Crossing(NamedTuple):
    """The first time at which each curve reaches a size, followed by its gradient.

    `is_repeated` marks the curves that pass the size again, and `is_past` those that start beyond
    it and move away.
    """

    time: Array
    is_repeated: Array
    is_past: Array


def _scan(expansions: Expansions, resolution: Resolution) -> tuple[Array, Array]:
    times = np.linspace(resolution.start, resolution.stop, STEPS + 1)
    return times, expansions(times)[..., 0]


def _derivatives(expansions: Expansions, t: Array, step: Array) -> Array:
    """Give the expansions of velocity, acceleration and its slope, at one time of each curve."""
    near = around(expansions, t, step, np.arange(-2.0, 3.0))[:, 0]
    differences = np.einsum("di,nik->dnk", _STENCILS, near - near[:, 2:3])
    return differences / step ** np.arange(1, 4)[:, None, None]


def peak(expansions: Expansions, resolution: Resolution) -> Peak:
    """Find the highest interior peak of each curve's velocity, or else its steepest fall."""
    times, values = _scan(expansions, resolution)
    found = _highest(expansions, resolution, times, values)
    falls = (values[:, -1] < values[:, 0]) & np.isnan(found.time[:, 0]) & ~found.is_corner
    if not falls.any():
        return found
    fall = _highest(lambda t: -expansions(t), resolution, times, -values)
    return Peak(
        np.where(falls[:, None], fall.time, found.time),
        np.where(falls[:, None], -fall.velocity, found.velocity),
        np.where(falls, fall.is_corner, found.is_corner),
        falls & ~np.isnan(fall.time[:, 0]),
    )


def _highest(expansions: Expansions, resolution: Resolution, times: Array, values: Array) -> Peak:
    with np.errstate(invalid="ignore"):
        rises = np.diff(values)
        middle = rises[:, 1:-1]
        is_top = (middle >= rises[:, :-2]) & (middle >= rises[:, 2:])
        # The velocity must fall on both sides by more than rounding.
        before = np.fmin.accumulate(rises, axis=1)[:, :-2]
        after = np.fmin.accumulate(rises[:, ::-1], axis=1)[:, -3::-1]
        is_top &= middle > np.maximum(before, after) + 8 * resolution.noise
    best = np.where(is_top, middle, -np.inf).argmax(axis=1)[:, None]
    low, high = times[best], times[best + 3]

    with np.errstate(all="ignore"):
        # The step balances the error of the differences against the curve's own rounding.
        share = np.clip(np.nan_to_num(resolution.noise / resolution.variation) ** 0.2, 5e-4, 2e-2)

        def step_at(t: Array) -> Array:
            return np.minimum(
                share * resolution.span,
                np.minimum(t - resolution.start, resolution.stop - t) / 2.01,
            )

        t = (low + high) / 2
        inside = (
            resolution.start + resolution.span / STEPS / 2,
            resolution.stop - resolution.span / STEPS / 2,
        )
        for _ in range(6):
            _, acceleration, jerk = _derivatives(expansions, t, step_at(t))[..., :1]
            t = np.clip(np.clip(t - np.nan_to_num(acceleration / jerk), low, high), *inside)
        velocity, acceleration, jerk = _derivatives(expansions, t, step_at(t))
        time = expansion(t[:, 0], -acceleration[:, 1:] / jerk[:, :1])
        # At a smooth peak the curvature of the velocity does not depend on the step.
        ratio = _derivatives(expansions, t, step_at(t) / 2)[2, :, 0] / jerk[:, 0]
        is_smooth = (-jerk[:, :1] * step_at(t) ** 3 > 8 * resolution.noise)[:, 0]
        is_smooth &= np.abs(np.log(ratio)) < 0.4
        is_smooth &= np.abs(acceleration[:, 0] / jerk[:, 0]) < 0.01 * step_at(t)[:, 0]
    exists = is_top.any(axis=1)
    found = (exists & is_smooth)[:, None]
    time, velocity = (np.where(found, part, np.nan) for part in (time, velocity))
    return Peak(time, velocity, exists & ~is_smooth, np.zeros_like(exists))


def crossing(expansions: Expansions, resolution: Resolution, size: float) -> Crossing:
    """Find the first time at which each curve has a size."""
    times, values = _scan(expansions, resolution)
    side = np.where(np.abs(values - size) <= resolution.noise, 0.0, np.sign(values - size))
    crosses = side[:, :-1] * side[:, 1:] <= 0
    first = crosses.argmax(axis=1)[:, None]
    low, high = times[first], times[first + 1]
    before = np.take_along_axis(side, first, axis=1)
    for _ in range(44):
        t = (low + high) / 2
        is_short = (expansions(t)[..., 0] - size) * before > 0
        low, high = np.where(is_short, t, low), np.where(is_short, high, t)
    there, slope = expansions(high)[:, 0], slopes(expansions, high, resolution)[:, 0, :1]
    # A curve may jump over the size, or rest at it.
    is_met = np.abs(there[:, :1] - size) <= 1e-7 * resolution.variation + 8 * resolution.noise
    found = crosses.any(axis=1, keepdims=True) & is_met & (np.abs(slope) > 0)
    with np.errstate(all="ignore"):
        time = np.where(found, expansion(high[:, 0], -there[:, 1:] / slope), np.nan)
    is_later = np.arange(STEPS) > first + 1
    is_past = ~crosses.any(axis=1) & (side[:, 0] * (values[:, 1] - values[:, 0]) > 0)
    is_past &= side[:, 0] * (values[:, -1] - values[:, 0]) > 0
    return Crossing(time, found[:, 0] & (crosses & is_later).any(axis=1), is_past)

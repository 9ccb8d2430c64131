"""Slopes and areas of many curves at once, which may have corners and jumps.

A formula is any Python, so these are numerical. SciPy's routines would choose other points for
each entry of an expansion, or evaluate the formula at one time after another.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array

# Takes times that all curves share, or a row of them for each. Gives expansions by curve and time.
Expansions = Callable[[Array], Array]

_EPS = float(np.finfo(float).eps)
# Lobatto's rule on (0, 1). It has nodes at the ends, so a corner cannot hide beside one.
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_MOST_PANELS = 2000


class Resolution(NamedTuple):
    """The range of times, with each curve's variation over it and its rounding error."""

    start: float
    stop: float
    variation: Array
    noise: Array

    @classmethod
    def of(cls, expansions: Expansions, start: float, stop: float) -> Resolution:
        """Estimate rounding error from third differences at times too close for real curvature."""
        shares = np.array([0.0137, 0.2618, 0.5236, 0.7854, 0.9869])[:, None] + 1e-7 * np.arange(9)
        values = expansions(start + (stop - start) * shares.ravel())[..., 0]
        values = np.where(np.isfinite(values), values, 0.0)
        differences = np.diff(values.reshape(len(values), *shares.shape), 3)
        noise = np.abs(differences).max(axis=(1, 2)) + 4 * _EPS * np.abs(values).max(axis=1)
        return cls(start, stop, np.ptp(values, axis=1)[:, None], noise[:, None])

    @property
    def span(self) -> float:
        """The length of time."""
        return self.stop - self.start


def around(expansions: Expansions, t: Array, step: Array, multiples: Array) -> Array:
    """Evaluate at some multiples of a step from each time, giving axes curve, time and multiple."""
    times = t[..., None] + step[..., None] * multiples
    found = expansions(times.reshape(*times.shape[:-2], -1))
    return found.reshape(len(found), -1, len(multiples), found.shape[-1])


def slopes(expansions: Expansions, t: Array, resolution: Resolution) -> Array:
    """Differentiate in time; NaN where a curve jumps.

    The differences look ahead, so at a corner this is the slope after it. At the last time they
    look back, because a spline may end there.
    """
    # A power of two is added to a time without rounding.
    size = 2.0 ** np.floor(np.log2(resolution.span) - 12)
    result: Array = np.array(np.nan)
    pending: Array = np.array(True)
    # A step is shortened for the times that have a corner or a sharp bend within its reach.
    for shorter in (1, 2**5, 2**10, 2**15):
        step = np.where(t + 4 * size / shorter > resolution.stop, -size, size) / shorter
        near = around(expansions, t, step, np.arange(5.0))
        rises = near - near[:, :, :1]
        # What is constant in time must have a slope of exactly zero, for the degrees of freedom.
        rises[np.abs(rises) < 2 * _EPS * np.abs(near)] = 0
        rise = np.einsum("nmik,i->nmk", rises, np.array([0, 48, -36, 16, -3]) / 12)
        error = np.abs(np.diff(rises[..., 0], 4)[..., 0])
        allowed = 1e-7 * (
            np.abs(rise[..., 0]) + resolution.variation * np.abs(step) / resolution.span
        )
        is_rough = error > allowed + 16 * (resolution.noise + _EPS * np.abs(near[:, :, 0, 0]))
        result = np.where((pending & ~is_rough)[..., None], rise / step[..., None], result)
        pending = pending & is_rough
        if not pending.any():
            break
    return result


def areas(expansions: Expansions, start: float, stop: float) -> Array:
    """Integrate over time, halving the panels in which any curve is not yet smooth."""
    resolution = Resolution.of(expansions, start, stop)

    def panels(left: Array, right: Array) -> Array:
        times = np.clip(left[:, None] + (right - left)[:, None] * _NODES, start, stop)
        found = expansions(times.ravel())
        found = found.reshape(len(found), *times.shape, -1)
        return np.einsum("nmik,i,m->nmk", found, _WEIGHTS, right - left)

    edges = np.linspace(start, stop, 9)
    left, right = edges[:-1], edges[1:]
    whole = panels(left, right)
    total = np.zeros_like(whole[:, 0])
    while 0 < len(left) <= _MOST_PANELS:
        middle = (left + right) / 2
        first, second = panels(left, middle), panels(middle, right)
        error = np.abs(first + second - whole)[..., 0]
        allowed = 1e-11 * resolution.variation * resolution.span + 16 * resolution.noise * (
            right - left
        )
        is_rough = (error > allowed).any(axis=0) & (right - left > 1e-12 * resolution.span)
        total += (first + second)[:, ~is_rough].sum(axis=1)
        whole = np.concatenate([first[:, is_rough], second[:, is_rough]], axis=1)
        left = np.concatenate([left[is_rough], middle[is_rough]])
        right = np.concatenate([middle[is_rough], right[is_rough]])
    return total + whole.sum(axis=1)

"""Preece and Baines's first model of height through adolescence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve, built_in, grid, linear_fits


@built_in
@dataclass(frozen=True)
class PreeceBaines(Curve):
    """adult - 2 * (adult - at_location) / (exp(rate_before * d) + exp(rate_after * d)).

    Here d is t - location.
    """

    name = "preece_baines"
    parameters = ("adult", "at_location", "rate_before", "rate_after", "location")
    starts_itself = True

    def value(self, t: Array, *parameters: Array) -> Array:
        adult, at_location, before, after, location = parameters
        return adult - (adult - at_location) * _left(t - location, before, after)

    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        adult, at_location, before, after, location = parameters
        d = t - location
        left, late = _left(d, before, after), special.expit((after - before) * d)
        gap = (adult - at_location) * left
        rate = before + (after - before) * late
        return [1 - left, left, gap * d * (1 - late), gap * d * late, -gap * rate]

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        span = np.ptp(t) or 1.0
        after, ratio, location = grid(
            np.geomspace(2, 60, 8) / span,
            np.array([0.03, 0.07, 0.13, 0.25, 0.5]),
            t.min() + span * np.linspace(0, 1, 15),
        )
        left = _left(t - location, ratio * after, after)
        sizes, order = linear_fits([1 - left, left], y, weights)
        return np.hstack([sizes, ratio * after, after, location])[order[[0, 3, 12]]]

    def asymptotes(self, *parameters: Array) -> dict[str, Array | bool]:
        return {"adult": True}

    def se_limits(self, t: Array, *parameters: Array) -> list[Array | float]:
        adult, _, before, after, _ = parameters
        rate = np.maximum(np.abs(before), np.abs(after))
        return [np.abs(adult) / 2, np.abs(adult) / 2, rate / 2, rate / 2, np.ptp(t)]


def _left(d: Array, before: Array, after: Array) -> Array:
    """Give the growth that is still to come, as a multiple of that at the location."""
    return 2 / (np.exp(before * d) + np.exp(after * d))

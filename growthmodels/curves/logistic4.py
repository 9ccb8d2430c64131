"""The logistic curve between two asymptotes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve, built_in, grid, linear_fits


@built_in
@dataclass(frozen=True)
class Logistic4(Curve):
    """lower + (upper - lower) / (1 + exp(-rate * (t - location)))."""

    name = "logistic4"
    parameters = ("lower", "upper", "rate", "location")
    starts_itself = True

    def value(self, t: Array, *parameters: Array) -> Array:
        lower, upper, rate, location = parameters
        return lower + (upper - lower) * special.expit(rate * (t - location))

    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        lower, upper, rate, location = parameters
        u = rate * (t - location)
        done, left = special.expit(u), special.expit(-u)
        derivative = (upper - lower) * done * left
        return [left, done, derivative * (t - location), -derivative * rate]

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        span = np.ptp(t) or 1.0
        rate, location = grid(
            np.geomspace(1, 60, 12) / span, t.min() + span * np.linspace(-0.2, 1.2, 22)
        )
        done = special.expit(rate * (t - location))
        ends, order = linear_fits([1 - done, done], y, weights)
        # Swapping the asymptotes and the sign of the rate gives the same curve.
        sign = np.where(ends[:, :1] <= ends[:, 1:], 1, -1)
        return np.hstack([np.sort(ends, axis=1), sign * rate, location])[order[[0, 3, 12]]]

    def asymptotes(self, *parameters: Array) -> dict[str, Array | bool]:
        return {"upper": parameters[2] > 0, "lower": parameters[2] < 0}

    def se_limits(self, t: Array, *parameters: Array) -> list[Array | float]:
        lower, upper, rate, _ = parameters
        return [np.abs(upper - lower) / 2, np.abs(upper - lower) / 2, np.abs(rate) / 2, np.ptp(t)]

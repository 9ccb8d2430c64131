"""Jenss and Bayley's curve of early childhood: growth that slows to a straight line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve, built_in, linear_fits


@built_in
@dataclass(frozen=True)
class JenssBayley(Curve):
    """intercept + slope * t - exp(log_gap - rate * t)."""

    name = "jenss_bayley"
    parameters = ("intercept", "slope", "log_gap", "rate")
    starts_itself = True

    def value(self, t: Array, *parameters: Array) -> Array:
        intercept, slope, log_gap, rate = parameters
        return intercept + slope * t - np.exp(log_gap - rate * t)

    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        gap = np.exp(parameters[2] - parameters[3] * t)
        return [np.ones_like(gap), t * np.ones_like(gap), -gap, gap * t]

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        rate = np.outer([1, -1], np.geomspace(0.3, 40, 24)).ravel() / (np.ptp(t) or 1.0)
        since = t - t.min()
        columns = [np.ones(len(t)), since, -np.exp(-rate[:, None] * since)]
        linear, order = linear_fits(columns, y, weights)
        first, slope, gap = linear.T
        # The gap must be positive. Data that bend the other way start near a straight line.
        log_gap = np.log(np.where(gap > 0, gap, 1e-3 * np.abs(gap))) + rate * t.min()
        order = order[np.argsort(gap[order] <= 0, kind="stable")]
        return np.column_stack([first - slope * t.min(), slope, log_gap, rate])[order[[0, 3, 8]]]

    def se_limits(self, t: Array, *parameters: Array) -> list[Array | float]:
        # The other three are extrapolations to a time of zero, which may be far from the data.
        return [np.inf, np.inf, np.inf, np.abs(parameters[3]) / 2]

"""The likelihood maximised with one linear function of the optimiser's coordinates held."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.inference.intervals import profile_interval
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.optimizer import maximize
from growthmodels.models import refits
from growthmodels.models.fit import Fit


class Profile:
    """The profile log-likelihood of offset + row @ x."""

    def __init__(self, likelihood: Likelihood, fit: Fit, row: Array, offset: float = 0.0) -> None:
        self.likelihood, solution = likelihood, refits.converged(fit.solution)
        self.llf, self.center = solution.llf, float(offset + row @ solution.x)
        self.free = linalg.null_space(row[None] / np.abs(row).max())
        spread = row @ fit.x_root
        self.se = float(np.sqrt(spread @ spread)) or float(np.sqrt(row @ row))
        self.straight = row / (row @ row)
        # Near the maximum, the other parameters follow along this line.
        self.along = fit.x_root @ spread / self.se**2 if spread.any() else self.straight
        self.solved = {self.center: solution.x}

    def __call__(self, value: float) -> float:
        """Maximise from the nearest point solved on the way out; NaN if that is not possible."""
        inner = [v for v in self.solved if min(self.center, value) <= v <= max(self.center, value)]
        nearest = min(inner, key=lambda v: abs(v - value))
        starts = [
            self.solved[nearest] + (value - nearest) * line for line in (self.along, self.straight)
        ]
        points = [point for point in map(self.likelihood.at, starts) if point]
        if not points:
            return np.nan
        found = maximize(
            self.likelihood.at, max(points, key=lambda point: point.value).x, 100, self.free
        )
        assert found
        self.solved[value] = found[0].x
        return found[1].value

    def interval(self, cutoff: float) -> Array:
        """Find the values that a likelihood ratio of `cutoff` does not reject."""
        return profile_interval(
            lambda value: 2 * (self.llf - self(value)), self.center, self.se, cutoff
        )

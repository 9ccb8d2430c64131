"""The ways of approximating the integral over the random effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array

METHODS = ("laplace", "quadrature", "lindstrom-bates")
MAX_POINTS = 101
MAX_NODES = 10_000


@dataclass(frozen=True)
class Approximation:
    """One of the `METHODS`. Only quadrature has more than one point for each effect."""

    method: str = "laplace"
    points: int = 1

    @property
    def is_linearised(self) -> bool:
        """Whether the estimate is Lindstrom and Bates's fixed point, which maximises nothing."""
        return self.method == "lindstrom-bates"

    def __str__(self) -> str:
        if self.points > 1:
            return f"adaptive quadrature with {self.points} points"
        return "Lindstrom and Bates's linearisation" if self.is_linearised else "Laplace's method"

    def nodes(self, size: int) -> tuple[Array, Array]:
        """Give Gauss and Hermite's nodes for a standard normal, and the logs of their weights."""
        points, weights = np.polynomial.hermite_e.hermegauss(self.points)
        index = np.indices([self.points] * size).reshape(size, -1)
        return points[index], np.log(weights / weights.sum())[index].sum(axis=0)

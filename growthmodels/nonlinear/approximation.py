"""The ways of approximating the integral over the random effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_choice, require_count
from growthmodels.specification.choices import Nonlinear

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


def as_approximation(
    mean: Nonlinear, method: str | None, points: int | None, reml: bool
) -> Approximation | None:
    """Read how to integrate over the random effects; None if there are none."""
    if method is None:
        method = "lindstrom-bates" if mean.cluster_random else "laplace"
    require_choice("method", method, METHODS)
    if not isinstance(reml, (bool, np.bool_)):
        raise InputError(f"reml={reml!r} must be True or False.")
    if not mean.effects:
        if method != "laplace" or points is not None or reml:
            raise InputError(
                "method=, points= and reml= are for a curve with random effects. Without them the "
                "likelihood is exact. Drop these, or build the model with random=."
            )
        return None
    if reml and method != "lindstrom-bates":
        raise InputError(
            "REML is defined only for the linearised model. Use method='lindstrom-bates', which "
            "takes no points=; or drop reml=True."
        )
    if method != "quadrature":
        if points is not None:
            raise InputError(
                "points= is for quadrature. Drop it, or use method='quadrature' with reml=False."
            )
        return Approximation(method)
    if mean.cluster_random:
        raise InputError(
            "Quadrature integrates over one subject at a time, but these subjects share the "
            "effects of their cluster. Use method='laplace' or 'lindstrom-bates'."
        )
    points, count = 7 if points is None else points, len(mean.effects)
    require_count("points", points)
    most = min(MAX_POINTS, int(MAX_NODES ** (1 / count) + 1e-9))
    if points > most:
        raise InputError(
            f"points={points} for {count} random effect(s) is too many. Quadrature takes at most "
            f"{MAX_POINTS} points for each effect, and {MAX_NODES:,} nodes in all. Use "
            f"points={most} or fewer, or method='laplace'."
        )
    return Approximation(method, int(points)) if points > 1 else Approximation()

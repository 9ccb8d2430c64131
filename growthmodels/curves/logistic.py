"""The logistic curve (Prabhala 1995, equation 4.1)."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import special

from growthmodels.arrays import Array
from growthmodels.curves.base import Sigmoid, built_in


@built_in
@dataclass(frozen=True)
class Logistic(Sigmoid):
    """asymptote / (1 + exp(-rate * (t - location)))."""

    name = "logistic"
    parameters = ("asymptote", "rate", "location")

    def standard(self, u: Array, *shape: Array) -> Array:
        return special.expit(u)

    def standard_derivatives(self, u: Array, *shape: Array) -> list[Array]:
        return [special.expit(u) * special.expit(-u)]

    def standard_inverse(self, share: Array, *shape: Array) -> Array:
        return special.logit(share)

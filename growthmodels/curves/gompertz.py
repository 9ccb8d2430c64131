"""Gompertz's curve (Prabhala 1995, equation 4.3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.base import Sigmoid, built_in


@built_in
@dataclass(frozen=True)
class Gompertz(Sigmoid):
    """asymptote * exp(-exp(-rate * (t - location)))."""

    name = "gompertz"
    parameters = ("asymptote", "rate", "location")

    def standard(self, u: Array, *shape: Array) -> Array:
        return np.exp(-np.exp(-u))

    def standard_derivatives(self, u: Array, *shape: Array) -> list[Array]:
        return [np.exp(-u - np.exp(-u))]

    def standard_inverse(self, share: Array, *shape: Array) -> Array:
        return -np.log(-np.log(share))

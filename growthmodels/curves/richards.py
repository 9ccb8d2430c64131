"""Richards' curve (Prabhala 1995, equation 4.4, with its sign corrected)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.curves.base import Sigmoid, built_in


@built_in
@dataclass(frozen=True)
class Richards(Sigmoid):
    """asymptote * (1 + (shape - 1) * exp(-rate * (t - location))) ** (1 / (1 - shape)).

    Shapes 0, 1 and 2 give von Bertalanffy's, Gompertz's and the logistic curve. With a shape
    below 1 the curve leaves zero at a finite time, and is taken to be zero before it.
    """

    name = "richards"
    parameters = ("asymptote", "rate", "location", "shape")
    shapes = ((-2.0,), (-0.7,), (0.0,), (0.5,), (1.0,), (2.0,), (4.0,))

    def standard(self, u: Array, *shape: Array) -> Array:
        decay, v, alive = _parts(u, *shape)
        return alive * np.exp(-decay * _log_ratio(v))

    def standard_derivatives(self, u: Array, *shape: Array) -> list[Array]:
        decay, v, _ = _parts(u, *shape)
        g, safe = self.standard(u, *shape), np.where(v == 0, 1.0, v)
        # Minus the derivative of log1p(v) / v, whose closed form cancels near zero.
        series = np.polyval([-6 / 7, 5 / 6, -4 / 5, 3 / 4, -2 / 3, 1 / 2], v)
        second = np.where(np.abs(v) < 0.01, series, (_log_ratio(v) - 1 / (1 + v)) / safe)
        return [g * decay / (1 + v), g * decay * second * decay]

    def standard_inverse(self, share: Array, *shape: Array) -> Array:
        log = -np.log(share)
        return -np.log(log * special.exprel((shape[0] - 1) * log))

    def has_inflection(self, *shape: Array) -> Array | bool:
        return shape[0] > 0


def _parts(u: Array, shape: Array) -> tuple[Array, Array, Array]:
    """Give exp(-u) and v = (shape - 1) exp(-u), and mark where the curve has left zero."""
    decay = np.exp(np.minimum(-u, 300))
    v = (shape - 1) * decay
    alive = ~(v <= -1)
    return decay, np.where(alive, v, 0.0), alive


def _log_ratio(v: Array) -> Array:
    """Give log1p(v) / v, which is 1 at the Gompertz limit."""
    safe = np.where(v == 0, 1.0, v)
    return np.where(v == 0, 1.0, np.log1p(safe) / safe)

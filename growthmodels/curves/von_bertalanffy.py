"""Von Bertalanffy's curve (Prabhala 1995, equation 4.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.base import Sigmoid, built_in


@built_in
@dataclass(frozen=True)
class VonBertalanffy(Sigmoid):
    """Linf * (1 - exp(-K * (t - t0)))."""

    name = "von_bertalanffy"
    parameters = ("Linf", "K", "t0")

    def standard(self, u: Array, *shape: Array) -> Array:
        return -np.expm1(-u)

    def standard_derivatives(self, u: Array, *shape: Array) -> list[Array]:
        return [np.exp(-u)]

    def standard_inverse(self, share: Array, *shape: Array) -> Array:
        return -np.log1p(-share)

    def has_inflection(self, *shape: Array) -> Array | bool:
        return False

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        """Add the best rate for a + b exp(-K t), in which both a and b are linear."""
        rate = np.outer([1, -1], np.geomspace(0.02, 40, 40)).reshape(-1, 1) / (np.ptp(t) or 1.0)
        decay, shares = np.exp(-rate * (t - t.min())), weights / weights.sum()
        centred = decay - (decay @ shares)[:, None]
        b = centred @ (shares * y) / (centred**2 @ shares)
        a = (y - b[:, None] * decay) @ shares
        t0 = t.min() + np.log(-b / a) / rate[:, 0]
        rss = np.where(np.isfinite(t0), (y - a[:, None] - b[:, None] * decay) ** 2 @ shares, np.inf)
        best = np.argmin(rss)
        return np.vstack([[a[best], rate[best, 0], t0[best]], super().candidates(t, y, weights)])

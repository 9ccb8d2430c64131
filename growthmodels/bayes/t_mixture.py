"""Equal mixtures of t distributions: the Rao-Blackwellised posterior and predictive ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.inference.normal_scores import mixture_score


class Mixture(NamedTuple):
    """Centres and scales with a row per component and a column per quantity."""

    center: Array
    scale: Array
    df: int

    def mean(self) -> Array:
        """Give the means."""
        return self.center.mean(axis=0)

    def sd(self) -> Array:
        """Give the standard deviations."""
        inflation = self.df / (self.df - 2) if self.df > 2 else np.inf
        return np.sqrt(self.center.var(axis=0) + inflation * (self.scale**2).mean(axis=0))

    def density(self, x: Array) -> Array:
        """Give each quantity's density at its own x."""
        constant = -special.betaln(self.df / 2, 0.5) - np.log(self.df) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            log = constant - (self.df + 1) / 2 * np.log1p(
                ((x - self.center) / self.scale) ** 2 / self.df
            )
            return (np.exp(log) / self.scale).mean(axis=0)

    def normal_score(self, x: Array) -> Array:
        """Invert `quantile`, on the scale of a standard normal. NaN where there is no spread."""
        t = (x - self.center) / np.where(self.scale > 0, self.scale, np.nan)
        return mixture_score(t, self.df, 1 / len(t))

    def quantile(self, level: float) -> Array:
        """Invert the distribution function by Newton's method, kept inside a bracket."""
        each = self.center + self.scale * special.stdtrit(self.df, level)
        low, high, x = each.min(axis=0), each.max(axis=0), each.mean(axis=0)
        for _ in range(100):
            with np.errstate(divide="ignore", invalid="ignore"):
                excess = special.stdtr(self.df, (x - self.center) / self.scale).mean(axis=0) - level
                newton = x - excess / self.density(x)
            open_ = (np.abs(excess) > 1e-10) & (high - low > 1e-12 * np.abs(x))
            if not open_.any():
                break
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            x = np.where(
                open_, np.where((low < newton) & (newton < high), newton, (low + high) / 2), x
            )
        return x

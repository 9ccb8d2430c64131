"""The prior of the penalised coefficients: effects that all rows share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.random_effects import RandomEffects

SMOOTH = "smooth"


@dataclass(frozen=True, eq=False)
class Smooths:
    """The wiggles of the mean's smooths, as `effects` with a block and a variance for each smooth.

    Their coefficients lie in some `columns` of X, and are `mixing` times the effects. That is the
    identity, unless groups are coded by their differences. `lines` has a row for each smooth: the
    contrast that gives the coefficient of its line. `can_grow` says whether a larger k is possible.
    """

    effects: RandomEffects
    columns: Array
    mixing: Array
    lines: Array
    can_grow: tuple[bool, ...]

    @property
    def labels(self) -> list[str]:
        """The name of each smooth."""
        return [label for _, label, _ in self.effects.blocks]

    @cached_property
    def member(self) -> Array:
        """The smooth of each effect."""
        return np.repeat(np.arange(len(self.lines)), [width for *_, width in self.effects.blocks])

    def prior_sd(self, z: Array) -> Array:
        """Give the working standard deviation of each effect."""
        return np.abs(z[-len(self.lines) :])[self.member]

    @cached_property
    def fixed(self) -> Array:
        """The other columns of X."""
        return np.setdiff1d(np.arange(self.lines.shape[1]), self.columns)

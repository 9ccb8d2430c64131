"""Drops the columns that earlier ones make redundant, and tells what can still be estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.likelihood.mean.linear import triangle

# The rounding left by an exact dependence is below 1e-13; a cubic in calendar years leaves 1e-9.
_REDUNDANT = 1e-11
_ESTIMABLE = 1e-7


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Which columns are `kept`. The others, named `dropped`, are the kept ones @ `recipe`."""

    kept: Array
    dropped: tuple[str, ...]
    recipe: Array

    @classmethod
    def of(cls, X: Array, names: Sequence[str], blocks: Sequence[slice | Array]) -> Aliasing | None:
        """Go through each block of columns from left to right, as R does; None if all are kept."""
        kept, recipe = np.ones(X.shape[1], dtype=bool), np.zeros((X.shape[1],) * 2)
        for block in blocks:
            at = np.arange(X.shape[1])[block]
            kept[at], recipe[np.ix_(at, at)] = _sweep(triangle(X[:, block]))
        if kept.all():
            return None
        dropped = tuple(name for name, keep in zip(names, kept, strict=True) if not keep)
        return cls(kept, dropped, recipe[kept][:, ~kept])

    def _departures(self, L: Array) -> Array:
        """Say how far each row is from obeying each dependence; rounding counts as zero."""
        left, right = L[:, self.kept], L[:, ~self.kept]
        gap = right - left @ self.recipe
        size = np.abs(right) + np.abs(left) @ np.abs(self.recipe)
        return np.where(np.abs(gap) > _ESTIMABLE * size, gap, 0.0)

    def is_estimable(self, L: Array) -> Array:
        """Mark the rows of L whose value would be the same whichever columns had been dropped."""
        return np.count_nonzero(self._departures(L), axis=1) == 0

    def estimable_part(self, L: Array) -> Array:
        """Find rows that span the estimable combinations of the rows of L, in the kept columns."""
        gaps = self._departures(L)
        if gaps.any():
            gaps = gaps[:, gaps.any(axis=0)]
            axes, singular_values, _ = np.linalg.svd(gaps / np.abs(gaps).max(axis=0))
            L = axes[:, np.count_nonzero(singular_values > _ESTIMABLE) :].T @ L
            L[np.abs(L) < 1e-13 * np.abs(L).max(initial=0)] = 0
        return L[:, self.kept][L.any(axis=1)]


def _sweep(upper: Array) -> tuple[Array, Array]:
    """Mark the columns that add to those before them, and express the others by those."""
    lengths = np.sqrt((upper**2).sum(axis=0))
    scaled = upper / np.where(lengths > 0, lengths, 1.0)
    kept, axes = np.zeros(len(lengths), dtype=bool), scaled[:, :0]
    for j, left in enumerate(scaled.T):
        # The second pass takes out what rounding left behind.
        for _ in range(2):
            left = left - axes @ (left @ axes)
        if np.sqrt(left @ left) > _REDUNDANT:
            kept[j], axes = True, np.column_stack([axes, left / np.sqrt(left @ left)])
    shares = np.linalg.solve(axes.T @ scaled[:, kept], axes.T @ scaled[:, ~kept])
    shares[np.abs(shares) < 1e-9] = 0
    recipe = np.zeros((len(kept),) * 2)
    recipe[np.ix_(kept, ~kept)] = shares * lengths[~kept] / lengths[kept, None]
    return kept, recipe

"""The largest of several correlated t statistics in absolute value, for Dunnett's adjustment.

A multivariate t with r coordinates is a root of its correlation, times a direction u that is
uniform on the sphere, times a radius whose square is r times an F. With m(u) the largest absolute
entry of the root times u,

    P(max |t| > c) = the mean over u of P(F > c^2 / (r m(u)^2)).

One fixed set of directions therefore serves every c and every degrees of freedom, also where the
correlation is singular. SciPy's multivariate t would integrate anew, at random, for each of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from growthmodels.arrays import Array, chunks, unit_rows
from growthmodels.errors import InputError
from growthmodels.inference.wald import t_quantile

_DIRECTIONS = 2**16
_BINS = 200
_MOST_STATISTICS = 200


@dataclass(frozen=True, eq=False)
class LargestT:
    """The distribution of m(u) for `size` statistics, as the `shares` of some `maxima`."""

    size: int
    maxima: Array
    shares: Array

    @classmethod
    def of(cls, root: Array) -> LargestT:
        """Take a root of the covariance. A row that is unknown counts as independent."""
        if len(root) > _MOST_STATISTICS:
            raise InputError(
                f"Dunnett's adjustment takes at most {_MOST_STATISTICS} contrasts in a family, not "
                f"{len(root):,}. Use within=, or adjust='holm'."
            )
        rows = unit_rows(np.nan_to_num(root))
        correlation = rows @ rows.T
        np.fill_diagonal(correlation, 1.0)
        # The symmetric root does not turn with rounding, as eigenvectors of equal roots do.
        spectrum, axes = np.linalg.eigh(correlation)
        loadings = axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T
        size = len(root)
        cube = stats.qmc.Sobol(size, scramble=False).random(_DIRECTIONS) + 0.5 / _DIRECTIONS
        directions = unit_rows(special.ndtri(cube))
        maxima = np.concatenate(
            [np.abs(directions[part] @ loadings).max(axis=1) for part in chunks(_DIRECTIONS, size)]
        )
        counts, edges = np.histogram(maxima, _BINS)
        totals = np.histogram(maxima, edges, weights=maxima)[0]
        used = counts > 0
        return cls(size, totals[used] / counts[used], counts[used] / _DIRECTIONS)

    def sf(self, c: Array, df: Array) -> Array:
        """Give the chance that the largest statistic exceeds each c."""
        F = (c[:, None] / self.maxima) ** 2 / self.size
        return special.fdtrc(self.size, np.minimum(df, 1e8)[:, None], F) @ self.shares

    def isf(self, alpha: float, df: Array) -> Array:
        """Give the value that is exceeded with chance `alpha`, by bisection below Bonferroni's."""
        distinct, which = np.unique(df, return_inverse=True)
        low, high = t_quantile(alpha, distinct), t_quantile(alpha / self.size, distinct)
        for _ in range(30):
            middle = np.sqrt(low * high)
            is_low = self.sf(middle, distinct) > alpha
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return high[which]

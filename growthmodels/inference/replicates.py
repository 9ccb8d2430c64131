"""The stored replicates of ``ddf="bootstrap"``, and the reference distributions that they give.

Each replicate is a refit to responses simulated from the fit. Its error in a contrast, over its own
standard error, is a draw from the distribution of that contrast's t statistic. This is the
bootstrap-t of Efron and Tibshirani (1993, chapter 12), with absolute values (Hall 1988).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array, chunks, transposed
from growthmodels.likelihood.solution import Solution


@dataclass(frozen=True, eq=False)
class Replicates:
    """The refits that succeeded, along the first axis of each array.

    `errors` are their coefficients less the true ones, and `roots` are roots of their covariances.
    `x` and `x_roots` are their coordinates of theta with such roots, and `truth` the true ones.
    `boundary` marks the entries of theta that each has on the edge of its range. `floor` is a root
    of the covariance that the coefficients would have without the units' random effects.
    """

    errors: Array
    roots: Array
    truth: Array
    x: Array
    x_roots: Array
    boundary: Array
    n_failed: int
    floor: Array | None

    def __len__(self) -> int:
        return len(self.errors)

    def t(self, L: Array) -> Array:
        """Give the absolute t statistics, with a row for each row of L."""
        t = np.zeros((len(L), len(self)))
        for part in chunks(len(L), self.errors.size):
            errors = np.abs(L[part] @ self.errors.T)
            se = np.sqrt(((L[part] @ self.roots) ** 2).sum(axis=2)).T
            with np.errstate(divide="ignore"):
                np.divide(errors, se, out=t[part], where=errors > 0)
        return t

    def chi2(self, L: Array) -> Array:
        """Give Wald's statistics of some independent rows; infinite if there is none."""
        roots = L @ self.roots
        se = np.sqrt((roots**2).sum(axis=2))
        with np.errstate(all="ignore"):
            scaled, errors = np.nan_to_num(roots / se[..., None]), self.errors @ L.T / se
            axes, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
            white = (transposed(axes) @ errors[..., None])[..., 0] / singular_values
        return np.nan_to_num((white**2).sum(axis=1), nan=np.inf, posinf=np.inf)

    def solutions(self, fitted: Solution) -> Iterator[tuple[Solution, Array]]:
        """Give each replicate's theta as a solution, with the root that belongs to it."""
        names = np.array(fitted.covariance.names)
        for x, root, marks in zip(self.x, self.x_roots, self.boundary, strict=True):
            yield replace(fitted.at(x), boundary=tuple(names[marks])), root


def critical_values(draws: Array, alpha: float) -> Array:
    """Give for each row the largest statistic whose p-value is above `alpha`. NaN is no draw.

    It is infinite if the draws are too few for any p-value to be as small as that.
    """
    counts = np.count_nonzero(~np.isnan(draws), axis=1)
    ranks = np.ceil((1 - alpha) * (counts + 1) - 1e-9).astype(int)
    ordered = np.sort(np.column_stack([draws, np.full(len(draws), np.inf)]), axis=1)
    return np.where(counts > 0, ordered[np.arange(len(draws)), ranks - 1], np.nan)


def pvalues(draws: Array, statistics: Array) -> Array:
    """Give the share of each row that is as large as its statistic, which counts as a draw too."""
    count = draws.shape[-1]
    shares = (1 + (draws >= statistics[..., None]).sum(axis=-1)) / (1 + count)
    return np.where(np.isnan(statistics) | (count == 0), np.nan, shares)

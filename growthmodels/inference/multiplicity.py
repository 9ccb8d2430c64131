"""Adjusts a family of comparisons for their number."""

from __future__ import annotations

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from growthmodels.arrays import Array
from growthmodels.inference.largest_t import LargestT
from growthmodels.inference.wald import t_pvalue, t_quantile


def adjusted(
    method: str | None, t: Array, df: Array, roots: Array, n_means: int, alpha: float
) -> tuple[Array, Array]:
    """Give the p-values and the multipliers of the intervals, for a family in each row.

    `roots` holds a root of the covariance of each family's comparisons.
    """
    known = ~np.isnan(t)
    if not known.all():
        # A comparison that cannot be estimated still counts in its family, to be on the safe side.
        filled = np.where(known, t, 0.0), np.where(known, df, np.nanmax(df, initial=1))
        found, multipliers = adjusted(method, *filled, roots, n_means, alpha)
        return np.where(known, found, np.nan), multipliers
    size, plain = t.shape[1], t_pvalue(t, df)
    if method is None or size == 1:
        return plain, t_quantile(alpha, df)
    if method in ("holm", "bonferroni"):
        # Holm's method has no intervals of its own, so both get Bonferroni's.
        pvalues = np.array([multipletests(family, method=method)[1] for family in plain])
        return pvalues, t_quantile(alpha / size, df)
    if method == "tukey":
        pvalues, multipliers = _tukey(t, df, n_means, alpha)
    else:
        pvalues, multipliers = _dunnett(t, df, roots, alpha)
    # Far in the tail the integrals are only rounding; these two bounds always hold.
    return np.clip(pvalues, plain, np.minimum(size * plain, 1)), multipliers


def _dunnett(t: Array, df: Array, roots: Array, alpha: float) -> tuple[Array, Array]:
    pvalues, multipliers = np.empty(t.shape), np.empty(t.shape)
    for family, root in enumerate(roots):
        largest = LargestT.of(root)
        pvalues[family] = largest.sf(np.abs(t[family]), df[family])
        multipliers[family] = largest.isf(alpha, df[family])
    return pvalues, multipliers


def _tukey(t: Array, df: Array, n_means: int, alpha: float) -> tuple[Array, Array]:
    # The quantile takes a quarter of a second, and is smooth in 1 / df.
    inverse = 1 / df
    nodes = np.unique(inverse.round(9))
    if len(nodes) > 5 and nodes[-1] < 0.2:
        nodes = (nodes[0] + nodes[-1] + np.ptp(nodes) * np.cos(np.linspace(np.pi, 0, 5))) / 2
    with np.errstate(divide="ignore"):
        quantiles = stats.studentized_range.isf(alpha, n_means, 1 / np.abs(nodes))
    if len(nodes) == 5:
        quantiles = np.polynomial.Chebyshev.fit(nodes, quantiles, 4)(inverse)
    else:
        quantiles = np.interp(inverse, nodes, quantiles)
    pvalues = stats.studentized_range.sf(np.sqrt(2) * np.abs(t), n_means, df)
    return pvalues, quantiles / np.sqrt(2)

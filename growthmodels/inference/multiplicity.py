"""Adjusts a family of comparisons for their number."""

from __future__ import annotations

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from growthmodels.arrays import Array
from growthmodels.inference.wald import t_pvalue, t_quantile


def adjusted(
    method: str | None, t: Array, df: Array, n_means: int, alpha: float
) -> tuple[Array, Array]:
    """Give the p-values and the multipliers of the intervals, for a family in each row."""
    known = ~np.isnan(t)
    if not known.all():
        # A comparison that cannot be estimated still counts in its family, to be on the safe side.
        filled = np.where(known, t, 0.0), np.where(known, df, np.nanmax(df, initial=1))
        found, multipliers = adjusted(method, *filled, n_means, alpha)
        return np.where(known, found, np.nan), multipliers
    size = t.shape[1]
    if method is None or size == 1:
        return t_pvalue(t, df), t_quantile(alpha, df)
    if method != "tukey":
        # Holm's method has no intervals of its own, so both get Bonferroni's.
        pvalues = [multipletests(family, method=method)[1] for family in t_pvalue(t, df)]
        return np.array(pvalues), t_quantile(alpha / size, df)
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
    # Far in the tail the integral is only rounding; these two bounds always hold.
    plain = t_pvalue(t, df)
    return np.clip(pvalues, plain, np.minimum(size * plain, 1)), quantiles / np.sqrt(2)

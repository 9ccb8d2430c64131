"""Adjusts a family of comparisons for their number."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests

from growthmodels.arrays import Array, chunks
from growthmodels.inference.largest_t import LargestT
from growthmodels.inference.reference import Bootstrapped, Reference, checked_for_reps
from growthmodels.inference.replicates import critical_values, pvalues


def adjusted(
    method: str, t: Array, reference: Reference, roots: Array, n_means: int, alpha: float
) -> tuple[Array, Array]:
    """Give the p-values and the multipliers of the intervals, for a family in each row of `t`.

    `roots` holds a root of the covariance of each family's comparisons.
    """
    # A comparison that cannot be estimated still counts in its family, to be on the safe side.
    known, size = ~np.isnan(t), t.shape[1]
    t, df = np.where(known, t, 0.0), reference.df.reshape(t.shape)
    df = np.where(known, df, np.max(df, where=known, initial=1))
    reference = replace(reference, df=df.ravel())
    plain = reference.pvalues(t.ravel()).reshape(t.shape)
    if method in ("holm", "bonferroni"):
        # Holm's method has no intervals of its own, so both get Bonferroni's.
        found = np.array([multipletests(family, method=method)[1] for family in plain])
        multipliers = reference.multipliers(alpha / size)
    elif isinstance(reference, Bootstrapped):
        found, multipliers = _largest_by_bootstrap(t, reference, alpha)
    else:
        is_tukey = method == "tukey"
        found, multipliers = (
            _tukey(t, df, n_means, alpha) if is_tukey else _dunnett(t, df, roots, alpha)
        )
        # Far in the tail the integrals are only rounding; these two bounds always hold.
        found = np.clip(found, plain, np.minimum(size * plain, 1))
    return np.where(known, found, np.nan).ravel(), multipliers.ravel()


def _largest_by_bootstrap(t: Array, reference: Bootstrapped, alpha: float) -> tuple[Array, Array]:
    """Refer each statistic to the largest of its family, as Tukey and Dunnett both do."""
    replicates, size = reference.replicates, t.shape[1]
    largest = np.zeros((len(t), len(replicates)))
    for draws, L in zip(largest, np.split(reference.L, len(t)), strict=True):
        for part in chunks(size, len(replicates)):
            np.maximum(draws, replicates.t(L[part]).max(axis=0), out=draws)
    multipliers = checked_for_reps(critical_values(largest, alpha), alpha)
    return pvalues(largest[:, None], np.abs(t)), multipliers.repeat(size)


def _dunnett(t: Array, df: Array, roots: Array, alpha: float) -> tuple[Array, Array]:
    found, multipliers = np.empty(t.shape), np.empty(t.shape)
    for family, root in enumerate(roots):
        largest = LargestT.of(root)
        found[family] = largest.sf(np.abs(t[family]), df[family])
        multipliers[family] = largest.isf(alpha, df[family])
    return found, multipliers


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
    found = stats.studentized_range.sf(np.sqrt(2) * np.abs(t), n_means, df)
    return found, quantiles / np.sqrt(2)

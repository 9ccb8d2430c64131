"""Empirical variances by time and correlations by lag, to set beside the fitted ones."""

from __future__ import annotations

import numpy as np
from scipy import special

from growthmodels.arrays import Array

MOST_BINS = 20
_MOST_APART = 30


def binned(values: Array, most: int = MOST_BINS) -> tuple[Array, Array]:
    """Give each value its bin, and each bin its centre; a few distinct values are kept apart."""
    distinct, bins = np.unique(values, return_inverse=True)
    if len(distinct) <= most:
        return bins, distinct
    count = int(np.clip(np.sqrt(len(values)) / 2, 3, most))
    edges = np.quantile(values, np.arange(1, count) / count)
    bins = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
    return bins, means(bins, values)


def means(bins: Array, values: Array) -> Array:
    """Average the values in each bin."""
    return np.bincount(bins, values) / np.bincount(bins)


def pairs(subject: Array, time: Array) -> tuple[Array, Array, Array]:
    """List pairs of sorted rows of one subject, up to thirty rows apart, with their lags."""
    found = [
        (np.flatnonzero(subject[apart:] == subject[:-apart]), apart)
        for apart in range(1, _MOST_APART + 1)
    ]
    first = np.concatenate([rows for rows, _ in found])
    second = np.concatenate([rows + apart for rows, apart in found])
    # Rounding keeps 0.3 - 0.2 and 0.2 - 0.1 together.
    precision = 10.0 ** np.floor(np.log10(np.ptp(time) or 1.0) - 9)
    return first, second, np.rint((time[second] - time[first]) / precision) * precision


def sd_interval(sd: Array, count: Array, alpha: float) -> tuple[Array, Array]:
    """Give chi-square intervals for root mean squares of normal values."""
    return sd * np.sqrt(count / special.chdtri(count, alpha / 2)), sd * np.sqrt(
        count / special.chdtri(count, 1 - alpha / 2)
    )

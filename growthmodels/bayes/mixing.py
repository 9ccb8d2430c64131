"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al. 2021).

ArviZ computes the same two, but brings xarray, matplotlib and HDF5 with it.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special, stats

from growthmodels.arrays import Array


def _halves(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Array) -> Array:
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: Array) -> tuple[float, float]:
    """Give the variance within chains, and an overestimate that adds the variance between them."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def r_hat(chains: Array) -> float:
    """Compare the chains, one per row, in both location and spread."""
    halves = _halves(chains)
    pairs = (_variances(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves))))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(max(total / within for within, total in pairs)))


def ess_bulk(chains: Array) -> float:
    """Count the independent draws that the chains are worth, by Geyer's monotone sequence."""
    scores = _normal_scores(_halves(chains))
    n, (within, total) = scores.shape[1], _variances(scores)
    if not total:
        return 1.0
    power = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n)) ** 2
    rho = 1 - (within - fft.irfft(power)[:, :n].mean(axis=0) / n) / total
    rho[0] = 1
    pairs = rho[: (n - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else max(len(pairs) - 1, 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() + max(rho[2 * last], 0) - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))

"""Kleinbaum's covariance for incomplete data (Prabhala 1995, section 1.4)."""

from __future__ import annotations

import itertools

import numpy as np

from growthmodels.arrays import Array


def pairwise_covariance(Y: Array, A: Array) -> Array:
    """Pool each covariance over the subjects seen on both occasions; NaN if there are too few."""
    p, seen = Y.shape[1], ~np.isnan(Y)
    covariance = np.full((p, p), np.nan)
    for r, s in itertools.combinations_with_replacement(range(p), 2):
        both = seen[:, r] & seen[:, s]
        pair = Y[:, [r, s]][both]
        coefficients, _, rank, _ = np.linalg.lstsq(A[both], pair, rcond=1e-10)
        residuals = pair - A[both] @ coefficients
        # Where the mean fits an occasion exactly, rounding must not pass for a variance.
        residuals *= (residuals**2).sum(axis=0) > 1e-26 * (pair**2).sum(axis=0)
        if len(pair) > rank:
            covariance[r, s] = covariance[s, r] = (
                residuals[:, 0] @ residuals[:, 1] / (len(pair) - rank)
            )
    return covariance

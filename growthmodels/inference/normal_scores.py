"""Normal scores in mixtures of t distributions, accurate however small the tail."""

from __future__ import annotations

import numpy as np
from scipy import special

from growthmodels.arrays import Array


def mixture_score(t: Array, df: Array | float, share: Array | float) -> Array:
    """Give the normal quantile of each column's probability; `t` has a row for each component."""
    with np.errstate(all="ignore"):
        df = np.minimum(df, 1e12)
        small = _log_tail(np.abs(t), df)
        large = np.log1p(-np.exp(small))
        below, above = (
            special.logsumexp(
                np.where(share > 0, np.log(share) + np.where(is_small, small, large), -np.inf), 0
            )
            for is_small in (t < 0, t > 0)
        )
        return special.ndtri_exp(np.minimum(below, above)) * np.sign(above - below)


def _log_tail(t: Array, df: Array) -> Array:
    tail = special.stdtr(df, -t)
    if not (tail < 1e-290).any():
        return np.log(tail)
    # Where the tail underflows t exceeds 36, and two terms of Mills's ratio are enough.
    log_kernel = -(df - 1) / 2 * np.logaddexp(0, 2 * np.log(t) - np.log(df))
    constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
    far = constant + log_kernel - np.log(t) + np.log1p(-df / (df + 2) / t**2)
    return np.where(tail < 1e-290, far, np.log(tail))

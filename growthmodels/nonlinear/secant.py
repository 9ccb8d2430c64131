"""Corrections to a rough Hessian, which explain the `surprise` in the gradient after a `move`."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, eigen
from growthmodels.estimation.optimizer import FLAT

# A move of more standard errors than this would only mislead the rank-one update.
_LONGEST = 5


def rank_one(hessian: Array, move: Array, surprise: Array) -> Array:
    """Give the symmetric rank-one update, which learns fastest; zero where it is not safe."""
    overlap, size = surprise @ move, np.abs(hessian.diagonal()) + FLAT
    is_safe = overlap**2 > 1e-4 * (surprise**2 @ (1 / size)) * (move**2 @ size)
    if is_safe and abs(move @ hessian @ move) < _LONGEST**2:
        return np.outer(surprise, surprise) / overlap
    return np.zeros_like(hessian)


def least_change(hessian: Array, move: Array, surprise: Array) -> Array:
    """Give Powell's symmetric update, which is the smallest when measured in standard errors.

    It invents no huge curvature along a bent valley, such as that of SITAR's timing and spline.
    """
    curvature, axes = eigen(np.nan_to_num(hessian))
    pull = axes @ ((np.abs(curvature) + FLAT) * (move @ axes))
    if not move @ pull > 0:
        return np.zeros_like(hessian)
    pull /= move @ pull
    half = np.outer(surprise - pull * (surprise @ move) / 2, pull)
    return half + half.T

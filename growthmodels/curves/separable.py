"""Searches a grid of a curve's nonlinear parameters, solving for its linear ones at each point."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, transposed


def grid(*axes: Array) -> list[Array]:
    """Cross some values, and give each of them as a column."""
    return [part.reshape(-1, 1) for part in np.meshgrid(*axes, indexing="ij")]


def linear_fits(columns: list[Array], y: Array, weights: Array) -> tuple[Array, Array]:
    """Regress `y` on some columns, each with a row per point of the grid.

    Gives the coefficients at each point, and the points in order of their fit, best first.
    """
    root = np.sqrt(weights)
    design = np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1) * root[:, None])
    lengths = np.sqrt((design**2).sum(axis=1)) + 1e-300
    design = design / lengths[:, None]
    gram = transposed(design) @ design + 1e-12 * np.eye(len(columns))
    solved = np.linalg.solve(gram, ((root * y) @ design)[..., None])
    misfit = ((root * y - (design @ solved)[..., 0]) ** 2).sum(axis=1)
    return solved[..., 0] / lengths, np.argsort(misfit)

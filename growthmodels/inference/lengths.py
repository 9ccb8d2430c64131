"""Lengths of rows in any unit. Box-Cox can give one of 1e-200, whose square is no float."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array


def lengths(matrix: Array) -> Array:
    """Give the length of each row."""
    found = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    extreme = ~((found > 1e-150) & (found < 1e150))
    if extreme.any():
        found[extreme] = np.hypot.reduce(matrix[extreme], axis=1, initial=0.0)
    return found


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one, unless it is zero."""
    sizes = lengths(matrix)
    return matrix / np.where(sizes > 0, sizes, 1.0)[:, None]

"""Orthogonal polynomials that remember the points they were built on."""

from __future__ import annotations

import numpy as np
import patsy
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_count


class Polynomials:
    """The three-term recurrence of the polynomials that are orthonormal on some points."""

    def __init__(self) -> None:
        self.points: list[Array] = []

    def memorize_chunk(self, x: ArrayLike, degree: int = 1) -> None:
        """Collect points, as patsy's protocol for stateful transforms asks."""
        require_count("degree", degree)
        self.points.append(np.asarray(x, dtype=float).ravel())
        self.degree = int(degree)

    def memorize_finish(self) -> None:
        """Find the coefficients of the recurrence."""
        x, counts = np.unique(np.concatenate(self.points), return_counts=True)
        self.points = []
        if self.degree >= len(x):
            raise InputError(
                f"A polynomial of degree {self.degree} needs more than {len(x)} distinct values. "
                f"Use degree {len(x) - 1} or less."
            )
        self.center = float(np.average(x, weights=counts))
        x = x - self.center
        self.shifts, self.norms = [], [float(np.sqrt(counts.sum()))]
        previous, current = np.zeros_like(x), np.full_like(x, 1 / self.norms[0])
        for _ in range(self.degree):
            self.shifts.append(float(counts @ (x * current**2)))
            following = (x - self.shifts[-1]) * current - self.norms[-1] * previous
            self.norms.append(float(np.sqrt(counts @ following**2)))
            previous, current = current, following / self.norms[-1]

    def transform(self, x: ArrayLike, degree: int = 1) -> Array:
        """Evaluate the polynomials of degrees 1 and up."""
        x = np.asarray(x, dtype=float).ravel() - self.center
        columns = [np.zeros_like(x), np.full_like(x, 1 / self.norms[0])]
        for shift, norm, following in zip(self.shifts, self.norms, self.norms[1:], strict=False):
            columns.append(((x - shift) * columns[-1] - norm * columns[-2]) / following)
        return np.column_stack(columns[2:])


poly = patsy.stateful_transform(Polynomials)
poly.__name__ = "poly"
poly.__doc__ = """Build orthogonal polynomials, as R's ``poly`` does. Every formula knows this name.

Parameters
----------
x : array_like
    The points. In a formula, the polynomials of the fit are kept for prediction.
degree : int
    The highest degree. The constant is left out.

Returns
-------
ndarray
    A column of unit length for each degree.

Examples
--------
>>> gm.poly([8, 10, 12, 14], 2)[:, 1].round(2)
array([ 0.5, -0.5, -0.5,  0.5])
"""

"""The columns in which the error's log standard deviation is linear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array, rowwise_product


@dataclass(frozen=True, eq=False)
class Covariates:
    """The working columns are (columns - `center`) @ `basis`, which are of size one.

    With a `sign`, the last column is the log of the size of the fitted mean, which has that sign.
    """

    names: tuple[str, ...]
    center: Array
    basis: Array
    sign: int = 0

    @classmethod
    def none(cls) -> Covariates:
        """Stand for no columns."""
        return cls((), np.zeros(0), np.zeros((0, 0)))

    def working(self, columns: Array) -> Array:
        """Centre and scale the columns of the formula. That of the mean starts at its centre."""
        width = columns.shape[1]
        return rowwise_product(columns - self.center[:width], self.basis[:width])

    def with_mean(self, H: Array, mean: Array, floor: float = 1e-8) -> Array:
        """Put the mean in its working column, keeping it above a share of its typical size."""
        log = np.log(np.maximum(np.abs(mean) / np.exp(self.center[-1]), floor))
        return np.column_stack([H[:, :-1], log * self.basis[-1, -1]])

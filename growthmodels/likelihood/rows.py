"""The arrays that the likelihood sees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, run_lengths, run_starts
from growthmodels.cov_struct.parts.covariance import Slots


@dataclass(frozen=True, eq=False)
class Rows:
    """Measurements sorted by subject and then time.

    `y` and `X` are as the user gave them. `segment` says which Box-Cox exponent applies, and
    `root_weight` is None where there are no weights.
    """

    y: Array
    X: Array
    subject: Array
    time: Array
    segment: Array
    root_weight: Array | None
    slots: Slots

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def starts(self) -> Array:
        """The first row of each subject."""
        return run_starts(self.subject)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows of each subject."""
        return run_lengths(self.starts, len(self))

    @cached_property
    def member(self) -> Array:
        """Each row's subject, numbered without gaps."""
        return np.repeat(np.arange(len(self.starts)), self.sizes)

    def weighted(self, values: Array) -> Array:
        """Multiply a vector, or each column of a matrix, by the roots of the weights."""
        return values if self.root_weight is None else (values.T * self.root_weight).T

    def unweighted(self, values: Array) -> Array:
        """Undo `weighted`."""
        return values if self.root_weight is None else (values.T / self.root_weight).T

    def take(self, index: Array) -> Rows:
        """Keep some rows."""
        root_weight = None if self.root_weight is None else self.root_weight[index]
        arrays = (self.y, self.X, self.subject, self.time, self.segment)
        y, X, subject, time, segment = (array[index] for array in arrays)
        return Rows(y, X, subject, time, segment, root_weight, self.slots.take(index))

    def resample(self, subjects: Array) -> Rows:
        """Stack the rows of the chosen subjects; one chosen twice counts as two."""
        sizes = self.sizes[subjects]
        index = np.arange(sizes.sum()) + np.repeat(
            self.starts[subjects] - np.cumsum(sizes) + sizes, sizes
        )
        return replace(self.take(index), subject=np.repeat(np.arange(len(subjects)), sizes))

"""The standard deviations of the error: the D of V = D R D + Z G Z'."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import Component, Slots
from growthmodels.cov_struct.parts.subspace import Subspace
from growthmodels.cov_struct.parts.variances import Variances
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Spread(Component):
    """z holds a log standard deviation for each class of times, in each of the `groups`.

    The groups are given as the prefixes of their names.
    """

    variances: Variances
    groups: tuple[str, ...] = ("",)

    @cached_property
    def names(self) -> list[str]:
        return [group + name for group in self.groups for name in self.variances.names]

    @cached_property
    def size(self) -> int:
        return len(self.names)

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, np.inf)] * self.size

    @property
    def is_known(self) -> bool:
        """Whether the standard deviations were given, so that even their scale is not estimated."""
        return self.variances.known is not None

    def level(self, group: Array, time: Array) -> Array:
        """Give the number of each row's standard deviation."""
        classes = self.variances.groups
        return group * len(classes) + classes.of(time, "standard deviation")

    def require_rows(self, slots: Slots) -> None:
        """Refuse a standard deviation that no row has."""
        empty = np.bincount(slots.level, minlength=self.size) == 0
        if len(self.groups) > 1 and empty.any():
            raise InputError(
                f"No row determines {listing(np.array(self.names)[empty], show=str)}. "
                "Join that time to another with variances=[[...], [...]]."
            )

    def levels(self, z: Array) -> Array:
        """Give the standard deviation of each level, estimated or known."""
        return self.variances.known / self.variances.unit if self.is_known else np.exp(z)

    def sd(self, z: Array, slots: Slots) -> Array:
        """Give each row's standard deviation."""
        return self.levels(z)[slots.level]

    def design(self, slots: Slots) -> Array:
        """Differentiate each row's log standard deviation, along a new last axis."""
        return (slots.level[..., None] == np.arange(self.size)).astype(float)

    def start(self, slots: Slots, errors: Array) -> Array:
        """Estimate z by moments."""
        overall = max(float(errors @ errors) / len(errors), 1e-12)
        counts = np.maximum(np.bincount(slots.level, None, self.size), 1)
        own = (np.bincount(slots.level, errors**2, self.size) / counts)[: self.size]
        # Rows that the mean fits exactly leave only rounding, which says nothing of their variance.
        return np.log(np.where(own > 1e-16 * overall, own, overall)) / 2

    def natural(self, z: Array, unit: float) -> Array:
        return unit * np.exp(z)

    def free(self, values: Array, unit: float) -> Array:
        return np.log(values / unit)

    def near_edge(self, z: Array) -> Array:
        return z < -4

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """Let the times share their standard deviations, or the groups."""
        groups, times = len(self.groups), len(self.variances.names)
        shared = [np.kron(np.eye(groups), np.ones((times, 1)))] if times > 1 else []
        shared += [np.kron(np.ones((groups, 1)), np.eye(times))] if groups > 1 else []
        return [Subspace.spanned(z, columns) for columns in shared]

"""The correlation of the errors: the R of V = D R D + Z G Z'."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import Component, Slots
from growthmodels.cov_struct.parts.kernel import Curvature, Kernel
from growthmodels.cov_struct.parts.subspace import Subspace
from growthmodels.cov_struct.parts.visits import Visits


@dataclass(frozen=True, eq=False)
class Correlation(Component):
    """z holds the kernel's coordinates, for each of the `groups` of subjects in turn.

    The groups are given as the prefixes of their names. `facts` are what the structure learnt
    from the data in order to make its kernel.
    """

    kernel: Kernel
    groups: tuple[str, ...] = ("",)
    facts: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def each(self) -> int:
        """The number of coordinates of one group."""
        return len(self.kernel.names)

    @cached_property
    def size(self) -> int:
        return self.each * len(self.groups)

    @cached_property
    def names(self) -> list[str]:
        # A range says again what a rho too extreme for a float says.
        ranges = [f"{group}range" for group in self.groups if self.kernel.has_range]
        return [group + name for group in self.groups for name in self.kernel.names] + ranges

    @property
    def limits(self) -> list[tuple[float, float]]:
        ranges = [(0.0, np.inf)] * (len(self.names) - self.size)
        return self.kernel.limits * len(self.groups) + ranges

    @property
    def allows_chain(self) -> bool:
        return self.kernel.is_chain

    def by_group(self, z: Array) -> Array:
        """Arrange values for the coordinates with a row per group."""
        return z.reshape(len(self.groups), self.each)

    def require_reach(self, left: Slots, right: Slots) -> None:
        """Refuse pairs of rows whose correlation is not defined."""
        self.kernel.require_reach(left.position[..., :, None], right.position[..., None, :])

    def between(self, z: Array, left: Slots, right: Slots) -> Array:
        """Correlate each row on the left with each on the right, for one group's `z`."""
        return self.kernel.correlation(z, left.position[:, :, None], right.position[:, None, :])

    def derivatives(self, z: Array, slots: Slots) -> tuple[Array, Curvature]:
        """Differentiate `between` some rows and themselves: once along a new axis, and twice."""
        return self.kernel.derivatives(z, slots.position[:, :, None], slots.position[:, None, :])

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        """Propose values of z from standardised residuals, the likeliest first."""
        return [np.tile(z, len(self.groups)) for z in self.kernel.starts(visits, residuals)]

    def natural(self, z: Array, unit: float) -> Array:
        ranges = [self.kernel.ranges(z)] if self.kernel.has_range else []
        return np.concatenate([*map(self.kernel.natural, self.by_group(z)), *ranges])

    def free(self, values: Array, unit: float) -> Array:
        if self.kernel.has_range:
            return self.kernel.free_of_ranges(*np.split(values, 2))
        return np.concatenate([self.kernel.free(part) for part in self.by_group(values)])

    def near_edge(self, z: Array) -> Array:
        return np.concatenate([self.kernel.near_edge(part) for part in self.by_group(z)])

    def marked(self, marks: Array) -> Array:
        return np.tile(marks, 1 + self.kernel.has_range)

    def shift(self, z: Array, direction: Array) -> Array:
        shifts = map(self.kernel.shift, self.by_group(z), self.by_group(direction))
        return self.marked(np.concatenate(list(shifts)))

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """Give every group a simpler correlation, or all groups the same one."""
        if not self.size:
            return []
        groups = len(self.groups)
        simpler = self.kernel.special_cases(visits, z[: self.each])
        cases = [Subspace.joined([case] * groups) for case in simpler]
        if groups > 1:
            cases.append(Subspace.spanned(z, np.kron(np.ones((groups, 1)), np.eye(self.each))))
        return cases

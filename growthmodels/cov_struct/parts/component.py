"""What each part of a covariance supplies: its parameters, their roles, and its special cases."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.visits import Visits


class Subspace(NamedTuple):
    """The points that are reached from `start` along some orthonormal columns."""

    start: Array
    directions: Array

    @classmethod
    def whole(cls, z: Array) -> Subspace:
        """Leave every coordinate free."""
        return cls(z, np.eye(len(z)))

    @classmethod
    def point(cls, z: Array) -> Subspace:
        """Hold every coordinate."""
        return cls(z, np.zeros((len(z), 0)))

    @classmethod
    def joined(cls, parts: list[Subspace]) -> Subspace:
        """Lay several end to end."""
        starts, directions = zip(*parts, strict=True)
        return cls(np.concatenate(starts), linalg.block_diag(*directions))

    @classmethod
    def spanned(cls, z: Array, columns: Array) -> Subspace:
        """Allow the combinations of some orthogonal columns, starting at the one nearest to `z`."""
        directions = columns / np.linalg.norm(columns, axis=0)
        return cls(directions @ (z @ directions), directions)


class Role(NamedTuple):
    """The standard deviation of one of the `levels` of a component, or the correlation of two.

    Levels are numbered within a `family`: the occasions, the responses, each response's occasions,
    or the columns of the random effects. `group` is the prefix of those who own the parameter, and
    `label` is how a standard deviation's level prints. `component` is "error", or the grouping of a
    random term.
    """

    component: str
    kind: Literal["sd", "corr", "other"]
    family: Literal["time", "response", "both", "column", ""] = ""
    levels: tuple[int, ...] = ()
    group: str = ""
    label: str = ""


OTHER = Role("error", "other")


def distinct(names: list[str], taken: Iterable[str] = (), prefix: str = "") -> list[str]:
    """Give a `prefix` to each name that is `taken` or repeats, and then a number if it still is."""
    used = set(taken)
    every = used.union(names)
    if len(every) == len(used) + len(names):
        return names
    found = []
    for name in names:
        new, count = name if name not in used else prefix + name, 1
        while name in used and new in every:
            count += 1
            new = f"{prefix}{name}#{count}"
        used.add(new)
        every.add(new)
        found.append(new)
    return found


class CovarianceDesign(NamedTuple):
    """All that the covariance needs to know about some rows, in arrays of one shape.

    Subjects of one `stratum` are in the same groups, and may share a matrix. `position` is the
    time as the kernel counts it, and `level` picks the row's standard deviation. `outcome` says
    which of several responses a row is. `Z` has one more axis, with the columns of each random term
    in turn. So has `H`, for the covariates of the variance function.
    """

    stratum: Array
    position: Array
    level: Array
    Z: Array
    outcome: Array
    H: Array

    def marks(self) -> Array:
        """Set side by side all that tells the rows apart; `level` implies the outcome."""
        return np.concatenate([self.position[..., None], self.level[..., None], self.Z, self.H], -1)

    def take(self, index: Array | slice | tuple[slice, ...] | None) -> CovarianceDesign:
        """Index the leading axes."""
        return CovarianceDesign(*(part[index] for part in self))


class Component(ABC):
    """A part of a covariance. It has `size` free coordinates z, in which every value is valid.

    Users see its natural parameters, which have `names`. There may be more of those than
    coordinates, as when a covariance of random effects has a reduced rank.
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coordinates."""

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the natural parameters."""

    @property
    @abstractmethod
    def roles(self) -> list[Role]:
        """What each natural parameter describes."""

    @property
    @abstractmethod
    def limits(self) -> list[tuple[float, float]]:
        """The range of each natural parameter."""

    @property
    def allows_chain(self) -> bool:
        """Whether the likelihood can still be found in one pass over the rows."""
        return True

    @abstractmethod
    def natural(self, z: Array, scale: float) -> Array:
        """Give the parameters as users see them, where one working unit is `scale`."""

    @abstractmethod
    def free(self, values: Array, scale: float) -> Array:
        """Undo `natural`; invalid values give NaN."""

    def near_edge(self, z: Array) -> Array:
        """Mark the coordinates that are far on their way to a boundary at infinity."""
        return np.zeros(self.size, dtype=bool)

    def marked(self, marks: Array) -> Array:
        """Carry marks on the coordinates over to the natural parameters."""
        return marks

    def on_boundary(self, z: Array, held: Array) -> Array:
        """Mark the natural parameters on the edge of their range; `held` coordinates are there."""
        return self.marked(held)

    def shift(self, z: Array, direction: Array) -> Array:
        """Say how fast each natural parameter moves along a direction, on a scale free of units."""
        return direction

    def inside(self, z: Array) -> Array:
        """Bring the coordinates that are at an edge back to typical values."""
        return np.where(self.near_edge(z), 0.0, z)

    def settled(self, z: Array, error_sd: float) -> Array:
        """Round the coordinates of a maximum onto a boundary that they have all but reached."""
        return z

    @abstractmethod
    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """List the simpler models within this one, with starts near `z`."""

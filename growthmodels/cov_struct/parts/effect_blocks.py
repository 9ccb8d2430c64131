"""The forms that one block of the random effects' covariance may take.

In each, the root L of G = L L' is linear in the coordinates, and none of them is kept positive.
A variance of zero is then an ordinary stationary point, which Newton's method reaches as fast as
any other.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, qr_triangle


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """Some `columns`, called `label` if they share parameters, whose root has `rank` columns."""

    columns: tuple[str, ...]
    label: str
    rank: int

    # Whether the working columns may be mixed, may each be rescaled, or must be scaled alike.
    freedom = "scale alike"

    @property
    def is_pooled(self) -> bool:
        """Whether all the columns have one standard deviation."""
        return self.freedom == "scale alike"

    @property
    @abstractmethod
    def generators(self) -> Array:
        """The derivative of L in each coordinate."""

    @property
    @abstractmethod
    def entries(self) -> list[tuple[str, int, int]]:
        """The name of each natural parameter, with the entry of G that it describes."""

    @abstractmethod
    def nearest(self, G: Array) -> Array:
        """Find the coordinates of the covariance of this form that is nearest to G."""

    def filled(self, values: Array) -> tuple[Array, Array]:
        """Spread the natural parameters over all standard deviations and correlations."""
        sd, correlation = np.zeros(len(self.columns)), np.eye(len(self.columns))
        for (_, i, j), value in zip(self.entries, values, strict=True):
            if i == j:
                sd[i] = value
            else:
                correlation[i, j] = correlation[j, i] = value
        return sd, correlation

    @property
    def lowest_correlation(self) -> float:
        """The lower end of a correlation's range."""
        return -1.0

    def settled(self, z: Array, tiny: float) -> Array:
        """Set to exactly zero the directions in which the effects no longer vary."""
        return np.where(np.abs(z) < tiny, 0.0, z)

    def is_singular(self, z: Array) -> bool:
        """Tell whether G has a lower rank than its form allows."""
        return not z.all()


class Diagonal(Block):
    """Independent effects."""

    freedom = "rescale"

    @cached_property
    def generators(self) -> Array:
        return np.eye(self.rank)[:, :, None] * np.eye(self.rank)[:, None, :]

    @cached_property
    def entries(self) -> list[tuple[str, int, int]]:
        return [(f"sd({name})", i, i) for i, name in enumerate(self.columns)]

    def nearest(self, G: Array) -> Array:
        return np.sqrt(np.maximum(np.diag(G), 0))


class Unstructured(Block):
    """Any covariance of at most the given rank. z holds the entries of a triangle."""

    freedom = "mix"

    @cached_property
    def _triangle(self) -> tuple[Array, ...]:
        return np.tril_indices(len(self.columns), m=self.rank)

    @cached_property
    def generators(self) -> Array:
        row, column = self._triangle
        return np.eye(len(self.columns))[row, :, None] * np.eye(self.rank)[column, None, :]

    @cached_property
    def entries(self) -> list[tuple[str, int, int]]:
        names, pairs = self.columns, itertools.combinations(range(len(self.columns)), 2)
        own = [(f"sd({name})", i, i) for i, name in enumerate(names)]
        return own + [(f"corr({names[i]}, {names[j]})", i, j) for i, j in pairs]

    def nearest(self, G: Array) -> Array:
        spectrum, vectors = np.linalg.eigh(G)
        root = (vectors * np.sqrt(np.maximum(spectrum, 0)))[:, -self.rank :]
        return qr_triangle(root.T).T[self._triangle]

    def _root(self, z: Array) -> Array:
        root = np.zeros((len(self.columns), self.rank))
        root[self._triangle] = z
        return root

    def settled(self, z: Array, tiny: float) -> Array:
        left, singular_values, _ = np.linalg.svd(self._root(z), full_matrices=False)
        kept = int((singular_values >= tiny).sum())
        if kept == self.rank:
            return z
        root = np.zeros((len(self.columns), self.rank))
        if kept:
            root[:, :kept] = qr_triangle((left * singular_values)[:, :kept].T).T
        return root[self._triangle]

    def is_singular(self, z: Array) -> bool:
        return not self._root(z).any(axis=0).all()


class Identity(Block):
    """Independent effects with one variance."""

    @cached_property
    def generators(self) -> Array:
        return np.eye(self.rank)[None]

    @cached_property
    def entries(self) -> list[tuple[str, int, int]]:
        return [(f"sd({self.label})", 0, 0)]

    def filled(self, values: Array) -> tuple[Array, Array]:
        return np.full(self.rank, values[0]), np.eye(self.rank)

    def nearest(self, G: Array) -> Array:
        return np.sqrt(np.maximum([G.trace() / len(G)], 0))


class Exchangeable(Block):
    """One variance and one correlation. z scales the effects' mean and their departures."""

    @cached_property
    def generators(self) -> Array:
        mean = np.full((self.rank, self.rank), 1 / self.rank)
        return np.array([mean, np.eye(self.rank) - mean])

    @cached_property
    def entries(self) -> list[tuple[str, int, int]]:
        return [(f"sd({self.label})", 0, 0), (f"corr({self.label})", 0, 1)]

    @property
    def lowest_correlation(self) -> float:
        return -1 / (self.rank - 1)

    def filled(self, values: Array) -> tuple[Array, Array]:
        return np.full(self.rank, values[0]), np.where(np.eye(self.rank), 1.0, values[1])

    def nearest(self, G: Array) -> Array:
        shares = np.tensordot(self.generators, G) / [1, self.rank - 1]
        return np.sqrt(np.maximum(shares, 0))


FORMS: dict[str, type[Block]] = {
    "unstructured": Unstructured,
    "diagonal": Diagonal,
    "identity": Identity,
    "exchangeable": Exchangeable,
}

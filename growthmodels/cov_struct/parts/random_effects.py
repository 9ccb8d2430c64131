"""The covariance G of the random effects (Chi and Reinsel 1989, section 3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, qr_triangle, transposed
from growthmodels.cov_struct.parts.component import Component
from growthmodels.cov_struct.parts.subspace import Subspace
from growthmodels.cov_struct.parts.visits import Visits

# In working units a standard deviation below this changes the likelihood by less than rounding.
_ZERO = 1e-5


@dataclass(frozen=True, eq=False)
class RandomEffects(Component):
    """G = L L' for the working columns Z @ basis, with z the free entries of the triangle L.

    The diagonal of L is not kept positive. A variance of zero is then an ordinary stationary
    point, which Newton's method reaches as fast as any other.
    """

    columns: tuple[str, ...]
    basis: Array
    rank: int
    diagonal: bool

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        q = len(self.columns)
        row, column = np.diag_indices(q) if self.diagonal else np.tril_indices(q, m=self.rank)
        return row, column

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(0 if self.diagonal else len(self.columns), 1)
        return first, second

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return len(self._entries[0])

    @property
    def names(self) -> list[str]:
        """The standard deviations, then the correlations."""
        pairs = zip(*self._pairs, strict=True)
        correlations = [f"corr({self.columns[i]}, {self.columns[j]})" for i, j in pairs]
        return [f"sd({name})" for name in self.columns] + correlations

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The range of each natural parameter."""
        return [(0.0, np.inf)] * len(self.columns) + [(-1.0, 1.0)] * len(self._pairs[0])

    def for_weights(self, weights: Array) -> RandomEffects:
        """Rescale the working columns, so that they have size one after the rows are weighted."""
        return replace(self, basis=self.basis / np.sqrt(np.exp(np.log(weights).mean())))

    def root(self, z: Array) -> Array:
        """Build L."""
        root = np.zeros((len(self.columns), self.rank))
        root[self._entries] = z
        return root

    def derivatives(self, z: Array) -> Array:
        """Differentiate G along a new first axis."""
        row, column = self._entries
        half = np.zeros((len(z), len(self.columns), len(self.columns)))
        half[np.arange(len(z)), row] = self.root(z).T[column]
        return half + transposed(half)

    def curvature(self, weights: Array) -> Array:
        """Give the Hessian of a weighted sum of the entries of G."""
        row, column = self._entries
        return (weights + weights.T)[np.ix_(row, row)] * (column[:, None] == column)

    def covariance(self, z: Array, unit: float) -> Array:
        """Give G for the user's columns and units."""
        root = unit * self.basis @ self.root(z)
        return root @ root.T

    def natural(self, z: Array, unit: float) -> Array:
        """Give the standard deviations and correlations; a constant effect correlates with none."""
        covariance = self.covariance(z, unit)
        sd = np.sqrt(np.diag(covariance))
        spread = np.outer(sd, sd)[self._pairs]
        correlation = covariance[self._pairs] / np.where(spread > 0, spread, 1.0)
        return np.concatenate([sd, np.clip(correlation, -1, 1)])

    def free(self, values: Array, unit: float) -> Array:
        """Undo `natural`; values that no G of this form has give NaN."""
        q = len(self.columns)
        correlation = np.eye(q)
        correlation[self._pairs] = correlation.T[self._pairs] = values[q:]
        spectrum, vectors = np.linalg.eigh(correlation)
        root = values[:q, None] / unit * vectors * np.sqrt(np.maximum(spectrum, 0))
        root = np.linalg.solve(self.basis, root)
        z = self.nearest(root @ root.T)
        valid = spectrum[0] > -1e-9 and (values[:q] >= 0).all()
        exact = np.allclose(self.root(z) @ self.root(z).T, root @ root.T, atol=1e-8)
        return z if valid and exact else z * np.nan

    def nearest(self, working: Array) -> Array:
        """Find the coordinates of the G of this form that is nearest to a working covariance."""
        if self.diagonal:
            return np.sqrt(np.maximum(np.diag(working), 0))
        spectrum, vectors = np.linalg.eigh(working)
        root = (vectors * np.sqrt(np.maximum(spectrum, 0)))[:, -self.rank :]
        return qr_triangle(root.T).T[self._entries]

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """List no effects at all, and each of the user's effects alone."""
        cases, (row, column) = [Subspace.point(0 * z)], self._entries
        if len(self.columns) > 1:
            for effect in np.linalg.inv(self.basis).T:
                direction = effect[row] * (self.diagonal | (column == 0))
                direction /= np.linalg.norm(direction)
                # Start where the effect has about half of the variance.
                cases.append(Subspace(0.7 * direction, direction[:, None]))
        return cases

    def shift(self, z: Array, direction: Array) -> Array:
        """Say how fast each natural parameter moves along a direction, on a scale free of units."""
        # A singular G has many roots, and moving among them changes nothing.
        axes = self.basis / np.linalg.norm(self.basis, axis=1, keepdims=True)
        moves = np.abs(axes @ np.tensordot(direction, self.derivatives(z), 1) @ axes.T)
        own, (first, second) = moves.diagonal(), self._pairs
        return np.concatenate([own, moves[first, second] + own[first] + own[second]])

    def settled(self, z: Array, error_sd: float) -> Array:
        """Set to exactly zero the directions in which the effects no longer vary."""
        tiny = _ZERO * min(1.0, error_sd)
        if self.diagonal:
            return np.where(np.abs(z) < tiny, 0.0, z)
        left, spread, _ = np.linalg.svd(self.root(z), full_matrices=False)
        kept = int((spread >= tiny).sum())
        if kept == self.rank:
            return z
        root = np.zeros((len(self.columns), self.rank))
        if kept:
            root[:, :kept] = qr_triangle((left * spread)[:, :kept].T).T
        return root[self._entries]

    def inside(self, z: Array) -> Array:
        if not self.singular(z).any():
            return z
        return self.nearest(self.root(z) @ self.root(z).T + np.eye(len(self.columns)) / 4)

    def marked(self, marks: Array) -> Array:
        return np.full(len(self.names), marks.any())

    def on_boundary(self, z: Array, held: Array) -> Array:
        return self.singular(z)

    def singular(self, z: Array) -> Array:
        """Mark the natural parameters that make G singular."""
        values, q = self.natural(z, 1.0), len(self.columns)
        first, second = self._pairs
        vanished = values[:q] == 0
        perfect = (np.abs(values[q:]) > 1 - 1e-9) & (self.rank > 1)
        if not self.root(z).any(axis=0).all() and not (vanished.any() or perfect.any()):
            perfect[:] = True
        return np.concatenate([vanished, perfect | vanished[first] | vanished[second]])

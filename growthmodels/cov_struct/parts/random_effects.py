"""The covariance G of the random effects (Chi and Reinsel 1989, section 3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.component import Component, CovarianceDesign, Role, Subspace
from growthmodels.cov_struct.parts.effect_blocks import FORMS, Block
from growthmodels.cov_struct.parts.visits import Visits

# The grouping within which errors are correlated. Any other is shared among subjects.
SUBJECT = "subject"
# The grouping that holds all the others, if there is one. The rest are called crossed.
CLUSTER = "cluster"

# In working units a standard deviation below this changes the likelihood by less than rounding.
_ZERO = 1e-5


class _Placed(NamedTuple):
    """A block, with its places among the columns, the coordinates and the natural parameters."""

    block: Block
    columns: slice
    z: slice
    natural: slice


@dataclass(frozen=True, eq=False)
class RandomEffects(Component):
    """G = L L' for the working columns Z @ basis. L has `rank` columns, and is linear in z.

    `blocks` gives the form, the label and the width of each independent block. With none, all the
    columns are one block, which is `diagonal` or else unstructured. Names begin with `prefix`.
    """

    columns: tuple[str, ...]
    basis: Array
    rank: int
    diagonal: bool
    blocks: tuple[tuple[str, str, int], ...] = ()
    prefix: str = ""

    @cached_property
    def _placed(self) -> list[_Placed]:
        whole = ("diagonal" if self.diagonal else "unstructured", "", len(self.columns))
        placed, column, z, natural = [], 0, 0, 0
        for form, label, width in self.blocks or [whole]:
            at = slice(column, column + width)
            block = FORMS[form](self.columns[at], label, min(width, self.rank))
            ends = z + len(block.generators), natural + len(block.entries)
            placed.append(_Placed(block, at, slice(z, ends[0]), slice(natural, ends[1])))
            column, (z, natural) = at.stop, ends
        return placed

    @cached_property
    def generators(self) -> Array:
        """The derivative of L in each coordinate."""
        generators = np.zeros((self.size, len(self.columns), self.rank))
        for block, columns, z, _ in self._placed:
            generators[z, columns, columns.start : columns.start + block.rank] = block.generators
        return generators

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The row and the column of G that each natural parameter describes."""
        pairs = [np.add(at.start, entry[1:]) for b, at, *_ in self._placed for entry in b.entries]
        row, column = np.transpose(pairs)
        return row, column

    @cached_property
    def size(self) -> int:
        return self._placed[-1].z.stop

    @cached_property
    def names(self) -> list[str]:
        """The standard deviations and then the correlations, of each block in turn."""
        return [self.prefix + name for block, *_ in self._placed for name, _, _ in block.entries]

    @property
    def roles(self) -> list[Role]:
        role = partial(Role, SUBJECT, family="column", group=self.prefix)
        roles = []
        for block, at, *_ in self._placed:
            for _, i, j in block.entries:
                # Columns that share a standard deviation count as one level.
                levels = (at.start + i, at.start + j * (not block.is_pooled))
                label = block.label if block.is_pooled else block.columns[i]
                roles.append(
                    role("sd", levels=levels[:1], label=label)
                    if i == j
                    else role("corr", levels=levels)
                )
        return roles

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [
            (0.0, np.inf) if i == j else (block.lowest_correlation, 1.0)
            for block, *_ in self._placed
            for _, i, j in block.entries
        ]

    def for_weights(self, weights: Array) -> RandomEffects:
        """Rescale the working columns, so that they have size one after the rows are weighted."""
        return replace(self, basis=self.basis / np.sqrt(np.exp(np.log(weights).mean())))

    def root(self, z: Array) -> Array:
        """Build L."""
        return (z @ self.generators.reshape(self.size, -1)).reshape(len(self.columns), self.rank)

    def derivatives(self, z: Array) -> Array:
        """Differentiate G along a new first axis."""
        half = self.generators @ self.root(z).T
        return half + transposed(half)

    def curvature(self, weights: Array) -> Array:
        """Give the Hessian of a weighted sum of the entries of G."""
        weighted = ((weights + weights.T) @ self.generators).reshape(self.size, -1)
        return weighted @ self.generators.reshape(self.size, -1).T

    def covariance(self, z: Array, scale: float) -> Array:
        """Give G for the user's columns and units."""
        root = scale * self.basis @ self.root(z)
        return root @ root.T

    def natural(self, z: Array, scale: float) -> Array:
        """Give the standard deviations and correlations; a constant effect correlates with none."""
        covariance, (row, column) = self.covariance(z, scale), self.entries
        sd = np.sqrt(np.diag(covariance))
        products = sd[row] * sd[column]
        correlation = covariance[row, column] / np.where(products > 0, products, 1.0)
        return np.where(row == column, sd[row], np.clip(correlation, -1, 1))

    def free(self, values: Array, scale: float) -> Array:
        """Undo `natural`; values that no G of this form has give NaN."""
        sds, correlations = zip(
            *(p.block.filled(values[p.natural]) for p in self._placed), strict=True
        )
        sd = np.concatenate(sds)
        spectrum, vectors = np.linalg.eigh(linalg.block_diag(*correlations))
        root = sd[:, None] / scale * vectors * np.sqrt(np.maximum(spectrum, 0))
        root = np.linalg.solve(self.basis, root)
        z = self.nearest(root @ root.T)
        valid = spectrum[0] > -1e-9 and (sd >= 0).all()
        exact = np.allclose(self.root(z) @ self.root(z).T, root @ root.T, atol=1e-8)
        return z if valid and exact else z * np.nan

    def nearest(self, working: Array) -> Array:
        """Find the coordinates of the G of this form that is nearest to a working covariance."""
        return np.concatenate([block.nearest(working[at, at]) for block, at, *_ in self._placed])

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """List no effects at all, and each block alone, or else each of the user's effects."""
        cases = [Subspace.point(0 * z)]
        if len(self._placed) > 1:
            return cases + [Subspace.spanned(z, np.eye(len(z))[:, p.z]) for p in self._placed]
        if len(self.columns) > 1 and self._placed[0].block.freedom != "scale alike":
            loads = self.generators.sum(axis=2) if self.diagonal else self.generators[:, :, 0]
            for direction in np.linalg.inv(self.basis).T @ loads.T:
                direction /= np.linalg.norm(direction)
                # Start where the effect has about half of the variance.
                cases.append(Subspace(0.7 * direction, direction[:, None]))
        return cases

    def shift(self, z: Array, direction: Array) -> Array:
        # A singular G has many roots, and moving among them changes nothing.
        axes = self.basis / np.linalg.norm(self.basis, axis=1, keepdims=True)
        moves = np.abs(axes @ np.tensordot(direction, self.derivatives(z), 1) @ axes.T)
        own, (row, column) = moves.diagonal(), self.entries
        return moves[row, column] + (row != column) * (own[row] + own[column])

    def settled(self, z: Array, error_sd: float) -> Array:
        tiny = _ZERO * min(1.0, error_sd)
        return np.concatenate([p.block.settled(z[p.z], tiny) for p in self._placed])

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
        row, column = self.entries
        vanished = self.covariance(z, 1.0).diagonal() == 0
        marks = vanished[row] | vanished[column]
        perfect = (row != column) & (np.abs(self.natural(z, 1.0)) > 1 - 1e-9)
        for block, _, at, natural in self._placed:
            marks[natural] |= perfect[natural] & (block.rank > 1)
            if block.is_singular(z[at]) and not marks[natural].any():
                marks[natural] = (row != column)[natural]
        return marks


class RandomTerm(NamedTuple):
    """A random term: each group of a `grouping` has its own effects, with one covariance G.

    Its coordinates lie `at` a place in z, and it owns some `columns` of the design's Z.
    """

    grouping: str
    effects: RandomEffects
    at: slice
    columns: slice

    def design(self, cov_design: CovarianceDesign) -> Array:
        """Give the term's working columns."""
        return cov_design.Z[..., self.columns]

    def loadings(self, z: Array, cov_design: CovarianceDesign) -> Array:
        """Give Z L, the columns of the spherical effects u, which are standard normal."""
        return self.design(cov_design) @ self.effects.root(z[self.at])

    def root(self, z: Array) -> Array:
        """Give the matrix that turns u into the effects of the user's columns, in working units."""
        return self.effects.basis @ self.effects.root(z[self.at])

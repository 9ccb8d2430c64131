"""Matrices with a dense block for each connected set of effects."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from growthmodels.arrays import Array, Runs, chunks, run_starts, transposed

# Larger blocks go to LAPACK one at a time, since its routines for triangles save most of the work.
_STACKED = 64
# Products are formed in square tiles with this side, which keeps them in the cache.
_TILE = 400


@dataclass(frozen=True, eq=False)
class ConnectedSets(Runs):
    """Runs of effects, in order of size. A matrix stores its blocks end to end, line by line."""

    @cached_property
    def n_entries(self) -> int:
        """The number of entries in all the blocks."""
        return int(self.sizes @ self.sizes)

    @cached_property
    def _origins(self) -> Array:
        """Where each line's entry in column zero would be."""
        widths = self.sizes[self.member]
        return np.cumsum(widths) - widths - self.starts[self.member]

    def entry(self, i: Array, j: Array) -> Array:
        """Find where the entries for pairs of effects of one set are stored."""
        return self._origins[i] + j

    def effects_at(self, entries: Array) -> tuple[Array, Array]:
        """Undo `entry`."""
        i = np.searchsorted(self._origins + self.starts[self.member], entries, side="right") - 1
        return i, entries - self._origins[i]

    @cached_property
    def spans(self) -> list[tuple[slice, int]]:
        """The effects in the sets of each size, and that size."""
        firsts = run_starts(self.sizes)
        edges = itertools.pairwise([*self.starts[firsts], self.total])
        return [(slice(*pair), int(n)) for pair, n in zip(edges, self.sizes[firsts], strict=True)]


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """A square matrix, whose `values` are stored as the `sets` say."""

    sets: ConnectedSets
    values: Array

    @classmethod
    def identity(cls, sets: ConnectedSets) -> BlockDiagonal:
        """Make an identity matrix, to which the caller may add."""
        values, every = np.zeros(sets.n_entries), np.arange(sets.total)
        values[sets.entry(every, every)] = 1
        return cls(sets, values)

    def _stacks(self) -> Iterator[tuple[slice, Array]]:
        start = 0
        for span, size in self.sets.spans:
            stop = start + (span.stop - span.start) * size
            yield span, self.values[start:stop].reshape(-1, size, size)
            start = stop

    def at(self, i: Array, j: Array) -> Array:
        """Look up any entries."""
        is_linked = self.sets.member[i] == self.sets.member[j]
        return self.values[self.sets.entry(i, j) * is_linked] * is_linked

    def times(self, vectors: Array, transpose: bool = False) -> Array:
        """Multiply some columns by this matrix, or by its transpose."""
        product = np.empty(vectors.shape)
        for span, stack in self._stacks():
            own = vectors[span].reshape(*stack.shape[:2], vectors.shape[1])
            found = (transposed(stack) if transpose else stack) @ own
            product[span] = found.reshape(product[span].shape)
        return product

    def logdet(self) -> float:
        """Give the log determinant of a triangular matrix."""
        every = np.arange(self.sets.total)
        return float(np.log(self.values[self.sets.entry(every, every)]).sum())

    def _overwrite(self, of_stack: Callable[[Array], Array], routine: Callable) -> BlockDiagonal:
        for _, stack in self._stacks():
            if stack.shape[1] <= _STACKED:
                stack[:] = of_stack(stack)
                continue
            for block in stack:
                # To LAPACK the transpose is contiguous, and our lower triangle is its upper one.
                if routine(block.T, overwrite_a=True)[1]:
                    raise np.linalg.LinAlgError
        return self

    def to_cholesky(self) -> BlockDiagonal:
        """Overwrite a symmetric matrix with its lower Cholesky factor."""
        return self._overwrite(np.linalg.cholesky, lapack.dpotrf)

    def to_inverse(self) -> BlockDiagonal:
        """Overwrite a lower triangle with its inverse."""
        return self._overwrite(
            np.linalg.inv, lambda block, overwrite_a: lapack.dtrtri(block, overwrite_c=overwrite_a)
        )

    def gram(self) -> BlockDiagonal:
        """Give L' L, where this is a lower triangle L."""
        product = BlockDiagonal(self.sets, self.values.copy())._overwrite(
            lambda stack: transposed(stack) @ stack,
            lambda block, overwrite_a: lapack.dlauum(block, overwrite_c=overwrite_a),
        )
        for _, stack in product._stacks():
            for block in stack if stack.shape[1] > _STACKED else ():
                for start in range(0, len(block), _TILE):
                    band = slice(start, start + _TILE)
                    block[band, band.stop :] = block[band.stop :, band].T
                    block[band, band] += np.tril(block[band, band], -1).T
        return product

    def trace_products(self, others: list[sparse.csr_array]) -> Array:
        """Give tr(N A N B) for this symmetric N and each pair of sparse matrices with its sets."""
        traces = np.zeros((len(others), len(others)))
        for span, stack in self._stacks():
            size = stack.shape[1]
            for part in chunks(len(stack), len(others) * size**2):
                first = span.start + part.start * size
                own = slice(first, first + len(stack[part]) * size)
                is_whole = own == slice(0, self.sets.total)
                traces += _traces(
                    stack[part], others if is_whole else [A[own, own] for A in others]
                )
        return (traces + traces.T) / 2


def _traces(stack: Array, others: list[sparse.csr_array]) -> Array:
    """Pair each tile of the products A N with its mirror image, so that none is held whole."""
    count, size = stack.shape[:2]
    tiles = [slice(start, start + _TILE) for start in range(0, size, _TILE)]
    numbers = np.arange(count * size).reshape(count, size)
    lines = [[A[numbers[:, t].ravel()] if tiles[1:] else A for A in others] for t in tiles]

    def products(i: int, j: int) -> Array:
        columns = np.ascontiguousarray(stack[:, :, tiles[j]]).reshape(count * size, -1)
        found = np.array([A @ columns for A in lines[i]])
        return found.reshape(len(others), count, -1, columns.shape[1])

    traces = np.zeros((len(others), len(others)))
    for i, j in itertools.combinations_with_replacement(range(len(tiles)), 2):
        left = products(i, j)
        right = transposed(left if i == j else products(j, i))
        traces += (1 + (i != j)) * left.reshape(len(others), -1) @ right.reshape(len(others), -1).T
    return traces

"""Factors V = E + U U' at one value of the covariance coordinates."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array, Runs, chunks, transposed
from growthmodels.likelihood.crossed.block_diagonal import BlockDiagonal
from growthmodels.likelihood.crossed.crossing import Crossing, by_line
from growthmodels.likelihood.routes.blocks import each_subject
from growthmodels.likelihood.routes.route import SINGULAR


class StackFactor(NamedTuple):
    """E's Cholesky `root` and `inverse` for each pattern, and E^-1 U for each subject."""

    root: Array
    inverse: Array
    solved: Array


class CrossedFactor:
    """Raises LinAlgError if E is not positive definite. `half` is the inverse of M's factor."""

    def __init__(self, crossing: Crossing, z: Array) -> None:
        self.crossing, self.z, self.logdet = crossing, z, 0.0
        self.loadings = crossing.loadings(z, crossing.rows)
        self.U = by_line(self.loadings, crossing.columns, crossing.sets.total)
        M, self.stacks = BlockDiagonal.identity(crossing.sets), []
        for stack, entries in zip(crossing.stacks, crossing.entries, strict=True):
            block = stack.block
            E = crossing.inner.between(z, block.cov_design)
            root = np.linalg.cholesky(E)
            pivots = root.diagonal(0, 1, 2)
            if not (pivots**2 > SINGULAR * E.diagonal(0, 1, 2)).all():
                raise np.linalg.LinAlgError
            self.logdet += 2 * float(np.log(pivots).sum(axis=1)[block.pattern].sum())
            half = np.linalg.inv(root)
            inverse, U = transposed(half) @ half, stack.spread(self.loadings[block.rows])
            solved = each_subject(inverse, block.pattern, U)
            np.add.at(M.values, entries.ravel(), (transposed(U) @ solved).ravel())
            self.stacks.append(StackFactor(root, inverse, solved))
        self.half = M.to_cholesky().to_inverse()
        self.logdet -= 2 * self.half.logdet()

    @cached_property
    def cov(self) -> BlockDiagonal:
        """The inverse of M."""
        return self.half.gram()

    def _by_block(self, matrices: Callable[[StackFactor], Array], values: Array) -> Array:
        result = np.empty(values.shape)
        for stack, factor in zip(self.crossing.stacks, self.stacks, strict=True):
            block = stack.block
            result[block.rows] = each_subject(matrices(factor), block.pattern, values[block.rows])
        return result

    def solve_inner(self, values: Array) -> Array:
        """Apply E^-1."""
        return self._by_block(lambda factor: factor.inverse, values)

    def mean(self, values: Array) -> Array:
        """Predict the spherical effects from each column."""
        scores = self.U.T @ self.solve_inner(values)
        return self.half.times(self.half.times(scores), transpose=True)

    def solve(self, values: Array) -> Array:
        """Apply V^-1."""
        return self.solve_inner(values - self.U @ self.mean(values))

    # With R R' = M, a root of I + U U' is I + U (I + R)^-1 U', as in a square-root Kalman filter.

    @cached_property
    def _damping(self) -> BlockDiagonal:
        """(I + R^-1)^-1."""
        matrix = BlockDiagonal.identity(self.crossing.sets)
        matrix.values[:] += self.half.values
        return matrix.to_inverse()

    def colour(self, white: Array) -> Array:
        """Apply a root of V, which is not triangular."""
        errors = self._by_block(lambda factor: factor.root, white)
        scores = self.U.T @ self.solve_inner(errors)
        return errors + self.U @ self._damping.times(self.half.times(scores))

    def whiten(self, values: Array) -> Array:
        """Undo `colour`."""
        errors = values - self.U @ self._damping.times(self.mean(values), transpose=True)
        return self._by_block(lambda factor: transposed(factor.root) @ factor.inverse, errors)

    def covariances(self, left: sparse.csr_array, right: sparse.csr_array) -> Array:
        """Give, line by line, the covariance of two combinations of the effects, given the data."""
        found, theirs = np.zeros(left.shape[0]), Runs(right.indptr[:-1].astype(np.intp), right.nnz)
        lines = Runs(left.indptr[:-1].astype(np.intp), left.nnz).member
        for part in chunks(left.nnz, 4 * int(theirs.sizes.max(initial=0))):
            line = lines[part]
            partners, counts = theirs.rows_of(line), theirs.sizes[line]
            entries = self.cov.at(left.indices[part].repeat(counts), right.indices[partners])
            products = left.data[part].repeat(counts) * entries * right.data[partners]
            np.add.at(found, line.repeat(counts), products)
        return found

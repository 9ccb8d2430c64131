"""The route for any covariance: factor each distinct matrix once, a stack at a time."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, chunks, inverse_cholesky, run_lengths, run_starts, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.columns import Columns, gathered
from growthmodels.likelihood.routes.blocks import Block, each_subject
from growthmodels.likelihood.routes.route import (
    SINGULAR,
    Leading,
    ProductDerivatives,
    add_by_cluster,
    combined,
    gram_root,
    trace_products,
)


class Stack(NamedTuple):
    """The columns of a block, a matrix per subject or per stand-in for several subjects."""

    block: Block
    counts: Array
    pattern: Array
    values: Array
    leading: Leading | None = None

    @property
    def cluster(self) -> Array | None:
        """The cluster of each subject."""
        return None if self.leading is None else self.leading.cluster[self.block.rows.max(axis=1)]


class DenseRoute:
    """Works on the covariance matrices themselves."""

    def __init__(self, covariance: Covariance, blocks: list[Block]) -> None:
        self.covariance, self.blocks = covariance, blocks

    def load(self, columns: Columns, compress: bool, leading: Leading | None = None) -> list[Stack]:
        """Arrange the columns by subject."""
        stacks = (_stack(block, columns, compress and not leading) for block in self.blocks)
        return [stack._replace(leading=leading) for stack in stacks]

    def products(self, z: Array, loaded: list[Stack]) -> DenseProducts:
        """Evaluate."""
        return DenseProducts(self.covariance, z, loaded)


def _stack(block: Block, columns: Columns, compress: bool) -> Stack:
    """Replace the subjects of each common pattern by a few with the same Gram matrix."""
    starts = run_starts(block.pattern)
    counts = run_lengths(starts, len(block.pattern))
    shape = block.rows.shape[1], columns.shape[1]
    width = shape[0] * shape[1]
    common = (
        counts > max(32, width // 2) if compress and width <= 2000 else np.zeros(len(counts), bool)
    )
    if not common.any():
        return Stack(block, counts, block.pattern, gathered(columns, block.rows))
    rare = ~common[block.pattern]
    values, patterns = [gathered(columns, block.rows[rare])], [block.pattern[rare]]
    for code in common.nonzero()[0]:
        members = block.rows[starts[code] :][: counts[code]]
        flats = (
            gathered(columns, members[part]).reshape(-1, width)
            for part in chunks(len(members), 16 * width)
        )
        values.append(
            gram_root(np.asarray(sum(flat.T @ flat for flat in flats))).reshape(-1, *shape)
        )
        patterns.append(np.full(len(values[-1]), code))
    pattern = np.concatenate(patterns)
    order = np.argsort(pattern, kind="stable")
    return Stack(block, counts, pattern[order], np.concatenate(values)[order])


class DenseProducts:
    """The log determinant and the Gram matrix at one point."""

    def __init__(self, covariance: Covariance, z: Array, stacks: list[Stack]) -> None:
        self.covariance, self.z, self.stacks = covariance, z, stacks
        self.logdet = 0.0
        self.gram = np.zeros((stacks[0].values.shape[2],) * 2)
        self.whiteners, self.whitened = [], []
        for block, counts, pattern, values, _ in stacks:
            matrix = covariance.between(z, block.cov_design)
            if block.has_gaps:
                # An identity in the unseen places gives all patterns one shape.
                matrix = np.where(
                    block.seen[:, :, None] & block.seen[:, None, :], matrix, np.eye(matrix.shape[1])
                )
            whitener = _whiteners(matrix)
            pivots = whitener.diagonal(0, 1, 2) ** -2
            if not (pivots > SINGULAR * matrix.diagonal(0, 1, 2)).all():
                raise np.linalg.LinAlgError
            if block.has_gaps:
                whitener *= block.seen[:, None, :]
            white = each_subject(whitener, pattern, values)
            flat = white.reshape(-1, len(self.gram))
            self.logdet += counts @ np.log(pivots).sum(axis=1)
            self.gram += flat.T @ flat
            self.whiteners.append(whitener)
            self.whitened.append(white)

    def _solutions(self) -> zip[tuple[Stack, Array, Array]]:
        """Give V^-1 and V^-1 U for each stack."""
        inverses = (transposed(whitener) @ whitener for whitener in self.whiteners)
        solved = (
            each_subject(transposed(whitener), stack.pattern, white)
            for stack, whitener, white in zip(
                self.stacks, self.whiteners, self.whitened, strict=True
            )
        )
        return zip(self.stacks, inverses, solved, strict=True)

    def by_cluster(self) -> Array:
        """Give each cluster's share of the leading lines of the Gram matrix."""
        total = self._zeros()
        for stack, white in zip(self.stacks, self.whitened, strict=True):
            _add_by_cluster(total, stack, white[..., : total.shape[1]], white)
        return total

    def cluster_derivatives(self, factor: Array, own: Array) -> tuple[ProductDerivatives, Array]:
        """Differentiate, giving also the derivatives of `by_cluster`."""
        by_cluster = self._zeros(len(self.z))
        return self.derivatives(factor, own, by_cluster), by_cluster

    # In a mixture each subject is a cluster, and belongs to a class only in part.

    def logdets(self) -> Array:
        """Give each subject's log determinant."""
        total = np.empty(len(self._zeros()))
        for stack, whitener in zip(self.stacks, self.whiteners, strict=True):
            pivots = whitener.diagonal(0, 1, 2)
            # The unseen places have zeros.
            logs = np.log(pivots, np.zeros(pivots.shape), where=pivots > 0)
            total[stack.cluster] = -2 * logs.sum(axis=1)[stack.pattern]
        return total

    def logdet_derivatives(self) -> Array:
        """Differentiate `logdets`, with a row for each coordinate."""
        total = np.zeros((len(self.z), len(self._zeros())))
        for stack, whitener in zip(self.stacks, self.whiteners, strict=True):
            index, first, _ = self.covariance.derivatives(self.z, stack.block.cov_design)
            traces = np.einsum("k...ij,...ij->k...", first, transposed(whitener) @ whitener)
            total[index[:, None], stack.cluster] = traces[:, stack.pattern]
        return total

    def weighted(self, weights: Array) -> DenseProducts:
        """Count each subject's log determinant so many times, in the derivatives."""
        products = copy.copy(self)
        products.stacks = [
            stack._replace(counts=np.bincount(stack.pattern, weights[stack.cluster]))
            for stack in self.stacks
        ]
        return products

    def _zeros(self, *before: int) -> Array:
        leading = self.stacks[0].leading
        assert leading
        return leading.zeros(len(self.gram), *before)

    def derivatives(
        self, factor: Array, own: Array | None = None, by_cluster: Array | None = None
    ) -> ProductDerivatives:
        """Differentiate; add to each cluster's share too, if asked."""
        k = len(self.z)
        total = ProductDerivatives(np.zeros(k), np.zeros((k, *self.gram.shape)), np.zeros((k, k)))
        for stack, inverse, solved in self._solutions():
            index, first, curvature = self.covariance.derivatives(self.z, stack.block.cov_design)
            expected = stack.counts[:, None, None] * inverse
            observed = _scatter(combined(solved, factor, own, stack.cluster), stack.pattern)
            if first.shape[1] < len(inverse):
                trace, excess = expected.sum(0)[None], (expected - observed).sum(0)[None]
            else:
                trace, excess = expected, expected - observed
            total.logdet[index] += first.reshape(len(index), trace.size) @ trace.ravel()
            total.gram[index] -= _sandwiches(solved, first, stack.pattern)
            second = trace_products(inverse, 2 * observed - expected, first) + curvature(excess)
            total.curvature[index[:, None], index] += (second + second.T) / 2
            if by_cluster is not None:
                for coordinate, dV in zip(index, first, strict=True):
                    moved = each_subject(dV, stack.pattern, solved[..., : by_cluster.shape[2]])
                    _add_by_cluster(by_cluster[coordinate], stack, -moved, solved)
        return total

    def solved(self, combination: Array, own: Array | None = None) -> Array:
        """Give V^-1 U times a vector, row by row."""
        result = np.empty(max(stack.block.rows.max() for stack in self.stacks) + 2)
        for stack, _, solved in self._solutions():
            column = combined(solved, combination[:, None], own, stack.cluster)
            result[stack.block.rows] = column[..., 0]
        # The unseen places have the index -1, and all land in the spare last element.
        return result[:-1]

    def information(self) -> Array:
        """Give the expected information of the covariance coordinates, under ML."""
        total = np.zeros((len(self.z),) * 2)
        for stack, inverse, _ in self._solutions():
            index, first, _ = self.covariance.derivatives(self.z, stack.block.cov_design)
            expected = stack.counts[:, None, None] * inverse
            total[index[:, None], index] += trace_products(inverse, expected, first) / 2
        return total

    def second_order(self, weights: Array) -> Array:
        """Sum weights[k, l] U' V^-1 V_k V^-1 V_l V^-1 U, for Kenward and Roger's adjustment."""
        total = np.zeros_like(self.gram)
        for stack, inverse, solved in self._solutions():
            index, first, _ = self.covariance.derivatives(self.z, stack.block.cov_design)
            mixed = np.tensordot(weights[index[:, None], index], first, 1)
            if first.shape[1] == 1 and inverse.shape[1] <= 60:
                paired = np.tensordot(first[:, 0], mixed[:, 0], (0, 0))
                middle = np.tensordot(inverse, paired, ((1, 2), (1, 2)))
            else:
                middle = sum(
                    (a @ inverse @ b for a, b in zip(first, mixed, strict=True)), 0 * inverse
                )
            total += np.tensordot(
                solved, each_subject(middle, stack.pattern, solved), ((0, 1), (0, 1))
            )
        return total


def _whiteners(matrices: Array) -> Array:
    """Invert the Cholesky factor of each matrix. LAPACK can use its shape, but only one by one."""
    if len(matrices) == 1:
        return inverse_cholesky(matrices[0])[None]
    return np.linalg.inv(np.linalg.cholesky(matrices))


def _add_by_cluster(total: Array, stack: Stack, left: Array, right: Array) -> None:
    assert stack.cluster is not None
    cluster = np.repeat(stack.cluster, left.shape[1])
    add_by_cluster(total, cluster, left.reshape(len(cluster), -1), right.reshape(len(cluster), -1))


def _scatter(values: Array, pattern: Array) -> Array:
    """Sum values @ values' over the subjects of each pattern."""
    m = values.shape[1]
    if pattern[-1] == 0:
        flat = values.transpose(1, 0, 2).reshape(m, -1)
        return (flat @ flat.T)[None]
    total = np.zeros((pattern[-1] + 1, m, m))
    for part in chunks(len(values), m * m):
        starts = run_starts(pattern[part])
        total[pattern[part][starts]] += np.add.reduceat(
            values[part] @ transposed(values[part]), starts
        )
    return total


def _sandwiches(solved: Array, first: Array, pattern: Array) -> Array:
    """Sum A' V_k A over subjects, for each derivative V_k."""
    (n, m, c), k = solved.shape, len(first)
    if first.shape[1] > 1 or k * (m + c) < m * c:
        flat = solved.reshape(n * m, c)
        products = [flat.T @ each_subject(dV, pattern, solved).reshape(n * m, c) for dV in first]
        return np.array(products).reshape(k, c, c)
    # With many derivatives it is cheaper to sum over the subjects first.
    flat, total = solved.reshape(n, m * c), np.zeros((k, c * c))
    for part in chunks(m, m * c * c):
        summed = (
            (solved[:, part].reshape(n, -1).T @ flat).reshape(-1, c, m, c).transpose(0, 2, 1, 3)
        )
        total += first[:, 0, part].reshape(k, -1) @ summed.reshape(-1, c * c)
    return total.reshape(k, c, c)

"""Algebra on a tiny matrix for each subject. The subjects are the last axis."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array


def inverse_roots(matrices: Array) -> Array:
    """Give the upper triangles C for which C C' is each inverse; NaN unless positive definite."""
    # Eliminating across the stack is faster than LAPACK, and one bad matrix spoils no other.
    size = len(matrices)
    work = np.zeros((size, 2 * size, matrices.shape[2]))
    work[:, :size] = matrices
    work[np.arange(size), size + np.arange(size)] = 1
    for j in range(size):
        work[j] /= np.sqrt(work[j, j])
        work[j + 1 :] -= work[j, j + 1 : size, None] * work[j]
    return work[:, size:].swapaxes(0, 1)


def solved(roots: Array, vectors: Array) -> Array:
    """Multiply each subject's vector by C C'."""
    return np.einsum("ijn,jn->in", roots, np.einsum("ijn,in->jn", roots, vectors))


def product(left: Array, right: Array) -> Array:
    """Multiply each subject's two matrices."""
    return np.einsum("ijn,jkn->ikn", left, right)


def mixed_by(matrix: Array, stack: Array) -> Array:
    """Multiply the first axis of an array by one matrix."""
    return (matrix @ stack.reshape(len(stack), -1)).reshape(len(matrix), *stack.shape[1:])


def cross(left: Array, right: Array) -> Array:
    """Give left' right for each subject."""
    return np.einsum("jin,jkn->ikn", left, right)


def outer(left: Array, right: Array) -> Array:
    """Give left right' for each subject."""
    return np.einsum("ijn,kjn->ikn", left, right)


def subjects_last(stack: Array) -> Array:
    """Bring a stack with the subjects first into this layout."""
    return np.ascontiguousarray(stack.transpose(1, 2, 0))


def subjects_first(stack: Array) -> Array:
    """Undo `subjects_last`."""
    return np.ascontiguousarray(stack.transpose(2, 0, 1))

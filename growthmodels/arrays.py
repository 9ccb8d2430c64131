"""The array type, and the ways of summing and matching rows that every layer needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]
R = TypeVar("R", bound="Runs")

# Temporary arrays are cut to about this many elements, which keeps memory flat.
CHUNK = 2**21


def chunks(count: int, width: int) -> Iterator[slice]:
    """Split `count` items of `width` elements each into runs of a workable size."""
    step = max(1, CHUNK // max(1, width))
    return (slice(start, start + step) for start in range(0, count, step))


def run_starts(keys: Array) -> Array:
    """Find where each run of equal keys begins."""
    changes = np.empty(len(keys), dtype=bool)
    changes[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=changes[1:])
    return changes.nonzero()[0]


def run_lengths(starts: Array, total: int) -> Array:
    """Measure the runs that begin at `starts`, in an array of length `total`."""
    ends = np.empty_like(starts)
    ends[:-1], ends[-1:] = starts[1:], total
    return ends - starts


@dataclass(frozen=True, eq=False)
class Runs:
    """A division of `total` rows into runs of neighbours, such as subjects."""

    starts: Array
    total: int

    @classmethod
    def of(cls: type[R], keys: Array) -> R:
        """Find the runs of equal keys."""
        return cls(run_starts(keys), len(keys))

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each run."""
        return run_lengths(self.starts, self.total)

    @cached_property
    def member(self) -> Array:
        """The run of each row."""
        return np.arange(len(self)).repeat(self.sizes)

    def sum(self, values: Array) -> Array:
        """Add up the rows of each run."""
        return np.add.reduceat(values, self.starts)

    def cross(self, left: Array, right: Array) -> Array:
        """Give left' right over the rows of each run."""
        return np.stack([self.sum(column[:, None] * right) for column in left.T], axis=1)

    def rows_of(self, runs: Array) -> Array:
        """List the rows of some runs, in turn."""
        sizes = self.sizes[runs]
        return np.arange(sizes.sum()) + np.repeat(
            self.starts[runs] - np.cumsum(sizes) + sizes, sizes
        )


def homes(inner: Array, outer: Array) -> Array:
    """Give, for each number of an `inner` group, the `outer` group of one of its rows."""
    home = np.zeros(inner.max(initial=-1) + 1, dtype=np.intp)
    home[inner] = outer
    return home


def lies_within(inner: Array, outer: Array) -> bool:
    """Tell whether the rows of each `inner` group are all in one `outer` group."""
    return bool((homes(inner, outer)[inner] == outer).all())


def looked_up(known: Array, keys: Array) -> tuple[Array, Array]:
    """Give each key a place among some sorted `known` ones, and mark those that are there."""
    place = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return place, known[place] == keys


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Find one instance of each distinct row, and which of them every row equals."""
    rows = np.ascontiguousarray(rows).reshape(len(rows), -1)
    if (rows == rows[0]).all():
        return np.zeros(1, dtype=np.intp), np.zeros(len(rows), dtype=np.intp)
    if rows.shape[1] > 16:
        as_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
        return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]
    if rows.dtype == float and rows.shape[1] > 2 and len(rows) > 1000:
        # One hash of each row is faster still, and is checked since two rows may share it.
        bits = (rows + 0.0).view(np.uint64)
        odd = np.random.default_rng(0).integers(
            2**63, size=rows.shape[1], dtype=np.uint64
        ) | np.uint64(1)
        which = pd.factorize((bits ^ (bits >> np.uint64(32))) @ odd)[0]
        first = run_starts(np.maximum.accumulate(which))
        if (rows[first].take(which, axis=0) == rows).all():
            return first, which
    # Hashing a column at a time is several times faster than sorting whole rows.
    which = pd.factorize(rows[:, 0])[0]
    for column in rows.T[1:]:
        codes, values = pd.factorize(column)
        if len(values) > 1:
            which = pd.factorize(which * len(values) + codes)[0]
    return run_starts(np.maximum.accumulate(which)), which


def transposed(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return stack.swapaxes(-1, -2)


def row_kronecker(left: Array, right: Array) -> Array:
    """Multiply every column of `left` by every column of `right`, left-major."""
    products = np.empty((len(left), left.shape[1], right.shape[1]))
    for part in chunks(len(left), 64 * products[:1].size):
        # NumPy is fastest when its inner loop runs down the rows, not along a few columns.
        out = products[part].transpose(1, 2, 0)
        np.multiply(
            left[part].T[:, None], right[part].T, out=out, order="C" if out.shape[1] < 8 else "K"
        )
    return products.reshape(len(left), left.shape[1] * right.shape[1])


def rowwise_product(left: Array, right: Array) -> Array:
    """Multiply without BLAS, whose rounding varies by row and would hide equal rows."""
    product = np.zeros((right.shape[1], len(left)))
    for column, row in zip(left.T, right, strict=True):
        product += row[:, None] * np.ascontiguousarray(column)
    return np.ascontiguousarray(product.T)


# On one small matrix, LAPACK's own routines take a fifth of the time of NumPy's wrappers.


def inverse_cholesky(matrix: Array) -> Array:
    """Invert the lower Cholesky factor, or raise LinAlgError if there is none."""
    if not len(matrix):
        return matrix
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError
    return lapack.dtrtri(root, lower=True)[0]


def qr_triangle(matrix: Array) -> Array:
    """Give the R of a QR factorisation."""
    if not 0 < matrix.size < 10_000:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    packed = lapack.dgeqrf(matrix)[0][: matrix.shape[1]]
    return np.where(np.arange(len(packed))[:, None] > np.arange(matrix.shape[1]), 0.0, packed)


def solve(matrix: Array, vector: Array) -> Array:
    """Solve a linear system, or raise LinAlgError if it is singular."""
    *_, solution, failed = lapack.dgesv(matrix, vector)
    if failed:
        raise np.linalg.LinAlgError
    return solution


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Give the rising eigenvalues of a symmetric matrix, and its eigenvectors."""
    if not len(matrix):
        return np.zeros(0), matrix
    values, vectors, failed = lapack.dsyevd(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError
    return values, vectors


def lengths(matrix: Array) -> Array:
    """Give the length of each row."""
    found = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    extreme = ~((found > 1e-150) & (found < 1e150))
    if extreme.any():
        found[extreme] = np.hypot.reduce(matrix[extreme], axis=1, initial=0.0)
    return found


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one, unless it is zero."""
    sizes = lengths(matrix)
    return matrix / np.where(sizes > 0, sizes, 1.0)[:, None]


def directional_derivatives(
    function: Callable[[Array], Array], x: Array, directions: Array
) -> Array:
    """Differentiate a smooth function along each column of `directions`, by central differences."""
    derivatives = np.zeros((len(function(x)), directions.shape[1]))
    for k, direction in enumerate(directions.T):
        step = 1e-4 / max(1.0, float(np.abs(direction).max()))
        derivatives[:, k] = (function(x + step * direction) - function(x - step * direction)) / (
            2 * step
        )
    return derivatives

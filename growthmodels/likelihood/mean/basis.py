"""Orthonormal working columns, so that no result depends on units or origins."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from growthmodels.arrays import Array, qr_triangle
from growthmodels.errors import InputError, listing

# The rounding left by an exact dependence is near 1e-16; a cubic in calendar years has 1e-10.
_ALIASED = 2e-14
_BAND = 1024


def triangle(X: Array) -> Array:
    """Give the R of X = QR, from bands of rows that are small enough to stay in the cache."""
    if len(X) > 2 * _BAND and (root := _gram_triangle(X)) is not None:
        return root
    band = max(_BAND, 8 * X.shape[1])
    while len(X) > 2 * band:
        X = np.concatenate([qr_triangle(X[i : i + band]) for i in range(0, len(X), band)])
    return qr_triangle(X)


def _gram_triangle(X: Array) -> Array | None:
    """Factor X'X, which is faster, if the columns are so far from dependent that it is as good."""
    with np.errstate(all="ignore"):
        gram = X.T @ X
        lengths = np.sqrt(gram.diagonal())
    if not (len(gram) and ((lengths > 1e-100) & (lengths < 1e100)).all()):
        return None
    gram = gram / np.outer(lengths, lengths)
    return np.linalg.cholesky(gram).T * lengths if np.linalg.eigvalsh(gram)[0] > 1e-5 else None


def orthonormal_basis(X: Array, names: Sequence[str], where: str) -> Array:
    """Find T for which the columns of X T are orthogonal with mean square one."""
    n, c = X.shape
    if n < c:
        raise InputError(f"{where} has {c} columns, but there are only {n} rows. Simplify it.")
    upper = triangle(X)
    lengths = np.sqrt((upper**2).sum(axis=0))
    if not all(0 < length < np.inf for length in lengths.tolist()):
        empty = [
            name for name, length in zip(names, lengths, strict=True) if not 0 < length < np.inf
        ]
        raise InputError(
            f"{where} has the column(s) {listing(empty)}, which are zero in every row or beyond "
            "floating point. For an empty cell, merge levels or pass aliased='drop'; else rescale."
        )
    upper = upper / lengths
    inverse, is_singular = lapack.dtrtri(upper)
    # The size of the inverse bounds the least singular value, and usually clears it.
    if is_singular or not np.vdot(inverse, inverse) < 1e20:
        _require_independent(upper, names, where)
    return inverse * (math.sqrt(n) / lengths)[:, None]


def _require_independent(upper: Array, names: Sequence[str], where: str) -> None:
    _, singular, right = np.linalg.svd(upper)
    null = right[singular < _ALIASED * singular[0]]
    if len(null):
        involved = [
            name for name, part in zip(names, np.abs(null).max(0), strict=True) if part > 1e-6
        ]
        raise InputError(
            f"{where} has aliased columns: {listing(involved, 12)} are linearly dependent. Drop a "
            "term, merge the levels of an empty cell, use poly() for high powers, or pass "
            "aliased='drop'."
        )


def constant_coefficients(X: Array, basis: Array, where: Array | None = None) -> Array | None:
    """Find w for which X w is one in the rows `where`, by default all, and zero elsewhere."""
    target = np.ones(len(X)) if where is None else where.astype(float)
    itself = (target[:, None] == X).all(axis=0)
    if itself.any():
        return itself.astype(float)
    w = basis @ (target @ X @ basis) / len(X)
    w[np.abs(w) * np.abs(X).max(axis=0) < 1e-12] = 0
    # Prefer the exact answer, where a set of indicators gives it.
    for candidate, tolerance in ((np.rint(w), 1e-14), (w, 1e-7)):
        if np.abs(X @ candidate - target).max() < tolerance:
            return candidate
    return None

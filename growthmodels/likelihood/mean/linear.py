"""The mean of a model; the linear one, X beta; and its orthonormal working columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from growthmodels.arrays import Array, qr_triangle
from growthmodels.errors import InputError, listing
from growthmodels.likelihood.columns import Columns, rebased
from growthmodels.likelihood.gaussian import Response
from growthmodels.likelihood.mean.transform import Transform, TransformedResponse
from growthmodels.likelihood.rows import Rows

# The rounding left by an exact dependence is near 1e-16; a cubic in calendar years has 1e-10.
_ALIASED = 2e-14
_BAND = 1024


class Mean(Protocol):
    """Maps well-scaled working coefficients to the user's coefficients and to fitted values."""

    @property
    def transform(self) -> Transform:
        """The working scale of the response."""

    @property
    def is_linear(self) -> bool:
        """Whether the coefficients are profiled out, rather than being psi."""

    @property
    def has_random_parameters(self) -> bool:
        """Whether random effects act through the parameters of a curve."""

    def terms(self, rows: Rows) -> tuple[Columns, Response]:
        """Give the likelihood its linear columns and its response."""

    def start(self, rows: Rows) -> Array:
        """Give a starting value of psi."""

    def fitted(self, X: Array, coefficients: Array) -> Array:
        """Give the mean on the working scale."""

    def gradient(self, X: Array, coefficients: Array) -> Array:
        """Differentiate the mean on the transformed scale, in the user's coefficients."""

    def params(self, coefficients: Array, lmbda: Array) -> Array:
        """Give the user's coefficients."""

    def jacobian(self, lmbda: Array) -> Array:
        """Differentiate `params` in the working coefficients."""


@dataclass(frozen=True, eq=False)
class LinearMean:
    """The working columns are X @ basis.

    If the transform has an origin, X @ intercepts holds the indicator of each of its segments.
    """

    transform: Transform
    basis: Array
    intercepts: Array | None = None
    first_lmbda: float | None = None

    is_linear = True
    has_random_parameters = False

    def terms(self, rows: Rows) -> tuple[Columns, Response]:
        response = TransformedResponse(self.transform, rows.y, rows.segment)
        return rebased(rows.X, self.basis), response

    def start(self, rows: Rows) -> Array:
        return np.full(len(self.transform.names), self.first_lmbda, dtype=float)

    def fitted(self, X: Array, coefficients: Array) -> Array:
        return X @ (self.basis @ coefficients)

    def gradient(self, X: Array, coefficients: Array) -> Array:
        return X

    def params(self, coefficients: Array, lmbda: Array) -> Array:
        params = self.jacobian(lmbda) @ coefficients
        if self.intercepts is None:
            return params
        return params + self.intercepts @ self.transform.origin(lmbda)

    def jacobian(self, lmbda: Array) -> Array:
        return self.transform.scale(lmbda) * self.basis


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

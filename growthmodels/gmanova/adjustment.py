"""The growth curve model as an analysis of covariance (Grizzle and Allen 1968).

Y C1 estimates each subject's curve, and Y C2, which has mean zero, serves as covariates. All of
it follows from the group means and the residual sums of products, so nothing is n x n.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, qr_triangle, transposed
from growthmodels.errors import InputError
from growthmodels.gmanova.multivariate import Roots, trace_approximation
from growthmodels.inference.kenward_roger import matched_f
from growthmodels.inference.wald import independent_rows, whitened
from growthmodels.likelihood.mean.linear import triangle


@dataclass(frozen=True, eq=False)
class Sufficient:
    """Statistics for the designs A @ a_basis and B' @ b_basis, whose columns are orthonormal."""

    n: int
    a_basis: Array
    b_basis: Array
    curves: Array
    means: Array
    # The residual sums of products are S = root' root.
    root: Array

    @classmethod
    def of(cls, Y: Array, A: Array, B: Array, a_basis: Array, b_basis: Array) -> Sufficient:
        """Reduce the data."""
        g = A.shape[1]
        upper = triangle(np.column_stack([A @ a_basis, Y]))
        root, means = upper[g:, g:], linalg.solve_triangular(upper[:g, :g], upper[:g, g:])
        size = np.sqrt((upper[:, g:] ** 2).sum(axis=0))
        if (np.abs(root.diagonal()) <= 1e-13 * size + 1e-7 * np.sqrt((root**2).sum(axis=0))).any():
            raise InputError(
                "The residual covariance is singular: an occasion is constant within groups, or a "
                "combination of others. Drop it, or use GrowthCurve with a simpler structure."
            )
        return cls(len(Y), a_basis, b_basis, B.T @ b_basis, means, root)

    @property
    def df(self) -> int:
        """The degrees of freedom of S."""
        return self.n - len(self.means)

    def error_part(self, vectors: Array) -> Array:
        """Project vectors over the occasions onto the error space, where B C = 0."""
        axes = np.linalg.qr(self.curves)[0]
        return vectors - axes @ (axes.T @ vectors)

    def khatri(self) -> Adjustment:
        """Adjust for the whole error space, which gives the ML estimate (equation 6)."""
        error_space = np.linalg.qr(self.curves, mode="complete")[0][:, self.curves.shape[1] :]
        return self.adjust(self.estimation_space(), error_space)

    def estimation_space(self, weight_matrix: Array | None = None) -> Array:
        """Give C1 for least squares, or for Potthoff and Roy's weights."""
        weighted = (
            self.curves if weight_matrix is None else np.linalg.solve(weight_matrix, self.curves)
        )
        return weighted @ np.linalg.inv(self.curves.T @ weighted)

    def test_zero_mean(self, vectors: Array) -> Hypothesis:
        """Test that Y @ vectors has mean zero in every group."""
        return Hypothesis.of(
            self.means @ vectors,
            np.eye(len(self.means)) / np.sqrt(self.n),
            (self.root @ vectors).T,
            self.df,
        )

    def adjust(self, C1: Array, C2: Array) -> Adjustment:
        """Regress Y C1 on A and Y C2 (equations 4 and 5)."""
        c, g = C2.shape[1], len(self.means)
        upper = qr_triangle(self.root @ np.column_stack([C2, C1]))
        # Each group's mean covariates, in units of their residual standard deviation.
        distance = np.linalg.solve(upper[:c, :c].T, (self.means @ C2).T).T
        coefficients = self.means @ C1 - distance @ upper[:c, c:]
        between = np.linalg.cholesky(np.eye(g) / self.n + distance @ distance.T)
        return Adjustment(self, coefficients, between, upper[c:, c:].T, upper[:c])


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The matrices of a multivariate test, and their roots."""

    H: Array
    E: Array
    roots: Roots

    @classmethod
    def of(cls, departure: Array, row_root: Array, error_root: Array, df_error: int) -> Hypothesis:
        """Test a matrix of departures, given roots of its row covariance and of E."""
        rows = whitened(row_root, departure)
        roots = Roots.of(whitened(error_root, rows.T).T, df_error)
        return cls(rows.T @ rows, error_root @ error_root.T, roots)


@dataclass(frozen=True, eq=False)
class Adjustment:
    """An estimate of xi for the orthonormal designs, with roots of R1 and of the error matrix."""

    data: Sufficient
    coefficients: Array
    between: Array
    within: Array
    # The covariates' rows of the triangular factor of the residuals of [Y C2, Y C1].
    regression: Array

    @property
    def df(self) -> int:
        """The error degrees of freedom."""
        return self.data.df - len(self.regression)

    @property
    def xi(self) -> Array:
        """The estimate for the user's designs."""
        return self.data.a_basis @ self.coefficients @ self.data.b_basis.T

    @property
    def row_root(self) -> Array:
        """A root of R1 for the user's A."""
        return self.data.a_basis @ self.between

    @property
    def error_root(self) -> Array:
        """A root of the error matrix for the user's B."""
        return self.data.b_basis @ self.within

    def unconditional_root(self) -> Array:
        """Give a root of the unbiased estimate of the variance of xi (equation 11)."""
        if self.df < 2 and len(self.regression):
            raise InputError(
                "With one error degree of freedom this variance is infinite. Use fewer covariates."
            )
        inflation = (self.data.df - 1) / (self.df - 1) if len(self.regression) else 1.0
        return np.kron(self.data.a_basis, self.error_root) * np.sqrt(
            inflation / (self.data.n * self.df)
        )

    def log_generalized_variance(self) -> float:
        """Give the log determinant of that variance."""
        return 2 * float(np.linalg.slogdet(self.unconditional_root())[1])

    def test(self, L: Array, M: Array, C: Array) -> Hypothesis:
        """Test L xi M = C, ignoring rows of L and columns of M that the others imply."""
        rows, columns = independent_rows(L), independent_rows(M.T)
        implied = (
            len(independent_rows(np.column_stack([L, C]))),
            len(independent_rows(np.vstack([M, C]).T)),
        )
        if not len(rows) * len(columns) or implied != (len(rows), len(columns)):
            raise InputError(
                "L xi M = C is empty or contradicts itself. Give L and M of full rank."
            )
        L, M, C = L[rows], M[:, columns], C[np.ix_(rows, columns)]
        return Hypothesis.of(L @ self.xi @ M - C, L @ self.row_root, M.T @ self.error_root, self.df)

    def test_covariates(self, L: Array) -> Hypothesis:
        """Test that the combinations L of the covariates' coefficients are zero."""
        c = len(self.regression)
        row_root = L @ np.linalg.inv(self.regression[:, :c])
        departure = row_root @ self.regression[:, c:] @ self.data.b_basis.T
        return Hypothesis.of(departure, row_root, self.error_root, self.df)

    def covariance(self) -> Array:
        """Give the ML estimate of a subject's covariance, about the fitted curves."""
        residuals = self.data.means - self.coefficients @ self.data.curves.T
        return self.data.root.T @ self.data.root / self.data.n + residuals.T @ residuals

    def unbiased_covariance(self) -> Array:
        """Correct the ML covariance for the fitted curves. Khatri's estimate then gives REML's."""
        data, matrix = self.data, self.covariance()
        information = data.curves.T @ np.linalg.solve(matrix, data.curves)
        fitted = data.curves @ np.linalg.solve(information, data.curves.T)
        return matrix + fitted * len(data.means) / data.df


@dataclass(frozen=True, eq=False)
class Hotelling:
    """Exact t tests, and the Hotelling-Lawley F for rows that say L xi M = C.

    Other rows get Kenward and Roger's F, from the moments of the Wishart matrix. `root` is the
    Kronecker product of the roots of the covariances between and within subjects.
    """

    df: int
    shape: tuple[int, int]
    root: Array

    def single(self, L: Array) -> Array:
        return np.full(len(L), float(self.df))

    def joint(self, L: Array) -> tuple[float, float]:
        cube = L.reshape(len(L), *self.shape)
        q = len(independent_rows(cube.transpose(0, 2, 1).reshape(-1, self.shape[0])))
        v = len(independent_rows(cube.reshape(-1, self.shape[1])))
        if q * v != len(L):
            axes = np.linalg.svd(L @ self.root, full_matrices=False)[2].reshape(cube.shape)
            pairs = np.einsum("sai,taj->stij", axes, axes)
            A2 = np.vdot(pairs, pairs + transposed(pairs)) / self.df
            return matched_f(len(L), 2 * (pairs.trace() ** 2).sum() / self.df, A2)
        factor, df = trace_approximation(v, q, self.df)
        return (factor / self.df, float(df)) if df > 0 else (np.nan, np.nan)

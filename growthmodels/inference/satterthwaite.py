"""Satterthwaite's degrees of freedom, with Fai and Cornelius's extension to several rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array, chunks, unit_rows


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """How the covariance of the coefficients, root @ root.T, moves with the covariance parameters.

    The coefficients are rescaled by `root` to have the identity as their covariance. The
    parameters are rescaled likewise, by `theta_root`. `derivatives` holds the derivative of the
    rescaled coefficients' covariance in each rescaled parameter.
    """

    root: Array
    theta_root: Array
    derivatives: Array

    @classmethod
    def of(cls, root: Array, theta_root: Array, relative_derivatives: Array) -> Satterthwaite:
        """Build from the derivatives of the rescaled X' V^-1 X."""
        k, c = len(relative_derivatives), root.shape[1]
        derivatives = theta_root.T @ relative_derivatives.reshape(k, c * c)
        return cls(root, theta_root, -derivatives.reshape(-1, c, c))

    def variance_derivatives(self, rescaled: Array) -> Array:
        """Differentiate the variance of each rescaled contrast."""
        k, c = self.derivatives.shape[:2]
        result = np.empty((len(rescaled), k))
        wide = self.derivatives.transpose(1, 0, 2).reshape(c, k * c)
        for part in chunks(len(rescaled), k * c):
            rows = rescaled[part]
            result[part] = np.einsum("nkc,nc->nk", (rows @ wide).reshape(len(rows), k, c), rows)
        return result

    def _df(self, rescaled: Array) -> Array:
        return matched_df(
            (rescaled**2).sum(axis=1), (self.variance_derivatives(rescaled) ** 2).sum(axis=1)
        )

    @property
    def least_df(self) -> float:
        """A lower bound on the degrees of freedom of any contrast."""
        largest = np.linalg.eigvalsh((self.derivatives @ self.derivatives).sum(axis=0)).max(
            initial=0
        )
        return 2 / largest if largest > 0 else np.inf

    def single(self, L: Array) -> Array:
        """Give the degrees of freedom of each contrast, a row of L."""
        return self._df(unit_rows(L @ self.root))

    def joint(self, L: Array) -> tuple[float, float]:
        """Give the factor of F, which this rule leaves at one, and its denominator df."""
        # Split into independent t statistics, and match the mean of the sum of their squares.
        df = self._df(np.linalg.svd(L @ self.root, full_matrices=False)[2])
        if df.min() <= 2:
            return 1.0, float(min(2.0, df.max()))
        excess = np.mean(1 / (df - 2))
        return 1.0, float(2 + 1 / excess) if excess else np.inf


def matched_df(variance: Array, its_variance: Array) -> Array:
    """Give the degrees of freedom of the scaled chi-square with this mean and variance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(its_variance > 0, 2 * variance**2 / its_variance, np.inf)

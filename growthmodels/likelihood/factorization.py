"""Cholesky factors for a stack of subjects with equally many rows, from which V's is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError
from growthmodels.likelihood.routes.blocks import each_subject, require_dense
from growthmodels.likelihood.routes.innovations import innovations_of
from growthmodels.likelihood.routes.route import Links

# Markov series longer than this are handled row by row, and no matrix is built.
LONG = 40
# A root of such a series' covariance is sketched by this many random columns.
_FOLDED = 16


class DenseFactor:
    """The Cholesky factors V = L L' of a stack. Values have a matrix for each `pattern`."""

    def __init__(
        self, covariance: Covariance, z: Array, cov_design: CovarianceDesign, pattern: Array
    ) -> None:
        require_dense(cov_design.position.shape[1])
        self.pattern = pattern
        try:
            self.root = np.linalg.cholesky(covariance.between(z, cov_design))
        except np.linalg.LinAlgError:
            raise not_positive_definite(cov_design.position.shape[1]) from None

    def whiten(self, values: Array) -> Array:
        """Apply L^-1, which gives each row's standardised error of prediction from those before."""
        return each_subject(np.linalg.inv(self.root), self.pattern, values)

    def solve(self, values: Array) -> Array:
        """Apply V^-1."""
        inverse = np.linalg.inv(self.root)
        return each_subject(
            transposed(inverse), self.pattern, each_subject(inverse, self.pattern, values)
        )

    def colour(self, white: Array) -> Array:
        """Apply L."""
        return each_subject(self.root, self.pattern, white)

    def pivots(self) -> Array:
        """Give the diagonal of L."""
        return self.root.diagonal(0, 1, 2)[self.pattern]


class LowRankFactor(NamedTuple):
    """The same operations for a stack of matrices I + Z Z', in time linear in their rows.

    Row j is predicted by a ridge regression of the earlier rows on the loadings Z, and running
    sums give all those regressions at once.
    """

    Z: Array

    def _gains(self) -> tuple[Array, Array]:
        """Give each row's regression weights, and the deviation of its error of prediction."""
        outer = self.Z[..., :, None] * self.Z[..., None, :]
        earlier = np.cumsum(outer, axis=1) - outer + np.eye(self.Z.shape[2])
        gains = np.linalg.solve(earlier, self.Z[..., None])[..., 0]
        return gains, np.sqrt(1 + (gains * self.Z).sum(axis=2))

    @staticmethod
    def _carried(left: Array, right: Array, values: Array) -> Array:
        """Give left[j] . (the sum over i < j of right[i] values[i])."""
        total = np.zeros_like(values)
        for a, b in zip(left.transpose(2, 0, 1), right.transpose(2, 0, 1), strict=True):
            total[:, 1:] += a[:, 1:, None] * np.cumsum(b[:, :-1, None] * values[:, :-1], axis=1)
        return total

    def whiten(self, values: Array) -> Array:
        """Apply L^-1."""
        gains, sd = self._gains()
        return (values - self._carried(gains, self.Z, values)) / sd[..., None]

    def solve(self, values: Array) -> Array:
        """Apply the inverse."""
        Zt = transposed(self.Z)
        return values - self.Z @ np.linalg.solve(np.eye(Zt.shape[1]) + Zt @ self.Z, Zt @ values)

    def colour(self, white: Array) -> Array:
        """Apply L."""
        gains, sd = self._gains()
        return white * sd[..., None] + self._carried(self.Z, gains / sd[..., None], white)

    def pivots(self) -> Array:
        """Give the diagonal of L."""
        return self._gains()[1]


class ChainFactor:
    """The same for Markov errors: once those are white, only the random effects are left."""

    def __init__(
        self, covariance: Covariance, z: Array, cov_design: CovarianceDesign, pattern: Array
    ) -> None:
        n, m = len(pattern), cov_design.position.shape[1]
        flat = CovarianceDesign(
            *(part[pattern].reshape(n * m, *part.shape[2:]) for part in cov_design)
        )
        self.errors = innovations_of(covariance, z, Links.of(covariance, flat, np.arange(n) * m))
        loadings = covariance.loadings(z, flat)
        self.effects = LowRankFactor(self.errors.whiten(loadings).reshape(n, m, loadings.shape[1]))

    def _by_row(self, operator: Callable[[Array], Array], values: Array) -> Array:
        return operator(values.reshape(-1, values.shape[2])).reshape(values.shape)

    def whiten(self, values: Array) -> Array:
        """Apply L^-1."""
        return self.effects.whiten(self._by_row(self.errors.whiten, values))

    def solve(self, values: Array) -> Array:
        """Apply V^-1."""
        white = self.effects.solve(self._by_row(self.errors.whiten, values))
        return self._by_row(self.errors.whiten_transposed, white)

    def colour(self, white: Array) -> Array:
        """Apply L."""
        return self._by_row(self.errors.colour, self.effects.colour(white))

    def pivots(self) -> Array:
        """Give the diagonal of L."""
        return self.effects.pivots() / self.errors.own.reshape(self.effects.Z.shape[:2])


StackFactor = DenseFactor | LowRankFactor | ChainFactor


def is_long_chain(covariance: Covariance, length: int) -> bool:
    """Tell whether a series is better handled without its matrix."""
    return covariance.is_chain and length > LONG


def root_width(covariance: Covariance, length: int) -> int:
    """Give the number of columns that may be held for each row of a series."""
    return _FOLDED if is_long_chain(covariance, length) else length


def factorize(
    covariance: Covariance, z: Array, cov_design: CovarianceDesign, pattern: Array
) -> StackFactor:
    """Factor a stack of covariance matrices in the cheaper way."""
    kind = ChainFactor if is_long_chain(covariance, cov_design.position.shape[1]) else DenseFactor
    return kind(covariance, z, cov_design, pattern)


def not_positive_definite(length: int) -> InputError:
    """Word the error for a fitted correlation that does not extend to more rows."""
    return InputError(
        f"The fitted covariance is not positive definite on {length} rows of one subject. A "
        "negative exchangeable correlation, or a banded one, may hold only for records as long "
        "as those of the fit. AR(1) and Markov() extend to any length."
    )

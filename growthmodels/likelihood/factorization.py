"""Solves with, whitens by and simulates from each subject's covariance, once it is fitted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, chunks, transposed
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError
from growthmodels.likelihood.routes.blocks import (
    by_length,
    each_subject,
    groups_of,
    require_dense,
    shared_blocks,
)
from growthmodels.likelihood.routes.innovations import innovations_of
from growthmodels.likelihood.routes.links import Links
from growthmodels.likelihood.rows import Rows

# Markov series longer than this are handled row by row, and no matrix is built.
LONG = 40
# The root of such a series' covariance is folded into this many columns.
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


class ClusterFactor:
    """The same for all the rows of a model with clusters, as a stack of one.

    A row is predicted from the earlier subjects of its cluster, and its own earlier rows.
    """

    def __init__(self, covariance: Covariance, z: Array, rows: Rows) -> None:
        self._within = partial(by_unit, covariance.within, z, rows)
        self.loadings = covariance.cluster_loadings(z, rows.cov_design)
        self.units, self.white = rows.units, self._within(_whiten, self.loadings)

    def _by_cluster(self, operation: Callable[[Factor, Array], Array], values: Array) -> Array:
        result, units = np.empty_like(values), self.units
        for members in groups_of(units.sizes):
            index = units.starts[members, None] + np.arange(units.sizes[members[0]])
            result[index] = operation(LowRankFactor(self.white[index]), values[index])
        return result

    def whiten(self, values: Array) -> Array:
        """Apply L^-1."""
        return self._by_cluster(_whiten, self._within(_whiten, values[0]))[None]

    def solve(self, values: Array) -> Array:
        """Apply V^-1 = E^-1 L (I + U U')^-1 L^-1, where E = L L' is that within subjects."""
        white = self._by_cluster(lambda f, v: f.solve(v), self._within(_whiten, values[0]))
        return self._within(lambda f, v: f.solve(f.colour(v)), white)[None]

    def colour(self, white: Array) -> Array:
        """Apply L."""
        return self._within(_colour, self._by_cluster(_colour, white[0]))[None]

    def pivots(self) -> Array:
        """Give the diagonal of L."""
        ones = np.ones((len(self.white), 1))
        return (self._within(_pivots, ones) * self._by_cluster(_pivots, ones)).T


Factor = DenseFactor | LowRankFactor | ChainFactor | ClusterFactor


def _whiten(factor: Factor, values: Array) -> Array:
    return factor.whiten(values)


def _colour(factor: Factor, white: Array) -> Array:
    return factor.colour(white)


def _pivots(factor: Factor, ones: Array) -> Array:
    return factor.pivots()[..., None] * ones


def is_long_chain(covariance: Covariance, length: int) -> bool:
    """Tell whether a series is better handled without its matrix."""
    return covariance.is_chain and length > LONG


def root_width(covariance: Covariance, length: int) -> int:
    """Give the number of columns that may be held for each row of a series."""
    return _FOLDED if is_long_chain(covariance, length) else length


def factorize(
    covariance: Covariance, z: Array, cov_design: CovarianceDesign, pattern: Array
) -> Factor:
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


def by_unit(
    covariance: Covariance,
    z: Array,
    rows: Rows,
    operation: Callable[[Factor, Array], Array],
    values: Array,
) -> Array:
    """Apply an operation of each subject's factor, or cluster's, to its rows of some values."""
    if covariance.cluster:
        return operation(ClusterFactor(covariance, z, rows), values[None])[0]
    result = np.empty_like(values)
    for index in by_length(rows):
        m = index.shape[1]
        for block in shared_blocks(
            rows.cov_design, index, m if is_long_chain(covariance, m) else m * m
        ):
            factor = factorize(covariance, z, block.cov_design, block.pattern)
            for part in chunks(values.shape[1], block.rows.size):
                result[block.rows, part] = operation(factor, values[block.rows, part])
    return result

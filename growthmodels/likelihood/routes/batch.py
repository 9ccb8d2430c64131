"""The work of the chain route on one batch of subjects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array, run_starts, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.likelihood.routes.innovations import innovations_of
from growthmodels.likelihood.routes.route import Links, ProductDerivatives, add_by_cluster, combined
from growthmodels.likelihood.routes.woodbury import Woodbury


@dataclass(frozen=True, eq=False)
class Series:
    """Rows with their columns U and Z, and the subject and any cluster of each."""

    links: Links
    subject: Array
    U: Array
    Z: Array
    cluster: Array | None = None

    @cached_property
    def subject_cluster(self) -> Array | None:
        """The cluster of each subject."""
        return None if self.cluster is None else self.cluster[run_starts(self.subject)]

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        n, q = self.Z.shape
        columns = (self.subject[:, None] * q + np.arange(q)).ravel()
        return columns.astype(np.int32), np.arange(0, n * q + 1, q, dtype=np.int32)

    @cached_property
    def blocks(self) -> SubjectBlocks:
        """Z as a block-diagonal matrix."""
        return self.block_diagonal(self.Z)

    def block_diagonal(self, Z: Array) -> SubjectBlocks:
        """Set each subject's rows of a matrix like Z in a diagonal block of their own."""
        shape = len(Z), (self.subject[-1] + 1) * Z.shape[1]
        return SubjectBlocks(sparse.csr_array((Z.ravel(), *self._pattern), shape), Z.shape[1])


@dataclass(frozen=True, eq=False)
class SubjectBlocks:
    """A block-diagonal matrix with q columns per subject."""

    matrix: sparse.csr_array
    q: int

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.matrix.T

    def cross(self, values: Array) -> Array:
        """Give Z_i' values_i for each subject."""
        return (self._transposed @ values).reshape(-1, self.q, values.shape[1])

    def times(self, effects: Array) -> Array:
        """Give Z_i effects_i, row by row."""
        return self.matrix @ effects.reshape(-1, effects.shape[2])


class Batch:
    """The cross-products of some subjects, and the `effects` predicted from each column."""

    def __init__(self, covariance: Covariance, z: Array, series: Series) -> None:
        self.covariance, self.z, self.series = covariance, z, series
        self.innovations = innovations_of(covariance, z, series.links)
        self.logdet = self.innovations.logdet
        self.white = self.innovations.whiten(series.U)
        self.gram = np.zeros((series.U.shape[1],) * 2)
        if covariance.effects:
            self._absorb(covariance.effects)
        self.gram += self.white.T @ self.white

    def _absorb(self, effects: RandomEffects) -> None:
        """Take the random effects out as a penalised regression, so that nothing cancels."""
        white_Z = self.innovations.whiten(self.series.Z)
        self.blocks = self.series.block_diagonal(white_Z)
        self.step = Woodbury(
            effects, self.z, self.covariance.at.effects, self.blocks.cross(white_Z)
        )
        spherical = self.step.gains @ self.blocks.cross(self.white)
        self.effects = self.step.root @ spherical
        self.white = self.white - self.blocks.times(self.effects)
        self.logdet += self.step.logdet
        self.penalties = spherical.reshape(-1, len(self.gram))
        self.gram += self.penalties.T @ self.penalties

    def add_by_cluster(self, total: Array) -> None:
        """Add to each cluster's share of the leading lines of the Gram matrix."""
        series, width = self.series, total.shape[1]
        assert series.cluster is not None and series.subject_cluster is not None
        add_by_cluster(total, series.cluster, self.white[:, :width], self.white)
        if self.covariance.effects:
            cluster = np.repeat(series.subject_cluster, self.covariance.effects.rank)
            add_by_cluster(total, cluster, self.penalties[:, :width], self.penalties)

    def derivatives(
        self, factor: Array, own: Array | None, by_cluster: Array | None
    ) -> ProductDerivatives:
        """Differentiate, first with the effects held; add to each cluster's share too, if asked."""
        k, error = len(self.z), self.covariance.at.error
        total = ProductDerivatives(np.zeros(k), np.zeros((k, *self.gram.shape)), np.zeros((k, k)))
        series, innovations, errors = self.series, self.innovations, self.series.U
        if self.covariance.effects:
            errors = errors - series.blocks.times(self.effects)
        # The effects minimise the penalised squares, so moving them changes no first derivative.
        for index in range(error.stop):
            moved = -self.white if self._scales_all(index) else innovations.whiten(errors, index)
            half = moved.T @ self.white
            total.gram[index] = half + half.T
            if by_cluster is not None and series.cluster is not None:
                for left, right in ((moved, self.white), (self.white, moved)):
                    add_by_cluster(
                        by_cluster[index], series.cluster, left[:, : by_cluster.shape[2]], right
                    )
        errors = combined(errors, factor, own, series.cluster)
        pairs = [(errors, errors)]
        if self.covariance.effects:
            pairs.append((series.blocks.times(self.step.K), series.Z))
        total.logdet[error], total.curvature[error, error] = innovations.derivatives(pairs)
        if self.covariance.effects:
            scores = self.blocks.cross(self.white)
            score = combined(scores, factor, own, series.subject_cluster)
            changes = self._changes(
                errors, combined(self.white, factor, own, series.cluster), score
            )
            self.step.add_derivatives(total, scores, score, changes)
            if by_cluster is not None:
                self._add_effects_by_cluster(by_cluster[self.step.at], scores)
        return total

    def _scales_all(self, index: int) -> bool:
        """Tell whether a coordinate is the log of the one sigma, which only rescales the errors."""
        return index == 0 and self.covariance.variance_function.n_levels == 1

    def _changes(self, errors: Array, white: Array, score: Array) -> Iterator[tuple[Array, Array]]:
        """Say how each coordinate of the error moves the whitened Z'Z and Z' errors."""
        both, r = np.hstack([errors, self.series.Z]), errors.shape[1]
        for index in range(self.covariance.at.error.stop):
            if self._scales_all(index):
                yield -2 * self.step.C, -2 * score
                continue
            moved = self.innovations.whiten(both, index)
            move, half = np.split(self.blocks.cross(moved), [r], axis=2)
            yield (
                half + transposed(half),
                self.series.block_diagonal(moved[:, r:]).cross(white) + move,
            )

    def _add_effects_by_cluster(self, by_cluster: Array, scores: Array) -> None:
        assert self.series.subject_cluster is not None
        cluster = np.repeat(self.series.subject_cluster, scores.shape[1])
        flat = scores.reshape(-1, scores.shape[2])
        for total, dG in zip(by_cluster, self.step.dG, strict=True):
            moved = -dG @ scores[..., : total.shape[1]]
            add_by_cluster(total, cluster, moved.reshape(len(cluster), -1), flat)

    def solved(self, combination: Array, own: Array | None) -> Array:
        """Give V^-1 U times a vector, row by row."""
        white = combined(self.white, combination[:, None], own, self.series.cluster)
        return self.innovations.whiten_transposed(white)[:, 0]

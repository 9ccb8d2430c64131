"""The route for Markov, AR(1) and independent errors, in time linear in the rows.

The errors whiten in one pass (Chi and Reinsel 1989, equation 2.1), and the random effects then
need only small cross-products per subject (their equation 3.3). G is never inverted.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array, run_starts, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.routes.innovations import Innovations, Links
from growthmodels.likelihood.routes.route import Slopes, gram_root, trace_products
from growthmodels.likelihood.rows import Rows

# Subjects are taken about this many rows at a time, which keeps the work in the cache.
_BATCH = 12_000


@dataclass(frozen=True, eq=False)
class Series:
    """Rows with their columns U and Z, and the subject of each."""

    links: Links
    subject: Array
    U: Array
    Z: Array

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        n, q = self.Z.shape
        columns = (self.subject[:, None] * q + np.arange(q)).ravel()
        return columns.astype(np.int32), np.arange(0, n * q + 1, q, dtype=np.int32)

    def spread(self, Z: Array) -> SubjectBlocks:
        """Set each subject's rows of a matrix like Z in a diagonal block of their own."""
        shape = len(Z), (self.subject[-1] + 1) * Z.shape[1]
        return SubjectBlocks(sparse.csr_array((Z.ravel(), *self._pattern), shape), Z.shape[1])


@dataclass(frozen=True, eq=False)
class SubjectBlocks:
    """A block-diagonal matrix with q columns per subject."""

    matrix: Any
    q: int

    def cross(self, values: Array) -> Array:
        """Give Z_i' values_i for each subject."""
        return (self.matrix.T @ values).reshape(-1, self.q, values.shape[1])

    def times(self, effects: Array) -> Array:
        """Give Z_i effects_i, row by row."""
        return self.matrix @ effects.reshape(-1, effects.shape[2])


class ChainRoute:
    """Works on neighbouring rows and on per-subject cross-products."""

    def __init__(self, covariance: Covariance, rows: Rows) -> None:
        self.covariance, self.rows = covariance, rows
        sd_index = covariance.sd_index(rows.slots)
        # Independent errors with one variance per subject let each subject's rows be rotated.
        self.is_reducible = (
            not covariance.n_kernel and (sd_index == sd_index[rows.starts][rows.member]).all()
        )
        firsts = run_starts(rows.starts // (_BATCH * 3 if self.is_reducible else _BATCH))
        self.spans = [slice(a, b) for a, b in itertools.pairwise([*rows.starts[firsts], len(rows)])]
        self.links = [
            Links.of(covariance, rows.slots.take(span), starts - span.start)
            for span, starts in zip(self.spans, np.split(rows.starts, firsts[1:]), strict=True)
        ]

    def load(self, columns: Array, compress: bool) -> list[Series]:
        """Keep the columns by row, or reduce them once if the errors are independent."""
        member, Z = self.rows.member, self.rows.slots.Z
        batches = [
            Series(links, member[span] - member[span.start], columns[span], Z[span])
            for links, span in zip(self.links, self.spans, strict=True)
        ]
        return (
            [_reduced(series) for series in batches] if compress and self.is_reducible else batches
        )

    def moments(self, z: Array, loaded: list[Series]) -> ChainMoments:
        """Evaluate."""
        return ChainMoments([_Batch(self.covariance, z, series) for series in loaded])


class ChainMoments:
    """The log determinant and the Gram matrix at one point, summed over batches of subjects."""

    def __init__(self, batches: list[_Batch]) -> None:
        self.batches = batches
        self.logdet = sum(batch.logdet for batch in batches)
        self.gram = np.sum([batch.gram for batch in batches], axis=0)

    def slopes(self, factor: Array) -> Slopes:
        """Differentiate."""
        parts = zip(*(batch.slopes(factor) for batch in self.batches), strict=True)
        return Slopes(*(np.sum(part, axis=0) for part in parts))

    def solved(self, combination: Array) -> Array:
        """Give V^-1 U times a vector, row by row."""
        return np.concatenate([batch.solved(combination) for batch in self.batches])


def _reduced(series: Series) -> Series:
    """Rotate each subject's rows so that q of them meet Z, and pool all the others."""
    subject_sd = series.links.sd_index[series.links.starts]
    q, n = series.Z.shape[1], len(subject_sd) if series.Z.shape[1] else 0
    rest, U, Z = series.U, [], [np.zeros((0, q))]
    if q:
        blocks = series.spread(series.Z)
        spectrum, vectors = np.linalg.eigh(blocks.cross(series.Z))
        spanned = spectrum > 1e-13 * spectrum[:, -1:]
        root = np.sqrt(np.where(spanned, spectrum, 1.0))[:, :, None]
        inverse_root = spanned[:, :, None] * transposed(vectors) / root
        projected = inverse_root @ blocks.cross(series.U)
        rest = series.U - blocks.times(transposed(inverse_root) @ projected)
        U, Z = [projected.reshape(n * q, -1)], [(inverse_root * root**2).reshape(n * q, q)]
    sd_index = [np.repeat(subject_sd[:n], q)]
    for index in np.unique(subject_sd):
        members = rest if np.ptp(subject_sd) == 0 else rest[series.links.sd_index == index]
        U.append(gram_root(members.T @ members))
        sd_index.append(np.full(len(U[-1]), index))
    pooled = sum(map(len, sd_index[1:]))
    subject = np.concatenate([np.repeat(np.arange(n), q), np.full(pooled, n)])
    links = Links(np.concatenate(sd_index), series.links.counts, run_starts(subject), None, None)
    return Series(links, subject, np.concatenate(U), np.concatenate([*Z, np.zeros((pooled, q))]))


class _Batch:
    """The moments of some subjects.

    After whitening, with C = Z'Z for a subject, K = (G^-1 + C)^-1 is the covariance of its
    random effects given its data, and `effects` = K Z'U are those that each column suggests.
    """

    def __init__(self, covariance: Covariance, z: Array, series: Series) -> None:
        self.covariance, self.z, self.series = covariance, z, series
        self.innovations = Innovations(covariance, z, series.links)
        self.logdet = self.innovations.logdet
        self.white = self.innovations.whiten(series.U)
        self.gram = np.zeros((series.U.shape[1],) * 2)
        if covariance.effects:
            self._absorb(covariance.effects.root(z[covariance.n_error :]))
        self.gram += self.white.T @ self.white

    def _absorb(self, root: Array) -> None:
        """Take the random effects out as a penalised regression, so that nothing cancels."""
        self.white_Z = self.innovations.whiten(self.series.Z)
        self.blocks = self.series.spread(self.white_Z)
        self.C = self.blocks.cross(self.white_Z)
        pivots, inverse = _inverse_roots(np.eye(root.shape[1]) + root.T @ self.C @ root)
        half = inverse @ root.T
        self.K = transposed(half) @ half
        spherical = (transposed(inverse) @ half) @ self.blocks.cross(self.white)
        self.effects = root @ spherical
        self.white = self.white - self.blocks.times(self.effects)
        self.logdet += 2 * np.log(pivots).sum()
        flat = spherical.reshape(-1, len(self.gram))
        self.gram += flat.T @ flat

    def slopes(self, factor: Array) -> Slopes:
        """Differentiate."""
        k, n_error = len(self.z), self.covariance.n_error
        total = Slopes(np.zeros(k), np.zeros((k, *self.gram.shape)), np.zeros((k, k)))
        series, innovations = self.series, self.innovations
        errors = series.U
        if self.covariance.effects:
            errors = errors - series.spread(series.Z).times(self.effects)
        combined = errors @ factor
        for index in range(n_error):
            half = innovations.whiten(errors, index).T @ self.white
            total.gram[index] = half + half.T
        pairs = [(combined, combined)]
        if self.covariance.effects:
            pairs.append((series.spread(series.Z).times(self.K), series.Z))
        total.logdet[:n_error], total.curvature[:n_error, :n_error] = innovations.slopes(pairs)
        if self.covariance.effects:
            self._add_effects(total, factor, combined)
        return total

    def _add_effects(self, total: Slopes, factor: Array, combined: Array) -> None:
        """Add the terms that come from Z G Z'."""
        assert self.covariance.effects
        n_error, (n, q, _) = self.covariance.n_error, self.C.shape
        dG = self.covariance.effects.derivatives(self.z[n_error:])
        flat_dG = dG.reshape(len(dG), q * q)
        shrink = np.eye(q) - self.K @ self.C
        # Z' V^-1 Z and Z' V^-1 U for each subject.
        precision, scores = self.C @ shrink, self.blocks.cross(self.white)
        score = (scores.reshape(n * q, -1) @ factor).reshape(n, q, -1)
        observed = score @ transposed(score)

        moments = (scores.reshape(n, -1).T @ scores.reshape(n, -1)).reshape(q, -1, q, len(factor))
        total.logdet[n_error:] = flat_dG @ precision.sum(0).ravel()
        total.gram[n_error:] = -np.einsum("kij,iajb->kab", dG, moments)
        second = trace_products(precision, 2 * observed - precision, dG[:, None])
        second += self.covariance.effects.curvature((precision - observed).sum(0))
        total.curvature[n_error:, n_error:] = (second + second.T) / 2

        white, moves, bends = self.white @ factor, [], []
        for index in range(n_error):
            moved_Z = self.innovations.whiten(self.series.Z, index)
            half = self.blocks.cross(moved_Z)
            dC = half + transposed(half)
            move = self.series.spread(moved_Z).cross(white)
            move += self.blocks.cross(self.innovations.whiten(combined, index))
            mixed = np.tensordot(
                shrink, dC @ shrink - 2 * move @ transposed(score), ((0, 1), (0, 1))
            )
            total.curvature[index, n_error:] = total.curvature[n_error:, index] = (
                flat_dG @ mixed.ravel()
            )
            total.logdet[index] += np.vdot(self.K, dC)
            moves.append(move)
            bends.append(self.K @ dC)
            pulled = self.K @ move
            for other in range(index + 1):
                term = 2 * np.vdot(pulled, moves[other]) + np.vdot(
                    bends[index], transposed(bends[other])
                )
                total.curvature[index, other] -= term
                total.curvature[other, index] = total.curvature[index, other]

    def solved(self, combination: Array) -> Array:
        """Give V^-1 U times a vector, row by row."""
        return self.innovations.whiten_transposed(self.white @ combination[:, None])[:, 0]


def _inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """Give the diagonals and the inverses of the Cholesky factors of many tiny matrices."""
    # Gaussian elimination across the stack is several times faster than LAPACK on each.
    q = matrices.shape[1]
    work = np.zeros((q, 2 * q, len(matrices)))
    work[:, :q] = matrices.transpose(1, 2, 0)
    work[np.arange(q), q + np.arange(q)] = 1
    pivots = np.empty((q, len(matrices)))
    for j in range(q):
        pivots[j] = np.sqrt(work[j, j])
        work[j] /= pivots[j]
        work[j + 1 :] -= work[j, j + 1 : q, None] * work[j]
    return pivots, np.ascontiguousarray(work[:, q:].transpose(2, 0, 1))

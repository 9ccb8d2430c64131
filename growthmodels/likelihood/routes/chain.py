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

from growthmodels.arrays import Array, distinct_rows, run_starts, transposed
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
        level, subjects = rows.slots.level, rows.subjects
        # Independent errors with one variance per subject let each subject's rows be rotated.
        is_even = (level == level[subjects.starts][subjects.member]).all()
        self.is_reducible = is_even and not (covariance.correlation.size or rows.slots.H.size)
        firsts = run_starts(rows.subjects.starts // (_BATCH * 3 if self.is_reducible else _BATCH))
        self.spans = [
            slice(a, b) for a, b in itertools.pairwise([*rows.subjects.starts[firsts], len(rows)])
        ]
        self.links = [
            Links.of(covariance, rows.slots.take(span), starts - span.start)
            for span, starts in zip(
                self.spans, np.split(rows.series.starts, firsts[1:]), strict=True
            )
        ]

    def load(self, columns: Array, compress: bool) -> list[Series]:
        """Keep the columns by row, or reduce them once if the errors are independent."""
        member, Z = self.rows.subjects.member, self.rows.slots.Z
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
    links, q = series.links, series.Z.shape[1]
    designs = links.design[links.starts]
    n = len(designs) if q else 0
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
    design = [np.repeat(designs[:n], q, axis=0)]
    examples, kind = distinct_rows(designs)
    for number, example in enumerate(examples):
        members = rest if len(examples) == 1 else rest[kind[series.subject] == number]
        U.append(gram_root(members.T @ members))
        design.append(np.tile(designs[example], (len(U[-1]), 1)))
    pooled = sum(map(len, design[1:]))
    subject = np.concatenate([np.repeat(np.arange(n), q), np.full(pooled, n)])
    links = Links(np.concatenate(design), links.totals, run_starts(subject), None, None)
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
            self._absorb(covariance.effects.root(z[covariance.at.effects]))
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
        """Differentiate, first as if the random effects were known."""
        k, error = len(self.z), self.covariance.at.error
        total = Slopes(np.zeros(k), np.zeros((k, *self.gram.shape)), np.zeros((k, k)))
        series, innovations = self.series, self.innovations
        errors = series.U
        if self.covariance.effects:
            errors = errors - series.spread(series.Z).times(self.effects)
        combined = errors @ factor
        # The effects minimise the penalised squares, so moving them changes no first derivative.
        for index in range(error.stop):
            half = innovations.whiten(errors, index).T @ self.white
            total.gram[index] = half + half.T
        pairs = [(combined, combined)]
        if self.covariance.effects:
            pairs.append((series.spread(series.Z).times(self.K), series.Z))
        total.logdet[error], total.curvature[error, error] = innovations.slopes(pairs)
        if self.covariance.effects:
            dG = self.covariance.effects.derivatives(self.z[self.covariance.at.effects])
            scores = self.blocks.cross(self.white)
            score = (scores.reshape(-1, len(factor)) @ factor).reshape(*scores.shape[:2], -1)
            self._add_effects(total, dG, scores, score)
            self._add_coupling(total, dG, score, combined, self.white @ factor)
        return total

    @cached_property
    def _shrink(self) -> Array:
        """S = I - K C, for which Z' V^-1 Z = C S."""
        return np.eye(self.C.shape[1]) - self.K @ self.C

    def _add_effects(self, total: Slopes, dG: Array, scores: Array, score: Array) -> None:
        """Add the derivatives in the coordinates of G alone.

        With P = Z' V^-1 Z, `scores` = Z' V^-1 U and s = `score` = `scores` F, a change dG moves
        log det V by tr(P dG), and U' V^-1 U by -`scores`' dG `scores`. It moves P by -P dG P and s
        by -P dG s, so the Hessian is tr(P dG (2 s s' - P) dG) + tr((P - s s') d2G).
        """
        assert self.covariance.effects
        at, (n, q, width) = self.covariance.at.effects, scores.shape
        precision, observed = self.C @ self._shrink, score @ transposed(score)
        moments = (scores.reshape(n, -1).T @ scores.reshape(n, -1)).reshape(q, width, q, width)
        total.logdet[at] = dG.reshape(len(dG), q * q) @ precision.sum(0).ravel()
        total.gram[at] = -np.einsum("kij,iajb->kab", dG, moments)
        second = trace_products(precision, 2 * observed - precision, dG[:, None])
        second += self.covariance.effects.curvature((precision - observed).sum(0))
        total.curvature[at, at] = (second + second.T) / 2

    def _add_coupling(
        self, total: Slopes, dG: Array, score: Array, errors: Array, white: Array
    ) -> None:
        """Add what the error's coordinates do by way of the effects.

        Such a coordinate moves C by dC, and Z' times the whitened errors by m. The effects then
        move by K m, P by S' dC S, and s by S' m. So log det V gains tr(K dC); two such coordinates
        gain -2 m' K m - tr(K dC K dC); and one with a change dG gains tr(dG S' (dC S - 2 m s')).
        """
        at, whiten, shrink = self.covariance.at, self.innovations.whiten, self._shrink
        moves, bends = [], []
        for index in range(at.error.stop):
            moved_Z = whiten(self.series.Z, index)
            half = self.blocks.cross(moved_Z)
            dC = half + transposed(half)
            m = self.series.spread(moved_Z).cross(white) + self.blocks.cross(whiten(errors, index))
            total.logdet[index] += np.vdot(self.K, dC)

            mixed = np.tensordot(shrink, dC @ shrink - 2 * m @ transposed(score), ((0, 1), (0, 1)))
            total.curvature[index, at.effects] = dG.reshape(len(dG), -1) @ mixed.ravel()
            total.curvature[at.effects, index] = total.curvature[index, at.effects]

            moves.append(m)
            bends.append(self.K @ dC)
            pulled = self.K @ m
            for other in range(index + 1):
                squeeze = np.vdot(bends[index], transposed(bends[other]))
                total.curvature[index, other] -= 2 * np.vdot(pulled, moves[other]) + squeeze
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

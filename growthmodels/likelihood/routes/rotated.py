"""The route's work for independent errors, once each subject is reduced to q rows.

A rotation of a subject's rows leaves q of them that meet its q random effects. The others are
independent of everything, so only their Gram matrix is kept. No step touches the rows again.
Subjects lie along the last axis, as in `stacks`.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, Runs, distinct_rows
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.routes.batch import Series
from growthmodels.likelihood.routes.route import ProductDerivatives
from growthmodels.likelihood.routes.woodbury import add_effect_derivatives
from growthmodels.likelihood.stacks import cross, inverse_roots, outer, product, subjects_last

# A column of Z with less than this share of its length left lies in the span of those before.
_SPANNED = 1e-8


class Rotated(NamedTuple):
    """Each subject's q rows of U and Z, and the Gram matrix of the rest for each variance.

    `design` and `rest_design` give log standard deviations when multiplied by z, and `rest_totals`
    sums the latter over the rows.
    """

    U: Array
    Z: Array
    design: Array
    rest: Array
    rest_design: Array
    rest_totals: Array
    cluster: Array | None


def rotated(series: Series, leading: int) -> Rotated | None:
    """Reduce subjects that each have one variance; None if the clusters need all their rows."""
    links, (n_rows, q) = series.links, series.Z.shape
    design, rest = links.design[links.starts], series.U
    U, Z = np.zeros((len(design), 0, rest.shape[1])), np.zeros((0, 0, len(design)))
    if q:
        axes, Z = _gram_schmidt(series.Z, Runs(links.starts, n_rows))
        blocks = series.block_diagonal(axes)
        U = blocks.cross(rest)
        rest = rest - blocks.times(U)
    if leading and np.abs(rest[:, :leading]).max() > 1e-9 * np.abs(series.U[:, :leading]).max():
        return None
    examples, kind = distinct_rows(design)
    groups = (
        [rest]
        if len(examples) == 1
        else (rest[kind[series.subject] == number] for number in range(len(examples)))
    )
    return Rotated(
        U=subjects_last(U),
        Z=Z,
        design=design,
        rest=np.array([group.T @ group for group in groups]),
        rest_design=design[examples],
        rest_totals=links.totals - q * design.sum(axis=0),
        cluster=series.subject_cluster,
    )


def _gram_schmidt(Z: Array, subjects: Runs) -> tuple[Array, Array]:
    """Factor each subject's Z as Q R. A column that adds nothing gets zeros in Q."""
    axes, q = Z.T.copy(), Z.shape[1]
    R = np.zeros((q, q, len(subjects)))
    for j, column in enumerate(axes):
        for i in range(j):
            R[i, j] = subjects.sum(axes[i] * column)
            column -= axes[i] * R[i, j].repeat(subjects.sizes)
        squares = subjects.sum(column * column)
        is_new = squares > _SPANNED**2 * (R[:j, j] ** 2).sum(axis=0)
        R[j, j] = is_new * np.sqrt(squares)
        column *= (is_new / np.where(is_new, R[j, j], 1.0)).repeat(subjects.sizes)
    return np.ascontiguousarray(axes.T), R


class RotatedBatch:
    """The cross-products of some subjects, as `Batch` gives them. T whitens V = s I + Z G Z'."""

    def __init__(self, covariance: Covariance, z: Array, data: Rotated) -> None:
        self.covariance, self.z, self.data = covariance, z, data
        at, q, effects = covariance.at, len(data.Z), covariance.effects
        log_sd = z[at.variance_function]
        self.variance = np.exp(2 * data.design @ log_sd)
        loadings = effects.root(z[at.effects]).T @ data.Z if effects else data.Z
        V = outer(loadings, loadings)
        V[np.arange(q), np.arange(q)] += self.variance
        self.T = inverse_roots(V).swapaxes(0, 1)
        self.white = product(self.T, data.U)
        self.rest = data.rest * np.exp(-2 * data.rest_design @ log_sd)[:, None, None]
        self.logdet = 2 * float(data.rest_totals @ log_sd - np.log(self.T.diagonal()).sum())
        self.gram = self.rest.sum(axis=0) + sum(line @ line.T for line in self.white)

    @cached_property
    def _clusters(self) -> Runs:
        assert self.data.cluster is not None
        return Runs.of(self.data.cluster)

    def _add_by_cluster(self, total: Array, left: Array, right: Array) -> None:
        assert self.data.cluster is not None
        sums = np.add.reduceat(cross(left, right), self._clusters.starts, axis=2)
        total[self.data.cluster[self._clusters.starts]] += sums.transpose(2, 0, 1)

    def add_by_cluster(self, total: Array) -> None:
        """Add to each cluster's share of the leading lines of the Gram matrix."""
        self._add_by_cluster(total, self.white[:, : total.shape[1]], self.white)

    def derivatives(
        self, factor: Array, own: Array | None, by_cluster: Array | None
    ) -> ProductDerivatives:
        """Differentiate; add to each cluster's share too, if asked.

        With A = T dV T' and O = e e', where e is `white` times F, the Hessian has the terms
        tr(A (2 O - I) A) and tr((I - O) T d2V T').
        """
        data, k, width = self.data, len(self.z), 0 if own is None else own.shape[1]
        total = ProductDerivatives(np.zeros(k), np.zeros((k, *self.gram.shape)), np.zeros((k, k)))
        errors = factor.T @ self.white[:, width:]
        if own is not None:
            assert data.cluster is not None
            lines = own.transpose(1, 2, 0).take(data.cluster, axis=2)
            errors += product(self.white[:, :width], lines)
        at, identity = self.covariance.at.variance_function, np.eye(len(errors))[..., None]
        A, observed = 2 * self.variance * outer(self.T, self.T), outer(errors, errors)
        weighted = product(A, 2 * observed - identity)
        second = np.einsum("abn,abn->n", weighted + 2 * (identity - observed), A)
        rest = 4 * np.einsum("gab,ab->g", self.rest[:, width:, width:], factor @ factor.T)
        total.logdet[at] = A.trace() @ data.design + 2 * data.rest_totals
        total.curvature[at, at] = (data.design.T * second) @ data.design
        total.curvature[at, at] += (data.rest_design.T * rest) @ data.rest_design
        total.gram[at] = -2 * np.tensordot(data.rest_design, self.rest, (0, 0))
        for index, member in enumerate(data.design.T):
            moved = product(-A * member, self.white)
            total.gram[index] += sum(a @ b.T for a, b in zip(moved, self.white, strict=True))
            if by_cluster is not None:
                self._add_by_cluster(by_cluster[index], moved[:, :width], self.white)
        if self.covariance.effects:
            self._add_effects(total, errors, weighted, by_cluster)
        return total

    def _add_effects(
        self, total: ProductDerivatives, errors: Array, weighted: Array, by_cluster: Array | None
    ) -> None:
        effects, at = self.covariance.effects, self.covariance.at
        assert effects
        Z, z = product(self.T, self.data.Z), self.z[at.effects]
        score = cross(Z, errors)
        scores, dG = cross(Z, self.white), effects.derivatives(z)
        precision, observed = (m.transpose(2, 0, 1) for m in (cross(Z, Z), outer(score, score)))
        add_effect_derivatives(
            total, effects, dG, at.effects, precision, observed, scores.transpose(2, 0, 1)
        )
        summed = cross(Z, product(weighted, Z)) @ self.data.design
        mixed = dG.reshape(len(dG), -1) @ summed.reshape(dG[0].size, -1)
        total.curvature[at.effects, at.variance_function] = mixed
        total.curvature[at.variance_function, at.effects] = mixed.T
        if by_cluster is not None:
            for share, derivative in zip(by_cluster[at.effects], dG, strict=True):
                self._add_by_cluster(
                    share, np.tensordot(-derivative, scores[:, : share.shape[1]], 1), scores
                )

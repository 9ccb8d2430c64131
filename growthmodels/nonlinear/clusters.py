"""The pwrss of a cluster, and its Hessian, from those of its subjects.

A subject's u holds its own effects, and then a copy of its cluster's, v. So each subject's pwrss
counts v'v, which the cluster's counts once. Given v the subjects are independent, so the Hessian is
solved by eliminating one subject at a time, and no matrix grows with a cluster.
"""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, Runs
from growthmodels.likelihood.stacks import cross, inverse_roots, product, solved
from growthmodels.nonlinear.pwrss import PWRSSExpansion, Subjects


class Clusters:
    """The `runs` of subjects that share effects. Of a subject's u, the first `own` are its own."""

    def __init__(self, subjects: Subjects) -> None:
        rows, effects = subjects.rows, subjects.covariance.effects
        self.runs = Runs.of(rows.units.member[rows.subjects.starts])
        self.own = effects.rank if effects else 0

    def total(self, values: Array) -> Array:
        """Add up the subjects of each cluster."""
        return np.add.reduceat(values, self.runs.starts, axis=-1)

    def by_subject(self, values: Array) -> Array:
        """Repeat each cluster's values for its subjects."""
        return np.repeat(values, self.runs.sizes, axis=-1)

    def pwrss(self, by_subject: Array, u: Array) -> Array:
        """Turn the subjects' pwrss into each cluster's."""
        squares = (u[self.own :] ** 2).sum(axis=0)
        return self.total(by_subject - squares) + squares[self.runs.starts]

    def score(self, expansion: PWRSSExpansion) -> Array:
        """Give minus half the gradient of the clusters' pwrss; that in v is left as its terms."""
        score = expansion.score.copy()
        score[self.own :] += expansion.u[self.own :] * self.by_subject(1 - 1 / self.runs.sizes)
        return score


class ClusterHessian:
    """Half the Hessian M of each cluster's pwrss, factored. It is NaN unless positive definite.

    With a subject's matrix in the blocks [[A, B], [B', I + D]], its own effects follow v at the
    rate -A^-1 B, which is minus the `gain`. It then adds D - B' A^-1 B to the `curvature` in v.
    """

    def __init__(self, clusters: Clusters, matrices: Array) -> None:
        self.clusters, q = clusters, clusters.own
        identity = np.eye(len(matrices) - q)[..., None]
        self.own_root = inverse_roots(matrices[:q, :q])
        half = cross(self.own_root, matrices[:q, q:])
        self.gain = product(self.own_root, half)
        self.curvature = matrices[q:, q:] - identity - cross(half, half)
        self.shared_root = inverse_roots(identity + clusters.total(self.curvature))

    def reduced(self, vectors: Array) -> Array:
        """Give each subject's term of a score in v, once its own effects follow v."""
        own, shared = np.split(vectors, [self.clusters.own])
        return shared - np.einsum("ijn,in->jn", self.gain, own)

    def solve(self, vectors: Array) -> Array:
        """Apply M^-1 to a vector whose part in v is the sum of the subjects' terms."""
        clusters = self.clusters
        v = clusters.by_subject(solved(self.shared_root, clusters.total(self.reduced(vectors))))
        own = solved(self.own_root, vectors[: clusters.own])
        return np.concatenate([own - np.einsum("ijn,jn->in", self.gain, v), v])

    def roots(self) -> Array:
        """Give for each subject the upper triangle C for which C C' is its block of M^-1."""
        q, shared = self.clusters.own, self.clusters.by_subject(self.shared_root)
        C = np.zeros((q + len(shared), q + len(shared), shared.shape[2]))
        C[:q, :q], C[:q, q:], C[q:, q:] = self.own_root, -product(self.gain, shared), shared
        return C

    def logdet(self) -> float:
        """Give log det M, over all the clusters."""
        roots = self.own_root, self.shared_root
        return -2 * float(sum(np.log(np.einsum("iin->in", root)).sum() for root in roots))

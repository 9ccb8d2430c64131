"""The route for subjects within clusters: a second Woodbury step, above any other route.

The columns W of the clusters' effects are put before the others. The route within subjects then
gives each cluster's W' E^-1 [W, U], so no matrix grows with a cluster.
"""

from __future__ import annotations

from typing import Generic

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomTerm
from growthmodels.likelihood.columns import Columns, beside
from growthmodels.likelihood.routes.route import (
    Leading,
    Loaded,
    ProductDerivatives,
    SubjectProducts,
    SubjectRoute,
)
from growthmodels.likelihood.routes.woodbury import Woodbury
from growthmodels.likelihood.rows import Rows


class ClusterRoute(Generic[Loaded]):
    """Adds one shared term, whose groups are the clusters, to the route `within` subjects."""

    def __init__(self, covariance: Covariance, rows: Rows, within: SubjectRoute[Loaded]) -> None:
        (self.term,) = covariance.shared_terms
        self.within, self.W = within, self.term.design(rows.cov_design)
        self.leading = Leading(self.W.shape[1], rows.runs(self.term.grouping).member)

    def load(self, columns: Columns, compress: bool) -> Loaded:
        """Arrange the columns, after those of the clusters' effects."""
        return self.within.load(beside(self.W, columns), compress, self.leading)

    def products(self, z: Array, loaded: Loaded) -> ClusterProducts:
        """Evaluate."""
        within = self.within.products(z[: self.term.at.start], loaded)
        return ClusterProducts(self.term, z, within)


class ClusterProducts:
    """The log determinant and the Gram matrix at one point."""

    def __init__(self, term: RandomTerm, z: Array, within: SubjectProducts) -> None:
        self.within, self.q, self.size = within, len(term.effects.columns), len(z)
        C, self.crossed = np.split(within.by_cluster(), [self.q], axis=2)
        self.step = Woodbury(term.effects, z, term.at, C)
        explained = self.step.half @ self.crossed
        # The effects that are predicted from each column.
        self.effects = transposed(self.step.half) @ explained
        flat = explained.reshape(-1, explained.shape[2])
        self.logdet = within.logdet + self.step.logdet
        self.gram = within.gram[self.q :, self.q :] - flat.T @ flat

    def derivatives(self, factor: Array) -> ProductDerivatives:
        """Differentiate, first with the effects held at their estimates."""
        q, k, step, effects = self.q, self.size, self.step, self.effects
        # The columns W K^(1/2) give the term tr(K C) of the log determinant its curvature.
        own = np.concatenate([-effects @ factor, transposed(step.half)], axis=2)
        padded = np.pad(factor, [(0, 0), (0, step.half.shape[1])])
        inner, by_cluster = self.within.cluster_derivatives(padded, own)
        dC, d_crossed = np.split(by_cluster, [q], axis=3)
        moved = d_crossed - dC @ effects
        half = np.tensordot(moved + d_crossed, effects, ((1, 2), (0, 1))) / 2

        earlier = slice(step.at.start)
        total = ProductDerivatives(np.zeros(k), np.zeros((k, *self.gram.shape)), np.zeros((k, k)))
        total.logdet[earlier], total.curvature[earlier, earlier] = inner.logdet, inner.curvature
        total.gram[earlier] = inner.gram[:, q:, q:] - half - transposed(half)
        scores = self.crossed - step.C @ effects
        step.add_derivatives(total, scores, scores @ factor, zip(dC, moved @ factor, strict=True))
        return total

    def solved(self, combination: Array) -> Array:
        """Give V^-1 U times a vector, row by row."""
        return self.within.solved(combination, -self.effects @ combination[:, None])

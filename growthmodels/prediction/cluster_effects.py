"""What the rows of a cluster say about its effects, and about those of its subjects.

A cluster's covariance is E + U U', where E has a block for each subject and U holds the loadings
of the cluster's effects, rescaled to be standard normal. Given those effects the subjects are
independent. So each answer is the one for a subject alone, plus a term in the effects.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from growthmodels.arrays import Array, looked_up, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.factorization import by_unit
from growthmodels.likelihood.rows import Rows


class ClusterPosterior:
    """The distribution of each cluster's standard effects. Values are weighted, a column each."""

    def __init__(self, covariance: Covariance, z: Array, rows: Rows) -> None:
        self.covariance, self.z, self.rows = covariance, z, rows
        self.loadings = covariance.cluster_loadings(z, rows.cov_design)
        self.solved = self._solve(self.loadings)
        information = rows.units.sum(self.solved[:, :, None] * self.loadings[:, None, :])
        self.cov = np.linalg.inv(np.eye(self.loadings.shape[1]) + information)

    def _solve(self, values: Array) -> Array:
        return by_unit(self.covariance.within, self.z, self.rows, lambda f, v: f.solve(v), values)

    def mean(self, values: Array) -> Array:
        """Give the effects that each column suggests, by cluster."""
        return self.cov @ self.rows.units.cross(self.solved, values)

    def lookup(self, unit: Array, values: Array) -> tuple[Array, Array]:
        """Give `mean` and `cov` for some numbered clusters; one with no rows keeps its prior."""
        assert self.rows.cluster is not None
        known = self.rows.cluster[self.rows.units.starts]
        place, found = looked_up(known, unit)
        is_known = found[:, None, None]
        prior = np.eye(self.cov.shape[1])
        return self.mean(values)[place] * is_known, np.where(is_known, self.cov[place], prior)

    def cluster_effects(self, values: Array) -> tuple[Array, Array]:
        """Give the user's effects of each cluster, with their conditional covariance."""
        effects = self.covariance.cluster
        assert effects
        root = effects.basis @ effects.root(self.z[self.covariance.at.cluster])
        return root @ self.mean(values), root @ self.cov @ root.T

    @cached_property
    def _own(self) -> tuple[Array, Array]:
        """The loadings of the subjects' own effects, and E^-1 times those."""
        loadings = self.covariance.loadings(self.z, self.rows.cov_design)
        return loadings, self._solve(loadings)

    def subject_effects(self, values: Array) -> tuple[Array, Array]:
        """Give the user's effects of each subject, with their conditional covariance."""
        effects, subjects = self.covariance.effects, self.rows.subjects
        assert effects
        (loadings, solved), cluster = self._own, self.rows.units.member[subjects.starts]
        crossed = partial(subjects.cross, solved)
        shared = crossed(self.loadings)
        mean = crossed(values) - shared @ self.mean(values)[cluster]
        cov = (
            np.eye(effects.rank)
            - crossed(loadings)
            + shared @ self.cov[cluster] @ transposed(shared)
        )
        root = effects.basis @ effects.root(self.z[self.covariance.at.effects])
        return root @ mean, root @ cov @ root.T

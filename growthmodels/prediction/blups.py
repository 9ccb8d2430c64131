"""The random effects that the rows suggest, for each subject and each cluster."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from growthmodels.arrays import Array, Runs, looked_up
from growthmodels.likelihood.factorization import by_unit
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.cluster_effects import ClusterPosterior


def subject_deviations(solution: Solution, rows: Rows, given: Rows | None = None) -> Array:
    """Give each row's part of the effects at both levels, estimated from these or `given` rows."""
    covariance, z, total = solution.covariance, solution.z, np.zeros(len(rows))
    given = rows if given is None else given
    if not (covariance.levels and len(given)):
        return total
    residuals = given.weighted(solution.residuals(given))[:, None]
    solved = by_unit(covariance, z, given, lambda f, v: f.solve(v), residuals)
    levels = [(covariance.loadings, rows.subject, given.subject)]
    if covariance.cluster:
        assert rows.cluster is not None and given.cluster is not None
        levels.append((covariance.cluster_loadings, rows.cluster, given.cluster))
    for loadings, ours, theirs in levels:
        owners = Runs.of(theirs)
        effects, known = owners.sum(loadings(z, given.cov_design) * solved), theirs[owners.starts]
        owner, is_known = looked_up(known, ours)
        total += (loadings(z, rows.cov_design) * effects[owner]).sum(axis=1) * is_known
    return rows.unweighted(total)


def empirical_bayes(solution: Solution, rows: Rows) -> tuple[Array, Array]:
    """Give each subject's random effects and their mean squared error, for the user's columns.

    These are G Z' V^-1 r and G - G Z' V^-1 Z G (Chi and Reinsel 1989, equations 4.1 and 4.2).
    """
    covariance, effects = solution.covariance, solution.covariance.effects
    assert effects
    if covariance.cluster:
        return _in_units(solution, rows, ClusterPosterior.subject_effects)
    loadings = covariance.loadings(solution.z, rows.cov_design)
    columns = np.column_stack([rows.weighted(solution.residuals(rows)), loadings])
    solved = by_unit(covariance, solution.z, rows, lambda f, v: f.solve(v), columns)
    sums = rows.subjects.sum(loadings[:, :, None] * solved[:, None, :])
    root = solution.scale * effects.basis @ effects.root(solution.z[covariance.at.effects])
    return sums[:, :, 0] @ root.T, root @ (np.eye(effects.rank) - sums[:, :, 1:]) @ root.T


def cluster_effects(solution: Solution, rows: Rows) -> tuple[Array, Array]:
    """Give the same for each cluster."""
    return _in_units(solution, rows, ClusterPosterior.cluster_effects)


def _in_units(
    solution: Solution, rows: Rows, level: Callable[[ClusterPosterior, Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Give one level's effects in the units of the response."""
    posterior = ClusterPosterior(solution.covariance, solution.z, rows)
    mean, cov = level(posterior, rows.weighted(solution.residuals(rows))[:, None])
    return solution.scale * mean[..., 0], solution.scale**2 * cov

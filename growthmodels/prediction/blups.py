"""The predicted random effects (BLUPs) of each subject and each cluster, for the user's columns.

The algebra is `FactoredCovariance.effects`, which every prediction of an effect goes through.
"""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, looked_up
from growthmodels.cov_struct.parts.random_effects import RandomTerm
from growthmodels.likelihood.factored_covariance import Effects, factored
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution


def empirical_bayes(solution: Solution, rows: Rows, term: RandomTerm) -> tuple[Array, Array]:
    """Give each group's effects, G Z' V^-1 r, and their mean squared error, G - G Z' V^-1 Z G."""
    residuals = rows.weighted(solution.residuals(rows))[:, None]
    spherical = factored(solution.covariance, solution.z, rows).effects(term, residuals)
    mean, cov = spherical.times(solution.scale * term.root(solution.z))
    return mean[..., 0], cov


def subject_deviations(solution: Solution, rows: Rows, given: Rows | None = None) -> Array:
    """Give each row's Z b over all terms, with the effects predicted from these or `given` rows."""
    z, total = solution.z, np.zeros(len(rows))
    given = rows if given is None else given
    if not (solution.covariance.terms and len(given)):
        return total
    factor = factored(solution.covariance, z, given)
    residuals = given.weighted(solution.residuals(given))[:, None]
    for term in solution.covariance.terms:
        mean, _ = by_row(factor.effects(term, residuals), term, given, rows)
        total += (term.loadings(z, rows.cov_design) * mean[..., 0]).sum(axis=1)
    return rows.unweighted(total)


def by_row(spherical: Effects, term: RandomTerm, given: Rows, wanted: Rows) -> Effects:
    """Give each wanted row the effects of its group. One with no given rows keeps its prior."""
    known = given.codes(term.grouping)[given.runs(term.grouping).starts]
    place, found = looked_up(known, wanted.codes(term.grouping))
    is_known, prior = found[:, None, None], np.eye(term.effects.rank)
    return Effects(
        spherical.mean[place] * is_known, np.where(is_known, spherical.cov[place], prior)
    )

"""The predicted random effects (BLUPs) of each subject and each group, for the user's columns.

The algebra is `FactoredCovariance.effects`, which every prediction of an effect goes through.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, looked_up
from growthmodels.cov_struct.parts.covariance import Covariance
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
    place, found = looked_up(given.present(term.grouping), wanted.codes(term.grouping))
    is_known, prior = found[:, None, None], np.eye(term.effects.rank)
    return Effects(
        spherical.mean[place] * is_known, np.where(is_known, spherical.cov[place], prior)
    )


class OwnEffects(NamedTuple):
    """For each subject, the `mean` and `cov` of its effects and then its cluster's, given the data.

    The rows are `residual_rows`, and the effects are those of the user's columns, in working units.
    `sensitivity` is minus the derivative of the mean in the coefficients.
    """

    mean: Array
    sensitivity: Array
    cov: Array

    @classmethod
    def of(cls, covariance: Covariance, z: Array, rows: Rows) -> OwnEffects:
        """Predict the effects from the residuals, and from each column of the mean."""
        columns = rows.weighted(np.column_stack([rows.y, rows.X]))
        root = linalg.block_diag(*(term.root(z) for term in covariance.terms))
        mean, cov = factored(covariance, z, rows).joint_effects(columns).times(root)
        return cls(mean[..., 0], mean[..., 1:], cov)

    def function(self, by_coefficient: Array, by_effect: Array) -> tuple[Array, Array, Array]:
        """Follow a linear function of each subject's effects and of the coefficients.

        This gives the effects' part of its value, its whole gradient in the coefficients, and its
        variance if those were known.
        """
        return (
            (by_effect * self.mean).sum(axis=1),
            by_coefficient - np.einsum("nq,nqp->np", by_effect, self.sensitivity),
            np.maximum(np.einsum("nq,nqr,nr->n", by_effect, self.cov, by_effect), 0),
        )

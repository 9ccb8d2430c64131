"""Adds to rows all that their covariance takes from the estimates.

That is the fitted means, if the variance depends on those, and the working model, if a curve has
random effects. After this, every model is conditioned, whitened and forecast as a linear one.
"""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.estimation.variance_power import fixed_point, with_log_means
from growthmodels.likelihood.rows import Rows, with_means
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.working_model import at_modes
from growthmodels.prediction.blups import subject_deviations


def working_rows(solution: Solution, rows: Rows) -> Rows:
    """Give the working rows of some rows whose responses are known."""
    if not solution.mean.has_random_parameters:
        return with_fitted_means(solution, rows)
    return at_modes(solution, rows, rows)[0]


def working_pair(solution: Solution, wanted: Rows, given: Rows | None) -> tuple[Rows, Rows | None]:
    """Do the same for the given rows, and for the wanted ones as rows of the same subjects."""
    pair = at_modes if solution.mean.has_random_parameters else _pair_with_fitted_means
    return pair(solution, wanted, given)


def conditional_means(solution: Solution, rows: Rows, given: Rows | None = None) -> Array:
    """Give the mean of each row, with the effects estimated from these or the `given` rows."""
    return solution.scale * (solution.fitted(rows) + subject_deviations(solution, rows, given))


def with_fitted_means(solution: Solution, rows: Rows) -> Rows:
    """Hold each row's conditional mean in its variance, on which that mean depends in turn."""
    function = solution.covariance.variance_function
    if not function.follows_mean or not len(rows):
        return rows

    def update(log_means: Array) -> Array:
        means = conditional_means(solution, with_log_means(rows, log_means))
        return with_means(function.covariates, rows, means).cov_design.H[:, -1]

    population = solution.scale * solution.fitted(rows)
    first = with_means(function.covariates, rows, population, floor=0.05)
    log_means = fixed_point(update, first.cov_design.H[:, -1], 1e-11, full_steps=10)[0]
    return with_log_means(rows, log_means)


def _pair_with_fitted_means(
    solution: Solution, wanted: Rows, given: Rows | None
) -> tuple[Rows, Rows | None]:
    """Give each wanted row the conditional mean of its own subject, estimated from the given."""
    function = solution.covariance.variance_function
    if not function.follows_mean:
        return wanted, given
    given = None if given is None else with_fitted_means(solution, given)
    known = wanted.take(np.arange(0)) if given is None else given
    means = conditional_means(solution, wanted, known)
    return with_means(function.covariates, wanted, means), given

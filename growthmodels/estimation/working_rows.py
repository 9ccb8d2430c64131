"""Completes rows with all that their covariance takes from the estimates.

That is the fitted means, if the spread depends on those, and the tangent model, if a curve has
random effects. After this, every model is conditioned, whitened and forecast as a linear one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.likelihood.rows import Rows, with_means
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.working_model import at_modes
from growthmodels.prediction.blups import subject_deviations

_MOST_PASSES = 200


def working_rows(solution: Solution, rows: Rows) -> Rows:
    """Complete rows whose responses are known."""
    if not solution.mean.has_random_parameters:
        return with_fitted_means(solution, rows)
    return at_modes(solution, rows, rows)[0]


def working_pair(solution: Solution, wanted: Rows, given: Rows | None) -> tuple[Rows, Rows | None]:
    """Complete the given rows, and the wanted ones as rows of the same subjects."""
    pair = at_modes if solution.mean.has_random_parameters else _pair_with_fitted_means
    return pair(solution, wanted, given)


def conditional_means(solution: Solution, rows: Rows, given: Rows | None = None) -> Array:
    """Give the mean of each row, with the effects estimated from these or the `given` rows."""
    return solution.scale * (solution.fitted(rows) + subject_deviations(solution, rows, given))


def with_fitted_means(solution: Solution, rows: Rows) -> Rows:
    """Settle the means of rows whose responses are known, which depend on their own variances."""
    spread = solution.covariance.variance_function
    if not spread.follows_mean or not len(rows):
        return rows
    rows = with_means(spread.covariates, rows, solution.scale * solution.fitted(rows), floor=0.05)
    for number in range(_MOST_PASSES):
        old = rows.cov_design.H
        new = with_means(spread.covariates, rows, conditional_means(solution, rows)).cov_design.H
        is_settled = np.abs(new - old).max() < 1e-11
        H = new if number < 10 else (new + old) / 2
        rows = replace(rows, cov_design=rows.cov_design._replace(H=H))
        if is_settled:
            break
    return rows


def _pair_with_fitted_means(
    solution: Solution, wanted: Rows, given: Rows | None
) -> tuple[Rows, Rows | None]:
    """Settle the given rows, and give each wanted row the mean of its own subject."""
    spread = solution.covariance.variance_function
    if not spread.follows_mean:
        return wanted, given
    given = None if given is None else with_fitted_means(solution, given)
    means = conditional_means(
        solution, wanted, wanted.take(np.arange(0)) if given is None else given
    )
    return with_means(spread.covariates, wanted, means), given

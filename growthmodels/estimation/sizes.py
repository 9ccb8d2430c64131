"""Gives rows the fitted means on which their standard deviations depend, if they do."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariates import Covariates
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.blups import subject_deviations

_MOST_PASSES = 200


def with_means(covariates: Covariates, rows: Rows, means: Array, floor: float = 1e-8) -> Rows:
    """Hold some means, on the scale of the response, in the rows' standard deviations."""
    H = covariates.with_mean(rows.slots.H, means, floor)
    return replace(rows, slots=rows.slots._replace(H=H))


def own_means(solution: Solution, rows: Rows, given: Rows | None = None) -> Array:
    """Give the mean of each row, with the effects estimated from these or the `given` rows."""
    return solution.unit * (solution.fitted(rows) + subject_deviations(solution, rows, given))


def sized(solution: Solution, rows: Rows) -> Rows:
    """Settle the means of rows whose responses are known, which depend on their own variances."""
    spread = solution.covariance.spread
    if not spread.follows_mean or not len(rows):
        return rows
    rows = with_means(spread.covariates, rows, solution.unit * solution.fitted(rows), floor=0.05)
    for number in range(_MOST_PASSES):
        old = rows.slots.H
        new = with_means(spread.covariates, rows, own_means(solution, rows)).slots.H
        is_settled = np.abs(new - old).max() < 1e-11
        H = new if number < 10 else (new + old) / 2
        rows = replace(rows, slots=rows.slots._replace(H=H))
        if is_settled:
            break
    return rows


def sized_pair(solution: Solution, wanted: Rows, given: Rows | None) -> tuple[Rows, Rows | None]:
    """Settle the given rows, and give each wanted row the mean of its own subject."""
    spread = solution.covariance.spread
    if not spread.follows_mean:
        return wanted, given
    given = None if given is None else sized(solution, given)
    means = own_means(solution, wanted, wanted.take(np.arange(0)) if given is None else given)
    return with_means(spread.covariates, wanted, means), given

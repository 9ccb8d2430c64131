"""A standard deviation that is a power of the fitted mean, by pseudo-likelihood as in nlme.

The means are held in the standard deviations during a fit, and are then updated until they stay
put. So the coefficients are still profiled out, and a wrong variance model does not bias them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.variance_function import VarianceCovariates
from growthmodels.errors import InputError
from growthmodels.estimation.working_rows import conditional_means
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.rows import Rows, with_means
from growthmodels.likelihood.solution import Solution

_MOST_PASSES = 200
_TOLERANCE = 1e-7
UNSETTLED = "the fitted means and their variances did not settle. Use sd_formula instead"


class Settling:
    """Holds means in some `rows`, and moves them toward those that a fit gives."""

    def __init__(self, covariates: VarianceCovariates, rows: Rows) -> None:
        self.covariates, self.rows = covariates, rows
        self._damping, self._last = 1.0, np.zeros(len(rows))

    def change(self, means: Array) -> Array:
        """Measure how far these means are from those held, on the log scale."""
        return (
            with_means(self.covariates, self.rows, means).cov_design.H[:, -1]
            - self.rows.cov_design.H[:, -1]
        )

    def move(self, change: Array) -> None:
        """Make the change, or a part of it if the means swing back and forth."""
        if change @ self._last < -0.5 * (self._last @ self._last):
            self._damping = max(self._damping / 2, 0.1)
        H = self.rows.cov_design.H.copy()
        H[:, -1] += self._damping * change
        self.rows, self._last = (
            replace(self.rows, cov_design=self.rows.cov_design._replace(H=H)),
            change,
        )


def fit_power_of_mean(
    fit: Callable[[Rows, Array | None], tuple[Solution, LikelihoodValue]],
    likelihood: Likelihood,
    first_means: Array,
    start: Array | None,
) -> tuple[Solution, LikelihoodValue]:
    """Alternate between `fit`, which holds the means, and the means."""
    covariates = likelihood.covariance.variance_function.covariates
    # The first means ignore the variances, and may come far too near to zero.
    settling = Settling(
        covariates, with_means(covariates, likelihood.rows, first_means, floor=0.05)
    )
    steps, is_searched = 0, start is not None
    for _ in range(_MOST_PASSES):
        rows = settling.rows
        solution, point = fit(rows, start)
        start, steps = solution.x, steps + solution.iterations
        means = conditional_means(solution, rows)
        change = settling.change(means)
        if np.abs(change).max() < _TOLERANCE and not is_searched:
            # The first search saw other means, so look once more for a higher maximum.
            is_searched, rival = True, fit(rows, None)[0]
            if not rival.message and (solution.message or rival.llf > solution.llf + 1e-6):
                start = rival.x
                continue
        if np.abs(change).max() < _TOLERANCE:
            break
        settling.move(change)
    else:
        solution = replace(solution, message=UNSETTLED)
    require_one_sign(means, covariates.sign)
    return replace(solution, iterations=steps), point


def require_one_sign(means: Array, sign: int) -> None:
    """Refuse means that reach zero."""
    if not (sign * means > 1e-8 * np.abs(means).max()).all():
        raise InputError(
            'variances="mean" needs a fitted mean that stays away from zero, but it runs from '
            f"{means.min():.4g} to {means.max():.4g}, so it is zero or changes sign. Use "
            'sd_formula or variances="distinct", or a mean that keeps its sign.'
        )

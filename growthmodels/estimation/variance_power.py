"""A standard deviation that is a power of the fitted mean, by pseudo-likelihood as in nlme.

The means are held in the standard deviations during a fit, and are then updated until they stop
changing. So the coefficients are still profiled out, and a wrong variance model does not bias them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.variance_function import VarianceCovariates
from growthmodels.errors import InputError
from growthmodels.estimation.driver import TIE
from growthmodels.estimation.optimizer import P
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution


def fixed_point(
    update: Callable[[Array], Array],
    x: Array,
    tolerance: float,
    passes: int = 200,
    full_steps: int | None = None,
) -> tuple[Array, bool]:
    """Repeat `update` until it changes nothing by more than `tolerance`; say whether it settled.

    Damping stops oscillation. By default the step is halved whenever it reverses. With
    `full_steps`, half steps follow that many, so that no subject's damping depends on another's.
    """
    damping, last = 1.0, np.zeros_like(x)
    for number in range(passes):
        new = update(x)
        change = new - x
        if np.abs(change).max() < tolerance:
            return new, True
        if full_steps is not None:
            damping = 1.0 if number < full_steps else 0.5
        elif change @ last < -0.5 * (last @ last):
            damping = max(damping / 2, 0.1)
        x, last = x + damping * change, change
    return x, False


def with_log_means(rows: Rows, log_means: Array) -> Rows:
    """Replace the last covariate of the variance function, which is the centred log mean."""
    H = rows.cov_design.H.copy()
    H[:, -1] = log_means
    return replace(rows, cov_design=rows.cov_design._replace(H=H))


def fit_power_of_mean(
    search: Callable[[Rows, Array | None], tuple[Solution, P]],
    means_of: Callable[[Solution, P, Rows], Array],
    covariates: VarianceCovariates,
    rows: Rows,
    start: Array | None,
    *,
    tolerance: float,
    passes: int = 200,
    restart: bool = False,
) -> tuple[Solution, P]:
    """Alternate between a `search` that holds the means in the rows, and new means.

    The first search saw other means than the last. So with `restart`, a higher maximum is sought
    from the usual starts once the means have settled.
    """
    steps = 0
    latest: tuple[Solution, P, Array]

    def update(log_means: Array) -> Array:
        nonlocal start, steps, restart, latest
        held = with_log_means(rows, log_means)
        solution, point = search(held, start)
        start, steps = solution.x, steps + solution.iterations
        means = means_of(solution, point, held)
        latest = solution, point, means
        new = covariates.with_mean(held.cov_design.H, means)[:, -1]
        if restart and np.abs(new - log_means).max() < tolerance:
            restart, rival = False, search(held, None)[0]
            if not rival.message and (solution.message or rival.llf > solution.llf + TIE):
                start = rival.x
                return update(log_means)
        return new

    is_settled = fixed_point(update, rows.cov_design.H[:, -1], tolerance, passes)[1]
    solution, point, means = latest
    if not (covariates.sign * means > 1e-8 * np.abs(means).max()).all():
        raise InputError(
            'variances="mean" needs a fitted mean that stays away from zero, but it runs from '
            f"{means.min():.4g} to {means.max():.4g}, so it is zero or changes sign. Use "
            'sd_formula or variances="distinct", or a mean that keeps its sign.'
        )
    unsettled = "the fitted means and their variances did not settle. Use sd_formula instead"
    message = solution.message if is_settled else unsettled
    return replace(solution, iterations=steps, message=message), point

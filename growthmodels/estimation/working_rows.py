"""Completes rows with all that their covariance takes from the estimates.

That is the fitted means, if the spread depends on those, and the tangent model, if a curve has
random effects. After this, every model is conditioned, whitened and forecast as a linear one.
"""

from __future__ import annotations

from growthmodels.estimation.sizes import sized, sized_pair
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.working_model import at_modes


def completed(solution: Solution, rows: Rows) -> Rows:
    """Complete rows whose responses are known."""
    if not solution.mean.has_random_parameters:
        return sized(solution, rows)
    return at_modes(solution, rows, rows)[0]


def completed_pair(
    solution: Solution, wanted: Rows, given: Rows | None
) -> tuple[Rows, Rows | None]:
    """Complete the given rows, and the wanted ones as rows of the same subjects."""
    pair = at_modes if solution.mean.has_random_parameters else sized_pair
    return pair(solution, wanted, given)

"""The fitted values, residuals and simulated responses of the rows of a fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import require_choice, require_count, warn
from growthmodels.estimation.record import Estimate
from growthmodels.estimation.working_rows import working_pair
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.working_forecast import (
    Simulator,
    one_step_errors,
    point_prediction,
    whitened,
)
from growthmodels.specification.arguments import Seed, as_generator
from growthmodels.specification.ordering import unsorted


def fitted_values(fit: Estimate) -> pd.Series:
    """Give the population curve, on the transformed scale."""
    solution, rows = fit.solution, fit.rows
    return fit.model_data.by_row(solution.transformed(solution.typical(rows), rows.segment))


def residuals(fit: Estimate) -> pd.Series:
    """Give the transformed response minus the population curve."""
    # The model's own rows are never linearised.
    return fit.model_data.by_row(fit.solution.scale * fit.solution.residuals(fit.model_data.rows))


def normalized_residuals(fit: Estimate) -> pd.Series:
    """Whiten the residuals in order of time."""
    return fit.model_data.by_row(whitened(fit.solution, fit.rows, fit.solution.residuals(fit.rows)))


def one_step_ahead(fit: Estimate, random_effects: str) -> pd.Series:
    """Predict each row from the subject's earlier rows."""
    require_choice("random_effects", random_effects, ("all", "earlier"))
    rows, solution, layout = fit.rows, fit.solution, fit.model_data.layout
    steps = np.diff(layout.sample.positions[layout.order])[np.diff(rows.subject) == 0]
    fit.spec.design.axis.require_sequence("one_step_ahead", bool((steps > 0).all()))
    if random_effects == "earlier" and solution.mean.has_random_parameters:
        return fit.model_data.by_row(_from_earlier_rows(solution, fit.model_data.rows))
    errors = one_step_errors(solution, rows, random_effects == "all")
    predicted = solution.fitted(rows) + solution.residuals(rows) - errors
    return fit.model_data.by_row(solution.response(predicted, rows.segment))


def _from_earlier_rows(solution: Solution, rows: Rows) -> Array:
    """Find a curve's effects anew for each row, since linearising at all rows would see ahead."""
    # Subjects come in no order, so each is a unit of its own.
    rows = replace(rows, groups=dict.fromkeys(rows.groups, rows.subject))
    place = np.arange(len(rows)) - rows.subjects.starts[rows.subjects.member]
    left = rows.subjects.sizes[rows.subjects.member]
    predicted = np.empty(len(rows))
    for number in range(place.max() + 1):
        earlier = rows.take((place < number) & (left > number))
        wanted, given = working_pair(solution, rows.take(place == number), earlier)
        assert given is not None
        predicted[place == number] = point_prediction(solution, wanted, given)
    return predicted


def simulate(fit: Estimate, nsim: int, seed: Seed) -> pd.DataFrame:
    """Draw new responses, a column for each replicate."""
    require_count("nsim", nsim)
    draws = Simulator(fit.solution, fit.rows).columns(as_generator(seed), nsim)
    layout = fit.model_data.layout
    if np.isnan(draws).any():
        warn(
            f"{np.isnan(draws).sum()} simulated value(s) fell outside the range of the "
            "transform or of the curve, and are NaN."
        )
    return pd.DataFrame(unsorted(draws, layout.order), layout.row_labels())

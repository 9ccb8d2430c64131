"""Predictions of a fitted model, on the working scale."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError
from growthmodels.likelihood.factored_covariance import FactoredCovariance, factored
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.simulation import new_subjects
from growthmodels.prediction.blups import subject_deviations
from growthmodels.prediction.conditioning import Conditioning


class Forecast(NamedTuple):
    """The predictor, its derivative d in the user's coefficients, and V22 - K V12."""

    center: Array
    design: Array
    variance: Array


def forecast(solution: Solution, conditioning: Conditioning) -> Forecast:
    """Predict the wanted rows."""
    wanted, given = conditioning.wanted, conditioning.given
    design = solution.gradient(wanted)
    known = np.zeros((0, 1 + design.shape[1]))
    if given is not None:
        known = np.column_stack([solution.residuals(given), solution.gradient(given)])
    carried, variance = conditioning.apply(solution.z, known)
    left = design - carried[:, 1:]
    if given is not None and not variance.all():
        # A row that is itself given leaves only rounding, which has no degrees of freedom.
        rounding = np.abs(left) < 1e-9 * np.abs(known[:, 1:]).max(axis=0, initial=0)
        left[rounding & (variance == 0)[:, None]] = 0
    return Forecast(solution.fitted(wanted) + carried[:, 0], left, variance)


def point_prediction(solution: Solution, wanted: Rows, given: Rows) -> Array:
    """Predict the wanted rows on the scale of the response."""
    conditioning = Conditioning(solution.covariance, wanted, given)
    carried, _ = conditioning.apply(solution.z, solution.residuals(given)[:, None])
    return solution.response(solution.fitted(wanted) + carried[:, 0], wanted.segment)


def whitened(solution: Solution, rows: Rows, values: Array) -> Array:
    """Decorrelate working values within each subject, in order of time."""
    column = rows.weighted(values)[:, None]
    return factored(solution.covariance, solution.z, rows).whiten(column)[:, 0]


def one_step_errors(solution: Solution, rows: Rows, known_effects: bool) -> Array:
    """Give each row less its prediction from the subject's earlier rows.

    With `known_effects`, the random effects are those estimated from all the rows.
    """
    covariance, residuals = solution.covariance, solution.residuals(rows)
    if known_effects and covariance.terms:
        residuals = residuals - subject_deviations(solution, rows)
        covariance = replace(covariance, random={})
        rows = replace(rows, cov_design=rows.cov_design._replace(Z=rows.cov_design.Z[:, :0]))
    # Subjects come in no order, so each is a unit of its own.
    alone = rows.split_by(rows.subject) if rows.groups else rows
    errors = factored(covariance, solution.z, alone).innovations(rows.weighted(residuals)[:, None])
    return rows.unweighted(errors[:, 0])


@dataclass(frozen=True, eq=False)
class Simulator:
    """Draws responses for some rows, with new random effects. It factors their covariance once."""

    solution: Solution
    rows: Rows

    @cached_property
    def _factor(self) -> FactoredCovariance:
        return factored(self.solution.covariance, self.solution.z, self.rows)

    def columns(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` columns of responses; NaN where no response is possible."""
        solution, rows = self.solution, self.rows
        if solution.mean.has_random_parameters:
            working = new_subjects(solution, rows, rng, count)
        else:
            noise = self._factor.colour(rng.standard_normal((count, len(rows))).T)
            working = solution.fitted(rows)[:, None] + rows.unweighted(noise)
        y = solution.response(working, rows.segment[:, None])
        lowest = solution.response(np.array(-np.inf), rows.segment[:, None])
        return np.where(np.isfinite(y) & (y > lowest), y, np.nan)

    def response(self, rng: np.random.Generator) -> Array:
        """Draw one response for each row, to refit on."""
        y = self.columns(rng, 1)[:, 0]
        if np.isnan(y).any():
            raise InputError(
                "A simulated value fell outside the range of the Box-Cox transform or the curve."
            )
        return y

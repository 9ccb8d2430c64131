"""Fits the imputation model, and fills the grid from a fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows, lies_within, transposed
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.data.frames import find_column
from growthmodels.dropout.grid import Grid, require_filled
from growthmodels.dropout.strategies import Events, gains, joined
from growthmodels.errors import InputError, shown, warn
from growthmodels.estimation.estimator import Estimator
from growthmodels.likelihood.routes.blocks import groups_of
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.resampling.refits import converged
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import Specification

_MOST_DRAWS = 10


def model_columns(spec: Specification) -> list[Hashable]:
    """List the columns that the mean and the covariance need of a row."""
    design = spec.design
    weights = [] if design.weights is None else [design.weights]
    names = *spec.mean_columns, *spec.covariance_columns, design.axis.name, *weights
    return list(dict.fromkeys(names))


def _rows(spec: Specification, grid: Grid, frame: pd.DataFrame) -> Rows:
    sample = spec.design.read(frame, model_columns(spec), list(spec.design.groups), "data")
    if len(sample) < len(frame):
        raise InputError("A term of the model has no value at some missed visit. Simplify it.")
    X, subject = spec.exog(sample.table, len(sample)), np.indices(grid.y.shape)[0].ravel()
    if np.isnan(X).any():
        raise InputError("The data do not determine each arm's mean at each visit. Simplify it.")
    return spec.rows(sample, grid.y.ravel(), X, subject, slice(None))


class Imputer:
    """The rows of a trial, as they are and as if each subject were in the reference arm."""

    def __init__(
        self, model_data: ModelData, grid: Grid, arm: Hashable, arms: Array, events: Events
    ) -> None:
        """Take the number of each subject's arm, with 0 for the reference."""
        spec, (n, visits) = model_data.spec, grid.y.shape
        require_filled(grid, [*model_columns(spec), *spec.design.groups], spec)
        self.y, self.arms, self.events, self.is_missed = grid.y, arms, events, np.isnan(grid.y)
        self.own = self.reference = _rows(spec, grid, grid.frame)
        observed = self.own.take(np.flatnonzero(~self.is_missed))
        _require_same_rows(observed, n, model_data)
        if np.isin(events.strategy, ("J2R", "CR", "CIR")).any():
            _require_no_copy_of_arm(spec, grid, arm, arms)
            switched = grid.frame.copy()
            switched[arm] = grid.frame[arm].array.take(np.full(n * visits, arms.argmin() * visits))
            self.reference = _rows(spec, grid, switched)
        is_left_out = events.is_after(visits) & (events.strategy != "MAR")[:, None]
        self.is_fitted = ~self.is_missed & ~is_left_out
        self.estimator = Estimator.of(model_data, model_data.mean, reml=True)

        # Subjects who are alike in all but their means and values share their regressions.
        self._open = np.flatnonzero(self.is_missed.any(axis=1))
        cells = self._open[:, None] * visits + np.arange(visits)
        designs = [rows.cov_design.take(cells) for rows in (self.own, self.reference)]
        count = events.own_covariance(visits)[self._open]
        weights = self.own.weighted(np.ones(n * visits))[cells]
        keys = np.column_stack([*map(_marks, designs), count, weights, self.is_missed[self._open]])
        first, self._kind = distinct_rows(keys)
        self._designs = [design.take(first) for design in designs]
        self._count, self._weights = count[first], weights[first]
        self._is_known = ~self.is_missed[self._open[first]]

    def fit(self, subjects: Array | None = None, start: Solution | None = None) -> Solution:
        """Fit by REML to some subjects, by default all. One who is listed twice counts as two."""
        subjects = np.arange(len(self.y)) if subjects is None else subjects
        who, visit = np.nonzero(self.is_fitted[subjects])
        rows = self.own.take(subjects[who] * self.y.shape[1] + visit)
        likelihood = self.estimator.likelihood(replace(rows, subject=who))
        if not likelihood.has_full_rank():
            raise InputError("These rows do not determine every coefficient of the mean.")
        return converged(self.estimator.fit(likelihood, None if start is None else start.x)[0])

    def values(self, solution: Solution, rng: np.random.Generator | None = None) -> Array:
        """Give the conditional mean of each missed value, or with `rng` a draw."""
        own, reference = (
            (rows.X @ solution.params).reshape(self.y.shape) for rows in (self.own, self.reference)
        )
        guess = self.events.means(own, reference)[self._open]
        ours, theirs = (_matrices(solution, design) for design in self._designs)
        cov = joined(ours, theirs, self._count)
        cov *= solution.scale**2 / (self._weights[:, :, None] * self._weights[:, None])
        if rng is not None:
            # A draw of all visits, moved to agree with the observed ones, is a conditional draw.
            root = transposed(np.linalg.cholesky(cov))[self._kind]
            guess = guess + (rng.standard_normal(guess.shape)[:, None] @ root)[:, 0]
        surprise = np.nan_to_num(self.y[self._open] - guess)
        guess = guess + (gains(cov, self._is_known)[self._kind] @ surprise[..., None])[..., 0]
        return guess[self.is_missed[self._open]]

    def left_out(self, full: Solution, number: int, rng: np.random.Generator) -> Array:
        """Impute from the fit without one subject."""
        if not self.is_fitted[number].any():
            return self.values(full)
        return self.values(self.fit(np.delete(np.arange(len(self.y)), number), full))

    def drawn(self, full: Solution, number: int, rng: np.random.Generator) -> tuple[Array, int]:
        """Impute at random from the fit to a bootstrap sample of each arm, and count failures."""
        for failures in range(_MOST_DRAWS):
            sample = np.concatenate([rng.choice(each, len(each)) for each in groups_of(self.arms)])
            try:
                return self.values(self.fit(sample, full), rng), failures
            except (InputError, np.linalg.LinAlgError) as error:
                reason = str(error)
        raise InputError(f"{_MOST_DRAWS} samples in a row could not be fitted. {reason}")


def _marks(design: CovarianceDesign) -> Array:
    return np.column_stack([design.marks().reshape(len(design.stratum), -1), design.stratum])


def _matrices(solution: Solution, design: CovarianceDesign) -> Array:
    """Build V for each line of a design, a stratum at a time."""
    matrices = np.empty((*design.stratum.shape, design.stratum.shape[1]))
    for members in groups_of(design.stratum[:, 0]):
        matrices[members] = solution.covariance.between(solution.z, design.take(members))
    return matrices


def _require_same_rows(observed: Rows, n_subjects: int, model_data: ModelData) -> None:
    counts = model_data.spec.counts
    ours, theirs = (
        np.column_stack([rows.weighted(rows.y), rows.X, rows.cov_design.marks()])
        for rows in (observed, model_data.rows)
    )
    sizes = n_subjects, ours.shape
    if sizes != (counts.n_subjects + counts.subjects_dropped, theirs.shape) or not np.allclose(
        ours, theirs, 1e-9, 1e-12 * np.abs(ours).max(axis=0)
    ):
        raise InputError(
            "The data are not those that the model was built from, or have changed since. Build "
            "the model again."
        )


def _require_no_copy_of_arm(spec: Specification, grid: Grid, arm: Hashable, arms: Array) -> None:
    """Refuse a column that was worked out from the arm, as it would not follow a switch of arms."""
    visit = np.indices(grid.y.shape)[1].ravel()
    by_arm = groups_of(arms.repeat(grid.y.shape[1]))
    for name in dict.fromkeys([*model_columns(spec), *spec.design.groups]):
        codes = pd.factorize(find_column(grid.frame, name))[0]
        if name == arm or lies_within(visit, codes):
            continue
        is_fixed = [lies_within(visit[rows], codes[rows]) for rows in by_arm]
        if all(is_fixed):
            raise InputError(
                f"Column {shown(name)} follows from {shown(arm)} and the visit, so a subject "
                f"cannot be moved to the reference arm. Write the model with {shown(arm)} itself."
            )
        if any(is_fixed):
            warn(
                f"Column {shown(name)} is the same for all subjects of one arm. It is taken for a "
                f"covariate, which a move to the reference arm leaves as it is. If it was worked "
                f"out from {shown(arm)}, write that product in the formula instead."
            )

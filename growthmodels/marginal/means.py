"""Marginal means, and their slopes and areas in time."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_alpha, shown
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.marginal import calculus
from growthmodels.marginal.averaging import averaged_mean, estimable, mean_rows
from growthmodels.marginal.estimates import COLUMNS, Estimates
from growthmodels.marginal.held import held_note, missing_note, typical_note
from growthmodels.marginal.marginal_means import MarginalMeans
from growthmodels.marginal.margins import Margins
from growthmodels.marginal.reference_grid import At, Grid
from growthmodels.marginal.scales import AnswerScale
from growthmodels.marginal.timeline import Timeline
from growthmodels.prediction.query import is_segmented
from growthmodels.specification.arguments import Names, as_names


def means(fit: Fit, by: Names, at: At, alpha: float, weights: str, scale: str) -> MarginalMeans:
    """Estimate the mean for each combination of `by`."""
    on = _scale(fit, alpha, scale)
    grid = Grid.at(fit.model_data.mean_design, at, as_names(by))
    margins, notes = Margins.of(fit, grid, weights), [held_note(grid, fit.spec.curve_time)]
    segment = _segments(fit, grid) if on.undoes_boxcox else 0
    found = _answer(on, grid, averaged_mean(on, grid, grid.by, margins, segment), alpha, notes)
    if not (on.undoes_boxcox or on.transform):
        return found
    # As for a prediction, the interval is that of the transformed mean, taken back.
    solution, table = fit.solution, found.table
    estimate, se, upper = (table[COLUMNS].to_numpy(float)[:, j] for j in (0, 1, 4))
    multiplier = np.outer([-1, 1], (upper - estimate) / se)
    if fit.spec.is_linear:
        L = estimable(fit.spec, mean_rows(fit.spec, grid, grid.by, margins))
        centre = solution.mean.fitted(L, solution.coefficients)
        working = centre + multiplier * fit.wald.se(L) / solution.scale
        ends = np.array([solution.response(end, np.array(segment)) for end in working])
    else:
        expansions = averaged_mean(AnswerScale.of(fit, "model"), grid, grid.by, margins)
        ends = expansions[:, 0] + multiplier * fit.wald.se(np.nan_to_num(expansions[:, 1:]))
    if on.transform:
        ends = np.sort(on.transform.inverse(ends, clip=True), axis=0)
    table["lower"], table["upper"] = ends
    return found


def slopes(fit: Fit, by: Names, at: At, alpha: float, weights: str, scale: str) -> MarginalMeans:
    """Estimate the derivative of each marginal mean in time."""
    on = _scale(fit, alpha, scale)
    timeline = Timeline.of(fit, "A slope")
    moving = timeline.grid(at, as_names(by))
    timeline.require_continuous(moving)
    grid = Grid.at(moving.design, at, moving.by)
    if timeline.name not in grid.values:
        raise InputError(f"Give the time of the slope, as in at={{{shown(timeline.name)}: ...}}.")
    times, by = grid.values[timeline.name].values, grid.by
    curves = _curves(on, timeline, moving, weights)
    expansions = calculus.slopes(curves, times, calculus.Resolution.of(curves, *timeline.ends))
    notes = [held_note(grid, timeline.name, moves_time=True), timeline.unit_note]
    if timeline.name in by:
        shape = [len(grid.values[name].values) for name in by if name != timeline.name]
        expansions = np.moveaxis(
            expansions.reshape(*shape, *expansions.shape[1:]), -2, by.index(timeline.name)
        )
    else:
        expansions = expansions.mean(axis=1)
    return _answer(
        on, grid, expansions.reshape(-1, expansions.shape[-1]), alpha, notes, differenced=True
    )


def velocity_curves(
    scale: AnswerScale, timeline: Timeline, grid: Grid, times: Array, alpha: float
) -> list[pd.DataFrame]:
    """Tabulate the slopes at some times, for each combination of `by`."""
    curves = _curves(scale, timeline, grid, "equal")
    expansions = calculus.slopes(curves, times, calculus.Resolution.of(curves, *timeline.ends))
    linear = scale.fit.spec if scale.is_linear else None
    table = Estimates(Evidence.of(scale.fit), np.concatenate(expansions), linear).table(alpha)
    return [rows.reset_index(drop=True) for _, rows in table.groupby(table.index // len(times))]


def areas(
    fit: Fit,
    by: Names,
    start: Hashable,
    stop: Hashable,
    at: At,
    alpha: float,
    weights: str,
    scale: str,
) -> MarginalMeans:
    """Estimate the integral of each marginal mean over time."""
    on = _scale(fit, alpha, scale)
    timeline = Timeline.of(fit, "An area")
    grid = timeline.grid(at, as_names(by))
    timeline.require_free(grid, at)
    timeline.axis.require_sequence("An area", in_callers_order=False)
    first, last = timeline.read(start, "start"), timeline.read(stop, "stop")
    if first >= last:
        raise InputError(f"start={shown(start)} must come before stop={shown(stop)}.")
    curves = _curves(on, timeline, grid, weights)
    notes = [held_note(grid, timeline.name, along_time=True), timeline.unit_note]
    if timeline.is_stepwise(grid):
        times, gaps, note = timeline.visits(first, last)
        expansions = np.einsum("nmk,m->nk", curves(times), np.convolve(gaps, [0.5, 0.5]))
        notes += ["The means of the visits are joined by straight lines.", note]
    else:
        timeline.require_continuous(grid)
        expansions = calculus.areas(curves, first, last)
    return _answer(on, grid, expansions, alpha, notes)


def _scale(fit: Fit, alpha: float, scale: str) -> AnswerScale:
    require_alpha(alpha)
    return AnswerScale.of(fit, scale)


def _curves(
    scale: AnswerScale, timeline: Timeline, grid: Grid, weights: str
) -> calculus.Expansions:
    """Give the marginal means as functions of time."""
    margins = Margins.of(scale.fit, grid, weights, timeline.name)
    by: list[Hashable] = [*(name for name in grid.by if name != timeline.name), timeline.name]

    def curves(times: Array) -> Array:
        moved = grid.choosing(timeline.name, timeline.column(times))
        expansions = averaged_mean(scale, moved, by, margins)
        return expansions.reshape(-1, len(times), expansions.shape[1])

    return curves


def _segments(fit: Fit, grid: Grid) -> Array | int:
    """Find the one Box-Cox exponent that belongs to each mean."""
    scale, axis = fit.solution.mean.transform, fit.spec.design.axis
    if not is_segmented(scale):
        return 0
    if axis.name in grid.by or axis.name in grid.chosen:
        table = grid.cross(dict.fromkeys([*grid.by, axis.name])).table
        segments = scale.segment(axis.read(table[axis.name])).reshape(grid.cross(grid.by).size, -1)
        if not np.ptp(segments, axis=1).any():
            return segments[:, 0]
    raise InputError(
        "Each Box-Cox segment has its own scale, so a mean must lie within one. Put "
        f"{shown(axis.name)} in by=, or choose it in at=."
    )


def _answer(
    scale: AnswerScale,
    grid: Grid,
    expansions: Array,
    alpha: float,
    notes: list[str],
    differenced: bool = False,
) -> MarginalMeans:
    fit, cells = scale.fit, grid.cross(grid.by)
    labels = grid.labelled(cells)
    estimates = Estimates(
        Evidence.of(fit), expansions, fit.spec if scale.is_linear else None, differenced
    )
    reason = "The curve jumps there, or has no value that the data determine"
    if scale.transform:
        reason += f", or {scale.transform.function.name} cannot take its value"
    notes = [scale.note, typical_note(fit), *notes]
    across = fit.spec.structure.across
    if across in fit.spec.mean_columns and across not in (*grid.by, *grid.chosen):
        notes.append(
            f"These average over the responses in {shown(across)}. Put it in by= for each."
        )
    notes.append(missing_note(labels, np.isnan(expansions[:, 0]), reason))
    shape = {name: len(grid.values[name].values) for name in grid.by}
    return MarginalMeans(estimates, labels, shape, alpha, notes)

"""Marginal means, and their slopes and areas in time."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.questions import calculus
from growthmodels.analysis.questions.averaging import estimable, is_linear, mean_jets, mean_rows
from growthmodels.analysis.questions.estimates import Estimates
from growthmodels.analysis.questions.marginal_means import MarginalMeans
from growthmodels.analysis.questions.margins import Margins
from growthmodels.analysis.questions.notes import missing_note, scale_note, typical_note
from growthmodels.analysis.questions.timeline import Timeline, design_of_mean
from growthmodels.arrays import Array
from growthmodels.data.reference_grid import At, Grid
from growthmodels.errors import InputError, listing, require_alpha, require_choice, shown
from growthmodels.fitted.record import Fit
from growthmodels.fitting.arguments import as_names
from growthmodels.prediction.query import is_segmented


def means(fit: Fit, by: Any, at: At, alpha: float, weights: str, scale: str) -> MarginalMeans:
    """Estimate the mean for each combination of `by`."""
    _require_options(alpha, scale)
    grid = Grid.at(design_of_mean(fit.spec), at, as_names(by))
    margins, notes = Margins.of(fit, grid, weights), []
    if grid.held:
        notes.append(
            f"{listing(grid.held)} follow(s) time in the data. With no time in at=, each is at "
            "its mean, so these are averages over the observed times."
        )
    is_undone = fit.spec.is_linear and not is_linear(fit, scale)
    segment = _segments(fit, grid) if is_undone else 0
    jets = mean_jets(fit, grid, grid.by, margins, scale, segment)
    found = _answer(fit, grid, jets, alpha, scale, notes)
    if is_undone:
        # As for a prediction, the interval is that of the transformed mean, taken back.
        solution, table = fit.solution, found.table
        L = estimable(fit.spec, mean_rows(fit.spec, grid, grid.by, margins))
        centre = solution.mean.fitted(L, solution.coefficients)
        reach = ((table["upper"] - table["estimate"]) / table["se"]).to_numpy() * fit.wald.se(L)
        for end, sign in (("lower", -1), ("upper", 1)):
            table[end] = solution.response(centre + sign * reach / solution.unit, np.array(segment))
    return found


def slopes(fit: Fit, by: Any, at: At, alpha: float, weights: str, scale: str) -> MarginalMeans:
    """Estimate the derivative of each marginal mean in time."""
    _require_options(alpha, scale)
    timeline = Timeline.of(fit, "A slope")
    moving = timeline.grid(at, as_names(by))
    timeline.require_continuous(moving)
    grid = Grid.at(moving.design, at, moving.by)
    if timeline.name not in grid.values:
        raise InputError(f"Give the time of the slope, as in at={{{shown(timeline.name)}: ...}}.")
    times, by = grid.values[timeline.name].values, grid.by
    curves = _curves(fit, timeline, moving, weights, scale)
    jets = calculus.slopes(curves, times, calculus.Gauge.of(curves, *timeline.ends))
    notes = [timeline.unit_note]
    if timeline.name in by:
        shape = [len(grid.values[name].values) for name in by if name != timeline.name]
        jets = np.moveaxis(jets.reshape(*shape, *jets.shape[1:]), -2, by.index(timeline.name))
    else:
        jets = jets.mean(axis=1)
        if timeline.name not in grid.chosen:
            notes.append(f"These are the slopes at {timeline.axis.describe(times.round(6))}.")
    return _answer(
        fit, grid, jets.reshape(-1, jets.shape[-1]), alpha, scale, notes, differenced=True
    )


def velocity_curves(
    fit: Fit, timeline: Timeline, grid: Grid, times: Array, alpha: float
) -> list[pd.DataFrame]:
    """Tabulate the slopes on the response's scale at some times, for each combination of `by`."""
    curves = _curves(fit, timeline, grid, "equal", "response")
    jets = calculus.slopes(curves, times, calculus.Gauge.of(curves, *timeline.ends))
    linear = fit.spec if is_linear(fit, "response") else None
    return [Estimates(fit.wald, curve, linear).table(alpha) for curve in jets]


def areas(
    fit: Fit, by: Any, start: Any, stop: Any, at: At, alpha: float, weights: str, scale: str
) -> MarginalMeans:
    """Estimate the integral of each marginal mean over time."""
    _require_options(alpha, scale)
    timeline = Timeline.of(fit, "An area")
    grid = timeline.grid(at, as_names(by))
    timeline.require_free(grid, at)
    timeline.axis.require_sequence("An area", in_callers_order=False)
    first, last = timeline.read(start, "start"), timeline.read(stop, "stop")
    if first >= last:
        raise InputError(f"start={shown(start)} must come before stop={shown(stop)}.")
    curves, notes = _curves(fit, timeline, grid, weights, scale), [timeline.unit_note]
    if timeline.is_stepwise(grid):
        times, gaps, note = timeline.visits(first, last)
        jets = np.einsum("nmk,m->nk", curves(times), np.convolve(gaps, [0.5, 0.5]))
        notes += ["The means of the visits are joined by straight lines.", note]
    else:
        timeline.require_continuous(grid)
        jets = calculus.areas(curves, first, last)
    return _answer(fit, grid, jets, alpha, scale, notes)


def _require_options(alpha: float, scale: str) -> None:
    require_alpha(alpha)
    require_choice("scale", scale, ("model", "response"))


def _curves(fit: Fit, timeline: Timeline, grid: Grid, weights: str, scale: str) -> calculus.Jets:
    """Give the marginal means as functions of time."""
    margins = Margins.of(fit, grid, weights, timeline.name)
    by: list[Hashable] = [*(name for name in grid.by if name != timeline.name), timeline.name]

    def curves(times: Array) -> Array:
        moved = grid.choosing(timeline.name, timeline.column(times))
        jets = mean_jets(fit, moved, by, margins, scale)
        return jets.reshape(-1, len(times), jets.shape[1])

    return curves


def _segments(fit: Fit, grid: Grid) -> Array | int:
    """Find the one Box-Cox exponent that belongs to each mean."""
    scale, axis = fit.solution.mean.scale, fit.spec.design.axis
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
    fit: Fit,
    grid: Grid,
    jets: Array,
    alpha: float,
    scale: str,
    notes: list[str],
    differenced: bool = False,
) -> MarginalMeans:
    cells = grid.cross(grid.by)
    labels = grid.labelled(cells)
    estimates = Estimates(fit.wald, jets, fit.spec if is_linear(fit, scale) else None, differenced)
    reason = "The curve jumps there, or has no value that the data determine"
    notes = [scale_note(fit, scale), typical_note(fit), *notes]
    across = fit.spec.structure.across
    if across in fit.spec.mean_columns and across not in (*grid.by, *grid.chosen):
        notes.append(
            f"These average over the responses in {shown(across)}. Put it in by= for each."
        )
    notes.append(missing_note(labels, np.isnan(jets[:, 0]), reason))
    shape = {name: len(grid.values[name].values) for name in grid.by}
    return MarginalMeans(estimates, labels, shape, alpha, notes)

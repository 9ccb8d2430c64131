"""The figures of curves over data: before a fit, and after it."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.columns import Column, Table
from growthmodels.data.frames import FrameLike
from growthmodels.data.reading import read_for_fit, subject_codes
from growthmodels.data.selection import Request
from growthmodels.data.time_axis import TimeAxis
from growthmodels.descriptive import empirical
from growthmodels.errors import InputError, checked_keywords, require_alpha
from growthmodels.estimation.record import Estimate
from growthmodels.inference.doubts import one_warning
from growthmodels.marginal.averaging import mean_rows
from growthmodels.marginal.held import held_note
from growthmodels.marginal.margins import Margins
from growthmodels.marginal.reference_grid import Grid, occasion_table, require_variable
from growthmodels.prediction.forecasts import answer
from growthmodels.prediction.query import is_segmented, mean_only
from growthmodels.specification.arguments import Names, as_names
from growthmodels.specification.ordering import unsorted
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = 24


@checked_keywords
def plot_profiles(
    data: FrameLike,
    response: Hashable,
    time: Hashable,
    subject: Hashable = None,
    by: Names = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw each subject's trajectory and each group's mean, before any model is fitted.

    Parameters
    ----------
    data : DataFrame
        A row per measurement.
    response, time : str
        The columns to draw.
    subject : str, optional
        The column that joins rows into lines. Of many subjects, 300 are drawn; the means use all.
    by : str or list, optional
        The columns that define the groups.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = gm.plot_profiles(dental, "distance", "age", subject="child", by="sex")
    """
    from growthmodels.report.drawing import trajectories
    from growthmodels.report.plotting import drawn_order, time_label

    by = as_names(by)
    request = Request.of_column(data, response, subject, time, groups=tuple(by), inner=tuple(by))
    design, sample, _, y, *_ = read_for_fit(request)
    codes = subject_codes(sample, design.subject).values
    axis, place = drawn_order(design.axis, sample.time)
    time_of = place(sample.time)
    group, names, _ = groups_in(sample.labels, by, len(y))
    curves = []
    for number, name in enumerate(names):
        bins, centres = empirical.binned(time_of[group == number], 40)
        means = empirical.means(bins, y[group == number])
        curves.append((name, pd.DataFrame({"mean": means}, centres)))
    # Groups that a subject is in at one time, such as responses, each get a line.
    is_stacked = len(distinct_rows(np.column_stack([codes, time_of]))[0]) < len(y)
    records = trajectories.Records.of(codes, time_of, y, group, group * is_stacked)
    labels = time_label(axis), str(response), ", ".join(map(str, by))
    return trajectories.group_curves(records, curves, labels, True, ax)


def groups_in(columns: Table, by: list[Hashable], n_rows: int) -> tuple[Array, list[str], Array]:
    """Find the combinations that occur: each row's, their names, and a row of each."""
    keys = np.column_stack([np.zeros(n_rows), *(columns[name].values for name in by)])
    first, which = distinct_rows(keys)
    if len(first) > MOST_CURVES:
        raise InputError(
            f"by={by} makes {len(first):,} groups, and at most {MOST_CURVES} are drawn. Merge some."
        )
    order = np.lexsort(keys[first].T[::-1])

    def spell(column: Column, row: int) -> str:
        if column.is_labels:
            return str(column.levels[column.values[row]])
        return f"{column.values[row]:g}"

    names = [", ".join(spell(columns[name], row) for name in by) for row in first[order]]
    return np.argsort(order)[which], names, first[order]


def _default_groups(spec: Specification, table: Table, x: Hashable) -> list[Hashable]:
    """Take factors and indicators, those between subjects first, while the curves stay few."""
    between = [
        name
        for key, f in spec.mean_formulas.items()
        if key.startswith(BETWEEN)
        for name in f.columns
    ]
    within = spec.design.formulas[WITHIN]
    terms = [
        [v for f in piece.term for v in within.factors[f].expression.columns.values()]
        for piece in within.pieces
    ]
    # Different responses must never be averaged into one curve.
    by: list[Hashable] = [name for name in spec.mean_columns if name == spec.structure.across]
    for name in dict.fromkeys(
        [*between, *(v for term in terms if x in term for v in term), *spec.mean_columns]
    ):
        is_factor = (
            len(spec.design.reference[name].values) > 1 or len(pd.unique(table[name].values)) == 2
        )
        if name not in (x, *by) and is_factor and name not in (spec.design.time_derived or ()):
            count = len(distinct_rows(np.column_stack([table[v].values for v in (*by, name)]))[0])
            if count <= (8 if by else MOST_CURVES):
                by.append(name)
    return by


@one_warning()
def plot_fit(fit: Estimate, by: Names, alpha: float, ax: Axes | None) -> Figure:
    """Draw the population curve of each group, with other factors equally weighted."""
    from growthmodels.report.drawing import trajectories
    from growthmodels.report.plotting import drawn_order, time_label

    require_alpha(alpha)
    spec, layout, transform = fit.spec, fit.model_data.layout, fit.solution.mean.transform
    design, table = spec.design, layout.sample.table
    axis, time = curve_axis(fit)
    by = _default_groups(spec, table, axis.name) if by is None else as_names(by)
    for name in by:
        require_variable(design, name, "by")
    group, names, examples = groups_in(table, by, len(time))
    marked = is_stepwise(fit, axis)
    shown, place = drawn_order(axis, time)
    curves, note, of_mean = [], "", fit.model_data.mean_design
    if is_on_grid := bool(axis.name in spec.mean_columns or of_mean.time_derived):
        chosen = {v: table[v].take(examples) for v in by} | time_table(spec, axis, time[:1])
        note = held_note(Grid(of_mean, chosen, by), axis.name, along_time=True)
    for number, (name, row) in enumerate(zip(names, examples, strict=True)):
        own = time[group == number]
        if is_on_grid:
            grid = Grid(of_mean, {v: table[v].take([row]) for v in by})
            times, X = curve_grid(spec, grid, axis, np.unique(own), marked)
        else:
            bins, times = empirical.binned(own, 40)
            X = np.column_stack(
                [empirical.means(bins, column) for column in layout.exog[group == number].T]
            )
        query = mean_only(spec, transform, X, times, pd.Index(place(times)), np.arange(len(X)), "")
        prediction = answer(fit, query)
        band = prediction.predicted_mean.to_frame("mean")
        band[["lower", "upper"]] = prediction.conf_int(alpha=alpha)
        curves.append((name, band.sort_index()))
    subject = subject_codes(layout.sample, design.subject).values
    response = unsorted(layout.rows.cov_design.outcome, layout.order)
    records = trajectories.Records.of(subject, place(time), layout.endog, group, response)
    labels = time_label(shown), design.response.name, ", ".join(map(str, by))
    return trajectories.group_curves(records, curves, labels, marked, ax, note)


def curve_axis(fit: Estimate) -> tuple[TimeAxis, Array]:
    """Give the axis along which the curve runs, and each row's place on it."""
    axis, sample = fit.spec.design.axis, fit.model_data.layout.sample
    if (name := fit.spec.curve_time) != axis.name:
        return TimeAxis(name, np.unique(sample.table[name].values)), sample.table[name].values
    if axis.name is None:
        raise InputError("This figure needs the time of each row. Build the model with time=.")
    return axis, sample.time


def is_stepwise(fit: Estimate, axis: TimeAxis) -> bool:
    """Tell whether the curve has values only at the observed times."""
    spec, design = fit.spec, fit.spec.design
    is_factor = axis.name in design.reference and len(design.reference[axis.name].values) > 1
    has_basis_rows = spec.is_linear and "~" not in design.formulas[WITHIN].text
    has_segments = is_segmented(fit.solution.mean.transform)
    return is_factor or has_basis_rows or has_segments or axis.labels is not None


def time_table(spec: Specification, axis: TimeAxis, times: Array) -> Table:
    """Give the column of that axis at some times."""
    is_own = axis is spec.design.axis
    return occasion_table(spec.design, times) if is_own else {axis.name: Column(times, "real")}


def curve_grid(
    spec: Specification, grid: Grid, axis: TimeAxis, observed: Array, marked: bool
) -> tuple[Array, Array]:
    """Give the times of a smooth curve and its rows, or else those of the observed times."""

    def at(times: Array) -> tuple[Array, Array]:
        moved = grid.choosing(axis.name, time_table(spec, axis, times)[axis.name])
        return times, _curve_rows(spec, moved, axis.name)

    if not marked:
        # A term such as lookup[age] has values only at the times of the data.
        with contextlib.suppress(InputError):
            return at(np.linspace(observed[0], observed[-1], 100))
    return at(observed[:: -(-len(observed) // 500)])


def _curve_rows(spec: Specification, grid: Grid, x: Hashable) -> Array:
    """Build the mean's columns at each value of x, averaged over the variables not chosen."""
    if spec.is_linear:
        return spec.reduced(mean_rows(spec, grid, [x]))
    table, weights = Margins().crossed(grid, [x], grid.variables(grid.design.factors))
    X = spec.all_columns(table, weights.size).reshape(*weights.shape, -1)
    return spec.reduced(np.einsum("nik,ni->nk", X, weights))

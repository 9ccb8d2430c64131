"""Gathers the centiles and the records that a growth chart shows."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.columns import Column, Table
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown, suggestion
from growthmodels.estimation.record import Estimate
from growthmodels.marginal.held import text_of, warn_if_determined
from growthmodels.marginal.reference_grid import Grid, spelled
from growthmodels.prediction.centiles import USUAL, centiles_of, rows_to_chart
from growthmodels.prediction.query import Query
from growthmodels.report.curve_plots import curve_axis, groups_in, is_stepwise, time_table
from growthmodels.report.drawing.centiles import Panel, chart
from growthmodels.report.plotting import drawn_order, time_label
from growthmodels.report.subject_plots import named_subjects, subject_title
from growthmodels.specification.arguments import Names, as_names

_MOST_DEFAULT_PANELS = 12


def plot_centiles(fit: Estimate, by: Names, subjects: Names) -> Figure:
    """Draw each group's centiles, with all else at its mean or at its commonest level."""
    spec, layout = fit.spec, fit.model_data.layout
    design, sample = spec.design, layout.sample
    axis, time = curve_axis(fit)
    table = {name: sample.labels[name] for name in design.groups} | sample.table
    free = [
        name
        for name in dict.fromkeys([*spec.mean_columns, *spec.covariance_columns, *design.groups])
        if name != axis.name and (name in design.groups or name not in (design.time_derived or ()))
    ]
    factors = [name for name in free if _is_factor(fit, name, table[name])]
    by = _default_groups(table, factors) if by is None else as_names(by)
    for name in by:
        if name not in free:
            raise InputError(
                f"by names {shown(name)}, which is not a group or a covariate of the model. "
                f"{suggestion(name, free)}"
            )
    if (across := spec.structure.across) is not None:
        by = list(dict.fromkeys([across, *by]))
    group, names, _ = groups_in(table, by, len(time))
    others = [name for name in factors if name not in by]
    means = {name: design.reference[name] for name in free if name not in (*by, *factors)}
    warn_if_determined(Grid(design, {}), means, [axis.name])
    # The mean of a number inside a factor, as in C(dose // 10), may be no level of it.
    medians = {
        name: table[name].take([np.argsort(table[name].values)[len(time) // 2]])
        for name in means
        if any(f.levels is not None and name in f.columns for f in design.factors)
    }
    means = {name: column for name, column in means.items() if name not in medians}
    records = _records(fit, subjects)
    shown_axis, place = drawn_order(axis, time)
    panels = []
    for number in range(len(names)):
        rows = np.flatnonzero(group == number)
        first, which = distinct_rows(_keys(table, others)[rows])
        typical = rows[first[np.bincount(which).argmax()]]
        held = {v: table[v].take([typical]) for v in (*by, *others)}
        if design.axis.name not in (None, axis.name, *free):
            held[design.axis.name] = table[design.axis.name].take([typical])
        times, query = _along_time(fit, axis, held | means | medians, np.unique(time[rows]))
        lines = centiles_of(fit, query, USUAL).set_axis(place(times)).sort_index()
        own = {
            title: pd.Series(layout.endog[mine], place(time[mine])).sort_index(kind="stable")
            for title, theirs in records.items()
            if len(mine := theirs[group[theirs] == number])
        }
        title = ", ".join(_settings(fit, {v: held[v] for v in (*by, *others)}))
        panels.append(Panel(title, lines, place(time[rows]), layout.endog[rows], own))
    notes = [
        f"Held at the mean: {listing(_settings(fit, means), 12, str)}." * bool(means),
        f"Held at the median: {listing(_settings(fit, medians), 12, str)}." * bool(medians),
        f"The centiles are for the commonest {listing(others, 12, str)}." * bool(others),
        "The centiles are for weights of 1." * (design.weights is not None),
    ]
    x, note = time_label(shown_axis), " ".join(filter(None, notes))
    return chart(panels, list(records), x, design.response.name, note, across is None)


def _is_factor(fit: Estimate, name: Hashable, column: Column) -> bool:
    design = fit.spec.design
    if name in design.groups or column.is_labels:
        return True
    return len(design.reference[name].values) > 1 or len(pd.unique(column.values)) == 2


def _keys(table: Table, names: list[Hashable]) -> Array:
    zeros = np.zeros(len(next(iter(table.values())).values))
    return np.column_stack([zeros, *(table[name].values for name in names)])


def _default_groups(table: Table, factors: list[Hashable]) -> list[Hashable]:
    """Take the factors, while the panels stay few."""
    by: list[Hashable] = []
    for name in factors:
        if len(distinct_rows(_keys(table, [*by, name]))[0]) <= _MOST_DEFAULT_PANELS:
            by.append(name)
    return by


def _settings(fit: Estimate, held: Table) -> list[str]:
    return [f"{k} = {text_of(spelled(c, k, fit.spec.design)[0])}" for k, c in held.items()]


def _records(fit: Estimate, subjects: Names) -> dict[str, Array]:
    """Find the rows of each subject that was asked for."""
    if subjects is None:
        return {}
    key, labels = fit.spec.design.subject, fit.model_data.subjects
    if key is None:
        raise InputError("subjects= needs a model with a subject column. Leave it out.")
    codes = fit.model_data.layout.sample.labels[key].values
    return {
        subject_title(key, labels, number): np.flatnonzero(codes == number)
        for number in named_subjects(labels, subjects)
    }


def _along_time(fit: Estimate, axis: TimeAxis, held: Table, observed: Array) -> tuple[Array, Query]:
    """Describe a new subject at close times, or else at the observed ones."""
    design = fit.spec.design

    def at(times: Array) -> tuple[Array, Query]:
        chosen = held | time_table(fit.spec, axis, times)
        table = Grid(design, chosen).cross([axis.name]).table
        frame = pd.DataFrame({k: spelled(c, k, design) for k, c in table.items()})
        return times, rows_to_chart(fit, frame, None)

    if not is_stepwise(fit, axis):
        # An unstructured covariance, for one, has values only at the times of the data.
        with contextlib.suppress(InputError):
            return at(np.linspace(observed[0], observed[-1], 200))
    return at(observed[np.unique(np.linspace(0, len(observed) - 1, 500).round().astype(np.intp))])

"""Gathers the tables for the figures that show subjects one by one."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from growthmodels.arrays import Array
from growthmodels.data.columns import decoded
from growthmodels.errors import InputError, shown, suggestion
from growthmodels.estimation.record import Fit
from growthmodels.prediction import effects, residuals
from growthmodels.report.drawing import subjects as drawing
from growthmodels.report.drawing.canvas import AxisLabel, evenly_spaced
from growthmodels.report.plotting import drawn_order, time_label
from growthmodels.resampling.influence import influence
from growthmodels.specification.arguments import Names

_ALL_UP_TO = 30
_SOME = 24
_MOST_NAMED = 60


def _spelled(label: Hashable) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _chosen(labels: pd.Index, subjects: Any, panels_each: int) -> Array:
    """Find the numbers of the subjects to draw."""
    if subjects is None:
        all_fit = len(labels) * panels_each <= _ALL_UP_TO
        return evenly_spaced(len(labels), len(labels) if all_fit else max(1, _SOME // panels_each))
    return named_subjects(labels, subjects)


def subject_title(key: Hashable, labels: pd.Index, number: int) -> str:
    """Name a subject, with its column unless it has several."""
    return ("" if labels.nlevels > 1 else f"{key} ") + _spelled(labels[number])


def named_subjects(labels: pd.Index, subjects: Any) -> Array:
    """Find the numbers of the subjects that the user named."""
    is_one = isinstance(subjects, tuple) and labels.nlevels > 1
    wanted = list(subjects) if pd.api.types.is_list_like(subjects) and not is_one else [subjects]
    if not 0 < len(wanted) <= _MOST_NAMED:
        raise InputError(
            f"This figure draws from 1 to {_MOST_NAMED} subjects, not {len(wanted):,}. Choose some."
        )
    numbers = labels.to_flat_index().get_indexer(
        pd.Index(list(map(decoded, wanted)), tupleize_cols=False)
    )
    if (numbers < 0).any():
        unknown = wanted[int(numbers.argmin())]
        raise InputError(
            f"The fit has no subject {shown(unknown)}. {suggestion(unknown, labels[:1000])}"
        )
    return pd.unique(numbers)


def plot_subjects(fit: Fit, subjects: Names, one_step_ahead: bool) -> Figure:
    """Draw each subject's data and fitted values (Chi and Reinsel 1989, Figure 2)."""
    design, layout, rows, solution = fit.spec.design, fit.model_data.layout, fit.rows, fit.solution
    if design.subject is None or design.axis.name is None:
        raise InputError("This figure needs subjects and times. Build with subject= and time=.")
    labels = fit.model_data.subjects
    responses = solution.covariance.variance_function.outcomes or ("",)
    chosen = _chosen(labels, subjects, len(responses))

    def as_response(transformed: pd.Series) -> Array:
        origin = solution.transformed(np.zeros(len(rows)), rows.segment)
        working = (transformed.to_numpy()[layout.order] - origin) / solution.scale
        return solution.response(working, rows.segment)

    columns = {"observed": rows.y, "population": as_response(residuals.fitted_values(fit))}
    if solution.covariance.terms:
        columns["subject"] = as_response(effects.fitted_values(fit))
    if one_step_ahead:
        columns["one step ahead"] = residuals.one_step_ahead(fit, "all").to_numpy()[layout.order]
    axis, place = drawn_order(design.axis, layout.sample.time)
    table = pd.DataFrame(columns, place(rows.time))
    panels = []
    for number in chosen:
        own = rows.subjects.rows_of(np.array([number]))
        for outcome, response in enumerate(responses):
            title = ", ".join(
                filter(None, [subject_title(design.subject, labels, number), response])
            )
            panels.append((title, table.iloc[own[rows.cov_design.outcome[own] == outcome]]))
    is_thinned = subjects is None and len(chosen) < len(labels)
    caption = f"{len(chosen)} of {len(labels):,} subjects" if is_thinned else ""
    x = time_label(axis)
    # Small panels have no room for a tick at each of many times.
    x = AxisLabel(x.title) if axis.labels is None and len(axis.occasions) > 5 else x
    return drawing.panels(panels, x, design.response.name, caption, len(responses))


def plot_influence(fit: Fit, table: pd.DataFrame | None, n_jobs: int | None) -> Figure:
    """Draw the two distances, with the limit that a sound sample passes once in twenty times."""
    labels, sizes = fit.model_data.units, fit.rows.units.sizes
    if table is None:
        table = influence(fit, n_jobs)
    is_ours = isinstance(table, pd.DataFrame) and {"cooks_d", "mahalanobis"} <= set(table.columns)
    if not (is_ours and len(table) == len(labels) and labels.isin(table.index).all()):
        raise InputError("table must be the whole frame that influence() gave for this fit.")
    table = table.reindex(labels).assign(limit=special.chdtri(sizes, 0.05 / len(sizes)))
    return drawing.influence(table.set_axis(list(map(_spelled, labels))), _title(labels))


def plot_random_effects(fit: Fit, alpha: float) -> Figure:
    """Draw a caterpillar and a normal plot for each effect."""
    table, model_data = effects.table(fit, alpha), fit.model_data
    titles = {
        term.effects.prefix + name: _title(model_data.labels(term.grouping))
        for term in fit.spec.covariance.terms
        for name in term.effects.columns
    }
    table.index = table["subject"].map(_spelled)
    tables = {
        str(name): (titles[str(name)], rows) for name, rows in table.groupby("effect", sort=False)
    }
    return drawing.effects(tables, 1 - alpha)


def _title(labels: pd.Index) -> str:
    return ", ".join(str(name) for name in labels.names if name is not None) or "row"

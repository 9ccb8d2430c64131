"""Reads the frame of a fit: resolves the columns, subsets, drops and checks, in one step."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.clock import Clock
from growthmodels.data.columns import (
    Column,
    Table,
    as_numbers,
    is_mostly_numerals,
    read_column,
    read_labels,
    require_finite,
    warn_of_near_duplicates,
)
from growthmodels.data.design import (
    Design,
    Sample,
    incomplete,
    read_time,
    require_positive,
    with_times,
)
from growthmodels.data.expressions import Expression
from growthmodels.data.factors import Factor
from growthmodels.data.formula import Formula, Plan
from growthmodels.data.frames import aligned, find_column, require_name, subset_positions
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, require_choice, shown


@dataclass
class Request:
    """The parts that the columns of a frame are to play."""

    frame: pd.DataFrame
    response_name: str
    response: Expression
    plans: dict[str, Plan]
    subject: Hashable | None
    time: Hashable | None
    weights: Hashable | None = None
    groups: tuple[Hashable, ...] = ()
    subset: Any = None
    missing: str = "drop"
    vectors: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Census:
    """How much of the frame was used, and what was converted, for the summary."""

    n_rows: int
    n_subjects: int
    rows_dropped: int
    subjects_dropped: int
    notes: tuple[str, ...]


class Reading(NamedTuple):
    """A frame as read for a fit, with the values of its response and formulas."""

    design: Design
    sample: Sample
    census: Census
    response: Array
    matrices: dict[str, Array]


def read_for_fit(request: Request) -> Reading:
    """Turn a frame into checked columns, and learn the design from its complete rows."""
    require_choice("missing", request.missing, ("drop", "raise"))
    for name in (request.subject, request.time, request.weights):
        require_name(name)
    positions = np.arange(len(request.frame))
    if request.subset is not None:
        positions = subset_positions(request.frame, request.subset)
    table, labels, notes = _read_columns(request, positions)
    offered = len(positions), _count_subjects(labels, request.subject, len(positions))

    lacking = incomplete(len(positions), *table.values(), *labels.values())
    _refuse_missing({**table, **labels}, lacking, request.missing)
    if lacking.any():
        positions = positions[~lacking]
        table, labels = ({k: c.take(~lacking) for k, c in part.items()} for part in (table, labels))
    n_rows = len(positions)
    labels = {name: column.without_unused_levels() for name, column in labels.items()}
    for name, column in labels.items():
        warn_of_near_duplicates(column, name)
    if request.weights is not None:
        require_positive(table[request.weights], request.weights)

    kinds = {name: column.kind for name, column in table.items()}
    clock = _count_days(table, request.time, notes)
    axis, time = TimeAxis(None, np.zeros(1)), np.zeros(n_rows)
    if request.time is not None:
        is_dated = kinds[request.time] == "date"
        axis, time = TimeAxis.learn(table[request.time], request.time, clock if is_dated else None)
        table[request.time] = with_times(table[request.time], time)

    response, y = _learn_response(request, table, n_rows)
    formulas, matrices = {}, {}
    for key, plan in request.plans.items():
        formulas[key], matrices[key] = Formula.learn(plan, table, n_rows)
    groups = {name: labels[name].levels for name in request.groups}
    reference = _reference(formulas, table)
    design = Design(
        response, formulas, request.subject, axis, request.weights, groups, kinds, clock, reference
    )
    index = request.frame.index if n_rows == len(request.frame) else request.frame.index[positions]
    n_subjects = n_rows if request.subject is None else len(labels[request.subject].levels)
    census = Census(n_rows, n_subjects, offered[0] - n_rows, offered[1] - n_subjects, tuple(notes))
    sample = Sample(table, labels, time, index, positions)
    return Reading(design, sample, census, y, matrices)


def _read_columns(request: Request, positions: Array) -> tuple[Table, Table, list[str]]:
    def fetch(name: Any) -> pd.Series:
        if isinstance(name, str) and name in request.vectors:
            vector = request.vectors[name]
            is_series = isinstance(vector, pd.Series)
            series = aligned(vector, request.frame, name) if is_series else pd.Series(vector)
        else:
            series = find_column(request.frame, name)
        return series if request.subset is None else series.iloc[positions]

    labels = {
        name: read_labels(series)
        for name, series in [
            (k, fetch(k)) for k in (request.subject, *request.groups) if k is not None
        ]
    }
    numeric = [*request.response.columns.values(), request.weights]
    in_formulas = [name for plan in request.plans.values() for name in plan.columns]
    table: Table = {}
    notes = []
    for name in (request.time, *numeric, *in_formulas):
        if name is None or name in table:
            continue
        series = fetch(name)
        is_time = name == request.time
        column = read_time(series) if is_time else read_column(series)
        if name in numeric or (is_time and column.kind == "text" and is_mostly_numerals(column)):
            if column.kind == "text":
                notes.append(f"Column {shown(name)} was converted from text to numbers.")
            column = as_numbers(column, name)
        if column.kind == "duration":
            notes.append(f"Column {shown(name)} is in days.")
        require_finite(column, name)
        table[name] = column
    return table, labels, notes


def _count_subjects(labels: Table, subject: Hashable | None, n_rows: int) -> int:
    if subject is None:
        return n_rows
    return int(np.count_nonzero(np.bincount(labels[subject].values + 1)[1:]))


def _refuse_missing(columns: Table, lacking: Array, missing: str) -> None:
    if not len(lacking):
        raise InputError("The data have no rows. Check the frame, and `subset` if you gave one.")
    if not lacking.all() and not (missing == "raise" and lacking.any()):
        return
    counts = {name: int(column.missing().sum()) for name, column in columns.items()}
    where = listing([f"{shown(k)} lacks {count}" for k, count in counts.items() if count], 9, str)
    if lacking.all():
        raise InputError(f"No rows are left: all {len(lacking)} miss a value ({where}). Fill them.")
    raise InputError(
        f"{lacking.sum()} row(s) miss a value ({where}). Use missing='drop' to leave them out."
    )


def _count_days(table: Table, time: Hashable | None, notes: list[str]) -> Clock | None:
    """Replace the dates in `table` by days since the earliest date of the time column."""
    dated = [name for name, column in table.items() if column.kind == "date"]
    if not dated:
        return None
    clock = Clock.starting(table[time if time in dated else dated[0]])
    for name in dated:
        table[name] = clock.days(table[name])
        notes.append(f"Column {shown(name)} is in {clock}.")
    return clock


def _learn_response(request: Request, table: Table, n_rows: int) -> tuple[Factor, Array]:
    response, values, _ = Factor.learn(request.response_name, request.response, table, n_rows)
    if response.levels is not None or response.width != 1:
        raise InputError(f"The response {response.name} must be one column of numbers.")
    y = values[:, 0]
    if y.min() == y.max():
        raise InputError(
            f"The response {response.name} is constant: it is {y[0]:g} in all {n_rows} row(s). "
            "Check that the formula names the right column."
        )
    return response, y


def _reference(formulas: dict[str, Formula], table: Table) -> Table:
    """List the levels of each variable that acts as a factor, and average each other one."""
    reference: Table = {}
    for factor in (factor for formula in formulas.values() for factor in formula.factors.values()):
        for name in factor.expression.columns.values():
            column = table[name]
            if column.is_labels:
                reference[name] = replace(column, values=np.bincount(column.values).nonzero()[0])
            elif factor.expression.is_coded and len(values := pd.unique(column.values)) == len(
                factor.levels
            ):
                reference[name] = replace(column, values=np.sort(values))
            elif name not in reference:
                reference[name] = Column(column.values.mean(keepdims=True), "real")
    return reference


def subject_codes(sample: Sample, subject: Hashable | None) -> Column:
    """Give the subject of each row; with no subject column, each row is its own."""
    if subject in sample.labels:
        return sample.labels[subject]
    return Column(np.arange(len(sample)), "text", pd.RangeIndex(len(sample)))

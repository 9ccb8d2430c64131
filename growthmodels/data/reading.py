"""Reads the frame of a fit: resolves the columns, subsets, drops and checks, in one step."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, lies_within
from growthmodels.data.columns import Column, Table
from growthmodels.data.design import Design, Sample, require_positive, with_times
from growthmodels.data.formulas.factors import Factor
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.frames import Frame, find_column, own_index
from growthmodels.data.labels import (
    doubt_about_categories,
    doubt_about_visits,
    warn_of_near_duplicates,
)
from growthmodels.data.selection import Request, Selection, select
from growthmodels.data.subjects import Reuse, find_reuse, nested, parts_of
from growthmodels.data.time_axis import TimeAxis
from growthmodels.data.time_derived import find_time_derived
from growthmodels.errors import InputError, explained, silenced, warn


@dataclass(frozen=True)
class SampleCounts:
    """How much of the frame was used, and what was converted, for the summary."""

    n_rows: int
    n_subjects: int
    rows_dropped: int
    subjects_dropped: int
    notes: tuple[str, ...]
    n_clusters: int = 0
    # Which groups, levels or visits went with the dropped rows.
    emptied: str = ""
    # The number of groups in each crossed grouping, and those that change within a subject.
    n_crossed: dict[str, int] = field(default_factory=dict)
    changing: tuple[str, ...] = ()


class Reading(NamedTuple):
    """A frame as read for a fit, with the values of its response and formulas.

    The `hints` are doubts about the frame, to be added to any error that it goes on to cause.
    """

    design: Design
    sample: Sample
    counts: SampleCounts
    response: Array
    matrices: dict[str, Array]
    hints: tuple[str, ...] = ()


def read_for_fit(request: Request) -> Reading:
    """Turn a frame into checked columns, and learn the design from its complete rows."""
    rows = select(request)
    table, n_rows = rows.table, len(rows.positions)
    for name, column in rows.labels.items():
        warn_of_near_duplicates(column, name)
    n_clusters = 0
    if request.cluster is not None:
        keys = request.subject, request.cluster
        rows.labels[request.subject] = nested(rows.labels[keys[0]], rows.labels[keys[1]], keys)
        n_clusters = len(rows.labels[request.cluster].levels)
    if request.weights is not None:
        require_positive(table[request.weights], request.weights)
    axis, time = TimeAxis(None, np.zeros(1)), np.zeros(n_rows)
    if request.time is not None:
        clock = rows.forms[request.time].clock if rows.kinds[request.time] == "date" else None
        axis, time = TimeAxis.learn(table[request.time], request.time, clock)
        table[request.time] = with_times(table[request.time], time)
    index = own_index(request.frame, rows.positions)
    sample = Sample(table, rows.labels, time, index, rows.positions)
    subject = subject_codes(sample, request.subject)

    variables = dict.fromkeys(name for plan in rows.plans.values() for name in plan.columns)
    time_derived = find_time_derived(variables, table, axis, time, subject.values)
    visits = [name for name in (request.time, *time_derived) if name in table]
    hints = rows.hints + _doubts_about_visits(rows, visits, axis)
    with explained(hints):
        response, y = _learn_response(request.response_name, rows)
        formulas, matrices = {}, {}
        for key, plan in rows.plans.items():
            formula, matrices[key] = Formula.learn(plan, table, n_rows, rows.forms)
            if rows.stored:
                factors = {k: _marked(factor, rows) for k, factor in formula.factors.items()}
                formula = replace(formula, factors=factors)
            formulas[key] = formula
    if request.subject is not None:
        reuse = _reuse(request, rows, subject, time, y)
        hints += [reuse.message(request.has_bars)] if reuse else []
        if reuse and reuse.is_likely:
            warn(reuse.message(request.has_bars))

    reference = _reference(formulas, table)
    if not formulas.keys().isdisjoint(request.aside):
        reference |= _reference(
            {k: f for k, f in formulas.items() if k not in request.aside}, table
        )
    design = Design(
        response=response,
        formulas=formulas,
        subject=request.subject,
        axis=axis,
        weights=request.weights,
        groups={name: rows.labels[name].levels for name in request.groups},
        kinds=rows.kinds,
        clock=rows.clock,
        reference=reference,
        time_derived=time_derived,
        cluster=request.cluster,
        crossed=request.crossed,
    )
    n_subjects = len(subject.levels)
    dropped = rows.offered_rows - n_rows, rows.offered_subjects - n_subjects
    notes = (*rows.notes, rows.emptied) if rows.emptied else tuple(rows.notes)
    crossed = {name: rows.labels[key] for name, key in request.crossed.items()}
    counts = SampleCounts(
        n_rows,
        n_subjects,
        *dropped,
        notes,
        n_clusters,
        rows.emptied,
        {name: len(column.levels) for name, column in crossed.items()},
        tuple(name for name, c in crossed.items() if not lies_within(subject.values, c.values)),
    )
    return Reading(design, sample, counts, y, matrices, tuple(hints))


def _doubts_about_visits(rows: Selection, names: list[Hashable], axis: TimeAxis) -> list[str]:
    doubts = []
    for name in names:
        column = rows.table[name]
        if column.is_labels and (name != axis.name or axis.labels is not None):
            doubts.append(doubt_about_visits(column.without_unused_levels(), name))
    if axis.labels is not None:
        doubts.append(doubt_about_categories(rows.table[axis.name], axis.name))
    for doubt in filter(None, doubts):
        warn(doubt)
    return list(filter(None, doubts))


def _reuse(
    request: Request, rows: Selection, subject: Column, time: Array, y: Array
) -> Reuse | None:
    """Look for reused labels among the frame's columns that could be groups of subjects."""
    frame, positions = request.frame, rows.positions
    if request.across in rows.labels:
        # Within one response, a column that only tells the responses apart splits nothing.
        response = rows.labels[request.across].values
        one = response == np.bincount(response).argmax()
        subject = subject.take(one).without_unused_levels()
        positions, time, y = positions[one], time[one], y[one]
    taken = {*parts_of(request.subject, frame), request.time, *request.response.columns.values()}
    taken.update(request.inner, *(parts_of(key, frame) for key in request.crossed.values()))
    others = _other_columns(frame, positions, taken)
    # What is odd about a column that the model does not use is nobody's concern.
    with silenced():
        return find_reuse(
            request.subject, subject, None if request.time is None else time, y, others
        )


def _other_columns(frame: Frame, rows: Array, taken: set[Hashable]) -> Iterator[pd.Series]:
    for name in frame.columns[:100]:
        if name not in taken:
            # Such as one whose name is not its own, or that pandas cannot hold.
            with suppress(ValueError, TypeError, OverflowError):
                yield find_column(frame, name).iloc[rows]


def _marked(factor: Factor, rows: Selection) -> Factor:
    sources = rows.stored.get(factor.name)
    return factor if sources is None else replace(factor, is_rowwise=False, sources=sources)


def _learn_response(name: str, rows: Selection) -> tuple[Factor, Array]:
    n_rows = len(rows.positions)
    response, values, _ = Factor.learn(name, rows.response, rows.table, n_rows, rows.forms)
    if response.levels is not None or response.width != 1:
        raise InputError(f"The response {response.name} must be one column of numbers.")
    y = values[:, 0]
    if y.min() == y.max():
        raise InputError(
            f"The response {response.name} is constant: it is {y[0]:g} in all {n_rows} row(s). "
            "Check that the formula names the right column."
        )
    return _marked(response, rows), y


def _reference(formulas: Mapping[str, Formula], table: Table) -> Table:
    """List the levels of each variable that acts as a factor, and average each other one."""
    reference: Table = {}
    for factor in (factor for formula in formulas.values() for factor in formula.factors.values()):
        for name in factor.columns:
            column = table[name]
            if column.is_labels:
                reference[name] = column.with_values(
                    np.bincount(column.values + 1)[1:].nonzero()[0]
                )
            elif factor.levels is not None and len(_observed(column)) == len(factor.levels):
                reference[name] = column.with_values(_observed(column))
            elif name not in reference:
                finite = column.values[np.isfinite(column.values)]
                reference[name] = Column(finite.sum(keepdims=True) / len(finite), "real")
        is_total = factor.expression.is_plain and not factor.expression.forms
        if factor.levels is None and factor.columns and not is_total:
            _use_observed_values(factor, reference, table)
    return reference


def _observed(column: Column) -> Array:
    return np.sort(pd.unique(column.values[~column.missing()]))


def _use_observed_values(factor: Factor, reference: Table, table: Table) -> None:
    """List the observed values in place of a mean at which a term, such as a lookup, has none."""
    size = max(len(reference[name].values) for name in factor.columns)
    typical = {
        k: reference[k].take(np.arange(size) % len(reference[k].values)) for k in factor.columns
    }
    try:
        factor.values(typical, size)
    except InputError:
        for name in factor.columns:
            observed = _observed(table[name])
            if len(factor.columns) == 1 or len(observed) == 2:
                reference[name] = table[name].with_values(observed)


def subject_codes(sample: Sample, subject: Hashable | None) -> Column:
    """Give the subject of each row; with no subject column, each row is its own."""
    if subject in sample.labels:
        return sample.labels[subject]
    return Column(np.arange(len(sample)), "text", pd.RangeIndex(len(sample)))

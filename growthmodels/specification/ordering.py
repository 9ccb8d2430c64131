"""Sorts a sample by subject and time, and checks what must hold within a subject."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.binding import needs
from growthmodels.data.columns import Column, Table
from growthmodels.data.design import Design, Sample
from growthmodels.data.formulas.factors import match_levels
from growthmodels.data.subjects import spelled_key
from growthmodels.errors import InputError, listing, shown
from growthmodels.specification.specification import BETWEEN, MEMBERSHIP, Order


def row_order(design: Design, structure: CovStruct, sample: Sample, subject: Array) -> Order:
    """Index a sample in order of subject, then time, then response."""
    if structure.across is None:
        return sorting(subject, sample.time)
    name = structure.across
    outcome = match_levels(sample.labels[name], design.groups[name], name)
    return np.lexsort([outcome, sample.time, subject])


def sorting(subject: Array, time: Array) -> Order:
    """Index the rows in order of subject and then time; a slice if they already are."""
    step = subject[1:] - subject[:-1]
    if ((step > 0) | ((step == 0) & (time[1:] >= time[:-1]))).all():
        return slice(None)
    distinct = np.unique(time)
    return np.argsort(subject * len(distinct) + np.searchsorted(distinct, time), kind="stable")


def unsorted(values: Array, order: Order) -> Array:
    """Put sorted rows back in the caller's order."""
    result = np.empty_like(values)
    result[order] = values
    return result


def subject_level(design: Design, structure: CovStruct, sample: Sample) -> Table:
    """Collect the columns that must not change within a subject. Those of a curve may."""
    formulas = (f for key, f in design.formulas.items() if key in (BETWEEN, MEMBERSHIP))
    names = [name for formula in formulas for name in formula.columns]
    return {
        **{name: sample.table[name] for name in names},
        **{
            name: sample.labels[name]
            for name in design.groups
            if name == needs(structure).correlation_by
        },
    }


def require_constant(columns: Table, subject: Column, order: Order) -> None:
    """Refuse a between-subject column that changes within a subject."""
    codes = subject.values[order]
    same = codes[1:] == codes[:-1]
    for name, column in columns.items():
        values = column.values[order]
        changes = (same & (values[1:] != values[:-1])).nonzero()[0]
        if len(changes):
            missing = column.missing()[order]
            changes = changes[~(missing[changes] & missing[changes + 1])]
        if len(changes):
            pair = values[changes[0] :][:2]
            raise InputError(
                f"Column {shown(name)} must be constant within a subject, but changes in "
                f"{listing(subject.levels[np.unique(codes[changes])])} (the first has "
                f"{listing(column.levels[pair] if column.is_labels else pair)}). Correct it; make "
                "subject labels unique across groups; or move a covariate that changes into the "
                "main formula."
            )


def require_one_row_per_time(
    design: Design,
    labels: Iterable[Hashable],
    subject: Array,
    time: Array,
    outcome: Array | None = None,
) -> None:
    """Refuse two sorted rows with one subject and time, and one response if there are several."""
    same = (subject[1:] == subject[:-1]) & (time[1:] == time[:-1])
    repeats = (same if outcome is None else same & (outcome[1:] == outcome[:-1])).nonzero()[0]
    if len(repeats):
        first = repeats[0]
        remedy = (
            "With across=, each response may have only one row at a time, even with a nugget."
            if outcome is not None and outcome.any()
            else "Independence(), Exchangeable() and Markov(nugget=True) allow replicates, and "
            "across= takes a row for each of several responses."
        )
        if design.crossed:
            name = shown(spelled_key(design.subject))
            remedy += f" If the errors are not those within {name}, name another with subject=."
        raise InputError(
            f"Subject {shown(list(labels)[subject[first]])} has more than one row at "
            f"{design.axis.describe(time[first : first + 1])}; {len(repeats)} row(s) repeat in "
            f"all. Remove or average them. {remedy}"
        )

"""Finds the columns that were worked out from time beforehand, such as a square or a hinge."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table
from growthmodels.data.time_axis import TimeAxis

# Most columns show within this many rows that they are no function of time.
_FIRST_ROWS = 2000
# A column of numbers with no more values than this may code groups.
MOST_CODES = 12
# If a column were unrelated to time, the rows that repeat a time would be expected to disagree with
# it some m times, and would all agree with a chance of about exp(-m). At 7 that is under 0.001.
_EXPECTED_DISAGREEMENTS = 7


@dataclass(frozen=True, eq=False)
class TimeDerived:
    """A column's value on each occasion; with a `group`, on each occasion of each level in turn.

    A group that is coded by numbers lists them in `levels`. `means` has each level's average over
    the times of all rows.
    """

    values: Column
    group: Hashable | None = None
    levels: Array | None = None
    means: Array | None = None

    def unknown(self) -> TimeDerived:
        """Forget the values, but not that they follow time."""
        nothing = np.full(2, -1 if self.values.is_labels else np.nan)
        return TimeDerived(replace(self.values, values=nothing))

    @property
    def tells_time(self) -> bool:
        """Whether the value says which occasion it is."""
        values = self.values.values[~self.values.missing()]
        return self.group is None and len(np.unique(values)) == len(self.values.values)


def find_time_derived(
    names: Iterable[Hashable], table: Table, axis: TimeAxis, time: Array, subject: Array
) -> dict[Hashable, TimeDerived]:
    """Pick out the named columns that depend on time alone, or on time and one factor."""
    names = list(names)
    changing = [
        name for name in names if name != axis.name and changes_within(table[name], subject)
    ]
    if not changing or len(axis.occasions) < 2:
        return {}
    occasion, p = np.searchsorted(axis.occasions, time), len(axis.occasions)
    steady = {name: table[name] for name in names if name not in (axis.name, *changing)}
    time_derived = {}
    for name in changing:
        column = table[name]
        if values := _by_cell(column, occasion, p, True):
            time_derived[name] = TimeDerived(values)
        elif not column.is_labels and (found := _within_groups(column, steady, occasion, p)):
            time_derived[name] = found
    return time_derived


def _within_groups(column: Column, steady: Table, occasion: Array, p: int) -> TimeDerived | None:
    """Look for a factor at each of whose levels the column is a function of time."""
    for name, group in steady.items():
        if group.missing().any() or not (group.is_labels or _is_code(group)):
            continue
        levels, codes = (
            (None, group.values)
            if group.is_labels
            else np.unique(group.values, return_inverse=True)
        )
        size = p * len(group.levels if levels is None else levels)
        if size <= len(codes) and (values := _by_cell(column, codes * p + occasion, size, False)):
            shares = ~values.missing().reshape(-1, p) * np.bincount(occasion, minlength=p)
            totals = (np.nan_to_num(values.values).reshape(-1, p) * shares).sum(axis=1)
            return TimeDerived(values, name, levels, totals / np.maximum(shares.sum(axis=1), 1))
    return None


def _is_code(column: Column) -> bool:
    heads = (column.values[:_FIRST_ROWS], column.values)
    return all(len(np.unique(values)) <= MOST_CODES for values in heads)


def changes_within(column: Column, subject: Array) -> bool:
    """Tell whether a complete column changes within some subject."""
    last = np.empty(subject.max() + 1, dtype=column.values.dtype)
    last[subject] = column.values
    return bool((last[subject] != column.values).any() and not column.missing().any())


def _by_cell(column: Column, cell: Array, size: int, in_order: bool) -> Column | None:
    """Give each cell's value, if the column is constant within cells, and not by chance."""
    values = np.full(size, -1 if column.is_labels else np.nan)
    tolerance = 1e-9 * np.ptp(column.values)
    for rows in (slice(_FIRST_ROWS), slice(None)):
        values[cell[rows]] = column.values[rows]
        if np.abs(values[cell[rows]] - column.values[rows]).max() > tolerance:
            return None
    counts = np.unique(column.values, return_counts=True)[1]
    repeats = len(cell) - np.count_nonzero(np.bincount(cell))
    chance_of_differing = 1 - counts @ counts / len(cell) ** 2
    is_proven = repeats * chance_of_differing > _EXPECTED_DISAGREEMENTS or 2 * repeats >= len(cell)
    # Where subjects have times of their own, any column at all has one value for each time. It then
    # follows time only if it rises and falls no more than twice: a total variation of four ranges.
    # Noise at 20 times or more usually varies by more, unless all but a few values are equal.
    is_smooth = in_order and size >= 20 and np.abs(np.diff(values)).sum() <= 4 * np.ptp(values)
    if is_proven or (is_smooth and len(cell) - counts.max() > 4):
        return replace(column, values=values)
    return None

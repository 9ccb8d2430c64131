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


@dataclass(frozen=True, eq=False)
class Follower:
    """A column's value on each occasion; with a `group`, on each occasion of each level in turn."""

    values: Column
    group: Hashable | None = None

    def unknown(self) -> Follower:
        """Forget the values, but not that they follow time."""
        nothing = np.full(2, -1 if self.values.is_labels else np.nan)
        return Follower(replace(self.values, values=nothing))

    @property
    def tells_time(self) -> bool:
        """Whether the value says which occasion it is."""
        values = self.values.values[~self.values.missing()]
        return self.group is None and len(np.unique(values)) == len(self.values.values)


def find_followers(
    names: Iterable[Hashable], table: Table, axis: TimeAxis, time: Array, subject: Array
) -> dict[Hashable, Follower]:
    """Pick out the named columns that depend on time alone, or on time and one factor."""
    names = list(names)
    changing = [name for name in names if name != axis.name and _changes(table[name], subject)]
    if not changing or len(axis.occasions) < 2:
        return {}
    occasion, p = np.searchsorted(axis.occasions, time), len(axis.occasions)
    factors = [name for name in names if table[name].is_labels and name not in changing]
    followers = {}
    for name in changing:
        column = table[name]
        groups = [] if column.is_labels else [g for g in factors if g != axis.name]
        for group in (None, *groups):
            cell = occasion if group is None else table[group].values * p + occasion
            size = p if group is None else p * len(table[group].levels)
            if size <= len(time) and (values := _by_cell(column, cell, size, group is None)):
                followers[name] = Follower(values, group)
                break
    return followers


def _changes(column: Column, subject: Array) -> bool:
    """Tell whether a complete column changes within some subject."""
    last = np.empty(subject.max() + 1, dtype=column.values.dtype)
    last[subject] = column.values
    return bool((last[subject] != column.values).any() and not column.missing().any())


def _by_cell(column: Column, cell: Array, size: int, in_order: bool) -> Column | None:
    """Give the one value of each cell, if it has only one and that is no accident."""
    values = np.full(size, -1 if column.is_labels else np.nan)
    tolerance = 1e-9 * np.ptp(column.values)
    for rows in (slice(_FIRST_ROWS), slice(None)):
        values[cell[rows]] = column.values[rows]
        if np.abs(values[cell[rows]] - column.values[rows]).max() > tolerance:
            return None
    counts = np.unique(column.values, return_counts=True)[1]
    repeats = len(cell) - np.count_nonzero(np.bincount(cell))
    # Where subjects have times of their own, any column at all has one value for each time.
    # It then follows time only if it rises and falls no more than twice.
    is_proven = repeats * (1 - counts @ counts / len(cell) ** 2) > 7 or 2 * repeats >= len(cell)
    is_smooth = in_order and size >= 20 and np.abs(np.diff(values)).sum() <= 4 * np.ptp(values)
    if is_proven or (is_smooth and len(cell) - counts.max() > 4):
        return replace(column, values=values)
    return None

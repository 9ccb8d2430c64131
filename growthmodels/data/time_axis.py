"""The distinct times of a data set, and how they are labelled."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, run_starts
from growthmodels.data.clock import Clock
from growthmodels.data.columns import Column, as_numbers, is_mostly_numerals, read_column
from growthmodels.data.labels import DECLARE_ORDER, is_alphabetical, misordered_pair, numbers_of
from growthmodels.errors import InputError, listing, shown, warn


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Sorted distinct times. Labelled visits have the times 0, 1, ... of their `labels`."""

    name: Hashable
    occasions: Array
    labels: Any = None
    ordered: bool = True
    clock: Clock | None = None
    # Whether all but the first and the last time were forgotten with the data.
    is_abridged: bool = False

    @classmethod
    def learn(cls, column: Column, name: Hashable, clock: Clock | None) -> tuple[TimeAxis, Array]:
        """Build the axis of a complete column, and place each row on it."""
        if column.is_labels and (column.ordered or not is_mostly_numerals(column)):
            column = column if column.ordered else column.without_unused_levels()
            used = np.bincount(column.values) > 0
            axis = cls(name, np.flatnonzero(used).astype(float), column.levels, column.ordered)
            return axis, column.values.astype(float)
        time = as_numbers(column, name).values
        occasions, time = _merged(time)
        return cls(name, occasions, clock=clock), time

    def read(self, column: Column) -> Array:
        """Place the values of a complete column on this axis."""
        if self.labels is None:
            if column.kind == "date" and self.clock:
                column = self.clock.count(column)
            times = as_numbers(column, self.name).values
            known = self.find(times)
            return np.where(known < 0, times, self.occasions[known])
        labels = column.labels() if column.is_labels else pd.Index(column.values)
        codes = self.labels.get_indexer(labels)
        if (codes < 0).any():
            raise InputError(
                f"Column {shown(self.name)} has {listing(labels[codes < 0].unique())}, which is "
                f"not among the visits of the fit: {listing(self.labels, 12)}."
            )
        return codes.astype(float)

    def times_of(self, values: Iterable[Hashable]) -> Array:
        """Place times that the user typed on this axis."""
        column = read_column(pd.Series(list(values)))
        if column.missing().any():
            raise InputError(f"A time of {shown(self.name)} is missing from a list. Remove it.")
        return self.read(column)

    def find(self, times: Array) -> Array:
        """Find the occasion of each time, or -1 where there is none."""
        tolerance = _tolerance(self.occasions)
        nearest = np.searchsorted(self.occasions, times - tolerance)
        nearest = np.minimum(nearest, len(self.occasions) - 1)
        return np.where(np.abs(self.occasions[nearest] - times) <= tolerance, nearest, -1)

    def evident_order(self) -> Array | None:
        """Rank the labels as they were listed, or by their numbers; None if neither helps."""
        labels = self.labels.tolist()
        if self.ordered or not is_alphabetical(labels):
            return np.arange(len(labels))
        numbers = numbers_of(labels)
        return None if numbers is None else np.argsort(np.argsort(numbers))

    def require_sequence(self, need: str, in_callers_order: bool = True) -> None:
        """Refuse labels that seem to be out of order, and warn if their order is unknown."""
        if self.labels is None or self.ordered:
            return
        order = self.evident_order()
        if order is not None and (np.diff(order) > 0).all():
            return
        message = (
            f"{need} needs times in order, but {shown(self.name)} holds unordered labels, which "
            f"the alphabet sorts as {listing(self.labels)}. Declare their order with "
            f"{DECLARE_ORDER}."
        )
        if misordered_pair(self.labels.tolist()) or not in_callers_order:
            raise InputError(message)
        warn(message)

    def label(self, time: float) -> str:
        """Write a time as it appears in names and messages."""
        return f"{time:.12g}" if self.labels is None else str(self.labels[int(time)])

    def describe(self, times: Array) -> str:
        """Name some times in a message."""
        return f"{self.name} = {listing(np.unique(times), show=self.label)}"

    def index(self, times: Array) -> pd.Index:
        """Label the rows or columns of a table by time."""
        if self.labels is not None:
            return self.labels.take(times.astype(np.intp)).rename(self.name)
        whole = (times == np.rint(times)).all() and np.abs(times).max(initial=0) < 2**53
        return pd.Index(times.astype(np.int64) if whole else times, name=self.name)


def without_rounding(values: Array) -> Array:
    """Give one value to numbers that differ only by rounding, such as 0.1 + 0.2 and 0.3."""
    return _merged(values)[1]


def _merged(time: Array) -> tuple[Array, Array]:
    """Give the distinct times, and each row's, once rounding is allowed for."""
    ordered = np.sort(time)
    distinct = ordered[run_starts(ordered)]
    is_apart = distinct[1:] - distinct[:-1] > _tolerance(distinct)
    if is_apart.all():
        return distinct, time
    is_new = np.append(True, is_apart)
    merged, occasions = np.cumsum(is_new) - 1, distinct[is_new]
    for blurred in np.unique(merged[~is_new]):
        occasions[blurred] = float(f"{occasions[blurred]:.15g}")
    return occasions, occasions[merged[np.searchsorted(distinct, time)]]


def _tolerance(times: Array) -> float:
    """Allow for a few roundings at the size of the sorted times."""
    return 64 * math.ulp(max(abs(times[0]), abs(times[-1])))

"""What a model remembers about its columns, so that it can read other frames the same way."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.clock import Clock
from growthmodels.data.column_facts import ColumnFacts
from growthmodels.data.columns import (
    Column,
    Table,
    as_numbers,
    incomplete,
    is_mostly_numerals,
    read_column,
    read_labels,
    read_time,
    require_finite,
)
from growthmodels.data.formulas.factors import Factor, other_rows
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.formulas.screening import missing_rows
from growthmodels.data.frames import Frame, find_column, own_index
from growthmodels.data.numerals import TO_NUMBERS
from growthmodels.data.subjects import read_key
from growthmodels.data.time_axis import TimeAxis
from growthmodels.data.time_derived import TimeDerived
from growthmodels.errors import InputError, listing, shown


@dataclass(frozen=True, eq=False)
class Sample:
    """The usable rows of a frame, in the caller's order.

    `table` holds the variables of the formulas, the time and the weights. `labels` holds the
    subject, the cluster and the grouping columns, which are labels whatever their dtype.
    `positions` says where the rows stood in the frame.
    """

    table: Table
    labels: Table
    time: Array
    index: pd.Index
    positions: Array

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Array) -> Sample:
        """Keep some rows."""
        table, labels = (
            {k: c.take(rows) for k, c in part.items()} for part in (self.table, self.labels)
        )
        return Sample(table, labels, self.time[rows], self.index[rows], self.positions[rows])


@dataclass(frozen=True, eq=False)
class Design:
    """The roles of the columns, the formulas, and the kind that each column had in the fit.

    `reference` holds the levels of each factor in the formulas, and the mean of each number.
    `time_derived` are the columns that were a function of time. The `facts` are found only when a
    question needs them. Older files have `dependencies` instead, which name the columns that were
    a function of another. `crossed` has the key of each further grouping with random effects.
    """

    response: Factor
    formulas: dict[str, Formula]
    subject: Hashable | None
    axis: TimeAxis
    weights: Hashable | None
    groups: dict[Hashable, pd.Index]
    kinds: dict[Hashable, str]
    clock: Clock | None
    reference: Table
    time_derived: dict[Hashable, TimeDerived] | None = None
    cluster: Hashable | None = None
    dependencies: dict[Hashable, Hashable] | None = None
    facts: ColumnFacts | None = None
    crossed: dict[str, Hashable] = field(default_factory=dict)

    @property
    def factors(self) -> list[Factor]:
        """The factors on the right of every formula."""
        return [factor for formula in self.formulas.values() for factor in formula.factors.values()]

    @property
    def response_columns(self) -> list[Hashable]:
        """The columns that the left side of the formula uses."""
        return self.response.columns

    def read(
        self,
        frame: Frame,
        variables: Iterable[Hashable],
        labels: Iterable[Hashable] = (),
        argument: str = "new",
    ) -> Sample:
        """Read some columns of another frame, leaving out the rows where a term is missing."""
        variables = list(variables)
        factors = [f for f in (self.response, *self.factors) if set(f.columns) <= set(variables)]
        for factor in factors:
            if not factor.is_rowwise:
                raise other_rows(factor.name)

        def fetch(name: Hashable) -> pd.Series:
            return find_column(frame, name, argument)

        table = {name: self.conform(fetch(name), name) for name in variables}
        coded = {key: read_key(key, frame, fetch) for key in labels}
        positions = self._complete(factors, table, coded, len(frame))
        table, coded = ({k: c.take(positions) for k, c in part.items()} for part in (table, coded))
        time = np.zeros(len(positions))
        if self.axis.name in table:
            time = self.axis.read(table[self.axis.name])
            table[self.axis.name] = with_times(table[self.axis.name], time)
        if self.weights in table:
            require_positive(table[self.weights], self.weights)
        return Sample(table, coded, time, own_index(frame, positions), positions)

    def _complete(self, factors: list[Factor], table: Table, labels: Table, n_rows: int) -> Array:
        """Find the rows in which some factors, and all other columns, have values."""
        spared = {name for factor in factors for name in factor.columns}
        spared -= {name for factor in factors for name in factor.expression.required}
        spared -= {self.axis.name, self.weights}
        needed = (column for name, column in table.items() if name not in spared)
        positions = np.flatnonzero(~incomplete(n_rows, *needed, *labels.values()))
        for factor in factors:
            if len(positions) and not factor.expression.is_plain:
                inputs = {name: table[name].take(positions) for name in factor.columns}
                missing = missing_rows(factor.name, factor.expression, inputs, len(positions))
                positions = positions[~missing]
        return positions

    def clock_of(self, name: Hashable) -> Clock:
        """Give the clock that counts a column of dates."""
        clock = (self.axis.clock if name == self.axis.name else None) or self.clock
        assert clock
        return clock

    def conform(self, series: pd.Series, name: Hashable) -> Column:
        """Read a column as the kind that it was in the fit."""
        kind = self.kinds[name]
        column = read_time(series) if name == self.axis.name else read_column(series)
        if kind in ("text", "categorical"):
            return column if column.is_labels else read_labels(series)
        if column.missing().all() and kind != "boolean":
            return Column(np.full(len(series), np.nan), "real")
        if kind == "boolean":
            return column if column.is_labels else read_column(series.map({0: False, 1: True}))
        if column.kind == "date" and kind == "date" and self.clock:
            return self.clock_of(name).count(column)
        if column.kind == "duration" and kind != "duration":
            raise InputError(
                f"Column {shown(name)} holds durations, which it did not in the fit. "
                "Give it in the fit's units."
            )
        if kind == "date" and column.kind == "text" and not is_mostly_numerals(column):
            raise InputError(
                f"Column {shown(name)} held dates in the fit, but has the text "
                f"{listing(column.levels, 2)}. Convert it with pd.to_datetime."
            )
        convertible = name in (*self.response_columns, self.axis.name, self.weights)
        if column.kind == "text" and not convertible:
            raise InputError(
                f"Column {shown(name)} was numeric in the fit, but has {listing(column.levels)}. "
                f"{TO_NUMBERS}"
            )
        column = as_numbers(column, name)
        users = [f for f in (self.response, *self.factors) if name in f.columns]
        if not users or any(name in factor.expression.required for factor in users):
            require_finite(column, name)
        return Column(column.values, "real" if kind == "date" else kind)


def with_times(column: Column, time: Array) -> Column:
    """Let the formulas see the same rounded times as the covariance does."""
    return column if column.is_labels else Column(time, column.kind)


def require_positive(weights: Column, name: Hashable) -> None:
    """Refuse weights of zero or less."""
    bad = weights.values[weights.values <= 0]
    if len(bad):
        raise InputError(
            f"The weights in {shown(name)} must be positive, but {len(bad)} row(s) have "
            f"{listing(np.unique(bad))}. Correct them, or leave those rows out."
        )

"""What a model remembers about its columns, so that it can read other frames the same way."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.clock import Clock
from growthmodels.data.columns import (
    Column,
    Table,
    as_numbers,
    read_column,
    read_labels,
    require_finite,
)
from growthmodels.data.factors import Factor
from growthmodels.data.formula import Formula
from growthmodels.data.frames import find_column
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown


@dataclass(frozen=True, eq=False)
class Sample:
    """The usable rows of a frame, in the caller's order.

    `table` holds the variables of the formulas, the time and the weights. `labels` holds the
    subject and the grouping columns, which are labels whatever their dtype. `positions` says
    where the rows stood in the frame.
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
    """

    response: Factor
    formulas: dict[str, Formula]
    subject: Hashable | None
    axis: TimeAxis
    weights: Hashable | None
    groups: dict[Hashable, Any]
    kinds: dict[Hashable, str]
    clock: Clock | None
    reference: Table

    @property
    def response_columns(self) -> list[Hashable]:
        """The columns that the left side of the formula uses."""
        return list(self.response.expression.columns.values())

    def read(
        self,
        frame: pd.DataFrame,
        variables: Iterable[Hashable],
        labels: Iterable[Hashable] = (),
        argument: str = "new",
    ) -> Sample:
        """Read some columns of another frame, leaving out the rows where one is missing."""
        variables = list(variables)
        self.require_rowwise(variables)
        table = {name: self.conform(find_column(frame, name, argument), name) for name in variables}
        coded = {name: read_labels(find_column(frame, name, argument)) for name in labels}
        positions = np.flatnonzero(~incomplete(len(frame), *table.values(), *coded.values()))
        table, coded = ({k: c.take(positions) for k, c in part.items()} for part in (table, coded))
        time = np.zeros(len(positions))
        if self.axis.name in table:
            time = self.axis.read(table[self.axis.name])
            table[self.axis.name] = with_times(table[self.axis.name], time)
        if self.weights in table:
            require_positive(table[self.weights], self.weights)
        return Sample(table, coded, time, frame.index[positions], positions)

    def require_rowwise(self, variables: Iterable[Hashable]) -> None:
        """Refuse to evaluate on other rows a term that would silently change its meaning."""
        factors = [
            self.response,
            *(f for formula in self.formulas.values() for f in formula.factors.values()),
        ]
        for factor in factors:
            if not factor.is_rowwise and set(factor.expression.columns.values()) <= set(variables):
                raise InputError(
                    f"The value of {factor.name} in one row depends on the other rows, so it "
                    "cannot be carried to new ones. Use center(), standardize() or poly(), or "
                    "make it a column."
                )

    def conform(self, series: pd.Series, name: Hashable) -> Column:
        """Read a column as the kind that it was in the fit."""
        kind = self.kinds[name]
        column = read_time(series) if name == self.axis.name else read_column(series)
        if kind in ("text", "categorical"):
            return column if column.is_labels else read_labels(series)
        if column.missing().all():
            return Column(np.full(len(series), np.nan), "real")
        if kind == "boolean":
            return column if column.is_labels else read_column(series.map({0: False, 1: True}))
        if column.kind == "date" and kind == "date" and self.clock:
            return self.clock.days(column)
        if column.kind == "duration" and kind != "duration":
            raise InputError(
                f"Column {shown(name)} holds durations, which it did not in the fit. "
                "Give it in the fit's units."
            )
        convertible = name in (*self.response_columns, self.axis.name, self.weights)
        if column.kind == "text" and not convertible:
            raise InputError(
                f"Column {shown(name)} was numeric in the fit, but has {listing(column.levels)}. "
                "Convert it with pd.to_numeric."
            )
        column = as_numbers(column, name)
        require_finite(column, name)
        return Column(column.values, "real" if kind == "date" else kind)


def read_time(series: pd.Series) -> Column:
    """Read a column of times, taking single-precision 0.1 to mean 0.1."""
    column = read_column(series)
    if column.kind != "real" or getattr(series.dtype, "itemsize", 8) != 4:
        return column
    distinct, which = np.unique(column.values.astype(np.float32), return_inverse=True)
    return Column(distinct.astype(str).astype(float)[which], "real")


def with_times(column: Column, time: Array) -> Column:
    """Let the formulas see the same rounded times as the covariance does."""
    return column if column.is_labels else Column(time, column.kind)


def incomplete(n_rows: int, *columns: Column) -> Array:
    """Mark the rows that lack a value in any of the columns."""
    marks = np.zeros(n_rows, dtype=bool)
    for column in columns:
        marks |= column.missing()
    return marks


def require_positive(weights: Column, name: Hashable) -> None:
    """Refuse weights of zero or less."""
    bad = weights.values[weights.values <= 0]
    if len(bad):
        raise InputError(
            f"The weights in {shown(name)} must be positive, but {len(bad)} row(s) have "
            f"{listing(np.unique(bad))}. Correct them, or leave those rows out."
        )

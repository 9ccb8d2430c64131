"""Evaluates the terms that may give missing values, or whose rows may depend on each other.

A term such as ``x.rank()`` is worked out once, on the caller's rows in the caller's order, as
patsy would. Its values are then stored as a column, and it refuses to predict.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.columns import Column, Table, incomplete
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.factors import Value, as_coded, classify, lacking, other_rows
from growthmodels.data.formulas.forms import Form
from growthmodels.data.formulas.smooths import is_smooth
from growthmodels.errors import InputError

# About this many rows, and the extremes, show whether a row's value depends on other rows.
_PROBES = 8


class Screened(NamedTuple):
    """A term's missing rows. If it must be stored: its columns, and an expression to read them."""

    missing: Array
    columns: Table
    expression: Expression


class Screen(NamedTuple):
    """The rows on offer: their `positions` in the caller's `index`, and which are `usable`."""

    table: Table
    forms: Mapping[Hashable, Form]
    index: pd.Index
    positions: Array
    usable: Array

    def __call__(self, name: str, expression: Expression, store: bool) -> Screened:
        """Evaluate a term wherever it has its inputs, and store it if need be or if told to."""
        rows = ~incomplete(len(self.usable), *(self.table[key] for key in expression.required))
        try:
            return self._on(rows, name, expression, store)
        except InputError:
            # A row that is dropped anyway may hold anything.
            if (rows == self.usable).all():
                raise
            return self._on(self.usable, name, expression, store)

    def _on(self, rows: Array, name: str, expression: Expression, store: bool) -> Screened:
        table = {key: self.table[key].take(rows) for key in expression.columns.values()}
        positions = self.positions[rows]
        learnt, raw = expression.learn(table, self.forms, self.index[positions])
        coded = as_coded(raw)
        data = self._lined_up(coded.data if coded else raw, positions, name)
        value = classify(coded._replace(data=data) if coded else data, name, len(positions))
        missing = ~rows
        missing[rows] = lacking(value)
        if not store and is_rowwise(learnt, name, table, value, _PROBES):
            return Screened(missing, {}, expression)
        if any(map(is_smooth, learnt.states)):
            raise InputError(
                f"The argument of {name} must be worked out row by row, from columns of the frame. "
                "Make it a column."
            )
        # Rows that were left out point at any value; they are missing, and will be dropped.
        source = np.maximum(np.cumsum(rows) - 1, 0)
        if isinstance(value, Column):
            stored = Column(value.values[source], "categorical", value.levels)
            coding = {"contrast": coded and coded.contrast, "levels": coded and coded.levels}
            reader = Expression("C(x, contrast, levels)", {"x": name}, coding)
            return Screened(missing, {name: stored}, reader)
        if value.shape[1] == 1:
            stored = Column(value[source, 0], "real")
            return Screened(missing, {name: stored}, Expression.of_column(name))
        keys: dict[str, Hashable] = {f"x{j}": f"{name}[{j}]" for j in range(value.shape[1])}
        columns = zip(keys.values(), value[source].T, strict=True)
        reader = Expression(f"np.column_stack([{', '.join(keys)}])", keys, {})
        return Screened(missing, {key: Column(x, "real") for key, x in columns}, reader)

    def _lined_up(self, value: Any, positions: Array, name: str) -> Any:
        """Match a value to the rows: by its index if it has one, and otherwise by position."""
        wanted = self.index[positions]
        if not isinstance(value, (pd.Series, pd.DataFrame)):
            is_whole_frame = np.ndim(value) and len(value) == len(self.index) > len(wanted)
            return np.asarray(value)[positions] if is_whole_frame else value
        if value.index.equals(wanted):
            return value
        if value.index.equals(self.index):
            return value.iloc[positions]
        # A function that makes a new series numbers it from zero; so does a lookup, by its keys.
        is_new = (
            value.index.equals(pd.RangeIndex(len(wanted))) and not wanted.isin(value.index).all()
        )
        if len(value) == len(wanted) and (is_new or not value.index.is_unique):
            return value
        if value.index.is_unique and wanted.isin(value.index).any():
            return value.reindex(wanted)
        if len(value) == len(wanted):
            return value
        raise InputError(f"The index of {name} does not match the data's. Make it a column.")


def is_rowwise(expression: Expression, name: str, table: Table, value: Value, probes: int) -> bool:
    """Tell whether a term gives each row the same value, whichever other rows are present."""
    for rows in _probe_rows(table, value, probes):
        try:
            few = {key: table[key].take(rows) for key in expression.columns.values()}
            again = classify(expression.evaluate(few), name, len(rows))
        except InputError:
            return False
        if not _agree(again, value, rows):
            return False
    return True


def _probe_rows(table: Table, value: Value, probes: int) -> Iterator[Array]:
    """Choose single rows at the extremes, then each of those among copies of another."""
    first = value.values if isinstance(value, Column) else value[:, 0]
    columns = np.nan_to_num(np.column_stack([first, *(c.values for c in table.values())]))
    ends = np.unique([columns.argmin(axis=0), columns.argmax(axis=0)])
    distinct = distinct_rows(columns[:2000])[0]
    # A row that lacks an input may have had it filled in from the others.
    gaps = [np.flatnonzero(column.missing())[-2:] for column in table.values()]
    chosen = np.unique(np.concatenate([ends, *gaps, distinct[:: -(-len(distinct) // probes)]]))
    yield from chosen[:, None]
    yield chosen[::-1]
    for row, other in zip(ends, np.roll(ends, 1), strict=True):
        yield np.append(np.full(200, other), row)


def _agree(few: Value, value: Value, rows: Array) -> bool:
    whole = value.take(rows) if isinstance(value, Column) else value[rows]
    known = ~lacking(whole)
    if (lacking(few) == known).any():
        return False
    if not known.any():
        return True
    if isinstance(few, Column) and isinstance(whole, Column):
        return few.take(known).labels().tolist() == whole.take(known).labels().tolist()
    if isinstance(few, Column) or isinstance(value, Column) or few.shape[1] != value.shape[1]:
        return False
    size = np.abs(value[np.isfinite(value)]).max(initial=0)
    return bool(np.allclose(few[known], value[rows][known], rtol=0, atol=1e-9 * size))


def missing_rows(name: str, expression: Expression, table: Table, n_rows: int) -> Array:
    """Mark the new rows in which a term is missing, and refuse one that they show to be unsafe."""
    value = classify(expression.evaluate(table), name, n_rows)
    inputs = {key: table[key] for key in expression.columns.values()}
    if n_rows > 1 and not is_rowwise(expression, name, inputs, value, 1):
        raise other_rows(name)
    return lacking(value)

"""A factor of a formula: numeric columns, or codes into the levels seen in the fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import (
    Column,
    Table,
    is_mostly_numerals,
    read_column,
    read_labels,
    warn_of_near_duplicates,
)
from growthmodels.data.expressions import Coded, Expression
from growthmodels.errors import InputError, listing, shown, warn

MAX_COLUMNS = 2000


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression, and the shape of its value: `levels`, or else `width` numeric columns."""

    name: str
    expression: Expression
    levels: Any = None
    width: int = 1
    # False for such as `x - x.mean()`, which would mean something else on other rows.
    is_rowwise: bool = True

    @classmethod
    def learn(
        cls, name: str, expression: Expression, table: Table, n_rows: int
    ) -> tuple[Factor, Array, Any]:
        """Evaluate on the rows of the fit, giving also the values and any contrast asked for."""
        expression, raw = expression.learn(table)
        value = _classify(raw, name, n_rows)
        if not isinstance(value, Column):
            factor = cls(name, expression, width=value.shape[1])
            return factor._probed(table, factor._finite(value, table)), value, None
        contrast, declared = raw[1:] if isinstance(raw, Coded) else (None, None)
        used = value.without_unused_levels()
        if len(used.levels) > MAX_COLUMNS:
            raise InputError(
                f"{name} has {len(used.levels):,} levels, and a mean may have {MAX_COLUMNS:,} "
                "columns. If it is a number, convert it with pd.to_numeric."
            )
        warn_of_near_duplicates(used, name)
        if expression.column is not None and used.kind == "text" and is_mostly_numerals(used):
            warn(
                f"Column {shown(expression.column)} is text that is mostly numbers, and is used as "
                f"a factor with {len(used.levels)} levels. Convert it with pd.to_numeric, "
                f"or write C({name}) if a factor is meant."
            )
        if declared is None:
            levels, codes = used.levels, used.values
        else:
            levels = pd.Index([level for level in declared if level in used.levels])
            codes = match_levels(used, levels, name)
        return cls(name, expression, levels)._probed(table, codes), codes, contrast

    def _probed(self, table: Table, values: Array) -> Factor:
        """Find out whether a row has the same value alone as it has among the others."""
        if self.expression.is_plainly_rowwise:
            return self
        flat = values.reshape(len(values), -1)
        for row in {flat[:, 0].argmin(), flat[:, 0].argmax()}:
            alone = {name: table[name].take([row]) for name in self.expression.columns.values()}
            try:
                same = (
                    np.abs(self.values(alone, 1) - values[row]).max() <= 1e-9 * np.abs(flat).max()
                )
            except InputError:
                same = False
            if not same:
                return replace(self, is_rowwise=False)
        return self

    def values(self, table: Table, n_rows: int) -> Array:
        """Evaluate on other rows."""
        value = _classify(self.expression.evaluate(table), self.name, n_rows)
        if self.levels is not None:
            labels = value if isinstance(value, Column) else read_labels(value[:, 0])
            return match_levels(labels, self.levels, self.name)
        if isinstance(value, Column):
            raise InputError(f"{self.name} was numeric in the fit, but holds labels. Convert it.")
        return self._finite(value, table)

    def _finite(self, values: Array, table: Table) -> Array:
        if np.isfinite(values).all():
            return values
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
        inputs = [
            f"{name} = {table[name].values[bad[0]]:g}"
            for name in self.expression.columns.values()
            if not table[name].is_labels
        ]
        raise InputError(
            f"{self.name} is not finite in {len(bad)} row(s), the first with {', '.join(inputs)}. "
            "Change the formula, or leave those rows out."
        )


def match_levels(column: Column, levels: pd.Index, name: Any) -> Array:
    """Recode labels to the levels of the fit, refusing any other."""
    codes = levels.get_indexer(column.levels)[column.values]
    if (codes < 0).any():
        unseen = column.levels[np.unique(column.values[codes < 0])]
        raise InputError(
            f"{name} has the level(s) {listing(unseen)}, which the model does not know. "
            f"Its levels are {listing(levels, 12)}."
        )
    return codes


def _classify(value: Any, name: str, n_rows: int) -> Column | Array:
    """Sort the value of an expression into labels or a matrix of numbers."""
    labelled = isinstance(value, Coded)
    value = value.data if labelled else value
    if not isinstance(value, Column):
        if np.ndim(value) not in (1, 2) or len(value) != n_rows:
            raise InputError(
                f"{name} has shape {np.shape(value)}, where the data have {n_rows} rows. "
                "Make it a column of the data."
            )
        if np.ndim(value) == 2:
            return np.asarray(value, dtype=float)
        series = value if isinstance(value, pd.Series) else pd.Series(value)
        value = read_labels(series) if labelled else read_column(series)
    if not value.is_labels:
        return value.values[:, None]
    if value.missing().any():
        raise InputError(
            f"{name} has no level in {value.missing().sum()} row(s). "
            "Change the formula, or leave those rows out."
        )
    return value

"""A factor of a formula: numeric columns, or codes into the levels seen in the fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table, is_mostly_numerals, read_column, read_labels
from growthmodels.data.formulas.expressions import Coded, Expression
from growthmodels.data.formulas.forms import Form
from growthmodels.data.formulas.smooths import as_call, is_smooth, warn_beyond_range
from growthmodels.data.labels import doubt_about_categories, warn_of_near_duplicates
from growthmodels.data.numerals import TO_NUMBERS
from growthmodels.errors import InputError, listing, shown, warn

MAX_COLUMNS = 2000

# The value of a term: labels, or a matrix of numbers.
Value = Column | Array


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression, and the shape of its value: `levels`, or else `width` numeric columns.

    A term such as ``x - x.mean()`` would mean something else on other rows, and is not
    `is_rowwise`. Its expression reads stored values, which were worked out from the `sources`.
    """

    name: str
    expression: Expression
    levels: Any = None
    width: int = 1
    is_rowwise: bool = True
    sources: tuple[Hashable, ...] | None = None

    @classmethod
    def learn(
        cls,
        name: str,
        expression: Expression,
        table: Table,
        n_rows: int,
        forms: Mapping[Hashable, Form],
    ) -> tuple[Factor, Array, object]:
        """Evaluate on the rows of the fit, giving also the values and any contrast asked for."""
        expression, raw = expression.learn(table, forms)
        value = classify(raw, name, n_rows)
        if not isinstance(value, Column):
            factor = cls(name, expression, width=value.shape[1])
            if sum(map(is_smooth, expression.states)) > bool(factor.smooth):
                raise InputError(f"In {name}, smooth() is inside another call. Put it outermost.")
            return factor, factor._finite(value, table), None
        _, contrast, declared = as_coded(raw) or Coded(None)
        used = _complete(value, name).without_unused_levels()
        if len(used.levels) > MAX_COLUMNS:
            raise InputError(
                f"{name} has {len(used.levels):,} levels, and a mean may have {MAX_COLUMNS:,} "
                f"columns. Is it a number? {TO_NUMBERS}"
            )
        warn_of_near_duplicates(used, name)
        if expression.column is not None and used.kind == "text" and is_mostly_numerals(used):
            warn(
                f"Column {shown(expression.column)} is text that is mostly numbers, and is used as "
                f"a factor with {len(used.levels)} levels. {TO_NUMBERS} Write C({name}) if a "
                "factor is meant."
            )
        if expression.column is not None and (doubt := doubt_about_categories(value, name)):
            warn(f"{doubt} Write C({name}) if a factor is meant.")
        if declared is None:
            return cls(name, expression, used.levels), used.values, contrast
        levels = pd.Index([level for level in declared if level in used.levels])
        return cls(name, expression, levels), match_levels(used, levels, name), contrast

    @property
    def columns(self) -> list[Hashable]:
        """The columns that are read."""
        return list(self.expression.columns.values())

    @property
    def smooth(self) -> Mapping[str, Any]:
        """What ``smooth`` has learnt, if the factor is a call of that; otherwise nothing."""
        states = self.expression.states
        return states[-1] if states and is_smooth(states[-1]) and as_call(self.name) else {}

    def values(self, table: Table, n_rows: int) -> Array:
        """Evaluate on other rows. A reference grid may hold the levels under the factor's name."""
        if self.levels is not None and self.name in table and table[self.name].is_labels:
            return match_levels(table[self.name], self.levels, self.name)
        value = classify(self.expression.evaluate(table), self.name, n_rows)
        if self.levels is not None:
            labels = value if isinstance(value, Column) else read_labels(value[:, 0])
            return match_levels(_complete(labels, self.name), self.levels, self.name)
        if isinstance(value, Column):
            raise InputError(f"{self.name} was numeric in the fit, but holds labels. Convert it.")
        if self.smooth:
            warn_beyond_range(self.name, self.smooth, value[:, 0])
        return self._finite(value, table)

    def _finite(self, values: Array, table: Table) -> Array:
        if np.isfinite(values).all():
            return values
        bad = np.flatnonzero(~np.isfinite(values).all(axis=1))
        inputs = [
            f"{name} = {table[name].values[bad[0]]:g}"
            for name in self.columns
            if not table[name].is_labels
        ]
        raise InputError(
            f"{self.name} is not finite in {len(bad)} row(s), the first with {', '.join(inputs)}. "
            "Change the formula, or leave those rows out."
        )


def other_rows(name: str) -> InputError:
    """Word the error for a term that cannot be evaluated on new rows."""
    return InputError(
        f"The value of {name} in one row depends on the other rows, or on values from outside the "
        "frame, so it cannot be carried to new ones. Use center(), standardize() or poly(), or "
        "make it a column."
    )


def match_levels(column: Column, levels: pd.Index, name: Hashable) -> Array:
    """Recode labels to the levels of the fit, refusing any other."""
    codes = levels.get_indexer(column.levels)[column.values]
    if (codes < 0).any():
        unseen = column.levels[np.unique(column.values[codes < 0])]
        raise InputError(
            f"{name} has the level(s) {listing(unseen)}, which the model does not know. "
            f"Its levels are {listing(levels, 12)}."
        )
    return codes


def as_coded(value: Any) -> Coded | None:
    """Recognise the outcome of ``C``, also where a function of the user's called patsy's own."""
    if isinstance(value, Coded) or type(value).__module__ == "patsy.categorical":
        return Coded(value.data, value.contrast, value.levels)
    return None


def classify(value: Any, name: str, n_rows: int) -> Value:
    """Sort the value of an expression into labels or a matrix of numbers."""
    if type(value) is np.ndarray and value.dtype == float and value.shape == (n_rows,):
        return value[:, None].copy()
    coded = as_coded(value)
    value = coded.data if coded else value
    if not isinstance(value, Column):
        if np.ndim(value) not in (1, 2) or len(value) != n_rows:
            raise InputError(
                f"{name} has shape {np.shape(value)}, where the data have {n_rows} rows. "
                "Make it a column of the data."
            )
        if np.ndim(value) == 2:
            return np.asarray(value, dtype=float)
        series = value if isinstance(value, pd.Series) else pd.Series(value)
        value = read_labels(series) if coded else read_column(series)
        # As in patsy, dates that a term itself gives are labels.
        value = read_labels(series) if value.kind == "date" else value
    return value if value.is_labels else value.values[:, None]


def lacking(value: Value) -> Array:
    """Mark the rows in which a value is missing."""
    return value.missing() if isinstance(value, Column) else np.isnan(value.sum(axis=1))


def _complete(labels: Column, name: str) -> Column:
    if labels.missing().any():
        raise InputError(
            f"{name} has no level in {labels.missing().sum()} row(s). "
            "Change the formula, or leave those rows out."
        )
    return labels

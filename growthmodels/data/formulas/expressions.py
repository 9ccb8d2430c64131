"""Evaluates the Python inside a formula, remembering what stateful transforms learnt."""

from __future__ import annotations

import builtins
import contextlib
import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.data.columns import Column, Table
from growthmodels.data.formulas.forms import WHOLE, Form, as_series
from growthmodels.data.formulas.scope import KNOWN, Folding, Scope
from growthmodels.data.formulas.syntax import (
    SEES_MISSING,
    Syntax,
    advice_for_name,
    advice_for_text,
    from_r,
    syntax_of,
)
from growthmodels.data.frames import missing_column
from growthmodels.errors import InputError, shown


class Coded(NamedTuple):
    """What ``C(data, contrast, levels)`` gives."""

    data: Any
    contrast: object = None
    levels: Any = None


# These keep their meaning even where the caller has a matrix named C or I.
_RESERVED = {"C": Coded, "I": lambda value: value}


@dataclass(frozen=True, eq=False)
class Expression:
    """One factor of a formula, with the columns and the caller's objects that it uses.

    It sees numbers as floats, which do not overflow, and dates as days. If that does not suit
    it, as in ``lookup[age]`` or ``date.dt.month``, it has `forms` to restore their dtypes.
    """

    code: str
    columns: dict[str, Hashable]
    captured: dict[str, object]
    states: tuple[dict[str, object], ...] = ()
    forms: dict[Hashable, Form] | None = None

    @classmethod
    def resolve(cls, code: str, scope: Scope) -> Expression:
        """Decide what each name in `code` stands for."""
        syntax = syntax_of(code)
        for name in syntax.dotted:
            if name in scope.columns:
                raise InputError(f'The name {name} has a dot. In a formula, write Q("{name}").')
        columns: dict[str, Hashable] = {}
        captured: dict[str, Any] = {}
        if any(map(scope.holds_data, syntax.values)):
            folding = Folding(code, scope)
            code, columns, captured = folding.code, folding.columns, folding.constants
            syntax = syntax_of(code)
        columns |= {f"_quoted{i}": name for i, name in enumerate(syntax.quoted)}
        for name in (*syntax.functions, *syntax.values):
            is_value = name in syntax.values
            if name in columns or name in captured or (name in _RESERVED and not is_value):
                continue
            if name == "smooth" and not (is_value or scope.has_own_smooth()):
                continue
            if is_value and (column := scope.column(name)) is not None:
                columns[name] = column
            elif name in scope.caller and not syntax.is_column:
                if scope.caller[name] is not KNOWN.get(name):
                    captured[name] = scope.caller[name]
            elif syntax.is_column or not (name in KNOWN or hasattr(builtins, name)):
                raise _unknown(name, is_value, scope)
        if syntax.is_column and not columns and np.ndim(captured[code]) == 0:
            raise missing_column(code, scope.columns)
        return cls(code, columns, captured)

    @classmethod
    def of_column(cls, name: Hashable) -> Expression:
        """Stand for one column, whatever its name."""
        return cls("x", {"x": name}, {})

    @property
    def syntax(self) -> Syntax:
        """What the code says."""
        return syntax_of(self.code)

    @property
    def column(self) -> Hashable | None:
        """The column, if the expression is nothing more than one."""
        return next(iter(self.columns.values()), None) if self.syntax.is_column else None

    @property
    def is_plain(self) -> bool:
        """Whether each row's value surely comes from that row alone, and needs all its inputs."""
        constants = all(isinstance(value, Number) for value in self.captured.values())
        return self.syntax.is_plain and constants and not self.syntax.tolerated

    @property
    def required(self) -> list[Hashable]:
        """The columns in which a missing value makes the expression's value missing."""
        codes = (getattr(value, "__code__", None) for value in self.captured.values())
        if any(SEES_MISSING.search(word) for code in codes if code for word in code.co_names):
            return []
        return [key for name, key in self.columns.items() if name not in self.syntax.tolerated]

    def learn(
        self, table: Table, forms: Mapping[Hashable, Form], index: pd.Index | None = None
    ) -> tuple[Expression, object]:
        """Evaluate on the rows of the fit, settling the forms and the state of each transform."""
        if self.column is not None:
            return self, table[self.column]
        bitwise = [key for name, key in self.columns.items() if name in self.syntax.bitwise]
        if not all(is_binary(table[key]) for key in bitwise):
            raise from_r(self.code)
        offered = {key: forms[key] for key in self.columns.values() if key in forms}
        try:
            learnt = self._memorize(table, None, index)
        except InputError:
            if not offered:
                raise
            return self._memorize(table, offered, index)
        if offered and self._may_misread(offered, learnt[1]):
            with contextlib.suppress(InputError):
                return self._memorize(table, offered, index)
        return learnt

    def _may_misread(self, forms: Mapping[Hashable, Form], value: object) -> bool:
        """Tell whether floats could have changed the meaning, as in ``date == "2020-01-06"``."""
        syntax = self.syntax
        compared = (forms.get(key) for name, key in self.columns.items() if name in syntax.compared)
        if any(form and form.kind != "integer" for form in compared):
            return syntax.has_text or not all(isinstance(v, Number) for v in self.captured.values())
        data = value.data if isinstance(value, Coded) else value
        kind = getattr(getattr(data, "dtype", None), "kind", "O")
        return not syntax.is_plain and kind not in "iuf"

    def _memorize(
        self, table: Table, forms: dict[Hashable, Form] | None, index: pd.Index | None
    ) -> tuple[Expression, object]:
        states = []

        def memorize(kind: type, *args: object, **kwargs: object) -> object:
            transform = kind()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            states.append(dict(vars(transform)))
            return transform.transform(*args, **kwargs)

        value = self._run(table, memorize, forms, index)
        return replace(self, states=tuple(states), forms=forms), value

    def evaluate(self, table: Table) -> object:
        """Evaluate on other rows."""
        if self.column is not None:
            return table[self.column]
        states = iter(self.states)

        def recall(kind: type, *args: object, **kwargs: object) -> object:
            transform: Any = object.__new__(kind)
            vars(transform).update(next(states))
            return transform.transform(*args, **kwargs)

        return self._run(table, recall, self.forms, None)

    def _run(
        self,
        table: Table,
        stateful: Callable[..., object],
        forms: Mapping[Hashable, Form] | None,
        index: pd.Index | None,
    ) -> object:
        def hook(function: object) -> object:
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is not None:
                return functools.partial(_on_known_rows, functools.partial(stateful, kind))
            return Coded if function is KNOWN["C"] else function

        names = {**KNOWN, **_RESERVED, **self.captured, "_hook": hook}
        is_bare = self.syntax.is_arithmetic and self.is_plain and not forms
        for name, key in self.columns.items():
            if is_bare and not table[key].is_labels:
                names[name] = table[key].values.astype(float)
                continue
            # The levels of C(age) are 8 and 10, not 8.0 and 10.0.
            whole = WHOLE if self.syntax.is_coded and table[key].kind == "integer" else None
            names[name] = as_series(table[key], (forms or {}).get(key, whole), index)
        try:
            with np.errstate(all="ignore"):
                return eval(self.syntax.compiled, names)
        except InputError:
            raise
        except Exception as error:
            raise self._failure(table, error) from error

    def _failure(self, table: Table, error: Exception) -> InputError:
        text = [shown(key) for key in self.columns.values() if table[key].kind == "text"]
        advice = advice_for_text(self.code)
        if text and not advice:
            advice = f"Column {text[0]} holds text; pd.to_numeric converts it."
        cause = f"{type(error).__name__}: {error}"
        return InputError(f"The formula's term {self.code} failed: {cause}. {advice}".strip())


def _on_known_rows(transform: Callable[..., object], *args: object, **kwargs: object) -> object:
    """Apply a stateful transform, to which one missing value would make all values missing."""
    first: Any = args[0] if args else None
    known = pd.notna(first) if np.ndim(first) == 1 else np.True_
    if known.all() or not known.any():
        return transform(*args, **kwargs)
    known = np.asarray(known)
    values = np.asarray(transform(np.asarray(first)[known], *args[1:], **kwargs), dtype=float)
    filled = np.full((len(known), *values.shape[1:]), np.nan)
    filled[known] = values
    return filled


def _unknown(name: str, is_value: bool, scope: Scope) -> InputError:
    advice = advice_for_name(name)
    if is_value and not (advice and name.isupper()):
        return missing_column(name, scope.columns)
    return InputError(
        f"The formula uses {name!r}, which is not known. {advice or 'Define or import it.'}"
    )


def is_binary(column: Column) -> bool:
    """Tell whether | could mean "or": the column holds truth values, or integers 0 and 1."""
    if column.kind == "integer":
        return bool(np.isin(column.values[~column.missing()], (0, 1)).all())
    return column.kind == "boolean"

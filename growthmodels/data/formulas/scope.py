"""Looks up a formula's names, and keeps only the values that it needs of the caller's objects."""

from __future__ import annotations

import ast
import copy
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from growthmodels.data.formulas.polynomials import poly
from growthmodels.data.formulas.smooths import smooth
from growthmodels.data.formulas.syntax import called, names_in, parse
from growthmodels.data.frames import Frame, Values, column_names

KNOWN = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "poly": poly,
    "smooth": smooth,
}
_COLLECTIONS = (
    np.ndarray,
    list,
    tuple,
    dict,
    set,
    pd.Series,
    pd.DataFrame,
    pd.Index,
    pd.Categorical,
)
# The later arguments of these are tables to look values up in, whatever their length.
_LOOKUPS = {"cut", "digitize", "interp", "isin", "map", "replace", "searchsorted"}


@dataclass
class Scope:
    """Where a formula's names are looked up: the frame's columns, then the caller's names."""

    frame: Frame
    caller: Mapping[str, object]
    # The caller's arrays that have a value per row, and so count as columns.
    vectors: dict[str, Values] = field(default_factory=dict)

    @cached_property
    def columns(self) -> list[Hashable]:
        """The frame's columns, and the named levels of its index."""
        return column_names(self.frame)

    def column(self, name: str) -> Hashable | None:
        """Find the column of the frame that a name in a formula means."""
        # Listing the columns is slow, and most names are found without it.
        is_flat = type(self.frame.columns) is pd.Index
        if (is_flat and name in self.frame.columns) or name in self.columns:
            return name
        # Python normalises the accents of identifiers.
        texts = (column for column in self.columns if isinstance(column, str))
        return next((text for text in texts if unicodedata.normalize("NFKC", text) == name), None)

    def holds_data(self, name: str) -> bool:
        """Tell whether a name is one of the caller's objects, other than a function or module."""
        if name not in self.caller or self.column(name) is not None:
            return False
        return not (callable(self.caller[name]) or isinstance(self.caller[name], ModuleType))

    def has_own_smooth(self) -> bool:
        """Tell whether the caller has a function of that name. A fit that is so named is none."""
        return callable(self.caller.get("smooth"))

    def has_a_value_per_row(self, value: object) -> bool:
        """Tell whether one of the caller's values could be a column."""
        if isinstance(value, list):
            return len(value) == len(self.frame)
        arrays = (np.ndarray, pd.Series, pd.Index, pd.Categorical)
        return isinstance(value, arrays) and value.shape == (len(self.frame),)


class Folding(ast.NodeTransformer):
    """Works out the parts of a term that use the caller's objects and no column.

    So ``age - df.age.mean()`` becomes ``age - _part0``, and the model keeps one number and not
    the frame. A part with a value per row goes among the `columns`, the others among `constants`.
    """

    def __init__(self, code: str, scope: Scope) -> None:
        self.scope = scope
        self.constants: dict[str, object] = {}
        self.columns: dict[str, Hashable] = {}
        tree = parse(code)
        self._tables = [part for node in ast.walk(tree) for part in _tables_of(node)]
        self._mentioned = set(filter(None, map(_word, ast.walk(tree))))
        self.code = ast.unparse(self.visit(tree))

    def visit(self, node: ast.AST) -> ast.AST:
        value = self._value(node) if isinstance(node, ast.expr) else None
        if value is None:
            return super().visit(node)
        name = getattr(node, "id", f"_part{len(self.constants) + len(self.columns)}")
        if self.scope.has_a_value_per_row(value) and node not in self._tables:
            self.columns[name] = ast.unparse(node)
            self.scope.vectors[ast.unparse(node)] = value
        elif isinstance(value, pd.DataFrame) and self._mentioned.intersection(value.columns):
            # A table to look values up in, as in info.loc[child, "dose"].
            self.constants[name] = value.loc[:, value.columns.isin(self._mentioned)].copy()
        else:
            self.constants[name] = copy.deepcopy(value)
        return ast.Name(name, ast.Load())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if called(node) == "Q" and node.args and isinstance(name := self._value(node.args[0]), str):
            node.args[0] = ast.Constant(name)
        return self.generic_visit(node)

    def _value(self, node: ast.expr) -> Any:
        """Evaluate a node, if it uses only the caller's names and gives plain values."""
        scope, names = self.scope, names_in([node])
        if not any(map(scope.holds_data, names)) or any(map(scope.column, names)):
            return None
        known = {**KNOWN, **{name: scope.caller[name] for name in names if name in scope.caller}}
        if any(_belongs_to_formula(part, known) for part in ast.walk(node)):
            return None
        try:
            value = eval(ast.unparse(node), known)
        except Exception:
            # The whole term fails in the same way later, with a better message.
            return None
        return value if pd.api.types.is_scalar(value) or isinstance(value, _COLLECTIONS) else None


def _belongs_to_formula(node: ast.AST, known: Mapping[str, object]) -> bool:
    """Tell whether a node codes a factor, names a column, or learns from the rows of the fit."""
    name = called(node)
    function = known.get(name, KNOWN.get(name))
    return name in ("C", "I", "Q") or hasattr(function, "__patsy_stateful_transform__")


def _word(node: ast.AST) -> object:
    return node.value if isinstance(node, ast.Constant) else getattr(node, "attr", None)


def _tables_of(node: ast.AST) -> list[ast.AST]:
    if isinstance(node, ast.Subscript):
        return [node.value]
    if isinstance(node, ast.keyword) and node.arg in ("knots", "levels", "bins"):
        return [node.value]
    if isinstance(node, ast.Call) and called(node) in _LOOKUPS:
        owner = getattr(getattr(node.func, "value", None), "id", None)
        return list(node.args[owner in ("np", "pd") :])
    return []

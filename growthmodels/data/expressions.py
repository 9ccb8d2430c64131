"""Evaluates the Python inside a formula, remembering what stateful transforms learnt."""

from __future__ import annotations

import ast
import builtins
import functools
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from growthmodels.data.columns import Column, Table
from growthmodels.data.frames import missing_column
from growthmodels.data.polynomials import poly
from growthmodels.errors import InputError, shown


class Coded(NamedTuple):
    """What ``C(data, contrast, levels)`` gives."""

    data: Any
    contrast: Any = None
    levels: Any = None


_KNOWN = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "poly": poly,
}
# These keep their meaning even where the caller has a matrix named C or I.
_RESERVED = {"C": Coded, "I": lambda value: value}
_R_HABITS = {
    "|": " Random effects go in re_formula=, as in '1 + age', and their group in subject=.",
    "^": " Write a power with **, as in I(age**2).",
}


class _Syntax(NamedTuple):
    compiled: CodeType
    values: tuple[str, ...]
    functions: tuple[str, ...]
    quoted: tuple[str, ...]
    is_column: bool
    is_coded: bool
    is_arithmetic: bool


class _Rewrite(ast.NodeTransformer):
    """Lists the names in an expression, and passes each function through a hook."""

    def __init__(self) -> None:
        self.values: list[str] = []
        self.functions: list[str] = []
        self.quoted: list[str] = []
        self.bound: list[str] = []

    def visit_Name(self, node: ast.Name) -> ast.AST:
        (self.values if isinstance(node.ctx, ast.Load) else self.bound).append(node.id)
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        self.bound.append(node.arg)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "id", None)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            self.quoted.append(node.args[0].value)  # type: ignore[arg-type]
            return ast.Name(f"_quoted{len(self.quoted) - 1}", ast.Load())
        self.generic_visit(node)
        if name is not None:
            self.values.remove(name)
            self.functions.append(name)
        node.func = ast.Call(ast.Name("_hook", ast.Load()), [node.func], [])
        return node


@functools.lru_cache(maxsize=512)
def _syntax(code: str) -> _Syntax:
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError:
        raise InputError(
            f"The formula's term {code!r} cannot be read. "
            f'Write a column whose name has spaces or signs as Q("{code}").'
        ) from None
    is_coded = isinstance(tree.body, ast.Call) and getattr(tree.body.func, "id", None) == "C"
    is_arithmetic = not any(
        isinstance(node, (ast.Attribute, ast.Subscript, ast.MatMult)) for node in ast.walk(tree)
    )
    rewrite = _Rewrite()
    tree = ast.fix_missing_locations(rewrite.visit(tree))
    return _Syntax(
        compile(tree, "<formula>", "eval"),
        tuple(dict.fromkeys(name for name in rewrite.values if name not in rewrite.bound)),
        tuple(rewrite.functions),
        tuple(rewrite.quoted),
        isinstance(tree.body, ast.Name),
        is_coded,
        is_arithmetic,
    )


@dataclass
class Scope:
    """Where a formula's names are looked up: the frame's columns, then the caller's names."""

    columns: list[Hashable]
    n_rows: int
    caller: Mapping[str, Any]
    # The caller's arrays that have a value per row, and so count as columns.
    vectors: dict[str, Any] = field(default_factory=dict)

    def column(self, name: str) -> Hashable | None:
        """Find the column that a name in a formula means."""
        if name in self.columns:
            return name
        for column in self.columns:
            # Python normalises the accents of identifiers.
            if isinstance(column, str) and unicodedata.normalize("NFKC", column) == name:
                return column
        value: Any = self.caller.get(name)
        is_array = isinstance(value, (np.ndarray, pd.Series, pd.Categorical))
        shape = np.shape(value) if is_array else (len(value),) if isinstance(value, list) else ()
        if shape == (self.n_rows,):
            self.vectors[name] = value
            return name
        return None


@dataclass(frozen=True, eq=False)
class Expression:
    """One factor of a formula, with the columns and the caller's objects that it uses."""

    code: str
    columns: dict[str, Hashable]
    captured: dict[str, Any]
    states: tuple[dict[str, Any], ...] = ()

    @classmethod
    def resolve(cls, code: str, scope: Scope) -> Expression:
        """Decide what each name in `code` stands for."""
        syntax = _syntax(code)
        columns: dict[str, Hashable] = {f"_quoted{i}": q for i, q in enumerate(syntax.quoted)}
        captured = {}
        for name in (*syntax.values, *syntax.functions):
            column = scope.column(name) if name in syntax.values else None
            if column is not None:
                columns[name] = column
            elif syntax.is_column:
                raise missing_column(name, scope.columns)
            elif name in _RESERVED and name in syntax.functions:
                continue
            elif name in scope.caller:
                if scope.caller[name] is not _KNOWN.get(name):
                    captured[name] = _snapshot(scope.caller[name])
            elif name not in _KNOWN and not hasattr(builtins, name):
                if name in syntax.values:
                    raise missing_column(name, scope.columns)
                advice = f"Write np.{name}." if hasattr(np, name) else "Define or import it."
                raise InputError(f"The formula calls {name!r}, which is not known. {advice}")
        return cls(code, columns, captured)

    @classmethod
    def of_column(cls, name: Hashable) -> Expression:
        """Stand for one column, whatever its name."""
        return cls("x", {"x": name}, {})

    @property
    def column(self) -> Hashable | None:
        """The column, if the expression is nothing more than one."""
        return next(iter(self.columns.values())) if _syntax(self.code).is_column else None

    @property
    def is_coded(self) -> bool:
        """Whether the expression is a call of ``C``."""
        return _syntax(self.code).is_coded

    @property
    def is_plainly_rowwise(self) -> bool:
        """Whether the expression is only arithmetic on columns, so that rows cannot meet."""
        syntax = _syntax(self.code)
        return (
            not self.captured and syntax.is_arithmetic and set(syntax.functions) <= set(_RESERVED)
        )

    def learn(self, table: Table) -> tuple[Expression, Any]:
        """Evaluate on the rows of the fit, and keep the state of each transform."""
        states = []

        def memorize(kind: type, *args: Any, **kwargs: Any) -> Any:
            transform = kind()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            states.append(dict(vars(transform)))
            return transform.transform(*args, **kwargs)

        value = self._run(table, memorize)
        return replace(self, states=tuple(states)), value

    def evaluate(self, table: Table) -> Any:
        """Evaluate on other rows."""
        states = iter(self.states)

        def recall(kind: type, *args: Any, **kwargs: Any) -> Any:
            transform: Any = object.__new__(kind)
            vars(transform).update(next(states))
            return transform.transform(*args, **kwargs)

        return self._run(table, recall)

    def _run(self, table: Table, stateful: Callable[..., Any]) -> Any:
        if self.column is not None:
            return table[self.column]

        def hook(function: Any) -> Any:
            kind = getattr(function, "__patsy_stateful_transform__", None)
            return function if kind is None else functools.partial(stateful, kind)

        series = {name: _series(table[key], self.is_coded) for name, key in self.columns.items()}
        names = {**_KNOWN, **_RESERVED, **self.captured, **series, "_hook": hook}
        try:
            with np.errstate(all="ignore"):
                return eval(_syntax(self.code).compiled, names)
        except InputError:
            raise
        except Exception as error:
            text = [shown(key) for key in self.columns.values() if table[key].kind == "text"]
            advice = f" Column {text[0]} holds text; pd.to_numeric converts it." if text else ""
            advice = next((tip for sign, tip in _R_HABITS.items() if sign in self.code), advice)
            raise InputError(
                f"The formula's term {self.code} failed: {type(error).__name__}: {error}.{advice}"
            ) from error


def _snapshot(value: Any) -> Any:
    """Copy the caller's knots and levels, which they may go on to change."""
    return value.copy() if isinstance(value, (np.ndarray, list, dict, pd.Series)) else value


def _series(column: Column, for_labels: bool) -> pd.Series:
    if not column.is_labels:
        # Integers stay floats in arithmetic, where they would overflow.
        whole = for_labels and column.kind == "integer" and not (column.values % 1).any()
        return pd.Series(column.values.astype(np.int64 if whole else float), copy=False)
    if column.kind == "boolean":
        return pd.Series(column.values == 1)
    if column.kind == "categorical":
        return pd.Series(pd.Categorical.from_codes(column.values, column.levels, column.ordered))
    return pd.Series(column.labels())

"""Lays out the user's own arrays as a frame, so that they are read like any other data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.alignment import aligned, labels_of
from growthmodels.data.columns import read_column
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.frames import Values, to_series
from growthmodels.data.selection import Request
from growthmodels.errors import InputError, listing


def as_matrix(values: object, name: str, vector: str = "column", finite: bool = True) -> Array:
    """Copy numbers into a matrix; a vector becomes one "column" or one "row"."""
    try:
        if isinstance(values, (pd.DataFrame, pd.Series)):
            values = values.to_numpy(dtype=float, na_value=np.nan)
        matrix: Array = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of numbers: {error}.") from None
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if vector == "column" else (1, -1))
    if matrix.ndim > 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, but has shape {matrix.shape}.")
    if finite and not np.isfinite(matrix).all():
        raise InputError(f"{name} has missing or infinite values. Fill them in.")
    return np.asarray(matrix)


def as_covariance(values: Values, name: str) -> Array:
    """Copy a matrix that must be symmetric and positive definite."""
    matrix = as_matrix(values, name)
    if matrix.shape[0] == matrix.shape[1] and (np.diag(matrix) > 0).all():
        sd = np.sqrt(np.diag(matrix))
        correlation = matrix / np.outer(sd, sd)
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-13:
            return (matrix + matrix.T) / 2
    raise InputError(f"{name} must be square, symmetric and positive definite. Check its entries.")


@dataclass(frozen=True, eq=False)
class BasisRow:
    """One row of B, as a function of time."""

    times: pd.Index
    values: Array

    def __call__(self, time: pd.Series) -> Array:
        """Look up the values at some of the known times."""
        column = self.times.get_indexer(time)
        if (column < 0).any():
            raise InputError(
                f"B has no column for time {listing(pd.unique(time[column < 0]))}. "
                "A model from from_formula reaches any time."
            )
        return self.values[column]


def _names(labels: pd.Index | None, matrix: Array, prefix: str, constant: str) -> list[str]:
    """Name the columns by their labels, or else number them."""
    if labels is not None and not isinstance(labels, pd.RangeIndex):
        names = [str(label) for label in labels]
        if len(set(names)) < len(names):
            raise InputError(f"The labels {listing(names, 12)} repeat. Make them distinct.")
        return names
    is_ones = (matrix == 1).all(axis=0)
    is_ones &= np.cumsum(is_ones) == 1
    numbers = np.cumsum(~is_ones)
    return [constant if one else f"{prefix}{i}" for one, i in zip(is_ones, numbers, strict=True)]


def _add_columns(columns: dict[str, Any], names: list[str], matrix: Array) -> Plan:
    """Put a matrix among the columns of the frame, and describe it as a formula."""
    for name, values in zip(names, matrix.T, strict=True):
        if name in columns and not np.array_equal(columns[name], values):
            raise InputError(f"The name {name!r} is used for two different columns. Rename one.")
        columns.setdefault(name, values)
    # A column of ones needs no values in a frame to predict from.
    ones = [
        name
        for name, v in zip(names, matrix.T, strict=True)
        if name == "Intercept" and (v == 1).all()
    ]
    plan = Plan.of_columns({name: Expression.of_column(name) for name in names})
    if ones == names[:1]:
        del plan.expressions["Intercept"]
        return plan._replace(terms=((), *plan.terms[1:]))
    return plan


def request_from_matrices(Y: Values, A: Values, B: Values, times: Values | None) -> Request:
    """Describe Y = A xi B as a long frame with the columns subject, time, y and those of A."""
    response = as_matrix(Y, "Y", finite=False)
    between, within = as_matrix(A, "A"), as_matrix(B, "B", vector="row")
    n, p = response.shape
    when = pd.Series(np.arange(1, p + 1) if times is None else times).reset_index(drop=True)
    if len(between) != n or within.shape[1] != p:
        raise InputError(
            f"Y is {n} x {p}, so A needs {n} rows and B needs {p} columns; their shapes are "
            f"{between.shape} and {within.shape}. Subjects are the rows of Y: transpose if need be."
        )
    if len(when) != p or when.duplicated().any() or when.isna().any():
        raise InputError(f"times must hold {p} distinct values, one for each column of Y.")
    if isinstance(Y, pd.DataFrame) and isinstance(A, (pd.DataFrame, pd.Series)):
        _require_same_order(Y.index, A.index, "A")
    if isinstance(Y, pd.DataFrame) and labels_of(Y, 1) and {*labels_of(B, 1)} == {*Y.columns}:
        within = as_matrix(aligned(B, Y.columns, "B"), "B")
    subjects = pd.RangeIndex(n)
    if isinstance(Y, pd.DataFrame) and Y.index.is_unique and Y.index.nlevels == 1:
        subjects = Y.index
    read = read_column(when)
    if read.kind == "text":
        when = when.astype(pd.CategoricalDtype(when, ordered=True))
    elif read.kind in ("date", "duration"):
        raise InputError("times must be numbers or labels. Convert the dates to days.")
    columns = {
        "subject": pd.Categorical.from_codes(np.repeat(np.arange(n), p), subjects),
        "time": when.iloc[np.tile(np.arange(p), n)].array,
        "y": response.ravel(),
    }
    a_names = _names(getattr(A, "columns", None), between, "a", "Intercept")
    b_names = _names(B.index if isinstance(B, pd.DataFrame) else None, within.T, "b", "Intercept")
    known = pd.Index(when.tolist())
    basis = {
        name: Expression("row(time)", {"time": "time"}, {"row": BasisRow(known, row)})
        for name, row in zip(b_names, within, strict=True)
    }
    within_plan = Plan.of_columns(basis)
    if b_names[0] == "Intercept" and (within[0] == 1).all():
        del basis["Intercept"]
        within_plan = within_plan._replace(terms=((), *within_plan.terms[1:]))
    plans = {
        "between": _add_columns(columns, a_names, np.repeat(between, p, axis=0)),
        "within": within_plan._replace(text="Y = A xi B"),
    }
    return Request(pd.DataFrame(columns), "y", Expression.of_column("y"), plans, "subject", "time")


def _require_same_order(first: pd.Index, second: pd.Index, name: str) -> None:
    """Arrays match by position, so the same labels in another order are a mistake."""
    if not first.equals(second) and first.isin(second).all():
        raise InputError(
            f"{name} has the same index as the response, in another order. Sort them alike, "
            "or pass .to_numpy() to match rows by position."
        )


def request_from_arrays(endog: Any, exog: Any, random: Any = None, **roles: Any) -> Request:
    """Describe long arrays as a frame; `roles` are the subject, the time and the weights."""
    columns = {name: values for name, values in {"y": endog, **roles}.items() if values is not None}
    matrices = {k: v for k, v in {"exog": exog, "exog_re": random}.items() if v is not None}
    index = getattr(endog, "index", None) if isinstance(endog, (pd.Series, pd.DataFrame)) else None
    for name, values in {**columns, **matrices}.items():
        if np.ndim(values) == 0 or len(values) != len(endog):
            raise InputError(f"{name} must have a value for each row of endog.")
        if index is not None and isinstance(values, (pd.Series, pd.DataFrame)):
            _require_same_order(index, values.index, name)
    for name, values in columns.items():
        if np.shape(values)[1:] not in ((), (1,)):
            raise InputError(f"{name} must be one column; from_matrices takes a wide response.")
        columns[name] = to_series(np.ravel(values) if np.ndim(values) == 2 else values).array
    plans = {"between": Plan("1", ((),), {}), "within": Plan("1", ((),), {})}
    for name, values in matrices.items():
        matrix = as_matrix(values, name, finite=False)
        prefix, key = ("x", "within") if name == "exog" else ("z", "random")
        names = _names(getattr(values, "columns", None), matrix, prefix, "Intercept")
        plans[key] = _add_columns(columns, names, matrix)
    subject, time, weights = (
        k if k in columns and roles.get(k) is not None else None
        for k in ("subject", "time", "weights")
    )
    title = getattr(endog, "name", None) or "y"
    frame = pd.DataFrame(columns, index=index)
    return Request(frame, str(title), Expression.of_column("y"), plans, subject, time, weights)

"""Combinations of factor levels, with numbers held at their means or at chosen values."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table
from growthmodels.data.design import Design, with_times
from growthmodels.errors import InputError, shown, suggestion

_MOST_CELLS = 1_000_000


def settings(design: Design, at: Mapping[Hashable, Any] | None) -> Table:
    """Give the values that each variable of the formulas takes."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f"at must be a dict such as {{'age': 12}}, not {shown(at)}.")
    design.require_rowwise(design.reference)
    values = dict(design.reference)
    for name, chosen in (at or {}).items():
        require_variable(design, name, "at")
        column = design.conform(_as_series(chosen), name)
        if not len(column.values) or column.missing().any():
            raise InputError(f"at has a missing value for {shown(name)}. Remove it.")
        values[name] = (
            with_times(column, design.axis.read(column)) if name == design.axis.name else column
        )
    return values


def _as_series(chosen: Any) -> pd.Series:
    return pd.Series(list(chosen) if pd.api.types.is_list_like(chosen) else [chosen])


def require_variable(design: Design, name: Any, argument: str) -> None:
    """Refuse a name that the formulas do not use."""
    if not isinstance(name, Hashable) or name not in design.reference:
        raise InputError(
            f"{argument} names {shown(name)}, which is not in the formulas. "
            f"{suggestion(name, design.reference)}"
        )


def crossed(values: Table, names: Iterable[Hashable]) -> tuple[Table, dict[Hashable, Array], int]:
    """Cross some variables, the first varying slowest, and hold the others at their first value.

    Gives the table, the position of each crossed value in its variable's list, and the size.
    """
    shape = {name: len(values[name].values) for name in names}
    size = math.prod(shape.values())
    if size > _MOST_CELLS:
        raise InputError(
            f"The grid of {list(shape)} has {size:,} cells. Hold some of them with at=."
        )
    codes = dict(
        zip(shape, np.indices(tuple(shape.values())).reshape(len(shape), size), strict=True)
    )
    first = np.zeros(size, dtype=np.intp)
    return (
        {name: column.take(codes.get(name, first)) for name, column in values.items()},
        codes,
        size,
    )


def labelled(table: Table, names: Iterable[Hashable], design: Design) -> pd.DataFrame:
    """Show some variables as the user knows them."""
    return pd.DataFrame({name: spelled(table[name], design.kinds[name], design) for name in names})


def spelled(column: Column, kind: str, design: Design) -> Any:
    """Turn a complete column back into labels, dates or numbers."""
    if column.is_labels:
        return column.labels().infer_objects().to_numpy()
    if kind == "date" and design.clock:
        return design.clock.dates(column.values)
    return (
        column.values.astype(np.int64)
        if kind == "integer" and not (column.values % 1).any()
        else column.values
    )


def occasion_table(design: Design, times: Array) -> Table:
    """Give the time column at some times of the axis."""
    name = design.axis.name
    known = design.reference.get(name)
    if known is None or not known.is_labels:
        return {name: Column(times, "integer" if design.kinds.get(name) == "integer" else "real")}
    return {name: known.take(pd.Index(design.axis.read(known)).get_indexer(times))}

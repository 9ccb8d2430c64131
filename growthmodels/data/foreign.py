"""Converts the columns of polars, pyarrow and plain Python to pandas, each when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# From here on, neighbouring integers share one float.
LONG_INTEGER = 2**53


@dataclass(frozen=True, eq=False)
class ForeignFrame:
    """Another library's table. `fetch` gives one of its own columns, by name."""

    columns: pd.Index
    index: pd.Index
    fetch: Callable[[Any], Any]

    @classmethod
    def of_polars(cls, table: Any) -> ForeignFrame:
        """View a polars DataFrame."""
        return cls(pd.Index(table.columns), pd.RangeIndex(len(table)), table.get_column)

    @classmethod
    def of_arrow(cls, table: Any) -> ForeignFrame:
        """View a pyarrow Table or RecordBatch, with the index that pandas may have left in it."""
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        levels = [name for name in table.schema.names if name in stored]
        index = table.select(levels).to_pandas().index if stored else ()
        if len(index) != len(table):
            index = pd.RangeIndex(len(table))
        names = [name for name in table.schema.names if name not in levels]
        return cls(pd.Index(names), index, table.column)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: Hashable) -> pd.Series:
        return to_series(self.fetch(name)).set_axis(self.index).rename(name)


def library_of(value: Any) -> str:
    """Name the package that defines the type of a value."""
    return type(value).__module__.partition(".")[0]


def to_series(values: Any) -> pd.Series:
    """Convert one column, keeping long integers exact even if some are missing."""
    library = library_of(values)
    if library == "polars":
        series, listed = _from_polars(values), values.to_list
    elif library == "pyarrow":
        series, listed = _from_arrow(values), values.to_pylist
    else:
        series, listed = pd.Series(values), getattr(values, "tolist", lambda: list(values))
    if series.dtype == float and (series.abs() >= LONG_INTEGER).any():
        items = listed()
        if pd.api.types.infer_dtype(items, skipna=True) == "integer":
            return pd.Series(items, series.index, dtype=object)
    return series


def _from_polars(column: Any) -> pd.Series:
    # polars' own conversion needs pyarrow.
    kind = type(column.dtype).__name__
    if kind == "Enum":
        levels = column.dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True))
    if column.dtype.is_nested() or kind in ("Int128", "UInt128", "Object"):
        return pd.Series(column.to_list(), dtype=object)
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _from_arrow(column: Any) -> pd.Series:
    try:
        return column.to_pandas()
    except (ValueError, NotImplementedError):
        # Such as a union, or a dictionary with a null among its labels.
        return pd.Series(column.to_pylist(), dtype=object)


def is_swapped(dtype: Any) -> bool:
    """Tell whether numbers have another machine's order of bytes, as in FITS and netCDF files."""
    return isinstance(dtype, np.dtype) and not dtype.isnative


def native(series: pd.Series) -> pd.Series:
    """Put numbers in this machine's order of bytes, without which pandas cannot select rows."""
    if not is_swapped(series.dtype):
        return series
    values = series.to_numpy().astype(series.dtype.newbyteorder("="))
    return pd.Series(values, series.index, name=series.name)

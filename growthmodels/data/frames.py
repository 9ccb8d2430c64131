"""Accepts the kinds of table that users have, and finds columns and rows in them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import InputError, listing, shown, suggestion

_TITLE = "If the file has a title above its header, give pandas the header's line, as in header=1."


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """View a pandas or polars frame, or a dict of columns, as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return as_frame(data.to_pandas(), argument)
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        one_row = all(np.ndim(values) == 0 for values in data.values())
        try:
            return pd.DataFrame([data] if one_row else dict(data))
        except ValueError as error:
            raise InputError(f"The columns of {argument} do not form a table: {error}.") from None
    raise InputError(
        f"{argument} must be a data frame with a row per measurement, not a "
        f"{type(data).__name__}. Read files with pandas; gm.to_long reshapes a wide table."
    )


def _from_polars(column: Any) -> Any:
    # Column by column, because polars' own conversion needs pyarrow.
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    values = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def column_names(frame: pd.DataFrame) -> list[Hashable]:
    """List the columns, then the named levels of the index."""
    return [*frame.columns.tolist(), *(name for name in frame.index.names if name is not None)]


def require_name(name: Any) -> None:
    """Refuse values where the name of a column is wanted."""
    if not isinstance(name, Hashable):
        raise InputError(
            f"A column is given by its name, not as a {type(name).__name__}. "
            "Add the values to the frame, and pass that column's name."
        )


def find_column(frame: pd.DataFrame, name: Any, argument: str = "data") -> pd.Series:
    """Fetch a column or a level of the index, or name the nearest one."""
    require_name(name)
    if name in frame.columns:
        column = frame[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"{column.shape[1]} columns are named {shown(name)}. Rename them.")
        return column
    if name is not None and name in frame.index.names:
        return frame.index.get_level_values(name).to_series()
    raise missing_column(name, column_names(frame), argument)


def missing_column(name: Any, known: list[Hashable], argument: str = "data") -> InputError:
    """Word the error for a column that is not there."""
    holder = "The data have" if argument == "data" else f"The frame `{argument}` has"
    advice = header_advice(known) or suggestion(name, known)
    if argument == "data" and len(known) == 1 and not header_advice(known):
        advice = f"{advice} {_TITLE}"
    return InputError(f"{holder} no column {shown(name)}. {advice}")


def header_advice(known: list[Hashable]) -> str:
    """Say how to read a file again, if its column names show that it was misread."""
    if len(known) == 1 and any(mark in str(known[0]) for mark in ";\t"):
        return "The file was read as one column: give pandas.read_csv its separator, sep=';'."
    unnamed = sum(str(name).startswith("Unnamed: ") for name in known[1:])
    return f"Its columns are {listing(known, 3)}. {_TITLE}" if 2 * unnamed >= len(known) > 1 else ""


def subset_positions(frame: pd.DataFrame, subset: Any) -> Array:
    """Turn a boolean mask, or a list of index labels, into row positions."""
    chosen = subset if isinstance(subset, pd.Series) else pd.Series(np.atleast_1d(subset))
    if pd.api.types.infer_dtype(chosen) != "boolean":
        unknown = chosen[~chosen.isin(frame.index)]
        if len(unknown):
            raise InputError(
                f"subset holds {listing(unknown)}, which the index lacks. "
                "Pass index labels, or a True or False for each row."
            )
        return np.flatnonzero(frame.index.isin(chosen))
    if isinstance(subset, pd.Series):
        chosen = aligned(subset, frame, "subset")
    if len(chosen) != len(frame):
        raise InputError(
            f"subset has {len(chosen)} values for {len(frame)} rows. Give one per row."
        )
    return np.flatnonzero(chosen.astype("boolean").to_numpy(dtype=bool, na_value=False))


def aligned(values: pd.Series, frame: pd.DataFrame, name: str) -> pd.Series:
    """Match a series to the rows of a frame by their index."""
    if values.index.equals(frame.index):
        return values
    if not (values.index.is_unique and frame.index.isin(values.index).all()):
        raise InputError(
            f"The index of {name} does not match the data's. Build it from the same frame, "
            "or pass its .to_numpy() to match rows by position."
        )
    return values.reindex(frame.index)

"""Accepts the kinds of table that users have, and finds columns and rows in them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.errors import InputError, listing, shown, suggestion

# From here on, neighbouring integers share one float.
LONG_INTEGER = 2**53
Frame: TypeAlias = "pd.DataFrame | ForeignFrame"

_TITLE = "If the file has a title above its header, give pandas the header's line, as in header=1."
_SEPARATORS = "\t;|,"


class SupportsToPandas(Protocol):
    """A table of polars, pyarrow or the like."""

    def to_pandas(self) -> object: ...


# What users may pass as a table, and as a vector or a matrix.
FrameLike: TypeAlias = "pd.DataFrame | pd.Series | Mapping[Any, object] | Array | SupportsToPandas"
Values: TypeAlias = ArrayLike | Sequence[object]


@dataclass(frozen=True, eq=False)
class ForeignFrame:
    """Another library's table. `fetch` gives one of its own columns, by name."""

    columns: pd.Index
    index: pd.Index
    fetch: Callable[[Any], Values]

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


def library_of(value: object) -> str:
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


def is_swapped(dtype: object) -> bool:
    """Tell whether numbers have another machine's order of bytes, as in FITS and netCDF files."""
    return isinstance(dtype, np.dtype) and not dtype.isnative


def native(series: pd.Series) -> pd.Series:
    """Put numbers in this machine's order of bytes, without which pandas cannot select rows."""
    if not is_swapped(series.dtype):
        return series
    values = series.to_numpy().astype(series.dtype.newbyteorder("="))
    return pd.Series(values, series.index, name=series.name)


def view_frame(data: Any, argument: str = "data") -> Frame:
    """View a table of any library, or a dict of columns, without converting unused columns."""
    if isinstance(data, (pd.DataFrame, ForeignFrame)):
        return data
    library, kind = library_of(data), type(data).__name__
    if library == "polars" and hasattr(data, "get_column"):
        return ForeignFrame.of_polars(data)
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return ForeignFrame.of_arrow(data)
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return ForeignFrame(pd.Index(data.dtype.names), pd.RangeIndex(len(data)), data.__getitem__)
    if isinstance(data, Mapping):
        return _from_columns(data, argument)
    if hasattr(data, "to_pandas"):
        return view_frame(data.to_pandas(), argument)
    for method in ("compute", "collect"):
        if hasattr(data, method):
            raise InputError(
                f"{argument} is a {library} {kind}, whose rows are not yet in memory. Select the "
                f"columns that you need, and call .{method}() on it."
            )
    raise InputError(
        f"{argument} must be a data frame with a row per measurement, not a {kind}. "
        "Read files with pandas; gm.to_long reshapes a wide table."
    )


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Give the whole of a table as a pandas frame, for a caller that selects or copies rows."""
    frame = view_frame(data, argument)
    if isinstance(frame, ForeignFrame):
        columns = {name: find_column(frame, name).array for name in frame.columns}
        return pd.DataFrame(columns, frame.index)
    swapped = [place for place, dtype in enumerate(frame.dtypes) if is_swapped(dtype)]
    frame = frame.copy(deep=False) if swapped else frame
    for place in swapped:
        frame.isetitem(place, native(frame.iloc[:, place]).to_numpy())
    return frame


def _from_columns(data: Mapping[Hashable, Values], argument: str) -> pd.DataFrame:
    if not any(map(pd.api.types.is_list_like, data.values())):
        return pd.DataFrame([data])
    try:
        return pd.DataFrame({name: _unlabelled(values) for name, values in data.items()})
    except ValueError as error:
        raise InputError(f"The columns of {argument} do not form a table: {error}.") from None


def _unlabelled(values: Values) -> Values:
    """Convert a column that has no index. pandas aligns the others, and repeats a single value."""
    is_bare = isinstance(values, (list, tuple, np.ma.MaskedArray))
    is_foreign = library_of(values) in ("polars", "pyarrow")
    return to_series(values).array if is_bare or is_foreign else values


def own_index(frame: Frame, positions: Array | None = None) -> pd.Index:
    """Copy the index, or its labels at some rising `positions`, to share nothing with the frame."""
    index = frame.index
    if positions is not None and len(positions) < len(index):
        index = index[positions]
    if isinstance(index, pd.CategoricalIndex):
        return index.rename_categories(index.categories.copy(deep=True))
    return index.copy(deep=True)


def column_names(frame: Frame) -> list[Hashable]:
    """List the columns, then the named levels of the index."""
    return [*frame.columns.tolist(), *(name for name in frame.index.names if name is not None)]


def require_name(name: object) -> None:
    """Refuse values where the name of a column is wanted."""
    if not isinstance(name, Hashable):
        raise InputError(
            f"A column is given by its name, not as a {type(name).__name__}. "
            "Add the values to the frame, and pass that column's name."
        )


def find_column(frame: Frame, name: Hashable, argument: str = "data") -> pd.Series:
    """Fetch a column or a level of the index, or name the nearest one."""
    require_name(name)
    if name in frame.columns:
        is_distinct = type(frame.columns) is pd.Index and frame.columns.is_unique
        place = 0 if is_distinct else frame.columns.get_loc(name)
        if not isinstance(place, (int, np.integer)) and len(frame.columns[place]) > 1:
            count = len(frame.columns[place])
            raise InputError(f"{count} columns are named {shown(name)}. Rename them.")
        column = frame[name]
        return native(column.iloc[:, 0] if isinstance(column, pd.DataFrame) else column)
    if name is not None and name in frame.index.names:
        return native(frame.index.get_level_values(name).to_series())
    raise missing_column(name, column_names(frame), argument)


def missing_column(name: Hashable, known: list[Hashable], argument: str = "data") -> InputError:
    """Word the error for a column that is not there."""
    holder = "The data have" if argument == "data" else f"The frame `{argument}` has"
    misread = header_advice(known, name)
    advice = misread or suggestion(name, known)
    if argument == "data" and len(known) == 1 and not misread:
        advice = f"{advice} {_TITLE}"
    return InputError(f"{holder} no column {shown(name)}. {advice}")


def header_advice(known: list[Hashable], wanted: Hashable = None) -> str:
    """Say how to read a file again, if its column names show that it was misread."""
    headers = [str(name) for name in known]
    if headers[:1] and headers[0].startswith(("\xff\xfe", "\xfe\xff")):
        return "The file is in UTF-16: give pandas.read_csv encoding='utf-16'."
    if headers[:1] and headers[0].startswith("\xef\xbb\xbf"):
        return "The file is in UTF-8: give pandas.read_csv encoding='utf-8-sig'."
    if headers[:1] and headers[0].startswith("sep="):
        return "The file's first line names its separator: give pandas.read_csv that, and header=1."
    for header in headers:
        for mark in (max(_SEPARATORS, key=header.count), " "):
            pieces = [piece.strip(" \"'") for piece in header.split(mark)]
            # A title has commas and spaces too, so these must set the wanted name apart.
            is_alone = len(headers) == 1
            is_evident = is_alone and (mark in "\t;|" or (mark == "," and wanted is None))
            has_wanted = wanted in pieces and (is_alone or mark in "\t;|")
            if len(pieces) > 1 and (is_evident or has_wanted):
                separator = r"r'\s+'" if mark == " " else repr(mark)
                return (
                    f"The header was read as one name, {shown(header[:60])}: give pandas.read_csv "
                    f"the file's separator, sep={separator}."
                    + (f" {_TITLE}" if mark == " " else "")
                )
    unnamed = sum(header.startswith("Unnamed: ") for header in headers[1:])
    return f"Its columns are {listing(known, 3)}. {_TITLE}" if 2 * unnamed >= len(known) > 1 else ""


def subset_positions(frame: Frame, subset: Values) -> Array:
    """Turn a boolean mask, or a list of index labels, into row positions."""
    chosen = (
        subset if isinstance(subset, pd.Series) else pd.Series(np.atleast_1d(np.asanyarray(subset)))
    )
    if pd.api.types.infer_dtype(chosen) != "boolean":
        unknown = chosen[~chosen.isin(frame.index)]
        if len(unknown):
            raise InputError(
                f"subset holds {listing(unknown)}, which the index lacks. "
                "Pass index labels, or a True or False for each row."
            )
        _require_whole_labels(chosen, frame.index)
        return np.flatnonzero(frame.index.isin(chosen))
    if isinstance(subset, pd.Series):
        chosen = aligned(subset, frame, "subset")
    if len(chosen) != len(frame):
        raise InputError(
            f"subset has {len(chosen)} values for {len(frame)} rows. Give one per row."
        )
    return np.flatnonzero(chosen.astype("boolean").to_numpy(dtype=bool, na_value=False))


def _require_whole_labels(chosen: pd.Series, index: pd.Index) -> None:
    """Refuse a label that is listed several times, unless once for each of its rows."""
    repeated = chosen[chosen.duplicated(keep=False)]
    if not len(repeated):
        return
    listed, rows = Counter(repeated), Counter(index[index.isin(repeated)])
    for label, count in listed.items():
        if count != rows[label]:
            raise InputError(
                f"subset lists the label {shown(label)} {count} times, but it stands for "
                f"{rows[label]} row(s) of the data. Pass a True or False for each row."
            )


def aligned(values: pd.Series, frame: Frame, name: str) -> pd.Series:
    """Match a series to the rows of a frame by their index."""
    if values.index.equals(frame.index):
        return values
    if not (values.index.is_unique and frame.index.isin(values.index).all()):
        raise InputError(
            f"The index of {name} does not match the data's. Build it from the same frame, "
            "or pass its .to_numpy() to match rows by position."
        )
    return values.reindex(frame.index)

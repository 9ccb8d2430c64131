"""Reduces every pandas dtype to float64 numbers, coded labels or instants."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, Runs
from growthmodels.data.frames import to_series
from growthmodels.data.numerals import are_numerals, are_whole, read_numerals
from growthmodels.errors import InputError, listing, shown, warn

# A dictionary codes up to this many texts sooner than pandas does.
_SHORT = 1000
_INFERRED = {
    "integer": "i",
    "floating": "f",
    "mixed-integer-float": "f",
    "decimal": "f",
    "empty": "f",
    "boolean": "b",
    "date": "M",
    "datetime": "M",
    "datetime64": "M",
    "timedelta": "m",
    "timedelta64": "m",
}
# Padding that `str.strip` leaves: the null, the space of no width, and the byte-order mark.
_INVISIBLE = "\x00\u200b\ufeff"


@dataclass(frozen=True, eq=False)
class Column:
    """A private copy of one column.

    The kinds "real", "integer" and "duration" (in days) hold floats. "text", "categorical" and
    "boolean" hold codes into `levels`, with -1 for missing. "date" holds instants, in UTC if
    there is a `zone`, until a `Clock` counts them. Periods are their first instants, with a `freq`.
    """

    values: Array
    kind: str
    levels: Any = None
    ordered: bool = False
    zone: tzinfo | None = None
    freq: str | None = None

    @property
    def is_labels(self) -> bool:
        """Whether the values are codes."""
        return self.levels is not None

    def missing(self) -> Array:
        """Mark the rows that have no value."""
        return self.values < 0 if self.is_labels else np.isnan(self.values)

    def with_values(self, values: Array) -> Column:
        """Give a column of the same kind with other values."""
        return Column(values, self.kind, self.levels, self.ordered, self.zone, self.freq)

    def take(self, rows: Array | slice | list[int]) -> Column:
        """Keep some rows."""
        return self.with_values(self.values[rows])

    def labels(self) -> pd.Index:
        """Spell out the codes of a column that has no missing value."""
        return self.levels.take(self.values)

    def without_unused_levels(self) -> Column:
        """Renumber the codes."""
        counts = np.bincount(self.values + 1, minlength=len(self.levels) + 1)[1:]
        if np.count_nonzero(counts) == len(counts):
            return self
        used = counts > 0
        renumber = np.append(np.cumsum(used) - 1, -1)
        return replace(self, values=renumber[self.values], levels=self.levels[used])


Table = dict[Hashable, Column]


def positions(column: Column, among: Column) -> Array:
    """Find each value of a complete column in a list of values, or -1."""
    known = among.labels() if among.is_labels else pd.Index(among.values)
    first = np.flatnonzero(~known.duplicated())
    found = known[first].get_indexer(column.levels if column.is_labels else column.values)
    found = np.append(first, -1)[found]
    return found[column.values] if column.is_labels else found


def read_labels(values: pd.Series | pd.Index) -> Column:
    """Code any values as labels: in their declared order if they have one, else sorted."""
    dtype, name = values.dtype, getattr(values, "name", None)
    if isinstance(dtype, pd.StringDtype) and len(values) <= _SHORT:
        return _read_text(values.array.to_numpy().tolist())
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        return read_labels(
            to_series(values.array.__arrow_array__().unify_dictionaries()).rename(name)
        )
    if isinstance(dtype, pd.CategoricalDtype):
        declared = pd.Categorical(values)
        codes, levels = _as_text(
            declared.codes.astype(np.intp), np.array(declared.categories), name
        )
        return Column(codes, "categorical", _plain(levels), bool(declared.ordered))
    is_numpy = isinstance(dtype, np.dtype) and dtype.kind not in "mM"
    # On the bare array, pandas is spared building an index of the labels.
    bare: Any = (
        _hashable(np.asarray(getattr(values, "values", values))) if is_numpy else values.array
    )
    if is_numpy and bare.dtype.kind in "iu" and (bare[1:] >= bare[:-1]).all():
        runs = Runs.of(bare)
        return Column(runs.member, "text", _plain(bare[runs.starts]))
    try:
        codes, found = pd.factorize(bare) if is_numpy else bare.factorize()
    # Arrow refuses lists and structs with the second.
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"Column {shown(name)} must hold single values ({error}).") from None
    levels = _hashable(np.asarray(found))
    if levels.dtype.kind not in "iufO":
        levels = _plain(levels).to_numpy()
    codes, levels = _as_text(codes, levels, name)
    try:
        order = levels.argsort()
    except TypeError:
        order = np.argsort([str(level) for level in levels], kind="stable")
    renumber = np.full(len(levels) + 1, -1)
    renumber[order] = np.arange(len(order))
    return Column(renumber[codes], "text", _plain(levels[order]))


def _hashable(values: Array) -> Array:
    """Convert the dtypes of which pandas makes no index."""
    if values.dtype.kind == "f" and values.itemsize not in (4, 8):
        return values.astype(float)
    return values.astype(object) if values.dtype.kind in "SUTV" else values


def _as_text(codes: Array, levels: Array, name: Hashable) -> tuple[Array, Array]:
    """Decode the levels that are bytes, and make the blank ones missing."""
    if levels.dtype != object:
        return codes, levels
    labels = levels.tolist()
    if any(issubclass(kind, bytes) for kind in set(map(type, labels))):
        labels = all_decoded(labels, name)
    elif not any(map(is_blank, labels)):
        return codes, levels
    number: dict[Hashable, int] = {}
    renumber = [-1 if is_blank(text) else number.setdefault(text, len(number)) for text in labels]
    return np.array([*renumber, -1])[codes], np.fromiter(number, dtype=object, count=len(number))


def _read_text(texts: list[Hashable]) -> Column:
    levels = sorted(text for text in set(texts) if isinstance(text, str) and not is_blank(text))
    number: dict[Hashable, int] = {text: code for code, text in enumerate(levels)}
    codes = np.array([number.get(text, -1) for text in texts], dtype=np.intp)
    return Column(codes, "text", _plain(np.array(levels, dtype=object)))


def _plain(levels: Array) -> pd.Index:
    values = np.asarray(levels)
    if values.dtype.kind in "iuf":
        return pd.Index(values, copy=False)
    return pd.Index(values, dtype=np.dtype(object), copy=False)


def read_column(series: pd.Series) -> Column:
    """Read a column by its dtype, or by its contents if it holds objects."""
    dtype = series.dtype
    letter = dtype.kind
    if isinstance(dtype, pd.PeriodDtype):
        return replace(_read_dates(series.dt.to_timestamp()), freq=series.array.freqstr)
    if letter == "O" and isinstance(dtype, (np.dtype, pd.SparseDtype)):
        inferred = pd.api.types.infer_dtype(series)
        if inferred == "period":
            return read_column(pd.Series(pd.PeriodIndex(series)))
        letter = _INFERRED.get(inferred, "O")
    if letter in "iuf":
        values = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Column(values, "real" if letter == "f" else "integer")
    if letter == "b":
        codes = np.nan_to_num(series.to_numpy(dtype=float, na_value=np.nan), nan=-1)
        return Column(codes.astype(np.intp), "boolean", pd.Index([False, True], dtype=object))
    if letter == "m":
        spans = pd.TimedeltaIndex(series.astype("timedelta64[ns]")).to_numpy()
        return Column(spans / np.timedelta64(1, "D"), "duration")
    if letter == "M":
        return _read_dates(series)
    if letter == "c":
        raise InputError(f"Column {shown(series.name)} is complex. Use its real part.")
    return read_labels(series)


def _read_dates(series: pd.Series) -> Column:
    if not isinstance(series.dtype, (np.dtype, pd.DatetimeTZDtype)):
        series = series.astype(object).where(series.notna(), None)
    try:
        dates = pd.DatetimeIndex(series)
    except (TypeError, ValueError):
        dates = pd.DatetimeIndex(pd.to_datetime(series, utc=True))
    instants = dates if dates.tz is None else dates.tz_convert(None)
    return Column(instants.to_numpy().astype("datetime64[us]"), "date", zone=dates.tz)


def as_numbers(column: Column, name: Hashable) -> Column:
    """Read a column in a numeric role, converting its text where that is safe."""
    if column.kind == "date":
        raise InputError(f"Column {shown(name)} must hold numbers, not dates. Subtract a date.")
    if not column.is_labels:
        return column
    if column.kind == "boolean":
        return Column(np.where(column.missing(), np.nan, column.values), "integer")
    used = np.unique(column.values[column.values >= 0])
    labels = column.levels[used].tolist()
    numbers = np.full(len(column.levels) + 1, np.nan)
    numbers[used] = read_numerals(labels, name)
    return Column(numbers[column.values], "integer" if are_whole(labels) else "real")


def is_mostly_numerals(column: Column) -> bool:
    """Tell whether more than half the rows of a column of labels look like numbers."""
    present = column.values[column.values >= 0]
    return bool(2 * are_numerals(column.levels.tolist())[present].sum() > len(present))


def mixes_numbers_and_text(column: Column) -> bool:
    """Tell whether categories are numbers of which only some have labels, as Stata's may be."""
    if column.kind != "categorical" or column.levels.dtype != object:
        return False
    is_text = [isinstance(level, str) for level in column.levels]
    return any(is_text) and any(isinstance(level, Real) for level in column.levels)


def require_finite(column: Column, name: Hashable) -> None:
    """Refuse infinities."""
    if column.values.dtype.kind == "f" and np.isinf(column.values).any():
        infinite = column.values[np.isinf(column.values)]
        raise InputError(
            f"Column {shown(name)} has {len(infinite)} infinite value(s) ({infinite[0]}). "
            "Correct them, or set them to NaN to have their rows dropped."
        )


def read_time(series: pd.Series) -> Column:
    """Read a column of times, taking single-precision 0.1 to mean 0.1."""
    column, size = read_column(series), getattr(series.dtype, "itemsize", 8)
    if column.kind != "real" or size not in (2, 4):
        return column
    distinct, which = np.unique(column.values.astype(f"f{size}"), return_inverse=True)
    return Column(distinct.astype(str).astype(float)[which], "real")


def incomplete(n_rows: int, *columns: Column) -> Array:
    """Mark the rows that lack a value in any of the columns."""
    marks = np.zeros(n_rows, dtype=bool)
    for column in columns:
        marks |= column.missing()
    return marks


def is_blank(label: Hashable) -> bool:
    """Tell whether a label is an empty cell, which would merge all unnamed subjects into one."""
    return isinstance(label, str) and not label.strip().strip(_INVISIBLE).strip()


def decoded(label: Hashable) -> Hashable:
    """Read bytes as UTF-8, or else as Latin-1, in which any bytes are valid."""
    if type(label) is tuple:
        return tuple(map(decoded, label))
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


def all_decoded(labels: Sequence[Hashable], name: Hashable) -> list[Hashable]:
    """Decode the labels of a column, and say so if their encoding had to be assumed."""
    texts = list(map(decoded, labels))
    assumed = [
        str(text)
        for label, text in zip(labels, texts, strict=True)
        if isinstance(label, bytes) and str(text).encode() != label
    ]
    # Binary keys, such as UUIDs, have no right spelling.
    if assumed and not any(min(text) < " " for text in assumed):
        warn(
            f"Column {shown(name)} holds bytes that are not UTF-8. They were read as Latin-1, "
            f"which gives {listing(assumed, 3)}. Read the file with its encoding, as in "
            "pd.read_sas(path, encoding='cp1252')."
        )
    return texts

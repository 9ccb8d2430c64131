"""Reshapes a table with a column per time."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.columns import read_labels
from growthmodels.data.frames import FrameLike, as_frame, find_column, header_advice
from growthmodels.data.labels import split_numbered
from growthmodels.data.numerals import read_numerals
from growthmodels.errors import InputError, checked_keywords, listing, shown


@checked_keywords
def to_long(
    wide: FrameLike,
    subject: Hashable | None = None,
    columns: Sequence[Hashable] | pd.Index | None = None,
    times: LabelledValues | None = None,
    time_name: str = "time",
    value_name: str = "y",
) -> pd.DataFrame:
    """Turn a table with a row per subject into one with a row per measurement.

    Parameters
    ----------
    wide : DataFrame
        A row per subject and a column per time. Wholly empty rows are left out.
    subject : str, optional
        The column that names the subjects. By default the index does, under its own name or
        as ``"subject"``.
    columns : list, optional
        The columns of measurements. By default, those whose header holds one number, such as
        ``Day 3`` or ``t0.5``; they must all be worded alike.
    times : list or dict, optional
        The time of each of `columns`, in order or by header. By default, the number in its header.
    time_name, value_name : str
        Names for the new columns.

    Returns
    -------
    DataFrame
        The other columns, then the time and the value, by subject and time. Empty cells stay,
        as missing values.

    Examples
    --------
    >>> wide = pd.DataFrame({"mouse": ["a", "b"], "Day 3": [0.19, 0.22], "Day 6": [0.39, 0.41]})
    >>> gm.to_long(wide, subject="mouse", time_name="day", value_name="weight")
      mouse  day  weight
    0     a    3    0.19
    1     a    6    0.39
    2     b    3    0.22
    3     b    6    0.41
    """
    frame = as_frame(wide, "wide").dropna(how="all")
    if subject is None:
        subject = frame.index.name or "subject"
    if subject not in frame.columns and subject in (
        frame.index.name or "subject",
        *frame.index.names,
    ):
        frame = frame.reset_index(names=None if subject in frame.index.names else subject)
    subjects = read_labels(find_column(frame, subject))
    counts = np.bincount(subjects.values + 1, minlength=len(subjects.levels) + 1)[1:]
    if (counts > 1).any():
        raise InputError(
            f"Column {shown(subject)} repeats {listing(subjects.levels[counts > 1])}. A wide table "
            "has one row per subject: give each its own label."
        )
    by_header = _by_header(times, frame.columns)
    if columns is None:
        columns = list(by_header) or _measured([name for name in frame.columns if name != subject])
    columns = list(columns) if pd.api.types.is_list_like(columns) else [columns]
    if subject in columns:
        raise InputError(f"Column {shown(subject)} names the subjects. Leave it out of columns=.")
    if by_header:
        if set(by_header) != set(columns):
            raise InputError(
                f"times names {listing(by_header)}, but the columns are {listing(columns)}. "
                "Give a time for each column, and for no other."
            )
        times = [by_header[name] for name in columns]
    measured = [find_column(frame, name) for name in columns]
    when = pd.Series(_times(columns) if times is None else times).reset_index(drop=True)
    if len(when) != len(measured) or when.duplicated().any() or not measured:
        raise InputError(
            f"The columns {listing(columns)} have the times {listing(when)}. "
            "Give one distinct time per column in times=."
        )
    kept = frame.drop(columns=list(columns))
    for name in (time_name, value_name):
        if name in kept.columns or time_name == value_name:
            raise InputError(f"The name {name!r} is taken. Pass another time_name or value_name.")
    row, column = np.divmod(np.arange(len(frame) * len(measured)), len(measured))
    long = kept.iloc[row].reset_index(drop=True)
    long[time_name] = when.iloc[column].array
    long[value_name] = pd.concat(measured).iloc[column * len(frame) + row].array
    return long


def _by_header(times: LabelledValues | None, headers: pd.Index) -> dict[Hashable, object]:
    """Read times that say which column each belongs to; empty if they go by position."""
    if isinstance(times, pd.Series) and (
        times.index.isin(headers).all() or not pd.api.types.is_integer_dtype(times.index)
    ):
        return dict(times.items())
    return dict(times) if isinstance(times, Mapping) else {}


def _split(header: Hashable) -> tuple[str, Hashable] | None:
    """Split a header into its wording and its time."""
    if isinstance(header, (Real, datetime.date, datetime.timedelta)):
        return "#", header
    return None if str(header).startswith("Unnamed: ") else split_numbered(header)


def _measured(headers: list[Hashable]) -> list[Hashable]:
    families: dict[str, list[Hashable]] = {}
    for header in headers:
        if parts := _split(header):
            families.setdefault(parts[0], []).append(header)
    if len(families) != 1:
        found = " and ".join(f"[{listing(family, 3)}]" for family in families.values())
        message = f"are worded in several ways: {found}" if families else "are missing"
        advice = header_advice(headers) or "List the measurements in columns=."
        raise InputError(f"Headers that hold a time {message}. {advice}")
    return next(iter(families.values()))


def _times(headers: Sequence[Hashable]) -> list[Hashable] | Array:
    found = [parts[1] for parts in map(_split, headers) if parts]
    if len(found) < len(headers):
        unread = [header for header in headers if not _split(header)]
        raise InputError(f"No time can be read from {listing(unread)}. Give them all in times=.")
    if not any(isinstance(time, str) for time in found):
        return found
    numbers = read_numerals(found, "headers")
    return numbers if (numbers % 1).any() else numbers.astype(np.int64)

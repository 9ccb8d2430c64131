"""Gives every randomised subject a row at every visit."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, lies_within
from growthmodels.data.columns import Column
from growthmodels.data.frames import find_column
from growthmodels.data.subjects import parts_of, read_key
from growthmodels.errors import InputError, listing, shown
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.ordering import require_one_row_per_time
from growthmodels.specification.specification import Specification

_MOST_VISITS = 50


class Grid(NamedTuple):
    """A `frame` sorted by subject and visit, with its responses `y` as a row for each subject."""

    frame: pd.DataFrame
    subjects: pd.Index
    y: Array


def response_column(spec: Specification) -> Hashable:
    """Name the column to fill."""
    name = spec.design.response.expression.column
    if name is None:
        raise InputError(
            f"Imputation fills a column, but the response is {spec.design.response.name}. Make "
            "that a column of its own."
        )
    return name


def full_grid(model_data: ModelData, data: pd.DataFrame) -> Grid:
    """Add the absent rows, with the values that their subject or their visit determines."""
    design, response = model_data.spec.design, response_column(model_data.spec)
    axis, visits = design.axis, len(design.axis.occasions)
    if axis.name is None or not 1 < visits <= _MOST_VISITS:
        raise InputError(
            f"Imputation needs 2 to {_MOST_VISITS} visits that the subjects share. Build the model "
            "with time= the column of planned visits."
        )
    axis.require_sequence("Imputation")
    levels = (name for name in data.index.names if name is not None and name not in data.columns)
    data = data.assign(**{str(name): find_column(data, name).array for name in levels})
    subject = read_key(design.subject, data, lambda name: find_column(data, name))
    subject = subject.without_unused_levels()
    time, y = (design.conform(find_column(data, name), name) for name in (axis.name, response))
    visit = np.full(len(data), -1)
    visit[~time.missing()] = axis.find(axis.read(time.take(~time.missing())))
    if (strange := ~time.missing() & (visit < 0)).any():
        visits_named = axis.describe(axis.read(time.take(strange)))
        raise InputError(f"Nobody has a usable response at {visits_named}. Leave those rows out.")

    placed = np.flatnonzero((subject.values >= 0) & (visit >= 0))
    placed = placed[np.lexsort([visit[placed], subject.values[placed]])]
    times = axis.occasions[visit[placed]]
    require_one_row_per_time(design, subject.levels, subject.values[placed], times)
    own = np.full((len(subject.levels), visits), -1)
    own[subject.values[placed], visit[placed]] = placed
    responses = np.append(y.values, np.nan)[own]
    filler = _Filler(subject, visit, own, np.isnan(responses))
    columns = [
        filler.filled(data.iloc[:, j], name in parts_of(design.subject, data), name == axis.name)
        for j, name in enumerate(data.columns)
    ]
    frame = pd.concat(columns, axis=1).set_axis(data.columns, axis=1)
    frame[response] = responses.ravel()
    return Grid(frame, subject.levels, responses)


class _Filler(NamedTuple):
    """Each row's `subject` and `visit`, the row that each cell has, and the cells to impute."""

    subject: Column
    visit: Array
    own: Array
    is_missed: Array

    def filled(self, series: pd.Series, is_subject: bool, is_time: bool) -> pd.Series:
        """Fill a column at the missed visits, if it is constant by subject or by visit."""
        try:
            codes = pd.factorize(series)[0]
        except TypeError:
            codes = np.arange(len(series))
        n, visits = self.own.shape
        source, is_open = self.own, self.is_missed & (np.append(codes, -1)[self.own] < 0)
        by_subject, by_visit = (self.subject.values, (n, 1)), (self.visit, (1, visits))
        for groups, shape in [by_subject] * (not is_time) + [by_visit] * (not is_subject):
            rows = np.flatnonzero((codes >= 0) & (groups >= 0))
            if len(rows) and lies_within(groups[rows], codes[rows]):
                example = np.full(max(shape), -1)
                example[groups[rows]] = rows
                source = np.where(is_open, example.reshape(shape), source)
                break
        values = series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
        return pd.Series(pd.api.extensions.take(values, source.ravel(), allow_fill=True))


def require_filled(grid: Grid, names: list[Hashable], spec: Specification) -> None:
    """Refuse a column that some subject lacks at some visit."""
    for name in names:
        lacks = find_column(grid.frame, name).isna().to_numpy().reshape(grid.y.shape)
        if lacks.any():
            who, when = np.nonzero(lacks)
            times = spec.design.axis.describe(spec.design.axis.occasions[when])
            raise InputError(
                f"Column {shown(name)} has no value for the subject(s) "
                f"{listing(grid.subjects[np.unique(who)])}, at {times}. "
                "Imputation needs it at every visit, and fills in only the response. Give the "
                "values, with a row for each missed visit if they change over time; or leave out "
                "the column, or those subjects."
            )

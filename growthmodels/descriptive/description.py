"""Means, covariances and patterns of missing values, before any model is fitted."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, Runs, distinct_rows
from growthmodels.data.columns import Table
from growthmodels.data.frames import FrameLike
from growthmodels.data.reading import SampleCounts, read_for_fit
from growthmodels.data.time_axis import TimeAxis
from growthmodels.descriptive.wide_table import levels_by_subject, request_for, wide_table
from growthmodels.display.summary import Summary
from growthmodels.errors import InputError, checked_keywords, explained, shown
from growthmodels.specification.arguments import Names, as_names

_MOST_OCCASIONS = 1000
# The printed report stays within a page or two; the frames hold everything.
_PRINTED_MEANS = 100
_PRINTED_OCCASIONS = 12
_PRINTED_PATTERNS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """What ``gm.describe`` returns. It prints as a summary.

    Attributes
    ----------
    means : DataFrame
        The `by` and time columns, then ``n mean sd``.
    cov, corr : DataFrame
        Among the times, pooled within the groups. Each entry uses the subjects who were seen at
        both times, so with missing values the matrix need not be positive definite.
    patterns : DataFrame
        A row for each pattern of missing values, the commonest first. It has a column for each
        time, True where the response was observed, and then the number of subjects, ``n``.

    Examples
    --------
    >>> gm.describe(dental, "distance", "age", "child").patterns
          8    10    12    14   n
    0  True  True  True  True  27
    """

    means: pd.DataFrame
    cov: pd.DataFrame
    corr: pd.DataFrame
    patterns: pd.DataFrame
    _response: str
    _counts: SampleCounts

    def summary(self) -> Summary:
        """Give the printed report, which has ``as_text``, ``as_html`` and ``as_latex``.

        Examples
        --------
        >>> "Correlation" in gm.describe(dental, "distance", "age", "child").summary().as_latex()
        True
        """
        counts, notes = self._counts, list(self._counts.notes)
        facts = {
            "Subjects": f"{counts.n_subjects} used, {counts.subjects_dropped} dropped",
            "Observations": f"{counts.n_rows} used, {counts.rows_dropped} dropped",
        }
        keys, means = self.means.iloc[:_PRINTED_MEANS, :-3], self.means.iloc[:_PRINTED_MEANS, -3:]
        labels = [", ".join(map(str, row)) for row in keys.itertuples(index=False)]
        frames = {f"Means by {', '.join(map(str, keys.columns))}": means.set_axis(labels)}
        if len(self.means) > _PRINTED_MEANS:
            notes.append(f"Only the first {_PRINTED_MEANS} rows of .means are printed.")
        if len(self.cov) <= _PRINTED_OCCASIONS:
            frames |= {"Covariance": self.cov, "Correlation": self.corr}
            if keys.shape[1] > 1:
                notes.append("Covariances and correlations are pooled within the groups.")
        else:
            notes.append("There are too many times to print .cov and .corr.")
        common = self.patterns.iloc[:_PRINTED_PATTERNS]
        if len(self.cov) <= 5 * _PRINTED_OCCASIONS:
            marks = ["".join(row) for row in np.where(common.iloc[:, :-1], "x", ".")]
            frames["Pattern (x seen, . missing)"] = common.iloc[:, -1:].set_axis(marks)
        if len(self.patterns) > len(common):
            notes.append(f"There are {len(self.patterns):,} patterns in all; see .patterns.")
        return Summary(f"Description of {self._response}", facts, frames, notes=notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@checked_keywords
def describe(
    data: FrameLike, response: Hashable, time: Hashable, subject: Names, by: Names = None
) -> Description:
    """Tabulate means by time, covariances among the times, and patterns of missing values.

    Parameters
    ----------
    data : DataFrame
        A row per measurement, with at most one for each subject and time.
    response, time : str
        Columns of `data`.
    subject : str or list of str
        The column, or columns, that say whose each row is.
    by : str or list of str, optional
        The columns that define groups of subjects.

    Returns
    -------
    Description
        With ``means``, ``cov``, ``corr`` and ``patterns``.

    Examples
    --------
    >>> described = gm.describe(dental, "distance", "age", "child", by="sex")
    >>> described.means.head(2).round(2)
          sex  age   n   mean    sd
    0  female    8  11  21.18  2.12
    1  female   10  11  22.23  1.90
    >>> described.corr.loc[8].round(2).tolist()
    [1.0, 0.57, 0.66, 0.52]
    """
    if time is None:
        raise InputError("describe needs the time of each row. Name a column in time=.")
    names = as_names(by)
    reading = read_for_fit(request_for(data, response, subject, time, names))
    axis, labels, key = reading.design.axis, reading.sample.labels, reading.design.subject
    if len(axis.occasions) > _MOST_OCCASIONS:
        raise InputError(
            f"Column {shown(time)} has {len(axis.occasions):,} different times, and describe "
            f"tabulates at most {_MOST_OCCASIONS:,}. Round them to a few visits."
        )
    remedy = "Do the same to treat each level as a record of its own."
    groups = levels_by_subject({name: labels[name] for name in names}, labels[key], key, remedy)
    with explained(reading.hints):
        Y = wide_table(
            reading.response,
            labels[key],
            np.searchsorted(axis.occasions, reading.sample.time),
            len(axis.occasions),
            lambda cell: axis.describe(axis.occasions[[cell]]),
        )
    order = _reading_order(axis)
    Y, times = Y[:, order], axis.index(axis.occasions[order])
    members = _members(groups, len(Y))
    cov, corr = (pd.DataFrame(matrix, times.copy(), times.copy()) for matrix in _pooled(Y, members))
    means = _means(Y, members, groups, times)
    return Description(means, cov, corr, _patterns(Y, times), str(response), reading.counts)


def _reading_order(axis: TimeAxis) -> Array:
    """Put "Week 2" before "Week 13"."""
    ranks = None if axis.labels is None or axis.ordered else axis.evident_order()
    return np.arange(len(axis.occasions)) if ranks is None else np.argsort(ranks)


def _members(groups: Table, n_subjects: int) -> list[Array]:
    """List the subjects of each combination of levels that occurs."""
    codes = np.column_stack([np.zeros(n_subjects), *(column.values for column in groups.values())])
    order = np.lexsort(codes.T[::-1])
    return np.split(order, Runs.of(distinct_rows(codes[order])[1]).starts[1:])


def _means(Y: Array, members: list[Array], groups: Table, times: pd.Index) -> pd.DataFrame:
    number = np.repeat(np.arange(len(members)), [len(own) for own in members])
    grouped = pd.DataFrame(Y[np.concatenate(members)]).groupby(number)
    statistics = {"n": grouped.count(), "mean": grouped.mean(), "sd": grouped.std()}
    example = np.repeat([own[0] for own in members], len(times))
    keys = {name: column.take(example).labels().infer_objects() for name, column in groups.items()}
    keys[times.name] = np.tile(times, len(members))
    values = pd.DataFrame({name: table.to_numpy().ravel() for name, table in statistics.items()})
    table = pd.concat([pd.DataFrame(keys), values], axis=1)
    return table[values["n"] > 0].reset_index(drop=True)


def _pooled(Y: Array, members: list[Array]) -> tuple[Array, Array]:
    """Pool sums of products, each about the group's means over the subjects who have the pair."""
    products, squares, df = np.zeros((3, Y.shape[1], Y.shape[1]))
    for own in members:
        seen = (~np.isnan(Y[own])).astype(float)
        # Centring first keeps the digits of a response that is far from zero.
        centre = np.nansum(Y[own], axis=0) / np.maximum(seen.sum(axis=0), 1)
        values = np.nan_to_num(Y[own] - centre)
        counts = np.maximum(seen.T @ seen, 1)
        totals = values.T @ seen
        products += values.T @ values - totals * totals.T / counts
        squares += (values**2).T @ seen - totals**2 / counts
        df += counts - 1
    df[df == 0] = np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(squares / df)
        varies = sd > 1e-14 * np.nanmax(np.abs(Y), axis=0)[:, None]
        corr = np.clip(products / df / (sd * sd.T), -1, 1)
    return products / df, np.where(varies & varies.T, corr, np.nan)


def _patterns(Y: Array, times: pd.Index) -> pd.DataFrame:
    seen = ~np.isnan(Y)
    first, which = distinct_rows(np.packbits(seen, axis=1))
    patterns, counts = seen[first], np.bincount(which)
    order = np.lexsort([*~patterns.T[::-1], -counts])
    table = pd.DataFrame(patterns[order], columns=times.tolist())
    return pd.concat([table, pd.Series(counts[order], name="n")], axis=1)

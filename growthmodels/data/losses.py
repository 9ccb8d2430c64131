"""Notices a group, a level or a visit that is lost with the incomplete rows."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table, incomplete
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.factors import classify
from growthmodels.data.formulas.forms import Form
from growthmodels.data.time_axis import without_rounding
from growthmodels.data.time_derived import MOST_CODES
from growthmodels.errors import InputError, listing, shown

if TYPE_CHECKING:
    from growthmodels.data.selection import Request

# This many rows show whether a term is a factor, and show most of the values that remain.
_FIRST_ROWS = 2000
_NO_CLUSTER = (
    " If those subjects have no cluster, give each a label of its own in that column. A linear "
    "model can keep the clusters' effects to the others with cluster_formula='0 + clustered', "
    "where the column 'clustered' is 1 for them and 0 for the subjects who have no cluster."
)


class Losses(NamedTuple):
    """The columns of the rows on offer, the `gaps` in each, and which rows are `usable`."""

    request: Request
    table: Table
    labels: Table
    forms: Mapping[Hashable, Form]
    gaps: Mapping[Hashable, Array]
    usable: Array

    def message(self) -> str:
        """Say what no row is left for, and which columns were blank there; empty if nothing."""
        lost: dict[bytes, str] = {}
        blank: dict[Hashable, None] = {}
        for name, column in self._candidates():
            rows = self._emptied(column)
            # The same rows may make up a level of several columns, such as week and C(week).
            if rows is None or rows.tobytes() in lost:
                continue
            lost[rows.tobytes()] = f"{name} = {listing(self._values(name, column.take(rows)))}"
            causes = [key for key, marks in self.gaps.items() if marks[rows].any()]
            blank |= dict.fromkeys([key for key in causes if self.gaps[key][rows].all()] or causes)
        if not lost:
            return self._without_cluster()
        return (
            f"No row is left with {', or with '.join(list(lost.values())[:4])}: "
            f"{' or '.join(map(shown, blank))} is blank in all such rows, so they were dropped. "
            "Fill it in, or remove those rows if that is meant."
            + (_NO_CLUSTER if self.request.cluster in blank else "")
        )

    def _without_cluster(self) -> str:
        """Count the subjects that were lost only because they have no cluster."""
        cluster, subject = self.request.cluster, self.labels.get(self.request.subject)
        if cluster not in self.gaps or subject is None:
            return ""
        is_whole = ~np.any([marks for key, marks in self.gaps.items() if key != cluster], axis=0)
        lost = np.setdiff1d(subject.values[is_whole], subject.values[self.usable])
        message = f"{len(lost):,} subject(s) were dropped, as {shown(cluster)} is blank for them."
        return message + _NO_CLUSTER if len(lost) else ""

    def _candidates(self) -> Iterator[tuple[Hashable, Column]]:
        """Give the columns and terms that may be factors. A lost subject is only dropout."""
        request = self.request
        sampled = request.subject, *request.crossed.values()
        yield from ((key, c) for key, c in self.labels.items() if key not in sampled)
        if request.time is not None:
            yield request.time, self.table[request.time]
        for name, term in dict(request.terms[1:]).items():
            if name in self.table:
                yield name, self.table[name]
            elif factor := self._as_factor(name, term):
                yield name, factor
            else:
                yield from ((key, self.table[key]) for key in term.columns.values())

    def _as_factor(self, name: str, term: Expression) -> Column | None:
        """Evaluate a term such as ``C(dose)`` wherever it has its inputs, if it gives labels."""
        if term.syntax.is_arithmetic:
            return None
        n_rows = len(self.usable)
        rows = np.flatnonzero(~incomplete(n_rows, *(self.table[key] for key in term.required)))

        def labels_at(some: Array) -> Column | None:
            inputs = {key: self.table[key].take(some) for key in term.columns.values()}
            try:
                value = classify(term.learn(inputs, self.forms)[1], name, len(some))
            except InputError:
                # A row that is dropped anyway may hold anything.
                return None
            return value if isinstance(value, Column) else None

        labels = labels_at(rows[:_FIRST_ROWS])
        if labels and len(rows) > _FIRST_ROWS:
            labels = labels_at(rows)
        if labels is None:
            return None
        codes = np.full(n_rows, -1)
        codes[rows] = labels.values
        return labels.with_values(codes)

    def _emptied(self, column: Column) -> Array | None:
        """List the rows whose level no usable row has."""
        rows = np.flatnonzero(~self.usable & ~column.missing())
        if column.is_labels:
            left = np.bincount(column.values[self.usable] + 1, minlength=len(column.levels) + 1)
            rows = rows[left[column.values[rows] + 1] == 0]
        else:
            rows = self._emptied_numbers(column.values, rows)
        return rows if len(rows) else None

    def _emptied_numbers(self, values: Array, rows: Array) -> Array:
        """Treat numbers as levels only if subjects share them, unlike their own ages."""
        kept = values[self.usable]
        rows = rows[np.isfinite(values[rows]) & ~np.isin(values[rows], kept[:_FIRST_ROWS])]
        if not len(rows):
            return rows
        subject, owners = self.labels.get(self.request.subject), np.arange(len(values))
        if subject is not None:
            owners = np.where(subject.missing(), len(subject.levels) + owners, subject.values)
        # A code of two values is a group however small; among many, a visit is widely shared.
        count = len(pd.unique(kept[:_FIRST_ROWS]))
        if count <= MOST_CODES:
            count = len(pd.unique(np.concatenate([kept, values[rows]])))
        n_subjects = len(values) if subject is None else len(subject.levels)
        least = 1 if count <= 2 else 2 if count <= MOST_CODES else max(3, n_subjects // 5)
        sharing = pd.Series(owners[rows]).groupby(values[rows]).transform("nunique")
        rows = rows[sharing.to_numpy() >= least]
        if not len(rows):
            return rows
        merged = without_rounding(np.concatenate([values[rows], kept[np.isfinite(kept)]]))
        return rows[~np.isin(merged[: len(rows)], merged[len(rows) :])]

    def _values(self, name: Hashable, column: Column) -> list[object]:
        """List the distinct values as the user gave them."""
        distinct = np.unique(column.values)
        if column.is_labels:
            return list(column.levels[distinct])
        form = self.forms.get(name)
        values = distinct if form is None else form.restored(distinct)
        return list(values.astype(str) if isinstance(values, pd.Index) else values)


def dropped_rows(gaps: Mapping[Hashable, Array]) -> str:
    """Count the missing values of each column that has any."""
    counts = [f"{shown(name)} lacks {marks.sum()}" for name, marks in gaps.items() if marks.any()]
    return listing(counts, 9, str)

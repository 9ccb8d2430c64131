"""When each subject was seen: all that a structure needs to know of the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, run_lengths, run_starts
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown


@dataclass(frozen=True, eq=False)
class Visits:
    """Rows sorted by subject and then time."""

    axis: TimeAxis
    subject: Array
    time: Array

    def take(self, rows: Array | slice) -> Visits:
        """Keep some rows, or with a slice all of them."""
        if isinstance(rows, slice):
            return self
        return Visits(self.axis, self.subject[rows], self.time[rows])

    @cached_property
    def later(self) -> Array:
        """The rows that follow another of the same subject."""
        return (self.subject[1:] == self.subject[:-1]).nonzero()[0] + 1

    @cached_property
    def sizes(self) -> Array:
        """The number of rows of each subject."""
        return run_lengths(run_starts(self.subject), len(self.subject))

    @cached_property
    def _gaps(self) -> Array:
        gaps = self.time[self.later] - self.time[self.later - 1]
        return gaps[gaps > 0] if gaps.any() else np.ones(1)

    def median_gap(self) -> float:
        """Find the typical time between two visits of a subject."""
        return float(np.median(self._gaps))

    def shortest_gap(self) -> float:
        """Find the least time between two visits of a subject."""
        return float(self._gaps.min())

    @cached_property
    def opens_visit(self) -> Array:
        """Whether each row is its subject's first at its time."""
        return np.append(True, (np.diff(self.subject) != 0) | (np.diff(self.time) != 0))

    def by_outcome(self, outcome: Array) -> tuple[Visits, Array]:
        """Make a series of each subject's each response, with one row per time; give those rows."""
        series = self.subject * (outcome.max() + 1) + outcome
        order = np.argsort(series, kind="stable")
        visits = Visits(
            self.axis, np.unique(series[order], return_inverse=True)[1], self.time[order]
        )
        return visits.take(visits.opens_visit), order[visits.opens_visit]

    def across_outcomes(self, outcome: Array, axis: TimeAxis) -> Visits:
        """Let each visit play the part of a subject, and its responses that of the times."""
        return Visits(axis, np.cumsum(self.opens_visit) - 1, outcome.astype(float))

    def wide(self, values: Array | float) -> Array:
        """Spread values into a row per subject and a column per occasion, with 0 for the rest."""
        table = np.zeros((len(self.sizes), len(self.axis.occasions)))
        row = np.repeat(np.arange(len(self.sizes)), self.sizes)
        table[row, np.searchsorted(self.axis.occasions, self.time)] = values
        return table

    def together(self) -> Array:
        """Count the subjects seen on each pair of occasions."""
        seen = self.wide(1.0)
        return seen.T @ seen

    def require_order(self, structure: str) -> None:
        """Refuse visit labels whose order is not declared."""
        if not self.axis.ordered:
            raise InputError(
                f"{structure} needs times in order, but {shown(self.axis.name)} holds unordered "
                f"labels: {listing(self.axis.labels)}. Use numbers, dates (pd.to_datetime), or "
                "pd.Categorical(labels, categories=[...], ordered=True)."
            )

    def require_few_occasions(self, structure: str, most: int) -> None:
        """Refuse, before anything is allocated, a structure with a parameter per occasion."""
        if len(self.axis.occasions) > most:
            raise InputError(
                f"{structure} takes at most {most} occasions, but {shown(self.axis.name)} has "
                f"{len(self.axis.occasions):,} distinct values. Markov() and random effects "
                "(re_formula) suit any times; or round the times to planned visits."
            )


def neighbour_correlation(residuals: Array, later: Array) -> float:
    """Correlate the rows `later` with the rows before them, keeping clear of -1 and 1."""
    now, before = residuals[later], residuals[later - 1]
    size = np.sqrt((now @ now) * (before @ before))
    return min(max(float(now @ before / size), -0.995), 0.995) if size > 0 else 0.0

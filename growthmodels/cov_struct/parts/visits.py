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

    def take(self, rows: Array) -> Visits:
        """Keep some subjects' rows."""
        return Visits(self.axis, self.subject[rows], self.time[rows])

    @cached_property
    def later(self) -> Array:
        """The rows that follow another of the same subject."""
        return (self.subject[1:] == self.subject[:-1]).nonzero()[0] + 1

    @cached_property
    def sizes(self) -> Array:
        """The number of rows of each subject."""
        return run_lengths(run_starts(self.subject), len(self.subject))

    def median_gap(self) -> float:
        """Find the typical time between two visits of a subject."""
        gaps = self.time[self.later] - self.time[self.later - 1]
        return float(np.median(gaps)) if len(gaps) else 1.0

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

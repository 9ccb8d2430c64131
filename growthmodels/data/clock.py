"""Turns dates into days, and monthly, quarterly or yearly periods into counts."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column

# The periods whose length in days varies, by the first letter of their frequency.
_UNEVEN = {"M": "months", "Q": "quarters", "Y": "years"}


@dataclass(frozen=True, eq=False)
class Clock:
    """Counts from one origin, which all the date columns of a model share.

    Visits that all fall at the same local time of day are counted on the wall clock, so that
    a change to summer time does not shorten a day. Otherwise elapsed time is counted. With a
    `freq`, the unit is that calendar period and not the day.
    """

    origin: np.datetime64
    zone: tzinfo | None
    wall: bool
    freq: str | None = None

    @classmethod
    def starting(cls, dates: Column) -> Clock:
        """Start at the earliest of the dates."""
        local = _local(dates.values, dates.zone)
        time_of_day = local - local.astype("datetime64[D]")
        wall = dates.zone is None or bool((time_of_day == time_of_day[0]).all())
        freq = (dates.freq or "").lstrip("0123456789")
        origin = (local if wall else dates.values).min()
        return cls(origin, dates.zone, wall, freq if freq[:1] in _UNEVEN else None)

    def count(self, dates: Column) -> Column:
        """Count the units since the origin. Dates with no zone are taken to be in the clock's."""
        instants = dates.values
        if self.wall and dates.zone is not None:
            instants = _local(instants, self.zone or dates.zone)
        elif not self.wall and dates.zone is None:
            instants = pd.DatetimeIndex(instants).tz_localize(self.zone).tz_convert(None).to_numpy()
        if self.freq is None:
            return Column((instants - self.origin) / np.timedelta64(1, "D"), "real")
        periods = pd.DatetimeIndex(instants).to_period(self.freq)
        start, end = periods.to_timestamp().to_numpy(), (periods + 1).to_timestamp().to_numpy()
        whole = np.where(periods.isna(), np.nan, periods.asi8) - self._first_period.ordinal
        return Column(whole + (instants - start) / (end - start), "real")

    @property
    def _first_period(self) -> pd.Period:
        return pd.Timestamp(self.origin).to_period(self.freq)

    def dates(self, counts: Array) -> pd.DatetimeIndex:
        """Undo `count`."""
        if self.freq is not None:
            whole = np.floor(np.nan_to_num(counts)).astype(np.int64)
            periods = pd.PeriodIndex.from_ordinals(
                whole + self._first_period.ordinal, freq=self.freq
            )
            start, end = periods.to_timestamp(), (periods + 1).to_timestamp()
            return start + (end - start) * (counts - whole)
        dates = pd.DatetimeIndex(self.origin + np.rint(counts * 86_400e6).astype("timedelta64[us]"))
        if self.wall:
            return dates.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return dates.tz_localize("UTC").tz_convert(self.zone)

    def labels(self, counts: Array) -> pd.Index:
        """Undo `count`, giving periods where the clock counts them and the counts are whole."""
        dates = self.dates(counts)
        return dates.to_period(self.freq) if self.freq and not (counts % 1).any() else dates

    def __str__(self) -> str:
        if self.freq is not None:
            return f"{_UNEVEN[self.freq[0]]} since {self._first_period}"
        origin = str(pd.Timestamp(self.origin)).removesuffix(" 00:00:00")
        return f"days since {origin}" + ("" if self.wall else " UTC")


def _local(instants: Array, zone: tzinfo | None) -> Array:
    if zone is None:
        return instants
    return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()

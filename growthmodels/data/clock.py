"""Turns dates into days."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column


@dataclass(frozen=True, eq=False)
class Clock:
    """Counts days from one origin, which all the date columns of a model share.

    Visits that all fall at the same local time of day are counted on the wall clock, so that
    a change to summer time does not shorten a day. Otherwise elapsed time is counted.
    """

    origin: Any
    zone: Any
    wall: bool

    @classmethod
    def starting(cls, dates: Column) -> Clock:
        """Start at the earliest of the dates."""
        local = _local(dates.values, dates.zone)
        time_of_day = local - local.astype("datetime64[D]")
        wall = dates.zone is None or bool((time_of_day == time_of_day[0]).all())
        return cls((local if wall else dates.values).min(), dates.zone, wall)

    def days(self, dates: Column) -> Column:
        """Count the days since the origin. Dates with no zone are taken to be in the clock's."""
        instants = dates.values
        if self.wall and dates.zone is not None:
            instants = _local(instants, self.zone or dates.zone)
        elif not self.wall and dates.zone is None:
            instants = pd.DatetimeIndex(instants).tz_localize(self.zone).tz_convert(None).to_numpy()
        return Column((instants - self.origin) / np.timedelta64(1, "D"), "real")

    def dates(self, days: Array) -> pd.DatetimeIndex:
        """Undo `days`."""
        dates = pd.DatetimeIndex(self.origin + np.rint(days * 86_400e6).astype("timedelta64[us]"))
        if self.wall:
            return dates.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return dates.tz_localize("UTC").tz_convert(self.zone)

    def __str__(self) -> str:
        origin = str(pd.Timestamp(self.origin)).removesuffix(" 00:00:00")
        return f"days since {origin}" + ("" if self.wall else " UTC")


def _local(instants: Array, zone: Any) -> Array:
    if zone is None:
        return instants
    return pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()

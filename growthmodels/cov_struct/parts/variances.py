"""Which times share a standard deviation (Lee and Hsu 2003, equation 1.2)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.kernel import locate_occasions
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, shown

MAX_VARIANCES = 500


def as_time_groups(groups: Any, argument: str) -> tuple[tuple[Any, ...], ...]:
    """Freeze a list of lists of times."""
    try:
        if not any(isinstance(group, str) for group in groups):
            frozen = tuple(tuple(np.asarray(group, dtype=object).tolist()) for group in groups)
            if frozen and all(frozen):
                return frozen
    except TypeError:
        pass
    raise InputError(
        f"{argument}={shown(groups)} cannot be read. Give groups of times, as in [[3], [6], [9, "
        "12]]."
    )


@dataclass(frozen=True, eq=False)
class TimeGroups:
    """A division of time into classes. With no `axis` there is one class, for any time."""

    suffixes: tuple[str, ...] = ("",)
    axis: TimeAxis | None = None
    classes: Any = None

    @classmethod
    def each(cls, axis: TimeAxis) -> TimeGroups:
        """Give every occasion a class of its own."""
        suffixes = tuple(f"[{axis.label(time)}]" for time in axis.occasions)
        return cls(suffixes, axis, np.arange(len(suffixes)))

    @classmethod
    def listed(cls, groups: Any, axis: TimeAxis, argument: str) -> TimeGroups:
        """Use the user's groups, which may also name times to be forecast."""
        members = [axis.times_of(group) for group in groups]
        times, first, counts = np.unique(np.concatenate(members), True, False, True)
        listed = replace(axis, occasions=times)
        if (counts > 1).any():
            raise InputError(
                f"{argument} lists {axis.describe(times[counts > 1])} twice. Keep one."
            )
        left_out = axis.occasions[listed.find(axis.occasions) < 0]
        if len(left_out):
            raise InputError(f"{argument} leaves out {axis.describe(left_out)}. List every time.")
        for group in members:
            if (axis.find(group) < 0).all():
                raise InputError(
                    f"No row has {axis.describe(group)}. Remove that group from {argument}."
                )
        suffixes = tuple(f"[{', '.join(map(axis.label, group))}]" for group in members)
        classes = np.repeat(np.arange(len(members)), [len(group) for group in members])
        return cls(suffixes, listed, classes[first])

    def __len__(self) -> int:
        return len(self.suffixes)

    @property
    def labels(self) -> list[str]:
        """The suffixes without their brackets."""
        return [suffix[1:-1] for suffix in self.suffixes]

    def of(self, time: Array, what: str) -> Array:
        """Find the class of each time."""
        if self.axis is None:
            return np.zeros(len(time), dtype=np.intp)
        return self.classes[locate_occasions(self.axis, time, f"There is no {what}")]


@dataclass(frozen=True, eq=False)
class Variances:
    """The classes of times with one standard deviation, and those deviations if they are known."""

    groups: TimeGroups
    known: Any = None

    @classmethod
    def learn(cls, option: Any, axis: TimeAxis) -> Variances:
        """Read a structure's `variances` option."""
        if option in ("equal", "mean"):
            return cls(TimeGroups())
        if option != "distinct":
            return cls(TimeGroups.listed(option, axis, "variances"))
        if len(axis.occasions) > MAX_VARIANCES:
            raise InputError(
                f"variances='distinct' takes at most {MAX_VARIANCES} occasions, but "
                f"{shown(axis.name)} has {len(axis.occasions):,} distinct values. Use Markov() "
                "with equal variances, and a random slope (re_formula) if the spread grows."
            )
        return cls(TimeGroups.each(axis))

    @property
    def scale(self) -> float:
        """A typical known standard deviation, in which the likelihood measures the response."""
        return float(np.exp(np.log(self.known).mean()))

"""Counts lags from time values, never from row order."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.kernel import Kernel, locate_occasions
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, shown

Step = float | Literal["occasion"] | None
# A lag this near to a whole number is one: times such as k / 12 are often rounded.
_WHOLE = 1e-6
# With steps this fine, any times at all would look like whole lags.
_MAX_LAG = 100_000


def require_step(step: float | str | None) -> None:
    """Refuse a `step` that is not None, "occasion" or a positive number."""
    if not (
        step is None or step == "occasion" or (isinstance(step, Real) and 0 < float(step) < np.inf)
    ):
        raise InputError(f"step={shown(step)} must be a positive number or 'occasion'.")


def _is_whole(lags: Array) -> Array:
    return np.abs(lags - np.rint(lags)) <= _WHOLE


@dataclass(frozen=True, eq=False)
class Lags:
    """Positions in steps from the first time, or among the occasions if `step` is None."""

    axis: TimeAxis
    step: float | None

    @classmethod
    def learn(cls, step: float | str | None, visits: Visits, structure: str) -> Lags:
        """Apply a structure's `step` option to a data set."""
        visits.require_order(structure)
        axis = visits.axis
        if step is not None and step != "occasion":
            lags = cls(axis, float(step))
            position = lags.locate(visits.time)
            lags.require_whole(position[visits.later - 1], position[visits.later])
            return lags
        # An ordered label that no row has is a lag, but no occasion.
        skips_label = step == "occasion" and (np.diff(axis.occasions) > 1).any()
        if (axis.labels is not None and not skips_label) or len(axis.occasions) == 1:
            return cls(axis, 1.0)
        if step == "occasion":
            return cls(axis, None)
        gaps = axis.occasions[1:] - axis.occasions[:-1]
        if (gaps == gaps[0]).all():
            return cls(axis, float(gaps[0]))
        ratios = gaps / gaps.min()
        odd = ~_is_whole(ratios) | (ratios > _MAX_LAG)
        if odd.any():
            first, second = axis.occasions[np.argmax(odd) :][:2]
            raise InputError(
                f"{structure} needs whole lags, but the gap from {axis.name} = {axis.label(first)} "
                f"to {axis.label(second)} is no workable multiple of the smallest gap, "
                f'{gaps.min():.6g}. Use Markov() for any real times, step="occasion" to count '
                f"the {len(axis.occasions):,} distinct times of all subjects together, or give the "
                "step."
            )
        return cls(axis, float(gaps.sum() / np.rint(ratios).sum()))

    def locate(self, time: Array) -> Array:
        """Turn times into positions."""
        if self.step is None:
            return locate_occasions(self.axis, time, 'Under step="occasion" there is no lag')
        return (time - self.axis.occasions[0]) / self.step

    def steps(self, visits: Visits) -> Array:
        """Count the steps to each row that follows another."""
        position = self.locate(visits.time)
        return np.rint(position[1:] - position[:-1])[visits.later - 1]

    def time_at(self, position: float) -> str:
        """Label the time at a position."""
        if self.step is None:
            return self.axis.label(self.axis.occasions[int(position)])
        return self.axis.label(self.axis.occasions[0] + position * self.step)

    def first_pair(self, s: Array, t: Array, marks: Array) -> str:
        """Name the first marked pair of positions."""
        first, second = (np.broadcast_to(position, marks.shape)[marks][0] for position in (s, t))
        return f"{self.axis.name} = {self.time_at(first)} and {self.time_at(second)}"

    def require_whole(self, s: Array, t: Array) -> None:
        """Refuse pairs of positions that are not a whole number of steps apart."""
        lags = np.abs(s - t)
        odd = ~_is_whole(lags) | ((lags > 0) & (lags < 0.5))
        if odd.any():
            raise InputError(
                f"{self.first_pair(s, t, odd)} are not a whole number of steps of {self.step:.6g} "
                'apart. Markov() reaches any time; or use another step, or step="occasion".'
            )


def whole_lags(s: Array, t: Array) -> Array:
    """Count the steps between positions."""
    return np.rint(np.abs(s - t)).astype(np.intp)


class LagKernel(Kernel):
    """A correlation whose positions are whole lags."""

    lags: Lags

    @property
    def needs_occasions(self) -> bool:
        return self.lags.step is None

    def locate(self, time: Array) -> Array:
        return self.lags.locate(time)

    def require_defined(self, s: Array, t: Array) -> None:
        self.lags.require_whole(s, t)

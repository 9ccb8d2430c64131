"""Inverts the left side of a formula, such as ``np.log(y)``.

A left side is any Python, so the inverse is numerical, and no function is known by its name.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table
from growthmodels.data.formulas.factors import Factor
from growthmodels.errors import InputError


@dataclass(frozen=True, eq=False)
class ResponseTransform:
    """A function of one column, monotone from `low` to `high`, between which the data lie.

    `sd` is that of the column. An affine function only changes its unit or its origin.
    """

    function: Factor
    low: float
    high: float
    sd: float
    is_increasing: bool
    is_affine: bool

    @classmethod
    def of(cls, function: Factor, table: Table) -> ResponseTransform | None:
        """Find where a left side is monotone; None unless it has an inverse on these data."""
        if len(set(function.columns)) != 1 or not function.is_rowwise:
            return None
        column = table[function.columns[0]]
        if column.is_labels:
            return None
        y = column.values[np.isfinite(column.values)]
        first = cls(function, y.min(), y.max(), float(y.std()), True, False)
        try:
            steps = np.diff(first(np.linspace(first.low, first.high, 1001)))
            if not ((steps > 0).all() or (steps < 0).all()):
                return None
            found = replace(
                first,
                is_increasing=bool(steps[0] > 0),
                is_affine=bool(np.ptp(steps) < 1e-7 * np.abs(steps[0])),
            )
            return replace(found, low=found._edge(first.low, -1), high=found._edge(first.high, 1))
        except InputError:
            return None

    def __call__(self, y: Array) -> Array:
        """Transform; NaN outside the function's domain."""
        table = {self.function.columns[0]: Column(np.ravel(y), "real")}
        return np.asarray(self.function.expression.evaluate(table), float).reshape(np.shape(y))

    def _rising(self, y: Array) -> Array:
        return self(y) if self.is_increasing else -self(y)

    def _rising_until_refused(self, y: Array) -> Array:
        """Give NaN from the first value on at which the function raises, as ``math.log`` does."""
        try:
            return self._rising(y)
        except InputError:
            if len(y) == 1:
                return y * np.nan
        head, tail = np.array_split(y, 2)
        first = self._rising_until_refused(head)
        rest = tail * np.nan if np.isnan(first[-1]) else self._rising_until_refused(tail)
        return np.append(first, rest)

    def _edge(self, start: float, direction: int) -> float:
        """Bracket, then bisect for, the point beyond the data at which monotonicity ends."""
        points = start + direction * self.sd * np.append(0, np.geomspace(1e-6, 1e30, 500))
        for _ in range(10):
            values = self._rising_until_refused(points)
            with np.errstate(invalid="ignore", over="ignore"):
                goes_on = np.isfinite(values[1:]) & (direction * np.diff(values) >= 0)
            if goes_on.all():
                return float(points[-1])
            # A turn shows one step late.
            last = int(goes_on.argmin())
            points = np.linspace(points[max(last - 1, 0)], points[last + 1], 200)
        return float(points[0])

    def inverse(self, values: Array, clip: bool = False) -> Array:
        """Find the responses. A value out of range gives NaN, or with `clip` the nearest end."""
        target = values if self.is_increasing else -values
        # Floats sort as their bits do, so 64 halvings reach the last digit at any magnitude.
        below, above = (np.full(np.shape(values), _ordinal(end)) for end in (self.low, self.high))
        for _ in range(64):
            middle = (below >> 1) + (above >> 1) + (below & above & 1)
            is_short = self._rising(_number(middle)) < target
            below, above = np.where(is_short, middle, below), np.where(is_short, above, middle)
        least, most = self._rising(np.array([self.low, self.high]))
        if not clip:
            return np.where((target >= least) & (target <= most), _number(above), np.nan)
        ends = np.array([self.low, self.high])
        ends = np.where(np.abs(ends) > 1e15 * self.sd, np.copysign(np.inf, ends), ends)
        ends[np.abs(ends) < 1e-15 * self.sd] = 0
        choices = [ends[0], ends[1], _number(above)]
        return np.select([target < least, target > most, ~np.isnan(target)], choices, np.nan)

    def derivative(self, y: Array) -> Array:
        """Differentiate by central differences, in steps that shrink toward the domain's ends."""
        room = np.minimum(y - self.low, self.high - y)
        step = 1e-3 * np.minimum(room, np.abs(y) + 1e-2 * self.sd)
        with np.errstate(all="ignore"):
            near, far = (self(y + k * step) - self(y - k * step) for k in (1, 2))
            return (8 * near - far) / (12 * step)


def _ordinal(value: float) -> np.int64:
    """Give a float its rank among all floats."""
    return np.float64(abs(value)).view(np.int64) * (1 if value >= 0 else -1)


def _number(ordinals: Array) -> Array:
    return np.copysign(np.abs(ordinals).view(np.float64), ordinals)

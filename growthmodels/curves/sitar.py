"""SITAR: one spline, which each subject shifts in size and in time, and stretches in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve, linear_fits
from growthmodels.errors import InputError, checked_constructor, require_count

MAX_DF = 30
# The outer knots lie this share of the range beyond the data.
_MARGIN = 0.04


@checked_constructor
@dataclass(frozen=True)
class SITAR:
    """The curve ``size + h((t - c - timing) * exp(intensity))``, for `NonlinearGrowthCurve`.

    Here c is the mean time, and h is a natural cubic spline that all subjects share. Its inner
    knots are at equally spaced quantiles of t - c, and its two outer knots are 4% of the range
    beyond the data. h is zero at the first knot, and the coefficients ``s1``, ``s2``, ... are its
    values at the others. `size`, `timing` and `intensity` take ``between=`` and ``random=``.
    With neither, `timing` and `intensity` would only move the knots, so they are held at zero.

    Parameters
    ----------
    df : int
        The number of coefficients of the spline, from 2 to 30. It has ``df - 1`` inner knots.

    Examples
    --------
    >>> gm.NonlinearGrowthCurve.from_formula("weight ~ day", mice, curve=gm.SITAR(df=3)).exog_names
    ['size', 'timing', 'intensity', 's1', 's2', 's3']
    """

    df: int = 5

    def __post_init__(self) -> None:
        require_count("df", self.df, 2)
        if self.df > MAX_DF:
            raise InputError(f"df={self.df} is above the limit of {MAX_DF}. Most use 4 to 8.")


@dataclass(frozen=True, eq=False)
class ShiftedSpline(Curve):
    """The curve of `SITAR`. Its `knots` are measured from the `center`."""

    knots: Array
    center: float = 0.0

    starts_itself = True

    @classmethod
    def of(cls, choice: SITAR) -> ShiftedSpline:
        """Make the curve, with knots that are still to be laid on the data."""
        return cls(np.linspace(-1, 1, choice.df + 1))

    @property
    def name(self) -> str:
        return f"SITAR(df={len(self.common_parameters)})"

    @cached_property
    def common_parameters(self) -> tuple[str, ...]:
        return tuple(f"s{j}" for j in range(1, len(self.knots)))

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return ("size", "timing", "intensity", *self.common_parameters)

    @property
    def weakly_identified(self) -> tuple[str, ...]:
        # For one curve these two only move the knots, and the spline makes up for most of that.
        return ("timing", "intensity")

    @property
    def restart_offsets(self) -> list[dict[str, float]]:
        # The likelihood peaks again whenever another knot comes to lie on the growth spurt.
        gap = 0.7 * float(np.diff(self.knots).mean())
        return [{"timing": -gap}, {"timing": gap}, {"intensity": 0.35}]

    def laid_on(self, t: Array) -> Curve:
        center = float(t.mean())
        knots = np.quantile(t - center, np.linspace(0, 1, len(self.knots)))
        knots[[0, -1]] += _MARGIN * np.ptp(t) * np.array([-1, 1])
        count = len(np.unique(t))
        if count < len(knots) or not (np.diff(knots) > 0).all():
            remedy = "Use a smaller df." if count > 2 and len(knots) > 3 else "Use another curve."
            raise InputError(
                f"{self.name} needs {len(knots)} different knots, and the {count} different "
                f"time(s) of the data give fewer. {remedy}"
            )
        return replace(self, knots=knots, center=center)

    @cached_property
    def _scaled_knots(self) -> Array:
        return (self.knots - self.knots[0]) / np.ptp(self.knots)

    @cached_property
    def _cardinal(self) -> Array:
        """Combine x and each (x - knot)+ cubed into the splines that are one at one knot alone.

        The last two conditions make a spline straight beyond its last knot.
        """
        knots = self._scaled_knots
        at_knots = np.column_stack([knots, np.maximum(knots[:, None] - knots, 0) ** 3])[1:]
        conditions = np.vstack([at_knots, np.append(0, knots**0), np.append(0, knots)])
        return np.linalg.inv(conditions)[:, :-2].T

    def _basis(self, x: Array) -> tuple[Array, Array]:
        """Give each cardinal spline and its derivative, along a new first axis."""
        span, cardinal = np.ptp(self.knots), self._cardinal
        scaled = (np.ravel(x) - self.knots[0]) / span
        # Beyond the last knot the cubes would cancel, and take the digits with them.
        inside = np.minimum(scaled, 1.0)
        beyond = np.maximum(inside - self._scaled_knots[:, None], 0)
        squares = beyond * beyond
        derivatives = cardinal[:, :1] + (3 * cardinal[:, 1:]) @ squares
        values = cardinal[:, :1] * inside + cardinal[:, 1:] @ (squares * beyond)
        values += derivatives * (scaled - inside)
        return values.reshape(-1, *np.shape(x)), derivatives.reshape(-1, *np.shape(x)) / span

    def expansion(self, t: Array, arguments: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
        size, timing, intensity, *at_knots = arguments
        stretch = np.exp(intensity)
        x = (t - self.center - timing) * stretch
        values, derivatives = self._basis(x)
        value = size + sum(height * part for height, part in zip(at_knots, values, strict=True))
        derivative = sum(height * part for height, part in zip(at_knots, derivatives, strict=True))
        gradient = [np.ones_like(value), -derivative * stretch, derivative * x, *values]
        return [value, *(gradient[j] for j in wanted)]

    def value(self, t: Array, *parameters: Array) -> Array:
        return self.expansion(t, parameters, [])[0]

    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        return self.expansion(t, parameters, range(len(parameters)))[1:]

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        columns = [np.ones((1, len(t))), *self._basis(t - self.center)[0]]
        return np.insert(linear_fits(columns, y, weights)[0], [1, 1], 0.0, axis=1)

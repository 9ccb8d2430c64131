"""Newton's method in a trust region, with a convergence check of its own.

SciPy's trust-region methods stop on the size of the gradient, which depends on the coordinates,
and cannot step back from points where the likelihood is undefined.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from growthmodels.arrays import Array, eigen

# Twice the gain that a Newton step still promises: the squared distance to the maximum, in
# standard errors. The first ends the search; the second is accepted when rounding hides any gain.
_TOLERANCE = 1e-12
_ROUNDING = 1e-6
# Less curvature than this is none: a standard error of 1000, in a coordinate of order one.
FLAT = 1e-6


class Differentiable(Protocol):
    """A function at one point."""

    value: float

    @property
    def gradient(self) -> Array:
        """The first derivatives."""

    @property
    def hessian(self) -> Array:
        """The second derivatives."""


P = TypeVar("P", bound=Differentiable)


class Optimum(NamedTuple):
    """Where the search ended."""

    x: Array
    converged: bool
    iterations: int


def tolerance_for(n_rows: int) -> float:
    """Ask of many rows the accuracy in the parameters that a hundred rows get, and no more."""
    return _TOLERANCE * min(max(n_rows / 100, 1), 1e4)


def maximize(
    function: Callable[[Array], P | None],
    x: Array,
    maxiter: int,
    directions: Array | None = None,
    tolerance: float = _TOLERANCE,
) -> tuple[Optimum, P] | None:
    """Climb from `x`, along the given orthonormal directions or all; None if `x` is infeasible."""
    point = function(x)
    if point is None:
        return None
    radius, iterations = 2.0, 0
    while True:
        gradient, hessian = point.gradient, point.hessian
        if directions is not None:
            gradient, hessian = gradient @ directions, directions.T @ hessian @ directions
        if not (len(gradient) and _is_finite(hessian) and _is_finite(gradient)):
            return Optimum(x, not len(gradient), iterations), point
        curvature, axes = eigen(-hessian)
        slope = gradient @ axes
        remaining = slope @ (slope / np.maximum(curvature, FLAT / 10))
        is_peak = curvature[0] > -FLAT - 1e-13 * curvature[-1]
        close = bool(is_peak and remaining < max(_ROUNDING, tolerance))
        if (is_peak and remaining < tolerance) or iterations >= maxiter:
            return Optimum(x, close, iterations), point
        while True:
            step = _step(slope, curvature, radius, is_peak)
            promised, length = step @ (slope - curvature * step / 2), math.sqrt(step @ step)
            move = axes @ step if directions is None else directions @ (axes @ step)
            there = x + move
            trial = function(there)
            gain = -np.inf if trial is None else trial.value - point.value
            if trial is not None and gain > 0:
                break
            if close or radius < 1e-9:
                return Optimum(x, close, iterations), point
            radius = min(radius, length) / 4
        if gain < promised / 4:
            radius = length / 2
        elif gain > promised * 3 / 4:
            radius = max(radius, 2 * length)
        x, point, iterations = there, trial, iterations + 1


def _is_finite(values: Array) -> bool:
    """Tell whether even the squares are finite, which a step needs."""
    return math.isfinite(np.vdot(values, values))


def _step(slope: Array, curvature: Array, radius: float, is_peak: bool) -> Array:
    """Maximise the quadratic model within the radius, in the axes of its curvature."""
    curvature = curvature - min(curvature[0], 0) + 1e-11
    shift = 0.0
    for _ in range(100):
        step = slope / (curvature + shift)
        length = np.sqrt(step @ step)
        if length <= 1.01 * radius:
            break
        # Newton's method on 1 / length, which is nearly linear in the shift.
        shift += (length / radius - 1) * length**2 / (step**2 @ (1 / (curvature + shift)))
    if not is_peak and length < radius:
        # At a saddle the slope shows no way on, but the curvature does.
        step[0] = np.copysign(np.sqrt(radius**2 - length**2 + step[0] ** 2), step[0])
    return step

"""Newton's method in a trust region, with a convergence check of its own.

SciPy's trust-region methods stop on the size of the gradient, which depends on the coordinates,
and cannot step back from points where the likelihood is undefined.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from growthmodels.arrays import Array, eigen

# Twice the gain that a Newton step still promises: the squared distance to the maximum, in
# standard errors. The first ends the search; the second is accepted when rounding hides any gain.
_TOLERANCE = 1e-12
_ROUNDING = 1e-6
# A bootstrap's replicate stops within a hundredth of a standard error.
FOR_REPLICATES = 1e-4
# Less curvature than this is none: a standard error of 1000, in a coordinate of order one.
FLAT = 1e-6
# A rough Hessian that has not found the maximum in this many steps is a poor guide.
_ROUGH = 12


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


@dataclass(frozen=True, eq=False)
class Optimum(Generic[P]):
    """The result of one search: the x at which it ended, and the function at that `point`."""

    x: Array
    point: P
    converged: bool
    iterations: int

    def after(self, iterations: int) -> Optimum[P]:
        """Count the iterations of an earlier search too."""
        return replace(self, iterations=self.iterations + iterations)


def tolerance_for(n_rows: int) -> float:
    """Loosen the tolerance as rows are added, so that parameters are as accurate as with 100."""
    return _TOLERANCE * min(max(n_rows / 100, 1), 1e4)


def maximize(
    function: Callable[[Array], P | None],
    x: Array,
    maxiter: int,
    directions: Array | None = None,
    tolerance: float = _TOLERANCE,
    on_step: Callable[[P], None] | None = None,
) -> Optimum[P] | None:
    """Search from `x`, along the given orthonormal directions or all; None if `x` is infeasible.

    `on_step` is called with the first point and each accepted one, before its Hessian is read. A
    point may offer a `rough` twin with a cheaper Hessian. That guides the search for as long as it
    does well, but the verdict is always the exact one's.
    """
    point = function(x)
    if point is None:
        return None
    iterations, radius = 0, 2.0
    if getattr(point, "rough", None):
        x, point, iterations = _roughly(
            function, x, point, min(maxiter, _ROUGH), directions, tolerance
        )
    while True:
        if on_step:
            on_step(point)
        gradient, hessian = point.gradient, point.hessian
        if directions is not None:
            gradient, hessian = gradient @ directions, directions.T @ hessian @ directions
        if not (len(gradient) and _is_finite(hessian) and _is_finite(gradient)):
            return Optimum(x, point, not len(gradient), iterations)
        curvature, axes = eigen(-hessian)
        score = gradient @ axes
        remaining = score @ (score / np.maximum(curvature, FLAT / 10))
        is_peak = curvature[0] > -FLAT - 1e-13 * curvature[-1]
        close = bool(is_peak and remaining < max(_ROUNDING, tolerance))
        if (is_peak and remaining < tolerance) or iterations >= maxiter:
            return Optimum(x, point, close, iterations)
        while True:
            step = _step(score, curvature, radius, is_peak)
            promised, length = step @ (score - curvature * step / 2), math.sqrt(step @ step)
            move = axes @ step if directions is None else directions @ (axes @ step)
            there = x + move
            trial = function(there)
            gain = -np.inf if trial is None else trial.value - point.value
            if trial is not None and gain > 0:
                break
            if close or radius < 1e-9:
                return Optimum(x, point, close, iterations)
            radius = min(radius, length) / 4
        if gain < promised / 4:
            radius = length / 2
        elif gain > promised * 3 / 4:
            radius = max(radius, 2 * length)
        x, point, iterations = there, trial, iterations + 1


def _roughly(
    function: Callable[[Array], P | None],
    x: Array,
    point: P,
    maxiter: int,
    directions: Array | None,
    tolerance: float,
) -> tuple[Array, P, int]:
    """Search by the rough Hessian, and give the end as an exact point."""

    def rough(there: Array) -> _Rough[P] | None:
        exact = point if there is x else function(there)
        return None if exact is None else _Rough(exact, exact.value)

    found = maximize(rough, x, maxiter, directions, tolerance / 4)
    assert found
    return found.x, found.point.exact, found.iterations


@dataclass
class _Rough(Generic[P]):
    exact: Any
    value: float

    @property
    def gradient(self) -> Array:
        return self.exact.rough.gradient

    @property
    def hessian(self) -> Array:
        return self.exact.rough.hessian


def _is_finite(values: Array) -> bool:
    """Tell whether even the squares are finite, which a step needs."""
    return math.isfinite(np.vdot(values, values))


def _step(score: Array, curvature: Array, radius: float, is_peak: bool) -> Array:
    """Maximise the quadratic model within the radius, in the axes of its curvature."""
    curvature = curvature - min(curvature[0], 0) + 1e-11
    shift = 0.0
    for _ in range(100):
        step = score / (curvature + shift)
        length = np.sqrt(step @ step)
        if length <= 1.01 * radius:
            break
        # Newton's method on 1 / length, which is nearly linear in the shift.
        shift += (length / radius - 1) * length**2 / (step**2 @ (1 / (curvature + shift)))
    if not is_peak and length < radius:
        # At a saddle the gradient shows no way on, but the curvature does.
        step[0] = np.copysign(np.sqrt(radius**2 - length**2 + step[0] ** 2), step[0])
    return step


def inverse_information(information: Array) -> Array:
    """Give a root of the inverse, with the flat directions, such as boundaries, held fixed."""
    if not np.isfinite(information).all():
        return np.zeros((len(information), 0))
    spectrum, axes = eigen(information)
    flat = np.count_nonzero(spectrum <= FLAT)
    return axes[:, flat:] / np.sqrt(spectrum[flat:])

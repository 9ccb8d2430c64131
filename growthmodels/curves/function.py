"""A curve that the user wrote as a Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve
from growthmodels.errors import InputError, listing, shown

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Function(Curve):
    """f(t, a, b, ..., *, column, ...), differentiated numerically."""

    function: Callable[..., ArrayLike]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "function")

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        arguments = list(inspect.signature(self.function).parameters.values())
        names = [
            a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)
        ]
        if len(names) < 2 or any(a.kind == a.VAR_POSITIONAL for a in arguments):
            raise InputError(
                f"The curve {self.name} must name its arguments, time first: f(t, a, b)."
            )
        return tuple(names[1:])

    @cached_property
    def columns(self) -> tuple[str, ...]:
        arguments = inspect.signature(self.function).parameters.values()
        return tuple(a.name for a in arguments if a.kind == a.KEYWORD_ONLY and a.default is a.empty)

    def value(self, t: Array, *parameters: Array) -> Array:
        arrays = np.broadcast_arrays(t, *parameters)
        flat, count = [array.ravel() for array in arrays], 1 + len(self.parameters)
        try:
            value = self.function(
                *flat[:count], **dict(zip(self.columns, flat[count:], strict=True))
            )
            value = np.broadcast_to(np.asarray(value, dtype=float), flat[0].shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The curve {self.name} failed ({error}). Its time and its parameters are all "
                "arrays with a value per row, so write it with NumPy's functions."
            ) from error
        return value.reshape(arrays[0].shape)

    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        return self.expansion(t, parameters, range(len(self.parameters)))[1:]

    def expansion(self, t: Array, arguments: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
        value = self.value(t, *arguments)
        return [value, *(self._derivative(t, arguments, j, _largest(value)) for j in wanted)]

    def _derivative(self, t: Array, arguments: Sequence[Array], j: int, size: float) -> Array:
        def derivative(step: float) -> Array:
            up, down = list(arguments), list(arguments)
            up[j], down[j] = arguments[j] + step, arguments[j] - step
            return (self.value(t, *up) - self.value(t, *down)) / (up[j] - down[j])

        # Aim the step at changing the curve in its sixth digit, as a parameter's size says
        # little: it may be zero, or a calendar year.
        probe = 1e-6 * (_largest(arguments[j]) or 1.0)
        steepest = _largest(derivative(probe))
        aimed = 3e-6 * size / steepest if steepest > 0 and size > 0 else 1e-6
        return derivative(min(max(aimed, 1e-4 * probe), max(10 * probe, 1e-7)))


def taking_parameters(function: Callable[..., R], parameters: Sequence[str]) -> Callable[..., R]:
    """Give a user's function the parameters that its arguments name; if none do, all in order."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return function
    named = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    in_order = [a.name for a in named if a.kind != a.KEYWORD_ONLY]
    is_open = any(a.kind == a.VAR_POSITIONAL for a in arguments)
    required = [a.name for a in named if a.default is a.empty]
    # One that has an argument in each parameter's place, and names only some, goes by position.
    is_placed = len(in_order) == len(parameters) and not set(in_order) <= set(parameters)
    if named and not (is_open or is_placed) and set(required) <= set(parameters):
        places = {a.name: parameters.index(a.name) for a in named if a.name in parameters}
        if places and not any(a.kind == a.POSITIONAL_ONLY for a in named):
            return lambda *values: function(**{name: values[j] for name, j in places.items()})
    for place, name in enumerate(in_order):
        if name in parameters and parameters.index(name) != place:
            raise InputError(
                f"The function's argument {shown(name)} is not in that parameter's place. Name "
                f"every argument after one of {listing(parameters, 12)}."
            )
    return function


def _largest(values: Array) -> float:
    """Ignore the rows on which the curve is undefined, so that they do not spoil the others."""
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))

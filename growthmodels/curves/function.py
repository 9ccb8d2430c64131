"""A curve that the user wrote as a Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve
from growthmodels.errors import InputError


@dataclass(frozen=True, eq=False)
class Function(Curve):
    """f(t, a, b, ...), differentiated numerically."""

    function: Callable[..., Any]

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

    def value(self, t: Any, *parameters: Any) -> Array:
        try:
            return np.broadcast_to(
                np.asarray(self.function(t, *parameters), dtype=float), np.shape(t)
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The curve {self.name} failed ({error}). Its time and its parameters are all "
                "arrays with a value per row, so write it with NumPy's functions."
            ) from error

    def gradient(self, t: Any, *parameters: Any) -> list[Array]:
        size, slopes = np.abs(self.value(t, *parameters)).max(initial=0), []
        for i, value in enumerate(parameters):

            def slope(step: float, i: int = i) -> Array:
                up, down = list(parameters), list(parameters)
                up[i], down[i] = parameters[i] + step, parameters[i] - step
                return (self.value(t, *up) - self.value(t, *down)) / (up[i] - down[i])

            # Aim the step at changing the curve in its sixth digit, as a parameter's size says
            # little: it may be zero, or a calendar year.
            probe = 1e-6 * (np.abs(value).max(initial=0) or 1.0)
            steepest = np.abs(slope(probe)).max(initial=0)
            aimed = 3e-6 * size / steepest if steepest > 0 and size > 0 else 1e-6
            slopes.append(slope(float(np.clip(aimed, 1e-4 * probe, max(10 * probe, 1e-7)))))
        return slopes

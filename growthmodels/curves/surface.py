"""A curve whose parameters depend on groups and covariates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.base import Curve


@dataclass(frozen=True, eq=False)
class Surface:
    """Each free parameter is linear in its own run of columns of X; the others are `fixed`."""

    curve: Curve
    widths: dict[str, int]
    fixed: dict[str, float]

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The columns, and the coefficients, of each free parameter."""
        ends = np.cumsum(list(self.widths.values()))
        return {
            name: slice(end - width, end)
            for (name, width), end in zip(self.widths.items(), ends, strict=True)
        }

    def parameters(self, X: Array, params: Array) -> list[Any]:
        """Give every parameter of the curve, row by row."""
        spans = self.spans
        return [
            X[:, spans[name]] @ params[spans[name]]
            if name in spans
            else np.full(len(X), self.fixed[name])
            for name in self.curve.parameters
        ]

    def value(self, X: Array, time: Array, params: Array) -> Array:
        """Evaluate."""
        with np.errstate(all="ignore"):
            return self.curve.value(time, *self.parameters(X, params))

    def gradient(self, X: Array, time: Array, params: Array) -> Array:
        """Differentiate in the coefficients."""
        with np.errstate(all="ignore"):
            slopes = self.curve.gradient(time, *self.parameters(X, params))
            free = [
                slope
                for name, slope in zip(self.curve.parameters, slopes, strict=True)
                if name in self.spans
            ]
            return X * np.repeat(np.column_stack(free), list(self.widths.values()), axis=1)

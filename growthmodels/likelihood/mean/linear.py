"""The mean of a model, and the linear one, X beta."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from growthmodels.arrays import Array
from growthmodels.likelihood.columns import Columns, rebased
from growthmodels.likelihood.gaussian import Response
from growthmodels.likelihood.mean.scale import Scale, TransformedResponse
from growthmodels.likelihood.rows import Rows


class Mean(Protocol):
    """Maps well-scaled working coefficients to the user's coefficients and to fitted values."""

    @property
    def scale(self) -> Scale:
        """The working scale of the response."""

    @property
    def is_linear(self) -> bool:
        """Whether the coefficients are profiled out, rather than being psi."""

    @property
    def has_random_parameters(self) -> bool:
        """Whether random effects act through the parameters of a curve."""

    def terms(self, rows: Rows) -> tuple[Columns, Response]:
        """Give the likelihood its linear columns and its response."""

    def start(self, rows: Rows) -> Array:
        """Give a starting value of psi."""

    def fitted(self, X: Array, coefficients: Array) -> Array:
        """Give the mean on the working scale."""

    def gradient(self, X: Array, coefficients: Array) -> Array:
        """Differentiate the mean on the transformed scale, in the user's coefficients."""

    def params(self, coefficients: Array, lmbda: Array) -> Array:
        """Give the user's coefficients."""

    def jacobian(self, lmbda: Array) -> Array:
        """Differentiate `params` in the working coefficients."""


@dataclass(frozen=True, eq=False)
class LinearMean:
    """The working columns are X @ basis.

    If the scale has an origin, X @ intercepts holds the indicator of each of its segments.
    """

    scale: Scale
    basis: Array
    intercepts: Any = None
    first_lmbda: Any = None

    is_linear = True
    has_random_parameters = False

    def terms(self, rows: Rows) -> tuple[Columns, Response]:
        return rebased(rows.X, self.basis), TransformedResponse(self.scale, rows.y, rows.segment)

    def start(self, rows: Rows) -> Array:
        return np.full(len(self.scale.names), self.first_lmbda, dtype=float)

    def fitted(self, X: Array, coefficients: Array) -> Array:
        return X @ (self.basis @ coefficients)

    def gradient(self, X: Array, coefficients: Array) -> Array:
        return X

    def params(self, coefficients: Array, lmbda: Array) -> Array:
        params = self.jacobian(lmbda) @ coefficients
        return (
            params
            if self.intercepts is None
            else params + self.intercepts @ self.scale.origin(lmbda)
        )

    def jacobian(self, lmbda: Array) -> Array:
        return self.scale.unit(lmbda) * self.basis

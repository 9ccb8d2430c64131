"""Rows that carry a linear model of their own."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

from growthmodels.arrays import Array
from growthmodels.likelihood.rows import Rows


@dataclass(frozen=True, eq=False)
class TangentRows(Rows):
    """Rows of a curve with random effects, linearised at each subject's own curve.

    `fitted` and `gradient` are the linear model's mean and its derivatives, as a `Solution` gives
    them, and ``slots.Z`` holds the derivatives in the effects. Until such rows have been
    linearised, their Z has no columns.
    """

    fitted: Array = field(kw_only=True)
    gradient: Array = field(kw_only=True)

    @classmethod
    def of(cls, rows: Rows, fitted: Array, gradient: Array) -> TangentRows:
        """Add the model to some rows."""
        parts = {part.name: getattr(rows, part.name) for part in fields(Rows)}
        return cls(**parts, fitted=fitted, gradient=gradient)

    def take(self, index: Array) -> TangentRows:
        return self.of(super().take(index), self.fitted[index], self.gradient[index])

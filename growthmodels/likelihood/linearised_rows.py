"""Rows that carry a linear model of their own."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.likelihood.rows import Rows


@dataclass(frozen=True, eq=False)
class TangentRows(Rows):
    """Rows of a curve with random effects, linearised at each subject's own curve.

    `fitted` and `gradient` are the linear model's mean and its derivatives, as a `Solution` gives
    them, and ``slots.Z`` holds the derivatives in the effects. Until such rows have been
    linearised, their Z has no columns.

    If some subject's effects have several modes, `modes` holds the effects by row, mode and effect,
    and `shares` each mode's share of the posterior. The rows are linearised at the first.
    """

    fitted: Array = field(kw_only=True)
    gradient: Array = field(kw_only=True)
    modes: Array | None = field(default=None, kw_only=True)
    shares: Array | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, rows: Rows, fitted: Array, gradient: Array) -> TangentRows:
        """Add the model to some rows."""
        parts = {part.name: getattr(rows, part.name) for part in fields(Rows)}
        return cls(**parts, fitted=fitted, gradient=gradient)

    def take(self, index: Array) -> TangentRows:
        rows = self.of(super().take(index), self.fitted[index], self.gradient[index])
        if self.modes is None or self.shares is None:
            return rows
        return replace(rows, modes=self.modes[index], shares=self.shares[index])


def mode_shares(rows: Rows) -> Array:
    """Give, for each row, the share of each mode of its subject's effects."""
    if isinstance(rows, TangentRows) and rows.shares is not None:
        return rows.shares
    return np.ones((len(rows), 1))

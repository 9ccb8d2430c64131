"""Degrees of freedom split into a between-subject and a within-subject part, as SAS splits them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError
from growthmodels.likelihood.rows import Rows


@dataclass(frozen=True, eq=False)
class BetweenWithin:
    """Gives a contrast the between-subject df if it involves a column constant within subjects.

    The columns of `directions` span those changes, so the coding of the factors does not matter.
    """

    directions: Array
    between: int
    within: int

    @classmethod
    def of(cls, rows: Rows, basis: Array, all_between: bool) -> BetweenWithin:
        """Count the degrees of freedom; `basis` makes the columns orthonormal."""
        if rows.groups:
            raise InputError(
                "ddf='between-within' knows one level, and the model has several. Use "
                "ddf='satterthwaite'."
            )
        changes = rows.X - rows.X[rows.units.starts][rows.units.member]
        working = changes @ basis
        spectrum, axes = np.linalg.eigh(working.T @ working / len(rows))
        rank, constant = int((spectrum < 1e-11).sum()), ~changes.any(axis=0)
        directions = (
            np.eye(len(basis))[:, constant] if constant.sum() == rank else basis @ axes[:, :rank]
        )
        between = len(rows.units) - rank
        within = between if all_between else len(rows) - len(rows.units) - (len(basis) - rank)
        if between < 1 or (within < 1 and rank < len(basis)):
            raise InputError(
                f"ddf='between-within' leaves {between} degree(s) of freedom between subjects and "
                f"{within} within. Use ddf='satterthwaite'."
            )
        return cls(directions, between, within)

    def single(self, L: Array) -> Array:
        size = np.abs(L).max(axis=1, keepdims=True) * np.abs(self.directions).max(axis=0, initial=0)
        is_between = (np.abs(L @ self.directions) > 1e-12 * size).any(axis=1)
        return np.where(is_between, float(self.between), float(self.within))

    def joint(self, L: Array) -> tuple[float, float]:
        return 1.0, float(self.single(L).min())

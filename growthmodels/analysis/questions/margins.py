"""The weights by which a marginal mean averages over the other factors."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column
from growthmodels.data.reference_grid import Grid, listed
from growthmodels.errors import InputError, listing, require_choice
from growthmodels.fitted.record import Fit


@dataclass(frozen=True, eq=False)
class Margins:
    """For some factors of a grid, the level of each row of the data. Others weigh equally."""

    codes: dict[Hashable, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, grid: Grid, weights: str, moving: Hashable = None) -> Margins:
        """Read the `weights` argument. The variable that is `moving` is not averaged over."""
        require_choice("weights", weights, ("equal", "proportional"))
        if weights == "equal":
            return cls()
        sample, design = fit.problem.layout.sample, grid.design
        factors = {
            k: f for part in fit.spec.mean_formulas.values() for k, f in part.factors.items()
        }
        codes = {}
        for name in grid.variables(factors.values()):
            if name in (*grid.by, moving) or not grid.varies(name):
                continue
            if name not in sample.table:
                codes[name] = factors[str(name)].values(sample.table, len(sample))
            elif name in design.reference and len(design.reference[name].values) > 1:
                codes[name] = _positions(sample.table[name], grid.values[name])
        counted = np.all([found >= 0 for found in codes.values()], axis=0)
        if not counted.any():
            raise InputError(
                f"No row of the data has the chosen levels of {listing(codes)}, so they have no "
                "shares. Use weights='equal'."
            )
        return cls({name: found[counted] for name, found in codes.items()})

    def shares(self, grid: Grid, names: Sequence[Hashable]) -> Array:
        """Weigh each combination of some variables, in the order in which the grid crosses them."""
        shape = [len(grid.values[name].values) for name in names]
        counted = [n if name in self.codes else 1 for name, n in zip(names, shape, strict=True)]
        counts: Array = np.ones(1)
        if math.prod(counted) > 1:
            cell = np.ravel_multi_index([self.codes.get(name, 0) for name in names], counted)
            counts = np.bincount(cell, minlength=math.prod(counted))
        shares = np.broadcast_to(counts.reshape(counted), shape).ravel()
        return shares / shares.sum()


def _positions(column: Column, among: Column) -> Array:
    """Find each row's value in a list, or -1."""
    places = pd.Series(np.arange(len(among.values)), listed(among))
    return places[~places.index.duplicated()].reindex(listed(column), fill_value=-1).to_numpy()

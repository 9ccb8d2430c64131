"""The weights by which a marginal mean averages over the other factors."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.columns import Table, positions
from growthmodels.errors import InputError, listing, require_choice
from growthmodels.estimation.record import Fit
from growthmodels.marginal.reference_grid import Grid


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
        sample, design = fit.model_data.layout.sample, grid.design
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
                codes[name] = positions(sample.table[name], grid.values[name])
        counted = np.all([found >= 0 for found in codes.values()], axis=0)
        if not counted.any():
            raise InputError(
                f"No row of the data has the chosen levels of {listing(codes)}, so they have no "
                "shares. Use weights='equal'."
            )
        return cls({name: found[counted] for name, found in codes.items()})

    def crossed(
        self, grid: Grid, by: Sequence[Hashable], variables: Iterable[Hashable]
    ) -> tuple[Table, Array]:
        """Cross `by` with the variables to average over. The weights have a row for each mean."""
        names, nested = dict.fromkeys(variables), []
        # One nested factor may bring in another.
        for factor in grid.nested * len(grid.nested):
            if factor not in nested and not names.keys().isdisjoint(factor.variables):
                names |= dict.fromkeys(factor.variables)
                nested.append(factor)
        others = [name for name in names if grid.varies(name) and name not in by]
        table, _, size = grid.cross([*by, *others])
        shares = self._shares(grid, others)
        crossed = np.tile(shares, (size // len(shares), 1))
        weights, reference = crossed.ravel(), grid.design.reference
        for factor in nested:
            weights = weights * (
                factor.is_observed(reference, table)
                if self.codes
                else factor.shares(reference, table, grid.values[factor.inner])
            )
        # A mean of cells that do not exist keeps them, and is then found not to be estimable.
        by_mean = weights.reshape(crossed.shape)
        by_mean = np.where(by_mean.any(axis=1, keepdims=True), by_mean, crossed)
        return table, by_mean / by_mean.sum(axis=1, keepdims=True)

    def _shares(self, grid: Grid, names: Sequence[Hashable]) -> Array:
        """Weigh each combination of some variables, in the order in which the grid crosses them."""
        shape = [len(grid.values[name].values) for name in names]
        counted = [n if name in self.codes else 1 for name, n in zip(names, shape, strict=True)]
        counts: Array = np.ones(1)
        if math.prod(counted) > 1:
            cell = np.ravel_multi_index([self.codes.get(name, 0) for name in names], counted)
            counts = np.bincount(cell, minlength=math.prod(counted))
        return np.broadcast_to(counts.reshape(counted), shape).ravel()

"""The cells of nested factors that exist, and the contrasts among them that a term tests."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.columns import Table, positions
from growthmodels.data.nested_factors import NestedFactor
from growthmodels.marginal.reference_grid import Grid


@dataclass(frozen=True, eq=False)
class NestedCells:
    """A row of `table` for each cell. `chosen` has the levels to which averages are confined."""

    factors: tuple[NestedFactor, ...]
    reference: Table
    table: Table
    chosen: Table

    @classmethod
    def of(cls, grid: Grid) -> NestedCells:
        """List the cells of all the nested factors of a design."""
        design, reference = grid.design, grid.design.reference
        factors = design.facts.nested if design.facts else ()
        names = list(dict.fromkeys(name for factor in factors for name in factor.variables))
        table = Grid(design, {name: reference[name] for name in names}).cross(names).table
        exists = np.all([factor.is_observed(reference, table) for factor in factors], axis=0)
        chosen = {name: grid.chosen[name] for name in names if name in grid.chosen}
        return cls(factors, reference, {name: table[name].take(exists) for name in names}, chosen)

    def __len__(self) -> int:
        return len(next(iter(self.table.values())).values)

    def __iter__(self) -> Iterator[Table]:
        for row in range(len(self)):
            yield {name: column.take([row]) for name, column in self.table.items()}

    def enclosing(self, names: Iterable[Hashable]) -> frozenset[Hashable]:
        """Add to some variables all those that they lie within."""
        found = set(names)
        for factor in self.factors * len(self.factors):
            found.update(factor.outer if factor.inner in found else ())
        return frozenset(found)

    def contrasts(self, names: frozenset[Hashable], margins: list[frozenset[Hashable]]) -> Array:
        """Weigh the cells, to compare the means by `names` within those by each of `margins`.

        With no names, the one row is the grand mean.
        """
        confined = {k: column for k, column in self.chosen.items() if k not in names}
        weights = np.ones(len(self))
        for name, column in confined.items():
            weights *= positions(self.table[name], column) >= 0
        for factor in self.factors:
            if factor.inner not in names:
                levels = (self.reference | confined)[factor.inner]
                weights *= factor.shares(self.reference, self.table, levels)
        member = self._indicators(names)
        member = member[:, weights @ member > 0]
        means = (member * weights[:, None] / (weights @ member)).T
        if not names:
            return means
        coarser = [member.T @ self._indicators(margin) > 0 for margin in (frozenset(), *margins)]
        return linalg.null_space(np.hstack(coarser).T.astype(float)).T @ means

    def _indicators(self, names: frozenset[Hashable]) -> Array:
        """Give a column for each combination of some variables."""
        keys = [column.values for name, column in self.table.items() if name in names]
        first, which = distinct_rows(np.column_stack([np.zeros(len(self)), *keys]))
        return np.eye(len(first))[which]

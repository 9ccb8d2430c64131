"""What a reference grid must know of the rows. It is found on demand, and outlives them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.columns import Column, Table
from growthmodels.data.dependence import find_determinants
from growthmodels.data.nested_factors import NestedFactor, find_nested
from growthmodels.data.response_transform import ResponseTransform
from growthmodels.data.time_derived import MOST_CODES, changes_within

if TYPE_CHECKING:
    from growthmodels.data.design import Design


@dataclass(frozen=True, eq=False)
class ColumnFacts:
    """Facts about the columns of a mean.

    `levels` lists the values of each numeric column that has few, and `determinants` the variables
    that largely determine one. `response` inverts the left side of the formula, if it is an
    invertible function and not just a column.
    """

    levels: Table
    determinants: dict[Hashable, tuple[Hashable, ...]]
    nested: tuple[NestedFactor, ...]
    response: ResponseTransform | None

    @classmethod
    def of(
        cls, design: Design, table: Table, subject: Array, time: Hashable, is_aliased: bool
    ) -> ColumnFacts:
        """Examine the rows of a fit, given the design of its mean."""
        reference, time_derived = design.reference, design.time_derived or {}
        names = list(dict.fromkeys(name for factor in design.factors for name in factor.columns))
        numeric = [
            name
            for name in names
            if name != time and len(reference[name].values) == 1 and not table[name].is_labels
        ]
        levels = {}
        for name in numeric:
            distinct = pd.unique(table[name].values[~table[name].missing()])
            if len(distinct) <= MOST_CODES and not _is_renamed(table[name], table.get(time)):
                levels[name] = table[name].with_values(np.sort(distinct))

        determinants = {}
        if held := [name for name in numeric if name not in time_derived]:
            variables = {name: table[name] for name in (*names, time) if name in table}
            steady = {k for k, column in variables.items() if not changes_within(column, subject)}
            determinants = find_determinants(held, variables, time, subject, steady)
        # A factor that follows time, such as a phase, is crossed with the visits where it can be.
        apart = () if is_aliased else (time, *time_derived)
        nested = find_nested(design.formulas.values(), reference, table, apart)
        is_column = design.response.expression.column is not None
        response = None if is_column else ResponseTransform.of(design.response, table)
        return cls(levels, determinants, nested, response)

    def without_own_values(self, n_subjects: int) -> ColumnFacts:
        """Forget the levels that may be single subjects' values."""
        shared = {k: v for k, v in self.levels.items() if 2 * len(v.values) <= n_subjects}
        return replace(self, levels=shared)


def _is_renamed(column: Column, time: Column | None) -> bool:
    """Tell whether a column and the time determine each other, one to one."""
    if time is None:
        return False
    pairs = np.column_stack([column.values, time.values])
    return len({len(distinct_rows(part)[0]) for part in (pairs, *pairs.T)}) == 1

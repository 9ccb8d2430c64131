"""Combinations of factor levels, with numbers held at their means or at chosen values."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table, positions
from growthmodels.data.design import Design, with_times
from growthmodels.data.formulas.factors import Factor, match_levels, other_rows
from growthmodels.data.nested_factors import NestedFactor
from growthmodels.data.time_derived import TimeDerived
from growthmodels.errors import InputError, listing, shown, suggestion

_MOST_CELLS = 1_000_000
_FORGOTTEN = "Its observed values went with remove_data()."

# A mapping's keys are invariant, so Hashable here would refuse the user's dict[str, float].
At = Mapping[Any, Any] | None


class Cells(NamedTuple):
    """Rows of a grid, with the position of each crossed value in its variable's list."""

    table: Table
    codes: dict[Hashable, Array]
    size: int


class Grid:
    """The values that each variable of the formulas takes when a fitted mean is read.

    A factor that the formula makes, such as ``C(age > 8)``, is a variable of its own unless age
    is chosen. A column that is a function of time has no values of its own while time moves.
    """

    def __init__(self, design: Design, chosen: Table, by: Sequence[Hashable] = ()) -> None:
        self.design = design
        self.chosen = chosen
        self.by = list(by)
        self.values = design.reference | chosen
        named, time = {*chosen, *by}, design.axis.name
        if time in named and time not in self.values and design.time_derived:
            self.values |= occasion_table(design, design.axis.occasions)
        self._clock = self._moving_clock(named)
        self.following = [
            name
            for name in (design.time_derived or () if self._clock is not None else ())
            if name not in (self._clock, *chosen) and not (name in by and self.varies(name))
        ]
        for factor in design.factors:
            self._require_evaluable(factor, named)
        settled = {*named, *self.following, *map(self._variable_of, design.factors)}
        for factor in design.factors:
            if factor.levels is not None and settled.isdisjoint(factor.columns):
                codes = np.arange(len(factor.levels))
                self.values[factor.name] = Column(codes, "categorical", factor.levels)
        for name in by:
            _require_among(self.values, name, "by")

    @classmethod
    def at(cls, design: Design, at: At, by: Sequence[Hashable] = ()) -> Grid:
        """Read the values that the user chose. A number in `by` with few values takes each."""
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at must be a dict such as {{'age': 12}}, not {shown(at)}.")
        chosen = {}
        for name, values in (at or {}).items():
            is_time = name == design.axis.name
            if not (is_time and design.time_derived):
                require_variable(design, name, "at")
            given = list(values) if pd.api.types.is_list_like(values) else [values]
            column = design.conform(pd.Series(given), name)
            if not len(column.values) or column.missing().any():
                raise InputError(f"at has a missing value for {shown(name)}. Remove it.")
            chosen[name] = with_times(column, design.axis.read(column)) if is_time else column
        levels = design.facts.levels if design.facts else {}
        # A column that follows time has one value at each time.
        tied = (design.time_derived or ()) if design.axis.name in (*chosen, *by) else ()
        levels = {name: v for name, v in levels.items() if name in by and name not in tied}
        return cls(design, levels | chosen, by)

    def choosing(self, name: Hashable, values: Column) -> Grid:
        """Give one variable other values."""
        return Grid(self.design, self.chosen | {name: values}, self.by)

    def varies(self, name: Hashable) -> bool:
        """Tell whether a variable takes several values."""
        return name in self.values and len(self.values[name].values) > 1

    def _variable_of(self, factor: Factor) -> Hashable | None:
        """Give the column that has just the levels of a factor, if there is one."""
        if factor.levels is None or len(factor.columns) != 1:
            return None
        (name,) = factor.columns
        return name if len(self.design.reference[name].values) == len(factor.levels) else None

    def _moving_clock(self, named: set[Hashable]) -> Hashable | None:
        """Find the variable that identifies the occasion, unless time stays at its mean."""
        time, time_derived = self.design.axis.name, self.design.time_derived or {}
        stand_ins = [
            name
            for name, derived in time_derived.items()
            if derived.tells_time and (time not in self.values or derived.values.is_labels)
        ]
        clocks = [time, *stand_ins] if time_derived else []
        moving = [
            name for name in clocks if name in self.chosen or (name in named and self.varies(name))
        ]
        if time not in self.values:
            moving += filter(self.varies, stand_ins)
        return next(iter(moving), time if time_derived and self.varies(time) else None)

    def _require_evaluable(self, factor: Factor, named: set[Hashable]) -> None:
        if factor.is_rowwise or set(factor.columns) <= set(self.following):
            return
        if factor.sources is None or named.intersection(factor.sources):
            raise other_rows(factor.name)

    @cached_property
    def nested(self) -> list[NestedFactor]:
        """The nested factors, of which only the cells that exist are averaged."""
        found = self.design.facts.nested if self.design.facts else ()
        # One label in several cells is several levels, and asking for it means crossing them.
        named = {*self.by, *self.chosen}
        return [
            factor
            for factor in found
            if set(self.following).isdisjoint(factor.variables)
            and not (factor.reuses_labels and factor.inner in named)
        ]

    @property
    def derived_at_means(self) -> list[Hashable]:
        """The numeric functions of time that stay at their means, because time does."""
        idle = set(self.design.time_derived or ()) - {*self.following, *self.chosen, self._clock}
        return [name for name in self.values if name in idle and not self.varies(name)]

    @cached_property
    def _held_by_group(self) -> dict[Hashable, TimeDerived]:
        """The columns in `derived_at_means` that have a mean for each level of a factor."""
        time_derived = self.design.time_derived or {}
        return {
            k: time_derived[k] for k in self.derived_at_means if time_derived[k].means is not None
        }

    def variables(self, factors: Iterable[Factor]) -> list[Hashable]:
        """List the variables of the grid that decide the values of some factors."""
        used = []
        for factor in factors:
            is_own = factor.levels is not None and factor.name in self.values
            for name in [factor.name] if is_own else factor.columns:
                if name in self.following:
                    used += [self._clock, (self.design.time_derived or {})[name].group]
                elif name in self._held_by_group:
                    used.append(self._held_by_group[name].group)
                else:
                    used.append(name)
        return [name for name in dict.fromkeys(used) if name is not None]

    def cross(self, names: Iterable[Hashable]) -> Cells:
        """Cross some variables, the first varying slowest, and hold the rest at a first value."""
        shape = {name: len(self.values[name].values) for name in names}
        size = math.prod(shape.values())
        if size > _MOST_CELLS:
            raise InputError(
                f"The grid of {list(shape)} has {size:,} cells. Hold some of them with at=."
            )
        indices = np.indices(tuple(shape.values())).reshape(len(shape), size)
        codes, first = dict(zip(shape, indices, strict=True)), np.zeros(size, dtype=np.intp)
        table = {name: column.take(codes.get(name, first)) for name, column in self.values.items()}
        for name, derived in self._held_by_group.items():
            assert derived.means is not None
            table[name] = Column(
                self._in_group(derived, derived.means[:, None], first, table), "real"
            )
        return Cells(
            table | {name: self._follow(name, table) for name in self.following}, codes, size
        )

    def _follow(self, name: Hashable, table: Table) -> Column:
        """Look a column up on the occasion of each row."""
        design = self.design
        time_derived = self.design.time_derived or {}
        clock = table[self._clock]
        if self._clock == design.axis.name:
            cell = design.axis.find(design.axis.read(clock))
        else:
            cell = positions(clock, time_derived[self._clock].values)
        unknown, derived = cell < 0, time_derived[name]
        values = derived.values.take(cell)
        if derived.group is not None:
            lines = derived.values.values.reshape(-1, len(design.axis.occasions))
            values = replace(values, values=self._in_group(derived, lines, cell, table))
        unknown |= values.missing()
        if unknown.any():
            times = pd.unique(spelled(clock.take(unknown), self._clock, design))
            raise InputError(
                f"In the data, {shown(name)} is a function of {shown(self._clock)}, and its value "
                f"at {listing(times)} is unknown. Give its value in at=, or write it in the "
                f"formula, as in I({self._clock}**2). "
                + (_FORGOTTEN if design.axis.is_abridged else "Or choose an observed time.")
            )
        return values

    def _in_group(self, derived: TimeDerived, lines: Array, cell: Array, table: Table) -> Array:
        """Read each row's cell in its group's line. A code between two levels mixes theirs."""
        group = table[derived.group]
        if derived.levels is None:
            levels = self.design.reference[derived.group].levels
            return lines[match_levels(group, levels, derived.group), cell]
        place = np.interp(group.values, derived.levels, np.arange(len(lines)))
        below, above = (lines[end(place).astype(np.intp), cell] for end in (np.floor, np.ceil))
        is_outside = (group.values < derived.levels[0]) | (group.values > derived.levels[-1])
        return np.where(is_outside, np.nan, below + place % 1 * (above - below))

    def labelled(self, cells: Cells) -> pd.DataFrame:
        """Show the crossed variables as the user knows them."""
        return pd.DataFrame({k: spelled(cells.table[k], k, self.design) for k in cells.codes})


def require_variable(design: Design, name: Hashable, argument: str) -> None:
    """Refuse a name that the formulas do not use."""
    for factor in design.factors:
        if name not in list(design.reference) and name in (factor.sources or ()):
            raise other_rows(factor.name)
    _require_among(design.reference, name, argument)


def _require_among(values: Table, name: Hashable, argument: str) -> None:
    if not isinstance(name, Hashable) or name not in values:
        raise InputError(
            f"{argument} names {shown(name)}, which is not in the formulas. "
            f"{suggestion(name, values)}"
        )


def spelled(column: Column, name: Hashable, design: Design) -> Array | pd.Index:
    """Turn a complete column back into labels, dates or numbers."""
    if column.is_labels:
        return column.labels().infer_objects().to_numpy()
    if design.kinds[name] == "date" and design.clock:
        return design.clock_of(name).labels(column.values)
    is_whole = design.kinds[name] == "integer" and not (column.values % 1).any()
    return column.values.astype(np.int64) if is_whole else column.values


def occasion_table(design: Design, times: Array) -> Table:
    """Give the time column at some times of the axis."""
    name, labels = design.axis.name, design.axis.labels
    known = design.reference.get(name)
    if known is None and labels is not None:
        return {name: Column(times.astype(np.intp), "categorical", labels)}
    if known is None or not known.is_labels:
        return {name: Column(times, "integer" if design.kinds.get(name) == "integer" else "real")}
    return {name: known.take(pd.Index(design.axis.read(known)).get_indexer(times))}

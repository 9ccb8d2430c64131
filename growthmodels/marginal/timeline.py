"""The variable along which a fitted curve runs, and whether the curve is known between visits."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.columns import Column
from growthmodels.data.design import Design
from growthmodels.data.labels import numbers_of
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown, warn
from growthmodels.estimation.record import Fit
from growthmodels.marginal.reference_grid import At, Grid, occasion_table
from growthmodels.prediction.query import is_segmented
from growthmodels.specification.specification import Specification


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time of a mean, with its observed values. `need` names the question, for refusals."""

    spec: Specification
    design: Design
    axis: TimeAxis
    need: str

    @classmethod
    def of(cls, fit: Fit, need: str) -> Timeline:
        """Take the fit's time, or the argument of a nonlinear curve that runs along another."""
        spec, axis = fit.spec, fit.spec.design.axis
        if (name := spec.curve_time) != axis.name:
            clock = spec.design.clock_of(name) if spec.design.kinds[name] == "date" else None
            observed = np.unique(fit.model_data.layout.sample.table[name].values)
            axis = TimeAxis(name, observed, clock=clock)
        if axis.name is None:
            raise InputError(f"{need} needs to know which column is time. Pass time= to the model.")
        if len(axis.occasions) < 2:
            raise InputError(f"{need} needs several times, but {shown(axis.name)} has only one.")
        if is_segmented(fit.solution.mean.transform):
            raise InputError(
                f"{need} needs one scale at all times, but each Box-Cox segment has its own. "
                "Compare marginal_means(..., scale='response') at the observed times."
            )
        return cls(spec, fit.model_data.mean_design, axis, need)

    @property
    def name(self) -> Hashable:
        """The column."""
        return self.axis.name

    @property
    def ends(self) -> tuple[float, float]:
        """The first and the last observed time."""
        return float(self.axis.occasions[0]), float(self.axis.occasions[-1])

    @property
    def unit_note(self) -> str:
        """The unit of a time that was given as dates or durations."""
        if self.axis.clock:
            return f"Time is in {self.axis.clock}."
        return "Time is in days." if self.spec.design.kinds[self.name] == "duration" else ""

    def grid(self, at: At, by: Sequence[Hashable] = ()) -> Grid:
        """Build the reference grid for a question that varies time."""
        chosen = Grid.at(self.design, at, [name for name in by if name != self.name]).chosen
        grid = Grid(self.design, chosen | {self.name: self.column(self.axis.occasions[:1])}, by)
        if self.name not in self.spec.mean_columns and not self._following(grid):
            raise InputError(
                f"{self.need} needs a mean that changes with {shown(self.name)}. Put it in the "
                "formula, or name the formula's own time in time=."
            )
        return grid

    def require_free(self, grid: Grid, at: At) -> None:
        """Refuse a chosen time, in a question that is about all times."""
        if self.name in (at or {}) or self.name in grid.by:
            raise InputError(
                f"{self.need} runs over {shown(self.name)}. Leave that out of by= and at=."
            )

    def column(self, times: Array) -> Column:
        """Give some times as the formulas read them."""
        if self.axis.labels is None:
            return Column(times, "real")
        return occasion_table(self.spec.design, times)[self.name]

    def read(self, value: Hashable, argument: str) -> float:
        """Convert one time that the user typed to the axis's own numbers."""
        times = Grid.at(self.design, {self.name: value}).chosen[self.name]
        if len(times.values) > 1:
            raise InputError(f"{argument} must be one value of {shown(self.name)}, not several.")
        return float(self.axis.read(times)[0])

    def _following(self, grid: Grid) -> list[Hashable]:
        return [name for name in grid.following if name in self.spec.mean_columns]

    def is_stepwise(self, grid: Grid) -> bool:
        """Tell whether visits are a factor, so that the mean exists only at them."""
        if self.axis.labels is not None:
            return True
        time_derived = grid.design.time_derived or {}
        visits = {name for name in self._following(grid) if time_derived[name].tells_time}
        first, second = self.axis.occasions[:2]
        between = {self.name: self.column(np.array([first + 0.382 * (second - first)]))}
        for formula in self.spec.mean_formulas.values():
            for factor in formula.factors.values():
                if factor.levels is not None and visits.intersection(factor.columns):
                    return True
                if factor.columns == [self.name]:
                    try:
                        factor.values(between, 1)
                    except InputError:
                        return True
        return False

    def require_continuous(self, grid: Grid, others: Sequence[Hashable] = ()) -> None:
        """Refuse a mean, or `others` of the columns, unknown between the observed times."""
        if self.is_stepwise(grid):
            raise InputError(
                f"{self.need} needs a curve in time, but the visits of {shown(self.name)} are a "
                "factor. Compare them with marginal_means(...).contrasts('consecutive'), or fit "
                "time as a number."
            )
        time_derived = set(self.spec.design.time_derived or ()) - set(grid.chosen)
        following = dict.fromkeys(
            [*self._following(grid), *(v for v in others if v in time_derived)]
        )
        if following:
            raise InputError(
                f"{self.need} needs the curve between the observed times, where it is unknown: "
                f"{listing(following)} follow(s) {shown(self.name)} in the data. Write it in the "
                f"formula instead, as in I({self.name}**2) or np.maximum({self.name} - 2, 0). "
                "If it names the visit, make it the model's time= instead."
            )

    def visits(self, start: float, stop: float) -> tuple[Array, Array, str]:
        """Give the visits from `start` to `stop`, their distances apart, and a note on those."""
        axis = self.axis
        ends = np.array([start, stop])
        if (axis.find(ends) < 0).any():
            raise InputError(
                f"The visits are a factor, so start and stop must be among "
                f"{axis.describe(axis.occasions)}."
            )
        if axis.is_abridged:
            raise InputError("This needs the visits, which remove_data() has dropped. Fit again.")
        times = axis.occasions[(axis.occasions >= start) & (axis.occasions <= stop)]
        if axis.labels is None:
            return times, np.diff(times), ""
        labels = axis.index(times).tolist()
        if all(isinstance(label, Real) for label in labels) and (np.diff(labels) > 0).all():
            return times, np.diff(np.array(labels, dtype=float)), ""
        note = f"The visits of {shown(self.name)} are labels, and count as one unit apart."
        numbers = numbers_of(labels)
        if numbers is not None and not np.array_equal(np.diff(numbers), np.diff(times)):
            warn(f"{note} For the numbers in {listing(labels, 3)}, fit with a numeric time=.")
        return times, np.diff(times), note

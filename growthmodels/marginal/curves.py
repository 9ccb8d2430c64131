"""The fitted curve of each group, as a function of time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.marginal.averaging import curve_at_columns, estimable
from growthmodels.marginal.delta import differentiated
from growthmodels.marginal.estimates import Estimates
from growthmodels.marginal.reference_grid import Grid
from growthmodels.marginal.scales import AnswerScale
from growthmodels.specification.specification import joined, parameter_of

Some = TypeVar("Some", bound="Curves")


@dataclass(frozen=True, eq=False)
class Curves(ABC):
    """Some curves of a fit. Each has a row in `labels`, and in the `table` of its variables."""

    scale: AnswerScale
    labels: pd.DataFrame
    table: Table

    @property
    def fit(self) -> Fit:
        """The fit whose curves these are."""
        return self.scale.fit

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def width(self) -> int:
        """The length of an expansion."""
        return 1 + len(self.fit.names)

    def take(self: Some, rows: Array | slice) -> Some:
        """Keep some curves."""
        table = {name: column.take(rows) for name, column in self.table.items()}
        return replace(self, labels=self.labels.iloc[rows], table=table)

    def along(self, time: Hashable, t: Array) -> Array:
        """Give expansions by curve and time, at shared times or at a row of them for each."""
        count = t.shape[-1]
        which = np.arange(len(self)).repeat(count)
        table = {name: column.take(which) for name, column in self.table.items()}
        table[time] = Column(np.broadcast_to(t, (len(self), count)).ravel(), "real")
        return self._evaluated(table, which).reshape(len(self), count, -1)

    def is_estimable(self, time: Hashable, t: float) -> Array:
        """Mark the curves that need no dropped column, at some time."""
        spec = self.fit.spec
        if spec.aliasing is None:
            return np.ones(len(self), dtype=bool)
        table = self.table | {time: Column(np.full(len(self), t), "real")}
        return spec.aliasing.is_estimable(spec.all_columns(table, len(self)))

    def parameter_columns(self) -> Array:
        """Give the columns in which a nonlinear curve's parameters are linear."""
        spec, size = self.fit.spec, len(self)
        matrices = {
            key: formula.matrix(self.table, size) if parameter_of(key) else np.zeros((size, 1))
            for key, formula in spec.mean_formulas.items()
        }
        return estimable(spec, joined(matrices, is_linear=False))[:, 1:]

    @abstractmethod
    def _evaluated(self, table: Table, which: Array) -> Array:
        """Evaluate some rows, given `which` curve each belongs to."""

    @abstractmethod
    def of_parameters(self, function: Callable[..., ArrayLike]) -> Array:
        """Expand a function that takes an array for each of the curves' parameters."""

    @abstractmethod
    def summarized(self, expansions: Array, alpha: float) -> pd.DataFrame:
        """Give the row of one expansion of each curve."""


class GroupCurves(Curves):
    """The population's curve, for each combination of some variables."""

    @classmethod
    def of(cls, scale: AnswerScale, grid: Grid, names: list[Hashable]) -> GroupCurves:
        """Cross some variables of a grid."""
        cells = grid.cross(names)
        curves = cls(scale, grid.labelled(cells).reindex(range(cells.size)), cells.table)
        exists = [
            factor.is_observed(grid.design.reference, cells.table)
            for factor in grid.nested
            if set(factor.variables) <= set(names)
        ]
        kept = np.all([np.ones(cells.size, dtype=bool), *exists], axis=0)
        return curves.take(kept) if kept.any() else curves

    def _evaluated(self, table: Table, which: Array) -> Array:
        return curve_at_columns(self.scale, self.fit.spec.all_columns(table, len(which)))

    def of_parameters(self, function: Callable[..., ArrayLike]) -> Array:
        X, curve_design = self.parameter_columns(), self.fit.spec.curve_design
        return differentiated(
            self.fit,
            lambda params: np.broadcast_to(function(*curve_design.parameters(X, params)), len(X)),
        )

    def summarized(self, expansions: Array, alpha: float) -> pd.DataFrame:
        return Estimates(Evidence.of(self.fit), expansions).table(alpha)

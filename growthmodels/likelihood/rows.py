"""The arrays that the likelihood sees."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, Runs, distinct_rows
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.variance_function import VarianceCovariates


@dataclass(frozen=True, eq=False)
class Rows:
    """Measurements sorted by subject and then time.

    `y` and `X` are as the user gave them. `segment` says which Box-Cox exponent applies, and
    `root_weight` is None where there are no weights. `cluster` numbers the independent units, each
    a run of whole subjects, and is None where each subject is one.
    """

    y: Array
    X: Array
    subject: Array
    time: Array
    segment: Array
    root_weight: Array | None
    cov_design: CovarianceDesign
    cluster: Array | None = None

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def subjects(self) -> Runs:
        """The rows of each subject, which owns the random effects."""
        return Runs.of(self.subject)

    @property
    def series(self) -> Runs:
        """The runs within which errors are correlated. Each subject has one."""
        return self.subjects

    @cached_property
    def units(self) -> Runs:
        """The runs that are independent of each other, as sandwiches and resampling need."""
        return self.subjects if self.cluster is None else Runs.of(self.cluster)

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The distinct lines of X, and which of them each row has."""
        first, cell = distinct_rows(self.X)
        return self.X[first], cell

    def weighted(self, values: Array) -> Array:
        """Multiply a vector, or each column of a matrix, by the roots of the weights."""
        return values if self.root_weight is None else (values.T * self.root_weight).T

    def unweighted(self, values: Array) -> Array:
        """Undo `weighted`."""
        return values if self.root_weight is None else (values.T / self.root_weight).T

    def take(self, index: Array) -> Rows:
        """Keep some rows."""
        arrays = (self.y, self.X, self.subject, self.time, self.segment)
        y, X, subject, time, segment = (array[index] for array in arrays)
        root_weight, unit = (a if a is None else a[index] for a in (self.root_weight, self.cluster))
        return Rows(y, X, subject, time, segment, root_weight, self.cov_design.take(index), unit)

    def resample(self, units: Array) -> Rows:
        """Stack the rows of the chosen units; one chosen twice counts as two."""
        index = self.units.rows_of(units)
        is_first = np.zeros(len(self), dtype=bool)
        is_first[self.subjects.starts] = True
        unit = np.repeat(np.arange(len(units)), self.units.sizes[units])
        subject = np.cumsum(is_first[index]) - 1
        return replace(
            self.take(index), subject=subject, cluster=None if self.cluster is None else unit
        )


@dataclass(frozen=True, eq=False)
class LinearisedRows(Rows):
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
    def of(cls, rows: Rows, fitted: Array, gradient: Array) -> LinearisedRows:
        """Add the model to some rows."""
        parts = {part.name: getattr(rows, part.name) for part in fields(Rows)}
        return cls(**parts, fitted=fitted, gradient=gradient)

    def take(self, index: Array) -> LinearisedRows:
        rows = self.of(super().take(index), self.fitted[index], self.gradient[index])
        if self.modes is None or self.shares is None:
            return rows
        return replace(rows, modes=self.modes[index], shares=self.shares[index])


def mode_shares(rows: Rows) -> Array:
    """Give, for each row, the share of each mode of its subject's effects."""
    if isinstance(rows, LinearisedRows) and rows.shares is not None:
        return rows.shares
    return np.ones((len(rows), 1))


def with_means(
    covariates: VarianceCovariates, rows: Rows, means: Array, floor: float = 1e-8
) -> Rows:
    """Hold some means, on the scale of the response, in the rows' standard deviations."""
    H = covariates.with_mean(rows.cov_design.H, means, floor)
    return replace(rows, cov_design=rows.cov_design._replace(H=H))

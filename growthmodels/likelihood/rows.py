"""The arrays that the likelihood sees."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, Runs, distinct_rows, lies_within
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.random_effects import CLUSTER, SUBJECT
from growthmodels.cov_struct.parts.variance_function import VarianceCovariates


@dataclass(frozen=True, eq=False)
class Rows:
    """Measurements sorted by subject and then time.

    `y` and `X` are as the user gave them. `segment` says which Box-Cox exponent applies, and
    `root_weight` is None where there are no weights. `groups` numbers each row's group in every
    grouping other than the subject. Only a cluster's rows are sure to be neighbours.
    """

    y: Array
    X: Array
    subject: Array
    time: Array
    segment: Array
    root_weight: Array | None
    cov_design: CovarianceDesign
    groups: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def subjects(self) -> Runs:
        """The rows of each subject, within which the errors are correlated."""
        return Runs.of(self.subject)

    def codes(self, grouping: str) -> Array:
        """Give the number of each row's group."""
        return self.subject if grouping == SUBJECT else self.groups[grouping]

    def present(self, grouping: str) -> Array:
        """List the numbers of the groups that have rows, in order."""
        return np.flatnonzero(np.bincount(self.codes(grouping)))

    def runs(self, grouping: str) -> Runs:
        """Give the rows of each subject, or of each cluster."""
        return {SUBJECT: self.subjects, CLUSTER: self.units}[grouping]

    @cached_property
    def units(self) -> Runs:
        """The outermost groups, which are independent. Crossed terms may leave just one."""
        if CLUSTER in self.groups:
            return Runs.of(self.groups[CLUSTER])
        if all(lies_within(codes, self.subject) for codes in self.groups.values()):
            return self.subjects
        return Runs(np.zeros(1, dtype=np.intp), len(self))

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
        root_weight = None if self.root_weight is None else self.root_weight[index]
        groups = {name: codes[index] for name, codes in self.groups.items()}
        return Rows(y, X, subject, time, segment, root_weight, self.cov_design.take(index), groups)

    def resample(self, units: Array) -> Rows:
        """Stack the rows of the chosen units; one chosen twice counts as two."""
        rows = self.take(self.units.rows_of(units))
        return rows.split_by(np.arange(len(units)).repeat(self.units.sizes[units]))

    def split_by(self, parts: Array) -> Rows:
        """Renumber subjects and groups, so that none is in two of some rising `parts`."""

        def renumbered(codes: Array) -> Array:
            return np.unique(parts * (codes.max() + 1) + codes, return_inverse=True)[1]

        groups = {name: renumbered(codes) for name, codes in self.groups.items()}
        return replace(self, subject=renumbered(self.subject), groups=groups)


@dataclass(frozen=True, eq=False)
class LinearisedRows(Rows):
    """Rows of a curve with random effects, linearised at each subject's own curve.

    `fitted` and `gradient` are the linear model's mean and its derivatives, as a `Solution` gives
    them, and ``cov_design.Z`` holds the derivatives in the effects. Until such rows have been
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
    """Put fitted means, on the response's scale, in the variance function's covariates."""
    H = covariates.with_mean(rows.cov_design.H, means, floor)
    return replace(rows, cov_design=rows.cov_design._replace(H=H))

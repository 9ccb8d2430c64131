"""The immutable record of an imputation, and the rules that combine its replicates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NoReturn

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.display.summary import with_notes
from growthmodels.dropout.grid import Grid, response_column
from growthmodels.errors import InputError, SmallSampleWarning, listing, shown, warn
from growthmodels.inference.reference import Reference
from growthmodels.specification.model_data import ModelData

Delta = float | Mapping[Hashable, float]
# With fewer subjects in an arm, the jackknife's own error is too large for a normal reference.
_FEWEST = 10


@dataclass(frozen=True, eq=False)
class Imputations:
    """The imputed `values` of a `frame`, with a row for each replicate.

    By conditional means, the first row is from all subjects, and row i + 1 from all but subject i.
    `arms` has each subject's place in `labels`, of which the first is the reference. `is_after`
    marks the values that a delta moves.
    """

    model_data: ModelData
    method: str
    frame: pd.DataFrame
    subjects: pd.Index
    arm: Hashable
    labels: pd.Index
    arms: Array
    strategies: Array
    is_after: Array
    values: Array
    n_failed: int
    n_left_out: int

    @cached_property
    def grid(self) -> Grid:
        """The frame, with its responses by subject and visit."""
        y = self.frame[response_column(self.model_data.spec)].to_numpy(dtype=float)
        return Grid(self.frame, self.subjects, y.reshape(len(self.subjects), -1))

    @property
    def is_multiple(self) -> bool:
        """Whether the values are random draws."""
        return self.method == "multiple"

    @property
    def description(self) -> str:
        """What each table says of how it was found."""
        used = self.strategies[np.isnan(self.grid.y).any(axis=1)]
        names, counts = np.unique(used, return_counts=True)
        parts = (
            f"{count:,} subject(s) by {name}" for name, count in zip(names, counts, strict=True)
        )
        method = "Conditional means, with jackknife standard errors."
        if self.is_multiple:
            method = f"{len(self.values):,} imputations, pooled by Rubin's rules."
            method += f" {self.n_failed:,} failed refit(s) were drawn again." * bool(self.n_failed)
        later = f" {self.n_left_out:,} value(s) seen after an event are analysed, but not fitted."
        return f"{method} Imputed: {listing(parts, show=str)}.{later * bool(self.n_left_out)}"

    def completed(self, replicate: int) -> Array:
        """Give the responses by subject and visit."""
        y = self.grid.y.copy()
        y[np.isnan(y)] = self.values[replicate]
        return y

    def deltas(self, delta: Delta) -> Array:
        """Read one shift for all arms but the reference, or one for each arm."""
        given = (
            dict(delta)
            if isinstance(delta, Mapping | pd.Series)
            else dict.fromkeys(self.labels[1:], delta)
        )
        deltas = np.zeros(len(self.labels))
        for label, value in given.items():
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(
                    f"delta must be a number, or one for each arm, not {shown(value)}."
                )
            deltas[place_of(label, self.labels, self.arm)] = value
        return deltas

    def pooled(self, estimates: Array, variances: Array, df: Array | float) -> tuple[Array, ...]:
        """Give estimates, standard errors and degrees of freedom, from a row for each replicate."""
        if not self.is_multiple:
            se = estimates[1:].std(axis=0) * np.sqrt(len(estimates) - 2)
            return estimates[0], se, np.full(se.shape, np.inf)
        m = len(estimates)
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = variances.mean(axis=0) + between
        # Barnard and Rubin (1999).
        with np.errstate(divide="ignore", invalid="ignore"):
            lost = between / total
            observed = (1 - 2 / (df + 3)) * df * (1 - lost)
            df = 1 / (lost**2 / (m - 1) + 1 / observed)
        return estimates.mean(axis=0), np.sqrt(total), df

    def table(self, pooled: tuple[Array, ...], alpha: float) -> pd.DataFrame:
        """Add the intervals and tests."""
        estimate, se, df = map(np.ravel, pooled)
        return Reference(df).table(estimate, se, alpha)[
            ["estimate", "se", "df", "lower", "upper", "pvalue"]
        ]

    def noted(self, table: pd.DataFrame, deltas: Array) -> pd.DataFrame:
        """Say beneath a table how it was found."""
        self.check_size()
        shifts = [f"{d:g} in {label}" for label, d in zip(self.labels, deltas, strict=True) if d]
        return with_notes(table, [self.description, f"Delta: {', '.join(shifts)}." * bool(shifts)])

    def check_size(self) -> None:
        """Warn if an arm is too small for the jackknife's normal reference."""
        sizes = np.bincount(self.arms)
        if not self.is_multiple and sizes.min() < _FEWEST:
            warn(
                f"Too few subjects inform this result: {shown(self.labels[sizes.argmin()])} has "
                f"{sizes.min()}, and the jackknife's tests are normal. Use method='multiple'.",
                SmallSampleWarning,
            )

    def without_data(self) -> NoReturn:
        """Refuse, as nothing would be left."""
        raise InputError("An imputation consists of its rows, so they cannot be removed.")


def place_of(label: Hashable, labels: pd.Index, arm: Hashable) -> int:
    """Find an arm by its label."""
    if not isinstance(label, Hashable) or label not in labels.tolist():
        raise InputError(f"{shown(arm)} has no arm {shown(label)}. It has {listing(labels, 12)}.")
    return labels.tolist().index(label)

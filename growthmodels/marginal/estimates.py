"""Turns values and their gradients into rows with intervals.

An *expansion* is a value followed by its gradient in the coefficients, along the last axis of an
array. It is all that the delta method needs.
Averages, slopes, areas and contrasts are linear, so they apply to a whole expansion at once.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, lengths
from growthmodels.display.summary import with_notes
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.reference import Reference, t_reference
from growthmodels.specification.specification import Specification

COLUMNS = ["estimate", "se", "df", "lower", "upper"]


def expansion(value: Array, gradient: Array) -> Array:
    """Put each value before its gradient."""
    return np.concatenate([value[..., None], gradient], axis=-1)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Functions of a fit's coefficients, as an expansion in each row.

    If they are `linear` in the coefficients of a specification, the gradients have its dropped
    columns too: a contrast can be estimable where its parts are not. Expansions that are
    `differenced` in time have lost some of their digits.
    """

    evidence: Evidence
    expansions: Array
    linear: Specification | None = None
    differenced: bool = False

    def combined(self, weights: Any) -> Estimates:
        """Take weighted sums. Sparse weights keep a missing value out of the sums that omit it."""
        sums = replace(self, expansions=weights @ self.expansions).reduced()
        if not self.differenced:
            return sums
        # Equal slopes leave only rounding, and a test of that would give any p-value at all.
        gradient = self.expansions[:, 1:]
        if self.linear is not None and self.linear.aliasing is not None:
            gradient = gradient[:, self.linear.aliasing.kept]
        is_zero = lengths(sums.root) < 1e-5 * (
            abs(weights) @ lengths(gradient @ self.evidence.wald.root)
        )
        return replace(sums, expansions=np.where(is_zero[:, None], 0.0, sums.expansions))

    def reduced(self) -> Estimates:
        """Leave out the dropped columns. A row that needs them becomes NaN, with a warning."""
        if self.linear is None:
            return self
        L = self.linear.reduced(self.expansions[:, 1:])
        return Estimates(self.evidence, expansion(self.evidence.wald.estimate(L), L))

    @property
    def root(self) -> Array:
        """A root of the covariance of the estimates."""
        return self.reduced().expansions[:, 1:] @ self.evidence.wald.root

    def reference(self, names: str = "these estimates") -> Reference:
        """Give the distributions of the t statistics, with a warning if they are in doubt."""
        expansions = self.reduced().expansions
        known = np.isfinite(expansions).all(axis=1, keepdims=True)
        return t_reference(self.evidence, np.where(known, expansions[:, 1:], 0.0), names)

    def table(self, alpha: float, reference: Reference | None = None) -> pd.DataFrame:
        """Give ``estimate se df t pvalue lower upper``."""
        reduced = self.reduced()
        expansions, reference = reduced.expansions, reference or reduced.reference()
        known = np.asarray(np.isfinite(expansions).all(axis=1))
        se = np.where(
            known, self.evidence.wald.se(np.where(known[:, None], expansions[:, 1:], 0.0)), np.nan
        )
        df = np.where(known | np.isfinite(reference.df), reference.df, np.nan)
        return replace(reference, df=df).table(expansions[:, 0], se, alpha)


def labelled(labels: pd.DataFrame, table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Put the labels before the estimates, and any notes beneath them."""
    # A variable may be called t, as the statistic is.
    labels = labels.rename(columns=lambda name: f"by_{name}" if name in table.columns else name)
    return with_notes(pd.concat([labels.reset_index(drop=True), table], axis=1), notes)

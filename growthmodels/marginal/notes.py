"""The notes that are printed beneath a table."""

from __future__ import annotations

import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import listing, warn
from growthmodels.estimation.record import Fit


def text_of(value: object) -> str:
    """Write a label, or a number to six digits."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def typical_note(fit: Fit) -> str:
    """Say whose curve it is, where effects of zero do not give the population's mean."""
    if fit.spec.is_linear or not fit.solution.covariance.effects:
        return ""
    return "These describe the typical subject, whose random effects are zero."


def missing_note(labels: pd.DataFrame, is_missing: Array, reason: str) -> str:
    """Warn of the rows that have no estimate, and give the warning as a note."""
    if not is_missing.any():
        return ""
    note = f"{reason}, so the estimate is NaN"
    if not is_missing.all():
        rows = labels[is_missing].itertuples(index=False)
        note += f" for {listing(rows, show=lambda row: ' '.join(map(text_of, row)))}"
    warn(f"{note}.")
    return f"{note}."

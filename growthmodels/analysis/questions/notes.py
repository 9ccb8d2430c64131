"""What the reader of an answer must be told beneath its table."""

from __future__ import annotations

import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import listing, warn
from growthmodels.fitted.record import Fit


def scale_note(fit: Fit, scale: str) -> str:
    """Say which curve is meant, if it is not the mean of the response."""
    spec = fit.spec
    if spec.is_linear and spec.boxcox and scale == "model":
        return (
            "These are on the Box-Cox scale; scale='response' gives medians on the response's own."
        )
    if spec.boxcox or (not spec.is_linear and spec.nonlinear.error == "multiplicative"):
        return "These describe the median, on the response's own scale."
    return ""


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
        note += f" for {listing(rows, show=lambda row: ' '.join(map(str, row)))}"
    warn(f"{note}.")
    return f"{note}."

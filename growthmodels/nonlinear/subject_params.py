"""Each subject's own values of a curve's parameters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.errors import listing, warn
from growthmodels.estimation.record import Fit
from growthmodels.prediction import effects


def subject_params(fit: Fit) -> pd.DataFrame:
    """Apply each subject's estimated effects to the values of its group."""
    estimates, rows, curve_design = effects.estimates(fit), fit.rows, fit.spec.curve_design
    starts, member = rows.subjects.starts, rows.subjects.member
    own = curve_design.parameters(rows.X[starts, 1:], fit.solution.params, estimates.to_numpy())
    table = pd.DataFrame(np.column_stack(own), estimates.index, list(curve_design.curve.parameters))
    for name, span in curve_design.spans.items():
        X = rows.X[:, 1:][:, span]
        table.loc[rows.subjects.sum(np.abs(X - X[starts][member])).any(axis=1), name] = np.nan
    if changing := list(table.columns[table.isna().any()]):
        warn(
            f"{listing(changing)} is NaN for the subjects within which its covariates change. For "
            "its value at chosen covariates, use derived(function, at=..., subjects=True)."
        )
    return table

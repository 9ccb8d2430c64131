"""Fills in missing responses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.data.frames import find_column, own_index
from growthmodels.errors import InputError, warn
from growthmodels.estimation.record import Estimate
from growthmodels.prediction.forecasts import get_prediction


def impute(fit: Estimate, frame: pd.DataFrame) -> pd.DataFrame:
    """Copy the frame, with each missing response predicted from the rest of its subject."""
    design = fit.spec.design
    name = design.response.expression.column
    if name is None:
        raise InputError(
            f"impute fills a column, but the response is {design.response.name}. "
            "Make that a column of its own. For logs, GrowthCurve also has boxcox=gm.BoxCox(0)."
        )
    taken = [column for column in ("imputed", "imputed_se") if column in frame.columns]
    if taken:
        raise InputError(f"The data already have a column {taken[0]!r}. Drop or rename it.")
    values = design.conform(find_column(frame, name), name).values
    missing, se = np.isnan(values), np.full(len(frame), np.nan)
    if missing.any():
        given = None if design.subject is None else frame
        table = get_prediction(fit, frame[missing], given).summary_frame()
        values[missing], se[missing] = table["mean"], table["obs_se"]
    if np.isnan(values).any():
        warn(
            f"{np.isnan(values).sum()} row(s) stay missing, as they also lack a subject, cluster, "
            "time, weight or covariate."
        )
    filled = frame.copy()
    filled.index, filled.columns = own_index(frame), frame.columns.copy(deep=True)
    filled[name], filled["imputed"], filled["imputed_se"] = values, missing & ~np.isnan(values), se
    return filled

"""Predicts new rows, and imputes missing ones, from any kind of fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.frames import FrameLike, find_column, own_index
from growthmodels.errors import InputError, warn
from growthmodels.estimation.record import BayesFit, Estimate, Fit
from growthmodels.estimation.working_rows import working_pair
from growthmodels.prediction.intervals import BasePrediction, Prediction, forecast_frame
from growthmodels.prediction.posterior import BayesPrediction
from growthmodels.prediction.query import Query, is_segmented, population_curve, read_query
from growthmodels.specification.model_data import ModelData


def answer(fit: Estimate, query: Query) -> BasePrediction:
    """Predict rows that were already read."""
    if isinstance(fit, BayesFit):
        return BayesPrediction(query, fit)
    assert isinstance(fit, Fit)
    wanted, given = working_pair(fit.solution, query.wanted, query.given)
    return Prediction(replace(query, wanted=wanted, given=given), fit)


def get_prediction(fit: Estimate, new: FrameLike | None, given: FrameLike | None) -> BasePrediction:
    """Predict the rows of `new`, or else those of the fit, from the rows `given`."""
    layout = fit.model_data.layout if new is None else None
    return answer(fit, read_query(fit.spec, fit.solution.mean.transform, layout, new, given))


def predict(fit: Estimate, new: FrameLike | None, given: FrameLike | None) -> pd.Series:
    """Give just the predictions. The population curve needs nothing of the covariance."""
    if given is not None:
        return get_prediction(fit, new, given).predicted_mean
    solution, transform = fit.solution, fit.solution.mean.transform

    def curve(X: Array, time: Array) -> Array:
        working = solution.mean.fitted(X, solution.coefficients)
        return solution.response(working, transform.segment(time))

    layout = fit.model_data.layout if new is None else None
    return population_curve(fit.spec, layout, new, curve, is_segmented(transform))


def curve_at(model_data: ModelData, params: Array, new: FrameLike | None) -> Array:
    """Evaluate the population curve at any coefficients, before any transform is undone."""
    spec = model_data.spec

    def curve(X: Array, time: Array) -> Array:
        if spec.is_linear:
            return X @ params
        value = spec.curve_design.value(X[:, 1:], X[:, 0], params)
        return np.log(value) if spec.nonlinear.error == "multiplicative" else value

    return population_curve(spec, model_data.layout if new is None else None, new, curve).to_numpy()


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
        table = forecast_frame(get_prediction(fit, frame[missing], given))
        values[missing], se[missing] = table["mean"], table["obs_se"]
    if np.isnan(values).any():
        warn(
            f"{np.isnan(values).sum()} row(s) stay missing, as they also lack a subject, group, "
            "time, weight or covariate."
        )
    filled = frame.copy()
    filled.index, filled.columns = own_index(frame), frame.columns.copy(deep=True)
    filled[name], filled["imputed"], filled["imputed_se"] = values, missing & ~np.isnan(values), se
    return filled

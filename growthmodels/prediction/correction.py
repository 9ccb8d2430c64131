"""Chooses how a fit's forecasts allow for its estimated covariance, and says when they cannot."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array
from growthmodels.errors import InputError, SmallSampleWarning, warn
from growthmodels.estimation.kleinbaum import unstructured_coordinates
from growthmodels.estimation.record import Fit
from growthmodels.inference.reml_estimate import REMLEstimate, residual_rows
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.prediction.prediction_error import PredictionError, forecast_error, wishart_error
from growthmodels.prediction.query import Query

_REMEDY = "Use a covariance with fewer parameters, or more subjects."


def observation_error(
    fit: Fit, query: Query, own: Array, from_mean: Array, mean_df: Array
) -> tuple[Array, Array]:
    """Give the variance and degrees of freedom of the errors, from the two plug-in variances."""
    plug_in = own + from_mean
    if fit.ddf == "asymptotic":
        warn_of_estimate(fit, True)
        return plug_in, mean_df
    error = None
    # The REML estimate may not extend to as many rows as the fit's own does.
    with suppress(InputError):
        error = _corrected(fit, query, from_mean, mean_df)
    warn_of_estimate(
        fit, error is not None and (bool(fit.closed_form) or is_sound(fit.reml_estimate))
    )
    if error is None:
        return plug_in, mean_df
    # A row that is itself given has no error.
    has_error = plug_in != 0
    if fit.converged and (count := np.count_nonzero(error.is_unreliable & has_error)):
        warn(
            f"The covariance is estimated too poorly to forecast {count:,} of the rows, so their "
            f"intervals cannot be trusted. {_REMEDY}",
            SmallSampleWarning,
        )
    return np.where(has_error, error.variance, 0.0), error.df


def is_sound(reml: REMLEstimate | None) -> bool:
    """Tell whether the search for a REML estimate reached a maximum."""
    return reml is not None and reml.converged


def warn_of_estimate(fit: Fit, has_estimate: bool) -> None:
    """Say why intervals cannot be trusted, if the fit or its REML estimate is unsound."""
    if not fit.converged:
        warn(
            "The intervals cannot be trusted, as the fit did not converge: "
            f"{fit.solution.message}.",
            ConvergenceWarning,
        )
    elif has_estimate:
        return
    elif fit.model_data.data is None and fit.kept_reml_estimate is None:
        warn(
            "These results were saved without their data by an earlier release, so the intervals "
            "cannot allow fully for the estimated covariance. With few subjects they are too "
            "short. Fit again.",
            SmallSampleWarning,
        )
    else:
        warn(
            "The intervals cannot be trusted: they need a REML estimate of the covariance, and "
            f"these data give none that is sound. {_REMEDY}",
            SmallSampleWarning,
        )


def _corrected(fit: Fit, query: Query, from_mean: Array, mean_df: Array) -> PredictionError | None:
    solution, covariance = fit.solution, fit.solution.covariance
    wanted = replace(query.wanted, X=solution.gradient(query.wanted) / solution.scale)
    given = None if query.given is None else residual_rows(solution, query.given)
    if fit.closed_form:
        adjustment = fit.closed_form.adjustment
        z = unstructured_coordinates(
            covariance, adjustment.unbiased_covariance() / solution.scale**2
        )
        data = adjustment.data
        # Each group's curve uses up k of the p directions of one subject.
        df = data.n - len(data.means) * data.curves.shape[1] / len(data.curves)
        # The fit's variance has been widened for its covariates, which the bias would do again.
        return wishart_error(covariance, z, df, wanted, given, from_mean * adjustment.df / data.df)
    reml = fit.reml_estimate
    if reml is None and isinstance(fit.wald.rule, Satterthwaite):
        reml = REMLEstimate(solution.z, fit.wald.rule)
    if reml is None:
        return None
    robust_df = None if fit.cov_type == "nonrobust" else mean_df
    return forecast_error(reml, covariance, wanted, given, from_mean, robust_df)

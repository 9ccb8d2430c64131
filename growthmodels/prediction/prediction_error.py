"""The error of a subject's forecast or random effect, when the covariance is estimated.

The plug-in variance is v + m, with v = V22 - K V12 and m = d Cov(b) d'. It takes the gains K as
known. With C their covariance and r the subject's residuals, a forecast has instead

    bias = tr(C V11) / v,    variance = (v + m + r' C r) / (1 - bias),

on (1 - bias) times Satterthwaite's degrees of freedom for v + m. For complete data, a free mean
and an unstructured covariance, this is the exact interval of the regression on the given values.

All rows here are `residual_rows`, and all results are in working units.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.inference.reml_estimate import REMLEstimate
from growthmodels.inference.satterthwaite import matched_df
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.rows import Rows
from growthmodels.prediction import sensitivity
from growthmodels.prediction.blups import OwnEffects
from growthmodels.prediction.conditioning import Conditioning

# The expansion behind the correction fails as the bias nears one, and the degrees of freedom zero.
# These limits are a choice: the variance grows at most 20-fold, and t is no wider than Cauchy's.
_MOST_BIAS = 0.95
_LEAST_DF = 1.0
# At an edge, a variance below this share of the row's own comes from a singular covariance.
# The share is a choice: the forecast would claim an error of 1% of the row's standard deviation.
_SINGULAR = 1e-4


class PredictionError(NamedTuple):
    """Each value's variance and degrees of freedom, and whether the fit is too poor for them."""

    variance: Array
    df: Array
    is_unreliable: Array


def forecast_error(
    reml: REMLEstimate,
    covariance: Covariance,
    wanted: Rows,
    given: Rows | None,
    own: Array | float = 0.0,
    own_df: Array | None = None,
) -> PredictionError:
    """Find the error of predicting the wanted rows from the same subjects' given rows.

    `own` is the fit's own value of m, which is used where it is the larger. If it comes with
    `own_df` it is a sandwich's, and is always used.
    """
    z, rule = reml.z, reml.rule
    given = None if given is None else replace(given, X=given.X @ rule.root)
    conditioning = Conditioning(covariance, replace(wanted, X=wanted.X @ rule.root), given)
    parts = sensitivity.of_rows(conditioning, z, rule.theta_root)
    marginal = wanted.unweighted(wanted.unweighted(covariance.variance(z, wanted.cov_design)))
    v, m = np.maximum(parts.variance, 0), (parts.design**2).sum(axis=1)
    if own_df is None:
        df = matched_df(
            v + m, ((parts.derivatives + rule.variance_derivatives(parts.design)) ** 2).sum(1)
        )
        m = np.maximum(m, own)
    else:
        m = own + 0 * m
        df = matched_df(v + m, (parts.derivatives**2).sum(axis=1) + 2 * m**2 / own_df)
    bias = parts.mean_gain_error / np.maximum(v, 1e-13 * marginal)
    error = _corrected(v + m + parts.gain_error, bias, df)
    is_singular = covariance.near_edge(z).any() & (v < _SINGULAR * marginal)
    return error._replace(is_unreliable=error.is_unreliable | is_singular)


def wishart_error(
    covariance: Covariance, z: Array, df: float, wanted: Rows, given: Rows | None, m: Array
) -> PredictionError:
    """Do the same for a sample covariance on `df` degrees of freedom, where C = v V11^-1 / df."""
    count: Array = np.zeros(len(wanted))
    distance: Array = np.zeros(len(wanted))
    v = Conditioning(covariance, wanted, given).apply(z, np.zeros((len(given or ()), 0)))[1]
    if given is not None:
        white = factored(covariance, z, given).whiten(given.y[:, None])
        size = wanted.subject.max() + 1
        count = np.bincount(given.subject, minlength=size)[wanted.subject]
        distance = np.bincount(given.subject, white[:, 0] ** 2, size)[wanted.subject]
    left = df - count
    return PredictionError((v + m + v * distance / df) * df / left, left, left < _LEAST_DF)


def effects_error(
    penalised: REMLEstimate, covariance: Covariance, rows: Rows, estimates: Array, n_units: int
) -> PredictionError:
    """Find the error of `estimates` of the random effects, term by term and group by group.

    An estimate of G is often singular, and would then claim that some effects are known exactly.
    So the error is taken at the `penalised` estimate, which also makes up for the bias, and the
    distance to that estimate's own prediction is added. `n_units` counts those of the fit.
    """
    rule = penalised.rule
    rows = replace(rows, X=rows.X @ rule.root)
    parts = sensitivity.of_effects(covariance, rows, penalised.z, rule.theta_root)
    plug_in = np.maximum(parts.variance, 0) + (parts.design**2).sum(axis=1)
    variance = plug_in + parts.gain_error + (parts.carried - estimates.ravel()) ** 2
    df = matched_df(
        plug_in, ((parts.derivatives + rule.variance_derivatives(parts.design)) ** 2).sum(axis=1)
    )
    # Satterthwaite's rule tends to zero with G, whose error the variance has already allowed for.
    df = np.maximum(df, max(n_units - 1, _LEAST_DF))
    return PredictionError(variance, df, np.zeros(len(df), dtype=bool))


def _corrected(variance: Array, bias: Array, df: Array) -> PredictionError:
    left = 1 - np.minimum(bias, _MOST_BIAS)
    is_unreliable = (bias > _MOST_BIAS) | (left * df < 0.99 * _LEAST_DF)
    return PredictionError(variance / left, np.maximum(left * df, _LEAST_DF), is_unreliable)


class FunctionError(NamedTuple):
    """A function's variance in two parts, and the degrees of freedom of their sum."""

    from_effects: Array
    from_coefficients: Array
    df: Array


def function_error(
    penalised: REMLEstimate,
    covariance: Covariance,
    rows: Rows,
    gradients: tuple[Array, Array],
    estimate: Array,
) -> FunctionError:
    """Find the error of a function of each subject's effects, as `effects_error` does that of one.

    `estimate` is the effects' part of the fit's value.
    """
    z, rule = penalised.z, penalised.rule

    def at(z: Array) -> tuple[Array, Array, Array]:
        value, design, variance = OwnEffects.of(covariance, z, rows).function(*gradients)
        return value, design @ rule.root, variance

    value, design, variance = at(z)
    gain_error, derivatives = np.zeros(len(value)), rule.variance_derivatives(design)
    for k, (moved, step) in enumerate(sensitivity.small_steps(z, rule.theta_root)):
        moved_value, moved_design, moved_variance = at(moved)
        gain_error += ((moved_value - value) / step) ** 2
        through_design = 2 * (design * (moved_design - design)).sum(axis=1)
        derivatives[:, k] += (moved_variance - variance + through_design) / step
    from_coefficients = (design**2).sum(axis=1)
    df = matched_df(variance + from_coefficients, (derivatives**2).sum(axis=1))
    return FunctionError(variance + gain_error + (value - estimate) ** 2, from_coefficients, df)

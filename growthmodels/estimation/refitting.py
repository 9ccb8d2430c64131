"""Fits a model again: to other rows, or under another covariance or mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.data.formulas.formula import Formula
from growthmodels.estimation.curve import fit_curve
from growthmodels.estimation.driver import Rank, multistart
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.kleinbaum import Kleinbaum
from growthmodels.estimation.linear import fit_linear
from growthmodels.estimation.record import Fit
from growthmodels.gmanova.closed_form import ClosedFormRefit
from growthmodels.gmanova.covariates import Estimation
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.nonlinear.fitting import fit_mixed_curve
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.specification.building import variant
from growthmodels.specification.matrices import within_matrix
from growthmodels.specification.model_data import ModelData

# Fits other rows, starting from the full fit.
Refit = Callable[[Rows, Solution], Solution]


def refitter(fit: Fit) -> Refit:
    """Give the fit's own estimator. It holds no data, so it is cheap to send to a worker."""
    if details := fit.closed_form:
        estimation = Estimation(fit.spec.design.axis, details.covariates, details.weight_matrix)
        B = within_matrix(fit.model_data).to_numpy()
        return ClosedFormRefit(estimation, B, details.adjustment.data.b_basis)
    if fit.method == "Kleinbaum":
        return Kleinbaum.of(fit.model_data).refit
    if fit.approximation:
        return MixedEstimator.of(
            fit.model_data, curve_of(fit.solution), fit.approximation, fit.reml
        ).refit
    return Estimator.of(fit.model_data, fit.solution.mean, fit.reml).refit


def refitted(fit: Fit, structure: CovStruct, formulas: Mapping[str, Formula] | None = None) -> Fit:
    """Fit the same rows by the same method, with another structure or other formulas."""
    model_data = variant(fit.model_data, structure, formulas)
    if fit.spec.is_linear:
        return fit_linear(model_data, fit.reml, ddf="residual")
    near = _nearest_coefficients(fit, model_data)
    starts = [near, None] if fit.spec.curve_design.curve.starts_itself else [near]
    if fit.approximation:
        # A curve with several maxima is also fitted afresh, as its user would fit it.
        is_split = fit.spec.curve_design.curve.restart_offsets and not fit.reml
        searches = [[start] for start in starts] if is_split else [starts]
        fits = (fit_mixed_curve(model_data, each, fit.approximation, fit.reml) for each in searches)
        return multistart(fits, lambda found: Rank(found.converged, found.llf))
    return fit_curve(model_data, starts[::-1], 200)


def _nearest_coefficients(fit: Fit, model_data: ModelData) -> Array:
    """Find the coefficients of another model that come nearest to this fit's curve parameters."""
    old, X = fit.spec.curve_design, model_data.layout.exog[:, 1:]
    values = old.parameters(fit.model_data.layout.exog[:, 1:], fit.solution.params)
    wanted = dict(zip(old.curve.parameters, values, strict=True))
    new = model_data.spec.curve_design
    near = new.nearest(X, np.column_stack([wanted[name] for name in new.widths]))
    return near * new.is_estimated

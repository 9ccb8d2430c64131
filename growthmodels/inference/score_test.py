"""The score test for autocorrelation (Chi and Reinsel 1989, section 2)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.cov_struct.ar import AR1Kernel
from growthmodels.cov_struct.parts.correlation import Correlation
from growthmodels.cov_struct.parts.lags import Lags, require_step
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.errors import InputError
from growthmodels.estimation.estimator import ml_solution
from growthmodels.estimation.linear import dense_products
from growthmodels.estimation.optimizer import inverse_information
from growthmodels.estimation.working_rows import with_fitted_means
from growthmodels.inference.hypotheses import ChiSquareTest, chi_square_test
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.routes.routing import dense_route
from growthmodels.resampling import refits
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.ordering import require_one_row_per_time


def score_test_ar1(model_data: ModelData, step: float | str | None) -> ChiSquareTest:
    """Give the score test of rho = 0, with the expected information (their equation 2.3)."""
    require_step(step)
    model_data.spec.require_no_smooth("The score test", "it takes the mean as unpenalised")
    design, rows = model_data.spec.design, model_data.rows
    errors = model_data.spec.covariance
    is_independent = not (errors.correlation.size or errors.variance_function.is_known)
    if not is_independent or design.axis.name is None:
        raise InputError(
            "The score test checks a fit with Independence() errors and a time. "
            "To test a fitted correlation, use compare_lr_test."
        )
    if design.cluster is not None or design.crossed:
        raise InputError(
            "The score test is for subjects alone, and the model has clusters or other groups. Fit "
            "again with cov_struct='ar1', and use compare_lr_test."
        )
    require_one_row_per_time(design, model_data.subjects, rows.subject, rows.time)
    kernel = AR1Kernel(
        Lags.learn(step, Visits(design.axis, rows.subject, rows.time), "The score test")
    )
    null = refits.converged(ml_solution(model_data))
    rows = with_fitted_means(null, rows)
    covariance = replace(null.covariance, correlation=Correlation(kernel))
    rho = covariance.at.correlation.start
    rows = replace(rows, cov_design=rows.cov_design._replace(position=kernel.locate(rows.time)))
    X, response = null.mean.terms(rows)
    likelihood = Likelihood(covariance, rows, X, response, dense_route(covariance, rows))
    point = likelihood.at(np.insert(null.x, rho, 0.0))
    assert point
    information, others = dense_products(point).information(), np.arange(covariance.size) != rho
    coupling = information[rho, others] @ inverse_information(information[np.ix_(others, others)])
    left = information[rho, rho] - coupling @ coupling
    if not left > 1e-9 * information[rho, rho]:
        raise InputError(
            "These times cannot show autocorrelation: no two rows of a subject are one step "
            "apart, or the random effects explain all pairs. Try another step."
        )
    return chi_square_test(point.gradient[rho] ** 2 / left, 1)

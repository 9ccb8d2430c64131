"""Evaluates the full likelihood and its derivatives at coefficients of the user's choosing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError
from growthmodels.estimation.curve import curve_mean
from growthmodels.estimation.driver import inverse_information
from growthmodels.estimation.estimator import Estimator, ml_solution
from growthmodels.estimation.working_rows import with_fitted_means
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.mean.linear import Mean
from growthmodels.likelihood.mean.transform import BoxCoxTransform
from growthmodels.likelihood.rows import with_means
from growthmodels.nonlinear.evaluation import MixedEvaluation, evaluate_mixed
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import ModelData


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The likelihood at given coefficients, with theta given too or else `profiled` out."""

    point: LikelihoodValue
    profiled: bool
    # The places of the mean's coefficients in the point's joint derivatives.
    in_joint: Array
    # The places of the mean's columns in the point's Gram matrix.
    in_gram: Array
    # The derivatives of the working coefficients in the user's.
    inverse_jacobian: Array

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return self.point.value

    @property
    def score(self) -> Array:
        """Its gradient in the user's coefficients."""
        return self.point.joint_gradient[self.in_joint] @ self.inverse_jacobian

    @property
    def hessian(self) -> Array:
        """Its second derivatives, which allow for a theta that follows the coefficients."""
        joint, mean = self.point.joint_information, self.in_joint
        information = joint[np.ix_(mean, mean)]
        if self.profiled:
            others = np.setdiff1d(np.arange(len(joint)), mean)
            coupling = joint[np.ix_(mean, others)] @ inverse_information(
                joint[np.ix_(others, others)]
            )
            information = information - coupling @ coupling.T
        return -self._for_user(information)

    @property
    def information(self) -> Array:
        """The expected information, X' V^-1 X."""
        return self._for_user(self.point.products.gram[np.ix_(self.in_gram, self.in_gram)])

    def _for_user(self, matrix: Array) -> Array:
        return self.inverse_jacobian.T @ matrix @ self.inverse_jacobian


def evaluate(model_data: ModelData, params: Any, theta: Any) -> Evaluation | MixedEvaluation:
    """Read the arguments, and evaluate."""
    values = parameter_vector(params, list(model_data.spec.names), "params")
    if model_data.spec.is_linear:
        return _linear(model_data, values, theta)
    at = evaluate_mixed if model_data.spec.nonlinear.random else _nonlinear
    return at(model_data, values, theta)


def _linear(model_data: ModelData, params: Array, theta: Any) -> Evaluation:
    mean, likelihood, maximum = model_data.mean, model_data.likelihood, ml_solution(model_data)
    if model_data.spec.covariance.variance_function.follows_mean:
        # As in the fit, the standard deviations hold the means of the maximum.
        likelihood = model_data.likelihood_of(mean, with_fitted_means(maximum, model_data.rows))
    if isinstance(mean.transform, BoxCoxTransform):
        # Coefficients held on the user's scale need a working scale that lambda does not move.
        scale = replace(mean.transform, sd=maximum.scale, log_center=0.0, absorbed=False)
        mean = replace(mean, transform=scale)
        likelihood = model_data.likelihood_of(mean, model_data.rows)
    inverse = np.linalg.inv(mean.jacobian(maximum.lmbda))
    held = np.linalg.solve(mean.jacobian(maximum.lmbda), params)
    if theta is None:
        point = Estimator.of(model_data, mean).fit(likelihood, maximum.x, held)[1]
    else:
        point = _at_theta(likelihood, mean, theta, held)
    # The coefficients come first in both.
    first = np.arange(len(params))
    return Evaluation(point, theta is None, first, first, inverse)


def _nonlinear(model_data: ModelData, params: Array, theta: Any) -> Evaluation:
    mean, k = curve_mean(model_data.spec, model_data.rows, params), model_data.spec.covariance.size
    estimator, rows = Estimator.of(model_data, mean), model_data.rows
    if (spread := model_data.spec.covariance.variance_function).follows_mean:
        curve = mean.transform.sd * mean.fitted(rows.X, mean.start(rows))
        rows = with_means(spread.covariates, rows, curve)
    likelihood, count = estimator.likelihood(rows), mean.basis.shape[1]
    if theta is None:
        point = estimator.fit(likelihood, directions=np.eye(k + count, k))[1]
    else:
        point = _at_theta(likelihood, mean, theta, None)
    # The coefficients follow z in the derivatives, and the residual in the Gram matrix.
    first = np.arange(count)
    return Evaluation(point, theta is None, k + first, 1 + first, mean.inverse_basis)


def _at_theta(
    likelihood: Likelihood, mean: Mean, theta: Any, held: Array | None
) -> LikelihoodValue:
    covariance = likelihood.covariance
    values = parameter_vector(theta, covariance.names + mean.transform.names, "theta")
    natural, lmbda = np.split(values, [len(covariance.names)])
    with np.errstate(all="ignore"):
        z = covariance.free(natural, mean.transform.scale(lmbda))
    # A curve's coordinates are centred at the coefficients that are held.
    psi = lmbda if mean.is_linear else mean.start(likelihood.rows)
    point = None if np.isnan(z).any() else likelihood.at(np.concatenate([z, psi]), False, held)
    if point is None:
        raise InputError(
            f"theta = {values.tolist()} gives no positive definite covariance. Check its ranges."
        )
    return point

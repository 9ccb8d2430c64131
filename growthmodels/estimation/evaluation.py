"""Evaluates the full likelihood and its derivatives at coefficients of the user's choosing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.alignment import LabelledValues
from growthmodels.errors import InputError
from growthmodels.estimation.curve import curve_mean
from growthmodels.estimation.estimator import Estimator, ml_solution
from growthmodels.estimation.optimizer import inverse_information
from growthmodels.estimation.working_rows import with_fitted_means
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.mean.linear import Mean
from growthmodels.likelihood.mean.transform import BoxCoxTransform
from growthmodels.likelihood.rows import with_means
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.nonlinear.fitting import with_scaled_effects
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import ModelData


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The log-likelihood at given coefficients, with theta given too or else `profiled` out.

    The joint derivatives, in the working coefficients and theta's coordinates, are found on demand.
    """

    loglike: float
    joint_gradient: Callable[[], Array]
    joint_information: Callable[[], Array]
    # X' V^-1 X, for the working coefficients.
    gram: Callable[[], Array]
    profiled: bool
    # The place of the first coefficient in the joint derivatives.
    first: int
    # The derivatives of the working coefficients in the user's.
    inverse_jacobian: Array

    @property
    def _places(self) -> Array:
        return self.first + np.arange(len(self.inverse_jacobian))

    @property
    def score(self) -> Array:
        """The gradient in the user's coefficients."""
        with np.errstate(all="ignore"):
            return self.joint_gradient()[self._places] @ self.inverse_jacobian

    @property
    def hessian(self) -> Array:
        """The second derivatives, which allow for a theta that follows the coefficients."""
        with np.errstate(all="ignore"):
            joint, mean = self.joint_information(), self._places
        information = joint[np.ix_(mean, mean)]
        if self.profiled:
            others = np.setdiff1d(np.arange(len(joint)), mean)
            root = inverse_information(joint[np.ix_(others, others)])
            coupling = joint[np.ix_(mean, others)] @ root
            information = information - coupling @ coupling.T
        return -self._for_user(information)

    @property
    def information(self) -> Array:
        """The expected information, X' V^-1 X; for a curve, that of its linearisation."""
        return self._for_user(self.gram())

    def _for_user(self, matrix: Array) -> Array:
        return self.inverse_jacobian.T @ matrix @ self.inverse_jacobian


def evaluate(
    model_data: ModelData, params: LabelledValues, theta: LabelledValues | None
) -> Evaluation:
    """Read the arguments, and evaluate. A curve with random effects has Laplace's likelihood."""
    spec = model_data.spec
    spec.require_no_smooth("The likelihood of given coefficients", "it integrates over the wiggles")
    values = parameter_vector(params, list(spec.names), "params")
    at = _linear if spec.is_linear else _mixed_curve if spec.nonlinear.effects else _curve
    return at(model_data, values, theta)


def _linear(model_data: ModelData, params: Array, theta: LabelledValues | None) -> Evaluation:
    mean, likelihood, maximum = model_data.mean, model_data.likelihood, ml_solution(model_data)
    if model_data.spec.covariance.variance_function.follows_mean:
        # As in the fit, the standard deviations hold the means of the maximum.
        likelihood = model_data.likelihood_of(mean, with_fitted_means(maximum, model_data.rows))
    if isinstance(mean.transform, BoxCoxTransform):
        # Coefficients held on the user's scale need a working scale that lambda does not move.
        transform = replace(mean.transform, sd=maximum.scale, log_center=0.0, absorbed=False)
        mean = replace(mean, transform=transform)
        likelihood = model_data.likelihood_of(mean, model_data.rows)
    inverse = np.linalg.inv(mean.jacobian(maximum.lmbda))
    held = np.linalg.solve(mean.jacobian(maximum.lmbda), params)
    if theta is None:
        point = Estimator.of(model_data, mean).fit(likelihood, maximum.x, held)[1]
    else:
        point = _at_theta(likelihood, mean, theta, held)
    return _exact(point, theta is None, inverse)


def _curve(model_data: ModelData, params: Array, theta: LabelledValues | None) -> Evaluation:
    mean, k = curve_mean(model_data.spec, model_data.rows, params), model_data.spec.covariance.size
    estimator, rows = Estimator.of(model_data, mean), model_data.rows
    if (function := model_data.spec.covariance.variance_function).follows_mean:
        curve = mean.transform.sd * mean.fitted(rows.X, mean.start(rows))
        rows = with_means(function.covariates, rows, curve)
    likelihood, count = estimator.likelihood(rows), mean.basis.shape[1]
    if theta is None:
        point = estimator.fit(likelihood, directions=np.eye(k + count, k))[1]
    else:
        point = _at_theta(likelihood, mean, theta, None)
    return _exact(point, theta is None, mean.inverse_basis)


def _mixed_curve(model_data: ModelData, params: Array, theta: LabelledValues | None) -> Evaluation:
    mean = curve_mean(model_data.spec, model_data.rows, params)
    estimator = MixedEstimator.of(with_scaled_effects(model_data, mean), mean, Approximation())
    k, psi = estimator.covariance.size, mean.start(model_data.rows)
    x, directions = None, np.eye(k + len(psi), k)
    if theta is not None:
        z, _, refusal = _read_theta(estimator.covariance, mean, theta)
        if not np.isfinite(z).all():
            raise refusal
        x, directions = np.concatenate([z, psi]), directions[:, :0]
    here = estimator.fit(model_data.rows, x, directions)[1]
    derivatives = (lambda: here.gradient), (lambda: -here.numerical_hessian()), here.gram
    return Evaluation(here.value, *derivatives, theta is None, k, mean.inverse_basis)


def _exact(point: LikelihoodValue, profiled: bool, inverse_jacobian: Array) -> Evaluation:
    # Linear coefficients come first. A curve's follow z, and in the Gram matrix the residual.
    c = len(point.coefficients)
    first, at = (0, slice(c)) if c else (point.likelihood.covariance.size, slice(1, None))
    derivatives = (lambda: point.joint_gradient), (lambda: point.joint_information)
    gram = point.products.gram[at, at]
    return Evaluation(point.value, *derivatives, lambda: gram, profiled, first, inverse_jacobian)


def _at_theta(
    likelihood: Likelihood, mean: Mean, theta: LabelledValues, held: Array | None
) -> LikelihoodValue:
    z, lmbda, refusal = _read_theta(likelihood.covariance, mean, theta)
    # A curve's coordinates are centred at the coefficients that are held.
    psi = lmbda if mean.is_linear else mean.start(likelihood.rows)
    point = None if np.isnan(z).any() else likelihood.at(np.concatenate([z, psi]), False, held)
    if point is None:
        raise refusal
    return point


def _read_theta(
    covariance: Covariance, mean: Mean, theta: LabelledValues
) -> tuple[Array, Array, InputError]:
    """Give z and the Box-Cox exponents, with the error to raise if they prove to be unusable."""
    values = parameter_vector(theta, covariance.names + mean.transform.names, "theta")
    natural, lmbda = np.split(values, [len(covariance.names)])
    message = f"theta = {values.tolist()} gives no positive definite covariance. Check its ranges."
    with np.errstate(all="ignore"):
        return covariance.free(natural, mean.transform.scale(lmbda)), lmbda, InputError(message)

"""Evaluates Laplace's likelihood of a curve with random effects, at the user's coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError
from growthmodels.estimation.curve import curve_mean
from growthmodels.estimation.driver import inverse_information
from growthmodels.likelihood.mean.curve import NO_EXPONENTS
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.fitting import estimator_of, with_scaled_effects
from growthmodels.nonlinear.objective import ObjectiveValue
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import ModelData


@dataclass(frozen=True, eq=False)
class MixedEvaluation:
    """The likelihood at given coefficients, with theta given too or else `profiled` out."""

    here: ObjectiveValue
    profiled: bool
    # The derivatives of the working coefficients, which come last in x, in the user's.
    inverse_jacobian: Array

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return self.here.value

    @property
    def score(self) -> Array:
        """Its gradient in the user's coefficients."""
        with np.errstate(all="ignore"):
            return self.here.gradient[-len(self.inverse_jacobian) :] @ self.inverse_jacobian

    @property
    def hessian(self) -> Array:
        """Its second derivatives, which allow for a theta that follows the coefficients."""
        with np.errstate(all="ignore"):
            joint, k = -self.here.differenced(), -len(self.inverse_jacobian)
        coupling = joint[k:, :k] @ inverse_information(joint[:k, :k]) * self.profiled
        return -self._for_user(joint[k:, k:] - coupling @ coupling.T)

    @property
    def information(self) -> Array:
        """The expected information of the tangent model, X' V^-1 X."""
        return self._for_user(self.here.gram)

    def _for_user(self, matrix: Array) -> Array:
        return self.inverse_jacobian.T @ matrix @ self.inverse_jacobian


def evaluate_mixed(model_data: ModelData, params: Array, theta: Any) -> MixedEvaluation:
    """Hold the coefficients, and theta if it is given."""
    mean = curve_mean(model_data.spec, model_data.rows, params)
    model_data = with_scaled_effects(model_data, mean)
    covariance, estimator = (
        model_data.spec.covariance,
        estimator_of(model_data, mean, Approximation()),
    )
    psi = mean.start(model_data.rows)
    x, directions = None, np.eye(covariance.size + len(psi), covariance.size)
    if theta is not None:
        values = parameter_vector(theta, covariance.names, "theta")
        with np.errstate(all="ignore"):
            z = covariance.free(values, mean.transform.scale(NO_EXPONENTS))
        if not np.isfinite(z).all():
            raise InputError(
                f"theta = {values.tolist()} gives no positive definite covariance. Check its "
                "ranges."
            )
        x, directions = np.concatenate([z, psi]), directions[:, :0]
    here = estimator.fit(model_data.rows, x, directions)[1]
    return MixedEvaluation(here, theta is None, mean.inverse_basis)

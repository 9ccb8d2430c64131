"""Estimates a linear model, and finds its standard errors and degrees of freedom."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.alignment import LabelledValues
from growthmodels.errors import InputError, listing, require_choice
from growthmodels.estimation.driver import ridge_at, ridge_inside
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.optimizer import inverse_information
from growthmodels.estimation.record import Fit
from growthmodels.inference.between_within import BetweenWithin
from growthmodels.inference.kenward_roger import KenwardRoger, second_order
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.smoothness import effective_df
from growthmodels.inference.wald import Constant, DegreesOfFreedom, Penalty, Wald
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.routes.dense import DenseProducts
from growthmodels.likelihood.routes.routing import dense_route
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import ModelData

# A prior this many times as wide as the wiggles shrinks next to nothing.
_VAGUE = 100
DDF_NAMES = {
    "satterthwaite": "Satterthwaite",
    "kenward-roger": "Kenward-Roger",
    "between-within": "between-within",
    "residual": "residual",
    "asymptotic": "asymptotic",
}


def require_inference_options(reml: bool, ddf: str, cov_type: str) -> None:
    """Refuse options that are unknown or do not go together."""
    if not isinstance(reml, (bool, np.bool_)):
        raise InputError(f"reml={reml!r} must be True or False.")
    require_choice("ddf", ddf, [*DDF_NAMES, "bootstrap"])
    require_choice("cov_type", cov_type, ("nonrobust", "CR0", "CR2", "CR3"))
    if ddf == "kenward-roger" and not reml:
        raise InputError(
            "ddf='kenward-roger' is defined for REML. Add reml=True, or use ddf='satterthwaite'."
        )
    if ddf == "kenward-roger" and cov_type != "nonrobust":
        raise InputError(
            f"ddf='kenward-roger' adjusts the model's own covariance, not cov_type={cov_type!r}. "
            "Use ddf='satterthwaite'."
        )


def with_ddf(fit: Fit, ddf: str) -> Fit:
    """Keep a fit's only small-sample rule, or swap it for normal tests and plug-in intervals."""
    require_choice("ddf", ddf, (fit.ddf, "asymptotic"))
    if ddf == fit.ddf:
        return fit
    return replace(fit, ddf=ddf, wald=fit.wald.asymptotic())


def fit_linear(
    model_data: ModelData,
    reml: bool = False,
    ddf: str = "satterthwaite",
    cov_type: str = "nonrobust",
    maxiter: int = 200,
    start: Array | None = None,
) -> Fit:
    """Maximise the likelihood."""
    if reml and model_data.mean.transform.names:
        raise InputError(
            "An estimated Box-Cox lambda needs ML: REML likelihoods on different scales cannot "
            "be compared. Use reml=False, or fix it with gm.BoxCox(lmbda=...)."
        )
    if ddf in ("kenward-roger", "between-within"):
        model_data.spec.require_no_smooth(f"ddf={ddf!r}", "it is defined for unpenalised terms")
    if cov_type != "nonrobust":
        model_data.spec.require_no_smooth("A sandwich", "it would ignore the bias of smoothing")
        model_data.require_units(f"cov_type={cov_type!r}", "Use the model's own standard errors.")
    estimator = Estimator.of(model_data, model_data.mean, reml, maxiter)
    solution, point = estimator.fit(model_data.likelihood, start)
    return with_errors(model_data, solution, point, "REML" if reml else "ML", ddf, cov_type)


def with_errors(
    model_data: ModelData,
    solution: Solution,
    point: LikelihoodValue,
    method: str,
    ddf: str,
    cov_type: str,
) -> Fit:
    """Find the standard errors and the rule for degrees of freedom of a linear mean."""
    rows, k, c = point.likelihood.rows, len(solution.z), len(solution.coefficients)
    jacobian = solution.mean.jacobian(solution.lmbda)
    root = jacobian @ point.cov_root
    x_root = z_root = np.zeros((k, 0))
    if method != "Kleinbaum":
        x_root = inverse_information(-point.hessian)
        z_root = inverse_information(-point.hessian[:k, :k]) if len(solution.lmbda) else x_root

    used = float(c)
    if smooths := solution.covariance.smooths:
        used = len(smooths.fixed) + (effective_df(solution, root) - 1).sum()
    rule: DegreesOfFreedom = Constant(len(rows) - used if ddf == "residual" else np.inf)
    if ddf == "between-within":
        plain = solution.covariance.kernel.is_saturated and not solution.covariance.effects
        rule = BetweenWithin.of(rows, jacobian / solution.scale, all_between=plain)
    if cov_type != "nonrobust":
        sandwich, root = Sandwich.of(cov_type, solution, rows, root)
        rule = sandwich if ddf == "satterthwaite" else rule
    elif ddf in ("satterthwaite", "kenward-roger"):
        rule = (Satterthwaite if ddf == "satterthwaite" else KenwardRoger).of(
            root, z_root, point.relative_derivatives
        )
        if isinstance(rule, KenwardRoger):
            second = _second_order(point, z_root)
            root = rule.adjusted_root(point.cov_root.T @ second @ point.cov_root)

    sensitivity = None
    if len(solution.lmbda) and not smooths:
        coupling = point.joint_information[:c, c:] @ x_root
        sensitivity = -point.cov_root @ (point.cov_root.T @ coupling)
    wald = wald_of(solution, point, root, rule)
    if smooths:
        wald = replace(wald, unpenalised=_unpenalised(solution, point, rule))
    fit = Fit(model_data, solution, method, wald, ddf, cov_type, x_root, z_root)
    return fit if sensitivity is None else replace(fit, lmbda_sensitivity=sensitivity)


def _unpenalised(solution: Solution, point: LikelihoodValue, rule: DegreesOfFreedom) -> Wald:
    """Keep the covariance, and leave the wiggles only enough of a prior to bridge any gaps."""
    term, smooths, x = solution.covariance.smooth_term, solution.covariance.smooths, solution.x
    assert term and smooths
    x[term.at] = sd = _VAGUE * max(1.0, np.abs(x[term.at]).max())
    free = point.likelihood.at(x) or point
    jacobian = solution.mean.jacobian(solution.lmbda)
    root, solution = jacobian @ free.cov_root, replace(solution, coefficients=free.coefficients)
    if isinstance(rule, Satterthwaite):
        rule = Satterthwaite.of(root, rule.theta_root, free.relative_derivatives)
    penalty = Penalty(smooths.columns, sd * jacobian[:, smooths.columns])
    return with_origin(Wald(solution.params, root, rule, penalty=penalty), solution)


def _second_order(point: LikelihoodValue, z_root: Array) -> Array:
    likelihood, c = point.likelihood, len(point.coefficients)
    if likelihood.covariance.shared_terms:
        return second_order(likelihood.covariance, point.x, likelihood.rows, likelihood.X, z_root)
    return dense_products(point).second_order(z_root @ z_root.T)[:c, :c]


def wald_of(
    solution: Solution, point: LikelihoodValue, root: Array, rule: DegreesOfFreedom
) -> Wald:
    """Join the coefficients to their covariance, noting how that varies along any ridge."""
    wald = with_origin(Wald(solution.params, root, rule), solution)
    jacobian = solution.mean.jacobian(solution.lmbda)
    ridge = (ridge_inside(point) or ridge_at(point)) if solution.unidentified else None
    if ridge is not None and len(ridge.point.coefficients):
        top = ridge.point
        along = Satterthwaite.of(
            jacobian @ top.cov_root, ridge.directions, top.relative_derivatives
        )
        wald = replace(wald, unidentified=along)
    return wald


def with_origin(wald: Wald, solution: Solution) -> Wald:
    """Set apart the origin of a Box-Cox scale, so that it cancels exactly in a contrast."""
    mean = solution.mean
    if not isinstance(mean, LinearMean) or mean.intercepts is None:
        return wald
    centred = mean.jacobian(solution.lmbda) @ solution.coefficients
    origin = mean.transform.origin(solution.lmbda)
    return replace(wald, centred=centred, intercepts=mean.intercepts, origin=origin)


def dense_products(point: LikelihoodValue) -> DenseProducts:
    """Evaluate a point on the covariance matrices themselves, if its route did not."""
    if isinstance(point.products, DenseProducts):
        return point.products
    old = point.likelihood
    route = dense_route(old.covariance, old.rows)
    again = Likelihood(
        old.covariance, old.rows, old.rows.unweighted(old.X), old.response, route
    ).at(point.x)
    if again is None or not isinstance(again.products, DenseProducts):
        raise InputError(
            "The fitted covariance is singular. Use a structure with fewer parameters."
        )
    return again.products


def linear_start(model_data: ModelData, given: LabelledValues | None) -> Array | None:
    """Give the optimiser's start. Coefficients are solved for exactly, so they give it none."""
    if given is None:
        return None
    covariance, transform = model_data.spec.covariance, model_data.mean.transform
    names = list(model_data.spec.names)
    theta_names = covariance.names + transform.names
    labels = list(given.keys()) if isinstance(given, (Mapping, pd.Series)) else None
    size = np.asarray(given).size if labels is None else len(labels)
    if labels is not None and set(labels) == set(theta_names):
        theta = parameter_vector(given, theta_names, "start_params")
    elif size == len(names):
        parameter_vector(given, names, "start_params")
        return None
    elif size == len(names) + len(theta_names):
        theta = parameter_vector(given, names + theta_names, "start_params")[len(names) :]
    else:
        raise InputError(
            f"start_params needs a value for each coefficient ({listing(names, 12)}), which those "
            f"of theta may follow ({listing(theta_names, 12)}). Or pass theta alone, by name."
        )
    natural, lmbda = np.split(theta, [len(covariance.names)])
    with np.errstate(all="ignore"):
        z = covariance.free(natural, transform.scale(lmbda))
    if np.isnan(z).any():
        raise InputError(
            f"start_params has theta = {theta.tolist()}, which gives no positive definite "
            "covariance. Check its ranges."
        )
    # A value on the very edge of its range has no coordinate, so the usual starts serve.
    return np.concatenate([z, lmbda]) if np.isfinite(z).all() else None

"""Fits a curve with random effects, and takes its standard errors from the working model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array, lengths
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.curves.determination import undetermined
from growthmodels.curves.self_start import CellMeans, restarts, rough_fits
from growthmodels.errors import InputError, listing
from growthmodels.estimation.curve import cell_means, curve_mean, inverse_root, judged
from growthmodels.estimation.driver import SMALL, Rank, multistart, on_ridge, working_ridge
from growthmodels.estimation.optimizer import inverse_information
from growthmodels.estimation.record import Fit
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import Constant, DegreesOfFreedom, Wald
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import NO_EXPONENTS, CurveMean
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.nonlinear.objective import ObjectiveValue
from growthmodels.nonlinear.subject_curves import SubjectCurves
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.specification.curve_options import scaled_effects
from growthmodels.specification.model_data import ModelData, redundant_parameters
from growthmodels.specification.random_terms import require_room_for_intercept, require_two_levels

# Each start gets this many iterations. Only the best goes on, if none has converged by then.
_TRIAL = 45
# Fits whose log-likelihoods are this close have reached one maximum, and the first is kept.
_TIE = 1e-4
# An eigenvalue of a matrix of cosines below this is rounding.
_COLLINEAR = 1e-14


def fit_mixed_curve(
    model_data: ModelData,
    starts: Sequence[Array | None],
    approximation: Approximation,
    reml: bool = False,
    maxiter: int = 200,
) -> Fit:
    """Fit from one start after another until a fit is sound. None means starts from the data."""
    curve_design, cells = model_data.spec.curve_design, cell_means(model_data)
    rows, refusals = model_data.rows, []

    def attempt(params: Array) -> Fit | None:
        try:
            mean = curve_mean(model_data.spec, rows, params)
            scaled = with_scaled_effects(model_data, mean)
            estimator = MixedEstimator.of(scaled, mean, approximation, reml, min(maxiter, _TRIAL))
            require_identified(scaled, estimator.typical_likelihood(rows, mean.start(rows)))
            return with_standard_errors(scaled, cells, estimator, *estimator.fit(rows))
        except InputError as error:
            refusals.append(error)
            return None

    def attempts() -> Iterator[Fit | None]:
        first = None
        for fit in filter(None, map(attempt, _in_order(model_data, cells, starts, maxiter))):
            first = first or fit
            yield fit
            if not (fit.alerts and maxiter):
                break
        if first is None:
            raise refusals[0]
        # Restricted likelihoods of different linearisations cannot be compared.
        if curve_design.curve.restart_offsets and len(rows) <= SMALL and maxiter and not reml:
            yield from map(attempt, restarts(curve_design, cells, curve_of(first.solution).origin))

    best = multistart(attempts(), lambda fit: Rank(fit.converged, fit.llf, _TIE * fit.converged))
    if best.converged or maxiter <= _TRIAL:
        return best
    mean = curve_of(best.solution)
    estimator = MixedEstimator.of(best.model_data, mean, approximation, reml, maxiter)
    solution, here = estimator.fit(rows, best.solution.x)
    solution = replace(solution, iterations=solution.iterations + best.solution.iterations)
    return with_standard_errors(best.model_data, cells, estimator, solution, here)


def _in_order(
    model_data: ModelData, cells: CellMeans, starts: Sequence[Array | None], maxiter: int
) -> Iterator[Array]:
    """Propose values of the coefficients, leaving for last those that may have run away."""
    curve_design, rows, late = model_data.spec.curve_design, model_data.rows, []
    for params in (p for start in starts for p in rough_fits(curve_design, cells, start, maxiter)):
        try:
            root = curve_mean(model_data.spec, rows, params).basis / np.sqrt(len(rows))
        except InputError:
            late.append(params)
            continue
        # These errors take the differences between subjects for noise, so they are cut.
        if undetermined(curve_design, cells, params, root / 4, np.abs(rows.y).max()).any():
            late.append(params)
        else:
            yield params
    yield from late


def with_standard_errors(
    model_data: ModelData,
    cells: CellMeans,
    estimator: MixedEstimator,
    solution: Solution,
    here: ObjectiveValue,
) -> Fit:
    """Give the working model's standard errors, not rescaled, and its degrees of freedom."""
    basis, point = curve_of(solution).basis, here.working_model.at(solution.z, estimator.reml)
    count = len(solution.coefficients)
    rule: DegreesOfFreedom = Constant(np.inf)
    if point is None:
        # Some coefficients are confounded.
        gram = here.gram()
        root, z_root = basis @ inverse_root(gram), np.zeros((len(solution.z), 0))
    else:
        gram = point.products.gram[:count, :count]
        root, z_root = basis @ point.cov_root, inverse_information(-point.hessian)
        rule = Satterthwaite.of(root, z_root, point.relative_derivatives)
        if not solution.message:
            solution = on_ridge(solution, working_ridge(point, solution.boundary), estimator.axis)
    fit = Fit(
        model_data,
        solution,
        "REML" if estimator.reml else "ML",
        Wald(solution.params, root, rule),
        "satterthwaite",
        "nonrobust",
        np.vstack([z_root, np.zeros((count, z_root.shape[1]))]),
        z_root,
        approximation=estimator.approximation,
    )
    return judged(fit, cells, gram)


def with_scaled_effects(model_data: ModelData, mean: CurveMean) -> ModelData:
    """Rescale the working effects, so that each moves the curve by about one residual."""
    spec, rows = model_data.spec, model_data.rows
    names = np.array(mean.curve_design.random)
    with np.errstate(all="ignore"):
        zeros = np.zeros((len(names), len(rows)))
        by_effect = SubjectCurves(mean, mean.start(rows), rows).expansion(zeros).by_effect
        derivatives = mean.transform.scale(NO_EXPONENTS) * np.sqrt((by_effect**2).mean(axis=1))
    arguments = "random= and cluster_random=" if spec.nonlinear.cluster_random else "random="
    is_idle = ~((derivatives > 1e-150) & (derivatives < 1e150))
    if is_idle.any():
        raise InputError(
            f"At its starting values the curve does not depend on the effects of "
            f"{listing(names[is_idle])}. Take those out of {arguments}, or give other "
            "start_params. A lognormal parameter must not be zero."
        )
    covariance = replace(
        spec.covariance, random=scaled_effects(spec.choices, spec.design, derivatives)
    )
    return replace(model_data, spec=replace(spec, covariance=covariance))


def require_identified(model_data: ModelData, working_model: Likelihood) -> None:
    """Refuse what a linear model would, if its effects had the curve's derivatives as columns."""
    spec, Z = model_data.spec, np.nan_to_num(working_model.rows.cov_design.Z)
    cosines = np.nan_to_num(Z.T @ Z / np.outer(*[lengths(Z.T)] * 2))
    # Between blocks the derivatives may be collinear, as an intercept is with the visits within it.
    start = 0
    for argument, block in (
        *(("random", block) for block in spec.nonlinear.random),
        *(("cluster_random", block) for block in spec.nonlinear.cluster_random),
    ):
        at, start = slice(start, start + len(block)), start + len(block)
        spectrum, axes = np.linalg.eigh(cosines[at, at])
        if spectrum[0] < _COLLINEAR:
            alike = np.array(block)[np.abs(axes[:, 0]) > 1e-3]
            raise InputError(
                f"The effects of {listing(alike)} are not identified, since they move the curve "
                f"in the same way. Take one out of {argument}=."
            )
    if redundant := redundant_parameters(spec.covariance, working_model.route):
        raise InputError(
            f"{listing(redundant, 8, str)} are not identified: on these times, different values "
            "give the same covariance. Take a parameter out of random=, or use a simpler structure."
        )
    if spec.covariance.kernel.holds_constant:
        require_room_for_intercept(spec.covariance, working_model.rows, spec.structure)
    require_two_levels(spec.covariance, working_model.rows)
    _require_clusters_beyond_mean(spec.covariance, working_model)


def _require_clusters_beyond_mean(covariance: Covariance, working_model: Likelihood) -> None:
    """Refuse an effect of clusters, each of which has its own coefficient for the same thing."""
    rows, X = working_model.rows, np.nan_to_num(working_model.X)
    for term in covariance.shared_terms if len(rows.units) <= X.shape[1] else ():
        by_column = np.nan_to_num(term.design(rows.cov_design)) @ np.linalg.inv(term.effects.basis)
        moves = by_column * np.cos(1 + rows.units.member)[:, None]
        left = moves - X @ np.linalg.lstsq(X, moves, rcond=None)[0]
        if (is_held := lengths(left.T) < 1e-6 * lengths(moves.T)).any():
            raise InputError(
                f"Each cluster has its own {listing(np.array(term.effects.columns)[is_held])} in "
                "between=, so its variance is not identified. Take it out of one of between= and "
                "cluster_random=."
            )

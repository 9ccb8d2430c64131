"""Fits a curve with random effects, and takes its standard errors from the tangent model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.determination import undetermined
from growthmodels.curves.self_start import CellMeans, restarts, rough_fits
from growthmodels.errors import InputError
from growthmodels.estimation.curve import cell_means, curve_mean, inverse_root, judged
from growthmodels.estimation.identification import (
    Ridge,
    inverse_information,
    unidentified,
)
from growthmodels.estimation.record import Fit
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import Constant, DegreesOfFreedom, Wald
from growthmodels.likelihood.gaussian import LikelihoodValue
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.effects import require_identified, with_scaled_effects
from growthmodels.nonlinear.estimator import SMALL, MixedEstimator
from growthmodels.nonlinear.objective import ObjectiveValue
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.specification.model_data import ModelData

# Each start gets this many iterations. Only the best goes on, if none has converged by then.
_TRIAL = 45
_TIE = 1e-4
# Less curvature than this is none: a standard error of 100, in a coordinate of order one.
_FLAT = 1e-4


def estimator_of(
    model_data: ModelData,
    mean: CurveMean,
    approximation: Approximation,
    reml: bool = False,
    maxiter: int = 200,
) -> MixedEstimator:
    """Pair a mean with this model's covariance."""
    spec = model_data.spec
    return MixedEstimator(spec.covariance, mean, spec.design.axis, approximation, reml, maxiter)


def fit_mixed_curve(
    model_data: ModelData,
    starts: Sequence[Array | None],
    approximation: Approximation,
    reml: bool = False,
    maxiter: int = 200,
) -> Fit:
    """Fit from one start after another until a fit is sound. None means starts from the data."""
    curve_design, cells = model_data.spec.curve_design, cell_means(model_data)
    fits: list[Fit] = []
    refusals: list[InputError] = []

    def attempt(params: Array) -> None:
        try:
            mean = curve_mean(model_data.spec, model_data.rows, params)
            scaled = with_scaled_effects(model_data, mean)
            estimator = estimator_of(scaled, mean, approximation, reml, min(maxiter, _TRIAL))
            require_identified(
                scaled, estimator.typical_likelihood(scaled.rows, mean.start(scaled.rows))
            )
            fits.append(with_standard_errors(scaled, cells, estimator, *estimator.fit(scaled.rows)))
        except InputError as error:
            refusals.append(error)

    for params in _in_order(model_data, cells, starts, maxiter):
        attempt(params)
        if fits and not (fits[-1].alerts and maxiter):
            break
    if not fits:
        raise refusals[0]
    # Restricted likelihoods of different linearisations cannot be compared.
    if (
        curve_design.curve.restart_offsets
        and len(model_data.rows) <= SMALL
        and maxiter
        and not reml
    ):
        for params in restarts(curve_design, cells, curve_of(fits[0].solution).origin):
            attempt(params)
    best = max(fits, key=lambda fit: (fit.converged, fit.llf))
    if best.converged:
        return next(fit for fit in fits if fit.converged and fit.llf > best.llf - _TIE)
    if maxiter <= _TRIAL:
        return best
    estimator = estimator_of(best.model_data, curve_of(best.solution), approximation, reml, maxiter)
    solution, here = estimator.fit(best.model_data.rows, best.solution.x)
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
        if undetermined(
            curve_design, cells.X, cells.time, params, root / 4, np.abs(rows.y).max()
        ).any():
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
    """Give the tangent model's standard errors, not rescaled, and its degrees of freedom."""
    basis, point = curve_of(solution).basis, here.working_model.at(solution.z, estimator.reml)
    count = len(solution.coefficients)
    rule: DegreesOfFreedom = Constant(np.inf)
    if point is None:
        # Some coefficients are confounded.
        gram = here.gram
        root, z_root = basis @ inverse_root(gram), np.zeros((len(solution.z), 0))
    else:
        gram = point.products.gram[:count, :count]
        root, z_root = basis @ point.cov_root, inverse_information(-point.hessian)
        rule = Satterthwaite.of(root, z_root, point.relative_derivatives)
        solution = solution if solution.message else _with_any_ridge(model_data, solution, point)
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


def _with_any_ridge(model_data: ModelData, solution: Solution, point: LikelihoodValue) -> Solution:
    """Name the parameters of the covariance along which the tangent model's likelihood is flat."""
    free = np.eye(len(solution.z))[:, ~solution.covariance.near_edge(solution.z)]
    spectrum, axes = np.linalg.eigh(free.T @ np.nan_to_num(point.hessian) @ free)
    flat = free @ axes[:, np.abs(spectrum) < _FLAT]
    moved = solution.covariance.moved_by(solution.z, flat)
    names = tuple(name for name in moved if name not in solution.boundary)
    if not names:
        return solution
    reason = unidentified(Ridge(point, flat, names), model_data.spec.design.axis)
    return replace(solution, message=reason, unidentified=names)

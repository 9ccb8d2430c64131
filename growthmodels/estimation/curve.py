"""Fits a curve without random effects, from least squares to the joint maximum likelihood."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array, qr_triangle
from growthmodels.curves.determination import diagnose
from growthmodels.curves.self_start import CellMeans, least_squares
from growthmodels.errors import InputError
from growthmodels.estimation.driver import Rank, multistart
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.linear import wald_of
from growthmodels.estimation.optimizer import inverse_information
from growthmodels.estimation.record import Fit
from growthmodels.inference.wald import Constant
from growthmodels.likelihood.gaussian import LikelihoodValue
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.mean.linear import triangle
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.specification.curve_options import curve_transform
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import Specification

# Residuals below this share of the response are rounding.
_EXACT = 1e-11


def _residual_size(mean: CurveMean, rows: Rows) -> tuple[float, float]:
    """Give the size of the working residuals at the origin, and the size of their rounding."""
    y = rows.weighted(mean.transform.forward(rows.y, rows.segment, np.zeros(0)))
    X, cell = rows.cells
    residuals = y - rows.weighted(mean.fitted(X, mean.start(rows))[cell])
    return float(np.sqrt(np.mean(residuals**2))), _EXACT * float(np.sqrt(np.mean(y**2)))


def curve_mean(spec: Specification, rows: Rows, params: Array) -> CurveMean:
    """Centre the coordinates at `params`, so that a unit step moves the curve by one residual."""
    mean = CurveMean(curve_transform(spec, rows), spec.curve_design, params, np.eye(len(params)))
    is_estimated = spec.curve_design.is_estimated
    with np.errstate(all="ignore"):
        sd = np.max(_residual_size(mean, rows))
        X, cell = rows.cells
        gradient = mean.gradient(X, 0 * params)[:, is_estimated]
        gradient *= np.sqrt(np.bincount(cell, row_weights(rows)))[:, None]
    if not (np.isfinite(sd) and np.isfinite(gradient).all()):
        raise InputError(
            f"The curve or its gradient is not finite at {params.tolist()}. Give other values."
        )
    variances = spec.covariance.variance_function.variances
    sd = float(sd) if variances.known is None else variances.scale
    upper = triangle(gradient) / (sd * np.sqrt(len(rows)))
    # A little ridge keeps the basis finite if the curve ignores a coefficient, or confounds two.
    lengths = np.sqrt((upper**2).sum(axis=0))
    inverse_size = 1 / np.where(params == 0, 1.0, np.abs(params))[is_estimated]
    ridge = np.diag(1e-4 * np.where(lengths > 0, np.minimum(lengths, inverse_size), inverse_size))
    basis = np.zeros((len(params), len(upper.T)))
    basis[is_estimated] = np.linalg.inv(qr_triangle(np.vstack([upper, ridge])))
    return replace(mean, transform=replace(mean.transform, sd=sd), basis=basis)


def cell_means(model_data: ModelData) -> CellMeans:
    """Merge the model's replicates, for least squares."""
    rows, log = model_data.rows, model_data.spec.nonlinear.error == "multiplicative"
    return CellMeans.merged(*rows.cells, rows.y, row_weights(rows), log)


def row_weights(rows: Rows) -> Array:
    """Give the weight of each row, which is one if the model has none."""
    return rows.weighted(rows.weighted(np.ones(len(rows))))


def fit_curve(model_data: ModelData, starts: Sequence[Array | None], maxiter: int) -> Fit:
    """Fit from each start, where None means a start found from the data, and keep the best."""
    spec, rows, cells = model_data.spec, model_data.rows, cell_means(model_data)

    def search(start: Array | None) -> tuple[Solution, LikelihoodValue]:
        mean = curve_mean(spec, rows, least_squares(spec.curve_design, cells, start, maxiter))
        size, rounding = _residual_size(mean, rows)
        exact = size <= rounding and spec.covariance.variance_function.variances.known is None
        estimator = Estimator.of(model_data, mean, maxiter=0 if exact else maxiter)
        solution, point = estimator.fit(model_data.identified(mean))
        message = "the curve fits every row exactly, which leaves no error to model"
        return replace(solution, message=message) if exact else solution, point

    best = multistart(map(search, starts), lambda found: Rank(True, found[0].llf))
    return _with_errors(model_data, cells, *best)


def _residual_df(solution: Solution, rows: Rows) -> float:
    is_known = solution.covariance.variance_function.variances.known is not None
    return np.inf if is_known else len(rows) - len(solution.coefficients)


def curve_root(solution: Solution, point: LikelihoodValue) -> Array:
    """Linearise the curve for standard errors on n - p degrees of freedom, as nls and NLIN do."""
    rows = point.likelihood.rows
    df = _residual_df(solution, rows)
    root = solution.mean.jacobian(solution.lmbda) @ inverse_root(point.products.gram[1:, 1:])
    return root * np.sqrt(len(rows) / df) if np.isfinite(df) else root


def _with_errors(
    model_data: ModelData, cells: CellMeans, solution: Solution, point: LikelihoodValue
) -> Fit:
    rule = Constant(_residual_df(solution, point.likelihood.rows))
    wald = wald_of(solution, point, curve_root(solution, point), rule)
    x_root = inverse_information(-point.hessian)
    z_root = x_root[: len(solution.z)]
    fit = Fit(model_data, solution, "ML", wald, "residual", "nonrobust", x_root, z_root)
    return judged(fit, cells, point.products.gram[1:, 1:])


def judged(fit: Fit, cells: CellMeans, gram: Array) -> Fit:
    """Name the coefficients that the data leave open, and any final size that is negative.

    `gram` is the information of the working coefficients.
    """
    spec, solution, root, y = fit.spec, fit.solution, fit.wald.root, fit.model_data.rows.y
    marks, negative = diagnose(spec.curve_design, cells, solution.params, root, y)
    # A ridge that runs off to infinity flattens until it passes for a maximum. On it, a
    # coefficient's variance is a million times what it would be if the others were known.
    inverse = curve_of(solution).inverse_basis
    inflation = (root**2).sum(axis=1) * (inverse * (gram @ inverse)).sum(axis=0)
    if marks.any() and (solution.message or not inflation.max() < 1e6):
        message = "the likelihood has no clear maximum in the curve's parameters"
        solution = replace(solution, message=message)
    names = tuple(itertools.compress(spec.names, marks))
    return replace(fit, solution=solution, undetermined=names, negative=tuple(negative))


def inverse_root(gram: Array) -> Array:
    """Invert even a singular matrix, so that what is unknown gets a huge error, never zero."""
    lengths = np.sqrt(np.maximum(np.nan_to_num(gram.diagonal()), 1e-60))
    spectrum, axes = np.linalg.eigh(np.nan_to_num(gram) / np.outer(lengths, lengths))
    return axes / np.sqrt(np.maximum(spectrum, 1e-16)) / lengths[:, None]

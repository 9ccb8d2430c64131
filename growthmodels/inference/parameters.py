"""Standard errors and intervals for the coefficients and for theta."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, directional_derivatives, lengths
from growthmodels.data.alignment import LabelledValues, aligned, aligned_square
from growthmodels.data.frames import Values
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, require_alpha, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference.hypotheses import read_constraints
from growthmodels.inference.wald import Constant, Wald, estimate_table
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.arguments import Names

# The covariance of more parameters than this would take gigabytes.
_MOST_THETA = 2000


def coefficient_table(fit: Fit, alpha: float, use_t: bool) -> pd.DataFrame:
    """Give the coefficients with their tests and intervals, by t or else by the normal."""
    df = fit.df if use_t else np.full(len(fit.names), np.inf)
    se = fit.wald.se(np.eye(len(fit.names)))
    return estimate_table(fit.wald.params, se, df, alpha).set_axis(fit.names)


def _joint_root(fit: Fit) -> Array:
    """Give a root of the coefficients' covariance that allows for estimated Box-Cox exponents."""
    solution, c = fit.solution, len(fit.names)
    if fit.lmbda_sensitivity is None:
        warn("joint=True changes nothing, since this fit estimates no Box-Cox exponent.")
        return fit.wald.root
    if fit.cov_type != "nonrobust":
        raise InputError(
            "joint=True is for the model's own covariance. Fit with cov_type='nonrobust'."
        )
    followed = directional_derivatives(
        lambda x: replace(solution, coefficients=x[:c], lmbda=x[c:]).params,
        np.concatenate([solution.coefficients, solution.lmbda]),
        np.vstack([fit.lmbda_sensitivity, fit.x_root[len(solution.z) :]]),
    )
    return np.hstack([fit.wald.root, followed])


def coefficient_cov(
    fit: Fit,
    r_matrix: LabelledValues | None,
    column: Names | Values,
    other: LabelledValues | None,
    joint: bool,
) -> Any:
    """Give the covariance of the coefficients, of some of them, or of combinations."""
    if r_matrix is not None and column is not None:
        raise InputError("Give r_matrix or column, not both.")
    if r_matrix is None and other is not None:
        raise InputError("other= is the right side of r_matrix @ cov @ other.T. Give r_matrix too.")
    root, names = _joint_root(fit) if joint else fit.wald.root, list(fit.names)

    def rows(weights: Any, argument: str) -> Array:
        matrix = as_matrix(aligned(weights, names, argument, weights=True), argument, "row")
        return read_constraints(matrix, names)[0] @ root

    if r_matrix is not None:
        left = rows(r_matrix, "r_matrix")
        return left @ (left if other is None else rows(other, "other")).T
    cov = pd.DataFrame(root @ root.T, fit.names, fit.names)
    if column is None:
        return cov
    return (cov.iloc if np.asarray(column).dtype.kind in "iu" else cov.loc)[column, column]


def wald_with(fit: Fit, cov_p: Values | None, use_t: bool) -> Wald:
    """Swap in the user's covariance, if there is one, with the residual degrees of freedom."""
    if cov_p is None:
        return fit.wald
    matrix, count = as_matrix(aligned_square(cov_p, fit.names, "cov_p"), "cov_p"), len(fit.names)
    if matrix.shape != (count, count):
        raise InputError(f"cov_p needs a row and a column for each of the {count} coefficients.")
    spectrum, axes = np.linalg.eigh(matrix)
    rule = Constant(fit.spec.counts.n_rows - count if use_t else np.inf)
    return replace(fit.wald, root=axes * np.sqrt(np.maximum(spectrum, 0)), rule=rule)


def theta_se(fit: Fit) -> Array:
    """Give the standard errors of theta; NaN where there is none."""
    solution = fit.solution
    if fit.closed_form:
        # The large-sample errors of the entries of a Wishart matrix.
        sd, correlation = np.split(solution.theta, [solution.covariance.variance_function.size])
        errors = np.concatenate([sd / np.sqrt(2), 1 - correlation**2])
        return errors / np.sqrt(fit.spec.counts.n_subjects)
    with np.errstate(all="ignore"):
        se = lengths(_theta_root(fit))
    unknown = fit.theta_names.isin(solution.boundary) | (se == 0) | (not fit.converged)
    return np.where(unknown, np.nan, se)


def _theta_root(fit: Fit) -> Array:
    """Give a root of the covariance of theta, by the delta method."""
    solution, k = fit.solution, len(fit.solution.z)

    def theta(x: Array) -> Array:
        return replace(solution, z=x[:k], lmbda=x[k:][: len(solution.lmbda)]).theta

    return directional_derivatives(theta, solution.x, fit.x_root)


def _wishart_root(matrix: Array, n: int) -> Array:
    """Give a root of the covariance of a sample covariance's deviations and correlations."""
    sd = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(sd, sd)
    root = np.linalg.cholesky(correlation)
    a, b = np.triu_indices(len(sd))
    # How each entry of the standardised matrix moves with each independent entry of a white one.
    moves = root[:, None, a] * root[None, :, b] + root[:, None, b] * root[None, :, a]
    moves /= np.sqrt(n * (1 + (a == b)))
    half, (i, j) = moves.diagonal().T / 2, np.triu_indices(len(sd), 1)
    return np.vstack(
        [sd[:, None] * half, moves[i, j] - correlation[i, j, None] * (half[i] + half[j])]
    )


def theta_cov(fit: Fit) -> pd.DataFrame:
    """Give the covariance of theta; NaN where there is no standard error."""
    names = fit.theta_names
    if fit.closed_form and len(names) > _MOST_THETA:
        raise InputError(
            f"cov_theta is built for at most {_MOST_THETA:,} parameters, and there are "
            f"{len(names):,}. theta_table() has their standard errors."
        )
    with np.errstate(all="ignore"):
        if fit.closed_form:
            root = _wishart_root(fit.closed_form.adjustment.covariance(), fit.n_units)
        else:
            root = _theta_root(fit)
        is_known = np.isfinite(theta_se(fit))
        cov = np.where(np.outer(is_known, is_known), root @ root.T, np.nan)
    return pd.DataFrame(cov, names, names)


def theta_table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give theta with standard errors, and intervals that stay in range."""
    require_alpha(alpha)
    theta, se = fit.solution.theta, theta_se(fit)
    limits = fit.solution.covariance.limits + [(-np.inf, np.inf)] * len(fit.solution.lmbda)
    columns = np.column_stack([theta, se, bounded_intervals(theta, se, limits, alpha)])
    return pd.DataFrame(columns, fit.theta_names, ["estimate", "se", "lower", "upper"])


def error_root(fit: Fit, function: Callable[[Solution], Array]) -> Array:
    """Give a root of the covariance of a function's values; NaN if the fit did not converge."""
    solution, k = fit.solution, len(fit.solution.z)

    def at(x: Array) -> Array:
        return function(replace(solution, z=x[:k], lmbda=x[k:][: len(solution.lmbda)]))

    with np.errstate(all="ignore"):
        root = directional_derivatives(at, solution.x, fit.x_root)
    return root if fit.converged else root * np.nan


def bounded_intervals(
    estimate: Array, se: Array, limits: Sequence[tuple[float, float]], alpha: float
) -> Array:
    """Give Wald intervals on a scale that keeps each inside its parameter's range."""
    sides = special.ndtri(alpha / 2) * np.array([1, -1])
    ends = np.empty((len(estimate), 2))
    with np.errstate(all="ignore"):
        for row, value, margin, (lower, upper) in zip(
            ends, estimate, se[:, None] * sides, limits, strict=True
        ):
            if (lower, upper) == (0, 1):
                # A rate of decay: on the log-log scale the unit of time does not matter.
                row[:] = (
                    value ** np.exp(margin / (value * np.log(value))) if margin.all() else np.nan
                )
            elif np.isfinite(lower) and np.isfinite(upper):
                share = (value - lower) / (upper - lower)
                logit = special.logit(share) + margin / ((upper - lower) * share * (1 - share))
                row[:] = lower + (upper - lower) * special.expit(logit)
            elif np.isfinite(lower) or np.isfinite(upper):
                end = lower if np.isfinite(lower) else upper
                row[:] = end + (value - end) * np.exp(margin / (value - end))
            else:
                row[:] = value + margin
    return ends

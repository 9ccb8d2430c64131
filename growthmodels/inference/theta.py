"""Standard errors and intervals for theta, and for functions of it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, directional_derivatives, lengths
from growthmodels.cov_struct.parts.smooths import SMOOTH
from growthmodels.errors import InputError
from growthmodels.estimation.record import Fit
from growthmodels.inference.reference import covariance_intervals
from growthmodels.inference.small_samples import Linked
from growthmodels.likelihood.solution import Solution

# The covariance of more parameters than this would take gigabytes.
_MOST_THETA = 2000


def error_root(function: Callable[[Solution], Array], solution: Solution, x_root: Array) -> Array:
    """Give a root of the covariance of a function of theta; NaN if the fit did not converge."""
    x = np.concatenate([solution.z, solution.lmbda])
    with np.errstate(all="ignore"):
        root = directional_derivatives(lambda x: function(solution.at(x)), x, x_root[: len(x)])
    return root * np.nan if solution.message else root


def _theta(solution: Solution) -> Array:
    return solution.theta


def _theta_se(fit: Fit, solution: Solution, x_root: Array) -> Array:
    """Give the standard errors of theta at some solution; NaN where there is none."""
    if fit.closed_form:
        # The large-sample errors of the entries of a Wishart matrix.
        sd, correlation = np.split(solution.theta, [solution.covariance.variance_function.size])
        errors = np.concatenate([sd / np.sqrt(2), 1 - correlation**2])
        return errors / np.sqrt(fit.spec.counts.n_subjects)
    se = lengths(error_root(_theta, solution, x_root))
    unknown = se == 0
    if solution.boundary:
        unknown |= fit.theta_names.isin(solution.boundary)
    return np.where(unknown, np.nan, se)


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
            root = error_root(_theta, fit.solution, fit.x_root)
        is_known = np.isfinite(theta_se(fit))
        cov = np.where(np.outer(is_known, is_known), root @ root.T, np.nan)
    return pd.DataFrame(cov, names, names)


def theta_table(fit: Fit, alpha: float, chosen: Array | slice = slice(None)) -> pd.DataFrame:
    """Give some entries of theta with standard errors, and intervals that stay in range."""
    covariance, extra = fit.solution.covariance, len(fit.solution.lmbda)
    link = Link(np.array(covariance.limits + [(-np.inf, np.inf)] * extra).reshape(-1, 2)[chosen])
    is_scaled = bool(covariance.variance_function.covariates.names)
    marks = [
        (
            role.kind == "sd",
            role.component in (*covariance.random, SMOOTH) or (is_scaled and role.kind == "sd"),
        )
        for role in covariance.roles
    ]
    is_sd, is_indirect = np.array(marks + [(False, False)] * extra).reshape(-1, 2)[chosen].T

    def measure(solution: Solution, x_root: Array) -> Linked:
        value, slope = link.applied(solution.theta[chosen])
        se = slope * _theta_se(fit, solution, x_root)[chosen]
        return Linked(value, se, is_sd.astype(float), is_indirect)

    names = fit.theta_names[chosen]
    ends = link.undone(covariance_intervals(fit, measure, alpha, list(names)))
    columns = [fit.solution.theta[chosen], theta_se(fit)[chosen], ends]
    return pd.DataFrame(np.column_stack(columns), names, ["estimate", "se", "lower", "upper"])


def theta_se(fit: Fit) -> Array:
    """Give the standard errors of theta; NaN where there is none."""
    return _theta_se(fit, fit.solution, fit.x_root)


class Link:
    """Takes parameters to scales with no limits: the log, or Fisher's z between two limits.

    A rate of decay, between 0 and 1, goes to the log-log, on which time's unit does not matter.
    """

    def __init__(self, limits: Array) -> None:
        self.lower, self.upper = limits.T
        has_lower, has_upper = np.isfinite(limits).T
        is_rate = (self.lower == 0) & (self.upper == 1)
        self.kinds = [is_rate, has_lower & has_upper, has_lower, has_upper]

    def applied(self, value: Array) -> tuple[Array, Array]:
        """Give the values on the new scales, and the derivatives of those."""
        with np.errstate(all="ignore"):
            above, below = value - self.lower, self.upper - value
            log = np.log(above)
            linked = [-np.log(-log), (log - np.log(below)) / 2, log, -np.log(below)]
            slopes = [-1 / (value * log), (1 / above + 1 / below) / 2, 1 / above, 1 / below]
            return np.select(self.kinds, linked, value), np.select(self.kinds, slopes, 1)

    def undone(self, ends: Array) -> Array:
        """Take the two ends of each interval back."""
        lower, upper, ends = self.lower, self.upper, ends.T
        with np.errstate(all="ignore"):
            between = lower + (upper - lower) * special.expit(2 * ends)
            values = [np.exp(-np.exp(-ends)), between, lower + np.exp(ends), upper - np.exp(-ends)]
        return np.select(self.kinds, values, ends).T

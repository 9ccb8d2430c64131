"""Restates theta as variances and covariances, the scale on which SAS and lme4 print it."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, lengths
from growthmodels.cov_struct.parts.component import Role, distinct
from growthmodels.estimation.record import Fit
from growthmodels.inference.doubts import one_warning
from growthmodels.inference.reference import covariance_intervals
from growthmodels.inference.small_samples import Linked
from growthmodels.inference.theta import error_root, theta_se, theta_table
from growthmodels.likelihood.solution import Solution


def _title(sd: Role) -> str:
    """Name what a standard deviation is that of."""
    if sd.component != "error":
        return sd.label
    return f"residual[{sd.label}]" if sd.label else "residual"


def _products(roles: list[Role]) -> list[tuple[str, list[int]]]:
    """Write each variance and covariance as a product of entries of theta."""
    places = {role: at for at, role in enumerate(roles)}
    deviations = [role for role in roles if role.kind == "sd"]
    deviations.sort(key=lambda sd: sd.component == "error")
    products = []
    for (component, group), members in itertools.groupby(
        deviations, lambda sd: (sd.component, sd.group)
    ):
        block = list(members)
        products += [(f"{group}var({_title(sd)})", [places[sd]] * 2) for sd in block]
        # An exchangeable block has one deviation, and a correlation of that level with itself.
        for a, b in itertools.combinations_with_replacement(block, 2):
            own = Role(component, "corr", a.family, a.levels + b.levels, group)
            # Groups with their own variances may share the correlations of their errors.
            at = places.get(own, places.get(own._replace(group="")))
            if at is not None:
                titles = _title(a) if a is b else f"{_title(a)}, {_title(b)}"
                products.append((f"{group}cov({titles})", [places[a], places[b], at]))
    return products


@one_warning()
def variance_components(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the variances and covariances, and then the covariance's other parameters unchanged."""
    covariance = fit.solution.covariance
    products = _products(covariance.roles)
    factors = [own for _, own in products]
    rest = np.setdiff1d(np.arange(len(covariance.names)), np.concatenate([[], *factors]))
    others = theta_table(fit, alpha, rest)
    names = distinct([name for name, _ in products], others.index)
    is_variance = np.array([len(own) == 2 for own in factors], dtype=bool)
    estimate, se = _restated(fit, factors, fit.solution, fit.x_root)
    is_known = np.isfinite(theta_se(fit))
    se = np.where([is_known[own[:2]].all() for own in factors], se, np.nan)

    def measure(solution: Solution, x_root: Array) -> Linked:
        """Give the log of each standard deviation, and each covariance as it is."""
        value, error = _restated(fit, factors, solution, x_root)
        error = np.where(np.isnan(se), np.nan, error)
        with np.errstate(all="ignore"):
            linked = np.where(is_variance, [np.log(value) / 2, error / value / 2], [value, error])
        return Linked(linked[0], linked[1], is_variance.astype(float), is_covariance=~is_variance)

    def usual(level: float) -> Array:
        ends = estimate[:, None] + np.outer(se, special.ndtri([level / 2, 1 - level / 2]))
        with np.errstate(all="ignore"):
            logs = np.log(_satterthwaite(estimate[is_variance], se[is_variance], level))
        ends[is_variance] = logs / 2
        return ends

    ends = covariance_intervals(fit, measure, alpha, names, usual)
    with np.errstate(over="ignore"):
        ends[is_variance] = np.exp(2 * ends[is_variance])
    restated = pd.DataFrame(np.column_stack([estimate, se, ends]), names, others.columns)
    return pd.concat([restated, others])


def _restated(
    fit: Fit, factors: list[list[int]], solution: Solution, x_root: Array
) -> tuple[Array, Array]:
    """Give some products of entries of theta, with their standard errors."""

    def values(solution: Solution) -> Array:
        theta = solution.theta
        return np.array([theta[own].prod() for own in factors])

    estimate = values(solution)
    if fit.closed_form:
        # The large-sample errors of the entries of a Wishart matrix.
        theta = solution.theta
        scales = np.array([theta[own[:2]].prod() for own in factors])
        return estimate, np.hypot(scales, estimate) / np.sqrt(fit.spec.counts.n_subjects)
    # Under a reduced rank a correlation may be constant, though its covariance is not.
    is_inside = ~fit.theta_names.isin(solution.boundary)
    has_se = [is_inside[own].all() for own in factors]
    return estimate, np.where(has_se, lengths(error_root(values, solution, x_root)), np.nan)


def _satterthwaite(variance: Array, se: Array, alpha: float) -> Array:
    """Treat each estimate as a multiple of the chi-square that has its mean and variance."""
    with np.errstate(all="ignore"):
        df = 2 * (variance / se)[:, None] ** 2
        ends = variance[:, None] * df / special.chdtri(df, [alpha / 2, 1 - alpha / 2])
    # With almost no degrees of freedom, even the upper quantile falls below the mean.
    ends[ends[:, 0] > variance, 0] = 0
    return ends

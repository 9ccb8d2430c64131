"""The shares of the variance that belong to the mean, to the random effects and to the error."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.analysis.variance.uncertainty import error_root
from growthmodels.arrays import Array
from growthmodels.data.reference_grid import At
from growthmodels.display.summary import noted
from growthmodels.errors import InputError, listing, require_alpha, shown
from growthmodels.fitted.holding import rows_at
from growthmodels.fitted.record import Fit
from growthmodels.likelihood.completion import completed_pair
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution

_LINEARISED = "This is approximate: the curve is linearised at each subject's own parameters."


class Variances(NamedTuple):
    """A row's variance from each source in working units, averaged over rows (Johnson 2014)."""

    cluster: float
    subject: float
    error: float

    @classmethod
    def of(cls, solution: Solution, rows: Rows) -> Variances:
        """Average over some rows."""
        covariance, z = solution.covariance, solution.z
        cluster, subject = (
            (rows.unweighted(loadings(z, rows.slots)) ** 2).sum(axis=1)
            for loadings in (covariance.cluster_loadings, covariance.loadings)
        )
        error = rows.unweighted(covariance.sd(z, rows.slots)) ** 2
        return cls(float(cluster.mean()), float(subject.mean()), float(error.mean()))


def _of_response(fit: Fit, rows: Rows, response: Any) -> Rows:
    """Keep the rows of one response, since variances in different units cannot be pooled."""
    across = fit.spec.structure.across
    if across is None:
        if response is not None:
            raise InputError("response= is for a structure with across=. Leave it out.")
        return rows
    levels = fit.spec.design.groups[across].tolist()
    if not isinstance(response, Hashable) or response not in levels:
        raise InputError(
            f"Each level of {shown(across)} has its own shares of variance. Choose one of "
            f"{listing(levels, 12)}, as in response={shown(levels[0])}."
        )
    return rows.take(rows.slots.channel == levels.index(response))


def r_squared(fit: Fit, response: Any) -> pd.Series:
    """Give Nakagawa and Schielzeth's marginal and conditional R squared."""
    solution, rows = fit.solution, _of_response(fit, fit.rows, response)
    fitted = solution.transformed(solution.typical(rows), rows.segment) / solution.unit
    mean, parts = fitted.var(ddof=1), Variances.of(solution, rows)
    total = mean + sum(parts)
    return pd.Series({"marginal": mean / total, "conditional": 1 - parts.error / total})


def icc(fit: Fit, at: At, alpha: float, response: Any) -> pd.DataFrame:
    """Give the share of the variance that the rows of a subject, or a cluster, have in common."""
    require_alpha(alpha)
    covariance, rows = fit.solution.covariance, fit.rows
    if not covariance.levels and not _is_exchangeable(fit):
        argument = "re_formula" if fit.spec.is_linear else "random"
        raise InputError(
            "The intraclass correlation needs random effects, or an exchangeable covariance with "
            f"one variance. Build the model with {argument}=."
        )
    if at is not None:
        rows = completed_pair(fit.solution, rows_at(fit.problem, at), fit.problem.rows)[0]
    rows = _of_response(fit, rows, response)

    def by_subject(solution: Solution) -> Array:
        parts = Variances.of(solution, rows)
        # An exchangeable covariance is a random intercept under another name.
        common = 0.0
        if _is_exchangeable(fit):
            rho = covariance.kernel.natural(solution.z[covariance.at.correlation])
            common = parts.error * rho.item()
        return np.array([parts.cluster + parts.subject + common, parts.error - common])

    def by_cluster(solution: Solution) -> Array:
        parts = Variances.of(solution, rows)
        return np.array([parts.cluster, parts.subject + parts.error])

    size = len(rows) / len(rows.subjects)
    found = {"subject": _with_interval(fit, by_subject, size, alpha)}
    if covariance.cluster:
        # A cluster's mean square has the subjects' variance once for each of their rows.
        shared, rest = by_subject(fit.solution) - [by_cluster(fit.solution)[0], 0]
        effective = len(rows) / len(rows.units) * (shared + rest) / (size * shared + rest)
        found["cluster"] = _with_interval(fit, by_cluster, effective, alpha)
        if not covariance.effects and not _is_exchangeable(fit):
            found["subject"] = found["cluster"]
    table = pd.DataFrame(list(found.values()), list(found), ["estimate", "lower", "upper"])
    return noted(table, _LINEARISED) if fit.solution.mean.has_random_parameters else table


def _is_exchangeable(fit: Fit) -> bool:
    covariance = fit.solution.covariance
    is_single = covariance.correlation.size == 1 and covariance.spread.size == 1
    return is_single and covariance.kernel.holds_constant and not covariance.kernel.is_saturated


def _with_interval(
    fit: Fit, split: Callable[[Solution], Array], size: float, alpha: float
) -> list[float]:
    """Give shared / (shared + rest), with the F interval of a one-way layout in groups of `size`.

    The two mean squares get Satterthwaite's degrees of freedom. So the interval is the exact one
    for a REML fit of a balanced layout, and carries over to any other model.
    """

    def log_mean_squares(solution: Solution) -> Array:
        shared, rest = split(solution)
        return np.log([rest + size * shared, rest])

    shared, rest = split(fit.solution)
    estimate = shared / (shared + rest)
    if shared == 0 or rest + size * shared <= 0:
        return [estimate, np.nan, np.nan]
    between, within = error_root(fit, log_mean_squares)
    own = np.array([between @ between, within @ within])
    # The mean squares may be correlated, so scale both to the variance of their log ratio.
    with np.errstate(all="ignore"):
        df = np.minimum(2 / own * own.sum() / ((between - within) ** 2).sum(), 1e9)
        ratios = (1 + size * shared / rest) / special.fdtri(*df, [1 - alpha / 2, alpha / 2])
        ends = 1 - size / (ratios + size - 1)
    return [estimate, *(ends if _is_exchangeable(fit) else np.maximum(ends, 0))]

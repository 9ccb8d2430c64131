"""How wiggly each smooth is, and whether it could be a straight line."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from growthmodels.arrays import Array, lengths
from growthmodels.inference.reml_estimate import residual_rows
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.solution import Solution

if TYPE_CHECKING:
    from growthmodels.estimation.record import Fit

# The smallest p-value is one over this, plus one.
_DRAWS = 19_999
# Ratios of the wiggles' variance to that of the best known wiggle's estimate.
_RATIOS = np.logspace(-1.5, 12, 82)


def effective_df(solution: Solution, root: Array) -> Array:
    """Give each smooth's part of the hat matrix's trace, its line included. Vp = root root'."""
    smooths = solution.covariance.smooths
    assert smooths
    working = np.linalg.solve(solution.mean.jacobian(solution.lmbda), root)[smooths.columns]
    prior = smooths.prior_sd(solution.z)
    left = np.divide(lengths(working), prior, np.ones(len(prior)), where=prior > 0)
    return 1 + np.bincount(smooths.member, 1 - left**2)


def linearity_tests(fit: Fit) -> Array:
    """Give, for each smooth, the restricted likelihood ratio against a line, and its p-value.

    All else in the covariance is held at its REML estimate (Greven et al. 2008). The statistic is
    then a function of independent normal scores, whose distribution is simulated (Crainiceanu and
    Ruppert 2004). They are made Student's t, on the degrees of freedom of the smooth's line.
    """
    truth, smooths = fit.truth, fit.solution.covariance.smooths
    assert smooths
    rows = residual_rows(fit.solution, fit.rows, with_wiggles=True)
    basis = truth.mean.jacobian(truth.lmbda)
    columns = rows.weighted(np.column_stack([rows.X @ basis, rows.y]))
    gram = columns.T @ factored(truth.covariance, truth.z, rows).solve(columns)
    rule = fit.reml_estimate.rule if fit.reml_estimate else fit.wald.rule
    found = []
    for number, df in enumerate(rule.single(smooths.lines)):
        is_own, sd = smooths.member == number, np.ones(len(gram))
        sd[smooths.columns] = np.where(is_own, 1, smooths.prior_sd(truth.z))
        scaled = gram * np.outer(sd, sd)
        scaled[smooths.columns[~is_own], smooths.columns[~is_own]] += 1
        own = np.append(smooths.columns[is_own], len(gram) - 1)
        rest = np.setdiff1d(np.arange(len(gram)), own)
        left = scaled[own][:, own]
        left -= scaled[own][:, rest] @ np.linalg.solve(scaled[rest][:, rest], scaled[rest][:, own])
        found.append(_test(left[:-1, :-1], left[-1, :-1], df))
    return np.array(found)


def _test(information: Array, score: Array, df: float) -> tuple[float, float]:
    spectrum, axes = np.linalg.eigh(information)
    is_seen = spectrum > 1e-11 * spectrum[-1]
    if not spectrum[-1] > 1e-9:
        return np.nan, np.nan
    ratios = np.outer(spectrum[is_seen] / spectrum[-1], _RATIOS)

    def statistic(squares: Array) -> Array:
        gains = squares @ (ratios / (1 + ratios)) - np.log1p(ratios).sum(axis=0)
        return gains.max(axis=-1, initial=0)

    observed = statistic((score @ axes[:, is_seen]) ** 2 / spectrum[is_seen])
    rng, df = np.random.default_rng(0), min(df, 1e9)
    squares = rng.standard_normal((_DRAWS, len(ratios))) ** 2 * df / rng.chisquare(df, (_DRAWS, 1))
    return float(observed), (1 + np.count_nonzero(statistic(squares) >= observed)) / (_DRAWS + 1)

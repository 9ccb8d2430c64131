"""How much each independent unit moves the coefficients, and how far it lies from the curve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, silenced, warn
from growthmodels.estimation.record import Fit
from growthmodels.estimation.refitting import Refit, refitter
from growthmodels.inference.wald import whitened
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.mean.transform import BoxCoxTransform
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.residuals import normalized_residuals
from growthmodels.resampling import refits


@dataclass(frozen=True, eq=False)
class _Deletion:
    rows: Rows
    solution: Solution
    refit: Refit

    def __call__(self, number: int, rng: np.random.Generator) -> Array:
        others = self.rows.take(self.rows.units.member != number)
        return self.solution.params - refits.converged(self.refit(others, self.solution)).params


def _with_exponents_held(fit: Fit) -> Fit:
    """Fix the Box-Cox exponents, since coefficients on different scales cannot be compared."""
    solution = fit.solution
    if not len(solution.lmbda):
        return fit
    mean, transform = solution.mean, solution.mean.transform
    assert isinstance(mean, LinearMean) and isinstance(transform, BoxCoxTransform)
    mean = replace(mean, transform=replace(transform, known=solution.lmbda))
    return replace(fit, solution=replace(solution, mean=mean, lmbda=np.zeros(0)))


def influence(fit: Fit, n_jobs: int | None) -> pd.DataFrame:
    """Refit without each unit in turn."""
    fit.model_data.require_units("Influence", "Refit with subset= to leave a group out.")
    units, labels = fit.rows.units, fit.model_data.units
    if len(units) < 2:
        raise InputError("Influence needs several subjects, so that one can be left out.")
    held = _with_exponents_held(fit)
    task = _Deletion(fit.rows, held.solution, refitter(held))
    with silenced(ConvergenceWarning):
        done, failures = refits.run(task, len(units), 0, n_jobs, "Influence")
    if failures:
        warn(
            f"The refits without {listing(labels[list(failures)])} failed, so their influence is "
            f"NaN. The first: {next(iter(failures.values()))}",
            ConvergenceWarning,
        )
    changes = np.full((len(units), len(fit.names)), np.nan)
    for number, change in done.items():
        changes[number] = change
    # A sandwich has no inverse unless there are more units than coefficients.
    root, count = fit.wald.root, len(fit.names)
    is_singular = fit.cov_type != "nonrobust" and (root.shape[1] < count or len(units) <= count)
    root, free = _model_root(fit) if is_singular else root, fit.spec.is_estimated
    # A smooth that has shrunk to a line has no wiggles.
    free = free & (root.any(axis=1) | ~fit.spec.is_penalised)
    cooks_d = (whitened(root[free], changes.T[free]) ** 2).mean(axis=0)
    standardized = changes / np.where(free, fit.wald.se(np.eye(count)), 1.0)
    distance = units.sum(normalized_residuals(fit).to_numpy()[fit.model_data.layout.order] ** 2)
    values = [cooks_d, standardized, distance, special.chdtrc(units.sizes, distance)]
    columns = ["cooks_d", *(f"dfb_{name}" for name in fit.names), "mahalanobis", "pvalue"]
    table = pd.DataFrame(np.column_stack(values), labels, columns)
    table = table.loc[:, np.r_[True, ~fit.spec.is_penalised, True, True]]
    note = f"Cook's distance uses the model's own covariance, as the {fit.cov_type} is singular."
    return with_notes(table, [note] if is_singular else [])


def _model_root(fit: Fit) -> Array:
    """Give a root of the covariance that the coefficients have if the model is right."""
    solution = fit.solution
    point = fit.model_data.likelihood_of(solution.mean, fit.rows).at(solution.x)
    if point is None:
        return fit.wald.root * np.nan
    return solution.mean.jacobian(solution.lmbda) @ point.cov_root

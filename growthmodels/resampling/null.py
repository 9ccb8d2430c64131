"""P-values by parametric bootstrap: the share of statistics as large under the null hypothesis.

Responses are drawn for the fit's own rows, so they have its pattern of missing values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_count, silenced, warn
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.linear import with_origin
from growthmodels.estimation.record import Fit
from growthmodels.estimation.refitting import Refit, refitter
from growthmodels.estimation.working_rows import with_fitted_means
from growthmodels.gmanova.closed_form import ClosedFormRefit, closed_form_wald
from growthmodels.inference.replicates import pvalues
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.wald import Constant, Wald, independent_rows
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.working_forecast import Simulator
from growthmodels.resampling import refits
from growthmodels.specification.arguments import Seed, as_generator

# Statistics this close are equal, as are the many zeros of a test on a boundary.
_TIE = 1e-6


class Simulation(NamedTuple):
    """How to simulate a p-value."""

    reps: int
    rng: np.random.Generator
    n_jobs: int | None

    @classmethod
    def of(cls, reps: int | None, seed: Seed, n_jobs: int | None) -> Simulation | None:
        """Read the user's arguments; None asks for the usual p-value."""
        if reps is None:
            if seed is not None:
                raise InputError("seed= is for a simulated p-value. Add reps=999, or leave it out.")
            if n_jobs not in (1, None):
                warn("n_jobs= changes nothing without reps=. Add reps=999, or leave it out.")
            return None
        require_count("reps", reps)
        return cls(reps, as_generator(seed), n_jobs)


class Simulated(NamedTuple):
    """A p-value, and the number of refits that failed and were left out of it."""

    pvalue: float
    n_failed: int


class Contrast(NamedTuple):
    """The hypothesis rows @ params = null. GMANOVA tests one with `sides`, L and M, by Wilks."""

    rows: Array
    null: Array | float = 0.0
    sides: tuple[Array, Array] | None = None


def _pvalues(task: refits.Task[Array], observed: Array, simulation: Simulation) -> list[Simulated]:
    reps, rng, n_jobs = simulation
    done, failures = refits.run(task, reps, rng, n_jobs, "Simulating", "left out of the p-value")
    statistics = np.reshape(list(done.values()), (len(done), len(observed)))
    return [Simulated(float(p), len(failures)) for p in pvalues(statistics.T, observed - _TIE)]


class _Model(NamedTuple):
    """What a worker needs to fit one model to other responses."""

    rows: Rows
    solution: Solution
    refit: Refit

    @classmethod
    def of(cls, fit: Fit) -> _Model:
        return cls(fit.rows, fit.solution, refitter(fit))

    def fitted_to(self, y: Array) -> Solution:
        return refits.converged(self.refit(replace(self.rows, y=y), self.solution))


@dataclass(frozen=True, eq=False)
class _Ratio:
    full: _Model
    restricted: _Model
    truth: Simulator
    order: Array

    def __call__(self, number: int, rng: np.random.Generator) -> Array:
        y = self.truth.response(rng)
        gain = self.full.fitted_to(y[self.order]).llf - self.restricted.fitted_to(y).llf
        return np.array([max(2 * gain, 0.0)])


def ratio_pvalue(full: Fit, restricted: Fit, order: Array, simulation: Simulation) -> Simulated:
    """Simulate from the restricted fit, whose rows in this `order` are those of the full one."""
    truth = Simulator(restricted.solution, restricted.rows)
    task = _Ratio(_Model.of(full), _Model.of(restricted), truth, order)
    return _pvalues(task, np.array([2 * (full.llf - restricted.llf)]), simulation)[0]


@dataclass(frozen=True, eq=False)
class _Wald:
    """Draws from `truth`, and tests some contrasts with the fit's own kind of standard errors."""

    model: _Model
    estimator: Estimator
    cov_type: str
    truth: Simulator
    contrasts: Sequence[Contrast]

    def __call__(self, number: int, rng: np.random.Generator) -> Array:
        statistics = self.statistics(self.truth.response(rng), None)
        if np.isnan(statistics).all():
            raise InputError("The covariance of the contrasts is singular.")
        return np.nan_to_num(statistics, nan=np.inf)

    def statistics(self, y: Array, solution: Solution | None) -> Array:
        """Test on some responses, fitting them unless their `solution` is known."""
        rows, refit = replace(self.model.rows, y=y), self.model.refit
        if isinstance(refit, ClosedFormRefit):
            adjustment = refit.adjustment(rows)
            wald = closed_form_wald(adjustment).asymptotic()
        else:
            wald = self._wald(rows, solution or self.model.fitted_to(y))

        def statistic(contrast: Contrast) -> float:
            if contrast.sides is None:
                return wald.test(contrast.rows, contrast.null).chi2
            L, M = contrast.sides
            C = (contrast.null + np.zeros(len(contrast.rows))).reshape(len(L), -1)
            return adjustment.test(L, M, C).roots.chi2

        return np.array([statistic(contrast) for contrast in self.contrasts])

    def _wald(self, rows: Rows, solution: Solution) -> Wald:
        rows = with_fitted_means(solution, rows)
        point = self.estimator.likelihood(rows).at(solution.x)
        if point is None:
            raise InputError("The fitted covariance is singular.")
        root = solution.mean.jacobian(solution.lmbda) @ point.cov_root
        if self.cov_type != "nonrobust":
            root = Sandwich.of(self.cov_type, solution, rows, root)[1]
        return with_origin(Wald(solution.params, root, Constant(np.inf)), solution)


def wald_pvalues(
    fit: Fit, contrasts: Sequence[Contrast], simulation: Simulation
) -> list[Simulated]:
    """Simulate Wald's statistic for each contrast of a linear mean."""
    fit.spec.require_no_smooth("reps=", "simulation from the fitted curve misses its bias")
    truth = fit.truth
    estimator = Estimator.of(fit.model_data, truth.mean)
    task = _Wald(_Model.of(fit), estimator, fit.cov_type, Simulator(truth, fit.rows), contrasts)
    with silenced():
        observed = task.statistics(fit.rows.y, fit.solution)
    observed[[fit.wald.is_unidentified(contrast.rows).any() for contrast in contrasts]] = np.nan
    if not len(truth.lmbda):
        # Moving the true coefficients moves the estimates alike, and nothing else. So a test of
        # the true values has the null distribution, and one set of refits serves every contrast.
        true = [c._replace(null=fit.wald.estimate(c.rows)) for c in contrasts]
        return _pvalues(replace(task, contrasts=true), observed, simulation)
    tasks = (
        replace(task, truth=Simulator(_under(c, fit.wald, truth), fit.rows), contrasts=[c])
        for c in contrasts
    )
    return [_pvalues(one, observed[[k]], simulation)[0] for k, one in enumerate(tasks)]


def _under(contrast: Contrast, wald: Wald, solution: Solution) -> Solution:
    """Move the coefficients to the nearest that obey the hypothesis."""
    kept = independent_rows(contrast.rows)
    departure = (wald.estimate(contrast.rows) - contrast.null)[kept]
    move = wald.root @ np.linalg.lstsq(contrast.rows[kept] @ wald.root, departure, rcond=None)[0]
    working = np.linalg.solve(solution.mean.jacobian(solution.lmbda), move)
    return replace(solution, coefficients=solution.coefficients - working)

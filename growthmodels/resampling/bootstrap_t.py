"""Draws the replicates with which ``ddf="bootstrap"`` calibrates a fit's tests and intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_count
from growthmodels.estimation.curve import curve_root, inverse_root
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.kleinbaum import Kleinbaum
from growthmodels.estimation.optimizer import FOR_REPLICATES, inverse_information, maximize
from growthmodels.estimation.record import Fit
from growthmodels.inference.reml_estimate import residual_rows
from growthmodels.inference.replicates import Replicates
from growthmodels.inference.sandwich import Sandwich
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.gaussian import LikelihoodValue
from growthmodels.likelihood.routes.route import Route
from growthmodels.likelihood.routes.routing import choose_route
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.prediction.working_forecast import Simulator
from growthmodels.resampling import refits
from growthmodels.resampling.null import Simulation
from growthmodels.specification.arguments import Seed

_REPS = 999
# With fewer, no p-value is as small as 0.05.
_FEWEST_REPS = 19
# The replicates may hold this many numbers, which take 400 MB.
_MOST_NUMBERS = 50_000_000
# Leaving out this share of the refits moves a level by one point at most.
_HARMLESS_FAILURES = 0.01
_MOST_STEPS = 200


def as_simulation(
    ddf: str | None, reps: int | None, seed: Seed, n_jobs: int | None
) -> Simulation | None:
    """Read the arguments of ``fit``; None unless they ask for the bootstrap."""
    if ddf == "bootstrap":
        require_count("reps", _REPS if reps is None else reps, _FEWEST_REPS)
        return Simulation.of(_REPS if reps is None else reps, seed, n_jobs)
    if reps is not None or not (isinstance(seed, int) and seed == 0) or n_jobs not in (1, None):
        raise InputError(
            "reps, seed and n_jobs are for ddf='bootstrap'. Add it, or leave them out."
        )
    return None


class _Replicate(NamedTuple):
    """One entry of each array of `Replicates`."""

    error: Array
    root: Array
    x: Array
    x_root: Array
    boundary: Array


@dataclass(frozen=True, eq=False)
class _Task:
    """Simulates from the `truth`, and estimates as the fit did."""

    truth: Simulator
    start: Array
    estimator: Estimator | MixedEstimator | Kleinbaum
    cov_type: str

    @cached_property
    def _route(self) -> Route:
        return choose_route(self.truth.solution.covariance, self.truth.rows)

    def _fit(self, rows: Rows) -> tuple[Solution, LikelihoodValue | None]:
        """Give the estimates, and the likelihood from which their errors follow."""
        estimator = self.estimator
        if isinstance(estimator, Kleinbaum):
            return estimator.fit(rows)
        if isinstance(estimator, Estimator):
            return estimator.fit(estimator.likelihood(rows, self._route), self.start)
        solution, here = estimator.fit(rows, self.start)
        return solution, here.working_model.at(solution.z, estimator.reml)

    def __call__(self, number: int, rng: np.random.Generator) -> _Replicate:
        truth = self.truth.solution
        solution, point = self._fit(replace(self.truth.rows, y=self.truth.response(rng)))
        refits.converged(solution)
        if point is None:
            raise InputError("The refit does not determine every coefficient.")
        x = np.concatenate([solution.z, solution.lmbda])
        x_root = np.zeros((len(x), len(point.x)))
        if not isinstance(self.estimator, Kleinbaum):
            found = inverse_information(-point.hessian)[: len(x)]
            x_root[:, : found.shape[1]] = found
        boundary = np.array([name in solution.boundary for name in truth.covariance.names])
        return _Replicate(*self._mean(solution, point), x, x_root, boundary)

    def _mean(self, solution: Solution, point: LikelihoodValue) -> tuple[Array, Array]:
        """Give the error of the coefficients, and a root of their covariance."""
        truth = self.truth.solution
        if len(truth.lmbda):
            # Tests take the Box-Cox exponents as known, and errors need the scale of the truth.
            start, k = np.concatenate([solution.z, truth.lmbda]), len(solution.z)
            along = np.eye(len(start), k)
            held = maximize(point.likelihood.at, start, _MOST_STEPS, along, FOR_REPLICATES)
            if held is None or not held.converged:
                raise InputError("No maximum was reached at the fit's own Box-Cox exponent.")
            point = held.point
            solution = replace(solution.at(held.x), coefficients=point.coefficients)
        basis = truth.mean.jacobian(truth.lmbda)
        root = basis @ point.cov_root if len(point.coefficients) else curve_root(solution, point)
        if self.cov_type != "nonrobust":
            root = Sandwich.of(self.cov_type, solution, point.likelihood.rows, root)[1]
        square = np.zeros(basis.shape)
        square[:, : root.shape[1]] = root
        return basis @ (solution.coefficients - truth.coefficients), square


def _estimator(fit: Fit) -> Estimator | MixedEstimator | Kleinbaum:
    if fit.method == "Kleinbaum":
        return Kleinbaum.of(fit.model_data)
    # The iteration for a variance that follows the mean needs each of its fits to be exact.
    is_rough = not fit.solution.covariance.variance_function.follows_mean
    if fit.approximation:
        mixed = MixedEstimator.of(
            fit.model_data, curve_of(fit.solution), fit.approximation, fit.reml
        )
        return replace(mixed, is_replicate=is_rough)
    return replace(Estimator.of(fit.model_data, fit.solution.mean, fit.reml), is_replicate=is_rough)


def _floor(fit: Fit) -> Array:
    """Give a root of the coefficients' covariance, with the outermost random term set to zero."""
    truth, rows = fit.truth, residual_rows(fit.solution, fit.rows)
    z, basis = truth.z.copy(), truth.mean.jacobian(truth.lmbda)
    z[truth.covariance.terms[-1].at] = 0
    white = factored(truth.covariance, z, rows).whiten(rows.weighted(rows.X @ basis))
    return basis @ inverse_root(white.T @ white)


def with_replicates(fit: Fit, simulation: Simulation | None) -> Fit:
    """Add the replicates to a fit, if they are asked for. One that did not converge gets none."""
    if simulation is None:
        return fit
    fit.spec.require_no_smooth(
        "ddf='bootstrap'", "simulation from the fitted curve misses its bias"
    )
    reps, rng, n_jobs = simulation
    solution, c = fit.solution, len(fit.names)
    k = len(solution.z) + len(solution.lmbda)
    if reps * (size := c * c + k * len(solution.x)) > _MOST_NUMBERS:
        raise InputError(
            f"{reps:,} replicates of {c + k:,} parameters need too much memory. Use at most "
            f"reps={_MOST_NUMBERS // size}, or a model with fewer parameters."
        )
    done: list[_Replicate] = []
    is_nested = solution.covariance.terms and not solution.covariance.is_crossed
    floor = _floor(fit) if fit.converged and is_nested else None
    if fit.converged:
        task = _Task(Simulator(fit.truth, fit.rows), solution.x, _estimator(fit), fit.cov_type)
        fate = "left out of the tests and intervals"
        found = refits.run(task, reps, rng, n_jobs, "Bootstrap", fate, _HARMLESS_FAILURES)[0]
        done = list(found.values())
    empty = [(0, c), (0, c, c), (0, k), (0, k, k), (0, len(solution.covariance.names))]
    errors, roots, x, x_roots, boundary = (
        map(np.array, zip(*done, strict=True)) if done else map(np.zeros, empty)
    )
    truth = np.concatenate([fit.truth.z, solution.lmbda])
    n_failed = reps - len(done) if fit.converged else 0
    replicates = Replicates(
        errors, roots, truth, x, x_roots, boundary.astype(bool), n_failed, floor
    )
    return replace(fit, ddf="bootstrap", replicates=replicates)

"""Maximises the likelihood from several starts, and judges the result."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.covariance import Covariance
from growthmodels.cov_struct.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError
from growthmodels.likelihood.gaussian import Likelihood, Point
from growthmodels.likelihood.identification import judge
from growthmodels.likelihood.mean import Mean
from growthmodels.likelihood.optimizer import Optimum, maximize
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.likelihood.starts import starting_points

# Rival maxima are a feature of small samples; beyond this many rows one clean maximum is trusted.
_SMALL = 10_000


@dataclass(frozen=True, eq=False)
class Estimator:
    """A model with no data: it can be fitted to any rows that share the design."""

    covariance: Covariance
    mean: Mean
    axis: TimeAxis
    reml: bool = False
    maxiter: int = 200

    def likelihood(self, rows: Rows) -> Likelihood:
        """Lay out the likelihood of some rows."""
        return Likelihood(self.covariance, rows, *self.mean.terms(rows))

    def refit(self, rows: Rows, start: Solution) -> Solution:
        """Fit other rows, starting from a solution."""
        likelihood = self.likelihood(rows)
        if not likelihood.has_full_rank():
            raise InputError("These rows do not determine every coefficient of the mean.")
        return self.fit(likelihood, start.x)[0]

    def fit(
        self,
        likelihood: Likelihood,
        start: Array | None = None,
        coefficients: Array | None = None,
        directions: Array | None = None,
    ) -> tuple[Solution, Point]:
        """Find the best maximum; an interior one beats any climb toward a singular covariance.

        A profile holds the linear `coefficients`, or moves only along some `directions`.
        """
        covariance = self.covariance
        thorough = (
            start is None and len(likelihood.rows) <= _SMALL and self._has_rivals(likelihood.rows)
        )
        best: tuple[Solution, Point] | None = None
        rank = (False, -np.inf)
        for x in itertools.chain([] if start is None else [start], self._starts(likelihood, start)):
            found = maximize(
                lambda x: likelihood.at(x, self.reml, coefficients), x, self.maxiter, directions
            )
            if found is None:
                continue
            solution, point = self._solution(*found)
            if best is None or _rank(solution, found[0]) > rank:
                best, rank = (solution, point), _rank(solution, found[0], margin=1e-7)
            # Coordinates flatten out toward an edge, so a search may stall there by mistake.
            stalled = set(best[0].boundary) & set(covariance.names[: covariance.n_error])
            if not (thorough or stalled or best[0].problem):
                break
        if best is None:
            raise InputError(
                "The likelihood cannot be evaluated at any starting point: the covariance is "
                "singular there. Check for nearly equal times, or use a simpler structure."
            )
        return best

    def _has_rivals(self, rows: Rows) -> bool:
        competing = bool(self.covariance.effects and self.covariance.n_kernel)
        return competing or self.covariance.kernel.has_rival_maxima(
            Visits(self.axis, rows.subject, rows.time)
        )

    def _starts(self, likelihood: Likelihood, start: Array | None) -> Iterator[Array]:
        rows = likelihood.rows
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        residuals = likelihood.least_squares(psi)[1][:, 0]
        for z in starting_points(self.covariance, self.axis, rows, residuals):
            yield np.concatenate([z, psi])

    def _solution(self, optimum: Optimum, point: Point) -> tuple[Solution, Point]:
        covariance, x = self.covariance, optimum.x.copy()
        z, psi = x[: covariance.size], x[covariance.size :]
        if covariance.effects and optimum.converged:
            error_sd = float(np.exp(covariance.log_sd(z).max()))
            z[covariance.n_error :] = covariance.effects.settled(z[covariance.n_error :], error_sd)
            if (x != optimum.x).any():
                point = (
                    point.likelihood.at(
                        x, self.reml, None if point.profiled else point.coefficients
                    )
                    or point
                )
        lmbda, coefficients = (
            (psi, point.coefficients) if self.mean.is_linear else (np.zeros(0), psi)
        )
        llf = point.value
        if self.reml:
            # The restricted likelihood is reported for the user's columns, as SAS and nlme do.
            llf += np.log(np.abs(self.mean.jacobian(lmbda).diagonal())).sum()
        problem, boundary = judge(covariance, point, optimum, self.maxiter)
        solution = Solution(
            covariance,
            self.mean,
            z,
            lmbda,
            coefficients,
            float(llf),
            optimum.iterations,
            problem,
            boundary,
        )
        return solution, point


def _rank(solution: Solution, optimum: Optimum, margin: float = 0.0) -> tuple[bool, float]:
    """Order results; among equal maxima the margin keeps the first, or an identified one."""
    return optimum.converged, solution.llf + margin - (1e-6 if solution.problem else 0.0)

"""Maximises an exact normal likelihood: that of a linear model, or of a curve's fixed effects."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError
from growthmodels.estimation.driver import (
    SMALL,
    TIE,
    Messages,
    Rank,
    exponent_failure,
    held_at_edge,
    may_hide_ridge,
    multistart,
    on_boundary,
    on_ridge,
    ridge_at,
    ridge_inside,
    unfinished,
)
from growthmodels.estimation.optimizer import FOR_REPLICATES, Optimum, maximize, tolerance_for
from growthmodels.estimation.starts import (
    pilot_rows,
    pilot_start,
    random_starts,
    smooth_start,
    starting_points,
)
from growthmodels.estimation.variance_power import fit_power_of_mean
from growthmodels.estimation.working_rows import conditional_means
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.mean.linear import Mean
from growthmodels.likelihood.routes.route import Route
from growthmodels.likelihood.rows import Rows, with_means
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.model_data import ModelData

# No rival is sought to a maximum with this much curvature in every direction, a standard error of
# 0.2, if there are this many subjects for each parameter.
_SHARP = 25
_SUBJECTS_PER_PARAMETER = 10
# A special case is fitted to a tenth of a standard error. If its log-likelihood is then this far
# below the best, no rival is sought near it.
_ROUGHLY = 1e-2
_WITHIN_REACH = 3
# A search from a random start that takes longer than this is heading for a singular covariance.
_PATIENCE = 40
_MESSAGES = Messages(
    "Use a structure with fewer parameters, or more subjects",
    "no maximum was reached in {} iteration(s). Raise maxiter or simplify the model",
    "no step improves the likelihood, yet this is no maximum. Simplify the model",
)
_UNDEFINED = (
    ": the covariance is singular there. Check for nearly equal times, or use a simpler structure"
)

Function = Callable[[Array], LikelihoodValue | None]


@dataclass(frozen=True, eq=False)
class Estimator:
    """A model with no data: it can be fitted to any rows that share the design."""

    covariance: Covariance
    mean: Mean
    axis: TimeAxis
    reml: bool = False
    maxiter: int = 200
    # A bootstrap's replicate needs fewer digits, and has the design of a fit that is identified.
    is_replicate: bool = False

    @classmethod
    def of(
        cls, model_data: ModelData, mean: Mean, reml: bool = False, maxiter: int = 200
    ) -> Estimator:
        """Pair a mean with a model's covariance."""
        return cls(model_data.spec.covariance, mean, model_data.spec.design.axis, reml, maxiter)

    def likelihood(self, rows: Rows, route: Route | None = None) -> Likelihood:
        """Lay out the likelihood of some rows. Rows that differ only in y can share a route."""
        return Likelihood(self.covariance, rows, *self.mean.terms(rows), route)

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
    ) -> tuple[Solution, LikelihoodValue]:
        """Find the best maximum; an interior one beats any search toward a singular covariance.

        A profile holds the linear `coefficients`, or moves only along some `directions`.
        """
        if (
            not self.covariance.variance_function.follows_mean
            or coefficients is not None
            or directions is not None
        ):
            return self._search(likelihood, start, coefficients, directions)
        rows = likelihood.rows
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        residuals = rows.unweighted(likelihood.least_squares(psi)[1][:, 0])
        means = rows.y - self.mean.transform.sd * residuals
        covariates = self.covariance.variance_function.covariates
        return fit_power_of_mean(
            lambda rows, x: self._search(self.likelihood(rows), x),
            lambda solution, _, rows: conditional_means(solution, rows),
            covariates,
            # The first means ignore the variances, and may come far too near to zero.
            with_means(covariates, rows, means, floor=0.05),
            start,
            tolerance=1e-7,
            restart=start is None,
        )

    def _search(
        self,
        likelihood: Likelihood,
        start: Array | None,
        coefficients: Array | None = None,
        directions: Array | None = None,
    ) -> tuple[Solution, LikelihoodValue]:
        likelihood_at = partial(likelihood.at, reml=self.reml, coefficients=coefficients)
        rows = likelihood.rows
        is_small = start is None and len(rows) <= SMALL
        thorough = is_small and self._has_rivals(rows)
        given = self._from_pilot(likelihood) if start is None else start
        starts = itertools.chain([] if given is None else [given], self._starts(likelihood, start))

        def is_enough(best: _Candidate) -> bool:
            nonlocal thorough
            thorough = thorough or (is_small and best.is_weak)
            return not (thorough or best.may_have_stalled or best.solution.message)

        searches = (self._maximize(likelihood_at, x, directions, len(rows)) for x in starts)
        best = multistart(searches, _Candidate.rank, is_enough, _UNDEFINED)
        if coefficients is None and directions is None and self.maxiter and not self.is_replicate:
            if is_small and best.is_weak:
                best = self._beyond_special_cases(likelihood_at, best)
                best = self._beyond_thin_visits(likelihood_at, best)
            best = self._with_hidden_ridge(likelihood_at, best)
        return best.solution, best.point

    def _from_pilot(self, likelihood: Likelihood) -> Array | None:
        rows = pilot_rows(likelihood) if self.maxiter and self.mean.is_linear else None
        if rows is None:
            return None
        return pilot_start(self.likelihood(rows), lambda pilot: next(self._starts(pilot, None)))

    def _maximize(
        self, function: Function, x: Array, directions: Array | None = None, n_rows: int = 0
    ) -> _Candidate | None:
        if self.is_replicate:
            rough = maximize(function, x, self.maxiter, directions, FOR_REPLICATES)
            if rough is None or not (rough.converged and _may_end_at_zero(rough)):
                return None if rough is None else self._judged(rough)
            x = rough.x
        found = maximize(function, x, self.maxiter, directions, tolerance_for(n_rows))
        return None if found is None else self._judged(found)

    def _beyond_special_cases(self, function: Function, best: _Candidate) -> _Candidate:
        """Fit each special case, and search on from those that come near the best so far."""
        likelihood = best.point.likelihood
        visits = Visits(self.axis, likelihood.rows.subject, likelihood.rows.time)
        for case in self.covariance.special_cases(visits, next(self._starts(likelihood, None))):
            found = maximize(function, case.start, self.maxiter, case.directions, _ROUGHLY)
            if found is None or not found.converged:
                continue
            lead = found.point.value - best.point.value
            end = self._maximize(function, found.x) if lead > -_WITHIN_REACH else None
            if end is None or abs(end.point.value - best.point.value) < TIE:
                continue
            # A maximum below a special case is no answer, even if the other search never ends.
            if lead > TIE or end.rank().beats(best.rank()._replace(tie=0)):
                best = end
        return best

    def _beyond_thin_visits(self, function: Function, best: _Candidate) -> _Candidate:
        """Search roughly from random starts, and finish any search that ends above the best."""
        rows, steps = best.point.likelihood.rows, min(self.maxiter, _PATIENCE)
        for x in random_starts(self.covariance, self.axis, rows, best.point.x):
            found = maximize(function, x, steps, tolerance=_ROUGHLY)
            if found and found.converged and found.point.value > best.point.value - TIE:
                best = multistart([best, self._maximize(function, found.x)], _Candidate.rank)
        return best

    def _with_hidden_ridge(self, function: Function, end: _Candidate) -> _Candidate:
        """Check whether a search that ended at an edge had only drifted there along a ridge."""
        ridge = ridge_inside(end.point) if may_hide_ridge(end.point) else None
        if ridge is None:
            return end
        top, size = ridge.point, self.covariance.size
        if self.reml:
            if end.is_maximum and top.value < end.point.value - TIE:
                return end
            return self._judged(Optimum(top.x, top, True, end.solution.iterations))
        if not end.is_maximum:
            # The full likelihood is unbounded along the ridge. Hold that, and estimate the rest.
            psi = end.point.x[size:]
            across = linalg.block_diag(linalg.null_space(ridge.directions.T), np.eye(len(psi)))
            end = self._maximize(function, np.append(top.x, psi), across) or end
        return end._replace(solution=on_ridge(end.solution, ridge, self.axis))

    def _has_rivals(self, rows: Rows) -> bool:
        competing = bool(self.covariance.effects and self.covariance.correlation.size)
        return competing or self.covariance.kernel.has_rival_maxima(
            Visits(self.axis, rows.subject, rows.time)
        )

    def _starts(self, likelihood: Likelihood, start: Array | None) -> Iterator[Array]:
        rows = likelihood.rows
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        residuals = likelihood.least_squares(psi)[1][:, 0]
        smoothness, residuals = smooth_start(likelihood, residuals)
        for z in starting_points(self.covariance, self.axis, rows, residuals):
            yield np.concatenate([z, smoothness, psi])

    def _judged(self, optimum: Optimum[LikelihoodValue]) -> _Candidate:
        """Give the verdict on one search: unfinished, on a boundary, on a ridge, or sound."""
        covariance, point, x = self.covariance, optimum.point, optimum.x.copy()
        z, psi = x[: covariance.size], x[covariance.size :]
        if optimum.converged and (
            covariance.terms or covariance.smooths or covariance.correlation.nugget
        ):
            z[:] = covariance.settled(z)
            if (x != optimum.x).any():
                held = None if point.profiled else point.coefficients
                point = point.likelihood.at(x, self.reml, held) or point
        lmbda, coefficients = (
            (psi, point.coefficients) if self.mean.is_linear else (np.zeros(0), psi)
        )
        llf = point.value
        if self.reml:
            # The restricted likelihood is reported for the user's columns, as SAS and nlme do.
            fixed = covariance.smooths.fixed if covariance.smooths else slice(None)
            llf += np.log(np.abs(self.mean.jacobian(lmbda).diagonal()[fixed])).sum()
        solution = Solution(
            covariance, self.mean, z, lmbda, coefficients, float(llf), optimum.iterations
        )
        if not optimum.converged:
            message = unfinished(covariance, optimum, self.maxiter, _MESSAGES)
            return _Candidate(replace(solution, message=message), point, False)
        message = exponent_failure(solution, point) if point.profiled else ""
        if (boundary := on_boundary(point)) or message:
            solution = replace(solution, message=message, boundary=boundary)
        return _Candidate(on_ridge(solution, ridge_at(point), self.axis), point, True)


def _may_end_at_zero(rough: Optimum[LikelihoodValue]) -> bool:
    """Tell whether a rough search may have stopped just short of a variance of zero."""
    return bool((rough.x**2 * np.abs(rough.point.hessian.diagonal()) < 10 * FOR_REPLICATES).any())


class _Candidate(NamedTuple):
    """The result of one search, with the verdict on it."""

    solution: Solution
    point: LikelihoodValue
    is_maximum: bool

    @property
    def may_have_stalled(self) -> bool:
        """Coordinates flatten out toward an edge, so a search may stop there by mistake."""
        return bool(self.solution.boundary) and bool(held_at_edge(self.point).any())

    @property
    def is_weak(self) -> bool:
        """Whether the data say so little about the covariance that rival maxima are likely."""
        solution, size = self.solution, len(self.solution.z)
        if size < 2:
            return False
        if solution.message or solution.boundary:
            return True
        if size > 2 and len(self.point.likelihood.rows.subjects) < _SUBJECTS_PER_PARAMETER * size:
            return True
        return self.point.least_curvature < _SHARP

    def rank(self) -> Rank:
        """Rank the search; among equal maxima an identified one comes first."""
        llf = self.solution.llf - (TIE if self.solution.message else 0)
        return Rank(self.is_maximum, llf, TIE / 10)


_ML_SOLUTIONS: WeakKeyDictionary[ModelData, Solution] = WeakKeyDictionary()


def ml_solution(model_data: ModelData) -> Solution:
    """Give the ML fit of a linear model, however its results were estimated. It is found once."""
    if model_data not in _ML_SOLUTIONS:
        estimator = Estimator.of(model_data, model_data.mean)
        _ML_SOLUTIONS[model_data] = estimator.fit(model_data.likelihood)[0]
    return _ML_SOLUTIONS[model_data]

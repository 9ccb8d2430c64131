"""Maximises the likelihood from several starts, and judges the result."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError
from growthmodels.estimation.identification import (
    Ridge,
    exponent_failure,
    held_at_edge,
    may_hide_ridge,
    on_boundary,
    ridge_at,
    ridge_inside,
    unfinished,
    unidentified,
)
from growthmodels.estimation.optimizer import Optimum, maximize, tolerance_for
from growthmodels.estimation.starts import (
    pilot_rows,
    pilot_start,
    scattered_starts,
    starting_points,
)
from growthmodels.estimation.variance_power import fit_power_of_mean
from growthmodels.likelihood.gaussian import Likelihood, Point
from growthmodels.likelihood.mean.linear import Mean
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution

# Rival maxima are a feature of small samples; beyond this many rows one clean maximum is trusted.
_SMALL = 10_000
# So is a maximum with this much curvature in every direction, a standard error of 0.2, if there
# are this many subjects for each parameter.
_SHARP = 25
_SUBJECTS_PER_PARAMETER = 10
# A special case is fitted to a tenth of a standard error. If its log-likelihood is then this far
# below the best, no rival is sought near it.
_ROUGHLY = 1e-2
_WITHIN_REACH = 3
# A climb from a scattered start that takes longer than this is heading for a singular covariance.
_PATIENCE = 40
# Log-likelihoods this close are equal.
_TIE = 1e-6

Function = Callable[[Array], Point | None]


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
        return fit_power_of_mean(
            lambda rows, x: self._search(self.likelihood(rows), x), likelihood, means, start
        )

    def _search(
        self,
        likelihood: Likelihood,
        start: Array | None,
        coefficients: Array | None = None,
        directions: Array | None = None,
    ) -> tuple[Solution, Point]:
        likelihood_at = partial(likelihood.at, reml=self.reml, coefficients=coefficients)
        rows, best = likelihood.rows, None
        is_small = start is None and len(rows) <= _SMALL
        thorough = is_small and self._has_rivals(rows)
        given = self._from_pilot(likelihood) if start is None else start
        for x in itertools.chain([] if given is None else [given], self._starts(likelihood, start)):
            best = _better(best, self._climb(likelihood_at, x, directions, len(rows)))
            if best is None:
                continue
            thorough = thorough or (is_small and best.is_weak)
            if not (thorough or best.may_have_stalled or best.solution.message):
                break
        if best is None:
            raise InputError(
                "The likelihood cannot be evaluated at any starting point: the covariance is "
                "singular there. Check for nearly equal times, or use a simpler structure."
            )
        if coefficients is None and directions is None and self.maxiter:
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

    def _climb(
        self, function: Function, x: Array, directions: Array | None = None, n_rows: int = 0
    ) -> _End | None:
        tolerance = tolerance_for(n_rows)
        found = maximize(function, x, self.maxiter, directions, tolerance)
        return None if found is None else self._judged(*found)

    def _beyond_special_cases(self, function: Function, best: _End) -> _End:
        """Fit each special case, and climb on from those that come near the best so far."""
        likelihood = best.point.likelihood
        visits = Visits(self.axis, likelihood.rows.subject, likelihood.rows.time)
        for case in self.covariance.special_cases(visits, next(self._starts(likelihood, None))):
            found = maximize(function, case.start, self.maxiter, case.directions, _ROUGHLY)
            if found is None or not found[0].converged:
                continue
            lead = found[1].value - best.point.value
            end = self._climb(function, found[0].x) if lead > -_WITHIN_REACH else None
            if end is None or abs(end.point.value - best.point.value) < _TIE:
                continue
            # A maximum below a special case is no answer, even if the other climb never ends.
            if lead > _TIE or end.rank() > best.rank():
                best = end
        return best

    def _beyond_thin_visits(self, function: Function, best: _End) -> _End:
        """Climb roughly from scattered starts, and on from any that ends above the best so far."""
        rows, steps = best.point.likelihood.rows, min(self.maxiter, _PATIENCE)
        for x in scattered_starts(self.covariance, self.axis, rows, best.point.x):
            found = maximize(function, x, steps, tolerance=_ROUGHLY)
            if found and found[0].converged and found[1].value > best.point.value - _TIE:
                best = _better(best, self._climb(function, found[0].x)) or best
        return best

    def _with_hidden_ridge(self, function: Function, end: _End) -> _End:
        """Check that a search which ended at an edge was led there by the data."""
        ridge = ridge_inside(end.point) if may_hide_ridge(end.point) else None
        if ridge is None:
            return end
        top, size = ridge.point, self.covariance.size
        if self.reml:
            if end.is_maximum and top.value < end.point.value - _TIE:
                return end
            return self._judged(Optimum(top.x, True, end.solution.iterations), top)
        if not end.is_maximum:
            # The full likelihood is unbounded along the ridge. Hold that, and estimate the rest.
            psi = end.point.x[size:]
            across = linalg.block_diag(linalg.null_space(ridge.directions.T), np.eye(len(psi)))
            end = self._climb(function, np.append(top.x, psi), across) or end
        return end._replace(solution=self._on_ridge(end.solution, ridge))

    def _on_ridge(self, solution: Solution, ridge: Ridge) -> Solution:
        return replace(
            solution,
            message=unidentified(ridge, self.axis),
            boundary=tuple(name for name in solution.boundary if name not in ridge.names),
            unidentified=ridge.names,
        )

    def _has_rivals(self, rows: Rows) -> bool:
        competing = bool(self.covariance.effects and self.covariance.correlation.size)
        return competing or self.covariance.kernel.has_rival_maxima(
            Visits(self.axis, rows.subject, rows.time)
        )

    def _starts(self, likelihood: Likelihood, start: Array | None) -> Iterator[Array]:
        rows = likelihood.rows
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        residuals = likelihood.least_squares(psi)[1][:, 0]
        for z in starting_points(self.covariance, self.axis, rows, residuals):
            yield np.concatenate([z, psi])

    def _judged(self, optimum: Optimum, point: Point) -> _End:
        covariance, x = self.covariance, optimum.x.copy()
        z, psi = x[: covariance.size], x[covariance.size :]
        if optimum.converged and (covariance.terms or covariance.correlation.nugget):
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
            llf += np.log(np.abs(self.mean.jacobian(lmbda).diagonal())).sum()
        solution = Solution(
            covariance, self.mean, z, lmbda, coefficients, float(llf), optimum.iterations
        )
        if not optimum.converged:
            message = unfinished(point, optimum, self.maxiter)
            return _End(replace(solution, message=message), point, False)
        message = exponent_failure(solution, point) if point.profiled else ""
        if (boundary := on_boundary(point)) or message:
            solution = replace(solution, message=message, boundary=boundary)
        ridge = ridge_at(point)
        return _End(solution if ridge is None else self._on_ridge(solution, ridge), point, True)


class _End(NamedTuple):
    """Where one search ended, and whether that is a maximum."""

    solution: Solution
    point: Point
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

    def rank(self, margin: float = 0.0) -> tuple[bool, float]:
        """Order the ends; among equal maxima an identified one comes first."""
        return self.is_maximum, self.solution.llf + margin - (_TIE if self.solution.message else 0)


def _better(old: _End | None, new: _End | None) -> _End | None:
    """Keep the old one unless the new one is better by more than rounding."""
    if old is None or new is None:
        return old or new
    return new if new.rank() > old.rank(margin=_TIE / 10) else old

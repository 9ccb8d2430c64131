"""Estimates a curve with random effects from several starts, and judges the result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing
from growthmodels.estimation.optimizer import Optimum
from growthmodels.estimation.starts import starting_points
from growthmodels.estimation.variance_power import UNSETTLED, Settling, require_one_sign
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.lindstrom_bates import fixed_point
from growthmodels.nonlinear.local_search import End, LocalSearch
from growthmodels.nonlinear.objective import ObjectiveValue
from growthmodels.nonlinear.pwrss import Subjects
from growthmodels.nonlinear.working_model import linearise, working_likelihood

# Rival maxima are a feature of small samples.
SMALL = 10_000
# The fitted means have settled when their logs move by less than this.
_SETTLED = 1e-6
_MOST_PASSES = 100


@dataclass(frozen=True, eq=False)
class MixedEstimator:
    """A model with no data: it can be fitted to any rows that share the design."""

    covariance: Covariance
    mean: CurveMean
    axis: TimeAxis
    approximation: Approximation
    reml: bool = False
    maxiter: int = 200

    def refit(self, rows: Rows, start: Solution) -> Solution:
        """Fit other rows, starting from a solution."""
        if not self.typical_likelihood(rows, start.coefficients).has_full_rank():
            raise InputError("These rows do not determine every coefficient of the mean.")
        return self.fit(rows, start.x)[0]

    def typical_likelihood(self, rows: Rows, psi: Array) -> Likelihood:
        """Linearise every subject at effects of zero."""
        zeros = np.zeros((len(self.mean.curve_design.random), len(rows)))
        linearised = linearise(self.covariance, self.mean, psi, rows, zeros)
        return working_likelihood(self.covariance, self.mean, linearised)

    def fit(
        self, rows: Rows, start: Array | None = None, directions: Array | None = None
    ) -> tuple[Solution, ObjectiveValue]:
        """Estimate. A spread that follows the subjects' curves is held, and updated in turn."""
        solution, here = self._search(rows, start, directions)
        if not self.covariance.variance_function.follows_mean:
            return solution, here
        settling, steps = (
            Settling(self.covariance.variance_function.covariates, rows),
            solution.iterations,
        )
        for _ in range(_MOST_PASSES):
            pwrss = here.integral.pwrss
            means = pwrss.curves.response(pwrss.effects(here.u))
            change = settling.change(means)
            if np.abs(change).max() < _SETTLED or not self.maxiter:
                break
            settling.move(change)
            solution, here = self._search(settling.rows, solution.x, directions)
            steps += solution.iterations
        else:
            solution = replace(solution, message=UNSETTLED)
        require_one_sign(means, settling.covariates.sign)
        return replace(solution, iterations=steps), here

    def held(self, rows: Rows, x: Array, directions: Array) -> Solution | None:
        """Climb from one x along some directions, keeping any means that the rows hold."""
        with np.errstate(all="ignore"):
            subjects = Subjects(self.covariance, self.mean, rows)
            end = LocalSearch(subjects, self.approximation, self.maxiter, directions).warm_start(x)
            return None if end is None else self._judged(end)

    def _search(
        self, rows: Rows, start: Array | None, directions: Array | None
    ) -> tuple[Solution, ObjectiveValue]:
        """Find Laplace's maximum, and go on from there if another method is wanted."""
        subjects = Subjects(self.covariance, self.mean, rows)
        with np.errstate(all="ignore"):
            end = self._best(
                LocalSearch(subjects, Approximation(), self.maxiter, directions), start
            )
            steps = end.optimum.iterations
            if self.approximation.is_linearised:
                end = End(*fixed_point(end.here, self.reml, self.maxiter)).settled().after(steps)
            elif self.approximation.points > 1:
                search = LocalSearch(subjects, self.approximation, self.maxiter, directions)
                end = _found(search.warm_start(end.here.x, end.here.u)).after(steps)
            return self._judged(end), end.here

    def _best(self, search: LocalSearch, start: Array | None) -> End:
        """Climb from further starts while there may be a better end."""
        rows, best = search.subjects.rows, None
        if start is not None:
            best = search.warm_start(start)
            is_fixed = search.directions is not None and not search.directions.size
            if is_fixed or (best is not None and best.optimum.converged):
                return _found(best)
        for number, x in enumerate(self._starts(rows, start)):
            # The second start has small effects, which linearised steps would at once restore.
            end = search.warm_start(x) if number == 1 else search.cold_start(x)
            best = end if end is not None and end.beats(best) else best
            if best is None:
                continue
            is_done, competes = best.optimum.converged, bool(self.covariance.correlation.size)
            if (is_done and len(rows) > SMALL) or not (competes or (is_done and best.boundary)):
                break
        return _found(best)

    def _starts(self, rows: Rows, start: Array | None) -> Iterator[Array]:
        """Propose values of x, from the model that is tangent at the typical subject."""
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        working_model = self.typical_likelihood(rows, psi)
        residuals = rows.weighted(working_model.response.columns(psi[:0])[:, 0])
        if np.isfinite(residuals).all() and np.isfinite(working_model.rows.cov_design.Z).all():
            for z in starting_points(self.covariance, self.axis, working_model.rows, residuals):
                yield np.concatenate([z, psi])

    def _judged(self, end: End) -> Solution:
        optimum, here = end
        z, psi = np.split(here.x, [self.covariance.size])
        llf = here.value
        if self.reml:
            point = here.working_model.at(z, reml=True)
            # The restricted likelihood is reported for the user's columns, as nlme does.
            volume = np.linalg.slogdet(self.mean.basis[self.mean.curve_design.is_estimated])[1]
            llf = (point.value if point else np.nan) + volume
        solution = Solution(
            self.covariance, self.mean, z, np.zeros(0), psi, float(llf), optimum.iterations
        )
        if optimum.converged:
            return replace(solution, boundary=tuple(end.boundary))
        return replace(solution, message=self._unfinished(z, optimum))

    def _unfinished(self, z: Array, optimum: Optimum) -> str:
        edge = self.covariance.near_edge(z)
        if edge.any():
            names = listing(self.covariance.marked(edge), show=str)
            return (
                f"the likelihood keeps rising toward a singular covariance ({names}). Use fewer "
                "random effects or a simpler structure"
            )
        if self.approximation.is_linearised:
            return (
                "Lindstrom and Bates's iteration did not settle, as it need not. Use "
                "method='laplace' and reml=False, which has a likelihood to climb"
            )
        if optimum.iterations >= self.maxiter:
            return (
                f"no maximum was reached in {self.maxiter} iteration(s). Raise maxiter, or use "
                "fewer random effects"
            )
        return (
            "no step improves the likelihood, yet this is no maximum, as when a subject's rows "
            "suit two values of its effects. Use fewer random effects, or re_struct='diagonal'"
        )


def _found(end: End | None) -> End:
    if end is None:
        raise InputError(
            "The likelihood cannot be evaluated at any starting point. Give values nearer to the "
            "data, or use a simpler structure."
        )
    return end

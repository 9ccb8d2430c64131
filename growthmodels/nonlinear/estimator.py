"""Maximises the approximate likelihood of a curve with random effects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError
from growthmodels.estimation.driver import SMALL, TIE, Messages, Rank, multistart, unfinished
from growthmodels.estimation.starts import starting_points
from growthmodels.estimation.variance_power import fit_power_of_mean
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.lindstrom_bates import lindstrom_bates
from growthmodels.nonlinear.local_search import LocalSearch, Result, boundary_of, zeroed
from growthmodels.nonlinear.objective import ObjectiveValue
from growthmodels.nonlinear.pwrss import Subjects
from growthmodels.nonlinear.working_model import linearise, working_likelihood
from growthmodels.specification.model_data import ModelData

_MESSAGES = Messages(
    "Use fewer random effects or a simpler structure",
    "no maximum was reached in {} iteration(s). Raise maxiter, or use fewer random effects",
    "no step improves the likelihood, yet this is no maximum, as when a subject's rows suit two "
    "values of its effects. Use fewer random effects, or re_struct='diagonal'",
)
_UNSETTLED = (
    "Lindstrom and Bates's iteration did not settle, as it need not. Use method='laplace' and "
    "reml=False, which has a likelihood to climb"
)
_UNDEFINED = ". Give values nearer to the data, or use a simpler structure"


@dataclass(frozen=True, eq=False)
class MixedEstimator:
    """A model with no data: it can be fitted to any rows that share the design."""

    covariance: Covariance
    mean: CurveMean
    axis: TimeAxis
    approximation: Approximation
    reml: bool = False
    maxiter: int = 200
    # A bootstrap's replicate needs fewer digits.
    is_replicate: bool = False

    @classmethod
    def of(
        cls,
        model_data: ModelData,
        mean: CurveMean,
        approximation: Approximation,
        reml: bool = False,
        maxiter: int = 200,
    ) -> MixedEstimator:
        """Pair a mean with a model's covariance."""
        spec = model_data.spec
        return cls(spec.covariance, mean, spec.design.axis, approximation, reml, maxiter)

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
        """Find the best maximum. A profile moves only along some `directions`."""
        if not self.covariance.variance_function.follows_mean:
            return self._search(rows, start, directions)

        def subject_curves(solution: Solution, here: ObjectiveValue, rows: Rows) -> Array:
            pwrss = here.integral.pwrss
            return pwrss.curves.response(pwrss.effects(here.u))

        return fit_power_of_mean(
            lambda rows, x: self._search(rows, x, directions),
            subject_curves,
            self.covariance.variance_function.covariates,
            rows,
            start,
            tolerance=1e-6 if self.maxiter else np.inf,
            # The first fit, and a hundred updates.
            passes=101,
        )

    def held(self, rows: Rows, x: Array, directions: Array) -> Solution | None:
        """Search from one x along some directions, keeping any means that the rows hold."""
        with np.errstate(all="ignore"):
            subjects = Subjects(self.covariance, self.mean, rows)
            search = LocalSearch(subjects, self.approximation, self.maxiter, directions)
            found = search.warm_start(x)
            return None if found is None else self._judged(found)

    def _search(
        self, rows: Rows, start: Array | None, directions: Array | None
    ) -> tuple[Solution, ObjectiveValue]:
        """Find Laplace's maximum, and go on from there if another method is wanted."""
        subjects = Subjects(self.covariance, self.mean, rows)
        search = LocalSearch(subjects, Approximation(), self.maxiter, directions, self.is_replicate)
        with np.errstate(all="ignore"):
            best = self._best(search, start)
            here, steps = best.point, best.iterations
            if self.approximation.is_linearised:
                best = zeroed(lindstrom_bates(here, self.reml, self.maxiter)).after(steps)
            elif self.approximation.points > 1:
                found = replace(search, approximation=self.approximation).warm_start(here.x, here.u)
                best = multistart([found], _rank, remedy=_UNDEFINED).after(steps)
            return self._judged(best), best.point

    def _best(self, search: LocalSearch, start: Array | None) -> Result:
        """Search from the given start, and from others while there may be a better maximum."""
        rows, given = search.subjects.rows, None if start is None else search.warm_start(start)
        is_fixed = search.directions is not None and not search.directions.size

        if start is not None and (is_fixed or (given and given.converged)):
            return multistart([given], _rank, remedy=_UNDEFINED)

        def is_enough(best: Result) -> bool:
            if best.converged and len(rows) > SMALL:
                return True
            # Serial correlation competes with the effects, and a boundary may hide a maximum.
            has_rivals = bool(self.covariance.correlation.size)
            return not (has_rivals or (best.converged and boundary_of(best.point)))

        # The second start has small effects, which linearised steps would at once restore.
        searches = (
            search.warm_start(x) if number == 1 else search.cold_start(x)
            for number, x in enumerate(self._starts(rows, start))
        )
        return multistart(searches, _rank, is_enough, _UNDEFINED, best=given)

    def _starts(self, rows: Rows, start: Array | None) -> Iterator[Array]:
        """Propose values of x, from the working model of the typical subject."""
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        working_model = self.typical_likelihood(rows, psi)
        residuals = rows.weighted(working_model.response.columns(psi[:0])[:, 0])
        if np.isfinite(residuals).all() and np.isfinite(working_model.rows.cov_design.Z).all():
            for z in starting_points(self.covariance, self.axis, working_model.rows, residuals):
                yield np.concatenate([z, psi])

    def _judged(self, optimum: Result) -> Solution:
        here = optimum.point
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
            return replace(solution, boundary=tuple(boundary_of(here)))
        words = _MESSAGES
        if self.approximation.is_linearised:
            words = Messages(words.singular, _UNSETTLED, _UNSETTLED)
        return replace(solution, message=unfinished(self.covariance, optimum, self.maxiter, words))


def _rank(result: Result) -> Rank:
    return Rank(result.converged, result.point.value, TIE)

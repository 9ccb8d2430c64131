"""Estimates a curve with random effects from several starts, and judges the result."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing
from growthmodels.likelihood.conditional.sizes import with_means
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.mixed.approximation import Approximation
from growthmodels.likelihood.mixed.ascent import Ascent, Height
from growthmodels.likelihood.mixed.linearisation import approached, fixed_point
from growthmodels.likelihood.mixed.misfit import Subjects
from growthmodels.likelihood.mixed.modes import best_modes
from growthmodels.likelihood.mixed.tangent import tangent_likelihood, touching
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.search.optimizer import FLAT, Optimum, maximize
from growthmodels.likelihood.search.starts import starting_points
from growthmodels.likelihood.solution import Solution

# The squared distance to the maximum, in standard errors, at which a search ends.
_TOLERANCE = 1e-7
# After this many steps, the cheap Hessian has had its chance.
_PATIENCE = 30
# A variance below this share of the error's is tried at zero, and kept there at this cost or less.
_SMALL_EFFECT = 1e-3
_TIE = 1e-6
# Rival maxima are a feature of small samples.
_SMALL = 10_000
# The fitted means have settled when their logs move by less than this.
_SETTLED = 1e-6
_MOST_PASSES = 100


class _End(NamedTuple):
    """Where one search ended."""

    optimum: Optimum
    height: Height

    def beats(self, other: _End | None) -> bool:
        return other is None or (self.optimum.converged, self.height.value - _TIE) > (
            other.optimum.converged,
            other.height.value,
        )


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
        if not self.typical_tangent(rows, start.coefficients).has_full_rank():
            raise InputError("These rows do not determine every coefficient of the mean.")
        return self.fit(rows, start.x)[0]

    def typical_tangent(self, rows: Rows, psi: Array) -> Likelihood:
        """Linearise every subject at effects of zero."""
        zeros = np.zeros((len(self.mean.surface.random), len(rows)))
        touched = touching(self.covariance, self.mean, psi, rows, zeros)
        return tangent_likelihood(self.covariance, self.mean, touched)

    def fit(self, rows: Rows, start: Array | None = None) -> tuple[Solution, Height]:
        """Estimate. A spread that follows the subjects' curves is held, and updated in turn."""
        solution, height = self._search(rows, start)
        if not self.covariance.spread.follows_mean:
            return solution, height
        damping, last, steps = 1.0, np.zeros(len(rows)), solution.iterations
        for _ in range(_MOST_PASSES):
            misfit = height.integral.misfit
            means = misfit.curves.response(misfit.effects(height.u))
            H = with_means(self.covariance.spread.covariates, rows, means).slots.H
            change = H[:, -1] - rows.slots.H[:, -1]
            if np.abs(change).max() < _SETTLED or not self.maxiter:
                break
            # Means that swing back and forth are moved only part of the way.
            damping = max(damping / 2, 0.1) if change @ last < -0.5 * (last @ last) else damping
            H[:, -1] -= (1 - damping) * change
            rows, last = replace(rows, slots=rows.slots._replace(H=H)), change
            solution, height = self._search(rows, solution.x)
            steps += solution.iterations
        else:
            problem = "the fitted means and their variances did not settle. Use sd_formula instead"
            solution = replace(solution, problem=problem)
        if not (self.covariance.spread.covariates.sign * means > 1e-8 * np.abs(means).max()).all():
            raise InputError(
                'variances="mean" needs curves that stay away from zero, but they run from '
                f"{means.min():.4g} to {means.max():.4g}. Use sd_formula, or leave those rows out."
            )
        return replace(solution, iterations=steps), height

    def _search(self, rows: Rows, start: Array | None) -> tuple[Solution, Height]:
        """Find the best maximum, or the fixed point that lies near it."""
        subjects = Subjects(self.covariance, self.mean, rows)
        with np.errstate(all="ignore"):
            end = self._best(subjects, start)
            if self.approximation.is_linearised:
                optimum, height = fixed_point(end.height, self.reml, self.maxiter)
                steps = optimum.iterations + end.optimum.iterations
                end = self._settled(_End(optimum._replace(iterations=steps), height))
            elif self.approximation.points > 1:
                ascent = Ascent(subjects, self.approximation)
                ascent.latest = ascent.at(end.height.x, end.height.u)
                end = self._climb(ascent, end.height.x) or end
            return self._judged(end), end.height

    def held(self, rows: Rows, x: Array, directions: Array) -> tuple[Optimum, Height] | None:
        """Maximise along some directions only, as a profile does."""
        with np.errstate(all="ignore"):
            ascent = Ascent(Subjects(self.covariance, self.mean, rows), self.approximation)
            return self._maximize(ascent, x, directions)

    def _best(self, subjects: Subjects, start: Array | None) -> _End:
        """Maximise Laplace's likelihood, from further starts while there may be a better end."""
        best, is_small = None, start is None and len(subjects.rows) <= _SMALL
        given = [] if start is None else [(start, False)]
        for x, is_far in itertools.chain(given, self._starts(subjects.rows, start)):
            ascent = Ascent(subjects, Approximation())
            if is_far and self.maxiter:
                first = ascent.at(x, np.zeros((len(ascent.nodes[0]), len(subjects))), roughly=True)
                near = first and approached(first)
                ascent.latest = near and ascent.at(near.x, near.u)
            end = self._climb(ascent, x if ascent.latest is None else ascent.latest.x)
            best = end if end is not None and end.beats(best) else best
            if best is not None and best.optimum.converged:
                has_rivals = self.covariance.correlation.size or self._boundary(best.height)
                if not (is_small and has_rivals):
                    break
        if best is None:
            raise InputError(
                "The likelihood cannot be evaluated at any starting point. Give start_params "
                "nearer to the data, or use a simpler structure."
            )
        return best

    def _starts(self, rows: Rows, start: Array | None) -> Iterator[tuple[Array, bool]]:
        """Propose values of x, each with whether linearised steps should improve it first."""
        psi = self.mean.start(rows) if start is None else start[self.covariance.size :]
        tangent = self.typical_tangent(rows, psi)
        residuals = rows.weighted(tangent.response.columns(psi[:0])[:, 0])
        if np.isfinite(residuals).all() and np.isfinite(tangent.rows.slots.Z).all():
            for number, z in enumerate(
                starting_points(self.covariance, self.axis, tangent.rows, residuals)
            ):
                yield np.concatenate([z, psi]), number != 1

    def _climb(self, ascent: Ascent, x: Array) -> _End | None:
        """Maximise, and go on if some subject turns out to have a better mode."""
        found, steps = self._maximize(ascent, x), 0
        for _ in range(3):
            if found is None:
                return None
            optimum, height = found
            steps += optimum.iterations
            u = best_modes(height.integral.misfit, height.u)
            if np.array_equal(u, height.u):
                break
            ascent.latest = ascent.at(height.x, u)
            found = self._maximize(ascent, height.x)
        return self._settled(_End(optimum._replace(iterations=steps), height))

    def _maximize(
        self, ascent: Ascent, x: Array, directions: Array | None = None
    ) -> tuple[Optimum, Height] | None:
        ascent.is_exact = False
        found = maximize(ascent, x, min(self.maxiter, _PATIENCE), directions, _TOLERANCE)
        if found is None or (found[0].converged and not self._is_near_an_edge(found[1])):
            return found
        ascent.is_exact, used = True, found[0].iterations
        again = maximize(ascent, found[0].x, self.maxiter - used, directions, _TOLERANCE / 100)
        assert again is not None
        return again[0]._replace(iterations=used + again[0].iterations), again[1]

    def _rounded(self, x: Array) -> Array:
        """Put the variances that are all but zero at zero."""
        covariance, rounded = self.covariance, x.copy()
        at, error_sd = covariance.at, covariance.spread.levels(x[covariance.at.spread]).max()
        assert covariance.effects
        rounded[: covariance.size] = covariance.settled(x[: covariance.size])
        # The component itself rounds only what is below 1e-5 of the error's standard deviation.
        gain = np.sqrt(_SMALL_EFFECT) / 1e-5
        rounded[at.effects] = gain * covariance.effects.settled(x[at.effects] / gain, error_sd)
        return x if np.allclose(rounded, x, rtol=1e-14, atol=0) else rounded

    def _is_near_an_edge(self, height: Height) -> bool:
        return bool(self._boundary(height, self._rounded(height.x), 1.0))

    def _boundary(
        self, height: Height, x: Array | None = None, flat: float = 100 * FLAT
    ) -> list[str]:
        z = (height.x if x is None else x)[: self.covariance.size]
        held = self.covariance.near_edge(z)
        if held.any():
            held &= np.abs(height.hessian.diagonal()[: len(z)]) < flat
        return self.covariance.on_boundary(z, held)

    def _settled(self, end: _End) -> _End:
        optimum, height = end
        x = self._rounded(height.x)
        there = None if x is height.x or not optimum.converged else height.ascent.at(x, height.u)
        if there is None or abs(there.value - height.value) > 10 * _TIE:
            return end
        return _End(optimum._replace(x=x), there)

    def _judged(self, end: _End) -> Solution:
        optimum, height = end
        z, psi = np.split(height.x, [self.covariance.size])
        llf = height.value
        if self.reml:
            point = height.tangent.at(z, reml=True)
            # The restricted likelihood is reported for the user's columns, as nlme does.
            llf = (point.value if point else np.nan) + np.linalg.slogdet(self.mean.basis)[1]
        solution = Solution(
            self.covariance, self.mean, z, np.zeros(0), psi, float(llf), optimum.iterations
        )
        if optimum.converged:
            return replace(solution, boundary=tuple(self._boundary(height)))
        return replace(solution, problem=self._unfinished(z, optimum))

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
                "method='laplace', which has a likelihood to climb"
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

"""Climbs the approximate likelihood, starting each subject's mode from where it last was.

The gradient is exact. The Hessian is the tangent model's, corrected by how the gradient has been
seen to change. Where that is not enough, as on a boundary, the gradient is differenced.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, eigen
from growthmodels.estimation.optimizer import FLAT
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.laplace import LaplaceIntegral, constant_of
from growthmodels.nonlinear.modes import best_modes, nearest_modes
from growthmodels.nonlinear.pwrss import PWRSS, Subjects
from growthmodels.nonlinear.working_model import linearise, working_likelihood

# The tangent model's Hessian is found again after a move of more than this many standard errors.
_FAR = 1.0
# Differences of the gradient are taken over about this many standard errors.
_STEP = 1e-4
# They are taken again after this many steps.
_OLD = 3
_MANY_ROWS = 10_000
# A move of more standard errors than this would only mislead the rank-one update.
_LONGEST = 5


class Objective:
    """The log-likelihood as a function of x, for one search. `latest` is where that stands."""

    def __init__(self, subjects: Subjects, approximation: Approximation) -> None:
        assert subjects.covariance.effects
        self.subjects, self.constant = subjects, constant_of(subjects)
        self.nodes = approximation.nodes(subjects.covariance.effects.rank)
        self.latest: ObjectiveValue | None = None
        self.is_exact = False

    def __call__(self, x: Array) -> ObjectiveValue | None:
        """Evaluate; None where the likelihood is undefined."""
        if self.latest is not None and np.array_equal(x, self.latest.x):
            return ObjectiveValue(self, self.latest.integral)
        return self.at(x, None if self.latest is None else self.latest.u)

    def at(self, x: Array, near: Array | None, roughly: bool = False) -> ObjectiveValue | None:
        """Evaluate with the modes that are nearest to some u, or else with the best ones."""
        try:
            pwrss = PWRSS(self.subjects, x)
        except np.linalg.LinAlgError:
            return None
        u = best_modes(pwrss) if near is None else nearest_modes(pwrss, near, roughly)
        here = ObjectiveValue(self, LaplaceIntegral(pwrss.at(u, in_full=True), *self.nodes))
        return here if np.isfinite(here.value) else None


class ObjectiveValue:
    """The log-likelihood at one x. Asking for the Hessian moves the search there."""

    def __init__(self, objective: Objective, integral: LaplaceIntegral) -> None:
        self.objective, self.integral = objective, integral
        self.x, self.u = integral.pwrss.x, integral.modes.u
        self.value = integral.value + objective.constant
        # The Hessian is `base` + `correction`, and `base` was found at `anchor`, `age` steps ago.
        self.base: Array | None = None
        self.age = 0
        self.anchor, self.correction = self.x, np.zeros((len(self.x), len(self.x)))

    @property
    def gradient(self) -> Array:
        """The first derivatives."""
        return self.integral.gradient

    @cached_property
    def working_model(self) -> Likelihood:
        """The linear mixed model at the modes."""
        subjects = self.objective.subjects
        covariance, mean = subjects.covariance, subjects.mean
        effects = self.integral.pwrss.effects(self.u)
        rows = linearise(covariance, mean, self.x[covariance.size :], subjects.rows, effects)
        return working_likelihood(covariance, mean, rows)

    @property
    def gram(self) -> Array:
        """The tangent model's X' V^-1 X, which may be singular."""
        route, z = self.working_model.route, self.x[: self.working_model.covariance.size]
        return route.products(z, route.load(self.working_model.X, compress=False)).gram

    @cached_property
    def hessian(self) -> Array:
        """The second derivatives."""
        before, self.objective.latest = self.objective.latest, self
        if before is not None and before.base is not None:
            self._update(before, before.base)
        elif not self.objective.is_exact:
            self.base = self._working_hessian()
        if self.base is None or (self.objective.is_exact and self._is_due(self.base)):
            self.base, self.correction, self.age = self.differenced(), 0 * self.correction, 0
        return self.base + self.correction

    def _update(self, before: ObjectiveValue, old: Array) -> None:
        """Carry the Hessian over, and correct it by the change in the gradient."""
        move, away = self.x - before.x, self.x - before.anchor
        self.base, self.correction, self.age = old, before.correction, before.age + 1
        if self.objective.is_exact or abs(away @ old @ away) < _FAR**2:
            self.anchor = before.anchor
        else:
            self.base = self._working_hessian()
        if self.base is None:
            return
        between = (self.base + old) / 2
        residual = self.gradient - before.gradient - (between + self.correction) @ move
        # With many rows the tangent model is nearly right, and should be changed little.
        update = (
            powell_symmetric_broyden
            if len(self.objective.subjects.rows) > _MANY_ROWS
            else symmetric_rank_one
        )
        self.correction = self.correction + update(between, move, residual)

    def _is_due(self, base: Array) -> bool:
        """Tell whether the differences are old, or the search may be about to end."""
        derivatives = self.gradient**2 / (np.abs(base.diagonal()) + 1e-6)
        return bool(self.age >= _OLD or derivatives.sum() < _STEP**2)

    def _working_hessian(self) -> Array | None:
        k = self.objective.subjects.covariance.size
        count = len(self.x) - k
        point = self.working_model.at(self.x[:k], coefficients=np.zeros(count))
        if point is None or not np.isfinite(point.joint_information).all():
            return None
        # There the coefficients come first.
        return -np.roll(point.joint_information, -count, axis=(0, 1))

    def differenced(self) -> Array:
        """Find the Hessian from differences of the gradient."""
        guess = self._working_hessian()
        sizes = np.full(len(self.x), len(self.u.T)) if guess is None else np.abs(guess.diagonal())
        columns = []
        for move in np.diag(_STEP / np.sqrt(1 + sizes)):
            there = self.objective.at(self.x + move, self.u)
            if there is None:
                move, there = -move, self.objective.at(self.x - move, self.u)
            change = np.nan * move if there is None else there.gradient - self.gradient
            columns.append(change / move.sum())
        return (np.array(columns) + np.transpose(columns)) / 2


def symmetric_rank_one(hessian: Array, move: Array, residual: Array) -> Array:
    """Give the symmetric rank-one update, which learns fastest; zero where it is not safe."""
    overlap, size = residual @ move, np.abs(hessian.diagonal()) + FLAT
    is_safe = overlap**2 > 1e-4 * (residual**2 @ (1 / size)) * (move**2 @ size)
    if is_safe and abs(move @ hessian @ move) < _LONGEST**2:
        return np.outer(residual, residual) / overlap
    return np.zeros_like(hessian)


def powell_symmetric_broyden(hessian: Array, move: Array, residual: Array) -> Array:
    """Give Powell's symmetric update, which is the smallest when measured in standard errors.

    It invents no huge curvature along a bent valley, such as that of SITAR's timing and spline.
    """
    curvature, axes = eigen(np.nan_to_num(hessian))
    solved_errors = axes @ ((np.abs(curvature) + FLAT) * (move @ axes))
    if not move @ solved_errors > 0:
        return np.zeros_like(hessian)
    solved_errors /= move @ solved_errors
    half = np.outer(residual - solved_errors * (residual @ move) / 2, solved_errors)
    return half + half.T

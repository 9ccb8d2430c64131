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
from growthmodels.nonlinear.laplace import Integral, constant_of
from growthmodels.nonlinear.modes import best_modes, nearest_modes
from growthmodels.nonlinear.pwrss import Misfit, Subjects
from growthmodels.nonlinear.working_model import tangent_likelihood, touching

# The tangent model's Hessian is found again after a move of more than this many standard errors.
_FAR = 1.0
# Differences of the gradient are taken over about this many standard errors.
_STEP = 1e-4
# They are taken again after this many steps.
_OLD = 3
_MANY_ROWS = 10_000
# A move of more standard errors than this would only mislead the rank-one update.
_LONGEST = 5


class Ascent:
    """The log-likelihood as a function of x, for one search. `latest` is where that stands."""

    def __init__(self, subjects: Subjects, approximation: Approximation) -> None:
        assert subjects.covariance.effects
        self.subjects, self.constant = subjects, constant_of(subjects)
        self.nodes = approximation.nodes(subjects.covariance.effects.rank)
        self.latest: Height | None = None
        self.is_exact = False

    def __call__(self, x: Array) -> Height | None:
        """Evaluate; None where the likelihood is undefined."""
        if self.latest is not None and np.array_equal(x, self.latest.x):
            return Height(self, self.latest.integral)
        return self.at(x, None if self.latest is None else self.latest.u)

    def at(self, x: Array, near: Array | None, roughly: bool = False) -> Height | None:
        """Evaluate with the modes that are nearest to some u, or else with the best ones."""
        try:
            misfit = Misfit(self.subjects, x)
        except np.linalg.LinAlgError:
            return None
        u = best_modes(misfit) if near is None else nearest_modes(misfit, near, roughly)
        height = Height(self, Integral(misfit.at(u, in_full=True), *self.nodes))
        return height if np.isfinite(height.value) else None


class Height:
    """The log-likelihood at one x. Asking for the Hessian moves the search there."""

    def __init__(self, ascent: Ascent, integral: Integral) -> None:
        self.ascent, self.integral = ascent, integral
        self.x, self.u = integral.misfit.x, integral.modes.u
        self.value = integral.value + ascent.constant
        # The Hessian is `base` + `correction`, and `base` was found at `anchor`, `age` steps ago.
        self.base: Array | None = None
        self.age = 0
        self.anchor, self.correction = self.x, np.zeros((len(self.x), len(self.x)))

    @property
    def gradient(self) -> Array:
        """The first derivatives."""
        return self.integral.gradient

    @cached_property
    def tangent(self) -> Likelihood:
        """The linear mixed model at the modes."""
        subjects = self.ascent.subjects
        covariance, mean = subjects.covariance, subjects.mean
        effects = self.integral.misfit.effects(self.u)
        rows = touching(covariance, mean, self.x[covariance.size :], subjects.rows, effects)
        return tangent_likelihood(covariance, mean, rows)

    @property
    def gram(self) -> Array:
        """The tangent model's X' V^-1 X, which may be singular."""
        route, z = self.tangent.route, self.x[: self.tangent.covariance.size]
        return route.products(z, route.load(self.tangent.X, compress=False)).gram

    @cached_property
    def hessian(self) -> Array:
        """The second derivatives."""
        before, self.ascent.latest = self.ascent.latest, self
        if before is not None and before.base is not None:
            self._update(before, before.base)
        elif not self.ascent.is_exact:
            self.base = self._of_the_tangent()
        if self.base is None or (self.ascent.is_exact and self._is_due(self.base)):
            self.base, self.correction, self.age = self.differenced(), 0 * self.correction, 0
        return self.base + self.correction

    def _update(self, before: Height, old: Array) -> None:
        """Carry the Hessian over, and correct it by the change in the gradient."""
        move, away = self.x - before.x, self.x - before.anchor
        self.base, self.correction, self.age = old, before.correction, before.age + 1
        if self.ascent.is_exact or abs(away @ old @ away) < _FAR**2:
            self.anchor = before.anchor
        else:
            self.base = self._of_the_tangent()
        if self.base is None:
            return
        between = (self.base + old) / 2
        surprise = self.gradient - before.gradient - (between + self.correction) @ move
        # With many rows the tangent model is nearly right, and should be changed little.
        update = least_change if len(self.ascent.subjects.rows) > _MANY_ROWS else rank_one
        self.correction = self.correction + update(between, move, surprise)

    def _is_due(self, base: Array) -> bool:
        """Tell whether the differences are old, or the search may be about to end."""
        derivatives = self.gradient**2 / (np.abs(base.diagonal()) + 1e-6)
        return bool(self.age >= _OLD or derivatives.sum() < _STEP**2)

    def _of_the_tangent(self) -> Array | None:
        k = self.ascent.subjects.covariance.size
        count = len(self.x) - k
        point = self.tangent.at(self.x[:k], coefficients=np.zeros(count))
        if point is None or not np.isfinite(point.joint_information).all():
            return None
        # There the coefficients come first.
        return -np.roll(point.joint_information, -count, axis=(0, 1))

    def differenced(self) -> Array:
        """Find the Hessian from differences of the gradient."""
        guess = self._of_the_tangent()
        sizes = np.full(len(self.x), len(self.u.T)) if guess is None else np.abs(guess.diagonal())
        columns = []
        for move in np.diag(_STEP / np.sqrt(1 + sizes)):
            there = self.ascent.at(self.x + move, self.u)
            if there is None:
                move, there = -move, self.ascent.at(self.x - move, self.u)
            change = np.nan * move if there is None else there.gradient - self.gradient
            columns.append(change / move.sum())
        return (np.array(columns) + np.transpose(columns)) / 2


def rank_one(hessian: Array, move: Array, surprise: Array) -> Array:
    """Give the symmetric rank-one update, which learns fastest; zero where it is not safe."""
    overlap, size = surprise @ move, np.abs(hessian.diagonal()) + FLAT
    is_safe = overlap**2 > 1e-4 * (surprise**2 @ (1 / size)) * (move**2 @ size)
    if is_safe and abs(move @ hessian @ move) < _LONGEST**2:
        return np.outer(surprise, surprise) / overlap
    return np.zeros_like(hessian)


def least_change(hessian: Array, move: Array, surprise: Array) -> Array:
    """Give Powell's symmetric update, which is the smallest when measured in standard errors.

    It invents no huge curvature along a bent valley, such as that of SITAR's timing and spline.
    """
    curvature, axes = eigen(np.nan_to_num(hessian))
    pull = axes @ ((np.abs(curvature) + FLAT) * (move @ axes))
    if not move @ pull > 0:
        return np.zeros_like(hessian)
    pull /= move @ pull
    half = np.outer(surprise - pull * (surprise @ move) / 2, pull)
    return half + half.T

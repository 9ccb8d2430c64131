"""The likelihood of `laplace.py` as an objective for the optimiser, with a quasi-Newton Hessian.

Each subject's search for its mode starts from where it last ended. The gradient is exact. The
Hessian is the working model's, corrected by secant updates. Where that is not enough, as on a
boundary, the gradient is differenced.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, eigen
from growthmodels.estimation.optimizer import FLAT
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.joint_modes import best_modes, nearest_modes
from growthmodels.nonlinear.laplace import ClusterIntegral, LaplaceIntegral, constant_of
from growthmodels.nonlinear.pwrss import PWRSS, Subjects
from growthmodels.nonlinear.working_model import linearise, working_likelihood

# The working model's Hessian is found again after a move of more than this many standard errors.
_FAR = 1.0
# Differences of the gradient are taken over about this many standard errors.
_STEP = 1e-4
# They are taken again after this many steps.
_OLD = 3
_MANY_ROWS = 10_000
# A move of more standard errors than this would only mislead the rank-one update.
_LONGEST = 5


class Objective:
    """The log-likelihood as a function of x, with the state of one search.

    Only `start_at` and `move_to` change that state. The search stands at `current`. Its Hessian
    is a base plus a correction, and the base was found at an anchor, some steps ago.
    """

    def __init__(self, subjects: Subjects, approximation: Approximation) -> None:
        self.subjects, self.constant = subjects, constant_of(subjects)
        covariance = subjects.covariance
        self.nodes = approximation.nodes(sum(term.effects.rank for term in covariance.terms))
        self._integral = ClusterIntegral if covariance.shared_terms else LaplaceIntegral
        # Whether the base is found by differences, instead of from the working model.
        self.is_numerical = False
        self.start_at(None)

    def __call__(self, x: Array) -> ObjectiveValue | None:
        """Evaluate with the modes that are nearest to the current ones; None where undefined."""
        if self.current is not None and np.array_equal(x, self.current.x):
            return ObjectiveValue(self, self.current.integral)
        return self.at(x, None if self.current is None else self.current.u)

    def at(self, x: Array, near: Array | None, roughly: bool = False) -> ObjectiveValue | None:
        """Evaluate with the modes that are nearest to some u, or else with the best ones."""
        try:
            pwrss = PWRSS(self.subjects, x)
        except np.linalg.LinAlgError:
            return None
        u = best_modes(pwrss) if near is None else nearest_modes(pwrss, near, roughly)
        here = ObjectiveValue(self, self._integral(pwrss.at(u, in_full=True), *self.nodes))
        return here if np.isfinite(here.value) else None

    def start_at(self, here: ObjectiveValue | None) -> None:
        """Begin a search, forgetting the Hessian."""
        self.current, self._age = here, 0
        self._base: Array | None = None

    def move_to(self, here: ObjectiveValue) -> None:
        """Accept a step, and give the new point its Hessian. A point that has one is left alone."""
        if here.hessian.size:
            return
        before, self.current = self.current, here
        if before is not None and self._base is not None:
            self._update(before, here, self._base)
        else:
            self._anchor, self._correction = here.x, np.zeros((len(here.x), len(here.x)))
            self._base = None if self.is_numerical else here.working_hessian()
        if self._base is None or (self.is_numerical and self._is_due(here, self._base)):
            self._base, self._age = here.numerical_hessian(), 0
            self._correction = 0 * self._correction
        here.hessian = self._base + self._correction

    def _update(self, before: ObjectiveValue, here: ObjectiveValue, old: Array) -> None:
        """Carry the Hessian over, and correct it by the change in the gradient."""
        move, away = here.x - before.x, here.x - self._anchor
        self._age += 1
        if not (self.is_numerical or abs(away @ old @ away) < _FAR**2):
            self._base, self._anchor = here.working_hessian(), here.x
        if self._base is None:
            return
        between = (self._base + old) / 2
        residual = here.gradient - before.gradient - (between + self._correction) @ move
        # With many rows the working model is nearly right, and should be changed little.
        is_large = len(self.subjects.rows) > _MANY_ROWS
        update = powell_symmetric_broyden if is_large else symmetric_rank_one
        self._correction = self._correction + update(between, move, residual)

    def _is_due(self, here: ObjectiveValue, base: Array) -> bool:
        """Tell whether the differences are old, or the search may be about to end."""
        distances = here.gradient**2 / (np.abs(base.diagonal()) + 1e-6)
        return bool(self._age >= _OLD or distances.sum() < _STEP**2)


class ObjectiveValue:
    """The log-likelihood at one x. `hessian` is empty until `Objective.move_to` comes here."""

    def __init__(self, objective: Objective, integral: LaplaceIntegral) -> None:
        self.objective, self.integral = objective, integral
        self.x, self.u = integral.pwrss.x, integral.modes.u
        self.value = integral.value + objective.constant
        self.hessian: Array = np.zeros((0, 0))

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

    def gram(self) -> Array:
        """Give the working model's X' V^-1 X, which may be singular."""
        model = self.working_model
        loaded = model.route.load(model.X, compress=False)
        return model.route.products(self.x[: model.covariance.size], loaded).gram

    def working_hessian(self) -> Array | None:
        """Give the working model's Hessian in x; None where it is undefined."""
        k = self.objective.subjects.covariance.size
        count = len(self.x) - k
        point = self.working_model.at(self.x[:k], coefficients=np.zeros(count))
        if point is None or not np.isfinite(point.joint_information).all():
            return None
        # There the coefficients come first.
        return -np.roll(point.joint_information, -count, axis=(0, 1))

    def numerical_hessian(self) -> Array:
        """Find the Hessian from differences of the gradient."""
        guess = self.working_hessian()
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
    scaled = axes @ ((np.abs(curvature) + FLAT) * (move @ axes))
    if not move @ scaled > 0:
        return np.zeros_like(hessian)
    scaled /= move @ scaled
    half = np.outer(residual - scaled * (residual @ move) / 2, scaled)
    return half + half.T

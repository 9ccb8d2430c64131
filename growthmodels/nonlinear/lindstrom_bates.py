"""Lindstrom and Bates's iteration: fit the working model, find the modes there, and repeat."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.estimation.optimizer import Optimum, maximize
from growthmodels.likelihood.gaussian import LikelihoodValue
from growthmodels.nonlinear.objective import ObjectiveValue

_MOST_STARTING_STEPS = 12
# The squared distance, in standard errors, at which the iteration has settled.
_TOLERANCE = 1e-9
_MEMORY = 5


def _next(
    here: ObjectiveValue, reml: bool, tolerance: float
) -> tuple[Array, LikelihoodValue] | None:
    """Fit the working model, and give its estimates as an x."""
    z, psi = np.split(here.x, [here.working_model.covariance.size])
    found = maximize(lambda z: here.working_model.at(z, reml), z, 30, tolerance=tolerance)
    if found is None:
        return None
    return np.concatenate([found.x, psi + found.point.coefficients]), found.point


def rough_steps(here: ObjectiveValue) -> ObjectiveValue:
    """Take rough steps of the iteration for as long as they raise Laplace's likelihood much."""
    for _ in range(_MOST_STARTING_STEPS):
        proposal = _next(here, False, 1.0)
        if proposal is None:
            break
        move, last = proposal[0] - here.x, here
        # Stopping just short keeps a variance off zero, from where the way back is slow.
        for share in (0.98, 0.4):
            trial = here.objective.at(here.x + share * move, here.u, roughly=True)
            if trial is not None and trial.value > here.value:
                here = trial
                break
        if here.value - last.value < 2:
            break
    return here


def lindstrom_bates(here: ObjectiveValue, reml: bool, maxiter: int) -> Optimum[ObjectiveValue]:
    """Iterate until the estimates stay put, with Anderson's acceleration against swinging."""
    targets: list[Array] = []
    moves: list[Array] = []
    best, damping = np.inf, 1.0
    for iteration in range(maxiter + 1):
        proposal = _next(here, reml, _TOLERANCE / 1000)
        if proposal is None:
            break
        target, point = proposal
        move = target - here.x
        information = np.roll(point.joint_information, -len(point.coefficients), axis=(0, 1))
        spectrum, axes = np.linalg.eigh(np.nan_to_num(information))
        metric = np.sqrt(np.abs(spectrum))[:, None] * axes.T
        distance = np.sum((metric @ move) ** 2)
        if distance < _TOLERANCE or iteration == maxiter:
            return Optimum(here.x, here, distance < _TOLERANCE, iteration)
        if distance > 4 * best:
            targets, moves, best, damping = [], [], distance, max(damping / 2, 0.1)
        best = min(best, distance)
        targets = [*targets[-_MEMORY:], here.x + damping * move]
        moves = [*moves[-_MEMORY:], move]
        changes = metric @ np.diff(moves, axis=0).T
        shares = np.linalg.lstsq(changes, metric @ move, rcond=1e-6)[0]
        steps = targets[-1] - shares @ np.diff(targets, axis=0), here.x + move / 4
        trial = next(filter(None, (here.objective.at(x, here.u) for x in steps)), None)
        if trial is None:
            break
        here = trial
    return Optimum(here.x, here, False, iteration)

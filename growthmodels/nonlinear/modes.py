"""Finds the conditional modes, which minimise pwrss, for all subjects at once by damped Newton.

A subject may have several. A boy seen only before puberty may be tall and late, or early and in his
spurt already. A fit uses `best_modes`, which looks further only for subjects that fit badly. But
both of these curves may fit well, so predictions use `all_modes`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array, chunks
from growthmodels.likelihood.stacks import inverse_roots, solved
from growthmodels.nonlinear.pwrss import PWRSS, PWRSSExpansion

MOST_STEPS = 80
# No step is longer than this many standard deviations of the effects.
LONGEST = 3.0
# These bound the fall in pwrss that a step promises. Below the first, second derivatives are worth
# finding. Below the second, one last step ends the search. A rough search ends at the first.
NEAR = 1e-2
TOLERANCE = 1e-10
# Leaving finished subjects behind pays once there are this many rows.
_MANY_ROWS = 1000
# A subject is searched again from other starts if its pwrss has a chi-square tail below this.
_UNUSUAL = 0.02
_MOST_MODES = 4
# A mode with less of the posterior than this hardly moves even a 99% interval.
_LEAST_SHARE = 0.002
# Points this close, in posterior standard deviations, belong to one mode.
_SAME = 0.5


class _State(NamedTuple):
    u: Array
    value: Array
    score: Array
    information: Array

    @classmethod
    def of(cls, expansion: PWRSSExpansion) -> _State:
        return cls(expansion.u, expansion.value, expansion.score, expansion.information)


def nearest_modes(pwrss: PWRSS, u: Array, roughly: bool = False) -> Array:
    """Descend from `u`. A step to where the curve is undefined is shortened like any bad one."""
    expansion = pwrss.at(u)
    if not np.isfinite(expansion.value).all():
        expansion = pwrss.at(np.where(np.isfinite(expansion.value), u, 0.0))
    return _descend(expansion, NEAR if roughly else TOLERANCE, MOST_STEPS)


def _descend(expansion: PWRSSExpansion, tolerance: float, budget: int) -> Array:
    pwrss, here = expansion.pwrss, _State.of(expansion)
    length, second_order, moved = np.ones(len(here.value)), np.zeros(1), np.inf
    for number in range(budget):
        step = solved(inverse_roots(here.information), here.score)
        promised = (step * here.score).sum(axis=0)
        # Gauss-Newton steps are safe far from a mode, but slow near one.
        if number > 5 or (tolerance < NEAR and np.mean(promised < NEAR) > 0.75):
            if moved > NEAR / 10:
                expansion = expansion if np.array_equal(expansion.u, here.u) else pwrss.at(here.u)
                second_order, moved = expansion.second_order, 0.0
            step = _newton(here, second_order, step)
            promised = (step * here.score).sum(axis=0)
        is_done = ~(promised > tolerance)
        last = here.u + np.where(is_done & np.isfinite(promised), step, 0.0)
        active = np.flatnonzero(~is_done & (length > 1e-6) & np.isfinite(here.value))
        if not len(active):
            return last
        if 4 * len(active) < len(length) and len(pwrss.y) > _MANY_ROWS:
            rest = pwrss.take(active).at(here.u[:, active])
            last[:, active] = _descend(rest, tolerance, budget - number - 1)
            return last
        step *= length / np.maximum(np.sqrt((step**2).sum(axis=0)) / LONGEST, 1)
        expansion = pwrss.at(here.u + step)
        # Rounding hides the gain of the last steps.
        is_better = expansion.value <= here.value + 1e-10 * (1 + here.value)
        here = _State(*map(np.where, [is_better] * 4, _State.of(expansion), here))
        length = np.where(is_better, np.minimum(2 * length, 1), length / 4)
        moved += promised[active].max() + (number > 8)
    return here.u


def _newton(here: _State, second_order: Array, otherwise: Array) -> Array:
    """Take full Newton steps, wherever the Hessian stays positive definite."""
    step = solved(inverse_roots(here.information - second_order), here.score)
    if np.isfinite(step).all():
        return step
    # Past a saddle, Gauss-Newton steps are far too short.
    return np.where(np.isfinite(step).all(axis=0), step, 4 * otherwise)


def far_starts(size: int) -> Array:
    """Give a column for each start that lies well out along one of `size` axes."""
    return np.hstack([scale * np.eye(size) for scale in (-3, -1.5, 1.5, 3)])


def best_modes(pwrss: PWRSS, known: Array | None = None) -> Array:
    """Descend from the typical subject, and from further out if that fits badly.

    The modes already `known` are kept unless they are beaten.
    """
    u = nearest_modes(pwrss, pwrss.zeros())
    value = pwrss.value(u)
    sizes, size = pwrss.subjects.rows.subjects.sizes, len(u)
    unusual = np.flatnonzero(~(special.chdtrc(sizes, value) > _UNUSUAL))
    if len(unusual):
        starts = far_starts(size)
        copies = pwrss.take(np.repeat(unusual, starts.shape[1]))
        found = nearest_modes(copies, np.tile(starts, len(unusual)))
        values = copies.value(found).reshape(len(unusual), -1)
        best = values.argmin(axis=1) + starts.shape[1] * np.arange(len(unusual))
        is_better = values.min(axis=1) < value[unusual] - 1e-6
        u[:, unusual[is_better]] = found[:, best[is_better]]
        value[unusual[is_better]] = values.min(axis=1)[is_better]
    return u if known is None else np.where(value < pwrss.value(known) - 1e-6, u, known)


class Modes(NamedTuple):
    """`u` by mode, effect and subject, with each mode's `share` of the subject's posterior.

    The first mode is the likeliest. A subject with fewer than others repeats it, with no share.
    """

    u: Array
    share: Array


def all_modes(pwrss: PWRSS) -> Modes:
    """Descend from the typical subject and from far out, for a workable number at a time."""
    nearest, count = nearest_modes(pwrss, pwrss.zeros()), len(pwrss.subjects)
    starts = far_starts(len(nearest))
    u, share = np.tile(nearest, (_MOST_MODES, 1, 1)), np.zeros((_MOST_MODES, count))
    for part in chunks(count, 64 * starts.shape[1] * len(pwrss.y) // count):
        some = pwrss.take(np.arange(count)[part])
        u[..., part], share[:, part] = _distinct(*_ends(some, nearest[:, part], starts))
    is_used = share.any(axis=1)
    return Modes(u[is_used], share[is_used])


def _ends(pwrss: PWRSS, nearest: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Give u, pwrss and the information at the end of each descent, by subject and start."""
    count, tries = nearest.shape[1], 1 + starts.shape[1]
    expansion, owner = pwrss.at(nearest), np.arange(count).repeat(tries - 1)
    u, value, information = (
        np.repeat(part[..., None], tries, axis=-1)
        for part in (nearest, expansion.value, expansion.information)
    )
    rough = nearest_modes(pwrss.take(owner), np.tile(starts, count), roughly=True)
    # Most descents come back to the nearest mode, and need not be finished.
    is_back = _are_close(rough - nearest[:, owner], expansion.information[..., owner])
    others = np.flatnonzero(~(is_back & np.isfinite(expansion.value[owner])))
    if len(others):
        copies = pwrss.take(owner[others])
        end = copies.at(nearest_modes(copies, rough[:, others]))
        at = (..., owner[others], 1 + others % (tries - 1))
        u[at], value[at], information[at] = end.u, end.value, end.information
    return u, value, information


def _are_close(step: Array, information: Array) -> Array:
    return np.einsum("i...,ij...,j...->...", step, information, step) < _SAME**2


def _distinct(u: Array, value: Array, information: Array) -> Modes:
    """Take the ends in order of their pwrss, and weigh them by Laplace's method."""
    subject, left = np.arange(len(value)), value.copy()
    modes, log_mass = [], []
    for _ in range(_MOST_MODES):
        best = (..., subject, left.argmin(axis=1))
        widths = np.einsum("iin->in", inverse_roots(information[best]))
        modes.append(u[best])
        log_mass.append(np.log(widths).sum(axis=0) - left[best] / 2)
        left[_are_close(u - u[best][..., None], information[best][..., None])] = np.inf
    mass = np.nan_to_num(np.exp(log_mass - np.max(log_mass, axis=0)))
    mass[1:] *= mass[1:] > _LEAST_SHARE * mass.sum(axis=0)
    mass[0, ~mass.any(axis=0)] = 1
    return Modes(np.where(mass[:, None] > 0, modes, modes[0]), mass / mass.sum(axis=0))

"""Finds every mode of each subject's effects that holds a real share of their posterior.

A boy seen only before puberty may be tall and late, or early and in his spurt already. The search
of a fit looks further only for subjects that fit badly, and both of these curves may fit well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, chunks
from growthmodels.likelihood.stacks import inverse_roots
from growthmodels.nonlinear.modes import far_starts, nearest_modes
from growthmodels.nonlinear.pwrss import PWRSS

_MOST_MODES = 4
# A mode with less of the posterior than this hardly moves even a 99% interval.
_LEAST_SHARE = 0.002
# Points this close, in posterior standard deviations, belong to one mode.
_SAME = 0.5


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
    """Give u, the misfit and the information at the end of each descent, by subject and start."""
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
    """Take the ends in order of their misfit, and weigh them by Laplace's method."""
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

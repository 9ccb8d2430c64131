"""Finds the conditional modes of the effects of subjects and of their clusters, together.

Each function is that of `modes.py` if there are no clusters.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.nonlinear import modes
from growthmodels.nonlinear.clusters import ClusterHessian, Clusters
from growthmodels.nonlinear.modes import LONGEST, MOST_STEPS, NEAR, TOLERANCE, Modes
from growthmodels.nonlinear.pwrss import PWRSS, PWRSSExpansion, Subjects

# A point is another, better mode if its pwrss is lower by more than this.
_BETTER = 1e-6


def nearest_modes(pwrss: PWRSS, u: Array, roughly: bool = False) -> Array:
    """Descend from `u` by damped Newton, with a length of step for each cluster."""
    if not pwrss.subjects.covariance.shared_terms:
        return modes.nearest_modes(pwrss, u, roughly)
    clusters, here = Clusters(pwrss.subjects), pwrss.at(u)
    if not np.isfinite(here.value).all():
        here = pwrss.at(u * clusters.by_subject(np.isfinite(clusters.total(here.value))))
    length, tolerance = np.ones(len(clusters.runs)), NEAR if roughly else TOLERANCE
    for number in range(MOST_STEPS):
        value, score = clusters.pwrss(here.value, here.u), clusters.score(here)
        step = ClusterHessian(clusters, here.information).solve(score)
        promised = clusters.total((step * score).sum(axis=0))
        # Gauss-Newton steps are safe far from a mode, but slow near one.
        if number > 5 or (not roughly and np.mean(promised < NEAR) > 0.75):
            newton = ClusterHessian(clusters, here.information - here.second_order).solve(score)
            # Past a saddle, Gauss-Newton steps are far too short.
            step = np.where(np.isfinite(newton).all(axis=0), newton, 4 * step)
            promised = clusters.total((step * score).sum(axis=0))
        is_done = ~(promised > tolerance)
        if not (~is_done & (length > 1e-6) & np.isfinite(value)).any():
            is_last = clusters.by_subject(is_done & np.isfinite(promised))
            return here.u + np.where(is_last, step, 0.0)
        longest = np.maximum.reduceat(np.sqrt((step**2).sum(axis=0)), clusters.runs.starts)
        step *= clusters.by_subject(length / np.maximum(longest / LONGEST, 1))
        there = pwrss.at(here.u + step)
        # Rounding hides the gain of the last steps.
        is_better = clusters.pwrss(there.value, there.u) <= value + 1e-10 * (1 + value)
        if not is_better.all():
            there = pwrss.at(np.where(clusters.by_subject(is_better), there.u, here.u))
        here, length = there, np.where(is_better, np.minimum(2 * length, 1), length / 4)
    return here.u


def best_modes(pwrss: PWRSS, known: Array | None = None) -> Array:
    """Descend from the typical subject, and look further for each subject that fits badly.

    The modes already `known` are kept unless they are beaten.
    """
    if not pwrss.subjects.covariance.shared_terms:
        return modes.best_modes(pwrss, known)
    u = nearest_modes(pwrss, pwrss.zeros())
    u = u if known is None else _better(pwrss, known, u)
    alone = _Alone.of(pwrss, u)
    return _improved(pwrss, alone, modes.best_modes(alone, u))


def all_modes(pwrss: PWRSS) -> Modes:
    """Give the joint mode first. Each subject's others have a v of their own."""
    if not pwrss.subjects.covariance.shared_terms:
        return modes.all_modes(pwrss)
    u = best_modes(pwrss)
    alone = _Alone.of(pwrss, u)
    found = modes.all_modes(alone)
    best = _improved(pwrss, alone, found.u[0])
    if not np.array_equal(best, u):
        found = modes.all_modes(_Alone.of(pwrss, best))
    found.u[0] = best
    return Modes(np.where(found.share[:, None] > 0, found.u, best), found.share)


def _better(pwrss: PWRSS, old: Array, new: Array) -> Array:
    """Choose between two points, cluster by cluster."""
    clusters = Clusters(pwrss.subjects)
    before, after = (clusters.pwrss(pwrss.value(u), u) for u in (old, new))
    return np.where(clusters.by_subject(after < before - _BETTER), new, old)


def _improved(pwrss: PWRSS, alone: _Alone, proposed: Array) -> Array:
    """Descend again from the better modes that some subjects found alone."""
    u, clusters = alone.start, Clusters(pwrss.subjects)
    gain = np.nan_to_num(alone.value(u) - alone.value(proposed))
    if not (gain > _BETTER).any():
        return u
    start = np.where(gain > _BETTER, proposed, u)
    # A cluster takes its v from the subject that gains most.
    leader = np.lexsort((-gain, clusters.runs.member))[clusters.runs.starts]
    start[clusters.own :] = clusters.by_subject(start[clusters.own :, leader])
    return _better(pwrss, u, nearest_modes(pwrss, start))


class _Others(NamedTuple):
    """For each subject, the pwrss of the rest of its cluster: a quadratic in v about a `center`."""

    center: Array
    score: Array
    curvature: Array

    def at(self, u: Array) -> tuple[Array, Array]:
        """Give the value, which is zero at the centre, and the score."""
        move = u[-len(self.center) :] - self.center
        score = self.score - np.einsum("ijn,jn->in", self.curvature, move)
        return -(move * (self.score + score)).sum(axis=0), score


class _Alone(PWRSS):
    """Each subject with a v of its own, so that it can be searched like one in no cluster."""

    def __init__(self, subjects: Subjects, x: Array, start: Array, others: _Others) -> None:
        super().__init__(subjects, x)
        self.start, self.others = start, others

    @classmethod
    def of(cls, pwrss: PWRSS, u: Array) -> _Alone:
        """Expand about a joint mode, at which each subject's own search then starts and ends."""
        old, clusters, here = pwrss.subjects, Clusters(pwrss.subjects), pwrss.at(u)
        hessian, v = ClusterHessian(clusters, here.information), u[clusters.own :]
        parts = hessian.reduced(here.score) + v, hessian.curvature
        others = _Others(v, *(clusters.by_subject(clusters.total(part)) - part for part in parts))
        subjects = Subjects(old.covariance, old.mean, replace(old.rows, groups={}))
        return cls(subjects, pwrss.x, u, others)

    def zeros(self) -> Array:
        return self.start.copy()

    def take(self, chosen: Array) -> _Alone:
        others = _Others(*(part[..., chosen] for part in self.others))
        return _Alone(self.subjects.take(chosen), self.x, self.start[:, chosen], others)

    def value(self, u: Array) -> Array:
        return super().value(u) + self.others.at(u)[0]

    def at(self, u: Array, in_full: bool = False) -> PWRSSExpansion:
        expansion, (value, score) = super().at(u, in_full), self.others.at(u)
        v = slice(-len(score), None)
        expansion.value += value
        expansion.score[v] += score
        expansion.information[v, v] += self.others.curvature
        return expansion

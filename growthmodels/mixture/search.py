"""The search for the best maximum, with one class more at each stage.

A *batch* takes many starts a few steps of EM under one covariance. Starts that have met count as
one, and Newton's method finishes the best few, with the covariance free. The first batches shrink
the random effects of the fit with one class fewer, as the new class will explain some of them.
Later ones rearrange the best fit so far, under its own covariance, until it is not beaten.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError
from growthmodels.estimation.driver import Rank, multistart
from growthmodels.estimation.optimizer import maximize, tolerance_for
from growthmodels.mixture.coordinates import Coordinates, Parts
from growthmodels.mixture.em import HeldCovariance, Starts, rescaled
from growthmodels.mixture.likelihood import MixtureValue, Subjects
from growthmodels.mixture.starts import Proposals, split
from growthmodels.resampling import refits

STARTS, MOST_STARTS = 60, 10_000
_BATCH = 20
_SHRINKAGES = (1.0, 0.6, 0.25)
_FIRST_STEPS, _LATER_STEPS = 6, 20
# A batch finishes so many starts, if their log-likelihood is within reach of its best.
_FINISHED, _REACH = 3, 6.0
_MOST_ROUNDS, _MOST_STEPS = 5, 60
# Two starts have met if the subjects' log-likelihoods differ by this sum of squares.
_MET = 0.2
_ROUGHLY = 1e-4
# Log-likelihoods this close belong to one maximum.
SAME = 2e-3
# An error this many times as small as another class's is on its way to zero.
_COLLAPSED = 300
DOUBLED = ("doubled",)


class End(NamedTuple):
    """Where some starts ended together. Those that EM left behind have no `x`."""

    kinds: tuple[str, ...]
    llf: float
    x: Array | None = None
    converged: bool = False


class Found(NamedTuple):
    """The best end for one number of classes, with all the others."""

    coordinates: Coordinates
    x: Array
    llf: float
    converged: bool
    ends: list[End]
    # The log-likelihood with one class fewer.
    fewer_llf: float = -np.inf

    @property
    def parts(self) -> Parts:
        """The parameters of each class."""
        return self.coordinates.split(self.x)


class _Batch(NamedTuple):
    """EM under the covariance at z: from some random starts, and from fits to grow or rearrange."""

    z: Array
    random: int
    fewer: Parts | None = None
    best: Parts | None = None
    by_class: bool = False


# A batch, or one named start that goes straight to Newton's method.
_Task = _Batch | tuple[str, Parts]


@dataclass(frozen=True, eq=False)
class _Stage:
    """The work for one number of classes. Its tasks go to the workers."""

    subjects: Subjects
    coordinates: Coordinates
    tasks: Sequence[_Task]

    def __call__(self, number: int, rng: np.random.Generator) -> list[End]:
        task = self.tasks[number]
        return (
            self._batch(task, rng) if isinstance(task, _Batch) else [self._end(task[:1], task[1])]
        )

    def _batch(self, batch: _Batch, rng: np.random.Generator) -> list[End]:
        held = HeldCovariance(self.subjects, self.coordinates, batch.z, batch.by_class)
        proposals = Proposals(held)
        sets = proposals.random(batch.random, rng)
        sets += proposals.grown(batch.fewer) if batch.fewer else []
        sets += proposals.moved(batch.best) if batch.best else []
        starts, values = held.stepped(Starts.joined(sets), _FIRST_STEPS)
        llf = held.constant + values.sum(axis=1)
        kept, dropped = np.split(np.argsort(-llf, kind="stable"), [max(len(llf) // 3, 12)])
        ends = [End((starts.kind[j],), llf[j]) for j in dropped]
        starts, values = held.stepped(starts.take(kept), _LATER_STEPS)
        llf = held.constant + values.sum(axis=1)
        places, floor = float(_FINISHED), -np.inf
        for group in _met(values):
            kinds, first = tuple(starts.kind[group]), group[0]
            if places <= 0 or llf[first] < floor:
                ends.append(End(kinds, llf[first]))
                continue
            ends.append(self._end(kinds, held.parts(starts, first)))
            # A start that finds no maximum uses half a place, and sets no standard.
            places -= 1 if ends[-1].converged else 0.5
            floor = max(floor, llf[first] - _REACH) if ends[-1].converged else floor
        return ends

    def _end(self, kinds: tuple[str, ...], parts: Parts) -> End:
        found = finished(self.subjects, self.coordinates, self.coordinates.joined(parts), _ROUGHLY)
        return End(kinds, -np.inf) if found is None else found._replace(kinds=kinds)


def _met(values: Array) -> Iterator[Array]:
    """Group the starts that give the subjects the same likelihoods, the best first."""
    left = np.argsort(-values.sum(axis=1), kind="stable")
    while len(left):
        is_near = ((values[left] - values[left[0]]) ** 2).sum(axis=1) < _MET
        yield left[is_near]
        left = left[~is_near]


def finished(
    subjects: Subjects, coordinates: Coordinates, x: Array, tolerance: float
) -> End | None:
    """Maximise by Newton's method; None if the likelihood is undefined at x."""
    function = partial(subjects.at, coordinates)
    try:
        found = maximize(function, x, _MOST_STEPS, tolerance=tolerance, on_step=_stop_collapse)
    except _CollapseError as collapse:
        return End((), collapse.point.value, collapse.point.x)
    if found is None:
        return None
    is_proper = not is_saturated(subjects, coordinates, found.point.posterior)
    return End((), found.point.value, found.x, found.converged and is_proper)


def is_saturated(subjects: Subjects, coordinates: Coordinates, posterior: Array) -> bool:
    """Find a class with no more rows than coefficients, which would fit any values exactly."""
    return bool((posterior @ subjects.rows.subjects.sizes).min() < coordinates.n_own + 0.5)


class _CollapseError(Exception):
    def __init__(self, point: MixtureValue) -> None:
        self.point = point


def has_collapsed(point: MixtureValue) -> bool:
    """Tell whether a class's error is vanishing, so that the likelihood has no bound."""
    levels = point.parts.z[:, : point.coordinates.covariance.variance_function.n_levels]
    return bool(np.ptp(levels, axis=0).max(initial=0) > np.log(_COLLAPSED))


def _stop_collapse(point: MixtureValue) -> None:
    if has_collapsed(point):
        raise _CollapseError(point)


@dataclass(frozen=True, eq=False)
class Search:
    """The options of a search. `z` is near the covariance of the model with one class."""

    subjects: Subjects
    coordinates: Coordinates
    z: Array
    starts: int = STARTS
    n_jobs: int | None = 1

    def run(self, most: int, rng: np.random.Generator) -> list[Found]:
        """Fit one class, two, and so on. Covariances by class begin from the shared ones."""
        shared = replace(self.coordinates, count=1, vary=())
        parts = Parts(self.subjects.origin[None], self.subjects.W[:1] * 0, self.z[None])
        first = End(("one class",), 0.0, shared.joined(parts))
        simple = self._best(shared, [first])
        found = [simple._replace(coordinates=self.coordinates.with_count(1))]
        for _ in range(1, most):
            simple = self._shared(simple, rng)
            best = self._varied(found[-1], simple, rng) if self.coordinates.vary else simple
            found.append(best._replace(fewer_llf=found[-1].llf))
        return found

    def _shared(self, fewer: Found, rng: np.random.Generator) -> Found:
        coordinates = fewer.coordinates.with_count(fewer.coordinates.count + 1)
        covariance, parts = coordinates.covariance, fewer.parts
        z = covariance.inside(parts.z[0])
        ladder = [rescaled(coordinates, z, 1, factor) for factor in _SHRINKAGES]
        batches = self._batches(ladder if covariance.effects else [z], parts)
        ends = [self._doubled(fewer, coordinates), *self._run(coordinates, batches, rng)]
        best = -np.inf
        for _ in range(_MOST_ROUNDS):
            leader = _leader(ends)
            if leader.llf < best + SAME or leader.x is None:
                break
            best, own = leader.llf, coordinates.split(leader.x)
            ends += self._run(coordinates, [_Batch(own.z[0], 0, parts, own)], rng)
        return self._best(coordinates, ends)

    def _varied(self, fewer: Found, simple: Found, rng: np.random.Generator) -> Found:
        coordinates, parts = self.coordinates.with_count(simple.coordinates.count), fewer.parts
        tasks: list[_Task] = []
        for end in _distinct(simple.ends):
            tasks.append(("shared covariance", _inside(coordinates, simple.coordinates, end)))
        for g in range(len(parts.z)):
            for share, factor in ((0.5, 0.6), (0.2, 0.4), (0.2, 1.8)):
                grown = split(parts, g, share, np.zeros(0))
                z = coordinates.covariance.inside(grown.z[-1])
                grown.z[-1, coordinates.varies] = rescaled(coordinates, z, factor, factor)[
                    coordinates.varies
                ]
                tasks.append(("split", grown))
        z = coordinates.covariance.inside(simple.parts.z[0])
        tasks += [batch._replace(by_class=True) for batch in self._batches([z], parts)]
        same = End(("shared covariance",), simple.llf, coordinates.joined(simple.parts), True)
        ends = [self._doubled(fewer, coordinates), *self._run(coordinates, tasks, rng)]
        return self._best(coordinates, ends if _leader(ends).llf > simple.llf else [*ends, same])

    def _batches(self, ladder: list[Array], fewer: Parts) -> list[_Batch]:
        """Share out the random starts, and grow the smaller fit once under each covariance."""
        count = max(len(ladder), -(-self.starts // _BATCH))
        sizes = map(len, np.array_split(np.arange(self.starts), count))
        return [
            _Batch(ladder[j % len(ladder)], size, fewer if j < len(ladder) else None)
            for j, size in enumerate(sizes)
        ]

    def _doubled(self, fewer: Found, coordinates: Coordinates) -> End:
        """Keep the smaller fit with a class doubled, so that more classes never fit worse."""
        x = coordinates.joined(split(fewer.parts, 0, 0.5, np.zeros(0)))
        return End(DOUBLED, fewer.llf, x, fewer.converged)

    def _run(
        self, coordinates: Coordinates, tasks: Sequence[_Task], rng: np.random.Generator
    ) -> list[End]:
        stage, label = _Stage(self.subjects, coordinates, tasks), f"{coordinates.count} classes"
        done, _ = refits.run(stage, len(tasks), rng, self.n_jobs, label, "left out")
        return [end for ends in done.values() for end in ends]

    def _best(self, coordinates: Coordinates, ends: list[End]) -> Found:
        """Polish the best end, and number its classes from the largest."""
        leader, tolerance = _leader(ends), tolerance_for(len(self.subjects.rows))
        assert leader.x is not None
        best = finished(self.subjects, coordinates, leader.x, tolerance)
        point = None if best is None or best.x is None else self.subjects.at(coordinates, best.x)
        if not (best and point):
            raise InputError("The likelihood cannot be evaluated. Use a simpler covariance.")
        if leader.kinds == DOUBLED and not best.converged:
            return Found(coordinates, leader.x, leader.llf, leader.converged, [*ends, best])
        ends = [best._replace(kinds=end.kinds) if end is leader else end for end in ends]
        if leader.converged and not best.converged:
            # It was no maximum after all.
            return self._best(coordinates, ends)
        order = np.argsort(-point.prior.mean(axis=1), kind="stable")
        x = coordinates.joined(point.parts.take(order))
        return Found(coordinates, x, best.llf, best.converged, ends)


def _leader(ends: list[End]) -> End:
    """Prefer a maximum to any search that ran off, since some of those have no bound."""
    finishers = (end for end in ends if end.x is not None)
    return multistart(finishers, lambda end: Rank(end.converged, end.llf))


def _distinct(ends: list[End]) -> list[End]:
    """List the best few maxima, each once."""
    found: list[End] = []
    for end in sorted((end for end in ends if end.x is not None), key=lambda end: -end.llf):
        if not found or end.llf < found[-1].llf - SAME:
            found.append(end)
    return found[: 2 * _FINISHED]


def _inside(coordinates: Coordinates, shared: Coordinates, end: End) -> Parts:
    assert end.x is not None
    parts = shared.split(end.x)
    return parts._replace(z=np.array([coordinates.covariance.inside(z) for z in parts.z]))

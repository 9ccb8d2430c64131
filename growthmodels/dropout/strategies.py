"""What each subject is assumed to do after its event (Carpenter, Roger and Kenward 2013)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.data.design import Design
from growthmodels.data.frames import FrameLike, find_column, view_frame
from growthmodels.data.subjects import read_key
from growthmodels.dropout.grid import Grid
from growthmodels.errors import InputError, listing, require_choice

STRATEGIES = ("MAR", "J2R", "CR", "CIR", "LMCF")


class Events(NamedTuple):
    """Each subject's `strategy`, and the number of its visits that are `unaffected`."""

    strategy: Array
    unaffected: Array

    @classmethod
    def read(cls, design: Design, grid: Grid, strategy: str, events: FrameLike | None) -> Events:
        """Begin each event after the subject's last response, unless `events` says otherwise."""
        require_choice("strategy", strategy, STRATEGIES)
        n, visits = grid.y.shape
        unaffected = visits_attended(grid.y)
        strategies = np.full(n, strategy, dtype="U4")
        if events is not None:
            who, when, how = _listed(design, grid, events)
            unaffected[who], strategies[who] = when, how
        strategies[unaffected == visits] = "MAR"
        if (is_open := (strategies == "LMCF") & (unaffected == 0)).any():
            raise InputError(
                f"LMCF has no mean to carry forward for {listing(grid.subjects[is_open])}, with no "
                "visit before the event. Give them another strategy in `events`."
            )
        return cls(strategies, unaffected)

    def is_after(self, visits: int) -> Array:
        """Mark each subject's visits from its event on."""
        return np.arange(visits) >= self.unaffected[:, None]

    def means(self, own: Array, reference: Array) -> Array:
        """Give the mean to condition on, from each subject's in its own and the reference arm."""
        subjects, last = np.arange(len(own)), self.unaffected - 1
        level = own[subjects, last][:, None]
        gain = np.where(last[:, None] < 0, 0, level - reference[subjects, last][:, None])
        is_each = [self.strategy[:, None] == name for name in STRATEGIES]
        after = np.select(is_each, [own, reference, reference, reference + gain, level])
        return np.where(self.is_after(own.shape[1]) | is_each[STRATEGIES.index("CR")], after, own)

    def own_covariance(self, visits: int) -> Array:
        """Count the visits at which each subject has the covariance of its own arm."""
        stays = np.isin(self.strategy, ("MAR", "LMCF"))
        return np.select([stays, self.strategy == "CR"], [visits, 0], self.unaffected)


def visits_attended(y: Array) -> Array:
    """Count each subject's visits up to its last response."""
    return (~np.isnan(y) * np.arange(1, y.shape[1] + 1)).max(axis=1)


def _listed(design: Design, grid: Grid, events: FrameLike) -> tuple[Array, Array, Array]:
    frame, axis = view_frame(events, "events"), design.axis
    subject = read_key(design.subject, frame, lambda name: find_column(frame, name, "events"))
    time = design.conform(find_column(frame, axis.name, "events"), axis.name)
    if subject.missing().any() or time.missing().any():
        raise InputError("A row of `events` lacks its subject or its time. Fill it in, or drop it.")
    who, labels = grid.subjects.get_indexer(subject.levels)[subject.values], subject.labels()
    if (who < 0).any():
        raise InputError(
            f"`events` has the subject(s) {listing(labels[who < 0])}, who are not in the data. "
            f"Those are {listing(grid.subjects)}."
        )
    if labels.has_duplicates:
        twice = listing(labels[labels.duplicated()].unique())
        raise InputError(f"`events` has several rows for {twice}. Keep each subject's first event.")
    when = np.searchsorted(axis.occasions, axis.read(time))
    how = find_column(frame, "strategy", "events").to_numpy(object)
    for name in how:
        require_choice("strategy", name, STRATEGIES)
    if (is_late := (when == len(axis.occasions)) & (how != "MAR")).any():
        raise InputError(
            f"The events of {listing(labels[is_late])} come after the last visit, "
            f"{axis.describe(axis.occasions[-1:])}. Correct their times, or give them MAR."
        )
    return who, when, how


def gains(cov: Array, is_known: Array) -> Array:
    """Give the regressions of all visits on the known ones, for a stack of covariances."""
    both = is_known[:, :, None] & is_known[:, None]
    inner = np.where(both, cov, np.eye(cov.shape[1]))
    return transposed(np.linalg.solve(inner, cov * is_known[:, :, None]))


def joined(own: Array, reference: Array, count: Array) -> Array:
    """Take one covariance for the first `count` visits, and the other for the rest given those."""
    slopes = gains(reference, np.arange(own.shape[1]) < count[:, None])
    return reference + slopes @ (own - reference) @ transposed(slopes)

"""Keeps the given rows that bear on the wanted ones, and numbers the subjects of both alike."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column
from growthmodels.data.design import Design, Sample
from growthmodels.data.labels import folded
from growthmodels.data.subjects import nested
from growthmodels.errors import listing, shown, warn


def by_subjects(design: Design, wanted: Sample, given: Sample) -> tuple[Sample, Sample]:
    """Keep the given rows of the wanted subjects."""
    subject, codes = wanted.labels[design.subject], _codes(design.subject, wanted, given)
    kept = given.take(codes >= 0)
    return wanted, _labelled(kept, {design.subject: replace(subject, values=codes[codes >= 0])})


def in_clusters(design: Design, wanted: Sample, given: Sample) -> tuple[Sample, Sample]:
    """Keep those of the wanted clusters. If no subject is named, each cluster gets a new one."""
    keys = design.subject, design.cluster
    is_kept = _codes(design.cluster, wanted, given) >= 0
    if design.subject in wanted.labels:
        # So that a subject which the two frames put in different clusters is noticed.
        is_kept |= _codes(design.subject, wanted, given) >= 0
    else:
        home = wanted.labels[design.cluster]
        strangers = pd.Index([f"a new subject in {label}" for label in home.levels])
        wanted = _labelled(wanted, {design.subject: Column(home.values, "text", strangers)})
    given = given.take(is_kept)
    subject, cluster = (
        stacked(wanted.labels[key], given.labels[key]).without_unused_levels() for key in keys
    )
    both = {design.subject: nested(subject, cluster, keys), design.cluster: cluster}
    is_wanted = np.arange(len(subject.values)) < len(wanted)
    return (
        _labelled(wanted, {key: column.take(is_wanted) for key, column in both.items()}),
        _labelled(given, {key: column.take(~is_wanted) for key, column in both.items()}),
    )


def _labelled(sample: Sample, labels: dict[Hashable, Column]) -> Sample:
    return replace(sample, labels=sample.labels | labels)


def _codes(key: Hashable, wanted: Sample, given: Sample) -> Array:
    """Find each given row's label among the wanted ones; -1 if it is not there."""
    ours, theirs = wanted.labels[key], given.labels[key]
    matched = ours.levels.get_indexer(theirs.levels)
    _warn_of_near_matches(ours.levels, theirs.levels, matched, key)
    return matched[theirs.values]


def stacked(first: Column, second: Column) -> Column:
    """Put one column below another."""
    if not first.is_labels:
        return Column(np.concatenate([first.values, second.values]), first.kind)
    levels = first.levels.append(second.levels).unique()
    codes = [np.append(levels.get_indexer(c.levels), -1)[c.values] for c in (first, second)]
    return Column(np.concatenate(codes), "text", levels)


def _gist(label: Hashable) -> tuple[str, ...]:
    """Fold each part of a label, which has several if its key has several columns."""
    parts = label if isinstance(label, tuple) else (label,)
    return tuple(folded(part).removesuffix(".0") for part in parts)


def _warn_of_near_matches(
    wanted: pd.Index, given: pd.Index, matched: Array, name: Hashable
) -> None:
    """Point out 7 against "7", or "f01" against "F01": such a subject would lose its history."""
    alone = np.delete(np.arange(len(wanted)), matched[matched >= 0])
    if len(alone) and (matched < 0).any():
        spare = {_gist(label) for label in given[matched < 0]}
        near = [label for label in wanted[alone] if _gist(label) in spare]
        if near:
            warn(
                f"Column {shown(name)} has {listing(near)} in `new`, but in another case, spacing "
                "or type in `given`. Their given rows are not used; write the labels alike."
            )

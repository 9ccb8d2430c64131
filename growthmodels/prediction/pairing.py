"""Keeps the given rows that bear on the wanted ones, and numbers the subjects of both alike."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.data.columns import Column
from growthmodels.data.design import Sample
from growthmodels.data.labels import folded
from growthmodels.data.subjects import nested
from growthmodels.errors import listing, shown, warn
from growthmodels.specification.specification import Specification, grouping_keys


def by_subjects(spec: Specification, wanted: Sample, given: Sample) -> tuple[Sample, Sample]:
    """Keep the given rows of the wanted subjects."""
    design = spec.design
    subject, codes = wanted.labels[design.subject], _codes(design.subject, wanted, given)
    kept = given.take(codes >= 0)
    return wanted, _labelled(kept, {design.subject: replace(subject, values=codes[codes >= 0])})


def in_groups(spec: Specification, wanted: Sample, given: Sample) -> tuple[Sample, Sample]:
    """Keep those of the wanted clusters, or all if terms are crossed.

    If no subject is named, rows are of one new subject unless their groups forbid that.
    """
    design, keys = spec.design, grouping_keys(spec.design)
    is_kept = np.full(len(given), bool(design.crossed))
    # The subject counts too, so that one which the frames put in different clusters is noticed.
    for key in filter(wanted.labels.__contains__, keys.values()):
        is_kept |= _codes(key, wanted, given) >= 0
    if design.subject not in wanted.labels:
        steady = (key for name, key in keys.items() if name not in (SUBJECT, *spec.counts.changing))
        strangers = _strangers([wanted.labels[key] for key in steady], len(wanted))
        wanted = _labelled(wanted, {design.subject: strangers})
    given = given.take(is_kept)
    both = {
        key: stacked(wanted.labels[key], given.labels[key]).without_unused_levels()
        for key in keys.values()
    }
    if design.cluster is not None:
        pair = design.subject, design.cluster
        both[design.subject] = nested(both[design.subject], both[design.cluster], pair)
    is_wanted = np.arange(len(wanted) + len(given)) < len(wanted)
    return (
        _labelled(wanted, {key: column.take(is_wanted) for key, column in both.items()}),
        _labelled(given, {key: column.take(~is_wanted) for key, column in both.items()}),
    )


def _strangers(homes: list[Column], n_rows: int) -> Column:
    """Make up a subject for each combination of some groups."""
    first, codes = distinct_rows(np.column_stack([np.zeros(n_rows), *(c.values for c in homes)]))
    places = [[f" in {label}" for label in home.take(first).labels()] for home in homes]
    labels = map("".join, zip(["a new subject"] * len(first), *places, strict=True))
    return Column(codes, "text", pd.Index(list(labels)))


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

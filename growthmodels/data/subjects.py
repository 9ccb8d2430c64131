"""Says whose each row is, and notices labels that several subjects share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, distinct_rows, homes, run_starts
from growthmodels.data.columns import Column, incomplete, read_labels
from growthmodels.data.frames import Frame, column_names, require_name
from growthmodels.data.labels import numbers_of
from growthmodels.errors import InputError, listing, shown, warn

# This many subjects show whether labels are reused.
_ENOUGH = 300
# The levels of two F tests on the records' mean residuals: that records with one label resemble
# each other, and that they differ by more than noise. Both are conventional, not derived.
_ALIKE_LEVEL, _DIFFER_LEVEL = 0.01, 0.05


def as_key(subject: Hashable | list[Hashable]) -> Hashable:
    """Read an argument that names one column, or lists several."""
    if not isinstance(subject, list):
        require_name(subject)
        return subject
    if not 0 < len(subject) <= 10 or len(set(map(str, subject))) < len(subject):
        require_name(subject)
    return tuple(subject) if len(subject) > 1 else subject[0]


def parts_of(key: Hashable, frame: Frame) -> tuple[Hashable, ...]:
    """List the columns of a key. A tuple may also be the name of one column."""
    return key if isinstance(key, tuple) and key not in frame.columns else (key,)


def spelled_key(key: Hashable) -> str:
    """Write a key as the grouping of a bar."""
    return ":".join(map(str, key)) if isinstance(key, tuple) else str(key)


def has_key(key: Hashable, frame: Frame) -> bool:
    """Tell whether a frame has all the columns of a key."""
    return all(name in column_names(frame) for name in parts_of(key, frame))


def read_key(key: Hashable, frame: Frame, fetch: Callable[[Hashable], pd.Series]) -> Column:
    """Code the combinations of a key's columns; a row that lacks any of them is missing."""
    names = parts_of(key, frame)
    parts = [read_labels(fetch(name)) for name in names]
    for name, part in zip(names, parts, strict=True):
        _warn_of_rounded_labels(part.levels.to_numpy(), name)
    if len(parts) == 1:
        return parts[0]
    known = ~incomplete(len(parts[0].values), *parts)
    rank = np.zeros(known.sum(), dtype=np.intp)
    for part in parts:
        _, first, rank = np.unique(rank * len(part.levels) + part.values[known], True, True)
    codes = np.full(len(known), -1)
    codes[known] = rank
    levels = [part.take(known).take(first).labels().infer_objects() for part in parts]
    return Column(codes, "text", pd.MultiIndex.from_arrays(levels, names=names))


def _warn_of_rounded_labels(levels: Array, name: Hashable) -> None:
    """Point out floats so large that neighbouring labels have become equal."""
    if levels.dtype.kind != "f":
        return
    largest = np.abs(levels[np.isfinite(levels)]).max(initial=0)
    if np.spacing(largest) > 1:
        warn(
            f"Column {shown(name)} holds labels as large as {largest:.3g} in floats, which round "
            "them, so different labels may have merged. pandas makes floats of integers if one is "
            f"missing: read the file with dtype={{{shown(name)}: str}}."
        )


def as_index(levels: pd.Index, key: Hashable) -> pd.Index:
    """Label a table that has a row per subject."""
    levels = levels.copy(deep=True)
    return levels if isinstance(levels, pd.MultiIndex) else levels.infer_objects().rename(key)


class Reuse(NamedTuple):
    """The suspicion that labels start again in each group, and whether the responses agree."""

    doubt: str
    # The key that would tell the subjects apart.
    columns: list[Hashable]
    is_likely: bool

    def message(self, has_bars: bool) -> str:
        """Add the remedy, in the model's own spelling."""
        key = spelled_key(tuple(self.columns))
        remedy = f"write {key} after the bar" if has_bars else f"pass subject={self.columns}"
        return f"{self.doubt} If each group numbers its own, {remedy}."


def find_reuse(
    key: Hashable, subject: Column, time: Array | None, y: Array, others: Iterable[pd.Series]
) -> Reuse | None:
    """Look among the `others` for a column that splits each label's rows into whole records."""
    codes = subject.values
    same = codes[1:] == codes[:-1]
    is_gathered = len(same) - np.count_nonzero(same) < len(subject.levels)
    if is_gathered and (time is None or (time[1:] > time[:-1])[same].all()):
        return None
    rows = np.flatnonzero(codes < _ENOUGH)
    codes, y, when = codes[rows], y[rows], None if time is None else time[rows]
    repeats = when is not None and len(distinct_rows(np.column_stack([codes, when]))[0]) < len(rows)
    if not repeats and 2 * len(run_starts(codes)) > len(rows):
        return None
    found = []
    for series in others:
        try:
            group = read_labels(series.iloc[rows])
        except InputError:
            continue
        record = distinct_rows(np.column_stack([codes, group.values]))[1]
        if _splits(codes, record, when, repeats) and 2 * np.ptp(group.values) < record.max():
            found.append((group.values.max(), series.name, group.values + 1, record))
    if not found:
        return None
    _, name, groups, record = min(found, key=lambda candidate: candidate[0])
    columns = [name, *(key if isinstance(subject.levels, pd.MultiIndex) else [key])]  # type: ignore[misc]
    doubt = (
        f"The labels of {shown(key)} occur again at each level of {shown(name)}, and are taken "
        "to be the same subjects."
    )
    is_numbered = numbers_of(subject.levels[:_ENOUGH].tolist()) is not None
    is_paired = when is not None and _share_visits(codes, record, when)
    is_likely = (
        is_numbered and not is_paired and _are_different_subjects(codes, groups, record, when, y)
    )
    return Reuse(doubt, columns, is_likely)


def _splits(codes: Array, record: Array, time: Array | None, repeats: bool) -> bool:
    """Tell whether records are several to a label, and run side by side in time."""
    n_records, n_labels = record.max() + 1, codes.max() + 1
    # Records that average under one and a half rows are single rows, and not subjects.
    if not n_labels < n_records <= len(codes) / 1.5:
        return False
    if repeats:
        return len(distinct_rows(np.column_stack([record, time]))[0]) == len(codes)  # type: ignore[list-item]
    if len(run_starts(record)) > n_records:
        return False
    # The periods of a crossover follow one another; merged subjects take turns. That gives
    # one run to a record, or else two or more, and 1.5 lies between.
    return time is None or len(run_starts(record[np.lexsort([time, codes])])) > 1.5 * n_records


def _share_visits(codes: Array, record: Array, time: Array) -> bool:
    """Tell whether one label's records keep the same visits far more often than by chance."""
    visit = distinct_rows(np.column_stack([codes, time]))[1]
    occasion = np.unique(time, return_inverse=True)[1]
    partners = np.bincount(codes[np.unique(record, return_index=True)[1]])[codes] - 1
    absent = partners - (np.bincount(visit)[visit] - 1)
    by_chance = partners @ (1 - (np.bincount(occasion)[occasion] - 1) / record.max())
    # Of 10 absences expected by chance, under a quarter occur with a Poisson probability of 0.003.
    return bool(by_chance >= 10 and absent.sum() < by_chance / 4)


def _are_different_subjects(
    codes: Array, group: Array, record: Array, time: Array | None, y: Array
) -> bool:
    """Tell whether a label's records are unrelated, unlike those of one subject's two eyes."""
    stage: Array = np.zeros(len(y))
    if time is not None:
        stage = np.searchsorted(np.quantile(time, np.linspace(0, 1, 13)), time)
    cell = distinct_rows(np.column_stack([group, stage]))[1]
    residuals = y - _means(cell, y)[cell]
    level, owner = _means(record, residuals), np.empty(record.max() + 1, dtype=np.intp)
    owner[record] = codes
    shared, n_labels = _means(owner, level)[owner], codes.max() + 1
    spare = len(level) - n_labels - len(np.unique(group)) + 1
    if n_labels < 3 or spare < 1:
        return False
    apart = ((level - shared) ** 2).sum() / spare
    noise = ((residuals - level[record]) ** 2).sum() / (len(y) - len(level))
    with np.errstate(all="ignore"):
        p_alike = special.fdtrc(n_labels - 1, spare, shared @ shared / (n_labels - 1) / apart)
        p_differ = special.fdtrc(spare, len(y) - len(level), apart * len(y) / len(level) / noise)
    is_uneven = len(level) < n_labels * len(np.unique(group))
    return not p_alike < _ALIKE_LEVEL and (is_uneven or time is None or p_differ < _DIFFER_LEVEL)


def _means(codes: Array, values: Array) -> Array:
    return np.bincount(codes, values) / np.bincount(codes)


def nested(subject: Column, cluster: Column, keys: tuple[Hashable, Hashable]) -> Column:
    """Renumber the subjects, refusing one that is in two clusters. `keys` name the two columns."""
    home = homes(subject.values, cluster.values)
    strays = np.unique(subject.values[home[subject.values] != cluster.values])
    if len(strays):
        names = (name for key in keys[::-1] for name in (key if isinstance(key, tuple) else [key]))
        raise InputError(
            f"A subject belongs to one cluster, but {listing(subject.levels[strays])} of "
            f"{shown(keys[0])} occur in several of {shown(keys[1])}. If each cluster numbers its "
            f"own subjects, pass subject={list(dict.fromkeys(names))}. If subjects do move between "
            f"them, the effects are crossed: write (1 | {spelled_key(keys[1])}) in the formula of "
            "a linear model."
        )
    order = np.argsort(home, kind="stable")
    return replace(subject, values=np.argsort(order)[subject.values], levels=subject.levels[order])

"""Puts the user's labelled numbers in the order of the things that they describe."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from growthmodels.data.frames import Values
from growthmodels.errors import InputError, listing, shown, suggestion, warn

# Numbers that go by position, or by their labels if they have any.
LabelledValues: TypeAlias = Values | Mapping[Any, object]
_LABELLED = (Mapping, pd.Series, pd.DataFrame)


def aligned(
    values: Any,
    labels: Iterable[Hashable],
    argument: str,
    *,
    axis: int = 1,
    weights: bool = False,
    surplus: bool = False,
) -> Any:
    """Order a dict, a Series, or one `axis` of a frame by `labels`; or each in a list of rows.

    Anything else is returned as it is, to be read by position. So are pandas' default labels. A
    label matches its equal, or else the one that prints alike.

    `weights` that are left out are zero, and an unknown label among them is refused. Other values
    must be complete, and may have a `surplus`. If their labels are of another kind altogether,
    such as the headers of a wide table, they are read by position with a warning.
    """
    if isinstance(values, (list, tuple)) and any(isinstance(row, _LABELLED) for row in values):
        if axis == 0 and any(map(labels_of, values)):
            raise InputError(f"{argument} lists labelled vectors. Make them a frame's columns.")
        labels, options = list(labels), {"weights": weights, "surplus": surplus}
        return values if axis == 0 else [aligned(v, labels, argument, **options) for v in values]
    if not isinstance(values, _LABELLED):
        return values
    labels, is_dict = list(labels), isinstance(values, Mapping)
    if is_dict:
        values = pd.Series(list(values.values()), pd.Index(list(values), tupleize_cols=False))
    axis = min(axis, values.ndim - 1)
    given = values.axes[axis]
    if given.tolist() == labels:
        return values
    places = _places(given, labels)
    if not is_dict and len(given) == len(labels):
        is_default = has_default_labels(given)
        is_in_place = all(place in (own, -1) for own, place in enumerate(places))
        if is_default and (is_in_place or -1 in places):
            return values
        if is_default or (is_in_place and -1 in places and not weights):
            warn(
                f"{argument} is labelled {listing(given)}, and is read in that order as "
                f"{listing(labels)}. If that is meant, pass .to_numpy(). Otherwise relabel it."
            )
            return values
    _require_match(given, labels, places, argument, weights, surplus)
    known = [own for own, place in enumerate(places) if place >= 0]
    numbered = values.take(known, axis=axis).set_axis([places[own] for own in known], axis=axis)
    return numbered.reindex(range(len(labels)), axis=axis, fill_value=0)


def aligned_square(
    values: Any, labels: Iterable[Hashable], argument: str, surplus: bool = False
) -> Any:
    """Order the rows and the columns of a symmetric matrix by `labels`."""
    if not isinstance(values, pd.DataFrame) or len(values) != values.shape[1]:
        return values
    values = with_matching_axes(values, argument)
    rows = pd.Series(range(len(values)), values.index)
    order = aligned(rows, labels, argument, surplus=surplus).to_numpy()
    return values.iloc[order, order]


def with_matching_axes(frame: pd.DataFrame, argument: str) -> pd.DataFrame:
    """Give a square frame's columns the order of its rows. One labelled axis serves for both."""
    if set(frame.index) != set(frame.columns):
        if not labels_of(frame):
            return frame.set_axis(frame.columns, axis=0)
        if not labels_of(frame, 1):
            return frame
    return aligned(frame, frame.index, f"{argument}, in its columns,")


def labels_of(values: object, axis: int = 0) -> list[Hashable]:
    """List the labels that the user gave to one axis; none for an array or for default labels."""
    if isinstance(values, Mapping):
        return list(values)
    if not isinstance(values, (pd.Series, pd.DataFrame)) or axis >= values.ndim:
        return []
    return [] if has_default_labels(values.axes[axis]) else values.axes[axis].tolist()


def has_default_labels(index: pd.Index) -> bool:
    """Tell whether an axis only numbers its entries, as pandas does when given no labels."""
    return (
        index.name is None and index.dtype.kind in "iu" and index.tolist() == [*range(len(index))]
    )


def _places(given: pd.Index, labels: list[Hashable]) -> list[int]:
    """Find each given label among `labels`, or -1."""
    exact = {label: place for place, label in enumerate(labels)}
    alike = {printed(label): place for place, label in enumerate(labels)}
    if len(alike) < len(labels):
        alike = {}
    return [exact.get(label, alike.get(printed(label), -1)) for label in given]


def printed(label: Hashable) -> str:
    """Write a label as names and tables show it."""
    if isinstance(label, tuple):
        return " ".join(map(printed, label))
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def _require_match(
    given: pd.Index,
    labels: list[Hashable],
    places: list[int],
    argument: str,
    weights: bool,
    surplus: bool,
) -> None:
    seen: set[int] = set()
    for label, place in zip(given, places, strict=True):
        if place < 0 and not surplus:
            raise InputError(
                f"{argument} has the label {shown(label)}, which is not known. "
                f"{suggestion(label, labels)} A plain array is read by position."
            )
        if place >= 0 and place in seen:
            raise InputError(f"{argument} has the label {shown(label)} twice. Keep one.")
        seen.add(place)
    absent = [label for place, label in enumerate(labels) if place not in seen]
    if absent and not weights:
        raise InputError(
            f"{argument} lacks {listing(absent, 12)}. It needs a value for each of "
            f"{listing(labels, 12)}."
        )

"""Turns the random effects of a formula into those of subjects and of their clusters."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.data.columns import Column, incomplete
from growthmodels.data.design import Design
from growthmodels.data.formulas.bars import Bar, split_bars
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.frames import Frame, FrameLike, find_column, view_frame
from growthmodels.data.subjects import as_key, parts_of, read_key
from growthmodels.errors import InputError, listing, shown, silenced, suggestion
from growthmodels.specification.arguments import Names
from growthmodels.specification.specification import CLUSTER

# The form of a covariance, or of each of its blocks.
Forms = str | tuple[str, ...] | list[Any]


class Effects(NamedTuple):
    """One grouping's random effects, as the arguments of `from_formula` would give them."""

    key: Names = None
    formula: str | list[str] | None = None
    struct: Forms = "unstructured"


def without_bars(
    formula: str, data: FrameLike, names: Mapping[str, object]
) -> tuple[str, list[Bar]]:
    """Split a formula into its fixed and its random effects."""
    if not isinstance(formula, str) or "|" not in formula:
        return formula, []
    return split_bars(formula, partial(_is_flag, Scope(view_frame(data), names)))


def _is_flag(scope: Scope, name: str) -> bool:
    if (column := scope.column(name)) is None:
        # The caller's own array cannot be a grouping.
        return scope.holds_data(name)
    values = find_column(scope.frame, column).dropna().infer_objects()
    return values.dtype.kind in "biu" and bool(values.isin([0, 1]).all())


def subject_and_cluster(
    bars: list[Bar], given: Effects, shared: Effects, frame: Frame
) -> tuple[Effects, Effects]:
    """Take for the subject the grouping with the most levels, unless the arguments name one."""
    if given.formula is not None or shared.key is not None or given.struct != "unstructured":
        raise InputError(
            f"The formula has the random effects {bars[0].text}, so it cannot take re_formula, "
            "re_struct or cluster too. Write them all in the formula, or all as arguments."
        )
    subject = given.key
    groupings: dict[frozenset[Hashable], list[Bar]] = {}
    for bar in bars:
        groupings.setdefault(frozenset(bar.grouping), []).append(bar)
    terms = {columns: _effects(own) for columns, own in groupings.items()}
    if subject is not None:
        key = as_key(subject)
        columns = frozenset(parts_of(key, frame))
        terms[columns] = terms.get(columns, Effects())._replace(key=key)
    with silenced():
        labels = {c: read_key(t.key, frame, partial(find_column, frame)) for c, t in terms.items()}
    for each, own in groupings.items():
        if len(labels[each].levels) < 2:
            raise InputError(f"The grouping of {own[0].text} has one level. Leave the term out.")
    if subject is None:
        columns = max(labels, key=lambda columns: len(labels[columns].levels))
    inner = terms.pop(columns)
    if len(terms) > 1 or not all(_is_within(labels[columns], labels[other]) for other in terms):
        raise InputError(
            f"The groupings {listing([inner.key, *(term.key for term in terms.values())])} are "
            f"crossed, nested more than two deep, or inside the subject, {shown(inner.key)}. The "
            "model takes subjects within one kind of cluster. If each cluster numbers its own "
            "subjects, write (1 | cluster/subject)."
        )
    for other, outer in terms.items():
        if inner.formula is not None and _is_within(labels[other], labels[columns]):
            raise InputError(
                f"{shown(inner.key)} and {shown(outer.key)} make the same groups. Use one of them."
            )
    return inner, next(iter(terms.values()), Effects())


def grouping_named(design: Design, name: Names) -> str:
    """Find whether some columns are those of the subjects or of the clusters."""
    keys = {SUBJECT: design.subject, CLUSTER: design.cluster}
    known = {grouping: _spelled(key) for grouping, key in keys.items() if key is not None}
    for grouping, spelled in known.items():
        if set(spelled.split(":")) == set(_spelled(as_key(name)).split(":")):
            return grouping
    raise InputError(f"The model has no grouping {shown(name)}. {suggestion(name, known.values())}")


def _spelled(key: Hashable) -> str:
    return ":".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _effects(bars: list[Bar]) -> Effects:
    """Make an independent block of each term with the same grouping."""
    key = as_key(list(bars[0].grouping))
    forms = tuple("diagonal" if bar.is_diagonal else "unstructured" for bar in bars)
    formula = [bar.terms for bar in bars] if len(bars) > 1 else bars[0].terms
    return Effects(key, formula, forms if len(set(forms)) > 1 else forms[0])


def _is_within(inner: Column, outer: Column) -> bool:
    known = ~incomplete(len(inner.values), inner, outer)
    home = np.zeros(len(inner.levels), dtype=np.intp)
    home[inner.values[known]] = outer.values[known]
    return bool((home[inner.values[known]] == outer.values[known]).all())

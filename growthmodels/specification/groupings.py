"""Gives each grouping of a formula's bars its role: the subject, the cluster, or a crossed one."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from growthmodels.arrays import lies_within
from growthmodels.cov_struct.parts.random_effects import CLUSTER, SUBJECT
from growthmodels.data.columns import Table, read_column
from growthmodels.data.design import Design
from growthmodels.data.formulas.bars import Bar, split_bars
from growthmodels.data.formulas.expressions import is_binary
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.frames import Frame, FrameLike, find_column, view_frame
from growthmodels.data.selection import Request, select
from growthmodels.data.subjects import as_key, parts_of, spelled_key
from growthmodels.errors import InputError, shown, silenced, suggestion
from growthmodels.specification.arguments import Names, bar_of, formula_request
from growthmodels.specification.specification import (
    CROSSED,
    RANDOM,
    SD_FORMULA,
    grouping_keys,
    term_key,
)

# The form of a covariance, or of each of its blocks.
Forms = str | tuple[str, ...]


class _Term(NamedTuple):
    """One grouping's random effects, as the arguments of `from_formula` would give them."""

    key: Hashable
    formula: str | list[str]
    struct: Forms

    @classmethod
    def of(cls, bars: list[Bar]) -> _Term:
        """Make an independent block of each bar."""
        forms = tuple("diagonal" if bar.is_diagonal else "unstructured" for bar in bars)
        formula = [bar.terms for bar in bars] if len(bars) > 1 else bars[0].terms
        struct = forms if len(set(forms)) > 1 else forms[0]
        return cls(as_key(list(bars[0].grouping)), formula, struct)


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
    return is_binary(read_column(find_column(scope.frame, column).dropna().infer_objects()))


def bar_request(
    formula: str,
    bars: list[Bar],
    others: Mapping[str, Any],
    data: FrameLike,
    names: Mapping[str, object],
    **roles: Any,
) -> tuple[Request, dict[str, Forms]]:
    """Resolve a formula that had bars. Give also the form of each grouping's covariance."""
    frame, subject = view_frame(data), as_key(roles.pop("subject"))
    terms = _terms(bars, subject, frame)
    keys = {name: term.key for name, term in terms.items()}
    others = {**others, **{name: term.formula for name, term in terms.items()}}
    request = formula_request(formula, others, frame, names, subject=subject, crossed=keys, **roles)
    # The roles depend on the rows that are used. Their warnings come when they are read again.
    with silenced():
        labels = select(request).labels
    _require_distinct(list(keys.values()), labels)
    role = _roles(list(keys.values()), subject, labels)
    renamed = {name: term_key(role[key]) for name, key in keys.items()}
    plans = {renamed.get(name, name): plan for name, plan in request.plans.items()}
    crossed = {grouping: key for key, grouping in role.items()}
    request = replace(
        request,
        plans=plans,
        subject=crossed.pop(SUBJECT),
        cluster=crossed.pop(CLUSTER, None),
        crossed=crossed,
        has_bars=True,
        aside=(SD_FORMULA, CLUSTER, *crossed),
        inner=tuple(plans[RANDOM].columns) if RANDOM in plans else (),
    )
    return request, {role[term.key]: term.struct for term in terms.values()}


def _terms(bars: list[Bar], subject: Hashable, frame: Frame) -> dict[str, _Term]:
    """Gather the bars of each grouping, under a name that serves until its role is known."""
    by_columns: dict[frozenset[Hashable], list[Bar]] = {}
    for bar in bars:
        by_columns.setdefault(frozenset(bar.grouping), []).append(bar)
    terms = {columns: _Term.of(own) for columns, own in by_columns.items()}
    if (columns := frozenset(parts_of(subject, frame))) in terms:
        terms[columns] = terms[columns]._replace(key=subject)
    return {f"{CROSSED}:{number}": term for number, term in enumerate(terms.values(), 1)}


def _require_distinct(keys: list[Hashable], labels: Table) -> None:
    for key in keys:
        if len(labels[key].levels) < 2:
            raise InputError(
                f"In the rows that are used, {shown(spelled_key(key))} has one level, so its "
                f"variance cannot be estimated. Leave {bar_of(key)} out."
            )
    for pair in itertools.combinations(keys, 2):
        first, second = (labels[key] for key in pair)
        if len(first.levels) == len(second.levels) and lies_within(first.values, second.values):
            names = " and ".join(shown(spelled_key(key)) for key in pair)
            raise InputError(f"{names} make the same groups. Use one of them.")


def _roles(keys: list[Hashable], subject: Hashable, labels: Table) -> dict[Hashable, str]:
    """Take for the subject the grouping with the most levels, unless the caller has named one."""
    keys = sorted(keys, key=lambda key: -len(labels[key].levels))
    subject = keys[0] if subject is None else subject
    others = [key for key in keys if key != subject]
    roles = {subject: SUBJECT} | {key: f"{CROSSED}:{n}" for n, key in enumerate(others, 1)}
    if others and all(lies_within(labels[key].values, labels[others[-1]].values) for key in roles):
        roles[others[-1]] = CLUSTER
    return roles


def grouping_named(design: Design, name: Names) -> str:
    """Find the grouping that has some columns."""
    known = {grouping: spelled_key(key) for grouping, key in grouping_keys(design).items()}
    wanted = spelled_key(as_key(name))
    for alike in (str, lambda text: set(text.split(":"))):
        for grouping, spelled in known.items():
            if alike(spelled) == alike(wanted):
                return grouping
    raise InputError(f"The model has no grouping {shown(name)}. {suggestion(name, known.values())}")

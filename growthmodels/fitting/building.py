"""From the arguments of `from_formula` to a checked specification and its rows."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import patsy

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct, Exchangeable, Unstructured
from growthmodels.cov_struct.binding import bind, needs
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.columns import read_labels
from growthmodels.data.design import Design, Sample
from growthmodels.data.formulas.formula import Plan, require_workable_width
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.frames import as_frame, column_names
from growthmodels.data.reading import Reading, subject_codes
from growthmodels.data.request import Request
from growthmodels.errors import InputError, listing, require_choice, require_count, shown
from growthmodels.fitted.specification import (
    BETWEEN,
    RANDOM,
    WITHIN,
    Specification,
    curve_spans,
    joined,
    require_constant,
    require_one_row_per_time,
    sorting,
    subject_level,
)
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.basis import constant_coefficients, orthonormal_basis
from growthmodels.likelihood.rows import Rows

MAX_RANDOM_EFFECTS = 30


class Layout(NamedTuple):
    """A model's data: in the caller's order, and as `rows` sorted by `order`."""

    sample: Sample
    endog: Array
    exog: Array
    rows: Rows
    order: Any


def callers_names(eval_env: Any) -> Mapping[str, Any]:
    """Capture the names of whoever called `from_formula`, which must call this directly."""
    if not isinstance(eval_env, patsy.EvalEnvironment):
        require_count("eval_env", eval_env, 0)
    # Three frames up: this one, `from_formula`, and its check of keywords.
    return patsy.EvalEnvironment.capture(eval_env, reference=3).namespace


def formula_request(
    formula: Any, others: Mapping[str, Any], data: Any, names: Mapping[str, Any], **roles: Any
) -> Request:
    """Resolve the main formula and the `others` against a frame."""
    if isinstance(data, str) and not isinstance(formula, str):
        raise InputError("The formula comes first and the data second. Swap them.")
    frame = as_frame(data)
    scope = Scope(column_names(frame), len(frame), names)
    name, response, within = Plan.with_response(formula, scope)
    plans = {WITHIN: within}
    for key, text in others.items():
        if key == RANDOM and "|" in str(text):
            raise InputError(
                f"re_formula={text!r} lists only the terms that vary, as in '1 + age'. The "
                "subject goes in subject=."
            )
        plans[key] = Plan.right_side(text, scope, "re_formula" if key == RANDOM else BETWEEN)
    named = [key for key in within.columns if key not in scope.vectors or str(key).isidentifier()]
    if roles["time"] is None and len(named) == 1:
        roles["time"] = named[0]
    return Request(frame, name, response, plans, vectors=scope.vectors, **roles)


def with_groups(request: Request, structure: CovStruct) -> Request:
    """Add the columns that a structure groups the subjects by."""
    return replace(request, groups=_group_columns(structure))


def _group_columns(structure: CovStruct) -> tuple[Hashable, ...]:
    return needs(structure).columns


def build(
    reading: Reading, structure: CovStruct, names: tuple[str, ...], options: dict[str, Any]
) -> tuple[Specification, Layout]:
    """Check the rows against the structure, and lay them out."""
    design, sample = reading.design, reading.sample
    require_workable_width(len(names), len(sample))
    X, Z = joined(reading.matrices), reading.matrices.get(RANDOM)
    aliasing = re_aliasing = None
    require_choice("aliased", options.get("aliased", "raise"), ("raise", "drop"))
    if options.get("aliased") == "drop":
        aliasing = _mean_aliasing(design, X, names)
        if Z is not None:
            re_aliasing = Aliasing.of(Z, design.formulas[RANDOM].names, [slice(None)])
    if aliasing:
        X, names = (
            X[:, aliasing.kept],
            tuple(itertools.compress(names, aliasing.kept[-len(names) :])),
        )
    if len(set(names)) < len(names):
        raise InputError(
            "The mean has aliased columns: "
            f"{listing(n for n in set(names) if names.count(n) > 1)} arise twice. Put each "
            "variable in the formula or in between=, not both; or pass aliased='drop'."
        )
    if len(sample) <= len(names):
        raise InputError(
            f"The mean has {len(names)} coefficients, but there are only {len(sample)} complete "
            "rows. Simplify it."
        )
    _require_time(design, structure)
    subject = subject_codes(sample, design.subject)
    order = sorting(subject.values, sample.time)
    visits = Visits(design.axis, subject.values[order], sample.time[order])
    if needs(structure).one_row_per_time:
        require_one_row_per_time(design, subject.levels, visits.subject, visits.time)
    require_constant(subject_level(design, sample), subject, order)
    effects = None
    if Z is not None:
        kept = np.ones(Z.shape[1], dtype=bool) if re_aliasing is None else re_aliasing.kept
        columns = tuple(itertools.compress(design.formulas[RANDOM].names, kept))
        effects = _random_effects(columns, Z[:, kept], structure, visits, options)
    if effects and design.weights is not None:
        effects = effects.for_weights(sample.table[design.weights].values)
    groups = {name: sample.labels[name].take(order) for name in design.groups}
    covariance = bind(structure, visits, groups, effects)
    spec = Specification(
        design, reading.census, structure, covariance, names, options, aliasing, re_aliasing
    )
    rows = spec.rows(sample, reading.response, X, subject.values, order, Z)
    covariance.spread.require_rows(rows.slots)
    return spec, Layout(sample, reading.response, X, rows, order)


def _mean_aliasing(design: Design, X: Array, names: tuple[str, ...]) -> Aliasing | None:
    if BETWEEN in design.formulas:
        return Aliasing.of(X, names, [slice(None)])
    spans = curve_spans({key: len(formula.names) for key, formula in design.formulas.items()})
    return Aliasing.of(X, ("", *names), list(spans.values()))


def restored_layout(spec: Specification, sample: Sample) -> Layout:
    """Lay out rows that were checked before."""
    subject = subject_codes(sample, spec.design.subject).values
    y, X, order = (
        spec.endog(sample),
        spec.exog(sample.table, len(sample)),
        sorting(subject, sample.time),
    )
    return Layout(sample, y, X, spec.rows(sample, y, X, subject, order), order)


def reread(
    spec: Specification, sample: Sample, structure: CovStruct, formulas: Mapping[str, Any]
) -> Reading:
    """Read a model's own rows again, for another structure or other formulas."""
    labels = dict(sample.labels)
    for name in _group_columns(structure):
        if name in sample.table and name not in labels:
            column = sample.table[name]
            if not column.is_labels:
                column = read_labels(
                    column.values.astype(np.int64) if column.kind == "integer" else column.values
                )
            labels[name] = column.without_unused_levels()
        elif name not in labels:
            raise InputError(
                f"The model keeps only the columns that it uses, and {shown(name)} is not one. "
                f"Build it with cov_struct={structure!r}, and compare from there."
            )
    groups = {name: labels[name].levels for name in _group_columns(structure)}
    design = replace(spec.design, formulas=dict(formulas), groups=groups)
    matrices = {key: formula.matrix(sample.table, len(sample)) for key, formula in formulas.items()}
    return Reading(
        design, replace(sample, labels=labels), spec.census, spec.endog(sample), matrices
    )


def _require_time(design: Design, structure: CovStruct) -> None:
    if design.axis.name is None and needs(structure).time:
        raise InputError(
            f"{structure!r} needs the time of each row. Pass time=; it may be left out only when "
            "the right side of the formula uses exactly one column."
        )


def _random_effects(
    columns: tuple[str, ...],
    Z: Array,
    structure: CovStruct,
    visits: Visits,
    options: Mapping[str, Any],
) -> RandomEffects:
    q = Z.shape[1]
    form, rank = options["re_struct"], options["re_rank"]
    require_choice("re_struct", form, ("unstructured", "diagonal"))
    if q > MAX_RANDOM_EFFECTS:
        raise InputError(
            f"re_formula gives {q} random effects per subject, and the limit is "
            f"{MAX_RANDOM_EFFECTS}. It lists the terms that vary, as in '1 + age'; the subject "
            "goes in subject=."
        )
    if rank is not None:
        require_count("re_rank", rank)
        if rank > q or form == "diagonal":
            raise InputError(
                f"re_rank={rank} needs an unstructured covariance of at least that many effects."
            )
    if len(visits.sizes) < 2 or not len(visits.later):
        raise InputError(
            "Random effects are not identified without several subjects, some with several rows. "
            "Check the subject column, or drop re_formula."
        )
    basis = orthonormal_basis(Z, columns, "re_formula")
    # With variances that change over time, an exchangeable covariance is no longer a constant.
    holds_a_constant = isinstance(structure, Unstructured) or (
        isinstance(structure, Exchangeable) and structure.variances == "equal"
    )
    if holds_a_constant and constant_coefficients(Z, basis) is not None:
        raise InputError(
            f"A random intercept is not identified beside {structure!r}, which already holds a "
            "covariance common to all pairs of rows. Drop one of the two."
        )
    if form == "diagonal":
        basis = np.diag(1 / np.sqrt((Z**2).mean(axis=0)))
    return RandomEffects(columns, basis, int(rank or q), form == "diagonal")

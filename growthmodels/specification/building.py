"""Builds a model on a frame: checks the rows against the choices, and lays them out."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.binding import assemble, bind, needs
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.columns import Column, read_labels
from growthmodels.data.design import Sample
from growthmodels.data.formulas.formula import Formula, require_workable_width
from growthmodels.data.reading import Reading, read_for_fit, subject_codes
from growthmodels.data.selection import Request
from growthmodels.errors import InputError, explained, listing, require_choice, shown, warn
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.linear import orthonormal_basis
from growthmodels.specification.choices import Choices, Linear, Nonlinear
from growthmodels.specification.curve_options import (
    curve_effects,
    curve_transform,
    with_changing_covariates,
)
from growthmodels.specification.matrices import require_complete
from growthmodels.specification.model_data import Layout, ModelData
from growthmodels.specification.ordering import (
    require_constant,
    require_one_row_per_time,
    row_order,
    subject_level,
)
from growthmodels.specification.random_terms import (
    random_terms,
    require_room_for_intercept,
    require_two_levels,
    warn_of_idle_forms,
)
from growthmodels.specification.smooth_terms import (
    require_smooths_allowed,
    smooth_notes,
    smooths_of,
    wiggle_marks,
)
from growthmodels.specification.specification import (
    BETWEEN,
    SD_FORMULA,
    WITHIN,
    Specification,
    curve_spans,
    joined,
    of_the_mean,
    parameter_of,
)
from growthmodels.specification.variance_columns import variance_covariates


def build_model(request: Request, choices: Choices) -> ModelData:
    """Read a frame, and refuse now a model that could not be fitted to it."""
    require_choice("aliased", choices.aliased, ("raise", "drop"))
    wanted = needs(choices.structure)
    if wanted.columns:
        request = replace(request, groups=wanted.columns, across=wanted.across)
    reading = read_for_fit(request)
    with explained(reading.hints):
        return _built(reading, choices)


def warn_of_idle_options(spec: Specification) -> None:
    """Warn of the options of a newly built linear model that change nothing."""
    warn_of_idle_forms(spec)
    boxcox = spec.boxcox
    if boxcox and len(boxcox.segments or ()) > 1 and isinstance(boxcox.lmbda, (int, float)):
        warn("Box-Cox segments change nothing when lmbda is one number. Give one for each.")


def variant(
    model_data: ModelData, structure: CovStruct, formulas: Mapping[str, Formula] | None = None
) -> ModelData:
    """Build the model of the same rows with another structure, or other formulas."""
    spec, sample = model_data.spec, model_data.layout.sample
    formulas = dict(formulas or spec.design.formulas)
    columns = needs(structure).columns
    labels = sample.labels | {name: _as_labels(sample, name, structure) for name in columns}
    groups = {name: labels[name].levels for name in columns}
    reading = Reading(
        replace(spec.design, formulas=formulas, groups=groups),
        replace(sample, labels=labels),
        spec.counts,
        model_data.layout.endog,
        {key: formula.matrix(sample.table, len(sample)) for key, formula in formulas.items()},
    )
    mean = spec.choices.mean
    if isinstance(mean, Nonlinear) and formulas != spec.design.formulas:
        mean = mean.holding_idle([parameter_of(key) for key, f in formulas.items() if f.factors])
    return _built(reading, replace(spec.choices, mean=mean, structure=structure))


def _as_labels(sample: Sample, name: Hashable, structure: CovStruct) -> Column:
    if name in sample.labels:
        return sample.labels[name]
    if name not in sample.table:
        raise InputError(
            f"The model keeps only the columns that it uses, and {shown(name)} is not one. "
            f"Build it with cov_struct={structure!r}, and compare from there."
        )
    column = sample.table[name]
    if not column.is_labels:
        column = read_labels(column.values.astype(np.int64 if column.kind == "integer" else float))
    return column.without_unused_levels()


def _built(reading: Reading, choices: Choices) -> ModelData:
    design, sample, structure = reading.design, reading.sample, choices.structure
    require_smooths_allowed(reading, choices)
    X, names, aliasing = _mean_columns(reading, choices)
    for key in of_the_mean(reading.matrices):
        # These are now part of X, and may be large.
        del reading.matrices[key]
    if isinstance(choices.mean, Nonlinear):
        curve = choices.mean.curve.laid_on(X[:, 0])
        choices = replace(choices, mean=replace(choices.mean, curve=curve))
    if design.axis.name is None and needs(structure).time:
        raise InputError(
            f"{structure!r} needs the time of each row. Pass time=; it may be left out only when "
            "the right side of the formula uses exactly one column."
        )
    subject = subject_codes(sample, design.subject)
    order = row_order(design, structure, sample, subject.values)
    visits = Visits(design.axis, subject.values[order], sample.time[order])
    groups = {name: sample.labels[name].take(order) for name in design.groups}
    if needs(structure).one_row_per_time:
        outcome = None if structure.across is None else groups[structure.across].values
        require_one_row_per_time(design, subject.levels, visits.subject, visits.time, outcome)
    require_constant(subject_level(design, structure, sample), subject, order)

    random, term_aliasing = random_terms(reading, choices, visits)
    counts = reading.counts
    if isinstance(choices.mean, Nonlinear):
        counts = with_changing_covariates(reading, subject.values, order)
        random = curve_effects(choices, design, visits)
    if isinstance(choices.mean, Linear) and choices.mean.closed_form:
        require_complete(visits, subject.levels)
        # Nothing is optimised, so the likelihood's limit on unstructured occasions does not apply.
        covariance = assemble(structure, design.axis, {}, {}, {})
    else:
        has_covariates = SD_FORMULA in design.formulas or structure.variances == "mean"
        covariates = variance_covariates(reading, choices) if has_covariates else None
        covariance = bind(structure, visits, groups, random, covariates)

    if any(formula.smooths for formula in design.formulas.values()):
        kept = np.ones(len(names), dtype=bool) if aliasing is None else aliasing.kept
        covariance = replace(covariance, smooths=smooths_of(reading, X, kept))
        counts = replace(
            counts, notes=tuple(dict.fromkeys([*counts.notes, *smooth_notes(reading)]))
        )
    spec = Specification(design, counts, choices, covariance, names, aliasing, term_aliasing)
    rows = spec.rows(sample, reading.response, X, subject.values, order, reading.matrices)
    covariance.variance_function.require_identified(rows.cov_design)
    if spec.is_linear:
        require_room_for_intercept(covariance, rows, structure)
        require_two_levels(covariance, rows)
    model_data = ModelData.of(spec, Layout(sample, reading.response, X, rows, order))
    if isinstance(choices.mean, Nonlinear):
        curve_transform(spec, rows)
    elif not choices.mean.closed_form:
        model_data.likelihood  # noqa: B018 (laid out now, so that its refusals come now)
    return model_data


def _mean_columns(
    reading: Reading, choices: Choices
) -> tuple[Array, tuple[str, ...], Aliasing | None]:
    """Build the columns of the mean, and name the coefficients."""
    formulas, is_linear = of_the_mean(reading.design.formulas), isinstance(choices.mean, Linear)
    names = product_names(formulas) if is_linear else _curve_names(reading, choices)
    require_workable_width(len(names), len(reading.sample))
    X = joined(reading.matrices, is_linear)
    n_penalised = 0
    if is_linear and formulas[WITHIN].smooths:
        is_free = ~wiggle_marks(reading)
        n_penalised = int(np.count_nonzero(~is_free))
        X, names, aliasing = _without_aliased(X, names, choices, [np.flatnonzero(is_free)])
    elif is_linear:
        X, names, aliasing = _without_aliased(X, names, choices)
    else:
        spans = curve_spans({key: len(formula.names) for key, formula in formulas.items()})
        # The curve's argument and the columns that it reads have no coefficient.
        padded = ("", *names, *[""] * (X.shape[1] - 1 - len(names)))
        X, names, aliasing = _without_aliased(X, padded, choices, list(spans.values()))
        names = tuple(filter(None, names))
    if len(set(names)) < len(names):
        raise InputError(
            "The mean has aliased columns: "
            f"{listing(n for n in set(names) if names.count(n) > 1)} arise twice. Put each "
            "variable in the formula or in between=, not both; or pass aliased='drop'."
        )
    if len(X) <= len(names) - n_penalised:
        raise InputError(
            f"The mean has {len(names)} coefficients, but there are only {len(X)} complete "
            "rows. Simplify it."
        )
    return X, names, aliasing


def _without_aliased(
    X: Array,
    names: tuple[str, ...],
    choices: Choices,
    blocks: Sequence[slice | Array] = (slice(None),),
) -> tuple[Array, tuple[str, ...], Aliasing | None]:
    aliasing = Aliasing.of(X, names, blocks) if choices.aliased == "drop" else None
    if aliasing is None:
        return X, names, None
    return X[:, aliasing.kept], tuple(itertools.compress(names, aliasing.kept)), aliasing


def product_names(formulas: Mapping[str, Formula]) -> tuple[str, ...]:
    """Name each product ``between:within``, leaving out a factor ``Intercept``."""
    return tuple(
        ":".join(part for part in (a, b) if part != "Intercept") or "Intercept"
        for a in formulas[BETWEEN].names
        for b in formulas[WITHIN].names
    )


def _curve_names(reading: Reading, choices: Choices) -> tuple[str, ...]:
    """Name each coefficient ``parameter:column``, or by its parameter alone if all share it."""
    formulas, names = of_the_mean(reading.design.formulas), []
    for key in [key for key in formulas if not parameter_of(key)]:
        (argument,) = formulas.pop(key).factors.values()
        if argument.levels is not None or argument.width != 1:
            raise InputError(
                f"The curve's argument, {argument.name}, must be one column of numbers. Convert it."
            )
    for key, formula in formulas.items():
        parameter = parameter_of(key)
        if choices.aliased != "drop":
            orthonormal_basis(reading.matrices[key], formula.names, f"The formula for {parameter}")
        alone = formula.names == ("Intercept",)
        names += [parameter if alone else f"{parameter}:{name}" for name in formula.names]
    return tuple(names)

"""Sets up the random effects of each grouping, refusing those that are not identified."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.effect_blocks import FORMS
from growthmodels.cov_struct.parts.random_effects import SUBJECT, RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.design import Design
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.reading import Reading
from growthmodels.data.subjects import spelled_key
from growthmodels.errors import InputError, listing, require_choice, require_count, shown, warn
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.linear import constant_coefficients, orthonormal_basis, triangle
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.arguments import bar_of
from growthmodels.specification.choices import Choices
from growthmodels.specification.specification import (
    CLUSTER,
    RANDOM,
    Specification,
    grouping_keys,
    of_the_terms,
    term_key,
)

MAX_RANDOM_EFFECTS = 30


def random_terms(
    reading: Reading, choices: Choices, visits: Visits
) -> tuple[dict[str, RandomEffects], dict[str, Aliasing]]:
    """Set up the effects of each grouping with a formula, and say which columns are dropped."""
    _require_several_groups(reading, choices, visits)
    design, random, dropped = reading.design, {}, {}
    for grouping, formula in of_the_terms(design, design.formulas).items():
        stem, struct, rank, prefix = _Options.of(grouping, design, choices)
        Z = reading.matrices[term_key(grouping)]
        bar = bar_of(grouping_keys(design)[grouping]) if choices.bars else ""
        effects, aliasing = effects_of(formula, Z, stem, struct, rank, choices.aliased, bar)
        if design.weights is not None:
            effects = effects.for_weights(reading.sample.table[design.weights].values)
        random[grouping] = replace(effects, prefix=prefix) if prefix else effects
        if aliasing is not None:
            dropped[grouping] = aliasing
    return random, dropped


class _Options(NamedTuple):
    """The `stem` of a term's arguments, its forms, its rank, and the prefix of its names."""

    stem: str
    struct: str | Sequence[str]
    rank: int | None
    prefix: str

    @classmethod
    def of(cls, grouping: str, design: Design, choices: Choices) -> _Options:
        if grouping == SUBJECT:
            return cls("re", choices.re_struct, choices.re_rank, "")
        key = grouping_keys(design)[grouping]
        is_list = isinstance(key, tuple) and not choices.bars
        prefix = "/".join(map(str, cast(tuple, key))) if is_list else spelled_key(key)
        struct = choices.crossed_structs.get(grouping, choices.cluster_struct)
        return cls("cluster", struct, None, f"{prefix}:")


def _require_several_groups(reading: Reading, choices: Choices, visits: Visits) -> None:
    design = reading.design
    if RANDOM in design.formulas and choices.bars and not len(visits.later):
        raise InputError(
            f"Each level of {shown(spelled_key(design.subject))} has one row, so its effects "
            f"cannot be told from the errors. Leave {bar_of(design.subject)} out."
        )
    if RANDOM in design.formulas and (len(visits.sizes) < 2 or not len(visits.later)):
        raise InputError(
            "Random effects are not identified without several subjects, some with several rows. "
            "Check the subject column, or drop re_formula."
        )
    if design.cluster is not None and reading.counts.n_clusters < 2:
        raise InputError(
            f"cluster={shown(design.cluster)} has one cluster, so what clusters share is not "
            "identified. Leave cluster= out."
        )


def effects_of(
    formula: Formula,
    Z: Array,
    stem: str,
    struct: str | Sequence[str],
    rank: int | None,
    aliased: str,
    bar: str = "",
) -> tuple[RandomEffects, Aliasing | None]:
    """Check the blocks of one term, which was given as a `bar` or as ``{stem}_formula``."""
    argument = bar or f"{stem}_formula"
    labels, widths = zip(*formula.blocks or [(formula.text, len(formula.names))], strict=True)
    edges = itertools.pairwise(itertools.accumulate(widths, initial=0))
    spans = list(itertools.starmap(slice, edges))
    aliasing = Aliasing.of(Z, formula.names, spans) if aliased == "drop" else None
    kept = np.ones(Z.shape[1], dtype=bool) if aliasing is None else aliasing.kept
    columns = tuple(itertools.compress(formula.names, kept))
    _require_workable(columns, argument)
    forms, blocks, bases = _forms(struct, len(spans), f"{stem}_struct"), [], []
    parts = [p for block in zip(forms, labels, spans, strict=True) for p in _split(formula, *block)]
    forms = [form for form, _, _ in parts]
    for form, label, span in parts:
        names = list(itertools.compress(formula.names[span], kept[span]))
        bases.append(_basis(Z[:, span][:, kept[span]], names, form, argument))
        # With one column, all forms are the same.
        blocks.append((form if len(names) > 1 else "diagonal", label, len(names)))
    if rank is not None:
        require_count("re_rank", rank)
        if rank > len(columns) or forms != ["unstructured"]:
            raise InputError(
                f"re_rank={rank} needs one unstructured block of at least that many effects."
            )
    basis, rank = linalg.block_diag(*bases), int(rank or len(columns))
    if forms in (["unstructured"], ["diagonal"]):
        return RandomEffects(columns, basis, rank, forms == ["diagonal"]), aliasing
    return RandomEffects(columns, basis, rank, False, tuple(blocks)), aliasing


def _split(formula: Formula, form: str, label: str, span: slice) -> list[tuple[str, str, slice]]:
    """Give the wiggles of a block's smooth a block of their own, with one variance."""
    smooths = [factor.name for factor in formula.smooths]
    found = [
        (piece.factors, at)
        for piece, at in formula.spans()
        if span.start <= at.start < span.stop and set(piece.factors) & set(smooths)
    ]
    if not found:
        return [(form, label, span)]
    (name, *others), at = found[0]
    if others or at.stop < span.stop:
        raise InputError(
            f"A block of random effects takes one smooth, with no by= and in no interaction, but "
            f"has {label}. Put each smooth in a block of its own."
        )
    wiggles = slice(at.start + 1, at.stop)
    return [(form, label, slice(span.start, wiggles.start)), ("identity", name, wiggles)]


def _require_workable(columns: tuple[str, ...], argument: str) -> None:
    if len(columns) > MAX_RANDOM_EFFECTS:
        raise InputError(
            f"{argument} gives {len(columns)} random effects, and the limit is "
            f"{MAX_RANDOM_EFFECTS}. It lists the terms that vary, as in '1 + age', and not the "
            "groups themselves."
        )
    repeated = sorted({name for name in columns if columns.count(name) > 1})
    if repeated:
        raise InputError(
            f"Several blocks of {argument} have {listing(repeated)}, so their variances are not "
            "identified. To leave the intercept out of a block, begin it with '0 +'."
        )


def _forms(struct: str | Sequence[str], count: int, argument: str) -> list[str]:
    forms = list(struct) if isinstance(struct, (list, tuple)) else [cast(str, struct)] * count
    for form in forms:
        require_choice(argument, form, FORMS)
    if len(forms) != count:
        raise InputError(f"{argument}={shown(struct)} needs one form for each of {count} block(s).")
    return forms


def _basis(Z: Array, names: Sequence[str], form: str, argument: str) -> Array:
    """Give working columns of size one, as far as the form of the covariance allows."""
    orthonormal, squares = orthonormal_basis(Z, names, argument), (Z**2).mean(axis=0)
    if FORMS[form].freedom == "mix":
        return orthonormal
    is_own = FORMS[form].freedom == "rescale"
    return np.diag(1 / np.sqrt(squares if is_own else np.full(len(squares), squares.sum())))


def require_room_for_intercept(covariance: Covariance, rows: Rows, structure: CovStruct) -> None:
    """Refuse a random intercept beside errors that already share a constant covariance."""
    kernel, sds, effects = covariance.kernel, covariance.variance_function, covariance.effects
    if effects is None or not kernel.holds_constant or sds.outcomes or sds.covariates.names:
        return
    # With variances that change within a subject, an exchangeable covariance is no constant.
    classes = sds.group(rows.cov_design) if kernel.is_saturated else rows.cov_design.level
    if np.diff(classes)[np.diff(rows.subject) == 0].any():
        return
    Z, start = rows.unweighted(covariance.subject_design(rows.cov_design)), 0
    for form, _, width in effects.blocks or [("unstructured", "", Z.shape[1])]:
        block, start = Z[:, start : start + width], start + width
        basis = orthonormal_basis(block, [""] * width, "re_formula")
        if form != "identity" and constant_coefficients(block, basis) is not None:
            raise InputError(
                f"A random intercept is not identified beside {structure!r}, which already holds "
                "a covariance common to all pairs of rows. Drop one of the two."
            )


def require_two_levels(covariance: Covariance, rows: Rows) -> None:
    """Refuse clusters of one subject each, if the subjects already vary in the same way."""
    if CLUSTER not in covariance.random or len(rows.units) < len(rows.subjects):
        return
    Z = rows.unweighted(covariance.subject_design(rows.cov_design))
    W = rows.unweighted(covariance.terms[-1].design(rows.cov_design))
    if covariance.kernel.holds_constant or len(rows.subjects) == len(rows):
        Z = np.column_stack([Z, np.ones(len(rows))])

    def rank(matrix: Array) -> int:
        return int(np.linalg.matrix_rank(triangle(matrix), 1e-8 * np.sqrt(len(rows))))

    if Z.shape[1] and rank(np.hstack([Z, W])) < rank(Z) + rank(W):
        raise InputError(
            "Every cluster has one subject, so effects that both levels have are not identified. "
            "Check the cluster column, or leave cluster= out."
        )


def cluster_terms(
    cluster: Hashable | list[Hashable], formula: str | list[str], struct: str | Sequence[str]
) -> str | list[str] | None:
    """Read cluster_formula; None if it asks for no effects."""
    if cluster is None and (formula, struct) != ("1", "unstructured"):
        raise InputError("cluster_formula and cluster_struct describe clusters. Give cluster= too.")
    is_empty = isinstance(formula, str) and formula.replace(" ", "").lstrip("~") in ("0", "-1")
    return None if cluster is None or is_empty else formula


def warn_of_idle_forms(spec: Specification) -> None:
    """Warn of a form of G that changes nothing, since something else was probably meant."""
    if spec.choices.bars:
        return
    formulas = spec.term_formulas
    for grouping, formula in formulas.items():
        stem, struct, *_ = _Options.of(grouping, spec.design, spec.choices)
        _check_forms(formula, struct, f"{stem}_struct")
    if CLUSTER not in formulas and spec.choices.cluster_struct != "unstructured":
        warn("cluster_struct changes nothing, since cluster_formula gives no effects. Drop it.")


def _check_forms(formula: Formula, struct: str | Sequence[str], argument: str) -> None:
    """Point out a form for several effects that is given to a block of one."""
    widths = [width for _, width in formula.blocks] or [len(formula.names)]
    forms = [struct] * len(widths) if isinstance(struct, str) else struct
    # One form for all blocks has done its work if some block has several columns.
    is_used = isinstance(struct, str) and max(widths) > 1
    numeric = {
        span.start
        for piece, span in formula.spans()
        if piece.factors and not any(name in piece.codings for name in piece.factors)
    }
    starts = itertools.accumulate(widths, initial=0)
    single = [
        (form, start)
        for form, width, start in zip(forms, widths, starts, strict=False)
        if width == 1 and form != "unstructured"
    ]
    slopes = [
        (form, formula.names[start])
        for form, start in single
        if start in numeric and (FORMS[form].freedom == "scale alike" or not is_used)
    ]
    for form, name in slopes:
        warn(
            f"{shown(name)} is one column of numbers, so it gets a random slope, and "
            f"{argument}={form!r} changes nothing for it. If its values are labels, write "
            f"'0 + C({name})' to give each an effect. For a slope, use 'unstructured'."
        )
    if not slopes and single and max(widths) == 1:
        warn(f"{argument}={shown(struct)} changes nothing, since each block has one effect.")

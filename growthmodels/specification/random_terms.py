"""Sets up the random effects of subjects and clusters, refusing those that are not identified."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import cast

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
from growthmodels.errors import InputError, listing, require_choice, require_count, shown, warn
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.linear import constant_coefficients, orthonormal_basis, triangle
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.choices import Choices
from growthmodels.specification.specification import CLUSTER, RANDOM, TERM_KEYS, Specification

MAX_RANDOM_EFFECTS = 30


def random_terms(
    reading: Reading, choices: Choices, visits: Visits
) -> tuple[dict[str, RandomEffects], dict[str, Aliasing]]:
    """Set up the effects of each grouping with a formula, and say which columns are dropped."""
    _require_several_groups(reading, visits)
    design, random, dropped = reading.design, {}, {}
    for grouping, key in TERM_KEYS.items():
        if key not in design.formulas:
            continue
        argument, struct, rank, prefix = _options(grouping, design, choices)
        effects, aliasing = effects_of(
            design.formulas[key], reading.matrices[key], argument, struct, rank, choices.aliased
        )
        if design.weights is not None:
            effects = effects.for_weights(reading.sample.table[design.weights].values)
        random[grouping] = replace(effects, prefix=prefix) if prefix else effects
        if aliasing is not None:
            dropped[grouping] = aliasing
    return random, dropped


def _options(
    grouping: str, design: Design, choices: Choices
) -> tuple[str, str | Sequence[str], int | None, str]:
    """Give the stem of a term's arguments, its forms, its rank, and the prefix of its names."""
    if grouping == SUBJECT:
        return "re", choices.re_struct, choices.re_rank, ""
    names = design.cluster if isinstance(design.cluster, tuple) else [design.cluster]
    return "cluster", choices.cluster_struct, None, f"{'/'.join(map(str, names))}:"


def _require_several_groups(reading: Reading, visits: Visits) -> None:
    design = reading.design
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
) -> tuple[RandomEffects, Aliasing | None]:
    """Check the blocks of one term, whose arguments are named ``{stem}_formula`` and so on."""
    labels, widths = zip(*formula.blocks or [(formula.text, len(formula.names))], strict=True)
    edges = itertools.pairwise(itertools.accumulate(widths, initial=0))
    spans = list(itertools.starmap(slice, edges))
    aliasing = Aliasing.of(Z, formula.names, spans) if aliased == "drop" else None
    kept = np.ones(Z.shape[1], dtype=bool) if aliasing is None else aliasing.kept
    columns = tuple(itertools.compress(formula.names, kept))
    _require_workable(columns, f"{stem}_formula")
    forms, blocks, bases = _forms(struct, len(spans), f"{stem}_struct"), [], []
    for form, label, span in zip(forms, labels, spans, strict=True):
        names = list(itertools.compress(formula.names[span], kept[span]))
        bases.append(_basis(Z[:, span][:, kept[span]], names, form, f"{stem}_formula"))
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


def _require_workable(columns: tuple[str, ...], argument: str) -> None:
    if len(columns) > MAX_RANDOM_EFFECTS:
        raise InputError(
            f"{argument} gives {len(columns)} random effects, and the limit is "
            f"{MAX_RANDOM_EFFECTS}. It lists the terms that vary, as in '1 + age'; the subject "
            "goes in subject=."
        )
    repeated = sorted({name for name in columns if columns.count(name) > 1})
    if repeated:
        raise InputError(
            f"Several blocks of {argument} have {listing(repeated)}, so their variances are not "
            "identified. Leave the intercept out of a block by writing '0 + age'."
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
    if not covariance.shared_terms or len(rows.units) < len(rows.subjects):
        return
    Z, W = np.hsplit(rows.unweighted(rows.cov_design.Z), [covariance.shared_terms[0].columns.start])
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
    formulas = spec.term_formulas
    for grouping, formula in formulas.items():
        stem, struct, *_ = _options(grouping, spec.design, spec.choices)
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

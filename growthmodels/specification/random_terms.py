"""Sets up the random effects of subjects and clusters, refusing those that are not identified."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.effect_blocks import FORMS
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.reading import Reading
from growthmodels.errors import InputError, listing, require_choice, require_count, shown
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.linear import constant_coefficients, orthonormal_basis, triangle
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.choices import Choices
from growthmodels.specification.specification import CLUSTER

MAX_RANDOM_EFFECTS = 30


def subject_effects(
    formula: Formula, Z: Array, choices: Choices, visits: Visits
) -> tuple[RandomEffects, Aliasing | None]:
    """Set up the effects of re_formula, and say which of its columns are dropped."""
    if len(visits.sizes) < 2 or not len(visits.later):
        raise InputError(
            "Random effects are not identified without several subjects, some with several rows. "
            "Check the subject column, or drop re_formula."
        )
    return effects_of(formula, Z, "re", choices.re_struct, choices.re_rank, choices.aliased)


def effects_of(
    formula: Formula, Z: Array, level: str, struct: Any, rank: int | None, aliased: str
) -> tuple[RandomEffects, Aliasing | None]:
    """Check the blocks of one level, whose arguments are named ``{level}_formula`` and so on."""
    labels, widths = zip(*formula.blocks or [(formula.text, len(formula.names))], strict=True)
    edges = itertools.pairwise(itertools.accumulate(widths, initial=0))
    spans = list(itertools.starmap(slice, edges))
    aliasing = Aliasing.of(Z, formula.names, spans) if aliased == "drop" else None
    kept = np.ones(Z.shape[1], dtype=bool) if aliasing is None else aliasing.kept
    columns = tuple(itertools.compress(formula.names, kept))
    _require_workable(columns, f"{level}_formula")
    forms, blocks, bases = _forms(struct, len(spans), f"{level}_struct"), [], []
    for form, label, span in zip(forms, labels, spans, strict=True):
        names = list(itertools.compress(formula.names[span], kept[span]))
        bases.append(_basis(Z[:, span][:, kept[span]], names, form, f"{level}_formula"))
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


def _forms(struct: Any, count: int, argument: str) -> list[str]:
    forms = list(struct) if isinstance(struct, (list, tuple)) else [struct] * count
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
    kernel, spread, effects = covariance.kernel, covariance.variance_function, covariance.effects
    if effects is None or not kernel.holds_constant or spread.outcomes or spread.covariates.names:
        return
    # With variances that change within a subject, an exchangeable covariance is no constant.
    classes = spread.group(rows.cov_design) if kernel.is_saturated else rows.cov_design.level
    if np.diff(classes)[np.diff(rows.subject) == 0].any():
        return
    Z, start = rows.unweighted(rows.cov_design.Z), 0
    for form, _, width in effects.blocks or [("unstructured", "", Z.shape[1])]:
        block, start = Z[:, start : start + width], start + width
        basis = orthonormal_basis(block, [""] * width, "re_formula")
        if form != "identity" and constant_coefficients(block, basis) is not None:
            raise InputError(
                f"A random intercept is not identified beside {structure!r}, which already holds "
                "a covariance common to all pairs of rows. Drop one of the two."
            )


def cluster_effects(
    reading: Reading, choices: Choices
) -> tuple[RandomEffects | None, Aliasing | None]:
    """Set up the effects of cluster_formula, and say which of its columns are dropped."""
    design = reading.design
    if design.cluster is not None and reading.counts.n_clusters < 2:
        raise InputError(
            f"cluster={shown(design.cluster)} has one cluster, so what clusters share is not "
            "identified. Leave cluster= out."
        )
    if CLUSTER not in design.formulas:
        return None, None
    formula, W = design.formulas[CLUSTER], reading.matrices[CLUSTER]
    effects, aliasing = effects_of(
        formula, W, "cluster", choices.cluster_struct, None, choices.aliased
    )
    if design.weights is not None:
        effects = effects.for_weights(reading.sample.table[design.weights].values)
    names = design.cluster if isinstance(design.cluster, tuple) else [design.cluster]
    return replace(effects, prefix=f"{'/'.join(map(str, names))}:"), aliasing


def require_two_levels(covariance: Covariance, rows: Rows) -> None:
    """Refuse clusters of one subject each, if the subjects already vary in the same way."""
    if not covariance.cluster or len(rows.units) < len(rows.subjects):
        return
    Z, W = rows.unweighted(rows.cov_design.Z), rows.unweighted(rows.cov_design.W)
    if covariance.kernel.holds_constant or len(rows.subjects) == len(rows):
        Z = np.column_stack([Z, np.ones(len(rows))])

    def rank(matrix: Array) -> int:
        return int(np.linalg.matrix_rank(triangle(matrix), 1e-8 * np.sqrt(len(rows))))

    if Z.shape[1] and rank(np.hstack([Z, W])) < rank(Z) + rank(W):
        raise InputError(
            "Every cluster has one subject, so effects that both levels have are not identified. "
            "Check the cluster column, or leave cluster= out."
        )


def cluster_terms(cluster: Any, formula: Any, struct: Any) -> Any:
    """Read cluster_formula; None if it asks for no effects."""
    if cluster is None and (formula, struct) != ("1", "unstructured"):
        raise InputError("cluster_formula and cluster_struct describe clusters. Give cluster= too.")
    is_empty = isinstance(formula, str) and formula.replace(" ", "").lstrip("~") in ("0", "-1")
    return None if cluster is None or is_empty else formula

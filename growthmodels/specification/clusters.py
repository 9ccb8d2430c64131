"""Sets up the effects of the clusters, refusing those that cannot be identified."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.data.reading import Reading
from growthmodels.errors import InputError, shown
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.basis import triangle
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.choices import Choices
from growthmodels.specification.random_terms import effects_of
from growthmodels.specification.specification import CLUSTER


def cluster_effects(
    reading: Reading, choices: Choices
) -> tuple[RandomEffects | None, Aliasing | None]:
    """Set up the effects of cluster_formula, and say which of its columns are dropped."""
    design = reading.design
    if design.cluster is not None and reading.census.n_clusters < 2:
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
    Z, W = rows.unweighted(rows.slots.Z), rows.unweighted(rows.slots.W)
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

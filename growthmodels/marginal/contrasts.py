"""The weights and the names of the comparisons within one family of means."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from growthmodels.arrays import Array
from growthmodels.data.alignment import aligned
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, listing, require_choice, shown

_MOST_CONTRASTS = 100_000


class Contrasts(NamedTuple):
    """Names, and a sparse matrix with a row for each and a column for each mean."""

    names: list[str]
    weights: sparse.csr_matrix


def contrasts_of(kind: Any, values: Sequence[pd.Series], n_families: int) -> Contrasts:
    """Read `kind`, for means that cross the given values of some variables."""
    levels = [column.astype(str).tolist() for column in values]
    means = [" ".join(cell) for cell in itertools.product(*levels)]
    if isinstance(kind, Mapping):
        cells = [cell[0] if len(cell) == 1 else cell for cell in itertools.product(*values)]
        return _named(kind, means, cells)
    require_choice("kind", kind, ("pairwise", "reference", "consecutive", "interaction"))
    count = len(means)
    if count < 2:
        raise InputError(
            "There is 1 mean to compare in each family. Put a factor in by=, or give several "
            "values in at=."
        )
    if (math.comb(count, 2) if kind == "pairwise" else count) * n_families > _MOST_CONTRASTS:
        raise InputError(
            f"{count:,} means have too many contrasts. Compare them within= a variable."
        )
    if kind == "pairwise":
        return _differences(means, *np.triu_indices(count, 1))
    if kind == "consecutive":
        return _differences(means, np.arange(1, count), np.arange(count - 1))
    return _against_first(means) if kind == "reference" else _interaction(levels)


def _differences(means: Sequence[str], first: Array, second: Array) -> Contrasts:
    identity = sparse.identity(len(means), format="csr")
    names = [f"{means[a]} - {means[b]}" for a, b in zip(first, second, strict=True)]
    return Contrasts(names, identity[first] - identity[second])


def _against_first(means: Sequence[str]) -> Contrasts:
    later = np.arange(1, len(means))
    return _differences(means, later, 0 * later)


def _interaction(levels: Sequence[Sequence[str]]) -> Contrasts:
    parts = [_against_first(names) for names in levels if len(names) > 1]
    if len(parts) < 2:
        raise InputError(
            "Differences of differences need two variables with several values each. Put both in "
            "by=, and neither in within=."
        )
    crossed = itertools.product(*(part.names for part in parts))
    weights = functools.reduce(
        functools.partial(sparse.kron, format="csr"), (part.weights for part in parts)
    )
    return Contrasts([" x ".join(f"({name})" for name in names) for names in crossed], weights)


def _named(given: Mapping[Any, Any], means: list[str], cells: list[Hashable]) -> Contrasts:
    if not given:
        raise InputError("The dict of contrasts is empty. Give weights, as in {'gap': [-1, 1]}.")
    rows = []
    for name, weights in given.items():
        argument = f"The contrast {shown(name)}"
        row = as_matrix(aligned(weights, cells, argument, weights=True), argument, vector="row")
        if row.shape != (1, len(means)) or not row.any():
            raise InputError(
                f"The contrast {shown(name)} needs {len(means)} weight(s), not all zero: one for "
                f"each of {listing(means, 12)}."
            )
        rows.append(row)
    return Contrasts(list(given), sparse.csr_matrix(np.vstack(rows)))

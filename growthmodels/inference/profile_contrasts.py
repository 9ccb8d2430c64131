"""The three hypotheses of profile analysis, as pairs L and M."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, distinct_rows
from growthmodels.errors import InputError, listing
from growthmodels.inference.term_contrasts import average_row, differences
from growthmodels.specification.matrices import between_matrix, within_matrix
from growthmodels.specification.model_data import Problem
from growthmodels.specification.specification import BETWEEN, WITHIN


def has_only_cells(problem: Problem) -> bool:
    """Tell whether each distinct row of A has a curve of its own, so that "flat" averages those."""
    A = between_matrix(problem).to_numpy()
    return len(distinct_rows(A)[0]) == A.shape[1]


def profile_hypotheses(problem: Problem) -> dict[str, tuple[Array, Array]]:
    """Say that the groups' curves are equal, that they are parallel, and that they are flat."""
    design, A = problem.spec.design, between_matrix(problem).to_numpy()
    others = set(design.formulas[WITHIN].columns) - {design.axis.name}
    try:
        B = within_matrix(problem).to_numpy()
    except InputError:
        if not others:
            raise
        raise InputError(
            "Profile tests need a formula in time alone, but it has "
            f"{listing(sorted(others, key=str))}. Put the groups in between=, or use anova()."
        ) from None
    groups, changes, cells = differences(A), differences(B.T).T, A[distinct_rows(A)[0]]
    average = (
        cells.mean(axis=0)[None]
        if has_only_cells(problem)
        else average_row(design, design.formulas[BETWEEN])[:, problem.spec.kept(BETWEEN)]
    )
    hypotheses = {
        "equal": (groups, np.eye(len(B))),
        "parallel": (groups, changes),
        "flat": (average, changes),
    }
    return {name: (L, M) for name, (L, M) in hypotheses.items() if L.size and M.size}

"""The three hypotheses of profile analysis, as pairs L and M."""

from __future__ import annotations

import numpy as np

from growthmodels.analysis.type_three import average_row
from growthmodels.arrays import Array, distinct_rows
from growthmodels.errors import InputError, listing
from growthmodels.fitted.specification import BETWEEN, WITHIN
from growthmodels.likelihood.mean.basis import constant_coefficients, orthonormal_basis
from growthmodels.models.linear_model import LinearModel


def differences(X: Array) -> Array:
    """Give contrasts of the coefficients that vanish just when X @ coefficients is constant."""
    identity = np.eye(X.shape[1])
    constant = constant_coefficients(X, orthonormal_basis(X, [""] * X.shape[1], "The design"))
    if constant is None:
        return identity
    size = np.abs(constant) * np.abs(X).max(axis=0)
    first = int(np.argmax(size > 0.1 * size.max()))
    return np.delete(
        identity - np.outer(constant / constant[first], identity[first]), first, axis=0
    )


def profile_hypotheses(model: LinearModel) -> dict[str, tuple[Array, Array]]:
    """Say that the groups' curves are equal, that they are parallel, and that they are flat."""
    design, A = model._spec.design, model.A.to_numpy()
    others = set(design.formulas[WITHIN].columns) - {design.axis.name}
    try:
        B = model.B.to_numpy()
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
        if len(cells) == A.shape[1]
        else average_row(design, design.formulas[BETWEEN])[:, model._spec.kept(BETWEEN)]
    )
    hypotheses = {
        "equal": (groups, np.eye(len(B))),
        "parallel": (groups, changes),
        "flat": (average, changes),
    }
    return {name: (L, M) for name, (L, M) in hypotheses.items() if L.size and M.size}

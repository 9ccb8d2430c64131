"""The coefficients of Y = A xi B as a matrix, and tests of L xi M = C."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.alignment import LabelledValues
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing
from growthmodels.estimation.record import Fit
from growthmodels.gmanova.adjustment import Adjustment, Hypothesis
from growthmodels.gmanova.closed_form import sufficient
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.hypotheses import (
    F_COLUMNS,
    ChiSquareTest,
    read_xi_hypothesis,
)
from growthmodels.inference.pvalues import f_tests, simulated_table
from growthmodels.inference.reference import joint_tests
from growthmodels.inference.term_contrasts import average_row, differences
from growthmodels.marginal.held import described
from growthmodels.marginal.reference_grid import Grid
from growthmodels.resampling.null import Contrast, Simulation, wald_pvalues
from growthmodels.specification.matrices import between_matrix, require_classical, within_matrix
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification


def as_xi(spec: Specification, params: pd.Series) -> pd.DataFrame:
    """Arrange coefficients with a row per between-subject column."""
    rows, columns = (spec.kept_names(key) for key in (BETWEEN, WITHIN))
    cells = np.full((len(rows), len(columns)), np.nan)
    cells[_filled(spec)] = params
    return pd.DataFrame(cells, rows, columns)


def _filled(spec: Specification) -> Array:
    """Mark the cells of xi that have a coefficient."""
    rows, columns = spec.kept(BETWEEN), spec.kept(WITHIN)
    kept = np.outer(rows, columns) if spec.aliasing is None else spec.aliasing.kept
    return kept.reshape(len(rows), len(columns))[rows][:, columns]


def on_coefficients(spec: Specification, L: Array, M: Array) -> Array:
    """Write L xi M as contrasts of the coefficients, refusing one that needs a dropped cell."""
    rows, filled = np.kron(L, M.T), _filled(spec).ravel()
    if spec.aliasing is None or filled.all():
        return rows
    whole = np.zeros((len(rows), len(spec.aliasing.kept)))
    whole[:, np.outer(spec.kept(BETWEEN), spec.kept(WITHIN)).ravel()] = rows
    if not spec.aliasing.is_estimable(whole).all():
        raise InputError(
            f"This hypothesis cannot be estimated without {listing(spec.aliasing.dropped)}, which "
            "were dropped. anova() tests the part that can."
        )
    return rows[:, filled]


def read_hypothesis(
    fit: Fit, L: LabelledValues | None, M: LabelledValues | None, C: LabelledValues
) -> tuple[Array, Array, Array]:
    """Read L, M and C for this fit's xi."""
    return read_xi_hypothesis(L, M, C, fit.spec.kept_names(BETWEEN), fit.spec.kept_names(WITHIN))


def wald_test(
    fit: Fit,
    L: LabelledValues | None,
    M: LabelledValues | None,
    C: LabelledValues,
    simulation: Simulation | None = None,
) -> ChiSquareTest:
    """Test by Wald's chi-square (Prabhala 1995, equation 2.12)."""
    L, M, C = read_hypothesis(fit, L, M, C)
    contrast = Contrast(on_coefficients(fit.spec, L, M), C.ravel())
    if simulation is None:
        hypotheses = [(contrast.rows, contrast.null)]
        (joint,) = joint_tests(Evidence.of(fit), hypotheses, chi_square=fit.replicates is None)
        return ChiSquareTest(joint.chi2, joint.df_num, joint.pvalue)
    joint = fit.wald.asymptotic().test(contrast.rows, contrast.null)
    pvalue, n_failed = wald_pvalues(fit, [contrast], simulation)[0]
    return ChiSquareTest(joint.chi2, joint.df_num, pvalue, simulation.reps, n_failed)


def adjustment(fit: Fit) -> Adjustment:
    """Give the closed form of a fit: its own, or Khatri's if the model has one."""
    if fit.closed_form:
        return fit.closed_form.adjustment
    spec, subjects = fit.spec, fit.model_data.rows.subjects
    need = "mv_test needs complete data and one plain Unstructured() covariance. Use test_xi."
    require_classical(spec, need)
    short = np.count_nonzero(subjects.sizes < len(spec.design.axis.occasions))
    if short:
        raise InputError(f"{short} subject(s) miss an occasion, but {need}")
    try:
        if len(subjects) - len(spec.kept_names(BETWEEN)) < within_matrix(fit.model_data).shape[1]:
            raise InputError("There are too few subjects for the occasions.")
        return sufficient(fit.model_data).khatri()
    except InputError as error:
        raise InputError(f"{error} mv_test cannot be used; use test_xi.") from None


def multivariate_test(
    fit: Fit, L: LabelledValues | None, M: LabelledValues | None = None, C: LabelledValues = 0
) -> Hypothesis:
    """Find the matrices and the roots of the multivariate tests."""
    return adjustment(fit).test(*read_hypothesis(fit, L, M, C))


def profile_tests(fit: Fit, simulation: Simulation | None = None) -> pd.DataFrame:
    """Test equal, parallel and flat curves: by Wilks' statistic in closed form, else by F."""
    grid = Grid(fit.model_data.mean_design, {})
    variables = grid.variables(fit.spec.design.formulas[BETWEEN].factors.values())
    numbers = [name for name in variables if not grid.varies(name)]
    note = described(grid, numbers) if numbers and not has_only_cells(fit.model_data) else ""
    return with_notes(_profile_table(fit, simulation), [note])


def _profile_table(fit: Fit, simulation: Simulation | None) -> pd.DataFrame:
    hypotheses = profile_hypotheses(fit.model_data)
    rows = {name: on_coefficients(fit.spec, L, M) for name, (L, M) in hypotheses.items()}
    if not fit.closed_form:
        return f_tests(fit, rows, simulation)
    tests = [multivariate_test(fit, L, M).roots.wilks()[1:] for L, M in hypotheses.values()]
    table = pd.DataFrame(tests, list(hypotheses), [*F_COLUMNS, "exact"])
    if simulation is None:
        return table
    contrasts = {name: Contrast(rows[name], sides=sides) for name, sides in hypotheses.items()}
    return simulated_table(fit, table.assign(exact=False), contrasts, simulation)


def has_only_cells(model_data: ModelData) -> bool:
    """Tell whether each distinct row of A has a curve of its own, so that "flat" averages those."""
    A = between_matrix(model_data).to_numpy()
    return len(distinct_rows(A)[0]) == A.shape[1]


def profile_hypotheses(model_data: ModelData) -> dict[str, tuple[Array, Array]]:
    """Give L and M for the hypotheses that the groups' curves are equal, parallel and flat."""
    design, A = model_data.spec.design, between_matrix(model_data).to_numpy()
    others = set(design.formulas[WITHIN].columns) - {design.axis.name}
    try:
        B = within_matrix(model_data).to_numpy()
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
        if has_only_cells(model_data)
        else average_row(design, design.formulas[BETWEEN])[:, model_data.spec.kept(BETWEEN)]
    )
    hypotheses = {
        "equal": (groups, np.eye(len(B))),
        "parallel": (groups, changes),
        "flat": (average, changes),
    }
    return {name: (L, M) for name, (L, M) in hypotheses.items() if L.size and M.size}

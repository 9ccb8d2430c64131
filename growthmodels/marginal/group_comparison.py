"""Compares the curves of each pair of groups (Grizzle and Allen 1968, Table 4)."""

from __future__ import annotations

import itertools
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.data.formulas.formula import Formula
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, require_choice, shown
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.hypotheses import f_table
from growthmodels.inference.reference import joint_tests
from growthmodels.marginal.held import described, warn_if_determined
from growthmodels.marginal.margins import Margins
from growthmodels.marginal.reference_grid import Grid, require_variable
from growthmodels.specification.arguments import Names, as_names
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification, parameter_of

_MOST_GROUPS = 100


def compare_groups(fit: Fit, by: Names, adjust: str | None) -> pd.DataFrame:
    """Test that two curves are equal, for every pair. In closed form the F is Wilks', and exact."""
    if adjust is not None:
        require_choice("adjust", adjust, ("holm", "bonferroni"))
    spec, names = fit.spec, as_names(by)
    grid = _grid(fit, names)
    labels = list(grid.labelled(grid.cross(names)).itertuples(index=False, name=None))
    if len(labels) > _MOST_GROUPS:
        raise InputError(
            f"by={names} makes {len(labels):,} groups, and the limit is {_MOST_GROUPS}. Merge some."
        )
    pairs = list(itertools.combinations(range(len(labels)), 2))
    terms, curves = _curves(spec, grid, names)
    whole = np.concatenate([curves[a] - curves[b] for a, b in pairs])
    # Averaging leaves rounding where the groups share a coefficient.
    whole[np.abs(whole) < 1e-13 * np.abs(curves).max(axis=(0, 1))] = 0
    contrasts = spec.reduced(whole)[:, 0 if spec.is_linear else 1 :][:, : len(fit.names)]
    contrasts = contrasts.reshape(len(pairs), len(terms), -1)
    groups = [label if len(names) > 1 else label[0] for label in labels]
    known = np.flatnonzero(np.isfinite(contrasts).all(axis=(1, 2)))
    titles = [f"{groups[a]} - {groups[b]}" for a, b in (pairs[number] for number in known)]
    found = joint_tests(Evidence.of(fit), [(L, 0.0) for L in contrasts[known]], titles)
    tests = f_table(found, known).reindex(range(len(pairs)))
    if adjust is not None:
        tests["pvalue"] = _adjusted(tests["pvalue"], adjust)
    sides = pd.DataFrame([(groups[a], groups[b]) for a, b in pairs], columns=["first", "second"])
    differences = pd.DataFrame([fit.wald.estimate(L) for L in contrasts], columns=terms)
    between = (f for key, f in spec.mean_formulas.items() if key.startswith(BETWEEN))
    variables = grid.variables(factor for formula in between for factor in formula.factors.values())
    warn_if_determined(grid, variables, names)
    held = described(grid, [name for name in variables if name not in names])
    return with_notes(pd.concat([sides, tests, differences], axis=1), [held])


def _grid(fit: Fit, by: list[Hashable]) -> Grid:
    spec = fit.spec
    if not by:
        raise InputError("by must name a factor of between=, as in compare_groups('group').")
    for name in by:
        require_variable(spec.design, name, "by")
        formulas = spec.mean_formulas.items()
        is_between = any(name in f.columns for key, f in formulas if key.startswith(BETWEEN))
        if name in spec.design.formulas[WITHIN].columns or not is_between:
            raise InputError(
                f"To have a curve for each level, {shown(name)} must be in between= and not in the "
                "main formula. Move it there, or use marginal_means(...).contrasts()."
            )
    grid = Grid.at(fit.model_data.mean_design, None, by)
    for name in by:
        if not grid.varies(name):
            raise InputError(
                f"The model takes {shown(name)} as a number, which has no groups to compare. "
                f"Write it as C({name}) in between=."
            )
    return grid


def _curves(spec: Specification, grid: Grid, by: list[Hashable]) -> tuple[list[str], Array]:
    """Name the coefficients of one curve, and give each group's as combinations of all columns."""
    if spec.is_linear:
        terms = np.eye(len(spec.kept(WITHIN)))[spec.kept(WITHIN)]
        rows = _average(spec.design.formulas[BETWEEN], grid, by)
        return spec.kept_names(WITHIN), np.array([np.kron(row, terms) for row in rows])
    formulas = {parameter_of(k): f for k, f in spec.mean_formulas.items() if parameter_of(k)}
    blocks = zip(*(_average(formula, grid, by) for formula in formulas.values()), strict=True)
    curves = np.array([linalg.block_diag(*rows) for rows in blocks])
    # A curve's columns begin with its argument and end with its inputs, which have no coefficients.
    inputs = len(spec.nonlinear.curve.columns)
    return list(formulas), np.pad(curves, [(0, 0), (0, 0), (1, inputs)])


def _average(formula: Formula, grid: Grid, by: list[Hashable]) -> Array:
    """Give a formula's row for each group, with its other factors equally weighted."""
    table, weights = Margins().crossed(grid, by, grid.variables(formula.factors.values()))
    rows = formula.matrix(table, weights.size).reshape(*weights.shape, -1)
    return np.einsum("nik,ni->nk", rows, weights)


def _adjusted(pvalues: pd.Series, method: str) -> pd.Series:
    from statsmodels.stats.multitest import multipletests

    # A pair that cannot be tested still counts in the family, to be on the safe side.
    return pd.Series(multipletests(pvalues.fillna(1), method=method)[1]).where(pvalues.notna())

"""Tables of F tests, such as Type III, with p-values that are the usual ones or are simulated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from growthmodels.arrays import Array
from growthmodels.display.summary import with_notes
from growthmodels.errors import listing
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.hypotheses import f_table
from growthmodels.inference.reference import joint_tests
from growthmodels.inference.term_contrasts import term_contrasts
from growthmodels.marginal.held import described, warn_if_determined
from growthmodels.marginal.reference_grid import At, Grid
from growthmodels.resampling.null import Contrast, Simulated, Simulation, wald_pvalues
from growthmodels.specification.specification import BETWEEN, WITHIN


def f_tests(fit: Fit, contrasts: dict[str, Array], simulation: Simulation | None) -> pd.DataFrame:
    """Test several sets of contrasts against zero."""
    if simulation is None:
        hypotheses = [(L, 0.0) for L in contrasts.values()]
        return f_table(joint_tests(Evidence.of(fit), hypotheses, list(contrasts)), contrasts)
    table = f_table(map(fit.wald.test, contrasts.values()), contrasts)
    return simulated_table(fit, table, {k: Contrast(L) for k, L in contrasts.items()}, simulation)


def simulated_table(
    fit: Fit, table: pd.DataFrame, contrasts: Mapping[str, Contrast], simulation: Simulation
) -> pd.DataFrame:
    """Simulate the p-value of each row of a table of Wald or Wilks tests."""
    outcomes = wald_pvalues(fit, list(contrasts.values()), simulation) if contrasts else []
    return with_simulated(table, outcomes, simulation)


def with_simulated(
    table: pd.DataFrame, outcomes: Sequence[Simulated], simulation: Simulation
) -> pd.DataFrame:
    """Put simulated p-values in place of the usual ones, and say so."""
    table = table.assign(
        pvalue=[outcome.pvalue for outcome in outcomes],
        n_failed=[outcome.n_failed for outcome in outcomes],
    )
    note = f"P-values are by parametric bootstrap, with {simulation.reps:,} replicates."
    return with_notes(table, [note])


def anova(fit: Fit, at: At, simulation: Simulation | None = None) -> pd.DataFrame:
    """Test each term, or as much of it as the kept columns determine."""
    spec, grid = fit.spec, Grid.at(fit.model_data.mean_design, at)
    contrasts = term_contrasts(grid, (spec.design.formulas[key] for key in (BETWEEN, WITHIN)))
    variables = grid.variables(grid.design.factors)
    warn_if_determined(grid, variables, grid.chosen)
    notes = [described(grid, [v for v in variables if v in grid.chosen or not grid.varies(v)])]
    if spec.aliasing is None:
        return with_notes(f_tests(fit, contrasts, simulation), notes)
    parts = {name: spec.aliasing.estimable_part(L) for name, L in contrasts.items()}
    table = f_tests(fit, {name: L for name, L in parts.items() if len(L)}, simulation)
    partial = [name for name, L in contrasts.items() if not spec.aliasing.is_estimable(L).all()]
    if partial:
        notes.append(f"Only the part that can be estimated is tested, for {listing(partial, 12)}.")
    return with_notes(table.reindex(list(parts)), notes)

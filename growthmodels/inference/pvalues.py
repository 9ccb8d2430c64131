"""Gives tests their p-values: the usual ones, checked for a small sample, or simulated ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from growthmodels.arrays import Array
from growthmodels.display.summary import with_notes
from growthmodels.estimation.record import Fit
from growthmodels.inference.hypotheses import f_table
from growthmodels.inference.small_samples import check_wald
from growthmodels.resampling.null import Contrast, Simulated, Simulation, wald_pvalues


def f_tests(fit: Fit, contrasts: dict[str, Array], simulation: Simulation | None) -> pd.DataFrame:
    """Test several sets of contrasts against zero."""
    table = f_table(fit.wald, contrasts)
    if simulation is None:
        check_wald(fit, contrasts)
        return table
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

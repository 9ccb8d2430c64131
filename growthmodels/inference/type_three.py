"""Type III tests of the terms of a linear mean."""

from __future__ import annotations

import pandas as pd

from growthmodels.display.summary import with_notes
from growthmodels.errors import listing
from growthmodels.estimation.record import Fit
from growthmodels.inference.pvalues import f_tests
from growthmodels.inference.term_contrasts import term_contrasts
from growthmodels.marginal.held import described, warn_if_determined
from growthmodels.marginal.reference_grid import At, Grid
from growthmodels.resampling.null import Simulation
from growthmodels.specification.specification import BETWEEN, WITHIN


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

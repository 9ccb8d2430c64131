"""Type III tests of the terms of a linear mean."""

from __future__ import annotations

import pandas as pd

from growthmodels.analysis.pvalues import f_tests
from growthmodels.data.reference_grid import At
from growthmodels.display.summary import noted
from growthmodels.errors import listing
from growthmodels.fitted.contrasts import term_contrasts
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import BETWEEN, WITHIN
from growthmodels.resampling.null import Simulation


def anova(fit: Fit, at: At, simulation: Simulation | None = None) -> pd.DataFrame:
    """Test each term, or as much of it as the kept columns determine."""
    spec = fit.spec
    formulas = (spec.design.formulas[key] for key in (BETWEEN, WITHIN))
    contrasts = term_contrasts(spec.design, formulas, at)
    if spec.aliasing is None:
        return f_tests(fit, contrasts, simulation)
    parts = {name: spec.aliasing.estimable_part(L) for name, L in contrasts.items()}
    table = f_tests(fit, {name: L for name, L in parts.items() if len(L)}, simulation)
    earlier, table = table.attrs.get("note", ""), table.reindex(list(parts))
    partial = [name for name, L in contrasts.items() if not spec.aliasing.is_estimable(L).all()]
    note = f"Only the part that can be estimated is tested, for {listing(partial, 12)}."
    return noted(table, f"{note} {earlier}".strip()) if partial else table

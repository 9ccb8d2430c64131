"""The table of a fit's smooths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.reference import t_reference
from growthmodels.inference.smoothness import effective_df


def smooth_table(fit: Fit) -> pd.DataFrame:
    """Give each smooth's size, and its test against a straight line."""
    smooths = fit.solution.covariance.smooths
    if smooths is None:
        raise InputError("The mean has no smooth. Write one in the formula, as in smooth(age).")
    evidence = Evidence.of(fit)
    if reml := evidence.by_reml:
        wald = replace(fit.wald, root=reml.root, rule=reml)
        evidence = replace(evidence, wald=wald, reml=True)
    # The test rests on the same covariance as a REML test of the line, and errs when that does.
    t_reference(evidence, smooths.lines, smooths.labels)
    statistic, pvalue = fit.linearity_tests.T
    columns = {
        "edf": effective_df(fit.solution, fit.wald.root),
        "k": np.bincount(smooths.member) + 2,
    }
    table = pd.DataFrame(columns | {"statistic": statistic, "pvalue": pvalue}, smooths.labels)
    return with_notes(table, fit.cramped)

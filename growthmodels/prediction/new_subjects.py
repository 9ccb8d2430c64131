"""The random effects of subjects who need not have been in the fit."""

from __future__ import annotations

from typing import Any

import pandas as pd

from growthmodels.data.frames import view_frame
from growthmodels.data.subjects import as_index
from growthmodels.errors import InputError
from growthmodels.estimation.record import Fit
from growthmodels.estimation.working_rows import completed
from growthmodels.prediction import effects
from growthmodels.prediction.query import read_query


def predict_random_effects(fit: Fit, given: Any, alpha: float) -> pd.DataFrame:
    """Estimate each subject's effects from its rows of `given`, with the fit's parameters."""
    effects.require_any_effects(fit)
    frame = view_frame(given, "given")
    try:
        query = read_query(fit.spec, fit.solution.mean.scale, None, frame, frame)
    except InputError as error:
        raise InputError(str(error).replace("`new`", "`given`")) from None
    rows = query.given
    if rows is None:
        raise InputError("`given` has no complete row. Each needs a subject and a response.")
    labels = as_index(query.subjects, fit.spec.design.subject)
    rows = completed(fit.solution, rows)
    clusters = None
    if query.clusters is not None and rows.unit is not None:
        clusters = as_index(query.clusters, fit.spec.design.cluster)[rows.unit[rows.units.starts]]
    return effects.table_of(fit, rows, labels[rows.subject[rows.subjects.starts]], alpha, clusters)

"""The fitted covariance matrix of a subject, or of the occasions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from growthmodels.data.design import Sample
from growthmodels.data.reference_grid import occasion_table
from growthmodels.errors import InputError, listing, shown, suggestion
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import RANDOM, Specification
from growthmodels.likelihood.conditional.conditioning import Conditioning
from growthmodels.likelihood.routes.blocks import MAX_DENSE_ROWS, require_dense
from growthmodels.likelihood.rows import Rows


def marginal_cov(fit: Fit, subject: Any) -> pd.DataFrame:
    """Build V on the transformed scale, labelled by time."""
    solution = fit.solution
    rows = _occasions(fit.spec) if subject is None else _rows_of(fit, subject)
    require_dense(len(rows))
    matrix = Conditioning(solution.covariance, rows, None).joint(solution.z, rows.subject[0])
    axis = fit.spec.design.axis
    labels = None if axis.name is None else axis.index(rows.time)
    return pd.DataFrame(solution.unit**2 * matrix, labels, labels)


def _rows_of(fit: Fit, subject: Any) -> Rows:
    labels = fit.problem.layout.sample.labels.get(fit.spec.design.subject)
    levels = pd.Index([]) if labels is None else labels.levels
    code = levels.get_indexer([subject])[0]
    if code < 0:
        raise InputError(
            f"The fit has no subject {shown(subject)}. {suggestion(subject, levels[:1000])}"
        )
    return fit.rows.take(fit.rows.subject == code)


def _occasions(spec: Specification) -> Rows:
    """Describe a subject seen once on every occasion, with weights of one."""
    design = spec.design
    times, random = design.axis.occasions, design.formulas.get(RANDOM)
    others = [
        *design.groups,
        *(name for name in (random.columns if random else []) if name != design.axis.name),
    ]
    if others or design.axis.name is None or design.axis.is_abridged or len(times) > MAX_DENSE_ROWS:
        reason = f"depends on {listing(others)}" if others else "has no short list of occasions"
        raise InputError(f"The covariance {reason}. Name a subject: marginal_cov(subject=...).")
    zeros = np.zeros(len(times), dtype=np.intp)
    sample = Sample(occasion_table(design, times), {}, times, pd.RangeIndex(len(times)), zeros)
    return spec.rows(sample, times * np.nan, np.zeros((len(times), 0)), zeros, slice(None))

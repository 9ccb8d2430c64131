"""The fitted covariance matrix of a subject, or of the occasions."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from growthmodels.data.columns import Column, decoded
from growthmodels.data.design import Sample
from growthmodels.data.subjects import spelled_key
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, shown, suggestion
from growthmodels.estimation.record import Fit
from growthmodels.likelihood.routes.blocks import MAX_DENSE_ROWS, require_dense
from growthmodels.likelihood.rows import Rows
from growthmodels.marginal.reference_grid import occasion_table
from growthmodels.prediction.conditioning import Conditioning
from growthmodels.specification.specification import Specification


def marginal_cov(fit: Fit, subject: Hashable) -> pd.DataFrame:
    """Build V on the transformed scale, labelled by time."""
    solution = fit.solution
    rows = _occasions(fit.spec) if subject is None else _rows_of(fit, subject)
    require_dense(len(rows))
    matrix = Conditioning(solution.covariance, rows, None).joint(solution.z, rows.subject[0])
    axis = fit.spec.design.axis
    labels = None if axis.name is None else axis.index(rows.time)
    if (across := fit.spec.structure.across) is not None:
        responses = fit.spec.design.groups[across][rows.cov_design.outcome].rename(across)
        labels = pd.MultiIndex.from_arrays([labels, responses])
    is_typical = subject is None and fit.spec.design.weights is not None
    note = "This is for weights of 1. Name a subject for its own." * is_typical
    return with_notes(pd.DataFrame(solution.scale**2 * matrix, labels, labels), [note])


def _rows_of(fit: Fit, subject: Hashable) -> Rows:
    labels = fit.model_data.layout.sample.labels.get(fit.spec.design.subject)
    levels = pd.Index([]) if labels is None else labels.levels
    code = levels.get_indexer([decoded(subject)])[0]
    if code < 0:
        raise InputError(
            f"The fit has no subject {shown(subject)}. {suggestion(subject, levels[:1000])}"
        )
    return fit.rows.take(fit.rows.subject == code)


def _occasions(spec: Specification) -> Rows:
    """Describe a subject seen once on every occasion, with weights of one."""
    design = spec.design
    times, across = design.axis.occasions, spec.structure.across
    used = [*design.groups, *spec.covariance_columns]
    others = [shown(name) for name in dict.fromkeys(used) if name not in (design.axis.name, across)]
    others += [shown(spelled_key(design.crossed[name])) for name in spec.counts.changing]
    others += ["the mean"] * spec.covariance.variance_function.follows_mean
    others += ["the subject's own curve"] * (not spec.is_linear and bool(spec.nonlinear.effects))
    if others or design.axis.name is None or design.axis.is_abridged or len(times) > MAX_DENSE_ROWS:
        reason = (
            f"depends on {listing(others, show=str)}"
            if others
            else "has no short list of occasions"
        )
        raise InputError(f"The covariance {reason}. Name a subject: marginal_cov(subject=...).")
    labels = {}
    if across is not None:
        levels = design.groups[across]
        labels[across] = Column(np.tile(np.arange(len(levels)), len(times)), "text", levels)
        times = np.repeat(times, len(levels))
    zeros = np.zeros(len(times), dtype=np.intp)
    table = occasion_table(design, times) | labels
    sample = Sample(table, labels, times, pd.RangeIndex(len(times)), zeros)
    return spec.rows(sample, times * np.nan, np.zeros((len(times), 0)), zeros, slice(None))

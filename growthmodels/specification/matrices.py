"""The matrices of Y = A xi B, for a linear model that has that form."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.variance_function import MAX_VARIANCES
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.errors import InputError, listing
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.ordering import require_one_row_per_time
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification


def _occasions(model_data: ModelData) -> tuple[Array, pd.Index]:
    axis = model_data.spec.design.axis
    if axis.name is None:
        raise InputError("This needs the time of each row. Build the model with time=.")
    return np.searchsorted(axis.occasions, model_data.rows.time), axis.index(axis.occasions)


def between_matrix(model_data: ModelData) -> pd.DataFrame:
    """Give A, with a row per subject."""
    A = model_data.matrix(BETWEEN)[model_data.rows.subjects.starts]
    return pd.DataFrame(A, model_data.subjects, model_data.spec.kept_names(BETWEEN))


def within_matrix(model_data: ModelData) -> pd.DataFrame:
    """Give B, with a column per occasion."""
    within, names = model_data.matrix(WITHIN), model_data.spec.kept_names(WITHIN)
    occasion, columns = _occasions(model_data)
    B = np.empty((len(columns), len(names)))
    B[occasion] = within
    varies = np.abs(B[occasion] - within).max(axis=0) > 1e-12 * np.abs(B).max(axis=0)
    if varies.any():
        raise InputError(
            f"There is no matrix B: the column(s) {listing(np.array(names)[varies])} of the "
            "formula depend on more than time. Move what describes the subjects to between=, "
            "or use GrowthCurve with anova()."
        )
    return pd.DataFrame(B.T, names, columns)


def response_matrix(model_data: ModelData) -> pd.DataFrame:
    """Give Y, with NaN where unobserved."""
    rows, subjects = model_data.rows, model_data.subjects
    occasion, columns = _occasions(model_data)
    require_one_row_per_time(model_data.spec.design, subjects, rows.subject, rows.time)
    if len(subjects) * len(columns) > max(1e7, 20 * len(rows)):
        raise InputError(
            f"Y would be {len(subjects):,} x {len(columns):,} and nearly empty, as the "
            "subjects have their own times. Use model.endog."
        )
    Y = np.full((len(subjects), len(columns)), np.nan)
    Y[rows.subjects.member, occasion] = rows.y
    return pd.DataFrame(Y, subjects, columns)


def require_classical(spec: Specification, need: str) -> None:
    """Refuse all but the model of the textbooks, with one unstructured covariance."""
    extras = {
        repr(spec.structure): not spec.covariance.kernel.is_saturated or spec.design.groups,
        "random effects": spec.covariance.effects or spec.design.crossed,
        "clusters": spec.design.cluster is not None,
        "smooth()": spec.covariance.smooths,
        "weights": spec.design.weights is not None,
        "sd_formula": spec.covariance.variance_function.covariates.names,
        "Box-Cox": spec.boxcox,
        "dropped cells": len(spec.names) < spec.kept(BETWEEN).sum() * spec.kept(WITHIN).sum(),
    }
    found = [name for name, present in extras.items() if present]
    if found:
        raise InputError(f"This fit has {' and '.join(found)}, but {need}")


def require_complete(visits: Visits, subjects: pd.Index) -> None:
    """Refuse a subject that misses an occasion, and more occasions than can be named."""
    p = len(visits.axis.occasions)
    short = subjects[visits.sizes < p]
    if len(short):
        raise InputError(
            f"GMANOVA needs complete data, but {len(short)} of {len(subjects)} subjects miss some "
            f"of the {p:,} occasions: {listing(short)}. GrowthCurve uses incomplete records."
        )
    if p > MAX_VARIANCES:
        raise InputError(
            f"GMANOVA takes at most {MAX_VARIANCES} occasions, and there are {p:,}. "
            "Use GrowthCurve with a structure such as AR(1)."
        )

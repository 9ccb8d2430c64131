"""The rows of a fit as they would be if some columns were held at chosen values."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from growthmodels.data.columns import read_labels
from growthmodels.data.design import Design, Sample, require_positive, with_times
from growthmodels.data.formulas.factors import other_rows
from growthmodels.errors import InputError, listing, shown, suggestion
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import Specification


def rows_at(model_data: ModelData, at: Mapping[Hashable, object]) -> Rows:
    """Give every row the values in `at`. Its other columns, and its response, stay as they are."""
    if not isinstance(at, Mapping):
        raise InputError(f"at must be a dict such as {{'age': 12}}, not {shown(at)}.")
    spec, layout = model_data.spec, model_data.layout
    if spec.structure.across in at:
        raise InputError(f"Choose a level of {shown(spec.structure.across)} with response=.")
    _require_rowwise(model_data, at)
    sample = layout.sample
    for name, value in at.items():
        sample = _with_value(spec.design, sample, name, value)
    subject = np.empty(len(sample), dtype=np.intp)
    subject[layout.order] = layout.rows.subject
    exog = spec.exog(sample.table, len(sample)) if _needs_mean(spec) else layout.exog
    return spec.rows(sample, layout.endog, exog, subject, layout.order)


def _needs_mean(spec: Specification) -> bool:
    """Tell whether the covariance may depend on the columns of the mean."""
    return not spec.is_linear or spec.covariance.variance_function.follows_mean


def _require_rowwise(model_data: ModelData, at: Mapping[Hashable, object]) -> None:
    """Refuse a term of the covariance that would keep its old values while its source moves."""
    spec, design = model_data.spec, model_data.spec.design
    for key, formula in design.formulas.items():
        if not _needs_mean(spec) and key in spec.mean_formulas:
            continue
        for factor in formula.factors.values():
            if not factor.is_rowwise and set(at) & set(factor.sources or factor.columns):
                raise other_rows(factor.name)
        behind = [k for k in formula.columns if k in (design.time_derived or ()) and k not in at]
        if behind and design.axis.name in at:
            raise InputError(
                f"In the data, {listing(behind)} follow(s) {shown(design.axis.name)}. Give the "
                "matching value in at= too."
            )


def _with_value(design: Design, sample: Sample, name: Hashable, value: object) -> Sample:
    known = [*design.groups, *(k for k in sample.table if k not in design.response_columns)]
    if name not in known:
        raise InputError(
            f"at names {shown(name)}, which the model does not use. {suggestion(name, known)}"
        )
    if pd.api.types.is_list_like(value) or pd.isna(value):
        raise InputError(
            f"at needs one value for {shown(name)}, not {shown(value)}. Make a call for each value."
        )
    series, every = pd.Series([value], name=name), np.zeros(len(sample), dtype=np.intp)
    if name in design.groups:
        sample = replace(sample, labels=sample.labels | {name: read_labels(series).take(every)})
    if name not in sample.table:
        return sample
    column = design.conform(series, name)
    if name == design.weights:
        require_positive(column, name)
    if name == design.axis.name:
        time = design.axis.read(column)
        column, sample = with_times(column, time), replace(sample, time=time[every])
    return replace(sample, table=sample.table | {name: column.take(every)})

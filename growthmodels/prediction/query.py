"""Reads the frames `new` and `given` into the arrays that prediction needs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.binding import needs
from growthmodels.data.columns import Column, decoded
from growthmodels.data.design import Sample
from growthmodels.data.frames import Frame, FrameLike, column_names, own_index, view_frame
from growthmodels.data.matrices import as_matrix
from growthmodels.data.subjects import has_key, spelled_key
from growthmodels.errors import InputError, listing, shown
from growthmodels.likelihood.mean.transform import BoxCoxTransform, Transform
from growthmodels.likelihood.rows import Rows
from growthmodels.prediction.conditioning import Conditioning
from growthmodels.prediction.pairing import by_subjects, in_groups, stacked
from growthmodels.specification.choices import require_in_range
from growthmodels.specification.model_data import Layout
from growthmodels.specification.ordering import (
    require_constant,
    require_one_row_per_time,
    row_order,
    subject_level,
)
from growthmodels.specification.specification import Order, Specification, grouping_keys


@dataclass(frozen=True, eq=False)
class Query:
    """The wanted and the given rows, and where the wanted ones stand in the caller's frame.

    If `unreachable` gives a reason, the rows have a mean but no covariance.
    """

    spec: Specification
    wanted: Rows
    given: Rows | None
    index: pd.Index
    positions: Array
    subjects: pd.Index | None
    unreachable: str = ""
    # The labels of the shared terms' groups, if rows are given.
    groups: Mapping[str, pd.Index] = field(default_factory=dict)

    @cached_property
    def conditioning(self) -> Conditioning:
        """The pairing of the two sets of rows."""
        return Conditioning(self.spec.covariance, self.wanted, self.given)

    def placed(self, values: Array) -> Array:
        """Put values in the caller's order, with NaN for the rows that were incomplete."""
        result = np.full(len(self.index), np.nan)
        result[self.positions] = values
        return result

    def rows_of(self, subject: Hashable) -> Array:
        """Find the wanted rows of one subject, which may go unnamed if there is only one."""
        if self.unreachable:
            raise InputError(self.unreachable)
        codes = np.unique(self.wanted.subject)
        if subject is not None and self.subjects is not None:
            codes = np.intersect1d(codes, self.subjects.get_indexer([decoded(subject)]))
        rows = np.flatnonzero(np.isin(self.wanted.subject, codes))
        if len(codes) != 1 or np.ptp(self.wanted.cov_design.stratum[rows]):
            known = "" if self.subjects is None else f" It has {listing(self.subjects)}."
            raise InputError(
                f"subject={shown(subject)} does not pick out one subject of `new`.{known}"
            )
        return rows


def population_curve(
    spec: Specification,
    layout: Layout | None,
    new: FrameLike | None,
    curve: Callable[[Array, Array], Array],
    timed: bool = False,
) -> pd.Series:
    """Evaluate a function of the mean's columns and the time, on `new` or else on the layout."""
    if layout is not None:
        return pd.Series(curve(layout.exog, layout.sample.time), layout.row_labels())
    if _is_exog(new):
        X = _as_exog(spec, new, timed)
        return pd.Series(curve(X, np.zeros(len(X))))
    frame = view_frame(new, "new")
    sample = spec.design.read(frame, _mean_variables(spec, timed))
    values = np.full(len(frame), np.nan)
    if len(sample):
        values[sample.positions] = curve(spec.exog(sample.table, len(sample)), sample.time)
    return pd.Series(values, own_index(frame))


def _is_exog(new: object) -> bool:
    return isinstance(new, (list, tuple)) or (isinstance(new, np.ndarray) and not new.dtype.names)


def _as_exog(spec: Specification, new: FrameLike | None, timed: bool) -> Array:
    X = as_matrix(new, "new", vector="row", finite=False)
    width = spec.exog_width
    if timed or X.shape[1] != width:
        raise InputError(
            f"An array must have the {width} columns of model.exog, and cannot carry times. "
            f"Pass a frame with the columns {listing(spec.mean_columns, 12)}."
        )
    return X


def is_segmented(transform: Transform) -> bool:
    """Tell whether undoing the transform needs the time."""
    return isinstance(transform, BoxCoxTransform) and transform.segments.axis is not None


def read_query(
    spec: Specification,
    transform: Transform,
    layout: Layout | None,
    new: FrameLike | None,
    given: FrameLike | None,
) -> Query:
    """Read the rows to predict, from `new` or else from the layout, and those to condition on."""
    design = spec.design
    if given is not None and design.subject is None:
        raise InputError(
            "given= needs a model with a subject column. Leave it out for the population curve."
        )
    if layout is not None:
        sample = layout.sample
        return _query(spec, transform, sample, sample.index, np.arange(len(sample)), given)
    if given is None and _is_exog(new):
        X = _as_exog(spec, new, is_segmented(transform))
        reason = "An array says nothing of times or groups. Pass a frame."
        return mean_only(
            spec, transform, X, np.zeros(len(X)), pd.RangeIndex(len(X)), np.arange(len(X)), reason
        )
    frame = view_frame(new, "new")
    try:
        variables = _variables(spec, transform, weighted=design.weights in column_names(frame))
        keys = list(_shared_keys(spec).values())
        if given is None:
            keys = [key for key in design.crossed.values() if has_key(key, frame)]
        elif design.crossed:
            _require_groups(keys, frame)
        # A row that names only its groups is of a new subject in them.
        if has_key(design.subject, frame) or (given is not None and not keys):
            keys.append(design.subject)
        sample = design.read(frame, variables, [*keys, *design.groups])
        return _query(spec, transform, sample, own_index(frame), sample.positions, given)
    except InputError as error:
        if given is not None:
            raise
        reason = str(error)
    # The population curve needs less than its covariance does.
    sample = design.read(frame, _mean_variables(spec, is_segmented(transform)))
    X = spec.exog(sample.table, len(sample))
    return mean_only(spec, transform, X, sample.time, own_index(frame), sample.positions, reason)


def _shared_keys(spec: Specification) -> dict[str, Hashable]:
    keys = grouping_keys(spec.design)
    return {term.grouping: keys[term.grouping] for term in spec.covariance.shared_terms}


def _require_groups(keys: list[Hashable], frame: Frame) -> None:
    if lacking := [spelled_key(key) for key in keys if not has_key(key, frame)]:
        raise InputError(
            f"With given=, `new` must say which {listing(lacking)} each row has. For a group that "
            "is new or unknown, use a label that `given` lacks."
        )


def _mean_variables(spec: Specification, timed: bool) -> list[Hashable]:
    return [*spec.mean_columns, spec.design.axis.name] if timed else spec.mean_columns


def _variables(spec: Specification, transform: Transform, weighted: bool) -> list[Hashable]:
    design = spec.design
    timed = is_segmented(transform) or needs(spec.structure).time
    others = spec.covariance_columns
    return [*_mean_variables(spec, timed), *others, *([design.weights] if weighted else [])]


def mean_only(
    spec: Specification,
    transform: Transform,
    X: Array,
    time: Array,
    index: pd.Index,
    positions: Array,
    reason: str,
) -> Query:
    """Ask for the population mean of some rows, and nothing that needs their covariance."""
    zeros = np.zeros(len(X), dtype=np.intp)
    cov_design = spec.covariance.blank_design(len(X))
    rows = Rows(time * np.nan, X, zeros, time, transform.segment(time), None, cov_design)
    return Query(spec, rows, None, index, positions, None, reason)


def _arranged(
    spec: Specification, transform: Transform, sample: Sample, y: Array, subject: Array
) -> tuple[Rows, Order]:
    order = row_order(spec.design, spec.structure, sample, subject)
    rows = spec.rows(sample, y, spec.exog(sample.table, len(sample)), subject, order)
    return replace(rows, segment=transform.segment(rows.time)), order


def _query(
    spec: Specification,
    transform: Transform,
    sample: Sample,
    index: pd.Index,
    positions: Array,
    given: FrameLike | None,
) -> Query:
    design = spec.design
    if not len(sample):
        X = np.zeros((0, spec.exog_width))
        return mean_only(spec, transform, X, sample.time, index, positions, "")
    history, groups = None, {}
    if given is not None:
        variables = [
            *_variables(spec, transform, design.weights is not None),
            *design.response_columns,
        ]
        keys = _shared_keys(spec)
        labels = [*keys.values(), design.subject, *design.groups]
        history = design.read(view_frame(given, "given"), variables, labels, "given")
        sample, history = (in_groups if keys else by_subjects)(spec, sample, history)
        groups = {grouping: sample.labels[key].levels for grouping, key in keys.items()}
    subject = sample.labels.get(design.subject)
    codes = np.zeros(len(sample), dtype=np.intp) if subject is None else subject.values
    wanted, order = _arranged(spec, transform, sample, np.full(len(sample), np.nan), codes)
    known = _history(spec, transform, history, sample) if history else None
    subjects = None if subject is None else subject.levels
    return Query(spec, wanted, known, index, positions[order], subjects, groups=groups)


def _history(spec: Specification, transform: Transform, history: Sample, sample: Sample) -> Rows:
    """Lay out the given rows, and check them as a fit's are checked."""
    design = spec.design
    subject, codes = sample.labels[design.subject], history.labels[design.subject].values
    rows, _ = _arranged(spec, transform, history, spec.endog(history), codes)
    require_in_range(transform, rows.y, design.response.name)
    if needs(spec.structure).one_row_per_time:
        require_one_row_per_time(
            design, subject.levels, rows.subject, rows.time, rows.cov_design.outcome
        )
    ours, theirs = (subject_level(design, spec.structure, part) for part in (sample, history))
    both = Column(np.concatenate([subject.values, codes]), "text", subject.levels)
    columns = {name: stacked(ours[name], theirs[name]) for name in ours}
    require_constant(columns, both, np.argsort(both.values, kind="stable"))
    return rows

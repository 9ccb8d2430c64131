"""Lays a structure out on a data set. No other code calls a structure's own hooks."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.parts.correlation import Correlation
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.factors import NuggetKernel
from growthmodels.cov_struct.parts.kernel import Facts, Kernel, OccasionKernel
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.variance_function import VarianceCovariates, VarianceFunction
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.cov_struct.unstructured import UnstructuredKernel
from growthmodels.data.columns import Column
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown

MAX_PARAMETERS = 2000
MAX_RESPONSES = 20


class Needs(NamedTuple):
    """What a structure asks of the data."""

    variance_by: Hashable | None
    correlation_by: Hashable | None
    across: Hashable | None
    time: bool
    one_row_per_time: bool

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns of labels to read."""
        names = (self.variance_by, self.correlation_by, self.across)
        return tuple(dict.fromkeys(name for name in names if name is not None))


def needs(structure: CovStruct) -> Needs:
    """Ask a structure what it needs."""
    is_timed = not structure._timeless or structure.across is not None
    has_replicates = not is_timed or (structure.nugget and structure.across is None)
    time = is_timed or structure.variances not in ("equal", "mean")
    return Needs(*structure._groupings, structure.across, time, not has_replicates)


def changed(structure: CovStruct, **options: Hashable) -> CovStruct:
    """Copy a structure with other options, without calling a subclass's own constructor."""
    twin = copy.copy(structure)
    vars(twin).update(options)
    twin.__post_init__()
    return twin


def assemble(
    structure: CovStruct,
    axis: TimeAxis,
    facts: Facts,
    levels: Mapping[Hashable, pd.Index],
    random: Mapping[str, RandomEffects],
    covariates: VarianceCovariates | None = None,
) -> Covariance:
    """Build the covariance from what was learnt of the data; `levels` are those of the groups."""
    variance_groups, correlation_groups = (
        ("",) if name is None else tuple(f"{name}[{level}]:" for level in levels[name])
        for name in structure._groupings
    )
    outcomes: tuple[str, ...] = ()
    across = None
    if structure.across is not None:
        labels = levels[structure.across]
        outcomes = tuple(map(str, labels))
        across = UnstructuredKernel(
            TimeAxis(structure.across, np.arange(float(len(labels))), labels)
        )
    variance_function = VarianceFunction(
        structure._variances(axis),
        variance_groups,
        outcomes,
        covariates or VarianceCovariates.none(),
    )
    nugget = NuggetKernel() if structure.nugget else None
    kernel = structure._kernel(axis, **facts)
    return Covariance(
        variance_function, Correlation(kernel, correlation_groups, facts, nugget, across), random
    )


def bind(
    structure: CovStruct,
    visits: Visits,
    groups: Mapping[Hashable, Column],
    random: Mapping[str, RandomEffects],
    covariates: VarianceCovariates | None,
) -> Covariance:
    """Build the covariance, refusing one that the data cannot identify.

    `groups` holds the grouping columns, in the order of `visits`.
    """
    levels = {name: column.levels for name, column in groups.items()}
    if structure.across is not None:
        _require_few_responses(structure, levels[structure.across])
        if structure.across == visits.axis.name:
            raise InputError(
                f"across={shown(structure.across)} is also the time, which by default is the "
                "formula's only column. Name the column of times in time=. If each response was "
                "measured once, use Unstructured() with no across=."
            )
    # The correlation over time sees each visit once, however many rows it has.
    is_repeated = structure.nugget or structure.across is not None
    once = visits.opens_visit if is_repeated else slice(None)
    facts = structure._learn(visits.take(once))
    covariance = assemble(structure, visits.axis, facts, levels, random, covariates)
    if covariance.size > MAX_PARAMETERS:
        raise InputError(
            f"{structure!r} would have {covariance.size:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer groups, or a structure such as AR(1) or Markov()."
        )
    correlation_by = needs(structure).correlation_by
    for code, prefix in enumerate(covariance.correlation.groups):
        rows = slice(None) if correlation_by is None else groups[correlation_by].values == code
        members, whose = visits.take(rows), f" in {prefix[:-1]}" if prefix else ""
        covariance.kernel.require_identified(
            members.take(members.opens_visit) if is_repeated else members, whose
        )
        if across := covariance.correlation.across:
            outcome = groups[structure.across].values[rows]
            _require_seen_together(across, members, outcome, whose, covariance.kernel)
        if structure.nugget:
            _require_two_gaps(members, whose)
    return covariance


def _require_few_responses(structure: CovStruct, labels: pd.Index) -> None:
    if not 2 <= len(labels) <= MAX_RESPONSES:
        raise InputError(
            f"across={shown(structure.across)} needs from 2 to {MAX_RESPONSES} responses, but has "
            f"{len(labels):,}: {listing(labels)}. It names the column that says what was measured."
        )


def _require_seen_together(
    across: OccasionKernel, visits: Visits, outcome: Array, whose: str, kernel: Kernel
) -> None:
    """Refuse two responses that no subject has; if times are independent, at any one time."""
    records = Visits(across.axis, visits.subject, outcome.astype(float))
    seen = records if kernel.names else visits.across_outcomes(outcome, across.axis)
    unseen = np.array(across.names)[
        seen.together()[np.triu_indices(len(across.axis.occasions), 1)] == 0
    ]
    if len(unseen):
        raise InputError(
            f"{listing(unseen, show=str)} cannot be identified: no subject{whose} has both "
            f"responses{'' if kernel.names else ' at one time'}. Use variance_by in place of "
            "across."
        )


def _require_two_gaps(visits: Visits, whose: str) -> None:
    """Refuse a nugget where all pairs of rows are equally far apart."""
    gaps = np.diff(visits.time)[visits.later - 1]
    if visits.sizes.max() <= 2 and np.ptp(gaps) <= 1e-9 * gaps.max():
        raise InputError(
            f"A nugget is not identified: the two rows of every subject{whose} are equally far "
            "apart, which shows only one correlation. Drop the nugget."
        )

"""Lays a structure out on a data set. No other code calls a structure's own hooks."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.parts.correlation import Correlation
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.spread import Spread
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.columns import Column
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError

MAX_PARAMETERS = 2000


class Needs(NamedTuple):
    """What a structure asks of the data."""

    variance_by: Hashable | None
    correlation_by: Hashable | None
    time: bool
    one_row_per_time: bool

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The columns of labels to read."""
        names = (self.variance_by, self.correlation_by)
        return tuple(dict.fromkeys(name for name in names if name is not None))


def needs(structure: CovStruct) -> Needs:
    """Ask a structure what it needs."""
    is_timed = not structure._timeless
    return Needs(*structure._groupings, is_timed or structure.variances != "equal", is_timed)


def changed(structure: CovStruct, **options: Any) -> CovStruct:
    """Copy a structure with other options, without calling a subclass's own constructor."""
    twin = copy.copy(structure)
    vars(twin).update(options)
    twin.__post_init__()
    return twin


def assemble(
    structure: CovStruct,
    axis: TimeAxis,
    facts: dict[str, Any],
    levels: Mapping[Hashable, pd.Index],
    effects: RandomEffects | None,
) -> Covariance:
    """Build the covariance from what was learnt of the data; `levels` are those of the groups."""
    variance_groups, correlation_groups = (
        ("",) if name is None else tuple(f"{name}[{level}]:" for level in levels[name])
        for name in structure._groupings
    )
    return Covariance(
        Spread(structure._variances(axis), variance_groups),
        Correlation(structure._kernel(axis, **facts), correlation_groups, facts),
        effects,
    )


def bind(
    structure: CovStruct,
    visits: Visits,
    groups: Mapping[Hashable, Column],
    effects: RandomEffects | None,
) -> Covariance:
    """Build the covariance, refusing one that the data cannot identify.

    `groups` holds the grouping columns, in the order of `visits`.
    """
    levels = {name: column.levels for name, column in groups.items()}
    covariance = assemble(structure, visits.axis, structure._learn(visits), levels, effects)
    if covariance.size > MAX_PARAMETERS:
        raise InputError(
            f"{structure!r} would have {covariance.size:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer groups, or a structure such as AR(1) or Markov()."
        )
    correlation_by = needs(structure).correlation_by
    if correlation_by is None:
        covariance.kernel.require_identified(visits, "")
    else:
        for code, prefix in enumerate(covariance.correlation.groups):
            members = visits.take(groups[correlation_by].values == code)
            covariance.kernel.require_identified(members, f" in {prefix[:-1]}")
    return covariance

"""Lays a structure out on a data set, refusing what those data cannot identify."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.columns import Column
from growthmodels.errors import InputError, listing

MAX_PARAMETERS = 2000


def bind(
    structure: CovStruct,
    visits: Visits,
    groups: Mapping[Hashable, Column],
    effects: RandomEffects | None,
) -> Covariance:
    """Build the covariance; `groups` holds the grouping columns, in the order of `visits`."""
    variance_by, correlation_by = structure._groupings
    prefixes = {
        name: tuple(f"{name}[{level}]:" for level in column.levels)
        for name, column in groups.items()
    }
    kernel = structure._kernel(visits)
    covariance = Covariance(
        kernel,
        structure._variances(visits),
        effects,
        prefixes.get(variance_by, ("",)),
        prefixes.get(correlation_by, ("",)),
    )
    if covariance.size > MAX_PARAMETERS:
        raise InputError(
            f"{structure!r} would have {covariance.size:,} parameters, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer groups, or a structure such as AR(1) or Markov()."
        )
    if correlation_by is None:
        kernel.require_identified(visits, "")
    else:
        for code, prefix in enumerate(covariance.correlation_groups):
            members = visits.take(groups[correlation_by].values == code)
            kernel.require_identified(members, f" in {prefix[:-1]}")
    return covariance


def require_rows_for_variances(covariance: Covariance, sd_index: Array) -> None:
    """Refuse a standard deviation that no row has."""
    if len(covariance.variance_groups) > 1:
        empty = np.bincount(sd_index, minlength=len(covariance.sd_names)) == 0
        if empty.any():
            raise InputError(
                f"No row determines {listing(np.array(covariance.sd_names)[empty], show=str)}. "
                "Join that time to another with variances=[[...], [...]]."
            )

"""Numbers subjects cluster by cluster, so that each cluster's rows sort together."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from growthmodels.data.columns import Column
from growthmodels.errors import InputError, listing, shown


def nested(subject: Column, cluster: Column, keys: tuple[Hashable, Hashable]) -> Column:
    """Renumber the subjects, refusing one that is in two clusters. `keys` name the two columns."""
    home = np.zeros(len(subject.levels), dtype=np.intp)
    home[subject.values] = cluster.values
    strays = np.unique(subject.values[home[subject.values] != cluster.values])
    if len(strays):
        names = (name for key in keys[::-1] for name in (key if isinstance(key, tuple) else [key]))
        raise InputError(
            f"A subject belongs to one cluster, but {listing(subject.levels[strays])} of "
            f"{shown(keys[0])} occur in several of {shown(keys[1])}. If each cluster numbers its "
            f"own subjects, pass subject={list(dict.fromkeys(names))}."
        )
    order = np.argsort(home, kind="stable")
    return replace(subject, values=np.argsort(order)[subject.values], levels=subject.levels[order])

"""Sets a long frame out with a row per subject, refusing what does not fit into that form."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table
from growthmodels.data.frames import FrameLike, require_name
from growthmodels.data.selection import Request
from growthmodels.errors import InputError, listing, shown
from growthmodels.specification.arguments import Names


def request_for(
    data: FrameLike, response: Hashable, subject: Names, time: Hashable, factors: Sequence[Hashable]
) -> Request:
    """Name the columns' roles, as a model would."""
    if subject is None:
        raise InputError("This table needs to know whose each row is. Name a column in subject=.")
    for name in (response, *factors):
        require_name(name)
    groups = tuple(factors)
    request = Request.of_column(data, response, subject, time, groups=groups, rounds_groups=True)
    roles = [response, request.subject, *([] if time is None else [time]), *factors]
    repeated = [name for name in dict.fromkeys(roles) if roles.count(name) > 1]
    if repeated:
        raise InputError(f"Column {listing(repeated)} is given two roles. Name each column once.")
    return request


def levels_by_subject(factors: Table, subject: Column, key: Hashable, remedy: str) -> Table:
    """Give each subject's level of each factor, which must be the same on all its rows."""
    one_row = np.empty(len(subject.levels), dtype=np.intp)
    one_row[subject.values] = np.arange(len(subject.values))
    for name, column in factors.items():
        changes = column.values != column.values[one_row][subject.values]
        if changes.any():
            columns = [name, *(key if isinstance(key, tuple) else [key])]
            raise InputError(
                f"Column {shown(name)} must be constant within a subject, but changes in "
                f"{listing(subject.levels[np.unique(subject.values[changes])])}. If each group "
                f"numbers its own subjects, pass subject={columns}. {remedy}"
            )
    return {name: column.take(one_row) for name, column in factors.items()}


def wide_table(
    y: Array, subject: Column, cell: Array, n_cells: int, name_cell: Callable[[int], str]
) -> Array:
    """Give a row per subject and a column per cell, with NaN where there is no measurement."""
    n_subjects = len(subject.levels)
    if n_subjects * n_cells > max(1e7, 20 * len(y)):
        raise InputError(
            f"A table of {n_subjects:,} subjects by {n_cells:,} occasions would be nearly empty. "
            "Round the times to a few visits, or use GrowthCurve, which takes any times."
        )
    places = subject.values * n_cells + cell
    repeated = np.flatnonzero(np.bincount(places) > 1)
    if len(repeated):
        whose, where = divmod(int(repeated[0]), n_cells)
        raise InputError(
            f"Subject {shown(subject.levels[whose])} has more than one row at {name_cell(where)}; "
            f"{len(repeated)} cell(s) have replicates in all. Average them, or use GrowthCurve. "
            "If each group numbers its own subjects, list the group's column in subject= too."
        )
    table = np.full((n_subjects, n_cells), np.nan)
    table.flat[places] = y
    return table

"""The planned measurements of one subject in each arm, and how many subjects reach each."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.alignment import LabelledValues, aligned
from growthmodels.data.columns import read_labels
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.frames import FrameLike, as_frame, column_names, find_column
from growthmodels.data.matrices import as_matrix
from growthmodels.data.reading import read_for_fit
from growthmodels.data.selection import Request
from growthmodels.data.subjects import as_key, parts_of
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown
from growthmodels.specification.arguments import Names
from growthmodels.specification.building import product_names
from growthmodels.specification.ordering import require_constant
from growthmodels.specification.smooth_terms import refuse_smooths
from growthmodels.specification.specification import BETWEEN, WITHIN, joined

_STAND_IN = "(planned response)"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rows of a design, with the columns `X` of the mean and the `names` of its coefficients.

    `visit` gives each row's place among the `times`, and `arms` the rows of each arm in that order.
    """

    frame: pd.DataFrame
    time: Hashable
    times: pd.Index
    visit: Array
    arms: dict[Hashable, Array]
    X: Array
    names: tuple[str, ...]

    @classmethod
    def read(
        cls,
        formula: str,
        design: FrameLike,
        between: str,
        subject: Names,
        time: Hashable,
        callers_names: Mapping[str, object],
    ) -> Schedule:
        """Read the design as a fit reads its data."""
        if subject is None or time is None:
            raise InputError(
                "A plan needs the arm and the time of each row. Pass subject= and time=."
            )
        frame = as_frame(design, "design").reset_index(drop=True)
        if len(frame) < 2:
            raise InputError("design needs at least two rows: one for each arm at each time.")
        scope = Scope(frame, callers_names)
        plans = {
            WITHIN: Plan.right_side(formula, scope, "formula"),
            BETWEEN: Plan.right_side(between, scope, BETWEEN),
        }
        arm_columns = parts_of(as_key(subject), frame)
        for name in (time, *arm_columns, *plans[WITHIN].columns, *plans[BETWEEN].columns):
            if (
                name in column_names(frame)
                and read_labels(find_column(frame, name)).missing().any()
            ):
                raise InputError(f"design has missing values in {shown(name)}. Fill them in.")
        measured = frame.copy()
        measured[_STAND_IN] = np.arange(len(frame), dtype=float)
        response = Expression.of_column(_STAND_IN)
        # The arms go in as groups, since the checks on subjects would judge the stand-in responses.
        key = as_key(subject)
        request = Request(
            measured,
            _STAND_IN,
            response,
            plans,
            None,
            time,
            groups=(key,),
            missing="raise",
            vectors=scope.vectors,
        )
        reading = read_for_fit(request)
        refuse_smooths(reading.design.formulas.values())
        axis, placed = reading.design.axis, reading.sample.time
        occasions = _in_order(axis, placed)
        visit = pd.Index(occasions).get_indexer(placed)
        arm = reading.sample.labels[key]
        order = np.argsort(visit, kind="stable")
        constants = {name: reading.sample.table[name] for name in plans[BETWEEN].columns}
        require_constant(constants, arm, np.argsort(arm.values, kind="stable"))
        arms = {label: order[arm.values[order] == code] for code, label in enumerate(arm.levels)}
        times = axis.clock.labels(occasions) if axis.clock else axis.index(occasions)
        X, names = joined(reading.matrices, True), product_names(reading.design.formulas)
        return cls(frame, time, times, visit, arms, X, names)

    def retained(self, retention: LabelledValues | None) -> Array:
        """Read the share of subjects that is still observed at each time."""
        if retention is None:
            return np.ones(len(self.times))
        shares = as_matrix(aligned(retention, self.times, "retention", axis=0), "retention")
        if shares.shape != (len(self.times), 1):
            raise InputError(
                f"retention needs one share for each of the {len(self.times)} times, "
                f"{listing(self.times, 12)}, but has {shares.size}."
            )
        shares = shares[:, 0]
        if not ((shares >= 0) & (shares <= 1)).all() or not shares.any():
            raise InputError(
                f"retention={shares.tolist()} must hold shares between 0 and 1, not all of them 0. "
                "Write 80% as 0.8."
            )
        rises = np.flatnonzero(np.diff(shares) > 1e-12)
        if len(rises):
            j = rises[0]
            raise InputError(
                f"retention rises from {shares[j]:g} to {shares[j + 1]:g} at {self.time} = "
                f"{self.times[j + 1]}. It is the share still observed, and a subject who drops out "
                "does not return, so it can only fall."
            )
        return shares


def _in_order(axis: TimeAxis, placed: Array) -> Array:
    """List the times in order. Labels with no evident order go as the design first has them."""
    if axis.labels is None or axis.ordered:
        return axis.occasions
    ranks = axis.evident_order()
    return pd.unique(placed) if ranks is None else axis.occasions[np.argsort(ranks)]

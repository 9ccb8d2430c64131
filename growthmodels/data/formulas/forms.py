"""Shows a formula its columns: as plain numbers and labels, or in the dtypes that they had."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.clock import Clock
from growthmodels.data.columns import Column


@dataclass(frozen=True, eq=False)
class Form:
    """How to turn a column's floats back into integers, durations, dates or periods."""

    kind: str
    clock: Clock | None = None
    zone: tzinfo | None = None
    freq: str | None = None

    def restored(self, values: Array) -> Array | pd.Index:
        """Undo the conversion. Integers stay floats if any is missing or has a fraction."""
        if self.kind == "duration":
            return pd.to_timedelta(np.rint(values * 86_400e6), unit="us")
        if self.clock is None:
            return values if (values % 1).any() else values.astype(np.int64)
        dates = self.clock.dates(values)
        if self.freq:
            return dates.tz_localize(None).to_period(self.freq)
        if self.zone is None or dates.tz is None:
            return dates.tz_localize(None).tz_localize(self.zone, True, "shift_forward")
        return dates.tz_convert(self.zone)


WHOLE = Form("integer")


def as_series(column: Column, form: Form | None, index: pd.Index | None) -> pd.Series:
    """Give a column as a formula sees it."""
    if not column.is_labels:
        values = column.values.astype(float)
        return pd.Series(values if form is None else form.restored(values), index, copy=False)
    missing = column.missing()
    if column.kind == "boolean":
        truth = column.values == 1
        return pd.Series(pd.arrays.BooleanArray(truth, missing) if missing.any() else truth, index)
    if column.kind == "categorical":
        labels = pd.Categorical.from_codes(column.values, column.levels, column.ordered)
        return pd.Series(labels, index)
    if missing.any():
        return pd.Series(np.append(column.levels.to_numpy(object), np.nan)[column.values], index)
    return pd.Series(column.labels(), index)

"""The frame that a model was built from, whose unused rows and columns imputation needs."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from growthmodels.data.frames import Frame, Values, as_frame, subset_positions


class Source(NamedTuple):
    """The caller's table and `subset`. They are neither copied nor saved."""

    table: Frame
    subset: Values | None

    def frame(self) -> pd.DataFrame:
        """Give the rows that were offered to the model."""
        frame = as_frame(self.table)
        return frame if self.subset is None else frame.iloc[subset_positions(frame, self.subset)]

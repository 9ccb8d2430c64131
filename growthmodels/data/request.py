"""The parts that the columns of a frame are to play in a model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.frames import Frame, aligned, find_column, native, require_name, to_series
from growthmodels.data.subjects import as_key
from growthmodels.errors import require_choice


@dataclass
class Request:
    """A frame with its formulas and roles. The caller's `vectors` count as columns."""

    frame: Frame
    response_name: str
    response: Expression
    plans: dict[str, Plan]
    subject: Any
    time: Hashable | None
    weights: Hashable | None = None
    groups: tuple[Hashable, ...] = ()
    subset: Any = None
    missing: str = "drop"
    vectors: dict[str, Any] = field(default_factory=dict)
    # The keys of the formulas that have no say in where a mean is read.
    aside: tuple[str, ...] = ()
    cluster: Any = None
    across: Hashable | None = None
    # The columns that the caller has said may divide one subject's rows.
    inner: tuple[Hashable, ...] = ()
    # Whether groups whose numbers differ only by rounding are one, as times are.
    rounds_groups: bool = False

    def __post_init__(self) -> None:
        self.subject, self.cluster = as_key(self.subject), as_key(self.cluster)
        require_name(self.time)
        require_name(self.weights)
        require_choice("missing", self.missing, ("drop", "raise"))

    @property
    def terms(self) -> list[tuple[str, Expression]]:
        """The response and the factors of every formula, with their names."""
        factors = (item for plan in self.plans.values() for item in plan.expressions.items())
        return [(self.response_name, self.response), *factors]

    def column(self, name: Any) -> pd.Series:
        """Fetch a column of the frame, or one of the caller's arrays lined up with its rows."""
        if not (isinstance(name, str) and name in self.vectors):
            return find_column(self.frame, name)
        vector = self.vectors[name]
        return native(
            aligned(vector, self.frame, name)
            if isinstance(vector, pd.Series)
            else to_series(vector)
        )

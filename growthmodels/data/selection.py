"""Names the columns that a model uses, copies them, and keeps the rows that are complete."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.clock import Clock
from growthmodels.data.columns import (
    Column,
    Table,
    as_numbers,
    is_mostly_numerals,
    read_column,
    read_labels,
    read_time,
    require_finite,
)
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.forms import Form
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.formulas.screening import Screen
from growthmodels.data.frames import (
    LONG_INTEGER,
    Frame,
    FrameLike,
    Values,
    aligned,
    find_column,
    native,
    require_name,
    subset_positions,
    to_series,
    view_frame,
)
from growthmodels.data.losses import Losses, dropped_rows
from growthmodels.data.subjects import as_key, read_key
from growthmodels.data.time_axis import without_rounding
from growthmodels.errors import InputError, require_choice, shown, warn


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
    subset: Values | None = None
    missing: str = "drop"
    vectors: dict[str, Values] = field(default_factory=dict)
    # The keys of the formulas that have no say in where a mean is read.
    aside: tuple[str, ...] = ()
    cluster: Any = None
    across: Hashable | None = None
    # The columns that the caller has said may divide one subject's rows.
    inner: tuple[Hashable, ...] = ()
    # Whether groups whose numbers differ only by rounding are one, as times are.
    rounds_groups: bool = False
    # The key of each grouping beside the subject and the cluster, under that of its formula.
    crossed: dict[str, Hashable] = field(default_factory=dict)
    has_bars: bool = False

    def __post_init__(self) -> None:
        self.subject, self.cluster = as_key(self.subject), as_key(self.cluster)
        require_name(self.time)
        require_name(self.weights)
        require_choice("missing", self.missing, ("drop", "raise"))

    @classmethod
    def of_column(
        cls, data: FrameLike, response: Hashable, subject: object, time: Hashable, **roles: Any
    ) -> Request:
        """Ask for one column of a frame, with no formulas."""
        column = Expression.of_column(response)
        return cls(view_frame(data), str(response), column, {}, subject, time, **roles)

    @property
    def terms(self) -> list[tuple[str, Expression]]:
        """The response and the factors of every formula, with their names."""
        factors = (item for plan in self.plans.values() for item in plan.expressions.items())
        return [(self.response_name, self.response), *factors]

    def column(self, name: Hashable) -> pd.Series:
        """Fetch a column of the frame, or one of the caller's arrays lined up with its rows."""
        if not (isinstance(name, str) and name in self.vectors):
            return find_column(self.frame, name)
        vector = self.vectors[name]
        return native(
            aligned(vector, self.frame, name)
            if isinstance(vector, pd.Series)
            else to_series(vector)
        )


@dataclass
class Selection:
    """The usable rows, and how their columns were converted.

    `stored` gives the source columns of each term that was worked out once and for all. In
    `response` and `plans`, such a term reads its stored values. `emptied` says what was lost with
    the dropped rows, and the `hints` explain any error that their loss goes on to cause.
    """

    table: Table
    labels: Table
    positions: Array
    response: Expression
    plans: dict[str, Plan]
    stored: dict[str, tuple[Hashable, ...]]
    kinds: dict[Hashable, str]
    forms: dict[Hashable, Form]
    clock: Clock | None
    notes: list[str]
    offered_rows: int
    offered_subjects: int
    emptied: str
    hints: list[str]


def select(request: Request) -> Selection:
    """Subset, convert, and drop the incomplete rows."""
    positions = np.arange(len(request.frame))
    if request.subset is not None:
        positions = subset_positions(request.frame, request.subset)
    if not len(positions):
        raise InputError("The data have no rows. Check the frame, and `subset` if you gave one.")
    required = [request.time, request.weights, *(k for _, e in request.terms for k in e.required)]
    table, labels, notes = _read_columns(request, positions, required)
    gaps = {name: column.missing() for name, column in table.items() if name in required}
    gaps |= {name: column.missing() for name, column in labels.items()}
    usable = _usable(gaps, len(positions), request.missing)
    kinds = {name: column.kind for name, column in table.items()}
    clock, forms = _count_time(table, usable, request.time, notes)

    screen = Screen(table, forms, request.frame.index, positions, usable)
    readers, stored = {}, {}
    for name, expression in dict(request.terms).items():
        sources = tuple(expression.columns.values())
        # Such as df.age: a frame to predict from will have no column of that name.
        is_outside = any(key in request.vectors and not str(key).isidentifier() for key in sources)
        if is_outside or not (expression.is_plain and sources):
            missing, columns, reader = screen(name, expression, is_outside or not sources)
            gaps[name] = missing & usable | gaps.get(name, False)
            if columns:
                readers[name], stored[name] = reader, sources
                table |= columns
                kinds |= {key: column.kind for key, column in columns.items()}
    usable = _usable(gaps, len(positions), request.missing)

    offered_rows = offered_subjects = len(positions)
    if request.subject is not None:
        offered_subjects = int(
            np.count_nonzero(np.bincount(labels[request.subject].values + 1)[1:])
        )
    emptied, hints = "", []
    if not usable.all():
        if emptied := Losses(request, table, labels, forms, gaps, usable).message():
            warn(emptied)
        count = np.count_nonzero(~usable)
        hints = [emptied or f"{count} incomplete row(s) were dropped ({dropped_rows(gaps)})."]
        positions = positions[usable]
        table, labels = ({k: c.take(usable) for k, c in part.items()} for part in (table, labels))
    plans = {}
    for key, plan in request.plans.items():
        expressions = {k: readers.get(k, e) for k, e in plan.expressions.items()}
        plans[key] = plan._replace(expressions=expressions)
    return Selection(
        table=table,
        labels={name: column.without_unused_levels() for name, column in labels.items()},
        positions=positions,
        response=readers.get(request.response_name, request.response),
        plans=plans,
        stored=stored,
        kinds=kinds,
        forms=forms,
        clock=clock,
        notes=notes,
        offered_rows=offered_rows,
        offered_subjects=offered_subjects,
        emptied=emptied,
        hints=hints,
    )


def _read_columns(
    request: Request, positions: Array, required: list[Hashable]
) -> tuple[Table, Table, list[str]]:
    def fetch(name: Hashable) -> pd.Series:
        series = request.column(name)
        return series if request.subset is None else series.iloc[positions]

    keys = request.subject, request.cluster, *request.crossed.values(), *request.groups
    labels = {key: read_key(key, request.frame, fetch) for key in keys if key is not None}
    if request.rounds_groups:
        labels |= {key: _rounded(labels[key]) for key in request.groups}
    in_terms = (name for _, term in request.terms for name in term.columns.values())
    table: Table = {}
    notes = []
    for name in dict.fromkeys([request.time, request.weights, *in_terms]):
        if name is None:
            continue
        series = fetch(name)
        column = read_time(series) if name == request.time else read_column(series)
        if _is_code(request, name, column, series):
            column = read_labels(series)
        elif _must_be_numbers(request, name, column):
            if column.kind == "text":
                notes.append(f"Column {shown(name)} was converted from text to numbers.")
            column = as_numbers(column, name)
        if column.kind == "duration":
            notes.append(f"Column {shown(name)} is in days.")
        if name in required:
            require_finite(column, name)
        table[name] = column
    return table, labels, notes


def _rounded(column: Column) -> Column:
    """Merge the levels that are the same number but for rounding."""
    numbers = column.levels.infer_objects().to_numpy()
    if numbers.dtype.kind != "f" or not len(numbers) or not np.isfinite(numbers).all():
        return column
    codes, levels = pd.factorize(without_rounding(numbers))
    return replace(column, values=np.append(codes, -1)[column.values], levels=pd.Index(levels))


def _must_be_numbers(request: Request, name: Hashable, column: Column) -> bool:
    if name in (request.response.column, request.weights):
        return True
    if name in request.response.columns.values():
        return column.is_labels and (column.kind == "boolean" or is_mostly_numerals(column))
    return name == request.time and column.kind == "text" and is_mostly_numerals(column)


def _is_code(request: Request, name: Hashable, column: Column, series: pd.Series) -> bool:
    """Tell whether a column holds integers that name things, and that floats would merge."""
    # Databases give long integers as decimals.
    is_decimal = column.kind == "real" and series.dtype.kind == "O"
    if not (column.kind == "integer" or is_decimal) or name in (request.time, request.weights):
        return False
    users = [term for _, term in request.terms if name in term.columns.values()]
    is_exact = any(term.syntax.is_exact for term in users) and not any(t.column for t in users)
    return is_exact and bool((np.abs(column.values) >= LONG_INTEGER).any())


def _usable(gaps: Mapping[Hashable, Array], n_rows: int, missing: str) -> Array:
    """Mark the rows with no gap, and refuse to go on if none is left or none may be lost."""
    lacking = np.zeros(n_rows, dtype=bool)
    for marks in gaps.values():
        lacking |= marks
    count = np.count_nonzero(lacking)
    if count < n_rows and not (missing == "raise" and count):
        return ~lacking
    where = dropped_rows(gaps)
    if count == n_rows:
        raise InputError(f"No rows are left: all {n_rows} miss a value ({where}). Fill them.")
    raise InputError(
        f"{count} row(s) miss a value ({where}). Use missing='drop' to leave them out."
    )


def _count_time(
    table: Table, usable: Array, time: Hashable | None, notes: list[str]
) -> tuple[Clock | None, dict[Hashable, Form]]:
    """Replace the dates in `table` by counts from the earliest time, and say how to undo it all."""
    forms = {k: Form(c.kind) for k, c in table.items() if c.kind in ("integer", "duration")}
    dated = [name for name, column in table.items() if column.kind == "date"]
    if not dated:
        return None, forms
    leader = table[time if time in dated else dated[0]]
    known = ~leader.missing()
    clock = Clock.starting(leader.take(known & usable if (known & usable).any() else known))
    # Only the time is counted in its periods, so that a difference of dates is in days.
    days = replace(clock, freq=None)
    for name in dated:
        own = clock if name == time else days
        forms[name] = Form("date", own, table[name].zone, table[name].freq)
        table[name] = own.count(table[name])
        notes.append(f"Column {shown(name)} is in {own}.")
    return days, forms

"""Runs the user's own analysis on each completed frame, and combines the answers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import SpecificationWarning

from growthmodels.arrays import Array
from growthmodels.display.progress import progress_bar
from growthmodels.display.summary import with_notes
from growthmodels.dropout.grid import response_column
from growthmodels.dropout.record import Imputations
from growthmodels.errors import InputError, listing, require_alpha, shown, warn

Analysis = Callable[[pd.DataFrame], Any]


def completed(record: Imputations, replicate: int, deltas: Array) -> pd.DataFrame:
    """Give one replicate's frame, with all subjects."""
    shifts = record.is_after * deltas[record.arms, None]
    return _frame(record, record.completed(replicate) + shifts)


def _frame(record: Imputations, y: Array) -> pd.DataFrame:
    frame = record.frame.copy()
    frame[response_column(record.model_data.spec)] = y.ravel()
    frame["imputed"] = np.isnan(record.grid.y).ravel()
    return frame


class _Answer(NamedTuple):
    estimate: pd.Series
    se: pd.Series | None = None
    df: Any = np.inf

    @classmethod
    def of(cls, found: Any) -> _Answer:
        """Read a fitted model, a table, a pair of estimates and errors, or estimates alone."""
        if hasattr(found, "params") and hasattr(found, "bse"):
            df = getattr(found, "df_denom", getattr(found, "df_resid", np.inf))
            df = df if getattr(found, "use_t", False) else np.inf
            return cls(_series(found.params), _series(found.bse), df)
        if isinstance(found, pd.DataFrame) and {"estimate", "se"} <= set(found.columns):
            return cls(found["estimate"], found["se"], found.get("df", np.inf))
        if isinstance(found, tuple) and len(found) == 2:
            estimate, se = map(_series, found)
            is_labelled = isinstance(found[1], pd.Series | dict) and se.index.is_unique
            return cls(estimate, se.reindex(estimate.index) if is_labelled else se)
        return cls(_series(found))


def _series(values: Any) -> pd.Series:
    try:
        return pd.Series(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The function gave a {type(values).__name__}. Return numbers, a pair (estimate, se), "
            "a frame with those columns, or a fitted model."
        ) from None


def pool(record: Imputations, function: Analysis, deltas: Array, alpha: float) -> pd.DataFrame:
    """Give a row for each of the function's estimates."""
    require_alpha(alpha)
    if not callable(function):
        raise InputError("pool takes a function of a completed frame.")
    answers, subject = [], np.indices(record.grid.y.shape)[0].ravel()
    with progress_bar(len(record.values), "Analyses") as bar:
        for j in range(len(record.values)):
            frame = completed(record, j, deltas)
            if not record.is_multiple:
                frame = frame[subject != j - 1].reset_index(drop=True)
            answers.append(_Answer.of(function(frame)))
            _require_usable(record, j, answers[-1], answers[0])
            bar.update()
    estimates = np.array([answer.estimate for answer in answers])
    variances, df = np.zeros_like(estimates), np.full(estimates.shape[1], np.inf)
    if record.is_multiple:
        variances = np.array([answer.se for answer in answers]) ** 2
        df = np.mean([np.zeros(len(df)) + np.asarray(answer.df) for answer in answers], axis=0)
    pooled = record.pooled(estimates, variances, np.where(np.isnan(df), np.inf, df))
    _probe(record, function, deltas, answers[0].estimate, pooled[1])
    table = record.table(pooled, alpha).set_axis(answers[0].estimate.index)
    is_spare = not record.is_multiple and answers[0].se is not None
    notes = ["The standard errors that the function gave are not used."] * is_spare
    return record.noted(with_notes(table, notes), deltas)


def _require_usable(record: Imputations, number: int, answer: _Answer, first: _Answer) -> None:
    parts = [answer.estimate]
    if record.is_multiple:
        if answer.se is None:
            raise InputError(
                "Rubin's rules need each estimate's standard error. Return a pair (estimate, se), "
                "a frame with those columns, or a fitted model."
            )
        parts.append(answer.se)
    same = answer.estimate.index.equals(first.estimate.index) and len(parts[-1]) == len(parts[0])
    if not (same and np.isfinite(np.concatenate(parts)).all()):
        which = f"imputation {number}"
        if not record.is_multiple:
            which = (
                f"the frame without {listing(record.subjects[[number - 1]])}"
                if number
                else "the frame"
            )
        raise InputError(
            f"On {which}, the function gave missing values, or other rows than at first. Leaving "
            "that out would bias the answer, so simplify the analysis."
        )


def _probe(
    record: Imputations, function: Analysis, deltas: Array, first: pd.Series, se: Array
) -> None:
    """Move the imputed values up and down alike. An answer must follow; a linear one cancels."""
    y = record.completed(0) + record.is_after * deltas[record.arms, None]
    noise = np.random.default_rng(0).standard_normal(y.shape) * y.std(axis=0)
    moves = np.multiply.outer([0.5, -0.5, 1, -1, 2, -2], noise * np.isnan(record.grid.y))
    ends = [_Answer.of(function(_frame(record, y + move))).estimate for move in moves]
    changes = np.array([end if len(end) == len(first) else first * np.nan for end in ends])
    changes = changes - first.to_numpy()
    if (np.abs(changes) <= 1e-9 * se).all():
        name = shown(response_column(record.model_data.spec))
        warn(
            f"This analysis does not use the imputed values. Only {name} is filled in, so work out "
            "a change or a responder's status from it inside the function.",
            SpecificationWarning,
        )
    elif not (
        record.is_multiple or (np.abs(changes[::2] + changes[1::2]) <= se / 50 + 1e-12).all()
    ):
        warn(
            "This analysis is not linear in the response, so conditional means bias it, as they "
            "vary less than real values. Impute with method='multiple'.",
            SpecificationWarning,
        )

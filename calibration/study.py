"""Runs one study: many data sets from a known model, and how often each claim holds on them."""

from __future__ import annotations

import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    HypothesisTestWarning,
    SpecificationWarning,
)

import growthmodels as gm

# Each claim gives whether a test rejects, or which of some intervals cover.
Claims = dict[str, Callable[[], Any]]
_DOUBTS = (gm.SmallSampleWarning, ConvergenceWarning, HypothesisTestWarning, SpecificationWarning)


class Study(NamedTuple):
    """A `trial` draws data and fits them. A slow study takes only a `share` of the replicates."""

    name: str
    trial: Callable[[np.random.Generator], Claims]
    share: float = 1.0


def covers(ends: Any, truth: Any) -> np.ndarray:
    """Mark the intervals, given as two columns, that hold the truth."""
    lower, upper = np.asarray(ends, dtype=float).T
    return (lower <= np.asarray(truth)) & (np.asarray(truth) <= upper)


def rejects(pvalue: Any) -> bool:
    """Test at the 5% level."""
    return bool(pvalue <= 0.05)


@contextmanager
def _doubts() -> Iterator[list[bool]]:
    """Note whether the library warned the user off its answer."""
    heard: list[bool] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield heard
    heard.append(any(issubclass(warning.category, _DOUBTS) for warning in caught))


def _outcomes(study: Study, number: int) -> dict[str, tuple[float, bool]]:
    """Give each claim's value on one data set, and whether the library warned."""
    # A replicate's seed does not depend on which other studies are run.
    with _doubts() as of_fit:
        claims = study.trial(np.random.default_rng([zlib.crc32(study.name.encode()), number]))
    outcomes = {}
    for name, claim in claims.items():
        with _doubts() as of_claim:
            value = float(np.mean(claim()))
        outcomes[name] = value, of_fit[0] or of_claim[0]
    return outcomes


def run(study: Study, reps: int, n_jobs: int = 1) -> pd.DataFrame:
    """Give each claim's rate and its simulation error, over all replicates and the silent ones."""
    numbers, outcomes = range(max(2, round(reps * study.share))), defaultdict(list)
    for found in joblib.Parallel(n_jobs)(joblib.delayed(_outcomes)(study, n) for n in numbers):
        for name, outcome in found.items():
            outcomes[name].append(outcome)
    return pd.DataFrame({name: _rates(rows) for name, rows in outcomes.items()}).T


def _rates(outcomes: list[tuple[float, bool]]) -> dict[str, float]:
    table = pd.DataFrame(outcomes, columns=["value", "warned"])
    every, silent = table["value"], table["value"][~table["warned"]]
    return {
        "reps": len(every),
        "rate": every.mean(),
        "error": every.sem(),
        "warned": table["warned"].mean(),
        "n_silent": len(silent),
        "silent": silent.mean(),
        "silent_error": silent.sem(),
    }

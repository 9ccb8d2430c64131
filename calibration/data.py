"""The known models: two groups with one line, 10 + t, at the times 0 to 4."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import growthmodels as gm

TIMES = np.arange(5.0)
RHO = 0.6
SERIAL = RHO ** np.abs(TIMES[:, None] - TIMES)
SYMMETRIC = 0.5 + 0.5 * np.eye(5)
SLOPES = np.eye(5) + 1 + 0.2 * np.outer(TIMES, TIMES)
LOGISTIC = {"asymptote": 20.0, "rate": 1.2, "location": 1.5}


def draw(rng: np.random.Generator, n: int, cov: np.ndarray = SERIAL) -> pd.DataFrame:
    """Draw complete records of `n` subjects."""
    subject = np.repeat(np.arange(n), len(TIMES))
    y = 10 + TIMES + rng.standard_normal((n, len(TIMES))) @ np.linalg.cholesky(cov).T
    group = np.array(["a", "b"])[subject % 2]
    return pd.DataFrame({"id": subject, "g": group, "t": np.tile(TIMES, n), "y": y.ravel()})


def with_dropout(rng: np.random.Generator, data: pd.DataFrame) -> pd.DataFrame:
    """Let each subject leave with a chance of 8% before each visit after the first."""
    leaves = (data["t"] > 0) & (rng.random(len(data)) < 0.08)
    return data[~leaves.groupby(data["id"]).cummax()]


def on_logistic(data: pd.DataFrame) -> pd.DataFrame:
    """Put a logistic curve in place of the line."""
    asymptote, rate, location = LOGISTIC.values()
    curve = asymptote / (1 + np.exp(-rate * (data["t"] - location)))
    return data.assign(y=data["y"] - 10 - data["t"] + curve)


def lines(data: pd.DataFrame, formula: str = "y ~ t", **options: Any) -> gm.GrowthCurve:
    """Give each group its own curve."""
    options = {"between": "g"} | options
    return gm.GrowthCurve.from_formula(formula, data, subject="id", time="t", **options)


def gmanova(data: pd.DataFrame) -> gm.GMANOVA:
    """Give each group its own line, in closed form."""
    return gm.GMANOVA.from_formula("y ~ t", data, subject="id", between="g")


def logistic(data: pd.DataFrame, **options: Any) -> gm.NonlinearGrowthCurve:
    """Pose a logistic curve with AR(1) errors."""
    return gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, curve="logistic", subject="id", cov_struct="ar1", **options
    )

"""How often a wrong covariance is noticed, and how often a right one is doubted."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.data import SERIAL, SLOPES, draw, lines, with_dropout
from calibration.study import Claims, Study


def line(name: str, n: int, cov: np.ndarray, reml: bool = True, **options: Any) -> Study:
    """Fit two lines to `n` subjects with dropout."""

    def trial(rng: np.random.Generator) -> Claims:
        result = lines(with_dropout(rng, draw(rng, n, cov)), **options).fit(reml=reml)
        return {"the summary names CR2": lambda: "CR2" in result.summary().as_text()}

    return Study(f"{name}, {n} subjects, {'REML' if reml else 'ML'}", trial)


def animals(
    rng: np.random.Generator, size: float = 0, timing: float = 0, rho: float = 0, n: int = 10
) -> pd.DataFrame:
    """Draw Gompertz curves at eight times. `size` and `timing` are deviations among animals."""
    subject, t = np.divmod(np.arange(8 * n), 8)
    serial = np.linalg.cholesky(rho ** np.abs(np.arange(8)[:, None] - np.arange(8)))
    asymptote, location = (rng.normal(m, sd, n)[subject] for m, sd in [(100, size), (2, timing)])
    mean = asymptote * np.exp(-np.exp(-0.7 * (t - location)))
    y = mean + 3 * (rng.normal(size=(n, 8)) @ serial.T).ravel()
    group = np.where(subject < 0.6 * n, "a", "b")
    return with_dropout(rng, pd.DataFrame({"id": subject, "g": group, "t": t, "y": y}))


def curve(name: str, **truth: Any) -> Study:
    """Fit a curve for each group, with independent errors."""

    def trial(rng: np.random.Generator) -> Claims:
        model = gm.NonlinearGrowthCurve.from_formula(
            "y ~ t", animals(rng, **truth), curve="gompertz", subject="id", between="g"
        )
        result = model.fit()
        return {"correlation is noticed": lambda: "successive" in result.summary().as_text()}

    return Study(f"Gompertz, 6 and 4 animals, {name}", trial)


STUDIES = [
    line("Random slope left out", 50, SLOPES, re_formula="1"),
    line("Random slope left out", 16, SLOPES, re_formula="1"),
    line("Random slope fitted", 50, SLOPES, re_formula="1 + t"),
    line("Random slope fitted", 8, SLOPES, reml=False, re_formula="1 + t"),
    line("Unstructured", 16, SERIAL, reml=False),
    curve("asymptotes differ", size=10),
    curve("timings differ", timing=0.4),
    curve("serial correlation 0.7", rho=0.7),
    curve("independent errors"),
]

"""Coverage and size for a logistic curve with a lognormal asymptote and a normal location."""

from __future__ import annotations

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.study import Claims, Study, covers, rejects

TIMES = np.arange(1.0, 17, 2)
TRUTH = [200, 0.45, 8]


def trees(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Draw complete records, and give their effects too."""
    effects = rng.normal(size=(n, 2)) * [0.2, 1]
    size, location = TRUTH[0] * np.exp(effects[:, :1]), TRUTH[2] + effects[:, 1:]
    y = size / (1 + np.exp(-TRUTH[1] * (TIMES - location))) + rng.normal(0, 6, (n, len(TIMES)))
    subject = np.repeat(np.arange(n), len(TIMES))
    return pd.DataFrame({"id": subject, "t": np.tile(TIMES, n), "y": y.ravel()}), effects


def study(n: int) -> Study:
    """Fit by Laplace's method, with a seventh of the rows missing."""

    def trial(rng: np.random.Generator) -> Claims:
        (frame, effects), new = trees(rng, n), trees(rng, 100)[0]
        result = gm.NonlinearGrowthCurve.from_formula(
            "y ~ t",
            frame[rng.random(len(frame)) > 1 / 7],
            curve="logistic",
            subject="id",
            random=["asymptote", "location"],
            lognormal="asymptote",
        ).fit()
        last, table = new[new["t"] == TIMES[-1]], result.random_effects_table

        def forecast(rows: int) -> np.ndarray:
            prediction = result.get_prediction(last, given=new[new["t"] < TIMES[rows]])
            return covers(prediction.conf_int(obs=True), last["y"])

        return {
            "conf_int": lambda: covers(result.conf_int(), TRUTH),
            "random_effects_table": lambda: covers(table()[["lower", "upper"]], effects.ravel()),
            "last value from five": lambda: forecast(5),
            "last value from two": lambda: forecast(2),
            "test of the true rate": lambda: rejects(result.f_test("rate = 0.45").pvalue),
        }

    return Study(f"Laplace, {n} subjects", trial, 0.5)


STUDIES = [study(8), study(25)]

"""Tests and intervals for 30 subjects who are scored by a few raters, half of whom are experts."""

from __future__ import annotations

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.study import Claims, Study, covers, rejects

SUBJECTS, TIMES = 30, 4


def study(raters: int, sd: float, method: str) -> Study:
    """Give the raters this deviation. Subjects and errors have one, and experts do not differ."""
    options = {
        "ML": {},
        "REML": {"reml": True},
        "bootstrap": {"reml": True, "ddf": "bootstrap", "reps": 19},
    }[method]

    def trial(rng: np.random.Generator) -> Claims:
        subject, t = np.divmod(np.arange(SUBJECTS * (TIMES + 2)), TIMES + 2)
        # The last two visits are not fitted: one has a known rater, and one a new rater.
        rater = np.where(t > TIMES, raters, rng.permutation(len(t)) % raters)
        shared = sd * rng.normal(size=raters + 1)
        frame = pd.DataFrame({"id": subject, "t": t, "rater": rater, "expert": rater % 2})
        frame["y"] = (
            t + rng.normal(size=SUBJECTS)[subject] + shared[rater] + rng.normal(size=len(t))
        )
        given, new = frame[t < TIMES], frame[t >= TIMES]
        formula = "y ~ t + expert + (1 | id) + (1 | rater)"
        result = gm.GrowthCurve.from_formula(formula, given, time="t").fit(**options)

        def forecasts(visit: int) -> np.ndarray:
            rows = new[new["t"] == visit]
            return covers(result.get_prediction(rows, given).conf_int(obs=True), rows["y"])

        def effects() -> np.ndarray:
            return covers(result.random_effects_table()[-raters:][["lower", "upper"]], shared[:-1])

        def icc() -> np.ndarray:
            return covers(result.icc().loc[["id"], ["lower", "upper"]], 1 / (2 + sd**2))

        def test() -> bool:
            return rejects(result.t_test("expert = 0").pvalue)

        if method != "REML":
            return {"test of experts": test}
        return {
            "test of experts": test,
            "forecast, known rater": lambda: forecasts(TIMES),
            "forecast, new rater": lambda: forecasts(TIMES + 1),
            "raters' effects": effects,
            "icc of subjects": icc,
        }

    return Study(f"{raters} raters, SD {sd}, {method}", trial, 2 if method == "bootstrap" else 1)


STUDIES = [
    study(4, 0.3, "REML"),
    study(4, 1, "REML"),
    study(8, 0.3, "REML"),
    study(8, 1, "REML"),
    study(8, 1, "ML"),
    study(8, 0.3, "bootstrap"),
]

"""Bands and tests for smooth curves, with random intercepts and slopes and six visits each."""

from __future__ import annotations

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.study import Claims, Study, covers, rejects

VISITS = 6
GRID = pd.DataFrame({"t": np.linspace(0.5, 9.5, 19), "g": "a"})
CURVES = {
    "Spurt": lambda t: t + 6 / (1 + np.exp(-1.5 * (t - 5))),
    "Slight bend": lambda t: t + 0.03 * (t - 5) ** 2,
    "Line": lambda t: t,
}


def study(curve: str, n: int, reml: bool = True) -> Study:
    """Give two groups the same curve. Intercepts, slopes and errors have deviations 2, 0.2, 1."""

    def trial(rng: np.random.Generator) -> Claims:
        subject, visit = np.divmod(np.arange(n * VISITS), VISITS)
        t = (visit + rng.random(len(visit))) * 10 / VISITS
        t[:2] = 0, 10
        level, slope = rng.normal(0, [2, 0.2], (n, 2))[subject].T
        y = CURVES[curve](t) + level + slope * (t - 5) + rng.normal(size=len(t))
        frame = pd.DataFrame({"id": subject, "g": np.array([*"ab"])[subject % 2], "t": t, "y": y})
        result = gm.GrowthCurve.from_formula("y ~ smooth(t) + (t | id)", frame).fit(reml=reml)

        def slopes() -> np.ndarray:
            table, t = result.marginal_slopes("t", at={"t": GRID["t"]}).table, GRID["t"]
            truth = (CURVES[curve](t + 1e-4) - CURVES[curve](t - 1e-4)) / 2e-4
            return covers(table[["lower", "upper"]], truth)

        def shapes() -> bool:
            model = gm.GrowthCurve.from_formula("y ~ g * smooth(t) + (t | id)", frame)
            return rejects(model.fit(reml=reml).anova().loc["g:smooth(t)", "pvalue"])

        claims = {
            "band": lambda: covers(
                result.get_prediction(GRID).conf_int(), CURVES[curve](GRID["t"])
            ),
            "velocity": slopes,
            "anova of equal shapes": shapes,
        }
        if curve == "Line":
            claims["test of a line"] = lambda: rejects(result.smooth_table()["pvalue"].item())
        return claims

    return Study(f"{curve}, {n} subjects, {'REML' if reml else 'ML'}", trial)


STUDIES = [
    study("Spurt", 12),
    study("Spurt", 60),
    study("Spurt", 60, reml=False),
    study("Slight bend", 12),
    study("Line", 12),
    study("Line", 60),
]

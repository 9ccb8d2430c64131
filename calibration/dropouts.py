"""Imputation of dropouts, in a trial of a drug that does nothing."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

import growthmodels as gm
from calibration.study import Claims, Study, covers, rejects

VISITS = 4


def study(method: str, n: int) -> Study:
    """Let about 30% leave, the sooner the higher their last score, with `n` subjects an arm."""

    def trial(rng: np.random.Generator) -> Claims:
        baseline = rng.normal(size=(2 * n, 1))
        y = 0.5 * baseline + rng.normal(size=(2 * n, 1))
        y = y + 0.7 * rng.normal(size=(2 * n, VISITS)).cumsum(axis=1)
        leaves = rng.random(y.shape) < special.expit(0.6 * y - 2.25)
        y[:, 1:][leaves.cumsum(axis=1)[:, :-1] > 0] = np.nan
        subject, visit = np.indices(y.shape).reshape(2, -1)
        columns = {"id": subject, "t": visit, "base": baseline[subject, 0], "y": y.ravel()}
        frame = pd.DataFrame(columns | {"arm": np.where(subject % 2, "drug", "placebo")})
        model = gm.GrowthCurve.from_formula("y ~ base + arm * C(t)", frame, subject="id", time="t")
        options = {"reps": 40, "seed": rng} if method == "multiple" else {}

        def last(strategy: str) -> pd.DataFrame:
            imputed = gm.impute_dropouts(model, "arm", strategy=strategy, method=method, **options)
            return imputed.ancova("base").tail(1)

        return {
            "MAR interval": lambda: covers(last("MAR")[["lower", "upper"]], 0),
            "J2R test": lambda: rejects(last("J2R")["pvalue"].item()),
        }

    name = "Multiple imputation" if method == "multiple" else "Conditional means"
    return Study(f"{name}, {n} an arm", trial)


STUDIES = [study("multiple", 50), study("conditional-mean", 50), study("conditional-mean", 15)]

"""Tests and intervals for subjects in ten clusters, half of which are treated."""

from __future__ import annotations

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.study import Claims, Study, covers, rejects

CLUSTERS, TIMES = 10, 3


def study(sd: float, **options: object) -> Study:
    """Give the clusters, of 3 to 11 subjects, this deviation. Subjects and errors have one."""

    def trial(rng: np.random.Generator) -> Claims:
        home = np.repeat(np.arange(CLUSTERS), rng.integers(3, 12, CLUSTERS))
        # The last two subjects are not fitted: one is in a known cluster, and one in a new one.
        home, shared = np.append(home, [0, CLUSTERS]), sd * rng.normal(size=CLUSTERS + 1)
        subject, t = np.divmod(np.arange(len(home) * (TIMES + 1)), TIMES + 1)
        frame = pd.DataFrame({"id": subject, "c": home[subject], "arm": home[subject] % 2, "t": t})
        own = shared[home] + rng.normal(size=len(home))
        frame["y"] = t + own[subject] + rng.normal(size=len(t))
        given, new = frame[(t < TIMES) & (subject < len(home) - 2)], frame[t == TIMES]
        result = gm.GrowthCurve.from_formula(
            "y ~ t + arm", given, subject="id", time="t", re_formula="1", cluster="c"
        ).fit(reml=True, **options)
        hits = covers(result.get_prediction(new, given).conf_int(obs=True), new["y"])

        def effects() -> np.ndarray:
            return covers(
                result.random_effects_table()[-CLUSTERS:][["lower", "upper"]], shared[:-1]
            )

        return {
            "anova": lambda: rejects(result.anova().loc["arm", "pvalue"]),
            "forecast of a known subject": lambda: hits[:-2],
            "forecast of a new subject": lambda: hits[-2],
            "forecast in a new cluster": lambda: hits[-1],
            "cluster effects": effects,
        }

    rule = options.get("ddf", options.get("cov_type", "satterthwaite"))
    return Study(f"Cluster SD {sd}, REML, {rule}", trial, 0.5)


STUDIES = [study(1), study(0.3), study(0.3, ddf="kenward-roger"), study(1, cov_type="CR2")]

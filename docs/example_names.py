"""The names that the examples of the API reference take for granted."""

import numpy as np
import pandas as pd

import growthmodels as gm
from growthmodels import cov_struct as cs


def pupils():
    """Simulate the pupils of the page on clusters."""
    rng = np.random.default_rng(1)
    frame = pd.MultiIndex.from_product(
        [range(10), range(12), range(4)], names=["school", "pupil", "year"]
    ).to_frame(index=False)
    frame["method"] = np.where(frame["school"] % 2, "new", "old")
    shared = rng.normal(0, 3, 10).repeat(48) + rng.normal(0, 4, 120).repeat(4)
    return frame.assign(score=50 + 5 * frame["year"] + shared + rng.normal(0, 2, 480))


def chicks():
    """Simulate the chicks of the page on curves with random effects."""
    rng = np.random.default_rng(2)
    frame = pd.MultiIndex.from_product(
        [range(20), range(4), range(1, 20, 3)], names=["brood", "chick", "day"]
    ).to_frame(index=False)
    size = 60 + rng.normal(0, 5, 20).repeat(28) + rng.normal(0, 3, 80).repeat(7)
    weight = size / (1 + np.exp(-0.4 * (frame["day"] - 8)))
    return frame.assign(weight=weight + rng.normal(0, 1.5, 560))


def patients():
    """Simulate the patients of the page on latent classes."""
    rng = np.random.default_rng(3)
    frame = pd.MultiIndex.from_product([range(200), range(7)], names=["patient", "week"]).to_frame(
        index=False
    )
    responds = rng.random(200) < 0.35
    level = 20 + rng.normal(0, 2, 200).repeat(7)
    slope = np.where(responds, -1.5, -0.3).repeat(7)
    relapsed = rng.random(200) < np.where(responds, 0.2, 0.5)
    score = level + slope * frame["week"] + rng.normal(0, 2, 1400)
    return frame.assign(score=score, relapsed=relapsed.repeat(7))


def trial():
    """Simulate the trial of the page on dropouts."""
    rng = np.random.default_rng(4)
    frame = pd.MultiIndex.from_product([range(100), [2, 4, 6]], names=["patient", "week"]).to_frame(
        index=False
    )
    frame["arm"] = np.where(frame["patient"] % 2, "drug", "placebo")
    frame["baseline"] = rng.normal(25, 3, 100).repeat(3)
    noise = rng.normal(0, 3, 100).repeat(3) + rng.normal(0, 2, 300)
    frame["score"] = frame["baseline"] - 0.6 * frame["week"] * (frame["arm"] == "drug") + noise
    return frame[frame["week"] <= rng.choice([2, 4, 6], 100, p=[0.15, 0.15, 0.7]).repeat(3)]


def names():
    dental, hake, mice = map(gm.datasets.load, ["dental", "hake", "mice"])
    by_sex = {"formula": "distance ~ age", "data": dental, "between": "0 + sex", "subject": "child"}
    model = gm.GrowthCurve.from_formula(**by_sex, cov_struct="ar1")
    box_cox = gm.GrowthCurve.from_formula(
        "weight ~ day + I(day**2)", mice, subject="mouse", cov_struct="arh1", boxcox=True
    )
    mixed = gm.GrowthCurve.from_formula(**by_sex, re_formula="1 + age").fit()
    mmrm = gm.GrowthCurve.from_formula(
        "score ~ baseline + arm * C(week)", trial(), subject="patient", time="week"
    )
    design = pd.DataFrame({"arm": ["a"] * 3 + ["b"] * 3, "age": [8, 11, 14] * 2})
    return {
        **{"np": np, "pd": pd, "gm": gm, "cs": cs, "dental": dental, "hake": hake, "mice": mice},
        "res": model.fit(),
        "mode": model.fit_bayes(method="mode", seed=1),
        "posterior": model.fit_bayes(seed=1),
        "mixed": mixed,
        "plan": gm.StudyPlan("arm * age", design, subject="arm", time="age", cov=mixed),
        "clustered": gm.GrowthCurve.from_formula(
            "score ~ year", pupils(), subject=["school", "pupil"], re_formula="1", cluster="school"
        ).fit(reml=True),
        "broods": gm.NonlinearGrowthCurve.from_formula(
            "weight ~ day",
            chicks(),
            curve="logistic",
            subject=["brood", "chick"],
            random="asymptote",
            cluster="brood",
            cluster_random="asymptote",
        ).fit(),
        "jumped": gm.impute_dropouts(mmrm, "arm", reference="placebo"),
        "patients": patients(),
        "mixture": gm.GrowthMixture.from_formula(
            "score ~ week + (1 | patient)", patients(), classes=2
        ).fit(),
        "gmanova": gm.GMANOVA.from_formula(**by_sex).fit(),
        "transformed": box_cox.fit(),
        "curve": gm.NonlinearGrowthCurve.from_formula(
            "length ~ age", hake, between="0 + sex"
        ).fit(),
    }

"""Seeded data sets, and short ways to fit them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import HypothesisTestWarning

import growthmodels as gm
from growthmodels import cov_struct as cs

ROOT = Path(__file__).parents[1]
DENTAL, DOGS, HAKE, MICE, PHOSPHATE, RAMUS = map(
    gm.datasets.load, ["dental", "dogs", "hake", "mice", "phosphate", "ramus"]
)
GAPPY_DOGS = DOGS.query(
    "not (dog % 3 == 0 and minutes >= 9) and not (dog % 5 == 0 and minutes == 3)"
).assign(
    w=lambda d: 1 + d["dog"] * d["minutes"] % 4 / 2,
    side=lambda d: np.where(d["dog"] % 2, "left", "right"),
)


def assert_recomputed(found, expected):
    """Compare numbers that were worked out twice, whose last bits depend on the processor."""
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-12, atol=1e-12)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, rtol=1e-12, atol=1e-12)
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


def nesting_complaint(full, restricted):
    """Give the warning that one fit is no special case of the other, if there is one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HypothesisTestWarning)
        warnings.simplefilter("ignore", gm.SmallSampleWarning)
        full.compare_lr_test(restricted)
    return " ".join(str(w.message) for w in caught if "special case" in str(w.message))


def from_r(name):
    """Look up figures that reference/generate.R found with R."""
    return json.loads((ROOT / "tests" / "reference" / "figures.json").read_text())[name]


class Cauchy(cs.Custom):
    def parameters(self, gap):
        return [cs.Parameter("range", gap, lower=0), cs.Parameter("share", 0.7, 0, 1)]

    def correlation(self, theta, s, t):
        return np.where(s == t, 1, theta["share"] / (1 + ((s - t) / theta["range"]) ** 2))


def simulate(n=40, p=5, seed=0, missing=0.15, own_times=False, rho=0.6):
    """Draw positive curves with random lines, serial errors, two groups and weights."""
    rng = np.random.default_rng(seed)
    t = (
        np.cumsum(rng.uniform(0.4, 1.6, (n, p)), axis=1)
        if own_times
        else np.tile(np.arange(1.0, p + 1), (n, 1))
    )
    noise = rng.normal(size=(n, p))
    for j in range(1, p):
        decay = rho ** (t[:, j] - t[:, j - 1])
        noise[:, j] = decay * noise[:, j - 1] + np.sqrt(1 - decay**2) * noise[:, j]
    group = np.arange(n)[:, None] % 2
    lines = rng.normal(size=(n, 1)) + 2.5 / p * rng.normal(size=(n, 1)) * t
    columns = {"id": np.arange(n)[:, None], "g": np.array(["a", "b"])[group], "t": t}
    columns |= {"y": 12 + group + 4 / p * t + lines + noise, "w": rng.uniform(0.7, 1.5, (n, p))}
    frame = pd.DataFrame(
        {name: np.broadcast_to(values, (n, p)).ravel() for name, values in columns.items()}
    )
    return frame[rng.random(n * p) >= missing].reset_index(drop=True)


def rated(n=24, p=4, seed=0, **options):
    """Add raters r, who cross the subjects; classes k in schools c; and a subject's two eyes."""
    data, rng = simulate(n, p, seed, **options), np.random.default_rng(seed + 1)
    r, k, eye = rng.integers(6, size=len(data)), data["id"] // 2, rng.integers(2, size=len(data))
    a, b, c, d, e = rng.normal(size=(5, 2 * n))
    shared = (
        1.5 * a[r] + 0.5 * b[r] * data["t"] + 2 * c[k] + 3 * d[k // 3] + e[2 * data["id"] + eye]
    )
    data = data.assign(r=r, k=k, c=k // 3, eye=eye, y=data["y"] + 12 + shared)
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


def model(data, structure="ar1", formula="y ~ t", **options):
    return gm.GrowthCurve.from_formula(
        formula, data, subject="id", time="t", cov_struct=structure, **options
    )


def dental_model(structure="ar1", data=DENTAL, formula="distance ~ age", **options):
    options = {"between": "0 + sex", "subject": "child", "time": "age"} | options
    return gm.GrowthCurve.from_formula(formula, data, cov_struct=structure, eval_env=1, **options)


def dental_gmanova(data=DENTAL, formula="distance ~ age", between="0 + sex"):
    return gm.GMANOVA.from_formula(formula, data, between=between, subject="child", time="age")


def dogs_model(formula, data=GAPPY_DOGS, **options):
    return gm.GrowthCurve.from_formula(formula, data, subject="dog", time="minutes", **options)


def hake_model(data=HAKE, **options):
    return gm.NonlinearGrowthCurve.from_formula(
        "length ~ age", data, **{"between": "0 + sex"} | options
    )


def every_kind_of_result(data=DENTAL):
    """Fit the dental data with each class."""
    curve = gm.NonlinearGrowthCurve.from_formula(
        "distance ~ age",
        data,
        curve="von_bertalanffy",
        between={"Linf": "0 + sex"},
        fixed={"t0": 0},
        subject="child",
        cov_struct="ar1",
    )
    return {
        "growth_curve": dental_model(data=data).fit(),
        "gmanova": dental_gmanova(data).fit(),
        "nonlinear": curve.fit(),
        "bayes": dental_model(data=data).fit_bayes(method="mode", draws=10, chains=1, seed=0),
    }


def schools(n_clusters=6, size=5, p=4, seed=0, **options):
    """Put simulated subjects, in shuffled order, into clusters of unequal sizes with own lines."""
    data, rng = simulate(n_clusters * size, p, seed, **options), np.random.default_rng(seed + 1)
    home = np.r_[np.arange(n_clusters), rng.integers(n_clusters, size=n_clusters * (size - 1))]
    c = rng.permutation(home)[data["id"]]
    level, slope = rng.normal(size=(2, n_clusters))
    shared = 1.5 * level[c] + 0.5 * slope[c] * data["t"]
    return data.assign(c=c, arm=np.where(c % 2, "new", "old"), y=data["y"] + 8 + shared)

"""Seeded studies, and the model that is fitted to each. Peers fit the same models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import growthmodels as gm

PARABOLAS = "y ~ 0 + group + group:t + group:I(t**2)"


def visits(rng, subjects, occasions, groups, rho, regular=True):
    """Lay out a complete study, with errors of variance 1 and correlation rho ** gap."""
    shape = occasions, subjects
    gaps = np.ones(shape) if regular else rng.uniform(0.2, 1.5, shape)
    error, carried = rng.standard_normal(shape), rho**gaps
    for now, before, share in zip(error[1:], error, carried[1:], strict=False):
        now *= np.sqrt(1 - share**2)
        now += share * before
    subject = np.arange(subjects).repeat(occasions)
    return pd.DataFrame(
        {
            "id": subject,
            "group": np.array(list("abc"), dtype=object)[subject % groups],
            "t": gaps.cumsum(axis=0).T.ravel(),
            "y": error.T.ravel(),
        }
    )


def lasting(rng, data, sd):
    """Draw a value for each subject, repeated over its rows."""
    return rng.normal(0, sd, data["id"].iloc[-1] + 1)[data["id"]]


def thin(rng, data, share):
    return data[rng.random(len(data)) >= share]


def parabolas(data):
    number, t = data["id"] % 3, data["t"]
    return 30 + 2 * number + (1.5 + number / 4) * t - t**2 / 15


def trial(rng, subjects=1000, occasions=10):
    data = visits(rng, subjects, occasions, 2, 0.6)
    data["base"] = 40 + lasting(rng, data, 6)
    data["y"] = (data["y"] + lasting(rng, data, 0.7)) * (1 + data["t"] / 5)
    data["y"] += 0.7 * data["base"] + data["t"] * (1 + data["id"] % 2) / 4
    gone = pd.Series(rng.random(len(data)) < 0.03).groupby(data["id"]).cummax()
    return thin(rng, data[~gone], 0.05)


def cohort(rng, subjects=20_000, occasions=8):
    data = visits(rng, subjects, occasions, 3, 0.7)
    data["y"] = parabolas(data) + data["y"] * (1 + data["t"] / 7)
    return thin(rng, data, 0.1)


def slopes(rng, subjects=20_000, occasions=12, rho=0.0):
    data = visits(rng, subjects, occasions, 3, rho, regular=False)
    level = lasting(rng, data, 2)
    data["y"] += parabolas(data) + level + (level / 12 + lasting(rng, data, 0.5)) * data["t"]
    length = rng.integers(3, occasions + 1, subjects)
    return data[data.index % occasions < length[data["id"]]]


def serial(rng, subjects=5000, occasions=12):
    return slopes(rng, subjects, occasions, rho=0.5)


def series(rng, subjects=40, occasions=400):
    data = visits(rng, subjects, occasions, 1, 0.8)
    data["y"] += 10 + data["t"] / 100 + lasting(rng, data, 1)
    return thin(rng, data, 0.02)


def fish(rng, subjects=3000, occasions=8):
    data = visits(rng, subjects, occasions, 2, 0.6)
    limit, rate = np.array([[60, 0.3], [55, 0.4]])[data["id"] % 2].T
    data["y"] = 2 * data["y"] - limit * np.expm1(-rate * (data["t"] + 0.1))
    return thin(rng, data, 0.1)


def small(rng, subjects=30, occasions=4):
    data = visits(rng, subjects, occasions, 3, 0.6)
    return data.assign(y=parabolas(data) + 2 * data["y"])


def noisy(rng, subjects=5000, occasions=12):
    data = visits(rng, subjects, occasions, 3, 0.7, regular=False)
    error = (data["y"] + rng.normal(0, 0.6, len(data))) * np.exp(data["t"] / 20)
    data["y"] = parabolas(data) + lasting(rng, data, 2) + error
    length = rng.integers(3, occasions + 1, subjects)
    return data[data.index % occasions < length[data["id"]]]


def schools(rng, subjects=40_000, occasions=5):
    data = visits(rng, subjects, occasions, 3, 0.0)
    data["school"] = data["id"] // 200
    shared = rng.normal(0, [1, 0.2], (subjects // 200, 2))[data["school"]]
    data["y"] += parabolas(data) + lasting(rng, data, 2) + shared[:, 0]
    data["y"] += (lasting(rng, data, 0.5) + shared[:, 1]) * data["t"]
    return thin(rng, data, 0.1)


def trees(rng, subjects=3000, occasions=10):
    data = visits(rng, subjects, occasions, 1, 0.0, regular=False)
    data["t"] *= 2.4
    steps = (0.4 + lasting(rng, data, 0.04)) * (data["t"] - 9 - lasting(rng, data, 1.2))
    data["y"] = 5 * data["y"] + (200 + lasting(rng, data, 30)) / (1 + np.exp(-steps))
    return thin(rng, data, 0.1)


def children(rng, subjects=2000, occasions=10):
    data = visits(rng, subjects, occasions, 1, 0.0)
    data["t"] += rng.uniform(7, 8, len(data))
    since = 1 + (data["t"] - 13 - lasting(rng, data, 0.9)) * np.exp(lasting(rng, data, 0.1))
    height = 165 - 24 / (np.exp(0.12 * since) + np.exp(1.1 * since))
    data["y"] = data["y"] / 2 + height + lasting(rng, data, 6)
    return thin(rng, data, 0.1)


def linear(formula, reml=False, **options):
    def fit(data, **inference):
        model = gm.GrowthCurve.from_formula(formula, data, subject="id", time="t", **options)
        return model.fit(reml, **inference)

    return fit


def curve(**options):
    return lambda data: gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, subject="id", **options
    ).fit()


class Workload(NamedTuple):
    draw: Callable
    fit: Callable

    def data(self, **sizes):
        return self.draw(np.random.default_rng(1964), **sizes).reset_index(drop=True)


by_group = {"formula": "y ~ t + I(t**2)", "between": "0 + group"}
WORKLOADS = {
    "trial": Workload(trial, linear("y ~ base + group * C(t)", reml=True, cov_struct="un")),
    "cohort": Workload(cohort, linear(**by_group, cov_struct="arh1")),
    "slopes": Workload(slopes, linear(**by_group, re_formula="1 + t")),
    "serial": Workload(serial, linear(**by_group, re_formula="1 + t", cov_struct="markov")),
    "series": Workload(series, linear("y ~ t", re_formula="1", cov_struct="ar1")),
    "fish": Workload(fish, curve(between="0 + group", cov_struct="ar1")),
    "small": Workload(small, linear(**by_group, cov_struct="ar1")),
    "noisy": Workload(
        noisy,
        linear(
            **by_group, re_formula="1", cov_struct=gm.cov_struct.Markov(nugget=True), sd_formula="t"
        ),
    ),
    "schools": Workload(
        schools, linear(**by_group, re_formula="1 + t", cluster="school", cluster_formula="1 + t")
    ),
    "trees": Workload(trees, curve(curve="logistic", random=["asymptote", "rate", "location"])),
    "children": Workload(
        children, curve(curve=gm.SITAR(df=5), random=["size", "timing", "intensity"])
    ),
}

"""Designs in which the default intervals are too short, fitted by default and by the bootstrap."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.data import lines, with_dropout
from calibration.misspecified import animals
from calibration.study import Claims, Study, covers

# The default of 150 data sets becomes 600, which gives a coverage an error of about one point.
SHARE = 4
# A pivotal statistic gives an exact level with any number of replicates for which 5% is a p-value.
REPS = 39
ENDS = ["lower", "upper"]


class Design(NamedTuple):
    """A model on fresh data, a coefficient that is zero, and the true theta."""

    model: Callable[[np.random.Generator], Any]
    difference: str
    theta: list[float]


def _visits(rng: np.random.Generator, sizes: tuple[int, int], times: int) -> pd.DataFrame:
    subject, t = np.divmod(np.arange(sum(sizes) * times), times)
    group = np.repeat(["a", "b"], sizes)[subject]
    return with_dropout(rng, pd.DataFrame({"id": subject, "g": group, "t": t.astype(float)}))


def _own_lines(rng: np.random.Generator, sizes: tuple[int, int]) -> pd.DataFrame:
    data = _visits(rng, sizes, 6)
    level, slope = (rng.normal(0, sd, sum(sizes))[data["id"]] for sd in (2, 0.5))
    return data.assign(y=10 + level + (1 + slope) * data["t"] + rng.normal(size=len(data)))


def _unstructured() -> Design:
    cov = 4 + np.outer(np.arange(6), np.arange(6)) / 4 + np.eye(6)
    sd = np.sqrt(cov.diagonal())
    theta = [*sd, *(cov / np.outer(sd, sd))[np.triu_indices(6, 1)]]
    return Design(lambda rng: lines(_own_lines(rng, (10, 6))), "g[T.b]:t", theta)


def _slopes(rng: np.random.Generator) -> gm.GrowthCurve:
    return lines(_own_lines(rng, (6, 6)), re_formula="1 + t")


def _uneven(rng: np.random.Generator) -> gm.GrowthCurve:
    data = _visits(rng, (100, 5), 4)
    noise = 0.8 * rng.normal(size=105)[data["id"]] + 0.6 * rng.normal(size=len(data))
    data = data.assign(y=10 + data["t"] + np.where(data["g"] == "b", 2, 1) * noise)
    return lines(data, cov_struct=gm.cov_struct.Exchangeable(by="g"))


def _clusters(sd: float) -> Design:
    def model(rng: np.random.Generator) -> gm.GrowthCurve:
        home = np.repeat(np.arange(6), rng.integers(5, 12, 6))
        data = _visits(rng, (len(home), 0), 4)
        own = rng.normal(0, sd, 6)[home] + rng.normal(size=len(home))
        y = 10 + data["t"] + own[data["id"]] + rng.normal(size=len(data))
        data = data.assign(c=home[data["id"]], g=np.array(["a", "b"])[home % 2][data["id"]], y=y)
        return lines(data, re_formula="1", cluster="c")

    return Design(model, "g[T.b]", [1, 1, sd])


def _gompertz(theta: list[float], **options: Any) -> Design:
    def model(rng: np.random.Generator) -> gm.NonlinearGrowthCurve:
        return gm.NonlinearGrowthCurve.from_formula(
            "y ~ t", animals(rng, 10, 0.4), curve="gompertz", subject="id", between="g", **options
        )

    return Design(model, "asymptote:g[T.b]", theta)


def study(name: str, design: Design, bootstrap: bool) -> Study:
    """Check a difference between the groups, theta, and for a curve its band and its peak."""

    def trial(rng: np.random.Generator) -> Claims:
        model = design.model(rng)
        result = model.fit(ddf="bootstrap", reps=REPS, seed=rng) if bootstrap else model.fit()
        if not result.converged:
            return {}

        def theta() -> np.ndarray:
            ends = result.theta_table()[ENDS]
            return covers(ends, design.theta)[ends["lower"].notna()]

        claims = {"difference": lambda: covers(result.t_test(design.difference).conf_int(), 0)}
        if isinstance(model, gm.NonlinearGrowthCurve):
            new = pd.DataFrame({"g": "b", "t": [1.0, 3.0, 6.0]})
            curve = 100 * np.exp(-np.exp(-0.7 * (new["t"] - 2)))
            claims["band"] = lambda: covers(result.get_prediction(new).conf_int(), curve)
            claims["max_growth_rate"] = lambda: covers(result.max_growth_rate()[ENDS], 70 / np.e)
        return claims | ({"theta_table": theta} if design.theta else {})

    return Study(f"{name}, {'bootstrap' if bootstrap else 'default'}", trial, SHARE)


_TRUE_MODELS = {
    "Unstructured, 10 and 6 subjects": _unstructured(),
    "Gompertz with random effects, 6 and 4": _gompertz(
        [3, 10, 0.4, 0], random=["asymptote", "location"]
    ),
    "Six clusters, SD 0.7": _clusters(0.7),
    "Six clusters, SD 3": _clusters(3),
    "Random slopes, 12 subjects": Design(_slopes, "g[T.b]:t", [1, 2, 0.5, 0]),
    "Own covariances, 100 and 5 subjects": Design(_uneven, "g[T.b]", [1, 2, 0.64, 0.64]),
}
STUDIES = [
    study("Gompertz without random effects, 6 and 4", _gompertz([]), bootstrap=False),
    *(study(*each, bootstrap) for each in _TRUE_MODELS.items() for bootstrap in (False, True)),
]

"""Awkward but honest data for each built-in curve, with the truth that made them."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.curves import BUILT_IN

SUBJECTS = (8, 12, 20, 50, 200)


class Population(NamedTuple):
    """A typical curve, the spread of up to three parameters, the error and the span of times."""

    params: dict[str, float]
    sds: dict[str, float]
    sigma: float
    span: tuple[float, float]


_SIGMOID = {"asymptote": 200, "rate": 0.45, "location": 8}
_SIGMOID_SDS = {"asymptote": 30, "location": 1, "rate": 0.06}
_HEIGHT = {"adult": 166, "at_location": 154, "rate_before": 0.12, "rate_after": 1.1, "location": 12}
POPULATIONS = {
    "von_bertalanffy": Population(
        {"Linf": 60, "K": 0.3, "t0": -0.2}, {"Linf": 7, "K": 0.04, "t0": 0.25}, 1.5, (1, 12)
    ),
    "logistic": Population(_SIGMOID, _SIGMOID_SDS, 6, (1, 18)),
    "gompertz": Population(_SIGMOID | {"location": 6}, _SIGMOID_SDS, 6, (1, 16)),
    "richards": Population(_SIGMOID | {"shape": 1.6}, _SIGMOID_SDS, 4, (1, 19)),
    "logistic4": Population(
        {"lower": 40, "upper": 200, "rate": 0.6, "location": 9},
        {"upper": 25, "location": 1, "lower": 8},
        6,
        (1, 18),
    ),
    "preece_baines": Population(
        _HEIGHT, {"adult": 4, "at_location": 3, "location": 0.9}, 0.7, (4, 19)
    ),
    "jenss_bayley": Population(
        {"intercept": 78, "slope": 6.5, "log_gap": 3.3, "rate": 1.1},
        {"intercept": 3, "slope": 0.6, "log_gap": 0.1},
        0.7,
        (0, 6),
    ),
    # These children differ, as SITAR supposes, about a curve of Preece and Baines.
    "SITAR": Population(_HEIGHT, {"size": 6, "timing": 0.9, "intensity": 0.1}, 0.5, (8, 18)),
}


class Case(NamedTuple):
    """One data set. `frame` is in the truth's units, and `scaled` in those that are fitted."""

    curve: str
    frame: pd.DataFrame
    units: tuple[float, float]
    sds: dict[str, float]

    @property
    def scaled(self) -> pd.DataFrame:
        """The data in other units of time and of the response."""
        return self.frame.assign(
            t=self.frame["t"] * self.units[0], y=self.frame["y"] * self.units[1]
        )


def draw(curve: str, number: int) -> Case:
    """Draw ten visits, at shared or own times, with dropout and with subjects seen only once."""
    rng, truth = np.random.default_rng([zlib.crc32(curve.encode()), number]), POPULATIONS[curve]
    n = SUBJECTS[number % len(SUBJECTS)]
    sds = dict(list(truth.sds.items())[: 1 + number % 3])
    if number % 4 == 3:
        sds[list(sds)[rng.integers(len(sds))]] = 0.0
    visits = np.linspace(*truth.span, 10)
    t = visits + rng.integers(2) * np.diff(visits)[0] * rng.uniform(0, 0.8, (n, 10))
    effects = {name: sd * rng.standard_normal((n, 1)) for name, sd in sds.items()}
    y = _curves(curve, t, effects) + truth.sigma * rng.standard_normal(t.shape)
    place = np.arange(10)
    seen = (place < rng.geometric(0.05, (n, 1))) & (rng.random(t.shape) > 0.05)
    seen = np.where(rng.random((n, 1)) < 0.1, place == rng.integers(10, size=(n, 1)), seen)
    frame = pd.DataFrame({"id": np.nonzero(seen)[0], "t": t[seen], "y": y[seen]})
    return Case(curve, frame, tuple(10 ** rng.uniform(-3, 3, 2)), sds)


def _curves(curve: str, t: np.ndarray, effects: dict[str, Any]) -> np.ndarray:
    params = POPULATIONS[curve].params
    if curve != "SITAR":
        return BUILT_IN[curve].value(t, *(v + effects.get(k, 0) for k, v in params.items()))
    age = 13 + (t - 13 - effects.get("timing", 0)) * np.exp(effects.get("intensity", 0))
    return effects["size"] + BUILT_IN["preece_baines"].value(age, *params.values())

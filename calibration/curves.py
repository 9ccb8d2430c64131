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


def in_broods(count: int, sd: float, **options: object) -> Study:
    """Give `count` broods, of two to six chicks, asymptotes with this deviation. Chicks have 12."""

    def trial(rng: np.random.Generator) -> Claims:
        home = np.repeat(np.arange(count), rng.integers(2, 7, count))
        # The last two chicks are not fitted: one is in a known brood, and one in a new one.
        home, shared = np.append(home, [0, count]), rng.normal(0, sd, count + 1)
        size = TRUTH[0] + shared[home] + rng.normal(0, 12, len(home))
        chick, t = np.arange(len(home)).repeat(len(TIMES)), np.tile(TIMES, len(home))
        location = rng.normal(TRUTH[2], 1, len(home))[chick]
        y = size[chick] / (1 + np.exp(-TRUTH[1] * (t - location))) + rng.normal(0, 6, len(t))
        frame = pd.DataFrame({"id": chick, "brood": home[chick], "t": t, "y": y})
        frame["arm"] = frame["brood"] % 2
        given, new = frame[(t < TIMES[-1]) & (chick < len(home) - 2)], frame[t == TIMES[-1]]
        result = gm.NonlinearGrowthCurve.from_formula(
            "y ~ t",
            given,
            curve="logistic",
            between={"asymptote": "arm"},
            subject="id",
            random=["asymptote", "location"],
            re_struct="diagonal",
            cluster="brood",
            cluster_random="asymptote",
        ).fit(**options or {"method": "laplace"})

        def forecast(chicks: slice) -> np.ndarray:
            prediction = result.get_prediction(new[chicks], given)
            return covers(prediction.conf_int(obs=True), new["y"][chicks])

        def effects() -> np.ndarray:
            return covers(result.random_effects_table()[-count:][["lower", "upper"]], shared[:-1])

        return {
            "test of the broods' arm": lambda: rejects(result.pvalues["asymptote:arm"]),
            "forecast of a known chick": lambda: forecast(slice(-2)),
            "forecast of a new chick": lambda: forecast(slice(-2, -1)),
            "forecast in a new brood": lambda: forecast(slice(-1, None)),
            "brood effects": effects,
        }

    return Study(f"{count} broods, SD {sd}, {'REML' if options else 'Laplace'}", trial)


REML = {"method": "lindstrom-bates", "reml": True}
STUDIES = [study(8), study(25), in_broods(8, 20), in_broods(8, 20, **REML), in_broods(8, 6, **REML)]

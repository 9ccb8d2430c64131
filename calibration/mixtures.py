"""Latent classes: whether the search finds the best maximum, and whether inference holds."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import growthmodels as gm
from calibration.study import Claims, Study, covers, rejects
from growthmodels.mixture.evaluation import working
from growthmodels.mixture.fitting import search_of
from growthmodels.mixture.search import STARTS, finished

VISITS, SLOPE_SD = 5, 0.2


def draw(rng: np.random.Generator, lines: np.ndarray, shares: np.ndarray, n: int, slopes: bool):
    """Give lines at five times of each subject's own, with intercepts and errors of deviation 1."""
    kind, subject = rng.choice(len(shares), n, p=shares), np.arange(n * VISITS) // VISITS
    t = np.tile(np.arange(VISITS), n) + rng.uniform(-0.3, 0.3, n * VISITS)
    level, slope = (lines[kind] + rng.normal(0, [1, SLOPE_SD * slopes], (n, 2)))[subject].T
    y, outcome = level + slope * t + rng.normal(size=len(t)), (kind + rng.normal(size=n))[subject]
    return pd.DataFrame({"id": subject, "t": t, "y": y, "outcome": outcome})


def build(frame: pd.DataFrame, classes: int, slopes: bool = False) -> gm.GrowthMixture:
    """Give the true model."""
    formula = f"y ~ t + ({'t' if slopes else 1} | id)"
    return gm.GrowthMixture.from_formula(formula, frame, classes=classes)


def search(n: int, share: float) -> Study:
    """Draw the number of classes, their lines, their separation, and whether slopes are random."""

    def trial(rng: np.random.Generator) -> Claims:
        count, slopes = int(rng.integers(2, 6)), bool(rng.integers(2))
        lines = rng.uniform(0.5, 3) * rng.normal(0, [1, 0.4], (count, 2))
        shares = rng.dirichlet(np.full(count, 4))
        model = build(draw(rng, lines, shares, n, slopes), count, slopes)
        ours = model.fit().llf

        def is_best() -> bool:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                best = model.fit(starts=10 * STARTS, seed=1).llf
            inner = search_of(model._model_data)
            coordinates, covariance = inner.coordinates, inner.coordinates.covariance
            z = covariance.free(np.array([1, 1, SLOPE_SD, 0][: 2 + 2 * slopes]), coordinates.scale)
            x = working(coordinates, [*lines.ravel(), *np.log(shares[1:] / shares[0])], z)
            end = finished(inner.subjects, coordinates, x, 1e-8)
            return ours > max(best, end.llf if end and end.converged else best) - 0.01

        return {"best maximum": is_best}

    return Study(f"Search, {n:,} subjects", trial, share)


def intervals(n: int, gap: float) -> Study:
    """Give two classes, of 70% and 30%, slopes that are `gap` apart."""
    lines, shares = np.array([[0, 0], [0, gap]]), np.array([0.7, 0.3])

    def trial(rng: np.random.Generator) -> Claims:
        frame, others = (draw(rng, lines, shares, size, False) for size in (n, 50))
        result = build(frame, 2).fit()
        order = result.class_params["t"].sort_values().index
        given, last = others[others["t"] < 2.5], others[others["t"] > 3.5]

        def outcomes() -> np.ndarray:
            if not (result.converged and result.assigned.nunique() == 2):
                return np.zeros(2)
            table = result.outcome_by_class(frame, "outcome")
            return covers(table.loc[order, ["lower", "upper"]], [0, 1])

        names = [f"class[{g}]:t" for g in order]
        return {
            "slopes": lambda: covers(result.conf_int().loc[names], lines[:, 1]),
            "outcome means": outcomes,
            "forecasts": lambda: covers(
                result.get_prediction(last, given).conf_int(obs=True), last["y"]
            ),
        }

    return Study(f"Slopes {gap:g} apart, {n:,} subjects", trial)


def bootstrap(true: int) -> Study:
    """Test for one class too many, with 19 replicates."""
    lines, shares = np.array([[0, 0], [0, 1.0]])[:true], np.array([[1], [0.7, 0.3]][true - 1])

    def trial(rng: np.random.Generator) -> Claims:
        model = build(draw(rng, lines, shares, 60, False), true + 1)
        table = model.compare_classes([true + 1], reps=19, seed=rng, starts=20)
        return {"bootstrap test": lambda: rejects(table["pvalue"].item())}

    return Study(f"{true + 1} classes against a true {true}, 60 subjects", trial, 0.5 / true)


STUDIES = [
    search(100, 0.4),
    search(500, 0.2),
    search(2000, 0.1),
    intervals(40, 1),
    intervals(100, 1),
    intervals(100, 0.5),
    intervals(300, 0.7),
    intervals(1000, 0.5),
    bootstrap(1),
    bootstrap(2),
]

"""Coverage of the intervals for new subjects' values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from calibration import data
from calibration.study import Claims, Study, covers
from growthmodels import cov_struct as cs


def study(
    name: str,
    fit: Callable[[pd.DataFrame], Any],
    n: int = 12,
    cov: np.ndarray = data.SERIAL,
    dropout: bool = False,
    change: Callable[[pd.DataFrame], pd.DataFrame] = lambda frame: frame,
) -> Study:
    """Fit `n` subjects, and predict 100 others. `change` alters the responses of both."""

    def trial(rng: np.random.Generator) -> Claims:
        sample, others = (change(data.draw(rng, count, cov)) for count in (n, 100))
        result = fit(data.with_dropout(rng, sample) if dropout else sample)

        def covered(times: list[int]) -> np.ndarray:
            is_new = others["t"].isin(times)
            prediction = result.get_prediction(others[is_new], given=others[~is_new])
            return covers(prediction.conf_int(obs=True), others["y"][is_new])

        return {"last value": lambda: covered([4]), "gap, two ahead": lambda: covered([1, 3, 4])}

    return Study(f"{name}, {n} subjects{', dropout' * dropout}", trial, share=0.3)


def linear(reml: bool = False, **options: Any) -> Callable[[pd.DataFrame], Any]:
    """Fit a line to each group."""
    return lambda frame: data.lines(frame, **options).fit(reml=reml)


STUDIES = [
    study("Unstructured, ML", linear()),
    study("Unstructured, REML", linear(True), n=20, dropout=True),
    study("GMANOVA", lambda frame: data.gmanova(frame).fit()),
    study("Exchangeable, ML", linear(cov_struct="cs"), cov=data.SYMMETRIC, dropout=True),
    study("AR(1), ML", linear(cov_struct="ar1"), dropout=True),
    study("AR(2), REML", linear(True, cov_struct="ar2")),
    study("ARMA(1, 1), ML", linear(cov_struct=cs.ARMA(1, 1))),
    study("Markov, distinct variances, ML", linear(cov_struct=cs.Markov(variances="distinct"))),
    study("Toeplitz, ML", linear(cov_struct="toep"), dropout=True),
    study("Antedependence, REML", linear(True, cov_struct="antedependence")),
    study("Random slopes, ML", linear(re_formula="1 + t"), cov=data.SLOPES, dropout=True),
    study(
        "Box-Cox, AR(1)",
        linear(cov_struct="ar1", boxcox=True),
        change=lambda frame: frame.assign(y=np.exp(frame["y"] / 4)),
    ),
    study("Logistic, AR(1)", lambda frame: data.logistic(frame).fit(), change=data.on_logistic),
    study(
        "Bayes at the mode, AR(1)",
        lambda frame: data.lines(frame, cov_struct="ar1").fit_bayes("mode", 10, 1, seed=0),
    ),
]

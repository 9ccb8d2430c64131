"""Coverage of the intervals for coefficients, curves and covariance parameters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from calibration import data
from calibration.study import Claims, Study, covers

# The intercept and slope of the first group, and the second group's differences from them.
LINE = [10, 1, 0, 0]
GRID = pd.DataFrame({"g": ["a", "b", "a"], "t": [0.0, 2.0, 4.0]})
ENDS = ["lower", "upper"]


def linear(name: str, n: int, structure: str, **options: object) -> Study:
    """Check the intervals of a line for each group."""

    def trial(rng: np.random.Generator) -> Claims:
        result = data.lines(data.draw(rng, n), cov_struct=structure).fit(**options)
        claims = {"conf_int": lambda: covers(result.conf_int(), LINE)}
        if structure != "ar1":
            return claims
        return claims | {
            "band": lambda: covers(result.get_prediction(GRID).conf_int(), 10 + GRID["t"]),
            "marginal_means": lambda: covers(result.marginal_means("g").table[ENDS], 12),
            "theta_table": lambda: covers(result.theta_table()[ENDS], [1, data.RHO]),
        }

    return Study(f"{name}, {n} subjects", trial, 0.6)


def closed_form(rng: np.random.Generator) -> Claims:
    """Check GMANOVA's exact intervals, and its bounds that hold together."""
    result = data.gmanova(data.draw(rng, 12)).fit()
    return {
        "conf_int": lambda: covers(result.conf_int(), LINE),
        "simultaneous_ci": lambda: covers(result.simultaneous_ci()[ENDS], LINE).all(),
        "simultaneous_band": lambda: covers(
            result.simultaneous_band(GRID)[ENDS], 10 + GRID["t"]
        ).all(),
    }


def box_cox(rng: np.random.Generator) -> Claims:
    """Check the profile interval of an exponent that is zero."""
    frame = data.draw(rng, 12)
    result = data.lines(frame.assign(y=np.exp(frame["y"] / 4)), cov_struct="ar1", boxcox=True).fit()
    return {"boxcox_conf_int": lambda: covers(result.boxcox_conf_int()[ENDS], 0)}


def curve(rng: np.random.Generator) -> Claims:
    """Check a nonlinear curve's intervals."""
    result = data.logistic(data.on_logistic(data.draw(rng, 12))).fit()
    truth = pd.Series(data.LOGISTIC)[result.params.index]
    return {
        "conf_int": lambda: covers(result.conf_int(), truth),
        "profile_conf_int": lambda: covers(result.profile_conf_int().iloc[:, -2:], truth),
        "derived": lambda: covers(result.derived(_peak_rate)[ENDS], _peak_rate(**data.LOGISTIC)),
    }


def _peak_rate(asymptote: float, rate: float, location: float) -> float:
    return asymptote * rate / 4


def posterior(rng: np.random.Generator) -> Claims:
    """Check credible intervals as if they were confidence intervals."""
    result = data.lines(data.draw(rng, 12), cov_struct="ar1").fit_bayes("mode", 10, 1, seed=0)
    return {"conf_int": lambda: covers(result.conf_int()[:4], LINE)}


def resampled(rng: np.random.Generator) -> Claims:
    """Check percentile intervals, from few replicates."""
    result = data.lines(data.draw(rng, 12), cov_struct="ar1").fit()
    return {
        "bootstrap(60)": lambda: covers(result.bootstrap(60, "parametric", rng).conf_int(), LINE)
    }


STUDIES = [
    linear("AR(1), ML", 12, "ar1"),
    linear("AR(1), REML", 12, "ar1", reml=True),
    linear("AR(1), ML", 40, "ar1"),
    linear("Unstructured, ML", 12, "un"),
    linear("Unstructured, Kenward-Roger", 12, "un", reml=True, ddf="kenward-roger"),
    Study("GMANOVA, 12 subjects", closed_form, 0.6),
    Study("Box-Cox, AR(1), 12 subjects", box_cox, 0.25),
    Study("Logistic, AR(1), 12 subjects", curve, 0.15),
    Study("Bayes at the mode, AR(1), 12 subjects", posterior, 0.5),
    Study("Parametric bootstrap, AR(1), ML, 12 subjects", resampled, 0.1),
]

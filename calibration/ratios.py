"""The size of likelihood-ratio and score tests. Each hypothesis is true."""

from __future__ import annotations

import numpy as np

from calibration import data
from calibration.study import Claims, Study, rejects


def study(n: int, reml: bool, dropout: bool = False) -> Study:
    """Test an AR(1) fit against larger models, and under ML against a smaller mean."""

    def trial(rng: np.random.Generator) -> Claims:
        frame = data.with_dropout(rng, data.draw(rng, n)) if dropout else data.draw(rng, n)
        result = data.lines(frame, cov_struct="ar1").fit(reml=reml)
        claims = {
            "structure_test": lambda: rejects(result.structure_test().pvalue),
            "variance_tests": lambda: rejects(result.variance_tests()["pvalue"].item()),
            "homogeneity_tests": lambda: rejects(result.homogeneity_tests("g")["pvalue"]["both"]),
        }
        if not reml:
            one_line = data.lines(frame, cov_struct="ar1", between="1").fit()
            claims["compare_lr_test"] = lambda: rejects(result.compare_lr_test(one_line)[1])
        return claims

    return Study(
        f"AR(1), {'REML' if reml else 'ML'}, {n} subjects{', dropout' * dropout}", trial, 0.75
    )


def score(rng: np.random.Generator) -> Claims:
    """Look for autocorrelation beside a random intercept."""
    result = data.lines(data.draw(rng, 12, data.SYMMETRIC), re_formula="1").fit()
    return {"score_test_ar1": lambda: rejects(result.score_test_ar1().pvalue)}


def curve(rng: np.random.Generator) -> Claims:
    """Test that two groups share an asymptote."""
    frame = data.on_logistic(data.draw(rng, 12))
    result = data.logistic(frame, between={"asymptote": "g"}).fit()
    return {"kimura_tests": lambda: rejects(result.kimura_tests()["pvalue"]["all"])}


STUDIES = [
    study(12, False),
    study(20, True, dropout=True),
    study(80, False),
    Study("Random intercept, ML, 12 subjects", score),
    Study("Logistic, AR(1), 12 subjects", curve, 0.25),
]

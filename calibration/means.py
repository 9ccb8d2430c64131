"""The size of tests of the mean. The groups have the same curve, so each hypothesis is true."""

from __future__ import annotations

from typing import Any

import numpy as np

from calibration import data
from calibration.study import Claims, Study, rejects

ML: dict[str, Any] = {}
REML = {"reml": True}
KR = {"reml": True, "ddf": "kenward-roger"}


def study(
    name: str,
    n: int,
    fit: dict[str, Any],
    dropout: bool = False,
    cov: np.ndarray = data.SERIAL,
    **options: Any,
) -> Study:
    """Test that the groups' curves are equal, by F and by chi-square."""

    def trial(rng: np.random.Generator) -> Claims:
        frame = data.draw(rng, n, cov)
        result = data.lines(data.with_dropout(rng, frame) if dropout else frame, **options).fit(
            **fit
        )
        # The second half of the coefficients are the differences between the groups.
        equal = np.eye(len(result.params))[len(result.params) // 2 :]
        return {
            "f_test": lambda: rejects(result.f_test(equal).pvalue),
            "test_xi": lambda: rejects(result.test_xi(L=[[0, 1]]).pvalue),
        }

    return Study(f"{name}, {n} subjects{', dropout' * dropout}", trial)


def tables(rng: np.random.Generator) -> Claims:
    """Run the tests that come as tables."""
    result = data.lines(data.draw(rng, 12), cov_struct="ar1").fit(reml=True)
    return {
        "anova": lambda: rejects(result.anova().loc["g", "pvalue"]),
        "profile_tests": lambda: rejects(result.profile_tests().loc["parallel", "pvalue"]),
        "contrasts": lambda: rejects(result.marginal_means("g").contrasts()["pvalue"].item()),
    }


def closed_form(rng: np.random.Generator) -> Claims:
    """Run GMANOVA's tests."""
    result = data.gmanova(data.draw(rng, 12)).fit()
    return {
        "profile_tests": lambda: rejects(result.profile_tests().loc["equal", "pvalue"]),
        "lack_of_fit_test": lambda: rejects(result.lack_of_fit_test().table.loc["wilks", "pvalue"]),
    }


def simulated(rng: np.random.Generator) -> Claims:
    """Simulate the p-value. With 19 replicates, the smallest is just 5%."""
    result = data.lines(data.draw(rng, 12), cov_struct="ar1").fit()
    return {"test_xi(reps=19)": lambda: rejects(result.test_xi([[0, 1]], reps=19, seed=rng).pvalue)}


STUDIES = [
    study("Unstructured, ML", 12, ML),
    study("Unstructured, Kenward-Roger", 12, KR),
    study("Unstructured, REML", 40, REML),
    study("Unstructured, free mean, Kenward-Roger", 20, KR, True, formula="y ~ C(t)"),
    study("AR(1), ML", 12, ML, cov_struct="ar1"),
    study("AR(1), ML", 30, ML, True, cov_struct="ar1"),
    study("Toeplitz, Kenward-Roger", 12, KR, cov_struct="toep"),
    study("Random slopes, REML", 12, REML, True, data.SLOPES, re_formula="1 + t"),
    study("Independence, CR2", 12, {"cov_type": "CR2"}, cov_struct="ind"),
    study("Independence, CR0", 12, {"cov_type": "CR0"}, cov_struct="ind"),
    Study("AR(1), REML, 12 subjects", tables),
    Study("GMANOVA, 12 subjects", closed_form),
    Study("Simulated, AR(1), ML, 12 subjects", simulated, 0.5),
]

"""A model is never less likely than its own special case."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracle import Dense
from samples import model, simulate

from growthmodels import cov_struct as cs


def ragged(seed):
    """Draw a few subjects, with 1 to 12 rows each at times of their own, and heavy tails."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(8, 21))
    i = np.repeat(np.arange(n), rng.choice([1, 2, 2, 3, 4, 12], n))
    t = np.round(rng.uniform(0, 6, n)[i] + rng.uniform(0, 4, len(i)), 3)
    y = 10 + t + rng.standard_t(4, n)[i] * rng.choice([0.3, 1])
    y = y + rng.standard_t(4, n)[i] * t * rng.choice([0, 0.1, 0.3]) + rng.normal(size=len(i))
    return pd.DataFrame({"id": i, "t": t, "g": np.array(["a", "b"])[i % 2], "y": np.round(y, 3)})


@pytest.mark.parametrize(
    ("seed", "structure", "random"),
    [(34, "markov", None), (252, "markov", None), (56, "ind", "0 + t")],
)
def test_a_rival_maximum_below_least_squares_is_passed_over(seed, structure, random):
    data = ragged(seed)
    res = model(data, structure, between="g", re_formula=random).fit()
    assert res.converged and res.llf > smf.ols("y ~ g * t", data).fit().llf - 1e-6


def test_diagonal_effects_find_the_maximum_with_a_slope_alone():
    data = ragged(31)
    res = model(data, "ind", between="g", re_formula="1 + t", re_struct="diagonal").fit(reml=True)
    slope = model(data, "ind", between="g", re_formula="0 + t").fit(reml=True).theta
    dense = Dense(data, cs.Independence(), "g * t", "1 + t")
    assert res.converged and res.boundary == ["sd(Intercept)"]
    assert res.llf > dense.loglike({**slope, "sd(Intercept)": 0}, reml=True) - 1e-6


@pytest.mark.parametrize("seed", range(31, 34))
def test_each_model_in_a_chain_is_as_likely_as_the_one_before(seed):
    data, line = ragged(seed), {"re_formula": "1 + t"}
    chains = [
        [
            ("ind", {"re_formula": "0 + t"}),
            ("ind", line | {"re_struct": "diagonal"}),
            ("ind", line),
        ],
        [("ind", {}), ("markov", {}), ("markov", {"re_formula": "1"})],
    ]
    for chain in chains:
        fits = [model(data, s, between="g", **more).fit(reml=seed % 2 == 1) for s, more in chain]
        assert np.diff([fit.llf for fit in fits]).min() > -1e-6


def test_unstructured_with_heavy_dropout_finds_the_higher_maximum():
    data = simulate(n=30, p=4, seed=6, missing=0)
    data = data[data["t"] <= np.repeat([4, 3, 2, 1], [7, 2, 3, 18])[data["id"]]]
    res = model(data, "un", between="g").fit()
    # By dense algebra, this point is 0.88 above the maximum nearest to the pairwise correlations.
    higher = [1.473, 2.096, 2.595, 3.586, 0.902, 0.58, 0.424, 0.801, 0.74, 0.954]
    dense = Dense(data, cs.Unstructured(), "g * t")
    assert res.converged
    assert res.llf >= dense.loglike(dict(zip(res.theta.index, higher, strict=True)))


def test_a_less_likely_special_case_may_still_lead_to_the_higher_maximum():
    data = ragged(614)
    res = model(data, "ind", between="g", re_formula="1 + t").fit()
    # By dense algebra, this point is 0.02 above the maximum that the usual starts reach.
    higher = {"sigma": 0.898, "sd(Intercept)": 0.264, "sd(t)": 0.334, "corr(Intercept, t)": 1}
    dense = Dense(data, cs.Independence(), "g * t", "1 + t")
    assert res.converged and res.llf >= dense.loglike(higher)

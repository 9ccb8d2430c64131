"""Centiles of curves with nonlinear effects, against plain simulation and quadrature."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import growthmodels as gm
from growthmodels import cov_struct as cs

NEW = pd.DataFrame({"t": [1.0, 4, 1, 8], "id": [-1, -2, -3, -4], "c": -1, "w": [1, 2, 0.2, 1]})


def rise(t, size, rate):
    return size * (1 - np.exp(-rate * t))


def fitted(**options):
    rng, n, t = np.random.default_rng(0), 60, np.arange(1.0, 9)
    size = 10 * np.exp(rng.normal(0, 0.3, (n, 1)) + rng.normal(0, 0.3, (12, 1)).repeat(5, 0))
    mean = rise(t, size, 0.4 * np.exp(rng.normal(0, 0.3, (n, 1))))
    y = mean + np.sqrt(mean) * rng.normal(0, 0.15, mean.shape)
    data = pd.DataFrame({"id": np.arange(n).repeat(8), "t": np.tile(t, n), "y": y.ravel(), "w": 1})
    options = {"random": ["size", "rate"], "lognormal": ["size", "rate"]} | options
    model = gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data.assign(c=data["id"] // 5), curve=rise, subject="id", **options
    )
    return model.fit([10, 0.4], ddf="asymptotic")


OPTIONS = {
    "weights": {"weights": "w"},
    "multiplicative": {"error": "multiplicative"},
    "mean": {"cov_struct": cs.Independence(variances="mean")},
    "clusters": {"cluster": "c", "cluster_random": ["size"]},
}


@pytest.mark.parametrize("kind", OPTIONS)
def test_simulated_subjects_fall_below_the_centiles_in_their_shares(kind):
    result, rng, n = fitted(**OPTIONS[kind]), np.random.default_rng(1), 400_000
    G, theta = result.cov_re.to_numpy().copy(), result.theta
    G[0, 0] += result.cov_cluster.iloc[0, 0] if kind == "clusters" else 0
    params = result.params.to_numpy()
    G += result.cov_params().to_numpy() / np.outer(params, params)
    size, rate = (params * np.exp(rng.multivariate_normal([0, 0], G, n))).T
    mean = rise(NEW[["t"]].to_numpy(), size, rate)
    noise = theta["sigma"] * rng.normal(size=mean.shape)
    noise /= np.sqrt(NEW[["w"]].to_numpy()) if kind == "weights" else 1
    noise *= mean ** theta["power"] if kind == "mean" else 1
    y = mean * np.exp(noise) if kind == "multiplicative" else mean + noise
    for q, line in result.centiles(NEW, [1, 10, 50, 90, 99]).items():
        score = stats.norm.ppf(q / 100)
        below = (y < line.to_numpy()[:, None]).mean(axis=1)
        assert stats.norm.ppf(below) == approx(score, abs=0.03)
        assert result.z_scores(NEW.assign(y=line)).to_numpy() == approx(score, abs=1e-7)


def test_far_scores_are_those_of_quadrature():
    result = fitted(random=["size"], lognormal=["size"])
    (size, rate), u = result.params, np.linspace(-10, 10, 40_001)
    sd = np.sqrt(result.cov_re.iloc[0, 0] + (result.bse["size"] / size) ** 2)
    means, y = rise(8, size * np.exp(sd * u), rate), np.array([[0.5], [2], [30], [80]])
    below = special.ndtr((y - means) / result.theta["sigma"]) @ special.softmax(-(u**2) / 2)
    found = result.z_scores(pd.DataFrame({"t": 8, "y": y.ravel()}))
    assert np.abs(found).max() > 4.5
    assert found.to_numpy() == approx(special.ndtri(below), abs=0.05)


def test_only_subjects_with_given_rows_keep_the_forecast():
    result, given = fitted(), pd.DataFrame({"id": -2, "t": [1, 2], "y": [3, 5]})
    found = result.centiles(NEW, 97.5, given)[97.5]
    assert found[1] == approx(result.get_prediction(NEW, given).conf_int(obs=True)[1, 1])
    assert found.drop(1).to_numpy() == approx(result.centiles(NEW, 97.5)[97.5].drop(1).to_numpy())


def test_curves_that_are_undefined_are_counted():
    result = fitted(lognormal=[], error="multiplicative")
    with pytest.warns(gm.DataWarning, match="undefined for up to"):
        table = result.centiles(NEW)
    assert (np.diff(table) > 0).all()

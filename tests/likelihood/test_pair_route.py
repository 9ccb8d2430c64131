"""Sums over pairs of neighbouring rows, against the covariance matrices themselves."""

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import model, simulate

from growthmodels import arrays
from growthmodels import cov_struct as cs
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.routes.pairs import PairRoute
from growthmodels.likelihood.routes.routing import dense_route

STRUCTURES = [
    cs.AR(1),
    cs.AR(1, variances="distinct"),
    cs.AR(1, correlation_by="g"),
    cs.Markov(by="g"),
]


def both_ways(fitted, x, reml=False):
    model_data = fitted._model_data
    covariance, rows, fast = model_data.spec.covariance, model_data.rows, model_data.likelihood
    assert isinstance(fast.route, PairRoute)
    plain = Likelihood(
        covariance, rows, *model_data.mean.terms(rows), dense_route(covariance, rows)
    )
    return fast.at(x, reml), plain.at(x, reml)


@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
@pytest.mark.parametrize("n", [40, 500])
@pytest.mark.parametrize("boxcox", [None, True])
def test_pairs_give_the_likelihood_and_its_derivatives(structure, n, boxcox):
    """Some subjects skip visits, and some have one row. Box-Cox needs V^-1 r row by row."""
    fitted = model(simulate(n=n, p=4, missing=0.35), structure, weights="w", boxcox=boxcox)
    size = fitted._model_data.spec.covariance.size + bool(boxcox)
    for x in np.random.default_rng(n).normal(0, 0.6, (3, size)):
        fast, plain = both_ways(fitted, x, reml=not boxcox)
        assert fast.value == approx(plain.value, rel=1e-12)
        assert fast.joint_gradient == approx(plain.joint_gradient, rel=1e-9, abs=1e-8)
        assert fast.joint_information == approx(plain.joint_information, rel=1e-9, abs=1e-8)
        assert fast.gram_derivatives == approx(plain.gram_derivatives, rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("distance", [2e-3, 1e-5, 1e-10])
def test_a_correlation_near_one_keeps_its_digits(sign, distance):
    """For a column that the row before predicts, u' V^-1 u is known in closed form."""
    data = simulate(n=10, p=5, missing=0)
    likelihood = model(data, "ar1")._model_data.likelihood
    rho, route = sign * (1 - distance), likelihood.route
    column = np.tile(float(sign) ** np.arange(5), 10)[:, None] / 3
    products = route.products(np.array([0, np.arctanh(rho)]), route.load(column, compress=True))
    expected = 10 * (1 + 4 * distance / (2 - distance)) / 9
    assert products.gram.item() == approx(expected, rel=1e-12)


def test_times_of_their_own_are_too_many_kinds_of_pair():
    data = simulate(n=300, own_times=True)
    res = model(data, "markov").fit()
    assert not isinstance(res.model._model_data.likelihood.route, PairRoute)
    assert res.llf == approx(Dense(data, cs.Markov(), "t").loglike(res.theta), abs=1e-7)


@pytest.mark.parametrize("lines", [1, 2, 7, 50])
def test_pairs_that_straddle_two_bands_of_rows_are_counted_once(lines, monkeypatch):
    fitted = model(simulate(missing=0.3), "arh1")
    monkeypatch.setattr(arrays, "CHUNK", lines * 8 * 3)
    fast, plain = both_ways(fitted, np.linspace(-0.5, 0.7, 6))
    assert fast.products.gram == approx(plain.products.gram, rel=1e-11)

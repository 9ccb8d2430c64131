"""The routes that only large data take, against dense algebra."""

import tracemalloc

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import model, simulate
from scipy import special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from growthmodels import arrays
from growthmodels import cov_struct as cs
from growthmodels.jet import Jet, exp, join, tanh
from growthmodels.likelihood import scale
from growthmodels.likelihood.basis import triangle
from growthmodels.likelihood.chain import ChainRoute


def test_shared_occasions_are_compressed_to_a_few_rows():
    data = simulate(n=800, p=3, missing=0.4)
    res = model(data, "un", "y ~ g * t").fit(reml=True)
    (stack,) = res.model._likelihood._loaded_once[1]
    # Each of the seven patterns spans at most its two groups and its three responses.
    assert len(stack.values) <= 7 * 5
    assert res.llf == approx(
        Dense(data, cs.Unstructured(), "g * t").loglike(res.theta, True), abs=1e-7
    )


@pytest.mark.parametrize(
    "structure", [cs.AR(1), cs.Markov(variance_by="g"), cs.Independence()], ids=repr
)
@pytest.mark.parametrize("random", [None, "1 + t"])
def test_long_series_need_no_matrix(structure, random):
    data = simulate(n=6, p=90, missing=0.05)
    res = model(data, structure, re_formula=random, weights="w").fit()
    dense = Dense(data, structure, "t", random, True)
    root = np.linalg.cholesky(dense.full_V(res.theta))
    white = np.linalg.solve(root, res.resid)
    assert isinstance(res.model._likelihood.route, ChainRoute)
    assert res.llf == approx(dense.loglike(res.theta), abs=1e-7)
    assert res.resid_normalized.to_numpy() == approx(white, abs=1e-8)
    assert res.one_step_ahead("earlier").to_numpy() == approx(data["y"] - white * np.diag(root))
    normal = np.random.default_rng(3).standard_normal(len(data))
    assert res.simulate(seed=3)[0].to_numpy() == approx(res.fittedvalues + root @ normal)
    rows = data[data["id"] == 1]
    new, given = rows.iloc[[30, -1]], rows.drop(index=rows.index[[30, -1]])
    center, from_mean, own = dense.predict(res.theta, new, given)
    table = res.get_prediction(new, given).summary_frame()
    assert table["mean"].to_numpy() == approx(center)
    assert table["obs_se"].to_numpy() ** 2 == approx(np.diag(from_mean + own))


def test_a_very_long_series_is_fitted_and_forecast_in_little_memory():
    data = simulate(n=3, p=20_000, missing=0.01)
    tracemalloc.start()
    res = model(data, "ar1", re_formula="1").fit()
    forecast = res.predict(data.tail(1).assign(t=20_001), given=data)
    assert (
        res.converged
        and np.isfinite([*forecast, *res.resid_normalized, *res.random_effects["Intercept"]]).all()
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 * 8 / 20


@pytest.mark.parametrize("structure", ["un", "ar2", "cs"])
def test_small_chunks_change_nothing(structure, monkeypatch):
    def figures():
        res = model(data, structure, weights="w").fit(reml=True, ddf="kenward-roger")
        robust = res.model.fit(cov_type="CR2")
        ahead = res.get_prediction(data[data["t"] > 3], data[data["t"] <= 3]).summary_frame()
        return np.concatenate(
            [[res.llf], res.bse, robust.df_denom, res.resid_normalized, ahead["obs_ci_upper"]]
        )

    data = simulate(n=150)
    whole = figures()
    monkeypatch.setattr(arrays, "CHUNK", 60)
    assert figures() == approx(whole, rel=1e-6)


def test_banded_qr_has_the_gram_matrix_of_its_input():
    X = np.random.default_rng(0).normal(size=(5000, 3))
    assert triangle(X).T @ triangle(X) == approx(X.T @ X)


@pytest.mark.parametrize("width", [1, 3, 40])
def test_distinct_rows(width):
    rows = np.random.default_rng(0).integers(2, size=(6, width))[np.arange(50) * 7 % 6]
    first, which = arrays.distinct_rows(rows)
    assert (rows[first][which] == rows).all() and len(first) == len(np.unique(rows, axis=0))


def test_jets_carry_exact_derivatives():
    def function(z):
        return (join([tanh(z[:2]) * z[2], 1 - exp(-z)]) / (2 + z[0] * z[1])).sum()

    z = np.array([0.3, -0.7, 1.1])
    jet = function(Jet.variables(z))
    assert jet.value == approx(function(z))
    assert jet.first == approx(approx_fprime(z, function, centered=True))
    assert jet.second == approx(approx_hess(z, function), abs=1e-6)


@pytest.mark.parametrize("exponent", [0.0, 1e-9, -0.04, 0.06, 0.7, -2.0])
def test_box_cox_derivatives_are_smooth_through_zero(exponent):
    log = np.array([-2.0, 0.0, 0.01, 1.7])
    jet = scale._power(log, Jet.variables(np.array([exponent]))[0])
    down, centre, up = (special.boxcox(np.exp(log), exponent + step) for step in (-1e-4, 0, 1e-4))
    assert jet.value == approx(centre)
    assert jet.first[:, 0] == approx((up - down) / 2e-4, rel=1e-6)
    assert jet.second[:, 0, 0] == approx((up - 2 * centre + down) / 1e-8, rel=1e-5, abs=1e-6)

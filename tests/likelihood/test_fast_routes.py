"""The routes that only large data take, against dense algebra."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracle import Dense
from pytest import approx
from samples import model, schools, simulate
from scipy import signal, special
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from growthmodels import arrays
from growthmodels import cov_struct as cs
from growthmodels.dual import Dual, exp, join, tanh
from growthmodels.estimation import starts as pilot
from growthmodels.likelihood import columns
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean import transform as scale
from growthmodels.likelihood.mean.linear import triangle
from growthmodels.likelihood.routes.chain import ChainRoute
from growthmodels.likelihood.routes.clusters import ClusterRoute
from growthmodels.likelihood.routes.pairs import PairRoute
from growthmodels.likelihood.routes.routing import dense_route


def test_shared_occasions_are_compressed_to_a_few_rows():
    data = simulate(n=800, p=3, missing=0.4)
    res = model(data, "un", "y ~ g * t").fit(reml=True)
    (stack,) = res.model._model_data.likelihood._loaded_once[1]
    # Each of the seven patterns spans at most its two groups and its three responses.
    assert len(stack.values) <= 7 * 5
    assert res.llf == approx(
        Dense(data, cs.Unstructured(), "g * t").loglike(res.theta, True), abs=1e-7
    )


@pytest.mark.parametrize(
    "structure", [cs.AR(1), cs.Markov(variance_by="g"), cs.Independence()], ids=repr
)
@pytest.mark.parametrize("random", [None, "1 + t"])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_long_series_need_no_matrix(structure, random):
    data = simulate(n=6, p=90, missing=0.05)
    res = model(data, structure, re_formula=random, weights="w").fit(ddf="asymptotic")
    dense = Dense(data, structure, "t", random, True)
    root = np.linalg.cholesky(dense.full_V(res.theta))
    white = np.linalg.solve(root, res.resid)
    assert isinstance(res.model._model_data.likelihood.route, (ChainRoute, PairRoute))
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
    res = model(data, "ar1", re_formula="1").fit(ddf="asymptotic")
    new = data.groupby("id").tail(1).assign(t=20_002)
    table = res.get_prediction(new, given=data).summary_frame()
    normalized, effects = res.resid_normalized, res.random_effects["Intercept"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert res.converged and peak < 20_000**2 * 8 / 20

    # By hand: differences whiten AR(1) errors, which leaves a regression on the random intercept.
    sigma, rho, tau = res.theta[["sigma", "rho", "sd(Intercept)"]]
    gram, logdet, parts = 0, 0, []
    for subject, rows in data.groupby("id"):
        U = np.c_[np.ones(len(rows)), rows["t"], rows["y"]]
        decay = np.r_[0, rho ** np.diff(rows["t"])]
        sd = sigma * np.sqrt(1 - decay**2)
        white = (U - decay[:, None] * np.roll(U, 1, axis=0)) / sd[:, None]
        z, carried = white[:, 0], rho ** (20_002 - U[-1, 1])
        precision, seen = tau**-2 + np.cumsum(z**2), np.cumsum(z[:, None] * white, axis=0)
        # Each row, less what the earlier rows say of the intercept.
        before = np.r_[tau**-2, precision[:-1]][:, None]
        steps = white - z[:, None] * (seen - z[:, None] * white) / before
        steps /= np.sqrt(precision[:, None] / before)
        gram += steps.T @ steps
        logdet += 2 * np.log(sd).sum() + np.log(tau**2 * precision[-1])
        parts.append((subject, steps, seen[-1] / precision[-1], precision[-1], carried, U[-1]))
    cov = np.linalg.inv(gram[:2, :2])
    beta = cov @ gram[:2, 2]
    residual = np.r_[-beta, 1]
    deviance = len(data) * np.log(2 * np.pi) + logdet + residual @ gram @ residual
    assert res.llf == approx(-deviance / 2, abs=1e-4) and res.params.to_numpy() == approx(beta)
    for subject, steps, effect, precision, carried, last in parts:
        known = (1 - carried) * effect + carried * last
        d = [1, 20_002] - known[:2]
        variance = sigma**2 * (1 - carried**2) + (1 - carried) ** 2 / precision
        assert table.iloc[subject][["mean", "mean_se", "obs_se"]].tolist() == approx(
            [d @ beta + known[2], np.sqrt(d @ cov @ d), np.sqrt(variance + d @ cov @ d)]
        )
        assert effects[subject] == approx(effect @ residual)
        assert np.abs(normalized[data["id"] == subject] - steps @ residual).max() < 1e-7


def patch_everywhere(monkeypatch, name, value):
    """Replace a name in each module of the package that has it, as some import it by name."""
    package = [module for key, module in sys.modules.items() if key.startswith("growthmodels.")]
    holders = [module for module in package if name in vars(module)]
    assert holders, f"No module has {name}."
    for module in holders:
        monkeypatch.setattr(module, name, value)


def figures(data, structure, **options):
    """Run through everything that works in chunks."""
    res = model(data, structure, weights="w", **options).fit(reml=True, ddf="kenward-roger")
    robust = res.model.fit(cov_type="CR2")
    ahead = res.get_prediction(data[data["t"] > 3], data[data["t"] <= 3]).summary_frame()
    parts = [res.llf, res.bse, res.df_denom, robust.bse, robust.df_denom, res.resid_normalized]
    return res, np.concatenate(
        [np.ravel(part) for part in [*parts, ahead, res.simulate(2, seed=0)]]
    )


# Chunks of 60 keep the subjects on one grid; those of 4 also split one subject's forecasts.
@pytest.mark.parametrize(("structure", "size"), [("un", 60), ("ar2", 60), ("cs", 60), ("toep", 4)])
def test_small_chunks_change_nothing(structure, size, monkeypatch):
    def counted(count, width):
        parts = list(chunks(count, width))
        if len(parts) > 1:
            were_split.add(sys._getframe(1).f_code)
        return iter(parts)

    data, chunks, were_split = simulate(n=60), arrays.chunks, set()
    patch_everywhere(monkeypatch, "chunks", counted)
    whole = figures(data, structure)[1]
    assert not were_split
    patch_everywhere(monkeypatch, "CHUNK", size)
    assert figures(data, structure)[1] == approx(whole, rel=1e-5)
    assert len(were_split) >= 6


@pytest.mark.parametrize("structure", ["markov", "ind"])
def test_small_chunks_of_a_chain_change_nothing(structure, monkeypatch):
    data = simulate(n=6, p=90, own_times=True)
    res, whole = figures(data, structure, re_formula="t")
    patch_everywhere(monkeypatch, "_BATCH", 50)
    cut, again = figures(data, structure, re_formula="t")
    assert (
        len(res.model._model_data.likelihood.route.spans)
        == 1
        < len(cut.model._model_data.likelihood.route.spans)
    )
    assert again == approx(whole, rel=1e-5)


@pytest.mark.parametrize("origin", [0, 30, 1e6])
def test_the_triangle_of_a_tall_matrix_is_that_of_numpys_qr(origin):
    X = origin + np.random.default_rng(0).normal(size=(5000, 3))
    assert np.abs(triangle(X)) == approx(np.abs(np.linalg.qr(X, mode="r")), rel=1e-8)


@pytest.mark.parametrize("width", [1, 3, 40])
@pytest.mark.parametrize("count", [50, 2000])
def test_distinct_rows(width, count):
    rows = np.random.default_rng(0).integers(2, size=(6, width))[np.arange(count) * 7 % 6] / 2
    first, which = arrays.distinct_rows(rows)
    assert (rows[first][which] == rows).all() and len(first) == len(np.unique(rows, axis=0))


def test_jets_carry_exact_derivatives():
    def function(z):
        return (join([tanh(z[:2]) * z[2], 1 - exp(-z)]) / (2 + z[0] * z[1])).sum()

    z = np.array([0.3, -0.7, 1.1])
    dual = function(Dual.variables(z))
    assert dual.value == approx(function(z))
    assert dual.first == approx(approx_fprime(z, function, centered=True))
    assert dual.second == approx(approx_hess(z, function), abs=1e-6)


@pytest.mark.parametrize("exponent", [0.0, 1e-9, -0.04, 0.06, 0.7, -2.0])
def test_box_cox_derivatives_are_smooth_through_zero(exponent):
    log = np.array([-2.0, 0.0, 0.01, 1.7])
    dual = scale._power(log, Dual.variables(np.array([exponent]))[0])
    down, centre, up = (special.boxcox(np.exp(log), exponent + step) for step in (-1e-4, 0, 1e-4))
    assert dual.value == approx(centre)
    assert dual.first[:, 0] == approx((up - down) / 2e-4, rel=1e-6)
    assert dual.second[:, 0, 0] == approx((up - 2 * centre + down) / 1e-8, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("random", ["1", "1 + t + I(t**2)"])
@pytest.mark.parametrize("shared", [None, "1", "1 + w"])
def test_rotated_subjects_give_the_likelihood_of_their_rows(random, shared):
    """Some subjects have fewer rows than effects, and the effect of w is outside their span."""
    data = schools(6, 5, own_times=True, missing=0.4)
    options = {"cluster": "c", "cluster_formula": shared} if shared else {}
    model_data = model(
        data, cs.Independence(by="g"), re_formula=random, weights="w", **options
    )._model_data
    covariance, rows = model_data.spec.covariance, model_data.rows
    routes = [dense_route(covariance.within, rows), ChainRoute(covariance.within, rows)]
    routes = [ClusterRoute(covariance, rows, route) if shared else route for route in routes]
    z = np.random.default_rng(0).normal(0.2, 0.3, covariance.size)
    plain, fast = (
        Likelihood(covariance, rows, *model_data.mean.terms(rows), route).at(z, True)
        for route in routes
    )
    assert fast.value == approx(plain.value, abs=1e-9)
    assert fast.joint_gradient == approx(plain.joint_gradient, abs=1e-8)
    assert fast.joint_information == approx(plain.joint_information, abs=1e-8)
    assert fast.gram_derivatives == approx(plain.gram_derivatives, abs=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "arh1"},
        {"re_formula": "1", "cluster": "c"},
        {"structure": "markov", "boxcox": True},
    ],
    ids=str,
)
def test_deferred_columns_give_the_same_fit(options, monkeypatch):
    data = schools(20, 30, p=3)
    plain = model(data, formula="y ~ g * t", **options).fit()
    monkeypatch.setattr(columns, "_SMALL", 0)
    monkeypatch.setattr(arrays, "CHUNK", 20_000)
    deferred = model(data, formula="y ~ g * t", **options).fit()
    assert deferred.llf == approx(plain.llf, abs=1e-8)
    assert deferred.bse.to_numpy() == approx(plain.bse.to_numpy())
    assert deferred.params.to_numpy() == approx(plain.params.to_numpy())


def test_a_pilot_saves_steps_and_changes_no_result(monkeypatch):
    data = simulate(n=2500, p=4, own_times=True)
    piloted = model(data, "markov", re_formula="1 + t").fit()
    monkeypatch.setattr(pilot, "_LEAST_STRIDE", np.inf)
    plain = model(data, "markov", re_formula="1 + t").fit()
    assert piloted.theta.to_numpy() == approx(plain.theta.to_numpy(), rel=1e-5)
    assert piloted._fit.solution.iterations < plain._fit.solution.iterations


def test_a_noisy_series_of_a_hundred_thousand_rows_gives_back_its_simulated_truth():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(21), [100_000] + [50] * 20)
    x, t = rng.random(len(subject)), np.arange(float(len(subject)))
    serial = signal.lfilter([0.6], [1, -0.8], rng.normal(size=len(t)))
    error = (serial + 0.5 * rng.normal(size=len(t))) * np.exp(0.3 * x)
    data = {"id": subject, "t": t, "x": x, "y": rng.normal(size=21)[subject] + error}
    res = model(
        pd.DataFrame(data), cs.Markov(nugget=True), "y ~ 1", re_formula="1", sd_formula="x"
    ).fit()
    found = res.theta[["sigma", "log_sd[x]", "rho", "nugget"]].to_numpy()
    assert found == approx([1.25**0.5, 0.3, 0.8, 0.2], abs=0.025)

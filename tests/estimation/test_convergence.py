"""The verdict on a search: converged, on a boundary, unbounded or not identified."""

from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracle import Dense
from pytest import approx
from samples import DENTAL, dental_model, hake_model, model, simulate
from scipy import linalg, optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels import cov_struct as cs
from growthmodels.estimation.optimizer import maximize


def test_optimiser_follows_a_curved_valley():
    def point(x):
        return SimpleNamespace(
            value=-optimize.rosen(x),
            gradient=-optimize.rosen_der(x),
            hessian=-optimize.rosen_hess(x),
        )

    optimum = maximize(point, np.array([-1.2, 1.0]), 100)
    assert optimum.converged and optimum.x == approx([1, 1], abs=1e-5)


def test_optimiser_leaves_a_saddle():
    def point(x):
        return SimpleNamespace(
            value=-((x[0] ** 2 - 1) ** 2),
            gradient=-4 * x * (x**2 - 1),
            hessian=np.diag(4 - 12 * x**2),
        )

    optimum = maximize(point, np.zeros(1), 100)
    assert optimum.converged and abs(optimum.x[0]) == approx(1)


def test_stopping_early_is_not_convergence():
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        res = model(simulate(), "un").fit(maxiter=1)
    assert not res.converged and res.summary().as_text().splitlines()[2].startswith(
        "WARNING: The fit did not converge"
    )


@pytest.mark.parametrize(
    "options",
    [
        {"re_formula": "1"},
        {"re_formula": "1 + t", "re_struct": "diagonal"},
        {"re_formula": "1 + t"},
    ],
)
def test_no_variation_between_subjects_gives_least_squares(options):
    data = simulate(missing=0)
    data["y"] = smf.ols("y ~ C(id) * t", data).fit().resid + data["t"]
    res, ols = model(data, "ind", **options).fit(reml=True), smf.ols("y ~ t", data).fit()
    assert res.converged and res.theta["sd(Intercept)"] == 0 and "sd(Intercept)" in res.boundary
    assert res.bse.to_numpy() == approx(ols.bse.to_numpy())
    assert res.df_denom.to_numpy() == approx(ols.df_resid, rel=1e-6)
    assert (
        "On the boundary" in res.summary().as_text()
        and res.theta_table()["se"].isna()["sd(Intercept)"]
    )


def test_markov_tends_to_independence_when_neighbours_disagree():
    data = simulate(missing=0)
    data["y"] = (
        np.random.default_rng(0).normal(size=(40, 1)).repeat(5) * (-1) ** data["t"] + data["w"]
    )
    res = model(data, "markov").fit()
    assert res.converged and res.boundary == ["rho"]
    assert res.llf == approx(smf.ols("y ~ t", data).fit().llf, abs=1e-6)


@pytest.mark.parametrize("structure", ["cs", "ar1", "markov", "un"])
def test_unbounded_likelihood_has_not_converged(structure):
    parallel = DENTAL.assign(
        distance=DENTAL.groupby("child")["distance"].transform("mean") + DENTAL["age"]
    )
    with pytest.warns(ConvergenceWarning, match="singular"):
        assert not dental_model(structure, parallel).fit().converged


def test_an_interior_maximum_beats_an_unbounded_edge():
    res = hake_model(subject="sex", weights="n", cov_struct="cs").fit()
    assert res.converged and res.theta["rho"] == approx(0.764, abs=1e-3)  # as R's gnls finds


def test_a_ridge_is_named_when_subjects_have_their_own_times():
    data = simulate(n=300, p=2, missing=0)
    data["t"] += data["id"] * 2
    with pytest.warns(ConvergenceWarning, match=r"do not identify.*rho.*sd\(Intercept\)"):
        assert not model(data, cs.AR(1), "y ~ 1", re_formula="1").fit().converged


@pytest.mark.parametrize("ratio", [1e2, 1e4])
def test_random_effects_far_larger_than_the_noise(ratio):
    rng, data = np.random.default_rng(0), simulate(missing=0, own_times=True)
    data["y"] = ratio * rng.normal(size=40).repeat(5) + rng.normal(size=200)
    res = model(data, "ind", "y ~ 1", re_formula="1").fit(reml=True)
    # The analysis of variance estimators are REML in a balanced design.
    within = data.groupby("id")["y"].var().mean()
    assert res.converged and not res.boundary
    assert res.theta.to_numpy() ** 2 == approx(
        [within, data.groupby("id")["y"].mean().var() - within / 5], rel=1e-5
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_negative_correlation_is_found_across_gaps(seed):
    data = simulate(n=30, p=8, missing=0, seed=seed).query("t in [1, 2, 4, 6, 8]")
    data["y"] = (
        linalg.cholesky(
            (-0.6) ** np.abs(np.subtract.outer(*[np.unique(data["t"])] * 2)), lower=True
        )
        .dot(np.random.default_rng(seed).standard_normal((5, 30)))
        .T.ravel()
    )
    res, dense = model(data, "ar1").fit(), Dense(data, cs.AR(1))
    assert res.llf >= dense.loglike({"sigma": 1, "rho": -0.6}) and res.theta["rho"] < 0


def test_banded_toeplitz_need_only_be_valid_on_the_subjects_own_times():
    data = simulate(missing=0, rho=0.9).query("t != 3")
    res = model(data, cs.Toeplitz(bands=1)).fit()
    # Beyond 1 / sqrt(3), the matrix of all five occasions is not positive definite.
    assert res.converged and res.theta["rho[1]"] > 0.6
    assert res.llf == approx(Dense(data, cs.Toeplitz(bands=1)).loglike(res.theta))


@pytest.mark.parametrize("structure", [cs.AR(by="g"), cs.Markov(variance_by="g")], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_a_search_without_end_does_not_climb_on_rounding(structure, seed):
    """The line fits one group exactly. No density of a float can exceed 1e308."""
    data = simulate(n=30, p=6, missing=0, seed=seed)
    data["y"] = data["y"].where(data["g"] == "a", data["t"])
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        res = model(data, structure, weights="w").fit(reml=True)
    assert res.llf < len(data) * np.log(1e308)

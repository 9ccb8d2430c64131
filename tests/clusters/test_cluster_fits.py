"""Fits with clusters, against the dense algebra of the oracle unless a test says otherwise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import Clustered, as_function
from pytest import approx
from samples import assert_recomputed, model, schools
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import HypothesisTestWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.routes.chain import ChainRoute
from growthmodels.likelihood.routes.clusters import ClusterRoute

DATA = schools(8, 6)
MODELS = {
    "intercepts": (cs.Independence(), "1", "1", False),
    "lines": (cs.Independence(), "1 + t", "1 + t", True),
    "serial": (cs.AR(1, variance_by="g"), None, "1 + t", True),
    "free": (cs.Unstructured(), None, "1", False),
    "noisy": (cs.Markov(nugget=True), None, "1", False),
}


def both(name, data=DATA, mean="t + arm"):
    structure, random, shared, weighted = MODELS[name]
    options = {
        "re_formula": random,
        "cluster_formula": shared,
        "weights": "w" if weighted else None,
    }
    ours = model(data, structure, f"y ~ {mean}", cluster="c", **options)
    return ours, Clustered(data, structure, mean, random, weighted, shared=shared)


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_fit_is_the_maximum_of_the_dense_likelihood(name, reml):
    ours, dense = both(name)
    result = ours.fit(reml=reml)
    beta, cov = dense.gls(result.theta)
    assert result.llf == approx(dense.loglike(result.theta, reml))
    assert result.params.to_numpy() == approx(beta)
    assert result.cov_params().to_numpy() == approx(cov)
    loglike = as_function(lambda theta: dense.loglike(theta, reml), result.theta)
    slopes = approx_fprime(result.theta.to_numpy(), loglike, centered=True)
    assert np.abs(slopes[~result.theta.index.isin(result.boundary)]).max() < 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_agree_with_differences_on_every_route(name):
    usual = both(name)[0]._model_data.likelihood
    covariance, rows, likelihoods = usual.covariance, usual.rows, [usual]
    if covariance.is_chain:
        route = ClusterRoute(covariance, rows, ChainRoute(covariance.within, rows))
        X = rows.unweighted(usual.X)
        likelihoods.append(Likelihood(covariance, rows, X, usual.response, route))
    z = np.random.default_rng(0).normal(0.2, 0.2, covariance.size)
    slopes = approx_fprime(z, lambda z: usual.at(z, reml=True).value, centered=True)
    bends = approx_fprime(z, lambda z: usual.at(z, reml=True).gradient, centered=True)
    for likelihood in likelihoods:
        point = likelihood.at(z, reml=True)
        assert point.value == approx(usual.at(z, reml=True).value)
        assert point.gradient == approx(slopes, rel=1e-5, abs=1e-5)
        assert point.hessian == approx(bends, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_a_balanced_cluster_trial_gets_the_t_test_of_the_cluster_means(ddf):
    data = schools(10, 4, missing=0).assign(c=lambda d: d["id"] // 4)
    data = data.assign(arm=data["c"] % 2, y=data["y"] + 3 * np.sin(data["c"]))
    result = model(data, "ind", "y ~ t + arm", re_formula="1", cluster="c").fit(reml=True, ddf=ddf)
    means = data.groupby("c")["y"].mean()
    exact = stats.ttest_ind(means[1::2], means[::2])
    assert (result.df_denom["arm"], result.pvalues["arm"]) == approx((8, exact.pvalue), rel=1e-5)
    assert result.anova().loc["arm"].iloc[-1] == approx(exact.pvalue, rel=1e-5)


def test_kenward_and_rogers_covariance():
    ours, dense = both("intercepts", schools(5, 4))
    result = ours.fit(reml=True, ddf="kenward-roger")
    variances, X = result.theta**2, dense.X
    V = as_function(lambda v: dense.full_V({k: np.sqrt(x) for k, x in v.items()}), variances)
    loglike = as_function(lambda v: dense.loglike(pd.Series(v) ** 0.5, True), variances)
    W = np.linalg.inv(-approx_hess(variances.to_numpy(), loglike))
    dV = [V(variances + step) - V(variances) for step in np.eye(3)]
    inverse, cov = np.linalg.inv(V(variances)), dense.gls(result.theta)[1]
    P = inverse - inverse @ X @ cov @ X.T @ inverse
    middle = sum(W[i, j] * dV[i] @ P @ dV[j] for i in range(3) for j in range(3))
    adjusted = cov + 2 * cov @ X.T @ inverse @ middle @ inverse @ X @ cov
    assert result.cov_params().to_numpy() == approx(adjusted, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(("kind", "power"), [("CR0", 0), ("CR2", -0.5), ("CR3", -1)])
def test_sandwiches_sum_over_clusters(kind, power):
    ours, dense = both("lines")
    result = ours.fit(cov_type=kind)
    (beta, cov), V, scores = dense.gls(result.theta), dense.full_V(result.theta), []
    for index in DATA.groupby("c").indices.values():
        root = np.linalg.cholesky(V[np.ix_(index, index)])
        X, y = (np.linalg.solve(root, part[index]) for part in (dense.X, DATA["y"].to_numpy()))
        adjust = linalg.fractional_matrix_power(np.eye(len(y)) - X @ cov @ X.T, power).real
        scores.append(cov @ X.T @ adjust @ (y - X @ beta))
    assert result.cov_params().to_numpy() == approx(np.transpose(scores) @ scores)


@pytest.mark.parametrize("shared", ["0", "1"])
def test_influence_leaves_out_whole_clusters(shared):
    options = {"cluster": "c", "cluster_formula": shared}
    result = model(DATA, **options).fit()
    change = result.params - model(DATA.query("c != 3"), **options).fit().params
    table = result.influence()
    assert list(table.index) == list(range(8))
    assert table.loc[3, "dfb_t"] == approx(change["t"] / result.bse["t"], rel=1e-4)


def test_the_bootstrap_draws_whole_clusters():
    """With no effects for the clusters, only resampling them shows what they share."""
    result = model(schools(30, 6), cluster="c", cluster_formula="0").fit(cov_type="CR0")
    naive = result.model.fit()
    draws = result.bootstrap(100, seed=0)
    assert draws.bse["t"] == approx(result.bse["t"], rel=0.25)
    assert result.bse["t"] > 1.3 * naive.bse["t"]
    assert "cov_type='CR2'" in str(naive.summary())


def test_shares_of_the_variance():
    result = both("intercepts")[0].fit(reml=True)
    error, own, shared = result.theta[["sigma", "sd(Intercept)", "c:sd(Intercept)"]] ** 2
    table = result.icc()
    assert table["estimate"].to_numpy() == approx(
        np.r_[own + shared, shared] / (error + own + shared)
    )
    assert result.variance_components().loc["c:var(Intercept)", "estimate"] == approx(shared)
    assert result.cov_cluster.loc["Intercept", "Intercept"] == approx(shared)


def test_likelihood_ratios_know_the_levels():
    full = both("intercepts")[0].fit()
    without = model(DATA, "ind", "y ~ t + arm", re_formula="1").fit()
    with pytest.warns(HypothesisTestWarning, match="boundary"):
        assert full.compare_lr_test(without)[0] == approx(2 * (full.llf - without.llf))
    with pytest.warns(HypothesisTestWarning, match="boundary"):
        both("lines", DATA.assign(w=1.0))[0].fit().compare_lr_test(full)
    larger = model(DATA, "un", "y ~ t + arm").fit()
    with pytest.warns(HypothesisTestWarning, match="cannot give its covariance"):
        larger.compare_lr_test(full)


def test_a_missing_cluster_drops_its_row_and_is_counted():
    data = DATA.assign(c=DATA["c"].mask(DATA.index < 2))
    result = model(data, cluster="c").fit()
    assert result.llf == approx(model(DATA[2:], cluster="c").fit().llf)
    assert "2 dropped" in str(result.summary())
    assert "8, with random effects 1" in str(result.summary())


def test_a_huge_cluster_needs_no_large_matrix():
    rng = np.random.default_rng(0)
    c = np.r_[np.zeros(50_000, int), 1 + np.arange(300) // 10].repeat(2)
    data = pd.DataFrame({"c": c, "id": np.arange(len(c)) // 2, "t": np.arange(len(c)) % 2})
    data["y"] = rng.normal(size=31)[c] + rng.normal(size=len(c) // 2).repeat(2) * 2
    data["y"] += rng.normal(size=len(c))
    result = model(data, "ind", re_formula="1", cluster="c").fit(reml=True, ddf="kenward-roger")
    assert result.theta[["sigma", "sd(Intercept)"]].to_numpy() == approx([1, 2], rel=0.02)
    new = pd.DataFrame({"c": [0], "t": [0.5]})
    assert result.predict(new, given=data)[0] == approx(data.query("c == 0")["y"].mean(), abs=1e-3)
    assert result.resid_normalized.std() == approx(1, abs=0.01)


def test_a_saved_result_keeps_its_clusters():
    result = both("lines")[0].fit(reml=True)
    twin = pickle.loads(pickle.dumps(result))
    assert_recomputed(twin.cluster_effects, result.cluster_effects)
    twin.remove_data()
    twin, new = pickle.loads(pickle.dumps(twin)), DATA.head(3).assign(t=9.0)
    ours, theirs = (r.get_prediction(new, DATA).summary_frame() for r in (result, twin))
    assert (twin.n_clusters, theirs.to_numpy()) == (8, approx(ours.to_numpy()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(DATA.assign(id=DATA["id"] % 5), cluster="c"), r"subject=\['c', 'id'\]"),
        (lambda: model(DATA.assign(c=1), cluster="c"), "one cluster"),
        (
            lambda: model(DATA.assign(c=DATA["id"]), "ind", re_formula="1", cluster="c"),
            "identified",
        ),
        (lambda: model(DATA.assign(c=DATA["id"]), "cs", cluster="c"), "identified"),
        (lambda: model(DATA, cluster_formula="1 + t"), "Give cluster="),
        (lambda: model(DATA, cluster="c", cluster_formula="1 | c"), "goes in cluster="),
        (lambda: model(DATA, cluster="c").fit(ddf="between-within"), "one level"),
        (lambda: model(DATA, cluster="c").fit_bayes(), "clusters"),
        (lambda: model(DATA, "un", cluster="c").fit(method="kleinbaum"), "clusters"),
        (lambda: model(DATA, "un", cluster="c").fit().mv_test(), "clusters"),
        (lambda: model(DATA, "ind", cluster="c").fit().score_test_ar1(), "clusters"),
        (lambda: model(DATA).fit().cluster_effects, "cluster="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()

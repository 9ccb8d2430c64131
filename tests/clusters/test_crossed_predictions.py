"""Forecasts, effects and shares of variance with crossed terms, against dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import Grouped
from pytest import approx
from samples import assert_recomputed, model, rated
from scipy import stats

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.likelihood.crossed import crossing

DATA = rated(own_times=True)
SHARED = {"r": "1 + t", "k": "1"}
FORMULA = "y ~ t + (1 | id) + (t | r) + (1 | k)"
# A known subject with known and new raters, and new subjects in a known and a new class.
NEW = pd.DataFrame({"id": [3, 3, 3, 900, 901], "r": [0, 77, 77, 2, 78], "k": [1, 1, 1, 4, 55]})
NEW = NEW.assign(t=[5.5, 6.0, 7.0, 2.0, 2.0], w=1.3)


@pytest.fixture(scope="module", params=["markov", "ind", "ind, with all effects joined"])
def pair(request):
    structure = cs.Markov() if request.param == "markov" else cs.Independence()
    with pytest.MonkeyPatch.context() as patch:
        if "joined" in request.param:
            patch.setattr(crossing.Crossing, "_cost", lambda self: self.by_subject)
            patch.setattr(crossing, "_SUBJECT_COST", 0)
        result = model(DATA, structure, FORMULA, weights="w").fit(reml=True, ddf="asymptotic")
        yield result, Grouped(DATA, structure, "t", "1", True, shared=SHARED)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
@pytest.mark.parametrize("given", [DATA, DATA.query("id != 3 and r != 2"), DATA[:1]])
def test_forecasts_condition_on_all_that_is_given(pair, given):
    result, dense = pair
    center, from_mean, own = dense.predict(result.theta, NEW, given)
    prediction = result.get_prediction(NEW, given=given)
    assert prediction.predicted == approx(center)
    assert prediction.se_mean**2 == approx(from_mean.diagonal())
    assert prediction.se_obs**2 == approx((from_mean + own).diagonal())
    assert prediction.cov(3).to_numpy() == approx((from_mean + own)[:3, :3])


def test_with_nothing_given_rows_covary_by_their_groups(pair):
    result, dense = pair
    X = dense.design(NEW)
    expected = dense.V(result.theta, NEW) + X @ result.cov_params().to_numpy() @ X.T
    assert result.get_prediction(NEW).cov(3).to_numpy() == approx(expected[:3, :3])
    assert result.get_prediction(NEW[["t", "w"]]).se_obs ** 2 == approx(expected.diagonal())
    rows = DATA.query("id == 3").sort_values("t")
    assert result.marginal_cov(3).to_numpy() == approx(dense.V(result.theta, rows))
    with pytest.raises(gm.InputError, match="which of them share a group"):
        result.get_prediction(NEW.drop(columns="r")).cov(3)
    with pytest.raises(gm.InputError, match="depends on 'r'"):
        result.marginal_cov()


def test_new_must_name_each_grouping_but_the_subject(pair):
    result, _ = pair
    assert result.predict(NEW.drop(columns="id"), DATA)[3] == approx(result.predict(NEW, DATA)[3])
    with pytest.raises(gm.InputError, match="which 'r' each row has"):
        result.predict(NEW.drop(columns="r"), DATA)


def test_imputation_is_the_forecast(pair):
    result, dense = pair
    filled = result.impute(pd.concat([DATA, NEW[:4]], ignore_index=True).drop(columns="g"))
    assert filled["y"][-4:].to_numpy() == approx(dense.predict(result.theta, NEW[:4], DATA)[0])


def test_effects_are_the_conditional_means(pair):
    result, dense = pair
    V, theta = dense.full_V(result.theta), result.theta
    solved, total = np.linalg.solve(V, result.resid), result.fittedvalues.to_numpy().copy()
    table = result.random_effects_table().set_index(["effect", "subject"])
    for name in ("id", *SHARED):
        W = np.ones((len(DATA), 1)) if name == "id" else dense.loadings(name, DATA)
        G = dense.G(theta) if name == "id" else dense.shared_G(theta, name)
        assert result.cov_re_of(name).to_numpy() == approx(G)
        for label, found in result.random_effects_of(name).iterrows():
            own = W * (DATA[name] == label).to_numpy()[:, None]
            assert found.to_numpy() == approx(G @ own.T @ solved)
            total += own @ found.to_numpy()
            cov = G - G @ own.T @ np.linalg.solve(V, own) @ G
            effect = "Intercept" if name == "id" else f"{name}:Intercept"
            assert table.loc[(effect, label), "se"] ** 2 == approx(cov[0, 0])
    assert result.fittedvalues_subject.to_numpy() == approx(total)
    assert_recomputed(result.predict_random_effects(DATA), result.random_effects_table())


def test_a_subjects_curve_has_its_class_but_no_rater(pair):
    result, _ = pair
    found = result.delta_method(lambda b: b["Intercept"], subjects=True).set_index("id")["estimate"]
    own, shared = (result.random_effects_of(name)["Intercept"] for name in ("id", "k"))
    expected = result.params["Intercept"] + own + shared[own.index // 2].to_numpy()
    assert found.to_numpy() == approx(expected.to_numpy())


def test_one_step_ahead_from_a_subjects_earlier_rows(pair):
    result, dense = pair
    rows = DATA.query("id == 3").sort_values("t")
    expected = dense.predict(result.theta, rows[2:3], rows[:2])[0]
    assert result.one_step_ahead(random_effects="earlier")[rows.index[2]] == approx(expected[0])


def test_simulated_responses_have_the_fitted_covariance(pair):
    result, dense = pair
    draws = result.simulate(4000, seed=0).sub(result.fittedvalues, axis=0).to_numpy()
    white = np.linalg.solve(np.linalg.cholesky(dense.full_V(result.theta)), draws)
    assert np.abs(white @ white.T / 4000 - np.eye(len(DATA))).max() < 0.1


def test_a_saved_fit_keeps_its_terms(pair):
    result, _ = pair
    opened = pickle.loads(pickle.dumps(result))
    assert str(opened.summary()) == str(result.summary())
    assert_recomputed(opened.random_effects_of("r"), result.random_effects_of("r"))
    opened.remove_data()
    opened = pickle.loads(pickle.dumps(opened))
    assert_recomputed(opened.predict(NEW, DATA), result.predict(NEW, DATA))


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_each_grouping_has_the_correlation_of_two_of_its_rows():
    result = model(DATA, "ind", "y ~ t + (1 | c/k/id) + (1 | r)").fit(reml=True)
    c, k, own, r = (result.cov_re_of(name).iloc[0, 0] for name in ("c", "c:k", "c:k:id", "r"))
    total = c + k + own + r + result.theta["sigma"] ** 2
    expected = {"c:k:id": c + k + own, "c:k": c + k, "r": r, "c": c}
    assert (result.icc()["estimate"] * total).to_dict() == approx(expected)
    whole = total + result.fittedvalues.var()
    assert result.r_squared()["conditional"] == approx(1 - result.theta["sigma"] ** 2 / whole)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_the_interval_for_agreement_is_near_shrout_and_fleiss():
    """Their ICC(2,1) and its approximate interval, from the mean squares of a full layout."""
    n, k, rng = 30, 8, np.random.default_rng(0)
    Y = 1.5 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=k) + rng.normal(size=(n, k))
    B, J = k * Y.mean(1).var(ddof=1), n * Y.mean(0).var(ddof=1)
    E = ((Y - Y.mean(0) - Y.mean(1)[:, None] + Y.mean()) ** 2).sum() / (n - 1) / (k - 1)
    rho = (B - E) / (B + (k - 1) * E + k * (J - E) / n)
    a, b = k * rho * J / E, n * (1 + (k - 1) * rho) - k * rho
    df = (k - 1) * (n - 1) * (a + b) ** 2 / ((n - 1) * a**2 + b**2)
    F = stats.f.ppf([0.975, 0.025], n - 1, df)
    ends = n * (B - F * E) / (F * (k * J + (k * n - k - n) * E) + n * B)
    data = pd.DataFrame({"id": np.arange(n * k) // k, "r": np.arange(n * k) % k, "y": Y.ravel()})
    found = gm.GrowthCurve.from_formula("y ~ 1 + (1 | id) + (1 | r)", data).fit(reml=True).icc()
    assert found.loc["id", "estimate"] == approx(rho)
    assert found.loc["id", ["lower", "upper"]].tolist() == approx(ends, abs=0.01)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_the_plotted_correlation_counts_only_the_raters_that_rows_share():
    data = rated(missing=0).assign(r=lambda d: (d["id"] + d["t"]) % 6)
    result = model(data, "ind", "y ~ t + (1 | id) + (1 | r)").fit()
    variances, lines = result.theta**2, result.plot_covariance().axes[1].lines
    expected = variances["sd(Intercept)"] / variances.sum()
    assert any(list(line.get_ydata()) == approx([expected] * 3) for line in lines)

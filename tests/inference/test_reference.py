"""Each test and interval warns once if the subjects are few, and is silent if they are many."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from samples import model, simulate

import growthmodels as gm
from calibration.misspecified import animals
from growthmodels import cov_struct as cs

NEW = pd.DataFrame({"id": 0, "g": "a", "t": [2.0, 3.0], "w": 1.0})
FOR_ANY = {
    "conf_int": lambda r: r.conf_int(),
    "pvalues": lambda r: r.pvalues,
    "coef_table": lambda r: r.coef_table(),
    "t_test": lambda r: r.t_test(np.eye(len(r.params))),
    "f_test": lambda r: r.f_test(np.eye(len(r.params))[:2]),
    "compare_groups": lambda r: r.compare_groups("g"),
    "marginal_means": lambda r: r.marginal_means("g"),
    "marginal_areas": lambda r: r.marginal_areas("g", start=1, stop=3),
    "delta_method": lambda r: r.delta_method(lambda p: p.iloc[0] ** 2),
    "band": lambda r: r.get_prediction(NEW).conf_int(),
    "summary_frame": lambda r: r.get_prediction(NEW).summary_frame(),
    "theta_table": lambda r: r.theta_table(),
    "variance_components": lambda r: r.variance_components(),
    "icc": lambda r: r.icc(),
    "plot": lambda r: r.plot(),
    "plot_covariance": lambda r: r.plot_covariance(),
    "percentiles": lambda r: r.bootstrap(2, "parametric", 0).conf_int(),
    "percentiles by subject": lambda r: r.bootstrap(2, seed=1).conf_int(),
}
CALLS = {
    "line": FOR_ANY
    | {
        "t_test_pairwise": lambda r: r.t_test_pairwise("g"),
        "anova": lambda r: r.anova(),
        "test_xi": lambda r: r.test_xi(),
        "marginal_slopes": lambda r: r.marginal_slopes("g"),
        "plot_velocity": lambda r: r.plot_velocity(),
    },
    "curve": FOR_ANY
    | {
        "inflection": lambda r: r.inflection(),
        "time_at": lambda r: r.time_at(50),
        "derived": lambda r: r.derived(lambda asymptote, rate, location: asymptote),
    },
}
PAIRS = [(kind, name) for kind, calls in CALLS.items() for name in calls]


@cache
def fitted(kind, n):
    if kind == "line":
        return model(simulate(n, 4, rho=0), "ind", between="g", re_formula="1 + t").fit()
    data, random = animals(np.random.default_rng(1), 10, 0.4, n=n), ["asymptote", "location"]
    return gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, curve="gompertz", subject="id", between="g", random=random
    ).fit()


def heard(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    assert all(warning.category is gm.SmallSampleWarning for warning in caught)
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_a_call_warns_once_with_eight_subjects_and_not_with_many(kind, name):
    (message,) = heard(CALLS[kind][name], fitted(kind, 8))
    assert message.endswith("Fit with ddf='bootstrap'.") and len(message) < 220
    assert heard(CALLS[kind][name], fitted(kind, 150)) == []


def test_contrasts_are_judged_apart_from_their_means():
    """A random intercept cancels from a change over time."""
    result = model(simulate(6, 8, missing=0), "ind", re_formula="1").fit()
    with pytest.warns(gm.SmallSampleWarning):
        means = result.marginal_means("t", at={"t": [1, 2]})
    assert heard(lambda: means.contrasts()) == []


def test_forecasts_do_not_borrow_the_warning_about_the_mean():
    result, data = fitted("line", 8), simulate(8, 4, rho=0)
    assert heard(lambda: result.get_prediction(NEW).conf_int(obs=True)) == []
    assert heard(lambda: result.get_prediction(NEW).se_mean) == []
    assert heard(lambda: result.impute(data.assign(y=data["y"].mask(data["t"] == 3)))) == []
    assert heard(lambda: result.plot_forecast(NEW.assign(t=[5, 6]), data)) == []


def test_the_summary_has_one_caution_above_its_estimates_and_no_warning():
    text = fitted("line", 8).summary().as_text()
    assert text.count("Too few") == 1 and text.index("Too few") < text.index("Coefficients")
    assert "Too few" not in fitted("line", 150).summary().as_text()


@pytest.mark.parametrize(
    "options", [{}, {"ddf": "asymptotic", "reml": True}, {"cov_type": "CR2", "ddf": "residual"}]
)
def test_a_small_group_beside_a_large_one_is_small(options):
    data = simulate(304, 4, missing=0, rho=0.95)
    data = data.assign(g=np.where(data["id"] < 300, "a", "b"))
    result = model(data, cs.Exchangeable(by="g"), "y ~ 0 + g + t").fit(**options)
    assert heard(lambda: result.t_test("g[a]")) == []
    with pytest.warns(gm.SmallSampleWarning, match=r"inform 'g\[b\]':"):
        result.conf_int()


def test_a_variance_that_is_estimated_as_zero_is_not_taken_as_known():
    data = simulate(40, 4, missing=0).assign(c=lambda d: d["id"] // 10)
    data["y"] -= data.groupby("c")["y"].transform("mean")
    result = model(data, "ind", re_formula="1", cluster="c").fit(reml=True)
    assert result.boundary == ["c:sd(Intercept)"] and result.df_denom["Intercept"] > 30
    with pytest.warns(gm.SmallSampleWarning, match="Too few clusters inform 'Intercept':"):
        result.conf_int()


@pytest.mark.parametrize(("sd", "count"), [(0, 1), (30, 0)])
def test_the_bootstrap_still_warns_of_six_clusters_unless_they_plainly_differ(sd, count):
    data = simulate(30, 3, missing=0).assign(c=lambda d: d["id"] // 5)
    data["y"] += sd * np.sin(2 * data["c"])
    result = model(data, "ind", re_formula="1", cluster="c").fit(ddf="bootstrap", reps=19)
    messages = heard(lambda: result.conf_int())
    assert len(messages) == count
    assert all("'Intercept':" in text and "Even the bootstrap" in text for text in messages)


def test_five_trees_that_plainly_differ_are_enough_for_the_bootstrap():
    options = {"curve": "logistic", "subject": "tree", "random": ["asymptote"]}
    orange = gm.datasets.load("orange")
    trees = gm.NonlinearGrowthCurve.from_formula("circumference ~ age", orange, **options)
    result = trees.fit(ddf="bootstrap", reps=19)
    assert heard(lambda: result.conf_int()) == []


@pytest.mark.parametrize(("n", "count"), [(2, 1), (12, 0)])
def test_the_bootstrap_still_warns_of_two_series_with_a_strong_correlation(n, count):
    data = simulate(n, 20, missing=0, rho=0.95)
    result = model(data).fit(ddf="bootstrap", reps=19)
    assert len(heard(lambda: result.conf_int())) == count


def test_a_deviation_that_is_extrapolated_is_imprecise_but_not_in_doubt():
    result = model(simulate(300, 4), "ind", sd_formula="I(t + 40)").fit()
    sigma = result.theta_table().loc["sigma"]
    assert sigma["se"] > sigma["estimate"] / 2 and heard(lambda: result.theta_table()) == []


def test_profile_intervals_pass_the_gate():
    data = simulate(4, 4, missing=0)
    with pytest.warns(gm.SmallSampleWarning, match="'lambda'"):
        model(data, boxcox=True).fit().boxcox_conf_int()
    data = animals(np.random.default_rng(0), 10, n=4)
    options = {"curve": "gompertz", "subject": "id", "cov_struct": "cs"}
    with pytest.warns(gm.SmallSampleWarning, match="'asymptote'"):
        gm.NonlinearGrowthCurve.from_formula("y ~ t", data, **options).fit().profile_conf_int()


def test_the_posterior_at_its_mode_names_the_sampler():
    posterior = model(simulate(5, 4, missing=0, rho=0.95), "cs").fit_bayes("mode", 10, 1, seed=0)
    for call in (
        lambda: posterior.conf_int(),
        lambda: posterior.credible_region(),
        lambda: posterior.get_prediction(NEW).conf_int(),
    ):
        (message,) = heard(call)
        assert "method='mcmc'" in message
    assert "method='mcmc'" in posterior.summary().as_text()


def test_a_wrong_covariance_is_named_in_the_summary_with_or_without_the_data():
    data = simulate(60, 5)
    result = model(data.assign(y=data["y"] + data["t"] * np.sin(data["id"])), "ind", re_formula="1")
    result = result.fit(reml=True)
    text = result.summary().as_text()
    assert text.index('re_formula="1 + t"') < text.index("Coefficients")
    result.remove_data()
    assert result.summary().as_text() == text


def test_a_table_of_means_carries_neither_the_rows_nor_the_curve():
    data = animals(np.random.default_rng(0)).assign(id=lambda d: "animal " + d["id"].astype(str))
    result = gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, curve=lambda t, a, b: a + b * t, subject="id", between="g", cov_struct="ind"
    ).fit({"a": 1, "b": 1})
    means = result.marginal_means("g")
    pickled = pickle.dumps(means)
    assert b"animal" not in pickled
    pd.testing.assert_frame_equal(pickle.loads(pickled).contrasts(), means.contrasts())


def test_a_curve_warns_of_correlation_unless_independence_was_chosen():
    data = animals(np.random.default_rng(0), 10)
    options = {"formula": "y ~ t", "data": data, "curve": "gompertz", "subject": "id"}
    with pytest.warns(UserWarning, match="residuals are correlated.*random="):
        gm.NonlinearGrowthCurve.from_formula(**options).fit()
    chosen = gm.NonlinearGrowthCurve.from_formula(**options, cov_struct="ind").fit()
    assert "random=" in chosen.summary().as_text()

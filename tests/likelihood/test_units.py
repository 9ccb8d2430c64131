"""Units and origins change nothing: each fit is compared with the same data in plain units."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model, model, simulate
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs


def temperatures(seed):
    """Draw values near 37 that are skewed, so that the Box-Cox exponent is far below zero."""
    data = simulate(n=24, p=4, seed=seed, missing=0)
    normal = (data["y"] - data["y"].mean()) / data["y"].std()
    return data.assign(y=37 * (1 - 0.2 * normal) ** (-1 / 15))


def pvalues(res):
    return np.concatenate(
        [
            res.anova()["pvalue"],
            res.profile_tests()["pvalue"],
            [res.test_xi([[1, -1]]).pvalue, res.t_test("g[a] = g[b]").pvalue],
            [res.f_test("g[a] = g[b], g[a]:t = 0").pvalue, res.pvalues["g[a]:t"]],
            res.marginal_means("g").contrasts()["pvalue"],
        ]
    )


@pytest.mark.parametrize(("seed", "cov_type"), [(0, "nonrobust"), (1, "nonrobust"), (2, "CR2")])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_box_cox_tests_do_not_depend_on_the_unit(seed, cov_type):
    data = temperatures(seed)
    plain, *others = (
        model(data.assign(y=data["y"] * unit), between="0 + g", boxcox=True).fit(cov_type=cov_type)
        for unit in (1 / 37, 1, 1e6)
    )
    for res in others:
        assert pvalues(res) == approx(pvalues(plain), rel=1e-5, abs=0)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_transform_beyond_floating_point_is_named():
    data = temperatures(0)
    with pytest.warns(ConvergenceWarning, match="beyond floating point"):
        model(data.assign(y=data["y"] * 1e60), boxcox=True).fit()


@pytest.mark.parametrize("size", [1e-8, 1e8])
@pytest.mark.parametrize("options", [{"ddf": "kenward-roger"}, {"cov_type": "CR2"}])
def test_the_size_of_the_weights_changes_nothing(size, options):
    def figures(data):
        res = model(data, re_formula="1 + t", weights="w").fit(reml=True, **options)
        forecast = res.get_prediction(data[2:3], given=data[:2]).summary_frame()
        return np.r_[res.llf, res.bse, res.df_denom, res.cov_re.stack(), forecast.iloc[0]]

    data = simulate()
    assert figures(data.assign(w=data["w"] * size)) == approx(figures(data), rel=1e-5)


def test_tiny_weights_on_a_known_covariance():
    plain, tiny = (
        model(simulate().assign(w=w), cs.Fixed(w * np.eye(5)), re_formula="1", weights="w").fit()
        for w in (1.0, 1e-12)
    )
    assert tiny.theta_table().to_numpy() == approx(plain.theta_table().to_numpy(), rel=1e-5)


@pytest.mark.parametrize("build", [dental_model, dental_gmanova])
def test_a_response_far_from_zero(build):
    plain, far = (build(data=d).fit() for d in (DENTAL, DENTAL.eval("distance = distance + 1e9")))
    assert far.llf == approx(plain.llf, abs=1e-4)
    assert far.anova().to_numpy() == approx(plain.anova().to_numpy(), rel=1e-4)


@pytest.mark.parametrize("step", ["1min", "1s"])
def test_markov_on_timestamps_gives_a_range(step):
    data = DENTAL.assign(age=pd.Timestamp("2024-03-01 09:00") + DENTAL["age"] * pd.Timedelta(step))
    markov = dental_model("markov", data, between="1")
    res, days = markov.fit(), pd.Timedelta(step) / pd.Timedelta("1D")
    # R's gls, with corExp, on the ages themselves.
    assert (res.llf, res.theta["range"] / days) == approx((-227.111268, 5.412837), rel=1e-5)
    assert res.converged and not res.boundary
    assert markov.loglike(res.params, res.theta) == approx(res.llf)
    years = dental_model("markov", between="1").fit().theta_table().loc["rho", ["lower", "upper"]]
    ends = res.theta_table().loc["range", ["lower", "upper"]].to_numpy()
    assert np.exp(-days / ends) == approx(years.to_numpy(), rel=1e-5)
    assert res.theta_table().loc["rho", "se"] != 0
    assert "range" in markov.fit_bayes(method="mode").theta


def test_markov_on_nanoseconds_in_a_curve():
    def fit(unit):
        data = DENTAL.assign(age=DENTAL["age"] * unit)
        options = {"fixed": {"t0": 0}, "subject": "child", "cov_struct": "markov"}
        return gm.NonlinearGrowthCurve.from_formula("distance ~ age", data, **options).fit()

    years, nanoseconds = fit(1), fit(3e16)
    assert np.exp(-3e16 / nanoseconds.theta["range"]) == approx(years.theta["rho"], rel=1e-5)
    assert nanoseconds.model.loglike(nanoseconds.params, nanoseconds.theta) == approx(years.llf)

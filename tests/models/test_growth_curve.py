"""GrowthCurve as a statsmodels model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from samples import DENTAL, dental_model, hake_model, model, simulate
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.tools.numdiff import approx_fprime

import growthmodels as gm

RES = dental_model().fit()


def test_follows_statsmodels_conventions():
    assert isinstance(RES.model, LikelihoodModel) and isinstance(RES, LikelihoodModelResults)
    assert (RES.nobs, RES.n_subjects, RES.model.endog_names) == (108, 27, "distance")
    assert (RES.llf, RES.aic, RES.bic) == approx(
        (-220.3405, 440.681 + 12, 440.681 + 6 * np.log(108)), abs=1e-3
    )  # nlme
    assert (RES.fittedvalues + RES.resid).to_numpy() == approx(DENTAL["distance"])
    assert RES.model.exog @ RES.params == approx(RES.predict()) == RES.predict(RES.model.exog)
    assert (
        RES.cov_params(column="sex[male]")
        == RES.cov_params(column=2)
        == approx(RES.bse.iloc[2] ** 2)
    )


def test_independent_errors_are_weighted_least_squares():
    data = simulate()
    res = model(data, "ind", "y ~ g * t", weights="w").fit(reml=True)
    wls = smf.wls("y ~ g * t", data, weights=data["w"]).fit()
    for name in ("params", "bse", "pvalues", "resid"):
        pd.testing.assert_series_equal(
            getattr(res, name), getattr(wls, name), check_index_type=False
        )
    assert res.conf_int(0.1).to_numpy() == approx(wls.conf_int(0.1).to_numpy())
    assert res.f_test("t = 1, g[T.b]:t = 0").pvalue == approx(
        float(wls.f_test("t = 1, g[T.b]:t = 0").pvalue)
    )
    assert res.t_test("t = 1").conf_int() == approx(wls.t_test("t = 1").conf_int())


@pytest.mark.parametrize(
    "fitted",
    [
        dental_model("toep"),
        dental_model(boxcox=True),
        hake_model(subject="sex", cov_struct="markov"),
        hake_model(error="multiplicative"),
    ],
    ids=["linear", "box-cox", "nonlinear", "multiplicative"],
)
@pytest.mark.parametrize("profiled", [True, False])
def test_score_and_hessian_are_the_derivatives_of_loglike(fitted, profiled):
    res = fitted.fit()
    theta, unit = None if profiled else res.theta, res.bse.to_numpy()
    assert fitted.loglike(res.params, theta) == approx(res.llf, abs=1e-8)

    def slopes(function):
        return approx_fprime(
            0.1 + 0 * unit, lambda u: function(res.params + u * unit, theta), 2e-4, centered=True
        )

    point = res.params + 0.1 * unit
    assert fitted.score(point, theta) * unit == approx(slopes(fitted.loglike), abs=1e-4)
    assert fitted.hessian(point, theta) * unit == approx(slopes(fitted.score), rel=2e-3, abs=1e-3)


def test_three_ways_to_build_one_model():
    data = DENTAL.drop(index=[2, 40])
    first = dental_model(data=data)
    A, B, Y = first.A, first.B, first.Y
    assert np.isnan(Y.loc["F01", 12]) and Y.count().sum() == 106
    matrices = gm.GrowthCurve.from_matrices(Y, A, B, Y.columns, cov_struct="ar1").fit()
    arrays = gm.GrowthCurve(
        first.endog, first.exog, data["child"], data["age"], cov_struct="ar1"
    ).fit()
    pd.testing.assert_series_equal(matrices.params, first.fit().params)
    assert arrays.params.to_numpy() == approx(matrices.params.to_numpy())
    new = pd.DataFrame({"time": [10], "sex[female]": [0], "sex[male]": [1]})
    assert matrices.predict(new).item() == approx((A @ matrices.xi @ B).loc["M01", 10])
    with pytest.raises(gm.InputError, match="no column for time 9"):
        matrices.predict(new.assign(time=9))


def test_array_constructor_takes_random_effects_and_weights():
    data = simulate()
    X = np.c_[np.ones(len(data)), data["t"]]
    res = gm.GrowthCurve(data["y"], X, data["id"], exog_re=X, weights=data["w"]).fit()
    assert res.llf == approx(model(data, None, re_formula="t", weights="w").fit().llf)


def test_names_leave_out_the_intercept():
    assert dental_model(between="sex").exog_names == [
        "Intercept",
        "age",
        "sex[T.male]",
        "sex[T.male]:age",
    ]


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_wald_test_of_xi_is_prabhalas_trace():
    A, B, xi = (m.to_numpy() for m in (RES.model.A, RES.model.B, RES.xi))
    L, C = np.array([[1.0, -1]]), np.array([[0.5, 0]])
    gap = L @ xi - C
    trace = (
        np.trace(gap.T @ gap @ B @ np.linalg.solve(RES.marginal_cov(), B.T))
        / (L @ np.linalg.solve(A.T @ A, L.T)).item()
    )
    test = RES.test_xi(L, C=C)
    assert (test.statistic, test.df, test.pvalue) == approx((trace, 2, stats.chi2.sf(trace, 2)))
    assert RES.test_xi([[1, -1], [-2, 2]], C=np.r_[C, -2 * C]).statistic == approx(trace)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_tests_do_not_depend_on_units():
    rescaled = dental_model(data=DENTAL.assign(age=DENTAL["age"] * 1e9)).fit()
    assert rescaled.test_xi([1, -1]).statistic == approx(RES.test_xi([1, -1]).statistic)


@pytest.mark.parametrize(
    ("formula", "between"), [("distance ~ age", "sex"), ("distance ~ I(age + 2000)", "C(sex, Sum)")]
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_profile_tests_do_not_depend_on_the_coding(formula, between):
    table = dental_model(formula=formula, between=between).fit().profile_tests()
    expected = [
        RES.test_xi([1, -1]).statistic / 2,
        RES.test_xi([1, -1], [0, 1]).statistic,
        RES.test_xi([1, 1], [0, 1]).statistic,
    ]
    assert table.loc[["equal", "parallel", "flat"], "F"].to_numpy() == approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dental_model(formula="distance ~ sex * age", between="1").B,
            r"sex\[T.male\].*more than time",
        ),
        (
            lambda: dental_model(formula="distance ~ sex * age", between="1").fit().profile_tests(),
            "anova",
        ),
        (lambda: dental_model(formula="distance ~ sex + age", between="1", time=None), "time="),
        (lambda: dental_model(subject=None), "subject="),
        (lambda: dental_model(groups="child"), "Did you mean 'subject'"),
        (lambda: RES.t_test("slope = 0"), r"sex\[female\]:age"),
        (lambda: RES.test_xi([[1, -1], [1, -1]], [0, 1], [0, 1]), "contradict"),
        (lambda: RES.model.loglike([1, 2]), "a value for each"),
        (lambda: RES.model.loglike(RES.params, [1, 1.5]), "positive definite"),
        (lambda: RES.marginal_cov("f01"), "Did you mean 'F01'"),
        (lambda: RES.conf_int(95), "alpha=95"),
        (lambda: RES.cov_re, "re_formula"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()

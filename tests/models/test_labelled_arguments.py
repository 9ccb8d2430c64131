"""Labelled arguments, in any order, give what plain arrays give in the right order."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model

import growthmodels as gm
from growthmodels import cov_struct as cs

RES, MANOVA = dental_model().fit(), dental_gmanova().fit()
BAYES = dental_model().fit_bayes(method="mode", draws=10, chains=1, seed=0)
AGES, XI = [8, 10, 12, 14], MANOVA.xi
ROW = pd.Series([1.0, 2, 0, -3], RES.params.index)
R = pd.DataFrame([ROW, ROW**2], ["first", "second"])
L = pd.DataFrame([[1, -1], [2, 1]], ["gap", "sum"], XI.index)
M = pd.DataFrame([[1, 0], [8, 1]], XI.columns, ["start", "slope"])
V = pd.DataFrame(np.diag([1.0, 2, 3, 5]) + 1, AGES, AGES)


def turned(values):
    """Reverse a series. Turn a frame's two axes in different ways."""
    if values.ndim == 1:
        return values.iloc[::-1]
    return values.iloc[::-1, np.roll(np.arange(values.shape[1]), 1)]


def plan(hypothesis):
    design = pd.DataFrame({"sex": np.repeat(["female", "male"], 4), "age": AGES * 2})
    options = {"subject": "sex", "time": "age", "between": "0 + sex", "cov": V}
    return gm.StudyPlan("age", design, **options).se(hypothesis, 10)


CALLS = {
    "t_test": lambda f: RES.t_test(f(ROW)).tvalue,
    "rows": lambda f: RES.t_test([f(ROW), f(ROW**2)]).tvalue,
    "pair": lambda f: RES.f_test((f(R), f(pd.Series([1, 9], R.index))), f(RES.cov_params())).fvalue,
    "q": lambda f: RES.wald_test((R, f(pd.Series([1, 9], R.index)))).statistic,
    "cov_params": lambda f: RES.cov_params(f(ROW), other=f(ROW**2)),
    "test_xi": lambda f: RES.test_xi(f(L), f(M), f(L @ XI @ M + 1)).statistic,
    "C alone": lambda f: MANOVA.mv_test(C=f(XI + 0.1)).chi2,
    "C as a row": lambda f: MANOVA.mv_test([1, -1], C=f(XI.iloc[0])).chi2,
    "simultaneous": lambda f: MANOVA.simultaneous_ci(f(L.iloc[0]), f(M["start"])).to_numpy(),
    "covariate_test": lambda f: MANOVA.covariate_test(f(pd.Series([1, 3], [2, 3]))).chi2,
    "weight_matrix": lambda f: MANOVA.model.fit(weight_matrix=f(V)).params.to_numpy(),
    "covariates": lambda f: MANOVA.model.fit(covariates=f(V[[8]])).params.to_numpy(),
    "Fixed": lambda f: dental_model(cs.Fixed(f(V))).fit().llf,
    "B": lambda f: gm.GMANOVA(RES.model.Y, RES.model.A, f(RES.model.B)).fit().mv_test().H.trace(),
    "loglike": lambda f: RES.model.loglike(f(RES.params.to_frame()), f(RES.theta)),
    "region": lambda f: BAYES.credible_region().contains(f(BAYES.params)),
    "plan": lambda f: plan(f(ROW)),
    "BoxCox": lambda f: (
        gm.BoxCox(
            f(pd.Series({"lambda[8, 10]": 1, "lambda[12, 14]": 0})), segments=[[8, 10], [12, 14]]
        ).lmbda
    ),
}
SMALL = pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=SMALL if name == "test_xi" else ()) for name in CALLS]
)
def test_labels_decide_and_default_labels_are_positions(name):
    expected = CALLS[name](np.asarray)
    assert CALLS[name](turned) == approx(expected)
    if name != "q":
        assert CALLS[name](lambda values: type(values)(np.asarray(values))) == approx(expected)


def test_a_weight_that_is_left_out_is_zero_and_a_dict_gives_values_as_in_statsmodels():
    name = "sex[male]:age"
    assert RES.t_test(pd.Series({name: 2})).effect == approx(2 * RES.params[name])
    assert RES.t_test({name: 2}).tvalue.item() == approx((RES.params[name] - 2) / RES.bse[name])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: RES.t_test(ROW.rename(str.upper)), "not known"),
        (lambda: RES.model.loglike(RES.params[::-1].rename({"sex[male]": "boy"})), "'boy'"),
        (lambda: RES.test_xi(M=[M["start"], M["slope"]]), "frame's columns"),
        (lambda: dental_model(cs.Fixed(V.iloc[::-1, ::-1].reset_index(drop=True))), "rows too"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(gm.InputError, match=words):
        call()


@pytest.mark.parametrize("name", ["rho", "sigma", "draw", "chain"])
def test_a_posterior_keeps_a_coefficient_apart_from_its_namesake(name):
    data = DENTAL.rename(columns={"age": name})
    options = {"data": data, "formula": f"distance ~ {name}", "between": "1", "time": name}
    fit, plain = (
        dental_model(**own).fit_bayes(method="mode", draws=10, chains=2, seed=0)
        for own in (options, {"between": "1"})
    )
    assert fit.draws.columns.is_unique and list(fit.theta.index) == ["sigma", "rho"]
    np.testing.assert_allclose(fit.draws, plain.draws)
    np.testing.assert_allclose(fit.conf_int(), plain.conf_int())
    assert fit.density(name, 0.6) == approx(plain.density("age", 0.6))
    assert fit.density(fit.draws.columns[2], 2.5) == approx(plain.density("sigma", 2.5))
    pytest.importorskip("arviz")
    assert len(fit.to_arviz().posterior.data_vars) == 4


def test_a_column_is_no_constant_for_being_called_intercept():
    exog = pd.DataFrame({"Intercept": DENTAL["age"]})
    assert gm.GrowthCurve(DENTAL["distance"], exog, DENTAL["child"], DENTAL["age"]).k_constant == 0


def test_null_values_follow_the_coefficients_that_the_rows_pick():
    assert RES.f_test((np.eye(4), RES.params[::-1])).fvalue == approx(0)
    with pytest.warns(gm.DataWarning, match="read by position"):
        RES.f_test((R.to_numpy(), RES.params[:2]))


def test_a_dict_never_means_weights_in_a_hypothesis():
    with pytest.raises(gm.InputError, match="make it a Series"):
        RES.t_test([{RES.params.index[0]: 1}])


def test_a_column_cannot_take_the_name_of_the_constant():
    with pytest.raises(gm.InputError, match="Rename it"):
        dental_model(data=DENTAL.eval("Intercept = age"), formula="distance ~ Intercept")

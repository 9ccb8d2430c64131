"""Influence, against fresh fits of the data without a subject, and dense algebra."""

import numpy as np
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm

SHUFFLED = DENTAL.sample(frac=1, random_state=1)


def curve(data):
    options = {"between": {"Linf": "0 + sex"}, "fixed": {"t0": 0}, "cov_struct": "ar1"}
    return gm.NonlinearGrowthCurve.from_formula("distance ~ age", data, subject="child", **options)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: dental_model("ind", data, re_formula="1").fit(reml=True),
        lambda data: dental_gmanova(data).fit([3]),
        lambda data: curve(data).fit(),
    ],
    ids=["mixed", "gmanova", "nonlinear"],
)
def test_a_row_is_a_fresh_fit_without_the_subject(fit):
    res = fit(SHUFFLED)
    table, change = res.influence(), res.params - fit(DENTAL.query("child != 'M13'")).params
    residuals = res.resid.sort_index()[DENTAL["child"] == "M13"]
    distance = residuals @ np.linalg.solve(res.marginal_cov("M13"), residuals)
    cooks_d = change @ np.linalg.solve(res.cov_params(), change) / len(change)
    expected = [cooks_d, *change / res.bse, distance, stats.chi2.sf(distance, 4)]
    assert table.loc["M13"].tolist() == approx(expected, abs=1e-4)
    assert table["mahalanobis"].idxmax() == "M09"


def test_an_estimated_exponent_is_held():
    res = dental_model("cs", boxcox=True).fit()
    known = dental_model("cs", boxcox=gm.BoxCox(res.theta["lambda"])).fit()
    assert res.influence().to_numpy() == approx(known.influence().to_numpy(), abs=1e-4)


def test_a_subject_that_the_fit_cannot_do_without_is_named():
    res = dental_model("cs", DENTAL.query("child <= 'M01'")).fit()
    with pytest.warns(ConvergenceWarning, match="without 'M01'"):
        table = res.influence()
    assert list(table.index[table["cooks_d"].isna()]) == ["M01"]
    assert table["mahalanobis"].notna().all()


def test_a_subjects_distance_has_as_many_degrees_of_freedom_as_it_has_rows():
    data = DENTAL.query("child <= 'F06'").drop(index=[0, 1, 5])
    table = dental_model("cs", data, between="1").fit().influence()
    expected = stats.chi2.sf(table["mahalanobis"], [2, 3, 4, 4, 4, 4])
    assert table["pvalue"].to_numpy() == approx(expected)

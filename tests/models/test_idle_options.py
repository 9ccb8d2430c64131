"""An option works, or the user is told that it changes nothing."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model, model, schools

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = schools().assign(side=lambda d: 1 + d["t"] % 2)
RES, MANOVA = dental_model().fit(), dental_gmanova().fit()
BLOCKS = ["1", "0 + side"]


def with_stale_range():
    fit = dental_model("markov", DENTAL.eval("age = age / 1000")).fit()
    return fit.model.loglike(fit.params, fit.theta * [1, 1, 2])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: model(DATA, re_formula=BLOCKS, re_struct="identity"), r"0 \+ C\(side\)"),
        (lambda: model(DATA, re_formula="0 + side", re_struct="diagonal"), "random slope"),
        (lambda: model(DATA, cluster="c", cluster_formula=BLOCKS, cluster_struct="identity"), "sl"),
        (lambda: model(DATA, re_formula="1", re_struct="exchangeable"), "one effect"),
        (lambda: model(DATA, cluster="c", cluster_formula="0", cluster_struct="diagonal"), "no ef"),
        (lambda: dental_model(boxcox=gm.BoxCox(0, segments=[[8], [10, 12, 14]])), "segments"),
        (lambda: dental_model("un").fit(method="kleinbaum", maxiter=5), "one step"),
        (lambda: MANOVA.model.fit(start_params=MANOVA.theta), "closed form"),
        (lambda: MANOVA.homogeneity_tests(seed=1), "without reps"),
        (lambda: RES.homogeneity_tests("sex", n_jobs=2), "without reps"),
        (lambda: RES.cov_params(joint=True), "no Box-Cox"),
        (lambda: RES.wald_test("sex[male] = 0", scalar=False), "always a scalar"),
        (lambda: RES.model.fit(ddf="asymptotic").t_test("sex[male]", use_t=True), "normal"),
        (lambda: model(DATA, "ind", "y ~ g", re_formula="t").fit().icc({"g": "a"}), "on 't'"),
        (with_stale_range, "rho is used"),
    ],
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_an_idle_option_draws_a_warning(call, words):
    with pytest.warns(gm.DataWarning, match=words):
        call()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("blocks", "form"),
    [
        (["1", "0 + C(side)"], "identity"),
        (["1 + t", "0 + w"], "diagonal"),
        (BLOCKS, "unstructured"),
    ],
)
def test_a_form_that_does_its_work_draws_none(blocks, form):
    assert model(DATA, "ind", re_formula=blocks, re_struct=form).nobs == len(DATA)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: RES.cov_params(other=[1, 0, 0, 0]), "Give r_matrix too"),
        (lambda: RES.cov_params([1, 0, 0, 0], column=1), "not both"),
        (lambda: RES.cross_validate(use_partial="no"), "True or False"),
    ],
)
def test_an_option_that_would_give_another_answer_is_refused(call, words):
    with pytest.raises(gm.InputError, match=words):
        call()


def test_use_t_reaches_a_covariance_of_the_users():
    fit = RES.model.fit(ddf="asymptotic")
    assert fit.t_test("sex[male]", fit.cov_params(), use_t=True).df_denom == 108 - 4


def test_counting_occasions_passes_over_a_label_that_no_row_has():
    labelled = DENTAL.assign(age=pd.Categorical(DENTAL["age"], [8, 9, 10, 12, 14], ordered=True))
    fit = dental_model(cs.AR(1, step="occasion"), labelled, "distance ~ 1").fit()
    assert fit.llf == approx(dental_model(formula="distance ~ 1").fit().llf)


def test_cooks_distance_takes_the_models_covariance_if_the_sandwich_is_singular():
    built = model(schools(4), "ind", "y ~ t * g", re_formula="1", cluster="c")
    with pytest.warns(gm.DataWarning, match="singular"):
        table = built.fit(cov_type="CR0").influence()
    np.testing.assert_allclose(table["cooks_d"], built.fit().influence()["cooks_d"], rtol=1e-6)
    assert "model's own" in table.attrs["note"]

"""Chi and Reinsel (1989): empirical Bayes estimates and the score test."""

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import GAPPY_DOGS, PHOSPHATE, dental_model, dogs_model, from_r, model, simulate
from scipy import optimize, stats

import growthmodels as gm
from growthmodels import cov_struct as cs

BROKEN_LINE = "np.minimum(hours, 2) + np.maximum(hours - 2, 0)"


def obese(re_formula="1", structure=None, **options):
    data = PHOSPHATE.query("group == 'obese'")
    return gm.GrowthCurve.from_formula(
        f"phosphate ~ {BROKEN_LINE}",
        data,
        subject="patient",
        re_formula=re_formula,
        cov_struct=structure,
        **options,
    ).fit()


def test_models_of_section_5():
    # nlme's values. The paper's copy of the data differs from the published table.
    fits = [obese(), obese("1", cs.AR(1, step="occasion")), obese(BROKEN_LINE)]
    assert [-2 * fit.llf for fit in fits] == approx([222.81, 175.27, 174.43], abs=0.005)
    assert gm.compare(dict(zip(["5.1", "5.2", "5.3"], fits, strict=True))).index[0] == "5.2"


def test_score_test_has_the_papers_closed_form_for_balanced_data():
    res = obese()
    variance, gamma = res.theta.to_numpy() ** 2
    u = (res.model.endog - res.fittedvalues_subject).to_numpy().reshape(20, 8)
    r, P = (u[:, 1:] * u[:, :-1]).mean() / variance, gamma / (8 * gamma + variance)
    # The paper leaves out the square.
    assert res.score_test_ar1("occasion").statistic == approx(
        20 * 8 * 7 * (r + P) ** 2 / (6 * (1 - 2 * P / 7))
    )


def test_score_test_by_dense_algebra_on_gapped_data():
    data = simulate()
    res, dense = (
        model(data, None, re_formula="t", weights="w").fit(),
        Dense(data, cs.AR(1), "t", "1 + t", True),
    )
    theta = {"rho": 0.0, **res.theta}
    inverse = np.linalg.inv(dense.full_V(theta))
    slopes = [
        inverse @ (dense.full_V(theta | {k: v + 1e-6}) - dense.full_V(theta | {k: v - 1e-6})) / 2e-6
        for k, v in theta.items()
    ]
    score = (res.resid @ slopes[0] @ inverse @ res.resid - np.trace(slopes[0])) / 2
    information = np.einsum("kij,lji->kl", slopes, slopes) / 2
    assert res.score_test_ar1().statistic == approx(
        score**2 * np.linalg.inv(information)[0, 0], rel=1e-5
    )


def test_empirical_bayes_agrees_with_lme4():
    res = dogs_model(
        "potassium ~ group * minutes + side",
        weights="w",
        re_formula="minutes",
    ).fit(reml=True)
    expected = from_r("lmer")
    assert res.random_effects[:3].to_numpy() == approx(np.array(expected["effects"]), abs=1e-6)
    assert res.random_effects_cov[1].to_numpy() == approx(
        np.array(expected["effects_cov"]), rel=1e-5
    )
    assert res.fittedvalues_subject[:5].to_numpy() == approx(expected["fitted"])
    assert res.predict(GAPPY_DOGS, given=GAPPY_DOGS).to_numpy() == approx(
        res.fittedvalues_subject.to_numpy()
    )


def test_one_step_ahead_is_that_of_figure_2():
    res = obese("1", cs.AR(1, step="occasion"))
    own = res.fittedvalues_subject
    before = (res.model.endog - own).groupby(PHOSPHATE["patient"]).shift(fill_value=0)
    assert res.one_step_ahead().to_numpy() == approx((own + res.theta["rho"] * before).to_numpy())


def test_reduced_rank():
    full, one = obese(BROKEN_LINE), obese(BROKEN_LINE, re_rank=1)
    assert np.linalg.matrix_rank(one.cov_re, tol=1e-10) == 1 and one.converged and not one.boundary
    assert obese().llf < one.llf < full.llf
    assert one.aic == approx(2 * (3 + 1 + 3) - 2 * one.llf)
    assert one.model.loglike(one.params, one.theta) == approx(one.llf)


def test_reduced_rank_is_the_maximum_that_scipy_finds_for_the_dense_likelihood():
    wide = PHOSPHATE.query("group == 'obese'").pivot(index="patient", columns="hours")["phosphate"]
    Y, hours = wide.to_numpy(dtype=float), wide.columns.to_numpy(dtype=float)
    Z = np.c_[np.ones(8), np.minimum(hours, 2), np.maximum(hours - 2, 0)]

    def minus_loglike(x):
        V = np.outer(Z @ x[3:6], Z @ x[3:6]) + np.exp(2 * x[6]) * np.eye(8)
        return -stats.multivariate_normal(Z @ x[:3], V).logpdf(Y).sum()

    best = optimize.minimize(minus_loglike, [4, 0, 0, 0.5, 0, 0, -1])
    res = obese(BROKEN_LINE, re_rank=1)
    assert res.llf == approx(-best.fun, abs=1e-6)
    assert res.params.to_numpy() == approx(best.x[:3], abs=1e-4)
    assert res.cov_re.to_numpy() == approx(np.outer(best.x[3:6], best.x[3:6]), abs=1e-4)
    assert res.theta["sigma"] == approx(np.exp(best.x[6]), abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: obese("hours", re_rank=3), "re_rank=3"),
        (lambda: obese("hours", re_struct="diag"), "'diagonal'"),
        (lambda: obese("hours + I(2 * hours)"), "re_formula has aliased"),
        (lambda: obese("1 + hours | patient"), "subject="),
        (lambda: dental_model(re_rank=1), "re_formula"),
        (lambda: dental_model().fit().score_test_ar1(), "Independence"),
        (lambda: obese().score_test_ar1(0.25), "one step apart"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()

"""Intervals that allow for the estimated covariance, against exact theory and dense algebra."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracle import Dense
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model, model, simulate
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.likelihood import factorization

FREE = "distance ~ C(age)"
LAST, EARLIER = DENTAL.query("age == 14"), DENTAL.query("age < 14")


def obs(res, new=LAST, given=EARLIER):
    return res.get_prediction(new, given).summary_frame().filter(like="obs").to_numpy()


@pytest.mark.parametrize("age", [10, 14])
@pytest.mark.parametrize(
    "res",
    [
        dental_model("un", formula=FREE).fit(),
        dental_model("un", formula=FREE).fit(reml=True),
        dental_gmanova(formula=FREE).fit(),
    ],
    ids=["ml", "reml", "gmanova"],
)
def test_a_free_mean_gives_the_exact_interval_of_least_squares(res, age):
    wide = DENTAL.pivot(index=["child", "sex"], columns="age", values="distance").add_prefix("y")
    others = " + ".join(wide.columns.drop(f"y{age}"))
    regression = smf.ols(f"y{age} ~ sex + {others}", wide.reset_index()).fit()
    exact = regression.get_prediction().conf_int(obs=True)
    new, given = DENTAL[DENTAL["age"] == age], DENTAL[DENTAL["age"] != age]
    assert obs(res, new, given)[:, 1:] == approx(exact, rel=1e-5)


def test_the_correction_by_dense_algebra():
    data = simulate(n=14, p=5)
    res = model(data, "ar1", re_formula="1", weights="w").fit(reml=True)
    dense, theta = Dense(data, cs.AR(1), "t", "1", True), res.theta
    rows = data[data["id"] == data.groupby("id").size().idxmax()]
    own = Dense(rows, cs.AR(1), "t", "1", True)

    def gains(values):
        V = own.full_V(theta * 0 + values)
        return np.linalg.solve(V[:-1, :-1], V[:-1, -1])

    slopes = approx_fprime(theta.to_numpy(), gains, centered=True)
    C, r = slopes @ res.cov_theta.to_numpy() @ slopes.T, res.resid[rows.index[:-1]].to_numpy()
    _, m, v = dense.predict(theta, rows[-1:], rows[:-1])
    bias = np.trace(C @ own.full_V(theta)[:-1, :-1]) / v
    expected = (v + m + r @ C @ r) / (1 - bias)
    assert obs(res, rows[-1:], rows[:-1])[0, 0] ** 2 == approx(expected.item(), rel=1e-5)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_long_series_gets_the_correction_of_its_matrix(monkeypatch):
    data = simulate(n=4, p=60, own_times=True)
    res, new = model(data, "markov", re_formula="1").fit(), data.iloc[[20, -1]]
    fast = obs(res, new, data.drop(index=new.index))
    monkeypatch.setattr(factorization, "LONG", 100)
    # The fast route estimates one small trace, so the two agree only to three digits.
    assert fast == approx(obs(res, new, data.drop(index=new.index)), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"re_formula": "1"}, {"boxcox": True}], ids=str)
def test_the_correction_outlasts_the_data(options):
    res, small = (dental_model(**options).fit() for _ in range(2))
    small.remove_data()
    for other in (res, small):
        assert obs(pickle.loads(pickle.dumps(other))) == approx(obs(res))


def test_an_ml_fit_that_lost_its_data_earlier_says_so():
    res = dental_model().fit()
    res.remove_data()
    res._fit = replace(res._fit, kept_reml_estimate=None)
    with pytest.warns(gm.SmallSampleWarning, match="earlier release"):
        obs(res)


def test_points_and_bands_need_no_second_fit():
    res = dental_model().fit()
    res.predict(LAST, EARLIER), res.get_prediction(LAST).conf_int()
    assert "restricted" not in vars(res._fit)


def test_a_fit_that_did_not_converge_says_so_again():
    with pytest.warns(ConvergenceWarning):
        res = dental_model("toep").fit(maxiter=1)
    with pytest.warns(ConvergenceWarning, match="intervals cannot be trusted"):
        obs(res)


def test_the_joint_covariance_has_the_corrected_variances():
    prediction = dental_model("un").fit().get_prediction(DENTAL[2:4], DENTAL[:2])
    assert np.diag(prediction.cov()) == approx(prediction.se_obs**2)


def test_gmanova_keeps_the_papers_interval():
    # Khatri's estimate is the ML one, so the variance about the expected value is the same.
    ours, theirs = (m.fit(ddf="asymptotic") for m in (dental_gmanova(), dental_model("un")))
    assert ours.get_prediction(LAST, EARLIER).var_resid == approx(
        theirs.get_prediction(LAST, EARLIER).var_resid, rel=1e-5
    )
    with pytest.raises(gm.InputError, match="'exact', 'asymptotic'"):
        dental_gmanova().fit(ddf="residual")


def test_the_errors_of_effects_tend_to_the_conditional_ones():
    data = simulate(n=3000)
    fitted = model(data, "ind", re_formula="1 + t", weights="w")
    res = fitted.fit()
    table, plug_in = res.random_effects_table(), fitted.fit(ddf="asymptotic").random_effects_table()
    assert table["estimate"].to_numpy() == approx(res.random_effects.to_numpy().ravel())
    assert plug_in["se"][:2].to_numpy() ** 2 == approx(np.diag(res.random_effects_cov[0]))
    assert table["se"].to_numpy() == approx(plug_in["se"].to_numpy(), rel=0.03)


def test_a_variance_of_zero_does_not_make_the_effects_known():
    data = simulate(n=12, missing=0)
    data["y"] -= data.groupby("id")["y"].transform("mean")
    res = model(data, "ind", re_formula="1").fit()
    assert res.boundary and (res.random_effects_table()["se"] > 0.05).all()


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_gmanovas_covariance_of_theta_is_the_inverse_information():
    closed, searched = dental_gmanova(formula=FREE).fit(), dental_model("un", formula=FREE).fit()
    assert closed.cov_theta.to_numpy() == approx(searched.cov_theta.to_numpy(), abs=1e-6)
    assert np.sqrt(np.diag(closed.cov_theta)) == approx(closed.theta_table()["se"].to_numpy())

"""Penalised smooths, against mgcv and against the mixed model written out in dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import Dense, Grouped, as_function
from pytest import approx
from samples import DENTAL, MICE, assert_recomputed, model, nesting_complaint, rated
from scipy import interpolate, linalg, optimize
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import HypothesisTestWarning, SpecificationWarning

import growthmodels as gm
from growthmodels import cov_struct as cs

pytestmark = pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
SMALL_BASIS = pytest.mark.filterwarnings("ignore:.*may be too stiff")
build = gm.GrowthCurve.from_formula
DATA = rated(30, 5, own_times=True)
DATA["y"] += 10 + np.where(DATA["g"] == "a", 8 * np.sin(DATA["t"]), (DATA["t"] - 3) ** 2)
NEW = pd.DataFrame({"t": [1.0, 2.5, 4.0, 1.0, 2.5, 4.0], "g": [*"aaabbb"], "id": 3, "r": 1})
# From gamm, by REML and by ML: the curve, its standard errors, the edf and the log-likelihood.
GAMM = {
    True: [
        *[0.21259274, 0.59732954, 0.94756735, 1.01712373],
        *[0.02704397, 0.02467227, 0.02704397, 0.04046018],
        *[2.745082, 101.59014008],
    ],
    False: [
        *[0.21328412, 0.5967319, 0.94815163, 1.01746913],
        *[0.02632369, 0.02387094, 0.02632369, 0.03884568],
        *[2.64282639, 106.26290402],
    ],
}


def wiggles(x, k):
    """Give the centred B-splines, and the pseudo-inverse of their penalty."""
    low, high = DATA["t"].agg(["min", "max"]) + np.ptp(DATA["t"]) * np.array([-1e-3, 1e-3])
    knots = low + (high - low) / (k - 3) * np.arange(-3, k + 1)
    B, at_data = (interpolate.BSpline.design_matrix(t, knots, 3).toarray() for t in (x, DATA["t"]))
    Z = linalg.null_space(at_data.mean(axis=0)[None])
    D = np.diff(Z, 2, axis=0)
    return B @ Z, np.linalg.pinv(D.T @ D, 1e-10)


def smooth_cov(theta, rows, k=7):
    """Give the covariance that each group's smooth adds."""
    B, prior = wiggles(rows["t"], k)
    sd = np.array([dict(theta)[f"mean:sd(g[{g}]:smooth(t, k={k}))"] for g in rows["g"]])
    return np.outer(sd, sd) * np.equal.outer(*[rows["g"].to_numpy(str)] * 2) * (B @ prior @ B.T)


class Smoothed(Grouped):
    def V(self, theta, rows):
        return super().V(theta, rows) + smooth_cov(theta, rows)


MODELS = {
    "lines": (cs.Independence(), "1 + t", {}, {"weights": "w"}),
    "serial": (cs.Markov(), None, {}, {}),
    "clusters": (cs.Independence(), "1", {"c": "1"}, {}),
    "crossed": (cs.Markov(), None, {"r": "1"}, {}),
    "transformed": (cs.Independence(), "1", {}, {"boxcox": True}),
}


def both(name):
    structure, random, shared, options = MODELS[name]
    terms = ({"id": random} if random else {}) | shared
    bars = "".join(f" + ({effects} | {grouping})" for grouping, effects in terms.items())
    ours = model(DATA, structure, f"y ~ g + smooth(t, k=7, by=g){bars}", **options)
    return ours, Smoothed(DATA, structure, "g * t", random, "weights" in options, shared=shared)


@pytest.mark.parametrize("reml", [False, True])
def test_the_mice_agree_with_gamm(reml):
    """gamm(weight ~ s(day, k = 6, bs = "ps"), random = list(mouse = ~ 1)), from mgcv 1.8."""
    expected = GAMM[reml]
    result = build("weight ~ smooth(day, k=6) + (1 | mouse)", MICE).fit(reml=reml)
    with pytest.warns(gm.DataWarning, match="from 3 to 21.*straight line"):
        found = result.get_prediction(pd.DataFrame({"day": [3, 10, 21, 24]}))
    # After ML, gamm's variances are larger than the plain ones by n / (n - 1).
    se = found.se_mean * (1 if reml else np.sqrt(91 / 90))
    assert [*found.predicted, *se] == approx(expected[:8], rel=1e-4)
    assert result.smooth_table()["edf"].item() == approx(expected[8], abs=1e-3)
    assert reml or result.llf == approx(expected[9], abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
@SMALL_BASIS
def test_the_fit_is_the_maximum_of_the_dense_likelihood(name):
    (ours, dense), reml = both(name), name in ("lines", "crossed")
    result = ours.fit(reml=reml)
    assert result.llf == approx(dense.loglike(result.theta, reml))
    loglike = as_function(lambda theta: dense.loglike(theta, reml), result.theta)
    slopes = approx_fprime(result.theta.to_numpy(), loglike, centered=True)
    assert np.abs(slopes * result.theta).drop(result.boundary).max() < 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_agree_with_differences(name):
    likelihood, reml = both(name)[0]._model_data.likelihood, name != "transformed"
    x = np.random.default_rng(0).normal(0.4, 0.2, likelihood.covariance.size + (not reml))
    point = likelihood.at(x, reml)
    slopes = approx_fprime(x, lambda x: likelihood.at(x, reml).value, centered=True)
    bends = approx_fprime(x, lambda x: likelihood.at(x, reml).gradient, centered=True)
    assert point.gradient == approx(slopes, rel=1e-5, abs=1e-5)
    assert point.hessian == approx(bends, rel=1e-5, abs=1e-4)


@pytest.fixture(scope="module")
def pair():
    ours, dense = both("crossed")
    with pytest.warns(SpecificationWarning, match="5.0 of its 6"):
        return ours.fit(reml=True, ddf="asymptotic"), dense


def test_the_curve_and_its_error_are_those_of_kriging(pair):
    result, dense = pair
    strangers = NEW.assign(id=range(100, 106), r=range(100, 106))
    center, from_mean, own = dense.predict(result.theta, strangers, DATA)
    noise = Grouped.V(dense, result.theta, strangers)
    prediction = result.get_prediction(NEW)
    assert prediction.predicted == approx(center)
    assert prediction.se_mean**2 == approx((from_mean + own - noise).diagonal())
    difference = result.marginal_means("g", at={"t": 4}).contrasts()
    assert abs(difference["estimate"].item()) == approx(abs(center[2] - center[5]))
    L = np.eye(6)[2] - np.eye(6)[5]
    assert difference["se"].item() ** 2 == approx(L @ (from_mean + own - noise) @ L)


def test_a_forecast_allows_for_the_smooths_error(pair):
    result, dense = pair
    center, from_mean, own = dense.predict(result.theta, NEW[3:], DATA)
    prediction = result.get_prediction(NEW[3:], given=DATA)
    assert prediction.predicted == approx(center)
    assert prediction.se_obs**2 == approx((from_mean + own).diagonal())


def test_the_test_of_a_line_is_the_restricted_likelihood_ratio(pair):
    result, dense = pair
    name = "mean:sd(g[b]:smooth(t, k=7))"
    gain = result.llf - dense.loglike({**result.theta, name: 0}, reml=True)
    assert result.smooth_table()["statistic"].iloc[1] == approx(2 * gain, abs=0.05)


def test_degrees_of_freedom_follow_the_variance_of_the_curve():
    ours, dense = both("serial")
    result, new = ours.fit(reml=True), NEW[:1].assign(id=100, w=1)

    def variance(theta):
        _, from_mean, own = dense.predict(theta, new, DATA)
        return (from_mean + own - Grouped.V(dense, theta, new)).item()

    slopes = approx_fprime(result.theta.to_numpy(), as_function(variance, result.theta), 1e-5)
    slopes[-2:] = 0
    expected = 2 * variance(result.theta) ** 2 / (slopes @ result.cov_theta.to_numpy() @ slopes)
    assert result.get_prediction(new).df[0] == approx(expected, rel=1e-2)


@pytest.mark.parametrize(
    ("formula", "between"),
    [("smooth(t, k=7)", "g"), ("smooth(t, k=7)", "0 + g"), ("g * smooth(t, k=7)", "1")],
)
def test_every_spelling_gives_each_group_its_own_smooth(formula, between):
    expected = both("serial")[0].fit()
    found = model(DATA, "markov", f"y ~ {formula}", between=between).fit()
    assert found.theta.to_dict() == approx(expected.theta.to_dict(), rel=1e-4)
    assert found.predict(NEW).tolist() == approx(expected.predict(NEW).tolist())
    pd.testing.assert_frame_equal(found.anova(), expected.anova(), rtol=1e-3)
    assert list(found.anova().index) == ["g", "smooth(t, k=7)", "g:smooth(t, k=7)"]


def test_joint_tests_are_those_of_the_unpenalised_basis(pair):
    result, dense = pair
    X = np.column_stack([np.ones(len(DATA)), wiggles(DATA["t"], 7)[0]])
    X = np.hstack([X, X * (DATA[["g"]].to_numpy() == "b")])
    solved = np.linalg.solve(Grouped.V(dense, result.theta, DATA), X)
    cov = np.linalg.inv(X.T @ solved)
    gaps = (cov @ solved.T @ DATA["y"])[-6:]
    expected = [gaps @ np.linalg.solve(cov[-6:, -6:], gaps) / 6, 6]
    assert result.anova().iloc[2, :2].tolist() == approx(expected, rel=1e-3)


def test_a_joint_test_counts_only_what_the_data_can_show():
    """Three ages leave two contrasts, though the smallest basis has three columns."""
    data = DENTAL.query("age < 14")
    found = build("distance ~ smooth(age) + (1 | child)", data).fit(reml=True).anova()
    assert found["df_num"].item() == 2


def test_a_smooth_that_shrinks_to_a_line_is_the_linear_fit():
    data = DENTAL.assign(distance=DENTAL["distance"] + 0.5 * DENTAL["age"])
    data["distance"] -= data.groupby("age")["distance"].transform("mean") - data["age"]
    result = build("distance ~ smooth(age) + (1 | child)", data).fit(reml=True)
    line = build("distance ~ age + (1 | child)", data).fit(reml=True)
    assert result.converged and result.llf == approx(line.llf)
    assert result.smooth_table().iloc[0].tolist() == approx([1, 4, 0, 1])
    assert result.get_prediction().conf_int() == approx(line.get_prediction().conf_int())
    assert "k was lowered to 4" in str(result.summary())
    with pytest.warns(HypothesisTestWarning, match="boundary"):
        assert result.compare_lr_test(line)[::2] == approx((0, 1), abs=1e-5)


def test_free_coefficients_are_no_special_case_of_a_smooth():
    full = build("y ~ smooth(t) + g + w + eye + (1 | id)", DATA).fit()
    assert "its mean" in nesting_complaint(full, build("y ~ t + I(t**2) + (1 | id)", DATA).fit())


def test_a_smooth_that_fills_its_basis_asks_for_more():
    with pytest.warns(SpecificationWarning, match="of its 4 degrees.*Raise k to 10"):
        build("y ~ smooth(t, k=5) + (1 | id)", DATA.assign(y=DATA["y"] + DATA["t"] ** 4)).fit()


def test_a_subjects_own_smooth_has_a_line_and_one_variance():
    data = DATA.assign(y=DATA["y"] + 3 * np.cos(DATA["id"]) * (DATA["t"] - 3) ** 2)
    result = build("y ~ t + (smooth(t, k=6) | id)", data).fit(reml=True)
    *_, sd = result.theta
    B, prior = wiggles(data["t"], 6)
    Z = np.column_stack([np.ones(len(data)), data["t"] - data["t"].mean()])
    own = Z @ result.cov_re.to_numpy()[:2, :2] @ Z.T + sd**2 * B @ prior @ B.T
    V = own * np.equal.outer(*[data["id"].to_numpy()] * 2) + result.scale * np.eye(len(data))
    dense = Dense(data, cs.Independence())
    dense.full_V = lambda _: V
    assert sd > 1 and len(result.theta) == 5
    assert result.llf == approx(dense.loglike({}, reml=True))


def test_the_curve_continues_as_a_line_and_its_peak_is_found():
    result = both("lines")[0].fit(reml=True)
    last = DATA["t"].max()
    with pytest.warns(gm.DataWarning, match="straight line"):
        beyond = result.predict(pd.DataFrame({"t": last + np.arange(1, 4), "g": "a"}))
    assert np.diff(beyond, 2) == approx(0, abs=1e-9)

    def curve(t):
        return result.predict(pd.DataFrame({"t": [t], "g": "a"})).item()

    top = optimize.minimize_scalar(lambda t: -curve(t), bounds=(1, 3)).x
    slope = result.marginal_slopes("t", at={"t": top, "g": "a"}).table["estimate"].item()
    assert slope == approx(0, abs=1e-3)


def test_the_fit_does_not_depend_on_units_or_origin():
    expected = both("lines")[0].fit(reml=True)
    moved = DATA.assign(t=2000 + 365 * DATA["t"], y=1e6 + 1e3 * DATA["y"])
    found = build("y ~ g + smooth(t, k=7, by=g) + (t | id)", moved, weights="w").fit(reml=True)
    assert (found.fittedvalues - 1e6).tolist() == approx((1e3 * expected.fittedvalues).tolist())


def test_a_saved_fit_keeps_its_smooths(pair):
    result, _ = pair
    opened = pickle.loads(pickle.dumps(result))
    opened.remove_data()
    opened = pickle.loads(pickle.dumps(opened))
    assert str(opened.summary()) == str(result.summary())
    assert "smooth(t, k=7)[" not in str(result.summary())
    assert_recomputed(opened.anova(), result.anova())
    assert_recomputed(opened.get_prediction(NEW).se_mean, result.get_prediction(NEW).se_mean)


def test_only_a_function_of_the_callers_hides_smooth():
    smooth = np.log
    assert len(build("y ~ smooth(t) + (1 | id)", DATA).exog_names) == 2
    smooth = "a fit of that name"  # noqa: F841
    assert len(build("y ~ smooth(t) + (1 | id)", DATA).exog_names) == 10


def test_curves_without_their_own_levels_are_pointed_out():
    with pytest.warns(gm.DataWarning, match="each group's level"):
        model(DATA, "ind", "y ~ smooth(t, by=g)")


@pytest.mark.parametrize(
    ("formula", "options", "fit", "message"),
    [
        ("smooth(t, by=eye)", {}, {}, r"write C\(eye\)"),
        ("smooth(t):smooth(w)", {}, {}, "holds numbers"),
        ("smooth(t)", {"between": "g + C(c)"}, {}, "Each combination"),
        ("t + smooth(t)", {}, {}, "aliased"),
        ("t + smooth(t)", {"aliased": "drop"}, {}, "holds a line"),
        ("I(2 * smooth(t))", {}, {}, "outermost"),
        ("smooth(t - t.mean())", {}, {}, "row by row"),
        ("smooth(eye)", {}, {}, "at least 3 distinct"),
        ("smooth(t, bs='cr')", {}, {}, "takes one column"),
        ("smooth(t, w)", {}, {}, "takes one column"),
        ("s(t)", {}, {}, r"Write smooth\(x\)"),
        ("smooth(t, k=3)", {}, {}, "k=3"),
        ("t", {"sd_formula": "smooth(t)"}, {}, "only in GrowthCurve's main formula"),
        ("t", {"re_formula": "smooth(t, by=g)"}, {}, "one smooth"),
        ("smooth(t)", {}, {"cov_type": "CR2"}, "bias of smoothing"),
        ("smooth(t)", {}, {"ddf": "kenward-roger", "reml": True}, "unpenalised"),
        ("smooth(t)", {}, {"ddf": "bootstrap"}, "misses its bias"),
    ],
)
def test_what_would_be_wrong_is_refused(formula, options, fit, message):
    with pytest.raises(gm.InputError, match=message):
        model(DATA, "ind", f"y ~ {formula}", **options).fit(**fit)


@SMALL_BASIS
def test_calls_that_would_ignore_the_penalty_are_refused():
    fit = model(DATA, "ind", "y ~ smooth(t, k=5, by=None)", re_formula="1").fit()
    with pytest.raises(gm.InputError, match="ignore the penalty"):
        fit.model.fit_each()
    with pytest.raises(gm.InputError, match="misses its bias"):
        fit.bootstrap(9, "parametric")
    design = pd.DataFrame({"id": 1, "t": np.arange(6.0)})
    with pytest.raises(gm.InputError, match="only in GrowthCurve's main formula"):
        gm.StudyPlan("smooth(t, k=5)", design, subject="id", time="t", cov=np.eye(6))


@SMALL_BASIS
def test_a_shared_smooth_is_no_special_case_of_a_smooth_for_each_group():
    shared, each = (
        model(DATA, "ind", f"y ~ g + smooth(t, k=6{by})", re_formula="1").fit()
        for by in ("", ", by=g")
    )
    assert "mean" in nesting_complaint(each, shared)
    assert "on average over the rows" in each.t_test_pairwise("g").result_frame.attrs["note"]

"""The likelihood of a curve with random effects, against `mixed_oracle` and R's nlme."""

import numpy as np
import pytest
from mixed_oracle import logistic, subjects, trees
from pytest import approx
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from calibration.convergence import model_of, outcome
from calibration.convergence_data import POPULATIONS, draw
from growthmodels import cov_struct as cs
from growthmodels.nonlinear import objective as secant
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.objective import Objective
from growthmodels.nonlinear.pwrss import Subjects

DATA = trees()
USUAL = {"curve": "logistic", "random": ["asymptote", "location"], "lognormal": "asymptote"}


def model(data=DATA, **options):
    return gm.NonlinearGrowthCurve.from_formula("y ~ t", data, subject="tree", **USUAL | options)


def gaps(one):
    return np.abs(np.subtract.outer(one.t, one.t))


# Each has its options, and the errors' covariance over sigma squared.
ERRORS = {
    "plain": ({}, lambda theta, one: np.eye(len(one.t))),
    "weights": ({"weights": "w"}, lambda theta, one: np.diag(1 / one.rows["w"].to_numpy())),
    "ar1": ({"cov_struct": "ar1"}, lambda theta, one: theta["rho"] ** (gaps(one) // 2)),
    "gaussian": (
        {"cov_struct": cs.Gaussian()},
        lambda theta, one: np.exp(-((gaps(one) / theta["range"]) ** 2)),
    ),
    "sd_formula": (
        {"sd_formula": "t"},
        lambda theta, one: np.diag(np.exp(2 * theta["log_sd[t]"] * one.t)),
    ),
}


@pytest.mark.parametrize("name", ERRORS)
def test_laplace_the_modes_and_the_standard_errors_are_those_of_dense_algebra(name):
    options, error = ERRORS[name]
    res = model(**options).fit()
    each = subjects(res, DATA, lambda one: error(res.theta, one))
    assert res.converged
    assert res.llf == approx(sum(one.laplace for one in each), abs=1e-5)
    assert res.random_effects.to_numpy() == approx(np.array([one.b for one in each]), abs=1e-6)
    information = sum(one.X.T @ np.linalg.solve(one.V, one.X) for one in each)
    assert res.cov_params().to_numpy() == approx(np.linalg.inv(information), rel=1e-4)


def test_a_spread_that_follows_each_subjects_own_curve():
    res = model(cov_struct=cs.Independence(variances="mean")).fit()
    own, power = res.fittedvalues_subject, res.theta["power"]
    each = subjects(res, DATA, lambda one: np.diag(own[one.rows.index].to_numpy() ** (2 * power)))
    assert res.converged and power == approx(0.5, abs=0.25)
    assert res.llf == approx(sum(one.laplace for one in each), abs=1e-4)
    assert res.random_effects.to_numpy() == approx(np.array([one.b for one in each]), abs=1e-5)
    assert res.model.loglike(res.params, res.theta) == approx(res.llf, abs=1e-4)


def test_quadrature_reaches_the_integral_itself():
    res = model().fit(method="quadrature", points=11)
    assert res.llf == approx(sum(one.exact() for one in subjects(res, DATA)), abs=1e-5)
    assert model().fit(method="quadrature", points=1).llf == approx(model().fit().llf, rel=1e-12)


def user_logistic(t, asymptote, rate, location):
    return logistic(t, asymptote, rate, location)


@pytest.mark.parametrize("points", [1, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"between": {"asymptote": "g"}, "weights": "w", "cov_struct": cs.Markov(nugget=True)},
        {"cov_struct": cs.Toeplitz(1), "error": "multiplicative", "re_struct": "exchangeable"},
        {
            "random": [["rate"], ["location", "asymptote"]],
            "fixed": {"rate": 0.45},
            "sd_formula": "t",
        },
        {"curve": user_logistic, "lognormal": ["location", "asymptote"]},
        {"curve": gm.SITAR(3), "random": ["size", "timing", "intensity"], "lognormal": None},
    ],
)
def test_the_gradient_is_the_numerical_one(options, points):
    start = [200, 0.4, 8] if options.get("curve") is user_logistic else None
    with pytest.warns(ConvergenceWarning):
        fit = model(**options).fit(start, maxiter=0)._fit
    laid_out = Subjects(fit.spec.covariance, fit.solution.mean, fit.model_data.rows)
    objective = Objective(laid_out, Approximation("quadrature", points))
    x = fit.solution.x + 0.02 * np.cos(np.arange(len(fit.solution.x)))
    with np.errstate(all="ignore"):
        here = objective.at(x, None)
        numerical = approx_fprime(x, lambda x: objective.at(x, here.u).value, 2e-4, centered=True)
        assert here.gradient == approx(numerical, rel=1e-4, abs=1e-3)


def test_effects_that_enter_linearly_give_the_linear_mixed_model():
    dental = gm.datasets.load("dental")
    curve = gm.NonlinearGrowthCurve.from_formula(
        "distance ~ age",
        dental,
        curve=lambda t, a, b: a + b * t,
        subject="child",
        random=["a", "b"],
    )
    linear = gm.GrowthCurve.from_formula(
        "distance ~ age", dental, subject="child", re_formula="age"
    )
    future = dental[:8].assign(age=dental["age"] + 8)
    for method, reml in [("laplace", False), ("quadrature", False), ("lindstrom-bates", True)]:
        ours, theirs = curve.fit([10, 1], method=method, reml=reml), linear.fit(reml=reml)
        assert ours.llf == approx(theirs.llf, abs=1e-6)
        for table in (
            lambda res: res.coef_table(),
            lambda res: res.theta_table(),
            lambda res: res.random_effects_table()[["estimate", "se", "lower"]],
            lambda res: res.get_prediction(future, given=dental).summary_frame(),
        ):
            assert table(ours).to_numpy() == approx(table(theirs).to_numpy(), rel=2e-3, abs=1e-4)


def test_lindstrom_and_bates_is_nlme_on_the_orange_trees():
    """From nlme 3.1-162, with the curve written as here."""
    orange = gm.datasets.load("orange")
    res = gm.NonlinearGrowthCurve.from_formula(
        "circumference ~ age", orange, curve="logistic", subject="tree", random="asymptote"
    ).fit(method="lindstrom-bates")
    assert res.llf == approx(-131.5846, abs=1e-3)
    assert res.params[["asymptote", "location"]].tolist() == approx([191.05, 722.56], rel=1e-4)
    assert res.theta.tolist() == approx([7.8463, 31.483], rel=1e-3)


def test_multiplicative_errors_are_additive_ones_for_the_logs():
    ours = model(error="multiplicative").fit()
    logs = DATA.assign(y=np.log(DATA["y"]))
    theirs = model(
        logs,
        curve=lambda t, asymptote, rate, location: np.log(logistic(t, asymptote, rate, location)),
    ).fit([200, 0.4, 8])
    assert ours.llf == approx(theirs.llf - logs["y"].sum(), abs=1e-5)
    assert ours.bse.tolist() == approx(theirs.bse.tolist(), rel=1e-3)
    assert ours.fittedvalues_subject.tolist() == approx(theirs.fittedvalues_subject.tolist(), 1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_units_and_origins_do_not_matter(unit):
    usual = model().fit()
    other = model(DATA.assign(t=(DATA["t"] + 2000) * unit, y=DATA["y"] / unit)).fit()
    assert other.llf == approx(usual.llf + len(DATA) * np.log(unit), abs=1e-5)
    assert other.theta.tolist() == approx((usual.theta * [1 / unit, 1, unit, 1]).tolist(), 1e-3)


@pytest.mark.parametrize("method", ["laplace", "quadrature", "lindstrom-bates"])
def test_a_variance_of_zero_is_a_converged_boundary_fit(method):
    data = trees(1, sd=(0.15, 0, 0))
    res = model(data, re_struct="diagonal").fit(method=method)
    assert res.converged and res.boundary == ["sd(location)"] and res.theta["sd(location)"] == 0
    assert res.llf == approx(model(data, random="asymptote").fit(method=method).llf, abs=1e-5)
    assert "On the boundary: sd(location)" in res.summary().as_text()


def test_a_correlation_of_one_is_a_converged_boundary_fit():
    mice = gm.datasets.load("mice")
    res = gm.NonlinearGrowthCurve.from_formula(
        "weight ~ day", mice, curve="gompertz", subject="mouse", random=["asymptote", "rate"]
    ).fit()
    assert res.converged and res.boundary == ["corr(asymptote, rate)"]
    assert res.theta["corr(asymptote, rate)"] == approx(1)


@pytest.mark.parametrize("method", ["laplace", "quadrature"])
def test_a_curve_that_is_nan_on_the_way_is_stepped_back_from(method):
    usual, visits = model().fit(method=method), []
    largest = usual.subject_params["asymptote"].max()

    def walled(t, asymptote, rate, location):
        is_beyond = asymptote > (1.01 if method == "laplace" else 1.035) * largest
        visits.append(is_beyond.any())
        return np.where(is_beyond, np.nan, logistic(t, asymptote, rate, location))

    res = model(curve=walled).fit([150, 0.3, 6], method=method)
    assert any(visits) and res.converged and res.llf == approx(usual.llf, abs=1e-3)


def test_many_subjects_take_the_same_modes_as_few():
    """Beyond a thousand rows, the subjects that have finished are left behind."""
    data = trees(3, n=250, keep=0.6)
    res = model(data).fit()
    each = subjects(res, data[data["tree"] < 20])
    assert res.random_effects[:20].to_numpy() == approx(np.array([one.b for one in each]), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "fit", "message"),
    [
        ({"random": ["asymptot"]}, {}, "asymptote"),
        ({"random": ["asymptote", "asymptote"]}, {}, "more than once"),
        ({"random": True}, {}, "must be a list"),
        ({"random": "rate"}, {}, "must be in random too"),
        ({"re_struct": "banded"}, {}, "re_struct"),
        ({"random": None, "lognormal": None, "re_struct": "diagonal"}, {}, "needs random effects"),
        ({"random": None, "lognormal": None}, {"method": "quadrature"}, "with random effects"),
        ({"curve": gm.SITAR(3), "random": "s1"}, {}, "all subjects share"),
        ({"data": DATA.drop_duplicates("tree")}, {}, "some with several rows"),
        ({"random": "asymptote", "cov_struct": "un"}, {}, "not identified"),
        ({"fixed": {"location": 0}, "lognormal": "location"}, {}, "must not be zero"),
        ({}, {"method": "nlme"}, "lindstrom-bates"),
        ({}, {"reml": True}, "lindstrom-bates"),
        ({}, {"points": 5}, "is for quadrature"),
        ({}, {"method": "quadrature", "points": 101}, "10,000 nodes.*points=100"),
        ({}, {"method": "quadrature", "points": 0}, "points=0"),
        ({}, {"ddf": "kenward-roger"}, "satterthwaite"),
    ],
)
def test_refusals(options, fit, message):
    with pytest.raises(gm.InputError, match=message):
        model(**options).fit(**fit)


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ConvergenceWarning, match="no maximum was reached in 0 iteration"):
        assert not model().fit(maxiter=0).converged


def test_the_best_unfinished_start_goes_on(monkeypatch):
    usual = model().fit()
    monkeypatch.setattr("growthmodels.nonlinear.fitting._TRIAL", 1)
    assert model().fit().llf == approx(usual.llf, abs=1e-6)


def test_effects_that_do_the_same_thing_are_not_identified():
    def twice(t, asymptote, rate, location, delay):
        return logistic(t, asymptote, rate, location + delay)

    data = DATA.assign(t=DATA["t"] + np.cos(DATA.index) / 10)
    options = {"random": ["asymptote", "location", "delay"], "fixed": {"delay": 0}}
    with pytest.raises(gm.InputError, match="'location', 'delay' are not identified"):
        model(data, curve=twice, re_struct="diagonal", **options).fit([200, 0.4, 8])


def test_a_ridge_in_the_covariance_is_named():
    """Pairs of rows one unit apart have a variance and a covariance, for three parameters."""
    rng = np.random.default_rng(0)
    t = (rng.uniform(0, 9, (30, 1)) + np.arange(2)).ravel()
    data = {
        "tree": np.arange(60) // 2,
        "t": t,
        "y": t + rng.normal(size=30).repeat(2) + rng.normal(size=60),
    }
    options = {"random": "a", "lognormal": None, "cov_struct": "markov"}
    with pytest.warns(ConvergenceWarning, match="do not identify"):
        res = model(data, curve=lambda t, a, b: a + b * t, **options).fit([0, 1])
    assert np.isnan(res.theta["sd(a)"])


def test_sitar_looks_beyond_the_first_maximum(monkeypatch):
    case = draw("SITAR", 1022)
    sitar = model_of(case, case.frame)
    res = sitar.fit()
    again = sitar.fit(res.params.mask(res.params.index.isin(["timing", "intensity"]), 0.0))
    monkeypatch.setattr("growthmodels.curves.sitar.ShiftedSpline.restart_offsets", [])
    assert res.converged and res.llf > sitar.fit().llf + 1 and again.llf == approx(res.llf)


@pytest.mark.parametrize("curve", POPULATIONS)
def test_each_curve_reaches_the_maximum_found_from_the_truth(curve):
    assert outcome(draw(curve, 502))["reached"]


@pytest.mark.parametrize("update", [secant.symmetric_rank_one, secant.powell_symmetric_broyden])
def test_a_correction_is_symmetric_and_meets_the_secant_condition(update):
    move, residual = np.array([[0.5, -0.2, 0.1], [0.3, 0.4, -1.0]])
    change = update(-np.diag([1.0, 2.0, 5.0]) - 0.5, move, residual)
    assert change == approx(change.T)
    assert change @ move == approx(residual)


def test_the_least_change_is_the_least_squares_one():
    """With the identity as the curvature, it is the symmetric solution of least norm."""
    move, residual = np.random.default_rng(1).normal(size=(2, 4))
    conditions = (np.kron(np.eye(4), move) + np.kron(move, np.eye(4))) / 2
    least = np.linalg.lstsq(conditions, residual, rcond=None)[0].reshape(4, 4)
    assert secant.powell_symmetric_broyden(-np.eye(4), move, residual) == approx(least)


@pytest.mark.parametrize("curve", ["logistic", "SITAR"])
def test_the_correction_for_many_rows_reaches_the_same_maximum(curve, monkeypatch):
    case = draw(curve, 502)
    usual = model_of(case, case.frame).fit()
    monkeypatch.setattr(secant, "_MANY_ROWS", 0)
    res = model_of(case, case.frame).fit()
    assert res.converged and res.llf == approx(usual.llf, abs=1e-5)

"""Every method of a curve with random effects is right, or refuses with the reason."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from mixed_oracle import NAMES, Subject, logistic, subjects, trees
from pytest import approx
from samples import assert_recomputed
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import HypothesisTestWarning

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = trees(1, n=8)
USUAL = {"curve": "logistic", "random": ["asymptote", "location"], "lognormal": "asymptote"}
NEW = trees(2, n=2, keep=1).sort_index().assign(tree=lambda rows: rows["tree"] + 100)
EARLY, LATE = NEW[NEW["t"] < 11], NEW[NEW["t"] > 11]


def model(data=DATA, **options):
    return gm.NonlinearGrowthCurve.from_formula("y ~ t", data, subject="tree", **USUAL | options)


@pytest.fixture(scope="module")
def res():
    return model().fit()


def test_fitted_values_are_typical_and_each_subject_has_its_own_curve(res):
    own = res.subject_params.loc[DATA["tree"]]
    typical, curves = logistic(DATA["t"], *res.params), logistic(DATA["t"], *own.to_numpy().T)
    assert list(own.columns) == NAMES
    for ours, theirs in [
        (res.fittedvalues, typical),
        (res.predict(DATA), typical),
        (res.get_prediction(DATA).predicted_mean, typical),
        (res.resid, DATA["y"] - typical),
        (res.fittedvalues_subject, curves),
        (res.one_step_ahead(), curves),
        (res.resid_subject, DATA["y"] - curves),
    ]:
        pd.testing.assert_series_equal(ours, theirs, check_names=False, atol=1e-5)


def test_whatever_needs_a_covariance_has_that_of_the_tangent_model(res):
    one = subjects(res, DATA)[3]
    white = np.linalg.solve(np.linalg.cholesky(one.V), one.pseudo_residuals)
    gain = one.G @ one.Z.T @ np.linalg.inv(one.V)
    assert res.marginal_cov(3).to_numpy() == approx(one.V, rel=1e-5)
    assert res.resid_normalized[one.rows.index].to_numpy() == approx(white, abs=1e-5)
    assert res.random_effects_cov[3].to_numpy() == approx(one.G - gain @ one.Z @ one.G, rel=1e-4)
    with pytest.raises(gm.InputError, match=r"own curve\. Name a subject"):
        res.marginal_cov()


def test_a_new_subject_is_forecast_along_its_own_curve():
    res = model().fit(ddf="asymptotic")
    one, late = Subject(res, EARLY[EARLY["tree"] == 100]), LATE[LATE["tree"] == 100]
    Z, X = one.slopes(late["t"].to_numpy())
    gain = Z @ one.G @ one.Z.T @ np.linalg.inv(one.V)
    d = X - gain @ one.X
    cov = (Z - gain @ one.Z) @ one.G @ Z.T + d @ res.cov_params().to_numpy() @ d.T
    forecast = res.get_prediction(late, given=EARLY)
    assert forecast.predicted == approx(one.curve(one.b, late["t"].to_numpy()))
    assert forecast.cov().to_numpy() == approx(cov + res.scale * np.eye(3), rel=1e-5)
    assert res.predict_random_effects(EARLY)["estimate"][:2].tolist() == approx(one.b, abs=1e-6)
    filled = res.impute(NEW.assign(y=NEW["y"].where(NEW["t"] < 11)))
    assert filled["y"][late.index].tolist() == approx(forecast.predicted)
    stranger = res.predict(late.assign(tree=7777), given=EARLY)
    assert stranger.tolist() == approx(res.predict(late).tolist())


def test_a_true_one_step_forecast_sees_only_earlier_rows(res):
    rows = DATA[DATA["tree"] == 2].sort_values("t")
    one, ahead = Subject(res, rows[:3]), res.one_step_ahead("earlier")[rows.index]
    assert ahead.iloc[0] == approx(logistic(rows["t"].iloc[0], *res.params))
    assert ahead.iloc[3] == approx(one.curve(one.b, rows["t"].iloc[3]))


def test_simulation_draws_the_curve_and_not_its_tangent(res):
    draws, rng = res.simulate(4000, seed=1), np.random.default_rng(0)
    b = rng.multivariate_normal([0, 0], res.cov_re, 100_000).T
    for label in DATA.index[:4]:
        plain = subjects(res, DATA[:1])[0].curve(b, DATA["t"][label])
        plain = plain + np.sqrt(res.scale) * rng.normal(size=len(plain))
        levels = [0.05, 0.5, 0.95]
        assert np.quantile(draws.loc[label], levels) == approx(
            np.quantile(plain, levels), abs=0.15 * plain.std()
        )


def test_simulated_errors_have_the_weights_and_the_correlation():
    """Two rows' difference has no share of a random level, and so has the errors' variance."""
    data = trees(3, n=6, keep=1).sort_index()
    data["y"] += 40 * np.sin(data["tree"])
    options = {"random": "level", "lognormal": None, "cov_struct": "ar1", "weights": "w"}
    res = model(data, curve=lambda t, level, slope: level + slope * t, **options).fit([0, 10])
    sd = res.theta["sigma"] / np.sqrt(data["w"][:8].to_numpy())
    expected = sd[1:] ** 2 + sd[:-1] ** 2 - 2 * res.theta["rho"] * sd[1:] * sd[:-1]
    steps = np.diff(res.simulate(4000, seed=0)[:8], axis=0)
    assert res.theta["rho"] > 0.3 and steps.var(axis=1) == approx(expected, rel=0.1)


def test_simulated_errors_follow_the_simulated_curves():
    data = trees(4, n=150, sd=(0.6, 0, 0), keep=1)
    options = {"random": "asymptote", "cov_struct": cs.Independence(variances="mean")}
    res = model(data, **options).fit()
    again = model(data.assign(y=res.simulate(seed=1)[0]), **options).fit()
    assert again.theta["power"] == approx(res.theta["power"], abs=0.06)


@pytest.mark.parametrize("method", ["laplace", "lindstrom-bates"])
def test_refits_are_fresh_fits_by_the_same_method(method):
    res, others = model().fit(method=method), model(DATA[DATA["tree"] != 0]).fit(method=method)
    change = res.influence().filter(like="dfb_").loc[0]
    assert change.tolist() == approx(((res.params - others.params) / res.bse).tolist(), abs=2e-3)
    rows = DATA[DATA["tree"] == 0].sort_values("t")
    held_out = res.cross_validate().predictions["predicted"][rows.index[-1]]
    assert held_out == approx(others.predict(rows[-1:], given=rows[:-1]).item(), rel=1e-5)


def test_the_profile_interval_of_a_mean_is_students():
    """With balanced rows and centred times, the level is the mean of the subjects' means."""
    data = trees(3, n=6, keep=1).eval("t = t - 9")
    data["y"] += 40 * np.sin(data["tree"])
    line = model(
        data, curve=lambda t, level, slope: level + slope * t, random="level", lognormal=None
    )
    exact = stats.ttest_1samp(data.groupby("tree")["y"].mean(), 0).confidence_interval(0.9)
    found = line.fit([100, 10]).profile_conf_int(alpha=0.1).loc["level"]
    assert found.tolist() == approx(list(exact), rel=1e-4)


def test_held_fits_at_the_ends_of_a_profile_interval_are_equally_likely(res):
    ends = res.profile_conf_int().loc["location"]
    lower, upper = (2 * (res.llf - model(fixed={"location": end}).fit().llf) for end in ends)
    assert lower == approx(upper, abs=0.01) and lower > stats.chi2.isf(0.05, 1)
    with pytest.raises(gm.InputError, match="no profile"):
        model().fit(method="lindstrom-bates").profile_conf_int()


def test_the_models_likelihood_and_its_derivatives(res):
    def held(shift):
        return res.model.loglike(res.params + res.bse * (shift + 0.3), res.theta)

    there, bse = res.params + 0.3 * res.bse, res.bse.to_numpy()
    assert res.model.loglike(res.params) == approx(res.llf, abs=1e-6)
    assert res.model.loglike(there) > held(0)
    slope = approx_fprime(np.zeros(3), held, 1e-3, centered=True)
    assert res.model.score(there, res.theta) * bse == approx(slope, abs=1e-4)
    hessian = res.model.hessian(there, res.theta) * np.outer(bse, bse)
    assert hessian == approx(approx_hess(np.zeros(3), held, 1e-2), abs=2e-3)
    assert np.linalg.inv(res.model.information(res.params)) == approx(res.cov_params(), rel=1e-3)
    with pytest.raises(gm.InputError, match="no positive definite"):
        res.model.loglike(res.params, [1, 1, 1, 2])


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_likelihood_ratios_check_the_effects(res):
    smaller, none = model(random="asymptote").fit(), model(random=None, lognormal=None).fit()
    with pytest.warns(gm.SmallSampleWarning):
        assert res.compare_lr_test(model(re_struct="diagonal").fit())[2] == 1
    for restricted, df in [(smaller, 2), (none, 3)]:
        with pytest.warns(HypothesisTestWarning, match="boundary"):
            statistic, _, found = res.compare_lr_test(restricted)
        assert (statistic, found) == (approx(2 * (res.llf - restricted.llf)), df)
    assert res.compare_lr_test(smaller, reps=4, seed=1)[1] == 0.2
    for other in (
        {"random": "rate", "lognormal": None},
        {"lognormal": None, "random": "asymptote"},
    ):
        with pytest.warns(HypothesisTestWarning, match="cannot give its covariance"):
            res.compare_lr_test(model(**other).fit())
    grouped = model(between={"location": "g"}).fit()
    with pytest.warns(gm.SmallSampleWarning, match="'location'"):
        table = grouped.kimura_tests()
    assert table["statistic"]["all"] == approx(2 * (grouped.llf - res.llf), abs=1e-4)


def test_different_approximations_are_not_compared(res):
    for method in ("quadrature", "lindstrom-bates"):
        with pytest.raises(gm.InputError, match=r"Laplace.*Use one method"):
            gm.compare({"a": res, "b": model().fit(method=method)})
    reml = {"method": "lindstrom-bates", "reml": True}
    with pytest.raises(gm.InputError, match="REML fits with different means"):
        gm.compare({"a": model().fit(**reml), "b": model(curve="gompertz").fit(**reml)})


def test_the_shares_of_the_variance(res):
    Z = np.vstack([one.slopes(np.full(len(one.t), 10.0))[0] for one in subjects(res, DATA)])
    between = ((Z @ res.cov_re.to_numpy()) * Z).sum(axis=1).mean()
    assert res.icc({"t": 10})["estimate"].item() == approx(between / (between + res.scale))
    assert 0.5 < res.r_squared()["marginal"] < res.r_squared()["conditional"] < 1


# How to call each method that takes arguments. The others are called with none.
ARGUMENTS = {
    "bootstrap": (2, "parametric", 1),
    "centiles": (LATE,),
    "z_scores": (LATE, EARLY),
    "compare_groups": ("g",),
    "cov_re_of": ("tree",),
    "random_effects_of": ("tree",),
    "delta_method": (lambda params: params["rate"],),
    "derived": (lambda asymptote, rate, location: asymptote * rate,),
    "f_test": ("rate = 0.4",),
    "get_prediction": (LATE, EARLY),
    "homogeneity_tests": ("g",),
    "impute": (NEW.assign(y=NEW["y"].where(NEW["t"] < 11)),),
    "marginal_areas": ("g", 2, 10),
    "marginal_cov": (0,),
    "marginal_means": ("g",),
    "marginal_slopes": ("g",),
    "plot_forecast": (LATE, EARLY),
    "predict": (LATE, EARLY),
    "predict_random_effects": (EARLY,),
    "simulate": (2, 0),
    "t_test": ("rate = 0.4",),
    "t_test_pairwise": ("asymptote:g",),
    "time_at": (100,),
    "wald_test": ("rate = 0.4",),
}
REFUSED = {"structure_test": "not a special case", "wald_test_terms": "kimura_tests"}
REFUSED |= dict.fromkeys(["cluster_effects", "cov_cluster"], "cluster_random=")
# These have tests of their own.
SKIPPED = {"compare_lr_test", "initialize", "load", "profile_conf_int", "remove_data", "save"}
PUBLIC = [name for name in dir(model().fit()) if name[0] != "_" and name not in SKIPPED]


@pytest.fixture(scope="module")
def reloaded():
    options = {"between": {"asymptote": "g"}, "weights": "w", "random": "asymptote"}
    res = model(trees(1, n=6, sd=(0.2, 0, 0), keep=1), **options).fit(method="quadrature", points=3)
    return res, pickle.loads(pickle.dumps(res))


def called(res, name):
    value = getattr(res, name)
    return value(*ARGUMENTS.get(name, ())) if callable(value) else value


def is_table(value):
    return isinstance(getattr(value, "table", value), (pd.Series, pd.DataFrame))


# These test a hypothesis, which six trees are too few for.
DOUBTED = {"compare_groups", "homogeneity_tests", "kimura_tests", "variance_tests"}


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_every_public_name_answers_or_refuses(reloaded, name):
    if name in REFUSED:
        with pytest.raises(gm.InputError, match=REFUSED[name]):
            called(reloaded[1], name)
        return
    with pytest.warns(gm.SmallSampleWarning) if name in DOUBTED else nullcontext():
        value = called(reloaded[1], name)
        before = called(reloaded[0], name) if is_table(value) else None
    if is_table(value):
        assert_recomputed(getattr(value, "table", value), getattr(before, "table", before))
    if isinstance(value, (pd.Series, pd.DataFrame)) and name != "impute":
        assert np.isfinite(pd.DataFrame(value).select_dtypes("number")).all(axis=None)


# What each question asks of a logistic curve, given its ARGUMENTS. The mean time is 9.
FORMULAS = {
    "derived": lambda a, k, m: a * k,
    "inflection": lambda a, k, m: m,
    "marginal_areas": lambda a, k, m: (
        a / k * np.log((1 + np.exp(k * (10 - m))) / (1 + np.exp(k * (2 - m))))
    ),
    "marginal_means": lambda a, k, m: logistic(9, a, k, m),
    "marginal_slopes": lambda a, k, m: a * k / (4 * np.cosh(k * (9 - m) / 2) ** 2),
    "max_growth_rate": lambda a, k, m: a * k / 4,
    "time_at": lambda a, k, m: m - np.log(a / 100 - 1) / k,
}


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_question_gets_the_plain_formula_and_the_delta_method(reloaded, name):
    def both_groups(params):
        first, gap, rate, location = params
        return np.array([FORMULAS[name](a, rate, location) for a in (first, first + gap)])

    res = reloaded[1]
    answer, params = called(res, name), res.params.to_numpy()
    table, gradient = (
        getattr(answer, "table", answer),
        approx_fprime(params, both_groups, centered=True),
    )
    cov = gradient @ res.cov_params().to_numpy() @ gradient.T
    assert table["estimate"].to_numpy() == approx(both_groups(params))
    assert table["se"].to_numpy() == approx(np.sqrt(cov.diagonal()), rel=1e-5)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_saved_fit_keeps_its_method_and_forecasts_without_its_data(reloaded):
    res, again = reloaded
    small = pickle.loads(pickle.dumps(res))
    small.remove_data()
    small = pickle.loads(pickle.dumps(small))
    pd.testing.assert_frame_equal(again.subject_params, res.subject_params)
    assert "quadrature with 3 points" in small.summary().as_text()
    ours, theirs = (r.get_prediction(LATE, EARLY).summary_frame() for r in (small, res))
    pd.testing.assert_frame_equal(ours, theirs)
    with pytest.raises(gm.InputError, match="remove_data"):
        small.subject_params  # noqa: B018


def test_the_models_own_methods():
    table = model().compare_structures(["ind", "ar1"], method="lindstrom-bates")
    assert table["llf"]["ind"] == approx(model().fit(method="lindstrom-bates").llf)
    assert model(trees(1, n=3, keep=1)).fit_each().shape == (3, 3)
    assert model().predict([200, 0.4, 8]) == approx(logistic(DATA["t"], 200, 0.4, 8).to_numpy())
    arrays = gm.NonlinearGrowthCurve(DATA["y"], DATA["t"], DATA["tree"], **USUAL)
    assert arrays.fit().llf == approx(model().fit().llf)


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_without_random_effects_the_remedy_is_named():
    with pytest.raises(gm.InputError, match="random="):
        model(random=None, lognormal=None).fit().subject_params  # noqa: B018


@pytest.mark.parametrize(
    "options",
    [
        {"subject": ["g", "tree"]},
        {"between": {"asymptote": "g + h"}, "aliased": "drop"},
        {"cov_struct": cs.Independence(variance_by="half"), "re_struct": "identity"},
        {"cov_struct": cs.Independence(across="half")},
        {"cov_struct": cs.Markov(variances="mean"), "weights": "w"},
        {"cov_struct": cs.Fixed(16 * np.eye(8))},
        {"error": "multiplicative", "random": [["asymptote"], ["location"]]},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_options_combine_with_forecasts_simulation_and_saving(options):
    def more(rows):
        return rows.assign(h=rows["g"], half=np.where(rows["t"] % 4, "p", "q"))

    data = more(DATA)
    if getattr(options.get("cov_struct"), "across", None):
        data = pd.concat(
            [data.assign(half="p"), data.assign(half="q", y=data["y"] + 3 * np.cos(data.index))]
        )
    usual = {"subject": "tree"} | USUAL
    res = gm.NonlinearGrowthCurve.from_formula("y ~ t", data, **usual | options).fit()
    again = pickle.loads(pickle.dumps(res))
    late = more(LATE).assign(t=lambda rows: rows["t"].mask(rows.index == rows.index[0]))
    forecast = again.get_prediction(late, given=more(EARLY)).summary_frame()
    assert res.converged and again.summary().as_text() == res.summary().as_text()
    assert forecast.iloc[0].isna().all() and np.isfinite(forecast[1:]).all(axis=None)
    assert forecast["mean"][1:].tolist() == approx(LATE["y"][1:].tolist(), rel=0.25)
    assert res.model.loglike(res.params, res.theta) == approx(res.llf, abs=1e-3)
    assert res.bootstrap(1, "parametric", seed=0).n_failed == 0
    effects = res.predict_random_effects(data)["estimate"]
    assert effects.tolist() == approx(res.random_effects_table()["estimate"].tolist(), abs=1e-6)


def test_nothing_to_predict_and_an_array(res):
    assert res.get_prediction(LATE.assign(t=np.nan), EARLY).predicted_mean.isna().all()
    assert res.get_prediction(res.model.exog).predicted == approx(res.fittedvalues.to_numpy())

"""Prabhala (1995), chapter 4."""

import numpy as np
import pandas as pd
import pytest
from oracle import Dense
from pytest import approx
from samples import HAKE, MICE, PHOSPHATE, from_r, hake_model
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs

RES = hake_model().fit()


def bertalanffy(t, Linf, K, t0):
    return Linf * (1 - np.exp(-K * (t - t0)))


def mice_model(curve="logistic", **options):
    return gm.NonlinearGrowthCurve.from_formula(
        "weight ~ day", MICE, curve=curve, subject="mouse", **options
    )


def test_example_4_4_1():
    assert hake_model(weights="n").fit().params.to_numpy() == approx(
        [58.23, 54.17, 0.32, 0.40, 0.03, 0.17], abs=0.01
    )


def test_agrees_with_nls_and_its_profile():
    res, expected = hake_model(between="1", weights="n").fit(), from_r("nls")
    assert res.llf == approx(expected["llf"])
    assert np.r_[res.params, res.bse] == approx(expected["params"] + expected["bse"], rel=1e-4)
    # R interpolates its profile, so the ends agree to a hundredth of a standard error.
    assert (
        np.abs(res.profile_conf_int() - np.array(expected["profile"])).max(axis=1) < res.bse / 100
    ).all()


def test_multiplicative_error_is_nls_on_logs():
    res, expected = hake_model(between="1", error="multiplicative").fit(), from_r("nls_log")
    assert res.llf == approx(expected["llf"] - np.log(HAKE["length"]).sum())
    assert np.r_[res.params, res.bse] == approx(expected["params"] + expected["bse"], rel=1e-5)
    assert (
        res.predict().to_numpy()
        == approx(bertalanffy(HAKE["age"], *res.params))
        == np.exp(res.fittedvalues)
    )
    assert gm.compare({"additive": hake_model(between="1").fit(), "log": res}).shape == (2, 4)


def test_agrees_with_gnls():
    res, expected = mice_model(cov_struct="markov").fit(), from_r("gnls")
    assert res.llf == approx(expected["llf"], abs=1e-4)
    assert np.r_[res.params, res.bse] == approx(expected["params"] + expected["bse"], rel=1e-3)


@pytest.mark.parametrize(
    "structure",
    [
        cs.Exchangeable(),
        cs.AR(2, step=3),
        cs.AR(1, step=3, variances="distinct"),
        cs.Unstructured(),
    ],
    ids=repr,
)
def test_any_structure_maximises_the_dense_likelihood(structure):
    res = mice_model("gompertz", cov_struct=structure).fit()
    dense = Dense(MICE.set_axis(["id", "t", "y"], axis=1), structure)
    root = np.linalg.cholesky(dense.full_V(res.theta))

    def white(p):
        return np.linalg.solve(
            root, MICE["weight"] - p[0] * np.exp(-np.exp(-p[1] * (MICE["day"] - p[2])))
        )

    best = optimize.least_squares(white, res.params * 1.01, xtol=1e-14, ftol=1e-14)
    assert res.converged and res.params.to_numpy() == approx(best.x, rel=1e-6)
    assert res.llf == approx(-best.cost - np.log(np.diag(root) * np.sqrt(2 * np.pi)).sum())
    assert res.cov_params().to_numpy() == approx(
        np.linalg.inv(best.jac.T @ best.jac) * 91 / 88, rel=1e-4
    )


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_kimura_tests_are_ratios_of_residual_sums_of_squares():
    male = (HAKE["sex"] == "male").astype(int).to_numpy()

    def rss(shared):
        def residuals(p):
            return (
                bertalanffy(
                    HAKE["age"], *(p[i] + p[3 + i] * male * (i not in shared) for i in range(3))
                )
                - HAKE["length"]
            )

        return optimize.least_squares(residuals, [60, 0.3, 0, 0, 0, 0]).cost

    table = RES.kimura_tests()
    assert table["statistic"].to_numpy() == approx(
        [24 * np.log(rss(s) / rss([])) for s in ([0], [1], [2], [0, 1, 2])], rel=1e-5
    )
    assert table["df"].to_dict() == {"Linf": 1, "K": 1, "t0": 1, "all": 3}


@pytest.mark.parametrize(("days", "tonnes", "origin"), [(365, 1e-6, 0), (1, 1e5, 2000), (-1, 1, 0)])
@pytest.mark.parametrize("curve", ["von_bertalanffy", "logistic", "gompertz", "richards"])
def test_units_origin_and_direction_do_not_matter(curve, days, tonnes, origin):
    moved = HAKE.assign(age=HAKE["age"] * days + origin, length=HAKE["length"] * tonnes)
    assert hake_model(moved, curve=curve).fit().fittedvalues.to_numpy() == approx(
        tonnes * hake_model(curve=curve).fit().fittedvalues, rel=1e-6
    )


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_fixed_parameters_covariates_and_own_functions():
    options = {"between": {"Linf": "sex + np.log(n)"}, "fixed": {"t0": 0}}
    built_in = hake_model(**options).fit()
    own = hake_model(curve=bertalanffy, **options).fit(start_params={"Linf": 50, "K": 0.5})
    X = np.c_[np.ones(24), HAKE["sex"] == "male", np.log(HAKE["n"])]
    params, cov = optimize.curve_fit(
        lambda t, *p: bertalanffy(t, X @ p[:3], p[3], 0),
        HAKE["age"],
        HAKE["length"],
        [60, 0, 0, 0.3],
    )
    assert list(own.params.index) == ["Linf:Intercept", "Linf:sex[T.male]", "Linf:np.log(n)", "K"]
    for res in (built_in, own):
        assert np.r_[res.params, res.bse] == approx(np.r_[params, np.sqrt(np.diag(cov))], rel=1e-4)
    assert own.kimura_tests().to_numpy() == approx(built_in.kimura_tests().to_numpy())


def test_many_animals_of_one_age():
    rng = np.random.default_rng(0)
    age = rng.integers(1, 12, 5000)
    length = bertalanffy(age, 60, 0.3, -0.2) + 3 * rng.standard_normal(5000)
    res = gm.NonlinearGrowthCurve(length, age).fit()
    assert res.params.to_numpy() == approx(
        optimize.curve_fit(bertalanffy, age, length, [60, 0.3, 0])[0], rel=1e-5
    )


def test_derived_quantities_are_a_change_of_parameters():
    res = hake_model(between="1").fit()
    # The delta method gives exactly the errors of the curve refitted in the derived parameter.
    forms = {
        "rate": (
            res.max_growth_rate(),
            lambda t, omega, K, t0: bertalanffy(t, omega / K, K, t0),
            [18, 0.3, 0],
        ),
        "age": (
            res.time_at(50),
            lambda t, at, K, t0: bertalanffy(t, 50 / bertalanffy(at, 1, K, t0), K, t0),
            [6, 0.3, 0],
        ),
        "own": (
            res.derived(lambda L, K, t0: 1 / K),
            lambda t, tau, L, t0: bertalanffy(t, L, 1 / tau, t0),
            [3, 60, 0],
        ),
    }
    for table, function, start in forms.values():
        params, cov = optimize.curve_fit(function, HAKE["age"], HAKE["length"], start)
        assert table.loc[0, ["estimate", "se"]].tolist() == approx(
            [params[0], np.sqrt(cov[0, 0])], rel=1e-4
        )
    gap = RES.delta_method(lambda p: p.iloc[0] - p.iloc[1])
    assert gap[["lower", "upper"]].to_numpy() == approx(RES.t_test([1, -1, 0, 0, 0, 0]).conf_int())


@pytest.mark.parametrize("curve", ["logistic", "gompertz"])
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_inflection_is_where_growth_is_fastest(curve):
    res, day = mice_model(curve).fit(), np.linspace(0, 21, 21_001)
    slope = np.gradient(res.predict(pd.DataFrame({"day": day})), day)
    assert res.inflection()["estimate"].item() == approx(day[slope.argmax()], abs=1e-3)
    assert res.max_growth_rate()["estimate"].item() == approx(slope.max())


def test_prediction_and_refits():
    res = mice_model(cov_struct="markov").fit()
    new = pd.DataFrame({"mouse": [1], "day": [23.0]})
    assert res.predict(new, MICE).item() == approx(
        res.predict(new).item() + res.theta["rho"] ** 2 * res.resid[6]
    )
    others = gm.NonlinearGrowthCurve.from_formula(
        "weight ~ day", MICE[7:], curve="logistic", subject="mouse", cov_struct="markov"
    )
    assert res.cross_validate().predictions["predicted"][6] == approx(
        others.fit().predict(MICE[6:7], MICE[:6]).item()
    )
    assert res.bootstrap(150, "parametric", seed=0).bse.to_numpy() == approx(
        res.bse.to_numpy(), rel=0.2
    )
    band = RES.get_prediction({"sex": "male", "age": 7}).summary_frame()
    expected = RES.delta_method(lambda p: bertalanffy(7, *p.iloc[1::2]))
    assert band[["mean_ci_lower", "mean_ci_upper"]].to_numpy() == approx(
        expected[["lower", "upper"]].to_numpy()
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("curve", ["von_bertalanffy", "gompertz"])
def test_no_sign_of_an_asymptote(curve, seed):
    age = np.arange(1.0, 11).repeat(3)
    size = 5 * age if curve == "von_bertalanffy" else 5 * np.exp(age / 4)
    with pytest.warns(ConvergenceWarning) as caught:
        res = gm.NonlinearGrowthCurve(
            size + np.random.default_rng(seed).standard_normal(30), age, curve=curve
        ).fit()
    assert res.undetermined[0] == res.params.index[0] and "do not determine" in str(
        caught[-1].message
    )


def test_the_u_shaped_phosphate_data_determine_nothing():
    with pytest.warns(ConvergenceWarning):
        res = gm.NonlinearGrowthCurve.from_formula(
            "phosphate ~ hours", PHOSPHATE, between="0 + group"
        ).fit()
    assert not res.converged and "Linf:group[obese]" in res.summary().as_text().split("Formula")[0]


def test_noise_free_data_give_their_parameters_and_a_warning():
    with pytest.warns(ConvergenceWarning, match="exactly"):
        res = gm.NonlinearGrowthCurve(bertalanffy(HAKE["age"], 60, 0.3, -1), HAKE["age"]).fit()
    assert res.params.to_numpy() == approx([60, 0.3, -1])


def test_parameters_that_cannot_be_told_apart_are_named():
    with pytest.warns(ConvergenceWarning):
        res = hake_model(curve=lambda t, a, b, k: a * b * (1 - np.exp(-k * t)), between="1").fit(
            [6, 10, 0.3]
        )
    assert res.undetermined == ["a", "b"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hake_model(curve="weibull"), "'richards'"),
        (lambda: hake_model(between={"linf": "sex"}), "Did you mean 'Linf'"),
        (lambda: hake_model(between={"K": "sex"}, fixed={"K": 1}), "both fixed"),
        (lambda: hake_model(curve=bertalanffy).fit(), "start_params.*'Linf'"),
        (lambda: hake_model(curve=lambda t, a: np.log(a - t)).fit([0]), "not finite"),
        (
            lambda: hake_model(HAKE.assign(length=HAKE["length"] - 20), error="multiplicative"),
            "positive",
        ),
        (lambda: hake_model(cov_struct="markov"), "subject"),
        (lambda: gm.NonlinearGrowthCurve.from_formula("length ~ age + sex", HAKE), "between="),
        (lambda: RES.predict(HAKE, given=HAKE), "subject"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:The data do not determine K")
@pytest.mark.parametrize(
    ("error", "seed"),
    [("additive", 0), ("additive", 3), ("multiplicative", 1), ("multiplicative", 2)],
)
def test_profile_of_a_weakly_determined_asymptote(error, seed):
    age, scale = np.arange(1.0, 9).repeat(2), np.log if error == "multiplicative" else np.asarray
    length = bertalanffy(age, 100, 0.2, -0.5) * np.exp(
        0.1 * np.random.default_rng(seed).standard_normal(16)
    )
    res = gm.NonlinearGrowthCurve(length, age, error=error).fit()
    upper = res.profile_conf_int().loc["Linf", 1]

    def t_statistic(Linf):
        # With the initial slope as a parameter, SciPy needs no continuation.
        def residuals(p):
            return scale(bertalanffy(age, Linf, p[0] / Linf, p[1])) - scale(length)

        return np.sqrt(
            13
            * (2 * optimize.least_squares(residuals, [15, -1]).cost / (res.resid @ res.resid) - 1)
        )

    critical = stats.t.isf(0.025, 13)
    assert (
        t_statistic(upper) == approx(critical, abs=1e-4)
        if np.isfinite(upper)
        else t_statistic(1e7) < critical
    )


def test_variance_functions_are_those_of_gnls():
    """From nlme 3.1-162, with corCAR1 and varPower, or varExp in the day."""
    mice = gm.datasets.load("mice")
    usual = {"formula": "weight ~ day", "data": mice, "curve": "gompertz", "subject": "mouse"}
    power = gm.cov_struct.Markov(variances="mean")
    res = gm.NonlinearGrowthCurve.from_formula(**usual, cov_struct=power).fit()
    assert (res.llf, res.theta["power"]) == approx((167.5539, 1.0816), abs=2e-3)
    assert res.params.tolist() == approx([1.03224, 0.156944, 5.92714], rel=1e-3)
    assert res.bse.tolist() == approx([0.045843, 0.0077211, 0.309275], rel=1e-3)
    model = gm.NonlinearGrowthCurve.from_formula(**usual, cov_struct="markov", sd_formula="day")
    # Here gnls stops a little short of the maximum, so the likelihood is compared where it stops.
    assert model.loglike([1.0094633, 0.15801899, 5.7852324]) == approx(161.3383, abs=2e-3)
    assert model.fit().llf > 161.3383

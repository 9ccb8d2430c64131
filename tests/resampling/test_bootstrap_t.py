"""``fit(ddf="bootstrap")``, against refits made one by one through the public interface."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import assert_recomputed, model, schools, simulate
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from calibration.misspecified import animals
from growthmodels import cov_struct as cs
from growthmodels.estimation.estimator import Estimator
from growthmodels.inference.replicates import critical_values, pvalues
from growthmodels.prediction.working_forecast import Simulator
from growthmodels.specification.ordering import unsorted

REPS = 19
ENDS = ["lower", "upper"]
DATA = simulate(18, 4).sort_values(["id", "t"])
DATA["k"] = np.array(["p", "q", "r"])[DATA["id"] % 3]
SCHOOLS = schools(10, 3, 3).sort_values(["c", "id", "t"])
ANIMALS = animals(np.random.default_rng(0), 15, 0.1, n=12)


def curve(data, **options):
    return gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, curve="gompertz", subject="id", **options
    )


KINDS = {
    "ML": (DATA, lambda d: model(d, "ar1", between="k"), {}),
    "REML, weights": (DATA, lambda d: model(d, "ind", re_formula="1", weights="w"), {"reml": True}),
    "CR2": (DATA, lambda d: model(d, "ind", between="g"), {"cov_type": "CR2"}),
    "Kleinbaum": (simulate(30, 3, missing=0), lambda d: model(d, "un"), {"method": "kleinbaum"}),
    "power of the mean": (DATA, lambda d: model(d, cs.AR(1, variances="mean")), {}),
    "clusters": (SCHOOLS, lambda d: model(d, "ind", re_formula="1", cluster="c"), {}),
    "curve": (ANIMALS, lambda d: curve(d, cov_struct="ar1"), {}),
    "mixed curve": (ANIMALS, lambda d: curve(d, random=["asymptote"]), {}),
    "Lindstrom-Bates": (
        ANIMALS,
        lambda d: curve(d, random=["asymptote"]),
        {"method": "lindstrom-bates", "reml": True},
    ),
}


def responses(result, data):
    """Give the frames that the replicates were fitted to, from the same random numbers."""
    fit, entropy = result._fit, np.random.default_rng(0).integers(2**63, size=2).tolist()
    for number in range(REPS):
        y = Simulator(fit.truth, fit.rows).response(np.random.default_rng([*entropy, number]))
        yield data.assign(y=unsorted(y, fit.model_data.layout.order))


@cache
def fitted(kind):
    data, build, options = KINDS[kind]
    result = build(data).fit(ddf="bootstrap", reps=REPS, **options)
    return result, [build(frame).fit(**options) for frame in responses(result, data)]


def plain_t(kind, L):
    """Give the observed t statistics, and the absolute ones of each refit in a row."""
    result, refits = fitted(kind)

    def t(fit, null):
        return L @ (fit.params - null) / np.sqrt(np.diag(L @ fit.cov_params() @ L.T))

    return t(result, 0), np.abs([t(refit, result.params) for refit in refits])


def plain_pvalues(draws, observed):
    return (1 + (draws >= np.abs(observed)).sum(axis=0)) / (REPS + 1)


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_and_pvalues_are_those_of_plain_refits(kind):
    (result, _), (data, build, options) = fitted(kind), KINDS[kind]
    usual = build(data).fit(**options)
    assert_recomputed(result.params, usual.params)
    assert_recomputed(result.bse, usual.bse)
    assert result.llf == approx(usual.llf) and result.ddf == "bootstrap"
    observed, draws = plain_t(kind, np.eye(len(result.params)))
    # The critical values at 10% and 25% are the 18th and the 15th of 19. A replicate stops
    # within 0.01 standard errors of its maximum.
    for alpha, rank in [(0.1, 18), (0.25, 15)]:
        table = result.coef_table(alpha)
        reach = (table["upper"] - table["estimate"]) / table["se"]
        assert reach.to_numpy() == approx(np.sort(draws, axis=0)[rank - 1], abs=0.01)
    assert result.pvalues.to_numpy() == approx(plain_pvalues(draws, observed))
    assert result.df_denom.isna().all()


def test_replicates_come_from_the_reml_estimate():
    truth = fitted("ML")[0]._fit.truth.theta
    assert truth == approx(model(DATA, "ar1", between="k").fit(reml=True).theta.to_numpy(), 1e-5)


def test_box_cox_replicates_are_judged_on_the_scale_of_the_truth():
    """A refit's lambda gives it another scale, so its errors are those with lambda held."""
    segments, options = [[1, 2], [3, 4]], {"structure": "arh1", "formula": "y ~ 0 + C(t)"}
    result = model(DATA, boxcox=gm.BoxCox(segments=segments), **options).fit(
        ddf="bootstrap", reps=REPS
    )
    held = gm.BoxCox(lmbda=result.theta.iloc[-2:].tolist(), segments=segments)
    refits = [model(d, boxcox=held, **options).fit() for d in responses(result, DATA)]
    expected = np.abs([(refit.params - result.params) / refit.bse for refit in refits])
    assert approx(expected, abs=0.01) == result._fit.replicates.t(np.eye(4)).T
    assert np.ptp(result._fit.replicates.x[:, -1]) > 0.1


def test_independent_errors_give_students_t_and_the_chi_square():
    """ML divides by n where the exact statistics divide by n - 2."""
    n, count = 8, 1999
    data = simulate(n, 1, missing=0).assign(x=np.arange(n))
    result = model(data, "ind", "y ~ x").fit(ddf="bootstrap", reps=count)
    reach = (result.conf_int()[1] - result.params) / result.bse
    level = 2 * stats.t.sf(reach * np.sqrt((n - 2) / n), n - 2)
    error = 3 * np.sqrt(0.05 * 0.95 / count)
    assert level == approx(0.05, abs=error)
    ratios = (result.theta.item() / result.theta_table()[ENDS].to_numpy()[0]) ** 2
    assert -np.diff(stats.chi2.cdf(n * ratios, n - 2)) == approx(0.95, abs=error)


def test_a_joint_test_counts_the_refits_wald_statistics():
    result, refits = fitted("ML")
    L = np.eye(6)[[3, 5]]

    def wald(fit, null):
        error = L @ (fit.params - null)
        return error @ np.linalg.solve(L @ fit.cov_params() @ L.T, error)

    draws = np.array([wald(refit, result.params) for refit in refits])
    assert result._fit.replicates.chi2(L) == approx(draws, rel=5e-3)
    expected = plain_pvalues(draws, wald(result, 0))
    assert 0.05 < expected < 1
    found = [
        result.f_test(np.vstack([L, L.sum(axis=0)])).pvalue,
        result.wald_test(L).pvalue,
        result.test_xi(np.eye(3)[1:], [[0], [1]]).pvalue,
        result.anova().loc["k:t", "pvalue"],
        result.profile_tests().loc["parallel", "pvalue"],
    ]
    assert found == approx([expected] * 5)
    with pytest.warns(gm.SmallSampleWarning, match="replicates do not serve"):
        assert result.wald_test(L, use_f=False).pvalue == approx(stats.chi2.sf(wald(result, 0), 2))
    pair = result.f_test(np.eye(6)[2:4]).pvalue
    assert result.compare_groups("k")["pvalue"][0] == approx(pair)


@pytest.mark.parametrize("adjust", ["tukey", "dunnett", "bonferroni"])
def test_adjustments_use_the_largest_statistic_or_the_count(adjust):
    result, L = fitted("ML")[0], np.array([[0, 0, 0, -1, 0, 0], [0, 0, 0, 0, 0, -1]])
    observed, draws = plain_t("ML", np.vstack([L, L[1] - L[0]]))
    table = result.marginal_slopes("k", alpha=0.3).contrasts(adjust=adjust)
    reach = ((table["upper"] - table["estimate"]) / table["se"]).to_numpy()
    if adjust == "bonferroni":
        expected = np.minimum(3 * plain_pvalues(draws, observed), 1), np.sort(draws, axis=0)[17]
    else:
        largest = draws.max(axis=1)
        expected = plain_pvalues(largest[:, None], observed), np.sort(largest)[13]
    assert table["pvalue"].to_numpy() == approx(expected[0])
    assert reach == approx(expected[1], rel=5e-3)


def test_every_route_to_one_contrast_gives_one_interval():
    result = fitted("ML")[0]
    new = pd.DataFrame({"k": ["p"], "t": [0.0]})
    found = [
        result.t_test("Intercept").conf_int()[0],
        result.t_test("Intercept").summary_frame().iloc[0, -2:],
        result.marginal_means("k", at={"t": 0}).table.loc[0, ENDS],
        result.delta_method(lambda p: p["Intercept"]).loc[0, ENDS],
        result.get_prediction(new).conf_int()[0],
        result.get_prediction(new).summary_frame().iloc[0, 2:4],
    ]
    expected = result.conf_int().loc["Intercept"].to_numpy()
    assert np.array(found, dtype=float) == approx(np.tile(expected, (6, 1)))
    pairwise = result.t_test_pairwise("k").result_frame.iloc[0]
    assert pairwise["P>|t|"] == result.pvalues["k[T.q]"]


def test_a_curves_landmark_has_its_coefficients_interval():
    result = fitted("mixed curve")[0]
    assert result.inflection()[ENDS].iloc[0].tolist() == approx(
        result.conf_int().loc["location"].tolist(), rel=1e-5
    )


def test_forecasts_and_effects_keep_their_own_correction():
    result, (data, build, options) = fitted("REML, weights")[0], KINDS["REML, weights"]
    usual = build(data).fit(**options)
    for call in (
        lambda r: r.get_prediction(data[:3].assign(t=9), data).conf_int(obs=True),
        lambda r: r.random_effects_table()[ENDS],
    ):
        assert_recomputed(np.asarray(call(result)), np.asarray(call(usual)))


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_theta_its_variances_and_the_icc_are_studentised_on_their_own_scales():
    data = simulate(8, 4, missing=0).sort_values(["id", "t"])
    data["y"] += 5 * np.sin(3 * data["id"])
    result = model(data, "ind", re_formula="1").fit(ddf="bootstrap", reps=REPS)
    refits = [model(d, "ind", re_formula="1").fit() for d in responses(result, data)]
    truth = model(data, "ind", re_formula="1").fit(reml=True).theta.to_numpy()

    def logs(fit):
        table = fit.theta_table()
        return np.log(table["estimate"].to_numpy()), (table["se"] / table["estimate"]).to_numpy()

    def fisher(fit):
        """ML's mean squares have 8 and 24 degrees of freedom."""
        sigma, sd = fit if isinstance(fit, np.ndarray) else fit.theta
        return np.log(1 + 4 * (sd / sigma) ** 2) / 2, np.sqrt(1 / 16 + 1 / 48)

    def interval(measure, true):
        draws = np.abs([(value - true) / se for value, se in map(measure, refits)])
        value, se = measure(result)
        return (value + np.outer([-1, 1], se * np.maximum(draws.max(axis=0), 1.959964))).T

    expected = np.exp(interval(logs, np.log(truth)))
    assert result.theta_table()[ENDS].to_numpy() == approx(expected, rel=0.01)
    assert result.variance_components()[ENDS].to_numpy()[::-1] == approx(expected**2, rel=0.02)
    ratio = np.exp(2 * interval(fisher, fisher(truth)[0]))
    assert result.icc()[ENDS].to_numpy() == approx((ratio - 1) / (ratio + 3), abs=0.005)


def test_the_interval_of_a_weak_variance_is_no_shorter_than_walds_after_reml():
    built = model(animals(np.random.default_rng(3), 0.8, n=12), "ind", "y ~ C(t)", re_formula="1")
    fits = built.fit(ddf="bootstrap", reps=99), built.fit(reml=True)
    found, walds = (fit.theta_table(0.3).loc["sd(Intercept)", ENDS].tolist() for fit in fits)
    assert found[0] <= walds[0] * (1 + 1e-5) and found[1] == approx(walds[1], rel=1e-4)


@pytest.mark.parametrize("is_curve", [False, True])
def test_a_replicate_reaches_the_boundary_where_a_plain_refit_does(is_curve):
    """One that stopped just short would give an intraclass correlation almost no error."""
    data = animals(np.random.default_rng(3), 0.5, n=12)

    def build(d):
        return (
            curve(d, random=["asymptote"])
            if is_curve
            else model(d, "ind", "y ~ C(t)", re_formula="1")
        )

    result = build(data).fit(ddf="bootstrap", reps=REPS)
    expected = [bool(build(frame).fit().boundary) for frame in responses(result, data)]
    assert result._fit.replicates.boundary[:, 1].tolist() == expected
    assert 2 < sum(expected) < REPS


@pytest.mark.parametrize("count", [19, 39, 50, 99])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.1, 0.32])
def test_an_interval_holds_what_its_test_does_not_reject(count, alpha):
    rng = np.random.default_rng(count)
    draws, statistics = rng.random((200, count)), rng.random(200) ** 0.1
    is_rejected = pvalues(draws, statistics) <= alpha
    assert (is_rejected == (statistics > critical_values(draws, alpha))).all()


def test_the_seed_decides_the_answer_for_any_number_of_workers():
    built, first = model(DATA, "ar1", between="k"), fitted("ML")[0].conf_int()
    assert_recomputed(built.fit(ddf="bootstrap", reps=REPS, seed=0, n_jobs=2).conf_int(), first)
    assert np.abs(built.fit(ddf="bootstrap", reps=REPS, seed=1).conf_int() - first).min().min() > 0


@pytest.mark.parametrize("kind", ["REML, weights", "mixed curve"])
def test_the_replicates_are_saved_and_outlast_the_data(kind, tmp_path):
    result = fitted(kind)[0]
    result.save(tmp_path / "fit", remove_data=True)
    for loaded in (gm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert loaded.summary().as_text() == result.summary().as_text()
        assert_recomputed(loaded.conf_int(), result.conf_int())


@pytest.mark.parametrize(("reps", "n_failed"), [(30, 2), (100, 1)])
def test_failed_refits_are_counted_and_warn_above_one_percent(monkeypatch, recwarn, reps, n_failed):
    fit, calls = Estimator.fit, []

    def failing(self, *args):
        calls.append(self.is_replicate)
        if 0 < sum(calls) <= n_failed:
            raise gm.InputError("No luck.")
        return fit(self, *args)

    monkeypatch.setattr(Estimator, "fit", failing)
    result = model(DATA, "ind").fit(ddf="bootstrap", reps=reps)
    assert f"{reps} replicates, {n_failed} failed" in result.summary().as_text()
    assert [w.category for w in recwarn] == [ConvergenceWarning] * (n_failed > 1)
    assert result.pvalues["Intercept"] == 1 / (reps - n_failed + 1)


def test_a_fit_that_did_not_converge_gets_no_intervals():
    with pytest.warns(ConvergenceWarning):
        result = model(DATA, "un").fit(ddf="bootstrap", maxiter=0)
    assert result.coef_table()[["pvalue", *ENDS]].isna().all().all()
    assert np.isnan(
        result.f_test(np.eye(2)).pvalue
    ) and "bootstrap needs a fit that converged" in str(result.summary())


def test_a_level_beyond_the_replicates_says_how_many_it_needs():
    with pytest.warns(gm.DataWarning, match="at least 99 usable replicates"):
        assert np.isinf(fitted("ML")[0].conf_int(0.01)).all().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 999}, "are for ddf='bootstrap'"),
        ({"seed": 1}, "are for ddf='bootstrap'"),
        ({"n_jobs": 2}, "are for ddf='bootstrap'"),
        ({"ddf": "bootstrap", "reps": 18}, "reps=18 must be a whole number, 19 or more"),
        ({"ddf": "bootstrap", "reps": 10**8}, "too much memory"),
        ({"ddf": "bootstrap", "seed": "a"}, "seed='a'"),
        ({"ddf": "bootstrap", "n_jobs": 0}, "n_jobs=0"),
    ],
    ids=str,
)
def test_bad_options_are_refused(options, message):
    for built in (model(DATA), curve(ANIMALS, cov_struct="ar1")):
        with pytest.raises(gm.InputError, match=message):
            built.fit(**options)

"""The predicted size of a 5% test, against designs in which the true size is known.

In a balanced trial with random intercepts, every test of the arms is a function of the two-sample
t statistic of the n units' means. Its square is F on 1 and n - 2 degrees of freedom.
"""

import numpy as np
import pytest
from pytest import approx
from samples import model, schools, simulate
from scipy import stats

import growthmodels as gm
from growthmodels.inference.doubts import gathered
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.reference import Reference
from growthmodels.inference.small_samples import bootstrap_sizes, ratio_size, t_sizes

CRITICAL = stats.chi2.isf(0.05, 1)
ARMS = np.array([[0.0, 1.0]])


def trial(n, formula="y ~ g", **options):
    return model(simulate(n, 4, missing=0), "ind", formula, re_formula="1").fit(**options)


def wald_size(fit, L, chi_square=False):
    df = np.full(len(L), np.inf) if chi_square else fit.wald.rule.single(L)
    return t_sizes(Evidence.of(fit), L, Reference(df).multipliers).item()


def size_of_z_test(n, reml):
    """ML divides the sum of squares by n, where REML divides by n - 2."""
    return stats.f.sf(CRITICAL * (1 if reml else (n - 2) / n), 1, n - 2)


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("n", [6, 12, 30])
def test_the_size_of_a_z_test_is_exact(n, reml):
    size = wald_size(trial(n, reml=reml)._fit, ARMS, chi_square=True)
    assert size == approx(size_of_z_test(n, reml), rel=1e-4)


def test_the_size_of_a_t_test_is_exact():
    """Satterthwaite's degrees of freedom are n - 2 under REML, and n under ML."""
    assert wald_size(trial(8, reml=True)._fit, ARMS) == approx(0.05, rel=1e-4)
    by_ml = stats.f.sf(stats.f.isf(0.05, 1, 8) * 6 / 8, 1, 6)
    assert wald_size(trial(8)._fit, ARMS) == approx(by_ml, rel=1e-4)


def test_the_warning_begins_at_a_size_of_seven_percent():
    assert size_of_z_test(30, reml=False) < 0.07 < size_of_z_test(26, reml=False) < 0.075
    trial(30, ddf="asymptotic").f_test(ARMS)
    with pytest.warns(gm.SmallSampleWarning, match="few subjects.*roughly 7% of the time"):
        trial(26, ddf="asymptotic").f_test(ARMS)


def test_many_subjects_do_not_make_up_for_four_clusters():
    data = schools(4, 20, missing=0).assign(c=lambda d: d["id"] // 20)
    data = data.assign(arm=data["c"] % 2, y=data["y"] + 5 * np.sin(2 * data["c"]))
    res = model(data, "ind", "y ~ arm", re_formula="1", cluster="c").fit(ddf="asymptotic")
    expected = f"few clusters.*roughly {size_of_z_test(4, reml=False):.0%} of the time"
    with pytest.warns(gm.SmallSampleWarning, match=expected):
        res.f_test(ARMS)


def assert_errs_on_the_safe_side(predicted, true):
    """Let a rough prediction overstate the excess over 5% by about half, but never hide it."""
    assert 1 <= (predicted - 0.05) / (true - 0.05) < 1.55


@pytest.mark.parametrize("n", [6, 12, 30])
def test_the_size_of_a_likelihood_ratio_test_of_the_mean(n):
    """The statistic is n log(1 + F / (n - 2))."""
    true = stats.f.sf((n - 2) * np.expm1(CRITICAL / n), 1, n - 2)
    assert_errs_on_the_safe_side(ratio_size(trial(n)._fit, trial(n, "y ~ 1")._fit), true)


def test_the_size_of_a_likelihood_ratio_test_of_a_curve():
    """The curve is a line, so the statistic is again n log(1 + F / (n - p))."""
    n, data = 16, simulate(4, 4, missing=0)

    def fit(between):
        return gm.NonlinearGrowthCurve.from_formula(
            "y ~ t", data, curve=lambda t, a, b: a + b * t, between=between
        ).fit({"a": 10, "b": 1})

    true = stats.f.sf((n - 4) * np.expm1(CRITICAL / n), 1, n - 4)
    assert_errs_on_the_safe_side(ratio_size(fit("g")._fit, fit({"a": "g"})._fit), true)


@pytest.mark.parametrize("reml", [False, True])
def test_the_size_of_a_likelihood_ratio_test_of_the_covariance(reml):
    """The statistic is Mauchly's, simulated here from the eigenvalues of Wishart matrices."""
    n, p = 10, 4
    errors = np.random.default_rng(0).normal(size=(20_000, n - 1, p))
    roots = np.linalg.eigvalsh(errors.transpose(0, 2, 1) @ errors)
    statistics = (n - reml) * (p * np.log(roots.mean(axis=1)) - np.log(roots).sum(axis=1))
    true = np.mean(statistics > stats.chi2.isf(0.05, p * (p + 1) / 2 - 1))
    data = simulate(n, p, missing=0)
    full, null = (model(data, name, "y ~ C(t)").fit(reml=reml) for name in ("un", "ind"))
    assert_errs_on_the_safe_side(ratio_size(full._fit, null._fit), true)


def test_a_likelihood_ratio_test_warns_only_with_few_subjects():
    trial(30).compare_lr_test(trial(30, "y ~ 1"))
    with pytest.warns(gm.SmallSampleWarning, match="few subjects.*reps=999"):
        trial(8).compare_lr_test(trial(8, "y ~ 1"))


def test_a_table_of_likelihood_ratio_tests_names_the_doubtful_ones():
    res = model(simulate(6, 4, missing=0), "cs").fit()
    with pytest.warns(gm.SmallSampleWarning, match="inform 'equal vs distinct'"):
        res.variance_tests()


def predicted(call):
    with gathered() as doubts:
        call()
    return doubts[0].size


@pytest.mark.parametrize("reml", [False, True])
def test_the_size_of_an_interval_for_a_standard_deviation_is_exact(reml):
    """Its log is 1.96 / sqrt(2 m) from the estimate, which is a chi-square on n - 2 over m."""
    n = 8
    m, result = n - 2 * reml, model(simulate(n, 1, missing=0), "ind", "y ~ g").fit(reml=reml)
    ends = m * np.exp(np.array([-1, 1]) * np.sqrt(2 * CRITICAL / m))
    true = 1 - np.diff(stats.chi2.cdf(ends, n - 2)).item()
    assert predicted(result.theta_table) == approx(true, rel=1e-3)


def test_the_size_of_an_interval_for_a_covariance_is_near_that_of_wishart_matrices():
    n = 20
    result = model(simulate(n, 2, missing=0), "un", "y ~ C(t)").fit(reml=True)
    true = result.marginal_cov().to_numpy()
    drawn = stats.wishart(n - 1, true / (n - 1)).rvs(20_000, random_state=0)
    variance = (drawn[:, 0, 0] * drawn[:, 1, 1] + drawn[:, 0, 1] ** 2) / (n - 1)
    size = np.mean((drawn[:, 0, 1] - true[0, 1]) ** 2 > CRITICAL * variance)
    assert predicted(result.variance_components) == approx(size, abs=0.01)


def test_the_size_of_an_interval_for_the_intraclass_correlation_is_exact():
    """ML's ratio of mean squares is (n - 2) / n times an F, and is taken for one on n."""
    n, within = 6, 18
    ends = stats.f.ppf([0.025, 0.975], n, within) * n / (n - 2)
    data = simulate(n, 4, missing=0).assign(y=lambda d: d["y"] + 9 * np.sin(d["id"]))
    result = model(data, "ind", "y ~ g", re_formula="1").fit()
    true = 1 - np.diff(stats.f.cdf(ends, n - 2, within)).item()
    assert predicted(result.icc) == approx(true, rel=1e-3)


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize(("n", "ratio"), [(4, 8), (6, 3), (6, 8), (6, 30), (8, 3), (12, 2)])
def test_the_size_after_the_bootstrap_is_near_that_of_the_one_way_layout(n, ratio, reml):
    """The variance of the units' means is `ratio` times the errors' part, which is taken as known.

    The test is simulated from its two sufficient statistics, with an exact critical value for each
    estimate of the ratio.
    """
    rng, grid = np.random.default_rng(0), np.exp(np.linspace(0, 7, 30))
    chi2, z = rng.chisquare(n - 2, 50_000), np.abs(rng.normal(size=50_000))

    def t(true):
        return z * np.sqrt(true / np.maximum(true * chi2 / (n - 2 * reml), 1))

    critical = [np.quantile(t(true), 0.95) for true in grid]
    true = np.mean(t(ratio) > np.interp(ratio * chi2 / (n - 2), grid, critical))

    data = simulate(n, 40, missing=0)
    errors = data["y"] - data.groupby("id")["y"].transform("mean")
    means = np.sin(data["id"]) - np.sin(data["id"]).groupby(data["g"]).transform("mean")
    means *= np.sqrt(ratio * (errors @ errors) / (39 * n) / (means @ means / (n - 2)))
    built = model(data.assign(y=errors + means), "ind", "y ~ g", re_formula="1")
    fit = built.fit(reml=reml, ddf="bootstrap", reps=19)._fit
    assert bootstrap_sizes(Evidence.of(fit), ARMS).item() == approx(true + 0.005, abs=0.015)


@pytest.mark.parametrize("options", [{}, {"cluster": "c"}], ids=["subjects", "clusters"])
def test_the_error_of_the_weights_is_half_of_what_kenward_and_roger_add(options):
    """On times of their own, the search builds no matrices."""
    data = schools(6, 4, missing=0.3, own_times=True)
    result = model(data, "ind", re_formula="1 + t", **options).fit(reml=True, ddf="kenward-roger")
    root, added = result._fit.reml_estimate.rule.root, result._fit.kackar_harville
    expected = result.cov_params().to_numpy() - root @ root.T
    assert 2 * root @ added @ root.T == approx(expected, rel=1e-5) and expected[1, 1] > 1e-5


def test_ml_is_too_bold_also_where_it_estimates_a_variance_as_zero():
    """The fits by ML and REML then nearly agree, but ML's bias would show at any other value."""
    data = simulate(6, 20, missing=0)
    data["y"] -= data.groupby("id")["y"].transform("mean")
    built = model(data, "ind", "y ~ g", re_formula="1")
    by_ml, by_reml = (wald_size(built.fit(reml=reml)._fit, ARMS) for reml in (False, True))
    assert 0.05 < by_reml < by_ml - 0.01 < size_of_z_test(6, reml=False)

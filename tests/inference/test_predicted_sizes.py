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
from growthmodels.inference.small_samples import ratio_size, wald_size

CRITICAL = stats.chi2.isf(0.05, 1)
ARMS = np.array([[0.0, 1.0]])


def trial(n, formula="y ~ g", **options):
    return model(simulate(n, 4, missing=0), "ind", formula, re_formula="1").fit(**options)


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
    with pytest.warns(gm.SmallSampleWarning, match="p-value for 'equal vs distinct'"):
        res.variance_tests()

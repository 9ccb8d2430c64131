"""Simulated p-values against exact tests, and the warning for tests that reject too often."""

import pickle
import warnings

import numpy as np
import pytest
from pytest import approx
from samples import (
    DENTAL,
    assert_recomputed,
    dental_gmanova,
    dental_model,
    hake_model,
    model,
    simulate,
)
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HypothesisTestWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.resampling import refits

SMALL = simulate(n=12, missing=0)


def near(exact, reps):
    return approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / reps))


@pytest.mark.parametrize("kind", [gm.GrowthCurve, gm.GMANOVA])
def test_simulated_wald_tests_are_the_exact_ones(kind):
    options = {"formula": "y ~ t", "data": SMALL, "subject": "id", "between": "g"}
    exact = gm.GMANOVA.from_formula(**options).fit().profile_tests()["pvalue"]
    table = kind.from_formula(**options).fit().profile_tests(reps=199, seed=0)
    for name in ("equal", "parallel"):
        assert table.loc[name, "pvalue"] == near(exact[name], 199)
    assert "199 replicates" in repr(table) and not table["n_failed"].any()


@pytest.mark.study
def test_a_simulated_ratio_is_the_f_test_whatever_the_order_of_the_rows():
    data = SMALL[:10].assign(id=[5, 2, 8, 1, 9, 0, 3, 7, 4, 6])
    full = model(data, "ind", "y ~ t + w")
    exact = full.fit(reml=True).pvalues["w"]
    for rows in (data, data[::-1].assign(id=range(10))):
        test = full.fit().compare_lr_test(model(rows, "ind").fit(), reps=299, seed=1)
        assert test[1] == near(exact, 299)


@pytest.mark.parametrize(
    "call",
    [
        lambda **o: dental_model().fit(reml=True, ddf="kenward-roger").anova(**o),
        lambda **o: dental_model().fit(cov_type="CR2").anova(**o),
        lambda **o: dental_model(boxcox=True).fit().anova(**o),
        lambda **o: dental_model("un").fit(method="kleinbaum").anova(**o),
        lambda **o: dental_gmanova().fit(covariates=[3]).anova(**o),
        lambda **o: dental_model(data=DENTAL[1:]).fit().variance_tests(**o),
        lambda **o: dental_model().fit().homogeneity_tests("sex", **o),
        lambda **o: hake_model().fit().kimura_tests(**o),
    ],
)
def test_a_seed_repeats_the_p_values_and_the_statistics_stay(call):
    table = call(reps=4, seed=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.SmallSampleWarning)
        usual = call()
    assert_recomputed(table, call(reps=4, seed=3))
    assert_recomputed(table.iloc[:, 0], usual.iloc[:, 0])
    assert (table["pvalue"][usual["pvalue"] < 1e-3] == 1 / 5).all()


def test_a_hypothesis_that_the_estimate_meets_is_never_rejected():
    for res in (dental_model().fit(), dental_model(boxcox=True).fit()):
        assert res.test_xi(C=res.xi.to_numpy(), reps=5, seed=0).pvalue == 1


def test_failed_refits_are_counted_and_left_out(monkeypatch):
    res, calls = dental_model().fit(), iter(range(100))

    def every_other(solution):
        if next(calls) % 2:
            raise gm.InputError("No maximum.")
        return solution

    monkeypatch.setattr(refits, "converged", every_other)
    with pytest.warns(ConvergenceWarning, match="4 of 8 refits failed"):
        test = res.test_xi(reps=8, seed=0)
    assert test.pvalue == 1 / 5 and "reps=8, n_failed=4" in repr(test)


@pytest.mark.parametrize("options", [{"reps": 0}, {"reps": 9.5}, {"seed": 1}, {"nsim": 9}], ids=str)
def test_bad_options_are_refused(options):
    with pytest.raises(gm.InputError):
        dental_model().fit().structure_test(**options)


def test_the_warning_names_remedies_and_outlasts_the_data():
    res = model(SMALL, "un", between="g").fit()
    with pytest.warns(gm.SmallSampleWarning, match="ddf='bootstrap'") as before:
        res.f_test(np.eye(4)[2:])
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    with pytest.warns(gm.SmallSampleWarning) as after:
        res.f_test(np.eye(4)[2:])
    assert str(before[0].message) == str(after[0].message)
    assert "ddf='bootstrap'" in res.summary().as_text()
    with pytest.raises(gm.InputError, match="remove_data"):
        res.anova(reps=9)


def test_exact_tests_are_silent():
    model(SMALL, "un", "y ~ C(t)", between="g").fit(reml=True, ddf="kenward-roger").anova()
    model(SMALL, "cs", "y ~ C(t)", between="g").fit(reml=True).anova()
    res = gm.GMANOVA.from_formula("y ~ t", SMALL, subject="id", between="g").fit()
    res.anova(), res.profile_tests()
    with pytest.warns(gm.SmallSampleWarning, match="mv_test"):
        res.test_xi(L=[[0, 1]])


def test_the_structure_test_takes_a_spread_in_time_alone():
    data = simulate(n=150, p=3, missing=0)
    res = model(data, sd_formula="t").fit()
    assert res.structure_test().statistic == approx(2 * (model(data, "un").fit().llf - res.llf))
    for other in (model(data, sd_formula="w"), model(data, cs.AR(1, variances="mean"))):
        with pytest.raises(gm.InputError, match="not a special case"):
            other.fit().structure_test()


def test_a_power_of_the_mean_is_tested_against_equal_variances():
    res = model(SMALL, cs.AR(1, variances="mean"), between="g").fit()
    assert res.variance_tests(reps=3, seed=0)["df"].to_dict() == {"equal vs mean": 1}
    assert res.anova(reps=3, seed=0).loc["t", "pvalue"] == 1 / 4


def test_a_nugget_of_zero_is_on_the_boundary():
    with pytest.warns(HypothesisTestWarning, match="boundary"):
        model(SMALL, cs.AR(1, nugget=True)).fit().compare_lr_test(model(SMALL).fit())

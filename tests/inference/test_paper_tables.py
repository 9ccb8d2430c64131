"""The calls that each give a table of one of the papers."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, DOGS, MICE, dental_gmanova, dental_model, dogs_model, hake_model
from scipy import stats
from statsmodels.stats import multivariate

import growthmodels as gm
from growthmodels import cov_struct as cs


def test_pairs_of_groups_are_grizzle_and_allens_table_4():
    B = np.array([[1] * 7, range(-3, 4), [5, 0, -3, -4, -3, 0, 5], [-1, 1, 1, 0, -1, -1, 1]])
    terms = pd.DataFrame(B.T / (B**2).sum(axis=1), range(1, 14, 2), list("abcd"))
    data = DOGS.join(terms, on="minutes").assign(group=pd.factorize(DOGS["group"])[0] + 1)
    res = gm.GMANOVA.from_formula(
        "potassium ~ 0 + a + b + c + d", data, between="C(group)", subject="dog", time="minutes"
    ).fit()
    table = res.compare_groups("group").set_index(["first", "second"])
    assert table.loc[(1, 4), list("abcd")].tolist() == approx([5.59, 2.23, -3.13, -1.15], abs=0.01)
    # The paper's p-values are from Bartlett's chi-square, to which an exact F converts.
    rows = table.loc[[(1, 4), (1, 3), (1, 2)]]
    chi2 = (rows["df_denom"] + 1) * np.log1p(4 * rows["F"] / rows["df_denom"])
    assert stats.chi2.sf(chi2, 4) == approx([0.007, 0.084, 0.001], abs=1e-3)
    adjusted = res.compare_groups("group", adjust="bonferroni")["pvalue"].to_numpy()
    assert adjusted == approx(np.minimum(6 * table["pvalue"].to_numpy(), 1))


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_other_factors_are_weighted_equally_whatever_the_coding():
    cells = dogs_model("potassium ~ minutes", between="0 + group:side", cov_struct="cs").fit()
    crossed = dogs_model("potassium ~ minutes", between="group * side", cov_struct="cs").fit()
    L = np.where(cells.xi.index.str.contains("left"), 1 / 4, -1 / 4)
    test, row = cells.f_test(np.kron(L, np.eye(2))), crossed.compare_groups("side").iloc[0]
    assert row.tolist()[2:] == approx(
        [test.fvalue, 2, test.df_denom, test.pvalue, *L @ cells.xi], 1e-4
    )
    assert len(crossed.compare_groups(["group", "side"])) == 28


def test_nonlinear_groups_differ_only_in_what_they_do_not_share():
    res = hake_model(between={"Linf": "0 + sex"}).fit()
    test, row = res.t_test("Linf:sex[female] = Linf:sex[male]"), res.compare_groups("sex").iloc[0]
    assert row[["pvalue", "Linf", "K", "df_num"]].tolist() == approx(
        [float(test.pvalue), test.effect[0], 0, 1]
    )


def test_pairs_warn_when_their_f_test_cannot_be_trusted():
    res = dogs_model("potassium ~ minutes", between="group", cov_struct="un").fit()
    with pytest.warns(gm.SmallSampleWarning, match="control - "):
        res.compare_groups("group")


def test_groups_must_be_factors_between_subjects():
    with pytest.raises(gm.InputError, match="must be in between="):
        dental_model(formula="distance ~ sex * age", between="1").fit().compare_groups("sex")
    with pytest.raises(gm.InputError, match=r"C\(dog\)"):
        dogs_model("potassium ~ minutes", between="dog", cov_struct="cs").fit().compare_groups(
            "dog"
        )


def test_covariates_and_departures_are_plain_regressions():
    model = dental_gmanova()
    Y, A, B = (matrix.to_numpy() for matrix in (model.Y, model.A, model.B))
    errors = Y @ np.column_stack([np.array([1, -1, -1, 1]) / 2, np.array([-1, 3, -3, 1]) / 20**0.5])
    contrasts = model.fit().lack_of_fit_test().contrasts
    assert contrasts.to_numpy() == approx(np.linalg.pinv(A) @ errors)
    for covariates, degrees in (("all", [2, 3]), ([3], [3]), ("none", [])):
        design = np.column_stack([A, errors[:, [degree - 2 for degree in degrees]]])
        found = model.fit(covariates).covariate_params
        assert found.to_numpy() == approx((np.linalg.pinv(design) @ Y @ np.linalg.pinv(B))[2:])
        assert list(found.index) == degrees
    assert list(model.fit(("principal", 1)).covariate_params.index) == [1]


def test_forecasts_are_lee_and_hsus_table_2():
    options = {"data": MICE, "subject": "mouse"}
    fits = {
        ("line", name): gm.GrowthCurve.from_formula(
            "weight ~ day", cov_struct=cs.AR(1, variances=variances), **options
        ).fit()
        for name, variances in (
            ("grouped", [[3], [6], [9], [12], [15, 18, 21]]),
            ("equal", "equal"),
        )
    }
    table = gm.compare_forecasts(fits, last=[1, 2])
    assert table["mard"].tolist() == approx([0.0477, 0.0602, 0.0454, 0.0822], abs=1e-4)
    assert list(table.index) == [(name, last) for name in fits for last in (1, 2)]


def test_forecasts_are_lee_and_changs_table_1():
    girls = dental_model("toeplitz", DENTAL.query("sex == 'female'"), between="1")
    fits = {"ML": girls.fit(), "Bayes": girls.fit_bayes("mode", draws=10, chains=1)}
    table = gm.compare_forecasts(fits, use_partial=True)[["msd", "mad", "mard_predicted"]]
    printed = [[1.0570, 0.8676, 0.0369], [1.0100, 0.8568, 0.0365]]
    assert table.to_numpy() == approx(np.array(printed), abs=1.5e-4)


def test_forecasts_of_different_responses_are_marked():
    fits = {
        left: dental_gmanova(formula=f"{left} ~ age").fit()
        for left in ("distance", "I(distance / 2)")
    }
    assert "not comparable" in gm.compare_forecasts(fits).attrs["note"]
    for results, last in (
        (list(fits.values()), 1),
        ({"a": dental_model()}, 1),
        (fits, []),
        (fits, 9),
    ):
        with pytest.raises(gm.InputError):
            gm.compare_forecasts(results, last)


def test_box_m_is_statsmodels():
    wide = DENTAL.pivot(index=["sex", "child"], columns="age", values="distance")
    expected = multivariate.test_cov_oneway(
        [wide.loc[s].cov() for s in ("female", "male")], [11, 16]
    )
    model = dental_gmanova()
    for res in (model.fit(), gm.GMANOVA.from_matrices(model.Y, model.A, model.B).fit()):
        found = res.homogeneity_tests().loc["both"].tolist()
        assert found == approx([expected.statistic_chi2, 10, expected.pvalue_chi2])
    with pytest.raises(gm.InputError, match="only one group"):
        dental_gmanova(between="1").fit().homogeneity_tests()
    with pytest.raises(gm.InputError, match="singular covariance"):
        dental_gmanova(DENTAL.query("child <= 'M04'")).fit().homogeneity_tests("sex")


def test_box_m_warns_of_small_groups_and_simulates_their_law():
    """The expected p-value is from normal samples of the dogs' sizes."""
    res = gm.GMANOVA.from_formula("potassium ~ minutes", DOGS, between="group", subject="dog").fit()
    with pytest.warns(gm.SmallSampleWarning, match="reps="):
        res.homogeneity_tests()

    def box_m(samples):
        centred = [sample - sample.mean(axis=-2, keepdims=True) for sample in samples]
        sums = [(x.shape[-2] - 1, x.swapaxes(-1, -2) @ x) for x in centred]
        pooled = 32 * np.linalg.slogdet(sum(S for _, S in sums) / 32)[1]
        return pooled - sum(df * np.linalg.slogdet(S / df)[1] for df, S in sums)

    groups = [d["potassium"].to_numpy().reshape(-1, 7) for _, d in DOGS.groupby("group")]
    rng = np.random.default_rng(0)
    null = box_m([rng.normal(size=(5000, *group.shape)) for group in groups])
    pvalue = res.homogeneity_tests(reps=5000, seed=1).loc["both", "pvalue"]
    assert pvalue == approx((null >= box_m(groups)).mean(), abs=0.025)

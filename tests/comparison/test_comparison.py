"""Likelihood ratios, rankings and the tests of a covariance."""

import numpy as np
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HypothesisTestWarning

import growthmodels as gm
from growthmodels import cov_struct as cs

# Log-likelihoods of the dental data, from nlme.
UNSTRUCTURED, EXCHANGEABLE, BY_SEX, AR1 = -209.738524, -214.319529, -208.326054, -220.340503


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_likelihood_ratio_and_structure_test():
    statistic = 2 * (UNSTRUCTURED - EXCHANGEABLE)
    shuffled = dental_model("cs", DENTAL.sample(frac=1, random_state=0)).fit()
    assert dental_model("un").fit().compare_lr_test(shuffled) == approx(
        (statistic, stats.chi2.sf(statistic, 8), 8)
    )
    assert shuffled.structure_test().statistic == approx(statistic)
    assert dental_model(None, re_formula="1").fit().structure_test().statistic == approx(statistic)


def test_prabhalas_hypotheses_across_groups():
    apart = sum(
        dental_model("cs", rows, between="1").fit().llf for _, rows in DENTAL.groupby("sex")
    )
    table = dental_model("cs").fit().homogeneity_tests("sex")
    assert table["df"].to_dict() == {"both": 2, "variance": 1, "correlation": 1}
    assert table.loc[["both", "correlation"], "statistic"].to_numpy() == approx(
        2 * (apart - np.array([EXCHANGEABLE, BY_SEX])), abs=1e-5
    )


def test_ranking_reports_what_fails():
    with pytest.warns(ConvergenceWarning, match=r"AR\(9\)"):
        table = dental_model().compare_structures(
            [cs.AR(9), "ar1", "cs", cs.Exchangeable(variance_by="sex")]
        )
    assert table["llf"].to_numpy()[:3] == approx([BY_SEX, EXCHANGEABLE, AR1])
    assert table.index[-1] == "AR(9)" and "too high" in table["failure"].iloc[-1]


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_reml_fits_with_one_mean_compare_under_any_coding():
    first, second = (
        dental_model("un").fit(reml=True),
        dental_model("cs", between="sex").fit(reml=True),
    )
    assert first.compare_lr_test(second)[0] == approx(
        2 * (216.878625 - 212.273400), abs=1e-5
    )  # nlme


@pytest.mark.parametrize(
    ("full", "restricted", "message"),
    [
        (dental_model(None, re_formula="1"), dental_model("ind"), "boundary"),
        (dental_model("markov"), dental_model("ind"), "boundary"),
        (dental_model("arh1"), dental_model("cs"), "not a special case"),
        (dental_model("un"), dental_model(formula="distance ~ np.log(age)"), "not a special case"),
    ],
)
def test_doubtful_tests_are_flagged(full, restricted, message):
    with pytest.warns(HypothesisTestWarning, match=message):
        full.fit().compare_lr_test(restricted.fit())


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        # Both of these rows hold 21.0.
        (
            dental_model(data=DENTAL.drop(index=0)).fit(),
            dental_model("ind", DENTAL.drop(index=4)).fit(),
            "different rows",
        ),
        (
            dental_model().fit(),
            dental_model("ind", formula="np.log(distance) ~ age").fit(),
            "boxcox",
        ),
        (dental_model().fit(reml=True), dental_model("ind").fit(), "one method"),
        (dental_model().fit(reml=True), dental_model("ind", between="1").fit(reml=True), "REML"),
        (
            dental_model().fit(reml=True),
            dental_model("ind", formula="distance ~ poly(age, 1)").fit(reml=True),
            "REML",
        ),
        (dental_gmanova().fit("none"), dental_model().fit(), "no likelihood"),
    ],
)
def test_invalid_comparisons_are_refused(first, second, message):
    with pytest.raises(gm.InputError, match=message):
        first.compare_lr_test(second)
    with pytest.raises(gm.InputError, match=message):
        gm.compare({"first": first, "second": second})


def test_the_larger_model_must_come_first():
    with pytest.raises(gm.InputError, match="larger model"):
        dental_model("ind").fit().compare_lr_test(dental_model().fit())


def test_fits_are_ranked_by_aic_where_bic_disagrees():
    """By nlme's log-likelihoods, eight more parameters gain 10.6: enough for AIC alone."""
    table = gm.compare({name: dental_model(name).fit() for name in ("ar1", "un")})
    assert list(table.index) == ["un", "ar1"] and table["bic"].idxmin() == "ar1"
    assert table["aic"].tolist() == approx([28 - 2 * UNSTRUCTURED, 12 - 2 * AR1])

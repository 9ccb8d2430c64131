"""Type III tests and marginal means."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from samples import GAPPY_DOGS, dental_model, dogs_model, from_r
from statsmodels.stats.anova import anova_lm

import growthmodels as gm


def dogs_fit(formula="potassium ~ group * minutes + side", data=GAPPY_DOGS, **options):
    options = {"re_formula": "minutes", "weights": "w"} | options
    return dogs_model(formula, data, **options).fit(reml=True)


RES = dogs_fit()


def test_type_3_agrees_with_lmertest_on_centred_time():
    expected = from_r("type3")
    table = RES.anova().loc[expected["terms"]]
    assert table["F"].to_numpy() == approx(expected["F"], rel=1e-4)
    assert table["df_denom"].to_numpy() == approx(expected["df_denom"], rel=1e-3)


@pytest.mark.parametrize(
    "group",
    ["0 + group", "C(group, Sum)", "C(group, Helmert)", "C(group, Treatment(2))", "C(group, Poly)"],
)
def test_type_3_does_not_depend_on_the_coding(group):
    plain, coded = (
        dogs_fit("potassium ~ minutes", between="group"),
        dogs_fit("potassium ~ I(minutes + 100)", between=group),
    )
    assert coded.anova().to_numpy() == approx(plain.anova().to_numpy(), rel=1e-5)


def test_three_way_table_is_that_of_least_squares_with_sum_coding():
    data = GAPPY_DOGS.assign(late=GAPPY_DOGS["minutes"] > 5)
    ours = dogs_fit(
        "potassium ~ group * side * late", data, re_formula=None, weights=None, cov_struct="ind"
    ).anova()
    theirs = anova_lm(
        smf.ols("potassium ~ C(group, Sum) * C(side, Sum) * C(late, Sum)", data).fit(), typ=3
    )
    theirs.index = theirs.index.str.replace(r"C\(|, Sum\)", "", regex=True)
    assert ours["F"].to_numpy() == approx(theirs.loc[ours.index, "F"].to_numpy()) and len(ours) == 7


def test_at_moves_the_comparison():
    res = dental_model(between="sex").fit()
    assert res.anova(at={"age": 0}).loc["sex", "F"] == approx(res.tvalues["sex[T.male]"] ** 2)


def test_marginal_means_agree_with_emmeans():
    table, expected = RES.marginal_means("group", at={"minutes": 13}).table, from_r("means")
    assert list(table.columns) == ["group", "estimate", "se", "df", "lower", "upper"]
    assert (
        approx(np.array([expected[k] for k in ("emmean", "SE", "df")]), rel=1e-4)
        == table[["estimate", "se", "df"]].to_numpy().T
    )


@pytest.mark.parametrize("adjust", ["tukey", "holm", "bonferroni"])
def test_contrasts_agree_with_emmeans(adjust):
    means, expected = (
        RES.marginal_means(["group", "minutes"], at={"minutes": [1, 13]}),
        from_r("pairs")[adjust],
    )
    table = means.contrasts("pairwise", within="minutes", adjust=adjust).query("minutes == 13")
    assert table["estimate"].to_numpy() == approx(expected["estimate"], abs=1e-5)
    assert table["pvalue"].to_numpy() == approx(expected["p.value"], abs=1e-4)
    assert table["upper"].to_numpy() == approx(expected["upper.CL"], abs=1e-4)


def test_means_average_the_predictions_on_a_grid():
    res = dogs_fit("potassium ~ group * C(minutes) + side * np.log(w)", re_formula="1")
    levels = {name: np.unique(GAPPY_DOGS[name]) for name in ("side", "group", "minutes")}
    grid = (
        pd.MultiIndex.from_product(levels.values(), names=list(levels))
        .to_frame(index=False)
        .assign(w=GAPPY_DOGS["w"].mean())
    )
    expected = res.predict(grid).groupby([grid["minutes"], grid["side"]]).mean()
    means = res.marginal_means(["minutes", "side"])
    assert means.table.set_index(["minutes", "side"])["estimate"].to_dict() == approx(
        expected.to_dict()
    )
    row = means.contrasts("reference", within="side").iloc[-1]
    assert (row["side"], row["contrast"], row["estimate"]) == (
        "right",
        "13 - 1",
        approx(expected[13, "right"] - expected[1, "right"]),
    )


@pytest.mark.parametrize(
    "options",
    [{"reml": True, "ddf": "kenward-roger"}, {"cov_type": "CR2"}, {"ddf": "between-within"}],
)
def test_the_fits_options_reach_every_test_and_interval(options):
    res = dental_model(data=gm.datasets.load("dental").drop(index=[3, 50, 51])).fit(**options)
    mean, slopes = res.t_test([0, 0, 1, 12]), res.t_test([0, -1, 0, 1])
    band = res.get_prediction(pd.DataFrame({"sex": ["male"], "age": 12})).summary_frame()
    assert band[["mean_ci_lower", "mean_ci_upper"]].to_numpy() == approx(mean.conf_int())
    assert res.marginal_means("sex", at={"age": 12}).table[["lower", "upper"]].to_numpy()[
        1:
    ] == approx(mean.conf_int())
    assert [
        res.anova().loc["sex:age", "pvalue"],
        res.profile_tests().loc["parallel", "pvalue"],
    ] == approx([float(slopes.pvalue)] * 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RES.marginal_means("Group"), "Did you mean 'group'"),
        (lambda: RES.anova(at={"minute": 1}), "Did you mean 'minutes'"),
        (lambda: RES.marginal_means("group", at={"side": "top"}), "'top'"),
        (lambda: RES.marginal_means("group").contrasts(within="side"), "among"),
        (lambda: RES.marginal_means("minutes").contrasts(), "at="),
        (lambda: RES.marginal_means("group").contrasts("reference", adjust="tukey"), "holm"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_marginal_means_say_when_they_are_transformed():
    means = dental_model(boxcox=True).fit().marginal_means("sex")
    assert "Box-Cox" in repr(means) and "Box-Cox" in means.contrasts()._repr_html_()
    assert "Box-Cox" not in repr(dental_model().fit().marginal_means("sex"))

"""Descriptive tables and the repeated-measures ANOVA, against a paper, pandas and R's car."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import DENTAL, DOGS, GAPPY_DOGS, ROOT, simulate
from scipy import stats

import growthmodels as gm

CAR = json.loads((ROOT / "tests" / "reference" / "classical.json").read_text())
FACTORIAL = DOGS.query("minutes < 13").assign(
    phase=lambda d: d["minutes"] > 5, step=lambda d: d["minutes"] % 6, side=lambda d: d["dog"] % 2
)


def anova(data=DENTAL, within="age", between="sex", subject="child"):
    return gm.repeated_anova(data, "distance", subject, within, between)


def test_the_pooled_matrices_are_grizzle_and_allens():
    described = gm.describe(DOGS, "potassium", "minutes", "dog", by="group")
    printed = [0.2261, 0.1721, 0.1724, 0.2054, 0.1705, 0.1958, 0.1817]
    assert described.cov.loc[1].to_numpy() == approx(printed, abs=1e-4)
    assert described.corr.loc[5, [1, 3]].tolist() == approx([0.58, 0.71], abs=0.005)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0, 1e7]))
def test_one_group_with_gaps_is_pandas_pairwise(seed, origin):
    data = simulate(n=12, seed=seed, missing=0.25).sample(frac=1, random_state=seed)
    wide = data.pivot(index="id", columns="t", values="y")
    described = gm.describe(data.assign(y=data["y"] + origin), "y", "t", "id")
    assert described.cov.to_numpy() == approx(wide.cov().to_numpy(), abs=1e-6, nan_ok=True)
    assert described.corr.to_numpy() == approx(wide.corr().to_numpy(), abs=1e-6, nan_ok=True)
    patterns = {tuple(row[:-1]): row[-1] for row in described.patterns.to_numpy().tolist()}
    assert patterns == wide.notna().value_counts().to_dict()


def test_groups_with_gaps_pool_the_pairs_that_were_seen():
    described = gm.describe(GAPPY_DOGS, "potassium", "minutes", "dog", by=["group", "side"])
    expected = GAPPY_DOGS.groupby(["group", "side", "minutes"], observed=True)["potassium"]
    expected = expected.agg(n="size", mean="mean", sd="std").reset_index()
    assert list(described.means) == list(expected)
    assert (
        described.means.iloc[:, :4].to_numpy().tolist() == expected.iloc[:, :4].to_numpy().tolist()
    )
    assert described.means.iloc[:, 4:].to_numpy() == approx(
        expected.iloc[:, 4:].to_numpy(), nan_ok=True
    )
    wide = GAPPY_DOGS.pivot(index=["group", "side", "dog"], columns="minutes", values="potassium")
    pair = wide[[3, 11]].dropna()
    groups = pair.groupby(["group", "side"], observed=True)
    products = (pair - groups.transform("mean")).prod(axis=1).sum()
    assert described.cov.loc[3, 11] == approx(products / (len(pair) - groups.ngroups))


def test_a_description_prints_labels_as_text():
    data = DENTAL.assign(sex=DENTAL["sex"].astype(str).replace({"male": "<b>&"}))
    described = gm.describe(data, "distance", "age", "child", by="sex")
    assert "<b>&, 14" in repr(described) and "&lt;b&gt;&amp;, 14" in described._repr_html_()


def test_two_factors_of_each_kind_agree_with_car():
    table = gm.repeated_anova(FACTORIAL, "potassium", "dog", ["phase", "step"], ["group", "side"])
    assert list(table.index) == list(CAR["tests"])[1:]
    tests = pd.DataFrame(CAR["tests"], ["ss", "df_num", "error", "df_denom", "F", "pvalue"]).T
    error = tests.loc[["(Intercept)", "phase", "step", "phase:step"], "error"].sum()
    tests["eta2_generalized"] = tests["ss"] / (tests["ss"] + error)
    for expected in (
        tests.iloc[1:].drop(columns=["ss", "error"]),
        pd.DataFrame(CAR["sphericity"], ["mauchly", "mauchly_pvalue"]).T,
        pd.DataFrame(CAR["corrections"], ["gg_epsilon", "gg_pvalue", "hf_epsilon", "hf_pvalue"]).T,
    ):
        assert table.loc[expected.index, expected.columns].to_numpy() == approx(expected.to_numpy())


def test_two_levels_give_the_paired_t_test():
    data = DENTAL.query("age <= 10")
    row = anova(data, between=None).loc["age"]
    paired = stats.ttest_rel(
        *data.pivot(index="age", columns="child", values="distance").to_numpy()
    )
    assert row[["pvalue", "gg_pvalue", "hf_pvalue"]].tolist() == approx([paired.pvalue] * 3)
    assert np.isnan(row["mauchly"])


def test_fewer_subjects_than_times_lose_only_mauchlys_test():
    """The expected epsilon is Box's formula on the doubly centred covariance."""
    data = DOGS.query("dog <= 4")
    row = gm.repeated_anova(data, "potassium", "dog", "minutes").loc["minutes"]
    centring = np.eye(7) - 1 / 7
    S = centring @ np.cov(data.pivot(index="minutes", columns="dog", values="potassium")) @ centring
    assert row["gg_epsilon"] == approx(S.trace() ** 2 / (6 * (S**2).sum()))
    assert list(row.index[row.isna()]) == ["mauchly", "mauchly_pvalue"]


def test_incomplete_subjects_are_dropped_and_counted():
    lost = (DENTAL["child"] == "F02") | (DENTAL.index == 0)
    with pytest.warns(gm.DataWarning, match="2 of 27 subjects.*'F01'.*GrowthCurve"):
        table = anova(DENTAL.assign(distance=DENTAL["distance"].mask(lost)))
    pd.testing.assert_frame_equal(table, anova(DENTAL.query("child not in ('F01', 'F02')")))


@pytest.mark.filterwarnings("ignore:The labels of")
def test_reused_labels_are_refused_with_a_remedy_that_works():
    data = DENTAL.assign(child=DENTAL["child"].str[1:])
    for call in (anova, lambda d: gm.describe(d, "distance", "age", "child", by="sex")):
        with pytest.raises(gm.InputError, match=r"subject=\['sex', 'child'\]"):
            call(data)
    pd.testing.assert_frame_equal(anova(data, subject=["sex", "child"]), anova())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": pd.concat([DENTAL, DENTAL[:1]])}, "'F01' has more than one row at age = 8"),
        ({"within": ["age", "sex"], "between": None}, "list it in between="),
        ({"between": "age"}, "two roles"),
        ({"within": []}, "at least one"),
        ({"within": "Age"}, "Did you mean 'age'"),
        ({"data": DENTAL.query("sex == 'male'")}, "only the level 'male'"),
        ({"data": DENTAL.assign(distance=DENTAL["age"])}, "does not vary"),
        ({"data": DENTAL.assign(distance=np.inf)}, "infinite"),
        ({"data": DENTAL.eval("copy = sex"), "between": ["sex", "copy"]}, "every combination"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gm.InputError, match=message):
        anova(**options)

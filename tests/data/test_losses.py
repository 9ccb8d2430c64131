"""A group, a level or a visit never leaves in silence with the incomplete rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, HAKE, dental_gmanova, hake_model, model, simulate
from scipy import stats

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = simulate(n=30, p=4, missing=0).assign(
    arm=lambda d: np.array(["low", "mid", "high"])[d["id"] % 3],
    dose=lambda d: d["id"] % 3 * 10,
    site=lambda d: d["id"] % 6,
    treated=lambda d: (d["id"] % 3 > 0).astype(int),
    base=lambda d: np.sin(d["id"]),
    date=lambda d: pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * d["t"], "D"),
)


def blank(column, where, data=DATA):
    return data.assign(**{column: data[column].mask(data.eval(where))})


@pytest.mark.parametrize(
    ("column", "where", "options", "lost"),
    [
        ("base", "dose == 0", {"formula": "y ~ t + arm + base"}, "arm = 'low'"),
        ("y", "dose == 0", {"between": "0 + arm"}, "arm = 'low'"),
        ("w", "dose == 0", {"between": "arm", "weights": "w"}, "arm = 'low'"),
        ("id", "dose == 0", {"formula": "y ~ t + dose"}, "dose = 0"),
        ("y", "dose == 20", {"formula": "y ~ t + C(dose)"}, r"C\(dose\) = 20"),
        ("y", "base > 0.5", {"formula": "y ~ pd.cut(base, [-1, 0, 0.5, 1])"}, r"pd.cut.*0.5, 1"),
        ("y", "t == 4", {}, "t = 4"),
        ("y", "site == 2", {"cluster": "site"}, "site = 2"),
        ("y", "dose == 0", {"structure": cs.AR(1, variance_by="arm")}, "arm = 'low'"),
        ("y", "dose == 0", {"sd_formula": "arm"}, "arm = 'low'"),
    ],
)
def test_the_warning_names_the_level_and_the_blank_column(column, where, options, lost):
    options = {"formula": "y ~ t", "cov_struct": options.get("structure", "ar1")} | options
    options.pop("structure", None)
    with pytest.warns(gm.DataWarning, match=f"with {lost}.*: '{column}' is blank") as caught:
        gm.GrowthCurve.from_formula(data=blank(column, where), subject="id", time="t", **options)
    assert len(caught) == 1


def test_every_entry_point_warns():
    boys = blank("distance", "sex == 'female'", DENTAL)
    early = blank("distance", "age == 14", DENTAL)
    stacked = pd.concat([DATA.assign(m=m, y=DATA["y"] + np.cos(m * DATA.index)) for m in (1, 2, 3)])
    calls = [
        ("age = 14", lambda: dental_gmanova(early)),
        ("sex = 'male'", lambda: hake_model(blank("length", "sex == 'male'", HAKE))),
        ("sex = 'female'", lambda: gm.describe(boys, "distance", "age", "child", by="sex")),
        ("sex = 'female'", lambda: gm.plot_profiles(boys, "distance", "age", "child", by="sex")),
        ("age = 14", lambda: gm.repeated_anova(early, "distance", "child", within="age")),
        ("m = 3", lambda: model(blank("y", "m == 3", stacked), cs.AR(1, across="m"))),
        ("date = '2020-02-03'", lambda: gm.describe(blank("y", "t == 4"), "y", "date", "id")),
    ]
    for lost, call in calls:
        with pytest.warns(gm.DataWarning, match=f"No row is left with {lost}"):
            call()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("decimals", [1, 9])
def test_ordinary_dropout_draws_no_warning(seed, decimals):
    rng = np.random.default_rng(seed)
    data = simulate(n=40, seed=seed, missing=0, own_times=True).round({"t": decimals})
    data["age"] = rng.integers(20, 70, 40)[data["id"]]
    data["y"] = data["y"].mask(data.index % 5 >= rng.integers(0, 9, 40)[data["id"]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model(data, "markov", "y ~ g * t + age + w").n_subjects < 40


def test_neither_a_subset_nor_rounding_is_a_loss():
    data = blank("y", "id < 9 and t == 3").assign(
        t=lambda d: np.where(d["id"] < 9, d["t"] * 0.1, d["t"] / 10)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model(data, between="arm", subset=data["arm"] != "low").n_subjects == 20


@pytest.mark.filterwarnings("ignore:No row is left")
def test_later_refusals_name_the_blank_column():
    gone = blank("base", "dose == 0")
    res = model(gone, formula="y ~ t + arm + base").fit()
    assert "'base' is blank" in " ".join(res.summary().as_text().split())
    cell = blank("base", "dose == 0 and t == 4")
    one_arm, incomplete = blank("y", "g == 'a'"), blank("y", "dose == 0 and t == 4")
    for column, call in [
        ("base", lambda: model(gone, formula="y ~ t * treated + base")),
        ("base", lambda: model(cell, formula="y ~ arm * C(t) + base")),
        ("base", lambda: res.predict(DATA)),
        ("base", lambda: res.impute(blank("y", "t == 2"))),
        ("base", lambda: res.marginal_means("t", at={"arm": "low"})),
        ("y", lambda: gm.repeated_anova(one_arm, "y", "id", "t", between="g")),
    ]:
        with pytest.raises(gm.InputError, match=f"'{column}' (is blank|lacks)"):
            call()
    with pytest.raises(gm.InputError, match="'y' lacks 10"), pytest.warns(gm.DataWarning):
        gm.repeated_anova(incomplete, "y", "id", "t", between="arm")


def test_the_advice_for_an_arm_without_clusters_works():
    data = blank("site", "treated == 0").assign(y=DATA["y"] + DATA["treated"] * DATA["site"])
    options = {"formula": "y ~ t * arm", "re_formula": "1", "cluster": "site"}
    with pytest.warns(gm.DataWarning, match="label of its own.*cluster_formula='0 \\+ clustered'"):
        model(data, "ind", **options)
    data["clustered"] = data["site"].notna().astype(int)
    data["site"] = data["site"].fillna(100 + data["id"])
    res = model(data, "ind", cluster_formula="0 + clustered", **options).fit()
    # The normal density of all rows, with the clusters' variance in the clustered arms alone.
    ids, sites, inside = (data[name].to_numpy() for name in ("id", "site", "clustered"))
    error, own, shared = res.theta**2
    V = error * np.eye(len(data)) + own * (ids[:, None] == ids)
    V += shared * (sites[:, None] == sites) * inside
    assert res.n_subjects == 30 and shared > 0.1
    assert res.llf == approx(stats.multivariate_normal(res.fittedvalues, V).logpdf(data["y"]))


@pytest.mark.parametrize("n", [1, 4])
def test_subjects_without_a_cluster_are_counted_though_no_level_is_lost(n):
    with pytest.warns(gm.DataWarning, match=rf"{n} subject\(s\) were dropped.*cluster_formula"):
        model(blank("site", f"id < {n}"), cluster="site")

"""Labels and times as people keep them give the right fit, or say what is doubtful."""

import contextlib
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import DENTAL, DOGS, dental_model, model, simulate

import growthmodels as gm
from growthmodels.data.columns import read_labels

RANKED = DENTAL.assign(rank=DENTAL["child"].str[1:].astype(int)).drop(columns="child")
WEEKS = DENTAL.assign(visit="Week " + DENTAL["age"].astype(str))
STAGES = DENTAL.assign(visit=DENTAL["age"].map({8: "pre", 10: "mid", 12: "late", 14: "end"}))


def renumbered(data):
    return data.assign(id=data["id"] // 2)


@pytest.mark.parametrize(
    ("formula", "time", "data"),
    [
        ("distance ~ sex + age", "age", RANKED),
        ("distance ~ age", "age", RANKED.sample(frac=1, random_state=0)),
        ("distance ~ sex + age", None, RANKED),
        ("distance ~ age", "age", RANKED.query("rank <= 11")),
    ],
)
def test_subjects_numbered_within_groups_are_noticed(formula, time, data):
    with pytest.warns(gm.DataWarning, match=r"subject=\['sex', 'rank'\]"):
        gm.GrowthCurve.from_formula(formula, data, subject="rank", time=time, re_formula="1")


def test_merged_subjects_are_noticed_on_times_of_their_own():
    data = renumbered(simulate(own_times=True).sort_values(["g", "id"]))
    with pytest.warns(gm.DataWarning, match=r"subject=\['g', 'id'\]"):
        model(data, "markov")


def test_a_refusal_of_repeated_times_names_the_column():
    with pytest.warns(gm.DataWarning), pytest.raises(gm.InputError, match=r"\['sex', 'rank'\]"):
        gm.GMANOVA.from_formula("distance ~ age", RANKED, subject="rank")


def test_two_eyes_and_a_crossover_are_not_taken_for_two_subjects():
    one = simulate(12, missing=0)
    other = one.assign(y=one["y"] + np.random.default_rng(0).normal(size=len(one)))
    for later in (0, 5):
        data = pd.concat([one.assign(side="left"), other.assign(side="right", t=one["t"] + later)])
        assert model(data, "ind", "y ~ t + side", re_formula="1").n_subjects == 12


def two_sides():
    """Give each subject two records that are unlike, but miss the same visits."""
    one = simulate(12, missing=0.3)
    other = simulate(12, missing=0, seed=1).merge(one[["id", "t"]])
    return pd.concat([one.assign(side="left"), other.assign(side="right")])


def test_records_that_miss_the_same_visits_are_one_subjects():
    assert model(two_sides(), "ind", re_formula="1").n_subjects == 12


def test_a_column_declared_to_divide_a_subject_draws_no_warning():
    data = pd.concat([simulate(12, seed=k).assign(side=s, unit=k) for k, s in enumerate("lr")])
    with pytest.warns(gm.DataWarning, match="occur again"):
        model(data, "ind", re_formula="1")
    model(data, gm.cov_struct.AR(1, across="side"))
    model(data.drop(columns="unit"), "ind", re_formula="0 + side")
    gm.plot_profiles(data.drop(columns="unit"), "y", "t", "id", by="side")


def test_reused_labels_are_noticed_among_several_responses():
    data = pd.concat([RANKED.assign(side="left"), RANKED.assign(side="right")])
    with pytest.warns(gm.DataWarning, match=r"\['sex', 'rank'\]"), pytest.raises(gm.InputError):
        dental_model(gm.cov_struct.AR(1, across="side"), data, subject="rank", between="1")


def test_a_key_of_several_columns_in_another_type_is_noticed():
    res = dental_model("ind", RANKED, subject=["sex", "rank"], re_formula="1").fit()
    with pytest.warns(gm.DataWarning, match="another case, spacing or type"):
        res.predict(RANKED[3:4].astype({"rank": str}), given=RANKED[:3])


def test_several_columns_name_a_subject_in_every_method():
    options = {"data": RANKED, "subject": ["sex", "rank"]}
    res, plain = (dental_model("ind", re_formula="1", **o).fit() for o in (options, {}))
    res = pickle.loads(pickle.dumps(res))
    assert res.random_effects.loc[("male", 9)].item() == approx(
        plain.random_effects.loc["M09"].item()
    )
    assert res.marginal_cov(("male", 9)).to_numpy() == approx(plain.marginal_cov("M09").to_numpy())
    ours, theirs = (r.get_prediction(d[3::4], d[::2]) for r, d in ((res, RANKED), (plain, DENTAL)))
    assert ours.summary_frame().to_numpy() == approx(theirs.summary_frame().to_numpy())
    assert ours.cov(("male", 9)).to_numpy() == approx(theirs.cov("M09").to_numpy())
    held_out = res.cross_validate()
    assert held_out.msd == approx(plain.cross_validate().msd)
    assert list(held_out.predictions.columns[:3]) == ["sex", "rank", "age"]
    assert res.plot_forecast(RANKED[3:8:4], RANKED[:7]).axes[1].lines[0].get_ydata()[0] == 21
    assert gm.GMANOVA.from_formula("distance ~ age", **options).Y.loc["male"].shape == (16, 4)
    curve = gm.NonlinearGrowthCurve.from_formula("distance ~ age", cov_struct="cs", **options)
    assert curve.n_subjects == 27


@pytest.mark.parametrize("time", ["visit", "age"])
@pytest.mark.parametrize("dtype", [str, "category", pd.CategoricalDtype(ordered=True)])
def test_visits_that_sort_out_of_order_are_noticed(time, dtype):
    with pytest.warns(gm.DataWarning, match="'Week 10' before 'Week 8'"):
        dental_model("un", WEEKS.astype({"visit": dtype}), "distance ~ visit", time=time)


def test_numbered_groups_draw_no_warning():
    data = DOGS.assign(site="site " + (DOGS["dog"] % 3 * 5 + 2).astype(str))
    fitted = gm.GrowthCurve.from_formula("potassium ~ site", data, subject="dog", time="minutes")
    assert len(fitted.exog_names) == 3


def by_visit(data):
    return dental_model("un", data, "distance ~ visit", time="visit", between="1").fit()


@pytest.mark.filterwarnings("ignore:.*Declare their order:growthmodels.DataWarning")
@pytest.mark.parametrize("data", [WEEKS, STAGES])
def test_the_alphabet_is_not_taken_for_time(data):
    res, visits = by_visit(data), list(data["visit"][:4])
    with pytest.raises(gm.InputError, match="needs times in order"):
        res.one_step_ahead()
    means = DENTAL.groupby("age")["distance"].mean().to_numpy()
    for figure in (res.plot(), gm.plot_profiles(data, "distance", "visit", "child")):
        (ax,) = figure.axes
        assert [label.get_text() for label in ax.get_xticklabels()] == visits
        assert ax.lines[0].get_ydata() == approx(means)
        assert ax.collections[1].get_segments()[0][:, 1] == approx(
            DENTAL["distance"][:4].to_numpy()
        )
    history = res.plot_forecast(data[3:4], data[:3]).axes[0].lines[0]
    assert history.get_ydata() == approx(DENTAL["distance"][:3].to_numpy())
    assert len(res.plot_covariance().axes) == 1
    assert res.plot_residuals().axes[2].get_title() == "Residuals against time"


def test_labels_whose_numbers_are_in_order_have_a_next_step():
    res = by_visit(DENTAL.assign(visit="V" + (DENTAL["age"] // 2).astype(str)))
    plain = dental_model("un", formula="distance ~ C(age)", between="1").fit()
    assert res.one_step_ahead().to_numpy() == approx(plain.one_step_ahead().to_numpy())


def test_a_plot_of_labels_with_no_order_says_so():
    with pytest.warns(gm.DataWarning, match="no order"):
        by_visit(STAGES).plot()


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y-%m-%d %H:%M"])
def test_dates_left_as_text_are_named(style):
    dates = pd.Timestamp("2001-03-05") + pd.to_timedelta(DENTAL["age"] * 365 + DENTAL.index, "D")
    with pytest.warns(gm.DataWarning), pytest.raises(gm.InputError, match=r"pd\.to_datetime"):
        dental_model("markov", DENTAL.assign(age=dates.dt.strftime(style)))


@pytest.mark.parametrize("title", ["Dental study,,,\n", "Dental study\n"])
def test_a_title_above_the_header_is_named(title):
    with pytest.raises(gm.InputError, match="header="):
        dental_model(data=pd.read_csv(io.StringIO(title + DENTAL.to_csv(index=False))))


@pytest.mark.parametrize(
    "twin", ["Gene\u0300ve", "Gen\u00e8ve.", "\uff27en\u00e8ve", "Gen\u00e8ve\u200b"]
)
def test_labels_that_only_look_alike_are_noticed(twin):
    data = DENTAL.assign(site=DENTAL["sex"].map({"male": "Gen\u00e8ve", "female": twin}))
    with pytest.warns(gm.DataWarning, match=r"'site'.*Unicode"):
        dental_model(data=data, between="site")


def test_arrow_categories_keep_their_order():
    pa = pytest.importorskip("pyarrow")
    data = WEEKS.assign(visit=pd.Categorical(WEEKS["visit"], WEEKS["visit"][:4], ordered=True))
    arrow = pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype)
    res = dental_model(data=arrow, formula="distance ~ C(visit, Poly)", time="visit").fit()
    plain = dental_model(formula="distance ~ C(age, Poly)").fit()
    assert res.params.to_numpy() == approx(plain.params.to_numpy())


@pytest.mark.parametrize("freq", ["M", "Q", "Y", "Q-NOV"])
def test_calendar_periods_are_evenly_spaced(freq):
    first = pd.Period("2020-01", freq)
    data = DENTAL.assign(age=pd.PeriodIndex([first + age - 8 for age in DENTAL["age"]]))
    res, plain = dental_model(data=data).fit(), dental_model().fit()
    assert res.llf == approx(plain.llf) and res.xi["age"].tolist() == approx(
        plain.xi["age"].tolist()
    )
    means = res.marginal_means("age", at={"age": first + 8}).table
    assert means["age"].item() == first + 8
    assert means["estimate"].item() == approx(plain.xi.mean() @ [1, 16])
    assert f"since {first}" in res.summary().as_text()


@given(st.lists(st.sampled_from(["b", "a", "B", " ", "", "é", "10", "9", None]), min_size=1))
@settings(max_examples=50, derandomize=True, deadline=None)
def test_short_and_long_columns_of_text_are_coded_alike(texts):
    expected = sorted({text for text in texts if text and text.strip()})
    for repeats in (1, 1001):
        column = read_labels(pd.Series(texts * repeats, dtype="string"))
        assert column.levels.tolist() == expected
        spelt = [None if code < 0 else expected[code] for code in column.values[: len(texts)]]
        assert spelt == [text if text in expected else None for text in texts]


def test_names_changed_in_place_do_not_reach_the_next_fit():
    model = gm.GrowthCurve.from_formula("distance ~ age", DENTAL, subject="child", cov_struct="ar1")
    index = model.fit().params.index
    index.name = "term"
    # Newer versions of pandas forbid this.
    with contextlib.suppress(ValueError):
        index.array[0] = "mine"
    again = model.fit().params.index
    assert (again.name, again.tolist()) == (None, ["Intercept", "age"])

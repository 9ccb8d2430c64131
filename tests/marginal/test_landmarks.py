"""Peaks of velocity, times to reach a size, and the delta method."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, MICE, dental_gmanova, dental_model, model
from scipy import special

import growthmodels as gm
from growthmodels.errors import silenced

CUBIC = "y ~ t + I(t**2) + I(t**3)"
ROW = ["estimate", "se", "df"]


def growing(shape=lambda t: 2 + 10 * special.expit(t - 4), n=12, seed=0, noise=0.3):
    t = np.tile(np.arange(9.0), n)
    y = shape(t) + np.random.default_rng(seed).normal(0, noise, len(t))
    subject = np.arange(n).repeat(9)
    return pd.DataFrame({"id": subject, "g": np.array(["a", "b"])[subject % 2], "t": t, "y": y})


def linearised(res, value, gradient):
    test = res.t_test(gradient)
    return [value, test.sd.item(), float(test.df_denom)]


@pytest.mark.parametrize("options", [{}, {"cov_type": "CR2"}, {"ddf": "between-within"}])
def test_the_peak_of_a_cubic_by_algebra(options):
    res = model(growing(), formula=CUBIC).fit(**options)
    _, b, c, d = res.params
    t = -c / (3 * d)
    time = linearised(res, t, [0, 0, -1 / (3 * d), c / (3 * d**2)])
    assert res.inflection().loc[0, ROW].tolist() == approx(time, rel=1e-5)
    assert res.max_growth_rate().loc[0, ROW].tolist() == approx(
        linearised(res, b + c * t, [0, 1, 2 * t, 3 * t**2]), rel=1e-6
    )
    own = res.delta_method(lambda p: -p.iloc[2] / (3 * p.iloc[3]))
    assert own.loc[0, ROW].tolist() == approx(time, rel=1e-6)


@pytest.mark.parametrize(("origin", "unit"), [(2000, 1), (0, 1e-3), (0, 1e4)])
def test_the_unit_and_origin_of_time_do_not_matter(origin, unit):
    data = growing()
    plain = model(data, formula=CUBIC).fit()
    moved = model(data.assign(t=origin + unit * data["t"]), "markov", CUBIC).fit()
    for ask in (lambda res: res.inflection(), lambda res: res.time_at(9)):
        found = (ask(moved).loc[0, ["estimate", "se"]] - [origin, 0]) / unit
        assert found.tolist() == approx(ask(plain).loc[0, ["estimate", "se"]].tolist(), rel=2e-3)


def test_a_users_curve_gives_what_the_closed_forms_give():
    def gompertz(t, asymptote, rate, location):
        return asymptote * np.exp(-np.exp(-rate * (t - location)))

    def fit(curve, start=None):
        data = MICE.assign(half=MICE["mouse"] % 2 == 0)
        return gm.NonlinearGrowthCurve.from_formula(
            "weight ~ day", data, between="0 + half", curve=curve
        ).fit(start_params=start)

    known = fit(curve="gompertz")
    own = fit(curve=gompertz, start={"asymptote": 1, "rate": 0.2, "location": 6})
    for ask in (lambda r: r.inflection(), lambda r: r.max_growth_rate(), lambda r: r.time_at(0.6)):
        pd.testing.assert_frame_equal(ask(own), ask(known), rtol=5e-4)


def test_the_highest_interior_peak_is_taken_and_never_an_end():
    def shape(t):
        return -12 * np.exp(-2 * t) + special.expit(4 * (t - 3)) + 2 * special.expit(4 * (t - 6))

    data = growing(shape, noise=0.01)
    terms = "np.exp(-2 * t) + I(1 / (1 + np.exp(12 - 4 * t))) + I(1 / (1 + np.exp(24 - 4 * t)))"
    res = model(data, formula=f"y ~ {terms}").fit()
    assert res.inflection()["estimate"].item() == approx(6, abs=0.01)


@pytest.mark.parametrize("terms", ["bs(t, df=5)", "cr(t, df=5) - 1", "poly(t, 5)"])
@pytest.mark.parametrize("boxcox", [None, gm.BoxCox(0.5)])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_landmarks_are_those_of_the_predicted_curve(terms, boxcox):
    res = model(growing(), formula=f"y ~ {terms}", between="0 + g", boxcox=boxcox).fit()
    t = np.linspace(0, 8, 8001)
    curve = res.predict(pd.DataFrame({"t": t, "g": "b"})).to_numpy()
    slope = np.gradient(curve, t)
    assert res.inflection()["estimate"][1] == approx(t[slope.argmax()], abs=2e-3)
    assert res.max_growth_rate({"g": "b"})["estimate"].item() == approx(slope.max(), rel=1e-5)
    assert res.time_at(9)["estimate"][1] == approx(t[(curve > 9).argmax()], abs=2e-3)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ("t", "no peak within the observed times, t = 0 to 8"),
        ("t + I(t**2)", "no peak"),
        ("np.log(t + 1)", "no peak"),
        ("t + np.maximum(t - 2, 0) + np.maximum(t - 6, 0)", "straight piece"),
        ("t + I(t > 4.5)", "corner or a jump"),
        ("bs(t, degree=2, knots=[4])", "corner or a jump"),
    ],
)
def test_a_curve_with_no_peak_says_why(terms, reason):
    res = model(growing(), formula=f"y ~ {terms}").fit()
    for ask in (res.inflection, res.max_growth_rate):
        with pytest.warns(gm.DataWarning, match=reason):
            table = ask()
        assert table.isna().all(axis=None) and reason in table.attrs["note"]


def test_the_time_at_which_a_line_reaches_a_size():
    res = dental_gmanova().fit()
    a, b = res.xi.loc["sex[male]"]
    with pytest.warns(gm.DataWarning, match="never reaches 26 .*NaN for female"):
        table = res.time_at(26)
    assert np.isnan(table["estimate"][0])
    assert table.loc[1, ROW].tolist() == approx(
        linearised(res, (26 - a) / b, [0, 0, -1 / b, -(26 - a) / b**2])
    )


def test_a_size_that_is_met_twice_or_jumped_over():
    arch = model(growing(lambda t: t * (8 - t)), formula="y ~ t + I(t**2)").fit().time_at(12)
    assert arch["estimate"].item() == approx(2, abs=0.05) and "first time" in arch.attrs["note"]
    step = model(growing(lambda t: t + 10 * (t > 4.5)), formula="y ~ t + I(t > 4.5)").fit()
    with pytest.warns(gm.DataWarning, match="never reaches"):
        assert np.isnan(step.time_at(10)["estimate"].item())


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_curve_that_needs_a_dropped_column():
    data = growing().assign(h=lambda d: d["id"] % 4 > 1).query("not (h and g == 'b')")
    res = model(data, formula=f"{CUBIC} + g * h", aliased="drop").fit()
    with pytest.warns(gm.DataWarning, match="dropped columns.*NaN for b True"):
        assert res.time_at(7)["estimate"].isna().sum() == 1


@pytest.mark.parametrize("options", [{"ddf": "between-within"}, {"cov_type": "CR0"}, {}])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_the_delta_method_of_a_linear_function_is_the_t_test(options):
    few = DENTAL[DENTAL["child"].isin(["F01", "F02", "M01", "M02"])]
    # On four subjects the sandwich is singular, and says so.
    with silenced():
        res = dental_model(data=few).fit(**options)
    table = res.delta_method(lambda p: p)
    assert table[["lower", "upper"]].to_numpy() == approx(res.conf_int().to_numpy(), rel=1e-6)


@pytest.mark.study
def test_intervals_for_the_peak_hold_their_level_with_eight_subjects():
    hits = []
    for seed in range(120):
        data = growing(lambda t: t**2 - t**3 / 12, 8, seed, noise=0.5)
        res = model(data, formula=CUBIC).fit(reml=True)
        table = pd.concat([res.inflection(), res.max_growth_rate()])
        hits.append(table["lower"].le(4) & table["upper"].ge(4))
    assert np.mean(hits, axis=0) == approx(0.95, abs=0.045)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_plot_velocity_draws_the_slopes_of_the_groups_that_differ():
    data = growing().assign(h=lambda d: d["id"] % 4 > 1, g=lambda d: "$" + d["g"])
    res = model(data, formula="y ~ g * bs(t, df=4) + h").fit()
    ax = res.plot_velocity(alpha=0.1).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$a", "$b"]
    t, velocity = ax.lines[1].get_data()
    expected = res.marginal_slopes("t", {"g": "$b", "t": t}, 0.1).table
    assert velocity == approx(expected["estimate"].to_numpy())
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == approx(expected["upper"].max())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.inflection({"age": 9}), "Leave that out"),
        (lambda res: res.plot_velocity("age"), "Leave that out"),
        (lambda res: res.time_at([20, 21]), "one number"),
        (lambda res: res.time_at(np.nan), "missing"),
        (lambda res: res.delta_method("age"), "must be a function"),
        (lambda res: res.delta_method(lambda p: p["Age"]), "coefficients are"),
        (lambda res: res.delta_method(lambda p: "a"), "must return numbers"),
        (lambda _: dental_model(formula="distance ~ C(age)").fit().inflection(), "are a factor"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call(dental_model().fit())


def test_a_falling_curve_gives_its_steepest_fall_under_either_name():
    data = gm.datasets.load("mice").eval("day = 24 - day")
    three, four = (
        gm.NonlinearGrowthCurve.from_formula("weight ~ day", data, **options).fit()
        for options in ({"curve": "logistic"}, {"curve": "logistic4", "fixed": {"lower": 0}})
    )
    top, rate, location = three.params
    for res in (three, four):
        assert res.inflection()["estimate"].item() == approx(location, rel=1e-4)
        found = res.max_growth_rate()
        assert found["estimate"].item() == approx(top * rate / 4, rel=1e-4)
        assert "steepest fall" in found.attrs["note"]


def test_a_size_that_was_passed_before_the_first_time_is_told_from_one_not_reached():
    res = gm.GrowthCurve.from_formula(
        "weight ~ day", gm.datasets.load("mice"), subject="mouse"
    ).fit()
    for size, words in ((0.01, "already past 0.01 .* day = 3"), (5, "never reaches 5")):
        with pytest.warns(gm.DataWarning, match=words):
            assert res.time_at(size)["estimate"].isna().all()

"""Tables and figures say what they hold, and warn where a held column cannot stay put."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DOGS, dogs_model, model, simulate

import growthmodels as gm


def sample(own_times=True, **options):
    data, rng = simulate(own_times=own_times, **options), np.random.default_rng(1)
    base = rng.normal(10, 2, data["id"].max() + 1)[data["id"]]
    return data.assign(base=base, code=data["id"] % 4 + 1, noise=rng.normal(size=len(data)))


DATA = sample()


def fit(right, data=DATA, **options):
    return model(data, "ind", f"y ~ {right}", re_formula="1", **options).fit(reml=True)


def footnote(figure):
    return " ".join(" ".join(text.get_text() for text in figure.axes[0].texts).split())


WORKED_OUT = {
    "group times time": lambda d: (d["g"] == "b") * d["t"],
    "baseline times time": lambda d: d["base"] * d["t"],
    "centred baseline times time": lambda d: (d["base"] - 10) * d["t"],
    "a rate that is not in the model, times time": lambda d: np.sin(d["id"]) * d["t"],
    "that rate times a parabola": lambda d: np.sin(d["id"]) * (d["t"] - 3) ** 2,
    "group times a hinge": lambda d: (d["g"] == "b") * np.maximum(d["t"] - 3, 0),
    "group times a step": lambda d: (d["g"] == "b") * (d["t"] > 3) * 1.0,
    "a rounded square, with error": lambda d: (d["t"] ** 2 + d["noise"]).round(),
}


@pytest.mark.parametrize("shape", WORKED_OUT)
def test_moving_time_warns_of_a_column_that_time_determines(shape):
    res = fit("t + g + base + x", DATA.assign(x=WORKED_OUT[shape]))
    for ask in (
        lambda: res.marginal_means("g", {"t": 4}),
        lambda: res.marginal_slopes("g"),
        lambda: res.marginal_areas("g", 1, 4),
        lambda: res.time_at(14.8),
        lambda: res.anova({"t": 4}),
        lambda: res.plot("g"),
        res.plot_velocity,
    ):
        with pytest.warns(gm.DataWarning) as caught:
            ask()
        assert "'x' is largely determined by 't'" in str(caught[0].message)
    assert "x = 2." in res.marginal_means("g", {"t": 4, "x": 2}).table.attrs["note"]


@pytest.mark.parametrize("visits", [1, 2])
def test_so_it_does_with_too_few_rows_for_a_line_each(visits):
    data = sample(n=80, missing=0).assign(x=lambda d: (d["base"] - 10) * d["t"])
    data = data.groupby("id").sample(visits, random_state=0)
    res = model(data, "ind", "y ~ t + base + x").fit(reml=True)
    with pytest.warns(gm.DataWarning) as caught:
        res.marginal_slopes([])
    assert any("'x' is largely" in str(warning.message) for warning in caught)


def test_moving_the_group_of_a_product_warns_too():
    res = fit("t + g + x", DATA.assign(x=WORKED_OUT["group times time"]))
    with pytest.warns(gm.DataWarning, match="held at its mean while this question moves 'g'"):
        res.marginal_means("g")


def test_a_square_of_a_dose_cannot_stay_while_the_dose_moves():
    with pytest.warns(gm.DataWarning, match="'square' is largely determined by 'code'"):
        fit("t + code + square", DATA.eval("square = code**2")).marginal_means("code")


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_covariates_give_no_warning(seed):
    data, rng = sample(n=8 + 4 * seed, seed=seed, own_times=seed % 2), np.random.default_rng(seed)
    data["walk"] = pd.Series(rng.normal(size=len(data))).groupby(data["id"]).cumsum()
    data["related"] = data["base"] + rng.normal(size=len(data))
    data["entry"] = data.groupby("id")["t"].transform("min") + data["id"] / 100
    res = fit("t + g + base + noise + walk + related + entry", data)
    assert res.marginal_slopes("g", {"base": 9}).table["estimate"][0] == approx(res.params["t"])


def test_every_answer_says_what_it_holds():
    res, held = fit("t", between="g + base"), f"base = {DATA['base'].mean():.6g} (its mean)"
    on_visits = fit("t", DATA.assign(t=DATA.groupby("id").cumcount()), between="g + base")
    tables = [res.anova(), res.time_at(15), res.compare_groups("g"), on_visits.profile_tests()]
    tables += [res.marginal_means("g").contrasts(), res.marginal_areas("g", 1, 4).table]
    assert [held in table.attrs["note"] for table in tables] == [True] * len(tables)
    assert held in footnote(res.plot()) and held in footnote(res.plot_velocity())
    assert footnote(res.plot(by=[])) == f"Held: {held}. Averaged over: g."
    assert res.marginal_slopes("g", {"base": [8, 9]}).table.attrs["note"] == (
        f"Held: t = {DATA['t'].mean():.6g} (its mean). Averaged over: base (8, 9)."
    )


def test_a_number_with_few_values_in_by_is_a_set_of_levels():
    res = fit("t", between="code")
    expected = res.predict({"code": [1, 2, 3, 4], "t": [2] * 4}).to_numpy()
    slopes = res.params["t"] + res.params["code:t"] * np.arange(1, 5)
    assert res.compare_groups("code")["t"][0] == approx(-res.params["code:t"])
    res.remove_data()
    res = pickle.loads(pickle.dumps(res))
    means = res.marginal_means("code", {"t": 2}).table
    assert means["code"].tolist() == [1, 2, 3, 4] and means["estimate"].to_numpy() == approx(
        expected
    )
    assert res.marginal_slopes("code").table["estimate"].to_numpy() == approx(slopes)
    assert len(res.plot_velocity("code").axes[0].get_legend().get_texts()) == 4


def test_a_number_with_many_values_in_by_warns_that_it_is_one_row():
    with pytest.warns(gm.DataWarning, match="stays at its mean"):
        assert len(fit("t + base").marginal_means("base").table) == 1


def test_at_that_no_parameter_uses_is_pointed_out():
    res = gm.NonlinearGrowthCurve.from_formula(
        "weight ~ day", gm.datasets.load("mice"), curve="logistic"
    )
    with pytest.warns(gm.DataWarning, match="'day', so at= changes nothing"):
        res.fit().inflection({"day": 3})


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_weights_of_a_contrast_go_by_their_labels(kind):
    res = dogs_model("potassium ~ group * minutes", DOGS, re_formula="1").fit(reml=True)
    plain = DOGS.groupby("group")["potassium"].mean()
    gap = res.marginal_means("group").contrasts({"gap": kind({"sympathectomy": 1, "control": -1})})
    assert gap["estimate"].item() == approx(plain["sympathectomy"] - plain["control"])
    means = res.marginal_means(["group", "minutes"], {"minutes": [1, 13]})
    rise = means.contrasts({"rise": kind({("control", 13): 1, ("control", 1): -1})})
    assert rise["estimate"].item() == approx(12 * res.params["minutes"])
    with pytest.raises(gm.InputError, match="Did you mean 'control'"):
        res.marginal_means("group").contrasts({"gap": kind({"contrl": 1})})


def test_a_column_in_by_that_follows_time_gives_no_impossible_rows():
    res = fit("t + late", sample(own_times=False).eval("late = (t > 2) * 1"))
    table = res.marginal_means(["t", "late"], {"t": [1, 4]}).table
    assert len(table) == 2
    assert table["estimate"].to_numpy() == approx(res.predict({"t": [1, 4], "late": [0, 1]}))


def test_a_variable_called_t_does_not_hide_the_statistic():
    table = fit("g * t").marginal_means(["g", "t"], {"t": [1, 4]}).contrasts(within="t")
    assert table["by_t"].tolist() == [1, 4]
    assert table["t"].to_numpy() == approx(table["estimate"] / table["se"])


@pytest.mark.parametrize("noise", [0, 1])
def test_the_formulas_of_a_curve_warn_too(noise):
    mice = gm.datasets.load("mice").assign(
        warmth=lambda d: d["day"] ** 1.5 + noise * np.sin(d.index)
    )
    res = gm.NonlinearGrowthCurve.from_formula(
        "weight ~ day", mice, curve="logistic", between={"asymptote": "warmth"}, fixed={"rate": 0.2}
    ).fit()
    with pytest.warns(gm.DataWarning, match="'warmth' (is largely|follow)"):
        res.time_at(0.5)


def test_pairs_of_coefficients_and_a_typical_covariance_say_where_they_are():
    res = fit("g * t", sample(own_times=False), weights="w")
    assert "columns of t are zero" in res.t_test_pairwise("g").result_frame.attrs["note"]
    assert "weights of 1" in res.marginal_cov().attrs["note"]
    assert not fit("g + t").t_test_pairwise("g").result_frame.attrs


def test_dates_as_text_are_told_how_to_become_dates():
    data = sample(own_times=False)
    res = fit("t", data.assign(t=pd.Timestamp("2020-01-01") + pd.to_timedelta(data["t"], "D")))
    with pytest.raises(gm.InputError, match="to_datetime"):
        res.marginal_means([], {"t": "2020-01-03"})

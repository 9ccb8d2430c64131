"""Answers on the response's own scale, after a transform on the left side of the formula.

The expected values are closed forms, worked out here from the coefficients.
"""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import MICE, assert_recomputed, simulate
from scipy import special

import growthmodels as gm

DATA = simulate(n=16).assign(base=lambda d: d["id"] % 5)


def fit(left, right="t", data=DATA, **options):
    options = {"subject": "id", "time": "t", "re_formula": "1"} | options
    return gm.GrowthCurve.from_formula(f"{left} ~ {right}", data, **options).fit(reml=True)


def values(answer, columns=("estimate", "se", "lower", "upper")):
    return getattr(answer, "table", answer)[list(columns)].to_numpy()


def own_logarithm(y):
    return np.log(y)


def raising_logarithm(y):
    return np.array([math.log(value) for value in y])


INVERSES = {
    "np.log(y)": np.exp,
    "own_logarithm(y)": np.exp,
    "raising_logarithm(y)": np.exp,
    "np.log1p(y)": np.expm1,
    "np.log10(y + 3)": lambda u: 10**u - 3,
    "np.sqrt(y)": np.square,
    "I(1 / y)": lambda u: 1 / u,
    "y**2": np.sqrt,
    "I(-y / 10)": lambda u: -10 * u,
    "np.log(y / (100 - y))": lambda u: 100 * special.expit(u),
    "np.arcsin(np.sqrt(y / 100))": lambda u: 100 * np.sin(u) ** 2,
    "center(y)": lambda u: u + DATA["y"].mean(),
}


@pytest.mark.parametrize("left", INVERSES)
def test_means_slopes_and_times_undo_the_left_side(left):
    res, inverse = fit(left), INVERSES[left]

    def curve(p, t):
        return inverse(p["Intercept"] + p["t"] * t)

    ours, plain = (res.marginal_means("t", {"t": 2}, scale=s) for s in ("response", "model"))
    assert values(ours)[:, :2] == approx(values(res.delta_method(lambda p: curve(p, 2)))[:, :2])
    assert values(ours)[0, 2:] == approx(np.sort(inverse(values(plain)[0, 2:])))
    slope = res.delta_method(lambda p: (curve(p, 2.001) - curve(p, 1.999)) / 0.002)
    assert values(res.marginal_slopes([], {"t": 2}, scale="response")) == approx(
        values(slope), rel=1e-5
    )
    assert values(res.time_at(curve(res.params, 3), scale="response"))[0, 0] == approx(3)


def test_the_area_under_an_exponential():
    res = fit("np.log(y)")
    exact = res.delta_method(
        lambda p: np.exp(p["Intercept"]) * (np.exp(5 * p["t"]) - np.exp(p["t"])) / p["t"]
    )
    assert values(res.marginal_areas([], 1, 5, scale="response")) == approx(values(exact))


def test_a_parabola_in_the_logarithm_has_a_peak_of_velocity():
    res = fit("np.log(weight)", "day + I(day**2)", MICE, subject="mouse", time="day")

    def time(p):
        return (np.sqrt(-2 * p.iloc[2]) - p["day"]) / (2 * p.iloc[2])

    def velocity(p):
        return np.sqrt(-2 * p.iloc[2]) * np.exp(p @ time(p) ** np.arange(3))

    assert values(res.inflection()) == approx(values(res.delta_method(time)), rel=1e-4)
    assert values(res.max_growth_rate()) == approx(values(res.delta_method(velocity)), rel=1e-4)
    ax = res.plot_velocity().axes[0]
    assert ax.get_ylabel() == "velocity of weight"
    assert ax.lines[0].get_ydata().max() == approx(velocity(res.params), rel=1e-3)
    with pytest.warns(gm.DataWarning, match="no peak"):
        assert "scale of np.log(weight)" in res.inflection(scale="model").attrs["note"]


def test_each_subjects_time_is_on_the_response_scale():
    res = fit("np.log(weight)", "np.log(day)", MICE, subject="mouse", time="day")
    start = res.params["Intercept"] + res.random_effects["Intercept"].to_numpy()
    found = res.time_at(0.6, subjects=True)
    assert found["estimate"].to_numpy() == approx(
        np.exp((np.log(0.6) - start) / res.params.iloc[1])
    )
    assert values(found) == approx(values(res.time_at(np.log(0.6), subjects=True, scale="model")))


def test_a_nonlinear_curve_of_a_transformed_response():
    res = gm.NonlinearGrowthCurve.from_formula(
        "np.sqrt(weight) ~ day", MICE, curve="gompertz"
    ).fit()
    _, rate, location = res.params
    # The square of a Gompertz curve is one too, later by log(2) / rate.
    assert values(res.inflection())[0, 0] == approx(location + np.log(2) / rate, rel=1e-5)
    assert values(res.inflection(scale="model"))[0, 0] == approx(location)
    assert values(res.time_at(0.49)) == approx(values(res.time_at(0.7, scale="model")))
    ours, plain = (res.marginal_means([], scale=scale) for scale in ("response", "model"))
    ends = ("estimate", "lower", "upper")
    assert values(ours, ends) == approx(values(plain, ends) ** 2)


def test_box_cox_is_undone_before_the_left_side():
    twice, once = fit("np.sqrt(y)", boxcox=gm.BoxCox(0)), fit("np.log(y)")
    assert values(twice.marginal_means([], scale="response")) == approx(
        values(once.marginal_means([], scale="response")), rel=1e-5
    )
    on_model = twice.time_at(np.log(15) / 2, scale="model")
    assert values(on_model) == approx(values(once.time_at(15)), rel=1e-5)


def test_an_interval_stops_at_the_end_of_the_range():
    res = fit("np.sqrt(y)")
    at = {"t": (0.05 - res.params["Intercept"]) / res.params["t"]}
    assert values(res.marginal_means([], at, scale="response"))[0, [0, 2]] == approx([0.0025, 0])
    with pytest.warns(gm.DataWarning, match="cannot take its value"):
        assert np.isnan(values(res.marginal_means([], {"t": -500}, scale="response"))).all()


@pytest.mark.parametrize(
    ("left", "reason"),
    [
        ("y - base", "several columns"),
        ("np.abs(y - 14)", "only rise"),
        ("np.minimum(y, 16)", "only rise"),
        ("np.round(y)", "only rise"),
        ("I(y - y.mean())", "other rows"),
    ],
)
def test_a_left_side_with_no_inverse_is_refused(left, reason):
    res = fit(left)
    for ask in (res.marginal_means, res.marginal_slopes):
        with pytest.raises(gm.InputError, match=reason):
            ask([], scale="response")
    with pytest.raises(gm.InputError, match=reason):
        res.inflection(scale="response")


@pytest.mark.parametrize(("left", "size"), [("y - base", 13), ("I(y / 10)", 1.5)])
def test_a_change_or_another_unit_stays_as_written_by_default(left, size):
    res = fit(left)
    found = res.time_at(size)
    assert found["estimate"].item() == approx((size - res.params["Intercept"]) / res.params["t"])
    assert f"on the scale of {left}" in found.attrs["note"]


def test_the_inverse_outlives_the_data():
    res = fit("np.log(y)")
    expected = res.marginal_means([], scale="response").table
    res.remove_data()
    again = pickle.loads(pickle.dumps(res))
    assert_recomputed(again.marginal_means([], scale="response").table, expected)


@given(st.sampled_from([-2, -0.5, 0.3, 3]), st.integers(-9, 9), st.floats(0.05, 20))
def test_a_power_is_inverted_in_any_unit(power, exponent, size):
    data = pd.DataFrame({"y": np.array([1, 2, 4, 3.0]) * 10.0**exponent, "t": range(4)})
    built = gm.GrowthCurve.from_formula(
        f"I(y**{power}) ~ 1", data.assign(id=range(4)), subject="id", cov_struct="ind"
    )
    transform, y = built._model_data.mean_design.facts.response, np.array([size * 10.0**exponent])
    assert transform.inverse(y**power) == approx(y, rel=1e-12, abs=0)
    assert transform.derivative(y) == approx(power * y ** (power - 1), rel=1e-8, abs=0)

"""The growth chart draws what `centiles` gives, and says what it holds fixed."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_model, model, simulate

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = simulate(n=30).assign(x=lambda d: np.sqrt(d["id"]), square=lambda d: d["t"] ** 2)


def assert_draws(result, ax, time="t", **held):
    times = ax.lines[0].get_xdata()
    new = pd.DataFrame({time: times, **held}).assign(square=times**2)
    drawn = np.array([line.get_ydata() for line in ax.lines[:7]]).T
    assert drawn == approx(result.centiles(new).to_numpy())
    ax.figure.savefig(io.BytesIO(), dpi=30)


def test_each_group_has_its_centiles_and_its_subjects():
    result = dental_model("ind", re_formula="1").fit(reml=True)
    girls, boys = result.plot_centiles(subjects=["M09", "F10", "F01"]).axes
    assert (girls.get_title(), len(girls.lines), len(boys.lines)) == ("sex = female", 9, 8)
    assert_draws(result, boys, "age", sex="male")
    assert list(boys.lines[7].get_ydata()) == list(DENTAL.query("child == 'M09'")["distance"])
    assert [text.get_text() for text in boys.texts] == ["3", "10", "25", "50", "75", "90", "97"]


def test_a_group_of_the_spread_gets_a_panel_and_a_number_is_held():
    result = model(DATA, cs.AR(1, variance_by="g"), "y ~ t + square + x").fit(reml=True)
    figure = result.plot_centiles()
    assert_draws(result, figure.axes[1], g="b", x=DATA["x"].mean())
    assert "Held at the mean: x" in figure.texts[0].get_text()


def test_a_factor_left_out_is_at_its_commonest_level():
    figure = dental_model().fit().plot_centiles(by=[])
    assert [ax.get_title() for ax in figure.axes] == ["sex = male"]
    assert "commonest sex" in figure.texts[0].get_text()


def test_an_unstructured_covariance_is_drawn_at_its_occasions():
    (ax, _) = dental_model("un").fit().plot_centiles().axes
    assert list(ax.lines[0].get_xdata()) == [8, 10, 12, 14]


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(gm.InputError, match="by names 'age'"):
        dental_model().fit().plot_centiles(by="age")
    with pytest.raises(gm.InputError, match="no subject 'F99'"):
        dental_model().fit().plot_centiles(subjects="F99")
    once = gm.GrowthCurve.from_formula("y ~ t", DATA, cov_struct="ind").fit()
    with pytest.raises(gm.InputError, match="subject column"):
        once.plot_centiles(subjects=1)


def test_a_number_inside_a_factor_is_held_at_an_observed_value():
    result = model(DATA, "cs", "y ~ t + C(id % 2)").fit(reml=True)
    figure = result.plot_centiles()
    assert_draws(result, figure.axes[0], id=DATA["id"].quantile(interpolation="higher"))
    assert "Held at the median: id" in figure.texts[0].get_text()

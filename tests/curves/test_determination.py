"""Fits that must be remarked on: a negative final size, and a parameter on its way to infinity."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm

T = np.tile(np.arange(1, 11.0), 8)


def model(mean, curve, **options):
    rng, subject = np.random.default_rng(1), np.arange(80) // 10
    y = mean * (1 + 0.05 * rng.normal(size=8)[subject]) + rng.normal(0, 0.5, 80)
    data = pd.DataFrame({"id": subject, "t": T, "y": y})
    return gm.NonlinearGrowthCurve.from_formula("y ~ t", data, curve=curve, subject="id", **options)


def sigmoid(t, top, rate, middle):
    return top / (1 + np.exp(-rate * (t - middle)))


def saturating(t, top, half):
    return top * t / (half + t)


@pytest.mark.parametrize("random", [None, "Linf"])
def test_a_negative_asymptotic_length_is_remarked_on_and_saved(random, tmp_path):
    with pytest.warns(ConvergenceWarning) as caught:
        res = model(40 - 3 * T + 0.06 * T**2, "von_bertalanffy", random=random).fit()
    assert "Linf is negative" in str(caught[0].message)
    res.save(tmp_path / "fit", remove_data=True)
    assert "Linf is negative" in str(gm.load(tmp_path / "fit").summary())


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_falling_curve_that_heads_below_zero_is_remarked_on():
    with pytest.warns(ConvergenceWarning, match="lower is negative"):
        model(sigmoid(T, 90, -0.6, 10) - 30, "logistic4", fixed={"location": 10}).fit()


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_negative_asymptote_of_negative_responses_is_not():
    assert model(sigmoid(T, -20, 1, 5), "logistic").fit().params["asymptote"] < 0


@pytest.mark.parametrize(
    ("mean", "curve", "start", "random", "name"),
    [
        (20.0 * (T > 5.5), sigmoid, [30, 0.5, 5], "top", "rate"),
        (2 * np.exp(T / 4), sigmoid, [30, 0.5, 5], None, "top"),
        (2 * T, saturating, [30, 5], None, "top"),
    ],
)
def test_a_parameter_of_ones_own_that_the_data_do_not_bound(mean, curve, start, random, name):
    with pytest.warns(ConvergenceWarning):
        assert name in model(mean, curve, random=random).fit(start).undetermined


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_parameter_that_is_merely_near_zero_is_bounded():
    res = model(sigmoid(T, 20, 0.4, 0), sigmoid).fit([30, 0.5, 1])
    assert abs(res.tvalues["middle"]) < 2 and not res.undetermined


@pytest.mark.parametrize(
    ("mean", "curve", "start", "remark"),
    [
        (10 + T + 0.12 * T**2, "von_bertalanffy", None, "8 of 8 subjects .* Linf is negative"),
        (2 * np.exp(T / 4), "gompertz", None, "barely determine asymptote"),
        (2 * T, saturating, [30, 5], "barely determine top"),
    ],
)
def test_fit_each_makes_the_same_remarks(mean, curve, start, remark):
    with pytest.warns(ConvergenceWarning, match=remark):
        assert "mean little" in model(mean, curve).fit_each(start).attrs["note"]

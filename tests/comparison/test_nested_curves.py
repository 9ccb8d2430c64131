"""Which curves are special cases of others follows from their formulas."""

import copy
import warnings

import numpy as np
import pytest
from mixed_oracle import logistic, trees
from samples import nesting_complaint
from statsmodels.tools.sm_exceptions import HypothesisTestWarning

import growthmodels as gm

DATA = trees(n=16).assign(t=lambda d: d["t"] + np.cos(d.index) / 2, h=lambda d: d["tree"] < 7)
SIZE = {"random": "asymptote"}


def by_scale(t, top, middle, scale):
    return top / (1 + np.exp((middle - t) / scale))


def hill(t, top, middle, scale):
    return top / (1 + (middle / t) ** (1 / scale))


def parabola(t, a, b, c):
    return a + b * t + c * t**2


STARTS = {by_scale: [200, 8, 2], hill: [200, 8, 0.3], parabola: [0, 10, 0]}


def fit(data, formula="y ~ t", **options):
    if "curve" not in options:
        return gm.GrowthCurve.from_formula(formula, data, subject="tree", **options).fit()
    model = gm.NonlinearGrowthCurve.from_formula(formula, data, subject="tree", **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data do not determine")
        return model.fit(STARTS.get(options["curve"]))


def curve(name, **options):
    return {"curve": name} | options


@pytest.mark.parametrize(
    ("full", "restricted", "part"),
    [
        # The median is among the quartiles, and the tertiles are not.
        (curve(gm.SITAR(4)), curve(gm.SITAR(2)), None),
        (curve(gm.SITAR(4)), curve(gm.SITAR(3)), "mean"),
        (curve(gm.SITAR(4), random=["size", "timing"]), curve(gm.SITAR(4), random="size"), None),
        (curve("logistic4"), curve("logistic"), None),
        (curve("logistic4"), curve("gompertz"), "mean"),
        (curve("logistic4", fixed={"lower": -5}, between="g"), curve("logistic"), "mean"),
        (curve("richards", fixed={"shape": 1}, between="g"), curve("gompertz"), None),
        (curve("richards", fixed={"shape": 1}, between="g"), curve("logistic"), "mean"),
        (curve("richards", between="g"), curve("logistic", between={"rate": "h"}), "mean"),
        (curve("logistic", between="g"), curve("richards", fixed={"rate": 0.4}), "mean"),
        (curve(by_scale, between="g"), curve("logistic"), None),
        (curve(hill, between="g"), curve(by_scale), "mean"),
        (curve(hill, between="g"), curve("logistic", formula="y ~ np.log(t)"), None),
        (curve(by_scale, between="g"), curve(by_scale, formula="y ~ np.log(t)"), "mean"),
        (curve(parabola), {"cov_struct": "ind"}, None),
        (curve("gompertz"), {"cov_struct": "ind"}, "mean"),
        (curve(by_scale, random=["top", "middle"]), curve("logistic", **SIZE), None),
        (curve("logistic4", random=["upper"]), curve("logistic", **SIZE), None),
        (curve("logistic4", random=["location"]), curve("logistic", **SIZE), "covariance"),
        # A rate and its reciprocal are not both normal.
        (curve(by_scale, random=["top", "scale"]), curve("logistic", random="rate"), "covariance"),
        (curve("richards", **SIZE), curve("logistic", **SIZE, lognormal="asymptote"), "covariance"),
        (curve(parabola, random=["a", "b"]), {"re_formula": "1"}, None),
        (curve(parabola, random="b"), {"re_formula": "1"}, "covariance"),
        ({"formula": "y ~ poly(t, 3)", "re_formula": "t"}, curve(parabola, random="b"), None),
        (
            {"formula": "y ~ poly(t, 3)", "re_formula": "t"},
            curve(parabola, random="c"),
            "covariance",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_the_part_of_a_curve_that_is_not_nested_is_named(full, restricted, part):
    said = nesting_complaint(fit(DATA, **full), fit(DATA[::-1], **restricted))
    assert f"its {part}" in said if part else not said


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_without_the_data_only_plain_cases_pass():
    full, shared, other = (
        copy.deepcopy(fit(DATA, **options))
        for options in (curve("logistic", between="g"), curve("logistic"), curve("gompertz"))
    )
    full.remove_data()
    assert not nesting_complaint(full, shared)
    with pytest.warns(HypothesisTestWarning) as caught:
        full.compare_lr_test(other)
    assert any("cannot be checked" in str(w.message) for w in caught)


def test_restricted_likelihoods_of_two_functions_of_one_name_are_not_compared():
    def reml(power):
        model = gm.NonlinearGrowthCurve.from_formula(
            "y ~ t",
            DATA,
            curve=lambda t, a, k, m: logistic(t, a, k, m) ** power,
            subject="tree",
            random="a",
        )
        return model.fit([200 ** (1 / power), 0.4, 8], method="lindstrom-bates", reml=True)

    assert len(gm.compare({"one": reml(1), "again": reml(1)})) == 2
    with pytest.raises(gm.InputError, match="different means"):
        gm.compare({"one": reml(1), "two": reml(2)})


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_the_advice_on_transforms_names_an_option_of_curves():
    fits = {y: fit(DATA, f"{y} ~ t", curve="gompertz") for y in ("y", "np.log(y)")}
    with pytest.raises(gm.InputError, match=r"and use error='multiplicative' for logs\.$"):
        gm.compare(fits)


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_shared_value_is_not_tested_against_a_formula_that_cannot_give_it():
    data = DATA.assign(x=5 + DATA["tree"] % 3, z=4 + DATA["tree"] % 5)
    with pytest.raises(gm.InputError, match="location has no intercept"):
        fit(data, curve="logistic", between={"location": "0 + x + z"}).kimura_tests()

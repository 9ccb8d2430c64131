"""The warning that two models are not nested. Which pairs are nested follows from their algebra."""

import numpy as np
import pytest
from samples import DENTAL, nesting_complaint

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = DENTAL.assign(
    w=1.0 + DENTAL.index % 3,
    rounded=DENTAL["distance"] // 4,
    jittered=DENTAL["age"] + np.random.default_rng(0).uniform(-0.9, 0.9, len(DENTAL)),
    site=DENTAL["child"].str[1:].astype(int) % 2,
)
SHUFFLED = DATA.sample(frac=1, random_state=0).assign(child=lambda d: d["child"].str[::-1])
HAKE = gm.datasets.load("hake")


def fit(data, options):
    options = options if isinstance(options, dict) else {"cov_struct": options}
    options = {"formula": "distance ~ age", "subject": "child", "time": "age"} | options
    return gm.GrowthCurve.from_formula(data=data, **options).fit()


@pytest.mark.parametrize(
    ("full", "restricted"),
    [
        ("toep", "ar1"),
        ("toep", "markov"),
        ("un", "toeph"),
        ("csh", {"re_formula": "1"}),
        ("un", {"re_formula": "age"}),
        (cs.ARMA(1, 1), "ar1"),
        (cs.Unstructured(by="sex"), cs.AR(1, by="sex")),
        ({"re_formula": "age"}, "cs"),
        ({"re_formula": "1", "cov_struct": "ar1"}, "ar1"),
        ({"cov_struct": "markov", "time": "jittered"}, "ind"),
        ({"cov_struct": "un", "weights": "w"}, {"cov_struct": "cs", "weights": "w"}),
        ({"cov_struct": "ar1", "boxcox": True}, "ar1"),
        ({"cov_struct": "ar1", "boxcox": True}, {"cov_struct": "ar1", "boxcox": gm.BoxCox(0)}),
        (
            {"formula": "rounded ~ age * sex", "cov_struct": cs.Exchangeable(by="sex")},
            {"formula": "rounded ~ age + sex", "cov_struct": cs.Exchangeable(variance_by="sex")},
        ),
    ],
)
def test_nested_models_draw_no_warning(full, restricted):
    assert not nesting_complaint(fit(DATA, full), fit(SHUFFLED, restricted))


@pytest.mark.parametrize(
    ("full", "restricted", "part"),
    [
        ("csh", "ar1", "covariance"),
        ({"formula": "distance ~ age * sex", "cov_struct": "cs"}, "ar1", "covariance"),
        ({"formula": "distance ~ age * sex", "cov_struct": "toep"}, "arh1", "covariance"),
        ("un", cs.AR(1, variance_by="sex"), "covariance"),
        (cs.Exchangeable(by="sex"), cs.Exchangeable(variance_by="site"), "covariance"),
        ("un", {"cov_struct": "cs", "weights": "w"}, "covariance"),
        ({"re_formula": "age"}, "ar1", "covariance"),
        ("un", {"cov_struct": "ar1", "boxcox": True}, "transform"),
        ("un", {"formula": "distance ~ np.log(age)", "cov_struct": "ar1"}, "mean"),
        (
            {"formula": "rounded ~ age + sex", "cov_struct": "un"},
            {"formula": "rounded ~ age + site", "cov_struct": "ind"},
            "mean",
        ),
    ],
)
def test_the_part_that_is_not_nested_is_named(full, restricted, part):
    assert f"its {part}" in nesting_complaint(fit(DATA, full), fit(SHUFFLED, restricted))


@pytest.mark.parametrize(
    ("full", "restricted", "nested"),
    [
        ({"between": "sex"}, {"fixed": {"t0": 0}}, True),
        ({"curve": "richards"}, {"curve": "gompertz"}, True),
        ({"between": "sex"}, {"curve": "logistic"}, False),
        ({"between": "sex", "fixed": {"t0": 0}}, {}, False),
        ({"between": {"K": "sex", "t0": "sex"}}, {"between": {"Linf": "sex"}}, False),
        ({"between": "sex"}, {"error": "multiplicative"}, False),
    ],
)
def test_curves(full, restricted, nested):
    full, restricted = (
        gm.NonlinearGrowthCurve.from_formula("length ~ age", data, **options).fit()
        for data, options in ((HAKE, full), (HAKE[::-1], restricted))
    )
    assert ("cannot give" not in nesting_complaint(full, restricted)) == nested


def test_a_curve_is_within_free_means_but_not_within_a_polynomial():
    mice = gm.datasets.load("mice")
    curve = gm.NonlinearGrowthCurve.from_formula("weight ~ day", mice, curve="gompertz").fit()
    free, cubic = (
        gm.GrowthCurve.from_formula(formula, mice, subject="mouse", cov_struct="ind").fit()
        for formula in ("weight ~ C(day)", "weight ~ poly(day, 3)")
    )
    assert not nesting_complaint(free, curve)
    assert "its mean" in nesting_complaint(cubic, curve)

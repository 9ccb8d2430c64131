"""Each subject's own fit, against NumPy's polyfit and nlme's nlsList."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import MICE, ROOT, hake_model, model, simulate
from scipy import special

import growthmodels as gm

DATA = simulate(n=20, own_times=True, missing=0.1).sample(frac=1, random_state=0)


def polynomials(data, degree=1):
    fits = [np.polyfit(d["t"], d["y"], degree, w=np.sqrt(d["w"])) for _, d in data.groupby("id")]
    return np.array(fits)[:, ::-1]


@pytest.mark.parametrize(
    ("formula", "between"), [("y ~ t", "1"), ("y ~ t", "0 + g"), ("y ~ g * t", "1")]
)
def test_lines_leave_out_what_describes_the_subject(formula, between):
    lines = model(DATA, "ind", formula, between=between, weights="w").fit_each()
    assert list(lines) == ["Intercept", "t"] and lines.index.name == "id"
    assert lines.to_numpy() == approx(polynomials(DATA))


def test_a_subject_has_only_its_own_groups_columns():
    lines = model(DATA, "ind", "y ~ 0 + g + g:t", weights="w").fit_each()
    assert lines.loc[1].dropna().to_numpy() == approx(polynomials(DATA)[1])
    assert list(lines.loc[1].dropna().index) == ["g[b]", "g[b]:t"]


def test_calendar_years_and_box_cox():
    data = DATA.assign(t=DATA["t"] + 2000)
    curves = model(data, "ind", "y ~ t + I(t**2)", weights="w").fit_each()
    assert curves.iloc[:, 2].to_numpy() == approx(polynomials(DATA, 2)[:, 2], rel=1e-5)
    transformed = model(DATA, "ind", weights="w", boxcox=True)
    y = special.boxcox(DATA["y"], transformed.fit().theta["lambda"])
    assert transformed.fit_each().to_numpy() == approx(polynomials(DATA.assign(y=y)))


def test_a_subject_with_too_few_rows_is_counted():
    short = pd.DataFrame({"id": [97, 98, 98], "t": [0, 2, 2], "y": [12, 13, 14], "w": 1})
    lines = model(pd.concat([DATA, short]), "ind", weights="w").fit_each()
    assert lines.loc[97:].isna().all(axis=None) and "2 of 22 subjects" in repr(lines)
    assert lines.loc[:96].to_numpy() == approx(polynomials(DATA))


def test_logistic_curves_agree_with_nlslist():
    found = json.loads((ROOT / "tests" / "reference" / "classical.json").read_text())["logistic"]
    asymptote, location, scale = np.array([found[str(k)] for k in range(1, 14)]).T
    days = np.arange(3, 22, 3)
    unbounded = pd.DataFrame({"mouse": 98, "day": days, "weight": 0.1 * np.exp(days**2 / 200)})
    data = pd.concat([MICE, unbounded, MICE[:2].assign(mouse=99)])
    options = {"curve": "logistic", "subject": "mouse"}
    curves = gm.NonlinearGrowthCurve.from_formula("weight ~ day", data, **options).fit_each()
    assert approx(np.array([asymptote, 1 / scale, location]), 1e-4) == curves.loc[:13].to_numpy().T
    assert curves.loc[98:].isna().all(axis=None) and curves.attrs["note"].count("1 of 15") == 2


def test_a_curve_of_ones_own_takes_starting_values():
    line = gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", DATA, curve=lambda t, a, b: a + b * t, subject="id", weights="w", between="g"
    )
    assert line.fit_each([10, 1]).to_numpy() == approx(polynomials(DATA), abs=1e-5)
    with pytest.raises(gm.InputError, match="start_params"):
        line.fit_each()
    with pytest.raises(gm.InputError, match="subject="):
        hake_model().fit_each()

"""A user's curve that reads other columns of the data."""

import functools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import growthmodels as gm

TAGS = pd.DataFrame(
    {
        "marked": [18, 22, 25, 29, 33, 36, 40, 44, 47, 50],
        "years": [1, 2, 1, 0.5, 3, 2, 1, 1.5, 2, 0.5],
        "caught": [29.3, 38.4, 34.9, 32.6, 49.5, 46.1, 45.8, 49.1, 53.6, 51.0],
    }
)
START = {"Linf": 55, "K": 0.2}
# From R's nls.
NLS = [60.33720698, 0.29498064]


def fabens(t, Linf, K, *, marked):
    return marked + (Linf - marked) * (1 - np.exp(-K * t))


def model(data=TAGS, curve=fabens, **options):
    return gm.NonlinearGrowthCurve.from_formula("caught ~ years", data, curve=curve, **options)


def test_fabens_curve_is_that_of_nls_and_predicts_from_the_column():
    res = model().fit(START)
    assert res.params.tolist() == approx(NLS, rel=1e-5)
    new = pd.DataFrame({"years": [1, 2], "marked": [30, np.nan]})
    assert res.predict(new).tolist() == approx([fabens(1, *NLS, marked=30), np.nan], nan_ok=True)
    assert "Between" not in res.summary().as_text()
    assert res.plot().axes
    with pytest.raises(gm.InputError, match="marked"):
        res.predict(new[["years"]])


def test_the_column_may_change_within_a_subject_and_be_missing():
    data = pd.concat([TAGS, TAGS[:1].assign(marked=np.nan)]).assign(fish=np.arange(11) // 2)
    res = model(data, subject="fish").fit(START)
    assert (res.nobs, res.params.tolist()) == (10, approx(NLS, rel=1e-5))


def test_beside_a_dropped_column():
    res = model(TAGS.assign(one=1.0), between={"K": "one"}, aliased="drop").fit(START)
    assert res.predict(TAGS.assign(one=1.0)).tolist() == approx(
        fabens(TAGS["years"], *NLS, marked=TAGS["marked"]).tolist()
    )


def test_an_argument_with_a_default_is_no_column():
    res = model(curve=functools.partial(fabens, marked=30.0)).fit(START)
    assert res.fittedvalues[0] == approx(fabens(1, *res.params, marked=30))


def test_refusals():
    with pytest.raises(gm.InputError, match=r"'marked' by keyword only.*Marked"):
        model(TAGS.rename(columns={"marked": "Marked"}))
    with pytest.raises(gm.InputError, match=r"marked.*numbers"):
        model(TAGS.assign(marked=list("ababababab")))
    with pytest.raises(gm.InputError, match="from_formula"):
        gm.NonlinearGrowthCurve(TAGS["caught"], TAGS["years"], curve=fabens)

"""A subject's own coefficients are those of the line through its own fitted values."""

import numpy as np
import pytest
from pytest import approx
from samples import model, schools

import growthmodels as gm

DATA = schools(missing=0).assign(base=lambda d: np.sin(d["id"]), side=lambda d: d["t"] % 2 == 0)


def fit(right, effects, **options):
    return model(DATA, "ind", f"y ~ {right}", re_formula=effects, **options).fit(reml=True)


def own_lines(res):
    lines = res.fittedvalues_subject.groupby(DATA["id"]).apply(
        lambda y: np.polyfit(range(1, 5), y, 1)
    )
    return np.array(lines.tolist())


def asked(res, function):
    return res.delta_method(function, subjects=True).set_index("id").sort_index()


@pytest.mark.parametrize(
    ("right", "effects", "options"),
    [
        ("t", "1 + center(t)", {}),
        ("t", "1 + I(t - 2)", {"between": "g"}),
        ("t", "0 + g + g:t", {"re_struct": "diagonal"}),
        ("t * g", "t", {}),
        ("t * base + g", "1 + standardize(t)", {}),
        ("t", "1", {"cluster": "c", "cluster_formula": "1 + I(t / 10)"}),
    ],
)
def test_whatever_the_terms_are_called(right, effects, options):
    res = fit(right, effects, **options)
    slopes, intercepts = own_lines(res).T
    assert asked(res, lambda p: p["t"])["estimate"].to_numpy() == approx(slopes)
    assert asked(res, lambda p: p["Intercept"])["estimate"].to_numpy() == approx(intercepts)


def test_another_spelling_has_the_same_errors():
    first, second = (asked(fit("t", e), lambda p: p["t"]) for e in ("t", "center(t)"))
    assert second[["se", "df"]].to_numpy() == approx(first[["se", "df"]].to_numpy(), rel=1e-3)


def test_a_term_that_is_read_is_not_counted_twice():
    res = fit("t * base", "1 + center(t)")
    own = res.params["t"] + res.random_effects["center(t)"].sort_index().to_numpy()
    expected = own + 2 * res.params["t:base"]
    for slope in (
        lambda p: p["t"] + 2 * p["t:base"],
        lambda p: p["t"] + 2 * p["t:base"] + p["center(t)"],
    ):
        assert asked(res, slope)["estimate"].to_numpy() == approx(expected)


def test_effects_outside_the_main_formula_are_named():
    res = fit("t", ["1", "0 + side"], re_struct="identity")
    found = res.delta_method(lambda p: p["Intercept"], subjects=True)
    assert "'side[False]', 'side[True]' are no part" in found.attrs["note"]
    own = res.params["Intercept"] + res.random_effects
    assert found["estimate"].to_numpy() == approx(own["Intercept"].to_numpy())


def test_a_column_of_the_effects_alone_can_be_held_as_the_refusal_advises():
    data = DATA.assign(x=np.cos(DATA.index))
    res = model(data.eval("y = y + x * base * 3"), "ind", re_formula="x").fit(reml=True)
    with pytest.raises(gm.InputError, match=r"at=\{'x'"):
        res.time_at(22, subjects=True)
    with pytest.warns(gm.DataWarning, match="never reaches|already past"):
        found = res.time_at(22, {"x": 0.5}, subjects=True)["estimate"].to_numpy()
    start = res.params["Intercept"] + res.random_effects.to_numpy() @ [1, 0.5]
    expected = (22 - start) / res.params["t"]
    assert found == approx(np.where((expected > 1) & (expected < 4), expected, np.nan), nan_ok=True)


@pytest.mark.parametrize("right", ["g / t", "0 + g + g:t", "center(t)"])
def test_an_effect_takes_the_fixed_terms_that_it_repeats(right):
    res = fit(right, "1 + t")
    slopes, intercepts = own_lines(res).T
    found = asked(res, lambda p: (22 - p["Intercept"]) / p["t"])
    assert found["estimate"].to_numpy() == approx((22 - intercepts) / slopes)


def test_a_term_is_read_even_where_a_small_change_does_not_show():
    res = fit("t * base", "t")
    found = asked(res, lambda p: p["t"] + min(abs(p["t:base"]) * 1e9, 1))
    own = res.params["t"] + res.random_effects["t"].sort_index().to_numpy()
    assert found["estimate"].to_numpy() == approx(own + 1)

"""A wrong covariance is noticed, and a right one is left alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg

import growthmodels as gm
from calibration.data import SLOPES, draw, gmanova, lines, with_dropout
from calibration.misspecified import animals
from growthmodels.inference import misspecification
from growthmodels.inference.misspecification import correlation_warning, sandwich_note


def fitted(model, **options):
    """Fit in silence. The functions under test run outside this, so they may not warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(**options)._fit


def sloping(seed=0, n=80, cov=SLOPES):
    rng = np.random.default_rng(seed)
    return with_dropout(rng, draw(rng, n, cov))


def gompertz(data, **options):
    options = {"subject": "id", "between": "g"} | options
    return fitted(gm.NonlinearGrowthCurve.from_formula("y ~ t", data, curve="gompertz", **options))


def test_the_ratio_and_its_degrees_of_freedom_are_those_of_dense_algebra():
    data = sloping(n=40).sort_values(["id", "t"])
    fit = fitted(lines(data, between="1", re_formula="1"), reml=True)
    theta = dict(zip(fit.theta_names, fit.solution.theta, strict=True))
    same = np.equal.outer(*[data["id"].to_numpy()] * 2)
    V = theta["sigma"] ** 2 * np.eye(len(data)) + theta["sd(Intercept)"] ** 2 * same
    X = np.column_stack([np.ones(len(data)), data["t"]])
    gls = np.linalg.solve(X.T @ np.linalg.solve(V, X), np.linalg.solve(V, X).T)
    M = np.eye(len(data)) - X @ gls
    form = M.T @ (np.outer(gls[1], gls[1]) * same) @ M
    spectrum = linalg.eigvals(form @ V).real
    excess, _ = misspecification._excess(fit, fit.solution.z)
    assert excess.label == "t"
    assert excess.ratio**2 == approx(data["y"] @ form @ data["y"] / spectrum.sum())
    assert excess.df == approx(spectrum.sum() ** 2 / (spectrum**2).sum())


def test_the_note_gives_about_the_factor_that_cr2_then_shows():
    model = lines(sloping(), between="1", re_formula="1")
    usual, robust = (model.fit(reml=True, cov_type=kind) for kind in ("nonrobust", "CR2"))
    note = sandwich_note(usual._fit)
    assert f"of t is about {(robust.bse / usual.bse)['t']:.1f} times" in note
    assert 're_formula="1 + t", or fit with cov_type="CR2"' in note
    assert sandwich_note(robust._fit) == ""


@pytest.mark.parametrize(
    ("formula", "origin"),
    [("y ~ t", 2000), ("y ~ t + I(t**2)", 0), ("y ~ t + I(t**2)", 2000), ("y ~ 0 + C(t)", 0)],
)
def test_a_missing_slope_is_named_in_any_coding(formula, origin):
    data = sloping().eval(f"t = t + {origin}")
    assert 're_formula="1 + t",' in sandwich_note(fitted(lines(data, formula, re_formula="1")))
    assert sandwich_note(fitted(lines(data, formula, re_formula="1 + t"))) == ""


def test_the_effect_is_found_from_the_data_and_joins_those_there_are():
    data, rng = sloping(), np.random.default_rng(1)
    data["dose"], data["other"] = rng.normal(size=(2, len(data)))
    data["y"] += 1.5 * data["dose"] * rng.normal(size=80)[data["id"]]
    data = data.sample(frac=1, random_state=0)
    fit = fitted(lines(data, "y ~ t + other + dose", re_formula="t"))
    assert 're_formula="1 + t + dose"' in sandwich_note(fit)


@pytest.mark.parametrize(
    ("structure", "advice"),
    [("ind", 're_formula="1",'), ("exchangeable", 're_formula="1 + t" in place of cov_struct')],
)
def test_the_advice_suits_the_structure(structure, advice):
    assert advice in sandwich_note(fitted(lines(sloping(), cov_struct=structure)))


def test_a_saturated_covariance_lacks_no_effect():
    data = sloping(n=200).assign(g=lambda d: np.where(d["id"] < 30, "a", "b"))
    data["y"] = (data["y"] - 10 - data["t"]) * np.where(data["g"] == "a", 3, 1)
    assert "Try another covariance" in sandwich_note(fitted(lines(data, cov_struct="un")))


@pytest.mark.parametrize(("level", "argument"), [("c", "cluster_formula"), ("id", "re_formula")])
def test_a_slope_is_placed_at_its_own_level(level, argument):
    data = sloping(n=240, cov=np.eye(5) + 1).eval("c = id // 6")
    shared = np.random.default_rng(1).normal(size=(2, 240))
    data["y"] += shared[0, data["c"]] + 0.8 * shared[1, data[level]] * data["t"]
    fit = fitted(lines(data, re_formula="1", cluster="c"))
    assert f'{argument}="1 + t"' in sandwich_note(fit)


def test_a_curve_is_told_its_parameter_and_no_cov_type():
    data = animals(np.random.default_rng(0), size=10, timing=0.4, n=40)
    note = sandwich_note(gompertz(data, random=["asymptote"]))
    assert note.endswith('random=["asymptote", "location"].')
    assert sandwich_note(gompertz(data, random=["asymptote", "location"])) == ""


def test_a_ratio_that_is_certain_but_small_is_passed_over(monkeypatch):
    data = sloping(n=20_000, cov=np.eye(5) + 1 + 0.02 * np.outer(*[np.arange(-2, 3)] * 2))
    fit = fitted(lines(data, re_formula="1"))
    assert sandwich_note(fit) == ""
    monkeypatch.setattr(misspecification, "_LEAST_RATIO", 1)
    assert "about 1.1 times" in sandwich_note(fit)


def test_the_bias_of_ml_is_not_taken_for_a_wrong_covariance():
    # Fifty groups of two leave ML with half of the variance between subjects.
    data = sloping(n=100, cov=np.eye(5) + 4).eval("g = id // 2")
    data["x"] = np.random.default_rng(1).normal(size=100)[data["id"]]
    fit = fitted(lines(data, "y ~ t + C(g) + x", between="1", re_formula="1"))
    assert misspecification._excess(fit, fit.solution.z)[0] is not None
    assert sandwich_note(fit) == ""


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w"},
        {"boxcox": True},
        {"formula": "y ~ t + twice", "aliased": "drop"},
        {"formula": "y ~ t + alone", "between": "1"},
        {"cov_struct": gm.cov_struct.Independence(variances="mean")},
    ],
)
def test_every_kind_of_model_is_checked(options):
    data = sloping().eval("y = y + 20").eval("twice = 2 * t").eval("alone = id == 0")
    data["w"] = 1 + data["id"] % 3 / 10
    assert 're_formula="1 + t"' in sandwich_note(fitted(lines(data, re_formula="1", **options)))
    assert sandwich_note(fitted(lines(data, re_formula="1 + t", **options))) == ""


def test_fits_that_cannot_be_checked_get_no_note():
    data = draw(np.random.default_rng(0), 80, SLOPES)
    wrong = lines(data, re_formula="1")
    fits = [
        fitted(wrong).without_data(),
        fitted(lines(data, cov_struct="ar1"), maxiter=0),
        fitted(lines(data), method="kleinbaum"),
        fitted(gmanova(data)),
        gompertz(animals(np.random.default_rng(0), size=10, n=40), subject=None),
        fitted(lines(data[data["id"] == 0], between="1", cov_struct="ind")),
    ]
    assert [sandwich_note(fit) for fit in fits] == [""] * len(fits)


def test_small_true_models_are_seldom_doubted():
    fits = (fitted(lines(sloping(seed, 8, np.eye(5) + 1), re_formula="1")) for seed in range(60))
    assert sum(bool(sandwich_note(fit)) for fit in fits) <= 2


@pytest.mark.parametrize("truth", [{"size": 10}, {"timing": 0.4}, {"rho": 0.7}])
def test_a_curve_whose_subjects_differ_warns(truth):
    fits = (gompertz(animals(np.random.default_rng(seed), **truth)) for seed in range(20))
    assert sum("random=" in correlation_warning(fit) for fit in fits) >= 17


def test_independent_errors_of_unequal_variances_seldom_warn():
    def warns(seed):
        rng = np.random.default_rng(seed)
        data = animals(rng)
        data["y"] += data["t"] * rng.normal(size=len(data))
        return bool(correlation_warning(gompertz(data)))

    assert sum(map(warns, range(60))) <= 2


def test_the_warning_gives_the_correlation_of_neighbours():
    data = animals(np.random.default_rng(0), size=10).sample(frac=1, random_state=0)
    fit = gompertz(data, between="1")
    asymptote, rate, location = fit.solution.params
    data["e"] = data["y"] - asymptote * np.exp(-np.exp(-rate * (data["t"] - location)))
    pairs = pd.concat([data["e"], data.sort_values("t").groupby("id")["e"].shift()], axis=1)
    before, after = pairs.dropna().to_numpy().T
    cosine = before @ after / np.sqrt((before @ before) * (after @ after))
    assert f"({cosine:.2f})" in correlation_warning(fit)


def test_only_a_curve_that_takes_repeated_rows_as_independent_warns():
    data = animals(np.random.default_rng(0), size=10, timing=0.4)
    assert correlation_warning(gompertz(data))
    fits = [
        gompertz(data, random=["asymptote"]),
        gompertz(data, cov_struct="ar1"),
        gompertz(data, subject=None),
        gompertz(data.assign(id=range(len(data)))),
        fitted(lines(data, cov_struct="ind")),
    ]
    assert [correlation_warning(fit) for fit in fits] == [""] * len(fits)

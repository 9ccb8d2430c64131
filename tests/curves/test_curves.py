"""What every built-in curve must do, and how well they start themselves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime

import growthmodels as gm
from growthmodels.curves import BUILT_IN
from growthmodels.curves.function import Function

FORMULAS = {
    "von_bertalanffy": lambda t, a, k, m: a * (1 - np.exp(-k * (t - m))),
    "logistic": lambda t, a, k, m: a / (1 + np.exp(-k * (t - m))),
    "gompertz": lambda t, a, k, m: a * np.exp(-np.exp(-k * (t - m))),
    "richards": lambda t, a, k, m, d: a * (1 + (d - 1) * np.exp(-k * (t - m))) ** (1 / (1 - d)),
}
OTHERS = {
    "logistic4": lambda t, lo, up, k, m: lo + (up - lo) / (1 + np.exp(-k * (t - m))),
    "preece_baines": lambda t, a, h, k0, k1, m: (
        a - 2 * (a - h) / (np.exp(k0 * (t - m)) + np.exp(k1 * (t - m)))
    ),
    "jenss_bayley": lambda t, a, b, g, k: a + b * t - np.exp(g - k * t),
}
TRUTHS = {
    "logistic4": [10, 50, 0.9, 6],
    "preece_baines": [166, 154, 0.12, 1.1, 8],
    "jenss_bayley": [75, 6, 3.2, 0.9],
}
T = np.linspace(4, 12, 9)
# Values of the parameters that follow the size, the rate and the location.
SHAPES = {"richards": [[-1.5], [0.4], [0.999], [1.02], [3.0]]}
CASES = [(name, [50, 0.6, 2.0, *shape]) for name in FORMULAS for shape in SHAPES.get(name, [[]])]


def test_every_built_in_curve_has_its_plain_formula_here():
    assert set(FORMULAS | OTHERS) == set(BUILT_IN)


@pytest.mark.parametrize(("name", "parameters"), CASES)
def test_value_gradient_and_inverse(name, parameters):
    curve, formula = BUILT_IN[name], FORMULAS[name]
    numerical = approx_fprime(np.array(parameters), lambda p: formula(T, *p), centered=True)
    assert curve.value(T, *parameters) == approx(formula(T, *parameters))
    assert np.column_stack(curve.gradient(T, *parameters)) == approx(numerical, rel=1e-5, abs=1e-6)
    assert np.column_stack(Function(formula).gradient(T, *parameters)) == approx(
        numerical, rel=1e-4, abs=1e-5
    )
    assert curve.standard_inverse(formula(T, *parameters) / 50, *parameters[3:]) == approx(
        0.6 * (T - 2)
    )


@pytest.mark.parametrize("name", FORMULAS)
def test_a_fit_is_least_squares_on_the_plain_formula_and_can_be_saved(name):
    formula, truth, t = FORMULAS[name], dict(CASES)[name], np.linspace(0, 12, 60)
    y = formula(t, *truth) + np.random.default_rng(0).normal(0, 0.3, 60)
    res = gm.NonlinearGrowthCurve.from_formula("y ~ t", {"t": t, "y": y}, curve=name).fit()
    # SciPy is the independent optimiser, and differentiates numerically.
    params, cov = optimize.curve_fit(formula, t, y, truth)
    assert res.params.to_numpy() == approx(params, rel=1e-4)
    assert res.bse.to_numpy() == approx(np.sqrt(np.diag(cov)), rel=1e-3)
    again = pickle.loads(pickle.dumps(res))
    assert again.predict({"t": T}).to_numpy() == approx(formula(T, *params), rel=1e-5)
    assert formula(again.time_at(30)["estimate"].item(), *params) == approx(30, rel=1e-5)


@pytest.mark.parametrize("shape", [1, 1 - 1e-12, 1 + 1e-9])
def test_richards_is_continuous_through_gompertz(shape):
    richards = BUILT_IN["richards"]
    assert richards.value(T, 50, 0.6, 6, shape) == approx(FORMULAS["gompertz"](T, 50, 0.6, 6))
    across = (
        FORMULAS["richards"](T, 50, 0.6, 6, 1.0001) - FORMULAS["richards"](T, 50, 0.6, 6, 0.9999)
    ) / 2e-4
    assert richards.gradient(T, 50, 0.6, 6, shape)[3] == approx(across, rel=1e-5)


def identifiable_data(name, rng):
    """Draw a curve in random units, rising or falling, seen over most of its growth."""
    shape = [rng.choice([rng.uniform(-1, 0.9), rng.uniform(1.1, 4)])] if name == "richards" else []
    first = (
        -np.log(1 - rng.uniform(0.02, 0.4))
        if name == "von_bertalanffy"
        else rng.uniform(-3.5, -0.7)
    )
    first = (
        max(first, np.log(1 - shape[0]) + rng.uniform(0.05, 0.3))
        if shape and shape[0] < 1
        else first
    )
    u = np.linspace(first, max(first, 0) + rng.uniform(2.5, 7), rng.integers(8, 25)).repeat(
        rng.integers(1, 5)
    )
    u = u if rng.random() < 0.5 else rng.uniform(u[0], u[-1], max(len(u), 20))
    size, rate = 10 ** rng.uniform(-4, 6), rng.choice([1, 1, 1, -1]) * 10 ** rng.uniform(-3.5, 2)
    truth = [size, rate, rng.choice([0, 3, 200]) / abs(rate), *shape]
    t = truth[2] + u / rate
    noise = rng.uniform(0.003, 0.02 if shape else 0.08)
    return pd.DataFrame(
        {"t": t, "y": FORMULAS[name](t, *truth) + size * noise * rng.standard_normal(len(t))}
    ), truth


@pytest.mark.filterwarnings("ignore:The data do not determine rate")
@pytest.mark.parametrize("count", [30, pytest.param(130, marks=pytest.mark.study)])
def test_self_starting_reaches_the_optimum_found_from_the_truth(count):
    rng, reached = np.random.default_rng(6), []
    for name in list(FORMULAS) * count:
        data, truth = identifiable_data(name, rng)
        t, y = data.to_numpy().T
        with np.errstate(invalid="ignore"):
            # SciPy, on the plain formula, is the independent optimiser.
            residuals = optimize.leastsq(
                lambda p, f=FORMULAS[name], t=t, y=y: f(t, *p) - y, truth, full_output=True
            )[2]["fvec"]
        res = gm.NonlinearGrowthCurve.from_formula("y ~ t", data, curve=name).fit()
        reached.append(res.resid @ res.resid <= residuals @ residuals * (1 + 1e-6))
    assert np.mean(reached) >= 0.99


@pytest.mark.parametrize("name", OTHERS)
def test_value_and_gradient_of_the_other_curves(name):
    curve, formula, truth = BUILT_IN[name], OTHERS[name], np.array(TRUTHS[name], float)
    numerical = approx_fprime(truth, lambda p: formula(T, *p), centered=True)
    assert curve.value(T, *truth) == approx(formula(T, *truth))
    assert np.column_stack(curve.gradient(T, *truth)) == approx(numerical, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", OTHERS)
def test_the_other_curves_start_themselves_in_any_units(name):
    formula, rng = OTHERS[name], np.random.default_rng(1)
    for _ in range(20):
        truth = TRUTHS[name] * rng.uniform(0.97, 1.03, len(TRUTHS[name]))
        t = rng.uniform(0, 13, 60)
        y = formula(t, *truth) + rng.normal(0, 0.5, 60)
        # SciPy, from the truth and in the original units, is the independent optimiser.
        best = formula(t, *optimize.curve_fit(formula, t, y, truth)[0])
        clock, size = 10 ** rng.uniform(-3, 3, 2)
        data = {"t": clock * t, "y": size * y}
        res = gm.NonlinearGrowthCurve.from_formula("y ~ t", data, curve=name).fit()
        assert pickle.loads(pickle.dumps(res)).fittedvalues.to_numpy() == approx(size * best, 1e-5)


def test_a_falling_logistic4_keeps_lower_below_upper():
    y = OTHERS["logistic4"](T, 10, 50, -1.5, 8) + 0.1 * np.cos(7 * T)
    res = gm.NonlinearGrowthCurve(y, T, curve="logistic4").fit()
    assert res.params.to_numpy() == approx([10, 50, -1.5, 8], rel=0.03)

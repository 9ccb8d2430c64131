"""SITAR's spline, against SciPy's natural cubic spline."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline
from statsmodels.tools.numdiff import approx_fprime

import growthmodels as gm
from growthmodels.curves.sitar import ShiftedSpline

AGES = np.random.default_rng(0).uniform(8, 18, 200)


def plain(t, size, timing, intensity, *heights, ages=AGES):
    x, df = ages - ages.mean(), len(heights)
    ends = np.array([x.min(), x.max()]) + np.array([-0.04, 0.04]) * np.ptp(x)
    knots = [ends[0], *np.quantile(x, np.arange(1, df) / df), ends[1]]
    h = CubicSpline(knots, [0, *heights], bc_type="natural")
    at = (t - ages.mean() - timing) * np.exp(intensity)
    inside = np.clip(at, *ends)
    return size + h(inside) + h(inside, 1) * (at - inside)


@pytest.mark.parametrize("df", [2, 5, 30])
def test_value_and_gradient_inside_and_beyond_the_knots(df):
    curve, t = ShiftedSpline.of(gm.SITAR(df)).laid_on(AGES), np.linspace(0, 30, 41)
    parameters = np.array([120, 0.4, -0.1, *(40 * np.sin(np.arange(1, df + 1) / df * 2))])
    numerical = approx_fprime(parameters, lambda p: plain(t, *p), centered=True)
    assert curve.value(t, *parameters) == approx(plain(t, *parameters), rel=1e-9)
    assert np.column_stack(curve.gradient(t, *parameters)) == approx(numerical, rel=1e-5, abs=1e-5)


def test_groups_differ_in_three_parameters_and_the_knots_are_saved():
    late = np.arange(200) % 2
    y = plain(AGES, 120 + 5 * late, 0.8 * late, 0, 12, 28, 40, 43) + 0.05 * np.cos(99 * AGES)
    data = pd.DataFrame({"t": AGES, "y": y, "late": late})
    res = gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, curve=gm.SITAR(4), between="late"
    ).fit()
    assert list(res.params.index[-5:]) == ["intensity:late", "s1", "s2", "s3", "s4"]
    assert res.params[["size:late", "timing:late"]].tolist() == approx([5, 0.8], abs=0.05)
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).predict(data[:3]).to_numpy() == approx(y[:3], abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": gm.SITAR(7)}, "smaller df"),
        ({"curve": "sitar"}, r"gm.SITAR\(df=5\)"),
        ({"curve": gm.SITAR}, r"gm.SITAR\(df=5\)"),
        ({"curve": gm.SITAR(3), "between": {"s1": "mouse"}}, "all subjects share"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gm.InputError, match=message):
        gm.NonlinearGrowthCurve.from_formula("weight ~ day", gm.datasets.load("mice"), **options)


@pytest.mark.parametrize("df", [1, 2.5, 31, "5"])
def test_a_bad_df_is_refused(df):
    with pytest.raises(gm.InputError, match="df="):
        gm.SITAR(df)


def children():
    rng, child = np.random.default_rng(1), np.arange(200) // 10
    size, intensity = rng.normal(0, [5, 0.1], (20, 2))[child].T
    y = plain(AGES, 120 + size, 0, intensity, 20, 38, 43) + rng.normal(0, 0.5, 200)
    basis = {f"b{j}": plain(AGES, 0, 0, 0, *row) for j, row in enumerate(np.eye(3))}
    return pd.DataFrame({"child": child, "t": AGES, "y": y, "g": child % 2, **basis})


def sitar(**options):
    options |= {"curve": gm.SITAR(3), "subject": "child"}
    return gm.NonlinearGrowthCurve.from_formula("y ~ t", children(), **options)


def test_with_size_alone_it_is_a_linear_mixed_model_and_keeps_its_names():
    res = sitar(random="size").fit()
    linear = gm.GrowthCurve.from_formula(
        "y ~ b0 + b1 + b2", children(), subject="child", time="t", re_formula="1"
    ).fit()
    assert list(res.params.index) == ["size", "timing", "intensity", "s1", "s2", "s3"]
    assert res.params.tolist() == approx(np.insert(linear.params.to_numpy(), 1, [0, 0]), rel=1e-4)
    assert res.bse.tolist() == approx(np.insert(linear.bse.to_numpy(), 1, [0, 0]), rel=1e-4)
    assert (res.llf, res.aic, res.df_resid) == approx((linear.llf, linear.aic, linear.df_resid))
    assert "timing fixed at 0" in str(pickle.loads(pickle.dumps(res)).summary())


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
@pytest.mark.parametrize("options", [{}, {"random": "size", "between": {"intensity": "g"}}])
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_parameter_that_is_held_acts_as_one_that_is_fixed(options):
    held = sitar(**options).fit()
    zeros = dict.fromkeys(["timing"] if options else ["timing", "intensity"], 0)
    fixed = sitar(**options, fixed=zeros).fit()
    names, every = fixed.params.index, np.eye(len(held.params))
    for answer in (
        lambda res: res.coef_table().loc[names],
        lambda res: res.influence()["cooks_d"],
        lambda res: res.delta_method(lambda p: p["s1"] * p["s2"]),
        lambda res: res.get_prediction(children()[:2], given=children()[2:]).summary_frame(),
        lambda res: res.wald_test(np.eye(len(res.params))).statistic,
        lambda res: res.model.loglike(res.params),
        lambda res: res.model.fit(res.params + 0.01).llf,
    ):
        assert np.asarray(answer(held)) == approx(np.asarray(answer(fixed)), rel=1e-3, abs=1e-6)
    assert np.isnan(held.t_test(every).pvalue).sum() == len(zeros)


@pytest.mark.parametrize("random", [None, "size"])
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_profile_intervals_leave_out_what_is_held(random):
    zeros = {"timing": 0, "intensity": 0}
    held, fixed = (sitar(random=random, fixed=f).fit().profile_conf_int() for f in (None, zeros))
    assert held.to_numpy() == approx(fixed.reindex(held.index, fill_value=0).to_numpy(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_kimuras_null_model_holds_what_a_fit_of_it_would():
    full, null = (sitar(random="size", between=b).fit() for b in ({"intensity": "g"}, "1"))
    statistic, _, df = full.compare_lr_test(null)
    assert full.kimura_tests().loc["all", ["statistic", "df"]].tolist() == approx([statistic, df])

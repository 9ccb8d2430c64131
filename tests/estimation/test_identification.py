"""What the data cannot determine is named, and nothing that rests on it gets a number."""

import io

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import DENTAL, dental_model, model, simulate
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs

SOLO = DENTAL.assign(sex=np.where(DENTAL["child"] == "M01", "solo", DENTAL["sex"]))


def cell_means(structure, data, **options):
    return dental_model(structure, data, "distance ~ sex * C(age)", between="1", **options)


def one_row_per_arm(age):
    return DENTAL[(DENTAL["age"] != age) | DENTAL["child"].isin(["F01", "M01"])]


@pytest.mark.parametrize(
    ("structure", "age", "reml", "unknown"),
    [
        ("csh", 14, True, ["sigma[14]"]),
        ("csh", 14, False, ["sigma[14]"]),
        ("arh1", 8, True, ["sigma[8]"]),
        ("toep", 14, True, ["rho[3]"]),
        ("toeph", 14, True, ["sigma[14]", "rho[3]"]),
        ("ante1", 10, True, ["sigma[10]", "rho[1]", "rho[2]"]),
        ("un", 10, True, ["sigma[10]", "corr[8, 10]", "corr[10, 12]", "corr[10, 14]"]),
    ],
)
def test_a_visit_with_one_row_per_arm_is_named(structure, age, reml, unknown):
    with pytest.warns(ConvergenceWarning, match=f"do not identify.*age = {age} "):
        res = cell_means(structure, one_row_per_arm(age)).fit(reml=reml)
    assert not res.converged and not res.boundary
    assert list(res.theta.index[res.theta.isna()]) == unknown
    assert np.isnan(res.anova().loc["sex:C(age)", "pvalue"])
    assert "do not identify" in res.summary().as_text()


def test_what_does_not_rest_on_that_visit_is_kept_and_saved():
    with pytest.warns(ConvergenceWarning):
        fitted = cell_means("csh", one_row_per_arm(14)).fit(reml=True)
    fitted.save(file := io.BytesIO())
    file.seek(0)
    res = type(fitted).load(file)
    se = res.t_test(np.eye(8)).sd
    last = res.params.index.str.contains("14")
    assert np.isnan(se[last]).all()
    # R's gls, with corCompSymm and varIdent, on the first three visits alone.
    assert se[~last] == approx([0.696469, 0.904739, 0.595421, 0.655684, 0.773474, 0.851759], 1e-4)
    assert res.bse.to_numpy() == approx(se, nan_ok=True)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("structure", [cs.AR(1, variance_by="sex"), cs.Exchangeable(by="sex")])
def test_a_group_of_one_subject_is_named(structure, reml):
    with pytest.warns(ConvergenceWarning, match=r"do not identify sex\[solo\]:sigma"):
        res = cell_means(structure, SOLO).fit(reml=reml)
    assert np.isnan(res.t_test("sex[T.solo] = 0").pvalue)
    assert np.isfinite(res.t_test("sex[T.male] = 0").pvalue)


def test_a_group_that_its_curve_fits_exactly_is_named():
    data = SOLO.query("sex != 'solo' or age in [8, 14]")
    curve = gm.NonlinearGrowthCurve.from_formula(
        "distance ~ age",
        data,
        between="0 + sex",
        fixed={"t0": 0},
        subject="child",
        cov_struct=cs.Independence(variance_by="sex"),
    )
    with pytest.warns(ConvergenceWarning, match=r"do not identify sex\[solo\]:sigma"):
        res = curve.fit()
    assert list(np.isnan(res.t_test(np.eye(6)).sd)) == list(res.params.index.str.contains("solo"))


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_one_subject_per_arm_says_nothing_of_a_random_intercept(reml):
    pair = DENTAL.query("child in ['F01', 'M01']")
    mixed = dental_model("ind", pair, "distance ~ sex + age", between="1", re_formula="1")
    with pytest.warns(ConvergenceWarning, match=r"do not identify sd\(Intercept\)"):
        res = mixed.fit(reml=reml)
    assert list(res.anova()["pvalue"].isna()) == [True, False]


def test_a_variance_that_the_data_put_at_zero_is_a_boundary():
    data = simulate(missing=0)
    data["y"] = data["y"].where(data["t"] > 1, data.groupby("id")["y"].transform("mean"))
    structure = cs.Independence(variances="distinct")
    res = model(data, structure, "y ~ C(t)", re_formula="1").fit(reml=True)
    assert res.converged and res.boundary == ["sigma[1]"] and res.anova().notna().all(axis=None)


@pytest.mark.parametrize("seed", range(4))
def test_a_variance_is_flagged_just_when_the_dense_likelihood_ignores_it(seed):
    data = simulate(n=16, p=3, seed=seed, missing=0)
    # The mean has a coefficient for the last visit, which one or several subjects reach.
    data = data[(data["t"] < 3) | (data["id"] < [1, 6][seed % 2])]
    dense = Dense(data, cs.AR(1, variances="distinct"), "C(t)")
    low, high = (
        dense.loglike({"sigma[1]": 1, "sigma[2]": 1, "sigma[3]": sd, "rho": 0.5}, reml=True)
        for sd in (0.5, 5)
    )
    fit = model(data, "arh1", "y ~ C(t)").fit
    if low == approx(high):
        with pytest.warns(ConvergenceWarning, match=r"do not identify sigma\[3\]"):
            fit(reml=True)
    else:
        assert fit(reml=True).converged


@pytest.mark.parametrize("structure", ["ind", "ar1"])
def test_effects_that_no_subject_has_together_have_no_correlation(structure):
    # No child is of both sexes, so the correlation is in no child's covariance.
    with pytest.warns(ConvergenceWarning, match=r"identify corr\(sex\[female\], sex\[male\]\)"):
        res = dental_model(structure, between="1", re_formula="0 + sex").fit(reml=True)
    assert np.isnan(res.theta.iloc[-1])
    assert np.isfinite(res.bse).all()

"""A linear model of subjects who were seen once, against statsmodels' least squares."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from samples import simulate

import growthmodels as gm
from growthmodels import cov_struct as cs

ONCE = simulate(n=60).groupby("id").sample(1, random_state=0)


def built(**options):
    return gm.GrowthCurve.from_formula("y ~ t", ONCE, between="g", **options)


def test_the_fit_is_least_squares(tmp_path):
    built(cov_struct="ind").fit(reml=True).save(tmp_path / "fit")
    result, ols = gm.load(tmp_path / "fit"), smf.ols("y ~ g * t", ONCE).fit()
    names, influence = result.params.index, ols.get_influence()
    assert result.conf_int().to_numpy() == approx(ols.conf_int().loc[names].to_numpy(), rel=1e-5)
    robust = result.model.fit(cov_type="CR3").bse
    assert robust.to_numpy() == approx(ols.HC3_se[names].to_numpy(), rel=0.02)
    assert result.cross_validate().msd == approx(np.mean(influence.resid_press**2))
    arrays = gm.GrowthCurve(ONCE["y"], ols.model.exog, cov_struct="ind")
    assert arrays.fit().llf == approx(ols.llf)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_struct": "ar1"},
        {"cov_struct": cs.Independence(across="g")},
        {"cov_struct": "ind", "re_formula": "1"},
        {"cov_struct": "ind", "cluster": "g"},
    ],
)
def test_dependent_rows_still_need_a_subject(options):
    with pytest.raises(gm.InputError, match="subject="):
        built(**options)


def test_what_needs_a_subject_is_refused():
    result = built(cov_struct=cs.Independence(variance_by="g")).fit()
    for call in (lambda: result.z_scores(ONCE, ONCE), result.plot_subjects, result.model.fit_each):
        with pytest.raises(gm.InputError, match="subject"):
            call()

"""Lee and Hsu (2003): Box-Cox with grouped variances."""

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import MICE, model, simulate
from scipy import special, stats
from statsmodels.tools.numdiff import approx_hess3

import growthmodels as gm
from growthmodels import cov_struct as cs

GROUPED = [[1], [2], [3], [4], [5, 6, 7]]


def mice_fit(formula="weight ~ t", variances="distinct", boxcox=True, unit=1):
    data = MICE.assign(t=MICE["day"] // 3, weight=MICE["weight"] * unit)
    return gm.GrowthCurve.from_formula(
        formula, data, subject="mouse", cov_struct=cs.AR(1, variances=variances), boxcox=boxcox
    ).fit()


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_table_1():
    res = mice_fit("weight ~ t + I(t**2)")
    table = res.theta_table()
    # 0.2607 is misprinted as 0.2507. The errors printed for the mean are the conditional ones.
    assert res.params.to_numpy() == approx([-1.1125, 0.2607, -0.0152], abs=1e-4)
    assert res.bse.to_numpy() == approx([0.0090, 0.0085, 0.0011], abs=1e-4)
    assert res.theta.to_numpy() == approx(
        [0.0333, 0.0461, 0.0666, 0.1093, 0.1279, 0.1333, 0.1100, 0.9006, 0.8372], abs=1e-4
    )
    assert table["se"].drop("rho").to_numpy() == approx(
        [0.0099, 0.0113, 0.0144, 0.0226, 0.0242, 0.0266, 0.0198, 0.1420], abs=1e-4
    )
    assert "conditional on lambda" in res.summary().as_text()


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_variance_tests_of_section_4_1():
    res = mice_fit(variances=GROUPED)
    table = res.variance_tests()
    assert res.llf == approx(169.19, abs=0.005)
    assert table["statistic"].to_numpy()[:2] == approx([85.34, 1.82], abs=0.011)
    assert table["df"].tolist() == [4, 2, 6]


def test_joint_covariance_inverts_the_whole_observed_information():
    data = simulate()
    res, dense = model(data, "ar1", boxcox=True).fit(), Dense(data, cs.AR(1))
    # Steps along the axes of the estimates' spread keep the differences well conditioned.
    centre, root = np.r_[res.params, res.theta], np.eye(5)
    for step in (1e-4, 1e-2, 1e-2):

        def loglike(u, root=root):
            x = centre + root @ u
            return dense.loglike(dict(zip(res.theta.index, x[2:], strict=True)), beta=x[:2])

        values, axes = np.linalg.eigh(-approx_hess3(np.zeros(5), loglike, step / 10))
        root = root @ axes / np.sqrt(np.abs(values))
    assert res.cov_params(joint=True).to_numpy() == approx((root @ root.T)[:2, :2], rel=5e-3)


def test_profile_interval_is_where_the_likelihood_ratio_is_critical():
    res = mice_fit()
    for end in res.boxcox_conf_int(0.1).loc["lambda", ["lower", "upper"]]:
        assert 2 * (res.llf - mice_fit(boxcox=gm.BoxCox(end)).llf) == approx(
            stats.chi2.isf(0.1, 1), abs=1e-5
        )


@pytest.mark.parametrize("reml", [False, True])
@pytest.mark.parametrize("formula", ["t", "0 + t"])
@pytest.mark.parametrize("exponent", [0, 1e-12, -0.5])
def test_a_fixed_exponent_is_a_transformed_response_with_its_jacobian(exponent, formula, reml):
    data = simulate()
    res = model(data, "ar1", f"y ~ {formula}", boxcox=gm.BoxCox(exponent, shift=2)).fit(reml=reml)
    plain = model(
        data.assign(y=special.boxcox(data["y"] + 2, exponent)), "ar1", f"y ~ {formula}"
    ).fit(reml=reml)
    assert res.llf == approx(plain.llf + (exponent - 1) * np.log(data["y"] + 2).sum())
    assert np.r_[res.params, res.bse, res.theta, res.resid] == approx(
        np.r_[plain.params, plain.bse, plain.theta, plain.resid], rel=1e-5, abs=1e-8
    )
    assert res.predict().to_numpy() == approx(
        special.inv_boxcox(plain.predict(), exponent) - 2, rel=1e-6
    )


@pytest.mark.parametrize("reml", [False, True])
def test_a_transform_that_leaves_the_response_nearly_constant(reml):
    # With no intercept, rho nears 1, and rounding limits the search to 0.001 standard errors.
    data = simulate()
    res = model(data, "ar1", "y ~ 0 + t", boxcox=gm.BoxCox(-1.5, shift=2)).fit(reml=reml)
    plain = model(data.assign(y=special.boxcox(data["y"] + 2, -1.5)), "ar1", "y ~ 0 + t").fit(reml)
    assert res.llf == approx(plain.llf - 2.5 * np.log(data["y"] + 2).sum())
    assert ((res.theta - plain.theta).abs() < plain.theta_table()["se"] / 1000).all()


@pytest.mark.parametrize("power", [1, -0.3])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_values_near_ten_million(power):
    def fit(unit):
        data = MICE.assign(weight=unit * MICE["weight"] ** power)
        return gm.GrowthCurve.from_formula(
            "weight ~ day", data, subject="mouse", cov_struct="arh1", boxcox=True
        ).fit(), data

    (small, few), (large, many) = fit(1), fit(1e7)
    assert large.theta["lambda"] == approx(small.theta["lambda"])
    assert large.llf == approx(small.llf - 91 * np.log(1e7))
    tables = [
        res.get_prediction(data[6:7], data[:6]).summary_frame().to_numpy()
        for res, data in ((small, few), (large, many))
    ]
    assert tables[1] == approx(1e7 * tables[0], rel=1e-5)


def test_segments_recover_their_exponents():
    data = simulate(n=400, p=6, missing=0.05)
    truth = np.where(data["t"] <= 3, 0.0, 0.5)
    data["y"] = special.inv_boxcox(data["y"] / 4, truth)
    res = model(
        data, "ar1", re_formula="t", boxcox=gm.BoxCox(segments=[[1, 2, 3], [4, 5, 6]])
    ).fit()
    table = res.theta_table().loc[["lambda[1, 2, 3]", "lambda[4, 5, 6]"]]
    assert (np.abs(table["estimate"] - [0, 0.5]) < 3 * table["se"]).all()
    exponent = table["estimate"].to_numpy()[(data["t"] > 3).astype(int)]
    plain = model(data.assign(y=special.boxcox(data["y"], exponent)), "ar1", re_formula="t").fit()
    assert res.llf == approx(plain.llf + ((exponent - 1) * np.log(data["y"])).sum())
    assert res.predict(data).to_numpy() == approx(
        special.inv_boxcox(plain.fittedvalues, exponent), rel=1e-5
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mice_fit(unit=-1), "weight.*positive.*shift"),
        (lambda: mice_fit().model.fit(reml=True), "needs ML"),
        (lambda: mice_fit(boxcox=0.5), "gm.BoxCox"),
        (lambda: mice_fit(boxcox=gm.BoxCox(segments=[[1, 2]])), "leaves out"),
        (lambda: gm.BoxCox([0, 1]), "one for each segment"),
        (lambda: mice_fit(boxcox=None).boxcox_conf_int(), "boxcox=True"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_segments_with_their_own_intercepts_and_variances_ignore_the_units():
    data, segments = simulate(n=100), [[1, 2], [3, 4, 5]]
    options = {
        "structure": cs.AR(1, variances=segments),
        "formula": "y ~ C(t)",
        "boxcox": gm.BoxCox(segments=segments),
    }
    small, large = (model(data.assign(y=unit / data["y"]), **options).fit() for unit in (1, 1e7))
    assert large.converged and large.theta.to_numpy()[-2:] == approx(
        small.theta.to_numpy()[-2:], abs=1e-4
    )
    exponent = small.theta.to_numpy()[-2:][(data["t"] > 2).astype(int)]
    assert small.model.exog @ small.params + small.resid.to_numpy() == approx(
        special.boxcox(1 / data["y"], exponent)
    )


def test_forecast_errors_return_to_the_response_by_the_delta_method():
    """For log(y + 5), the slope of the way back is y + 5."""
    data = simulate()
    shifted = model(data, boxcox=gm.BoxCox(0, shift=5)).fit()
    logged = model(data, formula="np.log(y + 5) ~ t").fit()
    new = data[:1].iloc[[0, 0]].assign(t=[6, 7]).reset_index(drop=True)
    ours, plain = (res.get_prediction(new, data) for res in (shifted, logged))
    slope = np.exp(plain.predicted)
    assert ours.se_obs == approx(slope * plain.se_obs, rel=1e-4)
    assert ours.cov().to_numpy() == approx(np.outer(slope, slope) * plain.cov().to_numpy(), 1e-4)


def test_simulated_values_that_have_no_way_back_are_counted():
    """With an exponent of one, a draw below zero is outside the transform's range."""
    data = simulate().eval("y = y - y.min() + 0.01")
    res = model(data, boxcox=gm.BoxCox(1)).fit()
    with pytest.warns(gm.DataWarning, match="fell outside the range") as caught:
        lost = res.simulate(50, seed=0).isna().to_numpy()
    assert 0 < lost.mean() < 0.2 and str(caught[0].message).startswith(f"{lost.sum()} simulated")

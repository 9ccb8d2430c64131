"""Variance functions, noise and blocks, beyond what the contract checks for every structure."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import Dense
from pytest import approx
from samples import DENTAL, MICE, assert_recomputed, dental_model, model, simulate
from scipy import optimize
from statsmodels.tsa.statespace.sarimax import SARIMAX

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = simulate()


def mice(structure, formula="weight ~ day + I(day**2)", **options):
    return gm.GrowthCurve.from_formula(
        formula, MICE, subject="mouse", cov_struct=structure, **options
    )


def test_a_power_of_the_mean_is_gls():
    """The figures are those of gls in R."""
    res = mice(cs.AR(1, variances="mean")).fit()
    assert (res.llf, res.theta["power"]) == approx((167.17892, 1.07204), abs=1e-3)
    assert res.model.loglike(res.params) == approx(res.llf)


@pytest.mark.parametrize("reml", [False, True])
def test_a_power_of_the_mean_is_a_fixed_point_of_the_dense_fit(reml):
    structure = cs.AR(1, variances="mean")
    res = pickle.loads(pickle.dumps(model(DATA, structure, re_formula="1", weights="w").fit(reml)))
    dense = Dense(DATA.assign(mean=res.fittedvalues_subject), structure, "t", "1", weights=True)
    assert res.converged and res.llf == approx(dense.loglike(res.theta, reml), abs=1e-5)
    assert res.params.to_numpy() == approx(dense.gls(res.theta)[0], rel=1e-6)
    rows = dense.data.query("id == 1")
    new = rows[-1:].assign(t=7.0)
    new["mean"] = rows["mean"].iloc[-1] + res.params["t"] * (7 - rows["t"].iloc[-1])
    center, from_mean, own = dense.predict(res.theta, new, rows)
    frame = res.model.fit(reml, "asymptotic").get_prediction(new, rows).summary_frame()
    assert [*frame["mean"], *frame["obs_se"] ** 2] == approx(
        [*center, (from_mean + own).item()], rel=1e-5
    )


def test_refits_find_their_own_means():
    res = mice(cs.AR(1, variances="mean")).fit()
    others = gm.GrowthCurve.from_formula(
        res.model.formula, MICE[7:], subject="mouse", cov_struct=res.model.cov_struct
    )
    expected = others.fit().predict(MICE[6:7], MICE[:6]).item()
    assert res.cross_validate().predictions["predicted"].iloc[0] == approx(expected, rel=1e-5)


def test_a_negative_mean_counts_by_its_size():
    """Turning the weights over leaves the figures of gls in R as they are."""
    res = mice(cs.AR(1, variances="mean"), "I(-weight) ~ day + I(day**2)").fit()
    assert (res.llf, res.theta["power"]) == approx((167.17892, 1.07204), abs=1e-3)


def test_each_group_and_response_gets_its_own_standard_deviation():
    """These are the cells' own, but for the little that sharing a correlation changes."""
    left, right = simulate(20, seed=1, missing=0), simulate(20, seed=2, missing=0).eval("y = 3 * y")
    data = pd.concat([left.assign(side="left"), right.assign(side="right")])
    res = model(data, cs.Independence(across="side", variance_by="g"), "y ~ g * side").fit()
    for (g, side), cell in data.groupby(["g", "side"])["y"]:
        assert res.theta[f"g[{g}]:sigma[{side}]"] == approx(cell.std(ddof=0), rel=0.02)


def test_a_mean_that_changes_sign_is_refused():
    with pytest.raises(gm.InputError, match="zero or changes sign"):
        model(DATA.assign(y=DATA["y"] - 15), cs.AR(1, variances="mean")).fit()


def test_the_units_and_origin_of_a_covariate_change_nothing():
    plain = model(DATA, "ar1", sd_formula="t").fit()
    moved = model(DATA.assign(x=1e6 * (DATA["t"] + 20)), "ar1", sd_formula="x").fit()
    assert moved.llf == approx(plain.llf) and moved.bse.tolist() == approx(plain.bse.tolist())
    assert 1e6 * moved.theta["log_sd[x]"] == approx(plain.theta["log_sd[t]"])


def test_a_factor_in_sd_formula_is_variance_by():
    res, grouped = (
        dental_model(sd_formula="0 + sex").fit(),
        dental_model(cs.AR(1, variance_by="sex")).fit(),
    )
    ratio = grouped.theta["sex[male]:sigma"] / grouped.theta["sex[female]:sigma"]
    assert [res.llf, np.exp(res.theta["log_sd[sex[T.male]]"])] == approx([grouped.llf, ratio])


def test_a_variance_for_each_treatment_of_a_crossover():
    """The figures are those of lme in R."""
    rank = DENTAL["child"].str[1:].astype(int) - 1
    data = DENTAL.assign(trt=np.where((rank + (DENTAL["age"] - 6) // 2) % 2 == 0, "R", "T"))
    fitted = dental_model(
        cs.Independence(variance_by="trt"),
        data,
        "distance ~ age + trt",
        between="1",
        re_formula="1",
    )
    assert fitted.fit(reml=True).llf == approx(-223.03932, abs=1e-4)


def test_a_long_noisy_series_is_statsmodels_kalman_filter():
    data = simulate(1, 20_000, missing=0.1).assign(
        y=lambda d: d["y"] + np.random.default_rng(5).normal(size=len(d))
    )
    res = model(data, cs.Markov(nugget=True)).fit()
    sigma, rho, share = res.theta
    series = res.resid.set_axis(data["t"].astype(int)).reindex(range(1, 20_001)).to_numpy()
    filtered = SARIMAX(series, order=(1, 0, 0), measurement_error=True).filter(
        [rho, share * sigma**2, (1 - share) * sigma**2 * (1 - rho**2)]
    )
    assert res.converged and res.llf == approx(filtered.llf, abs=1e-4)
    errors = filtered.standardized_forecasts_error[0][~np.isnan(series)]
    assert res.resid_normalized.to_numpy() == approx(errors, abs=1e-4)
    assert model(
        data.assign(y=res.simulate(seed=1)[0]), cs.Markov(nugget=True)
    ).fit().theta.tolist() == approx(res.theta.tolist(), abs=0.06)


def test_rows_that_share_a_time_share_no_noise():
    rng = np.random.default_rng(2)
    data = pd.concat([DATA, DATA[::3]]).sort_values(["id", "t"], ignore_index=True)
    data["y"] += rng.normal(size=len(data))
    structure = cs.Markov(nugget=True)
    res, dense = model(data, structure).fit(), Dense(data, structure)
    assert res.llf == approx(dense.loglike(res.theta))
    gain = 1 - res.theta["nugget"]
    assert res.predict(data[:1], data[:1]).item() == approx(
        res.fittedvalues[0] + gain * res.resid[0]
    )


def test_a_nugget_of_zero_is_a_converged_boundary():
    res = mice(cs.Markov(nugget=True)).fit()
    assert (res.converged, res.boundary, res.theta["nugget"]) == (True, ["nugget"], 0)
    assert res.llf == approx(mice("markov").fit().llf) and "boundary" in res.summary().as_text()


SIDES = DATA.assign(side=np.array(["l", "m", "r"])[DATA.index % 3])
SIDES["y"] += np.random.default_rng(3).normal(size=(40, 3))[SIDES["id"], SIDES.index % 3]


@pytest.mark.parametrize(
    ("formula", "form", "G"),
    [
        ("0 + side", "identity", lambda x: np.diag([0, 0, *[x[0] ** 2] * 3])),
        ("0 + side", "exchangeable", lambda x: np.pad(x[0] ** 2 * np.eye(3) + x[1] ** 2, (2, 0))),
        (["1", "0 + t"], "unstructured", lambda x: np.diag([x[0] ** 2, x[1] ** 2, 0, 0, 0])),
        (
            ["1 + t", "0 + side"],
            ["unstructured", "identity"],
            lambda x: (
                np.diag([0, x[0] ** 2, *[x[1] ** 2] * 3]) + np.pad(np.outer(x[2:], x[2:]), (0, 3))
            ),
        ),
    ],
)
def test_blocks_reach_the_maximum_of_the_dense_likelihood(formula, form, G):
    res = model(SIDES, "ind", re_formula=formula, re_struct=form).fit()
    Z = np.column_stack([np.ones(len(SIDES)), SIDES["t"], pd.get_dummies(SIDES["side"])])
    same, y = np.equal.outer(*[SIDES["id"].to_numpy()] * 2), SIDES["y"].to_numpy()

    def deviance(x):
        root = np.linalg.cholesky(Z @ G(x) @ Z.T * same + np.eye(len(y)))
        white = np.linalg.solve(root, np.column_stack([Z[:, :2], y]))
        rss = np.linalg.lstsq(white[:, :2], white[:, 2], rcond=None)[1].item()
        return len(y) * (np.log(2 * np.pi * rss / len(y)) + 1) + 2 * np.log(root.diagonal()).sum()

    best = optimize.minimize(deviance, np.full(len(res.theta) - 1, 0.7))
    assert res.converged and res.llf == approx(-best.fun / 2, abs=1e-5)
    assert res.model.loglike(res.params, res.theta) == approx(res.llf)
    assert_recomputed(pickle.loads(pickle.dumps(res)).cov_re, res.cov_re)


TWO = pd.concat(
    [DATA.assign(m="a"), DATA.assign(m="b", y=DATA["y"] * 1e-4 + 1e-4 * np.sin(DATA.index))]
)


def test_one_response_improves_the_forecast_of_another_in_any_unit():
    res = model(TWO, cs.AR(1, across="m"), "y ~ m * t").fit(ddf="asymptotic")
    scaled = TWO.assign(y=TWO["y"] * np.where(TWO["m"] == "b", 1e4, 1))
    other = model(scaled.sample(frac=1, random_state=0), cs.AR(1, across="m"), "y ~ m * t").fit()
    assert res.converged and res.theta["corr[a, b]"] == approx(other.theta["corr[a, b]"], rel=1e-4)
    new, rows = TWO.query("id == 1 and t == 5 and m == 'a'"), TWO.query("id == 1")
    alone, both = (
        res.get_prediction(new, rows.query(q)).se_obs.item() for q in ("t < 5", "t < 5 or m == 'b'")
    )
    assert both / alone == approx(np.sqrt(1 - res.theta["corr[a, b]"] ** 2), rel=0.02)
    assert res.marginal_cov().loc[(1, "a"), (1, "a")] == approx(res.theta["sigma[a]"] ** 2)
    last = res.cross_validate().predictions
    assert len(last) == 2 * 40 and (last.groupby("id")["t"].nunique() == 1).all()


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: cs.Toeplitz(nugget=True), "takes no nugget"),
        (lambda: cs.AR(2, nugget=True), "takes no nugget"),
        (lambda: cs.Matern(nu=1), "1.5 or 2.5"),
        (lambda: cs.AR(1, across="m", variance_by="m"), "already gives"),
        (lambda: model(DATA, "un", sd_formula="t"), "not identified"),
        (lambda: model(DATA, cs.AR(1, variance_by="g"), sd_formula="g"), "not identified"),
        (lambda: model(DATA, "ar1", sd_formula="t + I(2 * t)"), "linearly dependent"),
        (lambda: model(DATA, cs.Fixed(np.eye(5)), sd_formula="w"), "no spread"),
        (lambda: model(DATA, cs.AR(1, variances="mean"), boxcox=True), "Keep one"),
        (lambda: model(DATA.query("t < 3"), cs.Markov(nugget=True)), "not identified"),
        (lambda: model(DATA, cs.AR(1, across="g")), "no subject has both"),
        (lambda: model(DATA.assign(m="a"), cs.AR(1, across="m")), "from 2 to"),
        (lambda: model(TWO, "ar1"), "across="),
        (lambda: model(DATA, "ind", re_formula=["1", "t"]), "0 \\+"),
        (lambda: model(DATA, "ind", re_formula=["1", "0 + t"], re_struct=["identity"]), "2 block"),
        (lambda: model(DATA, cs.Markov(nugget=True)).fit_bayes(), "does not support"),
        (lambda: model(DATA, "ar1", sd_formula="t").fit_bayes(), "sd_formula"),
    ],
)
def test_what_makes_no_sense_is_refused_at_once(call, reason):
    with pytest.raises(gm.InputError, match=reason):
        call()

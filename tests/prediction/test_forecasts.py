"""Prabhala's closed-form predictors, with the misprints corrected, and the handling of frames."""

import numpy as np
import pandas as pd
import pytest
from oracle import Dense
from pytest import approx
from samples import DENTAL, RAMUS, dental_model, every_kind_of_result, model, simulate
from scipy import stats

import growthmodels as gm
from growthmodels import cov_struct as cs

FUTURE = pd.DataFrame({"child": ["F01"], "sex": "female", "age": 16})


def markov_interior(rho, a=0.4, b=0.9):
    weights = np.array([rho**a * (1 - rho ** (2 * b)), rho**b * (1 - rho ** (2 * a))]) / (
        1 - rho ** (2 * (a + b))
    )
    return weights, (1 - rho ** (2 * a)) * (1 - rho ** (2 * b)) / (1 - rho ** (2 * (a + b)))


@pytest.mark.parametrize(
    ("structure", "ages", "age", "formula"),
    [
        (
            "cs",
            [8, 8.5, 9],
            10,
            lambda r: (np.full(3, r / (1 + 2 * r)), (1 - r) * (1 + 3 * r) / (1 + 2 * r)),
        ),
        ("ar1", [8, 8.5, 9], 9.5, lambda r: (np.array([0, 0, r]), 1 - r**2)),
        (
            "ar1",
            [8, 9, 9.5],
            8.5,
            lambda r: (np.array([1, 1, 0]) * r / (1 + r**2), (1 - r**2) / (1 + r**2)),
        ),
        ("markov", [8.1, 8.9], 10.2, lambda r: (np.array([0, r**1.3]), 1 - r**2.6)),
        ("markov", [8.1, 9.4], 8.5, markov_interior),
    ],
    ids=["2.3.2", "3.3.2", "3.3.3", "3.5.2", "3.5.3"],
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_closed_forms_with_naiks_interval(structure, ages, age, formula):
    res = gm.GrowthCurve.from_formula(
        "height ~ age", RAMUS, subject="boy", cov_struct=structure
    ).fit(ddf="asymptotic")
    (weights, variance), heights = formula(res.theta["rho"]), 47.0 + np.arange(len(ages))
    d = np.array([1, age]) - weights @ np.c_[np.ones(len(ages)), ages]
    given = pd.DataFrame({"boy": 99, "age": ages, "height": heights})
    row = res.get_prediction({"boy": 99, "age": age}, given).summary_frame().iloc[0]
    se = np.sqrt(res.theta["sigma"] ** 2 * variance + d @ res.cov_params() @ d)
    assert row[["mean", "obs_se"]].tolist() == approx([d @ res.params + weights @ heights, se])
    assert row["obs_ci_upper"] - row["mean"] == approx(stats.norm.isf(0.025) * se)


@pytest.mark.parametrize(("kind", "res"), every_kind_of_result().items())
def test_every_class_keeps_the_callers_rows(kind, res):
    new = (
        DENTAL.query("age == 14")
        .sample(frac=1, random_state=1)
        .set_axis([7] * 27)
        .astype({"age": float})
    )
    new.iloc[2, new.columns.get_loc("age")] = np.nan
    given = DENTAL.query("age < 14 and child != 'F01'").sample(frac=0.8, random_state=2)
    together = res.predict(new, given)
    assert list(together.index) == [7] * 27 and np.isnan(together.iloc[2])
    apart = [res.predict(new.iloc[[row]], given).item() for row in range(27)]
    assert together.to_numpy() == approx(apart, nan_ok=True)
    alone = new[new["child"] == "F01"]
    assert res.predict(alone, given).item() == approx(res.predict(alone[["sex", "age"]]).item())
    assert res.predict(DENTAL[:4], given=DENTAL).to_numpy() == approx(
        DENTAL["distance"][:4].to_numpy()
    )
    assert res.get_prediction(new[:0], given).summary_frame().shape == (0, 7)


@pytest.mark.parametrize(("kind", "res"), every_kind_of_result().items())
def test_impute(kind, res):
    data = DENTAL.astype({"distance": object}).set_axis([0] * 108)
    data.iloc[[1, 7], 3] = ["NA", None]
    filled = res.impute(data)
    expected = res.get_prediction(DENTAL.iloc[[1, 7]], DENTAL.drop(index=[1, 7])).summary_frame()
    assert list(np.flatnonzero(filled["imputed"])) == [1, 7] and data.iloc[1, 3] == "NA"
    assert filled.iloc[[1, 7]][["distance", "imputed_se"]].to_numpy() == approx(
        expected[["mean", "obs_se"]].to_numpy()
    )


@pytest.mark.parametrize(
    "structure",
    [
        "un",
        "arh1",
        "toep",
        "antedependence",
        cs.AR(1, step="occasion"),
        cs.AR(1, step=4 / 2, variances=[[8, 10], [12, 14]]),
    ],
    ids=str,
)
def test_times_out_of_reach_are_named(structure):
    res = dental_model(structure).fit()
    with pytest.raises(gm.InputError, match=r"16.*Markov"):
        res.predict(FUTURE, given=DENTAL)
    assert res.predict(FUTURE).item() == approx(res.xi.iloc[0] @ [1, 16])


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_the_population_band_needs_no_covariance():
    with pytest.warns(gm.DataWarning, match="age = 16"):
        row = dental_model("un").fit().get_prediction(FUTURE).summary_frame().iloc[0]
    assert row.notna().tolist() == [True] * 4 + [False] * 3


def test_variance_groups_may_name_future_times():
    res = dental_model(cs.AR(1, variances=[[8, 10], [12, 14, 16]])).fit()
    assert res.predict(FUTURE, DENTAL).item() == approx(
        res.predict(FUTURE).item() + res.theta["rho"] * res.resid[3]
    )


def test_a_negative_correlation_that_cannot_extend_is_refused():
    data = simulate(p=4, missing=0)
    data["y"] -= 0.98 * data.groupby("id")["y"].transform("mean")
    with pytest.raises(gm.InputError, match="not positive definite on 5 rows"):
        model(data, "cs").fit().predict({"id": 0, "t": 5}, given=data)


def test_labels_of_another_type_are_pointed_out():
    data = simulate()
    with pytest.warns(gm.DataWarning, match="'3'"):
        model(data).fit().predict({"id": "3", "t": 6}, given=data)


@pytest.mark.parametrize(
    ("new", "given", "message"),
    [
        (FUTURE.assign(age=15), DENTAL, "whole number of steps"),
        (FUTURE.assign(sex="other"), None, "'other'"),
        (FUTURE.assign(sex="male"), DENTAL, "constant within a subject.*F01"),
        (FUTURE.drop(columns="child"), DENTAL, "`new` has no column 'child'"),
        (FUTURE, DENTAL.drop(columns="distance"), "`given` has no column 'distance'"),
        (FUTURE, pd.concat([DENTAL, DENTAL[:1]]), "F01.*age = 8"),
    ],
)
def test_refusals(new, given, message):
    with pytest.raises(gm.InputError, match=message):
        dental_model().fit().predict(new, given)


@pytest.mark.study
def test_intervals_cover_95_percent():
    # Estimating a mean for each of 40 batches makes that part of the variance too large to omit.
    formula, covered = "y ~ g + t + C(batch)", []
    for seed in range(30):
        data = simulate(n=160, p=5, seed=seed, missing=0.1, own_times=True)
        data["batch"] = data.index % 40
        res = model(data[data["id"] < 30], "markov", formula, re_formula="t").fit(reml=True)
        others = data[data["id"] >= 30]
        new = others.groupby("id").sample(random_state=seed)
        table = res.get_prediction(new, others.drop(index=new.index)).summary_frame()
        covered.append(new["y"].between(table["obs_ci_lower"], table["obs_ci_upper"]).mean())
    assert np.mean(covered) == approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    "res",
    [
        *(dental_model(s).fit() for s in ("markov", "ar2", "toep", "un")),
        dental_model(re_formula="1").fit(reml=True, ddf="kenward-roger"),
        dental_model(boxcox=True).fit(cov_type="CR2"),
        *every_kind_of_result().values(),
        dental_model().fit_bayes(seed=0),
    ],
)
def test_a_row_that_is_given_is_known_exactly(res):
    table = res.get_prediction(DENTAL, given=DENTAL).summary_frame()
    assert table.filter(like="_se").to_numpy() == approx(0, abs=1e-9)
    assert table.filter(like="_ci_").sub(DENTAL["distance"], axis=0).to_numpy() == approx(
        0, abs=1e-9
    )


def test_intervals_as_statsmodels_gives_them():
    prediction = dental_model().fit().get_prediction(FUTURE, DENTAL)
    table = prediction.summary_frame(0.1)
    assert prediction.conf_int(alpha=0.1) == approx(table.filter(like="mean_ci").to_numpy())
    assert prediction.conf_int(True, 0.1) == approx(table.filter(like="obs_ci").to_numpy())


def test_joint_covariance_follows_the_callers_rows():
    data = simulate(missing=0)
    res, new, given = model(data).fit(ddf="asymptotic"), data.iloc[[3, 4, 2]], data[:2]
    _, from_mean, own = Dense(data, cs.AR(1)).predict(res.theta, new, given)
    cov = res.get_prediction(new, given).cov()
    assert list(cov.index) == [3, 4, 2] and cov.to_numpy() == approx(from_mean + own)

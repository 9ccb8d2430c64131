"""The questions under random effects, clusters and variance functions, and for each subject."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import MICE, dental_model, model, simulate
from scipy import linalg, special

import growthmodels as gm
from growthmodels import cov_struct as cs

ORANGE = gm.datasets.load("orange")


def in_schools(seed=0):
    data = simulate(n=24, seed=seed).assign(school=lambda d: d["id"] % 5)
    level, slope = np.random.default_rng(seed).normal(size=(2, 5))[:, data["school"]]
    return data.assign(y=data["y"] + 5 * level + 0.1 * slope * data["t"]).sample(
        frac=1, random_state=0
    )


def curve(data=ORANGE, **options):
    options = {"curve": "logistic", "subject": "tree", "random": ["asymptote"]} | options
    return gm.NonlinearGrowthCurve.from_formula("circumference ~ age", data, **options)


def henderson(X, Z, G, R, y):
    """Solve the mixed model equations, in a form that lets G be singular."""
    spectrum, axes = np.linalg.eigh(G)
    root = linalg.block_diag(np.eye(X.shape[1]), axes * np.sqrt(np.maximum(spectrum, 0)))
    both = np.hstack([X, Z])
    prior = np.diag([0] * X.shape[1] + [1] * len(G))
    cov = root @ np.linalg.solve(root.T @ both.T @ np.linalg.solve(R, both) @ root + prior, root.T)
    return cov @ both.T @ np.linalg.solve(R, y), cov


@pytest.mark.parametrize("clustered", [False, True])
def test_each_subjects_time_by_the_mixed_model_equations(clustered):
    data, options = in_schools(), {"cluster": "school"} if clustered else {}
    res = model(data, "ind", re_formula="t", weights="w", **options).fit(ddf="asymptotic")
    X = np.column_stack([np.ones(len(data)), data["t"]])
    Z = (np.eye(24)[data["id"]][:, :, None] * X[:, None]).reshape(len(X), -1)
    G = np.kron(np.eye(24), res.cov_re)
    # The rows that pick out each subject's intercept and slope.
    own = np.hstack([np.tile(np.eye(2), (24, 1)), np.eye(48)])
    if clustered:
        assert res.cov_cluster.iloc[0, 0] > 1
        Z = np.hstack([Z, np.eye(5)[data["school"]]])
        G = linalg.block_diag(G, res.cov_cluster.to_numpy() * np.eye(5))
        own = np.hstack([own, np.kron(np.eye(5)[np.arange(24) % 5], [[1], [0]])])
    R = np.diag(res.theta["sigma"] ** 2 / data["w"])
    solved, cov = henderson(X, Z, G, R, data["y"].to_numpy())
    a, b = (own @ solved).reshape(24, 2).T
    time = (15 - a) / b
    gradient = -(own[::2] + time[:, None] * own[1::2]) / b[:, None]
    expected = np.column_stack([time, np.sqrt(np.diag(gradient @ cov @ gradient.T))])

    by_formula = res.delta_method(lambda p: (15 - p["Intercept"]) / p["t"], subjects=True)
    by_formula = by_formula.sort_values("id")[["estimate", "se"]]
    assert by_formula.to_numpy() == approx(expected, rel=1e-4)
    with pytest.warns(gm.DataWarning, match="(never reaches|is already past) 15"):
        found = res.time_at(15, subjects=True).sort_values("id")[["estimate", "se"]]
    expected[(time < 1) | (time > 5)] = np.nan
    assert found.to_numpy() == approx(expected, rel=1e-6, nan_ok=True)


def test_a_subjects_effect_has_the_error_that_the_table_of_effects_gives():
    res = dental_model("ar1", formula="distance ~ 1", re_formula="0 + age").fit(reml=True)
    found, expected = (
        res.delta_method(lambda p: p["age"], subjects=True),
        res.random_effects_table(),
    )
    columns = ["estimate", "se", "lower", "upper"]
    assert found[columns].to_numpy() == approx(expected[columns].to_numpy(), rel=1e-4)
    assert list(found.columns[:2]) == ["child", "sex"]


@pytest.mark.parametrize(
    "options",
    [
        {"boxcox": gm.BoxCox(0)},
        {"sd_formula": "t"},
        {"structure": cs.Independence(variances="mean")},
        {"cluster": "school", "cluster_formula": "t"},
        {"cluster": "school", "re_formula": None},
    ],
)
def test_a_subject_has_the_size_at_its_time(options):
    data = in_schools()
    options = {"structure": "ind", "re_formula": "1", "between": "g"} | options
    res = model(data, **options).fit()
    with pytest.warns(gm.DataWarning, match="never reaches|already past"):
        found = pickle.loads(pickle.dumps(res)).time_at(15, subjects=True).dropna()
    new = found.assign(t=found["estimate"], school=found["id"] % 5)
    assert len(new) > 4 and res.predict(new, given=data).to_numpy() == approx(15)


@pytest.mark.study
def test_intervals_for_subjects_hold_their_level_with_ten_subjects():
    rng, t, hits = np.random.default_rng(0), np.arange(6.0), []
    for _ in range(30):
        a, b = rng.normal([0, 2], [0.7, 0.15], (10, 2)).T
        y = a[:, None] + b[:, None] * t + rng.normal(0, 0.7, (10, 6))
        data = pd.DataFrame({"id": np.arange(10).repeat(6), "t": np.tile(t, 10), "y": y.ravel()})
        found = model(data, "ind", re_formula="t").fit(reml=True).time_at(5, subjects=True)
        hits.append(found["lower"].le((5 - a) / b) & found["upper"].ge((5 - a) / b))
    assert np.mean(hits) == approx(0.955, abs=0.03)


@pytest.mark.parametrize("lognormal", [[], ["asymptote"]])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_trees_peak_is_the_same_by_formula_and_by_search(lognormal):
    def logistic(t, asymptote, rate, location):
        return asymptote * special.expit(rate * (t - location))

    known = curve(lognormal=lognormal).fit()
    own = curve(curve=logistic, lognormal=lognormal).fit(start_params=known.params)
    found, trees = known.max_growth_rate(subjects=True), known.subject_params
    assert found["estimate"].tolist() == approx((trees["asymptote"] * trees["rate"] / 4).tolist())
    for other in (
        own.max_growth_rate(subjects=True),
        known.derived(lambda A, k, _: A * k / 4, subjects=True),
        known.delta_method(lambda p: p["asymptote"] * p["rate"] / 4, subjects=True),
    ):
        pd.testing.assert_frame_equal(other, found, rtol=2e-3)
    assert "typical subject" in known.inflection().attrs["note"]
    assert "typical subject" in repr(known.marginal_slopes([]))


def test_a_trees_error_is_that_of_its_predicted_curve():
    res = curve(random=["asymptote", "location"], re_struct="diagonal").fit(ddf="asymptotic")
    found = res.derived(lambda A, k, m: A * special.expit(k * (900 - m)), subjects=True)
    predicted = res.get_prediction(found.assign(age=900), given=ORANGE)
    assert found["estimate"].to_numpy() == approx(predicted.predicted)
    assert found["se"].to_numpy() ** 2 == approx(
        predicted.se_obs**2 - res.theta["sigma"] ** 2, rel=1e-4
    )


def test_a_curve_that_reads_a_column():
    def dosed(t, top, rate, *, dose):
        return top * dose * special.expit(rate * (t - 8))

    data = MICE.assign(dose=1 + MICE["mouse"] % 2 / 10)
    res = gm.NonlinearGrowthCurve.from_formula("weight ~ day", data, curve=dosed)
    res = res.fit(start_params=[1, 0.2])
    top, rate = res.params
    found = res.max_growth_rate({"dose": [1, 2]})
    assert found["estimate"].tolist() == approx([top * rate / 4, top * rate / 2])
    assert res.derived(lambda top, rate: top)["estimate"].tolist() == approx([top])


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_slopes_of_a_treatment_given_to_clusters_follow_the_clusters():
    data = in_schools().assign(g=lambda d: d["school"] < 2)
    for options in ({"reml": True}, {"cov_type": "CR2"}):
        res = model(data, "ind", "y ~ g * t", cluster="school", cluster_formula="t").fit(**options)
        found = res.marginal_slopes("g").contrasts("reference")
        assert found[["lower", "upper"]].to_numpy() == approx(res.t_test("g[T.True]:t").conf_int())


def test_a_factor_in_the_spread_does_not_move_the_grid():
    data = simulate()
    res = model(data, formula="y ~ t + I(t**2)", sd_formula="C(t)").fit()
    mean = res.predict(pd.DataFrame({"t": [data["t"].mean()]}))
    assert res.marginal_means([]).table["estimate"].tolist() == approx(mean.tolist())


def test_several_responses():
    x = simulate(n=12, p=4).assign(part="x")
    noise = np.random.default_rng(0).normal(size=len(x))
    both = pd.concat([x, x.assign(part="y", y=2 * x["y"] + noise)])
    res = model(
        both, cs.Independence(across="part"), "y ~ 0 + part + part:t", re_formula="0 + part"
    ).fit()
    slopes = res.marginal_slopes("part")
    assert slopes.table["estimate"].tolist() == approx(res.params[2:].tolist())
    assert "average over the responses" in res.marginal_slopes([]).table.attrs["note"]
    with pytest.raises(gm.InputError, match="'part' changes within a subject"):
        res.time_at(30, subjects=True)
    with pytest.warns(gm.DataWarning, match="never reaches|already past"):
        found = res.time_at(30, {"part": "y"}, subjects=True)["estimate"]
    start = res.params["part[y]"] + res.random_effects["part[y]"].to_numpy()
    assert found.dropna().to_numpy() == approx(
        ((30 - start) / res.params["part[y]:t"])[found.notna()]
    )


def without_data(res):
    res.remove_data()
    return res


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dental_model().fit().time_at(24, subjects=True), "re_formula="),
        (lambda: curve(random=None).fit().inflection(subjects=True), "random="),
        (lambda: curve().fit().inflection(subjects="tree"), "True or False"),
        (lambda: without_data(curve().fit()).inflection(subjects=True), "remove_data"),
        (lambda: curve().fit().delta_method(lambda p: p, subjects=True), "one number"),
        (
            lambda: dental_model(re_formula="1").fit().time_at(24, {"sex": "male"}, subjects=True),
            "its own 'sex'",
        ),
        (
            lambda: (
                model(simulate().eval("u = t - 3"), "ind", re_formula="u")
                .fit()
                .time_at(14, subjects=True)
            ),
            "'u' follow",
        ),
        (
            lambda: gm.StudyPlan("age", ORANGE, subject="tree", time="age", cov=curve().fit()),
            "inside a curve",
        ),
        (
            lambda: gm.StudyPlan(
                "t",
                simulate(2),
                subject="id",
                time="t",
                cov=model(in_schools(), cluster="school").fit(),
            ),
            "clusters",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()

"""Imputation of dropouts, against dense algebra and statsmodels' least squares."""

import pickle

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import model, simulate
from statsmodels.tools.sm_exceptions import SpecificationWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.dropout import strategies
from growthmodels.dropout.imputer import Imputer

FORMULA = "y ~ x + g * C(t)"


def trial(n=36, arms="abc"):
    """Let 1 to 8 leave, 9 miss its second visit and then leave, and 10 only miss its second."""
    data, rng = simulate(n, 4, missing=0), np.random.default_rng(1)
    arm = data["id"] % len(arms)
    data = data.assign(g=np.array([*arms])[arm], x=rng.normal(size=n)[data["id"]])
    data["y"] += data["x"] + arm * (2 * data["t"] + rng.normal(size=len(data)))
    last = np.append([4, 1, 1, 2, 2, 3, 3, 2, 3, 3], [4] * (n - 10))[data["id"]]
    is_gap = data["id"].isin([9, 10]) & (data["t"] == 2)
    return data.assign(y=data["y"].where((data["t"] <= last) & ~is_gap))


DATA, TWO = trial(), trial(24, "ab")


def imputed(data=DATA, structure="un", **options):
    return gm.impute_dropouts(model(data, structure, FORMULA), "g", "a", **options)


@pytest.fixture(scope="module")
def jumped():
    return imputed(TWO)


@pytest.fixture(scope="module")
def many():
    return imputed(TWO, method="multiple", reps=30)


def by_hand(fit, rows, strategy, k):
    """Give one subject's conditional mean and covariance, by Carpenter et al.'s block formulas."""
    both = rows, rows.assign(g="a")
    a, r = (fit.predict(each).to_numpy() for each in both)
    A, R = (fit.get_prediction(each) for each in both)
    A, R = (
        each.cov().to_numpy() - X @ fit.cov_params().to_numpy() @ X.T
        for each, X in zip((A, R), map(columns, both), strict=True)
    )
    later = {"J2R": r, "CIR": a[k - 1] + r - r[k - 1] if k else r, "LMCF": a[k - 1] + 0 * a}
    mean = r if strategy == "CR" else np.append(a[:k], later.get(strategy, a)[k:])
    V = R if strategy == "CR" else A
    if strategy in ("J2R", "CIR"):
        B = R[k:, :k] @ np.linalg.inv(R[:k, :k])
        V = np.block(
            [
                [A[:k, :k], A[:k, :k] @ B.T],
                [B @ A[:k, :k], R[k:, k:] - B @ (R[:k, :k] - A[:k, :k]) @ B.T],
            ]
        )
    seen = rows["y"].notna().to_numpy()
    K = V[np.ix_(~seen, seen)] @ np.linalg.inv(V[np.ix_(seen, seen)])
    center = mean[~seen] + K @ (rows["y"].to_numpy() - mean)[seen]
    return center, V[np.ix_(~seen, ~seen)] - K @ V[np.ix_(seen, ~seen)]


def columns(rows):
    return np.asarray(patsy.dmatrix(FORMULA[4:], pd.concat([DATA, rows])))[len(DATA) :]


def plug_in(data, structure, **options):
    return model(data, structure, FORMULA, **options).fit(reml=True, ddf="asymptotic")


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
@pytest.mark.parametrize("strategy", strategies.STRATEGIES)
@pytest.mark.parametrize("separate", [False, True])
def test_conditional_means_are_those_of_dense_algebra(strategy, separate):
    structure, options = (cs.AR(1, by="g"), {"weights": "w"}) if separate else ("un", {})
    fit = plug_in(DATA, structure, **options)
    ours = gm.impute_dropouts(fit.model, "g", "a", strategy).completed()
    for subject, k in {1: 1, 4: 2, 5: 3, 6: 3, 9: 3, 10: 4}.items():
        rows = DATA[DATA["id"] == subject]
        expected, _ = by_hand(fit, rows, strategy if k < 4 else "MAR", k)
        assert ours.query(f"id == {subject} and imputed")["y"].to_numpy() == approx(expected, 1e-5)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_events_set_strategies_and_take_later_values_out_of_the_fit():
    events = pd.DataFrame(
        {"id": [5, 4, 10, 2], "t": [2, 3, 1, 1], "strategy": ["CIR", "MAR", "J2R", "CIR"]}
    )
    result = imputed(events=events)
    ours = result.completed()
    assert "6 value(s) seen after an event" in repr(result)
    is_out = DATA["id"].isin([2, 10]) | ((DATA["id"] == 5) & (DATA["t"] > 1))
    fit = plug_in(DATA[~is_out], "un")
    for subject, strategy, k in [
        (5, "CIR", 1),
        (4, "MAR", 2),
        (10, "J2R", 0),
        (2, "CIR", 0),
        (7, "J2R", 2),
    ]:
        expected, _ = by_hand(fit, DATA[DATA["id"] == subject], strategy, k)
        assert ours.query(f"id == {subject} and imputed")["y"].to_numpy() == approx(expected, 1e-5)
    assert ours["y"][~ours["imputed"]].to_numpy() == approx(DATA["y"].dropna().to_numpy())


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_draws_have_the_conditional_distribution(monkeypatch):
    fit = plug_in(DATA, cs.AR(1, by="g"))
    monkeypatch.setattr(Imputer, "fit", lambda *_: fit._fit.solution)
    draws = gm.impute_dropouts(fit.model, "g", "a", method="multiple", reps=1500)._fit.values[:, :3]
    center, cov = by_hand(fit, DATA[DATA["id"] == 1], "J2R", 1)
    assert np.abs((draws.mean(axis=0) - center) / np.sqrt(cov.diagonal() / 1500)).max() < 4
    assert np.cov(draws.T) == approx(cov, 0.15)


def last_visit(frame):
    return smf.ols("y ~ g + x", frame[frame["t"] == 4]).fit()


def test_the_jackknife_repeats_everything_without_each_subject(jumped):
    delta, each = {"a": -1, "b": 2}, []
    for subject in range(3):
        frame = imputed(TWO[TWO["id"] != subject]).completed(delta=delta)
        each.append(last_visit(frame).params["g[T.b]"])
    seen = []

    def analysis(frame):
        seen.append(last_visit(frame).params["g[T.b]"])
        return seen[-1]

    pooled = jumped.pool(analysis, delta).iloc[0]
    assert seen[1:4] == approx(each, 1e-5)
    assert pooled["se"] == approx(
        np.sqrt(23 / 24 * ((seen[1:25] - np.mean(seen[1:25])) ** 2).sum())
    )
    assert jumped.ancova("x", delta).iloc[-1, 2:].tolist() == approx(pooled.tolist())


def test_rubins_rules_with_barnard_and_rubins_degrees_of_freedom(many):
    fits = [last_visit(many.completed(i, 1.5)) for i in range(30)]
    estimates, errors = np.array([[f.params["g[T.b]"], f.bse["g[T.b]"]] for f in fits]).T
    between = estimates.var(ddof=1) * 31 / 30
    total = (errors**2).mean() + between
    old, observed = 29 * (total / between) ** 2, 22 / 24 * 21 * (1 - between / total)
    expected = [estimates.mean(), np.sqrt(total), old * observed / (old + observed)]
    assert many.ancova("x", 1.5).iloc[-1, 2:5].tolist() == approx(expected)
    assert many.pool(last_visit, 1.5).loc["g[T.b]"].tolist()[:3] == approx(expected)
    assert "Rubin" in repr(many.ancova()) and "Delta: 1.5 in b" in repr(many.ancova(delta=1.5))


def test_a_delta_moves_only_values_after_dropout(jumped):
    moved = jumped.completed(delta=3)["y"] - jumped.completed()["y"]
    is_after = TWO["y"][::-1].groupby(TWO["id"]).ffill().isna()[::-1]
    assert moved.to_numpy() == approx(3.0 * (is_after & (TWO["g"] == "b")).to_numpy())


@pytest.mark.parametrize("name", ["jumped", "many"])
def test_the_tipping_point_has_the_p_value_alpha(name, request):
    result = request.getfixturevalue(name)
    pvalue = result.ancova("x")["pvalue"].iloc[-1]
    tip = result.tipping_point("x", alpha=2 * pvalue)
    assert tip < 0 and result.ancova("x", tip)["pvalue"].iloc[-1] == approx(2 * pvalue)
    with pytest.warns(gm.DataWarning, match="not significant .* even with no delta"):
        tip = result.tipping_point("x", alpha=0.01)
    assert tip > 0 and result.ancova("x", tip)["pvalue"].iloc[-1] == approx(0.01)
    line = result.plot_tipping("x", 0.01).axes[0].collections[-1].get_paths()[0].vertices
    own, other = line[len(line) // 2]
    assert result.ancova("x", {"b": own, "a": other})["pvalue"].iloc[-1] == approx(0.01, 0.1)


def test_each_arm_has_its_own_rows_and_tipping_point():
    result = imputed()
    table, tips = result.ancova("x"), result.tipping_point("x")
    assert table[["g", "t"]].to_numpy().tolist()[-3:] == [["c", 3], ["b", 4], ["c", 4]]
    assert table["estimate"][-2:].tolist() == approx(
        last_visit(result.completed()).params[1:3].tolist()
    )
    assert result.ancova("x", {"c": tips["c"]})["pvalue"].iloc[-1] == approx(0.05)


def test_a_nonlinear_analysis_needs_multiple_imputation(jumped, many):
    def responders(frame):
        return (frame["y"] > 18).mean()

    with pytest.warns(SpecificationWarning, match="not linear"):
        jumped.pool(responders)
    with pytest.raises(gm.InputError, match="need each estimate's standard error"):
        many.pool(responders)
    with pytest.raises(gm.InputError, match="the frame without 3"):
        jumped.pool(lambda frame: frame["y"][frame["id"] == 3].mean())


@settings(max_examples=3)
@given(st.integers(0, 100))
def test_absent_rows_and_their_order_change_nothing(jumped, seed):
    data = TWO.drop(columns="w").sample(frac=1, random_state=seed)
    data = data[data["y"].notna() | (np.random.default_rng(seed).random(len(data)) < 0.3)]
    before, ours = data.copy(), imputed(data)
    pd.testing.assert_frame_equal(ours.completed(), jumped.completed().drop(columns="w"))
    pd.testing.assert_frame_equal(data, before)


def test_a_subject_with_no_response_is_imputed():
    data = pd.concat([TWO, pd.DataFrame({"id": [99], "g": "b", "x": 0.5})], ignore_index=True)
    rows = imputed(data).completed().tail(4)
    assert rows["y"].to_numpy() == approx(
        plug_in(TWO, "un").predict(rows.assign(g="a")).to_numpy(), 1e-5
    )
    with pytest.raises(gm.InputError, match="no mean to carry forward for 99"):
        imputed(data, strategy="LMCF")


def test_a_failed_refit_is_an_error():
    alone = model(TWO.assign(site=TWO["id"] == 20), "un", FORMULA + " + site")
    with pytest.raises(gm.InputError, match="refits without 20 failed"):
        gm.impute_dropouts(alone, "g", "a", "MAR")


def event(subject=1, strategy="CR", t=3):
    return {"events": pd.DataFrame({"id": subject, "t": [2, t], "strategy": strategy})}


@pytest.mark.parametrize(
    ("data", "terms", "options", "message"),
    [
        (TWO.dropna(), " + w", {}, "'w' has no value for the subject.* 1, 2"),
        (TWO, "", event([1, 77]), r"subject\(s\) 77, who are not"),
        (TWO, "", event([1, 2], t=28), "events of 2 come after the last visit"),
        (TWO, "", event(), "several rows for 1"),
        (TWO, "", event([1, 2], "JR"), "strategy='JR'"),
        (TWO, "", {"reference": "z"}, "no arm 'z'. It has 'a', 'b'"),
        (TWO, "", {"arm": "w"}, "'w' is not in the model's mean"),
        (TWO, "", {"reps": 50}, "draw nothing"),
        (TWO.assign(g=TWO["g"].where(TWO.index != 1, "b")), "", {}, "'g' must be constant"),
        (TWO.assign(dose=TWO["t"] * (TWO["g"] == "b")), " + x:dose", {}, "'dose' follows from 'g'"),
        (TWO, " + (1 | id) + (1 | t)", {}, "crossed effects"),
    ],
)
def test_bad_input_is_named(data, terms, options, message):
    built = model(data, "ind", FORMULA + terms)
    with pytest.raises(gm.InputError, match=message):
        gm.impute_dropouts(built, **{"arm": "g", "reference": "a"} | options)


@pytest.mark.parametrize(
    "change",
    [
        {"y": TWO["y"].iloc[[1, 0, *range(2, 96)]].to_numpy()},
        {"w": 1.0},
        {"x": TWO["x"][::-1].to_numpy()},
    ],
)
def test_a_frame_that_changed_is_refused(change):
    data = TWO.copy()
    built = model(data, "un", FORMULA, weights="w")
    for name, values in change.items():
        data[name] = values
    with pytest.raises(gm.InputError, match="have changed since"):
        gm.impute_dropouts(built, "g", "a")


def test_a_product_with_the_arm_that_was_made_beforehand_draws_a_warning():
    built = model(TWO.assign(xb=TWO["x"] * (TWO["g"] == "b")), "ar1", FORMULA + " + xb")
    with pytest.warns(gm.DataWarning, match="'xb' is the same for all subjects of one arm"):
        gm.impute_dropouts(built, "g", "a")


def test_pool_matches_labels_and_notices_an_analysis_of_other_columns(many):
    def means(frame, step=1):
        by_arm = frame.groupby("g")["y"]
        return by_arm.mean(), by_arm.sem()[::step]

    assert many.pool(lambda f: means(f, -1))["se"].tolist() == approx(
        many.pool(means)["se"].tolist()
    )
    with pytest.warns(SpecificationWarning, match="does not use the imputed values"):
        many.pool(lambda frame: means(frame[~frame["imputed"]]))


def test_a_saved_model_needs_its_frame(jumped):
    built = jumped.model
    loaded = pickle.loads(pickle.dumps(built))
    with pytest.raises(gm.InputError, match="pass data="):
        gm.impute_dropouts(loaded, "g", "a")
    again = gm.impute_dropouts(loaded, "g", "a", data=TWO)
    assert again.ancova()["se"].tolist() == approx(jumped.ancova()["se"].tolist())


def test_draws_are_seeded_for_any_workers_and_can_be_saved(many, tmp_path):
    with joblib.parallel_config("threading"):
        again = imputed(TWO, method="multiple", reps=30, n_jobs=2)
    again.save(tmp_path / "trial")
    loaded = gm.load(tmp_path / "trial")
    pd.testing.assert_frame_equal(loaded.completed(29), many.completed(29))
    pd.testing.assert_frame_equal(loaded.ancova("x"), many.ancova("x"))
    with pytest.raises(gm.InputError, match="consists of its rows"):
        again.save(tmp_path / "trial", remove_data=True)


def test_a_subset_of_categorical_subjects_is_the_whole_trial(jumped):
    data = pd.concat([TWO, TWO.assign(id=TWO["id"] + 100)], ignore_index=True)
    chosen, data["id"] = data["id"] < 100, pd.Categorical(data["id"], data["id"].unique()[::-1])
    result = gm.impute_dropouts(model(data, "un", FORMULA, subset=chosen), "g", "a")
    assert result.n_subjects == 24
    assert result.ancova()["se"].tolist() == approx(jumped.ancova()["se"].tolist(), 1e-5)


def test_a_visit_that_is_its_own_covariate_has_no_test():
    data = TWO.assign(first=TWO.groupby("id")["y"].transform("first"))
    assert imputed(data).ancova("first")["pvalue"].isna().tolist() == [True, False, False, False]


def test_each_draw_comes_from_its_own_fit(monkeypatch):
    """The refits vary as much as the estimates do, by the sandwich, which a bootstrap imitates."""
    seen, values = [], Imputer.values

    def noting(self, solution, rng):
        seen.append(solution.params)
        return values(self, solution, rng)

    monkeypatch.setattr(Imputer, "values", noting)
    imputed(structure="ar1", method="multiple", reps=40)
    sandwich = model(DATA, "ar1", FORMULA).fit(reml=True, cov_type="CR0")
    assert 0.7 < np.median(np.std(seen, axis=0) / sandwich.bse) < 1.4

"""Variance components, the intraclass correlation and R squared, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model, model, schools, simulate
from scipy import stats

import growthmodels as gm
from growthmodels import cov_struct as cs

WIDE = DENTAL.pivot(index="child", columns="age", values="distance")
BETWEEN, WITHIN = 4 * WIDE.mean(axis=1).var(), WIDE.var(axis=1).mean()


def one_way(structure="ind", **options):
    return dental_model(structure, formula="distance ~ 1", between="1", **options).fit(reml=True)


@pytest.mark.parametrize("options", [{"re_formula": "1"}, {"structure": "exchangeable"}])
def test_a_balanced_layout_has_the_exact_f_interval(options):
    """Shrout and Fleiss's ICC(1, 1)."""
    F = BETWEEN / WITHIN / np.array([1, *stats.f.ppf([0.95, 0.05], 26, 81)])
    assert one_way(**options).icc(alpha=0.1).loc["subject"].tolist() == approx(
        (F - 1) / (F + 3), 1e-5
    )


def test_components_of_a_balanced_layout_are_the_anova_estimates():
    table = one_way(re_formula="1").variance_components()
    assert table["estimate"].to_dict() == approx(
        {"var(Intercept)": (BETWEEN - WITHIN) / 4, "var(residual)": WITHIN}
    )
    assert table["se"].iloc[0] == approx(
        np.sqrt(2 * BETWEEN**2 / 26 + 2 * WITHIN**2 / 81) / 4, 1e-5
    )
    assert table.iloc[1, 2:].tolist() == approx(
        81 * WITHIN / stats.chi2.ppf([0.975, 0.025], 81), 1e-5
    )


@pytest.mark.parametrize("make", [dental_gmanova, lambda **options: dental_model("un", **options)])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_unstructured_components_are_a_wishart_matrix(make):
    table = make(formula="distance ~ C(age)", between="1").fit().variance_components()
    S = WIDE.cov(ddof=0) * 1.0
    expected = [S.loc[8, 12], np.sqrt((S.loc[8, 8] * S.loc[12, 12] + S.loc[8, 12] ** 2) / 27)]
    assert table.loc["cov(residual[8], residual[12])"][:2].tolist() == approx(expected, 1e-4)
    assert len(table) == 10 and table.loc["var(residual[14])", "estimate"] == approx(S.loc[14, 14])


def test_random_slopes_with_serial_errors_groups_and_weights():
    data = simulate()
    structure = cs.AR(1, variance_by="g")
    res = model(data, structure, re_formula="1 + t", weights="w").fit()
    G, Z = res.cov_re.to_numpy(), np.column_stack([data["t"] ** 0, data["t"]])
    errors = {group: res.theta[f"g[{group}]:sigma"] ** 2 for group in "ab"}
    assert res.variance_components()["estimate"].to_dict() == approx(
        {"var(Intercept)": G[0, 0], "var(t)": G[1, 1], "cov(Intercept, t)": G[0, 1]}
        | {f"g[{group}]:var(residual)": value for group, value in errors.items()}
        | {"rho": res.theta["rho"]}
    )
    mean, own = res.fittedvalues.var(), np.diag(Z @ G @ Z.T).mean()
    error = (data["g"].map(errors) / data["w"]).mean()
    assert res.r_squared().tolist() == approx(np.array([mean, mean + own]) / (mean + own + error))
    assert res.icc().loc["subject", "estimate"] == approx(own / (own + error))
    late = np.array([1, 7]) @ G @ [1, 7]
    found = res.icc(at={"t": 7, "g": "b", "w": 2}).loc["subject", "estimate"]
    assert found == approx(late / (late + errors["b"] / 2))


def test_r_squared_is_on_the_transformed_scale():
    logged = dental_model("ind", formula="np.log(distance) ~ age", re_formula="1").fit()
    transformed = dental_model("ind", boxcox=gm.BoxCox(0), re_formula="1").fit()
    assert transformed.r_squared().tolist() == approx(logged.r_squared().tolist())


def test_a_variance_of_zero_has_no_interval():
    data = DENTAL.assign(distance=DENTAL["distance"] - DENTAL["child"].map(WIDE.mean(axis=1)))
    res = dental_model("ind", data, re_formula="1").fit()
    for row in (res.icc().iloc[0], res.variance_components().iloc[0]):
        assert row["estimate"] == 0 and row[1:].isna().all()


@pytest.mark.study
def test_intervals_hold_their_level_with_twelve_subjects():
    rng, t, hits = np.random.default_rng(20), np.arange(5.0) - 2, []
    layout = pd.DataFrame({"id": np.arange(12).repeat(5), "t": np.tile(t, 12)})
    for _ in range(120):
        y = rng.normal(size=(12, 1)) + 0.6 * rng.normal(size=(12, 1)) * t + rng.normal(size=(12, 5))
        data = layout.assign(y=y.ravel())[rng.random(60) > 0.1]
        res = model(data, "ind", re_formula="1 + t").fit(reml=True, ddf="residual")
        table = pd.concat([res.variance_components(), res.icc(at={"t": 1})])
        truth = [1, 0.36, 0, 1, 1.36 / 2.36]
        hits.append(~((table["lower"] > truth) | (table["upper"] < truth)))
    assert np.mean(hits, axis=0).min() > 0.9


@pytest.mark.parametrize(
    ("at", "message"),
    [({"Age": 8}, "Did you mean 'age'"), ({"age": [8, 10]}, "one value"), (8, "must be a dict")],
)
def test_at_is_checked(at, message):
    with pytest.raises(gm.InputError, match=message):
        one_way(re_formula="1").icc(at=at)


def test_icc_needs_a_shared_part_and_a_column_that_follows_time_needs_a_value():
    with pytest.raises(gm.InputError, match="re_formula="):
        one_way("ar1").icc()
    res = one_way(data=DENTAL.eval("centred = age - 11"), re_formula="1 + centred")
    with pytest.raises(gm.InputError, match="'centred' follow"):
        res.icc(at={"age": 14})


def two_responses(labels):
    first = schools(8, p=3, missing=0)
    noise = np.random.default_rng(5).normal(size=len(first))
    return pd.concat(
        [first.assign(m=labels[0]), first.assign(m=labels[1], y=first["y"] / 2 + noise)]
    )


@pytest.mark.parametrize(
    ("structure", "options"),
    [
        ("un", {}),
        ("ar1", {}),
        ("csh", {}),
        ("markov", {}),
        ("toeplitz", {"sd_formula": "t"}),
        (cs.Exchangeable(by="g"), {}),
        (cs.Fixed(np.eye(3) + 2), {}),
        (cs.AR(1, across="m"), {}),
        (cs.Independence(variance_by="g"), {"re_formula": "1", "weights": "w"}),
    ],
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_shares_under_clusters_are_those_of_the_subjects_matrices(structure, options):
    data, is_across = two_responses("ab"), getattr(structure, "across", None)
    own = {"response": "b"} if is_across else {}
    data = data if is_across else data.query("m == 'a'")
    fit = model(data, structure, "y ~ t * m" if own else "y ~ t", cluster="c", **options).fit()
    V = np.mean([fit.marginal_cov(subject=k) for k in range(40)], axis=0)
    V = V[1::2, 1::2] if own else V
    total, cluster = V.diagonal().mean(), fit.cov_cluster.iloc[0, 0]
    table = fit.icc(**own)
    assert table["estimate"].tolist() == approx(
        [V[np.triu_indices(3, 1)].mean() / total, cluster / total]
    )
    assert (table["lower"] < table["estimate"]).all() and (table["estimate"] < table["upper"]).all()
    mean = fit.fittedvalues[(data["m"] == own.get("response", "a")).to_numpy()].var()
    effects = cluster + (fit.cov_re.iloc[0, 0] if "re_formula" in options else 0)
    assert fit.r_squared(**own).tolist() == approx(
        np.array([mean, mean + effects]) / (mean + total)
    )


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_serial_correlation_beside_random_effects_is_error_under_clusters_too():
    fit = model(schools(8), "ar1", re_formula="1", cluster="c").fit()
    shared = fit.cov_re.iloc[0, 0] + fit.cov_cluster.iloc[0, 0]
    table = fit.icc()
    assert table.loc["subject", "estimate"] == approx(shared / (shared + fit.theta["sigma"] ** 2))
    assert "counts as error" in table.attrs["note"]


def test_holding_time_and_group_chooses_the_variance_and_keeps_the_lags():
    structure = cs.AR(1, variances="distinct", by="g")
    fit = model(schools(8, p=3, missing=0), structure, cluster="c").fit()
    error, rho = fit.theta["g[b]:sigma[2]"] ** 2, fit.theta["g[b]:rho"]
    cluster = fit.cov_cluster.iloc[0, 0]
    expected = (cluster + error * (2 * rho + rho**2) / 3) / (cluster + error)
    assert fit.icc(at={"t": 2, "g": "b"}).loc["subject", "estimate"] == approx(expected)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_sample_of_the_pairs_stands_for_them_all(monkeypatch):
    fit = model(schools(), cluster="c").fit()
    exact = fit.icc()
    monkeypatch.setattr("growthmodels.variance.shares._MOST_PAIRS", 100)
    assert 0 < np.abs(fit.icc() - exact).to_numpy().max() < 0.02


def test_the_intervals_ignore_the_labels_of_subjects_without_a_clusters_effect():
    data = schools(10).assign(new=lambda d: d["c"] % 2)
    options = {"re_formula": "1", "cluster": "c", "cluster_formula": "0 + new"}
    together, apart = (
        model(data.assign(c=data["c"].where(data["new"] == 1, other)), "ind", **options)
        .fit()
        .icc(at={"new": 1})
        for other in (-1, -1 - data["id"])
    )
    np.testing.assert_allclose(together, apart, atol=1e-4)


@pytest.mark.parametrize(
    "structure",
    [cs.Unstructured(across="m"), cs.AR(1, across="m", variances="distinct"), cs.AR(1, across="m")],
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_responses_that_are_numbered_like_the_times(structure):
    numbered, lettered = (
        model(two_responses(labels), structure, "y ~ t * C(m)").fit() for labels in ([1, 2], "ab")
    )
    assert numbered.theta.index.is_unique
    np.testing.assert_allclose(numbered.variance_components(), lettered.variance_components())


def test_components_do_not_read_their_meaning_from_names():
    class Odd(cs.Custom):
        def parameters(self, gap):
            return [cs.Parameter("sd(Intercept)", 0.3, 0, 1)]

        def correlation(self, theta, s, t):
            return theta["sd(Intercept)"] ** np.abs(s - t)

    data = simulate().assign(residual=lambda d: d["t"])
    odd = model(data, Odd(), re_formula="1 + residual").fit()
    table, plain = odd.variance_components(), model(data, "markov", re_formula="1 + t").fit()
    assert odd.theta.index.is_unique and table.index.is_unique
    np.testing.assert_allclose(table["estimate"], plain.variance_components()["estimate"], 1e-3)


def test_with_exact_measurements_a_clusters_interval_is_that_of_the_subjects_levels():
    """The subjects' levels then form a one-way layout, which has Shrout and Fleiss's interval."""
    rng, (c, own, t) = np.random.default_rng(0), np.indices((8, 3, 4)).reshape(3, -1)
    levels = 2 * rng.normal(size=(8, 1)) + rng.normal(size=(8, 3))
    y = levels[c, own] + 0.003 * rng.normal(size=len(t))
    data = pd.DataFrame({"c": c, "id": 3 * c + own, "t": t, "y": y})
    res = model(data, "ind", "y ~ 1", re_formula="1", cluster="c").fit(reml=True)
    F = stats.f_oneway(*levels).statistic / np.array([1, *stats.f.ppf([0.975, 0.025], 7, 16)])
    assert res.icc().loc["cluster"].tolist() == approx((F - 1) / (F + 2), abs=2e-3)


def test_the_interval_allows_for_correlated_estimates_of_the_variances():
    """Against Weerahandi's generalised interval, simulated from two independent mean squares.

    The variance of the subjects' own intercepts is var(Intercept) + 7 / 3 var(residual), so the
    estimates of the two parts are far from independent.
    """
    rng, n, t = np.random.default_rng(0), 1500, np.arange(1.0, 4)
    Y = rng.normal(size=(n, 1)) + rng.normal(size=(n, 1)) * t + rng.normal(size=(n, 3))
    data = pd.DataFrame({"id": np.arange(n).repeat(3), "t": np.tile(t, n), "y": Y.ravel()})
    (_, intercepts), squares = np.polyfit(t, Y.T, 1, full=True)[:2]
    error = squares.sum() / rng.chisquare(n, 200_000)
    shared = n * intercepts.var() / rng.chisquare(n - 1, 200_000) - 7 / 3 * error
    expected = np.quantile(shared / (shared + error), [0.025, 0.975])
    table = model(data, "ind", re_formula="1 + t").fit(reml=True).icc(at={"t": 0})
    found = table.loc["subject", ["lower", "upper"]].to_numpy()
    assert np.ptp(found) == approx(np.ptp(expected), rel=0.04)
    assert found == approx(expected, abs=0.1 * np.ptp(expected))

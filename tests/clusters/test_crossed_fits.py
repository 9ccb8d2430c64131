"""Fits with crossed and deeply nested terms, against the dense algebra of the oracle."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Grouped, as_function
from pytest import approx
from samples import model, nesting_complaint, rated
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.likelihood.crossed import block_diagonal, crossing, route

build = gm.GrowthCurve.from_formula
DATA = rated()
COLUMNS = ["y", "t", "r", "k", "c", "eye", "id"]
# The errors, the subjects' effects, the other groupings' effects, and whether there are weights.
MODELS = {
    "intercepts": (cs.Independence(), "1", {"r": "1"}, False),
    "lines": (cs.Independence(variance_by="g"), "1 + t", {"r": "1 + t", "k": "1"}, True),
    "serial": (cs.AR(1, by="g"), None, {"r": "1 + t"}, True),
    "free": (cs.Unstructured(), None, {"r": "1"}, False),
    "known": (cs.Fixed(np.eye(4) + 0.3), None, {"r": "1"}, False),
    "rows": (cs.Independence(variances="distinct"), None, {"r": "1", "k": "1"}, False),
    "deep": (cs.Markov(), "1", {"k": "1", "c": "1"}, False),
    "inner": (cs.Independence(), "1", {"id:eye": "1"}, False),
}


def both(name, data=DATA, mean="t + g", **options):
    structure, random, shared, weighted = MODELS[name]
    terms = ({"id": random} if random else {}) | shared
    bars = "".join(f" + ({effects} | {grouping})" for grouping, effects in terms.items())
    ours = model(data, structure, f"y ~ {mean}{bars}", weights="w" if weighted else None, **options)
    return ours, Grouped(data, structure, mean, random, weighted, shared=shared)


@pytest.mark.parametrize(("name", "reml"), [*((name, True) for name in MODELS), ("lines", False)])
def test_the_fit_is_the_maximum_of_the_dense_likelihood(name, reml):
    ours, dense = both(name)
    result = ours.fit(reml=reml)
    beta, cov = dense.gls(result.theta)
    assert result.llf == approx(dense.loglike(result.theta, reml))
    assert result.params.to_numpy() == approx(beta)
    assert result.cov_params().to_numpy() == approx(cov)
    loglike = as_function(lambda theta: dense.loglike(theta, reml), result.theta)
    slopes = approx_fprime(result.theta.to_numpy(), loglike, centered=True)
    assert np.abs(slopes[~result.theta.index.isin(result.boundary)]).max() < 1e-3


def assert_derivatives(likelihood, x, reml):
    point = likelihood.at(x, reml)
    slopes = approx_fprime(x, lambda x: likelihood.at(x, reml).value, centered=True)
    bends = approx_fprime(x, lambda x: likelihood.at(x, reml).gradient, centered=True)
    assert point.gradient == approx(slopes.ravel(), rel=1e-5, abs=1e-5)
    assert point.hessian == approx(bends, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_derivatives_agree_with_differences(name, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(block_diagonal, "_STACKED", 1)
        monkeypatch.setattr(block_diagonal, "_TILE", 3)
    likelihood = both(name)[0]._model_data.likelihood
    z = np.random.default_rng(0).normal(0.3, 0.2, likelihood.covariance.size)
    assert_derivatives(likelihood, z, True)
    z[-1] = 0
    assert_derivatives(likelihood, z, True)


def test_derivatives_under_box_cox_and_a_variance_function():
    likelihood = both("intercepts", boxcox=True, sd_formula="t")[0]._model_data.likelihood
    assert_derivatives(likelihood, np.array([-0.4, 0.2, 0.5, 0.6, 0.7]), False)


def test_the_subjects_effects_may_join_the_others(monkeypatch):
    usual = both("lines")[0]._model_data.likelihood
    monkeypatch.setattr(crossing.Crossing, "_cost", lambda self: self.by_subject)
    monkeypatch.setattr(crossing, "_SUBJECT_COST", 0)
    joined = both("lines")[0]._model_data.likelihood
    assert (usual.route.crossing.by_subject, joined.route.crossing.by_subject) == (True, False)
    z = np.linspace(0.2, 0.8, usual.covariance.size)
    for part in ("value", "gradient", "hessian"):
        assert getattr(joined.at(z, True), part) == approx(getattr(usual.at(z, True), part))


@pytest.mark.parametrize("name", ["intercepts", "lines", "serial"])
def test_the_average_information_leads_to_the_same_fit(name, monkeypatch):
    exact = both(name)[0].fit(reml=True)
    monkeypatch.setattr(route, "_ROUGH_FROM", 0)
    found = both(name)[0].fit(reml=True)
    assert found.theta.to_dict() == approx(exact.theta.to_dict(), rel=1e-4, abs=1e-5)
    assert found.df_denom.to_dict() == approx(exact.df_denom.to_dict(), rel=1e-4)
    point = found.model._model_data.likelihood.at(found._fit.solution.z + 0.01, True)
    assert point.rough.gradient == approx(point.gradient)
    ratios = np.linalg.eigvals(np.linalg.solve(point.hessian, point.rough.hessian)).real
    assert np.median(ratios) == approx(1, abs=0.2) and np.abs(ratios - 1).max() > 1e-3


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10_000), st.integers(2, 30))
def test_any_pattern_of_groups_has_the_dense_likelihood(seed, raters):
    """Many raters leave several connected sets, of different sizes."""
    rng = np.random.default_rng(seed)
    data = rated(10, 3).assign(r=lambda d: rng.permutation(len(d)) % min(raters, len(d) - 2))
    ours, dense = both("intercepts", data)
    theta = {"sigma": 0.8, "sd(Intercept)": 1.1, "r:sd(Intercept)": rng.uniform(0, 3)}
    assert ours.loglike([20, 1, 0], theta) == approx(dense.loglike(theta, beta=[20, 1, 0]))


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger"])
def test_a_balanced_layout_gets_the_t_test_of_the_raters_means(ddf):
    rng, (subject, r) = np.random.default_rng(0), np.divmod(np.arange(120), 8)
    y = rng.normal(size=15)[subject] + rng.normal(size=8)[r] + rng.normal(size=120)
    data = pd.DataFrame({"id": subject, "r": r, "expert": r % 2, "y": y})
    result = build("y ~ expert + (1 | id) + (1 | r)", data).fit(reml=True, ddf=ddf)
    means = data.groupby("r")["y"].mean()
    exact = stats.ttest_ind(means[1::2], means[::2])
    assert (result.df_denom["expert"], result.pvalues["expert"]) == approx((6, exact.pvalue), 1e-5)


def test_kenward_and_rogers_covariance():
    ours, dense = both("intercepts", rated(12))
    result = ours.fit(reml=True, ddf="kenward-roger")
    variances, X = result.theta**2, dense.X
    V = as_function(lambda v: dense.full_V({k: np.sqrt(x) for k, x in v.items()}), variances)
    loglike = as_function(lambda v: dense.loglike(pd.Series(v) ** 0.5, True), variances)
    W = np.linalg.inv(-approx_hess(variances.to_numpy(), loglike))
    dV = [V(variances + step) - V(variances) for step in np.eye(3)]
    inverse, cov = np.linalg.inv(V(variances)), dense.gls(result.theta)[1]
    P = inverse - inverse @ X @ cov @ X.T @ inverse
    middle = sum(W[i, j] * dV[i] @ P @ dV[j] for i in range(3) for j in range(3))
    adjusted = cov + 2 * cov @ X.T @ inverse @ middle @ inverse @ X @ cov
    assert result.cov_params().to_numpy() == approx(adjusted, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(("name", "unit"), [("deep", "c"), ("inner", "id")])
def test_a_sandwich_sums_over_the_outermost_groups(name, unit):
    ours, dense = both(name)
    result = ours.fit(cov_type="CR2")
    (beta, cov), V, scores = dense.gls(result.theta), dense.full_V(result.theta), []
    for index in DATA.groupby(unit).indices.values():
        root = np.linalg.cholesky(V[np.ix_(index, index)])
        X, y = (np.linalg.solve(root, part[index]) for part in (dense.X, DATA["y"].to_numpy()))
        adjust = linalg.fractional_matrix_power(np.eye(len(y)) - X @ cov @ X.T, -0.5).real
        scores.append(cov @ X.T @ adjust @ (y - X @ beta))
    assert result.cov_params().to_numpy() == approx(np.transpose(scores) @ scores)


def test_a_cluster_drawn_twice_has_classes_of_its_own():
    ours, _ = both("deep")
    data, chosen = ours._model_data, [1, 1, 3]
    drawn = data.likelihood_of(data.mean, data.rows.resample(np.array(chosen)))
    alone = [data.likelihood_of(data.mean, data.rows.resample(np.array([c]))) for c in chosen]
    z = np.full(data.spec.covariance.size, 0.5)
    logdets = [each.at(z).products.logdet for each in alone]
    assert drawn.at(z).products.logdet == approx(sum(logdets))
    without = both("deep", DATA.query("c != 2"))[0].fit()
    result = ours.fit()
    change = (result.params - without.params) / result.bse
    assert result.influence().loc[2, "dfb_t"] == approx(change["t"], rel=1e-4)


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.fit(cov_type="CR0"),
        lambda m: m.fit().bootstrap(5),
        lambda m: m.fit().influence(),
        lambda m: m.fit().plot_influence(),
    ],
)
def test_what_needs_independent_units_is_refused(call):
    with pytest.raises(gm.InputError, match="'id', 'r' are crossed"):
        call(both("intercepts")[0])


def test_a_variance_of_zero_is_a_converged_fit():
    gap = build("y ~ eye + (1 | id) + (1 | r)", DATA).fit(reml=True).params["eye"]
    data = DATA.assign(y=DATA["y"] - gap * DATA["eye"])
    result = build("y ~ 1 + (1 | id) + (1 | r) + (1 | eye)", data).fit(reml=True)
    assert result.converged and result.boundary == ["eye:sd(Intercept)"]
    assert result.llf == approx(build("y ~ 1 + (1 | id) + (1 | r)", data).fit(reml=True).llf)


@pytest.mark.parametrize("reml", [False, True])
def test_a_grouping_that_the_mean_holds_is_not_identified(reml):
    with pytest.warns(ConvergenceWarning, match=r"do not identify r:sd\(Intercept\)"):
        build("y ~ C(r) + (1 | id) + (1 | r)", DATA).fit(reml=reml)


def test_too_many_linked_effects_are_refused_when_the_model_is_built():
    row = np.arange(48_000)
    data = pd.DataFrame({"id": row // 4, "r": (row // 4 + row % 4) % 11_000, "y": np.sin(row)})
    with pytest.raises(gm.InputError, match=r"11,000 are linked.*10,000"):
        build("y ~ 1 + (1 | id) + (1 | r)", data)


@pytest.mark.parametrize(
    ("restricted", "is_nested"),
    [
        ("(1 | id) + (1 | r)", True),
        ("(1 | id)", True),
        ("(t | r)", True),
        ("(1 | k) + (1 | r)", True),
        ("(1 | id) + (1 | c)", False),
        ("(1 | id) + (1 | eye)", False),
        ("(1 | id) + (t | k)", False),
        ("(t | id)", False),
        ("(1 | c)", False),
        ("(1 | id) + (1 | r:eye)", False),
    ],
)
def test_nesting_is_judged_by_groups_and_columns(restricted, is_nested):
    full = build("y ~ t + (1 | id) + (t | r) + (1 | k)", DATA).fit()
    complaint = nesting_complaint(full, build(f"y ~ t + {restricted}", DATA[COLUMNS]).fit())
    assert ("cannot give its covariance" in complaint) != is_nested


@pytest.mark.parametrize(
    ("full", "subject", "restricted", "errors", "is_nested"),
    [
        ("(1 | id) + (t | r)", "r", "(1 | id)", "ar1", False),
        ("(1 | id) + (t | r)", "r", "(1 | id)", "ind", True),
        ("(t | id) + (1 | c)", None, "(t | c)", "ind", False),
        ("(t | id) + (t || r)", None, "(1 | id) + (t | r)", "ind", False),
        ("(t | id) + (t | r)", None, "(1 | id) + (t || r)", "ind", True),
        ("(1 | id) + (C(eye) | r)", None, "(1 | id) + (1 | r:eye)", "ind", True),
    ],
)
def test_nesting_allows_for_errors_and_forms(full, subject, restricted, errors, is_nested):
    larger = build(f"y ~ t + {full}", DATA[COLUMNS], subject=subject).fit()
    smaller = build(f"y ~ t + {restricted}", DATA[COLUMNS], cov_struct=errors).fit()
    assert ("cannot give its covariance" in nesting_complaint(larger, smaller)) != is_nested


def test_long_records_are_refused_where_their_matrices_are_needed():
    row = np.arange(6300)
    data = pd.DataFrame({"id": row % 3, "r": row % 7, "t": row, "y": np.sin(row**2)})
    result = model(data, "ind", "y ~ 1 + (1 | id) + (1 | r)").fit()
    assert result.model.formula == "y ~ 1 + (1 | id) + (1 | r)"
    with pytest.raises(gm.InputError, match="2,100 rows"):
        result.one_step_ahead("earlier")

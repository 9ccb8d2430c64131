"""Small-sample tests, against R, dense algebra and the classical exact tests."""

import numpy as np
import pytest
from oracle import Dense, as_function
from pytest import approx
from samples import DENTAL, dental_model, dogs_model, from_r, model, simulate
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import growthmodels as gm
from growthmodels import cov_struct as cs

WIDE = DENTAL.pivot(index="child", columns="age", values="distance").to_numpy()


def weighted_dogs(formula, **options):
    return dogs_model(formula, weights="w", **options)


def test_satterthwaite_agrees_with_lmertest():
    res, expected = (
        weighted_dogs("potassium ~ group * minutes + side", re_formula="minutes").fit(reml=True),
        from_r("lmer"),
    )
    assert np.sort(res.df_denom) == approx(np.sort(expected["df"]), rel=1e-4)
    joint = res.f_test(np.eye(9)[6:])
    assert (joint.fvalue, joint.df_denom) == approx((expected["F"], expected["df_denom"]), rel=1e-4)


def test_kenward_roger_agrees_with_pbkrtest():
    res = dental_model(None, formula="distance ~ sex * age", between="1", re_formula="age").fit(
        reml=True, ddf="kenward-roger"
    )
    joint, expected = res.f_test(np.eye(4)[[1, 3]]), from_r("kenward_roger")
    assert (joint.fvalue, joint.df_denom) == approx((expected["F"], expected["df_denom"]), rel=1e-5)


@pytest.mark.parametrize(
    ("structure", "random", "own_times"),
    [
        (cs.Toeplitz(variances="distinct"), None, False),
        (cs.Markov(), "1", True),
        (cs.AR(1, by="g"), None, False),
    ],
    ids=repr,
)
def test_kenward_roger_and_theta_errors_by_dense_algebra(structure, random, own_times):
    data = simulate(n=24, p=4, own_times=own_times, rho=0.3)
    res = model(data, structure, "y ~ g + t", re_formula=random, weights="w").fit(
        reml=True, ddf="kenward-roger"
    )
    dense, theta = Dense(data, structure, "g + t", random, True), res.theta.to_numpy()
    W = np.linalg.inv(
        -approx_hess3(theta, as_function(lambda th: dense.loglike(th, True), res.theta), 1e-4)
    )
    V, cov = as_function(dense.full_V, res.theta), dense.gls(res.theta)[1]
    slopes = (
        np.array([V(theta + step) - V(theta - step) for step in 1e-6 * np.eye(len(theta))]) / 2e-6
    )
    solved = np.linalg.solve(V(theta), dense.X)
    P, moved = solved.T @ slopes @ solved, slopes @ solved
    Q = np.einsum("kl,kia,ij,ljb->ab", W, moved, np.linalg.inv(V(theta)), moved, optimize=True)
    adjusted = cov + 2 * cov @ (Q - np.einsum("kl,kab,bc,lcd->ad", W, P, cov, P)) @ cov
    gradient = np.einsum("kii->ki", cov @ P @ cov)
    assert res.theta_table()["se"].to_numpy() == approx(np.sqrt(np.diag(W)), rel=1e-3)
    assert res.cov_params().to_numpy() == approx(adjusted, rel=1e-3)
    assert res.df_denom.to_numpy() == approx(
        2 * np.diag(cov) ** 2 / np.diag(gradient.T @ W @ gradient), rel=1e-3
    )


def test_prediction_intervals_use_the_df_of_their_own_variance():
    data = simulate(n=20, p=4, missing=0)
    res, dense = model(data, "ar1", weights="w").fit(reml=True), Dense(data, cs.AR(1), weights=True)
    new, given, theta = data.iloc[[3]], data.iloc[:2], res.theta.to_numpy()
    W = np.linalg.inv(
        -approx_hess3(theta, as_function(lambda th: dense.loglike(th, True), res.theta), 1e-4)
    )
    variance = as_function(lambda th: sum(dense.predict(th, new, given)[1:]).item(), res.theta)
    gradient = approx_fprime(theta, variance, centered=True)
    row = res.get_prediction(new, given).summary_frame(0.01).iloc[0]
    # Two steps ahead the gain is rho^2, and the variance that is left is 1 - rho^4.
    bias = (2 * theta[1]) ** 2 * W[1, 1] / (1 - theta[1] ** 4)
    df = (1 - bias) * 2 * variance(theta) ** 2 / (gradient @ W @ gradient)
    assert (row["obs_ci_upper"] - row["mean"]) / row["obs_se"] == approx(
        stats.t.isf(0.005, df), rel=1e-5
    )


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger", "between-within"])
@pytest.mark.parametrize("structure", ["cs", "un"])
def test_paired_t_test(structure, ddf):
    res = dental_model(structure, DENTAL.query("age <= 10"), between="1").fit(reml=True, ddf=ddf)
    paired = stats.ttest_rel(WIDE[:, 1], WIDE[:, 0])
    assert (res.tvalues["age"], res.df_denom["age"], res.pvalues["age"]) == approx(
        (paired.statistic, 26, paired.pvalue), rel=1e-5
    )


@pytest.mark.parametrize("ddf", ["satterthwaite", "kenward-roger", "between-within"])
@pytest.mark.parametrize("formula", ["distance ~ sex * C(age)", "distance ~ 0 + sex:C(age)"])
def test_split_plot_anova(formula, ddf):
    table = dental_model("cs", formula=formula, between="1").fit(reml=True, ddf=ddf).anova()
    within = WIDE - WIDE.mean(axis=1, keepdims=True)
    girls, boys = within[:11], within[11:]
    error = (((girls - girls.mean(0)) ** 2).sum() + ((boys - boys.mean(0)) ** 2).sum()) / 75
    interaction = 11 * 16 / 27 * ((girls.mean(0) - boys.mean(0)) ** 2).sum() / 3
    between = stats.f_oneway(WIDE[:11].mean(1), WIDE[11:].mean(1))
    assert table.loc["sex"].to_numpy() == approx(
        [between.statistic, 1, 25, between.pvalue], rel=1e-5
    )
    assert table.loc["sex:C(age)"].to_numpy()[:3] == approx([interaction / error, 3, 75], rel=1e-5)


@pytest.mark.parametrize("n", [6, 7, 8, 27])
def test_hotelling_t_squared(n):
    res = dental_model("un", DENTAL[: 4 * n], "distance ~ C(age)", between="1").fit(
        reml=True, ddf="kenward-roger"
    )
    steps = np.diff(WIDE[:n])
    F = (
        n
        * steps.mean(0)
        @ np.linalg.solve(np.cov(steps.T), steps.mean(0))
        * (n - 3)
        / (3 * (n - 1))
    )
    assert res.anova().iloc[0].to_numpy() == approx(
        [F, 3, n - 3, stats.f.sf(F, 3, n - 3)], rel=1e-4
    )


def test_other_rules_count_their_degrees_of_freedom():
    def df(structure, ddf):
        return dental_model(structure).fit(ddf=ddf).df_denom.tolist()

    assert df("ar1", "between-within") == [27 - 2, 108 - 27 - 2] * 2
    assert df("un", "between-within") == [25] * 4  # SAS's rule for an unstructured covariance
    assert df("ar1", "residual") == [104] * 4
    res = dental_model().fit(ddf="asymptotic")
    assert res.pvalues.to_numpy() == approx(2 * stats.norm.sf(res.tvalues))
    assert res.f_test(np.eye(4)[[1, 3]]).pvalue == approx(
        float(res.wald_test(np.eye(4)[[1, 3]]).pvalue)
    )


@pytest.mark.parametrize("kind", ["CR0", "CR2", "CR3"])
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_sandwich_agrees_with_clubsandwich(kind):
    res = weighted_dogs("potassium ~ group + minutes", cov_struct="markov").fit(
        reml=True, cov_type=kind
    )
    expected, joint = from_r("sandwich")[kind], res.f_test(np.eye(5)[1:4])
    assert res.bse.to_numpy() == approx(expected["bse"], rel=1e-5)
    assert res.df_denom.to_numpy() == approx(expected["df"], rel=1e-5)
    assert (joint.fvalue, joint.df_denom) == approx((expected["F"], expected["df_denom"]), rel=1e-5)


def test_a_singular_sandwich_is_pointed_out():
    with pytest.warns(gm.DataWarning, match="singular"):
        dental_model("cs", DENTAL[:12], "distance ~ C(age)", between="1").fit(cov_type="CR0")


def test_intervals_and_residuals_agree_with_nlme():
    formula = "potassium ~ group + minutes"
    res = dogs_model(formula, cov_struct="ar1").fit(reml=True)
    assert res.theta_table()[["lower", "upper"]].to_numpy() == approx(
        np.array(from_r("intervals")), rel=1e-3
    )
    weighted = weighted_dogs(formula, cov_struct="markov").fit(reml=True)
    assert weighted.resid_normalized[:10].to_numpy() == approx(from_r("normalized"), abs=1e-5)


@pytest.mark.study
def test_kenward_roger_holds_its_size_with_sixteen_subjects():
    rng, data, pvalues = np.random.default_rng(8), simulate(n=16, p=4, missing=0.12, seed=2), []
    root = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(4), range(4))))
    for _ in range(600):
        y = (rng.standard_normal((16, 4)) @ root.T)[data["id"], data["t"].astype(int) - 1]
        res = model(data.assign(y=y), "un", "y ~ g * C(t)").fit(reml=True, ddf="kenward-roger")
        pvalues.append(res.anova()["pvalue"])
    # Three standard errors of a 5% rate in 600 trials are 2.7%.
    assert (np.array(pvalues) < 0.05).mean(axis=0) == approx(0.05, abs=0.027)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ddf": "kenward-roger"}, "reml=True"),
        ({"ddf": "kr"}, "'kenward-roger'"),
        ({"cov_type": "HC0"}, "'CR0'"),
        ({"reml": True, "ddf": "kenward-roger", "cov_type": "CR2"}, "satterthwaite"),
        ({"REML": True}, "Did you mean 'reml'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gm.InputError, match=message):
        dental_model().fit(**options)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_intervals_of_a_decay_and_of_an_exponent_by_the_delta_method():
    table = dental_model("markov", boxcox=True).fit().theta_table(0.1)
    sides = stats.norm.ppf([0.05, 0.95])
    rho, se, *ends = table.loc["rho"]
    # The interval is symmetric in log(-log(rho)).
    assert np.log(-np.log(ends)) == approx(np.log(-np.log(rho)) + sides * se / (rho * np.log(rho)))
    exponent, se, *ends = table.loc["lambda"]
    assert ends == approx(exponent + sides * se)


def test_a_joint_test_that_compares_subjects_takes_the_df_between_them():
    res = dental_model().fit(ddf="between-within")
    assert res.f_test(np.eye(4)[:2]).df_denom == 27 - 2
    assert res.f_test(np.eye(4)[[1, 3]]).df_denom == 108 - 27 - 2


def test_the_callers_own_contrasts_and_covariance_by_dense_algebra():
    res, (L, M) = dental_model().fit(), np.cos(np.arange(16.0) ** 2).reshape(2, 2, 4)
    cov, own = res.cov_params().to_numpy(), np.eye(4) / 5 + 0.1
    assert res.cov_params(L, other=M) == approx(L @ cov @ M.T)
    assert res.t_test(L, cov_p=own).sd == approx(np.sqrt(np.diag(L @ own @ L.T)))


def test_a_sandwichs_prediction_adds_the_uncertainty_of_both_variances():
    data = simulate(n=10, p=4, missing=0)
    res = model(data, "ind", "y ~ 1").fit(reml=True, cov_type="CR2")
    # For a balanced mean, the two variances are chi-square on n - 1 and on N - 1 degrees.
    variances = np.array([data.groupby("id")["y"].mean().var() / 10, data["y"].var()])
    df = variances.sum() ** 2 / (variances**2 / [9, 39]).sum()
    row = res.get_prediction(data[:1]).summary_frame().iloc[0]
    assert (row["obs_ci_upper"] - row["mean"]) / row["obs_se"] == approx(
        stats.t.isf(0.025, df), rel=1e-6
    )


def test_a_sandwich_that_lacks_one_direction_says_so():
    """The scores of three subjects sum to zero, and so span two directions at most."""
    with pytest.warns(gm.DataWarning, match="only 2 of the 3 directions"):
        model(simulate(3, missing=0), "ind", "y ~ t + w").fit(cov_type="CR0")

"""Curves within clusters, against R's nlme, `GrowthCurve` and the dense algebra of whole broods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import HypothesisTestWarning, SpecificationWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.nonlinear.objective import Objective
from growthmodels.nonlinear.pwrss import Subjects
from tests.cluster_oracle import Brood, chicks
from tests.mixed_oracle import NAMES, logistic

DATA = chicks()
SIZE, TIMING, BOTH = ["asymptote"], ["location"], ["asymptote", "location"]
DIAGONAL = {"re_struct": "diagonal", "cluster_struct": "diagonal"}
LB = "lindstrom-bates"
few_clusters = pytest.mark.filterwarnings("ignore:Too few clusters")


def model(shared, own, data=DATA, **options):
    options = {"curve": "logistic", "subject": "id", "cluster": "brood"} | options
    return gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", data, random=own, cluster_random=shared, **options
    )


@pytest.fixture(scope="module")
def res():
    """List the effects of the two levels in different orders, and make one lognormal."""
    return model(BOTH[::-1], BOTH, lognormal=SIZE).fit(ddf="asymptotic", method="laplace")


@pytest.fixture(scope="module")
def broods(res):
    return [Brood(res, rows, SIZE) for _, rows in DATA.groupby("brood")]


# From nlme 3.1-162: nlme(y ~ a / (1 + exp(-k * (t - m))), fixed = a + k + m ~ 1, random =
# list(brood = ..., id = ...)), with pdDiag, corAR1(form = ~ I(t / 3) | brood / id) or varPower().
# Each has the log-likelihood, the asymptote with its standard error, and theta.
NLME = {
    "the same parameter": (
        (SIZE, SIZE, {}),
        (-737.2788, 105.244, 2.8311, [5.100149, 6.282205, 7.695251]),
    ),
    "different parameters": (
        (TIMING, SIZE, {}),
        (-698.6030, 105.523, 1.9023, [3.817711, 10.162277, 0.723554]),
    ),
    "correlated": (
        (BOTH, BOTH, {}),
        (-672.9538, 106.172, 3.0867, [3.10395, 6.58631, 0.58662, 0.127, 8.79219, 0.68354, 0.430]),
    ),
    "clusters alone": (
        (BOTH, None, {}),
        (-741.2759, 105.821, 3.2887, [5.405200, 9.988412, 0.716075, 0.411]),
    ),
    "serial errors": (
        (SIZE, SIZE, {"cov_struct": "ar1"}),
        (-703.0545, 105.632, 2.7433, [5.785785, 0.619485, 4.890853, 7.374183]),
    ),
    "a power of the mean": (
        (BOTH, BOTH, DIAGONAL | {"cov_struct": cs.Independence(variances="mean")}),
        (-659.5178, 106.274, 3.0472, [1.105562, 0.269773, 6.374834, 0.570984, 8.646226, 0.698028]),
    ),
}


@pytest.mark.parametrize("case", NLME)
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_lindstrom_and_bates_agrees_with_nlme(case):
    (shared, own, options), (llf, asymptote, se, theta) = NLME[case]
    found = model(shared, own, **options).fit()
    assert found.converged and found.llf == approx(llf, abs=2e-4)
    assert [found.params["asymptote"], found.bse["asymptote"]] == approx([asymptote, se], abs=1e-3)
    assert found.theta.tolist() == approx(theta, abs=6e-4)


@pytest.mark.parametrize(("method", "reml"), [("laplace", False), (LB, False), (LB, True)])
def test_a_straight_line_is_the_linear_model(method, reml):
    ours = model(["a"], ["a", "b"], curve=lambda t, a, b: a + b * t, weights="w")
    ours = ours.fit([0, 5], method=method, reml=reml)
    linear = gm.GrowthCurve.from_formula(
        "y ~ t", DATA, subject="id", re_formula="1 + t", cluster="brood", weights="w"
    ).fit(reml=reml)
    assert ours.llf == approx(linear.llf, abs=1e-5)
    for part in (
        lambda r: r.theta,
        lambda r: r.bse,
        lambda r: r.df_denom,
        lambda r: r.resid_normalized,
        lambda r: r.one_step_ahead("earlier"),
        lambda r: r.r_squared(),
        lambda r: r.random_effects_table()[["estimate", "se"]],
        lambda r: r.get_prediction(DATA[:9].assign(id=DATA["id"] + 99), DATA).conf_int(obs=True),
    ):
        assert np.asarray(part(ours)) == approx(np.asarray(part(linear)), rel=2e-3, abs=2e-3)


def test_reml_maximises_the_restricted_likelihood_of_the_working_model():
    found = model(TIMING, SIZE).fit(method=LB, reml=True)
    parts = [Brood(found, rows) for _, rows in DATA.groupby("brood")]

    def deviance(sds):
        logdet, gram = 0, 0
        for b in parts:
            G = np.diag(np.where(np.arange(len(b.G)), sds[1], sds[2]) ** 2)
            V = sds[0] ** 2 * np.eye(len(b.V)) + b.Z @ G @ b.Z.T
            columns = np.column_stack([b.X, b.pseudo_residuals])
            logdet += np.linalg.slogdet(V)[1]
            gram += columns.T @ np.linalg.solve(V, columns)
        rss = 1 / np.linalg.inv(gram)[-1, -1]
        return logdet + np.linalg.slogdet(gram[:3, :3])[1] + rss

    best = optimize.minimize(deviance, [4, 9, 1], method="Nelder-Mead", options={"xatol": 1e-5})
    assert found.theta.to_numpy() == approx(best.x, rel=1e-4)
    assert found.llf == approx(-(best.fun + (len(DATA) - 3) * np.log(2 * np.pi)) / 2, abs=1e-4)


def test_the_likelihood_is_laplaces_over_whole_broods(res, broods):
    assert res.converged and res.llf == approx(sum(b.laplace for b in broods), abs=1e-6)
    assert res.model.loglike(res.params, res.theta) == approx(res.llf, abs=1e-6)
    information = sum(b.X.T @ np.linalg.solve(b.V, b.X) for b in broods)
    assert res.cov_params().to_numpy() == approx(np.linalg.inv(information), rel=1e-5)


def test_with_weights_and_serial_errors_too():
    found = model(BOTH, None, weights="w", cov_struct="ar1").fit(method="laplace")

    def error(rows):
        t, chick, w = (rows[name].to_numpy() for name in ("t", "id", "w"))
        serial = found.theta["rho"] ** (np.abs(t[:, None] - t) / 3)
        return (chick[:, None] == chick) * serial / np.sqrt(np.outer(w, w))

    dense = sum(Brood(found, rows, error=error).laplace for _, rows in DATA.groupby("brood"))
    assert found.converged and found.llf == approx(dense, abs=1e-6)


@pytest.mark.parametrize(
    ("shared", "own", "options"),
    [
        (BOTH[::-1], BOTH, {"lognormal": SIZE, "weights": "w"}),
        ([["rate"], BOTH], TIMING, {"cov_struct": "ar1", "between": {"asymptote": "diet"}}),
        (BOTH, None, {"cov_struct": cs.Gaussian()}),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_the_gradient_is_that_of_the_likelihood(shared, own, options):
    fit = model(shared, own, **options).fit(maxiter=0, method="laplace")._fit
    subjects = Subjects(fit.solution.covariance, fit.solution.mean, fit.model_data.rows)
    objective = Objective(subjects, fit.approximation)
    x = fit.solution.x + 0.1 * np.cos(np.arange(len(fit.solution.x)))
    here = objective.at(x, None)
    values = [[objective.at(x + s, here.u).value for s in (e, -e)] for e in 1e-4 * np.eye(len(x))]
    assert here.gradient == approx(np.dot(values, [1, -1]) / 2e-4, rel=2e-4, abs=2e-4)


def test_the_effects_are_the_joint_modes(res, broods):
    table = res.random_effects_table().set_index(["subject", "effect"])
    assert list(res.theta.index[-3:-1]) == ["brood:sd(location)", "brood:sd(asymptote)"]
    assert res.random_effects_of("brood").equals(res.cluster_effects)
    assert res.cov_re_of("brood").equals(res.cov_cluster)
    for number, b in enumerate(broods):
        assert res.cluster_effects.loc[number].to_numpy() == approx(b.b[:2], abs=1e-6)
        assert res.random_effects.loc[b.ids].to_numpy().ravel() == approx(b.b[2:-2], abs=1e-6)
        assert table.loc[(number, "brood:location"), "se"] ** 2 == approx(b.cov[0, 0], rel=1e-5)
        assert res.random_effects_cov[b.ids[0]].to_numpy() == approx(b.cov[2:4, 2:4], rel=1e-4)
        assert res.fittedvalues_subject[b.rows.index].to_numpy() == approx(b.curve(b.b, b.rows))
        own = np.transpose(b.parameters(b.b, b.rows))
        assert res.subject_params.loc[b.rows["id"], NAMES].to_numpy() == approx(own)
        white = np.linalg.solve(np.linalg.cholesky(b.V), b.pseudo_residuals)
        assert res.resid_normalized[b.rows.index].to_numpy() == approx(white, abs=1e-5)


def test_a_subjects_curve_has_its_clusters_effects_and_their_error(res, broods):
    b = broods[0]
    row = b.rows[:1].assign(t=8.0)
    Z, X = b.slopes(row)
    moved = X - Z @ b.G @ b.Z.T @ np.linalg.solve(b.V, b.X)
    variance = Z @ b.cov @ Z.T + moved @ res.cov_params().to_numpy() @ moved.T
    size = b.curve(b.b, row).item()
    found = res.derived(lambda a, k, m: logistic(8.0, a, k, m), subjects=True).iloc[0]
    assert [found["estimate"], found["se"] ** 2] == approx([size, variance.item()], rel=1e-4)
    when = res.time_at(size, subjects=True).iloc[0]
    slope = np.diff(b.curve(b.b, pd.concat([row, row.assign(t=8.000001)]))).item() / 1e-6
    assert [when["estimate"], when["se"]] == approx([8, found["se"] / slope], rel=1e-4)


@few_clusters
def test_forecasts_for_a_known_chick_a_new_one_and_a_new_brood(res, broods):
    b = broods[3]
    new = pd.DataFrame({"brood": [3, 3, 77], "id": [b.ids[1], 98, 99], "t": 10.0})
    frame = res.get_prediction(new, given=DATA).summary_frame()
    assert frame["mean"].tolist() == approx([*b.curve(b.b, new[:2]), res.predict(new)[2]])
    Z, X = b.slopes(new[:2])
    moved = X - Z @ b.G @ b.Z.T @ np.linalg.solve(b.V, b.X)
    variance = np.diag(Z @ b.cov @ Z.T + moved @ res.cov_params().to_numpy() @ moved.T)
    assert frame["obs_se"][:2].to_numpy() ** 2 == approx(variance + res.theta["sigma"] ** 2, 1e-4)
    blank = pd.concat([DATA, new[1:2]], ignore_index=True)
    assert res.impute(blank)["y"].iloc[-1] == approx(frame["mean"][1])
    effects = res.predict_random_effects(b.rows)["estimate"].to_numpy()
    assert effects == approx(np.roll(b.b[:-2], -2), abs=1e-6)


def test_simulated_chicks_share_their_broods_effects():
    found = model(SIZE, SIZE).fit(method="laplace")
    last = DATA[DATA["t"] == 21]
    draws = found.simulate(20_000, seed=1).loc[last.index].to_numpy()
    sigma, own, shared = found.theta
    share, home = logistic(21, 1, *found.params[1:]), last["brood"].to_numpy()
    V = (share * shared) ** 2 * (home[:, None] == home)
    V += ((share * own) ** 2 + sigma**2) * np.eye(len(V))
    assert np.cov(draws) == approx(V, abs=0.04 * V.max())


def test_refits_take_whole_clusters():
    found = model(SIZE, SIZE).fit(method=LB)
    without = model(SIZE, SIZE, DATA[DATA["brood"] != 4]).fit(method=LB)
    change = found.params - without.params
    distance = change @ np.linalg.solve(found.cov_params(), change) / 3
    assert found.influence().loc[4, "cooks_d"] == approx(distance, rel=1e-3)
    for kind in ("subject", "parametric"):
        replicates = found.bootstrap(30, kind=kind, seed=1)
        assert not replicates.n_failed
        assert replicates.bse["asymptote"] == approx(found.bse["asymptote"], rel=0.3)


def test_cross_validation_knows_the_rest_of_the_brood():
    data = DATA[DATA["brood"] < 4]
    held = model(SIZE, SIZE, data).fit().cross_validate().predictions[:1]
    row = data.loc[held.index]
    without = model(SIZE, SIZE, data[data["id"] != row["id"].item()]).fit()
    expected = without.predict(row, given=data.drop(row.index))
    assert held["predicted"].item() == approx(expected.item(), rel=1e-4)


@few_clusters
def test_a_profile_ends_where_the_likelihood_has_fallen_enough():
    found = model(SIZE, SIZE, fixed={"rate": 0.35, "location": 9}).fit(
        ddf="asymptotic", method="laplace"
    )
    for end in found.profile_conf_int().loc["asymptote"]:
        assert 2 * (found.llf - found.model.loglike([end])) == approx(stats.chi2.isf(0.05, 1), 1e-3)


@pytest.mark.parametrize("method", ["laplace", LB])
def test_no_variance_between_clusters_is_the_fit_without_them(method):
    data = chicks(0, own=(7, 0, 0), shared=(0, 0, 0))
    found = model(SIZE, SIZE, data).fit(method=method)
    plain = model(None, SIZE, data, cluster=None).fit(method=method)
    assert found.converged and found.boundary == ["brood:sd(asymptote)"]
    assert found.llf == approx(plain.llf, abs=1e-5)
    assert not found.cluster_effects.to_numpy().any()


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_nesting_is_checked_level_by_level():
    full = model(SIZE, BOTH, re_struct="diagonal").fit(method="laplace")
    for restricted in (
        model(None, SIZE, cluster=None),
        model(SIZE, None),
        model(None, SIZE, cluster=None, subject="brood"),
    ):
        with pytest.warns(HypothesisTestWarning, match="boundary"):
            full.compare_lr_test(restricted.fit(method="laplace"))
    for other in (
        model(TIMING, SIZE),
        model(None, TIMING, cluster=None, subject="brood"),
        model(SIZE, SIZE, DATA.assign(brood=DATA["id"] % 7)),
    ):
        with pytest.warns(HypothesisTestWarning, match="cannot give its covariance"):
            full.compare_lr_test(other.fit(method="laplace"))


def test_the_summary_names_the_clusters_effects_and_a_missing_one():
    data = chicks(1, 40, own=(7, 0, 0), shared=(12, 0, 1))
    text = " ".join(str(model(SIZE, SIZE, data).fit().summary()).split())
    assert "Clusters: 40, with random effects asymptote" in text
    assert 'try cluster_random=["asymptote", "location"]' in text


def test_a_saved_fit_forecasts_without_its_data(res):
    new = DATA[:5].assign(t=25.0)
    copy = pickle.loads(pickle.dumps(res))
    assert copy.subject_params.to_numpy() == approx(res.subject_params.to_numpy())
    copy.remove_data()
    copy = pickle.loads(pickle.dumps(copy))
    ours, theirs = (r.get_prediction(new, DATA).summary_frame().to_numpy() for r in (copy, res))
    assert ours == approx(theirs)


def bump(t, height, peak):
    return 0.3 * t + height * np.exp(-((t - peak) ** 2) / 2)


def test_a_second_mode_widens_a_forecast_unless_a_sibling_rules_it_out():
    """The expected values are from the posterior of the newcomer's peak, on a fine grid."""
    rng, t = np.random.default_rng(0), np.arange(0.0, 10.1, 0.5)
    peak = rng.normal(5, 1, 40).repeat(3) + rng.normal(0, 0.2, 120)
    y = bump(t, 10, peak[:, None]) + rng.normal(0, 0.3, (120, len(t)))
    chick = np.arange(120).repeat(len(t))
    data = pd.DataFrame({"brood": chick // 3, "id": chick, "t": np.tile(t, 120), "y": y.ravel()})
    found = model("peak", "peak", data, curve=bump).fit([10, 5], ddf="asymptotic", method="laplace")
    (height, center), (sigma, own, shared) = found.params, found.theta
    assert [sigma, own, shared] == approx([0.3, 0.2, 1], rel=0.25)

    grid = np.linspace(0, 10, 2001)
    alone = pd.DataFrame({"brood": [-1], "id": -1, "t": 4.8, "y": 7.5})
    sibling = pd.DataFrame({"brood": -1, "id": -2, "t": t, "y": bump(t, 10, 3.9)})

    def likelihood(rows):
        means = bump(rows["t"].to_numpy(), height, grid[:, None])
        return stats.norm.pdf(rows["y"].to_numpy(), means, sigma).prod(axis=1)

    spread, errors = stats.norm.pdf(grid[:, None], grid, own), []
    for others in (sibling[:0], sibling):
        of_brood = stats.norm.pdf(grid, center, shared) * (spread @ likelihood(others))
        density, means = likelihood(alone) * (spread @ of_brood), bump(6.2, height, grid)
        given = pd.concat([alone, others])
        row = found.get_prediction(alone.assign(t=6.2), given).summary_frame().iloc[0]
        assert row["mean"] == approx(means[density.argmax()], abs=0.02)
        squares = np.average((means - row["mean"]) ** 2, weights=density)
        assert row["obs_se"] ** 2 == approx(squares + sigma**2, rel=0.1)
        errors.append(found.predict_random_effects(given)["se"].iloc[-1])
    assert errors[0] > 3 * errors[1]


def test_sitar_in_families():
    rng = np.random.default_rng(1)
    age = np.arange(8.0, 18) + rng.uniform(0, 1, (60, 10))
    size = rng.normal(0, 4, (60, 1)) + rng.normal(0, 4, (20, 1)).repeat(3, axis=0)
    height = size + 166 - 24 / (np.exp(0.12 * (age - 12)) + np.exp(1.1 * (age - 12)))
    data = pd.DataFrame({"brood": np.arange(600) // 30, "id": np.arange(600) // 10})
    data = data.assign(t=age.ravel(), y=height.ravel() + rng.normal(0, 0.5, 600))
    found = model("size", "size", data, curve=gm.SITAR(df=4)).fit(method="laplace")
    # With size alone, the model is linear, and its density is normal.
    sigma, own, shared = found.theta
    V = sigma**2 * np.eye(30) + own**2 * np.kron(np.eye(3), np.ones((10, 10))) + shared**2
    dense = stats.multivariate_normal(cov=V).logpdf(found.resid.to_numpy().reshape(20, 30))
    assert found.converged and found.llf == approx(dense.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: model(None, SIZE), r"cluster_random=\['asymptote'\]"),
        (lambda: model(SIZE, SIZE, cluster=None), "Give cluster= too"),
        (lambda: model(SIZE, None, subject=None), "subject="),
        (lambda: model(["size"], SIZE), "cluster_random names 'size'"),
        (lambda: model(SIZE * 2, SIZE), "cluster_random names 'asymptote' more than once"),
        (lambda: model(SIZE, None, re_struct="diagonal"), "Add random="),
        (lambda: model(None, SIZE, cluster=None, cluster_struct="diagonal"), "Add cluster_random="),
        (lambda: model(SIZE, SIZE, DATA.assign(brood=1)), "one cluster"),
        (lambda: model(SIZE, SIZE, DATA.assign(brood=DATA["id"])).fit(), "has one subject"),
        (lambda: model(SIZE, SIZE).fit(method="quadrature"), "share the effects of their cluster"),
        (lambda: model(None, SIZE, cluster=None).fit().cluster_effects, "cluster_random="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_chicks_that_differ_without_effects_of_their_own_are_noticed():
    with pytest.warns(SpecificationWarning, match="successive residuals are correlated"):
        model(SIZE, None).fit()


def test_a_brood_with_its_own_coefficient_cannot_have_an_effect_too():
    with pytest.raises(gm.InputError, match="Each cluster has its own 'asymptote'"):
        model(SIZE, SIZE, between={"asymptote": "C(brood)"}).fit(reml=True)

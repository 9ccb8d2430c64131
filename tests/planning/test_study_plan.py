"""Standard errors, power and sample sizes of planned studies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model, model, simulate
from scipy import stats
from statsmodels.stats.power import NormalIndPower, TTestIndPower

import growthmodels as gm
from growthmodels import cov_struct as cs

SLOPES = "arm[T.b]:t"
V = 4 * 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))


def arms(times=(0, 1, 2)):
    return pd.DataFrame({"arm": np.repeat(["a", "b"], len(times)), "t": list(times) * 2})


def plan(formula="arm * t", design=None, **options):
    options = {"subject": "arm", "time": "t", "cov": V} | options
    return gm.StudyPlan(formula, arms() if design is None else design, eval_env=1, **options)


def slope_variance(times, cov):
    X = np.column_stack([np.ones(len(times)), times])
    return np.linalg.inv(X.T @ np.linalg.solve(cov, X))[1, 1]


@pytest.mark.parametrize(("rho", "n"), [(0.2, 313), (0.5, 196), (0.8, 79)])
def test_the_table_of_diggle_heagerty_liang_and_zeger(rho, n):
    """Section 2.4 of Analysis of Longitudinal Data: a one-sided test at 5%, and variance 100."""
    study = plan(design=arms([0, 2, 5]), cov=100 * (rho + (1 - rho) * np.eye(3)))
    assert study.sample_size(SLOPES, 0.5, alpha=0.1, ddf="asymptotic") == n


@pytest.mark.parametrize("effect", [0, 0.1, -1, 3, 60])
def test_one_time_is_statsmodels_two_sample_t_test(effect):
    study = plan("arm", arms([0]), cov=[[4]])
    expected = TTestIndPower().power(effect / 2, 6, 0.05) if effect < 10 else 1
    assert study.power("arm[T.b]", effect, 6) == approx(expected)
    assert study.power("arm[T.b] = 2", effect + 2, 6) == approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_dropout_by_dense_algebra_and_the_least_size(seed):
    rng = np.random.default_rng(seed)
    kept, root = np.sort(rng.uniform(0.3, 1, 4))[::-1], rng.normal(size=(4, 6))
    cov, X = root @ root.T, np.vander([0, 1, 3, 7], 2, increasing=True)
    information = sum(
        share * X[:k].T @ np.linalg.solve(cov[:k, :k], X[:k])
        for k, share in enumerate(-np.diff(kept, append=0), 1)
    )
    design = arms([0, 1, 3, 7]).sample(frac=1, random_state=seed)
    study = plan("t", design, between="arm", cov=cov, retention=kept)
    assert study.se(SLOPES, 9) ** 2 == approx(2 * np.linalg.inv(information)[1, 1] / 9)
    n = study.sample_size([0, 0, 0, 1], 0.2, 0.9)
    assert study.power(SLOPES, 0.2, n - 1) < 0.9 <= study.power(SLOPES, 0.2, n)


@pytest.mark.study
def test_power_is_that_of_simulated_trials():
    rng, n, kept, rejected = np.random.default_rng(0), 15, [1, 0.9, 0.7], []
    trial = pd.concat([arms().assign(id=lambda d, i=i: d["arm"] + str(i)) for i in range(n)])
    for _ in range(250):
        noise = rng.multivariate_normal(np.zeros(3), V, 2 * n).ravel()
        data = trial.assign(y=(trial["arm"] == "b") * trial["t"] + noise)
        stays = (rng.random((2 * n, 1)) < kept).ravel()
        rejected.append(
            model(data[stays], formula="y ~ arm * t").fit(reml=True).pvalues[SLOPES] < 0.05
        )
    # Two standard errors of the simulation.
    assert np.mean(rejected) == approx(plan(retention=kept).power(SLOPES, 1, n), abs=0.063)


def test_a_pilot_reaches_other_times_also_without_its_data():
    pilot = dental_model("markov", re_formula="1").fit(reml=True)
    times, theta = np.array([8, 9.5, 15]), pilot.theta
    cov = theta["sigma"] ** 2 * theta["rho"] ** np.abs(times[:, None] - times)
    expected = 2 * slope_variance(times, cov + theta["sd(Intercept)"] ** 2)
    pilot.remove_data()
    with pytest.warns(gm.DataWarning, match="'t' is taken to be the pilot's 'age'"):
        study = pickle.loads(pickle.dumps(plan(design=arms(times), cov=pilot)))
    assert study.se(SLOPES, 1) ** 2 == approx(expected)


def test_a_labelled_matrix_is_matched_by_time():
    pilot, design = dental_gmanova().fit(), arms([8, 12, 14]).eval("age = t")
    with pytest.warns(gm.DataWarning, match="labelled by 'age'"):
        plan(design=design, cov=pilot.marginal_cov())
    cov = pilot.marginal_cov().rename_axis("t")
    expected = 2 * slope_variance([8, 12, 14], cov.loc[[8, 12, 14], [8, 12, 14]])
    for given in (pilot, cov, cov.iloc[::-1, ::-1], cov.iloc[::-1]):
        assert plan(design=design, cov=given).se(SLOPES, 1) ** 2 == approx(expected)


def test_a_pilot_whose_spread_depends_on_the_arm_and_the_time():
    pilot = model(simulate().rename(columns={"g": "arm"}), sd_formula="arm + t").fit()
    times, (sigma, rho) = np.array([1, 2, 4]), pilot.theta[["sigma", "rho"]]
    sd = sigma * np.exp(pilot.theta["log_sd[t]"] * times)
    first = slope_variance(times, np.outer(sd, sd) * rho ** np.abs(times[:, None] - times))
    expected = first * (1 + np.exp(2 * pilot.theta["log_sd[arm[T.b]]"]))
    assert plan(design=arms(times), cov=pilot).se(SLOPES, 1) ** 2 == approx(expected)


def test_a_pilot_with_several_responses():
    x = simulate(p=3).assign(part="x")
    noise = np.random.default_rng(0).normal(size=len(x))
    both = pd.concat([x, x.assign(part="y", y=2 * x["y"] + noise)])
    pilot = model(both, cs.AR(1, across="part"), "y ~ part * t").fit()
    design = arms([1, 2, 3]).merge(pd.DataFrame({"part": ["y", "x"]}), how="cross")
    cov, X = pilot.marginal_cov().to_numpy(), np.kron(np.vander([1, 2, 3], 2), np.eye(2))
    first = X[:4].T @ np.linalg.solve(cov[:4, :4], X[:4])
    information = (first + X.T @ np.linalg.solve(cov, X)) / 2
    study = plan("0 + part + part:t", design, between="arm", cov=pilot, retention=[1, 1, 0.5])
    assert study.se("arm[T.b]:part[y]:t", 1) ** 2 == approx(2 * np.linalg.inv(information)[1, 1])


def test_labelled_visits_go_in_the_order_of_the_design():
    options = {"formula": "0 + C(t) + C(t):arm", "retention": [1, 0.8, 0.5]}
    named = plan(design=arms(["start", "middle", "end"]), **options)
    assert named.se("C(t)[end]:arm[T.b]", 5) == approx(plan(**options).se("C(t)[2]:arm[T.b]", 5))


def test_what_the_design_can_estimate_is_answered_and_the_rest_refused():
    def late(t):
        return t > 1

    study = plan("arm * t + late(t)", retention=[1, 1, 0])
    assert study.se(SLOPES, 1) ** 2 == approx(2 * slope_variance([0, 1], V[:2, :2]))
    with pytest.raises(gm.InputError, match=r"cannot estimate.*late"):
        study.se("late(t)[T.True]", 10)


def test_plot_power():
    ax = plan().plot_power(SLOPES, [0.5, 1]).axes[0]
    sizes, powers = ax.lines[0].get_data()
    assert powers[-1] > 0.95 and powers[9] == approx(plan().power(SLOPES, 0.5, int(sizes[9])))
    assert list(plan().plot_power(SLOPES, 1, [20, 10]).axes[0].lines[0].get_xdata()) == [10, 20]


def pilot_plan(pilot, times=(8, 10, 12)):
    return plan(design=arms(times).eval("age = t"), cov=pilot)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plan(retention=[1, 0.7, 0.8]), "rises from 0.7 to 0.8 at t = 2"),
        (lambda: plan(retention=[100, 80, 70]), "80% as 0.8"),
        (lambda: plan(retention=[1, 0.8]), "each of the 3 times"),
        (lambda: plan(cov=np.eye(4)), "each of the 3 times"),
        (lambda: plan(cov=np.ones((3, 3))), "positive definite"),
        (lambda: plan(cov=pd.DataFrame(V, [1, 2, 3], [1, 2, 3])), "lacks 0"),
        (lambda: plan("y ~ t"), "takes no response"),
        (lambda: plan(design=arms([0, 1, 2, 2])), "several rows at one time"),
        (lambda: plan(design=arms([0, 1, np.nan])), "missing"),
        (lambda: plan("t", between="t"), "constant within"),
        (lambda: plan().sample_size(SLOPES, 0), "cannot be reached"),
        (lambda: plan().sample_size(SLOPES, 1, power=1), "below 1"),
        (lambda: plan().power(SLOPES, 1, 1), "2 or more"),
        (lambda: plan().power(SLOPES, np.nan, 9), "finite"),
        (lambda: plan().power(SLOPES, 1, 9, ddf="kenward-roger"), "'asymptotic'"),
        (lambda: plan().se("slope", 9), "It may use"),
        (lambda: plan().se(np.eye(4), 9), "one contrast at a time"),
        (lambda: pilot_plan(dental_model()), "results of fit"),
        (lambda: pilot_plan(dental_model("un").fit(), [8, 9, 10]), "pilot's covariance"),
        (lambda: pilot_plan(dental_model(boxcox=True).fit()), "Box-Cox"),
        (lambda: pilot_plan(dental_model(cs.AR(1, variances="mean")).fit()), "on the mean"),
        (lambda: pilot_plan(dental_model(cs.AR(1, variance_by="sex"), DENTAL).fit()), "'sex'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_variances_that_are_carried_beyond_the_pilot_are_pointed_out():
    pilot = dental_model("ind", re_formula="1 + age").fit()
    design = pd.DataFrame({"arm": ["a", "a", "b", "b"], "age": [108, 114] * 2})
    with pytest.warns(gm.DataWarning, match="extrapolated"):
        gm.StudyPlan("arm * age", design, subject="arm", time="age", cov=pilot)


def test_every_arm_adds_degrees_of_freedom():
    """A contrast in a one-way layout has a noncentral F on 1 and 4 (n - 1) degrees of freedom."""
    study = plan("arm", pd.DataFrame({"arm": list("abcd"), "t": 0}), cov=[[4]])
    expected = stats.ncf.sf(stats.f.isf(0.05, 1, 8), 1, 8, 5**2 / (2 * 4 / 3))
    assert study.power("arm[T.b]", 5, 3) == approx(expected)


@pytest.mark.parametrize("effect", [0, 0.3])
def test_the_asymptotic_power_is_statsmodels_two_sided_z_test(effect):
    found = plan("arm", arms([0]), cov=[[4]]).power("arm[T.b]", effect, 6, ddf="asymptotic")
    assert found == approx(NormalIndPower().power(effect / 2, 6, 0.05))

"""Latent classes: the likelihood against dense algebra, the search, and the warnings."""

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixture_oracle import DenseMixture, estimates, mixture, two_kinds
from pytest import approx
from samples import DENTAL, model
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.mixture.em import HeldCovariance
from growthmodels.mixture.fitting import recorded, search_of
from growthmodels.mixture.starts import Proposals, Starts

pytestmark = pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
ANY_VERDICT = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning"
)
DATA, OWN_TIMES = two_kinds(), two_kinds(own_times=True)
MODELS = {
    "groups": (DATA, {}),
    "serial": (OWN_TIMES, {"cov_struct": "markov", "common": "g", "membership": "x"}),
    "slopes": (OWN_TIMES, {"re_formula": "1 + t", "weights": "w"}),
    "errors": (DATA, {"re_formula": "1", "cov_struct": "ar1", "vary": "errors", "common": "x"}),
    "effects": (OWN_TIMES, {"re_formula": "1 + t", "vary": "effects", "membership": "x"}),
    "strata": (DATA, {"cov_struct": cs.AR(1, by="g"), "vary": "errors", "weights": "w"}),
}


@ANY_VERDICT
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_the_posterior_are_those_of_dense_algebra(name):
    data, options = MODELS[name]
    result, dense = mixture(data, **options).fit(starts=10), DenseMixture(data, **options)
    values = estimates(result)
    assert result.llf == approx(dense.loglike(values))
    assert result.posterior.to_numpy() == approx(dense.posterior(values), abs=1e-8)
    priors = [np.exp(dense.parts(values, *subject)[0]) for subject in dense.subjects]
    assert result.shares.to_numpy() == approx(np.mean(priors, axis=0))
    assert result.shares.is_monotonic_decreasing
    assert result.bic == approx(len(values) * np.log(30) - 2 * result.llf)


@pytest.mark.parametrize("name", MODELS)
def test_the_derivatives_are_the_numerical_ones(name):
    search = search_of(mixture(MODELS[name][0], classes=3, **MODELS[name][1])._model_data)
    coordinates = search.coordinates
    x = np.random.default_rng(0).normal(0, 0.3, coordinates.size)
    x[coordinates.places.coefficients] += search.subjects.origin
    x[coordinates.places.z] += search.z

    def at(x):
        return search.subjects.at(coordinates, x)

    assert at(x).gradient == approx(
        approx_fprime(x, lambda x: at(x).value, centered=True), 1e-5, 1e-5
    )
    numerical = approx_fprime(x, lambda x: at(x).gradient, centered=True)
    assert at(x).hessian == approx(numerical, 1e-4, 1e-4)


def test_standard_errors_invert_the_dense_information():
    options = {"re_formula": "1", "common": "g", "membership": "x"}
    result, dense = mixture(DATA, **options).fit(), DenseMixture(DATA, **options)
    values = pd.Series(estimates(result))
    se = np.append(result.bse, result.theta_table()["se"])
    direction = np.append(result.cov_params().sum(axis=1) / se[:-2].max(), [0, 0])
    up, down = (dense.loglike(values + sign * 1e-3 * direction) for sign in (1, -1))
    held = result.model.hessian(result.params, result.theta)
    assert (up + down - 2 * result.llf) / 1e-6 == approx(
        direction[:-2] @ held @ direction[:-2], 1e-3
    )
    assert np.linalg.inv(-result.model.hessian(result.params)) == approx(
        result.cov_params().to_numpy(), 1e-4, 1e-7
    )
    moved = result.params + 0.1
    assert result.model.loglike(moved, result.theta) == approx(
        dense.loglike({**moved, **result.theta})
    )
    slope = approx_fprime(moved, lambda p: result.model.loglike(p, result.theta), centered=True)
    assert result.model.score(moved, result.theta) == approx(slope, 1e-5, 1e-5)


@pytest.mark.parametrize("options", [{"re_formula": "1"}, {"membership": "x", "common": "g"}])
def test_em_climbs_the_same_likelihood(options):
    search = search_of(mixture(DATA, classes=3, **options)._model_data)
    held = HeldCovariance(search.subjects, search.coordinates, search.z)
    starts, llf = Starts.joined(Proposals(held).random(6, np.random.default_rng(0))), []
    for _ in range(4):
        starts, values = held.stepped(starts, 2)
        llf.append(held.constant + values.sum(axis=1))
    assert np.diff(llf, axis=0).min() > -1e-6 and np.diff(llf, axis=0).max() > 0.1
    x = search.coordinates.joined(held.parts(starts, 0))
    assert llf[-1][0] == approx(search.subjects.at(search.coordinates, x).value)


@pytest.mark.parametrize("structure", ["ar1", "un", cs.Fixed(np.eye(4) + 1)])
def test_one_class_is_the_plain_model(structure):
    ours, plain = mixture(DATA, classes=1, cov_struct=structure).fit(), model(DATA, structure).fit()
    assert [ours.llf, *ours.params, *ours.theta] == approx(
        [plain.llf, *plain.params, *plain.theta], 1e-5
    )


@ANY_VERDICT
@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([1e-4, 1e5]))
def test_neither_order_nor_labels_nor_units_matter(seed, unit):
    data = two_kinds(seed=seed, gap=1)
    other = data.sample(frac=1, random_state=0).eval(f"y = {unit} * (y + 500)").eval("id = -id")
    first, second = (mixture(each, re_formula="1", classes=3).fit() for each in (data, other))
    assert second.llf + len(data) * np.log(unit) == approx(first.llf)
    assert second.posterior.to_numpy()[::-1] == approx(first.posterior.to_numpy(), abs=1e-3)


@ANY_VERDICT
def test_more_classes_and_more_covariances_never_fit_worse():
    shared, varied = (
        mixture(DATA, re_formula="1", vary=vary).compare_classes([1, 2, 3], starts=6)["llf"]
        for vary in ((), ["effects", "errors"])
    )
    assert min(shared.diff().min(), varied.diff().min(), (varied - shared).min()) > -1e-6
    assert mixture(DATA, re_formula="1", classes=3).fit(starts=6).llf == approx(shared[3])


def test_the_bootstrap_finds_two_classes_and_no_third():
    table = mixture(two_kinds(gap=6), re_formula="1 + t").compare_classes(
        [1, 2, 3], reps=4, starts=3
    )
    assert np.isnan(table["pvalue"][1]) and table["pvalue"][2] == approx(0.2)
    assert table["pvalue"][3] > 0.2


def test_workers_change_nothing():
    with joblib.parallel_config("threading"):
        one, two = (mixture(DATA).fit(starts=45, n_jobs=n).starts for n in (1, 2))
    assert two["llf"].to_numpy() == approx(one["llf"].to_numpy())
    assert (one["kind"].isin(["k-means", "random"])).sum() == 45


def test_a_tiny_class_is_named():
    data = DATA.assign(y=DATA["y"] + 60 * DATA["id"].isin([4, 7]))
    with pytest.warns(ConvergenceWarning, match=r"Class 3 has only 2 subjects \(4, 7\)"):
        result = mixture(data, classes=3, re_formula="1 + t").fit()
    result.remove_data()
    assert "only 2 subjects. " in result.summary().as_text()


def test_a_class_that_would_fit_its_rows_exactly_is_set_aside():
    odd = pd.DataFrame({"id": "odd", "t": [1.0, 2.0], "y": [0.0, 30.0]})
    data = pd.concat([DATA[["id", "t", "y"]].astype({"id": str}), odd], ignore_index=True)
    with pytest.warns(ConvergenceWarning) as caught:
        result = mixture(data, classes=3, re_formula="1").fit()
    assert "1 subject ('odd') had no more rows" in str(caught[-1].message)
    assert result.starts["llf"].max() > result.llf + 5
    assert (result.posterior.T @ data.groupby("id").size()).min() > 2.5


def test_a_collapse_is_set_aside_and_wins_no_comparison():
    floored = mixture(DATA.assign(y=DATA["y"] * (DATA["id"] > 7)), vary="errors")
    table = floored.compare_classes([1, 2], starts=6)
    assert "8 subjects (0, 1, 2, 3, 4 and 3 more) had a variance that" in table.attrs["note"]
    with pytest.warns(ConvergenceWarning):
        result = floored.fit(starts=6)
    assert result.theta.min() > 0.5 and result.llf == approx(table["llf"][2])


def test_separation_is_named():
    data = two_kinds(gap=6).eval("flag = steep & (id < 15)")
    with pytest.warns(ConvergenceWarning, match=r"Separation by 'flag\[T.True\]'.* class 1 has no"):
        result = mixture(data, re_formula="1 + t", membership="flag").fit()
    assert result.bse["logit[2]:flag[T.True]"] > 100 > 1 > result.bse["logit[2]:Intercept"]
    # The classes are all but known, so a share has the binomial error.
    se = float(result.summary().tables[1].data[1][2])
    assert se == approx(np.sqrt(2 / 9 / 30), 0.02)


def test_a_collapsing_variance_is_named():
    data = DATA.assign(y=np.where(DATA["steep"], 3 * DATA["t"] + 0.02 * DATA["w"], DATA["y"]))
    data["y"] += 0.03 * np.random.default_rng(0).normal(size=len(data))
    with pytest.warns(ConvergenceWarning, match=r"class\[2\]:sigma has collapsed"):
        mixture(data, vary="errors").fit()


def test_a_maximum_that_was_reached_once_and_a_doubled_class_say_so():
    model_data = mixture(DATA)._model_data
    search = search_of(model_data)
    one, two = search.run(2, np.random.default_rng(0))
    best = max(two.ends, key=lambda end: end.llf)._replace(kinds=("split",))
    assert not recorded(model_data, search.subjects, two).alerts
    assert (
        "Only one start"
        in recorded(model_data, search.subjects, two._replace(ends=[best])).alerts[0]
    )
    end = search._doubled(one, two.coordinates)
    fit = recorded(model_data, search.subjects, two._replace(x=end.x, llf=end.llf, ends=[end]))
    assert fit.llf == approx(one.llf) and "two classes are the same" in fit.alerts[0]
    assert not fit.converged and np.isnan(fit.wald.root).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ t", {"classes": 11}, "classes=11 is too many"),
        ("y ~ t", {"classes": 0}, "classes=0"),
        ("y ~ t", {"subject": None}, "Pass subject="),
        ("y ~ t", {"vary": "effects"}, "Give re_formula"),
        ("y ~ t", {"vary": "means"}, "vary='means'"),
        ("y ~ t", {"common": "1 + t"}, "Every term is common"),
        ("y ~ t", {"membership": "w"}, "'w' must be constant"),
        ("y ~ t", {"membership": "0 + x"}, "needs its intercept"),
        ("y ~ t", {"cov_struct": cs.Independence(variances="mean")}, "Use sd_formula"),
        ("y ~ t + (1 | id) + (1 | g)", {}, "independent subjects"),
        ("y ~ t + (1 | id)", {"re_formula": "1"}, "one way"),
        ("y ~ smooth(t)", {}, "fixed size"),
    ],
)
def test_what_would_be_wrong_is_refused(formula, options, message):
    with pytest.raises(gm.InputError, match=message):
        mixture(DATA, formula, **options)


def test_the_ordinary_likelihood_ratio_is_refused():
    one, two = (mixture(DATA, classes=count).fit() for count in (1, 2))
    plain = model(DATA, "ind").fit()
    for call in (two.compare_lr_test, plain.compare_lr_test, lambda fit: gm.compare({"a": fit})):
        with pytest.raises(gm.InputError, match=r"bootstrap of model\.compare_classes"):
            call(one)


def test_a_term_in_both_formulas_is_common():
    names = gm.GrowthMixture.from_formula(
        "distance ~ age * sex", DENTAL, subject="child", time="age", classes=2, common="1 + sex:age"
    ).exog_names
    assert names[4:] == ["Intercept", "age:sex[T.male]", "logit[2]:Intercept"]

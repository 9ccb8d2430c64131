"""Labels, blocks of effects and changing covariates in a curve, against SciPy and linear models."""

import numpy as np
import pandas as pd
import pytest
from mixed_oracle import logistic, trees
from pytest import approx
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm

DATA = trees(keep=1).sort_index()
DATA["dose"] = np.random.default_rng(0).uniform(0, 2, len(DATA))
DATA["y"] *= 1 + DATA["dose"] / 10


def model(data=DATA, **options):
    options = {"curve": "logistic", "subject": "tree"} | options
    return gm.NonlinearGrowthCurve.from_formula("y ~ t", data, **options)


def least_squares(rows):
    def curve(rows, a, b, rate, location):
        return logistic(rows["t"], a + b * rows["dose"], rate, location)

    return optimize.least_squares(lambda p: curve(rows, *p) - rows["y"], [200, 0, 0.4, 8]).x


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_covariate_may_change_within_a_subject():
    dosed = model(between={"asymptote": "dose"})
    res = dosed.fit()
    assert res.params.to_numpy() == approx(least_squares(DATA), rel=1e-4)
    assert "'dose' change within a subject" in str(res.summary())
    each = model(between={"asymptote": "dose * g"}).fit_each()
    assert list(each) == dosed.exog_names
    assert each.loc[3].to_numpy() == approx(least_squares(DATA[DATA["tree"] == 3]), rel=1e-4)


def test_a_changing_covariate_beside_random_effects_is_that_of_the_linear_model():
    line = {"curve": lambda t, a, b: a + b * t, "between": {"b": "dose"}, "random": "a"}
    ours = model(**line).fit([0, 10])
    theirs = gm.GrowthCurve.from_formula(
        "y ~ t + t:dose", DATA, subject="tree", time="t", re_formula="1"
    ).fit()
    assert ours.llf == approx(theirs.llf, abs=1e-6)
    new = DATA[:2].assign(t=20.0, dose=[0, 3])
    assert ours.predict(new, given=DATA).tolist() == approx(
        theirs.predict(new, given=DATA).tolist(), rel=1e-4
    )
    with pytest.warns(gm.DataWarning, match="'b' is NaN"):
        assert ours.subject_params.isna().all().tolist() == [False, True]


def test_labels_that_start_again_in_each_group_are_still_pointed_out():
    with pytest.warns(gm.DataWarning, match=r"subject=\['g', 'tree'\]"):
        model(DATA.assign(tree=DATA["tree"] // 2), between="g")


def test_blocks_whose_slopes_are_collinear_give_the_linear_model():
    def phases(t, level, slope, early, late):
        return level + slope * t + np.where(t < 9, early, late)

    held, blocks = {"early": 0, "late": 0}, [["level"], ["early", "late"]]
    ours = model(curve=phases, fixed=held, random=blocks, re_struct="identity").fit([0, 10])
    theirs = gm.GrowthCurve.from_formula(
        "y ~ t", DATA, subject="tree", re_formula=["1", "0 + C(t < 9)"], re_struct="identity"
    ).fit()
    assert ours.llf == approx(theirs.llf, abs=1e-5)


@pytest.mark.parametrize("random", [None, "asymptote"])
def test_maxiter_of_zero_stays_at_a_start_that_is_read_by_label(random):
    start = pd.Series({"location": 7.0, "asymptote": 190.0})
    held = model(fixed=pd.Series({"rate": 0.4}), between={"location": "0 + g"}, random=random)
    with pytest.warns(ConvergenceWarning):
        assert held.fit(start, maxiter=0).params.tolist() == approx([190, 7, 7])


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_derived_takes_parameters_by_name():
    res = model().fit()
    asymptote, rate, location = res.params
    for function in (
        lambda location, rate, asymptote: location / rate,
        lambda rate, location: location / rate,
        lambda a, rate, m: m / rate,
    ):
        assert res.derived(function)["estimate"].item() == approx(location / rate)
    assert res.derived(lambda *values: values[0])["estimate"].item() == approx(asymptote)
    with pytest.raises(gm.InputError, match="'rate' is not in that parameter's place"):
        res.derived(lambda rate, a, m: m / rate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {
                "curve": gm.SITAR(3),
                "between": "g",
                "fixed": {"size": 0, "timing": 0, "intensity": 0},
            },
            "nothing to act on",
        ),
        ({"curve": gm.SITAR(2), "fixed": {"size": 0, "s1": 1, "s2": 2}}, "nothing to estimate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gm.InputError, match=message):
        model(**options)


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_parameter_that_moves_with_time_has_no_formula_for_its_landmarks():
    res = model(between={"asymptote": "t"}).fit()
    time = res.time_at(100)["estimate"].item()
    assert res.predict({"t": [time]}).item() == approx(100)


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_defaults_in_the_places_of_parameters_still_receive_them():
    res = model().fit()
    assert res.derived(lambda asymptote, k=1, m=2: k)["estimate"].item() == approx(
        res.params["rate"]
    )


def test_a_subject_who_was_always_treated_has_a_curve_of_its_own():
    first = DATA["tree"] == DATA["tree"].iloc[0]
    data = DATA.assign(treated=np.where(first | (DATA["dose"] > 1), "yes", "no"))
    found = model(data, between={"asymptote": "treated"}).fit_each().loc[DATA["tree"].iloc[0]]
    own = DATA[first]
    plain = optimize.curve_fit(logistic, own["t"], own["y"], [200, 0.4, 8])[0]
    assert found[["rate", "location"]].tolist() == approx(plain[1:], rel=1e-4)
    assert found.isna().sum() == 2


def test_a_decay_to_zero_is_no_negative_size_in_each_subject():
    t, rng = np.tile(np.arange(15.0), 6), np.random.default_rng(0)
    data = pd.DataFrame({"t": t, "tree": np.arange(90) // 15})
    data["y"] = logistic(t, 100, -0.9, 6) + rng.normal(size=90)
    ends = model(data, curve="logistic4").fit_each()[["lower", "upper"]].min(axis=1)
    assert -1.5 < ends.min() < 0


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_without_the_data_an_interaction_is_not_taken_for_its_main_effects():
    data = DATA.assign(x=np.sin(DATA["tree"]), z=np.cos(DATA["tree"]))
    full, other = (model(data, between={"asymptote": f}).fit() for f in ("x + z", "x:z"))
    full.remove_data()
    with pytest.warns(UserWarning) as caught:
        full.compare_lr_test(other)
    assert any("cannot be checked" in str(warning.message) for warning in caught)

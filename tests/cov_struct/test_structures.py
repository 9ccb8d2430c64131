"""Options, names, lags and refusals of the structures."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import DENTAL, Cauchy, dental_model, dogs_model, from_r, model, simulate
from statsmodels.genmod import cov_struct as gee
from statsmodels.tools.numdiff import approx_fprime

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.cov_struct.parts import stationary

NLME = {
    **{
        name: {"cov_struct": name}
        for name in ["cs", "csh", "ar1", "arh1", "ar2", "arma11", "toep", "un", "markov"]
    },
    "weighted markov": {"cov_struct": "markov", "weights": "w"},
    "ar1 by side": {"cov_struct": cs.AR(1, variance_by="side")},
    "diagonal": {"re_formula": "minutes", "re_struct": "diagonal"},
    "weighted intercept ar1": {"cov_struct": "ar1", "re_formula": "1", "weights": "w"},
}


@pytest.mark.parametrize("name", NLME)
def test_agrees_with_nlme(name):
    formula, expected = "potassium ~ group + minutes", from_r("reml")[name]
    res = dogs_model(formula, **NLME[name]).fit(reml=True)
    assert res.llf == approx(expected["llf"], abs=1e-5)
    assert res.params.to_numpy() == approx(expected["params"], abs=1e-4)
    assert res.bse.to_numpy() == approx(expected["bse"], rel=1e-3)


@pytest.mark.parametrize(
    ("structure", "names"),
    [
        (cs.AR(2), ["sigma", "phi[1]", "phi[2]"]),
        (cs.ARMA(1, 1), ["sigma", "phi[1]", "ma[1]"]),
        (cs.Toeplitz(bands=1), ["sigma", "rho[1]"]),
        (cs.Antedependence(), ["sigma", "rho[1]", "rho[2]", "rho[3]"]),
        (cs.Markov(variances=[[8], [10, 12, 14]]), ["sigma[8]", "sigma[10, 12, 14]", "rho"]),
        (cs.Exchangeable(correlation_by="sex"), ["sigma", "sex[female]:rho", "sex[male]:rho"]),
        (cs.Fixed(np.eye(4)), []),
    ],
    ids=repr,
)
def test_names(structure, names):
    assert list(dental_model(structure).fit().theta.index) == names


def test_structures_are_immutable_values():
    structure = cs.AR(1, variances=[[8], [10]])
    assert structure == cs.AR(1, variances=[(8,), (10,)]) and len({structure, structure}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        structure.order = 2


def correlations(times, structure):
    data = simulate(p=len(times), missing=0)
    data["t"] = pd.Series(times).iloc[data["t"].astype(int) - 1].array
    res = model(data, structure, "y ~ 1").fit()
    return res.marginal_cov().to_numpy()[0] / res.theta["sigma"] ** 2, res.theta["rho"]


@pytest.mark.parametrize(
    ("times", "step", "lags"),
    [
        ([1, 2, 4], None, [0, 1, 3]),
        ([1, 2, 4], 0.5, [0, 2, 6]),
        ([1, 2, 4.3], "occasion", [0, 1, 2]),
        ([0.1, 0.2, 0.1 + 0.2], None, [0, 1, 2]),
        (np.float32([0.1, 0.2, 0.7]), None, [0, 1, 6]),
        (
            pd.Categorical(
                ["Week 2", "Week 13", "Week 40"],
                ["Week 2", "Week 13", "Week 26", "Week 40"],
                ordered=True,
            ),
            None,
            [0, 1, 3],
        ),
    ],
)
def test_lags_come_from_time_values(times, step, lags):
    row, rho = correlations(times, cs.AR(1, step=step))
    assert row == approx(rho ** np.array(lags))


def test_a_given_step_allows_each_subject_its_own_origin():
    data = simulate()
    shifted = data.assign(t=data["t"] + data["id"] / 97)
    assert model(shifted, cs.AR(1, step=1), "y ~ 1").fit().llf == approx(
        model(data, "ar1", "y ~ 1").fit().llf
    )


def test_markov_does_not_depend_on_the_unit_of_time():
    data = simulate(own_times=True)
    years, days = (model(data.assign(t=data["t"] * unit), "markov").fit() for unit in (1, 365))
    assert days.llf == approx(years.llf)
    limits = ["estimate", "lower", "upper"]
    assert days.theta_table().loc["rho", limits].to_numpy() ** 365 == approx(
        years.theta_table().loc["rho", limits].to_numpy()
    )


def test_exchangeable_correlation_may_be_negative():
    data = simulate(p=4, missing=0)
    data["y"] -= 0.98 * data.groupby("id")["y"].transform("mean")
    assert -1 / 3 < model(data, "cs").fit().theta["rho"] < -0.3


@pytest.mark.parametrize("structure", ["ind", "cs"])
def test_replicates_are_allowed_where_time_does_not_matter(structure):
    twice = DENTAL.assign(age=DENTAL["age"] // 6)
    assert dental_model(structure, twice, "distance ~ 1").fit().llf == approx(
        dental_model(structure, DENTAL, "distance ~ 1").fit().llf
    )


def test_fixed_frame_is_matched_by_label():
    matrix = dental_model("un").fit().marginal_cov()
    assert dental_model(cs.Fixed(matrix.iloc[::-1, ::-1])).fit().llf == approx(
        -209.7385, abs=1e-4
    )  # nlme


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=6))
def test_partial_autocorrelations_map_one_to_one_onto_valid_correlations(z):
    z = np.array(z)
    phi, acf = stationary.durbin_levinson(np.tanh(z))
    assert np.linalg.eigvalsh(acf[np.abs(np.subtract.outer(*[range(len(acf))] * 2))])[0] > 0
    assert stationary.partials_of_correlations(acf[1:]) == approx(np.tanh(z), abs=1e-6)
    assert stationary.partials_of_coefficients(phi) == approx(np.tanh(z), abs=1e-6)
    jacobian = approx_fprime(
        z, lambda z: stationary.durbin_levinson(np.tanh(z))[1][1:], 1e-4, centered=True
    )
    assert stationary.log_volume(z) == approx(
        np.log(np.diag(np.atleast_2d(jacobian))).sum(), abs=1e-3
    )


class Lopsided(Cauchy):
    def correlation(self, theta, s, t):
        return np.exp(s - t)


APART = DENTAL.query("not (age == 8 and sex == 'male') and not (age == 14 and sex == 'female')")
LABELS = DENTAL.assign(age="Week " + DENTAL["age"].astype(str))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cs.AR(0), "order=0"),
        (lambda: cs.AR(1, step=-1), "step=-1"),
        (lambda: cs.AR(1, variance="distinct"), "Did you mean 'variances'"),
        (lambda: cs.AR(1, variances=[8, 10]), r"groups of times"),
        (lambda: cs.AR(1, by="a", variance_by="b"), "alone"),
        (lambda: cs.Unstructured(variances="equal"), "always"),
        (lambda: cs.Independence(correlation_by="sex"), "variance_by"),
        (lambda: cs.Fixed([[1, 2], [2, 1]]), "positive definite"),
        (lambda: dental_model(cs.Fixed(np.eye(3))), "3 x 3.*4 distinct"),
        (lambda: dental_model("ar"), "'ar1'"),
        (lambda: dental_model(cs.AR), "instance"),
        (lambda: dental_model(gee.Exchangeable()), "GEE"),
        (lambda: dental_model(cs.AR(4)), "span 3"),
        (lambda: dental_model(cs.AR(1, step=3)), "8 and 10.*whole"),
        (lambda: dental_model(cs.AR(1, variances=[[8], [10, 12]])), "leaves out age = 14"),
        (lambda: dental_model(cs.AR(1, variances=[[8, 10], [10, 12, 14]])), "10 twice"),
        (lambda: dental_model(data=DENTAL.replace({"age": {14: 14.7}})), "Markov.*occasion"),
        (lambda: dental_model("un", DENTAL[:16], between="1"), "4 subjects and 4 occasions"),
        (lambda: dental_model("un", APART), r"corr\[8, 14\] cannot be identified"),
        (lambda: dental_model(cs.Toeplitz(bands=3), APART), "lag 3"),
        (
            lambda: dental_model(cs.AR(1, variances="distinct", by="sex"), APART),
            r"sex\[female\]:sigma\[14\]",
        ),
        (lambda: dental_model(data=DENTAL.iloc[::5]), "No subject has two rows"),
        (lambda: dental_model("ar1", LABELS), "unordered.*Week 10"),
        (lambda: dental_model("markov", LABELS), "ordered=True"),
        (lambda: dental_model("cs", re_formula="1"), "not identified"),
        (lambda: dental_model("un", re_formula="age"), "not identified"),
        (lambda: dental_model("un", re_formula="0 + age"), "not identified"),
        (lambda: dental_model("toep", re_formula="1"), r"sd\(Intercept\) are not identified"),
        (lambda: dental_model(Lopsided()), "symmetric"),
    ],
)
@pytest.mark.filterwarnings("ignore:The levels of .age. are in the order of the alphabet")
def test_refusals_name_the_cause(build, message):
    with pytest.raises(gm.InputError, match=message):
        build()


@pytest.mark.filterwarnings("ignore:The levels of .age. are in the order of the alphabet")
def test_unordered_labels_suit_the_unstructured_covariance():
    assert dental_model("un", LABELS).fit().llf == approx(
        dental_model("un", formula="distance ~ C(age)").fit().llf
    )

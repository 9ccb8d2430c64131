"""The manual's translations from R give R's likelihood, by reference/translations.R."""

import json
from pathlib import Path

import pytest
from pytest import approx

import growthmodels as gm
from growthmodels import cov_struct as cs

FROM_R = json.loads((Path(__file__).parents[1] / "reference/translations.json").read_text())
DOGS = gm.datasets.load("dogs").assign(
    pen=lambda dogs: dogs["dog"] // 3, phase=lambda dogs: (dogs["minutes"] // 5).astype("category")
)
OPTIONS = {
    "corGaus": {"cov_struct": cs.Gaussian(nugget=True)},
    "corExp": {"cov_struct": cs.Markov(nugget=True)},
    "varPower": {"cov_struct": "ind", "sd_formula": "np.log(minutes)"},
    "varExp": {"cov_struct": "ind", "sd_formula": "minutes"},
    "varPower of the mean": {"cov_struct": cs.Independence(variances="mean")},
    "pdIdent": {"re_formula": "0 + phase", "re_struct": "identity"},
    "pdCompSymm": {"re_formula": "0 + phase", "re_struct": "exchangeable"},
    "pdBlocked": {"re_formula": ["1", "0 + minutes"]},
    "uncorrelated": {"re_formula": "1 + minutes", "re_struct": "diagonal"},
    "within subjects": {"re_formula": ["1", "0 + phase"], "re_struct": "identity"},
    "within clusters": {"re_formula": "1", "cluster": "pen"},
    "slopes of clusters": {"re_formula": "1", "cluster": "pen", "cluster_formula": "1 + minutes"},
}


@pytest.mark.parametrize("name", FROM_R)
def test_a_translation_has_the_likelihood_of_the_original(name):
    model = gm.GrowthCurve.from_formula("potassium ~ minutes", DOGS, subject="dog", **OPTIONS[name])
    assert model.fit(reml=True).llf == approx(FROM_R[name], abs=1e-4)

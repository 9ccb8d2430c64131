"""What a model or its results lack is an absent attribute, and refusals give true advice."""

import copy
import inspect

import pandas as pd
import pytest
from samples import DENTAL, dental_model, every_kind_of_result

import growthmodels as gm
from growthmodels import cov_struct as cs


@pytest.mark.parametrize(("kind", "res"), every_kind_of_result().items())
def test_every_attribute_can_be_inspected(kind, res):
    bare = copy.copy(res)
    bare.remove_data()
    for owner in (res, res.model, bare, bare.model):
        assert "nobs" in dict(inspect.getmembers(owner))
    assert hasattr(res, "resid") and not hasattr(bare, "resid") and not hasattr(res, "cov_re")
    with pytest.raises(gm.InputError, match="remove_data"):
        _ = bare.resid


def test_responses_that_stand_in_for_the_time():
    options = {"formula": "distance ~ C(age)", "between": "1", "time": None}
    with pytest.raises(gm.InputError, match=r"also the time.*Unstructured\(\)"):
        dental_model(cs.Independence(across="age"), **options)
    assert dental_model(cs.Unstructured(), **options).fit().converged


def test_replicates_of_several_responses_are_not_offered_a_nugget():
    data = pd.concat([DENTAL.assign(m=m) for m in "aab"])
    with pytest.raises(gm.InputError, match="even with a nugget"):
        dental_model(cs.Markov(across="m", nugget=True), data)

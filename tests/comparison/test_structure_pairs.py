"""Tests of a covariance whose groups change within a subject, or whose rows share a time."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import model, simulate

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = simulate(30, p=4).assign(
    drug=lambda d: np.where((d["id"] + d["t"]) % 2, "A", "B"), site=lambda d: d["id"] // 15
)


def test_a_treatment_that_changes_has_only_its_variances_tested():
    # The expected statistic is that of the two models, fitted separately.
    full, null = (model(DATA, cs.AR(1, variance_by=by)).fit() for by in ("drug", None))
    table = full.homogeneity_tests("drug")
    assert list(table.index) == ["variance"]
    assert table.iloc[0, :2].tolist() == approx([2 * (full.llf - null.llf), 1], abs=1e-5)


@pytest.mark.parametrize(
    ("data", "structure", "reason"),
    [
        (DATA, cs.AR(1, variance_by="drug"), "change group within a subject"),
        (DATA, cs.AR(1, variance_by="g", correlation_by="site"), "two different groupings"),
        (pd.concat([DATA, DATA.assign(y=DATA["y"] + DATA["w"])]), "ind", "at one time"),
    ],
)
def test_a_model_outside_the_unstructured_one_is_refused(data, structure, reason):
    with pytest.raises(gm.InputError, match=f"{reason}, this covariance is not a special case"):
        model(data, structure, re_formula="1").fit().structure_test()


def test_held_out_rows_name_their_response():
    both = pd.concat([simulate(6, seed=k).assign(side=s) for k, s in enumerate("lr")])
    data = both.sample(frac=1, random_state=0, ignore_index=True)
    table = model(data, cs.AR(1, across="side")).fit().cross_validate().predictions
    assert table["side"].tolist() == data.loc[table.index, "side"].tolist()

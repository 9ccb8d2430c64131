"""With aliased="drop", what can be estimated is right, and the rest has no number."""

import pickle

import numpy as np
import pytest
from pytest import approx
from samples import DENTAL, HAKE, dental_model, hake_model

import growthmodels as gm

SHARED = DENTAL.assign(arm=np.where(DENTAL["age"] == 8, "female", DENTAL["sex"]))
GAPPED = DENTAL.query("sex == 'male' or age < 14")


def shared_baseline(formula="distance ~ C(age) + C(age):arm", **options):
    model = dental_model("ind", SHARED, formula, between="1", re_formula="1", **options)
    return model.fit(reml=True)


def test_a_shared_baseline_is_lmers_fit():
    with pytest.raises(gm.InputError, match="aliased='drop'"):
        shared_baseline()
    res = pickle.loads(pickle.dumps(shared_baseline(aliased="drop")))
    assert (res.llf, res.params.iloc[-1]) == approx((-214.25824, 2.2919344), abs=1e-4)
    assert "dropped C(age)[8]:arm[T.male]" in res.summary().as_text()


@pytest.mark.parametrize("formula", ["distance ~ C(age) + C(age):arm", "distance ~ arm * C(age)"])
def test_a_mean_of_the_empty_cell_has_no_number(formula):
    res = shared_baseline(formula, aliased="drop")
    with pytest.warns(gm.DataWarning, match="cannot be estimated"):
        means = res.marginal_means(["age", "arm"])
        gaps = means.contrasts("reference", within="age", adjust="holm")
        overall = res.marginal_means("arm").table
        predicted = res.get_prediction({"age": [8, 10], "arm": ["male", "male"]}).summary_frame()
    assert means.table.isna().any(axis=1).tolist() == [False, True, *[False] * 6]
    assert gaps["estimate"].tolist()[::3] == approx([np.nan, 2.2919344], abs=1e-4, nan_ok=True)
    assert overall["estimate"].isna().tolist() == [False, True]
    assert predicted.iloc[0].isna().all() and predicted["mean"][1] == approx(
        means.table["estimate"][3]
    )


def test_anova_tests_the_part_that_can_be_estimated():
    """With one cell empty, the interaction is the difference of two least-squares fits."""
    full, main = (
        dental_model(
            "ind", GAPPED, f"distance ~ sex {sign} C(age)", between="1", aliased="drop"
        ).fit(reml=True)
        for sign in "*+"
    )
    table = full.anova()
    F = ((main.resid**2).sum() - (full.resid**2).sum()) / 2 / full.scale
    assert table.loc["sex:C(age)", ["F", "df_num"]].tolist() == approx([F, 2])
    assert np.isnan(table.loc["sex", "F"]) and "Only the part" in repr(table)


def test_xi_shows_the_dropped_cell_and_refuses_to_test_it():
    res = dental_model("ar1", GAPPED, "distance ~ 0 + C(age)", aliased="drop").fit()
    assert res.xi.isna().to_numpy().nonzero() == (0, 3)
    first = res.t_test("sex[female]:C(age)[8] = sex[male]:C(age)[8]").tvalue.item()
    assert res.test_xi([1, -1], [1, 0, 0, 0]).statistic == approx(first**2)
    with pytest.raises(gm.InputError, match="cannot be estimated"):
        res.profile_tests()


def test_every_class_and_formula_drops_a_redundant_column():
    data = DENTAL.assign(months=12 * DENTAL["age"], boy=DENTAL["sex"] == "male")
    options = {"subject": "child", "time": "age", "between": "sex + boy", "aliased": "drop"}
    wide = gm.GMANOVA.from_formula("distance ~ age + months", data, **options).fit()
    plain = gm.GMANOVA.from_formula("distance ~ age", data, subject="child", between="sex").fit()
    assert wide.xi.to_numpy() == approx(plain.xi.to_numpy())
    assert wide.profile_tests()["F"].tolist() == approx(plain.profile_tests()["F"].tolist())
    assert "Lack of fit" in wide.summary().as_text()
    slopes = dental_model("ind", data, re_formula="age + months", aliased="drop").fit()
    assert slopes.llf == approx(dental_model("ind", re_formula="age").fit().llf)
    fish = HAKE.assign(male=1.0 * (HAKE["sex"] == "male"))
    curve = hake_model(fish, between="0 + sex + male", aliased="drop").fit()
    assert curve.params.to_dict() == approx(hake_model().fit().params.to_dict())
    assert curve.predict(fish).to_numpy() == approx(curve.fittedvalues.to_numpy())
    assert curve.time_at(50, at={"sex": "male", "male": 1})["estimate"].item() == approx(
        5.97, abs=0.01
    )

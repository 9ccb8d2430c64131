"""Means and plots follow factors made in a formula, and columns worked out from time."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, HAKE, dental_model, hake_model, model, simulate

import growthmodels as gm

DATA = DENTAL.assign(
    square=DENTAL["age"] ** 2,
    late=np.where(DENTAL["age"] > 8, "yes", "no"),
    boost=(DENTAL["sex"] == "male") * np.maximum(DENTAL["age"] - 10, 0),
    visit="V" + (DENTAL["age"] // 2).astype(str),
)


def fit(right, time="age"):
    formula = f"distance ~ {right}"
    return dental_model("ind", DATA, formula, between="1", re_formula="1", time=time).fit(reml=True)


def means(res, *args, **options):
    return res.marginal_means(*args, **options).table[["estimate", "se"]].to_numpy()


@pytest.mark.parametrize("term", ["C(age > 8)", "I(age > 8)", "np.where(age > 8, 'b', 'a')"])
def test_means_average_over_a_factor_made_in_the_formula(term):
    """The figures are emmeans'."""
    res = fit(f"sex * {term}")
    assert means(res, "sex")[:, 0] == approx([22.159091, 24.270833])
    for at in ({"age": 8}, {"age": 14}):
        expected = res.predict({"sex": ["female", "male"], "age": [at["age"]] * 2})
        assert means(res, "sex", at=at)[:, 0] == approx(expected.to_numpy())
    assert means(res, res.anova().index[1]) == approx(means(fit("sex * late"), "late"))


def test_a_curves_groups_are_the_levels_of_a_factor_made_in_the_formula():
    data = HAKE.assign(dose=np.where(HAKE["sex"] == "male", 5, HAKE.index % 3))
    rates = hake_model(data, between="0 + C(dose > 3)").fit().max_growth_rate()
    assert rates["estimate"].tolist() == approx(
        hake_model().fit().max_growth_rate()["estimate"].tolist()
    )


PAIRS = [
    ("sex * (age + square)", "sex * (age + I(age**2))"),
    ("sex + square", "sex + I(age**2)"),
    ("sex + age + late", "sex + age + C(age > 8)"),
    ("sex + age + boost", "sex + age + I((sex == 'male') * np.maximum(age - 10, 0))"),
]


@pytest.mark.parametrize(("ready", "typed"), PAIRS)
def test_a_column_follows_time_as_the_formula_would(ready, typed):
    ready, typed, at = fit(ready), fit(typed), {"age": [8, 14]}
    for by in ("age", "sex", ["sex", "age"]):
        assert means(ready, by, at=at) == approx(means(typed, by, at=at))
    assert ready.anova(at={"age": 14})["F"]["sex"] == approx(
        typed.anova(at={"age": 14})["F"]["sex"]
    )
    boys = ready.plot(by="sex").axes[0].lines[1]
    expected = typed.predict({"sex": ["male"] * 4, "age": [8, 10, 12, 14]})
    assert boys.get_ydata() == approx(expected.to_numpy())


def test_columns_follow_each_other_where_time_is_a_label():
    at = {"age": [8, 14]}
    expected = means(fit("age + I(age**2)"), "age", at=at)
    assert means(fit("age + square", time="visit"), "age", at=at) == approx(expected)


def test_an_unknown_value_is_refused_unless_it_is_given():
    res, typed = fit("age + square"), fit("age + I(age**2)")
    with pytest.raises(gm.InputError, match=r"'square' is a function of 'age'.*at 9 is unknown"):
        res.marginal_means("age", at={"age": 9})
    assert means(res, "age", at={"age": 9, "square": 81}) == approx(
        means(typed, "age", at={"age": 9})
    )
    assert "averages over the observed times" in " ".join(repr(res.marginal_means([])).split())


def test_on_times_of_their_own_a_hinge_follows_and_noise_does_not():
    data = simulate(own_times=True).assign(hinge=lambda d: np.maximum(d["t"] - 3, 0))
    res, row = model(data, "ind", "y ~ t + hinge + w").fit(), data.loc[[data["t"].idxmax()]]
    expected = res.predict(row.assign(w=data["w"].mean()))
    assert means(res, "t", at={"t": row["t"]})[:, 0] == approx(expected.to_numpy())


CODED = DATA.assign(male=(DATA["sex"] == "male") * 1, post=(DATA["age"] > 8) * 1).eval(
    "product = male * age"
)


def coded(right, data=CODED, time="age"):
    return dental_model("ind", data, f"distance ~ {right}", between="1", time=time).fit()


@pytest.mark.parametrize("at", [None, {"age": 14}])
@pytest.mark.parametrize(("group", "by"), [("sex", "sex"), ("C(male)", "male"), ("male", None)])
def test_a_product_of_group_and_time_gives_the_means_of_the_interaction(group, by, at):
    ours, written = coded(f"{group} + age + product"), coded(f"{group} * age")
    assert means(ours, by, at=at) == approx(means(written, by, at=at))


def test_a_function_of_a_column_other_than_time_is_pointed_out():
    res = coded("age + square", time=None)
    with pytest.warns(gm.DataWarning, match="'square' is largely determined by 'age'"):
        res.marginal_means("age", at={"age": [8, 14]})
    found = res.marginal_means("age", at={"age": 14, "square": 196}).table["estimate"]
    assert found.item() == approx(res.predict({"age": [14], "square": [196]}).item())


@pytest.mark.parametrize(("sign", "function"), [("|", np.maximum), ("&", np.minimum)])
def test_zeros_and_ones_combine_as_truth_values(sign, function):
    ours = coded(f"age + I(post {sign} male)")
    plain = coded("age + both", CODED.assign(both=function(CODED["post"], CODED["male"])))
    assert ours.anova()["F"].to_numpy() == approx(plain.anova()["F"].to_numpy())


@pytest.mark.parametrize("term", ["x.fillna(x.median())", "x.ffill()"])
def test_a_value_filled_in_from_other_rows_refuses_to_predict(term):
    data = DATA.assign(x=np.sin(DATA.index).where(DATA.index != 50))
    with pytest.raises(gm.InputError, match="other rows"):
        coded(f"age + {term}", data).predict(data[48:52])


def test_dates_beside_a_monthly_time_stay_in_days():
    days = 50 * DATA["age"] + DATA.index // 4
    data = DATA.assign(days=days, born=pd.Timestamp("2012-01-01"))
    data["date"] = data["born"] + pd.to_timedelta(days, unit="D")
    data["month"] = data["date"].dt.to_period("M")
    ours = coded("I(date - born)", data, "month")
    assert ours.params.to_numpy() == approx(coded("days", data).params.to_numpy())
    assert ours.predict(data[:2]).to_numpy() == approx(ours.fittedvalues[:2].to_numpy())

"""A formula means what it says. The references are patsy's designs and statsmodels' OLS."""

import io
import types
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import DENTAL

import growthmodels as gm

DATA = DENTAL.assign(
    base=DENTAL.groupby("child")["distance"].transform("first"),
    x=np.where(DENTAL.index % 5 == 0, np.nan, DENTAL.index % 7),
    z=np.sin(np.arange(108.0)),
    date=pd.Timestamp("2020-01-01") + pd.to_timedelta(DENTAL["age"] * 30, "D"),
    wait=pd.to_timedelta(DENTAL.index % 11, "h"),
    code=2**60 + DENTAL.index % 3,
    site=np.where(DENTAL.index % 9 == 0, None, np.where(DENTAL.index % 4 == 0, "east", "west")),
).sample(frac=1, random_state=1)
LOOKUP, CUTOFF = np.sqrt(np.arange(108)), pd.Timestamp("2020-11-01")
PARAMS = types.SimpleNamespace(knot=11, column="z")


def fit(formula, data=DATA, **options):
    options = {"subject": "child", "time": "age", "cov_struct": "ind"} | options
    return gm.GrowthCurve.from_formula(formula, data, eval_env=1, **options).fit()


def filled(x):
    return x.fillna(-1)


@pytest.mark.parametrize(
    "left",
    [
        "distance - base",
        "distance + base",
        "distance - 1",
        "distance**2",
        "np.log(distance) - np.log(base)",
        "100 * (distance - base) / base",
        "-distance",
        "distance - 2 * (sex == 'male')",
        "distance - x.fillna(0)",
    ],
)
def test_the_left_side_is_arithmetic(left):
    res, expected = fit(f"{left} ~ sex + age"), smf.ols(f"I({left}) ~ sex + age", DATA).fit()
    assert res.params.to_dict() == approx(expected.params.to_dict())
    res = fit(f"{left} ~ sex + age", cov_struct="ar1")
    assert res.predict(DATA, given=DATA).to_numpy() == approx(expected.model.endog)
    wide = gm.GMANOVA.from_formula(f"{left} + z ~ age", DATA, subject="child")
    assert wide.endog == approx(expected.model.endog + DATA["z"].to_numpy())


ROWWISE = [
    "x.fillna(0) + x.isna()",
    "np.nan_to_num(x)",
    "np.where(np.isnan(x), 3, x)",
    "np.where(sex == 'male', x, z)",
    "filled(x)",
    "site.fillna('unknown')",
    "z.where(z > -0.5)",
    "age.map({8: 1, 10: 4, 12: 2})",
    "pd.cut(z, [-0.9, 0, 1])",
    "C(date.dt.quarter)",
    "date.dt.month",
    "I(date > CUTOFF)",
    "I(date == '2020-08-28')",
    "wait.dt.total_seconds()",
    "LOOKUP[age]",
    "age.astype(str)",
    "patsy.builtins.C(sex, Sum)",
    "patsy.builtins.C(age)",
    "Q(PARAMS.column)",
    "np.maximum(age - PARAMS.knot, 0)",
    "C(code)",
    "I(code % 2)",
    "sex.str.len()",
    "I(age - DATA.age.mean())",
    "I(age - DATA['age'].median())",
]
OF_OTHER_ROWS = [
    "z.rank()",
    "I(z >= z.median())",
    "pd.qcut(z, 3)",
    "np.minimum(age, age.quantile(0.9))",
    "x.ffill()",
    "z.groupby(child).shift()",
    "x.groupby(child).transform('first')",
    "bs(z - z.mean(), df=4)",
    "DATA.z",
    "I(z - DATA.groupby('child').z.transform('mean'))",
    "DATA[['z', 'base']]",
]


@pytest.mark.parametrize("right", ROWWISE + OF_OTHER_ROWS)
@pytest.mark.filterwarnings("ignore:No row is left with age = 14")
def test_rows_and_columns_are_patsys(right):
    expected = patsy.dmatrix(right, DATA, return_type="dataframe")
    res = fit(f"distance ~ {right}")
    assert res.model.exog_names == list(expected.columns)
    assert list(res.resid.index) == list(expected.index)
    assert res.model.exog == approx(expected.to_numpy())
    file = io.BytesIO()
    res.save(file)
    assert gm.load(io.BytesIO(file.getvalue())).model.exog == approx(expected.to_numpy())
    assert len(res.anova()) == len(expected.design_info.terms) - 1


@pytest.mark.parametrize("right", ROWWISE)
@pytest.mark.filterwarnings("ignore:No row is left with age = 14")
def test_a_row_is_predicted_as_it_was_fitted(right):
    res = fit(f"distance ~ {right}")
    expected = res.fittedvalues.reindex(DATA.index).to_numpy()
    assert res.predict(DATA).to_numpy() == approx(expected, nan_ok=True)
    assert res.predict(DATA[5:8]).to_numpy() == approx(expected[5:8], nan_ok=True)
    assert res.plot().axes[0].lines


@pytest.mark.parametrize("right", OF_OTHER_ROWS)
def test_a_term_of_other_rows_refuses_to_predict(right):
    with pytest.raises(gm.InputError, match="depends on the other rows"):
        fit(f"distance ~ {right}").predict(DATA[:9])


def test_a_dependence_that_only_new_rows_show_is_refused():
    def capped(age):
        return age if age.max() < 20 else age / age.max()

    with pytest.raises(gm.InputError, match="depends on the other rows"):
        fit("distance ~ capped(age)").predict({"age": [10, 30]})


@pytest.mark.parametrize("right", ["I(x > 2)", "np.where(x > 2, 1, 0)", "x.isin([1, 2])"])
def test_a_comparison_with_a_missing_value_is_missing_as_in_r(right):
    assert fit(f"distance ~ {right}").nobs == DATA["x"].count()


def test_a_lag_does_not_jump_over_a_missing_response():
    data = DENTAL.assign(distance=DENTAL["distance"].mask(DENTAL.index % 7 == 2))
    formula = "distance ~ distance.groupby(child).shift()"
    with pytest.warns(gm.DataWarning, match="No row is left with age = 8"):
        res = fit(formula, data)
    assert res.params.tolist() == approx(smf.ols(formula, data).fit().params.tolist())


@pytest.mark.parametrize("subset", [None, DATA["age"] > 8])
@pytest.mark.parametrize("term", ["I(distance - other)", "I(distance - frame.z)"])
def test_the_callers_series_lines_up_by_its_index(term, subset):
    frame = DATA.sort_index()
    other, data = frame["z"], DATA.query("child != 'F03'")  # noqa: F841
    rows = data if subset is None else data.query("age > 8")
    expected = smf.ols("I(distance - z) ~ age", rows).fit().params.tolist()
    assert fit(f"{term} ~ age", data, subset=subset).params.tolist() == approx(expected)
    rows = DATA if subset is None else DATA[subset]
    expected = smf.ols("I(distance - z) ~ age", rows).fit().params.tolist()
    assert fit(f"{term} ~ age", subset=subset).params.tolist() == approx(expected)


@pytest.mark.parametrize("term", ["I(age - df.age.mean())", "df.loc[age, 'z'].to_numpy()"])
def test_the_callers_frame_is_neither_watched_nor_saved(term):
    df, file = DATA.assign(note="private"), io.BytesIO()
    res = fit(f"distance ~ {term}")
    df[["age", "z"]] += 10
    assert res.predict(DATA).to_numpy() == approx(res.fittedvalues.to_numpy())
    res.save(file, remove_data=True)
    assert b"private" not in file.getvalue()


def test_between_and_re_formula_follow_the_same_rules():
    data = DATA.assign(dose=DATA["base"].where(DATA["base"] < 25))
    ready = data.assign(d=data["dose"].fillna(0), root=LOOKUP[data["age"]])
    typed = fit("distance ~ age", data, between="dose.fillna(0)", re_formula="LOOKUP[age]")
    assert typed.llf == approx(fit("distance ~ age", ready, between="d", re_formula="root").llf)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"formula": "distance ~ age + age**2"}, r"I\(age\*\*2\)"),
        ({"formula": "distance ~ age * age"}, r"I\(age\*age\)"),
        ({"formula": "distance ~ sex * (age + np.log(age)**3)"}, r"I\(np.log\(age\)\*\*3\)"),
        ({"formula": "distance ~ age", "between": "base**2"}, r"I\(base\*\*2\)"),
        ({"formula": "distance ~ age", "re_formula": "age:age"}, r"I\(age \* age\)"),
    ],
)
def test_a_power_that_a_formula_drops_is_pointed_out(options, advice):
    with pytest.warns(gm.DataWarning, match=advice):
        fit(**options)


def test_crossing_terms_by_a_power_draws_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(fit("distance ~ (age + sex + z)**2").params) == 7


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("age + offset(base)", r"I\(y - x\)"),
        ("age^2", r"I\(age\*\*2\)"),
        ("C(age^2)", r"I\(age\*\*2\)"),
        ("(age + sex)^2", r"\(a \+ b\)\*\*2"),
        ("(age - 11)**2", r"inside I\(\)"),
        ("age * (1 + age || child)", "re_formula="),
        ("age + age | code", "re_formula="),
        ("age + us(age | child)", "cov_struct="),
        ("factor(age)", r"C\(x\)"),
        ("as.factor(age)", r"C\(x\)"),
        ("poly(age, 2, raw=TRUE)", "Write True"),
        ("base.line", r'Q\("base.line"\)'),
        ("np.log(Sepal.Length)", r'Q\("Sepal.Length"\)'),
        ("`base line`", r'Q\("base line"\)'),
        (".", "List them"),
    ],
)
def test_habits_from_r_are_answered(right, advice):
    with pytest.raises(gm.InputError, match=advice):
        fit(f"distance ~ {right}", DATA.assign(**{"base.line": 1, "Sepal.Length": 2}))


FACTORS = [
    *("sex", "C(age, Helmert)", "C(sex, Sum)", "z", "np.log(base)", "x.fillna(1)", "I(z > 0)"),
    *("LOOKUP[age]", "bs(z, df=3)", "center(base)", "C(date.dt.quarter)", "z.rank()"),
]
TERMS = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=2, unique=True).map(":".join)


@settings(max_examples=60)
@given(st.sampled_from(["1", "0"]), st.lists(TERMS, min_size=1, max_size=3), st.integers(0, 99))
def test_generated_formulas_give_patsys_design(intercept, terms, seed):
    right, data = " + ".join([intercept, *terms]), DATA.sample(frac=0.9, random_state=seed)
    expected = patsy.dmatrix(right, data, return_type="dataframe")
    model = fit(f"distance ~ {right}", data, aliased="drop").model
    assert len(model.exog_names) == np.linalg.matrix_rank(
        expected / np.abs(expected).max().clip(1e-9)
    )
    assert model.exog == approx(expected[model.exog_names].to_numpy())


@pytest.mark.parametrize(
    "term",
    ["I(age**2)", "I(-age / 3 + 1)", "np.log(age - 7)", "np.maximum(age - 10, 0)", "I(2**-age)"],
)
def test_arithmetic_on_bare_arrays_gives_patsys_columns(term):
    model = gm.GrowthCurve.from_formula(f"distance ~ {term}", DENTAL, subject="child", time="age")
    assert model.exog == approx(np.asarray(patsy.dmatrix(term, DENTAL.astype({"age": float}))))

"""Frames as users have them give the result of clean data, in every class and method."""

import datetime
import decimal
import io

import numpy as np
import pandas as pd
import patsy
import pytest
from pytest import approx
from samples import DENTAL, MICE, dental_model, every_kind_of_result, hake_model, model, simulate

import growthmodels as gm

CLEAN = every_kind_of_result()
LLF = -220.340503  # nlme
MONDAY = pd.Timestamp("2020-01-06")


def as_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.from_pandas(frame)


def with_cell(column, value, data=DENTAL):
    data = data.astype({column: object})
    data.loc[5, column] = value
    return data


def weeks(frame):
    return pd.to_timedelta(frame["age"] * 7, unit="D")


SAME = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "polars": as_polars,
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(distance=d["distance"].map(decimal.Decimal)),
    "small types": lambda d: d.astype({"age": "int8", "distance": "float32"}),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "columns in the index": lambda d: d.set_index(["child", "age"]),
    "unused level": lambda d: d.assign(sex=pd.Categorical(d["sex"], ["unknown", "female", "male"])),
    "text": lambda d: d.astype({"distance": str, "age": str}),
    "decimal commas and spaces": lambda d: d.assign(
        distance=" " + d["distance"].astype(str).str.replace(".", ",") + "\u00a0"
    ),
    "empty rows": lambda d: d.reindex(range(len(d) + 3)),
    "blank rows": lambda d: d.astype(str).reindex(range(len(d) + 3), fill_value=""),
    "rounding in time": lambda d: d.assign(age=d["age"] * (1 + 2e-16 * (d.index % 3))),
    "huge labels": lambda d: d.assign(child=2**60 + pd.factorize(d["child"])[0]),
}


@pytest.mark.parametrize("change", SAME)
def test_same_fit_and_same_predictions(change):
    new, given = SAME[change](DENTAL)[3::4], SAME[change](DENTAL)[::2]
    for kind, res in every_kind_of_result(SAME[change](DENTAL)).items():
        assert res.params.to_dict() == approx(CLEAN[kind].params.to_dict())
        assert res.predict(new, given).dropna().to_numpy() == approx(
            CLEAN[kind].predict(DENTAL[3::4], DENTAL[::2]).to_numpy()
        )


TIMES = {
    "dates": lambda d: MONDAY + weeks(d),
    "date objects": lambda d: (MONDAY + weeks(d)).dt.date,
    "arrow dates": lambda d: (MONDAY + weeks(d)).astype("timestamp[s][pyarrow]"),
    "local days across summer time": lambda d: (MONDAY + weeks(d)).dt.tz_localize("Europe/Berlin"),
    "elapsed days across summer time": lambda d: MONDAY.tz_localize("Europe/Berlin") + weeks(d),
    "periods": lambda d: (MONDAY + weeks(d)).dt.to_period("D"),
    "hours": lambda d: MONDAY + pd.to_timedelta(d["age"], unit="h"),
    "durations": weeks,
    "duration objects": lambda d: pd.Series(
        [datetime.timedelta(weeks=age) for age in d["age"]], dtype=object
    ),
    "calendar years": lambda d: d["age"] + 2000,
    "seconds since 1970": lambda d: d["age"] * 3600 + 1.7e9,
}


@pytest.mark.parametrize("change", TIMES)
def test_kinds_of_time(change):
    data = DENTAL.assign(age=TIMES[change](DENTAL))
    res = dental_model(data=data).fit()
    assert res.llf == approx(LLF)
    assert res.predict(data[-1:], data[:-1]).item() == approx(
        CLEAN["growth_curve"].predict(DENTAL[-1:], DENTAL[:-1]).item()
    )
    assert res.marginal_means("sex", at={"age": data["age"][3]}).table["estimate"][0] == approx(
        res.fittedvalues[3]
    )


def test_the_summary_notes_conversions_and_losses():
    data = DENTAL.assign(
        age=MONDAY + weeks(DENTAL),
        distance=DENTAL["distance"].astype(str).mask(DENTAL.index < 5, "."),
    )
    text = dental_model(data=data).fit().summary().as_text()
    assert all(
        part in text
        for part in [
            "days since 2020-03-02",
            "from text",
            "26 used, 1 dropped",
            "103 used, 5 dropped",
        ]
    )


@pytest.mark.parametrize("marker", [np.nan, None, pd.NA, ".", "", " NA "])
@pytest.mark.parametrize("column", ["distance", "age"])
def test_a_missing_value_is_an_absent_row(column, marker):
    formula = "distance ~ center(age) + poly(age, 2)[:, 1]"
    holed, absent = (
        dental_model(data=d, formula=formula).fit()
        for d in (with_cell(column, marker), DENTAL.drop(index=5))
    )
    assert holed.params.to_numpy() == approx(absent.params.to_numpy())
    with pytest.raises(gm.InputError, match=f"'{column}' lacks 1"):
        dental_model(data=with_cell(column, marker), missing="raise")


def test_names_with_spaces_and_accents():
    data = DENTAL.set_axis(["the child", "sexe ♀♂", "âge", "écart (µm)"], axis=1)
    res = gm.GrowthCurve.from_formula(
        'Q("écart (µm)") ~ âge',
        data,
        between='0 + Q("sexe ♀♂")',
        subject="the child",
        cov_struct="ar1",
    ).fit()
    assert res.llf == approx(LLF) and len(res.marginal_means("sexe ♀♂").table) == 2
    assert (
        res.impute(data.mask(data == 21.5))["imputed"].sum() == (DENTAL["distance"] == 21.5).sum()
    )


@pytest.mark.parametrize(
    "age", [DENTAL["age"].astype("int8"), DENTAL["age"] + 2000, DENTAL["age"] * 1e9]
)
def test_a_cubic_in_any_units(age):
    cubic, data = "distance ~ age + I(age**2) + I(age**3)", DENTAL.assign(age=age)
    moved, plain = dental_model(data=data, formula=cubic).fit(), dental_model(formula=cubic).fit()
    assert moved.llf == approx(plain.llf, abs=1e-4)
    assert moved.get_prediction(data[:4]).summary_frame().to_numpy() == approx(
        plain.get_prediction(DENTAL[:4]).summary_frame().to_numpy(), rel=1e-5
    )


@pytest.mark.parametrize(
    "formula",
    [
        "g * C(t)",
        "0 + g:C(t, Sum)",
        "C(g, Treatment('b')) * bs(t, df=4)",
        "g:w + t:w",
        "(t > 2) * standardize(w)",
        "C(g, levels=['b', 'a']) + cr(t, df=3, constraints='center') - 1",
    ],
)
def test_columns_are_patsys(formula):
    data = simulate().astype({"t": int})
    expected = patsy.dmatrix(formula, data, return_type="dataframe")
    res = model(data, "ind", f"y ~ {formula}").fit()
    assert res.model.exog_names == list(expected.columns) and res.model.exog == approx(
        expected.to_numpy()
    )
    assert res.predict(data[7:8]).item() == approx(res.fittedvalues[7])


def test_poly_is_orthonormal_and_keeps_its_state():
    basis = gm.poly(MICE["day"], 4)
    assert np.abs(basis) == approx(
        np.abs(np.linalg.qr(np.vander(MICE["day"], 5, increasing=True))[0][:, 1:]), abs=1e-9
    )
    new = {"sex": "male", "age": 17.5}
    forms = ["poly(age, 2)", "gm.poly(age, 2)", "age + I(age**2)"]
    assert (
        np.ptp(
            [dental_model(formula=f"distance ~ {form}").fit().predict(new).item() for form in forms]
        )
        < 1e-8
    )


def test_formulas_see_the_callers_names_as_they_were():
    def bend(x, knot):
        return np.maximum(x - knot, 0)

    knots, C = [11], np.eye(2)  # noqa: F841
    res = gm.GrowthCurve.from_formula(
        "distance ~ C(sex) + bend(age, knots[0])", DENTAL, subject="child", time="age"
    ).fit()
    knots[0] = 0
    assert res.predict(DENTAL).to_numpy() == approx(res.fittedvalues.to_numpy())


@pytest.mark.parametrize(
    "subset",
    [
        DENTAL["age"] > 8,
        (DENTAL["age"] > 8)[::-1],
        list(DENTAL["age"] > 8),
        DENTAL.index[DENTAL["age"] > 8],
    ],
)
def test_subset_reaches_every_column_and_outside_array(subset):
    outside = DENTAL["age"].to_numpy()  # noqa: F841
    res = dental_model(formula="distance ~ outside", subset=subset).fit()
    assert (
        res.llf == approx(dental_model(data=DENTAL.query("age > 8")).fit().llf) and res.nobs == 81
    )


def test_the_fit_ignores_statsmodels_choice_of_formula_engine(monkeypatch):
    from statsmodels import formula

    if hasattr(formula, "options"):
        monkeypatch.setattr(formula.options, "_formula_engine", "formulaic")
    assert CLEAN["growth_curve"].t_test("sex[male]:age = 0").tvalue.item() == approx(
        dental_model().fit().tvalues.iloc[3]
    )


@pytest.mark.parametrize(
    "read",
    [
        {"sep": ";"},
        {"sep": ";", "decimal": ","},
        {"sep": ";", "dtype": str, "keep_default_na": False},
    ],
)
@pytest.mark.parametrize(
    ("data", "formula", "subject"),
    [(DENTAL, "distance ~ age", "child"), (MICE, "weight ~ day", "mouse")],
)
def test_files_as_spreadsheets_save_them(data, formula, subject, read):
    def fit(frame):
        return gm.GrowthCurve.from_formula(formula, frame, subject=subject, cov_struct="ar1").fit()

    text = data.reindex(range(-1, len(data) + 2)).to_csv(
        sep=";", decimal=",", index=False, lineterminator="\r\n"
    )
    assert fit(pd.read_csv(io.BytesIO(text.encode("utf-8-sig")), **read)).llf == approx(
        fit(data).llf
    )
    with pytest.raises(gm.InputError, match="sep=';'"):
        fit(pd.read_csv(io.StringIO(data.to_csv(sep=";", index=False))))


def test_the_callers_frame_is_neither_changed_nor_watched():
    data = with_cell("distance", "21,5")
    before, res = data.copy(), dental_model(data=data).fit()
    res.impute(data)
    pd.testing.assert_frame_equal(data, before)
    clean = DENTAL.astype({"age": float})
    res = dental_model(data=clean).fit()
    clean.loc[:, ["age", "distance"]] = 0.0
    assert res.model.fit().llf == approx(LLF) and res.resid.std() > 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            with_cell("sex", "Male ", DENTAL.assign(child=DENTAL.index)),
            {"structure": "ind"},
            "'Male ', 'male'",
        ),
        (with_cell("child", "f02"), {}, "'F02', 'f02'"),
        (
            DENTAL.assign(dose=["1", "2", "3", "n/a"] * 27),
            {"formula": "distance ~ dose"},
            "'dose'.*mostly numbers",
        ),
    ],
)
def test_warnings(data, options, message):
    with pytest.warns(gm.DataWarning, match=message) as caught:
        dental_model(data=data, **{"between": "1", "formula": "distance ~ sex"} | options)
    assert caught[0].filename.endswith("samples.py")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_cell("distance", "absent"), {}, "'distance'.*'absent'"),
        (with_cell("distance", "<0.5"), {}, "<0.5"),
        (with_cell("distance", "1,234"), {}, "'1,234'.*thousands"),
        (with_cell("age", "ten"), {}, "'age'.*'ten'"),
        (with_cell("distance", np.inf), {}, "'distance'.*infinite"),
        (
            with_cell("distance", 0),
            {"formula": "np.log(distance) ~ age"},
            "not finite.*distance = 0",
        ),
        (DENTAL.assign(w=DENTAL.index % 9), {"weights": "w"}, "'w' must be positive"),
        (DENTAL.assign(distance=3), {}, "constant"),
        (DENTAL.assign(distance=DENTAL["age"] / 3), {}, "fits exactly"),
        (DENTAL.assign(distance=np.nan), {}, "No rows are left.*'distance' lacks 108"),
        (DENTAL[:0], {}, "no rows"),
        (pd.concat([DENTAL, DENTAL[5:6]]), {}, "'F02'.*age = 10"),
        (with_cell("sex", "male"), {}, "'sex' must be constant.*'F02'"),
        (DENTAL, {"subject": "Child"}, "Did you mean 'child'"),
        (DENTAL, {"formula": "distance ~ ages"}, "Did you mean 'age'"),
        (DENTAL, {"formula": "distance ~ log(age)"}, "np.log"),
        (DENTAL, {"formula": "distance ~ age in years"}, "no column 'years'"),
        (DENTAL, {"formula": "the distance ~ age"}, r'Q\("the distance"\)'),
        (DENTAL, {"formula": "age"}, "one response"),
        (
            DENTAL.assign(months=12 * DENTAL["age"]),
            {"formula": "distance ~ age + months", "between": "1"},
            "aliased.*'age', 'months'",
        ),
        (
            DENTAL.query("sex == 'male' or age < 14"),
            {"formula": "distance ~ C(age)"},
            r"sex\[female\]:C\(age\)\[T.14\].*empty cell",
        ),
        (pd.concat([DENTAL, DENTAL["age"]], axis=1), {}, "2 columns are named 'age'"),
        (DENTAL, {"subset": [True, False]}, "2 values for 108 rows"),
        (DENTAL, {"weights": np.ones(108)}, "by its name"),
        ("dental.csv", {}, "data frame"),
    ],
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(gm.InputError, match=message):
        dental_model(data=data, **options)


@pytest.mark.parametrize("term", ["I(age - age.mean())", "I(age / np.max(age))", "pd.cut(age, 2)"])
def test_terms_that_depend_on_other_rows_fit_but_do_not_predict(term):
    res = gm.GrowthCurve.from_formula(f"distance ~ {term}", DENTAL, subject="child").fit()
    with pytest.raises(gm.InputError, match="depends on the other rows"):
        res.predict(DENTAL[:2])


@pytest.mark.parametrize(
    ("structure", "formula", "advice"),
    [(name, "y ~ t", "Markov") for name in ("un", "toep", "ar1", "antedependence", "csh")]
    + [("markov", "y ~ C(t)", "levels")],
)
def test_hopeless_requests_are_refused_before_anything_large_is_built(structure, formula, advice):
    with pytest.raises(gm.InputError, match=advice):
        model(simulate(n=10_000, missing=0, own_times=True), structure, formula)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: dental_model(formula="distance ~ age:(age | child)"), "re_formula="),
        (lambda: dental_model(formula="distance ~ age + 1 | child"), "re_formula="),
        (lambda: dental_model(formula="distance ~ age + I(age^2)"), r"power with \*\*"),
        (lambda: dental_model().fit(method="REML"), "reml=True"),
        (lambda: hake_model(re_formula="1"), "between subjects in random="),
        (lambda: dental_model().fit(random="1"), "belong to GrowthCurve"),
        (lambda: hake_model(sd_formula="np.log(length)"), "variances='mean'"),
        (lambda: dental_model("ind", re_formula="distance"), "re_formula uses the response"),
        (lambda: hake_model(cluster_formula="1"), "between clusters in cluster_random="),
    ],
)
def test_habits_from_r_get_advice(call, advice):
    with pytest.raises(gm.InputError, match=advice):
        call()

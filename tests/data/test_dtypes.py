"""Labels and numbers mean the same in every library and dtype, and stay the caller's own."""

import decimal
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_model, every_kind_of_result

import growthmodels as gm
from growthmodels.data.columns import read_labels

pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")

LLF = -220.340503  # nlme
NUMBER = pd.factorize(DENTAL["child"])[0]
LABELS = {
    "bytes": lambda s: s.str.encode("utf-8"),
    "fixed bytes": lambda s: s.str.encode("utf-8").astype("S12"),
    "categories": lambda s: s.astype("category"),
    "categories of bytes": lambda s: s.str.encode("utf-8").astype("category"),
    "arrow binary": lambda s: s.str.encode("utf-8").astype(pd.ArrowDtype(pa.binary())),
    "arrow dictionary": lambda s: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(s.tolist(), pa.binary()).dictionary_encode())
    ),
    "arrow text": lambda s: s.astype(pd.ArrowDtype(pa.string())),
    "sparse": lambda s: s.astype(pd.SparseDtype(object)),
}
TABLES = {"polars": pl.DataFrame, "arrow": pa.table, "batch": pa.record_batch, "dict": dict}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_are_text_and_blank_ones_are_missing(kind):
    text = DENTAL.replace({"male": "garçon"})
    text.loc[:3, "child"], text.loc[4:7, "sex"], text.loc[8, "child"] = "", "  ", "\u200b"
    data = text.assign(child=LABELS[kind](text["child"]), sex=LABELS[kind](text["sex"]))
    res, clean = dental_model(data=data).fit(), dental_model(data=text[9:]).fit()
    assert res.params.to_dict() == approx(clean.params.to_dict())
    expected = clean.predict(text[11::4], text[10::4]).to_numpy()
    assert res.predict(data[11::4], text[10::4]).to_numpy() == approx(expected)
    assert res.predict(text[11::4], data[10::4]).to_numpy() == approx(expected)
    means = gm.describe(data, "distance", "age", "child", by="sex").means
    assert set(means["sex"]) == {"female", "garçon"}


def test_bytes_may_be_numbers_or_stand_in_a_formula():
    data = DENTAL.astype(str).apply(LABELS["bytes"])
    assert dental_model(data=data, between="I(sex == b'male')").fit().llf == approx(LLF)
    table = pl.DataFrame(data.to_dict("list"))
    assert dental_model(data=table).exog_names[0] == "sex[female]"


def test_a_subject_may_be_asked_for_in_bytes():
    data = DENTAL.assign(child=LABELS["bytes"](DENTAL["child"]))
    res = dental_model(data=data).fit()
    assert res.marginal_cov(subject=b"F01").shape == (4, 4)
    assert res.get_prediction(data[:6]).cov(b"F02").shape == (2, 2)
    assert res.plot_subjects([b"F01"]).axes


def test_an_assumed_encoding_is_announced():
    data = DENTAL.assign(sex=DENTAL["sex"].replace("male", "garçon").str.encode("latin-1"))
    with pytest.warns(gm.DataWarning, match="'sex'.*Latin-1.*'garçon'"):
        assert "sex[garçon]" in dental_model(data=data).exog_names


def test_a_fit_saved_with_bytes_for_levels_still_predicts():
    res = dental_model().fit()
    restore, (state,) = res.__reduce__()

    def as_bytes(part):
        if isinstance(part, dict):
            return {key: as_bytes(item) for key, item in part.items()}
        if isinstance(part, (list, tuple)):
            return type(part)(map(as_bytes, part))
        return part.encode() if part in ("male", "female") else part

    assert restore(as_bytes(state)).predict(DENTAL).tolist() == approx(res.fittedvalues.tolist())


@pytest.mark.parametrize("table", [*TABLES, "Int64", "decimal"])
def test_long_integers_stay_apart_when_one_is_missing(table):
    columns = DENTAL.to_dict("list")
    columns["child"] = [None, *(10**17 + int(number) for number in NUMBER[1:])]
    columns["sex"] = [None, *(10**17 + (sex == "male") for sex in columns["sex"][1:])]
    if table in TABLES:
        data = TABLES[table](columns)
    else:
        data = DENTAL.copy()
        for name in ("child", "sex"):
            exact = [value and decimal.Decimal(value) for value in columns[name]]
            data[name] = exact if table == "decimal" else pd.array(columns[name], table)
    res = dental_model(data=data, between="0 + C(sex)").fit()
    assert res.llf == approx(dental_model(data=DENTAL[1:]).fit().llf)
    assert res.predict(data, data)[1:].tolist() == approx(columns["distance"][1:])
    assert res.impute(data)["child"].tolist()[1:] == columns["child"][1:]


def test_labels_that_floats_have_already_rounded_are_pointed_out():
    data = DENTAL.assign(child=1e17 + 64 * NUMBER)
    with pytest.warns(gm.DataWarning, match="'child'.*may have merged"):
        dental_model(data=data)


@pytest.mark.parametrize("dtype", [">i4", ">u2", ">f8", ">f2", "float16", "longdouble", "uint8"])
def test_any_numpy_number_in_any_role(dtype):
    data = DENTAL.assign(child=NUMBER, sex=DENTAL["sex"] == "male", distance=2 * DENTAL["distance"])
    data = data.astype(float)[::-1]
    odd = data.assign(unused=1).astype(dtype)
    options = {"between": "C(sex)", "subset": data["age"] > 0}
    res, plain = (dental_model(data=d, **options).fit() for d in (odd, data))
    assert res.llf == approx(plain.llf)
    assert res.predict(odd[::4], odd[1::4]).tolist() == approx(
        plain.predict(data[::4], data[1::4]).tolist()
    )
    assert res.impute(odd.assign(distance=data["distance"].shift()))["imputed"].sum() == 1
    assert dental_model(data=odd.to_records(index=False), between="sex").fit().llf == approx(
        res.llf
    )
    tables = [gm.repeated_anova(d, "distance", "child", "age", "sex") for d in (odd, data)]
    assert tables[0]["F"].tolist() == approx(tables[1]["F"].tolist())
    wide = pd.DataFrame({"id": [2, 1], "t1": [3, 4], "t2": [5, 6]}).astype(dtype)
    assert gm.to_long(wide, "id")["y"].tolist() == [3, 5, 4, 6]


def test_only_the_columns_in_use_are_converted(monkeypatch):
    table, seen = pl.DataFrame(DENTAL.assign(unused="x").to_dict("list")), set()
    convert = pl.Series.to_numpy
    monkeypatch.setattr(pl.Series, "to_numpy", lambda s: seen.add(s.name) or convert(s))
    dental_model(data=table).fit().predict(table, table)
    gm.describe(table, "distance", "age", "child")
    assert seen == set(DENTAL)


@pytest.mark.parametrize("table", [*TABLES, "pandas"])
def test_nested_columns_do_no_harm(table):
    # With the rows of a subject apart, the other columns are searched for reused labels.
    columns = pd.concat([DENTAL[::2], DENTAL[1::2], DENTAL]).to_dict("list")
    extra = {"lists": [[1] * (k % 3) for k in range(216)], "records": [{"a": 1, "b": "x"}] * 216}
    columns |= extra | {"raw": [b"\xe9"] * 216}
    arrow = table == "pandas" and pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)
    data = arrow if table == "pandas" else TABLES[table](columns)
    assert len(dental_model("ind", data).fit().impute(data).columns) == 9
    with pytest.raises(gm.InputError, match="'lists' must hold single values"):
        dental_model("ind", data, subject="lists")


def test_an_arrow_table_keeps_the_index_that_pandas_left_in_it():
    data = DENTAL.set_index("child")
    res = dental_model(data=pa.Table.from_pandas(data)).fit()
    assert res.llf == approx(LLF) and res.resid.index.tolist() == data.index.tolist()


def test_a_lazy_frame_is_told_how_to_become_a_table():
    with pytest.raises(gm.InputError, match=r"polars LazyFrame.*\.collect\(\)"):
        dental_model(data=pl.DataFrame(DENTAL.to_dict("list")).lazy())
    dask = pytest.importorskip("dask.dataframe")
    with pytest.raises(gm.InputError, match=r"dask DataFrame.*\.compute\(\)"):
        dental_model(data=dask.from_pandas(DENTAL, npartitions=2))


@pytest.mark.parametrize("sep", ["\t", ";", "|", ",", " "])
def test_a_misread_file_is_told_its_own_separator(sep):
    text = DENTAL.to_csv(sep=sep, index=False)
    with pytest.raises(gm.InputError, match="separator") as caught:
        dental_model(data=pd.read_csv(io.StringIO(text), sep=":"))
    advised = eval(str(caught.value).rpartition("sep=")[2].partition(".")[0])
    assert dental_model(data=pd.read_csv(io.StringIO(text), sep=advised)).nobs == 108


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "\u202f,", "'.", "\uff0c\uff0e"])
def test_thousands_separators(marks):
    values = 40 * DENTAL["distance"] + 0.25
    text = values.map("{:,.2f}".format).str.translate(str.maketrans(",.", marks))
    assert dental_model(data=DENTAL.assign(distance=text)).endog == approx(values.to_numpy())


def test_a_comma_may_not_mark_both_thousands_and_decimals():
    data = DENTAL.assign(distance=["1,234.5", "12,5", "13", "14"] * 27)
    with pytest.raises(gm.InputError, match=r"'1,234.5'.*thousands.*'12,5'"):
        dental_model(data=data)


@pytest.mark.parametrize("options", [{"time": "visit"}, {"formula": "distance ~ visit"}])
def test_numbers_with_one_value_label_are_pointed_out(options):
    file = io.BytesIO()
    labels = {"visit": {8: "baseline"}}
    DENTAL.assign(visit=DENTAL["age"]).to_stata(file, value_labels=labels)
    with pytest.warns(gm.DataWarning, match="'visit' are numbers but for 'baseline'"):
        dental_model(data=pd.read_stata(io.BytesIO(file.getvalue())), **options)


def test_a_subset_of_repeated_labels_does_not_pick_other_rows():
    data = DENTAL.set_index("child")
    assert dental_model(data=data, subset=data.index[4:]).nobs == 104
    for frame, subset in [(data, data.index[data["age"] > 8]), (DENTAL, 1 * (DENTAL["age"] > 8))]:
        with pytest.raises(gm.InputError, match="True or False for each row"):
            dental_model(data=frame, subset=subset)


def outputs(res, data):
    """Collect every labelled property of a result and its model, and its predictions."""
    found = [getattr(o, name, None) for o in (res, res.model) for name in dir(type(o))]
    prediction = res.get_prediction(data, data)
    found += [res.predict(), res.predict(data), res.predict(data, data), res.impute(data)]
    found += [prediction.predicted_mean, prediction.summary_frame(), res.model.fit_each()]
    return [table for table in found if isinstance(table, (pd.Series, pd.DataFrame))]


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
@pytest.mark.parametrize("kind", ["growth_curve", "gmanova", "nonlinear", "bayes", "mixed"])
@pytest.mark.filterwarnings("ignore:For 4 of 27 subjects the data barely determine")
def test_no_output_shares_labels_with_the_frame_or_with_another(kind):
    data = DENTAL.astype({"child": "category"}).set_axis(np.arange(108) * 2)
    res = every_kind_of_result(data).get(kind)
    res = res or dental_model("ind", data, re_formula="1", subject=["sex", "child"]).fit()
    tables = outputs(res, data) + outputs(res, data)
    # Under pandas 2, a square table may use one index for both its rows and its columns.
    axes = [axis for table in tables for axis in {id(a): a for a in table.axes}.values()]
    before = [list(axis.names) for axis in axes]
    data.index.name = "changed"
    for axis, names in zip(axes, before, strict=True):
        assert list(axis.names) == names
        assert not np.shares_memory(np.asarray(axis), np.asarray(data.index))
        axis.names = ["renamed", "again"][: axis.nlevels]
    assert data.index.name == "changed" and data.columns.name is None
    assert "changed" not in str(pickle.dumps(res))


def test_levels_are_copied_from_the_callers_categories():
    series = pd.Series(pd.Categorical([3, 1, 2]))
    assert not np.shares_memory(read_labels(series).levels.values, series.cat.categories.values)


def test_a_plan_reads_its_design_as_a_fit_does():
    design = {"arm": [b"a", b"a", b"b", b"b"], "week": [0, 1, 0, 1]}
    options = {"subject": "arm", "time": "week", "cov": np.eye(2)}
    # A difference of two differences of means of ten.
    plan = gm.StudyPlan("arm * week", pl.DataFrame(design), **options)
    assert plan.se("arm[T.b]:week", n=10) == approx(np.sqrt(4 / 10))
    with pytest.raises(gm.InputError, match="missing values in 'arm'"):
        gm.StudyPlan("week", design | {"arm": ["a", "a", "", ""]}, **options)


def test_the_times_of_a_wide_table_follow_their_headers():
    wide = pd.DataFrame({"id": ["a", "", ""], "post": [2, 4, 6], "pre": [1, 3, 5]})
    for times in ({"pre": 0, "post": 6}, pd.Series({"pre": 0, "post": 6})):
        long = gm.to_long(wide, "id", ["post", "pre"], times)
        assert long.groupby("time")["y"].sum().to_dict() == {0: 9, 6: 12}
    assert gm.to_long(wide, "id", times={"pre": 0})["y"].tolist() == [1, 3, 5]
    with pytest.raises(gm.InputError, match="times names 'pre', 'after'"):
        gm.to_long(wide, "id", ["post", "pre"], {"pre": 0, "after": 6})


def test_repeated_anova_takes_no_notice_of_rounding():
    age = np.where(NUMBER % 2, DENTAL["age"] * 0.1, DENTAL["age"] / 10)
    table = gm.repeated_anova(DENTAL.assign(age=age), "distance", "child", "age", "sex")
    assert table["F"]["age"] == approx(35.347, abs=1e-3)  # car::Anova

"""Saved results open, whole, in another process and in later releases."""

import copy
import dataclasses
import datetime
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import pytest
from pytest import approx
from samples import (
    DENTAL,
    ROOT,
    Cauchy,
    assert_recomputed,
    dental_model,
    every_kind_of_result,
    hake_model,
    model,
    simulate,
)

import growthmodels as gm
from growthmodels.storage import document
from growthmodels.storage.schema import RECORDS, field_names

SAVED = ROOT / "tests" / "saved"
RESULTS = every_kind_of_result()
NEW = DENTAL[3::4]


def figures(res):
    ahead = res.get_prediction(DENTAL[-1:], DENTAL[:-1]).summary_frame()
    return [
        *res.params,
        *res.theta,
        *res.conf_int().to_numpy().ravel(),
        *res.resid[:3],
        *ahead.iloc[0],
    ]


@pytest.mark.parametrize(
    "path",
    sorted(SAVED.glob("format_*/*.pickle")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_released_files_give_the_figures_that_they_gave_when_saved(path):
    res = gm.load(path)
    stored = json.loads(path.with_name("contents.json").read_text())["figures"][path.stem]
    # The last three are the forecast's error and interval, which took the covariance as known.
    kept = slice(None if path.stem == "bayes" else -3)
    assert figures(res)[kept] == approx(stored[kept])
    assert figures(res)[-3] > 0.999 * stored[-3]
    assert "27 used" in res.summary().as_text() and res.cross_validate().n_failed == 0


@pytest.mark.parametrize("tag", RECORDS)
def test_the_schema_lists_every_field_of_its_classes(tag):
    kind, names = RECORDS[tag]
    assert [field.name for field in dataclasses.fields(kind)] == list(field_names(names).values())


@pytest.mark.parametrize("kind", RESULTS)
def test_the_state_is_plain_data_behind_one_entry_point(kind):
    names = [
        argument
        for op, argument, _ in pickletools.genops(pickle.dumps(RESULTS[kind], 3))
        if op.name == "GLOBAL"
    ]
    assert names == ["growthmodels _restore"]
    assert b"numpy" not in pickle.dumps(RESULTS[kind]) and b"pandas" not in pickle.dumps(
        RESULTS[kind]
    )


def test_files_open_in_a_fresh_process_after_the_frame_has_changed(tmp_path):
    data, knots = DENTAL.copy(), [11]  # noqa: F841
    results = every_kind_of_result(data) | {
        "splines": dental_model(
            data=data, formula="np.log(distance) ~ bs(age, knots=knots, degree=1)"
        ).fit()
    }
    expected = [res.predict(NEW, DENTAL[::2]).iloc[0] for res in results.values()]
    data["age"] = 0
    for kind, res in results.items():
        res.save(tmp_path / kind)
    code = (
        "import pickle, sys; results = [pickle.load(open(name, 'rb')) for name in sys.argv[1:]]; "
        "import growthmodels as gm; d = gm.datasets.load('dental'); "
        "print(*(res.predict(d[3::4], d[::2]).iloc[0] for res in results))"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", code, *results],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert [float(word) for word in done.stdout.split()] == approx(expected), done.stderr


@pytest.mark.parametrize("kind", RESULTS)
def test_without_its_data_a_fit_still_reports_and_predicts(kind):
    res, file = RESULTS[kind], io.BytesIO()
    res.save(file, remove_data=True)
    small = type(res).load(io.BytesIO(file.getvalue()))
    assert (
        DENTAL["distance"][:4].to_numpy().tobytes() not in file.getvalue()
        and b"F01" not in file.getvalue()
    )
    assert small.summary().as_text() == res.summary().as_text()
    assert small.params.equals(res.params)
    assert_recomputed(*(r.get_prediction(NEW, DENTAL[::2]).summary_frame() for r in (small, res)))
    with pytest.raises(gm.InputError, match="remove_data"):
        _ = small.resid
    twin = copy.deepcopy(res)
    twin.remove_data()
    assert len(res.resid) == 108


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_tests_and_comparisons_survive_removing_the_data():
    full, small = dental_model("un").fit(), RESULTS["growth_curve"]
    expected = full.compare_lr_test(small), full.anova(), full.marginal_cov()
    full.remove_data()
    assert_recomputed(full.compare_lr_test(small), expected[0])
    assert_recomputed(full.anova(), expected[1])
    assert_recomputed(full.marginal_cov(), expected[2])
    with pytest.raises(gm.InputError, match="remove_data"):
        full.profile_tests()


@pytest.mark.parametrize("content", [b"", b",child,age\n", pickle.dumps(list(range(99)))[:50]])
def test_other_files_are_refused(content):
    with pytest.raises(gm.InputError, match="not a whole file"):
        gm.load(io.BytesIO(content))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=108, tz="Europe/Berlin"),
        pd.MultiIndex.from_frame(DENTAL[["child", "age"]]),
        pd.CategoricalIndex(DENTAL["sex"]),
        pd.period_range("2020", periods=108, freq="M"),
        pd.Index([f"row {i}" for i in range(108)], name="label"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_any_index_and_dates_come_back(index):
    when = pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(DENTAL["age"], unit="D")
    data = DENTAL.assign(age=when).set_axis(index)
    res = dental_model(data=data).fit()
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_series_equal(again.resid, res.resid, check_freq=False)
    assert again.predict(data).to_numpy() == approx(res.fittedvalues.to_numpy())


def test_models_of_matrices_and_importable_structures_come_back():
    first = dental_model()
    for fitted in (
        gm.GMANOVA(first.Y, first.A, first.B),
        dental_model(Cauchy(variances="distinct")),
    ):
        assert pickle.loads(pickle.dumps(fitted)).fit().llf == approx(fitted.fit().llf)


def test_what_cannot_be_restored_fails_when_saving(tmp_path, monkeypatch):
    def local(x):
        return x

    def in_notebook(x):
        return x

    in_notebook.__module__, in_notebook.__qualname__ = "__main__", "in_notebook"
    monkeypatch.setattr(sys.modules["__main__"], "in_notebook", in_notebook, raising=False)
    fits = [
        dental_model(formula="distance ~ local(age)").fit(),
        dental_model(formula="distance ~ in_notebook(age)").fit(),
    ]
    for res in [*fits, hake_model(curve=lambda t, a, b: a + b * np.log(t)).fit([1, 1])]:
        with pytest.raises(gm.InputError, match="importable module"):
            res.save(tmp_path / "fit")
        assert copy.deepcopy(res).llf == res.llf and not list(tmp_path.iterdir())


def test_an_interrupted_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    RESULTS["gmanova"].save(tmp_path / "fit")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        RESULTS["growth_curve"].save(tmp_path / "fit")
    assert (
        gm.load(tmp_path / "fit").llf == RESULTS["gmanova"].llf
        and len(list(tmp_path.iterdir())) == 1
    )


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(document, "FORMAT", document.FORMAT + 1)
        content = pickle.dumps(RESULTS["growth_curve"])
    with pytest.raises(gm.InputError, match="Upgrade growthmodels"):
        pickle.loads(content)


CODING = patsy.ContrastMatrix([[-0.5], [0.5]], ["[gap]"])
DOSES = pd.Series({8: 0.5, 10: 2.0, 12: 2.5, 14: 7.0})
CUTOFF = datetime.datetime(2020, 1, 11, tzinfo=datetime.timezone.utc)
SQRT = np.sqrt
KINDS = DENTAL.assign(
    band=pd.cut(DENTAL["age"], 2),
    month=pd.PeriodIndex([pd.Period("2020-01", "M") + age for age in DENTAL["age"]]),
    date=pd.Timestamp("2020", tz="Europe/Berlin") + pd.to_timedelta(DENTAL["age"], "D"),
).set_axis(pd.interval_range(0, 108))


@pytest.mark.parametrize(
    "right",
    [
        *("center(age)", "standardize(age)", "band", "month.astype('category')", "SQRT(age)"),
        *("C(sex, CODING)", "C(age.rank(), Helmert)", "age.map(DOSES)", "I(date > CUTOFF)"),
    ],
)
def test_a_file_names_no_class_and_holds_no_long_double(right):
    res = dental_model(data=KINDS, formula=f"distance ~ {right}", between="1").fit()
    content = pickle.dumps(res, 3)
    named = [name for op, name, _ in pickletools.genops(content) if op.name == "GLOBAL"]
    assert named == ["growthmodels _restore"] and b"f16" not in content
    pd.testing.assert_series_equal(pickle.loads(content).resid, res.resid)


@pytest.mark.parametrize("structure", ["markov", "cs", Cauchy()])
def test_without_its_data_a_fit_keeps_no_time_of_a_single_row(structure):
    data = simulate(own_times=True).assign(hinge=lambda d: np.maximum(d["t"] - 3, 0))
    res, file = model(data, structure, "y ~ t + hinge").fit(), io.BytesIO()
    res.save(file, remove_data=True)
    for name in ("t", "hinge", "y"):
        inner = np.unique(data[name])[1:-1]
        assert not [value for value in inner if value.tobytes() in file.getvalue()]
    small = gm.load(io.BytesIO(file.getvalue()))
    ours, theirs = (r.get_prediction(data[4:9], data[:4]).summary_frame() for r in (small, res))
    pd.testing.assert_frame_equal(ours, theirs)
    for call in (small.marginal_cov, lambda: small.marginal_means("t", at={"t": data["t"].max()})):
        with pytest.raises(gm.InputError):
            call()


@pytest.mark.parametrize("kind", RESULTS)
def test_a_file_that_is_cut_short_or_damaged_is_refused(kind):
    content = pickle.dumps(RESULTS[kind])
    damaged = content.replace(b"design", b"dezign"), b"child,sex\nF01,female\n"
    for broken in (*(content[:end] for end in range(0, len(content), 97)), *damaged):
        with pytest.raises(gm.InputError, match="not a whole file"):
            gm.load(io.BytesIO(broken))


def test_cloudpickle_ships_a_local_function():
    def bend(age):
        return np.maximum(age - 10, 0)

    for res in (
        dental_model(formula="distance ~ age + bend(age)").fit(),
        hake_model(curve=lambda t, a, b: a + b * np.log(t)).fit([1, 1]),
    ):
        assert_recomputed(pickle.loads(cloudpickle.dumps(res)).resid, res.resid)
        assert pickle.loads(cloudpickle.dumps(res.model)).exog == approx(res.model.exog)


class Mine(gm.GrowthCurve):
    pass


def test_a_subclass_comes_back_as_itself():
    res = Mine.from_formula("distance ~ age", DENTAL, subject="child").fit()
    assert type(copy.deepcopy(res).model) is Mine
    assert type(pickle.loads(cloudpickle.dumps(res)).model).__name__ == "Mine"

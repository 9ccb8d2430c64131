"""Cross-validation against the papers' tables, simulation, and the bootstrap."""

import io
import os
import sys

import joblib
import numpy as np
import pytest
from pytest import approx
from samples import DENTAL, MICE, PHOSPHATE, dental_model, model, simulate
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.display import progress
from growthmodels.resampling import refits

GROUPED = [[3], [6], [9], [12], [15, 18, 21]]
LINE, PARABOLA = "weight ~ day", "weight ~ day + I(day**2)"


@pytest.mark.parametrize(
    ("formula", "order", "boxcox", "variances", "printed", "tolerance"),
    [
        (LINE, 1, None, GROUPED, [0.0477, 0.0602, 0.0617, 0.0808], 1e-4),
        (LINE, 1, None, "equal", [0.0454, 0.0822, 0.0866, 0.1097], 1e-4),
        (PARABOLA, 1, None, GROUPED, [0.0403, 0.0523, 0.0588, 0.0722], 1e-4),
        (PARABOLA, 1, None, "equal", [0.0406, 0.0525, 0.0628, 0.0965], 1e-4),
        (LINE, 1, True, GROUPED, [0.0391, 0.0549, 0.0610, 0.0748], 1e-4),
        (LINE, 1, True, "equal", [0.0418, 0.0729, 0.0798, 0.1067], 1e-4),
        (LINE, 2, True, GROUPED, [0.0367, 0.0638, 0.0654, 0.0847], 1e-4),
        # The last row is known to reproduce only to 0.0003, beyond its rounding.
        (LINE, 2, True, "equal", [0.0354, 0.0836, 0.0777, 0.1084], 3.5e-4),
    ],
)
def test_lee_and_hsu_tables_2_and_3(formula, order, boxcox, variances, printed, tolerance):
    structure = cs.AR(order, variances=variances)
    res = gm.GrowthCurve.from_formula(
        formula, MICE, subject="mouse", cov_struct=structure, boxcox=boxcox
    ).fit()
    assert [res.cross_validate(last=k).mard for k in (1, 2, 3, 4)] == approx(printed, abs=tolerance)


def last_occasions(data, time, p):
    return data[data[time].isin(np.unique(data[time])[-p:])]


def dental_row(rows):
    return "distance ~ age", DENTAL.query(rows), "child"


def mice_row(p):
    return LINE, last_occasions(MICE, "day", p), "mouse"


def glucose_row(p):
    formula = "phosphate ~ np.minimum(hours, 2) + np.maximum(hours - 2, 0)"
    return formula, last_occasions(PHOSPHATE.query("group == 'obese'"), "hours", p), "patient"


@pytest.mark.parametrize(
    ("row", "method", "msd", "mad"),
    [
        (dental_row("age > 0"), "ML", 3.2131, 1.3854),
        (dental_row("child != 'M09'"), "ML", 2.5488, 1.2296),
        (dental_row("sex == 'male'"), "ML", 4.0979, 1.5828),
        (dental_row("sex == 'male' and child != 'M09'"), "ML", 2.8701, 1.3544),
        (dental_row("sex == 'female'"), "ML", 1.0570, 0.8676),
        (mice_row(4), "ML", 0.0024, 0.0430),
        (mice_row(5), "ML", 0.0023, 0.0390),
        (mice_row(6), "ML", 0.0027, 0.0454),
        (mice_row(7), "ML", 0.0024, 0.0412),
        (glucose_row(5), "ML", 0.0949, 0.2530),
        (glucose_row(6), "ML", 0.0797, 0.2342),
        (glucose_row(7), "ML", 0.0874, 0.2467),
        (dental_row("sex == 'female'"), "Bayes", 1.0100, 0.8568),
        (dental_row("sex == 'male'"), "Bayes", 3.8780, 1.5674),
    ],
)
def test_lee_and_chang_table_1(row, method, msd, mad):
    fitted = gm.GrowthCurve.from_formula(
        row[0], row[1], subject=row[2], cov_struct=cs.Toeplitz(step="occasion")
    )
    errors = (fitted.fit() if method == "ML" else fitted.fit_bayes("mode")).cross_validate(
        use_partial=True
    )
    assert (errors.msd, errors.mad) == approx((msd, mad), abs=3e-4)


@pytest.mark.parametrize("use_partial", [False, True])
def test_cross_validation_is_a_refit_by_hand(use_partial):
    data = simulate(n=20).sample(frac=1, random_state=0)
    options = {"formula": "y ~ g + t", "re_formula": "1", "weights": "w"}
    table = model(data, "ar1", **options).fit(reml=True).cross_validate(2, use_partial).predictions
    own = data[data["id"] == 5].sort_values("t")
    refit = model(
        data.drop(index=own.index[-2:] if use_partial else own.index), "ar1", **options
    ).fit(reml=True)
    assert table.loc[own.index[-2:], "predicted"].to_numpy() == approx(
        refit.predict(own[-2:], own[:-2]).to_numpy()
    )
    assert list(table.index) == [label for label in data.index if label in table.index]


def test_failed_refits_are_counted():
    res = dental_model(data=DENTAL.query("sex == 'male' or child == 'F01'")).fit()
    with pytest.warns(ConvergenceWarning, match="1 of 17 refits failed"):
        errors = res.cross_validate()
    assert list(errors.failures) == ["F01"] and errors.predictions["predicted"].isna().sum() == 1
    with pytest.warns(ConvergenceWarning, match="of 20 refits failed"):
        replicates = res.bootstrap(20, seed=0)
    assert 0 < replicates.n_failed == replicates.params.iloc[:, 0].isna().sum()


def test_simulations_have_the_fitted_moments():
    data = simulate(n=20, missing=0).sample(frac=1, random_state=0)
    res = model(data, cs.AR(1, by="g"), re_formula="1", weights="w").fit()
    own = data[data["id"] == 3].sort_values("t").index
    draws = res.simulate(20_000, seed=1).loc[own]
    assert draws.mean(axis=1).to_numpy() == approx(res.fittedvalues[own].to_numpy(), abs=0.06)
    assert np.cov(draws) == approx(res.marginal_cov(3).to_numpy(), abs=0.2)


@pytest.mark.parametrize(("kind", "cov_type"), [("parametric", "nonrobust"), ("subject", "CR0")])
def test_bootstrap_errors_are_near_the_analytic_ones(kind, cov_type):
    res = model(simulate(n=100)).fit(cov_type=cov_type)
    replicates = res.bootstrap(400, kind, seed=0)
    assert replicates.bse.to_numpy() == approx(res.bse.to_numpy(), rel=0.12)
    assert replicates.conf_int().to_numpy() == approx(
        res.conf_int().to_numpy(), abs=0.4 * res.bse.max()
    )


def test_a_seed_gives_one_result_on_cores_and_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    res = dental_model().fit()
    serial = res.bootstrap(12, seed=5).params.to_numpy()
    assert res.bootstrap(12, seed=5, n_jobs=2).params.to_numpy() == approx(serial, rel=1e-12)
    calibrated = res.model.fit(ddf="bootstrap", reps=19).conf_int()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert res.bootstrap(12, seed=5, n_jobs=-1).params.to_numpy() == approx(serial, rel=1e-12)
        assert res.cross_validate(n_jobs=-1).n_failed == 0
        shared = res.model.fit(ddf="bootstrap", reps=19, n_jobs=-1).conf_int()
        assert shared.to_numpy() == approx(calibrated.to_numpy(), rel=1e-10)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_where_someone_watches(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", 0)
    dental_model().fit().bootstrap(3)
    dental_model().fit_bayes(draws=600, seed=0)
    assert [word in stream.getvalue() for word in ("Bootstrap", "Sampling")] == [is_terminal] * 2


def test_workers_share_the_cores_between_their_blas_threads(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)

    def threads(number, rng):
        return int(os.environ["OPENBLAS_NUM_THREADS"])

    done, _ = refits.run(threads, 4, 0, 2, "Threads")
    assert set(done.values()) == {max(joblib.cpu_count() // 2, 1)}

"""A plan's time is tied to its pilot's. Expected values are from dense algebra."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import simulate

import growthmodels as gm

WEEKS = np.array([0, 2, 4, 8])
START = pd.Timestamp("2021-03-01")
PILOT = simulate(p=4, missing=0).assign(
    visit=lambda d: d["t"].astype(int),
    week=lambda d: WEEKS[d["visit"] - 1],
    day=lambda d: 7 * d["week"] + 1,
    month=lambda d: d["day"] / 30.4,
    elapsed=lambda d: pd.to_timedelta(7 * d["week"], "D"),
    date=lambda d: START + d["elapsed"],
    label=lambda d: pd.Categorical.from_codes(d["visit"] - 1, list("zyxw"), ordered=True),
)


def pilot(formula="y ~ week", data=PILOT, **options):
    return gm.GrowthCurve.from_formula(formula, data, subject="id", **options).fit(reml=True)


def variance(fit, weeks=WEEKS, retention=None, **columns):
    design = pd.DataFrame({"week": weeks, **columns})
    design = design.merge(pd.DataFrame({"arm": ["a", "b"]}), how="cross")
    options = {"subject": "arm", "time": "week", "cov": fit, "retention": retention}
    return gm.StudyPlan("arm * week", design, **options).se("arm[T.b]:week", 1) ** 2


def dense(V, weeks=WEEKS):
    X = np.vander(weeks, 2)
    return 2 * np.linalg.inv(X.T @ np.linalg.solve(V, X))[0, 0]


@pytest.mark.parametrize(
    "options",
    [
        {"time": "date", "cov_struct": "markov"},
        {"time": "elapsed", "cov_struct": "markov"},
        {"time": "day", "cov_struct": "ar1"},
        {"time": "month", "cov_struct": "un"},
        {"time": "visit", "cov_struct": "ar1"},
        {"time": "label", "cov_struct": "toeplitz"},
        {"time": "day", "re_formula": "1 + day"},
        {"time": "date", "re_formula": "1 + week"},
        {"time": "week", "cov_struct": "cs", "sd_formula": "visit"},
    ],
)
def test_a_plan_that_repeats_the_pilot_has_its_covariance(options):
    fit = pilot(**options)
    assert variance(fit) == approx(dense(fit.marginal_cov(subject=0)))


def test_a_change_of_unit_reaches_other_times_and_dates_may_start_anywhere():
    fit, weeks = pilot(time="date", cov_struct="markov"), np.array([0, 3, 10])
    V = fit.theta["sigma"] ** 2 * fit.theta["rho"] ** (7 * np.abs(weeks[:, None] - weeks))
    dates = pd.Timestamp("2030-01-01") + pd.to_timedelta(7 * weeks, "D")
    assert [variance(fit, weeks), variance(fit, weeks, date=dates)] == approx([dense(V, weeks)] * 2)


def test_a_time_that_cannot_be_tied_is_refused():
    staggered = PILOT.assign(date=PILOT["date"] + pd.to_timedelta(PILOT["id"], "D"))
    emptied = pilot(time="day", cov_struct="markov")
    emptied.remove_data()
    for fit, weeks in [
        (pilot("y ~ 1", time="date", cov_struct="markov"), WEEKS),
        (pilot(data=staggered, time="date", cov_struct="markov"), WEEKS),
        (pilot(time="visit", cov_struct="ar1"), [0, 2, 6]),
        (emptied, WEEKS),
    ]:
        with pytest.raises(gm.InputError, match="Add the column"):
            variance(fit, weeks)


@pytest.mark.parametrize(
    ("options", "columns", "words"),
    [
        ({"time": "day", "re_formula": "1 + day"}, {"day": 7 * WEEKS + 8}, "does not go with"),
        ({"time": "day", "cov_struct": "markov"}, {"day": WEEKS}, "does not go with"),
        ({"formula": "y ~ 1", "time": "date", "cov_struct": "car1"}, {"date": WEEKS}, "days since"),
        ({"time": "week", "cov_struct": "cs", "sd_formula": "w"}, {"w": 9}, "extrapolated"),
    ],
)
def test_a_column_that_is_counted_otherwise_is_pointed_out(options, columns, words):
    with pytest.warns(gm.DataWarning, match=words):
        variance(pilot(**options), **columns)


def test_retention_follows_its_labels():
    V, shares = np.eye(4) + 1, [1, 0.9, 0.6, 0.5]
    labelled = pd.Series(shares, WEEKS)[::-1]
    for given in (labelled, labelled.to_dict()):
        assert variance(V, retention=given) == approx(variance(V, retention=shares))

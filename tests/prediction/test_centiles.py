"""Centiles and z-scores, against exact t theory, dense algebra and simulation."""

import functools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, dental_model, every_kind_of_result, model, rated, schools, simulate
from scipy import integrate, special, stats

import growthmodels as gm
from growthmodels.inference.normal_scores import mixture_score

DATA = simulate(n=30)
GIRL = DENTAL[DENTAL["child"] == "F03"]
Q = [0.1, 3, 50, 90, 99.9]


@functools.cache
def kinds():
    dental = every_kind_of_result() | {"mcmc": dental_model().fit_bayes(draws=50, chains=1, seed=0)}
    found = {name: (result, GIRL, "distance") for name, result in dental.items()}
    clustered, crossed = schools(), rated()
    models = {
        "box-cox": (model(DATA, boxcox=True, sd_formula="t", weights="w"), DATA),
        "clusters": (model(clustered, "ind", re_formula="1", cluster="c"), clustered),
        "crossed": (gm.GrowthCurve.from_formula("y ~ t + (1 | id) + (1 | r)", crossed), crossed),
    }
    for name, (built, data) in models.items():
        found[name] = built.fit(), data[data["id"] == 3].sort_values("t"), "y"
    mice = gm.datasets.load("mice")
    curve = gm.NonlinearGrowthCurve.from_formula(
        "weight ~ day", mice, curve="gompertz", subject="mouse", random=["asymptote"]
    )
    return found | {"linear effect": (curve.fit(), mice[:7], "weight")}


KINDS = ["growth_curve", "gmanova", "nonlinear", "bayes", "mcmc", "box-cox", "clusters", "crossed"]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("kind", [*KINDS, "linear effect"])
def test_centiles_end_the_intervals_and_z_scores_invert_them(kind, is_given):
    result, record, response = kinds()[kind]
    new, given = record[2:][::-1], record[:2] if is_given else None
    table = result.centiles(new, Q, given)
    assert table.index.equals(new.index) and list(table) == Q
    ends = result.get_prediction(new, given).conf_int(obs=True, alpha=0.002)
    assert table[[0.1, 99.9]].to_numpy() == approx(ends)
    for q in Q:
        scores = result.z_scores(new.assign(**{response: table[q]}), given)
        assert scores.to_numpy() == approx(stats.norm.ppf(q / 100), abs=1e-6)
    assert result.plot_centiles().axes[0].texts[-1].get_text() == "97"


def test_children_seen_once_have_the_exact_t_of_a_regression():
    once = DATA.groupby("id").sample(1, random_state=0)
    result = gm.GrowthCurve.from_formula("y ~ t", once, cov_struct="ind").fit(reml=True)
    new = pd.DataFrame({"t": [1.0, 3, 7], "y": [-1e4, 15, 60]})
    X, x = (np.column_stack([np.ones(len(d)), d["t"]]) for d in (once, new))
    beta, (rss,), *_ = np.linalg.lstsq(X, once["y"], rcond=None)
    df = len(X) - 2
    se = np.sqrt(rss / df * (1 + np.diag(x @ np.linalg.solve(X.T @ X, x.T))))
    exact = stats.t(df, x @ beta, se)
    assert result.centiles(new, 3)[3].to_numpy() == approx(exact.ppf(0.03), rel=1e-5)
    tail = np.minimum(exact.cdf(new["y"]), exact.sf(new["y"]))
    expected = stats.norm.isf(tail) * np.sign(new["y"] - x @ beta)
    assert result.z_scores(new).to_numpy() == approx(expected, rel=1e-5)


def test_a_conditional_score_is_that_of_the_conditional_normal():
    result = dental_model("ind", re_formula="1 + age").fit(ddf="asymptotic")
    V, y = result.marginal_cov().to_numpy(), GIRL["distance"].to_numpy()
    X = np.column_stack([np.ones(4), GIRL["age"], np.zeros((4, 2))])
    gain, e = np.linalg.solve(V[:3, :3], V[:3, 3]), y - X @ result.params
    d = X[3] - gain @ X[:3]
    variance = V[3, 3] - gain @ V[:3, 3] + d @ result.cov_params() @ d
    expected = (e[3] - gain @ e[:3]) / np.sqrt(variance)
    assert result.z_scores(GIRL[3:], GIRL[:3]).item() == approx(expected)


@pytest.mark.parametrize(("t", "df"), [(45, 1e5), (80, 900), (1e9, 50), (30, 500)])
def test_scores_beyond_the_smallest_float_are_those_of_the_integrated_density(t, df):
    width, peak = (df + t**2) / (df * t), stats.t.logpdf(t, df)
    area = integrate.quad(lambda u: np.exp(stats.t.logpdf(t + width * u, df) - peak), 0, np.inf)[0]
    expected = special.ndtri_exp(peak + np.log(area * width))
    assert mixture_score(np.array([[-t, t]]), df, 1.0) == approx([expected, -expected], abs=1e-6)


def test_a_normal_score_is_itself():
    t = np.array([-500, -40, -9, 0, 1e-3, 9, 40])
    assert mixture_score(t[None], np.inf, 1.0) == approx(t, rel=1e-6, abs=1e-9)


def test_incomplete_rows_are_nan():
    result = dental_model().fit()
    gappy = GIRL.assign(age=[8, np.nan, 12, 14], distance=[20, 21, np.nan, 23])
    assert result.z_scores(gappy).isna().tolist() == [False, True, True, False]
    assert result.centiles(gappy).isna().sum(axis=1).tolist() == [0, 7, 0, 0]
    assert result.z_scores(gappy[1:3]).isna().all() and result.centiles(gappy[:0]).shape == (0, 7)
    result.remove_data()
    assert result.z_scores(gappy).count() == 2


def test_a_row_that_is_given_warns():
    with pytest.warns(gm.DataWarning, match=r"2 row.*also in `given`.*NaN"):
        scores = dental_model().fit().z_scores(GIRL, GIRL[:2])
    assert scores.isna().tolist() == [True, True, False, False]
    with pytest.warns(gm.DataWarning, match=r"2 row.*too near zero"):
        dental_model("ind", re_formula="1").fit().z_scores(GIRL, GIRL[:2])


@pytest.mark.parametrize("q", [0, [50, 100], [], "50", [3, 3], [np.nan], None, True])
def test_bad_percentages_are_refused(q):
    with pytest.raises(gm.InputError, match=r"^q "):
        dental_model().fit().centiles(GIRL, q)


def test_fractions_for_percentages_draw_a_warning():
    with pytest.warns(gm.DataWarning, match="in percent"):
        dental_model().fit().centiles(GIRL, [0.03, 0.5, 0.97])


def test_rows_with_no_distribution_are_refused():
    with pytest.raises(gm.InputError, match="spread of these rows is unknown"):
        dental_model("un").fit().centiles(GIRL.assign(age=GIRL["age"] + 1))
    with pytest.raises(gm.InputError, match="distance"):
        dental_model().fit().z_scores(GIRL.drop(columns="distance"))
    with pytest.raises(gm.InputError, match="distance"):
        dental_model(boxcox=True).fit().z_scores(GIRL.assign(distance=-1))

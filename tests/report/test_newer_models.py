"""The course's tables and all figures, for spreads, responses, blocks, clusters and mixed curves.

The expected numbers are from plain algebra on theta, or from a linear model that is the same model.
"""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import model, simulate

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = simulate(n=24, p=4, missing=0.1).assign(school=lambda d: d["id"] % 6)
DATA = DATA.assign(y=DATA["y"] + 1.5 * DATA["school"], late=DATA["t"] > 2).sample(
    frac=1, random_state=0
)
_NOISE = np.random.default_rng(0).normal(size=len(DATA))
BOTH = pd.concat(
    [DATA.assign(part="arm"), DATA.assign(part="leg", y=10 * DATA["y"] + 20 * _NOISE)],
    ignore_index=True,
)
TWICE = pd.concat([DATA, DATA.assign(y=DATA["y"] + _NOISE / 2)], ignore_index=True)


def line(t, a, b):
    return a + b * t


MODELS = {
    "sd_formula": lambda: model(DATA, "ind", sd_formula="t", re_formula="1"),
    "mean": lambda: model(DATA, cs.Independence(variances="mean"), re_formula="1"),
    "changing group": lambda: model(DATA, cs.Independence(variance_by="late"), re_formula="1"),
    "nugget": lambda: model(TWICE, cs.Markov(nugget=True), re_formula="1"),
    "across": lambda: model(
        BOTH,
        cs.AR(1, across="part"),
        "y ~ 0 + part + part:t",
        re_formula=["0 + I(1 * (part == 'arm'))"],
    ),
    "blocks": lambda: model(DATA, "ind", re_formula="0 + C(late)", re_struct="exchangeable"),
    "clusters": lambda: model(DATA, "ind", re_formula="1", cluster="school"),
    "curve": lambda: gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", DATA, curve=line, subject="id", random=["a"]
    ),
}


@functools.cache
def fit(kind):
    return MODELS[kind]().fit([15, 1]) if kind == "curve" else MODELS[kind]().fit()


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_every_figure_is_drawn_and_a_newcomer_is_treated_as_the_fit_was(kind):
    res, data = fit(kind), {"across": BOTH, "nugget": TWICE}.get(kind, DATA)
    res.plot(), res.plot_residuals(), res.plot_residuals("subject"), res.plot_covariance()
    (
        res.plot_random_effects(),
        res.plot_forecast(data.query("id == 1 and t == 3"), data.query("t < 3")),
    )
    figure = res.plot_subjects(1, one_step_ahead=True)
    figure.savefig(io.BytesIO(), dpi=10)
    own = pd.Series(np.concatenate([ax.lines[2].get_ydata() for ax in figure.axes]))
    assert sorted(own) == approx(sorted((data["y"] - res.resid_subject)[data["id"] == 1]))
    pd.testing.assert_frame_equal(res.predict_random_effects(data), res.random_effects_table())


@pytest.mark.parametrize("kind", ["sd_formula", "mean", "changing group", "nugget"])
def test_shares_average_the_error_over_the_rows(kind):
    res = fit(kind)
    theta, between = res.theta, res.theta["sd(Intercept)"] ** 2
    at, sd, sd_at = {"t": 4}, theta.get("sigma"), theta.get("sigma")
    if kind == "sd_formula":
        sd, sd_at = (sd * np.exp(theta["log_sd[t]"] * t) for t in (DATA["t"], 4))
    elif kind == "mean":
        late = res.fittedvalues_subject + res.params["t"] * (4 - DATA["t"])
        sd, sd_at = (sd * mean ** theta["power"] for mean in (res.fittedvalues_subject, late))
    elif kind == "changing group":
        at, sd_at = {"late": True}, theta["late[True]:sigma"]
        sd = np.where(DATA["late"], sd_at, theta["late[False]:sigma"])
    error = np.mean(np.square(sd))
    assert res.icc().iloc[0, 0] == approx(between / (between + error))
    assert res.icc(at).iloc[0, 0] == approx(between / (between + np.mean(np.square(sd_at))))
    assert res.r_squared()["conditional"] == approx(
        1 - error / (res.fittedvalues.var() + between + error)
    )


@pytest.mark.filterwarnings("ignore:The labels of")
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_responses_are_never_pooled():
    res = fit("across")
    for call in (res.icc, res.r_squared):
        with pytest.raises(gm.InputError, match="response='arm'"):
            call()
    between, error = res.cov_re.iloc[0, 0], res.theta["sigma[arm]"] ** 2
    assert res.icc(response="arm").iloc[0, 0] == approx(between / (between + error))
    mean = res.fittedvalues[BOTH["part"] == "arm"].var()
    assert res.r_squared(response="arm")["marginal"] == approx(mean / (mean + between + error))
    covariance = res.theta[["sigma[arm]", "sigma[leg]", "corr[arm, leg]"]].prod()
    assert res.variance_components().loc["cov(residual[arm], residual[leg])", "estimate"] == approx(
        covariance
    )
    spread, correlation = res.plot_covariance().axes
    assert spread.lines[3].get_ydata() == approx(res.theta["sigma[leg]"])
    assert correlation.lines[3].get_ydata() == approx(res.theta["rho"] ** np.arange(1, 4))
    for figure in (res.plot(), gm.plot_profiles(BOTH, "y", "t", "id", by="part")):
        records = figure.axes[0].collections[1].get_segments()
        assert len(records) == 48 and all((np.diff(record[:, 0]) > 0).all() for record in records)
    ahead = pd.DataFrame({"id": 1, "t": 5, "part": ["arm", "leg"]})
    arm, leg = res.plot_forecast(ahead, BOTH).axes
    history = BOTH.query("id == 1 and part == 'leg'").sort_values("t")
    assert arm.get_title() == "id 1, arm" and leg.lines[0].get_ydata() == approx(
        history["y"].to_numpy()
    )
    assert res.model.fit_each().loc[1].filter(like="leg").tolist() == approx(
        np.polyfit(history["t"], history["y"], 1)[::-1]
    )


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_a_variance_group_may_change_within_a_subject():
    res = fit("changing group")
    fitted = res.plot_covariance().axes[0].lines[3]
    assert fitted.get_xdata() == approx([3, 4], abs=0.1)
    assert fitted.get_ydata() == approx(np.hypot(*res.theta[["late[True]:sigma", "sd(Intercept)"]]))


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_an_exchangeable_block_has_one_variance_and_one_covariance():
    res = fit("blocks")
    assert res.variance_components()["estimate"].tolist() == approx(
        [*res.cov_re.iloc[0], res.scale]
    )


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_clusters_have_their_own_share_and_are_left_out_whole():
    res = fit("clusters")
    school, subject, error = res.theta[["school:sd(Intercept)", "sd(Intercept)", "sigma"]] ** 2
    assert res.variance_components()["estimate"].to_dict() == approx(
        {"var(Intercept)": subject, "school:var(Intercept)": school, "var(residual)": error}
    )
    total = school + subject + error
    assert res.icc()["estimate"].to_dict() == approx(
        {"subject": 1 - error / total, "cluster": school / total}
    )
    assert res.icc({"t": 2}).to_numpy() == approx(res.icc().to_numpy())
    assert res.r_squared()["conditional"] == approx(1 - error / (total + res.fittedvalues.var()))
    table, own = res.influence(), DATA["school"] == 2
    change = res.params - model(DATA[~own], "ind", re_formula="1", cluster="school").fit().params
    same = np.equal.outer(*[DATA["id"][own].to_numpy()] * 2)
    V = school + subject * same + error * np.eye(own.sum())
    distance = res.resid[own] @ np.linalg.solve(V, res.resid[own])
    assert table.loc[2].iloc[1:4].tolist() == approx([*change / res.bse, distance], abs=1e-5)
    assert res.plot_influence(table).axes[1].get_xlabel() == "school"
    assert res.plot_covariance().axes[1].lines[1].get_ydata() == approx(1 - error / total)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_subjects_without_effects_share_only_their_clusters():
    table = model(DATA, "ind", cluster="school").fit().icc()
    assert table.loc["subject"].tolist() == approx(table.loc["cluster"].tolist())


def test_a_curve_that_is_a_line_gets_the_linear_models_tables():
    curve, linear = fit("curve"), model(DATA, "ind", re_formula="1").fit()
    for name in ("icc", "r_squared", "variance_components", "influence"):
        ours, theirs = (getattr(res, name)().to_numpy() for res in (curve, linear))
        assert ours == approx(theirs, rel=2e-3, abs=1e-4), name
    assert curve.model.fit_each([15, 1]).to_numpy() == approx(
        linear.model.fit_each().to_numpy(), nan_ok=True
    )


@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_a_curve_reads_its_columns_in_each_fit_and_comparison():
    def dosed(t, a, b, *, w):
        return a + b * t * w

    curve = gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", DATA, curve=dosed, subject="id", between="g"
    )
    linear = model(DATA, "ind", "y ~ I(t * w)", between="g")
    assert curve.fit_each([15, 1]).to_numpy() == approx(
        linear.fit_each().to_numpy(), 1e-5, nan_ok=True
    )
    ours, theirs = curve.fit([15, 1]).compare_groups("g"), linear.fit(reml=True).compare_groups("g")
    assert ours.iloc[0, 2:].tolist() == approx(theirs.iloc[0, 2:].tolist(), 1e-4)
    shared = gm.NonlinearGrowthCurve.from_formula("y ~ t", DATA, curve=gm.SITAR(df=2), subject="id")
    with pytest.raises(gm.InputError, match="subject_params"):
        shared.fit_each()

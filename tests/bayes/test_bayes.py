"""Lee and Chang (2000), section 3."""

import itertools

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import DENTAL, assert_recomputed, dental_model, model, simulate
from scipy import integrate, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.bayes import mixing
from growthmodels.cov_struct import toeplitz

# So few subjects leave the prior, and so the Jacobian, much to say.
TINY = simulate(n=5, p=3, missing=0.07, seed=3)
GIRLS = DENTAL.query("sex == 'female'").assign(t=lambda d: d["age"] / 2 - 3)


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def toeplitz_grid():
    return [
        (a, b)
        for a, b in itertools.product(midpoints(-1, 1, 50), repeat=2)
        if b > 2 * a * a - 0.9999
    ]


def quadrature(data, structure, thetas):
    """Give the posterior means and standard deviations of the slope and the correlations."""
    dense, (n, c), logs, values = Dense(data, structure), (len(data), 2), [], []
    for theta in thetas:
        V = dense.full_V({"sigma": 1, **theta})
        if np.linalg.eigvalsh(V)[0] > 0:
            beta, cov = dense.gls({"sigma": 1, **theta})
            r = data["y"] - dense.X @ beta
            rss = r @ np.linalg.solve(V, r)
            logs.append(
                (np.linalg.slogdet(cov)[1] - np.linalg.slogdet(V)[1] - (n - c) * np.log(rss)) / 2
            )
            values.append([beta[1], *theta.values(), cov[1, 1] * rss / (n - c - 2)])
    weights, values = np.exp(logs) / np.exp(logs).sum(), np.array(values)
    mean, variance = weights @ values, weights @ values**2 - (weights @ values) ** 2
    variance[0] += mean[-1]
    return mean[:-1], np.sqrt(variance[:-1])


def departures(data, structure, thetas):
    """Give the errors of the sampler's means and standard deviations, in standard deviations."""
    draws = model(data, structure).fit_bayes(draws=1500, seed=0).draws[["t", *thetas[0]]]
    mean, sd = quadrature(data, structure, thetas)
    return np.abs(np.r_[draws.mean() - mean, draws.std() - sd]) / np.tile(sd, 2)


TOEPLITZ = [{"rho[1]": a, "rho[2]": b} for a, b in toeplitz_grid()]


@pytest.mark.parametrize(
    ("structure", "thetas"),
    [
        (cs.AR(1), [{"rho": r} for r in midpoints(-1, 1, 200)]),
        (cs.Exchangeable(), [{"rho": r} for r in midpoints(-0.5, 1, 200)]),
        (cs.Markov(), [{"rho": r} for r in midpoints(0, 1, 200)]),
        (cs.Toeplitz(bands=1), [{"rho[1]": r} for r in midpoints(-(0.5**0.5), 0.5**0.5, 200)]),
        pytest.param(cs.Toeplitz(), TOEPLITZ, marks=pytest.mark.study),
        pytest.param(
            cs.AR(2),
            [
                {"phi[1]": a * (1 - b) / (1 - a * a), "phi[2]": (b - a * a) / (1 - a * a)}
                for a, b in toeplitz_grid()
            ],
            marks=pytest.mark.study,
        ),
    ],
    ids=lambda value: repr(value) if isinstance(value, cs.CovStruct) else "",
)
def test_sampler_agrees_with_quadrature(structure, thetas):
    # With some 3,000 effective draws, 0.07 is nearly four standard errors.
    assert departures(TINY, structure, thetas).max() < 0.07


@pytest.mark.study
def test_a_wrong_jacobian_would_be_seen(monkeypatch):
    monkeypatch.setattr(toeplitz, "log_volume", lambda z: np.log1p(-(np.tanh(z) ** 2)).sum())
    assert departures(TINY, cs.Toeplitz(), TOEPLITZ).max() > 0.2


@pytest.fixture(scope="module")
def girls():
    return gm.GrowthCurve.from_formula(
        "distance ~ t", GIRLS[:-1], subject="child", cov_struct="toep"
    ).fit_bayes(seed=1)


def test_tables_2_and_3(girls):
    draws = girls.draws.assign(sigma=girls.draws["sigma"] ** 2)
    printed, sd = (
        [20.233, 0.952, 4.426, 0.814, 0.775, 0.703],
        np.array([0.668, 0.158, 1.732, 0.080, 0.095, 0.129]),
    )
    # The paper has 500 draws, so its means have errors of 0.045 standard deviations or more.
    assert (np.abs(draws.mean() - printed) < 0.16 * sd).all()
    row = girls.get_prediction(GIRLS[-1:], GIRLS[:-1]).summary_frame().iloc[0]
    assert row[["mean", "obs_ci_lower", "obs_ci_upper"]].tolist() == approx(
        [27.765, 25.476, 30.005], abs=0.06
    )
    assert girls.converged and girls.diagnostics()["ess_bulk"].min() > 1000


def test_densities_agree_with_the_intervals_and_the_draws(girls):
    prediction = girls.get_prediction(GIRLS[-1:], GIRLS[:-1])
    y = np.linspace(*prediction.summary_frame(0.1).iloc[0, -2:], 301)
    assert integrate.simpson(prediction.density(y).iloc[:, 0], x=y) == approx(0.9)
    assert prediction.cov().iloc[0, 0] == approx(prediction.summary_frame()["obs_se"].item() ** 2)
    for name in ("t", "sigma"):
        x = np.linspace(*girls.draws[name].quantile([0.1, 0.9]), 101)
        assert integrate.simpson(girls.density(name, x), x=x) == approx(0.8, abs=0.025)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_the_mode_gives_the_papers_t_approximations():
    data = simulate(n=12)
    mode, dense = model(data, "toep").fit_bayes("mode"), Dense(data, cs.Toeplitz())
    reml, df = mode.model.fit(reml=True, ddf="residual"), len(data) - 2
    assert mode.theta.to_numpy() == approx(reml.theta.to_numpy())
    assert mode.conf_int().to_numpy() == approx(reml.conf_int().to_numpy())
    assert mode.variance_distribution().mean() == approx(reml.theta["sigma"] ** 2 * df / (df - 2))
    # Equation 15.
    region, direction = mode.credible_region(0.1), np.array([1, 0.1])
    reach = np.sqrt(
        2
        * stats.f.isf(0.1, 2, df)
        / (direction @ np.linalg.solve(dense.gls(reml.theta)[1], direction))
    )
    assert [
        region.contains(mode.params + share * reach * direction) for share in (0.999, 1.001)
    ] == [True, False]
    # Equation 28.
    own = data[data["id"] == 1]
    new, given = own[:-3:-1], own[:-2]
    (center, from_mean, variance), region = (
        dense.predict(reml.theta, new, given),
        mode.get_prediction(new, given).region(),
    )
    assert region.center.to_numpy() == approx(center) and region.bound == approx(
        2 * stats.f.isf(0.05, 2, df)
    )
    assert region.shape.to_numpy() == approx(from_mean + variance)


def test_independent_errors_give_the_classical_intervals():
    fitted = dental_model("ind")
    ours, classical = (
        res.get_prediction(DENTAL[:2]).summary_frame()
        for res in (fitted.fit_bayes(seed=0), fitted.fit(reml=True))
    )
    assert ours.filter(like="ci").to_numpy() == approx(classical.filter(like="ci").to_numpy())


def test_a_seed_repeats_the_draws_and_the_cross_validation():
    with pytest.warns(ConvergenceWarning, match="Take more draws"):
        first, second = (model(TINY).fit_bayes(draws=40, chains=2, seed=7) for _ in range(2))
    assert_recomputed(first.draws, second.draws)
    assert not first.converged and "WARNING" in first.summary().as_text()
    assert first.cross_validate(use_partial=True).msd == approx(
        second.cross_validate(use_partial=True, n_jobs=2).msd, rel=1e-12
    )


# Some releases of ArviZ announce their successor when they are imported.
@pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing:FutureWarning")
@pytest.mark.parametrize("rho", [0, 0.9, -0.5])
def test_diagnostics_agree_with_arviz(rho, girls):
    arviz = pytest.importorskip("arviz")
    chains = np.random.default_rng(0).standard_normal((3, 501))
    for step in range(1, 501):
        chains[:, step] += rho * chains[:, step - 1]
    assert mixing.r_hat(chains) == approx(float(arviz.rhat(chains)))
    assert mixing.ess_bulk(chains) == approx(float(arviz.ess(chains)))
    assert girls.to_arviz().posterior["rho[1]"].to_numpy().ravel() == approx(girls.draws["rho[1]"])


@pytest.mark.parametrize(
    "options",
    [{"structure": s} for s in ("un", "arh1", "arma11", cs.AR(by="sex"))]
    + [{"re_formula": "1"}, {"boxcox": True}],
    ids=str,
)
def test_other_models_are_refused(options):
    with pytest.raises(gm.InputError, match="supports Toeplitz, AR, Exchangeable"):
        dental_model(**options).fit_bayes()


def test_a_region_keeps_the_order_of_the_callers_rows():
    data = simulate(n=12, missing=0)
    mode, new, given = model(data).fit_bayes("mode"), data.iloc[[3, 4, 2]], data[:2]
    _, from_mean, own = Dense(data, cs.AR(1)).predict(mode.theta, new, given)
    assert mode.get_prediction(new, given).region().shape.to_numpy() == approx(from_mean + own)


def test_the_summary_gives_the_chi_square_interval_of_sigma():
    data = simulate(n=12)
    rss = np.polyfit(data["t"], data["y"], 1, full=True)[1].item()
    ends = np.sqrt(rss / stats.chi2.ppf([0.975, 0.025], len(data) - 2))
    lines = model(data, "ind").fit_bayes("mode").summary().as_text().splitlines()
    (line,) = (line for line in lines if line.startswith("sigma"))
    assert [float(word) for word in line.split()[-2:]] == approx(ends, abs=1e-3)

"""Subjects whose rows suit two curves, against their posterior on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

import growthmodels as gm
from growthmodels import cov_struct as cs


def bump(t, height, peak):
    """Rise and fall on a trend: one row on the flank may be before the peak, or after it."""
    return 0.3 * t + height * np.exp(-((t - peak) ** 2) / 2)


def simulated(n=150):
    rng = np.random.default_rng(0)
    t, peak = np.arange(0.0, 10.1, 0.5), rng.normal(5, 1, (n, 1))
    y = bump(t, 10, peak) + rng.normal(0, 0.3, (n, len(t)))
    return pd.DataFrame({"id": np.arange(n).repeat(len(t)), "t": np.tile(t, n), "y": y.ravel()})


def fitted(data, **options):
    options |= {"curve": bump, "subject": "id", "random": "peak"}
    model = gm.NonlinearGrowthCurve.from_formula("y ~ t", data, **options)
    return model.fit([10, 5], ddf="asymptotic")


DATA = simulated()
# The first and the last have two modes. The second has one, and the third is never given.
GIVEN = pd.DataFrame(
    {
        "id": [-4, -3, -3, -1],
        "t": [4.8, 4.5, 6.0, 5.3],
        "y": [7.5, 10.2, 7.9, 6.5],
    }
)
NEW = pd.DataFrame({"id": [-1, -4, -3, -2, -4], "t": [6.5, 6.2, 7, 7, 3.6]})


@pytest.fixture(scope="module")
def res():
    return fitted(DATA)


def posterior(res, rows):
    peaks = np.linspace(0, 10, 4001)
    errors = rows["y"].to_numpy() - bump(rows["t"].to_numpy(), res.params["height"], peaks[:, None])
    density = stats.norm.pdf(errors, 0, res.theta["sigma"]).prod(axis=1)
    density *= stats.norm.pdf(peaks, res.params["peak"], res.theta["sd(peak)"])
    return peaks, density / density.sum()


def test_a_forecast_follows_the_likeliest_curve_and_its_interval_covers_both(res):
    frame, sigma = res.get_prediction(NEW, given=GIVEN).summary_frame(), res.theta["sigma"]
    for row in (0, 1, 2, 4):
        peaks, weights = posterior(res, GIVEN[GIVEN["id"] == NEW["id"][row]])
        means, found = bump(NEW["t"][row], res.params["height"], peaks), frame.loc[row]
        assert found["mean"] == approx(means[weights.argmax()], abs=0.02)
        assert found["obs_se"] ** 2 == approx(
            weights @ (means - found["mean"]) ** 2 + sigma**2, 0.1
        )
        ends = found[["obs_ci_lower", "obs_ci_upper"]].to_numpy()
        below = special.ndtr((ends[:, None] - means) / sigma) @ weights
        assert below[1] - below[0] == approx(0.96, abs=0.02)


def test_the_joint_covariance_has_the_two_curves_apart(res):
    prediction = res.get_prediction(NEW, given=GIVEN)
    peaks, weights = posterior(res, GIVEN[:1])
    means = bump(np.array([6.2, 3.6]), res.params["height"], peaks[:, None])
    errors = means - prediction.predicted[[1, 4]]
    expected = errors.T * weights @ errors + res.theta["sigma"] ** 2 * np.eye(2)
    assert prediction.cov(-4).to_numpy() == approx(expected, rel=0.05)
    assert np.diag(prediction.cov(-4)) == approx(prediction.se_obs[[1, 4]] ** 2)


def test_the_interval_of_an_effect_covers_both_modes(res):
    table = res.predict_random_effects(GIVEN).set_index("subject")
    for subject, rows in GIVEN.groupby("id"):
        peaks, weights = posterior(res, rows)
        effects, found = peaks - res.params["peak"], table.loc[subject]
        assert found["estimate"] == approx(effects[weights.argmax()], abs=0.005)
        inside = (found["lower"] < effects) & (effects < found["upper"])
        assert weights @ inside == approx(0.96, abs=0.02)


def test_a_lesser_mode_that_fits_well_enough_does_not_end_the_search(res):
    """From the typical curve the descent leads to an early peak, which the second row doubts."""
    rows = pd.DataFrame({"id": -1, "t": [5.1, 9.0], "y": [3.6, 3.3]})
    peaks, weights = posterior(res, rows)

    def misfit(peak):
        return -np.log(np.interp(peak, peaks, weights) + 1e-300)

    early = optimize.minimize_scalar(misfit, bounds=(3, 4), method="bounded").x
    found = res.predict_random_effects(rows)["estimate"].item() + res.params["peak"]
    assert found == approx(peaks[weights.argmax()], abs=0.005)
    assert abs(found - early) > 2


@pytest.mark.parametrize("structure", ["ind", "markov", cs.Independence(variances="mean")])
def test_questions_about_a_subject_with_two_modes_name_it(structure):
    res = fitted(pd.concat([DATA[DATA["id"] < 30], GIVEN]).query("t > 2"), cov_struct=structure)
    with pytest.warns(gm.DataWarning, match="-4, -1 suit more than one curve"):
        res.derived(lambda peak: peak, subjects=True)
    table = res.random_effects_table().set_index("subject")
    assert table["se"][-4] > 5 * table["se"][-3]


def test_the_likelihood_looks_beyond_the_mode_that_is_nearest_to_the_typical_curve():
    """A small bump at the usual time hides a late peak. Laplace's method is good at the latter."""
    t = np.arange(0, 14.1, 0.5)
    late = pd.DataFrame({"id": -1, "t": t, "y": bump(t, 10, 10.5) + bump(t, 4, 5) - 0.3 * t})
    data, peaks = pd.concat([DATA[DATA["id"] < 5], late]), np.linspace(0, 14, 4001)[:, None]
    exact = 0
    for _, rows in data.groupby("id"):
        curves = bump(rows["t"].to_numpy(), 10, peaks)
        logs = stats.norm.logpdf(rows["y"], curves, 0.3).sum(axis=1)
        exact += special.logsumexp(logs + stats.norm.logpdf(peaks[:, 0], 5, 2), b=14 / 4000)
    options = {"curve": bump, "subject": "id", "random": "peak"}
    model = gm.NonlinearGrowthCurve.from_formula("y ~ t", data, **options)
    found = model.loglike([10, 5], pd.Series({"sigma": 0.3, "sd(peak)": 2}))
    assert found == approx(exact, abs=0.1)


def test_centiles_and_z_scores_allow_for_both_curves(res):
    new = NEW.drop(3)
    table = res.centiles(new, [2.5, 97.5], GIVEN)
    assert table.to_numpy() == approx(res.get_prediction(new, GIVEN).conf_int(obs=True))
    for q, line in table.items():
        assert res.z_scores(new.assign(y=line), GIVEN).to_numpy() == approx(special.ndtri(q / 100))

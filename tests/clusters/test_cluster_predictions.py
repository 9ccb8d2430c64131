"""Predictions and effects with clusters, against the dense algebra of the oracle."""

import numpy as np
import pandas as pd
import pytest
from oracle import Clustered
from pytest import approx
from samples import model, schools
from scipy import linalg

import growthmodels as gm
from growthmodels import cov_struct as cs

DATA = schools(8, 6, own_times=True)
ORDERED = DATA.sort_values(["c", "id", "t"])
OPTIONS = {"re_formula": "1", "cluster": "c", "cluster_formula": "1 + t", "weights": "w"}
DENSE = Clustered(DATA, cs.Markov(), "t", "1", True, shared="1 + t")
# A known subject, a new one in a known cluster, and one in a new cluster.
NEW = pd.DataFrame({"id": [3, 3, 900, 901], "t": [5.5, 7.0, 2.0, 2.0], "w": 1.3})
NEW["c"] = [*[DATA.query("id == 3")["c"].iloc[0]] * 2, 2, 77]


@pytest.fixture(scope="module")
def result():
    return model(DATA, "markov", **OPTIONS).fit(reml=True, ddf="asymptotic")


def test_forecasts_use_the_whole_cluster(result):
    center, from_mean, own = DENSE.predict(result.theta, NEW, DATA)
    prediction = result.get_prediction(NEW, given=DATA.sample(frac=1, random_state=0))
    assert prediction.predicted == approx(center)
    assert prediction.se_mean**2 == approx(from_mean.diagonal())
    assert prediction.se_obs**2 == approx((from_mean + own).diagonal())
    assert prediction.cov(3).to_numpy() == approx((from_mean + own)[:2, :2])
    assert prediction.predicted[3] == approx(result.predict(NEW)[3])
    assert result.get_prediction(NEW).se_obs[3] == approx(prediction.se_obs[3])


def test_a_row_with_only_a_cluster_is_a_new_subject(result):
    assert result.predict(NEW.drop(columns="id"), DATA)[2] == approx(result.predict(NEW, DATA)[2])
    with pytest.raises(gm.InputError, match="one cluster"):
        result.predict(NEW.assign(c=77), DATA)


def test_the_correction_for_the_estimated_covariance():
    """The formula of inference/prediction_error.py, with dense gains differenced in theta."""
    data = schools(8, 3)
    result = model(data, "ind", re_formula="1", cluster="c").fit(reml=True)
    dense, m = Clustered(data, cs.Independence(), "t", "1"), len(data)
    new = NEW.assign(c=[*[data.query("id == 3")["c"].iloc[0]] * 2, 2, 77])

    def gains(theta):
        V = dense.V(theta, pd.concat([data, new]))
        return V[m:, :m] @ np.linalg.inv(V[:m, :m])

    theta, root = result.theta, np.linalg.cholesky(result.cov_theta)
    slopes = [(gains(theta + 1e-6 * move) - gains(theta)) / 1e-6 for move in root.T]
    _, from_mean, own = dense.predict(theta, new, data)
    bias = sum((dK @ dense.full_V(theta) @ dK.T).diagonal() for dK in slopes) / own.diagonal()
    plug_in = (from_mean + own).diagonal()
    variance = (plug_in + sum((dK @ result.resid) ** 2 for dK in slopes)) / (1 - bias)
    assert result.get_prediction(new, data).se_obs ** 2 == approx(variance, rel=1e-5)
    assert variance[0] > 1.002 * plug_in[0]


def test_effects_at_both_levels(result):
    theta, inverse = result.theta, np.linalg.inv(DENSE.full_V(result.theta))
    own = np.equal.outer(DATA["id"].to_numpy(), result.random_effects.index.to_numpy())
    shared = np.hstack([DENSE.W(DATA) * (DATA[["c"]].to_numpy() == c) for c in range(8)])
    Z = np.hstack([own, shared])
    G = linalg.block_diag(*[DENSE.G(theta)] * own.shape[1], *[DENSE.cluster_G(theta)] * 8)
    mean, cov = G @ Z.T @ inverse @ result.resid, G - G @ Z.T @ inverse @ Z @ G
    assert result.random_effects["Intercept"].to_numpy() == approx(mean[:-16])
    assert result.cluster_effects.to_numpy().ravel() == approx(mean[-16:])
    assert result.fittedvalues_subject.to_numpy() == approx(result.fittedvalues + Z @ mean)
    table = result.random_effects_table()
    ours = table.query("effect == 'Intercept'")["subject"].tolist()
    assert ours == list(result.random_effects.index)
    assert table["estimate"].to_numpy() == approx(mean)
    assert table["se"].to_numpy() ** 2 == approx(cov.diagonal())
    assert table.iloc[-1][["subject", "effect"]].tolist() == [7, "c:t"]
    again = result.predict_random_effects(DATA.query("c == 7"))
    assert again["estimate"].to_numpy()[-2:] == approx(mean[-2:])


def test_residuals_are_whitened_across_the_cluster(result):
    root = np.linalg.cholesky(DENSE.V(result.theta, ORDERED))
    white = np.linalg.solve(root, result.resid[ORDERED.index])
    assert result.resid_normalized[ORDERED.index].to_numpy() == approx(white)
    own = DATA.query("id == 3")
    assert result.marginal_cov(3).to_numpy() == approx(DENSE.V(result.theta, own))
    ahead = DENSE.predict(result.theta, own[-1:], own[:-1])[0]
    assert result.one_step_ahead("earlier")[own.index[-1]] == approx(ahead[0])


def test_simulation_has_both_levels(result):
    draws, V = result.simulate(4000, seed=0).to_numpy(), DENSE.full_V(result.theta)
    sizes = np.sqrt(np.outer(V.diagonal(), V.diagonal()))
    assert np.abs((np.cov(draws) - V) / sizes).max() < 0.09


def test_imputation_uses_the_cluster(result):
    gaps = DATA["id"] == 3
    filled = result.impute(DATA.assign(y=DATA["y"].mask(gaps)))
    assert filled["y"][gaps].to_numpy() == approx(
        DENSE.predict(result.theta, DATA[gaps], DATA[~gaps])[0]
    )


def test_cross_validation_leaves_out_a_subject_and_keeps_its_cluster():
    data = schools(4, 3)
    result, own = model(data, cluster="c").fit(), data.query("id == 3")
    refit = model(data.query("id != 3"), cluster="c").fit()
    expected = refit.predict(own[-1:], data.drop(own.index[-1]))
    found = result.cross_validate().predictions.loc[own.index[-1], "predicted"]
    assert found == approx(expected.iloc[0], rel=1e-5)

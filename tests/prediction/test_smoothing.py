"""Many rows of long Markov series are predicted as dense algebra predicts them."""

import numpy as np
import pytest
from oracle import Dense
from pytest import approx
from samples import model, schools, simulate

from growthmodels import cov_struct as cs
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.prediction import conditioning

CASES = {
    "ar1": (cs.AR(1), {}),
    "negative": (cs.AR(1), {"re_formula": "1"}),
    "nugget": (cs.AR(1, nugget=True), {"re_formula": "1"}),
    "markov": (cs.Markov(), {"re_formula": "1 + t", "weights": "w"}),
    "groups": (cs.Markov(nugget=True, by="g"), {}),
    "independent": (cs.Independence(), {"re_formula": "1 + t"}),
}


def with_gaps(data, case=""):
    """Blank a third of the rows, and both ends. One subject is short, and one has nothing."""
    rng = np.random.default_rng(1)
    y = data["y"] + rng.normal(0, 0.7, len(data))
    if case == "negative":
        y += 2 * (-1) ** data["t"] * np.sin(data["t"] / 9 + data["id"])
    place = data.groupby("id").cumcount()
    is_blank = (rng.random(len(data)) < 0.3) | (place < 2) | (place > 76) | (data["id"] == 2)
    return data.assign(y=y.mask(is_blank))[(data["id"] != 4) | (place < 9)]


@pytest.mark.filterwarnings("ignore:No row is left")
@pytest.mark.parametrize("case", CASES)
def test_imputed_values_and_errors_are_those_of_dense_algebra(case):
    structure, options = CASES[case]
    data = with_gaps(simulate(8, 80, missing=0, own_times=isinstance(structure, cs.Markov)), case)
    res = model(data, structure, **options).fit(ddf="asymptotic")
    assert case != "negative" or res.theta["rho"] < 0
    dense = Dense(data.dropna(), structure, "t", options.get("re_formula"), "weights" in options)
    for _, rows in res.impute(data.sample(frac=1, random_state=0)).groupby("id"):
        V, X, new = dense.V(res.theta, rows), dense.design(rows), rows["imputed"].to_numpy()
        K = np.linalg.solve(V[~new][:, ~new], V[~new][:, new]).T
        d = X[new] - K @ X[~new]
        variance = V[new][:, new] - K @ V[~new][:, new] + d @ res.cov_params().to_numpy() @ d.T
        assert rows["y"][new].to_numpy() == approx(d @ res.params + K @ rows["y"][~new])
        assert rows["imputed_se"][new].to_numpy() == approx(np.sqrt(variance.diagonal()))


@pytest.mark.filterwarnings("ignore:No row is left", "ignore::growthmodels.SmallSampleWarning")
@pytest.mark.parametrize("case", ["ar1", "nugget", "markov", "clusters"])
def test_corrected_intervals_are_those_from_the_gains(case, monkeypatch):
    structure, options = CASES.get(case, (cs.AR(1), {"re_formula": "1", "cluster": "c"}))
    data = with_gaps(schools(4, 3, 80, missing=0))
    res = model(data, structure, **options).fit(reml=True)
    # Some of these rows are themselves given.
    smoothed = res.get_prediction(data, data).summary_frame()
    monkeypatch.setattr(conditioning, "_FEW_WANTED", 10**6)
    plain = res.get_prediction(data, data).summary_frame()
    # Where a given row leaves no error, the gains leave rounding.
    is_open = (data["y"].isna() | structure.nugget).to_numpy()
    # Both corrections rest on forward differences, with a step of 1e-6.
    assert smoothed[is_open].to_numpy() == approx(plain[is_open].to_numpy(), rel=1e-5)
    assert smoothed["mean"][~is_open].to_numpy() == approx(data["y"][~is_open].to_numpy())
    assert not smoothed["obs_se"][~is_open].any()


def test_no_matrix_of_given_by_wanted_rows_is_built(monkeypatch):
    data = simulate(6, 400, missing=0)
    res = model(data, re_formula="1").fit(reml=True)
    monkeypatch.delattr(Covariance, "between")
    filled = res.impute(data.assign(y=data["y"].mask(data.index % 2 == 0)))
    assert filled["imputed_se"].count() == 1200

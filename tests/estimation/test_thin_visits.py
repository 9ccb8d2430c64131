"""An unstructured covariance with few subjects left at a visit, against dense algebra."""

import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

import growthmodels as gm


def trial(seed, n=14, last=8):
    rng, t = np.random.default_rng(seed), np.arange(4)
    arm, baseline = np.arange(n) % 2, rng.normal(size=n)
    y = rng.multivariate_normal(t, 0.6 ** np.abs(t[:, None] - t), n) + 0.3 * t**2
    data = pd.DataFrame({"id": np.arange(n).repeat(4), "t": np.tile(t, n), "y": y.ravel()})
    data = data.assign(arm=arm.repeat(4), baseline=baseline.repeat(4))
    return data[data["t"] < np.append(np.full(last, 4), rng.integers(1, 4, n - last)).repeat(4)]


def em_maximum(data, X, coefficients):
    """Climb by the EM algorithm from the covariance that suits some coefficients."""
    V, subjects = np.eye(4), [np.flatnonzero(data["id"] == i) for i in data["id"].unique()]
    y = data["y"].to_numpy()
    for step in range(400):
        total, gram, cross = np.zeros((4, 4)), 0, 0
        for rows in subjects:
            gain = np.linalg.solve(V[: len(rows), : len(rows)], V[: len(rows)]).T
            filled = gain @ (y[rows] - X[rows] @ coefficients)
            total += np.outer(filled, filled) + V - gain @ V[: len(rows)]
        V = total / len(subjects)
        if step > 30:
            for rows in subjects:
                solved = np.linalg.solve(V[: len(rows), : len(rows)], X[rows]).T
                gram, cross = gram + solved @ X[rows], cross + solved @ y[rows]
            coefficients = np.linalg.solve(gram, cross)
    return sum(
        stats.multivariate_normal.logpdf(y[r], X[r] @ coefficients, V[: len(r), : len(r)])
        for r in subjects
    )


def test_the_higher_of_two_maxima_is_found():
    data = trial(49)
    X = np.column_stack([np.ones(len(data)), data[["t", "arm", "baseline"]]])
    nearest = em_maximum(data, X, np.linalg.lstsq(X, data["y"], rcond=None)[0])
    rival = em_maximum(data, X, np.array([-1, 1.5, 0.5, 1.7]))
    res = gm.GrowthCurve.from_formula(
        "y ~ t + arm + baseline", data, subject="id", time="t", cov_struct="un"
    ).fit()
    assert rival > nearest + 1
    assert res.converged and res.llf == approx(rival, abs=1e-4)

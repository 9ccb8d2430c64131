"""The estimators that Prabhala (1995) derives, with the misprints corrected."""

import numpy as np
import pytest
from pytest import approx
from samples import DENTAL, PHOSPHATE, dental_model

import growthmodels as gm


def test_exchangeable_estimates_of_section_2_3_1():
    res = dental_model("cs").fit()
    Y, A, B = (matrix.to_numpy() for matrix in (res.model.Y, res.model.A, res.model.B))
    xi = np.linalg.pinv(A) @ Y @ np.linalg.pinv(B)
    products = (Y - A @ xi @ B).T @ (Y - A @ xi @ B)
    assert res.xi.to_numpy() == approx(xi)
    assert res.theta["sigma"] ** 2 == approx(np.trace(products) / Y.size)
    assert res.theta["rho"] == approx(
        (products.sum() - np.trace(products)) / (3 * np.trace(products))
    )


@pytest.mark.parametrize(
    "rows",
    ["age > 0", "not (age >= 12 and child < 'F04') and not (age == 14 and child > 'M13')"],
    ids=["theorem 3", "theorem 4"],
)
def test_ar1_estimates_solve_the_cubic(rows):
    data = DENTAL.query(rows)
    res = dental_model(data=data).fit()
    series = [e.to_numpy() for _, e in res.resid.groupby(data["child"])]
    a1, a2, a3 = np.sum([(e[1:-1] @ e[1:-1], e[1:] @ e[:-1], e @ e) for e in series], axis=0)
    n1, n2 = len(data), len(data) - len(series)
    roots = np.roots([n2 * a1, -a2 * (2 * n2 - n1), -(n1 * a1 + (n1 - n2) * a3), n1 * a2])
    (rho,) = roots[np.abs(roots) < 1].real
    assert res.theta["rho"] == approx(rho)
    assert res.theta["sigma"] ** 2 == approx(
        (rho**2 * a1 - 2 * rho * a2 + a3) / (n1 * (1 - rho**2))
    )


def test_markov_estimates_solve_theorem_5():
    data = PHOSPHATE.query("hours != 4 and (group == 'control' or hours != 1.5)")
    res = gm.GrowthCurve.from_formula(
        "phosphate ~ hours + I(hours**2)",
        data,
        between="0 + group",
        subject="patient",
        cov_struct="markov",
    ).fit()
    sigma, rho = res.theta
    later = data["patient"].duplicated()
    d, now, before = data["hours"].diff()[later], res.resid[later], res.resid.shift()[later]
    f = 1 / (1 - rho ** (2 * d))
    assert sigma**2 == approx(
        ((res.resid[~later] ** 2).sum() + (f * (now - rho**d * before) ** 2).sum()) / len(data)
    )
    squares = f**2 * 2 * d * rho ** (2 * d - 1) * (now**2 + before**2)
    products = 2 * d * rho ** (d - 1) * f**2 * (1 + rho ** (2 * d)) * now * before
    assert sigma**2 * (2 * d * f * rho ** (2 * d - 1)).sum() == approx(
        (squares - products).sum(), rel=1e-5
    )


def test_kleinbaum_is_gls_at_the_pairwise_covariance():
    data = DENTAL.drop(index=[1, 11, 50, 63, 104])
    res = dental_model("un", data).fit(method="kleinbaum")
    Y, A, B = (matrix.to_numpy() for matrix in (res.model.Y, res.model.A, res.model.B))
    seen, pooled = ~np.isnan(Y), np.empty((4, 4))
    for r, s in np.ndindex(4, 4):
        both = seen[:, r] & seen[:, s]
        residual_maker = np.eye(both.sum()) - A[both] @ np.linalg.pinv(A[both])
        pooled[r, s] = Y[both, r] @ residual_maker @ Y[both, s] / (both.sum() - 2)
    parts = [
        (np.kron(a, B.T[o]), np.linalg.inv(pooled[np.ix_(o, o)]), y[o])
        for a, o, y in zip(A, seen, Y, strict=True)
    ]
    cov = np.linalg.inv(sum(X.T @ W @ X for X, W, _ in parts))
    assert res.marginal_cov().to_numpy() == approx(pooled)
    assert res.params.to_numpy() == approx(cov @ sum(X.T @ W @ y for X, W, y in parts))
    assert res.cov_params().to_numpy() == approx(cov)
    assert "Kleinbaum" in res.summary().as_text() and res.cross_validate().n_failed == 0


def test_kleinbaum_refuses_what_it_cannot_do():
    with pytest.raises(gm.InputError, match=r"AR\(1\).*Unstructured"):
        dental_model("ar1").fit(method="kleinbaum")


@pytest.mark.parametrize("unit", [1, 0.1, 3, 7, 25.4])
def test_kleinbaum_refuses_a_variance_that_is_only_rounding(unit):
    """The two children who are left at age 8 both measure 21 mm."""
    barely = DENTAL.query("not (age == 8 and child > 'F02')")
    assert barely.query("age == 8")["distance"].tolist() == [21, 21]
    barely = barely.assign(distance=barely["distance"] / unit)
    with pytest.raises(gm.InputError, match="not positive definite"):
        dental_model("un", barely).fit(method="kleinbaum")

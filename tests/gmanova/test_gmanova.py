"""Grizzle and Allen (1968): both examples, and every estimator by its formula."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DENTAL, DOGS, PHOSPHATE, RAMUS, dental_gmanova, dental_model
from scipy import linalg, stats

import growthmodels as gm

CUBIC = np.array(
    [[1] * 7, [-3, -2, -1, 0, 1, 2, 3], [5, 0, -3, -4, -3, 0, 5], [-1, 1, 1, 0, -1, -1, 1]]
)
SQUARES = (CUBIC**2).sum(axis=1)
A = np.eye(4)[np.repeat(range(4), [9, 10, 8, 9])]
Y = DOGS.pivot(index="dog", columns="minutes", values="potassium").to_numpy()
S = Y.T @ (np.eye(36) - A @ np.linalg.pinv(A)) @ Y
HOMOGENEITY = np.c_[np.eye(3), -np.ones(3)]
DOGS_MODEL = gm.GMANOVA.from_matrices(Y, A, CUBIC)
RAMUS_MODEL = gm.GMANOVA(
    RAMUS.pivot(index="boy", columns="age", values="height"),
    np.ones(20),
    [[1, 1, 1, 1], [-3, -1, 1, 3]],
)


@pytest.mark.parametrize(
    ("covariates", "xi", "variance", "generalized"),
    [
        ("none", [50.07, 0.4665], [6.27, 0.090, 0.085], 0.525),
        ([3], [50.07, 0.4629], [7.00, 0.070, 0.062], 0.430),
        ("all", [50.05, 0.4654], [7.85, 0.087, 0.069], 0.535),
    ],
)
def test_example_1(covariates, xi, variance, generalized):
    res = RAMUS_MODEL.fit(covariates)
    assert res.params.to_numpy() == approx(xi, rel=1.1e-4)
    # The paper's variances are up to 1% above the exact ones.
    assert 20 * res.unconditional_cov().to_numpy()[np.triu_indices(2)] == approx(variance, rel=0.01)
    assert 400 * res.generalized_variance == approx(generalized, rel=0.02)


def test_example_1_chooses_the_cubic():
    res, table = RAMUS_MODEL.fit(), RAMUS_MODEL.compare_covariates()
    assert (res.lack_of_fit_test().chi2, res.lack_of_fit_test().chi2_df) == (
        approx(0.18, abs=0.01),
        2,
    )
    assert res.covariate_correlations().to_numpy() == approx(
        np.array([[-0.08, -0.06], [0.15, -0.59]]), abs=0.011
    )
    assert (
        table.index[0] == "degree 3"
        and "same data" in repr(table)
        and "same data" in table._repr_html_()
    )


def test_example_2_and_table_3():
    plain, weighted = DOGS_MODEL.fit("none"), DOGS_MODEL.fit()
    # Three misread cells are corrected: -0.24, -2.40 and 0.004.
    unweighted = [
        [32.57, 4.48, -3.63, -0.98],
        [24.87, -0.56, -0.78, 0.11],
        [29.05, 3.49, -4.54, -0.24],
        [27.58, 1.72, -1.79, 0.16],
    ]
    adjusted = [
        [32.70, 4.14, -4.68, -1.14],
        [25.07, -0.69, -1.00, 0.11],
        [28.59, 4.10, -2.40, -0.48],
        [27.12, 1.91, -1.55, 0.004],
    ]
    assert plain.xi.to_numpy() * SQUARES == approx(np.array(unweighted), abs=0.011)
    assert weighted.xi.to_numpy() * SQUARES == approx(np.array(adjusted), abs=0.011)
    assert 9 * np.diag(plain.unconditional_cov())[:4] * SQUARES**2 == approx(
        [12.75, 9.83, 18.47, 0.76], rel=1e-3, abs=0.011
    )
    # The printed weighted variances are half a percent off equation 11, which is checked exactly.
    variance = np.linalg.inv(CUBIC @ np.linalg.solve(S, CUBIC.T)) / 29 * 31 / 28
    assert weighted.unconditional_cov().to_numpy() == approx(
        np.kron(np.linalg.inv(A.T @ A), variance)
    )
    assert np.diag(variance) * SQUARES**2 == approx([14.10, 10.84, 10.86, 0.45], rel=0.005)
    assert [res.mv_test(HOMOGENEITY).chi2 for res in (plain, weighted)] == approx(
        [27.27, 27.61], abs=0.005
    )
    assert DOGS_MODEL.lack_of_fit_table().loc[3, ["chi2", "chi2_df"]].tolist() == approx(
        [8.259, 12], abs=0.005
    )


@pytest.mark.parametrize(
    ("L", "unweighted", "weighted", "stars", "pvalue"),
    [
        (
            [1, 0, 0, -1],
            [5.00, 2.76, -1.84, -1.14],
            [5.59, 2.23, -3.13, -1.15],
            [1, 0, 1, 1],
            0.007,
        ),
        # The paper prints .517 here.
        (
            [0, 1, 0, -1],
            [-2.71, -2.28, 1.01, -0.05],
            [-2.04, -2.59, 0.55, 0.11],
            [0, 0, 0, 0],
            0.48,
        ),
        (
            [0, 0, 1, -1],
            [1.47, 1.77, -2.75, -0.39],
            [1.47, 2.19, -0.85, -0.48],
            [0, 0, 0, 0],
            0.619,
        ),
        ([1, 0, -1, 0], [3.53, 0.99, 0.90, -0.75], [4.12, 0.03, -2.28, -0.66], [1, 0, 0, 0], 0.084),
        (
            [0, 1, -1, 0],
            [-4.18, -4.05, 3.76, 0.35],
            [-3.51, -4.79, 1.41, 0.59],
            [0, 1, 0, 0],
            0.074,
        ),
        (
            [1, -1, 0, 0],
            [7.71, 5.04, -2.85, -1.10],
            [7.63, 4.82, -3.68, -1.25],
            [1, 1, 1, 1],
            0.001,
        ),
    ],
)
def test_table_4(L, unweighted, weighted, stars, pvalue):
    # The second row's last cell is printed as -.11, but Table 3 makes it 0.11 - 0.004.
    res = DOGS_MODEL.fit()
    assert L @ DOGS_MODEL.fit("none").xi.to_numpy() * SQUARES == approx(unweighted, abs=0.011)
    assert L @ res.xi.to_numpy() * SQUARES == approx(weighted, abs=0.011)
    assert list(res.t_test(np.kron(L, np.eye(4))).pvalue < 0.05) == stars
    assert res.mv_test(L).chi2_pvalue == approx(pvalue, rel=0.005, abs=0.001)


@pytest.mark.parametrize("G", [np.eye(7), S, 0.7 ** np.abs(np.subtract.outer(range(7), range(7)))])
def test_potthoff_and_roy(G):
    C1 = np.linalg.solve(G, CUBIC.T) @ np.linalg.inv(CUBIC @ np.linalg.solve(G, CUBIC.T))
    res = DOGS_MODEL.fit(weight_matrix=G)
    assert res.xi.to_numpy() == approx(np.linalg.pinv(A) @ Y @ C1)
    assert res.cov_params().to_numpy() == approx(
        np.kron(np.linalg.inv(A.T @ A), C1.T @ S @ C1 / 32)
    )


def projector(B):
    return np.eye(B.shape[1]) - np.linalg.pinv(B) @ B


@pytest.mark.parametrize("choice", ["matrix", "principal", "unequal times"])
def test_rao_is_an_analysis_of_covariance(choice):
    model = DOGS_MODEL
    if choice == "matrix":
        covariates = np.eye(7)[:, [0, 3]]
        C2 = projector(CUBIC) @ covariates
    elif choice == "principal":
        covariates, (values, vectors) = ("principal", 2), np.linalg.eig(projector(CUBIC) @ S)
        C2 = vectors[:, np.argsort(-values.real)[:2]].real
    else:
        model = gm.GMANOVA.from_formula(
            "phosphate ~ poly(hours, 2)", PHOSPHATE, between="group", subject="patient"
        )
        covariates, C2 = (
            [3, 5],
            np.linalg.qr(np.vander(model.Y.columns, 6, increasing=True))[0][:, [3, 5]],
        )
    res, (y, a, b) = model.fit(covariates), (m.to_numpy() for m in (model.Y, model.A, model.B))
    D, Y1, g = np.c_[a, y @ C2], y @ np.linalg.pinv(b), a.shape[1]
    coefficients, R, df = np.linalg.pinv(D) @ Y1, np.linalg.inv(D.T @ D), len(y) - g - 2
    E = (Y1 - D @ coefficients).T @ (Y1 - D @ coefficients)
    assert res.xi.to_numpy() == approx(coefficients[:g])
    assert res.cov_params().to_numpy() == approx(np.kron(R[:g, :g], E / df))
    assert res.df_denom.tolist() == [df] * len(res.params)
    assert approx(E) == res.covariate_test().E
    assert (
        approx(coefficients[g:].T @ np.linalg.solve(R[g:, g:], coefficients[g:]))
        == res.covariate_test().H
    )


def test_hypothesis_matrices_of_prabhala_section_1_1():
    M, C = np.eye(4)[:, 1:], np.full((3, 3), 0.01)
    res, inverse, means = DOGS_MODEL.fit(), np.linalg.inv(S), np.linalg.pinv(A) @ Y
    Q = np.linalg.inv(CUBIC @ inverse @ CUBIC.T)
    R = (
        np.linalg.inv(A.T @ A)
        + means @ (inverse - inverse @ CUBIC.T @ Q @ CUBIC @ inverse) @ means.T
    )
    departure = HOMOGENEITY @ means @ inverse @ CUBIC.T @ Q @ M - C
    H, E = departure.T @ np.linalg.solve(HOMOGENEITY @ R @ HOMOGENEITY.T, departure), M.T @ Q @ M
    test = res.mv_test(HOMOGENEITY, M, C)
    assert approx(H) == test.H and approx(E) == test.E
    assert test.table.loc["roy", "value"] == approx(linalg.eigvalsh(H, E)[-1])
    assert res.f_test((np.kron(HOMOGENEITY, M.T), C.ravel())).pvalue == approx(
        test.table.loc["hotelling_lawley", "pvalue"]
    )


def test_profile_tests_of_a_saturated_curve_are_hotellings():
    table = dental_gmanova(formula="distance ~ C(age)").fit().profile_tests()
    steps = np.diff(DENTAL.pivot(index="child", columns="age", values="distance"))
    girls, boys = steps[:11].mean(0), steps[11:].mean(0)
    pooled = (10 * np.cov(steps[:11].T) + 15 * np.cov(steps[11:].T)) / 25
    for name, vector in {"parallel": girls - boys, "flat": girls + boys}.items():
        assert table.loc[name, "F"] == approx(
            11 * 16 / 27 * vector @ np.linalg.solve(pooled, vector) * 23 / 75
        )


@pytest.mark.study
def test_tests_hold_their_size_with_twelve_subjects():
    rng, a, B = (
        np.random.default_rng(1),
        np.eye(4)[np.arange(12) % 4],
        np.vander(np.arange(5.0), 3).T,
    )
    root, rejected = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(5), range(5)))), []
    for _ in range(600):
        res = gm.GMANOVA.from_matrices(rng.standard_normal((12, 5)) @ root.T, a, B).fit()
        tests = (res.lack_of_fit_test(), res.mv_test(HOMOGENEITY))
        rejected.append(
            [
                *(p < 0.05 for test in tests for p in test.table["pvalue"]),
                res.pvalues.iloc[0] < 0.05,
                res.f_test(np.eye(12)[:5]).pvalue < 0.05,
            ]
        )
    # Three standard errors of a 5% rate in 600 trials are 2.7%.
    rates = np.mean(rejected, axis=0)
    assert np.delete(rates, [1, 5]) == approx(0.05, abs=0.027)
    # Pillai's F, which the table marks as approximate, errs on the safe side in so small a sample.
    assert rates[[1, 5]].max() < 0.05


def test_simultaneous_bounds_and_bands():
    res = dental_gmanova().fit()
    # With one row of L, the paper gives Roy's quantile by F.
    multiplier = np.sqrt(23 * 2 / 22 * stats.f.isf(0.05, 2, 22))
    bounds = res.simultaneous_ci([[1, 0]])
    assert (bounds["upper"] - bounds["estimate"]).to_numpy() == approx(
        multiplier * res.bse.to_numpy()[:2]
    )
    narrow = res.simultaneous_ci(method="bonferroni")
    assert (narrow["upper"] - narrow["estimate"]).to_numpy() == approx(
        stats.t.isf(0.025 / 4, 23) * res.bse.to_numpy()
    )
    boys = pd.DataFrame({"sex": "male", "age": [9.5]})
    for versus, row in [(None, [0, 0, 1, 9.5]), ({"sex": "female"}, [-1, -9.5, 1, 9.5])]:
        band, test = res.simultaneous_band(boys, versus), res.t_test(row)
        assert band["lower"].to_numpy() == approx(test.effect - multiplier * test.sd)


def test_closed_form_is_the_likelihood_optimum():
    exact, iterated = dental_gmanova().fit(), dental_model("un").fit()
    assert exact.llf == approx(-209.7385, abs=1e-4)  # nlme
    assert exact.model.loglike(exact.params) == approx(exact.llf)
    assert exact.theta.to_numpy() == approx(iterated.theta.to_numpy(), rel=1e-6)
    assert approx(exact.mv_test([1, -1]).H) == iterated.mv_test([1, -1]).H
    assert exact.cross_validate().mad == approx(iterated.cross_validate().mad)
    assert exact.bootstrap(5, seed=0).params.to_numpy() == approx(
        iterated.bootstrap(5, seed=0).params.to_numpy(), rel=1e-5
    )
    assert all(
        word in exact.summary().as_text() for word in ("Lack of fit", "Term sex", "approximate")
    )


def test_calendar_years_do_not_disturb_the_tests():
    formula = "distance ~ age + I(age**2)"
    near, far = (
        dental_gmanova(DENTAL.assign(age=DENTAL["age"] + shift), formula).fit()
        for shift in (0, 2000)
    )
    assert far.mv_test([1, -1]).chi2 == approx(near.mv_test([1, -1]).chi2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dental_gmanova(DENTAL.drop(index=[0, 9])), "2 of 27 subjects.*GrowthCurve"),
        (
            lambda: dental_gmanova(DENTAL[:16], between="1"),
            "needs 5 subjects.*there are 4.*GrowthCurve",
        ),
        (lambda: dental_gmanova(formula="distance ~ sex + age", between="1"), "more than time"),
        (
            lambda: dental_gmanova(
                DENTAL.assign(distance=DENTAL["distance"].where(DENTAL["age"] > 8, 0))
            ),
            "singular",
        ),
        (lambda: DOGS_MODEL.fit([2]), r"\[4, 5, 6\]"),
        (lambda: DOGS_MODEL.fit(("principal", 4)), "0 to 3"),
        (lambda: DOGS_MODEL.fit(weight_matrix=np.eye(3)), "7 occasions"),
        (lambda: DOGS_MODEL.fit("none").covariate_test(), "0 covariate"),
        (lambda: DOGS_MODEL.fit().mv_test([1, -1]), "4 column"),
        (lambda: gm.GMANOVA.from_matrices(Y.T, A, CUBIC), "transpose"),
        (lambda: dental_model("ar1").fit().mv_test(), "test_xi"),
        (lambda: dental_model("un", DENTAL[1:]).fit().mv_test(), "1 subject.*test_xi"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()


def test_roys_quantile_for_one_root_is_hotellings():
    # Two coefficients on 23 error degrees of freedom: the root is 2 F(2, 22) / 22.
    test = dental_gmanova().fit().mv_test([[1, -1]])
    assert test.roy_quantile(0.01) == approx(2 / 22 * stats.f.isf(0.01, 2, 22))


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_errors_of_the_covariance_are_those_of_a_wishart_matrix():
    table, n = dental_gmanova().fit().theta_table(), 27
    sd, correlation = table[:4], table[4:]
    # The classical large-sample errors of a standard deviation and of a correlation.
    assert sd["se"].to_numpy() == approx(sd["estimate"].to_numpy() / np.sqrt(2 * n))
    assert correlation["se"].to_numpy() == approx(
        (1 - correlation["estimate"].to_numpy() ** 2) / np.sqrt(n)
    )


def test_boxs_test_of_four_groups_by_its_formula_and_by_simulation():
    """Box (1949). The simulation draws normal samples, and takes their covariances."""
    sizes, p = np.array([9, 10, 8, 9]), 3
    df = sizes - 1

    def box_m(samples):
        groups = [
            y - y.mean(axis=1, keepdims=True) for y in np.split(samples, sizes.cumsum()[:-1], 1)
        ]
        sums = [y.transpose(0, 2, 1) @ y for y in groups]
        own = sum(n * np.linalg.slogdet(part / n)[1] for n, part in zip(df, sums, strict=True))
        return df.sum() * np.linalg.slogdet(sum(sums) / df.sum())[1] - own

    m, null = (
        box_m(Y[None, :, :p]).item(),
        box_m(np.random.default_rng(0).normal(size=(5000, 36, p))),
    )
    factor = 1 - ((1 / df).sum() - 1 / df.sum()) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * 3)
    res = gm.GMANOVA.from_matrices(Y[:, :p], A, CUBIC[:2, :p]).fit()
    test = res.homogeneity_tests(reps=5000, seed=1).loc["both"]
    assert (test["statistic"], test["df"]) == approx((factor * m, 18))
    assert test["pvalue"] == approx(np.mean(null >= m), abs=0.02)

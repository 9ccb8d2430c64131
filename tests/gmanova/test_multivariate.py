"""The four statistics, and the exact distribution of Roy's."""

import numpy as np
import pytest
from pytest import approx
from samples import DOGS
from scipy import integrate, special, stats
from statsmodels.multivariate.manova import MANOVA

import growthmodels as gm
from growthmodels.gmanova.roy import LargestRoot


def test_statistics_agree_with_statsmodels_manova():
    model = gm.GMANOVA.from_formula("potassium ~ C(minutes)", DOGS, between="group", subject="dog")
    L = np.eye(4)[1:]
    theirs = (
        MANOVA(model.Y.to_numpy(), model.A.to_numpy())
        .mv_test([("h", L)])
        .results["h"]["stat"]
        .to_numpy(dtype=float)
    )
    table = model.fit().mv_test(L).table
    assert table[["value", "df_num", "df_denom", "F"]].to_numpy() == approx(theirs[:, :4])
    assert table["pvalue"].to_numpy()[:3] == approx(theirs[:3, 4])
    assert table["exact"].tolist() == [False, False, False, True]


@pytest.mark.parametrize("df", [5, 30, 1000, 100_000])
@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("tail", [0.999, 0.5, 0.05, 1e-6, 1e-30])
def test_one_root_is_an_f_statistic(df, size, tail):
    share = special.betaincinv((df - size + 1) / 2, size / 2, tail)
    assert LargestRoot(size, 1, df).sf(1 / share - 1) == approx(tail, rel=1e-6)


@pytest.mark.parametrize(
    ("size", "df_hypothesis", "df"), [(2, 2, 5), (5, 2, 12), (2, 3, 400), (2, 4, 100_000)]
)
@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-9])
def test_two_roots_by_quadrature_of_their_joint_density(size, df_hypothesis, df, alpha):
    m, n = (abs(size - df_hypothesis) - 1) / 2, (df - size - 1) / 2
    first, second = stats.beta(m + 1, n + 1), stats.beta(m + 2, n + 1)

    def density(x):
        # The smaller root y is integrated out of (x - y) times the two weights.
        return first.pdf(x) * (x * first.cdf(x) - first.mean() * second.cdf(x))

    root, end = LargestRoot(size, df_hypothesis, df).isf(alpha), min(1, 200 / df)
    below, above = (
        integrate.quad(density, *span, epsabs=0)[0]
        for span in ((0, root / (1 + root)), (root / (1 + root), end))
    )
    assert above / (below + above) == approx(alpha, rel=1e-5)


@pytest.mark.parametrize(
    ("size", "df_hypothesis", "df"), [(4, 3, 5), (4, 3, 29), (6, 9, 100_000), (20, 15, 40)]
)
def test_many_roots_by_simulation(size, df_hypothesis, df):
    rng = np.random.default_rng(0)
    error = np.linalg.cholesky(stats.wishart(df, np.eye(size)).rvs(20_000, rng))
    roots = (
        np.linalg.svd(
            np.linalg.solve(error, rng.standard_normal((20_000, size, df_hypothesis))),
            compute_uv=False,
        )[:, 0]
        ** 2
    )
    for alpha in (0.8, 0.05):
        quantile = LargestRoot(size, df_hypothesis, df).isf(alpha)
        assert (roots > quantile).mean() == approx(
            alpha, abs=3.5 * np.sqrt(alpha * (1 - alpha) / 20_000)
        )


def test_roots_at_the_ends_of_the_range():
    assert [LargestRoot(3, 3, 20).sf(root) for root in (0, 1e-9, np.inf)] == approx([1, 1, 0])

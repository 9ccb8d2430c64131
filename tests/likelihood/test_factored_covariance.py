"""The factored covariance, against dense algebra on a V that is written out entry by entry."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg, stats

import growthmodels as gm
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.likelihood import factorization
from growthmodels.likelihood.factored_covariance import factored

# Each term's number of columns and the rank of its G.
SHAPES = {"subject": (2, 2), "rater": (2, 1), "class": (2, 2), "cluster": (3, 2)}
TERMS = [[], ["subject"], ["cluster"], ["subject", "cluster"]]
CROSSED = [["rater"], ["subject", "rater"], ["subject", "class", "cluster"], list(SHAPES)]


class Case:
    """Markov errors and some terms, on 12 subjects in 8 classes in 5 clusters."""

    def __init__(self, groupings):
        rng = np.random.default_rng(0)
        subject = np.repeat(np.arange(12), rng.integers(1, 6, 12))
        n = len(subject)
        time = np.cumsum(rng.uniform(0.3, 1.5, n))
        data = pd.DataFrame({"id": subject, "t": time, "y": rng.normal(size=n)})
        model = gm.GrowthCurve.from_formula("y ~ t", data, subject="id", cov_struct="markov")
        cluster = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3, 3, 4, 4])[subject]
        self.codes = {"subject": subject, "cluster": cluster, "class": 2 * cluster + subject % 2}
        self.codes["rater"] = 3 * cluster + rng.integers(3, size=n)
        columns = {name: rng.normal(size=(n, SHAPES[name][0])) for name in groupings}
        random = {
            name: RandomEffects(tuple("abc"[:q]), np.eye(q), rank, False)
            for name, (q, rank) in SHAPES.items()
            if name in groupings
        }
        covariance = replace(model._model_data.spec.covariance, random=random)
        rows, Z = model._model_data.rows, np.hstack([np.zeros((n, 0)), *columns.values()])
        groups = {name: self.codes[name] for name in groupings if name != "subject"}
        rows = replace(rows, cov_design=rows.cov_design._replace(Z=Z), groups=groups)
        z = rng.uniform(0.2, 1, covariance.size)
        self.factor, self.terms = factored(covariance, z, rows), covariance.terms

        sigma, rho = covariance.natural(z, 1.0)[:2]
        self.V = sigma**2 * rho ** np.abs(time[:, None] - time) * (subject[:, None] == subject)
        # For each term and group, the loadings of its standard normal effects on all the rows.
        self.U, start = {}, 2
        for name, effects in random.items():
            loadings = columns[name] @ effects.root(z[start : start + effects.size])
            start += effects.size
            codes = self.codes[name]
            self.U[name] = [loadings * (codes == g)[:, None] for g in np.unique(codes)]
            self.V += sum(U @ U.T for U in self.U[name])
        self.unit = self.codes[groupings[-1]] if groupings else subject
        self.values = rng.normal(size=(n, 3))

    def conditional(self, U):
        gain = np.linalg.solve(self.V, U).T
        return gain @ self.values, np.eye(U.shape[1]) - gain @ U


@pytest.fixture(params=[(t, rows) for t in TERMS for rows in (2, 40)], ids=str)
def nested(request, monkeypatch):
    groupings, longest_matrix = request.param
    monkeypatch.setattr(factorization, "LONG", longest_matrix)
    return Case(groupings)


@pytest.fixture(params=TERMS + CROSSED, ids=str)
def case(request):
    return Case(request.param)


def test_whitening_and_colouring_are_by_a_root(case):
    factor, identity = case.factor, np.eye(len(case.V))
    assert factor.logdet() == approx(np.linalg.slogdet(case.V)[1])
    assert factor.solve(identity) == approx(np.linalg.inv(case.V))
    root = factor.colour(identity)
    assert root @ root.T == approx(case.V)
    assert factor.whiten(root) == approx(identity)


def test_the_operations_are_those_of_the_cholesky_factor(nested):
    case = nested
    factor, values, L = case.factor, case.values, np.linalg.cholesky(case.V)
    assert factor.logdet() == approx(np.linalg.slogdet(case.V)[1])
    assert factor.solve(values) == approx(np.linalg.solve(case.V, values))
    assert factor.whiten(values) == approx(linalg.solve_triangular(L, values, lower=True))
    assert factor.colour(values) == approx(L @ values)
    assert factor.pivots()[:, 0] == approx(L.diagonal())
    assert factor.innovations(values) == approx(np.linalg.solve(L / L.diagonal(), values))


def test_each_unit_has_its_normal_density(nested):
    case = nested
    expected = [
        stats.multivariate_normal(cov=case.V[np.ix_(own, own)]).logpdf(case.values[own].T)
        for own in (case.unit == unit for unit in np.unique(case.unit))
    ]
    assert case.factor.loglike(case.values) == approx(np.array(expected))


def test_the_effects_are_the_conditional_normal(case):
    assert [term.grouping for term in case.terms] == list(case.U)
    for term in case.terms:
        means, covs = zip(*map(case.conditional, case.U[term.grouping]), strict=True)
        found = case.factor.effects(term, case.values)
        assert found.mean == approx(np.array(means))
        assert found.cov == approx(np.array(covs))


def test_a_subjects_effects_are_joint_with_those_of_its_groups(case):
    found, firsts = case.factor.joint_effects(case.values), case.factor.rows.subjects.starts
    for subject, row in enumerate(firsts):
        own = [
            each[np.searchsorted(np.unique(case.codes[name]), case.codes[name][row])]
            for name, each in case.U.items()
        ]
        mean, cov = case.conditional(np.hstack([case.V[:, :0], *own]))
        # Raters change within a subject, and so are no part of its own curve.
        kept = np.array([name != "rater" for name in case.U for _ in range(SHAPES[name][1])])
        assert found.mean[subject] == approx(mean * kept[:, None])
        assert found.cov[subject] == approx(cov * np.outer(kept, kept))

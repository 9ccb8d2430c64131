"""A mixture in plain dense algebra, from the names of its parameters."""

import numpy as np
import pandas as pd
import patsy
from oracle import Dense
from samples import simulate
from scipy import special, stats

import growthmodels as gm
from growthmodels.cov_struct.base import as_structure


def two_kinds(n=30, seed=0, gap=2.5, **options):
    """Give a third of the subjects a steeper line and more noise, and each a covariate."""
    data, rng = simulate(n, 4, seed, **options), np.random.default_rng(seed)
    steep = data["id"] % 3 == 0
    y = data["y"] + steep * (gap * data["t"] + rng.normal(size=len(data)))
    return data.assign(y=y, x=rng.normal(size=n)[data["id"]] + steep, steep=steep)


def mixture(data, formula="y ~ t", **options):
    options = {"subject": "id", "time": "t", "classes": 2} | options
    return gm.GrowthMixture.from_formula(formula, data, **options)


class DenseMixture:
    def __init__(self, data, classes=2, **options):
        self.data, self.classes, self.options = data, range(1, classes + 1), options
        structure = as_structure(options.get("cov_struct"), "ind")
        self.one = Dense(data, structure, "t", options.get("re_formula"), "weights" in options)
        self.mean = patsy.dmatrix(f"t + {options.get('common', 1)}", data).design_info
        self.logit = patsy.dmatrix(options.get("membership", "1"), data).design_info
        self.subjects = [self.prepared(rows) for _, rows in data.groupby("id")]

    def prepared(self, rows):
        X, W = map(np.asarray, patsy.build_design_matrices([self.mean, self.logit], rows))
        return rows, X, W[0]

    def parts(self, values, rows, X, W):
        """Give each class's log prior, mean and covariance."""
        logits, means, covs = [], [], []
        for g in self.classes:
            own = {name.removeprefix(f"class[{g}]:"): value for name, value in values.items()}
            logits.append(W @ [own.get(f"logit[{g}]:{w}", 0) for w in self.logit.column_names])
            means.append(X @ [own[name] for name in self.mean.column_names])
            covs.append(self.one.V({k: v for k, v in own.items() if k[:4] != "clas"}, rows))
        return special.log_softmax(logits), np.array(means), np.array(covs)

    def joint(self, values, subject):
        priors, means, covs = self.parts(values, *subject)
        r = subject[0]["y"].to_numpy() - means
        squares = (r * np.linalg.solve(covs, r[..., None])[..., 0]).sum(axis=1)
        return priors - (squares + np.linalg.slogdet(2 * np.pi * covs)[1]) / 2

    def loglike(self, values):
        return sum(special.logsumexp(self.joint(values, subject)) for subject in self.subjects)

    def posterior(self, values):
        return np.array([special.softmax(self.joint(values, each)) for each in self.subjects])

    def forecast(self, values, new, given):
        """Give each class's probability, and its conditional mean and covariance."""
        _, means, V = self.parts(values, *self.prepared(pd.concat([given, new])))
        m = len(given)
        K = V[:, m:, :m] @ np.linalg.inv(V[:, :m, :m])
        center = means[:, m:] + (K @ (given["y"].to_numpy() - means[:, :m])[..., None])[..., 0]
        share = special.softmax(self.joint(values, self.prepared(given)))
        return share, center, V[:, m:, m:] - K @ V[:, :m, m:]


def estimates(result):
    return {**result.params, **result.theta}


def mixture_cdf(x, share, center, variance):
    return share @ stats.norm.cdf(x, center, np.sqrt(variance))

"""A logistic curve for chicks in broods, a whole brood at a time, by plain algebra and SciPy."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from tests.mixed_oracle import NAMES, logistic


def chicks(seed=0, broods=10, own=(7, 0, 0.6), shared=(12, 0, 0.9), keep=0.9):
    """Two to five chicks in each brood, with weights `w`, and rows in no order."""
    rng, t = np.random.default_rng(seed), np.arange(0.0, 22, 3)
    home = np.repeat(np.arange(broods), rng.integers(2, 6, broods))
    b = rng.normal(size=(len(home), 3)) * own + (rng.normal(size=(broods, 3)) * shared)[home]
    y = logistic(t, *(b + np.array([100, 0.35, 9])).T[..., None])
    y = y + y**0.3 * rng.normal(size=y.shape)
    chick = np.repeat(np.arange(len(home)), len(t))
    data = pd.DataFrame({"brood": home[chick], "id": chick, "t": np.tile(t, len(home))})
    data = data.assign(y=y.ravel(), w=rng.integers(1, 4, len(data)))
    data["diet"] = np.where(data["brood"] % 2, "rich", "plain")
    return data.sample(frac=keep, random_state=seed)


class Brood:
    """The joint mode of all the effects in some rows of one brood, and of one chick with no rows.

    b holds the brood's effects, then those of each chick, and last those of the newcomer.
    """

    def __init__(self, res, rows, lognormal=(), error=None):
        self.rows, self.lognormal = rows.sort_values(["id", "t"]), lognormal
        self.ids, self.params = list(self.rows["id"].unique()), res.params[NAMES].to_numpy()
        self.shared, self.own = res.cov_cluster, getattr(res, "cov_re", pd.DataFrame())
        blocks = [self.shared, *[self.own] * (len(self.ids) + 1) * bool(len(self.own))]
        self.G, y = linalg.block_diag(*blocks), self.rows["y"].to_numpy()
        self.R = res.theta["sigma"] ** 2 * (np.eye(len(y)) if error is None else error(self.rows))
        self.L, self.white = np.linalg.cholesky(self.G), np.linalg.inv(np.linalg.cholesky(self.R))
        found = optimize.least_squares(
            lambda u: np.append(self.white @ (y - self.curve(self.L @ u, self.rows)), u),
            np.zeros(len(self.G)),
            "cs",
            **dict.fromkeys(["xtol", "ftol", "gtol"], 1e-14),
        )
        self.b = self.L @ found.x
        self.Z, self.X = self.slopes(self.rows)
        self.V = self.R + self.Z @ self.G @ self.Z.T
        self.pseudo_residuals = y - self.curve(self.b, self.rows) + self.Z @ self.b
        self.cov = self.G - self.G @ self.Z.T @ np.linalg.solve(self.V, self.Z @ self.G)
        logdets = (np.linalg.slogdet(m)[1] for m in (2 * np.pi * self.R, found.jac.T @ found.jac))
        self.laplace = -found.cost - sum(logdets) / 2

    def parameters(self, b, rows, params=None):
        place = [self.ids.index(i) if i in self.ids else len(self.ids) for i in rows["id"]]
        own = b[len(self.shared) :].reshape(len(self.ids) + 1, len(self.own))[place]
        effects = dict.fromkeys(NAMES, np.zeros(len(rows)))
        for name, effect in [
            *zip(self.shared, b, strict=False),
            *zip(self.own, own.T, strict=True),
        ]:
            effects[name] = effects[name] + effect
        return [
            value * np.exp(effects[name]) if name in self.lognormal else value + effects[name]
            for name, value in zip(NAMES, self.params if params is None else params, strict=True)
        ]

    def curve(self, b, rows, params=None):
        return logistic(rows["t"].to_numpy(), *self.parameters(b, rows, params))

    def slopes(self, rows):
        """Differentiate at the mode, by complex steps, in the effects and in the coefficients."""
        Z = [self.curve(self.b + 1e-20j * e, rows).imag for e in np.eye(len(self.b))]
        X = [self.curve(self.b, rows, self.params + 1e-20j * e).imag for e in np.eye(3)]
        return 1e20 * np.transpose(Z), 1e20 * np.transpose(X)

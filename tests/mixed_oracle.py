"""A logistic curve with random effects, one subject at a time, by plain algebra and SciPy."""

import numpy as np
import pandas as pd
from scipy import optimize

NAMES = ["asymptote", "rate", "location"]


def logistic(t, asymptote, rate, location):
    return asymptote / (1 + np.exp(-rate * (t - location)))


def trees(seed=0, n=12, sd=(0.15, 0.0, 0.9), keep=0.85):
    """Two groups, with a lognormal asymptote, weights `w`, and rows in no order."""
    rng, t = np.random.default_rng(seed), np.arange(2.0, 17, 2)
    b = rng.normal(size=(3, n, 1)) * np.reshape(sd, (3, 1, 1))
    y = logistic(t, 200 * np.exp(b[0]), 0.45 + b[1], 8 + b[2])
    y = y + np.sqrt(y) / 3 * rng.normal(size=y.shape)
    tree = np.repeat(np.arange(n), len(t))
    data = pd.DataFrame({"tree": tree, "t": np.tile(t, n), "y": y.ravel()})
    data = data.assign(g=np.where(tree % 2, "b", "a"), w=rng.integers(1, 4, len(data)))
    return data.sample(frac=keep, random_state=seed)


class Subject:
    """One tree under a fit with ``random=["asymptote", "location"], lognormal="asymptote"``."""

    def __init__(self, res, rows, error=None):
        self.rows = rows.sort_values("t")
        self.t, self.y = self.rows["t"].to_numpy(), self.rows["y"].to_numpy()
        self.params, self.G = res.params[NAMES].to_numpy(), res.cov_re.to_numpy()
        self.R = res.theta["sigma"] ** 2 * (np.eye(len(self.t)) if error is None else error(self))
        self.L, white = np.linalg.cholesky(self.G), np.linalg.inv(np.linalg.cholesky(self.R))
        found = optimize.least_squares(
            lambda u: np.append(white @ (self.y - self.curve(self.L @ u)), u),
            np.zeros(2),
            "3-point",
            xtol=1e-14,
            ftol=1e-14,
            gtol=1e-14,
        )
        self.white, self.b = white, self.L @ found.x
        self.Z, self.X = self.slopes(self.t)
        self.V = self.R + self.Z @ self.G @ self.Z.T
        self.pseudo_residuals = self.y - self.curve(self.b) + self.Z @ self.b
        logdets = (
            np.linalg.slogdet(2 * np.pi * self.R)[1],
            np.linalg.slogdet(found.jac.T @ found.jac)[1],
        )
        self.laplace = -found.cost - sum(logdets) / 2

    def curve(self, b, t=None, params=None):
        asymptote, rate, location = self.params if params is None else params
        return logistic(self.t if t is None else t, asymptote * np.exp(b[0]), rate, location + b[1])

    def slopes(self, t):
        """Differentiate at the mode, by complex steps, in the effects and in the coefficients."""
        Z = [self.curve(self.b + 1e-20j * e, t).imag for e in np.eye(2)]
        X = [self.curve(self.b, t, self.params + 1e-20j * e).imag for e in np.eye(3)]
        return 1e20 * np.transpose(Z), 1e20 * np.transpose(X)

    def exact(self):
        """Integrate on a fine grid of the effects."""
        axis = np.linspace(-6, 6, 401)
        u = np.reshape(np.meshgrid(axis, axis), (2, -1))
        errors = (self.y - self.curve((self.L @ u)[..., None])) @ self.white.T
        height = np.exp(-((errors**2).sum(axis=1) + (u**2).sum(axis=0)) / 2).sum()
        mass = height * (axis[1] - axis[0]) ** 2 / (2 * np.pi)
        return np.log(mass) - np.linalg.slogdet(2 * np.pi * self.R)[1] / 2


def subjects(res, data, error=None):
    return [Subject(res, rows, error) for _, rows in data.groupby("tree")]

"""The model in plain dense algebra, one subject at a time. It shares no code with the library."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import patsy
from scipy import linalg, special
from statsmodels.tsa.arima_process import arma_acf

from growthmodels import cov_struct as cs


@dataclass
class Dense:
    """A model of a frame with the columns id, t and y, and perhaps g and w."""

    data: pd.DataFrame
    structure: cs.CovStruct
    mean: str = "t"
    random: str | None = None
    weights: bool = False
    # A function of the rows that gives each column of sd_formula by name.
    spread: Callable | None = None

    def __post_init__(self):
        self.X = self.design(self.data)

    def design(self, rows):
        return np.asarray(patsy.dmatrix(self.mean, pd.concat([self.data, rows])))[len(self.data) :]

    def _own(self, theta, rows, column):
        """Strip the group's prefix from the names."""
        column = self.structure.by or column
        prefix = f"{column}[{rows[column].iloc[0]}]:" if column else ""
        return {name.removeprefix(prefix): value for name, value in theta.items()}

    def correlation(self, theta, t):
        structure, gap = self.structure, np.abs(t[:, None] - t)
        lag = np.rint(gap / (getattr(structure, "step", None) or 1)).astype(int)

        def numbered(name):
            return np.array([value for key, value in theta.items() if key.startswith(f"{name}[")])

        if isinstance(structure, cs.Independence):
            return np.eye(len(t))
        if isinstance(structure, cs.Exchangeable):
            return np.where(np.eye(len(t)), 1, theta["rho"])
        if isinstance(structure, cs.Gaussian):
            return np.exp(-((gap / theta["range"]) ** 2))
        if isinstance(structure, cs.Matern):
            # The general form, with Bessel's function.
            x, nu = np.sqrt(2 * structure.nu) * gap / theta["range"] + 1e-30, structure.nu
            return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
        if isinstance(structure, cs.Markov):
            return theta["rho"] ** gap
        if isinstance(structure, cs.AR) and structure.order == 1:
            return theta["rho"] ** lag
        if isinstance(structure, (cs.AR, cs.ARMA)):
            return arma_acf(np.r_[1, -numbered("phi")], np.r_[1, numbered("ma")], lag.max() + 9)[
                lag
            ]
        if isinstance(structure, cs.Toeplitz):
            return np.r_[1, numbered("rho"), np.zeros(lag.max())][lag]
        if isinstance(structure, cs.Antedependence):
            at = np.searchsorted(np.unique(self.data["t"]), t)
            return np.array(
                [[numbered("rho")[min(i, j) : max(i, j)].prod() for j in at] for i in at]
            )
        if isinstance(structure, cs.Unstructured):
            return np.array(
                [[theta.get(f"corr[{min(s, u):g}, {max(s, u):g}]", 1) for u in t] for s in t]
            )
        return structure.correlation(theta, t[:, None], t)

    def R(self, theta, rows):
        """Multiply the correlation over time by the nugget's and the responses'."""
        theta, t = self._own(theta, rows, self.structure.correlation_by), rows["t"].to_numpy(float)
        if self.structure.across is None:
            noise = theta.get("nugget", 0)
            return (1 - noise) * self.correlation(theta, t) + noise * np.eye(len(t))
        times, at = np.unique(t, return_inverse=True)
        noise, names = theta.get("nugget", 0), rows[self.structure.across]
        over_time = (1 - noise) * self.correlation(theta, times) + noise * np.eye(len(times))
        across = [[theta.get(f"corr[{min(a, b)}, {max(a, b)}]", 1) for a in names] for b in names]
        return over_time[np.ix_(at, at)] * across

    def sd(self, theta, rows):
        """Find each row's standard deviation by its name."""
        structure, found = self.structure, []
        column = structure.by or structure.variance_by
        names = ["t", *filter(None, [column, structure.across])]
        for cells in zip(*(rows[name].tolist() for name in names), strict=True):
            row = dict(zip(names, cells, strict=True))
            prefix = f"{column}[{row[column]}]:sigma" if column else "sigma"
            wanted = [row[structure.across]] if structure.across else []
            wanted += [] if structure.variances in ("equal", "mean") else [f"{row['t']:g}"]
            found += [
                value
                for name, value in theta.items()
                if name.startswith(prefix)
                and set(wanted) <= set(name[len(prefix) + 1 : -1].split(", "))
            ]
        columns = self.spread(rows) if self.spread else {}
        logs = sum(theta[f"log_sd[{name}]"] * np.asarray(x, float) for name, x in columns.items())
        return (
            np.array(found)
            * np.exp(logs)
            * np.asarray(rows.get("mean", 1.0)) ** theta.get("power", 0)
        )

    def G(self, theta):
        names = patsy.dmatrix(self.random, self.data).design_info.column_names
        sd = np.array([theta[f"sd({name})"] for name in names])
        upper = np.array([[theta.get(f"corr({a}, {b})", 0) for b in names] for a in names])
        return np.outer(sd, sd) * (np.eye(len(names)) + upper + upper.T)

    def V(self, theta, rows):
        """Build the covariance of some rows of one subject."""
        t, theta = rows["t"].to_numpy(dtype=float), dict(theta)
        if isinstance(self.structure, cs.Fixed):
            at = np.searchsorted(np.unique(self.data["t"]), t)
            V = np.array(self.structure.matrix)[np.ix_(at, at)]
        else:
            sd = self.sd(theta, rows)
            V = np.outer(sd, sd) * self.R(theta, rows)
        if self.weights:
            V = V / np.sqrt(np.outer(rows["w"], rows["w"]))
        if self.random:
            Z = np.column_stack([np.ones(len(t)), t])[:, : 1 + ("t" in self.random)]
            V = V + Z @ self._cached_G(theta) @ Z.T
        return V

    def _cached_G(self, theta):
        if getattr(self, "_G", (None,))[0] != theta:
            self._G = theta, self.G(theta)
        return self._G[1]

    def full_V(self, theta):
        """Build the covariance of all rows, which must be sorted by subject."""
        if getattr(self, "_V", (None,))[0] != dict(theta):
            blocks = (self.V(theta, rows) for _, rows in self.data.groupby("id", sort=False))
            self._V = dict(theta), linalg.block_diag(*blocks)
        return self._V[1]

    def response(self, theta, y):
        return (
            special.boxcox(np.asarray(y), theta["lambda"]) if "lambda" in theta else np.asarray(y)
        )

    def gls(self, theta):
        """Give the coefficients and their covariance."""
        weighted = np.linalg.solve(self.full_V(theta), self.X)
        cov = np.linalg.inv(self.X.T @ weighted)
        return cov @ weighted.T @ self.response(theta, self.data["y"]), cov

    def loglike(self, theta, reml=False, beta=None):
        V, y = self.full_V(theta), self.response(theta, self.data["y"])
        weighted = np.linalg.solve(V, self.X)
        r = y - self.X @ (
            np.linalg.solve(self.X.T @ weighted, weighted.T @ y) if beta is None else beta
        )
        deviance = len(y) * np.log(2 * np.pi) + np.linalg.slogdet(V)[1] + r @ np.linalg.solve(V, r)
        if reml:
            deviance += np.linalg.slogdet(self.X.T @ weighted / (2 * np.pi))[1]
        jacobian = (theta["lambda"] - 1) * np.log(self.data["y"]).sum() if "lambda" in theta else 0
        return jacobian - deviance / 2

    def predict(self, theta, new, given):
        """Give one subject's predictor, and the two parts of the covariance of its error."""
        (beta, cov), m = self.gls(theta), len(given)
        V = self.V(theta, pd.concat([given, new]))
        K = V[m:, :m] @ np.linalg.inv(V[:m, :m])
        d = self.design(new) - K @ self.design(given)
        return (
            d @ beta + K @ self.response(theta, given["y"]),
            d @ cov @ d.T,
            V[m:, m:] - K @ V[:m, m:],
        )


@dataclass
class Clustered(Dense):
    """The same with effects "1" or "1 + t" for the clusters in the column c."""

    shared: str = "1"

    def W(self, rows):
        return np.column_stack([np.ones(len(rows)), rows["t"]])[:, : 1 + ("t" in self.shared)]

    def cluster_G(self, theta):
        own = {k.removeprefix("c:"): v for k, v in dict(theta).items() if k.startswith("c:")}
        return Dense(self.data, self.structure, random=self.shared).G(own)

    def V(self, theta, rows):
        """Build the covariance of any rows, in any order."""
        W, rows = self.W(rows), rows.reset_index(drop=True)
        V = W @ self.cluster_G(theta) @ W.T * np.equal.outer(*[rows["c"].to_numpy()] * 2)
        for _, own in rows.groupby("id"):
            V[np.ix_(own.index, own.index)] += super().V(theta, own)
        return V

    def full_V(self, theta):
        return self.V(theta, self.data)


@dataclass
class Grouped(Dense):
    """The same with effects "1" or "1 + t" for each of any groupings, such as "r" or "id:eye"."""

    shared: dict = field(default_factory=dict)

    def loadings(self, name, rows):
        return np.column_stack([np.ones(len(rows)), rows["t"]])[:, : 1 + ("t" in self.shared[name])]

    def shared_G(self, theta, name):
        own = {k.removeprefix(f"{name}:"): v for k, v in dict(theta).items() if f"{name}:" in k}
        return Dense(self.data, self.structure, random=self.shared[name]).G(own)

    def V(self, theta, rows):
        """Build the covariance of any rows, in any order."""
        V, rows = np.zeros((len(rows),) * 2), rows.reset_index(drop=True)
        for name in self.shared:
            W, group = self.loadings(name, rows), rows.groupby(name.split(":")).ngroup().to_numpy()
            V += W @ self.shared_G(theta, name) @ W.T * np.equal.outer(group, group)
        for _, own in rows.groupby("id"):
            V[np.ix_(own.index, own.index)] += super().V(theta, own)
        return V

    def full_V(self, theta):
        return self.V(theta, self.data)


def as_function(function, theta):
    """Turn a function of a labelled theta into one of a vector."""
    return lambda values: function(dict(zip(theta.index, values, strict=True)))

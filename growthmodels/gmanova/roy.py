"""The exact null distribution of Roy's largest root.

The s non-zero roots x of H against H + E have a density proportional to the product of the
weights x^m (1 - x)^n and of all differences between roots. By de Bruijn's identity, which
Chiani (2016) also starts from, the chance that all lie below a bound is a ratio of Pfaffians
of the matrix of double integrals of sign(y - x) f_i(x) f_j(y), where the f are the weight
times any basis of polynomials. Powers of x make that matrix hopelessly ill-conditioned for large
s or n, so Jacobi polynomials are used here, and the integrals are done by Chebyshev expansion.
The part beyond the bound is integrated on its own, which keeps small p-values accurate.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, optimize, special

from growthmodels.arrays import Array

# Functions are cut off where they have fallen by this many powers of e.
_NEGLIGIBLE = 45


@functools.lru_cache(maxsize=8)
def _quadrature(count: int) -> tuple[Array, Array, Array]:
    """Give Chebyshev's nodes, and the weights of the integrals from -1 to 1 and to each node."""
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    series = fft.dct(np.eye(count), axis=0) / count
    series[0] /= 2
    integral = chebyshev.chebint(series, lbnd=-1)
    return nodes, integral.sum(axis=0), chebyshev.chebvander(nodes, count) @ integral


class LargestRoot:
    """The largest eigenvalue of E^-1 H, for `size` variables.

    Integrals run over the angle whose squared sine is x, in which they have no singularities.
    """

    def __init__(self, size: int, df_hypothesis: int, df_error: int) -> None:
        self.s = min(size, df_hypothesis)
        self.a, self.b = abs(size - df_hypothesis), df_error - size
        limit = 12 * (np.sqrt(self.a + 4 * self.s) + 10) ** 2 / (self.a + self.b + 1)
        self.scan = np.linspace(0, min(np.pi / 2, np.sqrt(limit)), 1500)[1:-1]
        logs = self._log_basis(self.scan)[0]
        self.log_norms = logs.max(axis=1, keepdims=True)
        alive = np.flatnonzero((logs - self.log_norms).max(axis=0) > -_NEGLIGIBLE)
        lowest = self.scan[alive[0] - 1] if alive[0] else 0.0
        self.totals, pairs = self._integrals(lowest, self._end(self.scan[alive[len(alive) // 2]]))
        self.whole = self._bordered(pairs, self.totals)

    def _log_basis(self, angle: Array) -> tuple[Array, Array]:
        """Give the logs and the signs of the functions f, a row for each."""
        degrees = np.arange(self.s)[:, None]
        polynomials = special.eval_jacobi(degrees, float(self.a), float(self.b), np.cos(2 * angle))
        with np.errstate(divide="ignore"):
            weight = special.xlogy(self.a, np.sin(angle)) + special.xlogy(self.b, np.cos(angle))
            return weight + np.log(np.abs(polynomials)), np.sign(polynomials)

    def _end(self, start: float) -> float:
        """Find an angle beyond which the functions are negligible beside those after `start`."""
        angles = start + (np.pi / 2 - start) * np.geomspace(1e-9, 1, 300)[:-1]
        logs = (self._log_basis(angles)[0] - self.log_norms).max(axis=0)
        last = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)[-1]
        return float(angles[last + 1]) if last + 1 < len(angles) else np.pi / 2

    def _integrals(self, start: float, end: float) -> tuple[Array, Array]:
        """Integrate each f, and sign(y - x) f_i(x) f_j(y), over an interval."""
        (nodes, weights, running), half = _quadrature(256 + 16 * self.s), (end - start) / 2
        logs, signs = self._log_basis(start + half * (1 + nodes))
        values = half * (signs * np.exp(logs - self.log_norms)).T
        ordered = (running @ values).T * weights @ values
        return weights @ values, ordered - ordered.T

    def _bordered(self, pairs: Array, totals: Array) -> Array:
        """Border a skew-symmetric matrix of odd order, so that it has a Pfaffian."""
        if self.s % 2 == 0:
            return pairs
        return np.block([[pairs, totals[:, None]], [-totals[None], np.zeros((1, 1))]])

    def sf(self, root: float) -> float:
        """Give the chance of a larger root."""
        start = float(np.arctan(np.sqrt(max(root, 0.0))))
        if not self.scan[0] * 1e-6 < start < np.pi / 2:
            return float(start < np.pi / 2)
        if start < self.scan[np.argmax(self._log_basis(self.scan)[0][0])] / 4:
            below = self._bordered(*self._integrals(0.0, start)[::-1])
            return 1 - float(np.sqrt(abs(np.linalg.det(np.linalg.solve(self.whole, below)))))
        tails, pairs = self._integrals(start, self._end(start))
        across = np.outer(self.totals - tails, tails)
        removed = self._bordered(pairs + across - across.T, tails)
        shares = np.linalg.eigvals(np.linalg.solve(self.whole, removed))
        # The determinant is the square of the Pfaffian; this is log |1 - share|^2.
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(np.abs(shares) ** 2 - 2 * shares.real, -1))
        return float(np.clip(-np.expm1(logs.sum() / 4), 0, 1))

    def isf(self, alpha: float) -> float:
        """Give the root that is exceeded with chance `alpha`."""
        low = high = np.log((self.a + self.s) / (self.b + 1))
        while self.sf(np.exp(low)) < alpha:
            low -= 1
        while self.sf(np.exp(high)) > alpha:
            high += 1
        return float(
            np.exp(
                optimize.brentq(lambda x: self.sf(np.exp(x)) - alpha, low - 1e-9, high, xtol=1e-12)
            )
        )

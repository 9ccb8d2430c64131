"""Where the search for the classes begins."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.mixture.coordinates import Parts
from growthmodels.mixture.em import HeldCovariance, Starts

# A subject's own curve is shrunk toward the population's by this share of an average subject.
_SHRINKAGE = 0.03
_LLOYD_STEPS = 2
_AXES, _OUTLIERS = 3, 6
# The new class's share of the one that is split, and its distance in standard deviations.
_SPLITS = ((0.5, 0.8), (0.12, 1.7), (0.12, -1.7))


class Proposals:
    """Starts that are made from each subject's own curve, under one covariance.

    The curves are `points`, in units in which an average subject's has the error I.
    """

    def __init__(self, held: HeldCovariance) -> None:
        self.held, self.count, p = held, held.coordinates.count, held.coordinates.n_own
        gram, total = held.gram, held.gram.mean(axis=0)
        self.center = held.subjects.origin + np.linalg.solve(total[:-1, :-1], total[:-1, -1])
        u = held.subjects.residuals(self.center)
        self._root = np.linalg.cholesky(total[:p, :p])
        own = np.linalg.solve(
            gram[:, :p, :p] + _SHRINKAGE * total[:p, :p], gram[:, :p] @ u[:, None]
        )
        self.points = own[..., 0] @ self._root
        # Subjects are drawn in an order that depends on neither their labels nor the rows'.
        self._ranked = self.points[np.argsort(gram @ u @ u, kind="stable")]

    def _coefficients(self, points: Array) -> Array:
        coefficients = np.tile(self.center, (*points.shape[:-1], 1))
        coefficients[..., : len(self._root)] += points @ np.linalg.inv(self._root)
        return coefficients

    def _starts(self, kind: str, points: Array, sizes: Array) -> Starts:
        logits = np.zeros((*sizes.shape, self.held.subjects.W.shape[1]))
        logits[..., 0] = np.log(sizes)
        return Starts.of(kind, self._coefficients(points), logits)

    def random(self, count: int, rng: np.random.Generator) -> list[Starts]:
        """Take half by k-means on the subjects' curves, and draw the rest about their mean."""
        points, G = self._ranked, self.count
        centres = points[rng.integers(len(points), size=(count - count // 2, G))]
        sizes = np.ones(centres.shape[:2])
        for centre, size in zip(centres, sizes, strict=True):
            for _ in range(_LLOYD_STEPS):
                nearest = (points @ (2 * centre.T) - (centre**2).sum(axis=1)).argmax(axis=1)
                size[:] = np.bincount(nearest, minlength=G) + 1
                centre += np.array([np.bincount(nearest, column, G) for column in points.T]).T
                centre /= size[:, None]
        spread = np.linalg.qr(points, mode="r") / np.sqrt(len(points))
        spread *= np.sign(spread.diagonal())[:, None]
        drawn = rng.standard_normal((count // 2, G, len(spread))) @ spread
        shares = rng.dirichlet(np.full(G, 2.0), len(drawn))
        return [self._starts("k-means", centres, sizes), self._starts("random", drawn, shares)]

    def grown(self, fewer: Parts, kinds: tuple[str, str] = ("split", "outlier")) -> list[Starts]:
        """Add a class to a fit: by splitting each class, and at the subjects that fit worst."""
        one = Starts.of("", fewer.coefficients[None], fewer.logits[None])
        posterior, by_subject = (part[0] for part in self.held.expect(one))
        splits = [
            (g, share, offset)
            for g, weights in enumerate(posterior)
            for axis in self._axes(weights)
            for share, distance in _SPLITS
            for offset in [distance * axis]
        ]
        parts = [split(fewer, *each) for each in splits]
        starts = [_as_starts(kinds[0], parts)]

        own = self._coefficients(self.points)
        u = self.held.subjects.residuals(own)
        gains = np.einsum("na,nab,nb->n", u, self.held.gram, u) / -2 - by_subject
        parts, p = [], len(self._root)
        for i in np.argsort(-gains)[:_OUTLIERS]:
            g = int(posterior[:, i].argmax())
            parts.append(split(fewer, g, min(1.5 / posterior[g].sum(), 0.5), np.zeros(p)))
            parts[-1].coefficients[-1, :p] = own[i, :p]
        return [*starts, _as_starts(kinds[1], parts)]

    def _axes(self, weights: Array) -> Array:
        """Give one standard deviation along each main axis of a class, as coefficients."""
        weights = (weights + 1e-12) / (weights + 1e-12).sum()
        centred = self.points - weights @ self.points
        variances, axes = np.linalg.eigh(centred.T * weights @ centred)
        steps = (axes * np.sqrt(np.maximum(variances, 0.25))).T[::-1][:_AXES]
        return steps @ np.linalg.inv(self._root)

    def moved(self, best: Parts) -> list[Starts]:
        """Drop each class in turn from a fit, and add one elsewhere."""
        others = (np.delete(np.arange(self.count), g) for g in range(self.count))
        return [s for kept in others for s in self.grown(best.take(kept), ("moved", "moved"))]


def split(parts: Parts, g: int, share: float, offset: Array) -> Parts:
    """Give a share of a class to a new one at some offset, so that their mean stays."""
    grown = parts.take(np.append(np.arange(len(parts.z)), g))
    grown.coefficients[[g, -1], : len(offset)] += np.outer([-share / (1 - share), 1], offset)
    grown.logits[[g, -1], 0] += np.log([1 - share, share])
    return grown


def _as_starts(kind: str, parts: list[Parts]) -> Starts:
    coefficients, logits, _ = map(np.array, zip(*parts, strict=True))
    return Starts.of(kind, coefficients, logits)

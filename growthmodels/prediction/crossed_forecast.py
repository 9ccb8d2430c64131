"""What crossed random effects add to a forecast, and to its error."""

from __future__ import annotations

from copy import copy

from scipy import sparse

from growthmodels.arrays import Array, looked_up
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.errors import InputError
from growthmodels.likelihood.crossed.crossing import by_group, by_line
from growthmodels.likelihood.factored_covariance import Crossed
from growthmodels.likelihood.rows import Rows


class CrossedForecast:
    """The wanted rows' loadings on the effects of groups that have given rows, and of `new` ones.

    `inner` is the covariance that is left once those effects are known.
    """

    def __init__(self, covariance: Covariance, z: Array, wanted: Rows, given: Rows | None) -> None:
        self.factor = Crossed(covariance, z, given).factor if given else None
        crossing = self.factor.crossing if self.factor else None
        self.inner = crossing.inner if crossing else covariance.within
        self.known = sparse.csr_array((len(wanted), crossing.sets.total if crossing else 0))
        new = []
        for number, term in enumerate(crossing.terms if crossing else covariance.shared_terms):
            if term.grouping not in (SUBJECT, *wanted.groups):
                raise InputError(
                    "The covariance of a subject's rows depends on which of them share a group. "
                    "Give `new` a column for each grouping of the random effects."
                )
            codes, loadings = wanted.codes(term.grouping), term.loadings(z, wanted.cov_design)
            if crossing:
                place, is_known = looked_up(crossing.levels[number], codes)
                effects = crossing.effects[number][place]
                self.known += by_line(loadings * is_known[:, None], effects, crossing.sets.total)
                loadings = loadings * ~is_known[:, None]
            new.append(by_group(loadings, codes))
        self.new = sparse.hstack(new, format="csr")

    def beyond(self, gains: sparse.csr_array) -> CrossedForecast:
        """Take out the loadings that a forecast from the subject's own rows already carries."""
        other = copy(self)
        if self.factor:
            other.known = (self.known - gains @ self.factor.U).tocsr()
        return other

    def mean(self, values: Array) -> Array:
        """Predict from each column of the given rows' weighted values."""
        assert self.factor
        return self.known @ self.factor.mean(values)

    def variances(self) -> Array:
        """Give the variance of each row's error."""
        assert self.factor
        return self.factor.covariances(self.known, self.known) + (self.new**2).sum(axis=1)

    def covariance(self) -> Array:
        """Give the covariance of all the rows' errors."""
        matrix = (self.new @ self.new.T).toarray()
        if self.factor:
            white = self.factor.half.times(self.known.T.toarray())
            matrix += white.T @ white
        return matrix

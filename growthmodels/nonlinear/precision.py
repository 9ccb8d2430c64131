"""The covariance R of the errors alone, once the random effects are known."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.routes.blocks import Block, each_subject, own_blocks
from growthmodels.likelihood.routes.innovations import innovations_of
from growthmodels.likelihood.routes.route import Links, Route
from growthmodels.likelihood.routes.routing import choose_route
from growthmodels.likelihood.rows import Rows


class Errors:
    """The errors' covariance, laid out on some rows."""

    def __init__(self, covariance: Covariance, rows: Rows) -> None:
        self.covariance = replace(covariance, random={})
        self.rows = replace(rows, cov_design=rows.cov_design._replace(Z=rows.cov_design.Z[:, :0]))

    @cached_property
    def links(self) -> Links:
        """How the rows of a chain hang together."""
        return Links.of(self.covariance, self.rows.cov_design, self.rows.subjects.starts)

    @cached_property
    def blocks(self) -> list[Block]:
        """The subjects that share a matrix."""
        return own_blocks(self.rows)

    @cached_property
    def route(self) -> Route:
        """The way to differentiate."""
        return choose_route(self.covariance, self.rows)

    def at(self, z: Array) -> Precision:
        """Factor R, or raise LinAlgError where it is not positive definite."""
        kind = _ChainPrecision if self.covariance.is_chain else _DensePrecision
        return kind(self, z[: self.covariance.size])


class Precision:
    """The inverse of R at one value of the coordinates, with the log determinant of R."""

    logdet: float

    def __init__(self, errors: Errors, z: Array) -> None:
        self.errors, self.z = errors, z

    def _solve(self, columns: Array) -> Array:
        raise NotImplementedError

    def solve(self, values: Array) -> Array:
        """Multiply the last axis by R^-1."""
        return self._solve(values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)

    def derivatives(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Differentiate log det R, and the sum of left[j]' R^-1 right[j]."""
        route, count = self.errors.route, len(left)
        loaded = route.load(np.concatenate([left, right]).T, compress=False)
        derivatives = route.products(self.z, loaded).derivatives(np.zeros((2 * count, 1)))
        return derivatives.logdet, derivatives.gram[:, :count, count:].trace(axis1=1, axis2=2)


class _ChainPrecision(Precision):
    def __init__(self, errors: Errors, z: Array) -> None:
        super().__init__(errors, z)
        self.innovations = innovations_of(errors.covariance, z, errors.links)
        self.logdet = self.innovations.logdet

    def _solve(self, columns: Array) -> Array:
        return self.innovations.whiten_transposed(self.innovations.whiten(columns))


class _DensePrecision(Precision):
    def __init__(self, errors: Errors, z: Array) -> None:
        super().__init__(errors, z)
        self.logdet, self.inverses = 0.0, []
        for block in errors.blocks:
            root = np.linalg.cholesky(errors.covariance.between(z, block.cov_design))
            self.logdet += 2 * np.log(root.diagonal(0, 1, 2)).sum(axis=1)[block.pattern].sum()
            whitener = np.linalg.inv(root)
            self.inverses.append(transposed(whitener) @ whitener)

    def _solve(self, columns: Array) -> Array:
        result = np.empty_like(columns)
        for block, inverse in zip(self.errors.blocks, self.inverses, strict=True):
            result[block.rows] = each_subject(inverse, block.pattern, columns[block.rows])
        return result

"""What `GrowthCurve` and `GMANOVA` share: the mean Y = A xi B."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.reading import Reading
from growthmodels.data.subjects import as_index
from growthmodels.errors import InputError, listing
from growthmodels.fitted.linear_mean import linear_mean
from growthmodels.fitted.specification import BETWEEN, WITHIN, require_one_row_per_time
from growthmodels.inference.adjustment import Sufficient
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.basis import orthonormal_basis
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.mean.scale import BoxCoxScale
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.search.estimation import Estimator
from growthmodels.likelihood.solution import Solution
from growthmodels.models.model import Model


def coefficient_names(reading: Reading) -> tuple[str, ...]:
    """Name each product ``between:within``, leaving out a factor ``Intercept``."""
    between, within = (reading.design.formulas[key].names for key in (BETWEEN, WITHIN))
    return tuple(
        ":".join(part for part in (a, b) if part != "Intercept") or "Intercept"
        for a in between
        for b in within
    )


class LinearModel(Model):
    """A model whose mean is linear."""

    @cached_property
    def _mean(self) -> LinearMean:
        return linear_mean(self._spec, self._layout.rows)

    @cached_property
    def _rows(self) -> Rows:
        rows = self._layout.rows
        return (
            replace(rows, segment=self._mean.scale.segment(rows.time))
            if self._spec.options["boxcox"]
            else rows
        )

    @cached_property
    def _likelihood(self) -> Likelihood:
        likelihood = self._estimator(self._mean).likelihood(self._rows)
        self._require_identified(likelihood)
        return likelihood

    @cached_property
    def _maximum(self) -> Solution:
        """The ML fit, however the model's results were estimated."""
        return self._estimator(self._mean).fit(self._likelihood)[0]

    def _held(self, params: Array) -> tuple[Estimator, dict[str, Any]]:
        mean, likelihood = self._mean, self._likelihood
        if isinstance(mean.scale, BoxCoxScale):
            # Coefficients held on the user's scale need a working scale that lambda does not move.
            scale = replace(mean.scale, spread=self._maximum.unit, log_center=0.0, absorbed=False)
            mean = replace(mean, scale=scale)
            likelihood = self._estimator(mean).likelihood(self._rows)
        coefficients = np.linalg.solve(mean.jacobian(self._maximum.lmbda), params)
        return self._estimator(mean), {
            "likelihood": likelihood,
            "start": self._maximum.x,
            "coefficients": coefficients,
        }

    def _matrix(self, key: str) -> Array:
        """Evaluate one formula on the sorted rows."""
        layout = self._layout
        return self._spec.design.formulas[key].matrix(layout.sample.table, len(layout.sample))[
            layout.order
        ][:, self._spec.kept(key)]

    def _bases(self) -> tuple[Array, Array]:
        """Give the bases that make the columns of A, and the rows of B, orthonormal."""
        A, B = self.A, self.B
        return orthonormal_basis(A.to_numpy(), A.columns, "A"), orthonormal_basis(
            B.to_numpy().T, B.index, "B"
        )

    def _sufficient(self) -> Sufficient:
        """Reduce complete data to their means and sums of products."""
        return Sufficient.of(
            self.Y.to_numpy(), self.A.to_numpy(), self.B.to_numpy(), *self._bases()
        )

    @property
    def _subjects(self) -> pd.Index:
        name = self._spec.design.subject
        return as_index(self._layout.sample.labels[name].levels, name)

    def _occasions(self) -> tuple[Array, pd.Index]:
        axis = self._spec.design.axis
        if axis.name is None:
            raise InputError("This needs the time of each row. Build the model with time=.")
        return np.searchsorted(axis.occasions, self._rows.time), axis.index(axis.occasions)

    @property
    def A(self) -> pd.DataFrame:
        """The between-subject design, with a row per subject.

        Examples
        --------
        >>> res.model.A.loc["M01"].to_dict()
        {'sex[female]': 0.0, 'sex[male]': 1.0}
        """
        names = self._spec.kept_names(BETWEEN)
        return pd.DataFrame(
            self._matrix(BETWEEN)[self._rows.subjects.starts], self._subjects, list(names)
        )

    @property
    def B(self) -> pd.DataFrame:
        """The within-subject design, with a column per occasion.

        Examples
        --------
        >>> res.model.B
        age         8     10    12    14
        Intercept  1.0   1.0   1.0   1.0
        age        8.0  10.0  12.0  14.0
        """
        within, (occasion, columns) = self._matrix(WITHIN), self._occasions()
        names = self._spec.kept_names(WITHIN)
        B = np.empty((len(columns), len(names)))
        B[occasion] = within
        varies = np.abs(B[occasion] - within).max(axis=0) > 1e-12 * np.abs(B).max(axis=0)
        if varies.any():
            raise InputError(
                f"There is no matrix B: the column(s) {listing(np.array(names)[varies])} of the "
                "formula depend on more than time. Move what describes the subjects to between=, "
                "or use GrowthCurve with anova()."
            )
        return pd.DataFrame(B.T, list(names), columns)

    @property
    def Y(self) -> pd.DataFrame:
        """The response, with a row per subject, a column per occasion and NaN where unobserved.

        Examples
        --------
        >>> res.model.Y.loc["F01"].tolist()
        [21.0, 20.0, 21.5, 23.0]
        """
        rows, (occasion, columns) = self._rows, self._occasions()
        require_one_row_per_time(self._spec.design, self._subjects, rows.subject, rows.time)
        if self.n_subjects * len(columns) > max(1e7, 20 * self.nobs):
            raise InputError(
                f"Y would be {self.n_subjects:,} x {len(columns):,} and nearly empty, as the "
                "subjects have their own times. Use model.endog."
            )
        Y = np.full((self.n_subjects, len(columns)), np.nan)
        Y[rows.subjects.member, occasion] = rows.y
        return pd.DataFrame(Y, self._subjects, columns)

"""A table of marginal means, slopes or areas, and the contrasts among its rows."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import InputError, checked_keywords, listing, require_choice
from growthmodels.marginal.estimates import COLUMNS, Estimates, labelled
from growthmodels.specification.arguments import Names, as_names


class MarginalMeans:
    """What ``marginal_means``, ``marginal_slopes`` and ``marginal_areas`` return.

    Attributes
    ----------
    table : DataFrame
        The `by` columns, then ``estimate se df lower upper``.

    Examples
    --------
    >>> res.marginal_means("sex", at={"age": 14}).table.round(2)
          sex  estimate    se     df  lower  upper
    0  female     24.09  0.65  56.56  22.78  25.41
    1    male     27.37  0.54  56.56  26.28  28.45
    """

    def __init__(
        self,
        estimates: Estimates,
        labels: pd.DataFrame,
        shape: dict[Hashable, int],
        alpha: float,
        notes: list[str],
    ) -> None:
        self._estimates = estimates
        self._labels = labels
        self._shape = shape
        self._alpha = alpha
        self._notes = notes
        self.table = labelled(labels, estimates.table(alpha)[COLUMNS], notes)

    @checked_keywords
    def contrasts(
        self,
        kind: Literal["pairwise", "reference", "consecutive", "interaction"]
        | Mapping[Any, Any] = "pairwise",
        within: Names = None,
        adjust: Literal["tukey", "dunnett", "holm", "bonferroni"] | None = None,
    ) -> pd.DataFrame:
        """Compare the rows of the table.

        Parameters
        ----------
        kind : {"pairwise", "reference", "consecutive", "interaction"} or dict
            Each level minus each later one, minus the first, or minus the one before it.
            "interaction" gives differences of differences, with each level of each variable
            against its first. A dict names your own contrasts, each with a weight for every row
            of a family. Weights in a dict or a Series go by their labels, and others are zero.
        within : str or list, optional
            Some of the `by` variables. Rows are compared at each of their levels, and each of
            those is a family of its own for `adjust`.
        adjust : {"tukey", "dunnett", "holm", "bonferroni"}, optional
            Adjusts the p-values and the intervals. Tukey's method is for pairwise contrasts.
            Dunnett's uses the multivariate t with the contrasts' own correlations, so it suits
            any kind. Holm's intervals are Bonferroni's.

        Returns
        -------
        DataFrame
            The `within` columns, then ``contrast estimate se df t pvalue lower upper``. A
            variable with one of those names gets a prefix, as in ``by_t``.

        Examples
        --------
        >>> means = res.marginal_means(["sex", "age"], at={"age": [8, 14]})
        >>> means.contrasts("reference", within="age")[["age", "contrast", "estimate"]].round(2)
           age       contrast  estimate
        0    8  male - female      1.56
        1   14  male - female      3.27
        >>> means.contrasts("interaction")[["contrast", "estimate"]].round(2)
                             contrast  estimate
        0  (male - female) x (14 - 8)      1.72
        """
        from scipy import sparse

        from growthmodels.inference.multiplicity import adjusted
        from growthmodels.marginal.contrasts import contrasts_of

        within = as_names(within)
        families = self._families(within)
        names, weights = contrasts_of(kind, self._levels(within), len(families))
        if adjust is not None:
            require_choice("adjust", adjust, ("tukey", "dunnett", "holm", "bonferroni"))
        if adjust == "tukey" and kind != "pairwise":
            raise InputError("Tukey's method is for all pairs. Use adjust='dunnett' or 'holm'.")
        in_order = sparse.identity(families.size, format="csr")[families.ravel()]
        each_family = sparse.kron(sparse.identity(len(families)), weights, format="csr")
        estimates = self._estimates.combined(each_family @ in_order)
        reference = estimates.reference("these contrasts")
        table = estimates.table(self._alpha, reference)

        shape = len(families), len(names)
        t, roots = table["t"].to_numpy().reshape(shape), estimates.root.reshape(*shape, -1)
        if adjust is not None and len(names) > 1:
            pvalue, multiplier = adjusted(
                adjust, t, reference, roots, families.shape[1], self._alpha
            )
            margin = multiplier * table["se"]
            table = table.assign(
                pvalue=pvalue, lower=table["estimate"] - margin, upper=table["estimate"] + margin
            )
        table.insert(0, "contrast", names * len(families))
        labels = self._labels.reindex(families[:, 0].repeat(len(names)))[within]
        return labelled(labels, table, self._notes)

    def _positions(self) -> Array:
        """Give the position of each row, with an axis for each variable."""
        sizes = list(self._shape.values())
        return np.arange(math.prod(sizes)).reshape(sizes)

    def _families(self, within: list[Hashable]) -> Array:
        """Give the positions of the rows, with a line for each combination of `within`."""
        by = list(self._shape)
        if not set(within) <= set(by):
            raise InputError(
                f"within={listing(within)} must be among the variables of the means: {listing(by)}."
            )
        axes = [by.index(name) for name in within]
        positions = np.moveaxis(self._positions(), axes, range(len(axes)))
        return positions.reshape(math.prod(self._shape[name] for name in within), -1)

    def _levels(self, within: list[Hashable]) -> list[pd.Series]:
        """List the values of each variable that is compared."""
        return [
            self._labels[name].iloc[self._families([name])[:, 0]]
            for name in self._shape
            if name not in within
        ]

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

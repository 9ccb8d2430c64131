"""Estimated marginal means, and contrasts among them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.hypotheses import estimate_table
from growthmodels.arrays import Array
from growthmodels.data.reference_grid import At, Grid
from growthmodels.display.summary import noted
from growthmodels.errors import InputError, listing, require_choice
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import BETWEEN, WITHIN, Specification
from growthmodels.fitting.arguments import as_names

_MOST_CONTRASTS = 100_000
_TRANSFORMED = "These are on the Box-Cox scale; predict() gives medians on the response's own."


def mean_rows(spec: Specification, grid: Grid, by: list[Hashable]) -> Array:
    """Average the mean's columns over all other variables, for each combination of `by`.

    Each pair of pieces is averaged over its own variables only, so many factors cost little.
    """
    between, within = (spec.design.formulas[key] for key in (BETWEEN, WITHIN))
    count = grid.cross(by).size
    rows = np.empty((count, len(between.names), len(within.names)))
    matrices: dict[frozenset[Hashable], list[Array]] = {}
    for first, a in between.spans():
        for second, b in within.spans():
            factors = [between.factors[name] for name in first.factors]
            factors += [within.factors[name] for name in second.factors]
            others = [name for name in grid.variables(factors) if grid.varies(name)]
            key = frozenset(others).difference(by)
            if key not in matrices:
                table, _, size = grid.cross(dict.fromkeys([*by, *others]))
                shape = count, size // count, -1
                matrices[key] = [f.matrix(table, size).reshape(shape) for f in (between, within)]
            A, B = matrices[key]
            rows[:, a, b] = np.einsum("nia,nib->nab", A[:, :, a], B[:, :, b]) / A.shape[1]
    return rows.reshape(count, -1)


class MarginalMeans:
    """What ``marginal_means`` returns.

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

    def __init__(self, fit: Fit, by: Any, at: At, alpha: float) -> None:
        spec, wald = fit.spec, fit.wald
        self._by, self._wald, self._alpha = as_names(by), wald, alpha
        self._spec = spec
        grid = Grid.at(spec.design, at, self._by)
        cells = grid.cross(self._by)
        self._codes, self._labels = cells.codes, grid.labelled(cells)
        self._L = mean_rows(spec, grid, self._by)
        self._notes = [_TRANSFORMED] if spec.boxcox else []
        if grid.held:
            self._notes.append(
                f"{listing(grid.held)} follow(s) time in the data. With no time in at=, each is at "
                "its mean, so these are averages over the observed times."
            )
        self.table = self._joined(
            self._labels, self._estimates(self._L).drop(columns=["t", "pvalue"])
        )

    def _joined(self, labels: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
        table = pd.concat([labels.reset_index(drop=True), estimates], axis=1)
        return noted(table, " ".join(self._notes)) if self._notes else table

    def _estimates(self, L: Array) -> pd.DataFrame:
        wald, L = self._wald, self._spec.reduced(L)
        df = np.where(np.isnan(L).any(axis=1), np.nan, wald.rule.single(np.nan_to_num(L)))
        return estimate_table(wald.estimate(L), wald.se(L), df, self._alpha)

    def contrasts(
        self, kind: str = "pairwise", within: Any = None, adjust: str | None = None
    ) -> pd.DataFrame:
        """Compare the means.

        Parameters
        ----------
        kind : {"pairwise", "reference"}
            Each level less each later one, or each level less the first.
        within : str or list, optional
            Some of the `by` variables. Means are compared at each of their levels, and each of
            those is a family of its own for `adjust`.
        adjust : {"tukey", "holm", "bonferroni"}, optional
            Adjusts the p-values and the intervals. Holm's intervals are Bonferroni's. Tukey's
            method is for pairwise contrasts.

        Returns
        -------
        DataFrame
            The `within` columns, then ``contrast estimate se df t pvalue lower upper``.

        Examples
        --------
        >>> means = res.marginal_means(["sex", "age"], at={"age": [8, 14]})
        >>> means.contrasts("reference", within="age")[["age", "contrast", "estimate"]].round(2)
           age       contrast  estimate
        0    8  male - female      1.56
        1   14  male - female      3.27
        """
        from growthmodels.inference.multiplicity import adjusted

        require_choice("kind", kind, ("pairwise", "reference"))
        if adjust is not None:
            require_choice("adjust", adjust, ("tukey", "holm", "bonferroni"))
        if (adjust, kind) == ("tukey", "reference"):
            raise InputError(
                "Tukey's method is for all pairs. Use adjust='holm' against a reference."
            )
        within, families = as_names(within), self._families(as_names(within))
        count = families.shape[1]
        if (
            count < 2
            or (count if kind == "reference" else count**2 / 2) * len(families) > _MOST_CONTRASTS
        ):
            raise InputError(
                f"There is {count} mean to compare in each family. Put a factor in by=, or give "
                "several values in at=."
                if count < 2
                else f"{count:,} means have too many contrasts. Compare them within= a variable."
            )
        first, second = (
            np.triu_indices(count, 1)
            if kind == "pairwise"
            else (np.arange(1, count), np.zeros(count - 1, int))
        )
        first, second = families[:, first], families[:, second]
        table = self._estimates(self._L[first.ravel()] - self._L[second.ravel()])
        t, df = (table[name].to_numpy().reshape(first.shape) for name in ("t", "df"))
        pvalue, multiplier = adjusted(adjust, t, df, count, self._alpha)
        reach = multiplier.ravel() * table["se"]
        table = table.assign(
            pvalue=pvalue.ravel(), lower=table["estimate"] - reach, upper=table["estimate"] + reach
        )
        names = self._labels.drop(columns=within).astype(str).agg(" ".join, axis=1).to_numpy()
        table.insert(
            0,
            "contrast",
            [
                f"{a} - {b}"
                for a, b in zip(names[first.ravel()], names[second.ravel()], strict=True)
            ],
        )
        return self._joined(self._labels[within].iloc[first.ravel()], table)

    def _families(self, within: list[Hashable]) -> Array:
        """Give the positions of the means, a row for each combination of `within`."""
        if not set(within) <= set(self._by):
            raise InputError(
                f"within={listing(within)} must be among the variables of the means: "
                f"{listing(self._by)}."
            )
        shape = [int(codes.max()) + 1 for codes in self._codes.values()]
        axes = [self._by.index(name) for name in within]
        positions = np.moveaxis(np.arange(len(self._L)).reshape(shape), axes, range(len(axes)))
        return positions.reshape(int(np.prod([shape[axis] for axis in axes])), -1)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()

"""Reads hypotheses, and labels the outcome of their tests."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from growthmodels.arrays import Array
from growthmodels.data.alignment import LabelledValues, aligned, labels_of
from growthmodels.data.matrices import as_matrix
from growthmodels.display.summary import Summary
from growthmodels.errors import InputError, listing, require_alpha, warn
from growthmodels.gmanova.adjustment import Hypothesis
from growthmodels.inference.reference import Bootstrapped, Reference
from growthmodels.inference.wald import JointTest, Wald

ROY_NOTE = "With several roots, Roy's F is an upper bound; the p-value does not use it."
F_COLUMNS = ["F", "df_num", "df_denom", "pvalue"]


@dataclass(frozen=True)
class ChiSquareTest:
    """A statistic that is asymptotically chi-square.

    Attributes
    ----------
    statistic : float
    df : int
    pvalue : float
    reps, n_failed : int
        For a simulated p-value, the numbers of replicates and of those whose refit failed.

    Examples
    --------
    >>> res.test_xi(L=[[1, -1]], M=[[0], [1]])
    ChiSquareTest(statistic=2.529, df=1, pvalue=0.1117)
    """

    statistic: float
    df: int
    pvalue: float
    reps: int = 0
    n_failed: int = 0

    def __repr__(self) -> str:
        text = f"statistic={self.statistic:.4g}, df={self.df}, pvalue={self.pvalue:.4g}"
        simulated = f", reps={self.reps}, n_failed={self.n_failed}" if self.reps else ""
        return f"ChiSquareTest({text}{simulated})"


def chi_square_test(statistic: float, df: int) -> ChiSquareTest:
    """Refer a statistic to chi-square."""
    pvalue = special.chdtrc(df, np.maximum(statistic, 0))
    return ChiSquareTest(float(statistic), int(df), float(pvalue))


class MultivariateTest:
    """Wilks', Pillai's, Hotelling and Lawley's and Roy's test of one hypothesis.

    Attributes
    ----------
    H, E : ndarray
        The sums of products for the hypothesis and for error.
    chi2, chi2_df, chi2_pvalue
        Bartlett's approximation to Wilks' test.

    Examples
    --------
    >>> test = gmanova.mv_test(L=[[1, -1]])
    >>> test.table.loc["wilks", ["F", "pvalue"]].astype(float).round(4).tolist()
    [6.3031, 0.0069]
    """

    def __init__(self, hypothesis: Hypothesis) -> None:
        self.H, self.E, self._roots = hypothesis.H, hypothesis.E, hypothesis.roots
        self.chi2, self.chi2_df = self._roots.chi2, self._roots.size * self._roots.df_hypothesis
        self.chi2_pvalue = float(special.chdtrc(self.chi2_df, self.chi2))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The four statistics: ``value F df_num df_denom pvalue``, and whether that is ``exact``.

        Roy's p-value is always exact. With several roots it is not that of the F beside it,
        which is the upper bound that other software prints.
        """
        names = ["wilks", "pillai", "hotelling_lawley", "roy"]
        table = pd.DataFrame([getattr(self._roots, name)() for name in names], names)
        return table.astype({"df_num": float, "df_denom": float})

    def roy_quantile(self, alpha: float = 0.05) -> float:
        """Give the value that Roy's root exceeds with chance `alpha` under the hypothesis.

        Examples
        --------
        >>> round(gmanova.mv_test().roy_quantile(0.05), 3)
        0.466
        """
        from growthmodels.gmanova.roy import LargestRoot

        require_alpha(alpha)
        return LargestRoot(self._roots.size, self._roots.df_hypothesis, self._roots.df_error).isf(
            alpha
        )

    def _summary(self) -> Summary:
        bartlett = f"{self.chi2:.3f} on {self.chi2_df} df, p = {self.chi2_pvalue:.4g}"
        facts = {"Bartlett's chi-square": bartlett}
        notes = [ROY_NOTE] if len(self._roots.values) > 1 else []
        return Summary(
            "Multivariate test", facts, {"Statistic": printable(self.table)}, notes=notes
        )

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()


def printable(table: pd.DataFrame) -> pd.DataFrame:
    """Head a table of multivariate statistics as a summary does."""
    table = table.assign(exact=np.where(table["exact"], "exact", "approximate"))
    return table.rename(
        columns={"df_num": "num df", "df_denom": "den df", "pvalue": "P>F", "exact": "p-value"}
    )


def read_xi_hypothesis(
    L: LabelledValues | None,
    M: LabelledValues | None,
    C: LabelledValues,
    rows: list[str],
    columns: list[str],
) -> tuple[Array, Array, Array]:
    """Read L xi M = C, for a xi with these names."""
    g, k = len(rows), len(columns)
    # C is labelled as the product is.
    left = rows if L is None else labels_of(L) if isinstance(L, pd.DataFrame) else []
    right = columns if M is None else labels_of(M, 1)
    L = np.eye(g) if L is None else as_matrix(aligned(L, rows, "L", weights=True), "L", "row")
    M = np.eye(k) if M is None else as_matrix(aligned(M, columns, "M", axis=0, weights=True), "M")
    if L.shape[1] != g or len(M) != k:
        raise InputError(
            f"xi is {g} x {k}, so L needs {g} column(s) and M needs {k} row(s); their shapes are "
            f"{L.shape} and {M.shape}."
        )
    is_row, is_table = M.shape[1] > 1, isinstance(C, pd.DataFrame)
    if len(left) > 1 and (is_table or not is_row):
        C = aligned(C, left, "C", axis=0)
    if len(right) > 1:
        C = aligned(C, right, "C")
    C = as_matrix(C, "C", vector="row" if is_row else "column")
    if C.size > 1 and C.shape != (len(L), M.shape[1]):
        raise InputError(
            f"C must be a number or have the shape of L xi M, {(len(L), M.shape[1])}, not "
            f"{C.shape}."
        )
    return L, M, np.broadcast_to(C, (len(L), M.shape[1]))


def _weights(R: LabelledValues, names: list[str]) -> Any:
    """Align labelled weights. A dict cannot be those, since in statsmodels it gives values."""
    if any(isinstance(row, Mapping) for row in (R if isinstance(R, (list, tuple)) else [R])):
        raise InputError(
            "A dict on its own gives the coefficients' values under the hypothesis. For weights, "
            "make it a Series."
        )
    return aligned(R, names, "The hypothesis", weights=True)


def _picked(R: Array, names: list[str]) -> list[Hashable]:
    """Name each row after the one coefficient that it tests, to match a q with such labels."""
    if R.shape[1] == len(names) and (np.count_nonzero(R, axis=1) == 1).all():
        return [names[j] for j in np.abs(R).argmax(axis=1)]
    warn("The hypothesis's q is labelled and its rows are not, so q is read by position.")
    return []


def read_constraints(constraints: Any, names: list[str]) -> tuple[Array, Array]:
    """Read a matrix, a pair (R, q), or text such as "a = b", as statsmodels does."""
    if isinstance(constraints, tuple) and len(constraints) == 2:
        R, q = constraints
        rows, R = labels_of(R) if isinstance(R, pd.DataFrame) else [], _weights(R, names)
        if not rows and len(labels_of(q)) > 1 and set(labels_of(q)) <= set(names):
            rows = _picked(as_matrix(R, "The hypothesis", "row"), names)
        constraints = R, aligned(q, rows, "The hypothesis's q", axis=0) if len(rows) > 1 else q
    elif not isinstance(constraints, Mapping):
        constraints = _weights(constraints, names)
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise InputError(
            f"The hypothesis cannot be read: {error}\nIt may use {listing(names, 12)}, "
            f"or be a matrix with {len(names)} columns."
        ) from None
    if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
        raise InputError("The hypothesis has missing or infinite values. Fill them in.")
    return parsed.coefs, parsed.constants[:, 0]


class _BootstrapContrasts(ContrastResults):
    """statsmodels' results of t tests, with the p-values and intervals of the bootstrap."""

    def __init__(self, effect: Array, t: Array, sd: Array, reference: Reference) -> None:
        super().__init__(effect=effect, t=t, sd=sd, df_denom=np.nan)
        self.pvalue, self._reference = np.squeeze(reference.pvalues(t)), reference

    def conf_int(self, alpha: float = 0.05) -> Array:
        return self._reference.table(self.effect, self.sd, alpha)[["lower", "upper"]].to_numpy()


def t_results(wald: Wald, R: Array, q: Array, reference: Reference) -> ContrastResults:
    """Test each row on its own."""
    effect, sd, df = wald.estimate(R), wald.se(R), reference.df
    # A coefficient that is held has no error, and no test.
    is_tested = sd != 0
    t = (effect - q) / np.where(is_tested, sd, np.nan)
    if isinstance(reference, Bootstrapped):
        return _BootstrapContrasts(effect, t, sd, reference)
    if np.isfinite(df[is_tested]).all() and not np.isinf(df).all():
        return ContrastResults(effect=effect, t=t, sd=sd, df_denom=df if len(df) > 1 else df[0])
    return ContrastResults(effect=effect, statistic=t, sd=sd, df_denom=np.inf, distribution="norm")


def joint_results(test: JointTest, use_f: bool) -> ContrastResults:
    """Give a test of several rows at once in statsmodels' form."""
    if use_f:
        results = ContrastResults(F=test.F, df_num=test.df_num, df_denom=test.df_denom)
    else:
        results = ContrastResults(
            statistic=test.chi2, df_denom=test.df_num, distribution="chi2", dist_args=(test.df_num,)
        )
    results.pvalue = np.float64(test.pvalue)
    return results


def f_table(tests: Iterable[JointTest], names: Iterable[Hashable]) -> pd.DataFrame:
    """Give a row for each test."""
    return pd.DataFrame([test[1:] for test in tests], list(names), F_COLUMNS)

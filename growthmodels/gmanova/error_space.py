"""What `GMANOVA` asks of the error space: does the curve fit, and which covariates help."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.data.alignment import LabelledValues, aligned
from growthmodels.data.matrices import as_matrix
from growthmodels.data.time_axis import TimeAxis
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError
from growthmodels.estimation.record import Fit
from growthmodels.gmanova.adjustment import Hypothesis, Sufficient
from growthmodels.gmanova.covariates import (
    Estimation,
    candidate_covariates,
    error_degrees,
    error_vectors,
    polynomials,
    require_ordered,
)
from growthmodels.inference.hypotheses import MultivariateTest
from growthmodels.inference.xi import adjustment
from growthmodels.specification.specification import BETWEEN, WITHIN


class LackOfFitTest(MultivariateTest):
    """A `MultivariateTest` of the form of the curve, with the departures that it tests.

    Attributes
    ----------
    contrasts : DataFrame
        A row for each row of `xi`, and a column for each polynomial degree that the curve leaves
        out. An entry estimates that orthonormal polynomial's contrast of the means, after the
        part that the curve can follow is removed. All have mean zero if the curve is right.

    Examples
    --------
    >>> gmanova.lack_of_fit_test().contrasts.round(2)
    degree          2     3
    sex[female] -0.02  0.07
    sex[male]    0.41 -0.25
    """

    def __init__(self, hypothesis: Hypothesis, contrasts: pd.DataFrame) -> None:
        super().__init__(hypothesis)
        self.contrasts = contrasts


def lack_of_fit(fit: Fit) -> Hypothesis:
    """Test the form of the curve against curves of any shape."""
    data = adjustment(fit).data
    vectors = error_vectors(data, fit.spec.design.axis, "all")[0]
    if not vectors.size:
        raise InputError("The curve has a coefficient for every occasion, so it cannot lack fit.")
    return data.test_zero_mean(vectors)


def lack_of_fit_test(fit: Fit) -> LackOfFitTest:
    """Add the estimated departures to that test."""
    hypothesis, data, axis = lack_of_fit(fit), adjustment(fit).data, fit.spec.design.axis
    contrasts = data.a_basis @ data.means @ error_vectors(data, axis, "all")[0]
    degrees = pd.Index(error_degrees(data, axis), name="degree")
    return LackOfFitTest(hypothesis, pd.DataFrame(contrasts, fit.spec.kept_names(BETWEEN), degrees))


def lack_of_fit_table(data: Sufficient, axis: TimeAxis) -> pd.DataFrame:
    """Test a polynomial of each degree against curves of any shape."""
    require_ordered(axis)
    basis, rows = polynomials(axis.occasions), []
    for degree in range(len(basis) - 1):
        hypothesis = data.test_zero_mean(basis[:, degree + 1 :])
        test = MultivariateTest(hypothesis)
        rows.append((test.chi2, test.chi2_df, *hypothesis.roots.wilks()))
    columns = ["chi2", "chi2_df", "wilks", "F", "df_num", "df_denom", "pvalue", "exact"]
    return pd.DataFrame(rows, columns=columns).rename_axis("degree")


def covariate_params(fit: Fit) -> pd.DataFrame:
    """Give Grizzle and Allen's eta (equation 5), with a row for each covariate."""
    assert fit.closed_form
    estimate, chosen = fit.closed_form.adjustment, fit.closed_form.covariates
    count = len(estimate.regression)
    own, shared = np.split(estimate.regression, [count], axis=1)
    eta = np.linalg.solve(own, shared) @ estimate.data.b_basis.T
    if isinstance(chosen, str):
        index = pd.Index(error_degrees(estimate.data, fit.spec.design.axis)[:count], name="degree")
    elif all(isinstance(entry, Integral) for entry in chosen) and np.ndim(chosen) == 1:
        index = pd.Index(list(chosen), name="degree")
    else:
        index = pd.RangeIndex(1, count + 1, name="covariate")
    return pd.DataFrame(eta, index, fit.spec.kept_names(WITHIN))


def covariate_test(fit: Fit, L: LabelledValues | None) -> Hypothesis:
    """Test that some combinations of the covariates' coefficients are zero."""
    count = len(adjustment(fit).regression)
    if count and L is not None:
        L = aligned(L, covariate_params(fit).index, "L", weights=True)
    L = np.eye(count) if L is None else as_matrix(L, "L", vector="row")
    if not count or L.shape[1] != count or np.linalg.matrix_rank(L) < len(L):
        raise InputError(
            f"This fit has {count} covariate(s), and L needs independent rows with a column "
            "for each. Fit with covariates='all' to test the whole error space."
        )
    return adjustment(fit).test_covariates(L)


def compare_covariates(data: Sufficient, axis: TimeAxis, candidates: Any) -> pd.DataFrame:
    """Rank choices of covariates by the generalised variance of the estimate."""
    if candidates is None:
        candidates = (
            candidate_covariates(error_degrees(data, axis)) if axis.ordered else ["none", "all"]
        )
    fits = [Estimation(axis, candidate, None).apply(data) for candidate in ["none", *candidates]]
    logs = np.array([fit.log_generalized_variance() if fit.df > 1 else np.inf for fit, _ in fits])
    columns = {
        "n_covariates": [len(fit.regression) for fit, _ in fits],
        "df_error": [fit.df for fit, _ in fits],
    }
    with np.errstate(over="ignore", invalid="ignore"):
        table = pd.DataFrame(columns, [name for _, name in fits]).assign(
            generalized_variance=np.exp(logs), relative=np.exp(logs - logs[0])
        )
    note = (
        "Caution: if the covariates are chosen on the same data that are tested, the tests no "
        "longer have exactly their stated level."
    )
    table = table.iloc[1:].sort_values("relative", kind="stable")
    return with_notes(table.rename_axis("covariates"), [note])

"""The mean of an outside variable in each class, allowing for misclassification.

The weights are those of Bolck, Croon and Hagenaars, as Vermunt (2010) gives them. To the sandwich's
variance is added that which the mixture's own estimates give the weights (Bakk et al. 2014).
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import as_numbers, read_column, require_finite
from growthmodels.data.frames import FrameLike, find_column, view_frame
from growthmodels.data.subjects import read_key
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, require_alpha, shown, warn
from growthmodels.inference.reference import Reference
from growthmodels.inference.wald import Constant, Wald
from growthmodels.mixture.record import MixtureFit
from growthmodels.mixture.verdict import check_intervals
from growthmodels.specification.ordering import require_constant


def outcome_by_class(
    fit: MixtureFit, data: FrameLike, column: Hashable, alpha: float
) -> pd.DataFrame:
    """Estimate the means, and test that they are equal."""
    require_alpha(alpha)
    if not fit.converged or not fit.members.all():
        raise InputError(
            "The weights need a fit that converged, with a subject assigned to each class. Use "
            "fewer classes."
        )
    y = _outcome(fit, data, column)
    known, count = np.flatnonzero(~np.isnan(y)), len(fit.members)
    assigned = fit.posterior.argmax(axis=0)
    if empty := list(np.setdiff1d(np.arange(count), assigned[known]) + 1):
        raise InputError(f"No member of class {listing(empty)} has a value of {shown(column)}.")

    def weights(posterior: Array) -> Array:
        """Invert the chances that each class is taken for each other, and sum to one."""
        confusion = posterior @ np.eye(count)[assigned] / posterior.sum(axis=1)[:, None]
        found = np.linalg.inv(confusion)[assigned[known]]
        return found / found.sum(axis=0)

    w = weights(fit.posterior)
    means = y[known] @ w
    sandwich = (w * (y[known, None] - means)).T
    first_step = fit.error_root(lambda x: y[known] @ weights(fit.posterior_at(x)))
    wald = Wald(means, np.hstack([sandwich, first_step]), Constant(np.inf))
    check_intervals(fit)
    table = Reference(np.full(count, np.inf)).table(means, wald.se(np.eye(count)), alpha)
    table = table[["estimate", "se", "lower", "upper"]].set_axis(fit.classes)
    notes = [f"{len(known):,} of {len(y):,} subjects have a value."] * (len(known) < len(y))
    if count == 1:
        return with_notes(table, notes)
    test = wald.test(np.diff(np.eye(count), axis=0))
    verdict = f"Equal means: chi-square {test.chi2:.2f} on {test.df_num} df, p = {test.pvalue:.3g}."
    table = with_notes(table, [verdict, *notes])
    table.attrs |= {"statistic": test.chi2, "df": test.df_num, "pvalue": test.pvalue}
    return table


def _outcome(fit: MixtureFit, data: FrameLike, name: Hashable) -> Array:
    """Give a value for each subject of the fit; NaN where there is none."""
    design, frame, subjects = fit.spec.design, view_frame(data), fit.model_data.subjects
    if any(name in factor.columns for factor in (design.response, *design.factors)):
        raise InputError(
            f"The model uses {shown(name)}, so it helped to make the classes, and is no outside "
            "variable. Read its coefficients, or fit without it."
        )
    column = read_column(find_column(frame, name))
    if column.kind in ("text", "categorical"):
        raise InputError(
            f"Column {shown(name)} has the labels {listing(column.levels)}, which have no mean. "
            "For the proportion at one of them, pass a column of True and False."
        )
    column = as_numbers(column, name)
    require_finite(column, name)
    subject = read_key(design.subject, frame, lambda key: find_column(frame, key))
    rows = np.flatnonzero(~column.missing() & (subject.values >= 0))
    column, subject = column.take(rows), subject.take(rows)
    require_constant({name: column}, subject, np.argsort(subject.values, kind="stable"))
    place = subjects.get_indexer(subject.levels)[subject.values]
    if (place < 0).any():
        strangers = subject.levels[np.unique(subject.values[place < 0])]
        if (place < 0).all():
            raise InputError(
                f"The subjects {listing(strangers)} are not those of the fit, {listing(subjects)}."
            )
        warn(f"The subject(s) {listing(strangers)} are not in the fit, and are left out.")
    y = np.full(len(subjects), np.nan)
    y[place[place >= 0]] = column.values[place >= 0]
    return y

"""Compares the levels of a factor by its own coefficients, as statsmodels does."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import MultiCompResult

from growthmodels.arrays import Array
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, require_alpha, shown
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.hypotheses import t_results
from growthmodels.inference.reference import t_reference
from growthmodels.specification.specification import Specification, parameter_of


def _factor_terms(spec: Specification) -> dict[str, tuple[pd.Index, Array, list[int]]]:
    """Give the levels, coding and coefficients of each factor that is a term on its own."""
    position = {name: number for number, name in enumerate(spec.names)}
    terms = {}
    for key, formula in spec.mean_formulas.items():
        parameter = parameter_of(key)
        prefix = f"{parameter}:" if parameter else ""
        for piece, span in formula.spans():
            columns = [prefix + name for name in formula.names[span]]
            if len(piece.term) == len(piece.codings) == 1 and set(columns) <= position.keys():
                (name,) = piece.term
                terms[prefix + name] = (
                    formula.factors[name].levels,
                    piece.codings[name],
                    [position[column] for column in columns],
                )
    return terms


def _where_compared(spec: Specification, term: str) -> str:
    """Say where a factor's own coefficients compare its levels, if that matters."""
    others: dict[str, None] = {}
    for key, formula in spec.mean_formulas.items():
        prefix = f"{parameter_of(key)}:" if parameter_of(key) else ""
        for name in (name for name in formula.factors if prefix + name == term):
            terms = (piece.term for piece in formula.pieces if name in piece.term)
            others |= dict.fromkeys(other for each in terms for other in each if other != name)
            crossed = (f for k, f in spec.mean_formulas.items() if k != key and spec.is_linear)
            others |= dict.fromkeys(other for each in crossed for other in each.factors)
    smooths = [factor.name for factor in spec.design.factors if factor.smooth]
    averaged = [name for name in others if name in smooths]
    places = [f"on average over the rows' {listing(averaged, 12, str)}"] * bool(averaged)
    if zero := [name for name in others if name not in smooths]:
        places.append(f"where the columns of {listing(zero, 12, str)} are zero")
    return (
        f"The levels are compared {', and '.join(places)}. To compare them elsewhere, use "
        "marginal_means(...).contrasts()."
    ) * bool(others)


def t_test_pairwise(
    fit: Fit,
    use_t: bool,
    term_name: str,
    method: str | list[str],
    alpha: float,
    factor_labels: Iterable[Hashable] | None,
) -> MultiCompResult:
    """Test each later level minus each earlier one, and adjust the p-values."""
    from statsmodels.stats.multitest import multipletests

    require_alpha(alpha)
    terms = _factor_terms(fit.spec)
    if not isinstance(term_name, str) or term_name not in terms:
        raise InputError(
            f"{shown(term_name)} is not a factor with coefficients of its own; the model has "
            f"{listing(terms, 12) or 'none'}. For other comparisons use "
            "marginal_means(...).contrasts(), or t_test."
        )
    levels, coding, columns = terms[term_name]
    labels = list(levels if factor_labels is None else factor_labels)
    if len(labels) != len(levels):
        raise InputError(f"factor_labels needs a label for each of {listing(levels, 12)}.")
    earlier, later = np.triu_indices(len(labels), 1)
    names = [f"{labels[j]}-{labels[i]}" for i, j in zip(earlier, later, strict=True)]
    contrasts = np.zeros((len(names), len(fit.names)))
    contrasts[:, columns] = coding[later] - coding[earlier]
    reference = t_reference(Evidence.of(fit), contrasts, names, use_t)
    test = t_results(fit.wald, contrasts, np.zeros(len(names)), reference)
    frame = test.summary_frame(xname=names)
    for name in [method] if isinstance(method, str) else method:
        try:
            reject, pvalues = multipletests(np.atleast_1d(test.pvalue), alpha, name)[:2]
        except ValueError:
            raise InputError(
                f"method={shown(name)} is not known. Use one of statsmodels' multipletests, such "
                "as 'hs', 'holm', 'bonferroni' or 'fdr_bh'."
            ) from None
        frame[f"pvalue-{name}"] = pvalues
        frame[f"reject-{name}"] = reject
    return MultiCompResult(
        result_frame=with_notes(frame, [_where_compared(fit.spec, term_name)]),
        contrasts=contrasts,
        term=term_name,
        contrast_labels=names,
        term_encoding_matrix=coding.copy(),
    )

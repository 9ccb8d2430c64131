"""The tables and facts that several summaries share."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from growthmodels.errors import listing


class Parts(NamedTuple):
    """The contents of a summary."""

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]


def interval_names(alpha: float) -> list[str]:
    """Head the two ends of an interval as statsmodels does."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def coefficient_table(results: Any, alpha: float) -> pd.DataFrame:
    """Tabulate the coefficients with their tests."""
    letter = "t" if results.use_t else "z"
    columns = {"coef": results.params, "std err": results.bse, "df": results.df_denom}
    columns |= {letter: results.tvalues, f"P>|{letter}|": results.pvalues}
    table = pd.DataFrame(columns).drop(columns=[] if results.use_t else "df")
    table[interval_names(alpha)] = results.conf_int(alpha)
    return table


def likelihood_facts(results: Any) -> dict[str, str]:
    """State the likelihood and the information criteria."""
    return {"Log-likelihood": f"{results.llf:.3f} (AIC {results.aic:.2f}, BIC {results.bic:.2f})"}


def iterated(results: Any, title: str, facts: dict[str, str], tests: str, alpha: float) -> Parts:
    """Assemble the summary of a fit that was found by the optimiser."""
    steps = results._solution.iterations
    count = f" in {steps} iteration{'s' if steps > 1 else ''}" if steps else ""
    outcome = f"converged{count}" if results.converged else "NOT converged"
    facts["Method"] = f"{results.method}, {outcome}"
    facts |= likelihood_facts(results) | {"Tests": tests}
    theta = results.theta_table(alpha).set_axis(
        ["estimate", "std err", *interval_names(alpha)], axis=1
    )
    notes = []
    if results.boundary:
        notes.append(
            f"On the boundary: {listing(results.boundary, 12, str)}. The fit is that of a smaller "
            "model, and tests hold these fixed."
        )
    return Parts(
        title,
        facts,
        {"Coefficients": coefficient_table(results, alpha), "Covariance": theta},
        notes,
    )

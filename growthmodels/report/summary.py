"""The summary of each kind of fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.bayes import summaries as posterior
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.data.subjects import spelled_key
from growthmodels.display.summary import Summary as Summary
from growthmodels.errors import listing
from growthmodels.estimation.linear import DDF_NAMES
from growthmodels.estimation.record import BayesFit, ClosedForm, Fit
from growthmodels.gmanova.error_space import lack_of_fit
from growthmodels.inference.doubts import Doubt, gathered
from growthmodels.inference.hypotheses import ROY_NOTE, MultivariateTest, printable
from growthmodels.inference.parameters import coefficient_table
from growthmodels.inference.smooth_table import smooth_table
from growthmodels.inference.theta import theta_table
from growthmodels.inference.xi import multivariate_test
from growthmodels.specification.choices import BoxCox, Nonlinear
from growthmodels.specification.specification import (
    BETWEEN,
    CLUSTER,
    RANDOM,
    SD_FORMULA,
    Specification,
    grouping_keys,
    parameter_of,
    term_key,
)


def summarize(fit: Fit, alpha: float, use_t: bool) -> Summary:
    """Report a fit by likelihood, or in closed form."""
    with gathered() as doubts:
        coefficients = _coefficients(fit, alpha, use_t)
        smooths = {"Smooths": _smooths(fit)} if fit.spec.covariance.smooths else {}
    if fit.closed_form:
        return _closed_form(fit, fit.closed_form, coefficients, _cautions(doubts, []), use_t)
    facts = describe(fit.spec) | {"Method": _method(fit), "Log-likelihood": _likelihood(fit)}
    facts["Tests"] = _tests(fit, use_t)
    with gathered() as of_theta:
        theta = theta_table(fit, alpha).set_axis(
            ["estimate", "std err", *interval_heads(alpha)], axis=1
        )
    return Summary(
        "Growth curve model" if fit.spec.is_linear else "Nonlinear growth curve",
        facts,
        {"Coefficients": coefficients, **smooths, "Covariance": theta},
        [*fit.alerts, *fit.cramped, *fit.misspecification, *_cautions(doubts, of_theta)],
        [*_notes(fit), *fit.spec.counts.notes],
    )


def _cautions(of_mean: list[Doubt], of_theta: list[Doubt]) -> list[str]:
    """Speak once of the intervals that are too short, and of the coefficients' first."""
    if of_mean and of_theta:
        return [f"{of_mean[0]} Some intervals for the covariance are too short as well."]
    return [str(doubt) for doubt in of_mean or of_theta]


def interval_heads(alpha: float) -> list[str]:
    """Head the two ends of an interval as statsmodels does."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _coefficients(fit: Fit, alpha: float, use_t: bool) -> pd.DataFrame:
    letter = "t" if use_t else "z"
    headers = ["coef", "std err", "df", letter, f"P>|{letter}|", *interval_heads(alpha)]
    table = coefficient_table(fit, alpha, use_t).set_axis(headers, axis=1)
    is_open = fit.names.isin(fit.undetermined) | ~fit.spec.is_estimated
    table.loc[is_open[fit.spec.is_parametric], headers[1:]] = np.nan
    return table if use_t and fit.replicates is None else table.drop(columns="df")


def _smooths(fit: Fit) -> pd.DataFrame:
    table = pd.DataFrame(smooth_table(fit))
    return table.rename(columns={"statistic": "LR to a line", "pvalue": "P>LR"})


def _likelihood(fit: Fit) -> str:
    return f"{fit.llf:.3f} (AIC {fit.aic:.2f}, BIC {fit.bic:.2f})"


def _method(fit: Fit) -> str:
    if fit.method == "Kleinbaum":
        return "Kleinbaum's one step from pairwise covariances"
    steps = fit.solution.iterations
    count = f" in {steps} iteration{'s' if steps > 1 else ''}" if steps else ""
    method = f"{fit.method} by {fit.approximation}" if fit.approximation else fit.method
    return f"{method}, converged{count}" if fit.converged else f"{method}, NOT converged"


def _tests(fit: Fit, use_t: bool) -> str:
    if fit.ddf == "asymptotic" or not use_t:
        rule = "asymptotic"
    elif fit.replicates is not None:
        failed = fit.replicates.n_failed
        rule = f"bootstrap, {len(fit.replicates) + failed:,} replicates, {failed:,} failed"
        rule = rule if fit.converged else "none, as the bootstrap needs a fit that converged"
    else:
        rule = f"{DDF_NAMES[fit.ddf]} degrees of freedom"
    is_robust = fit.cov_type != "nonrobust"
    return f"{rule}, {fit.cov_type} sandwich standard errors" if is_robust else rule


def _notes(fit: Fit) -> list[str]:
    notes, box_cox = [], fit.spec.boxcox
    if fit.solution.boundary:
        notes.append(
            f"On the boundary: {listing(fit.solution.boundary, 12, str)}. The fit is that of a "
            "smaller model, and tests hold these fixed."
        )
    if fit.approximation:
        notes.append(
            "The coefficients are those of a typical subject, whose effects are zero. That curve "
            "need not be the population's mean."
        )
    if (
        fit.spec.counts.n_clusters
        and not fit.spec.covariance.shared_terms
        and fit.cov_type == "nonrobust"
    ):
        notes.append(
            "These standard errors take the subjects of a cluster to be independent. Fit with "
            "cov_type='CR2', or give the clusters random effects."
        )
    if box_cox:
        notes.append("Coefficients are on the transformed scale.")
    if box_cox and box_cox.lmbda is None:
        notes.append(
            "Their standard errors and tests are conditional on lambda"
            + (
                "."
                if fit.wald.unpenalised
                else "; cov_params(joint=True) allows for estimating it."
            )
        )
    return notes


def _closed_form(
    fit: Fit, details: ClosedForm, coefficients: pd.DataFrame, cautions: list[str], use_t: bool
) -> Summary:
    names = {"ML": "Khatri's ML", "least squares": "unweighted"}
    method = names.get(fit.method, "Rao's covariance adjustment")
    if details.weight_matrix is not None:
        method = "Potthoff and Roy's weights"
    facts = describe(fit.spec) | {
        "Method": f"{method}, in closed form",
        "Covariates": details.description,
        "Log-likelihood": _likelihood(fit),
    }
    tests = {f"Term {name}": multivariate_test(fit, L) for name, L in details.terms.items()}
    p, k = details.adjustment.data.curves.shape
    if p > k:
        tests = {"Lack of fit": lack_of_fit(fit), **tests}
    tables = {name: printable(MultivariateTest(test).table) for name, test in tests.items()}
    notes = ["Standard errors are conditional on the covariates, so the t tests are exact."]
    if not use_t:
        notes = _notes(fit)
    if any(len(test.roots.values) > 1 for test in tests.values()):
        notes.append(ROY_NOTE)
    tables = {"Coefficients": coefficients, **tables}
    return Summary(
        "GMANOVA", facts, tables, [*fit.alerts, *cautions], [*notes, *fit.spec.counts.notes]
    )


def summarize_posterior(fit: BayesFit, alpha: float) -> Summary:
    """Report a posterior."""
    facts, c = describe(fit.spec), len(fit.names)
    facts["Prior"] = f"flat coefficients; 1 / sigma^2; {fit.spec.covariance.kernel.prior}"
    with gathered() as doubts:
        table = posterior.checked_table(fit, alpha).set_axis(
            ["mean", "sd", *interval_heads(alpha)], axis=1
        )
    if fit.method == "mcmc":
        facts["Method"] = "MCMC, {} chain(s) of {:,} draws".format(*fit.draws.shape)
        table[["R-hat", "ESS"]] = posterior.diagnostics(fit).to_numpy()
        covariance = table.iloc[c:]
    else:
        facts["Method"] = "t approximation at the posterior mode of the correlations"
        covariance = table.iloc[c:].rename(columns={"mean": "estimate"}).drop(columns="sd")
    tables = {"Coefficients": table.iloc[:c], "Covariance": covariance}
    alerts = [*posterior.alerts(fit), *map(str, doubts)]
    return Summary("Bayesian growth curve", facts, tables, alerts, fit.spec.counts.notes)


def describe(spec: Specification) -> dict[str, str]:
    """List the facts that apply."""
    design, counts = spec.design, spec.counts
    formula, bars = spec.formula, spec.choices.bars
    subjects = f"{counts.n_subjects:,} used, {counts.subjects_dropped:,} dropped"
    facts = {
        "Formula": formula if "~" in formula else f"{design.response.name}: {formula}",
        "Curve": "" if spec.is_linear else _curve(spec.nonlinear),
        "Between": _between(spec),
        "Aliased": _aliased(spec),
        "Covariance": repr(spec.structure) + (_rank(spec) if bars else _effects(spec)),
        "Log SD": design.formulas[SD_FORMULA].text.lstrip("~ ")
        if SD_FORMULA in design.formulas
        else "",
        "Weights": "" if design.weights is None else str(design.weights),
        "Subjects": "" if design.subject is None else subjects,
        "Groups": _groups(spec) if bars else "",
        "Clusters": "" if bars else _clusters(spec),
        "Observations": f"{counts.n_rows:,} used, {counts.rows_dropped:,} dropped",
        "Box-Cox": _box_cox(spec.boxcox) if spec.boxcox else "",
    }
    return {name: text for name, text in facts.items() if text}


def _curve(options: Nonlinear) -> str:
    values = options.fixed | dict.fromkeys(options.held, 0.0)
    held = "".join(f", {name} fixed at {value:g}" for name, value in values.items())
    return f"{options.curve.name}{held}, {options.error} errors"


def _between(spec: Specification) -> str:
    return "; ".join(
        formula.text if spec.is_linear else f"{parameter_of(key)} ~ {formula.text.lstrip('~ ')}"
        for key, formula in spec.mean_formulas.items()
        if key.startswith(BETWEEN) and formula.factors
    )


def _aliased(spec: Specification) -> str:
    dropped = list(spec.aliasing.dropped) if spec.aliasing else []
    for grouping, aliasing in reversed(list(spec.term_aliasing.items())):
        key = grouping_keys(spec.design)[grouping]
        owner = spelled_key(key) if spec.choices.bars else term_key(grouping)
        dropped += [f"{name} ({owner})" for name in aliasing.dropped]
    return f"dropped {', '.join(dropped)}" if dropped else ""


def _effects(spec: Specification) -> str:
    effects = spec.covariance.effects
    if effects is None:
        return ""
    terms = spec.design.formulas[RANDOM].text if spec.is_linear else _random(spec, SUBJECT)
    text = f" with random effects {terms.lstrip('~ ')}"
    if effects.blocks:
        struct = spec.choices.re_struct
        return f"{text}, {struct if isinstance(struct, str) else '; '.join(struct)}"
    if effects.diagonal:
        return f"{text}, diagonal"
    return f"{text}, rank {effects.rank}" if effects.rank < len(effects.columns) else text


def _rank(spec: Specification) -> str:
    rank = spec.choices.re_rank
    return "" if rank is None else f", and rank {rank} for the subject's effects"


def _groups(spec: Specification) -> str:
    """Count each grouping's groups, and say how it lies to the subjects."""
    counts, parts = spec.counts, []
    sizes = {SUBJECT: counts.n_subjects, CLUSTER: counts.n_clusters} | counts.n_crossed
    for grouping, key in grouping_keys(spec.design).items():
        role = "changes within subjects" if grouping in counts.changing else "holds whole subjects"
        role = "the subject" if grouping == SUBJECT else role
        parts.append(f"{spelled_key(key)} ({sizes[grouping]:,}, {role})")
    return "; ".join(parts)


def _random(spec: Specification, grouping: str) -> str:
    options = spec.nonlinear
    return "; ".join(
        " + ".join(f"{name} (lognormal)" if name in options.lognormal else name for name in block)
        for block in (options.random if grouping == SUBJECT else options.cluster_random)
    )


def _clusters(spec: Specification) -> str:
    design, struct = spec.design, spec.choices.cluster_struct
    if design.cluster is None:
        return ""
    if not spec.covariance.shared_terms:
        return f"{spec.counts.n_clusters:,}, with no random effects"
    form = struct if isinstance(struct, str) else "; ".join(struct)
    terms = design.formulas[CLUSTER].text.lstrip("~ ") if spec.is_linear else _random(spec, CLUSTER)
    text = f"{spec.counts.n_clusters:,}, with random effects {terms}"
    return text if form == "unstructured" else f"{text}, {form}"


def _box_cox(option: BoxCox) -> str:
    text = "lambda estimated"
    if option.lmbda is not None:
        text = f"lambda fixed at {listing(np.ravel(option.lmbda), 12)}"
    return f"{text}, shift {option.shift:g}" if option.shift else text

"""The facts about a model that head its summary."""

from __future__ import annotations

import numpy as np

from growthmodels.errors import listing
from growthmodels.specification.box_cox import BoxCox
from growthmodels.specification.choices import Nonlinear
from growthmodels.specification.specification import (
    BETWEEN,
    CLUSTER,
    RANDOM,
    SPREAD,
    WITHIN,
    Specification,
    parameter_of,
)


def describe(spec: Specification) -> dict[str, str]:
    """List the facts that apply."""
    design, census = spec.design, spec.census
    formula = design.formulas[WITHIN].text
    subjects = f"{census.n_subjects:,} used, {census.subjects_dropped:,} dropped"
    facts = {
        "Formula": formula if "~" in formula else f"{design.response.name}: {formula}",
        "Curve": "" if spec.is_linear else _curve(spec.nonlinear),
        "Between": _between(spec),
        "Aliased": _aliased(spec),
        "Covariance": repr(spec.structure) + _effects(spec),
        "Log SD": design.formulas[SPREAD].text.lstrip("~ ") if SPREAD in design.formulas else "",
        "Weights": "" if design.weights is None else str(design.weights),
        "Subjects": "" if design.subject is None else subjects,
        "Clusters": _clusters(spec),
        "Observations": f"{census.n_rows:,} used, {census.rows_dropped:,} dropped",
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
    if spec.cluster_aliasing:
        dropped += [f"{name} (cluster)" for name in spec.cluster_aliasing.dropped]
    if spec.re_aliasing:
        dropped += [f"{name} (random)" for name in spec.re_aliasing.dropped]
    return f"dropped {', '.join(dropped)}" if dropped else ""


def _effects(spec: Specification) -> str:
    effects = spec.covariance.effects
    if effects is None:
        return ""
    terms = spec.design.formulas[RANDOM].text if spec.is_linear else _random(spec.nonlinear)
    text = f" with random effects {terms.lstrip('~ ')}"
    if effects.blocks:
        struct = spec.choices.re_struct
        return f"{text}, {struct if isinstance(struct, str) else '; '.join(struct)}"
    if effects.diagonal:
        return f"{text}, diagonal"
    return f"{text}, rank {effects.rank}" if effects.rank < len(effects.columns) else text


def _random(options: Nonlinear) -> str:
    return "; ".join(
        " + ".join(f"{name} (lognormal)" if name in options.lognormal else name for name in block)
        for block in options.random
    )


def _clusters(spec: Specification) -> str:
    design, struct = spec.design, spec.choices.cluster_struct
    if design.cluster is None:
        return ""
    if CLUSTER not in design.formulas:
        return f"{spec.census.n_clusters:,}, with no random effects"
    form = struct if isinstance(struct, str) else "; ".join(struct)
    terms = design.formulas[CLUSTER].text.lstrip("~ ")
    text = f"{spec.census.n_clusters:,}, with random effects {terms}"
    return text if form == "unstructured" else f"{text}, {form}"


def _box_cox(option: BoxCox) -> str:
    text = "lambda estimated"
    if option.lmbda is not None:
        text = f"lambda fixed at {listing(np.ravel(option.lmbda), 12)}"
    return f"{text}, shift {option.shift:g}" if option.shift else text

"""Reads the arguments of `NonlinearGrowthCurve`, and checks them against its data."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.base import as_structure
from growthmodels.cov_struct.parts.random_effects import SUBJECT, RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.curves import BUILT_IN
from growthmodels.curves.base import Curve
from growthmodels.curves.design import CurveDesign
from growthmodels.curves.function import Function
from growthmodels.curves.sitar import SITAR, ShiftedSpline
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.design import Design
from growthmodels.data.formulas.formula import Formula, Plan
from growthmodels.data.frames import Frame, column_names
from growthmodels.data.matrices import as_matrix
from growthmodels.data.reading import Reading, SampleCounts
from growthmodels.errors import InputError, listing, require_choice, shown, suggestion, warn
from growthmodels.likelihood.mean.transform import Transform
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.arguments import Names, parameter_vector
from growthmodels.specification.choices import BoxCox, Choices, Nonlinear, box_cox_transform
from growthmodels.specification.random_terms import effects_of
from growthmodels.specification.specification import (
    BETWEEN,
    CLUSTER,
    INPUT,
    Specification,
    parameter_of,
)

CONSTANT = Plan("1", ((),), {})

CurveChoice = str | SITAR | Callable[..., ArrayLike]
# One parameter, a list of them, or a list of blocks of them.
ParameterNames = str | Sequence[str | Sequence[str]] | None
Blocks = tuple[tuple[str, ...], ...]


def as_nonlinear(
    curve: CurveChoice,
    fixed: Mapping[str, float] | None,
    error: str,
    random: ParameterNames,
    lognormal: ParameterNames,
    cluster_random: ParameterNames = None,
) -> Nonlinear:
    """Read the options that describe the mean."""
    require_choice("error", error, ("additive", "multiplicative"))
    shape = as_curve(curve)
    blocks = _random_blocks(shape, random, "random")
    shared = _random_blocks(shape, cluster_random, "cluster_random")
    logs = _parameter_names(shape, lognormal, "lognormal")
    mean = Nonlinear(shape, as_fixed(shape, fixed), error, blocks, logs, cluster_random=shared)
    if others := [name for name in logs if name not in mean.effects]:
        where = "random or cluster_random" if shared else "random"
        raise InputError(f"{listing(others)} is in lognormal, so it must be in {where} too.")
    return mean


def require_cluster_effects(mean: Nonlinear, subject: Names, cluster: Names) -> None:
    """Refuse clusters that differ in nothing, and clusters or subjects that are not named."""
    if cluster is None and mean.cluster_random:
        raise InputError("cluster_random describes clusters. Give cluster= too.")
    if cluster is not None and not mean.cluster_random:
        example = (mean.effects or mean.curve.parameters)[0]
        raise InputError(
            f"cluster={shown(cluster)} needs the parameters in which clusters differ, as in "
            f"cluster_random=[{shown(example)}]."
        )
    if cluster is not None and subject is None:
        raise InputError(
            "Clusters are groups of subjects, so cluster= needs subject=. If each row is another "
            "individual, give a column that numbers the rows. If the rows of a cluster are all "
            "that belong together, subject= and random= alone describe that."
        )


def curve_choices(
    mean: Nonlinear,
    varying: Collection[str],
    cov_struct: CovStruct | str | None,
    re_struct: str | Sequence[str],
    aliased: str,
    cluster_struct: str | Sequence[str] = "unstructured",
) -> Choices:
    """Join the options of the mean to the others. The `varying` parameters have covariates."""
    mean = mean.holding_idle(varying)
    if len(mean.held) + len(mean.fixed) == len(mean.curve.parameters):
        raise InputError(f"fixed leaves {mean.curve.name} nothing to estimate. Hold less.")
    form = _forms_of(mean.random, re_struct, "re_struct", "random")
    shared = _forms_of(mean.cluster_random, cluster_struct, "cluster_struct", "cluster_random")
    structure = as_structure(cov_struct, "ind")
    return Choices(mean, structure, form, None, aliased, shared, cov_struct is not None)


def _forms_of(blocks: Blocks, struct: Any, argument: str, needed: str) -> str | tuple[str, ...]:
    if not blocks and not (isinstance(struct, str) and struct == "unstructured"):
        raise InputError(f"{argument}={shown(struct)} needs random effects. Add {needed}=.")
    return tuple(struct) if isinstance(struct, list) else struct


def _listed(given: ParameterNames) -> list[Any]:
    if isinstance(given, (list, tuple, pd.Index, np.ndarray)):
        return list(given)
    return [] if given is None else [given]


def _random_blocks(curve: Curve, random: ParameterNames, argument: str) -> Blocks:
    """Read one list of parameters, or a list of independent blocks of them."""
    items = _listed(random)
    blocks = items if any(isinstance(item, (list, tuple)) for item in items) else [items]
    found = tuple(filter(None, (_parameter_names(curve, block, argument) for block in blocks)))
    if repeated := [name for name in curve.parameters if sum(found, ()).count(name) > 1]:
        raise InputError(f"{argument} names {listing(repeated)} more than once. Keep one.")
    return found


def _parameter_names(curve: Curve, given: ParameterNames, argument: str) -> tuple[str, ...]:
    names = _listed(given)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{argument}={shown(given)} must be a list of parameters of the curve, out of "
            f"{listing(curve.parameters, 12)}."
        )
    _by_parameter(curve, dict.fromkeys(names), argument)
    _refuse_shared(curve, names, argument)
    return tuple(map(str, names))


def as_curve(curve: CurveChoice) -> Curve:
    """Accept a name, a function or `SITAR`."""
    if curve is SITAR or (isinstance(curve, str) and curve.lower() == "sitar"):
        raise InputError("SITAR takes the size of its spline. Write curve=gm.SITAR(df=5).")
    if isinstance(curve, SITAR):
        return ShiftedSpline.of(curve)
    if callable(curve):
        return Function(curve)
    require_choice("curve", curve, BUILT_IN)
    return BUILT_IN[curve]


def _by_parameter(curve: Curve, given: Any, argument: str) -> Mapping[str, Any]:
    if isinstance(given, pd.Series) and given.index.is_unique:
        given = given.to_dict()
    if not isinstance(given, Mapping):
        raise InputError(
            f"{argument}={shown(given)} must be a dict by parameter: "
            f"{listing(curve.parameters, 12)}."
        )
    for name in given:
        if name not in curve.parameters:
            raise InputError(
                f"{argument} names {shown(name)}, which {curve.name} lacks. "
                f"{suggestion(name, curve.parameters)}"
            )
    return given


def as_fixed(curve: Curve, fixed: Mapping[str, float] | None) -> dict[str, float]:
    """Read the parameters to hold."""
    held = _by_parameter(curve, {} if fixed is None else fixed, "fixed")
    values = {name: as_matrix(value, f"fixed[{name!r}]") for name, value in held.items()}
    if len(values) == len(curve.parameters) or any(value.size > 1 for value in values.values()):
        raise InputError(
            "fixed takes one number for each parameter held, and must leave one parameter free."
        )
    return {name: value.item() for name, value in values.items()}


def between_formulas(mean: Nonlinear, between: str | Mapping[str, str]) -> dict[str, str]:
    """Give each free parameter its formula."""
    curve, fixed = mean.curve, mean.fixed
    free = [name for name in curve.parameters if name not in fixed]
    chosen = (
        {name: between for name in free if name not in curve.common_parameters}
        if isinstance(between, str)
        else _by_parameter(curve, between, "between")
    )
    _refuse_shared(curve, chosen, "between")
    if not chosen and isinstance(between, str) and between.strip(" ~") != "1":
        raise InputError(
            f"between={between!r} has nothing to act on, as every parameter in which groups could "
            "differ is fixed. Free one, or leave between= out."
        )
    both = [name for name in chosen if name in fixed]
    if both:
        raise InputError(f"{listing(both)} is both fixed and in between. Keep one of the two.")
    return {f"{BETWEEN}:{name}": chosen.get(name, "1") for name in free}


def _refuse_shared(curve: Curve, names: Iterable[str], argument: str) -> None:
    shared = [name for name in names if name in curve.common_parameters]
    if shared:
        others = [name for name in curve.parameters if name not in curve.common_parameters]
        raise InputError(
            f"{argument} names {listing(shared)}, which all subjects share in {curve.name}. "
            f"Use {listing(others)}."
        )


def column_plans(curve: Curve, frame: Frame) -> dict[str, Plan]:
    """Ask for each column that the curve reads."""
    known = column_names(frame)
    for name in curve.columns:
        if name not in known:
            raise InputError(
                f"The curve {curve.name} takes {shown(name)} by keyword only, so it must be a "
                f"column of the data given to from_formula. {suggestion(name, known)}"
            )
    return {f"{INPUT}:{name}": Plan.of_column(name) for name in curve.columns}


def curve_argument(plan: Plan) -> Plan:
    """Reduce the right side of the main formula to its one term."""
    terms = tuple(term for term in plan.terms if term)
    if len(plan.expressions) != 1:
        raise InputError(
            f"The formula {plan.text!r} must have just the time on its right, as in 'length ~ "
            "age'. Groups and covariates go in between=."
        )
    return plan._replace(terms=terms)


def start_vector(
    curve_design: CurveDesign, X: Array, names: list[str], given: LabelledValues | None
) -> Array | None:
    """Read starting values, by coefficient or by parameter of the curve."""
    free = list(curve_design.widths)
    if given is None:
        if curve_design.curve.starts_itself:
            return None
        raise InputError(
            f"A curve of your own needs fit(start_params=...), with values for {listing(free, 12)}."
        )
    if _is_by_parameter(given, free, names):
        start = curve_design.constant(X, parameter_vector(given, free, "start_params"))
    else:
        start = parameter_vector(given, names, "start_params")
    return np.where(curve_design.is_estimated, start, 0.0)


def _is_by_parameter(given: LabelledValues, parameters: list[str], coefficients: list[str]) -> bool:
    """Tell which of two lists some values are for: by their labels, or else by their number."""
    labels = set(given.keys()) if isinstance(given, (Mapping, pd.Series)) else set()
    if labels & {*parameters, *coefficients}:
        return not labels & (set(coefficients) - set(parameters))
    return (len(labels) or np.asarray(given).size) == len(parameters)


def with_changing_covariates(
    reading: Reading, subject: Array, order: Array | slice
) -> SampleCounts:
    """Note covariates that change within a subject. Warn if two subjects may have one label."""
    formulas = (f for key, f in reading.design.formulas.items() if parameter_of(key))
    changing = []
    for name in dict.fromkeys(name for formula in formulas for name in formula.columns):
        codes, values = subject[order], reading.sample.table[name].values[order]
        if ((codes[1:] == codes[:-1]) & (values[1:] != values[:-1])).any():
            changing.append(name)
    note = (
        f"The values of {listing(changing)} change within a subject. Each row lies on the curve "
        "of its own values, whatever those were before."
    )
    if not changing or note in reading.counts.notes:
        return reading.counts
    if reading.hints:
        warn(" ".join([note, *reading.hints]))
    return replace(reading.counts, notes=(*reading.counts.notes, note))


def curve_transform(spec: Specification, rows: Rows) -> Transform:
    """Give the response's own scale, or its logarithm; its `sd` is still to be set."""
    if spec.nonlinear.error == "additive":
        return Transform(1.0)
    if (rows.y <= 0).any():
        raise InputError(
            f"Multiplicative errors need a positive response, but {spec.design.response.name} has "
            f"{listing(np.unique(rows.y[rows.y <= 0]))}. Leave those rows out, or use "
            "error='additive'."
        )
    return replace(box_cox_transform(BoxCox(0), spec.design, rows.y, rows.time), absorbed=True)


def curve_effects(choices: Choices, design: Design, visits: Visits) -> dict[str, RandomEffects]:
    """Check a curve's random parameters. Their working sizes wait for the curve's first values."""
    assert isinstance(choices.mean, Nonlinear)
    if choices.mean.random and (len(visits.sizes) < 2 or not len(visits.later)):
        raise InputError(
            "Random effects are not identified without several subjects, some with several rows. "
            "Check subject=, or drop random=."
        )
    return scaled_effects(choices, design, np.ones(len(choices.mean.effects)))


def scaled_effects(
    choices: Choices, design: Design, derivatives: Array
) -> dict[str, RandomEffects]:
    """Make each grouping's effects, for parameters that move the curve at these typical rates."""
    mean, random = choices.mean, {}
    assert isinstance(mean, Nonlinear)

    def term(blocks: Blocks, stem: str, struct: str | Sequence[str]) -> RandomEffects:
        names = sum(blocks, ())
        formula = Formula("", {}, (), names, tuple((" + ".join(b), len(b)) for b in blocks))
        Z = np.diag(derivatives[list(map(mean.effects.index, names))]) * np.sqrt(len(names))
        return effects_of(formula, Z, stem, struct, None, "raise")[0]

    if mean.random:
        random[SUBJECT] = term(mean.random, "re", choices.re_struct)
    if mean.cluster_random:
        key = design.cluster if isinstance(design.cluster, tuple) else [design.cluster]
        effects = term(mean.cluster_random, "cluster", choices.cluster_struct)
        random[CLUSTER] = replace(effects, prefix=f"{'/'.join(map(str, key))}:")
    return random

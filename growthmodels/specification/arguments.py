"""Reads the arguments that every `from_formula` takes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from growthmodels.arrays import Array
from growthmodels.data.alignment import aligned, labels_of
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.frames import FrameLike, view_frame
from growthmodels.data.matrices import as_matrix
from growthmodels.data.selection import Request
from growthmodels.data.subjects import spelled_key
from growthmodels.errors import InputError, listing, require_count, shown
from growthmodels.specification.specification import BETWEEN, CLUSTER, RANDOM, SD_FORMULA, WITHIN

_ARGUMENTS = {SD_FORMULA: "sd_formula", RANDOM: "re_formula", CLUSTER: "cluster_formula"}
# The name of one column, or a list of several.
Names: TypeAlias = Hashable | Sequence[Hashable]
Seed: TypeAlias = (
    int | np.integer | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
)


def callers_names(eval_env: int | patsy.EvalEnvironment) -> Mapping[str, object]:
    """Capture the names of whoever called `from_formula`, which must call this directly."""
    if not isinstance(eval_env, patsy.EvalEnvironment):
        require_count("eval_env", eval_env, 0)
    # Three frames up: this one, `from_formula`, and its check of keywords.
    return patsy.EvalEnvironment.capture(eval_env, reference=3).namespace


def formula_request(
    formula: str,
    others: Mapping[str, Any],
    data: FrameLike,
    names: Mapping[str, object],
    **roles: Any,
) -> Request:
    """Resolve the main formula and the `others` against a frame."""
    arguments = _ARGUMENTS | {name: bar_of(key) for name, key in roles.get("crossed", {}).items()}
    if isinstance(data, str) and not isinstance(formula, str):
        raise InputError("The formula comes first and the data second. Swap them.")
    frame = view_frame(data)
    scope = Scope(frame, names)
    name, response, within = Plan.with_response(formula, scope)
    plans = {WITHIN: within}
    plans |= {
        key: _plan(key, text, scope, arguments.get(key, BETWEEN))
        for key, text in others.items()
        if text is not None or key.startswith(BETWEEN)
    }
    _require_free_of(response, name, plans, arguments)
    named = [key for key in within.columns if key not in scope.vectors or str(key).isidentifier()]
    if roles["time"] is None and len(named) == 1:
        roles["time"] = named[0]
    roles["inner"] = tuple(plans[RANDOM].columns) if RANDOM in plans else ()
    return Request(
        frame, name, response, plans, vectors=scope.vectors, aside=(SD_FORMULA, CLUSTER), **roles
    )


def bar_of(key: Hashable, terms: str = "...") -> str:
    """Write a grouping's random effects as a formula has them."""
    return f"({terms} | {spelled_key(key)})"


def _require_free_of(
    response: Expression, name: str, plans: Mapping[str, Plan], arguments: Mapping[str, str]
) -> None:
    """Refuse a covariance that is worked out from the response, which gives no likelihood."""
    columns = set(response.columns.values())
    for key, argument in arguments.items():
        if key in plans and columns and columns <= set(plans[key].columns):
            raise InputError(
                f"{argument} uses the response, {name}, whose covariance cannot depend on its own "
                "value. Leave it out. For a spread that grows with size, give the structure "
                "variances='mean'."
            )


def _plan(key: str, text: Any, scope: Scope, argument: str) -> Plan:
    if key == SD_FORMULA:
        return Plan.right_side(text, scope, argument).with_intercept()
    if argument == BETWEEN:
        return Plan.right_side(text, scope, argument)
    if key in (RANDOM, CLUSTER) and "|" in str(text):
        owner = "subject" if key == RANDOM else "cluster"
        raise InputError(
            f"{argument}={text!r} lists only the terms that vary, as in '1 + age'. The "
            f"{owner} goes in {owner}=."
        )
    return Plan.of_blocks(text, scope, argument)


def parameter_vector(values: Any, names: list[str], argument: str) -> Array:
    """Read parameters in order, or by name from a dict or a labelled series."""
    if isinstance(values, pd.DataFrame):
        # One row or one column is a series. A larger table, such as xi, is read row by row.
        values = values.squeeze(axis=0 if len(values) == 1 else 1)
    if isinstance(values, pd.DataFrame):
        cells = pd.MultiIndex.from_product(values.axes) if labels_of(values, 1) else None
        values = pd.Series(values.to_numpy().ravel(), cells)
    values = aligned(values, names, argument)
    if np.size(values) != len(names):
        raise InputError(f"{argument} needs a value for each of {listing(names, 12)}.")
    return as_matrix(values, argument).ravel() if names else np.zeros(0)


def as_generator(seed: Any) -> np.random.Generator:
    """Read a `seed` argument."""
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31, size=4)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed={shown(seed)} must be a whole number of 0 or more, or a Generator."
        ) from None


def as_names(given: object) -> list[Hashable]:
    """Read one name, several, or None."""
    if isinstance(given, (list, tuple)):
        return list(dict.fromkeys(given))
    return [] if given is None else [given]

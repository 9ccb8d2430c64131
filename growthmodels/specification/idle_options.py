"""Warns of options that change nothing in a linear model, since something else was meant."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from growthmodels.cov_struct.parts.effect_blocks import FORMS
from growthmodels.data.formulas.formula import Formula
from growthmodels.errors import shown, warn
from growthmodels.specification.specification import CLUSTER, RANDOM, Specification


def warn_of_idle_options(spec: Specification) -> None:
    """Look over the options of a model that was just posed."""
    formulas, choices, boxcox = spec.design.formulas, spec.choices, spec.boxcox
    if RANDOM in formulas:
        _check_forms(formulas[RANDOM], choices.re_struct, "re_struct")
    if CLUSTER in formulas:
        _check_forms(formulas[CLUSTER], choices.cluster_struct, "cluster_struct")
    elif choices.cluster_struct != "unstructured":
        warn("cluster_struct changes nothing, since cluster_formula gives no effects. Drop it.")
    if boxcox and len(boxcox.segments or ()) > 1 and isinstance(boxcox.lmbda, (int, float)):
        warn("Box-Cox segments change nothing when lmbda is one number. Give one for each.")


def _check_forms(formula: Formula, struct: str | Sequence[str], argument: str) -> None:
    """Point out a form for several effects that is given to a block of one."""
    widths = [width for _, width in formula.blocks] or [len(formula.names)]
    forms = [struct] * len(widths) if isinstance(struct, str) else struct
    # One form for all blocks has done its work if some block has several columns.
    is_used = isinstance(struct, str) and max(widths) > 1
    numeric = {
        span.start
        for piece, span in formula.spans()
        if piece.factors and not any(name in piece.codings for name in piece.factors)
    }
    starts = itertools.accumulate(widths, initial=0)
    single = [
        (form, start)
        for form, width, start in zip(forms, widths, starts, strict=False)
        if width == 1 and form != "unstructured"
    ]
    slopes = [
        (form, formula.names[start])
        for form, start in single
        if start in numeric and (FORMS[form].freedom == "scale alike" or not is_used)
    ]
    for form, name in slopes:
        warn(
            f"{shown(name)} is one column of numbers, so it gets a random slope, and "
            f"{argument}={form!r} changes nothing for it. If its values are labels, write "
            f"'0 + C({name})' to give each an effect. For a slope, use 'unstructured'."
        )
    if not slopes and single and max(widths) == 1:
        warn(f"{argument}={shown(struct)} changes nothing, since each block has one effect.")

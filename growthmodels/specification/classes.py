"""Reads the arguments that describe latent classes, and builds the model of one class."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.base import as_structure
from growthmodels.data.formulas.formula import Plan, Terms
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.selection import Request
from growthmodels.errors import InputError, listing, require_choice, require_count, shown
from growthmodels.specification.building import build_model, warn_of_idle_options
from growthmodels.specification.choices import Choices, Classes, Linear
from growthmodels.specification.groupings import Forms
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import MEMBERSHIP, RANDOM, WITHIN, Specification

MOST_CLASSES = 10


def with_classes(
    request: Request, common: str | None, membership: str, names: Mapping[str, object]
) -> tuple[Request, Terms]:
    """Add the formula of membership, and put the common terms in the main formula."""
    scope, within = Scope(request.frame, names), request.plans[WITHIN]
    logit = Plan.right_side(membership, scope, MEMBERSHIP)
    if () not in logit.terms:
        raise InputError(f"membership={membership!r} needs its intercept. Leave out the 0 or -1.")
    shared: Terms = ()
    if common is not None:
        # The intercept is common only if it is written.
        text = f"0 + {common.lstrip('~ ')}" if isinstance(common, str) else common
        plan, known = Plan.right_side(text, scope, "common"), [*map(set, within.terms)]
        shared = plan.terms
        terms = within.terms + tuple(term for term in shared if set(term) not in known)
        within = Plan(within.text, terms, within.expressions | plan.expressions)
    plans = {**request.plans, WITHIN: within, MEMBERSHIP: logit}
    vectors, aside = {**request.vectors, **scope.vectors}, (*request.aside, MEMBERSHIP)
    return replace(request, plans=plans, vectors=vectors, aside=aside), shared


def as_classes(count: int, common: Terms, vary: str | Iterable[str]) -> Classes:
    """Read the options."""
    parts = [vary] if isinstance(vary, str) or not isinstance(vary, Iterable) else list(vary)
    for part in parts:
        require_choice("vary", part, ("effects", "errors"))
    return Classes(count, common, tuple(sorted(set(parts))))


def require_class_count(count: int, n_subjects: int) -> None:
    """Refuse a number of classes beyond the limit, or beyond what the subjects could fill."""
    require_count("classes", count)
    if count > min(MOST_CLASSES, max(n_subjects // 2, 1)):
        raise InputError(
            f"classes={shown(count)} is too many. There may be {MOST_CLASSES}, and one for every "
            f"two of the {n_subjects:,} subjects."
        )


def build_mixture(
    request: Request,
    classes: Classes,
    cov_struct: CovStruct | str | None,
    re_struct: Forms,
    bars: tuple[str, ...],
) -> ModelData:
    """Read the frame, and refuse what a mixture of independent subjects cannot have."""
    if request.subject is None:
        raise InputError("The classes are of subjects. Pass subject=, or write (1 | child).")
    if request.cluster is not None or request.crossed:
        raise InputError(
            f"A mixture needs independent subjects, but {listing(bars, show=str)} link them. Keep "
            "only the subjects' own random effects."
        )
    if RANDOM not in request.plans and (re_struct != "unstructured" or "effects" in classes.vary):
        option = "vary='effects'" if "effects" in classes.vary else "re_struct"
        raise InputError(f"{option} needs random effects. Give re_formula, or a bar.")
    structure = as_structure(cov_struct, "ind")
    if structure.variances == "mean":
        raise InputError("variances='mean' is not available in a mixture. Use sd_formula.")
    mean = Linear(classes=classes)
    model_data = build_model(request, Choices(mean, structure, re_struct, bars=bars))
    spec = model_data.spec
    warn_of_idle_options(spec)
    require_class_count(classes.count, spec.counts.n_subjects)
    if is_common(spec).all():
        raise InputError("Every term is common, so the classes have one curve. Leave a term out.")
    if "errors" in classes.vary and not spec.covariance.at.error.stop:
        raise InputError(f"{structure!r} has no parameter to vary by class. Leave 'errors' out.")
    return model_data


def is_common(spec: Specification) -> Array:
    """Mark the columns of the mean whose coefficients all classes share."""
    marks, common = np.zeros(len(spec.names), dtype=bool), [*map(set, spec.classes.common)]
    for piece, span in spec.design.formulas[WITHIN].spans():
        marks[span] = set(piece.term) in common
    return marks


def membership_columns(model_data: ModelData) -> Array:
    """Give each subject's columns of the formula of membership."""
    layout = model_data.layout
    first = np.arange(len(layout.sample))[layout.order][layout.rows.subjects.starts]
    sample = layout.sample.take(first)
    return model_data.spec.design.formulas[MEMBERSHIP].matrix(sample.table, len(sample))

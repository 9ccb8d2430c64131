"""Whether one model's random effects are a special case of another's, if either is a curve."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from growthmodels.arrays import Array, lengths
from growthmodels.comparison.nested_curve import matching_params, paired_rows
from growthmodels.comparison.row_matching import Matching, hashed, representatives
from growthmodels.cov_struct.parts.random_effects import RandomEffects, RandomTerm
from growthmodels.estimation.record import Fit
from growthmodels.nonlinear.subject_curves import acting_on

_STEP = 1e-4
# Two displacements of a curve are the same if they differ by less than this share, which is
# well above the error of central differences with that step.
_TOLERANCE = 1e-5

Displacement = Callable[[Array], Array]
# A term of the full model, and one of the restricted model.
Terms = tuple[RandomTerm, RandomTerm]


def _blocks(effects: RandomEffects) -> list[tuple[str, set[str]]]:
    """List each block's form and its parameters. A diagonal one falls into single effects."""
    whole = ("diagonal" if effects.diagonal else "unstructured", "", len(effects.columns))
    blocks, names = [], list(effects.columns)
    for form, _, width in effects.blocks or [whole]:
        own, names = names[:width], names[width:]
        blocks += [(form, {name}) for name in own] if form == "diagonal" else [(form, set(own))]
    return blocks


def _displacement(fit: Fit, term: RandomTerm, params: Array, chosen: Array) -> Displacement:
    """Give how far some effects move a subject from the typical one, on the response's scale."""
    solution, rows = fit.solution, fit.model_data.rows.take(chosen)
    effects = term.effects

    def curve(b: Array) -> Array:
        if not fit.spec.is_linear:
            design = fit.spec.curve_design
            moves = acting_on(design, [term]) @ b
            return design.value(rows.X[:, 1:], rows.X[:, 0], params, moves[None])
        shift = (
            rows.unweighted(term.design(rows.cov_design))
            @ np.linalg.solve(effects.basis, b)
            / solution.scale
        )
        return solution.response(solution.typical(rows) + shift, rows.segment)

    typical = curve(np.zeros(len(effects.columns)))
    return lambda b: curve(b) - typical


def _sizes(fit: Fit, term: RandomTerm) -> Array:
    """Give the size at which each effect moves the curve by about one residual."""
    return fit.solution.scale * lengths(term.effects.basis)


def _derivatives(displacement: Displacement, sizes: Array) -> Array:
    steps = np.diag(_STEP * sizes)
    changes = np.column_stack([displacement(b) - displacement(-b) for b in steps])
    return np.nan_to_num(changes, posinf=0, neginf=0) / (2 * _STEP)


def _counterparts(
    full: Fit, restricted: Fit, terms: Terms, matching: Matching
) -> dict[str, set[str]] | None:
    """Find the full model's effects that together do what each of the restricted model's does.

    They must be a linear function of the latter, or both could not be normal.
    """
    ours, theirs = (term.effects for term in terms)
    params = full.solution.params
    if not full.spec.is_linear:
        found = matching_params(full, restricted, matching)
        params = params if found is None else found
    chosen, partners = paired_rows(full, restricted, matching)
    if not len(chosen):
        return {name: {name} for name in theirs.columns}
    given = _displacement(full, terms[0], params, chosen)
    wanted = _displacement(restricted, terms[1], restricted.solution.params, partners)
    our_sizes, their_sizes = _sizes(full, terms[0]), _sizes(restricted, terms[1])
    derivatives = _derivatives(given, our_sizes), _derivatives(wanted, their_sizes)
    # Collinear blocks leave regression a choice, so effects of the same name are tried first.
    namesakes = np.array([[a == b for b in theirs.columns] for a in ours.columns])
    links = (
        namesakes * their_sizes / our_sizes[:, None],
        np.linalg.lstsq(*derivatives, rcond=1e-9)[0],
    )
    trials = np.cos(np.outer([1, 2, 3], 1 + np.arange(len(their_sizes))))
    for link in links:
        pairs = np.array([[given(our_sizes * (link @ u)), wanted(their_sizes * u)] for u in trials])
        ends, targets = np.nan_to_num(pairs.swapaxes(0, 1))
        if np.abs(ends - targets).max() <= _TOLERANCE * np.abs(targets).max():
            is_used = np.abs(link) > _TOLERANCE * np.abs(link).max(axis=0)
            used = (set(itertools.compress(ours.columns, marks)) for marks in is_used.T)
            return dict(zip(theirs.columns, used, strict=True))
    return None


def curve_effects_are_nested(full: Fit, restricted: Fit, matching: Matching) -> bool:
    """Find for each term of the restricted model one of the full model that holds it."""
    return all(
        any(
            _have_same_groups(full, restricted, (ours, theirs), matching)
            and _term_is_nested(full, restricted, (ours, theirs), matching)
            for ours in full.spec.covariance.terms
        )
        for theirs in restricted.spec.covariance.terms
    )


def _have_same_groups(full: Fit, restricted: Fit, terms: Terms, matching: Matching) -> bool:
    """Compare how two terms divide the rows, whatever their groupings are called."""
    sure = np.flatnonzero(matching.counts[matching.full] == 1)
    partners = representatives(matching.restricted)[matching.full[sure]]
    ours = full.model_data.rows.codes(terms[0].grouping)[sure]
    theirs = restricted.model_data.rows.codes(terms[1].grouping)[partners]
    return len({len(np.unique(codes)) for codes in (ours, theirs, hashed(ours, theirs))}) == 1


def _term_is_nested(full: Fit, restricted: Fit, terms: Terms, matching: Matching) -> bool:
    """Pair the effects by what they do to the curve, and then compare their blocks."""
    ours, theirs = (term.effects for term in terms)
    with np.errstate(all="ignore"):
        counterparts = _counterparts(full, restricted, terms, matching)
    if counterparts is None:
        return False

    def holds(form: str, names: set[str]) -> bool:
        for our_form, our_names in _blocks(ours):
            if our_form in ("identity", "exchangeable") and names & our_names:
                return names == our_names and form in ("identity", our_form)
            if names <= our_names:
                return True
        # Independent effects with one variance may lie in different blocks.
        return form == "identity" and len(names) > 1 and all(holds(form, {n}) for n in names)

    def is_held(form: str, names: set[str]) -> bool:
        own = {each for name in names for each in counterparts[name]}
        # A pattern in a covariance is lost when its effects are mixed.
        is_mixed = any(len(counterparts[name]) > 1 for name in names)
        return holds("unstructured" if is_mixed else form, own)

    return all(is_held(form, names) for form, names in _blocks(theirs))

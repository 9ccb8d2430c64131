"""Whether the random effects of one curve's parameters are a special case of another's."""

from __future__ import annotations

from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.fitted.record import Fit


def _blocks(effects: RandomEffects | None) -> list[tuple[str, set[str]]]:
    """List each block's form and its parameters. A diagonal one falls into single effects."""
    if effects is None:
        return []
    whole = ("diagonal" if effects.diagonal else "unstructured", "", len(effects.columns))
    blocks, names = [], list(effects.columns)
    for form, _, width in effects.blocks or [whole]:
        own, names = names[:width], names[width:]
        blocks += [(form, {name}) for name in own] if form == "diagonal" else [(form, set(own))]
    return blocks


def curve_effects_are_nested(full: Fit, restricted: Fit) -> bool:
    """Compare the effects by name. Of two different kinds of mean, nothing is known."""
    ours, theirs = full.spec.covariance.effects, restricted.spec.covariance.effects
    if theirs is None or full.spec.is_linear or restricted.spec.is_linear:
        return True
    if ours is None:
        return False
    first, second = full.spec.surface, restricted.spec.surface
    if not set(second.random) <= set(first.curve.parameters):
        return True
    if set(first.lognormal) & set(second.random) != set(second.lognormal):
        return False

    def holds(form: str, names: set[str]) -> bool:
        for our_form, our_names in _blocks(ours):
            if our_form in ("identity", "exchangeable") and names & our_names:
                return names == our_names and form in ("identity", our_form)
            if names <= our_names:
                return True
        # Independent effects with one variance may lie in different blocks.
        return form == "identity" and len(names) > 1 and all(holds(form, {n}) for n in names)

    return all(holds(form, names) for form, names in _blocks(theirs))

"""The notes beneath a table or a figure: what it holds fixed, averages over or cannot estimate."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import listing, shown, warn
from growthmodels.estimation.record import Fit
from growthmodels.marginal.reference_grid import Grid, spelled


def text_of(value: object) -> str:
    """Write a label, or a number to six digits."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def typical_note(fit: Fit) -> str:
    """Say whose curve it is, where effects of zero do not give the population's mean."""
    if fit.spec.is_linear or not fit.solution.covariance.terms:
        return ""
    return "These describe the typical subject, whose random effects are zero."


def missing_note(labels: pd.DataFrame, is_missing: Array, reason: str) -> str:
    """Warn of the rows that have no estimate, and give the warning as a note."""
    if not is_missing.any():
        return ""
    note = f"{reason}, so the estimate is NaN"
    if not is_missing.all():
        rows = labels[is_missing].itertuples(index=False)
        note += f" for {listing(rows, show=lambda row: ' '.join(map(text_of, row)))}"
    warn(f"{note}.")
    return f"{note}."


def held_note(
    grid: Grid, time: Hashable, *, moves_time: bool = False, along_time: bool = False
) -> str:
    """Check and describe a grid. A slope `moves_time`, and an area or a curve runs `along_time`."""
    moved = {*grid.chosen, *filter(grid.varies, grid.by), *[time] * (moves_time or along_time)}
    variables = grid.variables(grid.design.factors)
    for name in grid.by:
        if name not in (time, *grid.derived_at_means) and _is_at_mean(grid, name):
            warn(
                f"by names {shown(name)}, a number that is not known to have few values, so it "
                f"stays at its mean. List the values that you want in at={{{shown(name)}: [...]}}."
            )
    warn_if_determined(grid, variables, moved)
    listed = [*(name for name in grid.by if name in moved), *[time] * along_time]
    if moves_time and time not in grid.chosen:
        listed = [name for name in listed if name != time]
    return described(grid, [name for name in variables if name not in listed])


def warn_if_determined(
    grid: Grid, variables: Collection[Hashable], moved: Collection[Hashable]
) -> None:
    """Warn of each variable that stays at its mean while one that determines it moves."""
    design = grid.design
    older = {name: (source,) for name, source in (design.dependencies or {}).items()}
    determinants = design.facts.determinants if design.facts else older
    for name, sources in determinants.items():
        moving = [source for source in sources if source in moved]
        if moving and name in variables and _is_at_mean(grid, name):
            warn(
                f"In the data, {shown(name)} is largely determined by {listing(sources)}, but it "
                f"is held at its mean while this question moves {listing(moving)}. If it is a "
                "product or a power, write that in the formula, as in a:b or I(a**2). If holding "
                "it is meant, give its value in at=."
            )


def described(grid: Grid, variables: Collection[Hashable]) -> str:
    """Say where each of some variables is held, or that it is averaged over."""
    held, averaged = [], []
    for name in variables:
        if name not in grid.values:
            continue
        values = listing(spelled(grid.values[name], name, grid.design), show=text_of)
        if grid.varies(name):
            averaged.append(f"{name} ({values})" if name in grid.chosen else str(name))
        elif name not in grid.derived_at_means:
            held.append(f"{name} = {values}" + " (its mean)" * _is_at_mean(grid, name))
    sentences = [
        f"{label}: {listing(parts, 12, str)}."
        for label, parts in (("Held", held), ("Averaged over", averaged))
        if parts
    ]
    for factor in grid.nested:
        outer = " and ".join(map(str, factor.outer))
        sentences.append(f"{factor.inner} is taken as nested in {outer}.")
    if grid.derived_at_means:
        sentences.append(
            f"{listing(grid.derived_at_means)} follow(s) time in the data. With no time in at=, "
            "each is at its mean, so these are averages over the observed times."
        )
    return " ".join(sentences)


def _is_at_mean(grid: Grid, name: Hashable) -> bool:
    is_free = name in grid.values and name not in (*grid.chosen, *grid.following)
    return is_free and not grid.varies(name) and not grid.values[name].is_labels

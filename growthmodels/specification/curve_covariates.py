"""Covariates of a curve's parameters that change within a subject, such as a diet or a dose."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from growthmodels.arrays import Array
from growthmodels.data.reading import Census, Reading
from growthmodels.errors import listing, warn
from growthmodels.specification.specification import parameter_of


def with_changing_covariates(reading: Reading, subject: Array, order: Any) -> Census:
    """Note them for the summary. Warn if the cause may be that two subjects have one label."""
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
    if not changing or note in reading.census.notes:
        return reading.census
    if reading.hints:
        warn(" ".join([note, *reading.hints]))
    return replace(reading.census, notes=(*reading.census.notes, note))

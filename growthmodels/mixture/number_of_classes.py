"""Compares numbers of classes, by information criteria and by McLachlan's (1987) bootstrap."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, require_count, shown
from growthmodels.mixture.fitting import recorded, search_of
from growthmodels.mixture.likelihood import Subjects
from growthmodels.mixture.search import SAME, Found, Search
from growthmodels.mixture.simulation import draw
from growthmodels.resampling import refits
from growthmodels.specification.arguments import Seed, as_generator
from growthmodels.specification.classes import membership_columns, require_class_count
from growthmodels.specification.model_data import ModelData


@dataclass(frozen=True, eq=False)
class _Gain:
    """What one more class adds on data from the `null` fit, by the same search as on the user's."""

    search: Search
    membership: Array
    null: Found

    def __call__(self, number: int, rng: np.random.Generator) -> float:
        coordinates, rows = self.null.coordinates, self.search.subjects.rows
        y = draw(coordinates, self.null.x, rows, self.membership, rng, 1)[:, 0]
        subjects = Subjects(coordinates, replace(rows, y=y), self.membership)
        more = replace(self.search, subjects=subjects, n_jobs=1).run(coordinates.count + 1, rng)[-1]
        return more.llf - more.fewer_llf


def compare_classes(
    model_data: ModelData,
    counts: Iterable[int],
    reps: int,
    seed: Seed,
    n_jobs: int | None,
    starts: int | None,
) -> pd.DataFrame:
    """Give a row for each number of classes."""
    if not isinstance(counts, Iterable) or not (counts := list(counts)):
        raise InputError(
            f"Pass a list of numbers of classes, as in [1, 2, 3], not {shown(counts)}."
        )
    for count in counts:
        require_class_count(count, model_data.spec.counts.n_subjects)
    require_count("reps", reps, 0)
    counts, rng, search = (
        sorted(set(counts)),
        as_generator(seed),
        search_of(model_data, starts, n_jobs),
    )
    found = search.run(counts[-1], rng)
    rows, notes = [], []
    for count in counts:
        fit = recorded(model_data, search.subjects, found[count - 1])
        criteria = [fit.aic, fit.bic] if found[count - 1].converged else [np.nan, np.nan]
        rows.append([fit.llf, *criteria, fit.entropy, fit.shares.min()])
        notes += [f"With {count}: {remark}" for remark in (*fit.alerts, *fit.notes)]
    columns = ["llf", "aic", "bic", "entropy", "smallest"]
    table = pd.DataFrame(rows, pd.Index(counts, name="classes"), columns)
    if reps:
        membership, table["pvalue"] = membership_columns(model_data), np.nan
        for count in (count for count in counts if count > 1 and found[count - 1].converged):
            task, label = _Gain(search, membership, found[count - 2]), f"Test of {count} classes"
            done, failed = refits.run(task, reps, rng, n_jobs, label, "counted against the class")
            gain = found[count - 1].llf - found[count - 2].llf
            as_high = sum(each > gain - SAME for each in done.values()) + len(failed)
            table.loc[count, "pvalue"] = (1 + as_high) / (1 + reps)
        notes.insert(0, f"pvalue tests against one class fewer, with {reps:,} replicates.")
    return with_notes(table, notes)

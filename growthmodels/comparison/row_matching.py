"""Finds which rows of two models are the same measurements, whatever their order and labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.likelihood.rows import Rows


class Matching(NamedTuple):
    """Rows that cannot be told apart form a class, which has the same number in both models.

    `full` and `restricted` give the class of each sorted row, and `counts` the size of each class.
    """

    full: Array
    restricted: Array
    counts: Array
    same_subjects: bool


def hashed(*columns: Array) -> Array:
    """Give equal rows of the columns one number, and unequal rows different ones."""
    key = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        # Adding zero turns -0.0 into 0.0.
        key = pd.util.hash_array(key * np.uint64(31) + pd.util.hash_array(column + 0))
    return key


def match_rows(full: Rows, restricted: Rows) -> Matching:
    """Match rows by their response, and then by time and subject where the models agree on them."""
    both = (full, restricted)
    keys = [hashed(rows.y) for rows in both]

    def refine(marks: list[Array]) -> bool:
        finer = [hashed(key, mark) for key, mark in zip(keys, marks, strict=True)]
        agree = bool(finer[0].sum() == finer[1].sum())
        if agree:
            keys[:] = finer
        return agree

    refine([np.unique(rows.time, return_inverse=True)[1] for rows in both])
    # A subject is known by all of its measurements, since its label may have changed.
    same_subjects = refine(
        [r.subjects.sum(key)[r.subjects.member] for key, r in zip(keys, both, strict=True)]
    )
    ours, theirs = np.split(pd.factorize(np.concatenate(keys))[0], 2)
    return Matching(ours, theirs, np.bincount(ours), same_subjects)


def representatives(classes: Array) -> Array:
    """Pick one row of each class."""
    chosen = np.empty(classes.max() + 1, dtype=np.intp)
    chosen[classes] = np.arange(len(classes))
    return chosen


def alike(classes: Array, marks: Array) -> Array:
    """Tell, for each class, whether all of its rows have the same mark."""
    differs = marks != marks[representatives(classes)][classes]
    return np.bincount(classes, differs) == 0

"""Reads numbers that were stored as text, where the text reads in only one way."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError, listing, shown

# The last three are what pandas writes for a missing value under `astype(str)`.
_MISSING = {"", ".", "NA", "nan", "NaN", "<NA>"}
_NUMERAL = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_WHOLE = re.compile(r"[+-]?[0-9]+")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _text(label: Any) -> str:
    return str(label).strip().replace("\N{MINUS SIGN}", "-")


def are_numerals(labels: Sequence[Any]) -> Array:
    """Tell which labels look like a number, or like a missing one."""
    texts = map(_text, labels)
    return np.array([text in _MISSING or bool(_NUMERAL.fullmatch(text)) for text in texts], bool)


def are_whole(labels: Sequence[Any]) -> bool:
    """Tell whether every label is written as an integer."""
    return all(text in _MISSING or _WHOLE.fullmatch(text) for text in map(_text, labels))


def read_numerals(labels: Sequence[Any], column: Any) -> Array:
    """Convert the distinct labels of a column to numbers, with NaN for the missing."""
    words = [label for label, fine in zip(labels, are_numerals(labels), strict=True) if not fine]
    if words:
        raise InputError(
            f"Column {shown(column)} must hold numbers, but has {listing(words)}. "
            "Correct these values, or leave them empty to have their rows dropped."
        )
    _refuse_ambiguous([_text(label) for label in labels if not isinstance(label, Number)], column)
    texts = map(_text, labels)
    return np.array(
        [np.nan if text in _MISSING else float(text.replace(",", ".")) for text in texts]
    )


def _refuse_ambiguous(texts: list[str], column: Any) -> None:
    """Accept "1,234" only where the rest of the column shows that commas are decimal."""
    commas = [text for text in texts if "," in text]
    if not commas:
        return
    points = [text for text in texts if "." in text and text != "."]
    doubtful = [text for text in commas + points if _COULD_BE_THOUSANDS.fullmatch(text)]
    if doubtful and (points or len(doubtful) == len(commas)):
        raise InputError(
            f"Column {shown(column)} has {listing(doubtful)}, where the separator could mark "
            "decimals or thousands. Read the file with decimal=',' or thousands=','."
        )

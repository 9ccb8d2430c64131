"""Reads numbers that were stored as text, where the text reads in only one way."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from numbers import Number

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import InputError, listing, shown

# The last three are what pandas writes for a missing value under `astype(str)`.
_MISSING = {"", ".", "NA", "nan", "NaN", "<NA>"}
_NUMERAL = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
# Digits in groups, such as 1,234.5 or 1 234,5 or 12,34,567. The first group gives the separator.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?=([.,' ]))(\1[0-9]{2,3})*\1[0-9]{3}((?!\1)[.,][0-9]*)?"
)
_WHOLE = re.compile(r"[+-]?[0-9]+")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# Typographic signs and spaces, and the full-width digits and signs of East Asian keyboards.
_SIGNS = str.maketrans("\u2212\u2019\u00a0\u2009\u202f", "-'   ") | {
    code + 0xFEE0: code for code in b"0123456789+-.,"
}
TO_NUMBERS = (
    "Convert it with pd.to_numeric, or read the file with its decimal=, thousands= and na_values=."
)


def _text(label: Hashable) -> str:
    text = str(label).strip()
    return text if text.isascii() else text.translate(_SIGNS)


def _is_numeral(text: str) -> bool:
    return text in _MISSING or bool(_NUMERAL.fullmatch(text) or _GROUPED.fullmatch(text))


def are_numerals(labels: Sequence[Hashable]) -> Array:
    """Tell which labels look like a number, or like a missing one."""
    return np.array([_is_numeral(_text(label)) for label in labels], bool)


def are_whole(labels: Sequence[Hashable]) -> bool:
    """Tell whether every label is written as an integer."""
    return all(text in _MISSING or _WHOLE.fullmatch(text) for text in map(_text, labels))


def read_numerals(labels: Sequence[Hashable], column: Hashable) -> Array:
    """Convert the distinct labels of a column to numbers, with NaN for the missing."""
    words = [label for label, fine in zip(labels, are_numerals(labels), strict=True) if not fine]
    if words:
        raise InputError(
            f"Column {shown(column)} must hold numbers, but has {listing(words)}. "
            "Correct these values, or leave them empty to have their rows dropped."
        )
    written = _ungrouped([_text(x) for x in labels if not isinstance(x, Number)], column)
    _refuse_ambiguous(written, column)
    rest = iter(written)
    texts = (_text(label) if isinstance(label, Number) else next(rest) for label in labels)
    return np.array(
        [np.nan if text in _MISSING else float(text.replace(",", ".")) for text in texts]
    )


def _ungrouped(texts: list[str], column: Hashable) -> list[str]:
    """Remove the thousands separator that a value such as "1,234.5" reveals."""
    evident = (_GROUPED.fullmatch(text) for text in texts if not _NUMERAL.fullmatch(text))
    for mark, example in {found[1]: found[0] for found in evident if found}.items():
        for text in texts:
            found = _GROUPED.fullmatch(text)
            if mark in text and text != "." and not (found and found[1] == mark):
                raise InputError(
                    f"Column {shown(column)} has {shown(example)}, where {shown(mark)} marks "
                    f"thousands, and {shown(text)}, where it does not. Write them alike."
                )
        texts = [text.replace(mark, "") for text in texts]
        if mark in ".,":
            # What is left of the two marks is the decimal one.
            texts = [text.replace(",", ".") for text in texts]
    return texts


def _refuse_ambiguous(texts: list[str], column: Hashable) -> None:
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

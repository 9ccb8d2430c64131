"""Notices labels that may not say what was meant: near duplicates, dates, and numbered visits."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Hashable, Sequence

import pandas as pd

from growthmodels.data.columns import Column, mixes_numbers_and_text
from growthmodels.errors import listing, shown, warn

# A hyphen is a minus only at the start or after a space: "Day -1", but "Week-1".
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:[.,]\d+)?)(\D*)")
_MONTH = r"(\d{1,2}|[a-z]{3,9})"
_DATE = re.compile(
    rf"\d{{4}}[-/.]\d\d?([-/.]\d\d?)?([ t]\d\d?:.*)?"
    rf"|{_MONTH}[-/. ]{_MONTH},?[-/. ](\d\d)?\d\d( .*)?",
    re.IGNORECASE,
)
DECLARE_ORDER = "pd.Categorical(labels, categories=[...], ordered=True)"


def folded(label: Hashable) -> str:
    """Reduce a label to what a reader would take it to say."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(mark for mark in text if unicodedata.category(mark) != "Cf")
    return "".join(text.casefold().split()).rstrip(".,;:!?\N{IDEOGRAPHIC FULL STOP}")


def warn_of_near_duplicates(column: Column, name: Hashable) -> None:
    """Point out labels that differ only in ways that are hard to see."""
    if column.levels.dtype != object:
        return
    plain = list(map(folded, column.levels.tolist()))
    if len(set(plain)) < len(plain):
        alike = column.levels[pd.Index(plain).duplicated(keep=False)]
        warn(
            f"Column {shown(name)} has labels that differ only by case, spaces, closing "
            f"punctuation or Unicode form: {listing(alike, 6)}. They are kept apart; if they mean "
            "the same, give them one spelling with .replace(), or clean them with "
            ".str.normalize('NFKC').str.strip(' .,;').str.lower()."
        )


def split_numbered(label: Hashable) -> tuple[str, str] | None:
    """Split a label that holds one number, such as "Week 8", into its wording and the numeral."""
    found = _NUMBERED.fullmatch(str(label).strip())
    return found and ("".join(f"{found[1]}#{found[3]}".casefold().split()), found[2])


def _number(numeral: str) -> float:
    return float(numeral.replace(",", "."))


def numbers_of(labels: Sequence[Hashable]) -> list[float] | None:
    """Give the number in each label, if all are worded alike."""
    parts = [part for part in map(split_numbered, labels) if part]
    if len(parts) < len(labels) or len({wording for wording, _ in parts}) != 1:
        return None
    return [_number(numeral) for _, numeral in parts]


def is_alphabetical(labels: Sequence[Hashable]) -> bool:
    """Tell whether labels are text in the order of the alphabet."""
    is_text = all(isinstance(label, str) for label in labels)
    return is_text and all(
        first <= second for first, second in itertools.pairwise(map(str, labels))
    )


def misordered_pair(labels: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
    """Find two labels that the alphabet has put against the order of their numbers."""
    seen: dict[str, list[tuple[float, Hashable]]] = {}
    for label in labels if is_alphabetical(labels) else ():
        if parts := split_numbered(label):
            number, alike = _number(parts[1]), seen.setdefault(parts[0], [])
            if alike and alike[-1][0] > number:
                return next(other for larger, other in alike if larger > number), label
            alike.append((number, label))
    return None


def doubt_about_categories(column: Column, name: Hashable) -> str:
    """Say so if a column of numbers has become categories, because some of them have labels."""
    if not mixes_numbers_and_text(column):
        return ""
    texts = [level for level in column.levels if isinstance(level, str)]
    return (
        f"The categories of {shown(name)} are numbers but for {listing(texts, 3)}, so each number "
        "is taken as a label. If they are measurements, read the file with "
        "convert_categoricals=False, and set its codes for missing values to NaN."
    )


def doubt_about_visits(column: Column, name: Hashable) -> str:
    """Say so if the labels of visits are dates left as text, or sort out of order."""
    labels = column.levels.tolist()
    if column.kind == "text" and all(_DATE.fullmatch(str(label).strip()) for label in labels[:50]):
        return (
            f"Column {shown(name)} holds dates as text ({listing(labels, 2)}), so each is a label "
            "with no place in time. Convert it with pd.to_datetime."
        )
    if pair := misordered_pair(labels):
        return (
            f"The levels of {shown(name)} are in the order of the alphabet, which puts "
            f"{shown(pair[0])} before {shown(pair[1])}. Declare their order with {DECLARE_ORDER}."
        )
    return ""

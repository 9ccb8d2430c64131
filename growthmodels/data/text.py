"""Turns the labels of a column into text as a reader would see it: decoded, and never blank."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from growthmodels.errors import listing, shown, warn

# Padding that `str.strip` leaves: the null, the space of no width, and the byte-order mark.
_INVISIBLE = "\x00\u200b\ufeff"


def is_blank(label: Any) -> bool:
    """Tell whether a label is an empty cell, which would merge all unnamed subjects into one."""
    return isinstance(label, str) and not label.strip().strip(_INVISIBLE).strip()


def decoded(label: Any) -> Any:
    """Read bytes as UTF-8, or else as Latin-1, in which any bytes are valid."""
    if type(label) is tuple:
        return tuple(map(decoded, label))
    if not isinstance(label, bytes):
        return label
    try:
        return label.decode()
    except UnicodeDecodeError:
        return label.decode("latin-1")


def all_decoded(labels: Sequence[Any], name: Hashable) -> list[Any]:
    """Decode the labels of a column, and say so if their encoding had to be assumed."""
    texts = list(map(decoded, labels))
    assumed = [
        text
        for label, text in zip(labels, texts, strict=True)
        if isinstance(label, bytes) and text.encode() != label
    ]
    # Binary keys, such as UUIDs, have no right spelling.
    if assumed and not any(min(text) < " " for text in assumed):
        warn(
            f"Column {shown(name)} holds bytes that are not UTF-8. They were read as Latin-1, "
            f"which gives {listing(assumed, 3)}. Read the file with its encoding, as in "
            "pd.read_sas(path, encoding='cp1252')."
        )
    return texts

"""Lays out the rates as Markdown, and puts them in the manual."""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parents[1] / "docs" / "calibration.md"
HEAD = ["| Study | Data sets | Of | Rate, % | Warned, % | Rate if silent, % |", "|---" * 6 + "|"]
# A rate from fewer data sets than this says nothing.
_FEWEST = 20


def lines(name: str, rates: pd.DataFrame) -> list[str]:
    """Give a line for each claim of one study."""
    result: list[str] = []
    for claim, row in rates.iterrows():
        is_telling = _FEWEST <= row["n_silent"] < row["reps"]
        cells = [
            *(["", ""] if result else [name, f"{row['reps']:.0f}"]),
            claim,
            _percent(row["rate"], row["error"]),
            f"{100 * row['warned']:.0f}",
            _percent(row["silent"], row["silent_error"]) if is_telling else "",
        ]
        result.append(f"| {' | '.join(cells)} |")
    return result


def _percent(rate: float, error: float) -> str:
    return f"{100 * rate:.1f} ± {100 * error:.1f}"


def write(family: str, table: list[str], page: Path = PAGE) -> None:
    """Replace the table that follows the family's mark; a new family gets a section at the end."""
    mark, text = f"<!-- {family} -->\n", page.read_text(encoding="utf-8")
    if mark not in text:
        text += f"\n## {family.capitalize()}\n\n{mark}"
    new = mark + "\n" + "".join(f"{line}\n" for line in table)
    text = re.sub(re.escape(mark) + r"(\n(\|.*\n)+)?", lambda _: new, text)
    page.write_text(text, encoding="utf-8")

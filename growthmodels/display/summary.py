"""A report that prints as text, HTML and LaTeX, and keeps the user's labels as text."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}
# What a spreadsheet would run as a formula: all that begins with a sign, but for a number.
_FORMULA = re.compile(r"\s*(?![+-](inf|[0-9.]+(e[+-]?[0-9]+)?)\Z)[=+@-]")

Cells = list[list[str]]


class Table(SimpleTable):
    """One of a summary's `tables`. statsmodels' own would pass its labels on as markup."""

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        cells = [[escape(str(cell.data)) for cell in row] for row in self]
        return SimpleTable(cells, title=escape(self.title) if self.title else "")

    def as_html(self, **formats: object) -> str:
        """Lay the table out for a notebook."""
        return self._escaped(_html).as_html(**formats)

    def as_latex_tabular(self, center: bool = True, **formats: object) -> str:
        """Lay the table out in LaTeX."""
        table = self._escaped(lambda text: _guard(text) + _latex(text))
        return table.as_latex_tabular(center, **{"replacements": {}} | formats)

    def as_csv(self, **formats: object) -> str:
        """Write the table as comma-separated lines."""
        return self._escaped(_csv).as_csv(**{"colwidths": 0} | formats)


class Summary(summary.Summary):
    """What ``summary()`` returns: print it, or call `as_html`, `as_latex` or `as_csv`.

    Examples
    --------
    >>> "Coefficients" in res.summary().as_latex()
    True
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, str],
        frames: Mapping[str, pd.DataFrame],
        alerts: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__()
        self._title, self._alerts, self._notes = title, list(alerts), list(notes)
        self._facts = [[f"{name}:", value] for name, value in facts.items()]
        self._sections = {
            caption: _cells(frame, caption) for caption, frame in frames.items() if len(frame)
        }
        self.tables = [Table(cells) for cells in self._all_cells()]
        self.extra_txt = None

    def _all_cells(self) -> list[Cells]:
        return [cells for cells in (self._facts, *self._sections.values()) if cells]

    def _remarks(self) -> list[str]:
        return self._notes + ([self.extra_txt] if self.extra_txt else [])

    def as_text(self) -> str:
        """Lay the report out for a terminal."""
        widths = [
            [max(map(len, column)) for column in zip(*cells, strict=True)]
            for cells in self._sections.values()
        ]
        width = max([_WIDTH, *(sum(columns) + 2 * len(columns) - 2 for columns in widths)])
        lines = [self._title.center(width).rstrip(), "=" * width]
        for alert in self._alerts:
            lines += [*textwrap.wrap(f"WARNING: {alert}", width), "-" * width]
        indent = max((len(name) for name, _ in self._facts), default=0) + 2
        for name, value in self._facts:
            lines += textwrap.wrap(
                value, width, initial_indent=name.ljust(indent), subsequent_indent=" " * indent
            )
        for cells, (first, *others) in zip(self._sections.values(), widths, strict=True):
            gap = min(5, (width - first - sum(others)) // max(len(others), 1))
            rest = [
                "".join(cell.rjust(w + gap) for cell, w in zip(row[1:], others, strict=True))
                for row in cells
            ]
            header, *body = (
                row[0].ljust(width - len(tail)) + tail
                for row, tail in zip(cells, rest, strict=True)
            )
            lines += [*([""] if len(lines) > 2 else []), header, "-" * width, *body]
        lines.append("=" * width)
        lines += [line for note in self._remarks() for line in textwrap.wrap(note, width)]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Lay the report out for a notebook, in the colours of its theme."""
        # MathJax would otherwise take the text between two dollar signs for mathematics.
        parts = [
            '<div class="tex2jax_ignore mathjax_ignore">',
            f"<p><strong>{_html(self._title)}</strong></p>",
        ]
        bar = "border-left:4px solid #d55e00;padding-left:0.6em"
        parts += [
            f'<p style="{bar}"><strong>Warning:</strong> {_html(alert)}</p>'
            for alert in self._alerts
        ]
        table = '<table style="border-collapse:collapse;margin:0 0 1em 0">'
        if self._facts:
            parts += [table, *(_html_row(row, "td", "left") for row in self._facts), "</table>"]
        for header, *body in self._sections.values():
            head = _html_row(header, "th", "right")
            parts += [table, f'<thead style="border-bottom:1px solid">{head}</thead><tbody>']
            parts += [*(_html_row(row, "td", "right") for row in body), "</tbody></table>"]
        parts += [
            f'<p style="font-size:90%;margin:0.2em 0">{_html(note)}</p>' for note in self._remarks()
        ]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """Lay the report out in LaTeX that needs no packages."""
        parts = [rf"\textbf{{{_latex(self._title)}}}"]
        parts += [rf"\textbf{{Warning:}} {_latex(alert)}" for alert in self._alerts]
        if self._facts:
            parts.append(_tabular(r"lp{0.7\linewidth}", map(_latex_row, self._facts)))
        for header, *body in self._sections.values():
            rows = [r"\hline", _latex_row(header), r"\hline", *map(_latex_row, body), r"\hline"]
            parts.append(_tabular("l" + "r" * (len(header) - 1), rows))
        parts += map(_latex, self._remarks())
        opening = "\\begin{flushleft}\\small\\setlength{\\tabcolsep}{3.5pt}\n"
        return opening + "\n\n\\medskip\n".join(parts) + "\n\\end{flushleft}"

    def as_csv(self) -> str:
        """Write the report as comma-separated lines."""
        rows = [[self._title], *([f"Warning: {alert}"] for alert in self._alerts)]
        rows += [row for cells in self._all_cells() for row in (*cells, [])]
        rows += [[note] for note in self._remarks()]
        return "".join(",".join(map(_csv, row)) + "\n" for row in rows)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


def _cells(frame: pd.DataFrame, caption: str) -> Cells:
    # Four decimals, or more if the smallest standard error needs them to show three digits.
    errors = frame.filter(["std err", "sd"]).to_numpy(dtype=float)
    decimals = int(np.clip(2 - np.floor(np.log10(errors[errors > 0].min(initial=1))), 4, 6))
    columns = [[str(name), *_format(str(name), frame[name], decimals)] for name in frame.columns]
    return [list(row) for row in zip([caption, *map(str, frame.index)], *columns, strict=True)]


def _format(name: str, column: pd.Series, decimals: int) -> list[str]:
    if column.dtype.kind != "f":
        return [str(value) for value in column]
    if name.startswith("P>"):
        return ["" if np.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}" for p in column]
    if "df" in name.split() or name == "ESS":
        whole = name == "ESS" or not ((column - column.round()).abs() > 0.05).any()
        return ["" if np.isnan(df) else f"{df:.{0 if whole else 1}f}" for df in column]
    is_statistic = name in ("t", "z", "F", "R-hat")
    decimals, least = (3, 0) if is_statistic else (decimals, 10.0 ** (1 - decimals))
    return [_number(value, decimals, least) for value in column]


def _number(value: float, decimals: int, least: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.{decimals}f}" if value == 0 or least <= abs(value) < 1e6 else f"{value:.3e}"


def _csv(text: str) -> str:
    """Quote a cell. A leading apostrophe tells a spreadsheet that it is text."""
    text = f"'{text}" if _FORMULA.match(text) else text
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text


def _html(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")


def _html_row(row: list[str], tag: str, align: str) -> str:
    style = 'style="padding:0.15em 0.7em;text-align:{}"'
    cells = [f"<th {style.format('left')}>{_html(row[0])}</th>"]
    cells += [f"<{tag} {style.format(align)}>{_html(cell)}</{tag}>" for cell in row[1:]]
    return f"<tr>{''.join(cells)}</tr>"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in text)


def _guard(text: str) -> str:
    """Keep a bracket or a star from being read as the argument of the previous line's end."""
    return "{}" if text.lstrip().startswith(("[", "*")) else ""


def _latex_row(row: list[str]) -> str:
    numbers = ("$-$" + _latex(cell[1:]) if cell[:1] == "-" else _latex(cell) for cell in row[1:])
    return _guard(row[0]) + " & ".join([_latex(row[0]), *numbers]) + r" \\"


def _tabular(columns: str, rows: Iterable[str]) -> str:
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *rows, r"\end{tabular}"])


class NotedFrame(pd.DataFrame):
    """A frame that prints ``attrs["note"]`` beneath itself."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{textwrap.fill(self.attrs['note'], _WIDTH)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_() or ''}<p>{_html(self.attrs['note'])}</p>"


def with_notes(table: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Put notes that a reader must not miss beneath a table, before any that it has."""
    if note := " ".join(filter(None, [*notes, table.attrs.get("note")])):
        table = NotedFrame(table)
        table.attrs["note"] = note
    return table

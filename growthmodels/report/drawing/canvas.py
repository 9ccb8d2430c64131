"""What all figures share: colours, axes, and labels that stay text."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from growthmodels.arrays import Array

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999", "#B8A900")
_MARKERS = "os^Dv<>PX"
GREY = "#888888"


class AxisLabel(NamedTuple):
    """The title of an axis, and the positions of its ticks if it has few values or has labels."""

    title: str
    ticks: ArrayLike | None = None
    labels: Any = None


def colour(number: int) -> str:
    """Pick the colour of a group."""
    return _COLOURS[number % len(_COLOURS)]


def style(number: int) -> dict[str, object]:
    """Pick the colour and the marker of a group."""
    return {"color": colour(number), "marker": _MARKERS[number % len(_MARKERS)], "markersize": 5}


def line_style(number: int) -> dict[str, object]:
    """Pick the colour and the dashes of a group whose curve is too dense for markers."""
    return style(number) | {"marker": None, "linestyle": ("-", "--", "-.", ":")[number % 4]}


def panel(ax: Axes | None) -> tuple[Figure, Axes]:
    """Use the caller's axes, or open a figure."""
    if ax is not None:
        # Axes may belong to a subfigure, which cannot be saved or shown; its `figure` can.
        return ax.figure.figure, ax
    figure, (ax,) = panels(1, 1, 6.4, 4.2)
    return figure, ax


def panels(
    rows: int, columns: int, width: float, height: float, **shared: object
) -> tuple[Figure, list[Axes]]:
    """Open a figure with a grid of panels of the given size."""
    size = columns * width, rows * height
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **shared
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.flat)


def label(ax: Axes, x: AxisLabel | str, y: str, title: str = "") -> None:
    """Name the axes, with no dollar sign read as mathematics."""
    x = AxisLabel(x) if isinstance(x, str) else x
    ax.set_xlabel(x.title, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    if title:
        ax.set_title(title, parse_math=False, fontsize="medium")
    if x.ticks is not None:
        inches = ax.figure.bbox.width / ax.figure.dpi * ax.get_position().width
        crowded = sum(map(len, x.labels)) > 9 * inches
        turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        ax.set_xticks(x.ticks, x.labels, parse_math=False, **turned)


def label_grid(
    figure: Figure,
    columns: int,
    titles: Sequence[str],
    names: tuple[AxisLabel, str, str],
    keys: Mapping[str, Artist],
) -> Figure:
    """Title the panels, drop spare ones, and add a legend; `names` are of x, y and the whole."""
    x, y, caption = names
    for number, (ax, title) in enumerate(zip(figure.axes, titles, strict=False)):
        lowest = number + columns >= len(titles)
        label(ax, x if lowest else "", "" if number % columns else y, title)
        ax.tick_params(labelbottom=lowest)
    for ax in figure.axes[len(titles) :]:
        ax.remove()
    legend(figure, list(keys.values()), list(keys), loc="outside lower center", ncols=len(keys))
    if caption:
        figure.suptitle(caption, fontsize="medium")
    return figure


def footnote(ax: Axes, text: str) -> None:
    """Write a note in small type beneath the label of the x axis."""
    if not text:
        return
    inches = ax.figure.bbox.width / ax.figure.dpi * ax.get_position().width
    ax.annotate(
        textwrap.fill(text, max(20, int(15 * inches))),
        (0, 0),
        (0, -4),
        xycoords=("axes fraction", ax.xaxis.label),
        textcoords="offset points",
        va="top",
        fontsize="small",
        color="#555555",
        parse_math=False,
    )


def legend(
    where: Axes | Figure,
    handles: Sequence[Artist],
    names: Sequence[str],
    title: str = "",
    **options: object,
) -> None:
    """Add a legend whose entries are shown as they are written."""
    # Entries that begin with an underscore would be skipped, so the names are put in afterwards.
    box = where.legend(handles, ["?"] * len(names), title=title or None, frameon=False, **options)
    for text, name in zip([*box.get_texts(), box.get_title()], [*names, title], strict=True):
        text.set(text=name, parse_math=False)


def evenly_spaced(count: int, most: int) -> Array:
    """Choose at most `most` of `count` positions, the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))

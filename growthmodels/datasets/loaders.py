"""Reads the bundled files, from an installed package or from a checkout."""

from __future__ import annotations

import configparser
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from growthmodels.errors import require_choice

if TYPE_CHECKING:
    from statsmodels.datasets.utils import Dataset


def _folder() -> Path:
    # A wheel holds the checkout's top-level datasets/ as files/, beside this module.
    here = Path(__file__).resolve().parent
    return here / "files" if (here / "files").is_dir() else here.parents[1] / "datasets"


@functools.cache
def _sources() -> configparser.ConfigParser:
    sources = configparser.ConfigParser(interpolation=None)
    sources.read_string((_folder() / "sources.ini").read_text(encoding="utf-8"))
    return sources


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"dental", "dogs", "hake", "mice", "orange", "phosphate", "ramus"}
        The data set. ``gm.datasets.dental.SOURCE`` and ``.NOTE`` describe each, and
        ``gm.datasets.dental.load_pandas().data`` loads it as in statsmodels.

    Returns
    -------
    DataFrame
        A fresh frame with a row per measurement.

    Examples
    --------
    >>> gm.datasets.load("dental").head(2)
      child     sex  age  distance
    0   F01  female    8      21.0
    1   F01  female   10      20.0
    """
    require_choice("name", name, _sources().sections())
    return pd.read_csv(_folder() / f"{name}.csv")


@dataclass(frozen=True)
class BundledData:
    """One data set, with the attributes of a module of `statsmodels.datasets`."""

    name: str

    def _describe(self, field: str) -> str:
        return _sources()[self.name][field].replace("\n", " ")

    @property
    def TITLE(self) -> str:
        """What was measured."""
        return self._describe("title")

    @property
    def SOURCE(self) -> str:
        """Who published it."""
        return self._describe("source")

    @property
    def NOTE(self) -> str:
        """Units, and any correction to the printed table."""
        return self._describe("note")

    def load_pandas(self) -> Dataset:
        """Return a statsmodels `Dataset`, whose `data` is the long frame."""
        from statsmodels.datasets.utils import Dataset

        data = load(self.name)
        return Dataset(data=data, names=list(data.columns))

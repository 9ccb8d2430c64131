"""Describes any value as plain Python data, which depends on no library and no platform.

None, a boolean, an integer, a float, text and bytes stand for themselves. Anything else becomes a
tuple that is led by its kind; `decoding` lists them all. What is shared stays shared.
"""

from __future__ import annotations

import datetime
import decimal
import sys
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

# Functions of these packages are saved under their public names, which outlast their modules.
_PACKAGES = ("numpy", "scipy.special", "pandas", "patsy")
# A kind, and then the parts of the value.
Described = tuple[object, ...]


class Record(NamedTuple):
    """One of the library's own objects, as a tag of the schema and its fields."""

    tag: str
    fields: dict[str, Any]


class Encoder:
    """`as_record` recognises the library's objects. Those of the user are left in `foreign`."""

    def __init__(self, as_record: Callable[[object], Record | None]) -> None:
        self.as_record = as_record
        self.foreign: list[object] = []
        # The value is kept too, so that its id is not used again.
        self._seen: dict[int, tuple[object, Described]] = {}

    def __call__(self, value: object) -> object:
        if value is None or type(value) in (bool, int, float, str, bytes):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._describe(value)
        return self._seen[id(value)][1]

    def _describe(self, value: object) -> Described:
        if record := self.as_record(value):
            return "record", record.tag, {name: self(part) for name, part in record.fields.items()}
        for describe in (self._python, self._numpy, self._time, self._pandas, self._code):
            if described := describe(value):
                return described
        self.foreign.append(value)
        return "foreign", value

    def _python(self, value: Any) -> Described | None:
        kind = type(value)
        if kind in (list, tuple, set):
            return kind.__name__, [self(item) for item in value]
        if kind is dict:
            return "dict", [(self(key), self(item)) for key, item in value.items()]
        return ("decimal", str(value)) if kind is decimal.Decimal else None

    def _numpy(self, value: object) -> Described | None:
        if type(value) is not np.ndarray and not isinstance(value, np.generic):
            return None
        array = np.asarray(value)
        if array.dtype == object:
            return "objects", array.shape, self(array.ravel().tolist())
        # The layout of a long double depends on the processor.
        array = array.astype(float) if array.dtype == np.longdouble else array
        kind = "scalar" if isinstance(value, np.generic) else "array"
        return kind, array.dtype.str, array.shape, array.tobytes()

    def _time(self, value: Any) -> Described | None:
        if value is pd.NaT or value is pd.NA:
            return "missing", "NaT" if value is pd.NaT else "NA"
        if isinstance(value, datetime.datetime):
            stamp = pd.Timestamp(value)
            return "timestamp", self(stamp.to_datetime64()), self(stamp.tz)
        if isinstance(value, datetime.timedelta):
            return "duration", self(pd.Timedelta(value).to_timedelta64())
        if type(value) in (datetime.date, datetime.time):
            return type(value).__name__, value.isoformat()
        if isinstance(value, pd.Period):
            return "period", int(value.ordinal), value.freqstr
        if not isinstance(value, datetime.tzinfo):
            return None
        if (offset := value.utcoffset(None)) is not None:
            return "offset", offset.total_seconds()
        # zoneinfo, pytz and dateutil each keep the name in their own way.
        path = str(getattr(value, "_filename", "")).rpartition("zoneinfo/")[2]
        name = getattr(value, "key", None) or getattr(value, "zone", None) or path
        return ("zone", name) if name and not name.startswith("/") else None

    def _pandas(self, value: object) -> Described | None:
        if isinstance(value, pd.Index):
            return "index", self(list(value.names)), *self._index(value)
        if isinstance(value, pd.Interval):
            return "interval", self(value.left), self(value.right), value.closed
        if isinstance(value, pd.Categorical):
            return "categorical", self(pd.CategoricalIndex(value))
        if isinstance(value, pd.Series):
            return "series", self(pd.Index(value, tupleize_cols=False)), self(value.index)
        if isinstance(value, pd.DataFrame):
            columns = [value.iloc[:, j] for j in range(value.shape[1])]
            return "frame", self(columns), self(value.columns)
        return None

    def _index(self, index: pd.Index) -> Described:
        if isinstance(index, pd.RangeIndex):
            return "range", self((int(index.start), int(index.stop), int(index.step)))
        if isinstance(index, pd.MultiIndex):
            return "levels", self([index.get_level_values(k) for k in range(index.nlevels)])
        if isinstance(index, pd.CategoricalIndex):
            return "codes", self((np.array(index.codes), index.categories, bool(index.ordered)))
        if isinstance(index.dtype, pd.DatetimeTZDtype):
            return "zoned", self((index.tz_convert(None).to_numpy(), index.tz))
        plain = isinstance(index.dtype, np.dtype)
        return "plain" if plain else "inferred", self(index.to_numpy(None if plain else object))

    def _code(self, value: object) -> Described | None:
        if isinstance(value, types.ModuleType) and value.__name__ != "__main__":
            return "module", value.__name__
        if type(value).__module__ == "patsy.contrasts":
            return "coding", type(value).__name__, self(dict(vars(value)))
        name = getattr(value, "__name__", None)
        for package in _PACKAGES if isinstance(name, str) else ():
            if vars(sys.modules.get(package, sys)).get(name) is value:  # type: ignore[arg-type]
                return "named", package, name
        return None

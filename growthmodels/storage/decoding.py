"""Rebuilds the values that `encoding` described, leaving the library's own as records."""

from __future__ import annotations

import datetime
import decimal
import importlib
import io
import pickle
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
import patsy

from growthmodels.data.columns import decoded
from growthmodels.errors import InputError
from growthmodels.storage.encoding import Record


class Decoder:
    """Reads the kinds of value of every format. A kind never changes its meaning."""

    def __init__(self) -> None:
        self._seen: dict[int, object] = {}

    def __call__(self, value: object) -> Any:
        if not isinstance(value, tuple):
            return value
        if id(value) not in self._seen:
            self._seen[id(value)] = self._rebuild(value)
        return self._seen[id(value)]

    def _rebuild(self, described: tuple[Any, ...]) -> object:
        match described:
            case "record", tag, fields:
                return Record(
                    tag, {name: _as_read(name, self(item)) for name, item in fields.items()}
                )
            case "list" | "tuple" | "set" as kind, items:
                return {"list": list, "tuple": tuple, "set": set}[kind](map(self, items))
            case "dict", pairs:
                return {self(key): self(item) for key, item in pairs}
            case "decimal", text:
                return decimal.Decimal(text)
            case "objects", shape, items:
                return np.fromiter(self(items), dtype=object).reshape(shape)
            case "array" | "scalar" as kind, dtype, shape, content:
                array = np.frombuffer(content, dtype).reshape(shape).copy()
                return array if kind == "array" else array[()]
            case "missing", name:
                return pd.NaT if name == "NaT" else pd.NA
            case "timestamp", instant, zone:
                stamp = pd.Timestamp(self(instant))
                return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(self(zone))
            case "duration", span:
                return pd.Timedelta(self(span))
            case "date" | "time" as kind, text:
                return getattr(datetime, kind).fromisoformat(text)
            case "period", ordinal, freq:
                return pd.Period(ordinal=ordinal, freq=freq)
            case "offset", seconds:
                return datetime.timezone(datetime.timedelta(seconds=seconds))
            case "zone", name:
                # The kind of zone that this pandas would make, so that indexes compare equal.
                return pd.DatetimeTZDtype(tz=name).tz
            case "index", names, form, content:
                return _index(form, self(content)).set_names(self(names))
            case "interval", left, right, closed:
                return pd.Interval(self(left), self(right), closed)
            case "categorical", index:
                return self(index).array
            case "series", values, index:
                return pd.Series(self(values).array, self(index), name=self(values).name)
            case "frame", columns, names:
                return pd.concat(self(columns), axis=1).set_axis(self(names), axis=1)
            case "module", name:
                return importlib.import_module(name)
            case "named", package, name:
                return getattr(importlib.import_module(package), name)
            case "coding", name, state:
                coding: Any = object.__new__(getattr(patsy, name))
                vars(coding).update(self(state))
                return coding
            case "foreign", value:
                return value
            # Only format 1 wrote these two.
            case "owner", tag, subclass, parts:
                return Record(tag, {"subclass": self(subclass), **self(parts)})
            case "pickle", content:
                return _WithoutPytz(io.BytesIO(content)).load()
        raise InputError("The file is damaged, or was not saved by growthmodels.")


def _as_read(field: str, value: Any) -> object:
    """Decode levels that an earlier release kept as bytes, since a frame's are now decoded."""
    if field == "groups" and isinstance(value, dict):
        return {name: _as_read("levels", levels) for name, levels in value.items()}
    if field in ("levels", "labels") and getattr(value, "inferred_type", "") == "bytes":
        return pd.Index(list(map(decoded, value)), dtype=object)
    return value


def _index(form: str, content: Any) -> pd.Index:
    if form == "range":
        return pd.RangeIndex(*content)
    if form == "levels":
        return pd.MultiIndex.from_arrays(content)
    if form == "codes":
        return pd.CategoricalIndex(pd.Categorical.from_codes(*content))
    if form == "zoned":
        return pd.DatetimeIndex(content[0], tz="UTC").tz_convert(content[1])
    if form == "plain":
        return pd.Index(content, dtype=content.dtype, tupleize_cols=False)
    return pd.Index(content.tolist(), tupleize_cols=False)


class _WithoutPytz(pickle.Unpickler):
    """Under pandas 2 a time zone was one of pytz, which pandas 3 no longer installs."""

    def find_class(self, module: str, name: str) -> object:
        stand_ins = {
            "_p": lambda zone, *_: zoneinfo.ZoneInfo(zone),
            "_UTC": lambda: datetime.timezone.utc,
            "FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
        }
        return stand_ins[name] if module == "pytz" else super().find_class(module, name)

"""Python values as JSON text, for cells that no Parquet type holds. Reading runs no stored code."""

import datetime as dt
import json
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd


def _each(values: Any) -> list[Any]:
    return [to_plain(value) for value in values]


def _from_each(values: list[Any]) -> list[Any]:
    return [from_plain(value) for value in values]


# By tag: the type, and the ways there and back. A subclass stands before its parent.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "na": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "nat": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (dt.datetime, dt.datetime.isoformat, dt.datetime.fromisoformat),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda span: str(pd.Timedelta(span)), pd.Timedelta),
    "datetime64": (np.datetime64, str, np.datetime64),
    "period": (pd.Period, lambda p: [str(p), p.freqstr], lambda pair: pd.Period(*pair)),
    "interval": (
        pd.Interval,
        lambda span: _each([span.left, span.right, span.closed]),
        lambda ends: pd.Interval(*_from_each(ends)),
    ),
    "decimal": (Decimal, str, Decimal),
    "complex": (complex, lambda z: str(complex(z)), complex),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "tuple": (tuple, _each, lambda values: tuple(_from_each(values))),
    "set": (set, _each, lambda values: set(_from_each(values))),
    "dict": (dict, lambda pairs: _each(pairs.items()), lambda pairs: dict(_from_each(pairs))),
    "array": (np.ndarray, lambda a: to_plain(a.tolist()), lambda a: np.array(from_plain(a))),
}


def to_plain(value: Any) -> Any:
    """Tagged, as {"$date": ...}, where JSON lacks the type. Any other object becomes its text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"$float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return _each(value)
    if isinstance(value, dict) and all(isinstance(key, str) and key[:1] != "$" for key in value):
        return {key: to_plain(each) for key, each in value.items()}
    for tag, (kind, there, _) in _TAGGED.items():
        if isinstance(value, kind):
            return {f"${tag}": there(value)}
    return str(value)


def from_plain(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return _from_each(plain) if isinstance(plain, list) else plain
    tag = next(iter(plain), "")
    if not tag.startswith("$"):
        return {key: from_plain(each) for key, each in plain.items()}
    return float(plain[tag]) if tag == "$float" else _TAGGED[tag[1:]][2](plain[tag])


def as_objects(values: list[Any]) -> np.ndarray:
    """A vector, even of lists of one length."""
    return np.fromiter(values, object, len(values))


def to_texts(column: pd.Series) -> pd.Series:
    return pd.Series([json.dumps(to_plain(cell)) for cell in column], dtype="str")


def from_texts(column: pd.Series) -> pd.Series:
    return pd.Series(as_objects([from_plain(json.loads(text)) for text in column]), dtype=object)

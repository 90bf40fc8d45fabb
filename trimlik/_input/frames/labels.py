"""Exact JSON forms of pandas labels and indexes."""

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError

# Up to so many names, pandas takes far longer to choose their dtype than to copy an index of them.
_FEW_LABELS = 200


def encode_label(label: Any) -> Any:
    """Return a label as strict JSON: itself where JSON has its type, else a tagged dict."""
    if label is pd.NA:
        return {"type": "NA"}
    if label is pd.NaT:
        return {"type": "NaT"}
    if isinstance(label, np.datetime64):
        return encode_label(pd.Timestamp(label))
    if isinstance(label, np.timedelta64):
        return encode_label(pd.Timedelta(label))
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, float) and not math.isfinite(label):
        return {"type": "float", "value": repr(label)}
    if label is None or isinstance(label, str | bool | int | float):
        return label
    if isinstance(label, tuple):
        return {"type": "tuple", "value": [encode_label(part) for part in label]}
    if isinstance(label, pd.Timestamp):
        ticks = int(label.to_datetime64().view("int64"))
        return {"type": "Timestamp", "value": ticks, "unit": label.unit, "zone": _zone(label)}
    if isinstance(label, pd.Timedelta):
        ticks = int(label.to_timedelta64().view("int64"))
        return {"type": "Timedelta", "value": ticks, "unit": label.unit}
    if isinstance(label, dt.timedelta):
        return {"type": "timedelta", "value": [label.days, label.seconds, label.microseconds]}
    for kind in (dt.datetime, dt.date, dt.time):
        if isinstance(label, kind):
            return {"type": kind.__name__, "value": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"type": "Period", "value": label.ordinal, "freq": label.freqstr}
    if isinstance(label, pd.Interval):
        ends = [encode_label(label.left), encode_label(label.right)]
        return {"type": "Interval", "value": ends, "closed": label.closed}
    if isinstance(label, Decimal):
        return {"type": "Decimal", "value": str(label)}
    if isinstance(label, bytes):
        return {"type": "bytes", "value": label.hex()}
    raise TrimlikError(
        f"The label {label!r} is a {type(label).__name__}, which cannot be stored. "
        "Turn such labels into text with .astype(str) before the fit."
    )


def decode_label(stored: Any) -> Any:
    """Invert `encode_label`."""
    if stored is None or isinstance(stored, str | bool | int | float):
        return stored
    try:
        return _DECODERS[stored["type"]](stored)
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise TrimlikError(f"The stored label {stored!r:.80} is damaged.") from error


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Return an index, with its names and dtype, as strict JSON."""
    if isinstance(index, pd.MultiIndex):
        return {
            "type": "multi",
            "levels": [encode_index(level) for level in index.levels],
            "codes": [codes.tolist() for codes in index.codes],
            "names": [encode_label(name) for name in index.names],
        }
    name = encode_label(index.name)
    if isinstance(index, pd.RangeIndex):
        return {"type": "range", "name": name, "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        return {
            "type": "categorical",
            "name": name,
            "categories": encode_index(index.categories),
            "codes": index.codes.tolist(),
            "ordered": bool(index.ordered),
        }
    if isinstance(index, pd.DatetimeIndex):
        return {
            "type": "datetime",
            "name": name,
            "ticks": (index.tz_convert(None) if index.tz else index)
            .to_numpy()
            .view("int64")
            .tolist(),
            "unit": index.unit,
            "zone": _zone(index),
            "freq": index.freqstr,
        }
    values = [encode_label(label) for label in index.tolist()]
    return {"type": "plain", "name": name, "dtype": str(index.dtype), "values": values}


def decode_index(stored: dict[str, Any]) -> pd.Index:
    """Invert `encode_index`."""
    try:
        return _decode_index(stored)
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        raise TrimlikError(f"A stored index is damaged: {error}") from error


def label_index(labels: Any, name: Any = None) -> pd.Index:
    """Return a flat index of these labels, tuples among them."""
    labels = tuple(labels)
    if 0 < len(labels) <= _FEW_LABELS and all(type(label) is str for label in labels):
        return _text_index(labels).copy(name=name, deep=True)
    return pd.Index(list(labels), name=name, tupleize_cols=False)


@lru_cache(maxsize=64)
def _text_index(labels: tuple[str, ...]) -> pd.Index:
    return pd.Index(labels)


def _decode_index(stored: dict[str, Any]) -> pd.Index:
    kind = stored["type"]
    if kind == "multi":
        levels = [_decode_index(level) for level in stored["levels"]]
        names = [decode_label(name) for name in stored["names"]]
        return pd.MultiIndex(levels, stored["codes"], names=names)
    name = decode_label(stored["name"])
    if kind == "range":
        return pd.RangeIndex(*stored["range"], name=name)
    if kind == "categorical":
        categories = _decode_index(stored["categories"])
        values = pd.Categorical.from_codes(stored["codes"], categories, stored["ordered"])
        return pd.CategoricalIndex(values, name=name)
    if kind == "datetime":
        ticks = np.array(stored["ticks"], dtype="int64").view(f"datetime64[{stored['unit']}]")
        index = _in_zone(pd.DatetimeIndex(ticks, name=name), stored["zone"])
        try:
            return pd.DatetimeIndex(index, freq=stored["freq"])
        except ValueError:  # A custom calendar cannot be rebuilt from its name.
            return index
    labels = [decode_label(label) for label in stored["values"]]
    # pandas 2 reads "str" as an order to turn every label, even a missing one, into text.
    dtype = None if stored["dtype"] == "str" and labels else stored["dtype"]
    if str(dtype).startswith("dictionary<"):  # pandas cannot read this Arrow dtype's name.
        dtype = None
    try:
        return pd.Index(labels, dtype=dtype, name=name, tupleize_cols=False)
    except (TypeError, ImportError, NotImplementedError):  # The dtype's library is absent.
        return label_index(labels, name)


def _zone(moment: Any) -> str | float | None:
    """Name a time zone, or give its offset in seconds where it is fixed."""
    zone = moment.tz
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    offset = zone.utcoffset(None)
    return offset.total_seconds() if offset else "UTC"


def _in_zone(utc: Any, zone: str | float | None) -> Any:
    if zone is None:
        return utc
    target = zone if isinstance(zone, str) else dt.timezone(dt.timedelta(seconds=zone))
    return utc.tz_localize("UTC").tz_convert(target)


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "NA": lambda s: pd.NA,
    "NaT": lambda s: pd.NaT,
    "float": lambda s: float(s["value"]),
    "tuple": lambda s: tuple(decode_label(part) for part in s["value"]),
    "Timestamp": lambda s: _in_zone(pd.Timestamp(np.datetime64(s["value"], s["unit"])), s["zone"]),
    "Timedelta": lambda s: pd.Timedelta(np.timedelta64(s["value"], s["unit"])),
    "timedelta": lambda s: dt.timedelta(*s["value"]),
    "datetime": lambda s: dt.datetime.fromisoformat(s["value"]),
    "date": lambda s: dt.date.fromisoformat(s["value"]),
    "time": lambda s: dt.time.fromisoformat(s["value"]),
    "Period": lambda s: pd.Period(ordinal=s["value"], freq=s["freq"]),
    "Interval": lambda s: pd.Interval(*map(decode_label, s["value"]), closed=s["closed"]),
    "Decimal": lambda s: Decimal(s["value"]),
    "bytes": lambda s: bytes.fromhex(s["value"]),
}

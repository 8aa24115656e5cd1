"""Single values as JSON. What JSON lacks is an object with a `type` and a `value`."""

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd


def tagged(kind: str, value: object) -> dict[str, Any]:
    """The JSON for a value of a kind that JSON does not know."""
    return {"type": kind, "value": value}


def encode_cell(cell: object) -> Any:
    """The JSON for one value. Raises TypeError if it is of no kind that the format has."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = pd.Timestamp(cell) if isinstance(cell, np.datetime64) else pd.Timedelta(cell)
    elif isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float) and not math.isfinite(cell):
        return tagged("float", str(cell))
    if cell is None or isinstance(cell, str | int | float):
        return cell
    if cell is pd.NA or cell is pd.NaT:
        return tagged("missing", "NA" if cell is pd.NA else "NaT")
    if isinstance(cell, dt.datetime):
        return tagged("moment", [cell.isoformat(), zone_name(cell.tzinfo)])
    if isinstance(cell, dt.date | dt.time):
        return tagged("date" if isinstance(cell, dt.date) else "time", cell.isoformat())
    if isinstance(cell, dt.timedelta):
        return tagged("duration", pd.Timedelta(cell).isoformat())
    if isinstance(cell, pd.Period):
        return tagged("period", [cell.ordinal, cell.freqstr])
    if isinstance(cell, pd.Interval):
        return tagged("interval", [encode_cell(cell.left), encode_cell(cell.right), cell.closed])
    if isinstance(cell, Decimal):
        return tagged("decimal", str(cell))
    if isinstance(cell, bytes):
        return tagged("bytes", cell.hex())
    raise TypeError(f"a {type(cell).__name__} cannot be saved")


def decode_cell(node: Any) -> Any:
    """The value that `encode_cell` was given."""
    return _DECODERS[node["type"]](node["value"]) if isinstance(node, dict) else node


def zone_name(zone: dt.tzinfo | None) -> str | float | None:
    """A time zone's name, or for one without a name its offset in seconds."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return name or (0.0 if offset is None else offset.total_seconds())


def zone_named(name: str | float) -> str | dt.tzinfo:
    """The time zone that `zone_name` was given, for pandas. A name must be in the IANA's list."""
    if isinstance(name, str):
        return ZoneInfo(name).key
    return dt.timezone(dt.timedelta(seconds=name))


def _moment(value: list[Any]) -> pd.Timestamp:
    text, zone = value
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone_named(zone))


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
    "moment": _moment,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "duration": pd.Timedelta,
    "period": lambda value: pd.Period(ordinal=value[0], freq=value[1]),
    "interval": lambda value: pd.Interval(decode_cell(value[0]), decode_cell(value[1]), value[2]),
    "decimal": Decimal,
    "bytes": bytes.fromhex,
}

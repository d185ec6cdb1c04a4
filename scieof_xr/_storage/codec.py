"""The stored tree as JSON and numeric arrays. Reading them runs no stored code."""

import contextlib
import datetime
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.values import label_values
from scieof_xr._storage.tree import Node
from scieof_xr._types import Array

_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """The JSON for `value`: JSON's own scalars, or {kind: content}. Arrays go under `name`."""
    if isinstance(value, Node):
        fields = value.fields.items()
        return {value.kind: {k: encode(v, f"{name}_{k}".lstrip("_"), arrays) for k, v in fields}}
    if isinstance(value, xr.DataArray):
        return {"frame": _encode_frame(value, name, arrays)}
    if isinstance(value, np.ndarray):
        return _encode_array(value, name, arrays)
    if isinstance(value, tuple | list):
        items = [encode(item, f"{name}_{i}", arrays) for i, item in enumerate(value)]
        return {"tuple" if isinstance(value, tuple) else "list": items}
    if isinstance(value, dict):
        return {"dict": encode(list(value.items()), name, arrays)}
    return _encode_scalar(value)


def _encode_scalar(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"numpy": [value.dtype.str, int(value.astype(np.int64))]}
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return {"numpy": [value.dtype.str, value.item()]}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, cftime.datetime):
        fields = [getattr(value, field) for field in _DATE_FIELDS]
        return {"cftime": [value.calendar, value.has_year_zero, *fields]}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": [_encode_scalar(value.left), _encode_scalar(value.right), value.closed]}
    if isinstance(value, datetime.date):
        return {"timestamp" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    raise InputError(
        f"A coordinate of the model holds a {type(value).__name__}, which a model file cannot. "
        "Convert it to text or numbers, or drop it, and fit again."
    )


def _encode_array(array: Array, name: str, arrays: dict[str, Array]) -> Any:
    content: dict[str, Any] = {"dtype": array.dtype.str, "shape": array.shape}
    if array.dtype.kind == "c":
        return {"complex": encode((array.real, array.imag), name, arrays)}
    if array.dtype.kind in "biufmM" and array.size and array.dtype.str[1:] not in ("f2", "f16"):
        stored = {"b": np.int8, "m": np.int64, "M": np.int64}.get(array.dtype.kind)
        while name in arrays:  # the paths a_b.c and a.b_c are spelt alike
            name += "_"
        arrays[name] = array.astype(stored or array.dtype.newbyteorder("="))
        return {"array": {**content, "variable": name}}
    if array.dtype.kind == "T":
        content["dtype"] = "O"
    items = [encode(item, f"{name}_{i}", arrays) for i, item in enumerate(array.ravel().tolist())]
    return {"array": {**content, "items": items}}


def _attribute(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    try:
        return encode(value, name, arrays)
    except InputError:
        return str(value)  # such as a units object


def _encode_frame(frame: xr.DataArray, name: str, arrays: dict[str, Array]) -> Any:
    stacked = {
        d: list(i.names) for d in frame.dims if isinstance(i := frame.indexes.get(d), pd.MultiIndex)
    }
    coords = []
    for i, (key, coord) in enumerate(frame.coords.variables.items()):
        if key not in stacked:
            attrs = enumerate(coord.attrs.items())
            coords.append(
                {
                    "name": str(key),
                    "dims": coord.dims,
                    "values": _encode_array(label_values(coord), f"{name}_{i}", arrays),
                    "zone": str(zone) if (zone := getattr(coord.dtype, "tz", None)) else None,
                    "attrs": {
                        str(k): _attribute(v, f"{name}_{i}_a{j}", arrays) for j, (k, v) in attrs
                    },
                }
            )
    content = {"sizes": list(frame.sizes.items()), "coords": coords, "stacked": stacked}
    return content | {"attrs": encode(frame.attrs, f"{name}_attrs", arrays)}


def decode(node: Any, arrays: dict[str, Array]) -> Any:
    """The value that `encode` was given."""
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind[0].isupper():
        return Node(kind, {key: decode(part, arrays) for key, part in content.items()})
    if kind in ("tuple", "list"):
        return (tuple if kind == "tuple" else list)(decode(item, arrays) for item in content)
    readers: dict[str, Any] = {
        "frame": lambda: _decode_frame(content, arrays),
        "array": lambda: _decode_array(content, arrays),
        "complex": lambda: _complex(*decode(content, arrays)),
        "dict": lambda: dict(decode(content, arrays)),
        "numpy": lambda: np.array(content[1]).astype(content[0])[()],
        "bytes": lambda: bytes.fromhex(content),
        "cftime": lambda: _decode_cftime(*content),
        "period": lambda: pd.Period(ordinal=content[0], freq=content[1]),
        "interval": lambda: pd.Interval(*(decode(part, arrays) for part in content)),
        "timestamp": lambda: pd.Timestamp(content),
        "date": lambda: datetime.date.fromisoformat(content),
    }
    return readers[kind]()


def _complex(real: Array, imaginary: Array) -> Array:
    values = real.astype(np.result_type(real, np.complex64))
    values.imag = imaginary
    return values


def _decode_cftime(calendar: str, has_year_zero: bool, *fields: int) -> Any:
    # A date of the calendar's own class, which xarray's time index insists on.
    own: Any = type(cftime.num2date(0, "days since 1970-01-01", calendar))
    return own(*fields, has_year_zero=has_year_zero)


def _decode_array(content: dict[str, Any], arrays: dict[str, Array]) -> Array:
    if "variable" in content:
        return arrays[content["variable"]].astype(content["dtype"]).reshape(content["shape"])
    items = (decode(item, arrays) for item in content["items"])
    return np.fromiter(items, object).astype(content["dtype"]).reshape(content["shape"])


def _in_zone(values: Array, zone: str | None) -> Any:
    """Dates, which are stored in UTC, in the time zone that they came in."""
    if zone is not None:
        # A zone that this machine does not know stays UTC: the moments are the same.
        with contextlib.suppress(KeyError, ValueError):
            return pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array
    return values


def _decode_frame(content: dict[str, Any], arrays: dict[str, Array]) -> xr.DataArray:
    coords = {
        coord["name"]: xr.Variable(
            coord["dims"],
            _in_zone(decode(coord["values"], arrays), coord["zone"]),
            {key: decode(value, arrays) for key, value in coord["attrs"].items()},
        )
        for coord in content["coords"]
    }
    sizes = dict(content["sizes"])
    frame = xr.DataArray(np.broadcast_to(False, tuple(sizes.values())), coords, tuple(sizes))
    frame.attrs = decode(content["attrs"], arrays) if "attrs" in content else {}  # since format 2
    return frame.set_index(content["stacked"]) if content["stacked"] else frame

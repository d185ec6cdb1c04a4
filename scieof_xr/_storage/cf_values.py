"""Names, values and attributes as a CF file can hold them (CF 1.8, sections 2.2 to 2.5)."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._labels.references import renamed_in
from scieof_xr._labels.values import as_text
from scieof_xr._types import Array

# These describe how the input was stored, or a range that a selection has since changed.
_STALE = {"actual_range", "valid_range", "valid_min", "valid_max", "missing_value", "coordinates"}
_FLAGS = ("flag_values", "flag_masks", "flag_meanings")
# netCDF's own default. NCO finds gaps by comparing with it, which it cannot do with NaN.
_FILL = 9.969209968386869e36
_NETCDF_NAME = re.compile(r"\w[^/\x00-\x1f\x7f]*(?<! )")
_DATE_ENCODING = ("units", "calendar", "dtype")


def free_name(name: str, ds: xr.Dataset) -> str:
    """`name`, numbered if a variable or dimension has it already."""
    free, number = name, 1
    while free in ds.variables or free in ds.dims:
        free = f"{name}_{(number := number + 1)}"
    return free


def legal(name: object) -> str:
    """A letter, then letters, digits and underscores."""
    plain = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
    plain = re.sub(r"\W", "_", plain)
    return plain if plain[:1].isalpha() else f"x{plain}"


def storable(ds: xr.Dataset, own: Collection[str] = ()) -> xr.Dataset:
    """The Dataset with legal names and types, and no encoding left over from the input.

    The user's `own` names, such as "PM2.5", stay if netCDF can hold them.
    """
    names: dict[str, str] = {}
    for name in dict.fromkeys([*ds.variables, *ds.dims]):
        if legal(name) != name and not (name in own and _NETCDF_NAME.fullmatch(str(name))):
            names[str(name)] = free_name(legal(name), ds)
            ds = ds.rename({name: names[str(name)]})
    variables = {name: _variable(v, name in ds.coords) for name, v in ds.variables.items()}
    for variable in variables.values():
        for key in {"bounds", "grid_mapping"} & set(variable.encoding):
            text = variable.encoding[key]
            variable.encoding[key] = names.get(text) or renamed_in(text, names)
    result = xr.Dataset(
        {name: variables[name] for name in ds.data_vars}, {n: variables[n] for n in ds.coords}
    )
    if unlimited := ds.encoding.get("unlimited_dims"):
        result.encoding["unlimited_dims"] = {names.get(dim, dim) for dim in unlimited}
    return result


def _variable(variable: xr.Variable, is_coordinate: bool) -> xr.Variable:
    streamed = variable.dtype in (np.float32, np.float64) and not is_coordinate
    values = variable.data if streamed else _values(variable)
    attrs = {
        legal(key): _attribute(value)
        for key, value in variable.attrs.items()
        if not (str(key).startswith("_") or key in _STALE or value is None or str(value) == "")
    }
    encoding = {k: v for k, v in variable.encoding.items() if k in ("bounds", "grid_mapping")}
    if values.dtype.kind in "mMO":
        encoding |= {k: v for k, v in variable.encoding.items() if k in _DATE_ENCODING}
        encoding["dtype"] = np.dtype(np.float64)
    elif values.dtype.kind == "U":
        encoding["dtype"] = "S1"  # characters, since CDO and ncview know no netCDF-4 strings
    elif values.dtype.kind in "iu":
        fits = np.array_equal(values.astype(np.int32), values)
        encoding["dtype"] = np.dtype(np.int32 if fits else np.float64)
        for key in {"flag_values", "flag_masks"} & set(attrs):
            attrs[key] = np.asarray(attrs[key], encoding["dtype"])
    elif values.dtype.kind == "f" and not is_coordinate:  # flags have become gaps
        attrs = {key: value for key, value in attrs.items() if key not in _FLAGS}
    if is_coordinate:
        encoding["_FillValue"] = None
    # An auxiliary coordinate may have gaps (2.5.1), as where a station's height is unknown.
    if values.dtype.kind == "f" and (not is_coordinate or np.isnan(values).any()):
        encoding["_FillValue"] = values.dtype.type(_FILL)
    return xr.Variable(variable.dims, values, attrs, encoding)


def _values(variable: xr.Variable) -> Array:
    """Numbers, dates or text. Anything else, such as an interval, becomes its text."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "iu" and np.abs(values.astype(np.float64)).max(initial=0) >= 2**53:
        return values.astype(str)  # identifiers that no type of CF 1.8 holds exactly
    if values.dtype.kind == "f":
        return values if values.itemsize in (4, 8) else values.astype(np.float64)
    if values.dtype.kind in "biumM" or (
        values.size and isinstance(values.flat[0], cftime.datetime)
    ):
        return values
    items = as_text(values.ravel())
    if pd.api.types.infer_dtype(items) in ("integer", "floating", "mixed-integer-float"):
        return np.reshape(pd.Series(items).to_numpy(np.float64, na_value=np.nan), values.shape)
    texts = ["" if pd.isna(item) is True else _text(item) for item in items]
    return np.array(texts, dtype=str).reshape(values.shape)


def _text(value: object) -> str:
    return str(value).replace("\0", " ").encode(errors="replace").decode()


def _attribute(value: Any) -> Any:
    """Text, or numbers in at most one dimension."""
    if isinstance(value, list | tuple) and all(isinstance(v, int | float) for v in value):
        value = np.array(value)
    if isinstance(value, bool | np.bool_) or not isinstance(
        value, int | float | np.number | np.ndarray
    ):
        return _text(value)
    return value if np.asarray(value).dtype.kind in "iuf" and np.ndim(value) < 2 else _text(value)

"""Values as they are meant: decoded, and without dimensions that carry nothing."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.declared import declared_for
from scieof_xr._labels.fills import doubt_kept, quiet, screened, undeclared_fills
from scieof_xr._labels.quantities import without_quantities
from scieof_xr._labels.rasters import with_geographic_axes
from scieof_xr._types import Array

_FILL_ATTRS = ("_FillValue", "missing_value", "fmissing_value")
_PACKING_ATTRS = ("scale_factor", "add_offset", "_Unsigned")
_STORAGE_KEYS = (*_FILL_ATTRS, *_PACKING_ATTRS, "dtype")
_BLOCK_BYTES = 2**25
_STREAMS = "expver"  # ERA5's dimension: 1 is the final record, and 5 its latest, provisional months


def is_numeric(array: xr.DataArray) -> bool:
    """Whether the values are real numbers or booleans."""
    return isinstance(array.dtype, np.dtype) and array.dtype.kind in "fiub"


def label_values(labels: xr.DataArray | xr.Variable) -> Array:
    """Labels as a NumPy array. Dates of a time zone are in UTC, without pandas' warning of it."""
    if getattr(labels.dtype, "tz", None) is None:
        return labels.values
    dates = pd.DatetimeIndex(labels.data if labels.ndim else np.ravel(labels.values))
    return np.asarray(dates.to_numpy(f"datetime64[{dates.unit}]")).reshape(labels.shape)


def as_text(values: Array) -> Array:
    """Labels with bytes decoded and the padding of netCDF's character arrays gone."""
    if values.dtype.kind not in "OUST":
        return values
    items = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.tolist())
    return np.fromiter((v.strip() if isinstance(v, str) else v for v in items), object)


def plain_numbers(array: xr.DataArray) -> xr.DataArray:
    """Floats for numbers that came from a table as objects, or in a nullable type of pandas."""
    if is_lazy(array) or is_numeric(array) or isinstance(array.dtype, pd.CategoricalDtype):
        return array
    if array.dtype.kind not in "Ofiub":
        return array
    values = pd.Series(np.ravel(array.values), dtype=object)
    kinds = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
    if pd.api.types.infer_dtype(values.dropna()) not in kinds:
        return array
    numbers = values.where(values.notna(), np.nan).to_numpy(np.float64).reshape(array.shape)
    return xr.DataArray(numbers, array.coords, array.dims, array.name, array.attrs)


def as_dataset(data: object, name: object, what: str) -> xr.Dataset:
    """A Dataset, or a DataArray as the variable `name`, without pint's units or ERA5's streams."""
    if isinstance(data, xr.DataArray):
        data = data.coords.to_dataset() if name in data.coords else data.to_dataset(name=str(name))
    if isinstance(data, list | tuple) and data and isinstance(data[0], xr.DataArray):
        raise InputError(
            f"{what} is a {type(data).__name__} of DataArrays. Put the fields in one Dataset, as "
            "in xr.Dataset({'u': u, 'v': v}).scieof.eof(['u', 'v'])."
        )
    if isinstance(data, pd.DataFrame | pd.Series):
        raise InputError(
            f"{what} is a {type(data).__name__}, not an xarray object. Read a table of stations, "
            "long or wide, with sx.read_stations(table), or convert another with .to_xarray()."
        )
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"{what} is a {type(data).__name__}, which has no labels to go by. "
            "Give an xarray Dataset or DataArray."
        )
    data = with_geographic_axes(_with_plain_valid_time(without_quantities(data)))
    if _has_streams(data):
        split = {k: one_stream(v) for k, v in data.data_vars.items() if is_numeric(v)}
        data = data.isel({_STREAMS: 0}, drop=True).assign(split)
    return data


def _with_plain_valid_time(data: xr.Dataset) -> xr.Dataset:
    """GRIB's valid time over (start, lead) along one of them, if the other has length 1."""
    valid = data.coords.variables.get("valid_time")
    if valid is None or valid.ndim != 2 or 1 not in valid.shape:
        return data
    return data.assign_coords(valid_time=valid[:, 0] if valid.shape[1] == 1 else valid[0])


def _has_streams(data: xr.Dataset | xr.DataArray) -> bool:
    if data.sizes.get(_STREAMS) != 2:
        return False
    return sorted(str(label).lstrip("0") for label in as_text(data[_STREAMS].values)) == ["1", "5"]


def one_stream(array: xr.DataArray) -> xr.DataArray:
    """ERA5's two streams as one record: the final values, and else the provisional ones."""
    if not _has_streams(array) or not is_numeric(array):
        return array
    array = decoded(streamed(array, array.dims[array.dims[0] == _STREAMS]))
    final, provisional = (
        array.isel({_STREAMS: k}, drop=True) for k in array[_STREAMS].argsort().values
    )
    return final.copy(data=final.variable.fillna(provisional.variable).data)


def is_lazy(array: xr.DataArray) -> bool:
    """Whether the values are in a dask array."""
    return array.chunks is not None


def streamed(array: xr.DataArray, time: Hashable) -> xr.DataArray:
    """Give chunks to a large field that is still in its file, so that it is never read whole."""
    array = without_quantities(array)
    if is_lazy(array) or array.nbytes <= _BLOCK_BYTES or time not in array.dims:
        return array
    # Two looks at a value in memory are views of it, but each look into a file is a fresh copy.
    one, other = (array.variable[(slice(1),) * array.ndim].values for _ in range(2))
    if np.may_share_memory(one, other):
        return array
    return array.chunk({time: max(1, array.sizes[time] * _BLOCK_BYTES // array.nbytes)})


def decoded(array: xr.DataArray, may_be_classes: bool = False) -> xr.DataArray:
    """Turn declared fill values and flags into NaN, and unpack packed integers.

    `may_be_classes` is as in `declared_for`.
    """
    array = without_quantities(array)
    # A comparison inherits its operand's attributes, which say nothing about its booleans.
    if not is_numeric(array) or array.dtype == bool:
        return array
    attrs, values = array.attrs, array.variable
    for fill in _declared_fills(array):
        missing = values == fill
        if is_lazy(array) or missing.any():
            values = values.where(~missing)
    if str(attrs.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i":
        values = values.astype(np.float64) % 2.0 ** (8 * array.dtype.itemsize)
    if "scale_factor" in attrs or "add_offset" in attrs:
        scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
        values = values.astype(np.float64) * scale + offset
    kept = {key: value for key, value in attrs.items() if key not in _FILL_ATTRS + _PACKING_ATTRS}
    declared = declared_for(array, may_be_classes)
    if declared.flags:
        flagged = xr.Variable(values.dims, declared.flagged(values.data))
        values = values.where(~flagged) if is_lazy(array) or flagged.any() else values
    result = array.copy(deep=False, data=values.data)
    result.attrs = kept
    if declared.packed:  # the range and the flags were in the packed numbers
        result.attrs = declared.restated(kept)
        result.encoding = {k: v for k, v in array.encoding.items() if k not in _STORAGE_KEYS}
    return result


def _declared_fills(array: xr.DataArray) -> Array:
    fills: list[float] = []
    for key in _FILL_ATTRS:
        try:
            fills.extend(np.ravel(array.attrs.get(key, [])).astype(np.float64))
        except ValueError:
            continue  # free text, such as "none"
    values = np.array([fill for fill in fills if np.isfinite(fill)])
    if array.dtype.kind != "f":
        return np.unique(values)
    # A fill written in single precision may sit in double-precision data, and the reverse.
    with np.errstate(over="ignore"):
        return np.unique(np.append(values, values.astype(np.float32)).astype(array.dtype))


def check_values(name: str, values: Array) -> None:
    """Refuse infinities, and point out what looks like a fill value that nothing declares."""
    check_fields([name], [values])
    if values.dtype.kind in "fiu" and values.size:
        doubt_kept(values, name, undeclared_fills(values))


def infinite(name: str) -> InputError:
    """The error for a variable with infinite values."""
    return InputError(
        f"{name!r} has infinite values. Mark them as missing with .where(np.isfinite(...))."
    )


def check_fields(names: Iterable[str], arrays: Iterable[Array]) -> None:
    """Refuse infinities in blocks from `time_by_space`, which has seen to the fill values."""
    for name, values in zip(names, arrays, strict=True):
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise infinite(name)


def without_time(array: xr.DataArray, time: Hashable) -> xr.DataArray | None:
    """The one map of a field that repeats it at every step; None if the field changes.

    A gap is no change: a long table leaves one in every column wherever it has no row.
    """
    if time not in array.dims:
        return array
    values = array.variable
    first = values.isel({time: 0}).compute()
    if not ((values == first) | values.isnull()).all():
        first = _first_known(values, time)
        if not ((values == first) | values.isnull()).all():
            return None
    return array.isel({time: 0}, drop=True).copy(data=first.data)


def _first_known(values: xr.Variable, time: Hashable) -> xr.Variable:
    if values.dtype.kind == "f":  # any known value will do, and this one needs no whole array
        least = values.fillna(np.inf).min(time).compute()
        return xr.Variable(least.dims, np.where(least == np.inf, np.nan, least))
    values = values.compute().transpose(time, ...)
    steps = np.argmax(values.notnull().values, axis=0, keepdims=True)
    return xr.Variable(values.dims[1:], np.take_along_axis(values.values, steps, axis=0)[0])


def static(array: xr.DataArray, time: Hashable, what: str) -> xr.DataArray:
    """Like `without_time`, for something that may not change with time."""
    result = without_time(array, time)
    if result is None:
        raise InputError(
            f"{what} changes along {time!r}, but must be constant along it. "
            f"Select one step of it, or reduce it over {time!r}."
        )
    return result


def frame_of(like: xr.DataArray | xr.Dataset, dims: tuple[str, ...]) -> xr.DataArray:
    """An empty array over `dims`, with its own copy of every coordinate that fits on them."""
    coords = like.coords.to_dataset()
    foreign = [name for name, c in coords.variables.items() if not set(c.dims) <= set(dims)]
    coords = coords.drop_vars(foreign).compute().copy(deep=True)
    nothing = np.broadcast_to(False, [like.sizes[dim] for dim in dims])
    return xr.DataArray(nothing, dims=dims, coords=coords.coords)


def flat(array: xr.DataArray, frame: xr.DataArray) -> Array:
    """The values of an aligned array at each of the frame's cells, in one row."""
    variable = xr.Variable(array.dims, label_values(array))
    values = variable.set_dims(dict(frame.sizes)).transpose(*frame.dims).values
    return quiet(np.ravel(values))


def time_by_space(
    array: xr.DataArray, space: xr.DataArray, time: xr.DataArray, used: Array | None = None
) -> Any:
    """The NumPy or dask data of an aligned array, of shape (time, space...).

    Undeclared fill values at the `used` cells, by default all, become gaps. It is no copy, unless
    there are some, or the time frame has several dimensions that cannot be viewed as one.
    """
    sizes: dict[Hashable, int] = dict(time.sizes) or {"scalar time": 1}
    sizes.update(space.sizes or {"one site": 1})
    variable = array.variable if is_lazy(array) else xr.Variable(array.dims, array.values)
    values = variable.set_dims(sizes).transpose(*sizes).data
    for _ in time.dims[1:]:
        # dask's own reshape would merge the chunks in time.
        lazy = isinstance(values, da.Array)
        values = da.concatenate(list(values)) if lazy else values.reshape(-1, *values.shape[2:])
    used = np.ones(space.size, dtype=bool) if used is None else used
    return screened(values, str(array.name), used.reshape(values.shape[1:]), declared_for(array))


def without_fills(array: xr.DataArray, time: Hashable) -> xr.DataArray:
    """A field with NaN for undeclared fill values. In a series they only get a warning."""
    if array.ndim == 1:
        check_values(str(array.name), array.values)
        return array
    first = array.transpose(time, ...)
    used = np.ones(first.shape[1:], dtype=bool)
    values = screened(first.data, str(array.name), used, declared_for(array))
    return first.copy(data=values).transpose(*array.dims)


def side_by_side(arrays: Sequence[Any]) -> Any:
    """Arrays of shape (time, space...) as one of shape (time, site); lazy if any of them is."""
    rows = [array.reshape(len(array), -1) for array in arrays]
    lazy = [array for array in rows if isinstance(array, da.Array)]
    if not lazy:
        return np.concatenate(rows, axis=1)
    steps = lazy[0].chunks[0]
    return da.concatenate([da.asarray(array).rechunk({0: steps}) for array in rows], axis=1)

"""A series or a map that is compared with a model's modes, and may cover only part of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.align import find_sites, label_positions
from scieof_xr._labels.space import Space, space_like
from scieof_xr._labels.time import Time, listed, time_dims, time_like
from scieof_xr._labels.values import check_values, decoded, flat, is_numeric, plain_numbers
from scieof_xr._types import Array

_SUBJECT = "the reference"


@dataclass(frozen=True, eq=False)
class Reference:
    """`values` has a row for each of the model's steps or cells, and a column for each mode.

    It is NaN where the reference says nothing. `modes` are the columns that it speaks of, and
    `extents` says where it and the model lie, for a message.
    """

    is_series: bool
    values: Array
    modes: Array
    extents: str


def read_reference(reference: object, space: Space, time: Time, count: int) -> Reference:
    """Match a series with the steps of `time`, or a map with the cells of `space`."""
    array = _numbers(reference)
    layers = _by_mode(array, count)
    first = next(iter(layers.values()))
    first = first.squeeze([dim for dim, size in first.sizes.items() if size == 1])
    is_series = time.dim in first.dims or bool(set(time_dims(first)) - set(space.dims))
    own, rows, extents = _steps(first, time) if is_series else _cells(first, space)
    if not first.dims or set(first.dims) != set(own.dims):
        raise InputError(
            f"The reference has the dimensions {list(array.dims)}, so it is neither a series "
            f"over {list(time.frame.dims)} nor a map over {list(space.dims)}. Select one value "
            "of any other dimension, or average over it."
        )
    values = np.full((rows.size, count), np.nan)
    for mode, layer in layers.items():
        layer = layer.squeeze([dim for dim in layer.dims if dim not in own.dims])
        values[:, mode] = np.append(flat(layer, own), np.nan)[rows]
    check_values("reference", values)
    return Reference(is_series, values, np.array(list(layers)), extents)


def _numbers(reference: object) -> xr.DataArray:
    if isinstance(reference, pd.Series):
        reference = reference.to_xarray()
    if isinstance(reference, xr.Dataset) and len(reference.data_vars) == 1:
        (reference,) = reference.data_vars.values()
    if not isinstance(reference, xr.DataArray):
        raise InputError(
            f"reference is a {type(reference).__name__}. Give one DataArray: a series or a map."
        )
    array = plain_numbers(reference)
    if not is_numeric(array) or not array.size:
        raise InputError(
            f"The reference holds {array.size} {array.dtype} values. Give a series or a map of "
            "real numbers."
        )
    return decoded(array)


def _by_mode(array: xr.DataArray, count: int) -> dict[int, xr.DataArray]:
    """What each mode, counted from 0, is compared with."""
    if "mode" not in array.dims:
        return dict.fromkeys(range(count), array)
    labels = array["mode"].values if "mode" in array.coords else 1 + np.arange(array.sizes["mode"])
    found = label_positions(xr.DataArray(np.arange(1, count + 1)), xr.DataArray(labels))
    if found.max() < 0 or 0 in labels.tolist():
        raise InputError(
            f"The reference has the modes {listed(labels)}, but the model's are numbered 1 to "
            f"{count}. Number them alike, or select one."
        )
    return {mode: array.isel(mode=at) for mode, at in enumerate(found) if at >= 0}


def _steps(series: xr.DataArray, time: Time) -> tuple[xr.DataArray, Array, str]:
    """The series' own frame, each of the model's steps in it or -1, and both extents."""
    own = time_like(series, time, _SUBJECT, comparable=False)
    extents = f"It has {own.show(slice(None))}; the model has {time.show(slice(None))}."
    if "position" in (own.kind, time.kind):
        same = own.values.size == time.values.size
        return own.frame, np.where(same, np.arange(time.values.size), -1), extents
    if own.kind != time.kind:
        extents += f" Its times are of the kind {own.kind!r}, and the model's {time.kind!r}."
    return own.frame, label_positions(time.frame[time.name], own.frame[own.name]), extents


def _cells(field: xr.DataArray, space: Space) -> tuple[xr.DataArray, Array, str]:
    """The same for a map and the model's cells."""
    own = space_like(field, space, None, _SUBJECT)
    extents = f"It spans {_extent(own)}; the model spans {_extent(space)}."
    return own.frame, find_sites(own, space), extents


def _extent(space: Space) -> str:
    ends = zip(
        space.names, np.fmin.reduce(space.positions), np.fmax.reduce(space.positions), strict=True
    )
    spans = [f"{name} {low:g} to {high:g}" for name, low, high in ends]
    return ", ".join(spans) or str(dict(space.frame.sizes))

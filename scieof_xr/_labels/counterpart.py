"""A series or a map that is compared with a model's modes, and may cover only part of them."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.align import find_sites, label_positions
from scieof_xr._labels.bounds import as_placed
from scieof_xr._labels.dates import clock_of
from scieof_xr._labels.meeting import meet, names_years, one_series
from scieof_xr._labels.space import Space, extent, space_like
from scieof_xr._labels.time import Time, listed, time_dims, time_like, with_bounds
from scieof_xr._labels.values import (
    check_values,
    decoded,
    flat,
    frame_of,
    is_numeric,
    plain_numbers,
)
from scieof_xr._types import Array

_SUBJECT = "the reference"


@dataclass(frozen=True, eq=False)
class Reference:
    """`values` has a row for each of the model's steps or cells, and a column for each mode.

    It is NaN where the reference says nothing. `modes` are the columns that it speaks of, and
    `extents` says where it and the model lie, for a message.
    """

    values: Array
    modes: Array
    extents: str


def is_series(reference: xr.DataArray, space: Space, time: Time) -> bool:
    """Whether a reference runs along the samples, and not over the sites."""
    dims = {dim for dim, size in reference.sizes.items() if size > 1}
    return time.dim in dims or bool(dims & set(time_dims(reference)) - set(space.dims))


def read_reference(array: xr.DataArray, axis: Space | Time, count: int) -> Reference:
    """Match a series with the steps of a time axis, or a map with the cells of a space."""
    array, extents = _numbers(array), None
    if isinstance(axis, Time) and axis.year:
        array, extents = _on_steps(array, axis)
    layers = _by_mode(array, count)
    first = next(iter(layers.values()))
    first = first.squeeze([dim for dim, size in first.sizes.items() if size == 1])
    match = _steps(first, axis) if isinstance(axis, Time) else _cells(first, axis)
    if not first.dims or set(first.dims) != set(match.frame.dims):
        raise InputError(
            f"The reference has the dimensions {list(array.dims)}, so it is neither a series nor "
            f"a map over {list(axis.frame.dims)}. Select one value of any other dimension, or "
            "average over it."
        )
    values = np.full((match.rows.size, count), np.nan)
    for mode, layer in layers.items():
        layer = layer.squeeze([dim for dim in layer.dims if dim not in first.dims])
        values[:, mode] = np.append(flat(layer, match.frame), np.nan)[match.rows]
    check_values("reference", values)
    return Reference(values, np.array(list(layers)), extents or match.extents)


def _on_steps(array: xr.DataArray, time: Time) -> tuple[xr.DataArray, str | None]:
    """A series of dates on the model's steps by the rule of `meeting`, and where each lies."""
    record = one_series(time)
    own = time_like(array, replace(record, bounds=None), _SUBJECT, comparable=False)
    if own.dim is None or not (own.year or names_years(record, own)):
        return array, None
    own = as_placed(array, with_bounds(own, array), record)
    found = meet(record, own, subject="The reference", drives=True)
    if not found.covered.any() and own.kind != time.kind:
        return array, None
    array = found.take(array, str(own.dim)).drop_vars({record.dim, record.name}, errors="ignore")
    array = array.rename({own.dim: record.dim}).assign_coords(
        {record.name: record.frame[record.name].variable}
    )
    return array, f"It has {own.show(slice(None))}; the model has {time.show(slice(None))}."


def _numbers(reference: xr.DataArray) -> xr.DataArray:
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


@dataclass(frozen=True, eq=False)
class _Match:
    """`rows` has the place in the reference's `frame` of each fitted step or cell, or -1."""

    frame: xr.DataArray
    rows: Array
    extents: str


def _steps(series: xr.DataArray, time: Time) -> _Match:
    members = time.members if time.members in series.dims else None
    one = series.isel({members: 0}, drop=True) if members else series
    if time.kind == "label" and time.name not in series.coords:
        time = clock_of(time) or time  # samples of any name may still have dates
    own = time_like(one, time, _SUBJECT, comparable=False)
    extents = f"It has {own.show(slice(None))}; the model has {time.show(slice(None))}."
    if "position" in (own.kind, time.kind):
        found = _in_order(time.frame, str(time.dim), own.values.size)
    else:
        found = _positions(time.frame[time.name], own.frame[own.name])
        if own.kind != time.kind:
            extents += f" Its times are of the kind {own.kind!r}, and the model's {time.kind!r}."
    rows = flat(found, time.frame)
    if members is None:
        return _Match(own.frame, rows, extents)
    found = _in_order(time.frame, members, series.sizes[members])
    if members in series.coords and members in time.frame.coords:
        found = _positions(time.frame[members], series[members])
    member = flat(found, time.frame)
    rows = np.where(np.minimum(member, rows) < 0, -1, member * own.values.size + rows)
    return _Match(frame_of(series, (members, str(own.dim))), rows, extents)


def _positions(wanted: xr.DataArray, labels: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(label_positions(wanted, labels).reshape(wanted.shape), dims=wanted.dims)


def _in_order(frame: xr.DataArray, dim: str, size: int) -> xr.DataArray:
    """Without labels, entries match by position, and only if the lengths are equal."""
    count = frame.sizes[dim]
    return xr.DataArray(np.where(count == size, np.arange(count), -1), dims=dim)


def _cells(field: xr.DataArray, space: Space) -> _Match:
    own = space_like(field, space, None, _SUBJECT)
    extents = f"It spans {extent(own)}; the model spans {extent(space)}."
    return _Match(own.frame, find_sites(own, space), extents)

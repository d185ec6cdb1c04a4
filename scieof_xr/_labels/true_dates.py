"""Dates that a file keeps beside its time axis, or in a form that xarray does not decode."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels import calendars, roles
from scieof_xr._labels.corners import bounds_of
from scieof_xr._labels.counted import counted_days
from scieof_xr._labels.time import as_numbers, is_dated, listed, time_dims, with_coordinate
from scieof_xr._types import Array

_NOT_WHEN = ("start", "lead")  # roles of dates that do not say when a value holds
_SAME_PACE = 2.0  # two sets of labels tell of the same steps if their spans are within this factor


def with_true_dates(
    data: xr.Dataset, name: str | None, needs_dates: bool
) -> tuple[xr.Dataset, str | None]:
    """The data with the labels of their steps as a coordinate, and its name if it is not evident.

    `name` is the user's choice, which may be a variable. Otherwise a variable of dates stands in
    for an axis whose labels are absent or unusable, or are numbers where the fit `needs_dates`.
    Where both could be meant, the axis stays, and the user is told of the other.
    """
    if name is not None:
        return with_coordinate(data, name), name
    dims = time_dims(data) or _dims_with_dates(data)
    if len(dims) != 1 or data.sizes[dims[0]] < 2:
        return data, None
    dim, found = dims[0], _dates_along(data, dims[0])
    if not (found or needs_dates):
        return data, None
    own, kind = _own_labels(data, dim)
    if not found and kind in ("number", "position"):
        found = _dates_along(data, dim, any_name=True)
        _refuse_parts(data, dim, found)
    if (first := next(iter(found), None)) is None:
        return data, None
    unlabelled = dim not in data.coords or isinstance(data.indexes.get(dim), pd.MultiIndex)
    if unlabelled and any(is_dated(data[key]) for key in found if key in data.coords):
        return data, None  # coordinates of dates are found in any case
    if own is not None and kind != "number":
        pace = np.ptp(own) / np.ptp(found[first])
        if kind == "duration" or 1 / _SAME_PACE < pace < _SAME_PACE:
            return data, None
    elif own is not None and not needs_dates and not (own[0] <= 1 and (np.diff(own) == 1).all()):
        return data, None  # numbers that do more than count the steps
    if own is None or (needs_dates and kind == "number"):
        if all(np.allclose(days, found[first], rtol=0, atol=1e-3) for days in found.values()):
            return with_coordinate(data, first), first
        if not needs_dates and unlabelled:
            return data, None
        raise InputError(
            f"The dates along {dim!r} could be any of {list(found)}. Name them with time=..."
        )
    message = (
        f"The time axis {dim!r} has {listed(data[dim].values)}, but {first!r} beside it holds the "
        f"dates {listed(data[first].values)}. Choose with time={first!r} or time={dim!r}"
    )
    if needs_dates:
        raise InputError(f"{message}.")
    warn(f"{message}; until then {dim!r} is used.")
    return data, None


def _refuse_parts(data: xr.Dataset, dim: str, found: dict[str, Array]) -> None:
    """Raise if the only dates along `dim` are in parts, as a year and a month."""
    along = [str(name) for name, v in data.variables.items() if v.dims == (dim,) and name != dim]
    parts = {name.lower(): name for name in along if name.lower() in ("year", "month", "day")}
    if not found and {"year", "month"} <= set(parts):
        digits = f"100 * ds.{parts['year']} + ds.{parts['month']}"
        digits = f"100 * ({digits}) + ds.{parts['day']}" if "day" in parts else digits
        raise InputError(
            f"A season or a cycle needs dates, and those along {dim!r} are split over "
            f"{list(parts.values())}. Join them, as in ds.assign_coords({dim}={digits})."
        )


def _dims_with_dates(data: xr.Dataset) -> list[str]:
    """The dimensions of variables that are named as time and hold dates."""
    dims = map(str, data.dims)
    return [d for d in dims if any(roles.is_named("time", key) for key in _dates_along(data, d))]


def _own_labels(data: xr.Dataset, dim: str) -> tuple[Array | None, str]:
    """The axis's own times and their kind; None if it has none that tell its steps apart."""
    with contextlib.suppress(InputError):
        if dim in data.coords:
            values, kind = as_numbers(data[dim])
            if np.isfinite(values).all() and np.unique(values).size == values.size:
                return values, kind
    return None, "position"


def _dates_along(data: xr.Dataset, dim: str, any_name: bool = False) -> dict[str, Array]:
    """The days of each other variable along `dim` that gives every step a date of its own.

    With `any_name`, rising digits such as 200101 count whatever they are called.
    """
    found = {}
    for name, variable in data.variables.items():
        if name == dim or variable.dims != (dim,):
            continue
        labels = data[name]
        claims = roles.plays("time", labels) or roles.plays("date", labels)
        if any_name and labels.dtype.kind in "fiu":
            claims |= bool((np.diff(labels) > 0).all() and not (labels % 1).any())
        if (claims or is_dated(labels)) and not any(roles.plays(r, labels) for r in _NOT_WHEN):
            with contextlib.suppress(InputError):
                days, kind = as_numbers(labels)
                distinct = np.isfinite(days).all() and np.unique(days).size == days.size
                if kind in calendars.YEAR_DAYS and distinct:
                    found[str(name)] = days, claims
    named = {name: days for name, (days, claims) in found.items() if claims}
    dated_axis = dim in data.coords and is_dated(data[dim])  # then other dates are of other things
    return named or {name: days for name, (days, _) in found.items() if not dated_axis}


def with_decoded_times(raw: xr.Dataset) -> xr.Dataset:
    """A Dataset that was opened with ``decode_times=False``, with all its times that are dates.

    That includes "months since" and their bounds. Times that nothing can decode stay numbers.
    """
    data = raw.copy()
    for name in raw.variables:
        labels = raw[name]
        if " since " not in str(labels.attrs.get("units", "")):
            continue
        scale = {key: labels.attrs[key] for key in ("units", "calendar") if key in labels.attrs}
        bounds = bounds_of(raw, labels)
        for array in (labels, *([] if bounds is None else [bounds])):
            if (dates := _as_dates(array.variable, scale)) is not None:
                data[array.name] = dates
    return data.set_coords(list(raw.coords))


def _as_dates(numbers: xr.Variable, scale: dict[str, object]) -> xr.Variable | None:
    stated = numbers.to_base_variable().copy(deep=False)
    stated.attrs = scale | stated.attrs
    if (counted := counted_days(xr.DataArray(stated), "standard")) is not None:
        days, calendar = counted
        in_numpy = calendar == "standard" and np.abs(days).max() < 290 * 365  # of nanoseconds
        dates = calendars.as_dates(days, calendar, cftimes=not in_numpy).reshape(numbers.shape)
        return xr.Variable(
            numbers.dims, dates, {k: v for k, v in stated.attrs.items() if k not in scale}
        )
    with contextlib.suppress(ValueError, OverflowError):
        return xr.decode_cf(xr.Dataset({"times": stated}))["times"].variable
    return None

"""The bounds of a time axis: which period each step stands for."""

from collections.abc import Hashable, Mapping

import cftime
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.roles import named_in
from scieof_xr._labels.time import EPOCH, Labelled, Time, as_numbers
from scieof_xr._labels.values import is_numeric
from scieof_xr._types import Array

PLACED_BY_BOUNDS = {"placed_by": "time bounds"}  # the attribute of a series that allows for them

_ENDINGS = ("_bnds", "_bounds", "_bound")
_SLACK = 1 / 24  # days; bounds in single precision can be this far from their stamps
_SHORTEST_MONTH = 28  # days


def bounds_of(data: Labelled, labels: xr.DataArray) -> xr.DataArray | None:
    """The variable that bounds a coordinate's cells, with the corners as its last dimension."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    usual = [f"{stem}{end}" for stem in (labels.name, *labels.dims) for end in _ENDINGS]
    for name in (named_in(labels, "bounds"), *usual):
        if name in variables and set(labels.dims) <= set(data[name].dims):
            corners = [dim for dim in data[name].dims if dim not in labels.dims]
            if len(corners) == 1:
                return data[name].transpose(*labels.dims, *corners)
    return None


def time_bounds(data: Labelled, time: Time) -> Array | None:
    """Each step's start and end, shape (steps, 2), on the scale of `time.values`.

    None where there are no bounds, or where they no longer hold the stamps, as after a shift.
    """
    if time.year is None or time.name not in data.coords:
        return None
    labels = data.coords[time.name]
    bounds = bounds_of(data, labels)
    if bounds is None or bounds.shape[-1] != 2:
        return None
    ends = xr.DataArray(np.ravel(bounds.values), attrs=bounds.attrs)
    if is_numeric(ends):  # CF lets bounds inherit these
        inherited = {key: named_in(labels, key) for key in ("units", "calendar")}
        ends.attrs = {key: value for key, value in inherited.items() if value} | ends.attrs
    try:
        days, kind = as_numbers(ends)
    except InputError:
        return None
    days = np.sort(days.reshape(-1, 2), axis=1)
    held = (days[:, 0] - _SLACK <= time.values) & (time.values <= days[:, 1] + _SLACK)
    return days if kind == time.kind and held.all() else None


def doubts_about_stamps(
    data: xr.Dataset, response: xr.DataArray, time: Time, series: Mapping[str, xr.DataArray]
) -> list[str]:
    """A doubt where means are stamped at their end, and `series` were matched by those stamps.

    CESM dates January's mean 1 February, so a series from elsewhere gives it February's value.
    """
    foreign = [name for name, own in series.items() if not _shares_periods(own, response, time.dim)]
    bounds = time_bounds(data, time) if foreign else None
    if bounds is None:
        return []
    length = bounds[:, 1] - bounds[:, 0]
    late = (length > 1 - _SLACK) & (time.values > bounds[:, 1] - _SLACK)
    dates = cftime.num2date(time.values + 1e-6, EPOCH, time.kind)
    late &= (length < _SHORTEST_MONTH - 1) | np.array([date.day == 1 for date in dates])
    if late.mean() <= 0.5:
        return []
    return [
        f"The steps of {response.name!r} are stamped at the end of their bounds, such as "
        f"{time.show(np.flatnonzero(late)[:1])} for the period before it. If {', '.join(foreign)} "
        "came from elsewhere, each step has the next period's value. Read an index with "
        "sx.read_index(path, onto=ds), or move the stamps to the middle of their bounds."
    ]


def _shares_periods(series: xr.DataArray, response: xr.DataArray, dim: Hashable) -> bool:
    """Whether something shows that a series is stamped as the response is."""
    if all(series.attrs.get(key) == value for key, value in PLACED_BY_BOUNDS.items()):
        return True
    if series.sizes.get(dim) != response.sizes[dim]:
        return False
    return any(
        named_in(series, key) and named_in(series, key) == named_in(response, key)
        for key in ("source", "cell_methods")
    )

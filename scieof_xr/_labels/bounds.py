"""The bounds of a time axis: which period each step stands for."""

from collections.abc import Mapping
from dataclasses import replace

import cftime
import numpy as np
import xarray as xr

from scieof_xr._labels.roles import named_in
from scieof_xr._labels.time import EPOCH, Labelled, Time, implied_bounds, with_bounds
from scieof_xr._types import Array

PLACED_BY_BOUNDS = {"placed_by": "time bounds"}  # the attribute of a series that allows for them

_SLACK = 1 / 24  # days; bounds in single precision can be this far from their stamps
_SHORTEST_MONTH = 28  # days


def time_bounds(data: Labelled, time: Time) -> Array | None:
    """Each step's start and end as `data` state them, shape (steps, 2)."""
    return with_bounds(time, data).bounds


def doubts_about_stamps(
    data: xr.Dataset, response: xr.DataArray, time: Time, series: Mapping[str, xr.DataArray]
) -> list[str]:
    """A doubt where means are stamped at their end, and `series` were matched by those stamps.

    CESM dates January's mean 1 February, so a series from elsewhere gives it February's value.
    """
    foreign = [name for name, own in series.items() if _may_be_foreign(own, response, time)]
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


def as_placed(series: xr.DataArray, own: Time, record: Time) -> Time:
    """A series' axis with bounds like the record's, if it was read onto such stamps by theirs."""
    if not _is_placed(series) or record.bounds is None or own.kind != record.kind:
        return own
    return replace(own, bounds=implied_bounds(own.values, record))


def _is_placed(series: xr.DataArray) -> bool:
    """Whether a series was read onto its stamps by their bounds."""
    return all(series.attrs.get(key) == value for key, value in PLACED_BY_BOUNDS.items())


def _may_be_foreign(series: xr.DataArray, response: xr.DataArray, time: Time) -> bool:
    """Whether a series has the response's very stamps, and nothing to show that they mean the same.

    One with other stamps is placed by the bounds.
    """
    stamps = series.coords.variables.get(time.name)
    if _is_placed(series) or series.sizes.get(time.dim) != time.values.size:
        return False
    if stamps is not None and not stamps.equals(time.frame[time.name].variable):
        return False
    return not any(
        named_in(series, key) and named_in(series, key) == named_in(response, key)
        for key in ("source", "cell_methods")
    )

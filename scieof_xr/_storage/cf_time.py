"""The time axis of a CF file."""

import cftime
import numpy as np
import xarray as xr

from scieof_xr._labels.calendars import as_dates
from scieof_xr._labels.time import EPOCH, Time, is_dated
from scieof_xr._labels.values import is_numeric, label_values

_SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_STALE = ("units", "calendar", "units_metadata", "valid_range", "valid_min", "valid_max")


def with_time_axis(ds: xr.Dataset, time: Time, fitted: Time) -> xr.Dataset:
    """Dates as the coordinate of an unlimited dimension, which is how CDO finds time.

    They count from the first day of the `fitted` axis. Samples that are not dates stay as they
    are, and are not declared to be time.
    """
    if time.name not in ds.coords or ds[time.name].ndim != 1:
        return ds
    name, labels = time.name, ds[time.name]
    if time.year is not None:
        ds = _with_dates(ds, time, fitted if fitted.kind == time.kind else time)
    elif not (is_numeric(labels) and is_dated(labels)):  # "months since" is time as it stands
        if labels.attrs.get("standard_name") == "time":
            del ds.variables[name].attrs["standard_name"]
        ds.variables[name].attrs.pop("axis", None)
        return ds
    if name not in ds.dims:
        ds = ds.swap_dims({labels.dims[0]: name})
    for other in ds.coords:  # a file has one time axis
        if ds.variables[other].attrs.get("axis") == "T":
            del ds.variables[other].attrs["axis"]
    ds.variables[name].attrs.update(standard_name="time", axis="T")
    ds = ds.transpose(name, ...)
    ds.encoding["unlimited_dims"] = {name}
    return ds


def _with_dates(ds: xr.Dataset, time: Time, fitted: Time) -> xr.Dataset:
    """The axis and its bounds as dates, whether they came as periods, text or digits."""
    labels = ds[time.name]
    days = time.values[: labels.size]  # an ensemble's further members follow
    dates = label_values(labels)
    if not (dates.dtype.kind == "M" or isinstance(dates[0], cftime.datetime)):
        dates = as_dates(days, time.kind, cftimes=time.kind != "standard")
    cftimes = dates.dtype.kind == "O"
    calendar = dates[0].calendar if cftimes else "proleptic_gregorian"
    attrs = {key: value for key, value in labels.attrs.items() if key not in _STALE}
    bounds = labels.encoding.get("bounds")
    moments = (days, ds[bounds].values if bounds else [], fitted.values, fitted.bounds)
    seconds = np.round(np.concatenate([np.ravel(m) for m in moments if m is not None]) * 86400)
    unit = next(unit for unit, length in _SECONDS.items() if not (seconds % length).any())
    start = cftime.num2date(np.floor(fitted.values.min()), EPOCH, calendar)
    encoding = {
        "units": f"{unit} since {start.year:04}-{start.month:02}-{start.day:02} 00:00:00",
        "calendar": calendar,
        "dtype": np.dtype(np.float64),
    }
    coords = {time.name: xr.Variable(labels.dims, dates, attrs, encoding)}
    if bounds:
        coords[time.name].encoding["bounds"] = bounds
        ends = as_dates(ds[bounds].values, calendar, cftimes)
        coords[bounds] = xr.Variable(ds[bounds].dims, ends, {}, encoding)
    return ds.assign_coords(coords)

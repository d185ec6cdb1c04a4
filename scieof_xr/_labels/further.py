"""The samples of other data: one map, a series, or a forecast by member, start and lead."""

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.dates import dated_coordinates, times_on
from scieof_xr._labels.space import Space, space_like
from scieof_xr._labels.time import Time, time_dims, time_like
from scieof_xr._labels.values import frame_of


def axes_with_further(
    data: xr.Dataset, name: str, space: Space, time: Time, subject: str
) -> tuple[Space, Time]:
    """A variable's sites and samples, given the fitted ones.

    The samples span every dimension that is not spatial, with time last. Where there is no time,
    their name is "" and their values merely count them.
    """
    array = data[name]
    own = _own_time(data, array, time, subject)
    dim = own.dim if own else None
    sites = space_like(data, space, dim, subject)
    spatial = {*sites.dims, *space.dims, *space.frame.xindexes}
    further = [
        str(d)
        for d, size in array.sizes.items()
        if d != dim
        and (size != 1 or d == time.members)
        and not spatial & {d, *(array.indexes[d].names if d in array.indexes else ())}
    ]
    if not array.size:
        raise InputError("The data have no times or sites. Check the selection that made them.")
    if own is not None and not further:
        return sites, own
    frame = frame_of(array, (*further, *([dim] if dim else [])))
    count = np.arange(frame.size, dtype=np.float64)
    if own is None:
        return sites, Time(frame, "", count, "label")
    if own.kind in ("label", "position"):
        return sites, Time(frame, own.name, count, own.kind)
    repeats = (frame.size // own.values.size, 1)
    bounds = None if own.bounds is None else np.tile(own.bounds, repeats)
    frame = (
        frame.assign_coords({own.name: own.frame[own.name].variable})
        if own.name not in frame.coords
        else frame
    )
    return sites, Time(frame, own.name, np.tile(own.values, repeats[0]), own.kind, bounds)


def _own_time(data: xr.Dataset, array: xr.DataArray, fitted: Time, subject: str) -> Time | None:
    if fitted.kind == "label" and fitted.name not in array.coords:
        dated = [name for name in dated_coordinates(array) if array[name].ndim <= 1]
        if len(dated) != 1:
            return None
        return times_on(frame_of(array, tuple(map(str, array[dated[0]].dims))), dated[0])
    named = {fitted.name, fitted.dim} & {*array.dims, *array.coords}
    scalars = [name for name in dated_coordinates(array) if not array[name].ndim]
    if not (named or scalars or time_dims(array)):
        return None
    return time_like(array, fitted, subject, comparable=False, source=data)


def valid_times(time: Time, fitted: Time, subject: str) -> Time:
    """The samples at the times for which they are valid, which in a forecast are not its starts."""
    frame = time.frame
    leads = [d for d in frame.dims if roles.plays("lead", frame[d]) or frame[d].dtype.kind == "m"]
    leads = [dim for dim in leads if dim != fitted.dim]
    dated = [name for name in dated_coordinates(frame) if frame[name].ndim]
    valid = [name for name in dated if frame[name].ndim > 1 or set(frame[name].dims) & set(leads)]
    if len(valid) == 1:
        return times_on(frame, valid[0])
    if leads and fitted.year:
        raise InputError(
            f"{subject} has the lead {leads[0]!r}, and what the model removes depends on the time "
            "for which each value is valid. Add one coordinate with those dates, as in "
            f".assign_coords(valid_time=data.time + data.{leads[0]})."
        )
    return time

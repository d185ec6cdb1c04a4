"""Samples that are not one series of distinct times: any labels, and an ensemble's members."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels.time import Time, find_time, is_dated, listed, refuse_repeats, time_dims
from scieof_xr._labels.values import frame_of
from scieof_xr._types import Array

_APART = 4  # record lengths, from the start of one member to that of the next


def find_samples(field: xr.DataArray, name: str | None, any_labels: bool) -> Time:
    """The time axis. With `any_labels`, one that is named may hold names, tuples or repeats."""
    subject = repr(field.name)
    try:
        time = find_time(field, name, subject)
        refuse_repeats(time, subject)
    except InputError:
        if not any_labels or name not in (*field.dims, *field.coords) or field[name].ndim != 1:
            raise
        frame = frame_of(field, (str(field[name].dims[0]),))
        if name not in frame.coords:  # then its dates are what failed
            name = next(str(key) for key, c in frame.coords.items() if c.ndim and is_dated(c))
        return Time(frame, str(name), np.arange(frame.size, dtype=np.float64), "label")
    return time


def first_member(field: xr.DataArray, members: str | None, time: str | None) -> xr.DataArray:
    """One member of an ensemble, without the coordinates that tell the members apart."""
    if members is None:
        return field
    is_time = members == time or (time is None and time_dims(field) == [members])
    if members not in field.dims or is_time:
        raise InputError(
            f"members={members!r} is {'the time axis' if is_time else 'not a dimension'} "
            f"of {field.name!r}, which has {list(field.dims)}. Name the ensemble's dimension."
        )
    labels = field[members].to_index()
    if not labels.is_unique:
        raise InputError(
            f"{members!r} repeats {listed(labels[labels.duplicated()].unique().values)}. "
            f"Give each member its own, or drop them with .drop_vars({members!r})."
        )
    own = [name for name, c in field.coords.items() if c.dims == (members,)]
    return field.drop_vars(own).isel({members: 0})


def pooled(time: Time, field: xr.DataArray, members: str | None) -> Time:
    """The axis of all members' steps, over (member, time). Each member has the true times."""
    if members is None:
        return time
    if members == time.dim:
        raise InputError(
            f"members={members!r} is the time axis of {field.name!r}. Name the ensemble's "
            "dimension, or name the time axis with time=..."
        )
    count = field.sizes[members]
    bounds = None if time.bounds is None else np.tile(time.bounds, (count, 1))
    frame = frame_of(field, (members, str(time.dim)))
    return replace(time, frame=frame, values=np.tile(time.values, count), bounds=bounds)


def on_one_line(time: Time) -> Array:
    """Each sample's place on one line, for kernels that take a distance in time and no segments.

    A single series keeps its times. Members follow each other so far apart that no kernel links
    them, by a whole number of years, days or steps, so that cycles keep their phase.
    """
    if not time.members:
        return time.values
    times = np.unique(time.values)
    span, unit = float(np.ptp(times)), float(np.median(np.diff(times)))
    unit = max([unit, *(period for period in time.cycles if period < _APART * span)])
    starts = unit * np.ceil(_APART * span / unit) * time.segments
    return np.asarray(time.values + (np.round(starts) if time.in_days and unit > 1 else starts))

"""When each sample was taken, whatever dimensions the samples lie along."""

from dataclasses import dataclass, replace

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._labels import calendars
from scieof_xr._labels.time import Time, as_numbers, is_dated
from scieof_xr._labels.values import flat, is_numeric, label_values
from scieof_xr._types import Array


def clock_of(time: Time) -> Time | None:
    """The axis with each sample's own time as its value; None if its labels tell no time.

    This finds the dates along a dimension of names or a stacked one. The values may repeat.
    """
    frame, name = time.frame, time.name
    if time.kind == "position":
        steps = xr.DataArray(np.arange(frame.shape[-1], dtype=np.float64), dims=frame.dims[-1:])
        return Time(frame, name, flat(steps, frame), "position")
    if time.kind != "label":
        return time
    dated = dated_coordinates(frame)
    dated = [key for key in dated if frame[key].ndim] or dated
    if name not in dated and len(dated) != 1:
        return None
    clock = times_on(frame, name if name in dated else dated[0])
    return clock if np.isfinite(clock.values).all() else None


def times_on(frame: xr.DataArray, name: str) -> Time:
    """The time of each of a frame's cells, from its coordinate of that name."""
    labels = frame[name]
    values, kind = as_numbers(labels)
    values = flat(xr.DataArray(values.reshape(labels.shape), dims=labels.dims), frame)
    return Time(frame, name, values, kind)


def dated_coordinates(array: xr.DataArray | xr.Dataset) -> list[str]:
    """The names of the coordinates that hold dates."""
    coords = array.coords.items()
    return [str(name) for name, c in coords if c.size and is_dated(c[(0,) * c.ndim])]


def calendar_of(clock: Time) -> str:
    """The calendar in cftime's terms. The kind "standard" is two, which part before 1583."""
    labels = clock.frame[clock.name]
    if clock.kind != "standard":
        return clock.kind
    first = label_values(labels).flat[0] if labels.size else None
    if isinstance(first, cftime.datetime):
        return str(first.calendar)
    mixed = is_numeric(labels) and "proleptic" not in str(labels.attrs.get("calendar", "")).lower()
    return "standard" if mixed else "proleptic_gregorian"


def zone_offsets(clock: Time) -> Array:
    """How far the labels' time zone is ahead of UTC at each sample, in days."""
    labels = clock.frame.coords.get(clock.name)
    if labels is None or (zone := getattr(labels.dtype, "tz", None)) is None:
        return np.zeros(clock.values.size)
    utc = pd.DatetimeIndex(calendars.as_dates(clock.values, "standard", cftimes=False))
    local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray((local - utc) / pd.Timedelta(days=1))


def centred(clock: Time) -> Time:
    """The axis with each sample at the middle of its bounds, where a cycle is evaluated."""
    return clock if clock.bounds is None else replace(clock, values=clock.bounds.mean(axis=1))


def middles_of(time: Time) -> Time | None:
    """Like `clock_of`, with each sample at the middle of its bounds."""
    clock = clock_of(time)
    return None if clock is None else centred(clock)


def evenly(clock: Time, fitted: Time) -> Array:
    """Each sample's time in days, as functions of time that were fitted along `fitted` take it.

    Labels that count months or years make them all equally long, so that a line or a wave is one
    in those labels. Steps of about a day or less keep their true times, for the daily cycle's sake.
    """
    if not (fitted.unit and fitted.year and clock.year) or fitted.bounds is not None:
        return clock.values
    if (gaps := np.diff(np.unique(fitted.values))).size and np.median(gaps) < 1.5:
        return clock.values
    months = calendars.as_months(clock.values, clock.kind)
    if is_numeric(labels := clock.frame[clock.name]):
        first = calendars.as_months(fitted.values.min(keepdims=True), fitted.kind)
        counts = flat(labels, clock.frame).astype(np.float64) - float(
            fitted.frame[fitted.name].min()
        )
        counted = first + counts * (12 * fitted.unit / fitted.year)
        months = counted if np.allclose(counted, months, rtol=0, atol=0.25) else months
    return np.asarray((months / 12 - 1970) * clock.year)


def local_middles(clock: Time) -> Array:
    """The middle of each sample's bounds, or else its stamp, on the wall clock of its time zone."""
    return np.asarray(centred(clock).values + zone_offsets(clock))


def monthly_counts(clock: Time) -> Array | None:
    """Each sample's month as `calendars` counts them, if the steps are whole months."""
    if clock.year is None:
        return None
    times, which = np.unique(local_middles(clock), return_inverse=True)
    count = calendars.monthly_steps(times, calendar_of(clock))
    return None if count is None else count[which]


@dataclass(frozen=True, eq=False)
class Months:
    """Each sample's calendar `year` and its `month`, from 1 to 12."""

    year: Array
    month: Array


def months_of(clock: Time) -> Months:
    """The month that each sample stands for, in the labels' own calendar and time zone."""
    count = monthly_counts(clock)
    if count is None:
        count = calendars.month_count(local_middles(clock), calendar_of(clock))
    return Months(count // 12, count % 12 + 1)

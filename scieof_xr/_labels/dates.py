"""When each sample was taken, whatever dimensions the samples lie along."""

from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._labels.time import EPOCH, Time, as_numbers, is_dated
from scieof_xr._labels.values import flat
from scieof_xr._types import Array


def clock_of(time: Time) -> Time | None:
    """The axis with each sample's own time as its value; None if its labels tell no time.

    This undoes the end-to-end layout of an ensemble's members, and finds the dates along a
    dimension of names or a stacked one. The values may repeat.
    """
    frame, name = time.frame, time.name
    if time.kind == "position":
        steps = xr.DataArray(np.arange(frame.shape[-1], dtype=np.float64), dims=frame.dims[-1:])
        return Time(frame, name, flat(steps, frame), "position")
    if time.kind != "label" and frame.ndim < 2:
        return time
    if time.kind == "label":
        dated = dated_coordinates(frame)
        dated = [key for key in dated if frame[key].ndim] or dated
        if name not in dated and len(dated) != 1:
            return None
        name = name if name in dated else dated[0]
    clock = times_on(frame, name)
    return clock if np.isfinite(clock.values).all() else None


def times_on(frame: xr.DataArray, name: str) -> Time:
    """The time of each of a frame's cells, from its coordinate of that name."""
    labels = frame[name]
    values, kind = as_numbers(labels)
    values = flat(xr.DataArray(values.reshape(labels.shape), dims=labels.dims), frame)
    return Time(frame, name, values, kind)


def dated_coordinates(array: xr.DataArray) -> list[str]:
    """The names of the coordinates that hold dates."""
    coords = array.coords.items()
    return [str(name) for name, c in coords if c.size and is_dated(c[(0,) * c.ndim])]


@dataclass(frozen=True, eq=False)
class Months:
    """Each sample's calendar `year` and its `month`, from 1 to 12."""

    year: Array
    month: Array


def months_of(clock: Time) -> Months:
    """The months on an axis of dates, in the labels' own calendar and time zone."""
    labels = clock.frame[clock.name]
    if getattr(labels.dtype, "tz", None) or isinstance(labels.values.flat[0], cftime.datetime):
        dates = labels.to_index() if labels.dtype.kind != "O" else np.ravel(labels.values)
        numbers = np.reshape([12 * date.year + date.month - 1 for date in dates], labels.shape)
        count = flat(xr.DataArray(numbers, dims=labels.dims), clock.frame)
    elif clock.kind == "standard":
        stamps = pd.DatetimeIndex(np.round(clock.values * 86400).astype("datetime64[s]"))
        count = np.asarray(12 * stamps.year + stamps.month - 1)
    else:
        stated = np.ravel(cftime.num2date(clock.values, EPOCH, clock.kind))
        count = np.array([12 * date.year + date.month - 1 for date in stated])
    return Months(count // 12, count % 12 + 1)

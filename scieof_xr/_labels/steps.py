"""The steps of a time axis: their length, the periods that they stand for, and later ones."""

from dataclasses import dataclass, replace

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._core.timeline import Timeline
from scieof_xr._errors import InputError
from scieof_xr._labels import calendars
from scieof_xr._labels.calendars import HALF_SECOND, month_count, month_start
from scieof_xr._labels.dates import (
    calendar_of,
    clock_of,
    local_middles,
    monthly_counts,
    zone_offsets,
)
from scieof_xr._labels.time import Time, edge_names
from scieof_xr._labels.values import label_values
from scieof_xr._types import Array

_UNEVEN = 0.25  # of a step; pentads of 5 or 6 days and dekads of 8 to 11 are within it
_UNITS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}


@dataclass(frozen=True)
class Step:
    """The step of an axis: `count` of a `unit`, and its mean `length` on the scale of `values`.

    The unit is "year", "month", "day", "hour", "minute", "second", or "step" for plain numbers.
    """

    count: float
    unit: str
    length: float

    @property
    def months(self) -> int:
        """The number of calendar months in a step, or 0 if it does not follow them."""
        return round(self.count) * {"year": 12, "month": 1}.get(self.unit, 0)

    @property
    def words(self) -> str:
        """As in "each month" or "each 3 hours"."""
        return self.unit if self.count == 1 else self.span(1)

    def span(self, steps: float) -> str:
        """So many steps in calendar units, as "28.3 months" or "1 day"."""
        count, unit = steps * self.count, self.unit
        if unit in _UNITS:  # the largest unit of which there are at least two
            days = count * _UNITS[unit]
            unit = next((u for u, size in _UNITS.items() if abs(days) >= 2 * size), unit)
            unit = max(unit, self.unit, key=_UNITS.__getitem__)
            count = days / _UNITS[unit]
        number = f"{count:.3g}" if abs(count) < 100 else f"{count:,.0f}"
        return f"{number} {unit}{'s' * (number != '1')}"


def _clock(time: Time) -> Time:
    if (clock := clock_of(time)) is None:
        raise InputError(
            f"The samples along {time.name!r} ({time.show(slice(None))}) are not times, so a lag "
            "has no meaning. Give them one coordinate of dates, or fit along a time axis."
        )
    return clock


def _even_steps(clock: Time) -> tuple[Step, Array] | None:
    """The step, and each sample's node; None for one time, or for uneven ones."""
    if (months := monthly_counts(clock)) is not None and clock.year:
        stride = int(np.gcd.reduce(months - months.min()))
        count, unit = (stride, "month") if stride % 12 else (stride // 12, "year")
        return Step(count, unit, stride * clock.year / 12), (months - months.min()) // stride
    times, which = np.unique(local_middles(clock), return_inverse=True)
    gaps = np.diff(times)
    if not gaps.size:
        return None
    length = float(gaps[gaps < 1.5 * gaps.min()].mean())
    strides = np.round(gaps / length)
    length = float(gaps.sum() / strides.sum())
    # A stray stamp between two others would make every true step count as several.
    usual = np.unique(strides, return_counts=True)[1]
    if np.abs(gaps / length - strides).max() > _UNEVEN or 2 * usual[0] < usual.max():
        return None
    return _named(length, clock), np.append(0, np.cumsum(strides)).astype(np.int64)[which]


def _named(length: float, clock: Time) -> Step:
    if not clock.in_days:
        return Step(1, "step", length)
    for unit, size in _UNITS.items():
        count = round(length / size)
        if count and abs(length / size - count) < 1e-3:  # times in single precision are this good
            return Step(count, unit, count * size)
        if count >= 2 and size == 1 and abs(length * 24 - round(length * 24)) > 1e-3:
            break  # such as pentads, whose mean length is no round number
    return Step(length, "day", length)


def _required_steps(clock: Time) -> tuple[Step, Array]:
    if (found := _even_steps(clock)) is not None:
        return found
    gaps = np.diff(np.unique(clock.values))
    if not gaps.size:
        raise InputError(f"{clock.name!r} has one time, so it has no step. Give a longer record.")
    raise InputError(
        f"The steps of {clock.name!r} are too uneven for a lag: they are {gaps.min():g} to "
        f"{gaps.max():g}{' days' * clock.in_days} long, and no multiples of one usual step. Bring "
        "the data onto even steps, as with .resample(...).mean(); steps without data may stay NaN."
    )


def even_step(time: Time) -> Step | None:
    """The step of an axis; None for samples that are not times, one time, or uneven ones."""
    clock = clock_of(time)
    found = None if clock is None else _even_steps(clock)
    return None if found is None else found[0]


def step_of(time: Time) -> Step:
    """Like `even_step`, with an error that gives the reason in place of None."""
    return _required_steps(_clock(time))[0]


def timeline_of(time: Time, steps: Array | slice = slice(None)) -> Timeline:
    """The samples `steps` as segments and nodes. Node 0 is the earliest time of the whole axis."""
    clock = _clock(time)
    timeline = Timeline(time.segments, _required_steps(clock)[1])
    if (timeline.later(0) != np.arange(timeline.size)).any():
        raise InputError(
            f"The samples along {time.name!r} repeat their times, so a lag has no meaning. Give "
            "each run its own place along a dimension, and name that with members=..."
        )
    return timeline.take(steps)


def periods_of(time: Time) -> Array:
    """The start and end of each sample of a dated axis, (sample, 2), in days since 1970.

    They are the bounds, where there are any. Otherwise a monthly or yearly value stands for its
    calendar month or year, a daily one for its day, and a finer one for the part of the day in
    which it lies. Any other step is centred on its stamp, and a lone stamp is an instant.
    """
    clock = _clock(time)
    if clock.year is None:
        raise InputError(f"{time.name!r} has {time.show(slice(None))}. Give it dates.")
    offsets, calendar = zone_offsets(clock)[:, None], calendar_of(clock)
    if clock.bounds is not None:
        return np.asarray(_whole_months(clock.bounds + offsets, calendar) - offsets)
    times, step = local_middles(clock), even_step(clock)
    if step is not None and step.months:
        first = _first_months(clock, step.months)
        return np.asarray(month_start(first[:, None] + [0, step.months], calendar) - offsets)
    gaps = np.diff(np.unique(times))
    length = step.length if step else float(np.median(gaps)) if gaps.size else 0.0
    starts = times - length / 2
    if step is not None and length <= 1 and abs(1 / length - round(1 / length)) < 1e-6:
        starts = length * np.floor((times + HALF_SECOND) / length)
    return np.asarray(starts[:, None] + [0, length] - offsets)


def _whole_months(bounds: Array, calendar: str) -> Array:
    """Bounds that end on a month's last day, as NOAA's do, carried to the end of that day."""
    months = np.round(calendars.as_months(bounds, calendar)).astype(np.int64)
    edges = month_start(months, calendar)
    near = (np.abs(edges - bounds) <= 1 + HALF_SECOND).all() and np.diff(months).all()
    return edges if near else bounds


def _first_months(clock: Time, stride: int) -> Array:
    """The month with which each step of `stride` months begins."""
    months, calendar = monthly_counts(clock), calendar_of(clock)
    assert months is not None
    if stride == 12:
        return np.asarray(months - months % 12)
    days = local_middles(clock)
    if (days - month_start(months, calendar) < 1).all():
        return months
    at_end = (month_start(months + 1, calendar) - days <= 1).all()
    return months - (stride - 1 if at_end else stride // 2)


def year_phase(time: Time) -> Array | None:
    """The share of the year that has passed at each sample; None without a calendar.

    Monthly steps are at exactly (month - 1/2) / 12, whatever their stamps.
    """
    clock = clock_of(time)
    if clock is None or clock.year is None:
        return None
    if (months := monthly_counts(clock)) is not None:
        return np.asarray((months % 12 + 0.5) / 12)
    days, calendar = local_middles(clock), calendar_of(clock)
    january = month_count(days, calendar) // 12 * 12
    start, end = month_start(january, calendar), month_start(january + 12, calendar)
    return np.asarray(np.maximum(days - start, 0) / (end - start))


def shifted(time: Time, steps: int, like: Time | None = None) -> Time:
    """The axis `steps` steps later in its own calendar, beyond the record too, with its bounds.

    The step is that of `like` if given, which an axis of one time needs. The new labels,
    ``result.frame[result.name]``, are dates if the old ones meant dates in any form, and stay on
    the first, the middle or the last day of the month. Other coordinates along time are dropped.
    """
    clock = _clock(time)
    step = step_of(like or time)
    offsets = zone_offsets(clock)
    values, bounds = clock.values + offsets + steps * step.length, clock.bounds
    if step.months:
        values, bounds = _months_later(clock, steps * step.months, _clock(like or time))
    elif bounds is not None:
        bounds = bounds + steps * step.length
    if step.length < 1:  # hours pass evenly when the clocks change, and days keep their hour
        values = values - offsets
    result = relabelled(clock, values, wall_clock=step.length >= 1)
    return replace(result, bounds=bounds)


def _months_later(clock: Time, months: int, like: Time) -> tuple[Array, Array | None]:
    """The stamps on the wall clock, and the bounds, so many months later."""
    calendar, offsets = calendar_of(clock), zone_offsets(clock)
    stamps = clock.values + offsets
    # One stamp cannot tell the 28th from the month's end, but the record that it belongs to can.
    witnesses = stamps if np.unique(stamps).size > 1 else np.append(stamps, like.values)
    later = _same_day(stamps, months, calendar, witnesses)
    if clock.bounds is None:
        return later, None
    edges = (clock.bounds + offsets[:, None]).T
    bounds = np.column_stack([_same_day(edge, months, calendar, edge) for edge in edges])
    centred = np.abs(edges.mean(axis=0) - stamps).max() < HALF_SECOND
    return bounds.mean(axis=1) if centred else later, bounds - offsets[:, None]


def _same_day(days: Array, months: int, calendar: str, witnesses: Array) -> Array:
    """Moments so many months later, at the place in the month that all the `witnesses` have."""

    def month_around(moments: Array, later: int = 0) -> tuple[Array, Array]:
        count = month_count(moments, calendar) + later
        return month_start(count, calendar), month_start(count + 1, calendar)

    first, last = month_around(witnesses)
    (start, end), (new_start, new_end) = month_around(days), month_around(days, months)
    if (last - witnesses <= 1 + HALF_SECOND).all():
        return np.asarray(new_end - (end - days))
    if (np.abs((first + last) / 2 - witnesses) < HALF_SECOND).all():
        return np.asarray((new_start + new_end) / 2)
    day = np.floor(days - start + HALF_SECOND)
    return np.asarray(new_start + days - start - np.maximum(day + 1 - (new_end - new_start), 0))


def labels_for(clock: Time, values: Array, wall_clock: bool = False) -> xr.Variable:
    """Values on the scale of `clock` as labels of its kind, along its dimension.

    With `wall_clock` they are in the labels' time zone, and otherwise in UTC.
    """
    dim = clock.dim or clock.name
    old = clock.frame.coords.get(clock.name)
    if clock.kind == "duration":
        return xr.Variable(dim, np.round(values * 86_400_000).astype("m8[ms]").astype("m8[ns]"))
    if old is None or clock.year is None:
        whole = old is None or old.dtype.kind in "iu"
        attrs = {} if old is None else old.attrs
        return xr.Variable(dim, np.round(values).astype(np.int64) if whole else values, attrs)
    cftimes = clock.kind != "standard" or isinstance(label_values(old).flat[0], cftime.datetime)
    dates = calendars.as_dates(values, calendar_of(clock), cftimes)
    if (zone := getattr(old.dtype, "tz", None)) is None:
        return xr.Variable(dim, dates)
    index = pd.DatetimeIndex(dates)
    if wall_clock:
        summer = np.ones(index.size, dtype=bool)
        return xr.Variable(dim, index.tz_localize(zone, summer, "shift_forward").array)
    return xr.Variable(dim, index.tz_localize("UTC").tz_convert(zone).array)


def relabelled(clock: Time, values: Array, wall_clock: bool = False) -> Time:
    """The axis with other times, one for each sample, and only those as labels along it."""
    frame, dim = clock.frame, clock.dim
    labels = labels_for(clock, values[: frame.shape[-1] if dim else 1], wall_clock)
    stale = [n for n, c in frame.coords.items() if dim in c.dims or n in edge_names(clock.name)]
    frame = frame.drop_vars(stale).assign_coords({clock.name: labels if dim else labels[0]})
    result = Time(frame, clock.name, values, clock.kind)
    return replace(result, values=values - zone_offsets(result)) if wall_clock else result


def edge_coords(time: Time) -> dict[str, xr.Variable]:
    """An axis's bounds as the two coordinates in which `find_time` finds them on a DataArray."""
    if time.bounds is None:
        return {}
    edges = time.bounds[: time.frame.shape[-1] if time.dim else 1].T
    labels = [labels_for(time, edge) for edge in edges]
    return dict(zip(edge_names(time.name), [v if time.dim else v[0] for v in labels], strict=True))

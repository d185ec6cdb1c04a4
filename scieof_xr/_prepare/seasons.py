"""One mean for each year, over the months of a season."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, is_integer, shown, warn
from scieof_xr._labels import calendars
from scieof_xr._labels.dates import calendar_of, dated_coordinates, zone_offsets
from scieof_xr._labels.declared import has_classes
from scieof_xr._labels.meeting import Meeting, means_over, one_series
from scieof_xr._labels.space import auxiliaries
from scieof_xr._labels.steps import edge_coords, labels_for, periods_of
from scieof_xr._labels.time import Time, refuse_repeats, source_attrs, time_dims, time_like
from scieof_xr._labels.values import (
    decoded,
    frame_of,
    is_lazy,
    is_numeric,
    streamed,
    without_fills,
    without_time,
)
from scieof_xr._types import Array

SeasonName: TypeAlias = str | Sequence[int] | None

_INITIALS = "JFMAMJJASOND"
_KEPT = ("standard_name", "long_name", "axis")  # of the time axis's attributes
_SAME = 1 / 15  # months: dates this close are one, whichever calendar or rounding gave them


@dataclass(frozen=True)
class Season:
    """Consecutive calendar `months`, from 1 to 12, in the order in which they pass."""

    months: tuple[int, ...]

    def __str__(self) -> str:
        if self.months == tuple(range(1, 13)):
            return "annual"
        initials = "".join(_INITIALS[month - 1] for month in self.months)
        return initials if len(initials) > 1 else f"month {self.months[0]}"

    def around(self, months: Array) -> Array:
        """The first and the next month of the latest season to start by each of these times.

        All are in months, as `calendars` counts them. The result is (time, 2).
        """
        first = self.months[0] - 1
        starts = (np.floor((months - first) / 12) * 12 + first).astype(np.int64)
        return np.asarray(starts[:, None] + [0, len(self.months)])


def parse_season(season: object) -> Season | None:
    """The season that ``season=`` names."""
    if season is None:
        return None
    remedy = "Give initials such as 'DJF' or 'NDJFM', 'annual', or a list of months from 1 to 12."
    if isinstance(season, str):
        text = _INITIALS if season.lower() == "annual" else season.upper()
        starts = [k for k in range(12) if (_INITIALS * 2)[k : k + min(len(text), 12)] == text]
        if len(starts) != 1:
            problem = "could be several months" if text and starts else "names no run of months"
            raise InputError(f"season is {season!r}, which {problem}. {remedy}")
        return Season(tuple((starts[0] + k) % 12 + 1 for k in range(len(text))))
    given = np.ravel(np.array(season, dtype=object)).tolist()
    if not given or not all(is_integer(month) and 1 <= int(month) <= 12 for month in given):
        raise InputError(f"season is {shown(season)}. {remedy}")
    months = [int(month) for month in given]
    starts = [month for month in months if (month - 2) % 12 + 1 not in months] or months[:1]
    if len(starts) > 1 or len(set(months)) < len(months):
        raise InputError(
            f"season is {shown(season)}, but a season is consecutive months, each given once, such "
            "as [12, 1, 2]. For others, select them and average them yourself."
        )
    return Season(tuple((starts[0] - 1 + k) % 12 + 1 for k in range(len(months))))


@dataclass(frozen=True, eq=False)
class SeasonalMeans:
    """A Dataset on seasons, and how many seasons were `dropped` because the record cuts them.

    A mean is usually of so many `steps`.
    """

    data: xr.Dataset
    dropped: int = 0
    steps: float = 1.0

    def note(self, season: Season) -> str:
        """What was done, for a summary."""
        cut = f"; {self.dropped} cut by the record's ends {'was' if self.dropped == 1 else 'were'}"
        return f"one {season} mean for each year" + f"{cut} dropped" * bool(self.dropped)


def seasonal_means(season: Season, data: xr.Dataset, time: Time, subject: str) -> SeasonalMeans:
    """Every variable along `time` as one mean for each year; lazy where it is, or is in a file.

    Each step weighs as its length. The means are dated at the season's middle and carry its bounds.
    Data that already have one value a year, within the season, are only dated so.
    """
    clock = one_series(time)
    if clock.year is None:
        raise InputError(
            f"A season needs dates, but {time.name!r} of {subject} has {time.show(slice(None))}. "
            "Give it dates."
        )
    refuse_repeats(clock, subject.capitalize())
    if wide := [name for name in dated_coordinates(data) if _is_valid_time(data, name, clock)]:
        raise InputError(
            f"{subject.capitalize()} are dated by {wide[0]!r}, over {list(data[wide[0]].dims)}, so "
            "their steps are in no one season. Select one start, or average each season yourself."
        )
    stamps = _in_months(clock.values, clock)
    if stamps.size == 1 or np.diff(np.sort(stamps)).min() > 11:
        return SeasonalMeans(_already_means(season, data, clock, subject))
    periods = _in_months(periods_of(clock), clock)
    slack = np.median(np.diff(periods)) / 2 + 1e-6
    start, end = periods.min(), periods.max()
    seasons = np.unique(season.around(np.arange(np.floor(start), np.ceil(end))), axis=0)
    seasons = seasons[(seasons[:, 1] > start + 1e-6) & (seasons[:, 0] < end - 1e-6)]
    whole = seasons[
        (seasons[:, 0] > start - min(slack, 0.5)) & (seasons[:, 1] < end + min(slack, 0.5))
    ]
    meeting = means_over(whole, clock) if whole.size else Meeting(np.full(1, -1))
    if not meeting.covered.any():
        raise InputError(
            f"No {season} season is whole in {subject}, whose times are {clock.show(slice(None))}. "
            "Give every step of at least one."
        )
    if np.median(np.diff(periods)) > len(season.months) + _SAME:
        raise InputError(f"The steps of {subject} are longer than the season {season}. Give finer.")
    if _straddle(periods, whole):
        raise InputError(
            f"The steps of {subject} ({clock.show(slice(None))}) last several months each, and do "
            f"not begin and end with the season {season}. Give monthly or finer data."
        )
    along = [name for name, v in data.variables.items() if clock.dim in v.dims]
    dated = {clock.name, clock.dim, *dated_coordinates(data), *auxiliaries(data)}
    means = {
        name: _mean(data[name], meeting, str(clock.dim)) for name in along if name not in dated
    }
    result = data.drop_vars(along).assign({k: v for k, v in means.items() if v is not None})
    result = result.set_coords([name for name in data.coords if name in result.variables])
    steps = 1.0 if meeting.groups is None else float(np.median(np.bincount(meeting.groups.group)))
    return SeasonalMeans(_dated(result, clock, whole), len(seasons) - len(whole), steps)


def in_season(season: Season | None, data: xr.Dataset, fitted: Time, subject: str) -> SeasonalMeans:
    """Other data averaged as a fit's were. Those without a time stay as they are."""
    named = {fitted.name, fitted.dim} & {*data.dims, *data.coords}
    if season is None or not (named or time_dims(data)):
        return SeasonalMeans(data)
    return seasonal_means(season, data, time_like(data, fitted, subject, False), subject)


def _straddle(periods: Array, seasons: Array) -> bool:
    """Whether a step holds a whole month or more beyond a season that it reaches into."""
    long = periods[np.diff(periods)[:, 0] > 1 + _SAME]
    edges = np.ravel(seasons)[:, None]
    return bool(((long[:, 0] + 1 - _SAME < edges) & (edges < long[:, 1] - 1 + _SAME)).any())


def _is_valid_time(data: xr.Dataset, name: str, clock: Time) -> bool:
    return data[name].ndim > 1 and clock.dim in data[name].dims and name not in auxiliaries(data)


def _in_months(days: Array, clock: Time) -> Array:
    return calendars.as_months((days.T + zone_offsets(clock)).T, calendar_of(clock))


def _mean(array: xr.DataArray, meeting: Meeting, dim: str) -> xr.Variable | None:
    """One variable's means; None for categories that change, which have none."""
    numeric = is_numeric(array) and not (array.dtype.kind != "f" and has_classes(array))
    array = streamed(array, dim) if numeric else array
    # Positions that a file repeats at each step must not pick up a mean's rounding.
    if not numeric or (array.ndim > 1 and not is_lazy(array) and _starts_constant(array, dim)):
        if (constant := without_time(array, dim)) is not None:
            repeated: xr.Variable = constant.variable.set_dims(
                {**array.sizes, dim: meeting.index.size}
            )
            return repeated
        if not numeric:
            return None
    array = decoded(array)
    array = array if is_lazy(array) and array.ndim == 1 else without_fills(array, dim)
    attrs = {key: value for key, value in array.attrs.items() if not key.startswith("flag_")}
    mean = meeting.take(array.drop_attrs(deep=False).assign_attrs(attrs), dim).variable
    mean.encoding = {k: v for k, v in array.encoding.items() if k == "grid_mapping"}
    return mean


def _starts_constant(array: xr.DataArray, dim: str) -> bool:
    first, second = (array.variable.isel({dim: step}) for step in (0, 1))
    return bool(first.equals(second)) and not array.variable.isnull().any()


def _already_means(season: Season, data: xr.Dataset, clock: Time, subject: str) -> xr.Dataset:
    """Data with one value a year, which must lie in the season, on the seasons' own dates."""
    stamps = _in_months(clock.values, clock)
    ends = stamps[:, None] if clock.bounds is None else _in_months(clock.bounds, clock)
    seasons = season.around(ends.mean(axis=1))
    stated = clock.bounds is not None
    if (np.abs(ends - seasons).max() > _SAME) if stated else (stamps >= seasons[:, 1]).any():
        raise InputError(
            f"The times {clock.show(slice(None))} of {subject} are neither {season} means nor all "
            "the steps of such a season. Give the raw record, which is then averaged."
        )
    varies = any(clock.dim in v.dims or not clock.dim for v in data.data_vars.values())
    centred = np.abs(stamps - seasons.mean(axis=1)).max() < _SAME
    if varies and not (stated or centred or len(season.months) == 1):
        warn(
            f"The times {clock.show(slice(None))} of {subject} have no bounds and are at most one "
            f"a year, so their values are taken to be {season} means already. If they are single "
            "months or days, give the whole record."
        )
    stale = [
        name for name in (*dated_coordinates(data), *auxiliaries(data)) if name in data.variables
    ]
    stale = [name for name in stale if clock.dim in data[name].dims or name == clock.name]
    return _dated(data.drop_vars(stale), clock, seasons)


def _dated(data: xr.Dataset, clock: Time, seasons: Array) -> xr.Dataset:
    """The data with each season's middle as its label, and its ends as bounds."""
    edges = calendars.month_start(seasons, calendar_of(clock))
    labels = labels_for(clock, edges.mean(axis=1), wall_clock=True)
    labels.attrs = {k: v for k, v in clock.frame[clock.name].attrs.items() if k in _KEPT}
    labels.attrs |= source_attrs(clock)
    data = data.assign_coords({clock.name: labels if clock.dim else labels[0]})
    dated = replace(
        clock, frame=frame_of(data, (clock.dim,) if clock.dim else ()), values=edges.mean(axis=1)
    )
    return data.assign_coords(edge_coords(replace(dated, bounds=(edges.T - zone_offsets(dated)).T)))

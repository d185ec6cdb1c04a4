"""The time axis: finding it, and its steps as numbers."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._core.neighbours import locate_times
from scieof_xr._errors import InputError, warn
from scieof_xr._labels import calendars, roles
from scieof_xr._labels.corners import bounds_of
from scieof_xr._labels.counted import counted_days, declares_years, months_in_unit
from scieof_xr._labels.digits import declared_form, digit_dates
from scieof_xr._labels.values import as_text, flat, frame_of, is_numeric, label_values
from scieof_xr._types import Array

EPOCH = calendars.EPOCH
_SCALE = ("units", "calendar")
_ENDED = "source_stamped_at_end_of"  # an attribute, which holds the name of the source's bounds
_SAME_DAY = 0.1  # months; a given day of the month lies this differently in February and March
_SLACK = 1 / 24  # days; bounds in single precision can be this far from their stamps

Labelled = xr.Dataset | xr.DataArray
_Data = TypeVar("_Data", bound=Labelled)


@dataclass(frozen=True, eq=False)
class Time:
    """A time axis in the user's order.

    `values` are days since 1970 on a calendar, and otherwise the numbers themselves. `kind` is
    the calendar's name, "duration" (in days), "number", or "position" where there are no labels.
    It is "label" for names, tuples or repeats, whose values merely count the steps.

    The frame of an ensemble is over (member, time). Each member is a segment with the true times,
    so `values` then repeat. `dates.clock_of` finds the dates of samples that are labels.

    `bounds` are each sample's true start and end in days, (sample, 2), where the data state them.
    """

    frame: xr.DataArray
    name: str
    values: Array
    kind: str
    bounds: Array | None = None

    @property
    def dim(self) -> str | None:
        """The dimension's name; None for a scalar time."""
        return str(self.frame.dims[-1]) if self.frame.dims else None

    @property
    def members(self) -> str | None:
        """The name of an ensemble's dimension."""
        return str(self.frame.dims[0]) if self.frame.ndim > 1 else None

    @property
    def segments(self) -> Array:
        """Each sample's member, counted from 0."""
        return np.arange(self.values.size) // (self.frame.shape[-1] if self.frame.dims else 1)

    def order(self, samples: Array | slice = slice(None)) -> Array:
        """The order of some samples: member by member, and each in time."""
        return np.lexsort((self.values[samples], self.segments[samples]))

    @property
    def year(self) -> float | None:
        """The length of a year in days, where there is a calendar."""
        return calendars.YEAR_DAYS.get(self.kind)

    @property
    def unit(self) -> float | None:
        """The days in one unit of labels that count months or years, and so are numbers too."""
        months = months_in_unit(self.frame[self.name]) if self.year else 0
        return self.year * months / 12 if self.year and months else None

    @property
    def in_days(self) -> bool:
        """Whether `values` count days."""
        return self.kind not in ("number", "position", "label")

    @property
    def cycles(self) -> list[float]:
        """The lengths of the day and of the year, as far as the axis knows them."""
        return [period for period in (1.0, self.year) if period and self.in_days]

    def show(self, steps: Array | slice) -> str:
        """The labels of some steps, for a message."""
        plain = self.kind == "position" or not self.name
        labels = self.values if plain else flat(self.frame[self.name], self.frame)
        return listed(labels[steps])


def listed(labels: Array) -> str:
    """A few labels, for a message."""
    labels = np.ravel(labels)
    if labels.dtype.kind == "M":
        labels = labels.astype("datetime64[s]")
    if labels.dtype.kind == "m":
        labels = np.asarray(pd.to_timedelta(labels).astype(str))
    if labels.size > 5:
        return f"{', '.join(map(str, labels[:3]))}, ..., {labels[-1]} ({labels.size} in all)"
    return ", ".join(map(str, labels))


def is_dated(array: xr.DataArray) -> bool:
    """Whether the values are dates, decoded or not."""
    if array.dtype.kind == "O" and array.size and array.ndim <= 1:
        return isinstance(array.values.flat[0], cftime.datetime | pd.Period | datetime.date)
    since = " since " in str(array.attrs.get("units", ""))
    declared = declared_form(array) is not None or declares_years(array)
    return array.dtype.kind == "M" or since or declared


def same_units(labels: xr.DataArray, others: xr.DataArray) -> bool:
    """Whether nothing says that two sets of numbers count time differently."""
    if not (is_numeric(labels) and is_numeric(others)):
        return True
    stated = [(labels.attrs.get(key), others.attrs.get(key)) for key in _SCALE]
    return all(a is None or b is None or str(a).split() == str(b).split() for a, b in stated)


def as_numbers(labels: xr.DataArray, like: str = "standard") -> tuple[Array, str]:
    """Time labels as `Time` holds them, and their kind.

    Digits such as 20010131, decimal years and "months since" are dates of the calendar `like`,
    unless they name their own or that kind is "number".
    """
    calendar = like if like in calendars.YEAR_DAYS else "standard"
    if like != "number" and (dates := digit_dates(labels, calendar)) is not None:
        labels = xr.DataArray(dates)
    elif (counted := counted_days(labels, calendar)) is not None:
        return counted if like != "number" else (np.ravel(labels.values).astype(np.float64), like)
    elif is_numeric(labels) and is_dated(labels):
        try:
            bare = xr.Dataset({"labels": labels.variable.to_base_variable()})
            labels = xr.decode_cf(bare)["labels"]
        except ValueError:
            return np.ravel(labels.values).astype(np.float64), "number"
    values = np.ravel(label_values(labels))
    if is_numeric(labels):
        return values.astype(np.float64), "number"
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), "duration"
    if values.size and isinstance(values[0], cftime.datetime):
        calendar = values[0].calendar
        days = np.asarray(cftime.date2num(values, EPOCH, calendar), dtype=np.float64)
        return days, "standard" if calendar == "proleptic_gregorian" else calendar
    try:
        if values.size and isinstance(values[0], str | bytes):  # WRF and MPAS put "_" for "T"
            values = np.array([str(text).replace("_", "T") for text in as_text(values)])
        periods = values.size and isinstance(values[0], pd.Period)
        dates = pd.PeriodIndex(values).to_timestamp() if periods else values
        stamps = pd.to_datetime(dates, format="ISO8601", utc=True).tz_localize(None).values
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The time labels {labels.name!r} ({listed(values)}) are neither dates nor numbers. "
            "Convert them, for example with pandas.to_datetime."
        ) from error
    return (stamps - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"), "standard"


def time_dims(data: Labelled) -> list[str]:
    """The dimensions with the best claim to be time."""
    dims, coords = [str(dim) for dim in data.sizes], data.coords
    labelled = [dim for dim in dims if dim in coords and coords[dim].ndim == 1]
    claims = (
        [d for d in labelled if roles.declares("time", coords[d]) or is_dated(coords[d])],
        [d for d in dims if roles.is_named("time", d)],
        [d for d in dims if _dates_along(data, d)],
    )
    long = ([dim for dim in claim if data.sizes[dim] > 1] for claim in claims)
    return next((claim for claim in (*long, *claims) if claim), [])


def _dates_along(data: Labelled, dim: Hashable) -> list[str]:
    return [str(name) for name, c in data.coords.items() if c.dims == (dim,) and is_dated(c)]


def _valid_time(data: Labelled, name: str) -> str:
    """The coordinate that says when the steps along `name` hold.

    Forecasts and GRIB files have up to three: the start, the lead, and the valid time.
    """
    if name == "valid_time" and name in data.coords:
        return name
    own = data[name]
    coords = {str(n): c for n, c in data.coords.items() if c.dims == own.dims and n != name}
    distinct = {n: c for n, c in coords.items() if _tells_apart(c)}
    dated = [n for n, c in distinct.items() if is_dated(c)]
    later = [n for n in dated if not roles.plays("start", coords[n])]
    # By its name alone: as the sum of a start and a lead, it inherits the start's attributes.
    valid = [n for n in dated if n == "valid_time"]
    stated = valid or [n for n in later if roles.declares("time", coords[n])]
    if name not in data.coords or isinstance(data.indexes.get(name), pd.MultiIndex):
        leads = [n for n, c in distinct.items() if roles.plays("lead", c)]
        varying = [
            n for n in _dates_along(data, name) if np.unique(label_values(coords[n])).size > 1
        ]
        found = stated or later or dated or varying or leads
    elif roles.plays("start", own) or roles.plays("lead", own) or own.dtype.kind == "m":
        found = stated
    else:
        found = [] if roles.declares("time", own) else valid
    alike = all(coords[n].variable.equals(coords[found[0]].variable) for n in found)
    return (
        found[0] if found and alike and not own.variable.equals(coords[found[0]].variable) else name
    )


def _tells_apart(labels: xr.DataArray) -> bool:
    index = pd.Index(np.ravel(label_values(labels)))
    return bool(index.is_unique and not isinstance(index, pd.MultiIndex) and not index.hasnans)


def with_coordinate(data: _Data, name: str | None) -> _Data:
    """The data with the variable `name` as a coordinate, if it could label the steps."""
    if isinstance(data, xr.Dataset) and name in data.data_vars and data[name].ndim <= 1:
        return data.set_coords(name).assign_coords({name: data[name].variable.compute()})
    return data


def with_fitted_dates(data: _Data, fitted: Time) -> _Data:
    """Data that only count their steps, with the dates that the fit had beside those counts.

    A variable of dates stays behind when a field is taken from its Dataset.
    """
    dim, frame = fitted.dim, fitted.frame
    if not fitted.year or fitted.name in (dim, *data.coords) or dim is None:
        return data
    if not all(dim in each.coords and is_numeric(each[dim]) for each in (data, frame)):
        return data
    counts, known = data[dim].variable, frame[dim].to_index()
    found = np.arange(known.size)
    if not np.array_equal(counts.values, known):
        found = known.get_indexer(pd.Index(np.ravel(counts))) if known.is_unique else np.array([-1])
    if (found < 0).any() or not same_units(data[dim], frame[dim]):
        return data
    dates = frame[fitted.name].variable[found.reshape(counts.shape)]
    return cast(_Data, data.assign_coords({fitted.name: dates}))


def find_time(data: Labelled, name: str | None, subject: str, like: str = "standard") -> Time:
    """The time axis that `name`, a dimension or a coordinate, picks out, or the evident one.

    `like` is as in `as_numbers`.
    """
    data = with_coordinate(data, name)
    if name is None:
        name = _valid_time(data, _infer(data, subject))
    elif name not in data.dims and not (name in data.coords and data.coords[name].ndim <= 1):
        raise InputError(
            f"time={name!r} is not a dimension of {subject}, which has {list(data.sizes)}. "
            "Name one of those."
        )
    if name not in data.coords and (name := _valid_time(data, name)) not in data.coords:
        steps = np.arange(data.sizes[name], dtype=np.float64)
        return Time(frame_of(data, (name,)), name, steps, "position")
    labels = data.coords[name]
    values, kind = as_numbers(labels, like)
    if not np.isfinite(values).all():
        raise InputError(f"{name!r} of {subject} has missing labels. Drop or label those steps.")
    time = Time(frame_of(data, tuple(map(str, labels.dims))), name, values, kind)
    time = with_bounds(time, data)
    return time if time.bounds is not None else _with_drifting_months(time)


def _with_drifting_months(time: Time) -> Time:
    """Monthly stamps that stray into the next or the last month, with their own months as bounds.

    One such stamp alone would not show which month it stands for.
    """
    if time.year is None or getattr(time.frame[time.name].dtype, "tz", None):
        return time
    times, which = np.unique(time.values, return_inverse=True)
    count = calendars.monthly_steps(times, time.kind)
    if count is None or np.diff(count).min() > 1:
        return time
    if np.array_equal(count, calendars.month_count(times, time.kind)):
        return time
    return replace(time, bounds=calendars.month_start(count[which, None] + [0, 1], time.kind))


def edge_names(name: str) -> tuple[str, str]:
    """The coordinates that hold the bounds of `name` on a DataArray, which cannot have CF's."""
    return f"{name}_start", f"{name}_end"


def with_bounds(time: Time, data: Labelled) -> Time:
    """One member's axis with the bounds that `data` state for it, as CF's or as `edge_names`.

    Bounds are ignored if they have no length, or no longer hold the stamps, as after a shift.
    """
    if time.year is None or time.name not in data.coords:
        return time
    labels = data.coords[time.name]
    if time.dim in data.coords and not roles.named_in(labels, "bounds"):
        # Dates beside an axis, as CESM's `date`, are of the steps that the axis's bounds give.
        labels = data.coords[time.dim] if bounds_of(data, data[time.dim]) is not None else labels
    edges = [data.coords[name] for name in edge_names(time.name) if name in data.coords]
    if (stated := bounds_of(data, labels)) is not None:
        edges = [stated[..., k] for k in range(stated.shape[-1])]
    if len(edges) != 2 or any(edge.size != time.values.size for edge in edges):
        return time
    inherited = {key: text for key in _SCALE if (text := roles.named_in(labels, key))}
    columns = []
    for edge in edges:
        attrs = inherited | edge.attrs if is_numeric(edge) else {}  # as CF lets bounds do
        try:
            days, kind = as_numbers(xr.DataArray(np.ravel(label_values(edge)), attrs=attrs))
        except InputError:
            return time
        if kind not in calendars.YEAR_DAYS:
            return time
        if kind != time.kind:  # digits name no calendar
            days = calendars.as_days(calendars.as_months(days, kind), time.kind)
        columns.append(days)
    start, end = np.sort(columns, axis=0)
    held = (start - _SLACK <= time.values) & (time.values <= end + _SLACK) & (start < end)
    return replace(time, bounds=np.column_stack([start, end])) if held.all() else time


def _infer(data: Labelled, subject: str) -> str:
    found = time_dims(data)
    if not found:
        scalars = {str(name): c for name, c in data.coords.items() if c.ndim == 0}
        named = [n for n, c in scalars.items() if roles.plays("time", c)]
        found = named or [n for n, c in scalars.items() if is_dated(c)]
        found = list(dict.fromkeys(_valid_time(data, name) for name in found))
        found = [name for name in found if not roles.plays("start", scalars[name])] or found
    if not found:
        raise InputError(
            f"No time axis was found in {subject}, whose dimensions are {list(data.sizes)}. "
            "Give it a time coordinate, or name the dimension with time=... when fitting."
        )
    if len(found) > 1:
        raise InputError(
            f"The time axis of {subject} could be any of {found}. Name it with time=... when "
            "fitting, or select one value of the others."
        )
    return found[0]


def refuse_repeats(time: Time, subject: str) -> None:
    """Raise if a stamp occurs more than once."""
    _, first, counts = np.unique(time.values, return_index=True, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"{subject} has duplicate stamps in {time.name!r}: {time.show(first[counts > 1])}. "
            f"Remove them, for example with .drop_duplicates({time.dim!r})."
        )


def on_one_scale(time: Time, fitted: Time) -> bool:
    """Whether equal `values` mean the same moment on both axes."""
    if time.kind != fitted.kind:
        return False
    if time.kind == "number":
        return same_units(time.frame[time.name], fitted.frame[fitted.name])
    return time.kind != "position" or time.frame.shape[-1:] == fitted.frame.shape[-1:]


def _labels_like(data: Labelled, fitted: Time, subject: str) -> Time:
    """Samples that are known by their labels: a fitted one has its value, and others new ones."""
    if fitted.name not in data.coords or data[fitted.name].ndim > 1:
        raise InputError(
            f"The model's samples are labelled by {fitted.name!r}, but the coordinates of "
            f"{subject} are {list(map(str, data.coords))}. Give it that coordinate."
        )
    labels, known = data[fitted.name], fitted.frame[fitted.name].to_index()
    wanted = labels.to_index() if labels.ndim else pd.Index(np.ravel(labels.values).tolist())
    found = np.arange(known.size)
    if not wanted.equals(known):
        once = np.flatnonzero(~known.duplicated(keep=False))
        found = np.append(once, -1)[known[once].get_indexer(wanted)]
    unknown = fitted.values.max() + 1 + np.arange(found.size)
    values = np.where(found < 0, unknown, found).astype(np.float64)
    return Time(frame_of(data, tuple(map(str, labels.dims))), fitted.name, values, "label")


def time_like(
    data: Labelled,
    fitted: Time,
    subject: str,
    comparable: bool = True,
    source: Labelled | None = None,
) -> Time:
    """The time axis of other data; with `comparable`, on the same scale as the fitted one.

    `source` is the Dataset that a variable came from, which may have its bounds.
    """
    data = with_coordinate(data, fitted.name)
    if source is not None and fitted.name not in data.coords:
        labels = with_coordinate(source, fitted.name).coords.variables.get(fitted.name)
        if labels is not None and set(labels.dims) <= set(data.dims):
            data = data.assign_coords({fitted.name: labels})
    data = with_fitted_dates(data, fitted)
    if fitted.kind == "label":
        return _labels_like(data, fitted, subject)
    named = [n for n in (fitted.name, fitted.dim) if n in data.dims or n in data.coords]
    if named and named[0] not in data.dims and data[named[0]].ndim == 0:
        # Beside a real time axis, a scalar is a forecast's start or a constant's stamp.
        named = [dim for dim in time_dims(data) if data.sizes[dim] > 1] or named
    if named and _valid_time(fitted.frame, fitted.name) == fitted.name:  # else the user chose
        named = [_valid_time(data, str(named[0]))]
    time = find_time(data, named[0] if named else None, subject, fitted.kind)
    time = _in_fitted_years(time, fitted)
    if comparable and time.kind != fitted.kind:
        found, needed = (_described(t) for t in (time, fitted))
        raise InputError(
            f"{subject} has {found} in {time.name!r}, but the model was fitted on {needed}. "
            "Give it labels of the same kind; .convert_calendar() changes a calendar."
        )
    if comparable and time.kind == "number" and not on_one_scale(time, fitted):
        found, needed = (str(t.frame[t.name].attrs.get("units")) for t in (time, fitted))
        raise InputError(
            f"{subject} counts {time.name!r} in {found!r}, but the model was fitted on "
            f"{needed!r}. Convert the labels to those units."
        )
    if comparable and not on_one_scale(time, fitted):
        raise InputError(
            f"{fitted.name!r} has no labels, so the {time.values.size} steps of {subject} cannot "
            f"be placed among the {fitted.values.size} fitted ones. Fit with a time coordinate."
        )
    return stamped_like(time if source is None else with_bounds(time, source), fitted, subject)


def _in_fitted_years(time: Time, fitted: Time) -> Time:
    """Numbers as the fit's decimal years, which a few, such as 2001.0, cannot show alone."""
    if not fitted.unit or time.name not in time.frame.coords:
        return time
    labels, known = time.frame[time.name], fitted.frame[fitted.name]
    if not (is_numeric(labels) and same_units(labels, known)) or " since " in roles.named_in(
        labels, "units"
    ):
        return time
    both = xr.DataArray(np.append(labels, known), name=known.name, attrs=known.attrs)
    found = counted_days(both, fitted.kind)
    return time if found is None else replace(time, values=found[0][: labels.size], kind=found[1])


def one_member(time: Time) -> Time:
    """The axis of an ensemble's first member; any other axis as it is."""
    if not time.members:
        return time
    size, leading = time.frame.shape[-1], time.frame.dims[:-1]
    frame = time.frame.isel(dict.fromkeys(leading, 0), drop=True)
    bounds = None if time.bounds is None else time.bounds[:size]
    return replace(time, frame=frame, values=time.values[:size], bounds=bounds)


def stamped_alike(time: Time, other: Time) -> bool:
    """Whether two dated axes evidently come from one source, and so mean the same by a stamp."""
    names = [roles.named_in(t.frame[t.name], "bounds") for t in (time, other)]
    same = np.array_equal(np.unique(time.values), np.unique(other.values))
    return time.kind == other.kind and (same or names[0] == names[1] != "")


def stamped_like(time: Time, fitted: Time, subject: str) -> Time:
    """Other data's axis with the fit's reading of a stamp, where only one of the two has bounds.

    A variable loses its bounds when it is taken from its Dataset, and must still mean the same.
    """
    if not (time.year and time.kind == fitted.kind and time.values.size):
        return time
    time = like_source(time, fitted)
    if (time.bounds is None) == (fitted.bounds is None):
        return time
    alike, fitted = stamped_alike(time, fitted), one_member(fitted)
    if fitted.bounds is None:
        implied = implied_bounds(fitted.values, time)
        same_stamps = implied is not None and (alike or not ends_months(time))
        return replace(time, bounds=None) if same_stamps else time
    if (found := locate_times(time.values, fitted.values)).min() >= 0:
        return replace(time, bounds=fitted.bounds[found])
    implied = implied_bounds(time.values, fitted)
    if implied is not None and ends_months(fitted) and not alike:
        warn(
            f"The fitted steps are stamped at the end of their bounds, but {subject} has no "
            f"bounds, so each of its stamps ({time.show(slice(None))}) stands for the month that "
            "it begins. If they are stamped as the fitted ones, give a Dataset with their bounds."
        )
        return time
    return replace(time, bounds=implied)


def source_attrs(time: Time) -> dict[str, str]:
    """What the labels of means over `time` must say, for `like_source` to read its like again."""
    name = roles.named_in(time.frame[time.name], "bounds")
    return {_ENDED: name} if name and time.bounds is not None and ends_months(time) else {}


def like_source(time: Time, means: Time) -> Time:
    """Months with their bounds, if they are stamped as those were that `means` were made of."""
    name = means.frame[means.name].attrs.get(_ENDED)
    if not name or name != lost_bounds(time):
        return time
    count = calendars.month_count(time.values, time.kind)
    return replace(time, bounds=calendars.month_start(count[:, None] + [-1, 0], time.kind))


def lost_bounds(time: Time) -> str:
    """The name of absent bounds, for stamps at the turn of the month, which could mean either."""
    if time.bounds is not None or not time.year:
        return ""
    turns = calendars.month_start(calendars.month_count(time.values, time.kind), time.kind)
    at_turn = np.abs(time.values - turns).max() < _SLACK
    return roles.named_in(time.frame[time.name], "bounds") if at_turn else ""


def ends_months(time: Time) -> bool:
    """Whether the stamps lie in the month after their bounds, as CESM dates January 1 February."""
    assert time.bounds is not None
    last = calendars.month_count(time.bounds[:, 1] - _SLACK, time.kind)
    return bool((calendars.month_count(time.values, time.kind) > last).all())


def implied_bounds(stamps: Array, like: Time) -> Array | None:
    """The bounds that `stamps` would have as further steps of `like`; None if they are not such."""
    assert like.bounds is not None
    known, edges = like.values, like.bounds
    if np.ptp(edges - known[:, None], axis=0).max() < _SLACK / 60:
        length = np.diff(np.unique(known)).min() if np.ptp(known) else np.ptp(edges)
        place = (stamps - known[0]) / length
        if np.abs(place - np.round(place)).max() < 0.01:
            return np.asarray(stamps[:, None] + edges[0] - known[0])
    known, edges, stamps = (calendars.as_months(a, like.kind) for a in (known, edges, stamps))
    count = np.round(known - known[0]).astype(np.int64)
    offsets = edges - count[:, None]
    if np.ptp(offsets, axis=0).max() > _SAME_DAY or np.ptp(offsets[0]) < 1 - _SAME_DAY:
        return None
    place = np.round(stamps - known[0])
    stride = max(np.gcd.reduce(count), 1)
    if np.abs(stamps - known[0] - place).max() > _SAME_DAY or (place % stride).any():
        return None
    return calendars.as_days(place[:, None] + offsets[0], like.kind)


def _described(time: Time) -> str:
    plain = {"position": "no labels", "number": "numbers", "duration": "durations"}
    return plain.get(time.kind, f"dates of the {time.kind} calendar")

"""The time axis: finding it, and its steps as numbers."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.digits import declared_form, digit_dates
from scieof_xr._labels.values import as_text, flat, frame_of, is_numeric, label_values
from scieof_xr._types import Array

EPOCH = "days since 1970-01-01"
_YEAR_DAYS = {"standard": 365.2425, "julian": 365.25, "noleap": 365.0, "all_leap": 366.0}
_YEAR_DAYS["360_day"] = 360.0

Labelled = xr.Dataset | xr.DataArray


@dataclass(frozen=True, eq=False)
class Time:
    """A time axis in the user's order.

    `values` are days since 1970 on a calendar, and otherwise the numbers themselves. `kind` is
    the calendar's name, "duration" (in days), "number", or "position" where there are no labels.
    It is "label" for names, tuples or repeats, whose values merely count the steps.

    The frame of an ensemble is over (member, time), and `values` lay its members end to end.
    `dates.clock_of` gives each sample's own time in every case.
    """

    frame: xr.DataArray
    name: str
    values: Array
    kind: str

    @property
    def dim(self) -> str | None:
        """The dimension's name; None for a scalar time."""
        return str(self.frame.dims[-1]) if self.frame.dims else None

    @property
    def members(self) -> str | None:
        """The name of an ensemble's dimension."""
        return str(self.frame.dims[0]) if self.frame.ndim > 1 else None

    @property
    def year(self) -> float | None:
        """The length of a year in days, where there is a calendar."""
        return _YEAR_DAYS.get(self.kind)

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
    return array.dtype.kind == "M" or since or declared_form(array) is not None


def same_units(labels: xr.DataArray, others: xr.DataArray) -> bool:
    """Whether nothing says that two sets of numbers count time differently."""
    if not (is_numeric(labels) and is_numeric(others)):
        return True
    stated = [(labels.attrs.get(key), others.attrs.get(key)) for key in ("units", "calendar")]
    return all(a is None or b is None or str(a).split() == str(b).split() for a, b in stated)


def as_numbers(labels: xr.DataArray, like: str = "standard") -> tuple[Array, str]:
    """Time labels as `Time` holds them, and their kind.

    Digits such as 20010131 are dates of the calendar `like`, unless that kind is "number".
    """
    calendar = like if like in _YEAR_DAYS else "standard"
    if like != "number" and (dates := digit_dates(labels, calendar)) is not None:
        labels = xr.DataArray(dates)
    elif is_numeric(labels) and is_dated(labels):
        try:
            bare = xr.Dataset({"labels": labels.variable.to_base_variable()})
            labels = xr.decode_cf(bare)["labels"]
        except ValueError:
            return np.ravel(labels.values).astype(np.float64), "number"  # "months since"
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


def find_time(data: Labelled, name: str | None, subject: str, like: str = "standard") -> Time:
    """The time axis that `name`, a dimension or a coordinate, picks out, or the evident one.

    `like` is as in `as_numbers`.
    """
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
    return Time(frame_of(data, tuple(map(str, labels.dims))), name, values, kind)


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


def time_like(data: Labelled, fitted: Time, subject: str, comparable: bool = True) -> Time:
    """The time axis of other data; with `comparable`, on the same scale as the fitted one."""
    if fitted.kind == "label":
        return _labels_like(data, fitted, subject)
    named = [n for n in (fitted.name, fitted.dim) if n in data.dims or n in data.coords]
    if named and named[0] not in data.dims and data[named[0]].ndim == 0:
        # Beside a real time axis, a scalar is a forecast's start or a constant's stamp.
        named = [dim for dim in time_dims(data) if data.sizes[dim] > 1] or named
    if named and _valid_time(fitted.frame, fitted.name) == fitted.name:  # else the user chose
        named = [_valid_time(data, str(named[0]))]
    time = find_time(data, named[0] if named else None, subject, fitted.kind)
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
    return time


def _described(time: Time) -> str:
    plain = {"position": "no labels", "number": "numbers", "duration": "durations"}
    return plain.get(time.kind, f"dates of the {time.kind} calendar")

"""The `start`, `end` and `step` arguments."""

import contextlib
import datetime as dt
import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._types import Array

Date: TypeAlias = str | dt.date | np.datetime64
Step: TypeAlias = str | dt.timedelta | np.timedelta64

_ISO = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d)?)?)?)?)?")


@dataclass(frozen=True)
class Period:
    """The first and the last second wanted; None leaves that side open."""

    first: np.datetime64 | None
    last: np.datetime64 | None

    def holds(self, times: Array) -> Array:
        """Which times lie in the period. A whole day does if any part of it does."""
        inside = np.ones(times.shape, dtype=bool)
        if self.first is not None:
            inside &= times >= self.first.astype(times.dtype)
        if self.last is not None:
            inside &= times <= self.last.astype(times.dtype)
        return inside

    def __str__(self) -> str:
        ends = (("from", self.first), ("up to", self.last))
        return " ".join(f"{word} {date}" for word, date in ends if date is not None)


def parse_period(start: object, end: object) -> Period:
    """The period from `start` through `end`, where a day, month or year counts in full."""
    first = last = None
    if start is not None:
        first = _parse_date(start, "start").astype("datetime64[s]")
    if end is not None:
        last = following(_parse_date(end, "end")).astype("datetime64[s]") - np.timedelta64(1, "s")
    if first is not None and last is not None and first > last:
        raise InputError(f"start ({start}) is after end ({end}). Swap them.")
    return Period(first, last)


def following(date: np.datetime64) -> np.datetime64:
    """The next year, month, day or second, whichever is the unit of `date`."""
    one: np.timedelta64 = np.ones(1, date.dtype.str.replace("M8", "m8"))[0]
    return date + one


def run_of(first: np.datetime64, last: np.datetime64) -> Array:
    """Every date from `first` to `last` inclusive, in their unit."""
    return np.arange(first, following(last), following(first) - first)


def parse_step(step: object) -> np.timedelta64 | None:
    """A positive duration in seconds. A bare number is refused because it has no unit."""
    if step is None:
        return None
    spelt: Step | None = None
    if isinstance(step, dt.timedelta | np.timedelta64):
        spelt = step
    elif isinstance(step, str) and re.search("[a-zA-Z]", step):
        # pandas wants "h" and "D", and has deprecated the other cases.
        spelt = re.sub(r"(?<=\d)d$", "D", re.sub(r"(?<=\d)H$", "h", step))
    with contextlib.suppress(ValueError):
        if (duration := pd.Timedelta(spelt)) >= pd.Timedelta(seconds=1):
            return np.timedelta64(int(duration.total_seconds()), "s")
    raise InputError(f"step must be a positive duration such as '3h' or '1D', not {step!r}.")


def _parse_date(value: object, name: str) -> np.datetime64:
    """A date in the unit that it was written in, down to seconds."""
    if isinstance(value, xr.DataArray) and value.ndim == 0:
        value = value.values[()]
    if isinstance(value, dt.datetime) and value.tzinfo:
        value = value.astimezone(dt.UTC).replace(tzinfo=None)
    if isinstance(value, str | dt.date | np.datetime64):
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", str(value).strip())
        text = re.sub(r"(?<=:\d\d)(\.\d+)?Z?$", "", text)
        if _ISO.fullmatch(text):
            with contextlib.suppress(ValueError):
                return np.datetime64(text)
    raise InputError(f"{name} must be a valid date such as '2020-01-30', not {value!r}.")

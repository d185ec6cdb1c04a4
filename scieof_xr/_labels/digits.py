"""Dates that are stored as digits: 20010131, 200101, 2001013118, or CDO's 20010131.75."""

import contextlib
import datetime
import re
from functools import partial

import cftime
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.values import label_values
from scieof_xr._types import Array

_DIRECTIVES = {"%Y": "yyyy", "%m": "mm", "%d": "dd", "%H": "hh", "%M": "mm", "%S": "ss"}
_DIRECTIVES["%j"] = "ddd"
_FORMS = ("yyyymm", "yyyyddd", "yyyymmdd", "yyyymmddhh", "yyyymmddhhmm", "yyyymmddhhmmss")
_DEKADS = "yyyymmd"  # a month's first, second or third ten days
_YEARS = (1500, 2300)  # where nothing declares a form; Julian day numbers start beyond
_NO_UNITS = ("", "1", "-", "none", "unitless", "date", "time")


def declared_form(labels: xr.DataArray) -> str | None:
    """The form, such as "yyyymmdd", that the units or the long name give to the digits."""
    units = str(labels.attrs.get("units", ""))
    for text in (units, str(labels.attrs.get("long_name", ""))) if " since " not in units else ():
        spelled = re.sub("%.", lambda match: _DIRECTIVES.get(match[0], ""), text).lower()
        found = re.search("y{4}[mdhsn]+", re.sub(r"[-/:_t ](?=mm|dd|hh|ss|nn)", "", spelled))
        if found and (form := found[0].replace("n", "m")) in _FORMS:
            return form
    return None


def digit_dates(labels: xr.DataArray, calendar: str = "standard") -> Array | None:
    """Labels as cftime dates, or None if they are other numbers or text.

    A month stands for its first day. `calendar` applies where the labels name none.
    """
    numbers, form = _numbers(np.ravel(label_values(labels))), declared_form(labels)
    if numbers is None:
        return None
    declared = form is not None
    if not declared and str(labels.attrs.get("units", "")).lower() in _NO_UNITS:
        numbers = _without_point(numbers)
        form = _evident_form(numbers)
        if form is None and _lacks_century(numbers):
            warn(
                f"The time labels {labels.name!r} ({numbers.min():.0f} to {numbers.max():.0f}) "
                "look like dates written as yymmdd, but are taken as unevenly spaced numbers. "
                "Replace them with dates or, for a model's years, set their units to 'yyyymmdd'."
            )
    if form is None:
        return None
    stated = labels.attrs.get("calendar")
    # Only a 360-day calendar has 30 February.
    has_30 = form.startswith("yyyymmdd") and (numbers // 10 ** (len(form) - 8) % 10**4 == 230).any()
    with contextlib.suppress(ValueError):
        return _dates(numbers, form, str(stated or ("360_day" if has_30 else calendar)).lower())
    cause = "single precision has rounded some" if labels.dtype == np.float32 else "some are none"
    message = (
        f"The time labels {labels.name!r} ({numbers.min():.0f} to {numbers.max():.0f}) look like "
        f"dates written as {form}, but {cause}. Replace them with dates"
    )
    if declared:
        raise InputError(f"{message}.")
    if form.startswith("yyyymmdd") and np.unique(numbers // 10 ** (len(form) - 6)).size > 2:
        warn(f"{message}; until then they are taken as unevenly spaced numbers.")
    return None


def _numbers(values: Array) -> Array | None:
    if values.dtype.kind in "OUST":
        with contextlib.suppress(ValueError, TypeError):
            values = values.astype(np.float64)
    if values.dtype.kind not in "fiu" or not values.size or not np.isfinite(values).all():
        return None
    return values.astype(np.float64)


def _without_point(numbers: Array) -> Array:
    """2001.01 to 2001.12 as 200101 to 200112. Decimal years would not all stop at .12."""
    digits = np.round(100 * numbers)
    months = np.unique(digits % 100)
    exact = np.abs(100 * numbers - digits).max() < 0.02 and _evident_form(digits) == "yyyymm"
    return digits if exact and months.size > 2 else numbers


def _evident_form(numbers: Array) -> str | None:
    """The form of that length, if every number begins with a likely year and a month."""
    form = next((f for f in _FORMS if len(f) == len(str(int(numbers.max())))), None)
    if form is None or (form != "yyyymmdd" and (numbers % 1).any()):
        return None
    years, months = numbers // 10 ** (len(form) - 4), numbers // 10 ** (len(form) - 6) % 100
    likely = (_YEARS[0] <= years) & (years <= _YEARS[1])
    # Days of the year would not all end in 1, 2 or 3, month after month.
    if form == "yyyyddd" and set(numbers % 10) == {1, 2, 3} and months.min() < months.max() <= 12:
        form = _DEKADS
    return (
        form if (likely & ((form == "yyyyddd") | ((months >= 1) & (months <= 12)))).all() else None
    )


def _lacks_century(numbers: Array) -> bool:
    """Whether numbers end in a month and a day, and jump as such dates do, whatever their year."""
    months, days, steps = numbers // 100 % 100, numbers % 100, np.diff(np.unique(numbers))
    dates = (numbers > 1e4) & (months >= 1) & (months <= 12) & (days >= 1) & (days < 32)
    return bool(dates.all() and np.unique(months).size > 2 and steps.max() > 5 * steps.min())


def _dates(numbers: Array, form: str, calendar: str) -> Array:
    """Raises ValueError if any is not a date."""
    whole, fraction = numbers.astype(np.int64), numbers % 1
    if form == _DEKADS:
        whole, form = whole // 10 * 100 + whole % 10 * 10 - 5, "yyyymmdd"  # at their middle
    if form == "yyyyddd":
        year, day = np.divmod(whole, 1000)
        if day.min() < 1 or day.max() > 366:
            raise ValueError(form)
        fields, days = [year, np.ones_like(year), np.ones_like(year)], day - 1 + fraction
    else:
        padded = whole * 10 ** (14 - len(form))
        fields = [padded // 10**10, *(padded // 10**k % 100 for k in (8, 6, 4, 2, 0))]
        if not fields[2].any():  # months, whether or not the day 00 is written
            fields[2] += 1
        # Some hourly records count 1 to 24.
        midnight = (fields[3] == 24) & (fields[4] == 0)
        fields[3][midnight] = 0
        days = midnight + fraction * {"yyyymm": 30, "yyyymmdd": 1}.get(form, 0)
    date = partial(cftime.datetime, calendar=calendar)
    starts = (date(*row) for row in np.transpose(fields).tolist())
    seconds = np.round(86400 * days).tolist()
    return np.array([a + datetime.timedelta(0, s) for a, s in zip(starts, seconds, strict=True)])

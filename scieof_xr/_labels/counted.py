"""Dates that are counted in uneven units: "months since", "years since", decimal years."""

import re

import numpy as np
import xarray as xr

from scieof_xr._labels import calendars
from scieof_xr._labels.values import is_numeric
from scieof_xr._types import Array

_SINCE = re.compile(
    r"\s*(?:calendar_|common_)?(?P<unit>mon|month|yr|year)s?\s+since\s+(?P<year>\d+)"
    r"(?:[-/](?P<month>\d+)(?:[-/](?P<day>\d+)(?:[ t_]+(?P<hour>\d+)(?::(?P<minute>\d+))?)?)?)?"
)
_CALENDARS = {"gregorian": "standard", "proleptic_gregorian": "standard", "365_day": "noleap"}
_CALENDARS |= {"366_day": "all_leap", "360": "360_day", "365": "noleap", "366": "all_leap"}
_DECIMAL = (
    r"(decimal|fractional|dec|frac)[ _.]?(year|yr|date)|(year|yr)[ _.]?(dec|frac)|\b[ac]\.?[de]\b"
)
_YEAR_UNITS = ("", "1", "-", "none", "year", "years", "yr", "yrs", "a", "time", "date")
_LIKELY_YEARS = (1500, 2300)  # where nothing says that numbers are years of the calendar
_YEARS = (0, 10000)  # that dates can have
_ON_THE_MONTH = 0.1  # months; from two decimals, and from months that are not twelfths of a year


def declares_years(labels: xr.DataArray) -> bool:
    """Whether the name, long name or units say that these are decimal years."""
    texts = (labels.name, labels.attrs.get("long_name", ""), labels.attrs.get("units", ""))
    return labels.dtype.kind == "f" and any(re.search(_DECIMAL, str(t).lower()) for t in texts)


def months_in_unit(labels: xr.DataArray) -> int:
    """How many months the labels' unit has: 1, 12, or 0 if they count neither months nor years."""
    if not is_numeric(labels) or not labels.size:
        return 0
    units = str(labels.attrs.get("units", "")).strip().lower()
    if since := _SINCE.match(units):
        return 1 if since["unit"].startswith("mon") else 12
    years = np.ravel(labels.values)
    if " since " in units or not np.isfinite(years).all() or not (years % 1).any():
        return 0  # whole years may stand for any season, so they stay numbers
    likely = _LIKELY_YEARS[0] <= years.min() and years.max() <= _LIKELY_YEARS[1]
    finer = not np.ptp(years) or np.median(np.diff(np.unique(years))) < 0.9
    return 12 * bool(finer and (declares_years(labels) or (likely and units in _YEAR_UNITS)))


def counted_days(labels: xr.DataArray, calendar: str) -> tuple[Array, str] | None:
    """Such labels as days since 1970, with their calendar; None for any others.

    `calendar` applies where the labels name none. Half a month is the middle of that month.
    """
    if not (unit := months_in_unit(labels)):
        return None
    stated = str(labels.attrs.get("calendar", "")).lower()
    stated = _CALENDARS.get(stated, stated)
    calendar = stated if stated in calendars.YEAR_DAYS else calendar
    months, day = unit * np.ravel(labels.values).astype(np.float64), 0.0
    if since := _SINCE.match(str(labels.attrs.get("units", "")).lower()):
        parts = {key: int(text or 0) for key, text in since.groupdict().items() if key != "unit"}
        months += 12 * parts["year"] + max(parts["month"], 1) - 1
        day = max(parts["day"], 1) - 1 + parts["hour"] / 24 + parts["minute"] / 1440
    if not ((12 * _YEARS[0] <= months) & (months < 12 * _YEARS[1])).all():
        return None
    halves = np.round(2 * months) / 2
    gaps = np.diff(np.unique(months))
    if (np.abs(months - halves) <= _ON_THE_MONTH).all() and (gaps > 1 - 2 * _ON_THE_MONTH).all():
        months = halves
    elif unit == 12:  # a share of the year's days
        january = (months // 12 * 12).astype(np.int64)
        start, end = (calendars.month_start(january + k, calendar) for k in (0, 12))
        return _to_the_second(start + (months - january) / 12 * (end - start) + day), calendar
    count = np.floor(months).astype(np.int64)
    length = calendars.month_start(count + 1, calendar) - calendars.month_start(count, calendar)
    day_in_month = np.minimum(np.floor(day), length - 1) + day % 1
    return _to_the_second(calendars.as_days(months, calendar) + day_in_month), calendar


def _to_the_second(days: Array) -> Array:
    return np.asarray(np.round(days * 86400) / 86400)

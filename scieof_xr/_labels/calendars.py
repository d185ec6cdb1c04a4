"""Months in each CF calendar, on arrays of days since 1970.

A month is known by its count, 12 * year + month - 1. Calendars have cftime's names.
"""

import cftime
import numpy as np

from scieof_xr._types import Array

EPOCH = "days since 1970-01-01"
YEAR_DAYS = {"standard": 365.2425, "julian": 365.25, "noleap": 365.0, "all_leap": 366.0}
YEAR_DAYS["360_day"] = 360.0
HALF_SECOND = 0.5 / 86400  # days; a stamp this close before midnight is midnight, rounded

_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LAST_JULIAN_MONTH = 12 * 1582 + 9  # of the standard calendar
_JULIAN_LAG = 13  # days, in 1970
_SHORTEST_MONTH, _LONGEST_MONTH = 28, 31  # days
_DRIFT = 4 / 30  # months: two days either way, and two more that February's length adds


def _leap_days(year: Array, calendar: str) -> Array:
    """How many there are before each year."""
    if calendar in ("noleap", "all_leap"):
        return np.asarray(year * (calendar == "all_leap"))
    past = year - 1
    skipped = 0 if calendar == "julian" else past // 100 - past // 400
    return np.asarray(past // 4 - skipped)


def month_start(count: Array, calendar: str) -> Array:
    """The first moment of each month."""
    if calendar == "360_day":
        return np.asarray(30.0 * (count - 12 * 1970))
    year, month = np.divmod(count, 12)
    leaps = _leap_days(year + (month > 1), calendar) - _leap_days(np.array(1970), calendar)
    days = 365.0 * (year - 1970) + _DAYS_BEFORE[month] + leaps
    if calendar == "standard":
        julian = month_start(count, "julian") + _JULIAN_LAG
        return np.where(count > _LAST_JULIAN_MONTH, days, julian)
    return np.asarray(days)


def month_count(days: Array, calendar: str) -> Array:
    """The month in which each moment lies."""
    days = days + HALF_SECOND
    count = np.floor(12 * (1970 + days / YEAR_DAYS.get(calendar, YEAR_DAYS["standard"])))
    count = count.astype(np.int64)
    count -= days < month_start(count, calendar)
    return np.asarray(count + (days >= month_start(count + 1, calendar)))


def as_months(days: Array, calendar: str) -> Array:
    """Each moment as its month's count plus the share of that month that has passed."""
    count = month_count(days, calendar)
    start, end = month_start(count, calendar), month_start(count + 1, calendar)
    return np.asarray(count + np.maximum(days - start, 0) / (end - start))


def as_days(months: Array, calendar: str) -> Array:
    """The inverse of `as_months`."""
    count = np.floor(months).astype(np.int64)
    start = month_start(count, calendar)
    return np.asarray(start + (months - count) * (month_start(count + 1, calendar) - start))


def monthly_steps(times: Array, calendar: str) -> Array | None:
    """The month of each of some rising times, if they are whole numbers of months apart.

    Stamps that drift around the turn of the month, as steps of a twelfth of a year do, all take the
    side on which most of them lie.
    """
    if times.size < 2 or np.median(np.diff(times)) < _SHORTEST_MONTH - 1:
        return None
    months = as_months(times, calendar)
    own = np.floor(months).astype(np.int64)
    usual_day = np.angle(np.exp(2j * np.pi * months).mean()) / (2 * np.pi)
    count = np.round(months - usual_day).astype(np.int64)
    if np.abs(months - usual_day - count).max() <= _DRIFT and np.diff(count).all():
        return np.asarray(count + int(np.ceil(np.median(own - count))))
    on_any_day = np.diff(own).all() and np.median(np.diff(times)) <= _LONGEST_MONTH + 1
    return own if on_any_day else None


def as_dates(days: Array, calendar: str, cftimes: bool) -> Array:
    """Days as cftime or NumPy dates, to the millisecond: a float holds little more."""
    milliseconds = np.round(days * 86_400_000).astype(np.int64)
    if cftimes:
        return np.asarray(cftime.num2date(milliseconds, "milliseconds since 1970-01-01", calendar))
    dates = milliseconds.astype("datetime64[ms]")
    in_range = np.abs(milliseconds).max(initial=0) < np.iinfo(np.int64).max // 10**6
    return dates.astype("datetime64[ns]") if in_range else dates  # xarray's usual unit

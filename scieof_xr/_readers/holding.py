"""Hold daily or monthly values over the steps of another time axis."""

from typing import Literal, TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._readers.dates import name_runs
from scieof_xr._types import Array

_Period: TypeAlias = Literal["yearly", "monthly", "daily", "irregular"]

# A stamp is the integer YYYYMMDDhhmmss, which compares across calendars; these cut it short.
_DAY, _MONTH = 10**6, 10**8
_UNIT = {"yearly": 100 * _MONTH, "monthly": _MONTH, "daily": _DAY, "irregular": 1}


def as_dates(dates: object, what: str) -> xr.DataArray:
    """A DataArray of datetime64 in UTC or of cftime dates, or an error about `what`."""
    if isinstance(dates, pd.DatetimeIndex | xr.CFTimeIndex):
        name = dates.name or "time"
        dates = xr.DataArray(dates, dims=name, coords={name: dates})
    if not isinstance(dates, xr.DataArray):
        raise InputError(
            f"{what} must be a time coordinate such as ds.time, not {type(dates).__name__}."
        )
    # Only the index shows the time zone in every version of xarray.
    if dates.ndim == 1 and getattr(index := dates.to_index(), "tz", None):
        utc = pd.DatetimeIndex(index).tz_convert(None)
        dates = xr.DataArray(utc.to_numpy(), dims=dates.dims, coords=dates.coords)
    values = dates.values.ravel()
    if not values.size:
        raise InputError(f"{what} has no time steps. Check the selection that made it.")
    if values.dtype.kind != "M" and not all(isinstance(v, cftime.datetime) for v in values):
        raise InputError(
            f"{what} must hold dates (datetime64 or cftime), not {values.dtype}. "
            "Decode it first, for example with xr.decode_cf."
        )
    if pd.isna(values).any():
        raise InputError(f"{what} has missing dates (NaT). Drop those steps first.")
    return dates


def hold(index: xr.DataArray, onto: xr.DataArray, what: str, *, allow_gaps: bool) -> xr.DataArray:
    """The value of a 1-D `index` in the day or month of each date of `onto`.

    Dates beyond the index are an error. So are dates in its gaps, unless `allow_gaps`.
    """
    stamps = _stamps(as_dates(index[index.dims[0]], f"The coordinate of {what}"))
    steps = _stamps(onto)
    unique, counts = np.unique(stamps, return_counts=True)
    if counts.max() > 1:
        twice = name_runs([_spell(stamp, "irregular") for stamp in unique], counts > 1)
        raise InputError(f"{what} has several values for {twice}. Keep one for each date.")
    period = _period(unique, index.attrs.get("frequency"))
    keys, wanted = stamps // _UNIT[period], steps // _UNIT[period]
    found = pd.Index(keys).get_indexer(wanted)
    values = np.where(found >= 0, index.values[found], np.nan)
    known = keys[np.isfinite(index.values)]
    if not known.size:
        raise InputError(f"{what} has no values at all. Check where it came from.")
    beyond = (wanted < known.min()) | (wanted > known.max())
    if beyond.any():
        first, last = (_spell(key * _UNIT[period], period) for key in (known.min(), known.max()))
        raise InputError(
            f"{what} runs from {first} to {last} and does not cover "
            f"{_name_steps(steps, beyond, period)}. Use a longer record, or fewer time steps."
        )
    if (gaps := ~np.isfinite(values)).any():
        problem = f"{what} ({period}) has no value for {_name_steps(steps, gaps, period)}"
        remedy = "Drop those steps, or fill the gaps, for example with interpolate_na."
        if not allow_gaps:
            raise InputError(f"{problem}. {remedy}")
        warn(f"{problem}, so the result is NaN there. {remedy}")
    if not np.array_equal(unique, np.unique(steps)):
        _doubt_coarser_steps(steps, period, what)
    attrs = {key: value for key, value in index.attrs.items() if key != "frequency"}
    return xr.DataArray(values.reshape(onto.shape), onto.coords, onto.dims, index.name, attrs)


def period_of(index: xr.DataArray) -> _Period:
    """Whether each value of a 1-D `index` stands for a year, a month, a day or an instant."""
    stamps = np.unique(_stamps(index[index.dims[0]]))
    return _period(stamps, index.attrs.get("frequency"))


def _stamps(dates: xr.DataArray) -> Array:
    fields = xr.DataArray(dates.values.ravel()).dt
    stamps = fields.year.values.astype(np.int64)
    for part in (fields.month, fields.day, fields.hour, fields.minute, fields.second):
        stamps = stamps * 100 + part.values
    return np.asarray(stamps)


def _month_numbers(stamps: Array) -> Array:
    year, month = np.divmod(stamps // _MONTH, 100)
    return np.asarray(12 * year + month)


def _period(stamps: Array, declared: object) -> _Period:
    """What each of the sorted, distinct stamps stands for."""
    months = np.diff(_month_numbers(stamps))
    if declared == "yearly" and (months >= 12).all():
        return "yearly"
    if (months > 0).all():
        days = stamps // _DAY % 100
        # The start, middle or end of each month; the last two vary with the month's length.
        if declared == "monthly" or ((months == 1).any() and np.ptp(days) <= 3):
            return "monthly"
    return "daily" if np.diff(stamps // _DAY).all() else "irregular"


def _doubt_coarser_steps(steps: Array, period: _Period, what: str) -> None:
    """Monthly or yearly steps are usually means, which one held value does not represent."""
    months = np.diff(_month_numbers(np.unique(steps)))
    if len(months) > 1 and months.min() > {"yearly": 12, "monthly": 1}.get(period, 0):
        warn(
            f"{what} is {period} but the time steps are further apart. Each step takes the one "
            "value at its date, not a mean over the step. If the steps are means, use an index "
            "averaged the same way."
        )


def _spell(stamp: int, period: _Period) -> str:
    d = f"{stamp:014d}"
    text = f"{d[:4]}-{d[4:6]}-{d[6:8]} {d[8:10]}:{d[10:12]}"
    return text[: {"yearly": 4, "monthly": 7, "daily": 10, "irregular": 16}[period]]


def _name_steps(steps: Array, chosen: Array, period: _Period) -> str:
    _, first = np.unique(steps // _UNIT[period], return_index=True)
    names = name_runs([_spell(stamp, period) for stamp in steps[first]], chosen[first])
    return f"{names} ({chosen.sum()} of {len(steps)} steps)"

"""The steps that an index is read onto, placed by their time bounds where those are known."""

from dataclasses import dataclass

import cftime
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.bounds import PLACED_BY_BOUNDS, time_bounds
from scieof_xr._labels.roles import named_in
from scieof_xr._labels.time import EPOCH, Time, find_time
from scieof_xr._readers.holding import as_dates, hold, period_of
from scieof_xr._types import Array

_SHORTEST_MONTH = 28  # days


@dataclass(frozen=True)
class Stamps:
    """Each step's stamp and, if it has bounds, their middle and their usual length in days."""

    stamps: xr.DataArray
    middles: xr.DataArray | None = None
    length: float = 0.0


def steps_of(onto: object) -> Stamps:
    """The steps of a Dataset, of a field or of a time coordinate."""
    if isinstance(onto, xr.DataArray) and onto.name not in onto.coords and onto.ndim > 1:
        onto = onto.coords.to_dataset()
    if not isinstance(onto, xr.Dataset):
        return Stamps(as_dates(onto, "onto"))
    time = find_time(onto, None, "onto")
    if time.year is None:
        raise InputError(
            f"{time.name!r} of onto must hold dates, not {time.show(np.arange(time.values.size))}. "
            "Decode it first, for example with xr.decode_cf."
        )
    labels = onto[time.name]
    decoded = labels.dtype.kind == "M" or isinstance(labels.values.flat[0], cftime.datetime)
    stamps = as_dates(labels, "onto") if decoded else _dates(time.values, time)
    if (bounds := time_bounds(onto, time)) is None:
        return Stamps(stamps)
    return Stamps(stamps, _dates(bounds.mean(axis=1), time), float(np.median(np.diff(bounds))))


def hold_over(index: xr.DataArray, steps: Stamps, what: str) -> xr.DataArray:
    """The value of a 1-D `index` for each step, and NaN with a warning in its gaps."""
    period = period_of(index)
    if steps.middles is None or period == "irregular":  # instants are matched by their stamps
        if period != "irregular":
            _doubt_stamps(steps.stamps, what)
        return hold(index, steps.stamps, what, allow_gaps=True)
    if period == "daily" and 2 <= steps.length < _SHORTEST_MONTH:  # `hold` doubts longer steps
        warn(
            f"{what} is daily but the time steps cover {steps.length:g} days. Each takes the value "
            "of its middle day, not a mean over the step. Use an index averaged the same way."
        )
    return hold(index, steps.middles, what, allow_gaps=True).assign_attrs(PLACED_BY_BOUNDS)


def _dates(days: Array, time: Time) -> xr.DataArray:
    # Whole seconds, or rounding could put midnight in the day before.
    seconds = np.round(days * 86400).reshape(time.frame.shape)
    dates = cftime.num2date(seconds, EPOCH.replace("days", "seconds"), time.kind)
    return xr.DataArray(dates, time.frame.coords, time.frame.dims)


def _doubt_stamps(stamps: xr.DataArray, what: str) -> None:
    """Warn if the stamps name bounds that are not at hand, and seem to be their ends.

    Stamps at midnight may open or close their periods. Records start with a year, month or day,
    so a first stamp that is past such a start suggests that they close them.
    """
    bounds = named_in(stamps, "bounds")
    if not bounds or stamps.size < 2:
        return
    parts = xr.DataArray(np.sort(stamps.values, axis=None)).dt
    midnight = (parts.hour.values == 0) & (parts.minute.values == 0)
    if midnight.all():
        monthly = (parts.day.values == 1).all()
        late = (parts.month if monthly else parts.day).values[0] != 1
    else:
        late = midnight[-1] and not midnight[0]
    if late:
        warn(
            f"{what} was placed by the stamps of {stamps.name!r}, which may mark the ends of their "
            f"periods. If so, steps have the next period's value. Pass onto=ds, with {bounds!r} in "
            "it, to place them by their bounds."
        )

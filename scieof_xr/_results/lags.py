"""Pairing a series with a field that follows it by some steps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._bases.functions import Polynomials
from scieof_xr._core.neighbours import locate_times
from scieof_xr._errors import InputError, is_integer, shown, warn
from scieof_xr._labels import calendars
from scieof_xr._labels.dates import calendar_of, clock_of
from scieof_xr._labels.meeting import Meeting, meet, names_years, one_series
from scieof_xr._labels.steps import even_step, labels_for
from scieof_xr._labels.time import Time, edge_names, on_one_scale
from scieof_xr._labels.values import without_fills
from scieof_xr._prepare.terms import Terms
from scieof_xr._types import Array


def listed_lags(lag: object) -> list[int]:
    """What ``lag=`` asks for."""
    given = np.ravel(lag).tolist() if isinstance(lag, xr.DataArray | np.ndarray) else lag
    lags: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not lags or not all(is_integer(each) for each in lags) or len(set(lags)) < len(lags):
        raise InputError(f"lag is {shown(lag)}. Give a whole number of steps, or a list of them.")
    return [int(each) for each in lags]


def is_list(lag: Any) -> bool:
    """Whether ``lag=`` asks for a dimension."""
    return not (is_integer(lag) or getattr(lag, "ndim", 1) == 0)


def sample_times(time: Time) -> tuple[Array, tuple[float, ...]]:
    """When each sample was taken, and the calendar's periods. Undated samples go by their order."""
    clock = clock_of(time)
    if clock is None:
        return np.arange(time.values.size, dtype=np.float64) % time.frame.shape[-1], ()
    return clock.values, tuple(clock.cycles)


def steps_before(time: Time, lag: int) -> Array:
    """For each step of one member, the step that is `lag` earlier, or -1.

    Where the steps have no one length, they are counted in their order.
    """
    size = time.frame.shape[-1]
    if not lag:
        return np.arange(size)
    if time.kind != "label" and even_step(time) is not None:
        return meet(time, time, -lag).index
    order = np.arange(size) if time.kind == "label" else np.argsort(time.values[:size])
    place = np.argsort(order) - lag
    return np.where((place >= 0) & (place < size), order[place % size], -1)


def warn_of_steps(time: Time, unmet: Array, lags: list[int]) -> None:
    """Warn of a field's `unmet` steps amid the others, and of a lag in steps of several lengths."""
    if time.kind == "label":
        return
    met = time.values[~unmet]
    if (
        met.size
        and (between := unmet & (met.min() < time.values) & (time.values < met.max())).any()
    ):
        warn(
            f"The field's times {time.show(between)} lie between those of the series, so the "
            "regression leaves them out. Average the field onto the series' steps to use them. A "
            "lag counts the field's own steps."
        )
    if any(lags) and even_step(time) is None:
        steps = np.diff(np.unique(time.values))
        warn(
            f"The field's steps are uneven, from {steps.min():g} to {steps.max():g}"
            f"{' days' * time.in_days}, so a lag in steps is not one length of time. Reindex it "
            "onto even steps, with NaN where it has no data."
        )


def _is_yearly(time: Time) -> bool:
    return (step := even_step(time)) is not None and step.months == 12


def _is_seasonal(time: Time) -> bool:
    """Whether there is one step a year, with bounds."""
    return time.bounds is not None and _is_yearly(time)


def season_of(time: Time) -> list[int] | None:
    """The months of a series of seasonal means, from 1 to 12; None for any other series."""
    if time.bounds is None or not _is_seasonal(time):
        return None
    ends = calendars.as_months(time.bounds[0], calendar_of(time))
    if np.abs(ends - np.round(ends)).max() > 0.05:  # a time zone moves them by less
        return None
    return [month % 12 + 1 for month in range(*np.round(ends).astype(int))]


def _inverted(index: Array, size: int) -> Array:
    """For each of `size` places, the position at which `index` names it, or -1."""
    result = np.full(size + 1, -1)
    result[index] = np.arange(index.size)
    return result[:-1]


def series_before(field: Time, series: Time, lag: int, subject: str) -> Meeting:
    """For each of a field's steps, the series' steps that are `lag` of the field's earlier.

    Seasons that overlap go together. Otherwise the series' season is the one before the field's.
    """
    if field.kind == "label":
        index = locate_times(field.values, series.values[: series.frame.shape[-1]])
    elif _is_seasonal(series) and field.bounds is None and _is_yearly(field):
        return Meeting(_inverted(meet(series, field, lag, "The field").index, field.values.size))
    elif not lag or even_step(field) is not None:
        return meet(field, series, -lag, subject, drives=True)
    else:
        index = meet(field, series, 0, subject, drives=True).index
    return Meeting(np.append(index, -1)[steps_before(field, lag)])


def are_comparable(field: Time, series: Time) -> bool:
    """Whether two axes can meet: on one scale, or by whole months in different calendars."""
    if field.kind == series.kind or not (field.year and series.year):
        return on_one_scale(field, series) or field.kind == "label" or names_years(field, series)
    steps = [even_step(field), even_step(series)]
    monthly = [step is not None and step.months > 0 for step in steps]
    bounded = [time.bounds is not None for time in (field, series)]
    return all(monthly) or any(m and b for m, b in zip(monthly, bounded, strict=True))


def is_finer(field: Time, series: Time) -> bool:
    """Whether a field has several steps within each of the bounds of a series' steps."""
    if series.bounds is None or field.year is None or field.values.size < 2:
        return False
    return meet(series, field, subject="The field").averages


def averaged_onto(array: xr.DataArray, time: Time, series: Time) -> xr.DataArray:
    """Such a field's means over the series' steps that it covers, on those steps' labels."""
    series, dim = one_series(series), str(time.dim)
    assert series.bounds is not None
    meeting = meet(series, time, subject="The field")
    labels = [labels_for(series, days).data for days in (series.values, *series.bounds.T)]
    names = (time.name, *edge_names(time.name))
    coords = {name: (dim, values) for name, values in zip(names, labels, strict=True)}
    return (
        meeting.take(without_fills(array, dim), dim)
        .assign_coords(coords)
        .isel({dim: meeting.covered})
    )


def follows_the_lag(terms: Terms | None) -> bool:
    """Whether a lag changes what the terms can fit. Cycles and polynomials fit the same at any."""
    if terms is None:
        return False
    shapes = terms.expansion.trends
    return bool(terms.covariates) or not all(isinstance(f, Polynomials) for f in shapes)

"""The raw right field of two paired models, from the raw left one."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import calendars, steps
from scieof_xr._labels.dates import calendar_of, local_middles
from scieof_xr._labels.further import valid_times
from scieof_xr._labels.meeting import one_series
from scieof_xr._labels.time import Time
from scieof_xr._results.anomalies import Climate
from scieof_xr._results.components import Components
from scieof_xr._results.pairing import Pairing
from scieof_xr._results.record import labelled_fields, raw_values, terms_of
from scieof_xr._state import State
from scieof_xr._types import Array


def _months(clock: Time) -> Array:
    return calendars.month_count(local_middles(clock), calendar_of(clock))


def _right_stamps(pairing: Pairing, given: Time) -> Time:
    """For monthly or seasonal times of the left field, the right model's that go with them."""
    left, right = (one_series(side.state.time) for side in pairing.sides)
    ours, theirs = (
        own[0] % time.values.size for own, time in zip(pairing.samples, (left, right), strict=True)
    )
    count = np.round((_months(given) - _months(left)[ours]) / steps.step_of(left).months)
    repeated = np.full(count.size, theirs)
    bounds = None if right.bounds is None else right.bounds[repeated]
    frame = right.frame.isel({str(right.dim): repeated})
    start = replace(right, frame=frame, values=right.values[repeated], bounds=bounds)
    return steps.shifted(start, count.astype(np.int64), like=right)


def _valid(pairing: Pairing, time: Time) -> Time:
    """The samples of the left field's data, at the times of the right field that they predict."""
    left, right = (side.state.time for side in pairing.sides)
    step = steps.even_step(left)
    if not time.name or step is None:
        return time
    clocks = [one_series(own) for own in (left, right)]
    ours, theirs = (own % c.values.size for own, c in zip(pairing.samples, clocks, strict=True))
    moved = steps.shifted(clocks[0], pairing.lag) if pairing.lag else clocks[0]
    alike = np.array_equal(moved.values[ours], clocks[1].values[theirs])
    restamped = bool(step.months and time.year) and not alike
    if not (pairing.lag or restamped):
        return time
    if valid_times(time, left, "The data").name != time.name:
        raise InputError(
            "The data are forecasts with their own valid times, and the right field is at other "
            "times again. Predict one lead at a time, with its valid times as the time axis."
        )
    given = one_series(time)
    later = _right_stamps(pairing, given) if restamped else steps.shifted(given, pairing.lag, left)
    labels = later.frame[later.name].variable
    frame = time.frame
    frame = frame.drop_vars(
        [n for n, c in frame.coords.items() if time.dim in c.dims or n == time.name]
    )
    if time.dim:
        frame = frame.rename({time.dim: later.dim}) if later.dim != time.dim else frame
    frame = frame.assign_coords({later.name: labels if time.dim else labels.squeeze()})
    copies = time.values.size // later.values.size
    bounds = None if later.bounds is None else np.tile(later.bounds, (copies, 1))
    return Time(frame, later.name, np.tile(later.values, copies), later.kind, bounds)


def _require_steps_as_fitted(fitted: Time, given: Time) -> None:
    """Raise for the days of a monthly relation, which would each pass for a month."""
    ours, theirs = steps.even_step(fitted), steps.even_step(given) if given.dim else None
    if ours and theirs and ours.months and given.year and theirs.length < ours.length / 2:
        raise InputError(
            f"The left model has a value each {ours.words}, but the data have one each "
            f"{theirs.words}. Average them as the fitted data were, as with .resample(...).mean()."
        )


def _error_variance(side: Components, errors: Array) -> Array:
    """At each site: the variance of errors (sample, mode), plus a share of what the model omits."""
    state, root = side.state, np.linalg.qr(errors, mode="r") / np.sqrt(len(errors))
    own = state.preparation.variance
    spread = np.ones(state.weights.size) if own is None else own
    omitted = side.omitted * state.total / state.steps.size * spread / (state.weights @ spread)
    return np.asarray(np.sum(side.at_sites(root) ** 2, axis=0) + omitted)


def _raw(state: State, maps: Array, variance: Array | None, series: Array) -> Array:
    return raw_values(state, series @ maps.T, variance)


def predict(pairing: Pairing, slopes: Array, data: object, climate: Climate) -> xr.DataArray:
    """The right field, where `slopes` turn the left side's components into the right side's."""
    left, right = pairing.sides
    record, values = left.read(data, climate, lazy=True)
    _require_steps_as_fitted(left.state.time, record.time)
    state, time = right.state, _valid(pairing, record.time)
    tables = [f.preparation.own_climate or f.preparation.climate for f in state.fields]
    U = state.patterns[:, : right.size.size]
    maps = np.hstack([U, np.vstack([table.values for table in tables])])
    scores = values @ slopes / right.size + right.mean
    series: Any = np.concatenate([scores, terms_of(state, time, record.reading.data)], axis=1)
    skewed = not state.fields[0].preparation.link.is_identity
    variance = _error_variance(right, right.values - left.values @ slopes) if skewed else None
    raw = partial(_raw, state, maps, variance)
    if isinstance(series, da.Array):  # the right field may be much the larger
        chunks = da.core.normalize_chunks(("auto", -1), (len(series), len(maps)), dtype=float)
        series = series.rechunk((chunks[0], -1))
        field = series.map_blocks(raw, chunks=chunks, meta=np.empty((0, 0)))
    else:
        field = raw(series)
    return labelled_fields(state, field.reshape(*time.frame.shape, len(maps)), time.frame)

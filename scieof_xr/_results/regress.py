"""A field regressed on any series, or on time, without a model."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, require_probability, shown
from scieof_xr._inference.site_fits import Regressors
from scieof_xr._inference.trends import trend_errors, with_calendar_cycles
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import label_positions, with_edges
from scieof_xr._labels.dates import centred
from scieof_xr._labels.time import (
    Labelled,
    Time,
    listed,
    refuse_repeats,
    time_like,
)
from scieof_xr._labels.values import check_values, decoded, frame_of, plain_numbers, streamed
from scieof_xr._prepare.fields import FieldsInTime, fields_in_time
from scieof_xr._prepare.removal import build_terms
from scieof_xr._prepare.terms import Terms
from scieof_xr._results import labelling, lags, site_maps
from scieof_xr._results.site_maps import FieldBySite, PairedRows
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class _Regressed:
    """A decoded field of the Dataset `source`, its times, and the terms that it loses."""

    array: xr.DataArray
    source: xr.Dataset
    time: Time
    terms: Terms | None

    @property
    def columns(self) -> Array:
        """The terms as (step, term)."""
        return np.empty((self.time.values.size, 0)) if self.terms is None else self.terms.values


def _records(fields: FieldsInTime, data: Labelled, on: object = None) -> dict[str, _Regressed]:
    """Each field by its name, without the one that `on` names."""
    time, names = fields.time, fields.names
    if time.values.size < 3:
        raise InputError(f"The data have {time.show(slice(None))}, and a regression needs 3 times.")
    if isinstance(data, xr.Dataset):
        others = [name for name in names if not (isinstance(on, str) and name == on)]
        names = site_maps.widest(fields.data, others or names)
    steps = np.arange(time.values.size)
    terms = build_terms(fields.wanted, time, steps) if fields.wanted else None
    arrays = {name: decoded(streamed(fields.data[name], time.dim)) for name in names}
    return {name: _Regressed(array, fields.data, time, terms) for name, array in arrays.items()}


def _no_finer_than(series: xr.DataArray, data: Labelled, remove: object) -> FieldsInTime | None:
    """The fields averaged over the season or the bounds of a coarser series; else None."""
    fields = fields_in_time(data, None, None)
    coarser = _time_of(series, fields.time)
    if not (lags.are_comparable(fields.time, coarser) and lags.is_finer(fields.time, coarser)):
        return None
    if months := lags.season_of(coarser):
        return fields_in_time(data, remove, months)
    means = {k: lags.averaged_onto(fields.field(k), fields.time, coarser) for k in fields.names}
    averaged = xr.Dataset(means) if isinstance(data, xr.Dataset) else means[fields.names[0]]
    return fields_in_time(averaged, remove, None)


def _series(on: object, data: Labelled) -> xr.DataArray:
    """`on` as numbers in memory."""
    if isinstance(on, str):
        source = data if isinstance(data, xr.Dataset) else data.coords.to_dataset()
        on = with_edges(cov.variable(source, on, "series"), source)
    if isinstance(on, pd.Series):
        on = on.rename_axis(on.index.name or "time").to_xarray()
    if not isinstance(on, xr.DataArray):
        raise InputError(
            f"on is {shown(on)}, which has no times to go by. Give a series as a DataArray, or "
            "the name of one in the data."
        )
    series = plain_numbers(on.compute())
    site_maps.require_numbers(series, "on")
    series = decoded(series)
    check_values(str(series.name or "on"), series.values)
    return series


def _time_of(series: xr.DataArray, like: Time) -> Time:
    time = time_like(series, like, "the series", comparable=False)
    refuse_repeats(time, "The series")
    if time.dim is None:
        raise InputError("on has one time, and a regression needs 3. Give a series.")
    return time


def _pairing(record: _Regressed, values: Array, lag: int, name: str, extent: str) -> PairedRows:
    """The field with (its step, column) values from `lag` steps earlier."""
    time, columns, rows = record.time, record.columns, np.flatnonzero(~np.isnan(values[:, 0]))
    own = rows
    if lag and lags.follows_the_lag(record.terms):
        before = lags.steps_before(time, lag)
        rows = rows[before[rows] >= 0]
        own = before[rows]
    if rows.size < 3:
        remedy = "Give a shorter lag" if lag else "Give both over one period"
        raise InputError(
            f"The field and {name} meet at {rows.size} times{f' at lag {lag}' * bool(lag)}, and a "
            f"regression needs 3. The field has {time.show(slice(None))}, and {name} {extent}. "
            f"{remedy}."
        )
    times, periods = lags.sample_times(time)
    later = None if own is rows else columns[rows]
    regressors = Regressors.of(values[rows], columns[own], times[rows], periods, later)
    if not regressors.values.any(axis=0).all():
        if np.ptp(values[rows], axis=0).all():
            raise InputError(f"Nothing is left of {name} once the terms leave it. Remove less.")
        raise InputError(
            f"The series is constant at the {rows.size} times that it shares with the field, so "
            f"{name} has no slope. Give one that varies; a composite needs both true and false."
        )
    pairing = PairedRows(rows, regressors)
    pairing.warn_if_short(lag)
    return pairing


def _regressed(
    record: _Regressed, series: xr.DataArray, asked: list[int], level: float
) -> xr.Dataset:
    time, own = record.time, _time_of(series, record.time)
    if not lags.are_comparable(time, own):
        raise InputError(
            f"The field has the times {time.show(slice(None))} ({time.kind}), and the series "
            f"{own.show(slice(None))} ({own.kind}), which cannot be compared. Give them labels of "
            "one kind; .convert_calendar() changes a calendar."
        )
    further = [str(dim) for dim in series.dims if dim != own.dim]
    if shared := [dim for dim in further if dim in record.array.dims]:
        return _one_by_one(record, series, shared, asked, level)
    name, pairings = repr(series.name) if series.name else "the series", []
    numbers = series.astype(np.float64).transpose(own.dim, ...)
    for lag in asked:
        before = lags.series_before(time, own, lag, "The series")
        values = before.take(numbers, str(own.dim)).values.reshape(time.values.size, -1)
        alike = (np.isnan(values) == np.isnan(values[:, :1])).all()
        for columns in np.hsplit(values, 1 if alike else values.shape[1]):
            pairings.append(_pairing(record, columns, lag, name, own.show(slice(None))))
    lags.warn_of_steps(time, ~lags.series_before(time, own, 0, "The series").covered, asked)
    sites, noun = (
        FieldBySite.of(record.array, (time.dim,), record.source),
        str(series.name or "the series"),
    )
    slope = (f"{sites.long_name} where {noun} is true, less where it is false", sites.units)
    if series.dtype != bool:
        covariate = cov.Covariate(noun, str(series.attrs.get("units", "")))
        slope = f"{sites.long_name} per unit of {noun}", labelling.per_unit(sites.units, covariate)
    # A scalar coordinate, such as the place of a series, would pass for one of the field's.
    labels = frame_of(series, tuple(further))
    labels = labels.drop_vars([k for k, c in labels.coords.items() if not c.ndim])
    leading = site_maps.lag_labels(asked, labels, noun)
    found = site_maps.relation_maps(sites, pairings, leading, level, slope, noun)
    used = np.unique(np.concatenate([pairing.rows for pairing in pairings]))
    return found.assign_attrs(comment=f"regressed over {time.show(used)}")


def _one_by_one(
    record: _Regressed, series: xr.DataArray, shared: list[str], asked: list[int], level: float
) -> xr.Dataset:
    """Each member of the field on its own series."""
    dim, array = shared[0], record.array
    if len(shared) > 1:
        raise InputError(
            f"on varies along {shared} as the field does, so it is a field and not a series. "
            "Select one site of it, or average it over a region."
        )
    found = label_positions(array[dim], series[dim])
    if found.min() < 0:
        raise InputError(
            f"The field has {listed(array[dim].values)} along {dim!r}, but on has "
            f"{listed(series[dim].values)}. Select the same of both."
        )
    maps = []
    for k, place in enumerate(found):
        member = replace(record, array=array.isel({dim: [k]}))
        maps.append(_regressed(member, series.isel({dim: place}), asked, level))
    return xr.concat(maps, dim, coords="minimal", compat="override", join="override")


def regress(
    data: Labelled, on: object, lag: object, remove: object, season: object, level: object
) -> xr.Dataset:
    """The slope, correlation and significance of each field against a series."""
    level, asked = require_probability(level, "level"), lags.listed_lags(lag)
    series = _series(on, data)
    fields = _no_finer_than(series, data, remove) if season is None else None
    records = _records(fields or fields_in_time(data, remove, season), data, on)
    found = {name: _regressed(each, series, asked, level) for name, each in records.items()}
    joined = site_maps.by_name(found)
    return joined if lags.is_list(lag) else joined.isel(lag=0)


def _tested_trend(pairing: PairedRows, cyclic: Regressors, level: float, values: Array) -> Array:
    slope, errors = trend_errors(pairing.of(values), pairing.regressors, cyclic)
    margin = errors.margin(level)
    return np.array([errors.p_value(slope), slope - margin, slope + margin])


def _trend(record: _Regressed, level: float) -> xr.Dataset:
    time, order = record.time, np.argsort(record.time.values)
    length, unit = site_maps.trend_unit(time)
    times = centred(time).values[order]
    line = Regressors.of(times[:, None] / length, record.columns[order], times, tuple(time.cycles))
    if not line.values.any():
        raise InputError("The terms in remove take out the trend itself. Leave those out.")
    pairing, sites = (
        PairedRows(order, line),
        FieldBySite.of(record.array, (time.dim,), record.source),
    )
    pairing.warn_if_short()
    slope, correlation = site_maps.slopes_and_correlations(sites, [pairing])
    test = sites.statistics(partial(_tested_trend, pairing, with_calendar_cycles(line), level), 3)
    units = labelling.per_unit(sites.units, unit)
    interval = f"end of the {100 * (1 - level):g}% interval of the trend"
    maps = {
        "slope": (slope, f"trend of {sites.long_name} per {unit.name}", units),
        "correlation": (correlation, f"correlation of {sites.long_name} with time", "1"),
        **site_maps.tested(test[:1], level),
        "low": (test[1], f"lower {interval}", units),
        "high": (test[2], f"upper {interval}", units),
    }
    return sites.labelled(maps, xr.DataArray(False))


def trend(data: Labelled, remove: object, season: object, level: object) -> xr.Dataset:
    """The linear trend of each field, with its interval and its test."""
    level = require_probability(level, "level")
    records = _records(fields_in_time(data, remove, season), data)
    return site_maps.by_name({name: _trend(each, level) for name, each in records.items()})

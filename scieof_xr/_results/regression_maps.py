"""Any field, on any grid, regressed on each score."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, require_probability, shown, warn
from scieof_xr._inference.site_fits import Regressors
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import label_positions, with_edges
from scieof_xr._labels.meeting import Meeting, one_series
from scieof_xr._labels.time import Time, listed, refuse_repeats, time_dims, time_like
from scieof_xr._labels.values import decoded, streamed
from scieof_xr._prepare.links import Link
from scieof_xr._prepare.reading import read
from scieof_xr._prepare.seasons import seasonal_means
from scieof_xr._results import labelling, lags, locate, site_maps
from scieof_xr._results.gaussian import gaussian_values, through_link
from scieof_xr._results.site_maps import FieldBySite, PairedRows
from scieof_xr._state import State
from scieof_xr._types import Array

_SUBJECT = "the data"


def _fields(state: State, data: object) -> dict[str, xr.DataArray]:
    """A DataArray as it is; of a Dataset, the model's own fields, or else all that it has."""
    if isinstance(data, xr.DataArray):
        site_maps.require_numbers(data, "data")
        return {str(data.name): data}
    if not (isinstance(data, xr.Dataset) and (names := cov.field_names(data))):
        raise InputError(f"data is {shown(data)}. Give a DataArray or Dataset of real numbers.")
    timed = site_maps.widest(data, [name for name in names if time_dims(data[name])] or names)
    names = [name for name in state.each_field() if name in names] or timed
    return {name: with_edges(data[name], data) for name in names}


def _linked(state: State, array: xr.DataArray, data: object) -> xr.DataArray:
    """A raw response as the Gaussian field that the modes describe; other fields as they are."""
    own = state.each_field().get(str(array.name))
    if own is None or own.preparation.link.is_identity:
        return array
    preparation = own.preparation
    if preparation.linked_name != preparation.long_name and preparation.linked_name in str(
        array.attrs.get("long_name")
    ):
        return array  # such as the model's anomalies
    reading = read(preparation, data)
    used = ~locate.match_cells(own.layout, reading.space)[1]
    try:
        if all(covariate.name in reading.data for covariate in own.regressors):
            values = gaussian_values(own, reading, used, reading.terms())
        else:  # without F, the depth of a censored value beyond its limit is unknown
            values = through_link(preparation.link, reading, used)
        result = reading.labelled(values)
    except InputError as error:
        raise InputError(f"{error} To regress the values as they are, rename them.") from None
    result.attrs = labelling.attrs(preparation.linked_name, preparation.linked_units)
    return with_edges(result, reading.data)


@dataclass(frozen=True, eq=False)
class _PairedField:
    """A decoded `array` at these times, and each fitted member's position in it, or -1."""

    array: xr.DataArray
    time: Time
    members: Array
    samples: tuple[str, ...]


def _members(fitted: Time, array: xr.DataArray) -> Array:
    """Each fitted member's position in the field, or -1. A field without members serves all."""
    dim, count = fitted.members, fitted.values.size // fitted.frame.shape[-1]
    if dim is None or dim not in (*array.dims, *array.coords):
        return np.zeros(count, dtype=int)
    if dim in array.coords and dim in fitted.frame.coords:
        found = label_positions(fitted.frame[dim], array[dim])
    else:
        found = np.arange(count) if array[dim].size == count else np.full(count, -1)
    if np.sum(found >= 0) < array[dim].size:
        raise InputError(
            f"The data have the members {listed(array[dim].values)} along {dim!r}, but the model "
            f"has scores for {listed(fitted.frame[dim].values)}. Select among those."
        )
    return found


def _read(state: State, array: xr.DataArray) -> _PairedField:
    """The field, averaged as the model's record was if it is finer."""
    fitted, season = state.time, state.fields[0].preparation.season
    time = time_like(array, fitted, _SUBJECT, comparable=False)
    if not lags.are_comparable(time, fitted):
        time = time_like(array, fitted, _SUBJECT)  # which says why not
    refuse_repeats(time, "The data")
    if time.dim is None:
        raise InputError("The data have one time, and a regression needs 3. Give a record.")
    array = decoded(streamed(array, time.dim))
    if lags.is_finer(time, fitted):
        if season is None:
            array = lags.averaged_onto(array, time, fitted)
        else:
            means = seasonal_means(season, array.to_dataset(name="_"), time, _SUBJECT)
            array = means.data["_"].rename(array.name)
        time = time_like(array, fitted, _SUBJECT, comparable=False)
    samples = tuple(dim for dim in (fitted.members, time.dim) if dim and dim in array.dims)
    return _PairedField(array, time, _members(fitted, array), samples)


def _on_field(state: State, values: Array, meeting: Meeting) -> Array:
    """(fitted step, column) values as (member x the field's step, column), with NaN elsewhere."""
    table = labelling.spread_out(values, state.steps, state.time.values.size)
    table = table.reshape(-1, state.time.frame.shape[-1], values.shape[1])
    taken = meeting.take(xr.DataArray(table, dims=("member", "step", "column")), "step")
    return np.asarray(taken.values.reshape(-1, values.shape[1]))


def _pairing(state: State, field: _PairedField, lag: int) -> PairedRows:
    """The scores `lag` steps before the field. Each loses the removed terms at its own time."""
    preparation, time, count = state.fields[0].preparation, field.time, len(state.rotation)
    known = np.hstack([state.scores.values @ state.score_rotation, preparation.time_columns])
    before = lags.series_before(time, one_series(state.time), lag, "The model")
    scores, terms = np.hsplit(_on_field(state, known, before), [count])
    member, step = np.divmod(np.arange(len(scores)), time.values.size)
    paired, later = np.isfinite(terms[:, 0]) & (field.members[member] >= 0), None
    if lag and lags.follows_the_lag(preparation.terms):
        now = lags.series_before(time, one_series(state.time), 0, "The model")
        later = _on_field(state, preparation.time_columns, now)
        paired &= np.isfinite(later[:, 0])
        later = later[paired]
    if paired.sum() < 3:
        remedy = "Give a shorter lag" if lag else "Give the field at the model's times"
        raise InputError(
            f"The data meet {paired.sum()} of the fitted times{f' at lag {lag}' * bool(lag)}, and "
            f"a regression needs 3. They have {time.show(slice(None))}, and the model "
            f"{state.time.show(state.steps)}. {remedy}."
        )
    times, periods = lags.sample_times(time if before.averages else state.time)
    times = times[(step if before.averages else before.index[step])[paired]]
    regressors = Regressors.of(scores[paired], terms[paired], times, periods, later)
    if not lag and not before.averages and paired.sum() == state.steps.size:
        # Over the whole record the scores are anomalies already, though gaps leave them a trace
        # of the terms. They stay as users see them.
        regressors = replace(regressors, values=scores[paired] - scores[paired].mean(axis=0))
    return PairedRows((field.members[member] * time.values.size + step)[paired], regressors)


def _unmet(state: State, time: Time) -> Array:
    """Which of the field's steps are none of the model's."""
    return ~lags.series_before(time, one_series(state.time), 0, "The model").covered


def _maps(
    state: State, array: xr.DataArray, data: object, asked: list[int], level: float
) -> xr.Dataset:
    field = _read(state, _linked(state, array, data))
    pairings = [_pairing(state, field, lag) for lag in asked]
    for pairing, lag in zip(pairings, asked, strict=True):
        pairing.warn_if_short(lag)
    lags.warn_of_steps(field.time, _unmet(state, field.time), asked)
    sites = FieldBySite.of(field.array, field.samples, data)
    modes = labelling.by_mode(np.zeros(len(state.rotation)), "mode", "", "")
    leading = site_maps.lag_labels(asked, modes, "the score")
    slope = (f"{sites.long_name} per unit score", sites.units)
    return site_maps.relation_maps(sites, pairings, leading, level, slope, "the score")


def regression_maps(state: State, data: object, lag: object, level: object) -> xr.Dataset:
    """The slope, correlation and significance of each field against each score."""
    level, asked = require_probability(level, "level"), lags.listed_lags(lag)
    fields = _fields(state, data)
    found = site_maps.by_name({k: _maps(state, v, data, asked, level) for k, v in fields.items()})
    return found if lags.is_list(lag) else found.isel(lag=0)


def correlation_maps(state: State, data: object) -> xr.DataArray:
    """One field's correlations alone: computed, on the fit's layout, and without masked sites."""
    reading = read(replace(state.preparation, link=Link()), data)
    space, array = reading.space, with_edges(reading.array, reading.data)
    if not isinstance(data, xr.DataArray) or data.name == state.response.name:
        array = _linked(state, array, data)
    reading.require_whole_maps()
    field = _read(state, array)
    extra = [dim for dim in array.dims if dim not in (*field.samples, *space.dims)]
    if long := [dim for dim in extra if array.sizes[dim] > 1]:
        raise InputError(
            f"The data have the extra dimension {long[0]!r}. Select one value of it, or use "
            "regression_maps()."
        )
    masked = locate.match_cells(state.layout, space)[1]
    if masked.all():
        raise InputError("The data have no site that the fit did not mask. Give other sites.")
    pairing = _pairing(state, field, 0)
    if outside := int(_unmet(state, field.time).sum()):
        warn(f"{outside} of the data's times were not fitted, so the correlations leave them out.")
    array = field.array.squeeze(extra).transpose(*field.samples, *space.dims)
    if masked.any():
        array = array.where(xr.Variable(space.dims, ~masked.reshape(space.frame.shape)))
    found = site_maps.slopes_and_correlations(
        FieldBySite.of(array, field.samples, array), [pairing]
    )[1]
    r = np.asarray(found).reshape(len(state.rotation), -1).T
    return labelling.on_frame(r, space.frame, "correlation", "correlation with the score", "1")

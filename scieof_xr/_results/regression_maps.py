"""Any field, on any grid, regressed on each score."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import orth

from scieof_xr._core.neighbours import locate_times
from scieof_xr._core.threads import one_blas_thread
from scieof_xr._errors import InputError, is_integer, require_probability, shown, warn
from scieof_xr._inference.score_maps import Scores, discoveries, score_maps
from scieof_xr._inference.significance import LEAST_FREEDOM
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import label_positions
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.time import Time, listed, refuse_repeats, time_like
from scieof_xr._labels.values import (
    check_values,
    decoded,
    frame_of,
    is_lazy,
    is_numeric,
    streamed,
)
from scieof_xr._results import labelling
from scieof_xr._results.attribution import sample_times
from scieof_xr._state import State
from scieof_xr._types import Array

_AT_ONCE = 2**19  # entries, to stay near the processor's cache
_LARGEST_CHUNK = 2**24  # entries
_UNEVEN = 1.5  # longest over shortest step, so that calendar months are even
_RELABEL = (
    "Give the field the model's time labels. If two monthly records are stamped on different days, "
    "put both through resample(time='MS').mean() before the fit."
)


@dataclass(frozen=True, eq=False)
class _Pairs:
    """The `scores` that have a partner in the field, and its `rows` among (member x step)."""

    rows: Array
    scores: Scores


def _field(state: State, data: object) -> xr.DataArray:
    """A DataArray as it is; of a Dataset, the response or else the only field."""
    if isinstance(data, xr.Dataset):
        names, own = cov.field_names(data), " and ".join(state.each_field())
        names = [name for name in names if data[name].ndim > 1] or names
        if own not in names and len(names) != 1:
            raise InputError(
                f"The Dataset has the fields {names}, and not the response {own!r}. Give the "
                "one to regress as a DataArray."
            )
        data = data[own if own in names else names[0]]
    if not isinstance(data, xr.DataArray) or not is_numeric(data) or not data.size:
        raise InputError(f"data is {shown(data)}. Give a DataArray or Dataset of real numbers.")
    return data


def _lags(lag: object) -> list[int]:
    given = np.ravel(lag).tolist() if isinstance(lag, xr.DataArray | np.ndarray) else lag
    lags: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not lags or not all(is_integer(each) for each in lags) or len(set(lags)) < len(lags):
        raise InputError(f"lag is {shown(lag)}. Give a whole number of steps, or a list of them.")
    return [int(each) for each in lags]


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


def _pairs(state: State, time: Time, members: Array, lag: int) -> _Pairs:
    side, size = state.scores, time.values.size
    member, step = np.divmod(state.steps, state.time.frame.shape[-1])
    order = np.arange(size) if time.kind == "label" else np.argsort(time.values)
    place = locate_times(state.time.values[step], time.values[order])
    paired = (place >= 0) & (place + lag >= 0) & (place + lag < size) & (members[member] >= 0)
    times, periods = sample_times(state.time)
    times, scores = times[state.steps[paired]], side.values[paired] @ state.score_rotation
    count, at = np.unique(times).size, f" at lag {lag}" * bool(lag)
    if paired.sum() < 3:
        remedy = "Give a shorter lag." if np.sum(place >= 0) >= 3 and lag else _RELABEL
        raise InputError(
            f"The data meet {count} of the fitted times{at}, and a regression needs 3. They have "
            f"{time.show(order)}, and the model {state.time.show(state.steps)}. {remedy}"
        )
    terms = orth(state.fields[0].preparation.time_columns[paired], rcond=1e-6)
    needed = LEAST_FREEDOM + (terms.shape[1] if count == times.size else 1)
    if count < needed:
        warn(f"p_value is NaN{at}: {count} times are too few for a test, which needs {needed}.")
    rows = members[member[paired]] * size + order[place[paired] + lag]
    return _Pairs(rows, Scores(scores - terms @ (terms.T @ scores), terms, times, periods))


def _warn_of_steps(fitted: Time, time: Time, lags: list[int]) -> None:
    known = fitted.values[: fitted.frame.shape[-1]]
    inside = (time.values > known.min()) & (time.values < known.max())
    if (between := inside & (locate_times(time.values, known) < 0)).any():
        warn(
            f"The data's times {time.show(between)} lie between the fitted ones, and have no "
            "scores. The regression leaves them out; average the field onto the model's steps to "
            "use them. A lag counts the data's own steps."
        )
    steps = np.diff(np.sort(time.values))
    if any(lags) and time.kind != "label" and steps.max() > _UNEVEN * steps.min():
        warn(
            f"The data's steps are uneven, from {steps.min():g} to {steps.max():g}"
            f"{' days' * time.in_days}, so a lag in steps is not one length of time. Reindex the "
            "field onto even steps, with NaN where it has no data."
        )


def _regressed(values: Array, name: str, pairs: list[_Pairs], core: int) -> Array:
    """From (site..., [member,] time) values to (site..., statistic, lag, mode)."""
    shape = values.shape[: values.ndim - core]
    series = values.reshape(-1, int(np.prod(values.shape[-core:])))
    check_values(name, series)
    result = np.full((len(series), 3, len(pairs), pairs[0].scores.values.shape[1]), np.nan)
    sites = np.flatnonzero(~np.isnan(series).all(axis=1))
    with one_blas_thread():
        for some in np.array_split(sites, 1 + sites.size * series.shape[1] // _AT_ONCE):
            for k, own in enumerate(pairs):
                Y = series[some].T[own.rows].astype(np.float64)
                maps = score_maps(Y, own.scores)
                result[some, :, k] = np.stack([maps.slope, maps.correlation, maps.p_value], axis=1)
    return result.reshape(*shape, *result.shape[1:])


def _significant(p_value: Array, level: float) -> Array:
    """For (lag, mode, site...) p-values."""
    found = [[discoveries(one_map, level) for one_map in maps] for maps in p_value]
    return np.array(found, dtype=bool).reshape(p_value.shape)


def _whole_in(array: xr.DataArray, core: list[str]) -> xr.DataArray:
    """A dask array with each site's whole record in one chunk, of a size that memory holds."""
    if not is_lazy(array):
        return array
    sizes = [array.sizes[d] if d in core else max(array.chunksizes[d]) for d in array.dims]
    others = {dim: "auto" for dim in array.dims if np.prod(sizes, dtype=float) > _LARGEST_CHUNK}
    return array.chunk(others | dict.fromkeys(core, -1))


def _statistics(
    array: xr.DataArray, core: list[str], pairs: list[_Pairs], level: float
) -> dict[str, xr.Variable]:
    """Each result over (lag, mode, site...)."""
    sizes = {"_statistic": 3, "lag": len(pairs), "mode": pairs[0].scores.values.shape[1]}
    found = xr.apply_ufunc(
        _regressed,
        _whole_in(array, core).variable,
        kwargs={"name": str(array.name or "data"), "pairs": pairs, "core": len(core)},
        input_core_dims=[core],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes, "meta": np.empty(0)},
        keep_attrs=False,
    ).transpose(*sizes, ...)
    slope, correlation, p_value = (found[k] for k in range(3))
    if is_lazy(array):  # the rule ranks a whole map's p-values
        whole = p_value.data.rechunk(-1)
        marks = whole.map_blocks(_significant, level, meta=np.empty(0, dtype=bool))
        significant = p_value.copy(data=marks.rechunk(p_value.chunks))
    else:
        significant = p_value.copy(data=_significant(p_value.values, level))
    return {
        "slope": slope,
        "correlation": correlation,
        "p_value": p_value,
        "significant": significant,
    }


def regression_maps(state: State, data: object, lag: object, level: object) -> xr.Dataset:
    """The slope, correlation and significance of a field against each score."""
    level, lags, fitted = require_probability(level, "level"), _lags(lag), state.time
    array = _field(state, data)
    time = time_like(array, fitted, "the data")
    refuse_repeats(time, "The data")
    members = _members(fitted, array)
    pairs = [_pairs(state, time, members, each) for each in lags]
    _warn_of_steps(fitted, time, lags)
    array = decoded(streamed(array, time.dim))
    taken = [name for name in ("mode", "lag") if name in (*array.dims, *array.coords)]
    array = array.rename({name: f"input_{name}" for name in taken})
    core = [f"input_{d}" if d in taken else str(d) for d in (fitted.members, time.dim)]
    core = [dim for dim in core if dim in array.dims]
    frame = frame_of(array, tuple(str(dim) for dim in array.dims if dim not in core))
    coords = labelling.mode_coordinate(len(state.rotation))
    coords["lag"] = ("lag", lags, {"long_name": "steps by which the field follows the score"})
    found = xr.Dataset(_statistics(array, core, pairs, level), coords).assign_coords(frame.coords)
    what = array.attrs.get("long_name", array.name or "the field")
    described = {
        "slope": labelling.attrs(f"{what} per unit score", str(array.attrs.get("units", ""))),
        "correlation": labelling.attrs(f"correlation of {what} with the score", "1"),
        "p_value": labelling.attrs("p-value, allowing for persistence", "1"),
        "significant": labelling.attrs(f"significant at a false discovery rate of {level:g}", ""),
    }
    found = xr.Dataset(
        {k: self_contained(found[k].assign_attrs(attrs), frame) for k, attrs in described.items()}
    )
    return found.isel(lag=0) if np.ndim(lag) == 0 else found  # type: ignore[arg-type]

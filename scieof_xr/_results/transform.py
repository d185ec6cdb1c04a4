"""Between fields and scores: projection and reconstruction."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Block, Field, Sums
from scieof_xr._core.projection import project
from scieof_xr._errors import InputError, warn
from scieof_xr._labels.align import aligned, find_sites
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import listed
from scieof_xr._labels.values import check_fields, side_by_side, time_by_space
from scieof_xr._results import modes, parts, results
from scieof_xr._results.anomalies import RawField, read_raw, terms_of
from scieof_xr._results.targets import fields_of
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class _Sites:
    """The fitted sites' loadings and weights, and their columns of the fixed part."""

    loadings: Array
    weights: Array
    fixed: Array


def _project(b: Array, names: list[str], block: Block[_Sites, Array]) -> Sums:
    check_fields(names, block.values)
    Y = block.values[0] - block.time @ block.site.fixed.T
    for k, values in enumerate(block.values[1:]):
        Y -= b[k] * values.astype(np.float64)
    return Sums(by_time={"scores": project(Y, block.site.loadings, block.site.weights, 0.0)})


def _cells_elsewhere(state: State, space: Space) -> Array | None:
    """Each fitted site's cell in a layout of other dimensions; None if the dimensions can meet."""
    fitted = state.loadings
    if not (space.names and space.dims) or set(space.dims) & set(fitted.space.dims):
        return None
    cells = find_sites(space, fitted.space)[fitted.cells]
    if cells.min() >= 0 and np.unique(cells).size == cells.size:
        return np.asarray(cells)
    if len(space.dims) == len(fitted.space.dims):
        return None  # perhaps renamed axes; matching those says which labels differ
    raise InputError(
        f"The data lack {cells.size - np.unique(cells[cells >= 0]).size} of the {cells.size} "
        "fitted sites, and transform() needs them all. Add them as NaN, or use "
        "predict(target, observed=data) to go from other sites to a field."
    )


def _on_fitted_sites(state: State, field: RawField) -> tuple[list[Any], Array]:
    """The response and each F as (sample, space...), and each fitted site's cell in them."""
    space, time, cells = field.space, field.time, _cells_elsewhere(state, field.space)
    if cells is None:
        space, cells = state.loadings.space, state.loadings.cells
    what = f"{state.response.name!r} in the data"
    array = aligned(field.array, space, time, what)
    if any(dim not in array.dims for dim in space.dims):
        raise InputError(
            f"{what} has the dimensions {list(array.dims)}, but the modes span "
            f"{list(space.dims)}. Give whole fields; mark unknown values with NaN."
        )
    used = np.bincount(cells, minlength=space.frame.size) > 0
    response = time_by_space(array, space.frame, time.frame, used)
    return [response, *fields_of(state.fields, field.data, space, time, "the data", used)], cells


def _read_fields(state: State, data: object) -> tuple[RawField, list[Any], Array]:
    """The first field, then what `_on_fitted_sites` gives for all the fields side by side."""
    states = parts.field_states(state)
    if len(states) > 1 and isinstance(data, xr.DataArray):
        raise InputError(
            f"The data are one DataArray, {data.name!r}, but the scores depend on {list(states)}. "
            "Give a Dataset with them all; one that is unknown may be all NaN."
        )
    fields = [read_raw(own, parts.field_of(data, name, states)) for name, own in states.items()]
    first, arrays, cells = fields[0], list[Any](), list[Array]()
    for own, field in zip(states.values(), fields, strict=True):
        if field.time.frame.sizes != first.time.frame.sizes:
            raise InputError(
                f"The samples of {first.array.name!r} span {dict(first.time.frame.sizes)}, but "
                f"those of {field.array.name!r} span {dict(field.time.frame.sizes)}. Give both "
                "the same dimensions besides their grids."
            )
        values, rows = _on_fitted_sites(own, replace(field, time=first.time))
        cells.append(rows + sum(math.prod(array.shape[1:]) for array in arrays))
        arrays += values
    return first, [side_by_side(arrays)] if len(fields) > 1 else arrays, np.concatenate(cells)


def transform(state: State, data: object) -> xr.DataArray:
    """The least-squares scores of fields on the fitted sites."""
    field, arrays, cells = _read_fields(state, data)
    loadings, time, order = state.loadings, field.time, np.argsort(cells)
    fixed = state.fixed.net.values if state.fixed else loadings.mean[:, None]
    scores = Field(arrays, cells[order], np.arange(time.values.size), cells[:0], "auto").reduce(
        partial(_project, state.b, [state.response.name, *state.field_names]),
        _Sites(loadings.values[order], loadings.weights[order], fixed[order]),
        terms := terms_of(state, field),
        "Projecting",
        whole="space",
    )["scores"]
    if (unknown := np.isnan(scores[:, 0]) & ~np.isnan(terms).any(axis=1)).any():
        warn(f"The scores at {time.show(unknown)} are NaN: too few sites have data there.")
    result = modes.labelled_scores(state, scores, time.frame)
    return result.transpose(..., *(d for d in field.array.dims if d in result.dims and d != "mode"))


def inverse_transform(state: State, scores: object) -> xr.DataArray:
    """The mean plus the modes that `scores` label."""
    loadings, mean = modes.loadings(state), modes.mean(state)
    count = loadings.sizes["mode"]
    if not isinstance(scores, xr.DataArray) or not (
        "mode" in scores.coords or scores.sizes.get("mode") == count
    ):
        raise InputError(
            "scores must be a DataArray whose 'mode' coordinate says which modes it holds, such "
            "as model.scores.sel(mode=[1, 2])."
        )
    if "mode" not in scores.dims:
        scores = scores.expand_dims("mode")
    labels = scores["mode"].values if "mode" in scores.coords else loadings["mode"].values
    if not np.isin(labels, loadings["mode"]).all() or np.unique(labels).size < labels.size:
        raise InputError(
            f"scores has the modes {listed(labels)}. Give each of 1 to {count} at most once."
        )
    if shared := set(scores.dims) & set(loadings.dims) - {"mode"}:
        raise InputError(
            f"scores has the spatial dimensions {sorted(map(str, shared))}. Remove them."
        )
    chosen = loadings.sel(mode=labels)
    field: xr.DataArray = (
        xr.dot(scores.assign_coords(mode=chosen["mode"]), chosen, dim="mode") + mean
    )
    field.name, field.attrs = (
        state.response.name,
        results.attrs(state.long_name, state.response.units),
    )
    for frame in (state.loadings.space.frame, state.scores.time.frame):
        # A field has no modes, so the user's own "mode" gets its name back.
        name = results.name_for_mode(frame)
        if "mode" in (*frame.dims, *frame.coords) and name in (*field.dims, *field.coords):
            field = field.rename({name: "mode"})
    field = field.transpose(*state.dims) if set(field.dims) == set(state.dims) else field
    return self_contained(field, state.loadings.space.frame)

"""Between fields and scores: projection, reconstruction and correlation."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._chunks.field import Block, Field, Sums
from scieof_xr._core.neighbours import locate_times
from scieof_xr._core.projection import project
from scieof_xr._errors import InputError, warn
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.align import aligned, find_sites
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.space import Space, space_like
from scieof_xr._labels.time import Time, listed, refuse_repeats, time_like
from scieof_xr._labels.values import (
    as_dataset,
    check_fields,
    decoded,
    streamed,
    time_by_space,
)
from scieof_xr._model import locate, modes, results
from scieof_xr._model.observed import check_response, read_response
from scieof_xr._model.targets import fields_of
from scieof_xr._state import State
from scieof_xr._types import Array


def _project(b: Array, names: list[str], block: Block) -> Sums:
    check_fields(names, block.values)
    Y = block.values[0] - block.site.mean
    for k, values in enumerate(block.values[1:]):
        Y -= b[k] * values.astype(np.float64)
    return Sums(by_time={"scores": project(Y, block.site.U, block.site.w, 0.0)})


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


def _whole_fields(state: State, data: xr.Dataset, space: Space, time: Time) -> list[Any]:
    """The response and each F on these sites, as (time, space...)."""
    what, array = f"{state.response.name!r} in the data", data[state.response.name]
    array = aligned(decoded(streamed(array, time.dim)), space, time, what)
    if any(dim not in array.dims for dim in space.dims):
        raise InputError(
            f"{what} has the dimensions {list(array.dims)}, but the modes span "
            f"{list(space.dims)}. Give whole fields; mark unknown values with NaN."
        )
    response = time_by_space(array, space.frame, time.frame)
    return [response, *fields_of(state.fields, data, space, time, "the data")]


def transform(state: State, data: object) -> xr.DataArray:
    """The least-squares scores of fields on the fitted sites."""
    name, side, subject = state.response.name, state.loadings, "the data"
    dataset = as_dataset(data, name, "data")
    array = cov.variable(dataset, name, "response", subject)
    check_response(state, array, subject)
    time = time_like(array, state.scores.time, subject, comparable=False)
    if not time.values.size:
        raise InputError("The data have no times. Check the selection that made them.")
    space = space_like(dataset, side.space, time.dim, subject)
    # Positions that are data variables must travel with each field, to be matched by.
    dataset = dataset.set_coords(space.names)
    cells = _cells_elsewhere(state, space)
    if cells is None:
        space, cells = side.space, side.cells
    arrays, order = _whole_fields(state, dataset, space, time), np.argsort(cells)
    field = Field(arrays, cells[order], np.arange(time.values.size), cells[:0], "auto")
    task = partial(_project, state.b, [name, *state.field_names])
    own = {"U": side.values, "mean": side.mean, "w": side.weights}
    by_site: dict[str, Array | None] = {key: values[order] for key, values in own.items()}
    scores = field.reduce(task, by_site, {}, "Projecting", whole="space")["scores"]
    unknown = np.isnan(scores[:, 0])
    if unknown.any():
        warn(f"The scores at {time.show(unknown)} are NaN: too few sites have data there.")
    return modes.labelled_scores(state, scores, time.frame)


def inverse_transform(
    state: State, scores: object, loadings: xr.DataArray, mean: xr.DataArray
) -> xr.DataArray:
    """The mean plus the modes that `scores` label."""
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


def _moments(name: str, block: Block) -> Sums:
    check_fields([name], block.values)
    Y, V = block.values[0] - block.site.origin, block.time.scores
    seen = ~np.isnan(Y)
    Y[~seen] = 0
    powers = np.column_stack([np.ones(len(V)), V, V**2])
    of_scores = seen.T.astype(np.float64) @ powers
    of_response = np.column_stack([Y.T @ powers[:, : 1 + V.shape[1]], np.sum(Y**2, axis=0)])
    return Sums(by_site={"scores": of_scores, "response": of_response})


def correlation_maps(state: State, data: object) -> xr.DataArray:
    """Each score's correlation with a field, over the steps at which a site has data."""
    response = read_response(state, data, "the data", comparable=True)
    space, time, count = response.space, response.time, len(state.rotation)
    refuse_repeats(time, "The data")
    steps = locate.steps_of(state, response.data, space, time, None)
    cells = np.flatnonzero(~locate.match_cells(state.loadings, space)[1])
    if steps.fitted.sum() < 3 or not cells.size:
        raise InputError(
            f"The data have {steps.fitted.sum()} of the fitted times and {cells.size} unmasked "
            "sites. Correlations need at least 3 of the times, and a site."
        )
    if outside := int((locate_times(steps.times, state.scores.time.values) < 0).sum()):
        warn(f"{outside} of the data's times were not fitted, so the correlations leave them out.")
    used = np.flatnonzero(steps.fitted)
    first = np.ravel(np.asarray(response.values[used[0]], dtype=np.float64))[cells]
    known = np.isfinite(first)
    origin = np.where(known, first, first[known].mean() if known.any() else 0.0)
    sums = Field([response.values], cells, used, cells[:0], "auto").reduce(
        partial(_moments, state.response.name),
        {"origin": origin},
        {"scores": steps.scores[used] @ state.score_rotation},
        "Correlating",
    )
    n, v, vv = np.split(sums["scores"], [1, 1 + count], axis=1)
    y, yv, yy = np.split(sums["response"], [1, 1 + count], axis=1)
    spread = (n * yy - y**2) * (n * vv - v**2)
    defined = (n > 2) & (spread > 1e-13 * n**2 * yy * vv)
    r = np.clip((n * yv - y * v) / np.sqrt(np.where(defined, spread, np.nan)), -1, 1)
    r = results.spread_out(r, cells, space.frame.size)
    return results.on_frame(r, space.frame, "correlation", "correlation with the score", "1")

"""Predicting on the labels of a target."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._chunks.blocks import Feed, build, computed
from scieof_xr._chunks.field import own_chunks
from scieof_xr._chunks.layout import Chunks, plan
from scieof_xr._labels.align import find_sites
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.weights import site_mask
from scieof_xr._memory import require_memory
from scieof_xr._model import fixed, locate
from scieof_xr._model.conditioning import Conditioner
from scieof_xr._model.evaluate import predict_block
from scieof_xr._model.observed import Observed, read_observed
from scieof_xr._model.results import field_on
from scieof_xr._model.targets import TARGET, as_target, axes_of, fields_of
from scieof_xr._state import State
from scieof_xr._types import Array


def is_chunked(data: xr.Dataset) -> bool:
    """Whether the user has any of it in dask."""
    return any(variable.chunks is not None for variable in data.variables.values())


def _chunks(target: xr.Dataset, space: Space, time: Time, arrays: list[Any]) -> Chunks:
    """Those of the first lazy F, or else of the target's other variables."""
    shape = (time.values.size, *(space.frame.shape or (1,)))
    own = own_chunks(arrays)
    if own is None and is_chunked(target):
        sizes = {
            d: c for v in reversed([*target.variables.values()]) for d, c in v.chunksizes.items()
        }
        dims = (time.dim, *(space.dims or (None,)))
        own = tuple(sizes.get(dim, (size,)) for dim, size in zip(dims, shape, strict=True))
    return plan(shape, own, None)


def _by_site(
    state: State, sites: locate.Sites, used: Array, observed: Observed | None
) -> dict[str, Array | None]:
    side, left = state.loadings, state.residuals
    locate.refuse_new_sites(side, sites, used)
    loadings = locate.loadings_of(side, sites, used)
    new, known = (sites.rows < 0) & np.isfinite(loadings[:, -1]), side.space.points(side.cells)
    distance = beyond = locate.site_distance(known, sites, new)
    if observed is not None and (observed.sites.cells < 0).any():
        beyond = np.minimum(distance, locate.site_distance(observed.sites.points, sites, new))
    locate.warn_far_sites(side, beyond)
    growth = 0.5 + 0.5 * distance / left.site_distance if left.site_distance else 1.0
    variance = left.noise + new * left.site_excess * growth
    fitted = sites.rows >= 0
    return {
        "loadings": loadings,
        "variance": variance,
        "fitted": fitted,
        "points": sites.points,
        "R": sites.R,
    }


def _by_time(
    state: State, time: Time, steps: locate.Steps, observed: Observed | None
) -> dict[str, Array | None]:
    known = locate.fitted_times(state.scores)
    data = known if observed is None else np.append(known, observed.steps.times)
    distance = locate.time_distance(data, steps.times) * ~steps.fitted
    locate.warn_far_times(state.scores, time, steps, data)
    # Stationary processes level off, but nothing says that the climate is stationary.
    return {**vars(steps), "drift": state.residuals.noise * distance / np.ptp(known)}


def _twins(space: Space, observed: Observed) -> Array:
    """Each target cell's place among the observed sites, or -1."""
    place = np.full(observed.response.space.frame.size + 1, -1)
    place[observed.cells] = np.arange(observed.cells.size)
    return np.asarray(place[find_sites(observed.response.space, space)])


def predict(
    state: State, target: object, observed: object, mask: object, spread: bool
) -> list[xr.DataArray]:
    """The mean and, with `spread`, the standard deviation."""
    data = as_target(state, target)
    space, time = axes_of(data, state.loadings.space, state.scores.time)
    used = site_mask(mask, space, time)
    sites = locate.sites_of(state.loadings, data, (space, time), used, TARGET)
    steps = locate.steps_of(state, data, space, time, "The target")
    arrays = fields_of(state.fields, data, space, time, TARGET, used)
    given = None if observed is None else read_observed(state, observed, "observed", True)
    lazy = is_chunked(data) or (given is not None and is_chunked(given.response.data))
    if not lazy:
        require_memory(
            8.0 * (1 + spread) * used.size * steps.times.size,
            f"A prediction at {used.size:,} sites and {steps.times.size:,} times",
            "Give a chunked target, as from .chunk(), and write the lazy result to a file.",
        )
    by_site, by_time = _by_site(state, sites, used, given), _by_time(state, time, steps, given)
    by_site["removed"] = fixed.fixed_at_sites(state, sites, used)[:, 1:]
    by_time["terms"] = fixed.fixed_at_times(state, data, space, time, TARGET)[:, 1:]
    feed: Feed | None = None
    if given is not None:
        by_site["observed"] = _twins(space, given)
        worker = Conditioner(state, given.sites, given.steps, spread, given.terms)
        feed = given.feed(steps.times, worker, np.zeros(given.cells.size, bool))
    task = partial(predict_block, state.b, state.field_names, spread)
    chunks = _chunks(data, space, time, arrays)
    result = build(task, np.empty(1 + spread), chunks, arrays, (by_site, by_time), feed)
    layers = result if lazy else computed(result)
    return [field_on(state, layers[i], data, space.frame, time.frame) for i in range(1 + spread)]

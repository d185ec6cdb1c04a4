"""Predicting, filling and drawing on the labels of a target."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._blocks.blocks import Feed, build, computed, slabs_of
from scieof_xr._blocks.field import Block, own_chunks
from scieof_xr._blocks.layout import Chunks, plan, split
from scieof_xr._core.neighbours import locate_times, usual_step
from scieof_xr._errors import InputError, shown
from scieof_xr._gp.law import Law, is_sparse, longest_slab
from scieof_xr._gp.network import Instants
from scieof_xr._gp.residuals import persistence
from scieof_xr._gp.targets import Sampler, Target
from scieof_xr._labels.align import find_sites
from scieof_xr._labels.references import self_contained
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.weights import site_mask
from scieof_xr._memory import require_memory
from scieof_xr._prepare.targets import TARGET, as_target, axes_of, fields_of, spatial_axes_of
from scieof_xr._prepare.terms import terms_at
from scieof_xr._results import labelling, layers, locate
from scieof_xr._results.conditioning import Conditioning, Served, memory_of
from scieof_xr._results.observed import Observed, read_observed
from scieof_xr._results.parts import Part
from scieof_xr._state import State
from scieof_xr._types import Array

_DRAWN = 2**22  # entries in a block of draws, or in a slab's
_SAME_COVARIATE = 1e-4  # of its spread, which allows for rounding


def is_chunked(data: xr.Dataset) -> bool:
    """Whether the user has any of it in dask."""
    return any(variable.chunks is not None for variable in data.variables.values())


@dataclass(frozen=True, eq=False)
class _Request:
    """A target in the model's terms, with each F as `arrays`, and the observations `given`."""

    state: State
    data: xr.Dataset
    space: Space
    time: Time
    target: Target
    steps: Instants
    arrays: list[Any]
    given: Observed | None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.time.values.size, *(self.space.frame.shape or (1,)))

    @property
    def lazy(self) -> bool:
        return is_chunked(self.data) or bool(self.given and is_chunked(self.given.reading.data))

    @property
    def kriged(self) -> bool:
        """Whether some site of the target is not among the observed."""
        return bool(((self.target.twin < 0) & np.isfinite(self.target.maps[:, -1])).any())

    def chunks(self) -> Chunks:
        """Those of the first lazy F, or else of the target's other variables."""
        own = own_chunks(self.arrays)
        if own is None and is_chunked(self.data):
            variables = reversed([*self.data.variables.values()])
            sizes = {d: c for variable in variables for d, c in variable.chunksizes.items()}
            dims = (self.time.dim, *(self.space.dims or (None,)))
            own = tuple(sizes.get(d, (size,)) for d, size in zip(dims, self.shape, strict=True))
        return plan(self.shape, own, None)

    def run(
        self,
        task: Callable[[int, Block[Any, Instants], Served | None], Array],
        chunks: Chunks,
        by_site: object,
        dtype: "np.dtype[Any]",
        **asked: Any,
    ) -> Any:
        """The layers (layer, time, space...) that `task` makes; lazy if any input is."""
        if not self.lazy:
            require_memory(
                float(dtype.itemsize * sum(chunks[0]) * np.prod(self.shape)),
                f"A result of {sum(chunks[0]) * np.prod(self.shape):,} values",
                "Give chunked data, as from .chunk(), and write the lazy result to a file.",
            )
        feed, given = None, self.given
        if given is not None:
            feed = self._feed(given, asked)
        result = build(task, chunks, dtype, self.arrays, by_site, self.steps, feed)
        return result if self.lazy else computed(result)

    def _feed(self, given: Observed, asked: dict[str, Any]) -> Feed:
        state, law = self.state, _usable_law(self.state, given, bool(asked.get("leaving_out")))
        steps = _steps(state, given.steps, given.terms, given.steps.times)
        sites = max(int(given.expected.sum()), 0 if law is None else len(law.counts))
        slabs, served = slabs_of(steps.times, sites, self.steps.times, longest_slab(sites))
        order = np.argsort(served, kind="stable")
        wanted = np.split(
            self.steps.times[order], np.searchsorted(served[order], range(1, len(slabs)))
        )
        error = [given.error] * (given.error is not None)
        work = Conditioning(
            state, memory_of(state, law), given.sites, steps, wanted, bool(error), **asked
        )
        forced = (given.sites.rows >= 0) & (work.filling or law is not None)
        arrays, draw = [*given.arrays, *error], work.draw if work.draws else None
        return Feed(arrays, given.cells, forced, slabs, served, work.digest, work.serve, draw)

    def labelled(self, values: Any) -> xr.DataArray:
        return labelling.field_on(self.state, values, self.data, self.space.frame, self.time.frame)


def _is_fitted_record(state: State, given: Observed) -> bool:
    """Whether the observations are in memory, and exact at every fitted site and step."""
    if own_chunks(given.arrays) is not None or given.error is not None:
        return False
    cells, steps = given.cells[given.sites.rows >= 0], given.steps.fitted
    if (cells.size, steps.size) != (state.layout.cells.size, state.steps.size) or not steps.all():
        return False
    gaps = (np.isnan(a).any(axis=0).ravel()[cells].any() for a in given.arrays)
    return not (state.preparation.link.censors or any(gaps))


def _usable_law(state: State, given: Observed, leaving_out: bool) -> Law | None:
    """The model's law, unless it would solve a large grid for the sake of a small part of it."""
    if _is_fitted_record(state, given) and not leaving_out:
        return None  # which needs no law, so a deferred one is not learned for it
    law = state.preparation.learned_law()
    small = (
        law is not None and is_sparse(law) and 2 * np.sum(given.sites.rows >= 0) < len(law.counts)
    )
    return None if small else law


def _steps(state: State, steps: locate.ScoredSteps, terms: Array, data: Array) -> Instants:
    """All that the Gaussian model needs of some times, given those at which there are `data`."""
    known, times = locate.fitted_times(state), steps.times
    # Stationary processes level off, but nothing says that the climate is stationary.
    distance = locate.time_distance(data, times) * ~steps.fitted
    drift = state.residuals.noise * distance / (np.ptp(known) or 1.0)
    clock = np.column_stack(
        [np.argsort(np.argsort(times)), (times - times.min()) / usual_step(known)]
    )
    return Instants(
        times, steps.fitted, steps.scores, steps.variance, steps.expected, terms, drift, clock
    )


def _empty_times(state: State, given: Observed | None) -> Array:
    """The observations' other steps that have no value. Of lazy ones, only the fit can tell."""
    if given is None:
        return np.empty(0)
    times, values = given.steps.times, given.arrays[0]
    if own_chunks([values]) is None:
        empty = np.isnan(values).reshape(times.size, -1).all(axis=1)
    else:
        empty = np.isin(times, state.time.values)
    return np.asarray(times[empty & ~given.steps.fitted])


def _differ(state: State, R: Array, other: Array) -> Array:
    """Which sites have other spatial covariates in one table than in the other."""
    close = _SAME_COVARIATE * state.loadings.R.std(axis=0)[: R.shape[1]] + 1e-6 * np.abs(R)
    return np.asarray((np.abs(R - other[:, : R.shape[1]]) > close).any(axis=1))


def _target(
    state: State, sites: locate.Sites, space: Space, used: Array, given: Observed | None
) -> Target:
    side, twin = state.loadings, np.full(used.size, -1)
    locate.refuse_new_sites(side, sites, used)
    # A cell at a station's position but at another elevation, say, is not that station.
    moved = (sites.rows >= 0) & _differ(state, sites.R, side.R[sites.rows])
    if given is not None:
        twin = given.places[find_sites(given.reading.space, space)]
        twin[_differ(state, sites.R, given.sites.R[twin])] = -1
        sites = replace(sites, rows=np.where(moved & (twin < 0), -1, sites.rows))
    maps = locate.maps_at(state, sites, used)
    new = ((sites.rows < 0) | moved) & np.isfinite(maps[:, -1])
    distance = beyond = locate.site_distance(state.layout.points, sites, new)
    if given is not None and (given.sites.cells < 0).any():
        beyond = np.minimum(distance, locate.site_distance(given.sites.points, sites, new))
    locate.warn_far_sites(state.layout, beyond)
    variance = state.residuals.variance(new, distance) * locate.noise_scale(state, sites)
    return Target(sites.points, sites.R, maps, variance, ~new, twin, np.zeros(used.size, bool))


def _read(state: State, target: object, observed: object, mask: object, error: object) -> _Request:
    if observed is None and error is not None:
        raise InputError("error describes the values in observed. Give those, or leave it out.")
    data = as_target(state, target)
    given, (space, time) = None, spatial_axes_of(data, state.layout.space, state.time)
    if time is None and observed is not None:  # one map without a time needs none for its target
        given = read_observed(state, observed, "observed", False, error)
    if timeless := given is not None and not given.reading.time.name:
        assert given is not None
        time = given.reading.time
    else:
        space, time = axes_of(data, state.layout.space, state.time)
    used = site_mask(mask, space, time)
    sites = locate.sites_of(state, data, (space, time), used, TARGET)
    arrays = fields_of(state.regressors, data, space, time, TARGET, used)
    if observed is not None and not timeless:
        given = read_observed(state, observed, "observed", True, error)
    # An identity basis has no scores at other times, but needs none where there are observations.
    known = np.append(locate.fitted_times(state), given.steps.times if given else [])
    covered = given is not None and state.scores.expansion is None
    covered = covered and bool((locate_times(time.values, np.unique(known)) >= 0).all())
    steps = locate.steps_of(state, data, space, time, None if timeless or covered else "The target")
    by_site = _target(state, sites, space, used, given)
    if not timeless:
        locate.warn_far_times(state, time, steps, known, _empty_times(state, given))
    terms = terms_at(state.preparation.terms, state.layout, data, (space, time), TARGET)
    by_time = _steps(state, steps, terms, known)
    return _Request(state, data, space, time, by_site, by_time, arrays, given)


def predict(
    state: State,
    target: object,
    observed: object,
    mask: object,
    error: object = None,
    quantiles: Array | None = None,
) -> list[xr.DataArray]:
    """The mean; given `quantiles`, also the standard deviation and each of them."""
    asked, recipe = _read(state, target, observed, mask, error), layers.Recipe.of(state)
    count = 1 if quantiles is None else 2 + quantiles.size
    spread = quantiles is not None or not recipe.link.is_identity
    result = asked.run(
        partial(layers.summary, recipe, quantiles),
        ((count,), *asked.chunks()),
        asked.target,
        np.dtype(np.float64),
        spread=spread,
        kriged=spread and asked.kriged,
    )
    return [asked.labelled(result[i]) for i in range(count)]


def distribution(levels: Array, part: Part) -> xr.Dataset:
    """The mean, the standard deviation and the quantiles at these `levels`."""
    target, observed, mask, error = part.data
    mean, std, *each = predict(part.state, target, observed, mask, error, levels)
    return labelling.distribution(mean, std, levels, each)


def probabilities(quantiles: object) -> Array:
    """The levels that ``quantiles=`` asks for."""
    if quantiles is None:
        return np.empty(0)
    levels = np.atleast_1d(np.asarray(quantiles))
    if (
        levels.ndim > 1
        or levels.dtype.kind != "f"
        or not levels.size
        or not np.all(abs(levels - 0.5) < 0.5)
    ):
        raise InputError(
            f"quantiles is {shown(quantiles)}. Give a list of probabilities that are above 0 and "
            "below 1, such as [0.05, 0.95]."
        )
    return levels.astype(np.float64)


def sample(
    state: State,
    target: object,
    observed: object,
    mask: object,
    error: object,
    count: int,
    seed: tuple[int, ...],
) -> xr.DataArray:
    """Joint draws. Their blocks depend on the sizes alone, so no chunking changes them."""
    asked, side = _read(state, target, observed, mask, error), state.scores
    cells, order = asked.space.frame.size, np.argsort(state.time.values[state.steps])
    widest, slab = cells, 16 * cells
    if (given := asked.given) is not None:
        widest = max(cells, given.cells.size)
        slab = max(slab, min(int(given.expected.sum()) * given.steps.times.size, _DRAWN))
    groups = split(count, _DRAWN // slab)
    chunks = (groups, split(asked.shape[0], _DRAWN // (widest * groups[0])), *zip(asked.shape[1:]))
    known = locate.fitted_times(state)
    scores = side.values[order] if side.series is None else side.series.residuals @ side.mix
    shares = np.array([persistence(series[:, None], known) for series in scores.T])
    sampler, recipe = Sampler(asked.target, state.residuals, shares), layers.Recipe.of(state)
    task = partial(layers.draws, recipe, groups, seed)
    result = asked.run(
        task, chunks, sampler, np.dtype(np.float64), kriged=asked.kriged, draws=groups, seed=seed
    )
    like = asked.labelled(result[0])
    sizes = {"draw": count, **asked.time.frame.sizes, **asked.space.frame.sizes}
    values = xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values())))
    draws = like.expand_dims(draw=np.arange(count))
    return draws.copy(data=values.transpose(*draws.dims).data)


def _in_place(state: State, data: object) -> tuple[_Request, Observed, Chunks]:
    """A request for the sites and steps of `data` given those data, and its result's chunks."""
    given = read_observed(state, data, "the data", strict=False)
    reading, sites, twin = given.reading, given.sites, given.places[:-1]
    fitted = (twin >= 0) & (sites.rows >= 0)[twin]
    sites = sites.take(twin)
    noise = state.residuals.noise * locate.noise_scale(state, sites)
    # A site that the fit never saw is filled only where it has data here: the sea stays empty.
    target = Target(
        sites.points, sites.R, locate.maps_at(state, sites, fitted), noise, fitted, twin, twin >= 0
    )
    steps = _steps(state, given.steps, given.terms, given.steps.times)
    axes = (reading.data, reading.space, reading.time)
    asked = _Request(state, *axes, target, steps, given.arrays, given)
    return asked, given, plan(asked.shape, own_chunks(given.arrays[:1]), "space")


def leave_one_out(state: State, data: object) -> xr.Dataset:
    """Each observed value as all the others predict it, on the labels of the response."""
    asked, _, chunks = _in_place(state, data)
    task = partial(layers.left_out, layers.Recipe.of(state))
    result = asked.run(task, ((3,), *chunks), asked.target, np.dtype(np.float64), leaving_out=True)
    mean, std, z = (asked.labelled(result[k]) for k in range(3))
    z.attrs = labelling.attrs(f"departure of {state.long_name} in standard deviations", "1")
    return labelling.distribution(mean, std).assign(z=z)


def fill(state: State, data: object) -> xr.DataArray:
    """The response with its gaps filled, on its own labels."""
    (asked, given, chunks), recipe = _in_place(state, data), layers.Recipe.of(state)
    steps, empty = asked.steps, _empty_times(state, given)
    bare = np.isin(steps.times, empty) & ~np.isnan(steps.fixed).any(axis=1)
    known = np.append(locate.fitted_times(state), np.setdiff1d(steps.times, empty))
    locate.warn_unseen_phases(state, asked.time, steps.times, bare, known)
    task, spread = partial(layers.filled, recipe), not recipe.link.is_identity
    reading, dtype = given.reading, np.result_type(given.arrays[0].dtype, np.float32)
    result = asked.run(task, ((1,), *chunks), asked.target, dtype, spread=spread, filling=True)[0]
    filled = reading.labelled(result)
    # Packing made for the old values could wrap the new ones around.
    stored = np.dtype(filled.encoding.get("dtype", dtype))
    if {"scale_factor", "add_offset"} & set(filled.encoding) or stored.kind != "f":
        filled.encoding = {}
    filled = self_contained(filled, reading.space.frame)
    return filled.rename(data.name) if isinstance(data, xr.DataArray) else filled

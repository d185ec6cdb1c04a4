"""Reading the labels of a fit's input, and finding the sites and times that have data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._bases.terms import Basis
from scieof_xr._chunks.field import Field
from scieof_xr._chunks.passes import Census, census
from scieof_xr._chunks.run import Progress
from scieof_xr._chunks.source import Source
from scieof_xr._errors import InputError, warn
from scieof_xr._fitting.arrays import read_arrays
from scieof_xr._fitting.options import Axes, Options, checked_names
from scieof_xr._fitting.removal import Wanted, build_terms, read_terms
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.bounds import doubts_about_stamps
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.dates import clock_of
from scieof_xr._labels.extra import doubts_about_dims, doubts_about_numbering, refuse_streams
from scieof_xr._labels.samples import find_samples, first_member, pooled
from scieof_xr._labels.space import Space, find_space
from scieof_xr._labels.time import Time, find_time
from scieof_xr._labels.values import (
    as_dataset,
    decoded,
    infinite,
    is_numeric,
    streamed,
)
from scieof_xr._labels.weights import cyclic_copies, site_mask, site_weights
from scieof_xr._state import Terms
from scieof_xr._types import Array


class IncompleteError(Exception):
    """The data has gaps, or values where none were presumed."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """The user's data, aligned. `arrays` are Z and each F, and `probe` their first steps.

    Several fields are one whose sites are all of theirs, and `joined` has each one's own inputs.
    """

    response: xr.DataArray
    space: Space
    time: Time
    mask: Array
    weights: Array
    spatial: dict[str, xr.DataArray]
    temporal: dict[str, xr.DataArray]
    fields: tuple[Covariate, ...]
    arrays: list[Any]
    probe: Array
    notes: list[str]
    doubts: tuple[str, ...] = ()
    remove: Wanted = field(default_factory=Wanted)
    joined: tuple["Inputs", ...] = ()

    @property
    def name(self) -> str:
        """The response's name."""
        return str(self.response.name)

    @property
    def names(self) -> list[str]:
        """The name of each of the arrays."""
        return [self.name, *cov.free_columns(self.fields)]

    @property
    def variable(self) -> Covariate:
        """The response's name and units."""
        return Covariate(self.name, str(self.response.attrs.get("units", "")))

    @property
    def long_name(self) -> str:
        """The response's long name, or else its name."""
        return str(self.response.attrs.get("long_name", "")) or self.name

    @property
    def dims(self) -> tuple[str, ...]:
        """The response's dimensions, in its order."""
        return tuple(map(str, self.response.dims))


@dataclass(frozen=True, eq=False)
class Problem:
    """The sites and times to fit, and all that belongs to them.

    `cells` and `steps` are their places in the user's layout. `weights` are as the model keeps
    them, and the source's are the same scaled to mean 1. `terms` are what `remove` names.
    `variance` is each site's, with `standardize`, and `field_weights` scale several fields.
    """

    inputs: Inputs
    options: Options
    source: Source
    cells: Array
    steps: Array
    weights: Array
    spatial: tuple[Covariate, ...]
    temporal: tuple[Covariate, ...]
    R: Array
    H: Array
    terms: Terms | None
    site_means: Array
    n_seen: int
    doubts: list[str] = field(default_factory=list)
    field_weights: tuple[float, ...] = ()
    variance: Array | None = None

    @property
    def times(self) -> Array:
        """The fitted times as distinct numbers, with an ensemble's members far apart."""
        return np.asarray(self.inputs.time.values[self.steps])

    @property
    def dates(self) -> Array:
        """The same with every member on the true times, so that they may repeat."""
        return np.asarray((clock_of(self.inputs.time) or self.inputs.time).values[self.steps])

    @property
    def time_columns(self) -> Array:
        """The constant and the removed terms, (step, 1 + term)."""
        ones = np.ones((self.steps.size, 1))
        return ones if self.terms is None else np.hstack([ones, self.terms.values])

    @property
    def seen_share(self) -> float:
        """The share of entries that are not gaps."""
        return self.n_seen / (self.cells.size * self.steps.size)


def with_response(data: object, var: object) -> tuple[xr.Dataset, object]:
    """The data as a Dataset, and `var`. A DataArray is itself the response."""
    if isinstance(data, xr.DataArray):
        if var is not None and (not isinstance(var, str) or data.name not in (None, var)):
            raise InputError(
                f"The DataArray {data.name!r} is itself the response. Leave var out, and give "
                "the other arguments as keywords."
            )
        var = var or ("field" if data.name is None else str(data.name))
    return as_dataset(data, var, "data"), var


def _response(data: xr.Dataset, var: object, time: str | None) -> xr.DataArray:
    if var is None:
        names = cov.field_names(data)
        dim = time if time in data.dims else None
        dim = dim or (find_time(data, time, "the data").dim if len(names) > 1 else None)
        fields = [n for n in names if dim in data[n].dims and data[n].size > data.sizes[dim]]
        if len(fields or names) != 1:
            raise InputError(
                f"The response could be any of {fields or names or list(data.data_vars)}. "
                "Name it, as in .scieof.fit('name')."
            )
        var = (fields or names)[0]
    if not isinstance(var, str):
        raise InputError(
            f"var is a {type(var).__name__}. Give the name of one variable; "
            "only eof takes a list of several."
        )
    response = cov.variable(data, var, "variable")
    if not is_numeric(response) or not response.size:
        raise InputError(
            f"{var!r} holds {response.size} {response.dtype} values. Give a field of real numbers."
        )
    return response


def _find_axes(
    data: xr.Dataset, response: xr.DataArray, axes: Axes, needs_positions: bool
) -> tuple[Space, Time]:
    """The sites and the times of one member."""
    member = first_member(response, axes.members, axes.time)
    time = find_samples(member, axes.time, axes.any_labels)
    if time.dim is None or time.values.size < 2:
        raise InputError(f"{response.name!r} has one time step. EOF analysis needs at least 2.")
    space = find_space(data, member, time.dim, axes.space, needs_positions)
    if space.frame.size < 2:
        raise InputError(f"{response.name!r} has one site. EOF analysis needs at least 2.")
    return space, time


def read(
    data: xr.Dataset,
    var: object,
    covariates: object,
    weights: object,
    mask: object,
    axes: Axes,
    needs_positions: bool,
    remove: Sequence[str | Basis | xr.DataArray] = (),
) -> Inputs:
    """Find the axes, and bring the covariates, weights, mask and removed series onto them."""
    response = _response(data, var, axes.time)
    space, steps = _find_axes(data, response, axes, needs_positions)
    time = pooled(steps, response, axes.members)
    wanted = read_terms(remove, data, space, time)
    given, skipped = cov.collect(data, covariates, response, space)
    notes = [f"not used as covariates, for their extra dimensions: {skipped}"] * bool(skipped)
    response = decoded(streamed(response, time.dim))
    response = response.squeeze([d for d in response.dims if d not in time.frame.dims + space.dims])
    used = site_mask(mask, space, steps)
    routed = read_arrays(data, response, given, (space, time), used)
    refuse_streams(response, space, time, routed.probe[0, 0])
    w = site_weights(weights, data, response, space, steps, used)
    notes += routed.notes
    w = _without_copies(w, space, routed.probe[0], used, notes)
    series = {str(item.name): item for item in remove if isinstance(item, xr.DataArray)}
    doubts = cov.namesakes(data, given | series, space, time)
    doubts += doubts_about_dims(str(response.name), space, time)
    doubts += doubts_about_numbering(space) if needs_positions else []
    in_time = dict(wanted.series) | series | {name: given[name] for name in routed.temporal}
    doubts += doubts_about_stamps(data, response, steps, in_time)
    return Inputs(
        response,
        space,
        time,
        used,
        w,
        routed.spatial,
        routed.temporal,
        routed.fields,
        routed.arrays,
        routed.probe,
        notes,
        tuple(doubts),
        wanted,
    )


def _without_copies(w: Array, space: Space, probe: Array, used: Array, notes: list[str]) -> Array:
    """Give no weight to a cyclic column, which would otherwise count twice."""
    copies, originals = cyclic_copies(space)
    copies, originals = copies[used[originals]], originals[used[originals]]
    close = 1e-6 * np.max(
        np.abs(probe[:, originals]), initial=0, where=np.isfinite(probe[:, originals])
    )
    if copies.size and np.allclose(probe[:, copies], probe[:, originals], 0, close, equal_nan=True):
        w[copies] = 0.0
        notes.append("a longitude repeats a turn later; that column counts once")
    return w


def _table(
    arrays: dict[str, xr.DataArray], frame: xr.DataArray, rows: Array
) -> tuple[tuple[Covariate, ...], Array]:
    used = np.zeros(frame.size, dtype=bool)
    used[rows] = True
    covariates = tuple(cov.describe(name, array, frame, used) for name, array in arrays.items())
    return covariates, cov.columns(covariates, arrays, frame, used)[rows]


def _complete(
    arrays: dict[str, xr.DataArray], frame: xr.DataArray, rows: Array, what: str, doubts: list[str]
) -> Array:
    """The rows that have every one of these covariates."""
    lacking = {name: cov.missing(array, frame)[rows] for name, array in arrays.items()}
    dropped = np.any([np.zeros(rows.size, dtype=bool), *lacking.values()], axis=0)
    names = [name for name, gaps in lacking.items() if gaps.any()]
    if names and dropped.all():
        raise InputError(f"No {what} is left: each lacks one of {names}. Fill them, or omit them.")
    if names:
        doubts.append(
            f"{dropped.sum()} of {rows.size} {what}s were dropped because {', '.join(names)} is "
            "missing there. Fill it to keep them."
        )
    return np.asarray(rows[~dropped])


def _usable(inputs: Inputs, cells: Array, needs_positions: bool, doubts: list[str]) -> Array:
    space = inputs.space
    positions = zip(space.names if needs_positions else (), space.positions.T, strict=False)
    needed = {n: space.frame.copy(data=p.reshape(space.frame.shape)) for n, p in positions}
    needed |= inputs.spatial
    return _complete(needed, space.frame, cells, "site", doubts)


def _problem(
    inputs: Inputs, options: Options, field: Field, levels: Array, n_seen: int, doubts: list[str]
) -> Problem:
    """`levels` are rough means of each array at each site."""
    cells, steps = field.sites, field.times
    w = inputs.weights[cells]
    if np.isnan(w).any():
        raise InputError(
            f"weights is missing at {np.isnan(w).sum()} sites that have data. Fill it, or mask "
            "those sites."
        )
    if min((w > 0).sum(), steps.size) < 2:
        raise InputError(
            f"Too little of {inputs.name!r} is left after masking: {(w > 0).sum()} sites and "
            f"{steps.size} times with data and weight, where at least 2 of each are needed. "
            "Check the mask, the weights and the covariates' gaps."
        )
    means = levels[:, 0]
    if options.center != "site":
        levels = np.broadcast_to(levels.mean(axis=0), levels.shape)
    spatial, R = _table(inputs.spatial, inputs.space.frame, cells)
    temporal, H = _table(inputs.temporal, inputs.time.frame, steps)
    source = Source(field, w / w[w > 0].mean(), levels)
    terms = build_terms(inputs.remove, inputs.time, steps) if inputs.remove else None
    return Problem(
        inputs,
        options,
        source,
        cells,
        steps,
        w,
        spatial,
        temporal,
        R,
        H,
        terms,
        means,
        n_seen,
        doubts,
    )


def presumed(inputs: Inputs, options: Options) -> Problem:
    """The problem if the first steps' pattern of data holds throughout; a pass will tell."""
    for name, head in zip(inputs.names, inputs.probe, strict=True):
        if (np.isinf(head) & inputs.mask).any():
            raise infinite(name)
    absent = np.asarray(np.isnan(inputs.probe).any(axis=0))
    cells = np.flatnonzero(inputs.mask & ~absent[0])
    if cells.size < 2 or (absent != absent[0])[:, inputs.mask].any():
        raise IncompleteError
    doubts = list(inputs.doubts)
    watched = np.flatnonzero(inputs.mask & absent[0])
    steps = np.arange(inputs.time.values.size)
    steps = _complete(inputs.temporal, inputs.time.frame, steps, "time", doubts)
    try:
        cells = _usable(inputs, cells, options.needs_positions, doubts)
        field = Field(inputs.arrays, cells, steps, watched, options.progress)
        levels = inputs.probe[:, 0, cells].T.astype(np.float64)
        return _problem(inputs, options, field, levels, cells.size * steps.size, doubts)
    except InputError:
        # Sites that start later may yet save the fit, and so may steps that turn out empty.
        if watched.size or inputs.remove.series:
            raise IncompleteError from None
        raise


def surveyed(inputs: Inputs, options: Options) -> Problem:
    """The problem as a pass over all the data shows it."""
    cells, steps = np.flatnonzero(inputs.mask), np.arange(inputs.time.values.size)
    field = Field(inputs.arrays, cells, steps, cells[:0], options.progress)
    doubts = list(inputs.doubts)
    found = _census(inputs, field)
    cells, steps = cells[found.per_site > 0], steps[found.per_time > 0]
    kept = _complete(inputs.temporal, inputs.time.frame, steps, "time", doubts)
    field = replace(
        field, sites=_usable(inputs, cells, options.needs_positions, doubts), times=kept
    )
    if (field.sites.size, kept.size) != (cells.size, steps.size):
        found = _census(inputs, field)
        cells, steps = field.sites[found.per_site > 0], kept[found.per_time > 0]
    counts = found.per_site[:, None]
    levels = (found.sums / np.maximum(counts, 1))[counts[:, 0] > 0]
    field = replace(field, sites=cells, times=steps)
    return _problem(inputs, options, field, levels, int(counts.sum()), doubts)


def _census(inputs: Inputs, field: Field) -> Census:
    found = census(field) if field.sites.size else None
    for name, count in zip(inputs.names, found.infinite, strict=True) if found else ():
        if count:
            raise infinite(name)
    if found is None or not found.per_site.any():
        raise InputError(
            f"Nothing is left of {inputs.name!r} after masking: the mask keeps {field.sites.size} "
            f"sites, and none has a value of {' and '.join(inputs.names)} at any one step. "
            "Check the mask and the variables' gaps."
        )
    return found


def survey(
    data: object,
    var: object,
    covariates: object,
    mask: object,
    axes: tuple[object, object],
    progress: Progress,
) -> tuple[xr.Dataset, Problem]:
    """The data as a Dataset, and its sites and times that have values, for work besides `fit`."""
    options = Options("auto", "auto", "auto", "auto", "grand", "exact", progress)
    names = checked_names(*axes)
    dataset, var = with_response(data, var)
    problem = surveyed(read(dataset, var, covariates, None, mask, names, True), options)
    for doubt in problem.doubts:
        warn(doubt)
    return dataset, problem

"""Reading the labels of a fit's input, and the problem that it poses."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._bases.terms import Basis
from scieof_xr._blocks.prepared import Prepared
from scieof_xr._errors import InputError
from scieof_xr._fitting.arrays import read_arrays
from scieof_xr._fitting.options import Axes, Options
from scieof_xr._gp.law import Law
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.bounds import doubts_about_stamps
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.dates import clock_of, evenly
from scieof_xr._labels.extra import doubts_about_dims, doubts_about_numbering, refuse_streams
from scieof_xr._labels.samples import find_samples, first_member, on_one_line, pooled
from scieof_xr._labels.space import Space, find_space
from scieof_xr._labels.time import Time, find_time, with_bounds
from scieof_xr._labels.true_dates import with_true_dates
from scieof_xr._labels.values import (
    as_dataset,
    decoded,
    is_numeric,
    side_by_side,
    streamed,
)
from scieof_xr._labels.weights import cyclic_copies, site_mask, site_weights
from scieof_xr._prepare.removal import Wanted, needs_dates, read_terms
from scieof_xr._prepare.seasons import Season, seasonal_means
from scieof_xr._prepare.terms import Terms
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Inputs:
    """One field and its covariates, aligned. `arrays` are Z and each F, `probe` their start."""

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
class Responses:
    """The fields that share their scores. `each` keeps its grid, and cells count on through them.

    They have the same times and removed terms. Fields that were given as a list count as `several`,
    even if there is one: they are scaled to the same variance, and have no covariates.
    """

    each: tuple[Inputs, ...]
    several: bool = False

    @property
    def name(self) -> str:
        """Their names, for a message."""
        return " and ".join(inputs.name for inputs in self.each)

    @property
    def names(self) -> list[str]:
        """The name of each of the `arrays`."""
        return [self.name, *self.each[0].names[1:]]

    @cached_property
    def arrays(self) -> list[Any]:
        """Z and each F as (time, cell...)."""
        return (
            [side_by_side([f.arrays[0] for f in self.each])]
            if self.several
            else self.each[0].arrays
        )

    @cached_property
    def probe(self) -> Array:
        """Their first steps, as (array, step, cell)."""
        return np.concatenate([inputs.probe for inputs in self.each], axis=2)

    @property
    def mask(self) -> Array:
        """Whether each cell may be used."""
        return np.concatenate([inputs.mask for inputs in self.each])

    @property
    def weights(self) -> Array:
        """Each cell's weight, as the user gave it."""
        return np.concatenate([inputs.weights for inputs in self.each])

    @property
    def notes(self) -> list[str]:
        """The summary's notes."""
        return [f"{f.name}: " * self.several + note for f in self.each for note in f.notes]

    @property
    def doubts(self) -> list[str]:
        """The warnings, each once."""
        return list(dict.fromkeys(doubt for inputs in self.each for doubt in inputs.doubts))

    def split(self, cells: Array) -> list[tuple[Inputs, slice, Array]]:
        """Each field, its share of some ascending cells, and their places on its own grid."""
        starts = np.cumsum([0, *(inputs.mask.size for inputs in self.each)])
        shares = itertools.starmap(slice, itertools.pairwise(np.searchsorted(cells, starts)))
        each = zip(self.each, shares, starts, strict=False)
        return [(inputs, rows, cells[rows] - start) for inputs, rows, start in each]

    def points(self, cells: Array) -> Array:
        """The cells' positions, as (cell, axis). Several fields have no axis in common."""
        return np.empty((cells.size, 0)) if self.several else self.each[0].space.points(cells)


@dataclass(frozen=True, eq=False)
class Problem:
    """The sites and times to fit, and all that belongs to them.

    `cells` and `steps` are their places in the user's layout. `weights` are as the model keeps
    them, and the source's are the same scaled to mean 1. `terms` are what `remove` names.
    `variance` is each site's, with `standardize`, and `field_weights` scale several fields.
    `laws` has each field's, once its gaps have been completed.
    """

    responses: Responses
    options: Options
    source: Prepared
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
    laws: tuple[Law | None, ...] = ()

    @property
    def inputs(self) -> Inputs:
        """The first field's inputs, whose times and terms any others share."""
        return self.responses.each[0]

    @property
    def by_field(self) -> list[tuple[Inputs, slice, Array]]:
        """Each field, its rows among the fitted sites, and their cells on its own grid."""
        return self.responses.split(self.cells)

    @property
    def times(self) -> Array:
        """The fitted times as distinct numbers, with an ensemble's members far apart."""
        return np.asarray(on_one_line(self.inputs.time)[self.steps])

    @property
    def dates(self) -> Array:
        """The same with every member on the true times, so that they may repeat."""
        clock = clock_of(self.inputs.time) or self.inputs.time
        return np.asarray(evenly(clock, clock)[self.steps])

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
    time = with_bounds(find_samples(member, axes.time, axes.any_labels), data)
    if time.dim is None or time.values.size < 2:
        raise InputError(f"{response.name!r} has one time step. EOF analysis needs at least 2.")
    space = find_space(data, member, time.dim, axes.space, needs_positions)
    if space.frame.size < 2:
        raise InputError(f"{response.name!r} has one site. EOF analysis needs at least 2.")
    return space, time


def with_dates(
    data: xr.Dataset, axes: Axes, remove: object, season: Season | None
) -> tuple[xr.Dataset, Axes]:
    """The data and the axes' names, with any variable of dates that stands for the time axis."""
    data, time = with_true_dates(data, axes.time, needs_dates(remove, season))
    return data, replace(axes, time=time)


def in_seasons(
    data: xr.Dataset, var: object, axes: Axes, season: Season | None
) -> tuple[xr.Dataset, list[tuple[str, str]]]:
    """The data as means of any season along the response's time, and the summary's line on that."""
    if season is None:
        return data, []
    member = first_member(_response(data, var, axes.time), axes.members, axes.time)
    time = with_bounds(find_samples(member, axes.time, axes.any_labels), data)
    means = seasonal_means(season, data, time, "the data")
    return means.data, [("Season", means.note(season))]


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

"""Finding the sites and times that have data."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Field
from scieof_xr._blocks.passes import Census, census
from scieof_xr._blocks.prepared import IncompleteError, Prepared
from scieof_xr._blocks.run import Progress
from scieof_xr._errors import InputError, warn
from scieof_xr._fitting.inputs import Problem, Responses, read, with_response
from scieof_xr._fitting.options import Options, checked_names
from scieof_xr._labels import covariates as cov
from scieof_xr._labels.covariates import Covariate
from scieof_xr._labels.values import (
    infinite,
)
from scieof_xr._prepare.removal import build_terms
from scieof_xr._types import Array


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


def _usable(responses: Responses, cells: Array, needs_positions: bool, doubts: list[str]) -> Array:
    """The cells that have the spatial covariates and positions that the fit needs."""
    if responses.several:  # which need neither
        return cells
    (inputs,), space = responses.each, responses.each[0].space
    positions = zip(space.names if needs_positions else (), space.positions.T, strict=False)
    needed = {n: space.frame.copy(data=p.reshape(space.frame.shape)) for n, p in positions}
    return _complete(needed | inputs.spatial, space.frame, cells, "site", doubts)


def _problem(
    responses: Responses,
    options: Options,
    field: Field,
    levels: Array,
    n_seen: int,
    doubts: list[str],
) -> Problem:
    """`levels` are rough means of each array at each site."""
    cells, steps, inputs = field.sites, field.times, responses.each[0]
    w = responses.weights[cells]
    if np.isnan(w).any():
        raise InputError(
            f"weights is missing at {np.isnan(w).sum()} sites that have data. Fill it, or mask "
            "those sites."
        )
    if min((w > 0).sum(), steps.size) < 2:
        raise InputError(
            f"Too little of {responses.name!r} is left after masking: {(w > 0).sum()} sites and "
            f"{steps.size} times with data and weight, where at least 2 of each are needed. "
            "Check the mask, the weights and the covariates' gaps."
        )
    means = levels[:, 0]
    if options.center != "site":
        levels = np.broadcast_to(levels.mean(axis=0), levels.shape)
    tables = [_table(f.spatial, f.space.frame, own) for f, _, own in responses.split(cells)]
    spatial, R = tables[0][0], np.vstack([columns for _, columns in tables])
    temporal, H = _table(inputs.temporal, inputs.time.frame, steps)
    source = Prepared(field, w / w[w > 0].mean(), levels)
    terms = build_terms(inputs.remove, inputs.time, steps) if inputs.remove else None
    return Problem(
        responses,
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


def presumed(responses: Responses, options: Options) -> Problem:
    """The problem if the first steps' pattern of data holds throughout; a pass will tell."""
    inputs = responses.each[0]
    for name, head in zip(responses.names, responses.probe, strict=True):
        if (np.isinf(head) & responses.mask).any():
            raise infinite(name)
    absent = np.asarray(np.isnan(responses.probe).any(axis=0))
    cells = np.flatnonzero(responses.mask & ~absent[0])
    if cells.size < 2 or (absent != absent[0])[:, responses.mask].any():
        raise IncompleteError
    doubts = responses.doubts
    watched = np.flatnonzero(responses.mask & absent[0])
    steps = np.arange(inputs.time.values.size)
    steps = _complete(inputs.temporal, inputs.time.frame, steps, "time", doubts)
    try:
        cells = _usable(responses, cells, options.needs_positions, doubts)
        field = Field(responses.arrays, cells, steps, watched, options.progress)
        levels = responses.probe[:, 0, cells].T.astype(np.float64)
        return _problem(responses, options, field, levels, cells.size * steps.size, doubts)
    except InputError:
        # Sites that start later may yet save the fit, and so may steps that turn out empty.
        if watched.size or inputs.remove.series:
            raise IncompleteError from None
        raise


def surveyed(responses: Responses, options: Options) -> Problem:
    """The problem as a pass over all the data shows it."""
    inputs = responses.each[0]
    cells, steps = np.flatnonzero(responses.mask), np.arange(inputs.time.values.size)
    field = Field(responses.arrays, cells, steps, cells[:0], options.progress)
    doubts = responses.doubts
    found = _census(responses, field)
    cells, steps = cells[found.per_site > 0], steps[found.per_time > 0]
    kept = _complete(inputs.temporal, inputs.time.frame, steps, "time", doubts)
    field = replace(
        field, sites=_usable(responses, cells, options.needs_positions, doubts), times=kept
    )
    if (field.sites.size, kept.size) != (cells.size, steps.size):
        found = _census(responses, field)
        cells, steps = field.sites[found.per_site > 0], kept[found.per_time > 0]
    counts = found.per_site[:, None]
    levels = (found.sums / np.maximum(counts, 1))[counts[:, 0] > 0]
    field = replace(field, sites=cells, times=steps)
    return _problem(responses, options, field, levels, int(counts.sum()), doubts)


def _census(responses: Responses, field: Field) -> Census:
    found = census(field) if field.sites.size else None
    for name, count in zip(responses.names, found.infinite, strict=True) if found else ():
        if count:
            raise infinite(name)
    if found is None or not found.per_site.any():
        raise InputError(
            f"Nothing is left of {responses.name!r} after masking: the mask keeps "
            f"{field.sites.size} sites, and none has a value of {' and '.join(responses.names)} at "
            "any one step. Check the mask and the variables' gaps."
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
    inputs = read(dataset, var, covariates, None, mask, names, True)
    problem = surveyed(Responses((inputs,)), options)
    for doubt in problem.doubts:
        warn(doubt)
    return dataset, problem

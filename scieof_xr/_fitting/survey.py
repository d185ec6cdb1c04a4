"""Finding the sites and times that have data."""

from dataclasses import replace

import numpy as np
import xarray as xr

from scieof_xr._blocks.field import Field
from scieof_xr._blocks.passes import Census, census
from scieof_xr._blocks.prepared import IncompleteError, Prepared
from scieof_xr._blocks.run import Progress
from scieof_xr._errors import InputError, warn
from scieof_xr._fitting.inputs import Inputs, Problem, read, with_response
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
    source = Prepared(field, w / w[w > 0].mean(), levels)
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

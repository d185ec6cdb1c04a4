"""What `weights="area"` means on each kind of layout."""

import contextlib

import numpy as np
import xarray as xr

from scieof_xr._core.cells import JUMP, grid_areas, voronoi_areas
from scieof_xr._errors import InputError, warn
from scieof_xr._labels import roles
from scieof_xr._labels.extra import doubts_about_numbering, doubts_about_radians
from scieof_xr._labels.measures import stated_areas
from scieof_xr._labels.positions import counts_cells, position_names, states_radians
from scieof_xr._labels.space import Space, candidates_in, horizontal
from scieof_xr._labels.values import flat
from scieof_xr._types import Array

_AGREEMENT = 0.01  # of the largest weight; Gaussian grids and pole rows stay within it
# Cells cut from a grid mostly touch in both directions. Stations at rounded positions seldom do.
_TOUCHING = 0.3
_REMEDY = "Give the cell areas as a DataArray, or leave weights out."


def area_weights(data: xr.Dataset, field: xr.DataArray, space: Space) -> Array:
    """Each cell's area: as the data state it, or else from the positions.

    It equals cos(latitude) on a regular grid. On any other layout the largest is about 1.
    """
    stated = stated_areas(data, field, space)
    if stated is None:
        if not space.names:  # say so if there are too many positions, not too few
            position_names(data, candidates_in(data, field), field)
        for doubt in doubts_about_numbering(space, beyond=0) + doubts_about_radians(space):
            warn(doubt)
        return _from_positions(field, space)
    stated /= np.nanmax(stated)
    if _on_axes(space) or np.isnan(stated).any():
        with contextlib.suppress(InputError):
            return _completed(stated, _from_positions(field, space), _on_axes(space))
    return stated


def _completed(stated: Array, estimate: Array, on_axes: bool) -> Array:
    """Stated areas on the scale of the estimated ones, which stand in for any that are missing."""
    both = (stated > 0) & (estimate > 0)
    if not both.any():
        return stated
    areas = np.where(np.isnan(stated), estimate, stated * np.median(estimate[both] / stated[both]))
    # A plain grid then gives one result, whether or not its bounds come along.
    agree = on_axes and np.abs(areas - estimate).max() <= _AGREEMENT * estimate.max()
    return estimate if agree else areas


def _on_axes(space: Space) -> bool:
    return space.on_sphere and len({space.frame[name].dims for name in space.names}) == 2


def _from_positions(field: xr.DataArray, space: Space) -> Array:
    if not space.on_sphere:
        return _off_the_sphere(space)
    level = horizontal(space)
    lat, lon = (level.frame[name] for name in level.names)
    if lat.ndim < 2 and lon.ndim < 2 and lat.dims != lon.dims:
        areas = _axes(field, level)
    elif sum(size > 1 for size in level.frame.shape) > 1:
        areas = grid_areas(level.points().reshape(*level.frame.shape, 3)).ravel()
        areas /= np.nanmax(areas)
    else:
        areas = _listed(level, np.isfinite(level.positions.sum(axis=1)))
    return flat(level.frame.copy(data=areas.reshape(level.frame.shape)), space.frame)


def _off_the_sphere(space: Space) -> Array:
    """A section along latitude, or the axes of a rotated pole."""
    axes = {name: space.frame[name] for name in space.names}
    rotated = [name for name, axis in axes.items() if roles.is_rotated(axis)]
    if len(rotated) == 2 and axes[rotated[0]].dims != axes[rotated[1]].dims:
        north = int(roles.plays("y", axes[rotated[1]]))
        return _bands(space.positions[:, north]) * _widths(space.positions[:, 1 - north], 360.0)
    lat = next(iter(axes.values()), None)
    if lat is None or not roles.plays("latitude", lat):
        raise InputError(
            "weights='area' needs latitudes, and none were found. Give the cell areas as a "
            "DataArray, or leave weights out on an equal-area grid."
        )
    degrees = np.degrees(space.positions[:, 0]) if states_radians(lat) else space.positions[:, 0]
    if np.nanmax(np.abs(degrees)) > 90.001 or counts_cells(lat, list(axes.values())[-1]):
        raise InputError(
            f"weights='area' needs latitudes, but {lat.name!r} runs from {np.nanmin(degrees):g} "
            f"to {np.nanmax(degrees):g}, and seems only to number the rows. {_REMEDY}"
        )
    return _bands(degrees)


def _cosines(lat: Array) -> Array:
    return np.where(np.abs(lat) < 90, np.cos(np.radians(lat)), 0.0)


def _bands(lat: Array) -> Array:
    return np.asarray(_cosines(lat) * _widths(lat))


def _widths(labels: Array, period: float | None = None) -> Array:
    """The relative width of each value's row or column; 1 throughout on a near-regular axis."""
    if period is not None:  # rounded, so that a cyclic column falls on its original
        labels = np.round(labels % period, 4) % period
    levels, index = np.unique(labels, return_inverse=True)
    if levels.size < 3:
        return np.ones(labels.size)
    if period is not None:  # cut the circle at its widest gap
        start = levels[(np.argmax(np.diff(levels, append=levels[0] + period)) + 1) % levels.size]
        return _widths((labels - start + 1e-6) % period)
    # A step much longer than those beside it is a band that was cut out, not a wide cell.
    steps = np.pad(np.diff(levels), 1, mode="reflect")
    beside = np.maximum(steps[:-2], steps[2:])
    steps = np.pad(np.where(steps[1:-1] > JUMP * beside, beside, steps[1:-1]), 1, mode="edge")
    widths = (steps[:-1] + steps[1:]) / 2
    widths /= np.median(widths)
    return np.ones(labels.size) if np.ptp(widths) < 0.05 else widths[index]


def _axes(field: xr.DataArray, level: Space) -> Array:
    """A grid of rows and columns, unless it only holds stations, as unstacking a table leaves."""
    if level.frame.ndim == 2 and all(_erratic(level.frame[name].values) for name in level.names):
        others = [dim for dim in field.dims if dim not in level.dims]
        occupied = flat(field.notnull().any(others), level.frame)
        if occupied.any() and not _touching(level.positions[occupied]):
            return _listed(level, occupied)
    grid = level.positions.T.reshape(2, *level.frame.shape)
    lat, lon = (
        values[tuple(slice(None if dim in level.frame[name].dims else 1) for dim in level.dims)]
        for name, values in zip(level.names, grid, strict=True)
    )
    rows, columns = _bands(lat.ravel()), _widths(lon.ravel(), 360.0)
    return np.ravel(rows.reshape(lat.shape) * columns.reshape(lon.shape))


def _erratic(axis: Array) -> bool:
    """Whether over a fifth of an axis's steps jump from the one before."""
    steps = np.diff(np.unique(axis))
    ratios = np.maximum(steps[1:] / steps[:-1], steps[:-1] / steps[1:])
    return bool(np.sum(ratios > JUMP) > ratios.size / 5)


def _listed(level: Space, placed: Array) -> Array:
    """The `placed` cells as a list: cut from a grid, of a mesh, or scattered. Others are NaN."""
    areas, (lat, lon) = np.full(level.frame.size, np.nan), level.positions[placed].T
    if _touching(level.positions[placed]) and not _is_reduced(lat, lon):
        areas[placed] = _cosines(lat) * _listed_widths(lat) * _listed_widths(lon, 360.0)
        return areas
    points, names = level.points(placed), " and ".join(map(repr, level.names))
    if len(points) < 3 or not np.ptp(lat) or _is_straight(points):
        raise InputError(
            f"weights='area' needs sites that span an area, but the {len(points)} in {names} lie "
            f"on one line. {_REMEDY}"
        )
    tiling = voronoi_areas(points)
    if tiling.guessed:
        warn(
            f"{names} are scattered sites, not cells, so weights='area' gives each the part of "
            "the network that is nearest to it. The largest weight is "
            f"{tiling.areas.max() / np.median(tiling.areas):.3g} times the median. To weigh them "
            "otherwise, give a DataArray, or leave weights out."
        )
    areas[placed] = tiling.areas / tiling.areas.max()
    return areas


def _is_straight(points: Array) -> bool:
    """Whether points lie on one great circle, to within a hundredth of their extent."""
    across = np.linalg.svd(points, compute_uv=False)[-1]
    return bool(across <= 0.01 * np.linalg.norm(points - points.mean(axis=0)) + 1e-9)


def _ranks(values: Array) -> Array:
    return np.asarray(np.unique(np.round(values, 4), return_inverse=True)[1])


def _touching(positions: Array) -> bool:
    """Whether sites have neighbours in the next row and the next column, as a grid's cells do."""
    rows, columns = _ranks(positions[:, 0]), _ranks(positions[:, 1] % 360)
    stride = columns.max(initial=0) + 2
    cells = rows * stride + columns
    shares = [
        np.mean(np.isin(cells + step, cells) | np.isin(cells - step, cells)) for step in (1, stride)
    ]
    return bool(min(shares) >= _TOUCHING)


def _is_reduced(lat: Array, lon: Array) -> bool:
    """Whether some row is evenly filled with fewer, wider cells, as on a reduced Gaussian grid."""
    rows, columns = _ranks(lat), _ranks(lon % 360)
    order = np.lexsort((columns, rows))
    rows, skips = rows[order], np.diff(columns[order]) > 1
    inside = rows[1:] == rows[:-1]
    pairs, wide = (np.bincount(rows[1:], weights=w) for w in (inside, inside & skips))
    # By chance, a thinned grid has hardly any long row in which no two cells touch.
    return bool(np.sum((pairs >= 7) & (wide == pairs)) > pairs.size / 10)


def _listed_widths(labels: Array, period: float | None = None) -> Array:
    """`_widths`, but 1 where most steps are equal: the others then span rows that were left out."""
    steps = np.diff(np.unique(np.round(labels, 4)))
    regular = np.mean(steps < 1.05 * steps.min()) > 0.5
    whole = np.allclose(steps / steps.min(), np.round(steps / steps.min()), rtol=0.05)
    return np.ones(labels.size) if regular and whole else _widths(labels, period)

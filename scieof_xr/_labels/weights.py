"""Masks and site weights."""

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.align import aligned
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import Time
from scieof_xr._labels.values import decoded, flat, is_numeric, static
from scieof_xr._types import Array


def _per_site(array: xr.DataArray, space: Space, time: Time | None, what: str) -> Array:
    array = aligned(decoded(array), space, time, what)
    return flat(static(array, time.dim if time else None, what), space.frame)


def site_mask(mask: object, space: Space, time: Time | None) -> Array:
    """Which cells to use."""
    if mask is None:
        return np.ones(space.frame.size, dtype=bool)
    if not isinstance(mask, xr.DataArray):
        raise InputError(
            f"mask is a {type(mask).__name__}, which has no labels to match by. "
            "Give a boolean DataArray, such as ds.FRLAND > 0.5."
        )
    if mask.dtype != bool:
        raise InputError(
            f"mask holds {mask.dtype} values, not booleans. Compare it, as in mask > 0.5."
        )
    return _per_site(mask, space, time, "mask")


def site_weights(weights: object, space: Space, time: Time, used: Array) -> Array:
    """Each cell's weight. It may be NaN where a cell is not `used`, or turns out to be empty."""
    if weights is None:
        return np.ones(space.frame.size)
    if isinstance(weights, str) and weights == "area":
        return _areas(space)
    if not isinstance(weights, xr.DataArray) or not is_numeric(weights):
        shown = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise InputError(f"weights is {shown}. Give None, 'area' or a numeric DataArray.")
    values = _per_site(weights, space, time, "weights").astype(np.float64)
    # The cosine of a pole in single precision is slightly negative.
    rounding = 1e-7 * np.max(values[np.isfinite(values)], initial=0.0)
    if (used & ((values < -rounding) | np.isinf(values))).any():
        raise InputError("weights has negative or infinite values. Give finite weights >= 0.")
    return np.maximum(values, 0.0)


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
    steps = np.pad(np.where(steps[1:-1] > 1.9 * beside, beside, steps[1:-1]), 1, mode="edge")
    widths = (steps[:-1] + steps[1:]) / 2
    widths /= np.median(widths)
    return np.ones(labels.size) if np.ptp(widths) < 0.05 else widths[index]


def _areas(space: Space) -> Array:
    """Cell areas, scaled so that they equal cos(latitude) on a regular grid."""
    coords = [space.frame[name] for name in space.names]
    if space.on_sphere and coords[0].ndim == coords[1].ndim == 2 and min(coords[0].shape) > 1:
        points = space.points().reshape(*space.frame.shape, 3)
        steps = [np.gradient(points, axis=space.dims.index(str(dim))) for dim in coords[0].dims]
        areas = np.linalg.norm(np.cross(steps[0], steps[1]), axis=-1).ravel()
        return np.asarray(areas / np.nanmax(areas))
    if not coords or not roles.plays("latitude", coords[0]):
        raise InputError(
            "weights='area' needs latitudes, and none were found. Give the cell areas as a "
            "DataArray, or leave weights out on an equal-area grid."
        )
    lat = space.positions[:, 0]
    areas = np.where(np.abs(lat) < 90, np.cos(np.radians(lat)), 0.0)
    if not space.on_sphere or coords[0].dims != coords[1].dims:
        across = _widths(space.positions[:, 1], 360.0) if space.on_sphere else 1.0
        return np.asarray(areas * _widths(lat) * across)
    if all(2 * np.unique(column).size <= lat.size for column in space.positions.T):
        return np.asarray(areas)  # the cells of a grid, listed along one dimension
    raise InputError(
        f"weights='area' needs a grid, but {space.names[0]!r} and {space.names[1]!r} list "
        "scattered sites. Give their areas as a DataArray, or leave weights out."
    )


def cyclic_copies(space: Space) -> tuple[Array, Array]:
    """The cells whose longitude repeats another column's a turn later, and those originals."""
    none = np.empty(0, dtype=np.intp)
    if not space.on_sphere or space.frame[space.names[1]].ndim != 1:
        return none, none
    lon = space.frame[space.names[1]]
    if lon.dims == space.frame[space.names[0]].dims or abs(np.ptp(lon.values) - 360) > 1e-4:
        return none, none
    cells = np.arange(space.frame.size).reshape(space.frame.shape)
    axis = space.frame.get_axis_num(lon.dims[0])
    ends = (np.argmax(lon.values), np.argmin(lon.values))
    return np.take(cells, ends[0], axis).ravel(), np.take(cells, ends[1], axis).ravel()

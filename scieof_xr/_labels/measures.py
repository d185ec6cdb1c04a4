"""The cell areas that a file states: as a variable, or as the bounds of its coordinates."""

import re

import numpy as np
import xarray as xr

from scieof_xr._core.cells import polygon_areas
from scieof_xr._labels.corners import bounds_of
from scieof_xr._labels.roles import named_in
from scieof_xr._labels.space import Space, in_radians
from scieof_xr._labels.values import decoded, flat, is_numeric, without_time
from scieof_xr._sphere import unit_vectors
from scieof_xr._types import Array

# As CMIP, ICON, MPAS, POP and CICE, MOM, MITgcm and SCRIP call them.
_NAMES = {"areacella", "areacello", "areacellr", "cell_area", "areacell", "tarea", "uarea"}
_NAMES |= {"area_t", "area_u", "ra", "grid_area"}
_ROUNDING = 1e-3  # degrees


def stated_areas(data: xr.Dataset, field: xr.DataArray, space: Space) -> Array | None:
    """Each cell's area in any unit, NaN where it is unknown; None if the data state none."""
    for source in (_from_variable, _from_bounds):
        areas = source(data, field, space)
        if areas is not None and (areas > 0).any():
            return np.where(np.isfinite(areas) & (areas >= 0), areas, np.nan)
    return None


def _from_variable(data: xr.Dataset, field: xr.DataArray, space: Space) -> Array | None:
    spanned = {dim for name in space.names for dim in space.frame[name].dims} or set(space.dims)
    spanned = {dim for dim in spanned if space.frame.sizes[dim] > 1}
    for name in _area_names(data, field, space):
        array: xr.DataArray | None = decoded(data[name])
        for dim in [dim for dim in data[name].dims if dim not in space.dims]:
            fits = array is not None and (dim in field.dims or array.sizes[dim] == 1)
            array = without_time(array, dim) if array is not None and fits else None
        if array is not None and spanned <= set(array.dims):
            return flat(array, space.frame).astype(np.float64)
    return None


def _area_names(data: xr.Dataset, field: xr.DataArray, space: Space) -> list[str]:
    """The variables that may hold the field's cell areas, the likeliest first."""
    measured = re.findall(r"area:\s*(\S+)", named_in(field, "cell_measures"))
    on_axes = len({space.frame[name].dims for name in space.names}) > 1
    # On a plain grid, an "area" or an "Ra" is more often cropland or radiation than the cell's.
    usual = _NAMES - {"ra"} if on_axes else _NAMES | {"area"}
    found = [
        str(name)
        for name, array in data.variables.items()
        if name in measured
        or str(name).lower() in usual
        or array.attrs.get("standard_name") == "cell_area"
    ]

    def doubts(name: str) -> tuple[bool, bool, bool]:
        own = set(named_in(data[name], "coordinates").split())
        point = "".join(space.names)[:1].lower()  # TAREA goes with TLAT
        return name not in measured, not set(space.names) <= own, name[0].lower() != point

    return sorted((n for n in found if n != field.name and is_numeric(data[n])), key=doubts)


def _from_bounds(data: xr.Dataset, field: xr.DataArray, space: Space) -> Array | None:
    if not space.on_sphere:
        return None
    lat, lon = (_corners(data, space, name) for name in space.names)
    if lat is None or lon is None or lat.shape != lon.shape or lat.shape[1] < 2:
        return None
    if lat.shape[1] > 2:
        lat = np.where(np.abs(lat) <= 90 + _ROUNDING, lat, np.nan)  # padded with fill values
        return polygon_areas(space.points(), unit_vectors(lat, lon))
    south, north = np.clip(np.sort(lat, axis=1), -90, 90).T
    centres = space.positions
    held = (south - _ROUNDING <= centres[:, 0]) & (centres[:, 0] <= north + _ROUNDING)
    width = np.abs((lon[:, 1] - lon[:, 0] + 180) % 360 - 180)
    # Bounds that no longer hold their centres belong to another grid.
    return np.where(held, width * (np.sin(np.radians(north)) - np.sin(np.radians(south))), np.nan)


def _corners(data: xr.Dataset, space: Space, name: str) -> Array | None:
    """A position's bounds in degrees, shape (cells, corners)."""
    bounds = bounds_of(data, data[name])
    if bounds is None or not is_numeric(bounds):
        return None
    # Files that were joined along time repeat their bounds at every step.
    bounds = decoded(bounds.isel({d: 0 for d in bounds.dims[:-1] if d not in space.dims}))
    corners = [flat(bounds[..., k], space.frame) for k in range(bounds.shape[-1])]
    values = np.column_stack(corners).astype(np.float64)
    return np.degrees(values) if in_radians(space) else values

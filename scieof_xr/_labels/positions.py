"""Choosing the coordinates that give the sites' positions, and telling their units."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from scieof_xr._labels import roles
from scieof_xr._labels.time import Labelled
from scieof_xr._types import Array

_Arrays = Mapping[str, xr.DataArray]
_ANGLES = ("latitude", "longitude")
_UNITLESS_RADIANS = ("latcell", "latedge", "latvertex", "clat", "vlat", "elat")  # MPAS and ICON


def position_names(data: Labelled, candidates: _Arrays, field: Labelled) -> tuple[str, ...]:
    """Latitude and longitude, else x and y, else the one of them that exists.

    Of several latitudes and longitudes, those that `field` names as its coordinates win, and axes
    that only count rows and columns lose.
    """
    named = {name: array for name, array in candidates.items() if name in _own_coordinates(field)}
    counting = _counting(candidates)
    for preferred in (named, candidates):
        rest = {name: array for name, array in preferred.items() if name not in counting}
        sphere = _sphere(data, rest)
        if len(sphere) == 2 and any(candidates[name].ndim for name in sphere):
            return sphere
    sphere = _sphere(data, candidates)
    if len(sphere) == 2 and any(candidates[name].ndim for name in sphere):
        return sphere
    # A data variable called "y" is more often a response than a position.
    coords = {name: array for name, array in candidates.items() if name in data.coords}
    plane = tuple(name for role in ("x", "y") if (name := roles.find(role, coords)))
    return plane if len(plane) == 2 else sphere or plane


def _sphere(data: Labelled, candidates: _Arrays) -> tuple[str, ...]:
    coords = {name: array for name, array in candidates.items() if name in data.coords}
    found = (roles.find(role, coords) or roles.find(role, candidates) for role in _ANGLES)
    return tuple(name for name in found if name)


def _own_coordinates(field: Labelled) -> set[str]:
    """What the `coordinates` attribute of a field, or of each field that has one, lists."""
    fields = field.data_vars.values() if isinstance(field, xr.Dataset) else [field]
    lists = [set(roles.named_in(array, "coordinates").split()) for array in fields]
    return set.intersection(*([names for names in lists if names] or [set()]))


def _counting(candidates: _Arrays) -> set[str]:
    lats, lons = ([n for n, a in candidates.items() if roles.plays(role, a)] for role in _ANGLES)
    pairs = [(a, b) for a in lats for b in lons if counts_cells(candidates[a], candidates[b])]
    return {name for pair in pairs for name in pair}


def counts_cells(lat: xr.DataArray, lon: xr.DataArray) -> bool:
    """Whether two axes both count up in ones from 0 or 1, as row and column numbers do."""
    if lat.ndim != 1 or lon.ndim != 1 or lat.dims == lon.dims or min(lat.size, lon.size) < 2:
        return False
    return all(
        axis[0] in (0, 1) and (np.diff(axis) == 1).all() for axis in (lat.values, lon.values)
    )


def states_radians(angles: xr.DataArray) -> bool:
    """Whether the units are radians."""
    return str(angles.attrs.get("units", "")).lower().startswith("rad")


def are_radians(lat: xr.DataArray, lon: xr.DataArray, expected: bool) -> bool:
    """Whether positions are in radians. Without units, they must at least fit in that range.

    They must also be `expected`, have a mesh model's names, or fill the range: a box of 6 by 3
    degrees that just reaches pi/2 and 2 pi is the globe.
    """
    if "units" in lat.attrs or not (lat.size and lon.size):
        return states_radians(lat)
    top, far = (np.fmax.reduce(np.abs(array.values), axis=None) for array in (lat, lon))
    if not (top <= np.pi / 2 + 1e-6 and far <= 2 * np.pi + 1e-6):
        return False
    span = np.nanmax(lon.values) - np.nanmin(lon.values)
    fills = top > 0.8 * np.pi / 2 and 0.9 * 2 * np.pi < span <= 2 * np.pi + 1e-6
    named = str(lat.name).lower() in _UNITLESS_RADIANS
    return expected or named or bool(fills and not are_round(lon.values))


def are_round(angles: Array) -> bool:
    """Whether angles are multiples of 0.025, as those of a grid are in degrees but not radians."""
    return bool(np.allclose(angles * 40, np.round(angles * 40), equal_nan=True))

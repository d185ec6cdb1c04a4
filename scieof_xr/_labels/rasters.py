"""Rasters whose x and y are longitude and latitude, as a GeoTIFF's in degrees are."""

import re
from collections.abc import Hashable, Iterable
from typing import TypeVar, cast

import numpy as np
import xarray as xr

from scieof_xr._labels import roles

_Labelled = TypeVar("_Labelled", bound=xr.Dataset | xr.DataArray)

# Each attribute that names a reference system, with how a geographic one begins. A rotated pole's
# well-known text is geographic too, but derived.
_WELL_KNOWN = r"(?s)(?!.*(deriving|ob_tran))\s*(compd_cs\[[^[]*|compoundcrs\[[^[]*)?geog(cs|crs)\["
_CODES = r"(\+init=)?epsg:+4[0-9]{3}\b|(ogc:)?crs:?84|(?!.*ob_tran).*\+proj=(longlat|latlong)"
_GEOGRAPHIC = {
    "grid_mapping_name": "latitude_longitude",
    **dict.fromkeys(("crs_wkt", "spatial_ref", "esri_pe_string"), _WELL_KNOWN),
    **dict.fromkeys(("crs", "proj4", "epsg_code"), f"{_CODES}|{_WELL_KNOWN.removeprefix('(?s)')}"),
}
_ANGLES = {"x": ("longitude", "degrees_east", 720), "y": ("latitude", "degrees_north", 90.001)}


def with_geographic_axes(data: _Labelled) -> _Labelled:
    """The same data, with x and y labelled as longitude and latitude if it says they are."""
    axes: dict[str, Hashable] = {}
    for name, coord in data.coords.items():
        if roles.plays("latitude", coord) or roles.is_rotated(coord):
            return data
        axes |= {role: name for role in _ANGLES if roles.plays(role, coord)}
    if len(axes) < 2 or not _is_geographic(data, [data[name] for name in axes.values()]):
        return data
    coords = {}
    for role, name in axes.items():
        title, units, most = _ANGLES[role]
        coords[name] = data[name].variable.copy(deep=False)
        if coords[name].dtype.kind not in "fiu" or (np.abs(coords[name].values) > most).any():
            return data
        coords[name].attrs = coords[name].attrs | {"standard_name": title, "units": units}
    return cast(_Labelled, data.assign_coords(coords))


def _is_geographic(data: xr.Dataset | xr.DataArray, axes: Iterable[xr.DataArray]) -> bool:
    """Whether all that names a reference system names a geographic one, or else the units do."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    verdicts = []
    for attrs in (data.attrs, *(variable.attrs for variable in variables.values())):
        key = next((key for key in _GEOGRAPHIC if key in attrs), None)
        if key is not None:
            verdicts.append(bool(re.match(_GEOGRAPHIC[key], str(attrs[key]).lower())))
    units = [str(axis.attrs.get("units", "")).lower() for axis in axes]
    return all(verdicts or [re.fullmatch("(decimal[ _])?deg(rees?)?", text) for text in units])

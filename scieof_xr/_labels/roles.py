"""Rules that tell which coordinate is which: CF attributes first, then common names."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import xarray as xr

from scieof_xr._errors import InputError


@dataclass(frozen=True)
class _Rule:
    attrs: Mapping[str, set[str]]
    names: set[str]


def _degrees(direction: str) -> set[str]:
    ends = (f"_{direction}", f" {direction}", f"_{direction[0]}", direction[0])
    return {stem + end for stem in ("degree", "degrees") for end in ends}


_RULES = {
    "latitude": _Rule(
        {"standard_name": {"latitude"}, "units": _degrees("north")},
        {"lat", "lats", "latitude", "xlat", "xlat_m", "nav_lat", "tlat", "geolat", "lat_rho"},
    ),
    "longitude": _Rule(
        {"standard_name": {"longitude"}, "units": _degrees("east")},
        {"lon", "lons", "long", "longitude", "xlong", "xlong_m", "nav_lon", "tlong", "geolon"}
        | {"lon_rho"},
    ),
    "x": _Rule(
        {"standard_name": {"projection_x_coordinate", "grid_longitude"}, "axis": {"x"}},
        {"x", "easting", "rlon", "xc"},
    ),
    "y": _Rule(
        {"standard_name": {"projection_y_coordinate", "grid_latitude"}, "axis": {"y"}},
        {"y", "northing", "rlat", "yc"},
    ),
    "level": _Rule(
        {"axis": {"z"}, "positive": {"up", "down"}},
        {"lev", "level", "plev", "pressure_level", "height", "depth", "altitude"},
    ),
    "time": _Rule(
        {"standard_name": {"time"}, "axis": {"t"}},
        {"time", "times", "t", "valid_time", "time_counter", "date", "datetime"}
        | {"day", "month", "year"},
    ),
}


def declares(role: str, array: xr.DataArray) -> bool:
    """Whether CF attributes give `array` this role."""
    rules = _RULES[role].attrs.items()
    return any(str(array.attrs.get(key, "")).lower() in values for key, values in rules)


def is_named(role: str, name: Hashable) -> bool:
    """Whether `name` is a common one for this role."""
    return str(name).lower() in _RULES[role].names


def plays(role: str, array: xr.DataArray) -> bool:
    """Whether `array` has this role, by its attributes or its name."""
    rotated = str(array.attrs.get("standard_name", "")).startswith("grid_")
    if rotated and role in ("latitude", "longitude"):
        return False
    return declares(role, array) or is_named(role, array.name)


def find(role: str, candidates: Mapping[str, xr.DataArray]) -> str | None:
    """The name of the one candidate that has this role, if any has."""
    found = [name for name, array in candidates.items() if plays(role, array)]
    found = [name for name in found if candidates[name].size > 1] or found
    found = [name for name in found if declares(role, candidates[name])] or found
    if any(not candidates[name].variable.equals(candidates[found[0]].variable) for name in found):
        raise InputError(
            f"The {role} coordinate could be any of {found}. "
            "Name the spatial coordinates with space=(...), or drop the others."
        )
    return found[0] if found else None

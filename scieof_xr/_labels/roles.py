"""Rules that tell which coordinate is which: CF attributes first, then common names."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import xarray as xr

from scieof_xr._errors import InputError


@dataclass(frozen=True)
class _Rule:
    """`rarer` matches the names of particular models, which give way to the common `names`."""

    attrs: Mapping[str, set[str]]
    names: set[str]
    rarer: str = "(?!)"


def _model_names(angle: str, own: str) -> str:
    """As MPAS, ICON, POP, CICE, MOM, ROMS, WRF, NEMO, FV3 and SCRIP spell a "lat" or a "lon"."""
    point = "(_([tuvcm]|psi|rho|grid_[tuvw]))?"
    staggered = f"([cvetux]|geo|nav_)?{angle}{point}"
    return f"{angle}(cell|edge|vertex)|{staggered}|grid_(center_)?{angle}t?|{own}"


def _degrees(direction: str) -> set[str]:
    ends = (f"_{direction}", f" {direction}", f"_{direction[0]}", direction[0])
    return {stem + end for stem in ("degree", "degrees") for end in ends}


_RULES = {
    "latitude": _Rule(
        {"standard_name": {"latitude"}, "units": _degrees("north")},
        {"lat", "lats", "latitude", "xlat", "xlat_m", "nav_lat", "tlat", "geolat", "lat_rho"},
        _model_names("lat", "gphi[tuvf]"),
    ),
    "longitude": _Rule(
        {"standard_name": {"longitude"}, "units": _degrees("east")},
        {"lon", "lons", "long", "longitude", "xlong", "xlong_m", "nav_lon", "tlong", "geolon"}
        | {"lon_rho"},
        _model_names("long?", "glam[tuvf]"),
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
    "start": _Rule(
        {"standard_name": {"forecast_reference_time"}},
        {"reftime", "reference_time", "forecast_reference_time", "init", "init_time", "start_date"}
        | {"initial_time", "analysis_time"},
    ),
    "lead": _Rule(
        {"standard_name": {"forecast_period"}},
        {"step", "lead", "leadtime", "lead_time", "forecast_period", "forecastmonth"}
        | {"leads", "prediction_timedelta"},
    ),
    "member": _Rule(
        {"standard_name": {"realization"}},
        {"member", "member_id", "number", "realization", "ensemble", "ensemble_member", "ens"},
    ),
    "date": _Rule({}, {"dates", "xtime", "timestamp"}, "y{4}[mdh]+|(date|time)_?(str|string)"),
    "time": _Rule(
        {"standard_name": {"time"}, "axis": {"t"}},
        {"time", "times", "t", "valid_time", "time_counter", "date", "datetime"}
        | {"day", "month", "year"},
    ),
}


def named_in(array: xr.DataArray, key: str) -> str:
    """A CF attribute as text. Decoding may have moved it to the encoding."""
    return str(array.attrs.get(key) or array.encoding.get(key) or "")


def declares(role: str, array: xr.DataArray) -> bool:
    """Whether CF attributes give `array` this role."""
    rules = _RULES[role].attrs.items()
    return any(str(array.attrs.get(key, "")).lower() in values for key, values in rules)


def is_named(role: str, name: Hashable) -> bool:
    """Whether `name` is a common one for this role."""
    return str(name).lower() in _RULES[role].names


def _is_model_name(role: str, name: Hashable) -> bool:
    return bool(re.fullmatch(_RULES[role].rarer, str(name).lower()))


def is_rotated(array: xr.DataArray) -> bool:
    """Whether this is an axis of a rotated pole. ICON's grids give true positions that title."""
    titled = str(array.attrs.get("standard_name", "")).startswith("grid_")
    return titled and not re.fullmatch("[cve]l(at|on)", str(array.name))


def plays(role: str, array: xr.DataArray) -> bool:
    """Whether `array` has this role, by its attributes or its name."""
    if is_rotated(array) and role in ("latitude", "longitude"):
        return False
    return declares(role, array) or is_named(role, array.name) or _is_model_name(role, array.name)


def find(role: str, candidates: Mapping[str, xr.DataArray]) -> str | None:
    """The name of the one candidate that has this role, if any has."""
    found = [name for name, array in candidates.items() if plays(role, array)]
    found = [name for name in found if candidates[name].size > 1] or found
    found = [name for name in found if declares(role, candidates[name])] or found
    if not any(declares(role, candidates[name]) for name in found):
        found = [name for name in found if is_named(role, name)] or found
    # Beside a curvilinear grid's own positions, its axes hold nominal ones.
    spans = {name: {d for d, n in candidates[name].sizes.items() if n > 1} for name in found}
    found = [name for name in found if not any(spans[name] < dims for dims in spans.values())]
    if any(not candidates[name].variable.equals(candidates[found[0]].variable) for name in found):
        raise InputError(
            f"The {role} coordinate could be any of {found}. "
            "Name the spatial coordinates with space=(...), or drop the others."
        )
    return found[0] if found else None

"""The picture of a model, and the projection that ``--projection`` names."""

from __future__ import annotations

import inspect
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._results.model import Model
from scieof_xr._storage.atomic import replacing
from scieof_xr._types import Array

if TYPE_CHECKING:
    from cartopy.crs import Projection

_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_PROJECTIONS = (
    *("Robinson", "Mollweide", "EqualEarth", "EckertIV", "PlateCarree", "Mercator", "Miller"),
    *("Orthographic", "Stereographic", "LambertAzimuthalEqualArea", "AzimuthalEquidistant"),
    *("LambertConformal", "AlbersEqualArea", "NorthPolarStereo", "SouthPolarStereo"),
)
_WHOLE_CIRCLE = 30  # degrees; longitudes with no wider gap go round the globe


def check_picture(plot: Path | None, projection: str | None) -> None:
    """Refuse a format or a projection that does not exist."""
    if plot is not None and plot.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot is {plot.name!r}. End it with one of {', '.join(_FORMATS)}.")
    if projection is not None:
        _cartopy_name(projection)
        if plot is None:
            raise InputError("--projection is for the picture. Add --plot FILE, or leave it out.")


def _cartopy_name(name: str) -> str:
    known = {own.lower(): own for own in _PROJECTIONS}
    if (key := re.sub(r"[-_ ]", "", name.lower())) not in known:
        raise InputError(f"--projection is {name!r}. Give one of {', '.join(known)}.")
    return known[key]


def projection_for(name: str | None, field: xr.DataArray) -> Projection | None:
    """The projection of that name, centred on the sites of a field."""
    if name is None:
        return None
    import cartopy.crs as ccrs

    lat, lon = (_degrees(role, field) for role in ("latitude", "longitude"))
    kind = getattr(ccrs, _cartopy_name(name))
    middle = float(lat[0] + lat[-1]) / 2
    # A cone needs parallels on one side of the equator.
    parallels = np.copysign(np.clip(np.abs(np.quantile(lat, [1 / 6, 5 / 6])), 5, 80), middle)
    wishes = {
        "central_longitude": _middle_longitude(lon),
        "central_latitude": middle,
        "standard_parallels": tuple(parallels),
        "cutoff": np.copysign(30, -middle) if middle else -30,
    }
    taken = inspect.signature(kind).parameters
    return kind(**{key: value for key, value in wishes.items() if key in taken})


def _degrees(role: str, field: xr.DataArray) -> Array:
    """The distinct latitudes or longitudes, in order."""
    for coord in field.coords.values():
        if roles.plays(role, coord) and coord.size > 1:
            return np.unique(coord.values[np.isfinite(coord.values)])
    raise InputError(
        f"--projection needs a {role} among the spatial coordinates of {field.name!r}. "
        "Leave it out."
    )


def _middle_longitude(lon: Array) -> float:
    """The meridian opposite the widest gap or, round the globe, the middle of the file's range."""
    circle = np.unique(lon % 360)
    gaps = np.diff(circle, append=circle[0] + 360)
    if gaps.max() < _WHOLE_CIRCLE:
        return 180.0 if lon[0] >= 0 else 0.0
    return float((circle[gaps.argmax()] + gaps.max() / 2) % 360 - 180)


def draw(
    model: Model,
    file: Path,
    overwrite: bool,
    projection: Projection | None = None,
    metadata: dict[str, str] | None = None,
) -> None:
    """Save the figure of ``model.plot()``."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # a batch job has no display
    figure = model.plot(projection=projection)
    try:
        with replacing(file, overwrite) as draft:
            figure.savefig(draft, format=file.suffix[1:].lower(), dpi=150, metadata=metadata)
    finally:
        plt.close(figure)
    print(f"Wrote {file}")

"""The cells that files of different extent have in common, found by label."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scieof_xr._errors import InputError, warn
from scieof_xr._types import Array
from scieof_xr.merra2._granule import Granule

# In degrees: far above float32 rounding, far below any grid spacing.
TOLERANCE = 1e-3
COORDINATE_ATTRS = {
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
}


@dataclass(frozen=True)
class Grid:
    """The common latitudes and longitudes, and where each file keeps them."""

    lat: Array
    lon: Array
    positions: dict[Granule, dict[str, Array]]


def locate(wanted: Array, labels: Array) -> Array:
    """The position of each wanted angle among the labels, or -1. Whole turns do not count."""
    apart = np.abs((wanted[:, None] - labels + 180) % 360 - 180)
    return np.where(apart.min(axis=1) < TOLERANCE, apart.argmin(axis=1), -1)


def spacing(labels: Array) -> float:
    """The smallest distance between labels; infinite if there is only one."""
    return float(np.diff(np.sort(labels)).min(initial=np.inf))


def common_grid(granules: Sequence[Granule]) -> Grid:
    """The overlap of all files, in the order and longitude convention of the first."""
    alike: dict[tuple[bytes, bytes], list[Granule]] = {}
    for granule in granules:
        alike.setdefault((granule.lat.tobytes(), granule.lon.tobytes()), []).append(granule)
    examples = [group[0] for group in alike.values()]
    lat, lon = examples[0].lat, examples[0].lon
    for other in examples[1:]:
        lat, lon = lat[locate(lat, other.lat) >= 0], lon[locate(lon, other.lon) >= 0]
    # The constants are there to be cut; the data are not.
    data = [g for g in examples if not g.is_constant]
    if not (lat.size and lon.size):
        raise InputError(
            f"The files have no grid cell in common: {_extents(examples)}. "
            "Open one region, on one grid, at a time."
        )
    if any(_is_thinned(lat, g.lat) or _is_thinned(lon, g.lon) for g in data):
        raise InputError(
            f"The files are on different grids: {_extents(examples)}. "
            "Download all of them on the same grid, without regridding."
        )
    if any(g.lat.size > lat.size or g.lon.size > lon.size for g in data):
        warn(
            f"The files cover different regions: {_extents(examples)}. "
            f"Only their overlap is kept: {_extent(lat, lon)}."
        )
    positions = {}
    for group in alike.values():
        where = {"lat": locate(lat, group[0].lat), "lon": locate(lon, group[0].lon)}
        positions.update(dict.fromkeys(group, where))
    return Grid(_tidy(lat), _tidy(lon), positions)


def _tidy(labels: Array) -> Array:
    """Make -5.9e-13 a plain zero, so that it can be selected by label."""
    return np.round(labels, 9) + 0.0


def _is_thinned(kept: Array, labels: Array) -> bool:
    return kept.size > 1 and spacing(kept) > spacing(labels) + TOLERANCE


def _extent(lat: Array, lon: Array) -> str:
    lat, lon = _tidy(lat), _tidy(lon)
    return f"lat {lat[0]:g} to {lat[-1]:g}, lon {lon[0]:g} to {lon[-1]:g}, {lat.size} x {lon.size}"


def _extents(granules: Sequence[Granule]) -> str:
    named = [f"{g.source.name} has {_extent(g.lat, g.lon)}" for g in granules[:5]]
    return "; ".join(named + ["and more"] * (len(granules) > 5))

"""Check what the server sent against what was asked for, and write it as one subset file."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._storage.lock import netcdf_lock
from scieof_xr._types import Array
from scieof_xr.merra2._coast import coast_distance
from scieof_xr.merra2._collections import LON, STAMPS
from scieof_xr.merra2._faults import FileError, PassingError
from scieof_xr.merra2._granule import (
    STEP_ATTRIBUTE,
    SUBSET_ATTRIBUTE,
    Granule,
    Window,
    describe,
    load_field,
    read_block,
    read_header,
)
from scieof_xr.merra2._grid import COORDINATE_ATTRS, TOLERANCE, locate
from scieof_xr.merra2._sources import opened
from scieof_xr.merra2._subset import Cut

_DIMS = ("time", "lat", "lon")
_FILL = np.float32(1e15)
# The attributes of a granule that still hold for a part of it. Its extent and hours do not.
_INHERITED = (
    *("Filename", "GranuleID", "LongName", "Title", "VersionID", "Institution", "Source"),
    *("References", "ProductionDateTime", "identifier_product_doi"),
)


def check_arrival(path: Path, collection: str) -> Granule:
    """The header of a file that has just arrived, which must be a whole one of `collection`."""
    with _damage_may_pass():
        granule = read_header(path)
    if granule is None or granule.collection != collection:
        raise FileError(f"the server sent a file that is not of {collection}")
    return granule


def join_pieces(
    pieces: Sequence[Granule], cut: Cut, day: np.datetime64, step_hours: int, path: Path
) -> None:
    """Write the answers to `cut.constraints()` side by side, one variable at a time."""
    times = day + STAMPS[cut.hours]
    for piece, columns in zip(pieces, cut.pieces(), strict=True):
        agrees = {
            "variables": set(piece.variables) >= set(cut.variables),
            "times": np.array_equal(piece.times, times),
            "latitudes": _same(piece.lat, cut.lat),
            "longitudes": _same(piece.lon, LON[columns]),
        }
        if wrong := [what for what, same in agrees.items() if not same]:
            raise FileError(f"the server sent other {' and '.join(wrong)} than were asked for")
    fields = describe(pieces[0])

    def joined() -> Iterator[tuple[str, Array, Mapping[str, str]]]:
        for name in cut.variables:
            with _damage_may_pass():
                parts = [read_block(name, fields[name].dtype, Window(p.source, {})) for p in pieces]
            yield name, np.concatenate(parts, axis=-1), fields[name].attrs

    _write(path, pieces[0], cut, times, joined(), {STEP_ATTRIBUTE: step_hours})


def cut_constants(world: Granule, cut: Cut, path: Path) -> None:
    """Write the constants of a region, with the distance to the coast of the whole world."""
    region = {"lat": locate(cut.lat, world.lat), "lon": locate(cut.lon, world.lon)}
    if min(positions.min() for positions in region.values()) < 0:
        raise FileError("the server sent constants that do not cover the region")
    with _damage_may_pass():
        whole = {name: load_field(world, name, one, {}) for name, one in describe(world).items()}
    maps = {name: variable.isel(region) for name, variable in whole.items()}
    maps |= coast_distance(whole, world.lat, world.lon, region)
    fields = [(name, one.values[None], one.attrs) for name, one in maps.items()]
    # NASA's constants have one step, whose date means nothing.
    _write(path, world, cut, np.array(["1992-01-02T03:00"], "datetime64[s]"), fields, {})


def _same(found: Array, wanted: Array) -> bool:
    return found.shape == wanted.shape and bool(np.all(np.abs(found - wanted) < TOLERANCE))


@contextlib.contextmanager
def _damage_may_pass() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise PassingError("what arrived is not a whole netCDF file") from None


def _write(
    path: Path,
    origin: Granule,
    cut: Cut,
    times: Array,
    fields: Iterable[tuple[str, Array, Mapping[str, str]]],
    extra: Mapping[str, Any],
) -> None:
    """Write a file laid out like a granule. Each field is (name, values on `_DIMS`, attributes)."""
    with opened(origin.source) as source:
        attrs = {key: value for key, value in source.attrs().items() if key in _INHERITED}
    attrs |= {"ShortName": origin.collection, SUBSET_ATTRIBUTE: " ".join(cut.constraints())}
    minutes = ((times - times[0]) // np.timedelta64(1, "m")).astype(np.int32)
    units = f"minutes since {str(times[0]).replace('T', ' ')}"
    labels = {"time": {"standard_name": "time", "units": units}, **COORDINATE_ATTRS}
    try:
        with netcdf_lock(), netCDF4.Dataset(path, "w") as file:
            file.setncatts({**attrs, **extra})
            for dim, values in zip(_DIMS, (minutes, cut.lat, cut.lon), strict=True):
                file.createDimension(dim, values.size)
                file.createVariable(dim, values.dtype, dim)[:] = values
                file[dim].setncatts(labels[dim])
        # Getting the next field takes the lock too, so the file is opened for each in turn.
        for name, values, notes in fields:
            with netcdf_lock(), netCDF4.Dataset(path, "a") as file:
                chunks = (1, *values.shape[1:])
                variable = file.createVariable(
                    name, "f4", _DIMS, "zlib", complevel=1, chunksizes=chunks, fill_value=_FILL
                )
                variable.setncatts(notes)
                variable[:] = np.where(np.isnan(values), _FILL, values)
    except RuntimeError as error:  # This is how the netCDF library reports a full disk.
        raise OSError(str(error)) from None

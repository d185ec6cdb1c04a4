"""One MERRA-2 file: its header, and blocks of its values."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from scipy.io import netcdf_file
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.coding.times import decode_cf_datetime

from scieof_xr._errors import InputError
from scieof_xr._types import Array
from scieof_xr.merra2._files import collection_in

# MERRA-2's fill value is 1e15. Tools that rewrite the files do not always declare it.
LARGEST_VALUE = 9e14
_DIMENSIONS = ("time", "lev", "lat", "lon")


@dataclass(frozen=True, eq=False)
class Granule:
    """What a file's header says. `times` is empty for the constants."""

    path: Path
    collection: str
    variables: tuple[str, ...]
    times: Array
    lat: Array
    lon: Array
    lev: tuple[float, ...]

    @property
    def is_constant(self) -> bool:
        """Whether the file is of a time-invariant collection."""
        return self.collection.startswith("M2C")


@dataclass(frozen=True, eq=False)
class Block:
    """A part of a file: the positions to take along each dimension that is cut."""

    path: Path
    positions: Mapping[str, Array]


@dataclass(frozen=True)
class Field:
    """What a variable looks like once read."""

    dims: tuple[str, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, str]


def read_header(path: Path) -> Granule | None:
    """The header of a MERRA-2 file, or None for a netCDF file that is something else."""
    with _opened(path) as file:
        if file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
            _check_classic_length(path)
        collection = _collection(file, path)
        if collection is None:
            return None
        variables = tuple(
            name
            for name, variable in file.variables.items()
            if {"lat", "lon"} <= set(variable.dimensions) <= set(_DIMENSIONS)
        )
        if not variables or not {"lat", "lon"} <= file.variables.keys():
            raise InputError(
                f"{path} has no fields on the coordinates lat and lon; it holds "
                f"{list(file.variables)}. Download it again with its coordinates."
            )
        lat, lon = (np.asarray(file[name][:], dtype=np.float64) for name in ("lat", "lon"))
        lev = tuple(file["lev"][:].ravel().tolist()) if "lev" in file.variables else ()
        times = _times(file, path, constant=collection.startswith("M2C"))
        return Granule(path, collection, variables, times, lat, lon, lev)


def describe(granule: Granule) -> dict[str, Field]:
    """The fields of a file, and its `lev` coordinate if it has one."""
    fields = {}
    with _opened(granule.path) as file:
        for name in granule.variables + (("lev",) if granule.lev else ()):
            variable = file[name]
            keys = [key for key in ("long_name", "units") if key in variable.ncattrs()]
            fields[name] = Field(
                tuple(dim for dim in _DIMENSIONS if dim in variable.dimensions),
                np.result_type(variable.dtype, np.float32),
                {key: str(variable.getncattr(key)) for key in keys},
            )
    return fields


def read_block(name: str, dtype: np.dtype[Any], block: Block) -> Array:
    """A block of one variable in the order of `_DIMENSIONS`, unpacked, with NaN where missing."""
    with _opened(block.path) as file:
        variable = file[name]
        dims, attrs = variable.dimensions, variable.__dict__
        cuts = [_cut(block.positions.get(dim)) for dim in dims]
        raw = np.asarray(variable[tuple(window for window, _ in cuts)])
    for axis, (_, within) in enumerate(cuts):
        if within is not None:
            raw = raw.take(within, axis)
    missing = np.abs(raw) > LARGEST_VALUE
    for key in ("_FillValue", "missing_value"):
        for mark in np.atleast_1d(attrs.get(key, [])):
            missing |= raw == mark
    values = raw.astype(dtype, copy=False)
    values[missing] = np.nan
    scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    if scale != 1 or offset != 0:
        values = (values * scale + offset).astype(dtype)
    return values.transpose([dims.index(dim) for dim in _DIMENSIONS if dim in dims])


def _cut(positions: Array | None) -> tuple[slice, Array | None]:
    """A slice for netCDF, which is slow with lists, and what is then left to pick from it."""
    if positions is None:
        return slice(None), None
    low, high = int(positions.min()), int(positions.max())
    strides = set(np.diff(positions).tolist()) or {1}
    if len(strides) == 1 and min(strides) > 0:
        return slice(low, high + 1, min(strides)), None
    return slice(low, high + 1), positions - low


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    try:
        # The netCDF library is not thread-safe, and xarray may be using it at the same time.
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            yield file
    except (OSError, RuntimeError) as error:
        raise InputError(_explain(path, error)) from None


def _explain(path: Path, error: Exception) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(512)
    except OSError as reason:
        return f"Cannot read {path}: {reason.strerror}. Check its place and its permissions."
    if re.search(rb"<html|<!doctype|access denied", start, re.IGNORECASE):
        return (
            f"{path} is a web page, not data, as happens when a download is not logged in to "
            "Earthdata. Delete it, log in and download it again."
        )
    return (
        f"{path} ({path.stat().st_size:,} bytes) is truncated or damaged: "
        f"{getattr(error, 'strerror', None) or error}. Delete it and download it again."
    )


def _check_classic_length(path: Path) -> None:
    """The netCDF library reads zeros past the end of a classic file; SciPy's reader objects."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        with contextlib.suppress(ValueError, IndexError, TypeError):
            netcdf_file(path, mmap=True).close()
            return
    raise OSError("it is shorter than its header says")


def _collection(file: netCDF4.Dataset, path: Path) -> str | None:
    short_name = str(getattr(file, "ShortName", "")).strip()
    if re.fullmatch(r"M2[CITS][0-9DMU]N[A-Z]{4}", short_name):
        return short_name
    return collection_in(f"{getattr(file, 'Filename', '')} {path.name}")


def _times(file: netCDF4.Dataset, path: Path, constant: bool) -> Array:
    if constant:
        if len(file.dimensions.get("time", ())) > 1:
            raise InputError(f"{path} holds constants with several time steps. Use M2C0NXASM.")
        return np.array([], dtype="datetime64[s]")
    with contextlib.suppress(KeyError, AttributeError, ValueError, OverflowError):
        time = file.variables["time"]
        times = decode_cf_datetime(time[:], time.units, getattr(time, "calendar", None))
        if times.dtype.kind == "M" and times.ndim == 1 and times.size:
            # Rounded, because units such as days cannot hold half past the hour exactly.
            return np.asarray((times + np.timedelta64(500, "ms")).astype("datetime64[s]"))
    raise InputError(f"{path} has no readable time axis. Download it again with its coordinates.")

"""One MERRA-2 file: its header, and blocks of its values."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._types import Array
from scieof_xr.merra2._files import collection_in, stream_in
from scieof_xr.merra2._sources import DIMENSIONS, Contents, Source, opened

# MERRA-2's fill value is 1e15. Tools that rewrite the files do not always declare it.
LARGEST_VALUE = 9e14
# A subset that `download` wrote records its DAP4 constraint, and its step in hours.
SUBSET_ATTRIBUTE, STEP_ATTRIBUTE = "scieof_subset", "scieof_step_hours"


@dataclass(frozen=True, eq=False)
class Granule:
    """What a file's header says. `times` is empty for the constants.

    `stream` is the number in NASA's name, such as 400, or 0 if it is unknown. Only a subset from
    `download` has a `subset`, and a `step_hours` above 0.
    """

    source: Source
    collection: str
    variables: tuple[str, ...]
    times: Array
    lat: Array
    lon: Array
    lev: tuple[float, ...]
    stream: int
    subset: str
    step_hours: int

    @property
    def is_constant(self) -> bool:
        """Whether the file is of a time-invariant collection."""
        return self.collection.startswith("M2C")


@dataclass(frozen=True, eq=False)
class Window:
    """A part of a file: the positions to take along each dimension that is cut."""

    source: Source
    positions: Mapping[str, Array]


@dataclass(frozen=True)
class VariableForm:
    """What a variable looks like once read."""

    dims: tuple[str, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, str]


def read_header(source: Source) -> Granule | None:
    """The header of a MERRA-2 file, or None for a netCDF file that is something else."""
    with opened(source) as file:
        attrs, names = file.attrs(), file.names
        original = str(attrs.get("Filename", ""))
        collection = str(attrs.get("ShortName", "")).strip()
        if not re.fullmatch(r"M2[CITS][0-9DMU]N[A-Z]{4}", collection):
            collection = collection_in(f"{original} {source.name}") or ""
        if not collection:
            return None
        variables = tuple(
            n for n in names if {"lat", "lon"} <= set(file.dims(n)) <= set(DIMENSIONS)
        )
        if not variables or not {"lat", "lon"} <= set(names):
            raise InputError(
                f"{source} has no fields on the coordinates lat and lon; it holds "
                f"{names}. Download it again with its coordinates."
            )
        return Granule(
            source=source,
            collection=collection,
            variables=variables,
            times=_times(file, source, variables[0], constant=collection.startswith("M2C")),
            lat=np.asarray(file["lat"][:], dtype=np.float64),
            lon=np.asarray(file["lon"][:], dtype=np.float64),
            lev=tuple(file["lev"][...].ravel().tolist()) if "lev" in names else (),
            stream=stream_in(f"{source.name} {original}"),
            subset=str(attrs.get(SUBSET_ATTRIBUTE, "")),
            step_hours=int(attrs.get(STEP_ATTRIBUTE, 0)),
        )


def describe(granule: Granule) -> dict[str, VariableForm]:
    """The fields of a file, and its `lev` coordinate if it has one."""
    fields = {}
    with opened(granule.source) as file:
        for name in granule.variables + (("lev",) if granule.lev else ()):
            dims, attrs = file.dims(name), file.attrs(name)
            fields[name] = VariableForm(
                tuple(dim for dim in DIMENSIONS if dim in dims),
                np.result_type(file[name].dtype, np.float32),
                {key: str(attrs[key]) for key in ("long_name", "units", "caveat") if key in attrs},
            )
    return fields


def load_field(
    granule: Granule, name: str, field: VariableForm, positions: Mapping[str, Array]
) -> xr.Variable:
    """A field that does not vary in time, read at once and without a time dimension."""
    values = read_block(name, field.dtype, Window(granule.source, positions))
    return xr.Variable(field.dims, values, field.attrs).isel(time=0, missing_dims="ignore")


def read_block(name: str, dtype: np.dtype[Any], block: Window) -> Array:
    """A block of one variable in the order of `DIMENSIONS`, unpacked, with NaN where missing."""
    with opened(block.source) as file:
        dims, attrs = file.dims(name), file.attrs(name)
        cuts = [_cut(block.positions.get(dim)) for dim in dims]
        raw = np.asarray(file[name][tuple(window for window, _ in cuts)])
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
    return values.transpose([dims.index(dim) for dim in DIMENSIONS if dim in dims])


def _cut(positions: Array | None) -> tuple[slice, Array | None]:
    """A slice for netCDF, which is slow with lists, and what is then left to pick from it."""
    if positions is None:
        return slice(None), None
    low, high = int(positions.min()), int(positions.max())
    strides = set(np.diff(positions).tolist()) or {1}
    if len(strides) == 1 and min(strides) > 0:
        return slice(low, high + 1, min(strides)), None
    return slice(low, high + 1), positions - low


def _times(file: Contents, source: Source, field: str, constant: bool) -> Array:
    if constant:
        if dict(zip(file.dims(field), file[field].shape, strict=True)).get("time", 1) > 1:
            raise InputError(f"{source} holds constants with several time steps. Use M2C0NXASM.")
        return np.array([], dtype="datetime64[s]")
    with contextlib.suppress(KeyError, ValueError, OverflowError):
        attrs = {
            key: text for key, text in file.attrs("time").items() if key in ("units", "calendar")
        }
        stored = xr.Dataset({"stamps": ("step", file["time"][:], attrs)})
        times = xr.decode_cf(stored)["stamps"].values
        if times.dtype.kind == "M" and times.size:
            # Rounded, because units such as days cannot hold half past the hour exactly.
            return np.asarray((times + np.timedelta64(500, "ms")).astype("datetime64[s]"))
    raise InputError(f"{source} has no readable time axis. Download it again with its coordinates.")

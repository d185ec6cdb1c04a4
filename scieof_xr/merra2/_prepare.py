"""Land temperature with the covariates of the paper's application."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._memory import require_memory
from scieof_xr._readers.holding import as_dates, hold
from scieof_xr._readers.indices import read_index
from scieof_xr.merra2._coast import FRACTIONS, coast_distance
from scieof_xr.merra2._collections import CONSTANTS, SURFACE
from scieof_xr.merra2._granule import LARGEST_VALUE
from scieof_xr.merra2._grid import TOLERANCE, spacing

_Index: TypeAlias = str | os.PathLike[str] | xr.DataArray
_Fields: TypeAlias = dict[str, xr.Variable]

_GRAVITY = 9.80665
_DIMS = ("time", "lat", "lon")
_SLV, _FLX, _RAD = SURFACE
_WEATHER = ("PBLH", "PRECTOTCORR", "WIND", "QV2M", "SWGDN", "CLDTOT")
_INDICES = ("AO", "NAO")
# Each variable's long name, its units, and where its ingredients come from.
_CATALOGUE = {
    "T2M": ("2-metre air temperature", "K", _SLV),
    "elevation": ("surface elevation", "m", f"PHIS of {CONSTANTS}"),
    "abs_latitude": ("absolute latitude / 90 degrees", "1", ""),
    "land_fraction": ("fraction of land", "1", f"FRLAND of {CONSTANTS}"),
    "log_sgh": ("log(1 + sub-grid orography in metres)", "1", f"SGH of {CONSTANTS}"),
    "coast_distance": ("distance to the coast", "km", f"FROCEAN of {CONSTANTS}, with some ocean"),
    "diurnal_cos": ("cosine of the UTC time of day", "1", "several steps a day"),
    "diurnal_sin": ("sine of the UTC time of day", "1", "several steps a day"),
    "PBLH": ("planetary boundary layer height anomaly", "m", _FLX),
    "PRECTOTCORR": ("bias-corrected precipitation anomaly", "kg m-2 s-1", _FLX),
    "WIND": ("10-metre wind speed anomaly", "m s-1", f"U10M and V10M of {_SLV}"),
    "QV2M": ("2-metre specific humidity anomaly", "kg kg-1", _SLV),
    "SWGDN": ("surface downward shortwave flux anomaly", "W m-2", _RAD),
    "CLDTOT": ("total cloud fraction anomaly", "1", _RAD),
}


def prepare(
    ds: xr.Dataset, indices: Mapping[str, _Index] | None = None, land: float = 0.5
) -> xr.Dataset:
    """Build ``T2M`` on land and the paper's covariates, ready for ``.scieof.fit``.

    The six weather covariates are read once here, a chunk at a time, for their site means.
    Their anomalies and ``T2M`` stay lazy if `ds` is.

    Parameters
    ----------
    ds : xarray.Dataset
        MERRA-2 variables on ``time``, ``lat`` and ``lon``, from `open` or from xarray.
    indices : mapping, optional
        Names and, for each, an index file or a DataArray along dates. Daily and monthly values
        are held over the time steps. ``AO`` and ``NAO`` are taken from `ds` unless given here.
    land : float, default 0.5
        ``T2M`` is kept where the land fraction ``FRLAND`` is above this.

    Returns
    -------
    xarray.Dataset
        ``T2M``, NaN off land, and nothing else but covariates, which are not masked:

        - in space, ``elevation``, ``abs_latitude``, ``land_fraction``, ``log_sgh`` and
          ``coast_distance``;
        - in time, ``diurnal_cos``, ``diurnal_sin`` and the indices;
        - in both, as anomalies from each site's mean, ``PBLH``, ``PRECTOTCORR``, ``WIND``,
          ``QV2M``, ``SWGDN`` and ``CLDTOT``.

    Raises
    ------
    InputError
        If ``T2M`` is absent, no cell is land, or an index has no value for some step.

    Warns
    -----
    SCIEOFWarning
        If covariates are left out for want of their variables, or the coast is in doubt.

    Examples
    --------
    >>> data = sx.merra2.prepare(ds, indices={"AO": "ao.csv", "NAO": "nao.csv"})  # doctest: +SKIP
    >>> model = data.scieof.fit("T2M", covariates=...)  # doctest: +SKIP
    """
    _check_arguments(ds, indices, land)
    _check_layout(ds)
    time = as_dates(ds["time"], "The coordinate time")
    # What can fail goes before the pass over the data, which can be long.
    held = _indices(ds, indices or {}, time)
    spatial = _spatial(ds)
    temperature = _field(ds, "T2M", _DIMS)
    if "land_fraction" in spatial:
        on_land = spatial["land_fraction"] > land
        if not on_land.any():
            raise InputError(f"No cell has FRLAND above {land}. Lower land, or widen the region.")
        temperature = _where(temperature, on_land)
    fields = {"T2M": temperature, **spatial, **_diurnal(time), **held, **_anomalies(ds)}
    _report(fields, expect_indices=indices is None)
    for name in fields.keys() & _CATALOGUE.keys():
        long_name, units, _ = _CATALOGUE[name]
        # The user may have converted what passes through, say to degrees Celsius.
        units = ds[name].attrs.get("units", units) if name in ds else units
        attrs = {"long_name": long_name, "units": units}
        fields[name] = xr.Variable(fields[name].dims, fields[name].data, attrs)
    # Bare Variables carry no labels, so nothing can be joined or realigned on the way.
    return xr.Dataset(fields, ds["T2M"].coords, ds.attrs)


def _check_arguments(ds: object, indices: object, land: object) -> None:
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"ds must be a Dataset, as sx.merra2.open gives, not {type(ds).__name__}.")
    if isinstance(land, bool) or not isinstance(land, Real) or not 0 <= float(land) < 1:
        raise InputError(f"land must be a fraction from 0 up to, but not, 1; got {land!r}.")
    if indices is not None and not isinstance(indices, Mapping):
        raise InputError(
            "indices must map names to files or DataArrays, such as {'AO': 'ao.csv'}, "
            f"not be a {type(indices).__name__}."
        )
    for name in indices or {}:
        if not isinstance(name, str) or not name or name in _CATALOGUE or name in ds.coords:
            raise InputError(f"An index cannot be named {name!r}. Choose a string not yet in use.")


def _check_layout(ds: xr.Dataset) -> None:
    if "T2M" not in ds:
        raise InputError(
            f"The dataset has no T2M, only {list(ds.data_vars)[:12]}. "
            f"Open files of {_SLV} (tavg1_2d_slv_Nx) with the others."
        )
    if not all(dim in ds.indexes and ds.sizes.get(dim) for dim in _DIMS):
        raise InputError(
            f"T2M must have values on the dimensions time, lat and lon, with coordinates; it has "
            f"{dict(ds['T2M'].sizes)}. Rename them, or keep them with a slice or a list."
        )
    for dim in ("lat", "lon"):
        labels = np.sort(ds[dim].values)
        if spacing(labels) < TOLERANCE:
            first, second = labels[np.diff(labels).argmin() :][:2]
            raise InputError(
                f"{dim} has both {first} and {second}, as an outer join of files leaves it. "
                "Open the files with sx.merra2.open, or round their coordinates before merging."
            )
    if not any(ds[name].chunks for name in ds.data_vars):
        remedy = "Open the data with chunks={'time': 24}, or with sx.merra2.open."
        used = sum(name in ds for name in ("T2M", "U10M", "V10M", *_WEATHER))
        require_memory(2 * used * ds["T2M"].nbytes, "Preparing these data at once", remedy)


def _field(ds: xr.Dataset, name: str, dims: tuple[str, ...]) -> xr.Variable:
    """A variable on exactly `dims`, with fill values as NaN."""
    field = _decoded(ds[name].variable)
    field = field.isel({d: 0 for d in field.dims if d not in dims and field.sizes[d] == 1})
    if "time" in field.dims and "time" not in dims:
        # Merging with xarray repeats a constant along time, or leaves it at one step alone.
        first = field.isel(time=0).compute()
        field = first if first.notnull().any() else field.max("time")
    if set(field.dims) != set(dims):
        raise InputError(
            f"{name} has the dimensions {ds[name].dims}, and should have {dims}. "
            "Select along the others, or drop the variable."
        )
    return field.transpose(*dims)


def _decoded(field: xr.Variable) -> xr.Variable:
    if {"_FillValue", "missing_value", "scale_factor", "add_offset"} & field.attrs.keys():
        field = xr.decode_cf(xr.Dataset({"field": field}))["field"].variable
    return _where(field, abs(field) < LARGEST_VALUE)


def _where(field: xr.Variable, keep: xr.Variable) -> xr.Variable:
    return xr.DataArray(field).where(xr.DataArray(keep)).variable


def _spatial(ds: xr.Dataset) -> _Fields:
    names = ("PHIS", "SGH", "coast_distance", *FRACTIONS)
    maps = {name: _field(ds, name, _DIMS[1:]).compute() for name in names if name in ds}
    lat, lon = (ds[name].values.astype(np.float64) for name in _DIMS[1:])
    fields = {}
    if "PHIS" in maps:
        fields["elevation"] = maps["PHIS"] / _GRAVITY
    latitude = np.repeat(np.abs(lat)[:, None] / 90, lon.size, axis=1)
    fields["abs_latitude"] = xr.Variable(_DIMS[1:], latitude.astype(np.float32))
    if "FRLAND" in maps:
        fields["land_fraction"] = maps["FRLAND"]
    if "SGH" in maps:
        fields["log_sgh"] = xr.Variable(_DIMS[1:], np.log1p(maps["SGH"].values))
    if "coast_distance" in maps:
        fields["coast_distance"] = maps["coast_distance"]
        fields["coast_distance"].attrs = ds["coast_distance"].attrs
    else:
        fields |= coast_distance(maps, lat, lon, region={})
    return fields


def _diurnal(time: xr.DataArray) -> _Fields:
    hours = (time.dt.hour + time.dt.minute / 60).values
    if np.ptp(hours) == 0:
        return {}
    angle = 2 * np.pi * hours / 24
    return {
        "diurnal_cos": xr.Variable("time", np.cos(angle)),
        "diurnal_sin": xr.Variable("time", np.sin(angle)),
    }


def _indices(ds: xr.Dataset, given: Mapping[str, _Index], time: xr.DataArray) -> _Fields:
    fields = {}
    own: dict[str, _Index] = {name: ds[name] for name in _INDICES if name in ds}
    for name, source in (own | dict(given)).items():
        what = f"The index {name}"
        index = read_index(source) if isinstance(source, str | os.PathLike) else source
        if not isinstance(index, xr.DataArray):
            raise InputError(f"{what} must be a file or a DataArray, not {type(index).__name__}.")
        if index.size > 1:
            index = index.squeeze()
        if index.ndim != 1 or index.dtype.kind not in "fiub":
            raise InputError(
                f"{what} must be numbers along time alone; it is {index.dtype} on {index.dims}."
            )
        decoded = index.copy(data=_decoded(index.variable).values)
        values = hold(decoded, time, what, allow_gaps=False).values
        attrs = {"long_name": f"{name} index", "units": index.attrs.get("units", "1")}
        fields[name] = xr.Variable("time", values, attrs)
    return fields


def _anomalies(ds: xr.Dataset) -> _Fields:
    fields = {}
    for name in _WEATHER:
        if name == "WIND" and "U10M" in ds and "V10M" in ds:
            east, north = _field(ds, "U10M", _DIMS), _field(ds, "V10M", _DIMS)
            fields[name] = (east**2 + north**2) ** 0.5
        elif name in ds:
            fields[name] = _field(ds, name, _DIMS)
    # A lazy mean would make dask keep every chunk until the last had been read.
    means = xr.Dataset({name: f.mean("time", dtype=np.float64) for name, f in fields.items()})
    means = means.compute()
    return {name: f - means[name].variable.astype(f.dtype) for name, f in fields.items()}


def _report(fields: _Fields, expect_indices: bool) -> None:
    needs = {name: source for name, (_, _, source) in _CATALOGUE.items()}
    if expect_indices:
        needs |= dict.fromkeys(_INDICES, "files given as indices=")
    absent: dict[str, list[str]] = {}
    for name, source in needs.items():
        if name not in fields:
            absent.setdefault(source, []).append(name)
    if absent:
        listed = "; ".join(f"{', '.join(names)} (from {why})" for why, names in absent.items())
        unmasked = (
            "" if "land_fraction" in fields else " Without FRLAND, T2M is not masked to land."
        )
        warn(f"These covariates are left out for want of their sources: {listed}.{unmasked}")
    if "coast_distance" in fields and (caveat := fields["coast_distance"].attrs.get("caveat")):
        warn(
            f"coast_distance is approximate: {caveat}. "
            f"Give sx.merra2.open the global {CONSTANTS} file to avoid that."
        )

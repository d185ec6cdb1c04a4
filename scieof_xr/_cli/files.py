"""Find the files that a command names, and open each by its kind."""

import argparse
import glob
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from scieof_xr import merra2
from scieof_xr._cli.gathering import Sources
from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.time import Time, is_dated, time_dims
from scieof_xr._labels.true_dates import with_decoded_times, with_true_dates
from scieof_xr._readers.stations.api import read_sites, read_stations
from scieof_xr._readers.times import NoTimesError
from scieof_xr._storage.atomic import is_zarr_store
from scieof_xr.merra2._files import collection_in, find_files
from scieof_xr.merra2._granule import read_header

GRANULES = "the MERRA-2 files"
TABLES = "the tables"

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat")
# xarray refuses a file with "months since", so its times are decoded afterwards.
_UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_POSITIONS = ("latitude", "longitude", "x", "y")


def find_inputs(names: Sequence[str]) -> list[Path]:
    """Each file and Zarr store once. A folder stands for its netCDF files, or else its tables."""
    found: dict[Path, Path] = {}
    for name in names:
        path = Path(name).expanduser().absolute()
        try:
            files = (
                [path]
                if is_zarr_store(path)
                else [f for f in find_files(name) if isinstance(f, Path)]
            )
        except InputError:
            pattern = Path(glob.escape(str(path)), "*") if path.is_dir() else path
            matches = sorted(map(Path, glob.glob(str(pattern), recursive=True)))
            files = [m for m in matches if is_zarr_store(m) or m.suffix.lower() in _TABLE_ENDINGS]
        if not files:
            raise InputError(
                f"There is no netCDF file, Zarr store or table at {name}. Give local files, "
                "folders or patterns."
            )
        for file in files:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def side_files(arguments: argparse.Namespace) -> list[Path]:
    """The inputs that options name."""
    names = [file for _, file in arguments.index] + [arguments.sites] * bool(arguments.sites)
    return [Path(name).expanduser() for name in names]


def require_zarr() -> None:
    """Raise unless Zarr stores can be read and written."""
    if find_spec("zarr") is None:
        raise InputError("Zarr stores need the zarr package. Run: pip install 'scieof-xr[zarr]'")


def open_sources(
    files: Sequence[Path],
    arguments: argparse.Namespace,
    name: str | None,
    stack: ExitStack,
    fitted: Time | None = None,
) -> Sources:
    """Each ordinary file as a lazy Dataset, all MERRA-2 granules as one, and all tables as one.

    `name` is for the variable of a wide table. `fitted` is the time axis of the model in use.
    """
    kinds = {file: _kind(file) for file in files}
    datasets = {}
    times: list[str | None] = []
    if granules := [file for file in files if kinds[file] == "granule"]:
        datasets[GRANULES] = merra2.open(granules, arguments.start, arguments.end, arguments.step)
    if tables := [file for file in files if kinds[file] == "table"]:
        datasets[TABLES] = _merged([_table(file, arguments, name) for file in tables])
    for file in files:
        if kinds[file] in ("netcdf", "zarr"):
            data = stack.enter_context(_opened(file, kinds[file]))
            if "scieof_tree" in data.attrs:
                raise InputError(
                    f"{file} is a saved model, not data. Give it as the MODEL of predict or fill."
                )
            data, time = _with_dates(with_decoded_times(data), arguments, fitted)
            datasets[str(file)] = _chunked(_with_time_axis(data) if len(files) > 1 else data)
            times.append(time)
    # For a table, --time names headings instead.
    stated = None if tables or fitted or not arguments.time else arguments.time[-1]
    time = stated or (None if tables else next(filter(None, times), None))
    return Sources(datasets, getattr(arguments, "space", None) or (), time)


def _with_dates(
    data: xr.Dataset, arguments: argparse.Namespace, fitted: Time | None
) -> tuple[xr.Dataset, str | None]:
    """A file with any variable of dates as a coordinate, which then travels with each field.

    Also that coordinate's name, unless the time axis is evident.
    """
    stated = [name for name in arguments.time or () if name in (*data.variables, *data.dims)]
    if fitted is None:
        removed = {"seasonal", "diurnal"} & set(arguments.remove)
        asked = (arguments.start, arguments.end, arguments.step, arguments.index, arguments.season)
        return with_true_dates(data, stated[-1] if stated else None, any((removed, *asked)))
    own = [fitted.name] if fitted.name != fitted.dim and fitted.name in data.variables else []
    data, name = with_true_dates(data, next(iter(stated or own), None), fitted.year is not None)
    if name in data.coords and name != fitted.name:  # the model looks for them under its own name
        data, name = data.assign_coords({fitted.name: data[name].variable}), fitted.name
    return data, name


def _kind(file: Path) -> str:
    if file.is_dir():
        return "zarr"
    if collection_in(file.name):
        return "granule"
    try:
        return "netcdf" if read_header(file) is None else "granule"
    except InputError as error:  # its advice is about downloads, which this file may not be
        with file.open("rb") as start:
            binary = start.read(4).startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"GRIB"))
        if binary or file.suffix.lower() in (".nc", ".nc4"):
            problem = f"{file} is not netCDF, or is damaged or unreadable. Check it."
            raise InputError(problem) from error
        return "table"


def _opened(file: Path, kind: str) -> xr.Dataset:
    if kind == "netcdf":
        return xr.open_dataset(file, **_UNDECODED)
    require_zarr()
    try:
        return xr.open_dataset(file, engine="zarr", chunks={}, consolidated=False, **_UNDECODED)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file} is not a Zarr store that xarray can read: {error}") from error


def _with_time_axis(data: xr.Dataset) -> xr.Dataset:
    """A file of one step, whose time is a scalar, with that time as a dimension."""
    if time_dims(data):
        return data
    stamps = [name for name, coord in data.coords.items() if not coord.dims and is_dated(coord)]
    return data.expand_dims([name for name in stamps if roles.plays("time", data[name])][:1])


def _chunked(data: xr.Dataset) -> xr.Dataset:
    if any(variable.chunks for variable in data.variables.values()):
        return data  # a store's own chunks are the cheapest to read
    timed = time_dims(data)
    steps = {d: "auto" if d in timed or roles.plays("time", data[d]) else -1 for d in data.dims}
    lazy = data.copy()
    for name, variable in data.variables.items():
        # dask cannot size chunks of text, or of dates on another calendar, such as time bounds.
        if name not in data.indexes and not variable.dtype.hasobject:
            sizes = {dim: steps[dim] for dim in variable.dims}
            lazy[name] = variable.chunk(sizes if "auto" in steps.values() else "auto")
    return lazy


def _table(file: Path, arguments: argparse.Namespace, name: str | None) -> xr.Dataset:
    """A table of measurements or, if it has no times, of sites."""
    notation = {key: getattr(arguments, key) for key in ("decimal", "missing", "encoding")}
    try:
        try:
            return read_stations(
                file,
                arguments.sites,
                name=name or "value",
                time=arguments.time,
                station=[] if arguments.one_station else arguments.station,
                variable=arguments.quantity,
                latitude=arguments.latitude,
                longitude=arguments.longitude,
                date_format=arguments.date_format,
                **notation,
            )
        except NoTimesError as error:
            sites = read_sites(file, arguments.station, **notation)
            if not any(roles.plays(role, c) for c in sites.coords.values() for role in _POSITIONS):
                raise error from None
            return sites
    except InputError as error:
        raise InputError(f"{error} (It is not netCDF, so it was read as a table.)") from None


def _merged(tables: Sequence[xr.Dataset]) -> xr.Dataset:
    """Tables of different years, stations or variables on all their times and stations."""
    if len(tables) == 1:
        return tables[0]
    coordinates = {name for table in tables for name in table.coords}
    try:
        merged = xr.merge(
            [table.reset_coords() for table in tables],
            compat="no_conflicts",
            join="outer",
            combine_attrs="no_conflicts",
        )
    except (ValueError, TypeError) as error:
        reason = str(error).split(". ")[0]
        raise InputError(
            f"The tables disagree where they overlap ({reason}). Leave one of them out."
        ) from error
    return merged.set_coords(coordinates)

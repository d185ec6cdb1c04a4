"""Check the destinations before the work, and write fields to them after it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr
from dask.callbacks import Callback

from scieof_xr._blocks.run import progress_bar
from scieof_xr._cli.files import require_zarr
from scieof_xr._cli.table import CsvTable
from scieof_xr._errors import InputError
from scieof_xr._storage.atomic import check_destination, hidden_folder, replacing

_TAKE_ZARR = ("--results", "-o")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_CHUNK = 2**16  # values in a chunk of a netCDF file, unless one step has more


def destinations(
    names: Mapping[str, str | None], overwrite: bool, inputs: Sequence[Path]
) -> dict[str, Path]:
    """The file of each option that was given, checked now so that no long run is lost."""
    files: dict[str, Path] = {}
    for option, name in names.items():
        if name is not None:
            file = _destination(name, overwrite, inputs, option)
            if twin := next((other for other in files if files[other] == file), None):
                raise InputError(f"{twin} and {option} name the same file. Give each its own.")
            files[option] = file
    return files


def _is_zarr(file: Path) -> bool:
    return file.suffix.lower() == ".zarr"


def _is_table(file: Path) -> bool:
    return file.suffix.lower() == ".csv"


def _destination(name: str, overwrite: bool, inputs: Sequence[Path], option: str) -> Path:
    takes_zarr = option in _TAKE_ZARR
    zarr = takes_zarr and _is_zarr(Path(name))
    file = check_destination(name, overwrite=True, zarr=zarr)
    if zarr:
        require_zarr()
    if takes_zarr and file.suffix.lower() in _TABLES and not (option == "-o" and _is_table(file)):
        endings = ".csv, .nc or .zarr" if option == "-o" else ".nc or .zarr"
        raise InputError(f"{name!r} would hold netCDF, and no table. End it with {endings}.")
    for source in (path.resolve() for path in inputs if path.exists()):
        same = file.exists() and file.samefile(source)
        if same or source in file.parents or file in source.parents:
            raise InputError(f"{name!r} would change an input. Write the result somewhere else.")
    if file.exists() and not overwrite:
        raise InputError(f"{name!r} exists. Move it, or pass --overwrite.")
    try:  # permissions alone do not show a read-only disk, or what a network drive allows
        with hidden_folder(file.parent):
            pass
    except OSError:
        raise InputError(f"The folder of {name!r} is not writable. Choose another.") from None
    return file


def write(data: xr.Dataset, file: Path, overwrite: bool, time: str | None = None) -> None:
    """Write a CF Dataset as netCDF, or by its name as Zarr or CSV, a chunk at a time.

    `time` is the coordinate that a table takes its first column from.
    """
    with replacing(file, overwrite, zarr=_is_zarr(file)) as draft:
        with (
            progress_bar("auto", f"Writing {file.name}", None) as bar,
            Callback(
                start=lambda graph: setattr(bar, "total", len(graph)),
                posttask=lambda *_: bar.update(),
            ),
        ):
            if _is_zarr(file):
                # Format 3 has not yet settled how to store text, such as the ids of stations.
                _evenly_chunked(data).to_zarr(draft, zarr_format=2, consolidated=True)
                return
            if not _is_table(file):
                _in_long_chunks(data).to_netcdf(draft, engine="netcdf4")
                return
            # Rows go in order of time and chunks do not, so the values wait in a file.
            table, waiting = CsvTable.of(data, time), draft.with_suffix(".nc")
            table.values.to_netcdf(waiting, engine="netcdf4")
        with xr.open_dataset(waiting, engine="netcdf4", cache=False) as values:
            table.write(values, draft)


def _in_long_chunks(data: xr.Dataset) -> xr.Dataset:
    """By default an unlimited dimension has a chunk for each step, which is slow for stations."""
    data = data.copy(deep=False)
    for variable in data.variables.values():
        unlimited = set(variable.dims[:1]) & set(data.encoding.get("unlimited_dims", ()))
        if unlimited and variable.dtype.kind != "U":
            steps = min(variable.shape[0], _CHUNK // math.prod(variable.shape[1:]))
            if steps > 1:
                variable.encoding["chunksizes"] = (steps, *variable.shape[1:])
    return data


def _evenly_chunked(data: xr.Dataset) -> xr.Dataset:
    """Zarr wants equal chunks, but for a smaller last one."""
    even = {
        name: variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        for name, variable in data.variables.items()
        if variable.chunks
    }
    return data.assign(even)

"""Check the destinations before the work, and write fields to them after it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr
from dask.callbacks import Callback

from scieof_xr._blocks.run import progress_bar
from scieof_xr._cli.files import require_zarr
from scieof_xr._errors import InputError
from scieof_xr._storage.atomic import check_destination, hidden_folder, replacing

_TAKE_ZARR = ("--results", "-o")
# An input's packing would round or overflow new values, and its chunks would not fit them.
_KEPT_ENCODING = ("grid_mapping", "bounds", "units", "calendar")


def destinations(
    names: Mapping[str, str | None], overwrite: bool, inputs: Sequence[Path]
) -> dict[str, Path]:
    """The file of each option that was given, checked now so that no long run is lost."""
    files: dict[str, Path] = {}
    for option, name in names.items():
        if name is not None:
            file = _destination(name, overwrite, inputs, option in _TAKE_ZARR)
            if twin := next((other for other in files if files[other] == file), None):
                raise InputError(f"{twin} and {option} name the same file. Give each its own.")
            files[option] = file
    return files


def _is_zarr(file: Path) -> bool:
    return file.suffix.lower() == ".zarr"


def _destination(name: str, overwrite: bool, inputs: Sequence[Path], takes_zarr: bool) -> Path:
    zarr = takes_zarr and _is_zarr(Path(name))
    file = check_destination(name, overwrite=True, zarr=zarr)
    if zarr:
        require_zarr()
    if takes_zarr and file.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
        raise InputError(f"{name!r} would hold netCDF, and no table. End it with .nc or .zarr.")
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


def without_packing(data: xr.Dataset) -> xr.Dataset:
    """Fields that will be stored as they are, whatever the files that they came from did."""
    data = data.copy(deep=False)
    for variable in data.variables.values():
        kept = {key: value for key, value in variable.encoding.items() if key in _KEPT_ENCODING}
        if "units" in kept:  # those of dates, which may need fractions
            kept["dtype"] = "float64"
        variable.encoding = kept
    return data


def write(data: xr.Dataset, file: Path, overwrite: bool) -> None:
    """Write netCDF or, to a name that ends in .zarr, Zarr. Lazy fields go a chunk at a time."""
    with (
        replacing(file, overwrite, zarr=_is_zarr(file)) as draft,
        progress_bar("auto", f"Writing {file.name}", None) as bar,
        Callback(
            start=lambda graph: setattr(bar, "total", len(graph)), posttask=lambda *_: bar.update()
        ),
    ):
        if _is_zarr(file):
            # Format 3 has not yet settled how to store text, such as the ids of stations.
            _evenly_chunked(data).to_zarr(draft, zarr_format=2, consolidated=True)
        else:
            data.to_netcdf(draft, engine="netcdf4")


def _evenly_chunked(data: xr.Dataset) -> xr.Dataset:
    """Zarr wants equal chunks, but for a smaller last one."""
    even = {
        name: variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        for name, variable in data.variables.items()
        if variable.chunks
    }
    return data.assign(even)

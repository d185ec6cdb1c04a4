"""The raw contents of a granule, alike for a local file and for an open file object."""

import contextlib
import re
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Protocol, TypeAlias

import netCDF4
import numpy as np
from fsspec import AbstractFileSystem
from fsspec.spec import AbstractBufferedFile
from scipy.io import netcdf_file

from scieof_xr._errors import InputError
from scieof_xr._storage.lock import netcdf_lock
from scieof_xr._types import Array

DIMENSIONS = ("time", "lev", "lat", "lon")
# About the size of one global map. Larger requests would mostly fetch other hours and variables.
_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class RemoteFile:
    """A file behind fsspec, which is opened afresh for each read.

    The objects of `earthaccess.open` each cache hundreds of megabytes for as long as they live,
    and log in again when unpickled. This record holds no data and travels to dask's workers.
    """

    system: AbstractFileSystem = field(repr=False)
    address: str = field(repr=False)
    name: str
    size: int
    block_size: int

    def open(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        """A handle of its own, which fetches only the blocks that are read."""
        options = {"size": self.size, "block_size": self.block_size, "cache_type": "blockcache"}
        return contextlib.closing(self.system.open(self.address, "rb", **options))

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class OpenFile:
    """Any other binary file object. It is read in place, so it must stay open."""

    handle: IO[bytes]
    name: str
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    def open(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        """The user's object, which is not ours to close."""
        return contextlib.nullcontext(self.handle)

    def __str__(self) -> str:
        return self.name


Source: TypeAlias = Path | RemoteFile | OpenFile


def wrap_file_object(handle: Any) -> RemoteFile | OpenFile:
    """The source for an open binary file, such as those of `earthaccess.open`."""
    address = getattr(handle, "path", None) or getattr(handle, "name", None)
    # The query of a signed address is a credential, and must stay out of messages.
    name = re.split(r"[/\\]", str(address or "a file object").partition("?")[0])[-1]
    if isinstance(handle, AbstractBufferedFile) and handle.size:
        block_size = min(handle.blocksize or _BLOCK_BYTES, _BLOCK_BYTES)
        return RemoteFile(handle.fs, handle.path, name, handle.size, block_size)
    with contextlib.suppress(ValueError, OSError, AttributeError):
        if handle.seekable() and isinstance(handle.read(0), bytes):
            return OpenFile(handle, name)
    raise InputError(
        f"Cannot read {name}: it is closed, in text mode, or cannot seek. Give its path, or an "
        "object that earthaccess.open or open(path, 'rb') returned."
    )


def version_of(source: Source) -> str:
    """Text that differs between files, so that dask never takes one for another."""
    if isinstance(source, Path):
        return f"{source}{source.stat().st_mtime_ns}"
    if isinstance(source, RemoteFile):
        return f"{source.address}{source.size}"
    return source.identity.hex


class Contents(Protocol):
    """What the granule reader asks of an open file. Values come as stored, undecoded."""

    @property
    def names(self) -> list[str]:
        """The variables, coordinates included."""

    def attrs(self, name: str | None = None) -> dict[str, Any]:
        """The attributes of a variable, or of the file."""

    def dims(self, name: str) -> tuple[str, ...]:
        """The names of a variable's dimensions."""

    def __getitem__(self, name: str) -> Any:
        """A variable, which has a dtype and can be sliced."""


class _NetCDF:
    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file = file

    @property
    def names(self) -> list[str]:
        return list(self._file.variables)

    def attrs(self, name: str | None = None) -> dict[str, Any]:
        holder = self._file if name is None else self[name]
        return {key: holder.getncattr(key) for key in holder.ncattrs()}

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self[name].dimensions)

    def __getitem__(self, name: str) -> Any:
        return self._file.variables[name]


class _HDF5:
    """netCDF-4 through h5py, which reads file objects and visits only the variables asked for."""

    def __init__(self, file: Any) -> None:
        self._file = file

    @property
    def names(self) -> list[str]:
        # netCDF stores a dimension without a coordinate as a dataset with this label.
        bare = "This is a netCDF dimension but not a netCDF variable"
        arrays = {name: item for name, item in self._file.items() if hasattr(item, "dtype")}
        return [name for name, item in arrays.items() if bare not in str(item.attrs.get("NAME"))]

    def attrs(self, name: str | None = None) -> dict[str, Any]:
        stored = (self._file if name is None else self[name]).attrs
        hidden = re.compile("_N[Cc]|_Netcdf4|(DIMENSION|REFERENCE)_LIST$|CLASS$|NAME$")
        return {key: _plain(stored[key]) for key in stored if not hidden.match(key)}

    def dims(self, name: str) -> tuple[str, ...]:
        scales = {dim: self[dim] for dim in DIMENSIONS if dim in self._file}
        return tuple(
            next((dim for dim, scale in scales.items() if scale in axis.values()), name)
            for axis in self[name].dims
        )

    def __getitem__(self, name: str) -> Any:
        return self._file[name]


def _plain(value: Array | bytes) -> Any:
    """An HDF5 attribute as the netCDF library gives it: text as str, one number as a scalar."""
    single = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return single.decode(errors="replace") if isinstance(single, bytes) else single


def opened(source: Source) -> contextlib.AbstractContextManager[Contents]:
    """Open a source for reading. A file that cannot be read gets a message with the cause."""
    return _open_path(source) if isinstance(source, Path) else _open_object(source)


@contextlib.contextmanager
def _open_path(path: Path) -> Iterator[Contents]:
    try:
        with netcdf_lock(), netCDF4.Dataset(path) as file:
            if file.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
                _check_classic_length(path)
            file.set_auto_maskandscale(False)
            yield _NetCDF(file)
    except (OSError, RuntimeError) as error:
        raise InputError(_explain(path, error)) from None


@contextlib.contextmanager
def _open_object(source: RemoteFile | OpenFile) -> Iterator[Contents]:
    try:
        import h5py
    except ImportError as error:
        raise ImportError(
            'Reading file objects needs h5py: pip install "scieof-xr[merra2]"'
        ) from error
    try:
        with source.open() as handle, h5py.File(handle, "r") as file:
            yield _HDF5(file)
    except InputError:
        raise
    except Exception as error:  # Each file system has exceptions of its own.
        reason = re.sub(r"\?\S+", "", str(error)) or type(error).__name__
        if re.search("file signature not found|truncated file", reason):
            raise InputError(
                f"{source} is not a whole netCDF-4 file: {reason}. Check that it is a granule "
                "and not a login page. Give files of other formats by their paths."
            ) from None
        raise OSError(
            f"Cannot read {source}: {reason}. If the file was closed, or the connection or the "
            "login has lapsed, open it again."
        ) from None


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

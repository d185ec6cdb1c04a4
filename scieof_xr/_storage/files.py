"""The model file: flat netCDF-4, with the state's tree in an attribute and a checksum over both."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from scieof_xr._errors import InputError, require_choice
from scieof_xr._state import State
from scieof_xr._storage import codec
from scieof_xr._types import Array
from scieof_xr._version import __version__

FORMAT = 1
_FORMAT_KEY = "scieof_format_version"


def _checksum(tree: str, arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(tree.encode())
    for name, array in sorted(arrays.items()):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the name of a file.")
    # An absolute path, so that netCDF never takes it for a URL.
    return Path(path).expanduser().resolve()


def check_destination(path: object, overwrite: bool) -> Path:
    """The file to write, if it may be written."""
    require_choice(overwrite, "overwrite", (True, False))
    file = _path(path)
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(
            f"{str(file)!r} is a folder, or its folder does not exist. Name a file in an "
            "existing folder."
        )
    if file.exists() and not overwrite:
        raise InputError(f"{str(file)!r} exists. Choose another name, or pass overwrite=True.")
    return file


def save(state: State, path: object, overwrite: bool) -> None:
    """Write beside the destination, then rename, so that a failure leaves what was there."""
    file = check_destination(path, overwrite)
    arrays: dict[str, Array] = {}
    tree = json.dumps(codec.encode(state, "", arrays))
    partial = file.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(partial, "w") as nc:
            nc.setncattr("title", "SCIEOF model; read it with scieof_xr.load")
            nc.setncattr("source", f"scieof-xr {__version__}")
            nc.setncattr(_FORMAT_KEY, np.int32(FORMAT))
            nc.setncattr("scieof_tree", tree)
            nc.setncattr("scieof_sha256", _checksum(tree, arrays))
            for name, array in arrays.items():
                dims = [nc.createDimension(f"{name}_axis{i}", n) for i, n in enumerate(array.shape)]
                nc.createVariable(name, array.dtype, dims, fill_value=False)[...] = array
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _read(file: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(file) as nc:
        attrs = {key: nc.getncattr(key) for key in nc.ncattrs()}
        nc.set_auto_maskandscale(False)
        ours = np.array_equal(attrs.get(_FORMAT_KEY, 0), FORMAT)
        return attrs, {name: np.asarray(v[...]) for name, v in nc.variables.items() if ours}


def load(path: object) -> State:
    """Read a state, and check it against its checksum."""
    file = _path(path)
    shown, remedy = repr(str(file)), "Copy it again, or fit and save the model again."
    if not file.is_file():
        raise InputError(f"There is no file {shown}. Check the path.")
    try:
        attrs, arrays = _read(file)
    except PermissionError:
        raise
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        raise InputError(
            f"{shown} is truncated or damaged, or is not netCDF ({error}). {remedy}"
        ) from error
    version = attrs.get(_FORMAT_KEY)
    if version is None:
        raise InputError(
            f"{shown} is a netCDF file, but not a scieof-xr model. Give a file that Model.save "
            "wrote; open data with xarray."
        )
    if isinstance(version, np.integer) and version > FORMAT:
        raise InputError(
            f"{shown} has format version {version}, which is newer than this release of scieof-xr "
            f"reads ({FORMAT}). Upgrade scieof-xr."
        )
    tree = str(attrs.get("scieof_tree"))
    if attrs.get("scieof_sha256") != _checksum(tree, arrays):
        raise InputError(f"{shown} is damaged or was edited: its checksum does not match. {remedy}")
    state: State = codec.decode(json.loads(tree), arrays)
    return state

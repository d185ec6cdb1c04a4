"""The model file: flat netCDF-4, with the state's tree in an attribute and a checksum over both."""

import hashlib
import json
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._state import Derived, State
from scieof_xr._storage import codec, records
from scieof_xr._storage.atomic import as_path, replacing
from scieof_xr._storage.atomic import check_destination as check_destination
from scieof_xr._storage.lock import netcdf_lock
from scieof_xr._storage.migrations import FORMAT, migrate
from scieof_xr._types import Array
from scieof_xr._version import __version__

_FORMAT_KEY = "scieof_format_version"


def _checksum(tree: str, arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256(tree.encode())
    for name, array in sorted(arrays.items()):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def save(state: State | Derived, path: object, overwrite: bool) -> None:
    """Write a state in the current format. A failure leaves what was there."""
    arrays: dict[str, Array] = {}
    tree = json.dumps(codec.encode(records.to_tree(state), "", arrays))
    with replacing(path, overwrite) as draft, netcdf_lock(), netCDF4.Dataset(draft, "w") as nc:
        nc.setncattr("title", "SCIEOF model; read it with scieof_xr.load")
        nc.setncattr("source", f"scieof-xr {__version__}")
        nc.setncattr(_FORMAT_KEY, np.int32(FORMAT))
        nc.setncattr("scieof_tree", tree)
        nc.setncattr("scieof_sha256", _checksum(tree, arrays))
        for name, array in arrays.items():
            dims = [nc.createDimension(f"{name}_axis{i}", n) for i, n in enumerate(array.shape)]
            nc.createVariable(name, array.dtype, dims, fill_value=False)[...] = array


def _read(file: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with netcdf_lock(), netCDF4.Dataset(file) as nc:
        attrs = {key: nc.getncattr(key) for key in nc.ncattrs()}
        nc.set_auto_maskandscale(False)
        version = attrs.get(_FORMAT_KEY)
        ours = isinstance(version, np.integer) and 1 <= version <= FORMAT
        return attrs, {name: np.asarray(v[...]) for name, v in nc.variables.items() if ours}


def load(path: object) -> State | Derived:
    """Read a state of any released format, and check it against its checksum."""
    file = as_path(path)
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
    model = codec.decode(json.loads(tree), arrays)
    migrate(model, int(version))
    try:
        state: State | Derived = records.from_tree(model)
    except records.UnknownNameError as error:
        raise InputError(
            f"{shown}, written by {attrs.get('source')}, is not in format {version} as this "
            f"release knows it: {error}. Upgrade scieof-xr, or fit and save the model again."
        ) from error
    return state

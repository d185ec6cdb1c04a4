"""Which files the user means, and what their names say."""

import contextlib
import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from scieof_xr._errors import InputError
from scieof_xr.merra2._sources import Source, wrap_file_object

_One: TypeAlias = str | os.PathLike[str] | IO[bytes]
Paths: TypeAlias = _One | Iterable[_One]

_COLLECTION = re.compile(r"(const|inst|tavg|stat)([136DMU]?)_[23]d_([a-z]{3})_(N[xpve])")
_DAY = re.compile(_COLLECTION.pattern + r"\.(\d{4})(\d\d)(\d\d)\.")
# wget appends the query to the name, so the extension need not come last.
_NETCDF = re.compile(r"\.nc4?(?![a-z])", re.IGNORECASE)
_SIDECARS = (".xml", ".dmrpp", ".md5", ".sha256", ".json", ".txt", ".pdf", ".html", ".png")


def collection_in(name: str) -> str | None:
    """The short name of the collection in a file name: tavg1_2d_slv_Nx gives M2T1NXSLV."""
    match = _COLLECTION.search(name)
    if not match:
        return None
    kind, frequency, group, layout = match.groups()
    return f"M2{kind[0]}{frequency or 0}{layout}{group}".upper()


def day_in(name: str) -> np.datetime64 | None:
    """The day that a daily file's name gives, if it gives one."""
    if match := _DAY.search(name):
        with contextlib.suppress(ValueError):
            return np.datetime64("-".join(match.groups()[-3:]))
    return None


def stream_in(name: str) -> int:
    """The production stream in a file name, such as 400, or 401 once reprocessed; else 0."""
    match = re.search(r"MERRA2_(\d{3})\.", name)
    return int(match[1]) if match else 0


def find_files(paths: object) -> dict[Source, bool]:
    """Each file once, and whether the user named it rather than its folder or a pattern."""
    # A file object is iterable too, over its lines.
    many = not (hasattr(paths, "read") or isinstance(paths, str | bytes))
    items = list(paths) if many and isinstance(paths, Iterable) else [paths]
    if not items:
        raise InputError("paths is empty. Give folders, patterns or files of MERRA-2 data.")
    files: dict[object, tuple[Source, bool]] = {}
    for item in items:
        if not isinstance(item, str | os.PathLike):
            if not hasattr(item, "read"):
                raise InputError(
                    "paths must be folders, patterns, file names or the file objects of "
                    f"earthaccess.open, not {type(item).__name__}."
                )
            source = wrap_file_object(item)
            files.setdefault(getattr(source, "address", id(item)), (source, True))
            continue
        # Absolute, because the files are read later, perhaps from another directory.
        path = Path(item).expanduser().absolute()
        named = os.path.isfile(path)
        found = [path] if named else sorted(_search(path))
        if not found:
            raise InputError(
                f"There is no netCDF file at {item}. Give local folders, patterns or files; "
                "sx.merra2.download fetches them, and earthaccess.open opens remote ones."
            )
        for file in found:
            files.setdefault(file.resolve(), (file, named))
    return dict(files.values())


def _search(path: Path) -> Iterator[Path]:
    matches = [str(path)] if os.path.isdir(path) else glob.glob(str(path), recursive=True)
    for match in map(Path, matches):
        # Unlike Path.rglob, this skips hidden names, such as the "._" twins that macOS writes.
        inside = glob.glob("**", root_dir=match, recursive=True) if match.is_dir() else [""]
        yield from (match / name for name in inside if _is_candidate(match / name))


def _is_candidate(path: Path) -> bool:
    named_so = _NETCDF.search(path.name) or collection_in(path.name)
    return bool(named_so) and path.suffix.lower() not in _SIDECARS and not path.is_dir()

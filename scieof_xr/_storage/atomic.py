"""Writing a file so that a failure leaves the old one whole, and success keeps its permissions."""

import contextlib
import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from scieof_xr._errors import InputError, require_choice

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_PROBE = 2**20  # bytes; more than a file system keeps in hand once a write has failed


def as_path(path: object) -> Path:
    """The absolute path, which netCDF never takes for a URL, with links followed."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the name of a file.")
    return Path(path).expanduser().resolve()


def is_zarr_store(path: Path) -> bool:
    """Whether `path` is the folder of a Zarr store."""
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def check_destination(path: object, overwrite: bool, zarr: bool = False) -> Path:
    """The file to write, if it may be written. With `zarr` it may be a Zarr store's folder."""
    require_choice(overwrite, "overwrite", (True, False))
    file = as_path(path)
    store = zarr and is_zarr_store(file)
    if (file.is_dir() and not store) or not file.parent.is_dir():
        raise InputError(
            f"{str(file)!r} is a folder, or its folder does not exist. Name a file in an "
            "existing folder."
        )
    if file.exists() and not (store or file.is_file()):
        raise InputError(f"{str(file)!r} is a device or a pipe. Name an ordinary file.")
    if file.exists() and not overwrite:
        raise InputError(f"{str(file)!r} exists. Choose another name, or pass overwrite=True.")
    return file


@contextlib.contextmanager
def hidden_folder(parent: Path, prefix: str = ".") -> Iterator[Path]:
    """A new folder for drafts in `parent`, which is removed with all that is left in it.

    `tempfile` will not do on Windows. It takes a denied folder for a name in use and tries others
    almost for ever, and what is made in its folders stays closed to others after it has moved.
    """
    folder = parent / f"{prefix}{secrets.token_hex(8)}.part"
    try:
        folder.mkdir(0o777 if sys.platform == "win32" else 0o700)
        yield folder
    finally:
        # A thread that is still at work could add a file while the folder is being emptied. It
        # cannot find the folder under another name, and a second pass takes a file it had begun.
        with contextlib.suppress(OSError):
            folder = folder.rename(folder.with_suffix(".gone"))
        for _ in range(2):
            shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def replacing(path: object, overwrite: bool, zarr: bool = False) -> Iterator[Path]:
    """Give a path to write to, and move what was written to `path` when the block ends.

    The draft has the destination's name, in a hidden folder beside it. Except on Windows, nobody
    else can read it there. A failure to write raises an OSError that names `path`.
    """
    file = check_destination(path, overwrite, zarr)
    with contextlib.ExitStack() as stack:
        try:
            draft = stack.enter_context(hidden_folder(file.parent)) / file.name
        except OSError as error:
            raise _not_written(file, error) from error
        try:
            yield draft
            check_destination(file, overwrite, zarr)  # it may have appeared in the meantime
            _put_in_place(draft, file)
        except (OSError, RuntimeError) as error:
            cause = _lack_of_room(draft) or _about_writing(error, draft.parent)
            if cause is None:
                raise
            raise _not_written(file, cause) from error


def _put_in_place(draft: Path, file: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
    if file.exists() and file.is_dir() == draft.is_dir():
        _copy_permissions(file, draft)
    if not (file.exists() and (file.is_dir() or draft.is_dir())):
        draft.replace(file)
        return
    # No system call puts a folder in the place of another, so the old one steps aside first.
    old = draft.with_name("older" if draft.name == "old" else "old")
    try:
        file.rename(old)
        draft.rename(file)
    finally:
        if not file.exists():
            old.rename(file)


def _copy_permissions(old: Path, new: Path) -> None:
    """The mode and access lists and, as far as this user may set them, the group and owner."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(new, owner, group)
    with contextlib.suppress(PermissionError):  # some mounted file systems have no modes
        shutil.copystat(old, new)
        os.utime(new)


def _lack_of_room(draft: Path) -> OSError | None:
    """The system's own error, if the draft cannot grow.

    netCDF reports a full disk as "HDF error" or "Permission denied".
    """
    try:
        with (draft / "probe" if draft.is_dir() else draft).open("ab") as probe:
            probe.write(bytes(_PROBE))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return error
    return None


def _about_writing(error: Exception, folder: Path) -> OSError | None:
    """`error` as an OSError, unless it concerns another file or is not about files at all."""
    if isinstance(error, OSError):
        return error if error.filename is None or folder.name in str(error.filename) else None
    return OSError(errno.EIO, str(error)) if str(error).startswith("NetCDF:") else None


def _not_written(file: Path, cause: OSError) -> OSError:
    kept = "The old file is unchanged. " if file.exists() else ""
    return OSError(
        cause.errno or errno.EIO,
        f"{str(file)!r} could not be written: {cause.strerror or cause}. {kept}"
        "Check that its folder has room and may be written to, or choose another.",
    )

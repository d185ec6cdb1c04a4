"""Fetch the paper's collections from NASA Earthdata."""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from scieof_xr._datasets.dates import name_runs
from scieof_xr._errors import InputError, warn
from scieof_xr._types import Array
from scieof_xr.merra2._files import CONSTANTS, SURFACE, day_in
from scieof_xr.merra2._granule import read_header
from scieof_xr.merra2._period import Date, parse_period

_VERSION = "5.12.4"
_AT_ONCE = 8
_LOGIN = (
    "Register at https://urs.earthdata.nasa.gov, then set EARTHDATA_USERNAME and "
    "EARTHDATA_PASSWORD (or EARTHDATA_TOKEN), or run earthaccess.login(persist=True) once."
)


def download(start: Date, end: Date, folder: str | os.PathLike[str]) -> list[Path]:
    """Download the paper's four MERRA-2 collections, as global files, through earthaccess.

    These are M2T1NXSLV, M2T1NXFLX and M2T1NXRAD, together about 1 GB a day, and the constants
    M2C0NXASM. The size to come is printed first. Finished files are skipped and partial ones are
    never left, so the same call resumes an interrupted download. It needs a free Earthdata
    account and ``pip install "scieof-xr[merra2]"``. It has been tested against a mock of
    earthaccess only, not against NASA's servers.

    Parameters
    ----------
    start, end : str or datetime
        The first and the last day, both included.
    folder : str or path-like
        Where to put the files. It is created if need be.

    Returns
    -------
    list of pathlib.Path
        The files of the period and the constants, old and new, for `open`.

    Raises
    ------
    InputError
        If the search finds nothing, the login is missing or refused, or the disk is too small.
    OSError
        If Earthdata cannot be reached, or a file does not arrive whole.

    Examples
    --------
    >>> files = sx.merra2.download("2020-01-01", "2020-01-30", "merra2")  # doctest: +SKIP
    """
    period = parse_period(start, end)
    if period.first is None or period.last is None:
        raise InputError("start and end must both be dates, such as '2020-01-30', not None.")
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, not {type(folder).__name__}.")
    try:
        import earthaccess
    except ImportError as error:
        raise ImportError(
            'Downloading MERRA-2 needs earthaccess: pip install "scieof-xr[merra2]"'
        ) from error

    days = np.arange(period.first.astype("datetime64[D]"), period.last.astype("datetime64[D]") + 1)
    target = Path(folder).expanduser()
    found: dict[str, Any] = {}
    for collection in (*SURFACE, CONSTANTS):
        found |= _search(earthaccess, collection, days)
    wanted = {name: granule for name, granule in found.items() if not _is_whole(target / name)}
    if wanted:
        _announce(wanted, len(found), target)
        _log_in(earthaccess)
        names = list(wanted)
        for first in range(0, len(names), _AT_ONCE):
            _fetch(earthaccess, {name: wanted[name] for name in names[first:][:_AT_ONCE]}, target)
    return [target / name for name in found]


def _search(earthaccess: Any, collection: str, days: Array) -> dict[str, Any]:
    """The granules of a collection by file name, one for each day."""
    query: dict[str, Any] = {"short_name": collection, "version": _VERSION}
    daily = collection != CONSTANTS
    if daily:
        query["temporal"] = (f"{days[0]}T00:00:00", f"{days[-1]}T23:59:59")
    try:
        granules = earthaccess.search_data(**query)
    except (OSError, RuntimeError) as error:
        raise OSError(
            f"The search for {collection} failed: {error}. Check the connection, or try later."
        ) from error
    named = {
        link.rsplit("/", 1)[-1]: granule
        for granule in granules
        for link in granule.data_links(access="external")[:1]
    }
    # In name order a reprocessed stream (401) comes after, and so replaces, the original (400).
    by_day = {day_in(name): name for name in sorted(named)}
    names = [by_day[day] for day in days if day in by_day] if daily else list(by_day.values())
    if not names:
        raise InputError(
            f"Earthdata has no {collection} files for {days[0]} to {days[-1]}. MERRA-2 starts on "
            "1980-01-01, and each month appears some weeks after its end. Check the dates."
        )
    if daily and len(names) < len(days):
        absent = name_runs(days, np.array([day not in by_day for day in days]))
        warn(f"Earthdata has no {collection} files for {absent}. The other days are downloaded.")
    return {name: named[name] for name in names}


def _is_whole(path: Path) -> bool:
    try:
        return path.is_file() and read_header(path) is not None
    except InputError:
        return False


def _announce(wanted: dict[str, Any], total: int, folder: Path) -> None:
    """Say how much is to come, and refuse if it cannot be stored."""
    # earthaccess gives sizes in MiB. Its size() method warns that it will change; the key does not.
    size = sum(granule.get("size", 0) for granule in wanted.values()) * 2**20
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another folder.") from None
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(
            f"The download is about {size / 1e9:,.1f} GB, but {folder} has {free / 1e9:,.1f} GB "
            "free. Choose another folder or a shorter period."
        )
    amount = f"about {size / 1e9:,.1f} GB" if size else "size unknown"
    print(f"Downloading {len(wanted)} of {total} files ({amount}) to {folder}", file=sys.stderr)


def _log_in(earthaccess: Any) -> None:
    # A prompt would hang a batch job.
    attended = "ipykernel" in sys.modules or (sys.stdin is not None and sys.stdin.isatty())
    if earthaccess.__auth__.authenticated:
        return
    for strategy in ["environment", "netrc"] + ["interactive"] * attended:
        try:
            if earthaccess.login(strategy=strategy).authenticated:
                return
        except (earthaccess.exceptions.LoginStrategyUnavailable, EOFError, NotImplementedError):
            continue
        except earthaccess.exceptions.LoginAttemptFailure as error:
            raise InputError(f"Earthdata refused the {strategy} login. {_LOGIN}") from error
    raise InputError(f"Downloading MERRA-2 needs an Earthdata login, and none was found. {_LOGIN}")


def _fetch(earthaccess: Any, batch: dict[str, Any], folder: Path) -> None:
    """Download into a hidden folder, from which only whole files move to their names."""
    resume = f"Finished files are kept in {folder}; call download again to resume."
    with tempfile.TemporaryDirectory(prefix=".download-", dir=folder) as staging:
        try:
            earthaccess.download(list(batch.values()), staging, threads=_AT_ONCE)
        except earthaccess.exceptions.EulaNotAccepted as error:
            raise InputError(
                "Earthdata wants its terms accepted first. In your profile at "
                "https://urs.earthdata.nasa.gov, authorise NASA GESDISC DATA ARCHIVE."
            ) from error
        except earthaccess.exceptions.DownloadFailure as error:
            raise OSError(f"{error}. {resume}") from error
        finally:
            whole = [name for name in batch if _is_whole(Path(staging, name))]
            for name in whole:
                Path(staging, name).replace(folder / name)
    if failed := [name for name in batch if name not in whole]:
        raise OSError(f"{', '.join(failed)} did not arrive whole. {resume}")

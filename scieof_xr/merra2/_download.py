"""Fetch the paper's collections from NASA Earthdata, whole or in part."""

import importlib
import os
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from scieof_xr._errors import InputError
from scieof_xr.merra2._period import Date, Step, parse_period, run_of
from scieof_xr.merra2._subset import parse_subset


def download(
    start: Date,
    end: Date,
    folder: str | os.PathLike[str],
    variables: str | Iterable[str] | None = None,
    region: Sequence[float] | None = None,
    step: Step | None = None,
) -> list[Path]:
    """Download MERRA-2's hourly surface fields and its constants, whole or as subsets.

    The collections are M2T1NXSLV, M2T1NXFLX and M2T1NXRAD, together about 1 GB a day, and the
    constants M2C0NXASM. With `variables`, `region` or `step`, NASA's cloud OPeNDAP cuts each day
    before it is sent. Passing faults are retried, finished files are skipped and partial ones are
    never left, so the same call resumes an interrupted download.

    It needs a free Earthdata account and ``pip install "scieof-xr[merra2]"``. It has been tested
    against a stand-in server only, and has not been run against NASA's servers.

    Parameters
    ----------
    start, end : str or datetime
        The first and the last day, both included.
    folder : str or path-like
        Where to put the files. It is created if need be.
    variables : str or list of str, optional
        NASA's names, such as ``["T2M", "PS"]``. ``"paper"``, alone or in the list, stands for the
        eight that `prepare` uses. The default is every variable. The constants always come too.
    region : (west, south, east, north), optional
        Keep the cells whose centres lie in this box, in degrees. The box runs eastwards from
        `west`, so ``(170, -50, -170, -30)`` crosses the date line, and its longitudes come as 170
        to 190. The default is the globe.
    step : str or timedelta, optional
        Keep one value every `step`, such as ``"3h"``, from the first, as `open` does. It must be
        whole hours. Nothing is averaged. The default is every hour.

    Returns
    -------
    list of pathlib.Path
        The files of the period and the constants, old and new, for `open`.

    Raises
    ------
    InputError
        If an argument is wrong, the search finds nothing, the login is missing or refused,
        permission is denied, the disk is too small, or other data have the name of a file to come.
    OSError
        If Earthdata stays out of reach, a file does not arrive whole, or the disk fills up.

    Warns
    -----
    SCIEOFWarning
        If Earthdata lacks some days, or the folder holds another selection of the same days.

    Examples
    --------
    >>> files = sx.merra2.download(
    ...     "2020-01-01", "2020-01-30", "merra2", variables="paper", step="3h"
    ... )  # doctest: +SKIP
    """
    period = parse_period(start, end)
    if period.first is None or period.last is None:
        raise InputError("start and end must both be dates, such as '2020-01-30', not None.")
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a path, not {type(folder).__name__}.")
    subset = parse_subset(variables, region, step, period.first)
    _require_earthaccess()
    # These need the extra, which those who only open files may lack.
    from scieof_xr.merra2._login import Login
    from scieof_xr.merra2._plan import Order, warn_of_rivals
    from scieof_xr.merra2._search import search
    from scieof_xr.merra2._transfer import fetch

    days = run_of(period.first.astype("datetime64[D]"), period.last.astype("datetime64[D]"))
    if not (days := days[[bool(subset.hours(day)) for day in days]]).size:
        raise InputError(f"No step falls {period}. Give start as a day, such as '2020-01-30'.")
    target = Path(folder).expanduser()
    orders = [
        Order(listing, subset.cut(collection, listing.day), subset.step_hours, target)
        for collection in subset.variables
        for listing in search(collection, days)
    ]
    # Day by day, after the constants, so that what an interrupted download leaves can be opened.
    wanted = sorted((o for o in orders if not o.is_done()), key=lambda o: str(o.listing.day or ""))
    warn_of_rivals(orders, target)
    if wanted:
        requests = sum(len(order.urls()) for order in wanted)
        amount = _check_room(sum(order.size for order in wanted), target)
        login = Login()
        print(
            f"Downloading {len(wanted)} of {len(orders)} files ({amount}) to {target}, "
            f"in {requests} requests",
            file=sys.stderr,
        )
        fetch(wanted, target, login)
    return [order.path for order in orders]


def _require_earthaccess() -> None:
    try:
        importlib.import_module("earthaccess")
    except ImportError as error:
        raise ImportError(
            'Downloading MERRA-2 needs earthaccess: pip install "scieof-xr[merra2]"'
        ) from error


def _check_room(size: int, folder: Path) -> str:
    """Make the folder, refuse if it cannot take `size` bytes, and give that size in words."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder}: {error.strerror}. Choose another folder.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"You have no permission to write to {folder}. Choose another folder.")
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(
            f"The download is about {_in_words(size)}, but the disk of {folder} has "
            f"{_in_words(free)} free. Choose another folder, a shorter period or a smaller subset."
        )
    return f"about {_in_words(size)}" if size else "size unknown"


def _in_words(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"

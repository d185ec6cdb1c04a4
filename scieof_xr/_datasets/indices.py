"""Climate index files as DataArrays."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._datasets.dates import parse_dates
from scieof_xr._datasets.holding import as_dates, hold
from scieof_xr._datasets.tables import find_table
from scieof_xr._datasets.text import read_rows
from scieof_xr._datasets.values import parse_values
from scieof_xr._errors import InputError


def read_index(path: str | os.PathLike[str], onto: xr.DataArray | None = None) -> xr.DataArray:
    """Read a climate index, such as the AO or Niño 3.4, from a text file.

    The layout is recognised from the content: NOAA CPC's daily ascii and csv files, NOAA PSL's
    monthly files, or a plain table of dates and values, also as spreadsheets save them.

    Parameters
    ----------
    path : str or path-like
        The file.
    onto : xarray.DataArray, optional
        Dates in any calendar, such as ``ds.time``. Each takes the value of its day or month.

    Returns
    -------
    xarray.DataArray
        The index along ``time`` in the file's order, or on the coordinates of `onto`. Missing
        values are NaN. The name comes from the column's heading, or else from the file's name.

    Raises
    ------
    InputError
        If a line is malformed, a date is repeated or ambiguous, or `onto` reaches beyond the
        first or last value.

    Warns
    -----
    SCIEOFWarning
        If dates of `onto` fall in gaps of the index, or are months where the index is daily.

    Examples
    --------
    >>> nao = sx.read_index("nao.data", onto=ds.time)  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of an index file, not {type(path).__name__}.")
    dates = None if onto is None else as_dates(onto, "onto")
    file = Path(path).expanduser()
    try:
        index = _read(file)
    except OSError as error:
        raise InputError(
            f"Cannot read the index file {path}: {error.strerror}. Give the path of a local file."
        ) from None
    except InputError as error:
        raise InputError(f"Cannot read the index file {path}: {error}") from None
    if dates is None:
        return index
    return hold(index, dates, f"The index in {file.name}", allow_gaps=True)


def _read(file: Path) -> xr.DataArray:
    rows, separator = read_rows(file)
    table = find_table(rows, separator)
    dates, monthly = parse_dates(table.dates, table.rows)
    values = parse_values(table.values, table.rows, separator, table.mark)
    if (repeated := pd.Index(dates).duplicated()).any():
        first, second = np.flatnonzero(dates == dates[repeated][0])[:2]
        raise InputError(
            f"{table.rows[first]} and {table.rows[second]} have the same date. Keep one of them."
        )
    if np.isnan(values).all():
        raise InputError("it has dates but no values. Check that the file is complete.")
    name = _name(table.heading, file)
    attrs = {"long_name": name, "source": file.name} | ({"frequency": "monthly"} if monthly else {})
    return xr.DataArray(values, {"time": dates}, "time", name, attrs)


def _name(heading: str, file: Path) -> str:
    # PSL's csv files follow the name with notes: "NINA34  missing value -99.99 https://...".
    heading = re.split(r"\(?missing|https?:", heading, flags=re.IGNORECASE)[0]
    cpc = re.match(r"norm\.daily\.([a-z]+)\.", file.name)
    name = heading.strip() or (cpc[1].upper() if cpc else file.name.split(".")[0])
    return re.sub(r"\W+", "_", name).strip("_") or "index"

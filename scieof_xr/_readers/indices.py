"""Climate index files as DataArrays."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import parse_dates
from scieof_xr._readers.steps import hold_over, steps_of
from scieof_xr._readers.tables import find_table
from scieof_xr._readers.text import read_rows
from scieof_xr._readers.values import parse_values


def read_index(
    path: str | os.PathLike[str], onto: xr.Dataset | xr.DataArray | None = None
) -> xr.DataArray:
    r"""Read a climate index, such as the AO or Niño 3.4, from a text file.

    The layout is recognised from the content: NOAA CPC's daily ascii and csv files, NOAA PSL's
    monthly files, or a plain table of dates and values, also as spreadsheets save them.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 50 MB and 1.2 million lines.
    onto : xarray.Dataset or xarray.DataArray, optional
        A Dataset, a field, or the dates ``ds.time``, in any calendar. Each step takes the value of
        its day or month. A Dataset's steps are placed by the middle of any time bounds.

    Returns
    -------
    xarray.DataArray
        The index along ``time`` in the file's order, or on the time axis of `onto`. Missing
        values are NaN. The name comes from the column's heading, or else from the file's name.

    Raises
    ------
    InputError
        If a line is malformed, a date is repeated or ambiguous, or `onto` reaches beyond the
        first or last value.

    Warns
    -----
    SCIEOFWarning
        If dates of `onto` fall in gaps of the index, or are months where the index is daily, or
        seem to mark the ends of their periods while their bounds are not at hand.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import scieof_xr as sx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "nao.csv")
    ...     _ = file.write_text("date,NAO\n1980-01,-1.38\n1980-02,-0.39\n")
    ...     sx.read_index(file, onto=sx.sample_ersst().isel(time=[0, 1])).values
    array([-1.38, -0.39])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of an index file, not {type(path).__name__}.")
    steps = None if onto is None else steps_of(onto)
    file = Path(path).expanduser()
    try:
        index = _read(file)
    except OSError as error:
        raise InputError(
            f"Cannot read the index file {path}: {error.strerror}. Give the path of a local file."
        ) from None
    except InputError as error:
        raise InputError(f"Cannot read the index file {path}: {error}") from None
    if steps is None:
        return index
    return hold_over(index, steps, f"The index in {file.name}")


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

"""Climate index files as DataArrays."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, shown, warn
from scieof_xr._readers.dates import has_offset
from scieof_xr._readers.index_layouts import find_entries
from scieof_xr._readers.numbers import as_numbers, is_nines, is_number
from scieof_xr._readers.sheet import Sheet
from scieof_xr._readers.steps import hold_over, steps_of
from scieof_xr._readers.text import read_rows, reading
from scieof_xr._readers.times import read_times
from scieof_xr._types import Array


def read_index(
    path: str | os.PathLike[str],
    onto: xr.Dataset | xr.DataArray | None = None,
    *,
    column: str | int | None = None,
) -> xr.DataArray:
    r"""Read a climate index, such as the AO or Niño 3.4, from a text file.

    The layout is recognised from the content: NOAA CPC's daily ascii and csv files, NOAA PSL's
    monthly files, running seasons as in the ONI, a row for each year as in GISTEMP, or a plain
    table of dates and values, also as spreadsheets save them.

    Parameters
    ----------
    path : str or path-like
        The file, of at most 50 MB and 1.2 million lines.
    onto : xarray.Dataset or xarray.DataArray, optional
        A Dataset, a field, or the dates ``ds.time``, in any calendar. Each step takes the value of
        its day, month or year. A Dataset's steps are placed by the middle of any time bounds.
    column : str or int, optional
        The column to read, where the table has several: its heading, or its position from 0.

    Returns
    -------
    xarray.DataArray
        The index along ``time`` in the file's order, or on the time axis of `onto`. Missing
        values are NaN. The name comes from the column's heading, or else from the file's name.

    Raises
    ------
    InputError
        If a line is malformed, a date is repeated or ambiguous, several columns could be the
        index, or `onto` reaches beyond the first or last value.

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
    if isinstance(column, bool) or not isinstance(column, str | int | np.integer | None):
        raise InputError(f"column is {shown(column)}. Give a heading, or a position from 0.")
    steps = None if onto is None else steps_of(onto)
    file = Path(path).expanduser()
    with reading(f"index file {path}", hints=False):
        index = _read(file, column)
    if steps is None:
        return index
    return hold_over(index, steps, f"The index in {file.name}")


def _read(file: Path, column: str | int | None) -> xr.DataArray:
    rows, separator = read_rows(file)
    sheet, dates, chosen = find_entries(rows, separator, column)

    def quote(entry: int | np.integer) -> str:
        return str(next(row for row in rows if row.line == sheet.cells.index[entry]))

    times = read_times(sheet, dates)
    if (zoned := sheet.matching(dates[-1], lambda text: has_offset(f" {text}"))).any():
        raise InputError(
            f"{quote(zoned.argmax())} is in another time zone, so its day in UTC is unclear. "
            "Write the times in UTC, or the dates alone."
        )
    if (repeated := pd.Index(times.steps).duplicated()).any():
        first, second = np.flatnonzero(times.steps == times.steps[repeated][0])[:2]
        raise InputError(
            f"{quote(first)} and {quote(second)} have the same date. Keep one of them."
        )
    name = _name(sheet.headings[chosen], file)
    values = _values(sheet, chosen, name, separator, quote)
    if np.isnan(values).all():
        raise InputError("it has dates but no values. Check that the file is complete.")
    attrs = {"long_name": name, "source": file.name}
    attrs |= {"frequency": "monthly"} if times.monthly else {}
    if len(dates) == 1 and sheet.matching(dates[0], re.compile(r"\d{4}(\.0)?").fullmatch).all():
        attrs["frequency"] = "yearly"
    return xr.DataArray(values, {"time": times.labels[times.steps]}, "time", name, attrs)


def _values(
    sheet: Sheet, column: int, name: str, separator: str, quote: Callable[[np.integer], str]
) -> Array:
    """A column as numbers. An index is small, so it has no thousands and -9.99 may be a mark."""
    commas = sheet.matching(column, lambda text: "," in text and is_number(text))
    points = sheet.matching(column, lambda text: "." in text and is_number(text))
    if commas.any() and points.any():
        raise InputError(
            f"{quote(commas.argmax())} has a comma but {quote(points.argmax())} a point. Write all "
            "values with a decimal point and no thousands separator."
        )
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    notation = replace(sheet.notation, decimal="," if separator == ";" and commas.any() else None)
    values = as_numbers(sheet.cells[column], notation, name, sheet.where)
    values[np.abs(values) >= 1e15] = np.nan
    marks = [value for value in np.unique(values[np.abs(values) > 9]) if is_nines(value)]
    others = values[np.isfinite(values) & ~np.isin(values, marks)]
    largest = np.abs(others).max(initial=0)
    for mark in marks:
        if abs(mark) > 2 * largest or (mark <= -99 and (others >= 0).all()):
            values[values == mark] = np.nan
        elif mark < -largest:
            warn(
                f"The index has {mark:g} on {quote(np.argmax(values == mark))}, which looks "
                "like a missing mark but is near its other values, so it was kept as a number. "
                "If it means missing, leave those cells empty."
            )
    return values


def _name(heading: str, file: Path) -> str:
    # PSL's csv files follow the name with notes: "NINA34  missing value -99.99 https://...".
    heading = re.split(r"\(?missing|https?:", heading, flags=re.IGNORECASE)[0]
    cpc = re.match(r"norm\.daily\.([a-z]+)\.", file.name)
    name = heading.strip() or (cpc[1].upper() if cpc else file.name.split(".")[0])
    return re.sub(r"\W+", "_", name).strip("_") or "index"

"""`read_stations`: tell a long table from a wide one, and label the result."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, require_choice, shown
from scieof_xr._readers.headings import POSITION_ROLES, role_of
from scieof_xr._readers.stations.columns import counts_rows, read_column, roles_in
from scieof_xr._readers.stations.ids import Stations, stations_in
from scieof_xr._readers.stations.long import LongTable, long_dataset
from scieof_xr._readers.stations.numbers import Notation, share_of_numbers
from scieof_xr._readers.stations.sheet import Sheet, from_file, from_frame, is_text
from scieof_xr._readers.stations.sites import with_sites
from scieof_xr._readers.stations.times import Times, find_times
from scieof_xr._readers.stations.wide import wide_dataset, with_times_in_rows

_Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_stations(
    table: _Table,
    sites: _Table | None = None,
    *,
    name: str = "value",
    time: str | Sequence[str] | None = None,
    station: str | None = None,
    variable: str | None = None,
    latitude: str | None = None,
    longitude: str | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: str | float | Sequence[str | float] = (),
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a table of measurements at stations as a Dataset over ``time`` and ``station``.

    The table may be long, with a row for each station and time, or wide, with a column for each
    station. Its layout, separator, header and way of writing dates and numbers are recognised
    from the content, so the keywords are needed only where a message asks for them.

    Parameters
    ----------
    table : str, path-like or pandas.DataFrame
        The measurements. A text file may be packed with gzip, and may hold 4 GB and 200,000
        columns.
    sites : str, path-like or pandas.DataFrame, optional
        A table with a row for each station: its id, position and site covariates. Ids match even
        if one of the tables has lost their leading zeros.
    name : str, default "value"
        The name of the variable in a wide table. A long table's variables take their headings.
    time : str or list of str, optional
        The heading of the times. Several headings give a date and a time of day, or the parts
        from the year down to the minute.
    station : str, optional
        The heading of the ids in a long table, and in `sites`.
    variable : str, optional
        The heading of a column that says which quantity each row holds. Each becomes a variable.
    latitude, longitude : str, optional
        The headings of the positions in degrees, in either table.
    date_format : str, optional
        The form of the dates, such as ``"%d/%m/%y"``, or ``"spreadsheet"`` for days since 1900,
        or ``"unix"`` for seconds since 1970.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1,234 leave it open.
    missing : str, number or list of them, optional
        Marks for a missing value, besides the customary ones such as NA and -999.
    encoding : str, optional
        The encoding of the files, if it is neither Unicode nor Western European.

    Returns
    -------
    xarray.Dataset
        The measurements over (``time``, ``station``), in order of time, and NaN where there are
        none. A column that never changes within a station is over ``station`` alone: positions
        and names as coordinates, and other numbers as variables. A column on which all stations
        always agree is over ``time`` alone. Times with an offset are converted to UTC.

    Raises
    ------
    InputError
        If two rows disagree about one station and time, a station moves, or a date or number is
        malformed or ambiguous. The message names the row or the station.

    Warns
    -----
    SCIEOFWarning
        If `sites` lacks a station, or a value might be a missing mark.

    Examples
    --------
    >>> import pandas as pd
    >>> import scieof_xr as sx
    >>> table = pd.DataFrame({"date": ["2020-01-01", "2020-01-02"], "007": [3, 4], "012": [5, 6]})
    >>> sites = pd.DataFrame({"id": [12, 7], "lat": [47.4, 46.9], "lon": [8.5, 7.4]})
    >>> ds = sx.read_stations(table, sites, name="pm10")
    >>> ds.pm10.dims, float(ds.lat.sel(station="007"))
    (('time', 'station'), 46.9)
    """
    times = [time] if isinstance(time, str) else time or []
    headings = {"station": station, "variable": variable}
    headings |= {"latitude": latitude, "longitude": longitude}
    _check_texts(times, name=name, date_format=date_format, encoding=encoding, **headings)
    require_choice(decimal, "decimal", (None, ".", ","))
    notation = Notation(decimal, _marks(missing))
    stated = {role: heading for role, heading in headings.items() if heading is not None}
    keys = [*times, *(stated[role] for role in ("station", "variable") if role in stated)]
    with _reading(table, "table"):
        sheet = _sheet(table, keys, notation, encoding)
        sheet = sheet if times else with_times_in_rows(sheet, name)
        found = find_times(sheet, times, date_format)
        data = _dataset(sheet, found, stated, name, sites is not None)
    if isinstance(table, pd.DataFrame) and name in data and table.columns.dtype.kind in "iu":
        data = data.assign_coords(station=data["station"].astype(np.int64))
    if sites is not None:
        with _reading(sites, "table of sites"):
            data = with_sites(data, _sheet(sites, keys, notation, encoding), stated)
    return _with_coordinates(data, stated)


def read_sites(
    path: Path,
    station: str | None,
    decimal: str | None,
    missing: Sequence[str],
    encoding: str | None,
) -> xr.Dataset:
    """A table of sites alone, in its own order. Without a column of ids, rows count from 0."""
    stated = {"station": station} if station else {}
    with _reading(path, "table of sites"):
        sheet = _sheet(path, [*stated.values()], Notation(decimal, tuple(missing)), encoding)
        roles = roles_in(sheet, stated)
        keys = [c for role in ("station", "label") for c in roles if roles[c] == role]
        if keys:
            ids = pd.unique(np.asarray(sheet.cells[keys[0]].dropna(), dtype=object)).astype(str)
        else:
            ids = np.arange(len(sheet.cells))
            cells = sheet.cells.copy()
            cells[len(sheet.headings)] = ids
            headings, units = [*sheet.headings, "station"], [*sheet.units, ""]
            sheet = replace(sheet, cells=cells, headings=headings, units=units)
        return _with_coordinates(with_sites(xr.Dataset(coords={"station": ids}), sheet, stated), {})


def _check_texts(times: object, **keywords: object) -> None:
    if not isinstance(times, Sequence) or not all(isinstance(name, str) for name in times):
        raise InputError(f"time is {shown(times)}. Give a heading, or a list of headings.")
    for keyword, value in keywords.items():
        if not (isinstance(value, str) and value) and (value is not None or keyword == "name"):
            raise InputError(f"{keyword} is {shown(value)}. Give a string that is not empty.")
    if keywords["name"] in ("time", "station"):
        raise InputError(f"name is {keywords['name']!r}, which is a dimension. Choose another.")


def _marks(missing: object) -> tuple[str, ...]:
    marks = missing if isinstance(missing, list | tuple | set) else [missing]
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise InputError(f"missing is {shown(missing)}. Give a word, a number or a list of them.")
    return tuple(map(str, marks))


@contextlib.contextmanager
def _reading(source: object, what: str) -> Iterator[None]:
    """Say in each error which table it is about."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"The {what} is a {type(source).__name__}. Give a file's name or a pandas DataFrame."
        )
    subject = what if isinstance(source, pd.DataFrame) else f"{what} {source}"
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read the {subject}: {error.strerror}. Give the path of a local file."
        ) from None
    except InputError as error:
        raise type(error)(f"Cannot read the {subject}: {error}") from None


def _sheet(source: _Table, keys: list[str], notation: Notation, encoding: str | None) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return from_frame(source, notation)
    return from_file(Path(source).expanduser(), keys, notation, encoding)


def _dataset(
    sheet: Sheet, times: Times, stated: Mapping[str, str], name: str, has_sites: bool
) -> xr.Dataset:
    roles = {c: role for c, role in roles_in(sheet, stated).items() if c not in times.columns}
    repeats = len(times.labels) < len(times.steps)
    # With a wide table, station= can only mean the ids in the table of sites.
    if "station" in stated and (repeats or not has_sites):
        sheet.require(stated["station"], "station")
    key = _id_column(sheet, times, roles)
    stations = _by_position(sheet, roles) if key is None else stations_in(sheet, key)
    if stations is None:
        return wide_dataset(sheet, times, name)
    roles = {column: role for column, role in roles.items() if column != key}
    variable = None
    if "variable" in stated:
        variable = sheet.require(stated["variable"], "variable")
    elif "value" in roles.values():
        variable = next((column for column, role in roles.items() if role == "variable"), None)
    data = long_dataset(LongTable(sheet, times, stations, roles), variable)
    kinds = {field.dtype.kind for field in data.data_vars.values() if field.ndim == 2}
    if not data.data_vars or (kinds and "f" not in kinds):
        raise InputError(
            f"none of {sheet.listed()} holds measurements. Write them as plain numbers, without "
            "units."
        )
    return data


def _id_column(sheet: Sheet, times: Times, roles: Mapping[int, str | None]) -> int | None:
    """The column of ids, by its heading, or else as the text that tells a time's rows apart."""
    if headed := [column for column, role in roles.items() if role == "station"]:
        return headed[0]
    labels = [column for column, role in roles.items() if role == "label"]
    labels = [c for c in labels if len(times.labels) == 1 or not counts_rows(sheet, c)]
    if len(times.labels) == len(times.steps):  # one row for each time: wide, or a single station
        return next((c for c in labels if sheet.cells[c].nunique() < len(times.steps)), None)
    words = [
        column
        for column, role in roles.items()
        if role is None
        and is_text(cells := sheet.cells[column])
        and not cells.hasnans
        and (share_of_numbers(cells, sheet.notation) == 0 or _has_zeros(cells))
    ]

    def entries(column: int) -> int:
        codes, distinct = pd.factorize(sheet.cells[column])
        return len(pd.unique(times.steps * (len(distinct) + 1) + codes))

    # A few repeated times in a wide table, with remarks that differ, do not make it long.
    words = words if len(times.steps) >= 1.5 * len(times.labels) else []
    candidates = [c for c in labels or words if entries(c) > len(times.labels)]
    return max(candidates, key=entries, default=None)


def _has_zeros(cells: pd.Series) -> bool:
    """Whether the cells are digits of which some start with 0, as ids do and measurements don't."""
    texts = cells.cat.categories.tolist()
    return all(map(str.isdigit, texts)) and any(len(text) > 1 and text[0] == "0" for text in texts)


def _by_position(sheet: Sheet, roles: Mapping[int, str | None]) -> Stations | None:
    """Where a table has positions but no ids, a station for each position, numbered from 0."""
    columns = {role: column for column, role in roles.items()}
    for pair in (("latitude", "longitude"), ("x", "y")):
        if all(role in columns for role in pair) and len(roles) > 2:
            one, other = (read_column(sheet, columns[r], r, r, False).values for r in pair)
            if (absent := np.isnan(one + other)).any():
                raise InputError(
                    f"{sheet.where(int(absent.argmax()))} has neither an id nor a position. Fill "
                    "in its position, or name the column of ids with station=..."
                )
            codes, places = pd.factorize(one + 1j * other, sort=True)
            if pair[0] == "latitude" or len(places) < len(codes):
                return Stations(np.arange(len(places)), codes)
    return None


def _with_coordinates(data: xr.Dataset, stated: Mapping[str, str]) -> xr.Dataset:
    """Make coordinates of positions and names, so that the variables left can be covariates."""
    found = {variable.attrs.get("standard_name") for variable in data.data_vars.values()}
    for role in ("latitude", "longitude"):
        if role in stated and role not in found:
            raise InputError(
                f"{role}={stated[role]!r} is not among the columns {list(data)}. Name one."
            )
    return data.set_coords(
        [
            name
            for name, variable in data.data_vars.items()
            if variable.dims == ("station",)
            and (
                variable.dtype.kind != "f"
                or "standard_name" in variable.attrs
                or role_of(str(name)) in POSITION_ROLES
            )
        ]
    )

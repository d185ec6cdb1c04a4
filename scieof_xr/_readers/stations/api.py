"""`read_stations`: tell a long table from a wide one, and label the result."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from numbers import Real
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, require_choice, shown
from scieof_xr._readers.headings import POSITION_ROLES, name_quantities, role_of
from scieof_xr._readers.numbers import Notation
from scieof_xr._readers.sheet import Sheet, from_file, from_frame
from scieof_xr._readers.stations.columns import roles_in
from scieof_xr._readers.stations.ids import Stations, doubt_twins, stations_in
from scieof_xr._readers.stations.keys import by_position, id_columns
from scieof_xr._readers.stations.long import LongTable, long_dataset
from scieof_xr._readers.stations.sites import with_sites
from scieof_xr._readers.stations.wide import wide_dataset, with_times_in_rows
from scieof_xr._readers.text import reading
from scieof_xr._readers.times import Times, read_times, time_columns
from scieof_xr._types import Array

_Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read_stations(
    table: _Table,
    sites: _Table | None = None,
    *,
    name: str = "value",
    time: str | Sequence[str] | None = None,
    station: str | Sequence[str] | None = None,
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
    station, or one station's, with a column for each quantity. Its layout, separator, header and
    way of writing dates and numbers are recognised from the content, so the keywords are needed
    only where a message asks for them.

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
    station : str or list of str, optional
        The heading of the ids in a long table, and in `sites`. Several headings give an id in
        parts, which are joined by hyphens and kept as coordinates. An empty list says that the
        table is one station's, with a column for each quantity; it takes the file's name.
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
    times, ids = _headings(time, "time") or [], _headings(station, "station")
    headings = {"variable": variable, "latitude": latitude, "longitude": longitude}
    _check_texts(name=name, date_format=date_format, encoding=encoding, **headings)
    require_choice(decimal, "decimal", (None, ".", ","))
    notation = Notation(decimal, _marks(missing))
    stated = {role: heading for role, heading in headings.items() if heading is not None}
    stated |= {"station": ids[0]} if ids and len(ids) == 1 else {}
    keys = [*times, *(ids or []), *filter(None, [variable])]
    alone = "station" if isinstance(table, pd.DataFrame) else Path(str(table)).name.split(".")[0]
    with _reading(table, "table"):
        sheet = _sheet(table, keys, notation, encoding)
        sheet = sheet if times else with_times_in_rows(sheet, name)
        columns = [sheet.require(heading, "time") for heading in times] or time_columns(sheet)
        may_count = bool(times) or sheet.headings[columns[0]].lower() != "date"
        found = read_times(sheet, columns, date_format, may_count)
        has_sites = sites is not None or sheet.sites is not None
        data, parts = _dataset(sheet, found, stated, ids, (name, alone), has_sites)
        if sheet.sites is not None:
            data = with_sites(data, sheet.sites, stated, {})
    if isinstance(table, pd.DataFrame) and name in data and table.columns.dtype.kind in "iu":
        data = data.assign_coords(station=data["station"].astype(np.int64))
    if sites is not None:
        with _reading(sites, "table of sites"):
            listing = _with_id(_sheet(sites, keys, notation, encoding), [] if parts else ids or [])
            data = with_sites(data, listing, stated, parts)
    return _with_coordinates(data, stated)


def read_sites(
    path: Path,
    station: str | Sequence[str] | None,
    decimal: str | None,
    missing: Sequence[str],
    encoding: str | None,
) -> xr.Dataset:
    """A table of sites alone, in its own order. Without a column of ids, rows count from 0."""
    named = _headings(station, "station") or []
    stated = {"station": named[0] if len(named) == 1 else "station"} if named else {}
    with _reading(path, "table of sites"):
        sheet = _with_id(_sheet(path, named, Notation(decimal, tuple(missing)), encoding), named)
        roles = roles_in(sheet, stated)
        keys = [c for role in ("station", "label") for c in roles if roles[c] == role]
        if keys:
            ids = pd.unique(np.asarray(sheet.cells[keys[0]].dropna(), dtype=object)).astype(str)
        else:
            ids = np.arange(len(sheet.cells))
            sheet = sheet.with_column("station", ids)
        data = with_sites(xr.Dataset(coords={"station": ids}), sheet, stated, {})
        return _with_coordinates(data, {})


def _with_id(sheet: Sheet, headings: Sequence[str]) -> Sheet:
    """A table of sites whose id takes several columns, with a further one that joins them."""
    if len(headings) < 2:
        return sheet
    found = stations_in(sheet, [sheet.require(heading, "station") for heading in headings])
    return sheet.with_column("station", pd.Categorical(found.ids[found.of_rows]))


def _headings(given: object, keyword: str) -> list[str] | None:
    names = [given] if isinstance(given, str) else given
    if names is None:
        return None
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{keyword} is {shown(given)}. Give a heading, or a list of headings.")
    return list(names)


def _check_texts(**keywords: object) -> None:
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


def _reading(source: object, what: str) -> AbstractContextManager[None]:
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"The {what} is a {type(source).__name__}. Give a file's name or a pandas DataFrame."
        )
    return reading(what if isinstance(source, pd.DataFrame) else f"{what} {source}", hints=True)


def _sheet(source: _Table, keys: list[str], notation: Notation, encoding: str | None) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return from_frame(source, notation)
    return from_file(Path(source).expanduser(), keys, notation, encoding)


def _dataset(
    sheet: Sheet,
    times: Times,
    stated: Mapping[str, str],
    station: Sequence[str] | None,
    names: tuple[str, str],
    has_sites: bool,
) -> tuple[xr.Dataset, Mapping[str, Array]]:
    """The measurements, and the parts of their ids if those take several columns.

    `names` are those of a wide table's variable, and of the station if there is just one.
    """
    roles = {c: role for c, role in roles_in(sheet, stated).items() if c not in times.columns}
    variable = None
    if "variable" in stated:
        variable = sheet.require(stated["variable"], "variable")
    elif "value" in roles.values():
        variable = next((column for column, role in roles.items() if role == "variable"), None)
    # With a wide table, station= can only mean the ids in the table of sites.
    is_wide = has_sites and len(times.labels) == len(times.steps)
    if station is None or (is_wide and None in map(sheet.find, station)):
        keys = id_columns(sheet, times, roles, variable)
    else:
        keys = [sheet.require(heading, "station") for heading in station]
    stations = stations_in(sheet, keys) if keys else None
    stations = stations or (by_position(sheet, roles) if station != [] else None)
    others = [sheet.headings[c] for c, role in roles.items() if role is None and sheet.headings[c]]
    if stations is None and (station == [] or (not has_sites and name_quantities(others))):
        stations = Stations(np.array([names[1]]), np.zeros(len(times.steps), np.intp))
    if stations is None:
        return wide_dataset(sheet, times, names[0]), {}
    doubt_twins(stations.ids.astype(str).tolist())
    roles = {column: role for column, role in roles.items() if column not in keys}
    data = long_dataset(LongTable(sheet, times, stations, roles), variable)
    kinds = {field.dtype.kind for field in data.data_vars.values() if field.ndim == 2}
    if not data.data_vars or (kinds and "f" not in kinds):
        raise InputError(
            f"none of {sheet.listed()} holds measurements. Write them as plain numbers, without "
            "units."
        )
    return data, stations.parts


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

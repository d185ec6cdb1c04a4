"""Long tables: a row for each station and time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._memory import require_memory
from scieof_xr._readers.headings import SITE_ROLES, quantities_in
from scieof_xr._readers.numbers import blank_customary_marks
from scieof_xr._readers.sheet import Sheet, is_text
from scieof_xr._readers.stations.columns import (
    Clash,
    Column,
    as_name,
    counts_rows,
    names_of,
    read_column,
    spread,
)
from scieof_xr._readers.stations.ids import Stations
from scieof_xr._readers.times import Times
from scieof_xr._types import Array

_DIMS = ("time", "station")
_GLANCE = 10_000  # rows that usually show that a column varies, which saves a pass over the rest


@dataclass(frozen=True)
class LongTable:
    """A sheet whose rows each have a time and a station. `roles` has its other columns."""

    sheet: Sheet
    times: Times
    stations: Stations
    roles: Mapping[int, str | None]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of times and of stations."""
        return len(self.times.labels), len(self.stations.ids)


def long_dataset(table: LongTable, variable: int | None) -> xr.Dataset:
    """Each column over the fewest dimensions that hold it.

    `variable` is the column, if any, that says which quantity a row's value is.
    """
    sheet = table.sheet
    numbers = [c for c in table.roles if c != variable and not counts_rows(sheet, c)]
    require_memory(
        8 * (len(numbers) + 1) * table.shape[0] * table.shape[1],
        "laying out its {:,} times by {:,} stations".format(*table.shape),
        "If each station has its own times, round them to a common step first.",
    )
    columns = {
        number: read_column(sheet, number, name, table.roles[number], _is_label(table, number))
        for number, name in zip(numbers, names_of(sheet, numbers), strict=True)
    }
    fields = {} if variable is None else _quantities(table, variable, columns)
    collapsed = {column.name: _collapsed(table, column) for column in columns.values()}
    measured = [c.name for c in columns.values() if c.texts is None and not _is_site(c)]
    if not fields and all(collapsed[name] is not None for name in measured):
        collapsed |= dict.fromkeys(measured)  # something was measured, even if it never varies
    for column in columns.values():
        fewer = collapsed[column.name]
        fields[column.name] = _field(table, column) if fewer is None else fewer
    fields |= {as_name(h): xr.Variable("station", p) for h, p in table.stations.parts.items()}
    return xr.Dataset(fields, {"time": table.times.labels, "station": table.stations.ids})


def _is_site(column: Column) -> bool:
    return column.role in SITE_ROLES


def _is_label(table: LongTable, number: int) -> bool:
    """Whether a column is text that never changes within a station."""
    cells = table.sheet.cells[number]
    if not is_text(cells) or table.shape[0] == 1:
        return False
    codes = cells.cat.codes.to_numpy()
    coded = Column("", None, np.where(codes < 0, np.nan, codes), None, {})
    return spread(coded, table.stations.of_rows, table.shape[1])[1] is None


def _collapsed(table: LongTable, column: Column) -> xr.Variable | None:
    """The column over stations alone, or over time alone, if it never varies along the other."""
    by_station, clash = spread(column, table.stations.of_rows, table.shape[1])
    if clash is not None and _is_site(column):
        _report_move(table, column, by_station, clash)
    given = np.count_nonzero(~np.isnan(column.values))
    alone = table.shape[1] == 1 and column.texts is None and not _is_site(column)
    if alone and (given < column.values.size or quantities_in(column.name)):
        return None  # one station's dry month is no constant of its site
    # One value for each station shows nothing, unless the heading says that it describes a site.
    repeated = given > np.count_nonzero(~np.isnan(by_station))
    if clash is None and (repeated or _is_site(column) or column.texts is not None):
        return column.variable(("station",), by_station)
    glance = replace(column, values=column.values[:_GLANCE])
    if spread(glance, table.times.steps[:_GLANCE], table.shape[0])[1] is not None:
        return None
    by_time, clash = spread(column, table.times.steps, table.shape[0])
    # Two stations may agree by chance now and then, so most rows must have a second one.
    if clash is None and given >= 1.5 * np.count_nonzero(~np.isnan(by_time)) > 0:
        return column.variable(("time",), by_time)
    return None


def _report_move(table: LongTable, column: Column, by_station: Array, clash: Clash) -> None:
    stations = table.stations
    moved = np.unique(stations.of_rows[np.abs(by_station[stations.of_rows] - column.values) > 0])
    if column.role in ("x", "y") and len(moved) > table.shape[1] / 2:
        return  # a measurement that happens to be called x or y
    problem = (
        f"{stations.show(clash.first)} moves: {column.name!r} is {clash.show(table.sheet, column)}"
    )
    if column.role != "elevation":
        raise InputError(
            f"{problem}. Correct it, or give each position an id of its own: name all "
            "the columns of the id with station=[...]."
        )
    if len(moved) <= table.shape[1] / 2:
        warn(f"In the table, {problem}. So it is a variable over both time and station.")


def _field(table: LongTable, column: Column) -> xr.Variable:
    slots = table.times.steps * table.shape[1] + table.stations.of_rows
    values, clash = spread(column, slots, table.shape[0] * table.shape[1])
    if clash is not None:
        raise InputError(
            f"{table.stations.show(clash.first)} has two values of {column.name!r} for "
            f"{table.times.show(clash.first)}: {clash.show(table.sheet, column)}. Keep one of "
            "them. If a column tells them apart, add it to the id with station=[...] or to the "
            "time with time=[...], or name it with variable=..."
        )
    return column.variable(_DIMS, values.reshape(table.shape))


def _quantities(
    table: LongTable, variable: int, columns: dict[int, Column]
) -> dict[str, xr.Variable]:
    """A field for each quantity. The columns that differ between quantities leave `columns`."""
    sheet = table.sheet
    sheet.require_filled(variable, "quantity")
    codes, quantities = pd.factorize(sheet.cells[variable], sort=False)
    slots = table.times.steps * table.shape[1] + table.stations.of_rows
    size = table.shape[0] * table.shape[1]
    own = [
        number
        for number, column in columns.items()
        if column.role == "value"
        or table.roles[number] == "units"
        or (not _is_site(column) and spread(column, slots, size)[1] is not None)
    ]
    require_memory(8 * size * len(own) * len(quantities), "its variables", "Select fewer of them.")
    taken = {number: columns.pop(number) for number in own}
    units = next((taken.pop(n) for n in own if table.roles[n] == "units"), None)
    numeric = [column for column in taken.values() if column.texts is None]
    main = next(
        (c for c in numeric if c.role == "value"), numeric[0] if len(numeric) == 1 else None
    )
    fields = {}
    for code, quantity in sorted(enumerate(map(str, quantities)), key=lambda pair: pair[1]):
        for column in taken.values():
            name = (quantity if column is main else f"{quantity}_{column.name}").replace("/", "_")
            values = np.where(codes == code, column.values, np.nan)
            part = replace(column, name=name, values=values)
            if column is main:
                blank_customary_marks(values, name)
                part = replace(part, attrs=column.attrs | _units(sheet, units, codes == code, name))
            fields[name] = _field(table, part)
    return fields


def _units(sheet: Sheet, units: Column | None, rows: Array, name: str) -> dict[str, str]:
    if units is None or units.texts is None:
        return {}
    own = replace(units, values=np.where(rows, units.values, np.nan))
    code, clash = spread(own, np.zeros(len(rows), dtype=np.intp), 1)
    if clash is not None:
        raise InputError(f"{name!r} has the units {clash.show(sheet, own)}. Convert it to one.")
    return {} if np.isnan(code[0]) else {"units": str(units.texts[int(code[0])])}

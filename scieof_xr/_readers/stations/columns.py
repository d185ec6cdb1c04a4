"""A column's values, and laying them out over stations and times."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scieof_xr._errors import InputError, warn
from scieof_xr._readers.headings import POSITION_ROLES, name_and_units, role_of
from scieof_xr._readers.numbers import (
    as_numbers,
    blank_customary_marks,
    share_of_numbers,
)
from scieof_xr._readers.sheet import Sheet, is_text
from scieof_xr._readers.stations.angles import in_decimal_degrees
from scieof_xr._types import Array

_DEGREES = {"latitude": ("degrees_north", 90), "longitude": ("degrees_east", 360)}
# Positions that differ by no more than this, in degrees, differ by rounding: it is 11 metres.
_SAME_PLACE = 1e-4


@dataclass(frozen=True)
class Column:
    """One value for each row, NaN where there is none. Text is coded as positions in `texts`."""

    name: str
    role: str | None
    values: Array
    texts: Array | None
    attrs: dict[str, str]

    @property
    def tolerance(self) -> float:
        """How far two values may differ and still be the same."""
        return _SAME_PLACE if self.role in _DEGREES else 0.0

    def show(self, row: int) -> str:
        """A row's value, for a message."""
        value = self.values[row]
        return f"{value:.10g}" if self.texts is None else repr(str(self.texts[int(value)]))

    def variable(self, dims: tuple[str, ...], values: Array) -> xr.Variable:
        """Some of the column's values as a variable, in which missing text is ""."""
        if self.texts is not None:
            codes = np.where(np.isnan(values), -1, values).astype(np.intp)
            values = np.append(self.texts, "")[codes]
        return xr.Variable(dims, values, self.attrs)


@dataclass(frozen=True)
class Clash:
    """Two rows that give different values for the same thing."""

    first: int
    second: int

    def show(self, sheet: Sheet, column: Column) -> str:
        """Both values with their rows, for a message."""
        rows = (self.first, self.second)
        return " but ".join(f"{column.show(row)} on {sheet.where(row)}" for row in rows)


def spread(column: Column, slots: Array, size: int) -> tuple[Array, Clash | None]:
    """Put each row's value in its slot of `size`, and find the first rows that disagree on one."""
    given = ~np.isnan(column.values)
    rows = slice(None) if given.all() else np.flatnonzero(given)
    laid = np.full(size, np.nan)
    laid[slots[rows]] = column.values[rows]
    differs = np.abs(laid[slots] - column.values) > column.tolerance
    if not differs.any():
        return laid, None
    rivals = np.flatnonzero(given & (slots == slots[differs.argmax()]))
    other = rivals[np.abs(column.values[rivals] - column.values[rivals[0]]).argmax()]
    return laid, Clash(int(rivals[0]), int(other))


def roles_in(sheet: Sheet, stated: Mapping[str, str]) -> dict[int, str | None]:
    """Each column's role. `stated` has the headings that the user gave for some roles."""
    roles = {column: role_of(sheet.headings[column]) for column in sheet.cells}
    for role, heading in stated.items():
        if (column := sheet.find(heading)) is not None:
            roles = {c: None if own == role else own for c, own in roles.items()} | {column: role}
    return roles


def as_name(heading: str) -> str:
    """A heading as a name that netCDF and the Dataset can take."""
    name = re.sub(r"[/\x00-\x1f]", "_", heading)
    return f"{name}_column" if name in ("time", "station") else name


def names_of(sheet: Sheet, columns: Sequence[int]) -> list[str]:
    """The name of each column: its heading, without the units unless only they set it apart."""
    short = [name_and_units(sheet.headings[column])[0] for column in columns]
    names = []
    for column, name in zip(columns, short, strict=True):
        name = sheet.headings[column] if short.count(name) > 1 else name
        name = as_name(name) or f"column_{column + 1}"
        if name in names:
            raise InputError(f"two columns are headed {name!r}. Rename or delete one.")
        names.append(name)
    return names


def read_column(sheet: Sheet, number: int, name: str, role: str | None, of_sites: bool) -> Column:
    """A column as numbers or, if it mostly holds words, as text.

    A word among measurements is an error. A column `of_sites` describes the stations, and may be
    a second id that is partly numeric.
    """
    cells, heading = sheet.cells[number], sheet.headings[number]
    if cells.dtype.kind in "Mm":
        cells = cells.astype(str).where(cells.notna()).astype("category")
    if role in _DEGREES and is_text(cells):
        cells = in_decimal_degrees(cells, role, sheet.notation)
    share = share_of_numbers(cells, sheet.notation)
    measured = role in ("latitude", "longitude", "elevation", "value")
    if of_sites and 0.5 <= share < 1 and not measured and role not in ("station", "label"):
        warn(f"{heading!r} holds both numbers and words, so it was kept as text.")
    wordy = role in ("station", "label") or share < (1 if of_sites else 0.5)
    if is_text(cells) and wordy and not measured:
        texts = np.array(cells.cat.categories.tolist(), dtype=object)
        gaps = np.array([sheet.notation.is_gap(text) for text in texts] + [True])
        codes = cells.cat.codes.to_numpy()
        return Column(name, None, np.where(gaps[codes], np.nan, codes), texts, {})
    values = as_numbers(cells, sheet.notation, heading, sheet.where)
    # A longitude of -99 is in Texas, and a station may well stand 999 m high.
    least = 999 if role in POSITION_ROLES else 99
    if role == "elevation":
        values[values <= -999] = np.nan
    blank_customary_marks(values, name, 9999 if role == "elevation" else least)
    units = sheet.units[number] or name_and_units(heading)[1]
    attrs = {"units": units} if units else {}
    if role in _DEGREES:
        attrs = {"standard_name": role, "units": _DEGREES[role][0]}
        _check_degrees(sheet, heading, role, values)
    return Column(name, role, values, None, attrs)


def _check_degrees(sheet: Sheet, heading: str, role: str, values: Array) -> None:
    if (beyond := np.abs(values) > _DEGREES[role][1]).any():
        row = int(beyond.argmax())
        raise InputError(
            f"{heading!r} is {values[row]:g} on {sheet.where(row)}, which is no {role} in degrees. "
            "Correct it, swap the headings of the positions, or head projected positions x and y."
        )


def counts_rows(sheet: Sheet, column: int) -> bool:
    """Whether a column is the row numbers that pandas, R and databases write."""
    if sheet.headings[column].lower() not in ("", "index", "row", "id"):
        return False
    cells = sheet.cells[column]
    if is_text(cells):
        return len(cells.cat.categories) == len(cells) and all(
            map(str.isdigit, cells.cat.categories)
        )
    return bool(cells.is_unique and cells.dtype.kind in "fiu" and (cells % 1 == 0).all())

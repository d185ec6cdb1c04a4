"""Wide tables: a column for each station, or for each time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import MONTHS, date_in_name, is_date, month_of
from scieof_xr._readers.headings import TIME_ROLES, name_and_units, role_of
from scieof_xr._readers.numbers import (
    as_numbers,
    blank_customary_marks,
    share_of_numbers,
)
from scieof_xr._readers.sheet import Sheet, is_text
from scieof_xr._readers.stations.columns import Column, counts_rows, names_of, read_column, spread
from scieof_xr._readers.stations.ids import doubt_twins
from scieof_xr._readers.times import Times
from scieof_xr._types import Array


def wide_dataset(sheet: Sheet, times: Times, name: str) -> xr.Dataset:
    """The variable `name` from a column for each station. Remarks become text over time."""
    others = [c for c in sheet.cells if c not in times.columns and not counts_rows(sheet, c)]
    # A year or month beside the date only repeats it.
    others = [c for c in others if not _repeats_time(sheet, times, c)]
    remarks = [column for column in others if _holds_remarks(sheet, column)]
    columns = [column for column in others if column not in remarks]
    if not columns:
        raise InputError(f"none of {sheet.listed()} holds numbers beside the time. Check them.")
    ids, units = _ids_and_units(sheet, columns)
    values = np.empty((len(times.labels), len(columns)))
    for position, number in enumerate(columns):
        cells = as_numbers(sheet.cells[number], sheet.notation, ids[position], sheet.where)
        values[:, position] = _by_time(sheet, times, Column(ids[position], None, cells, None, {}))
    blank_customary_marks(values, name)
    doubt_twins(ids)
    variables = {name: xr.Variable(("time", "station"), values, {"units": units} if units else {})}
    for number, heading in zip(remarks, names_of(sheet, remarks), strict=True):
        column = read_column(sheet, number, heading, "label", of_sites=False)
        variables.setdefault(heading, column.variable(("time",), _by_time(sheet, times, column)))
    return xr.Dataset(variables, {"time": times.labels, "station": np.array(ids)})


def _repeats_time(sheet: Sheet, times: Times, column: int) -> bool:
    role = role_of(sheet.headings[column])
    if role not in TIME_ROLES or role == "date" or times.labels.dtype.kind != "M":
        return role == "date"
    part = getattr(pd.DatetimeIndex(times.labels), role.replace(" ", "_")).to_numpy()
    found = pd.to_numeric(np.asarray(sheet.cells[column].iloc[:1000]), errors="coerce")
    return bool((found == part[times.steps[:1000]]).all())


def _holds_remarks(sheet: Sheet, column: int) -> bool:
    """Whether a column has words and no figures. A station's malformed numbers are reported."""
    cells = sheet.cells[column]
    if not is_text(cells):
        return cells.dtype.kind in "Mm"
    if share_of_numbers(cells, sheet.notation) > 0:
        return False
    return not all(re.match(r"\W*\d", text) for text in cells.cat.categories)


def _ids_and_units(sheet: Sheet, columns: Sequence[int]) -> tuple[list[str], str]:
    ids, units = [], set()
    for column in columns:
        label, own = name_and_units(sheet.headings[column])
        if not label:
            raise InputError(f"column {column + 1} has values but no heading. Give it an id.")
        ids.append(label)
        units.add(sheet.units[column] or own)
    if len(units - {""}) > 1:
        raise InputError(
            f"its columns have the units {sorted(units - {''})}, so they are not one quantity at "
            "several stations. If they are one station's, pass station=[]. For a long table, name "
            "the column of ids with station=..."
        )
    if (repeated := pd.Index(ids).duplicated()).any():
        raise InputError(f"two columns are headed {ids[repeated.argmax()]!r}. Keep one of them.")
    return ids, max(units)


def _by_time(sheet: Sheet, times: Times, column: Column) -> Array:
    values, clash = spread(column, times.steps, len(times.labels))
    if clash is not None:
        raise InputError(
            f"{column.name!r} has two values for {times.show(clash.first)}: "
            f"{clash.show(sheet, column)}. Keep one of them. If the table has a row for each "
            "station and time, name the column of ids with station=..."
        )
    return values


def with_times_in_rows(sheet: Sheet, name: str) -> Sheet:
    """Make a long table of one whose headings are dates, or months beside a column of years."""
    headings = {column: sheet.headings[column] for column in sheet.cells}
    months = {c: h for c, h in headings.items() if h.lower() in MONTHS}
    months = months or {c: h for c, h in headings.items() if month_of(h)}
    if len(set(map(month_of, months.values()))) == 12 and sheet.columns("year"):
        across, role = months, "month"
        # An annual mean would otherwise be held over its twelve months, as if it were measured.
        after = [c for c, h in headings.items() if role_of(h) not in (None, *TIME_ROLES, "season")]
        kept = [
            c for c in headings if c < min(months) or c in after or c == sheet.columns("year")[0]
        ]
    elif sheet.columns(*TIME_ROLES):
        return sheet
    else:
        across, role = _dates_among(headings, str(sheet.cells.iat[0, 0])), "date"
        kept = [column for column in sheet.cells if column not in across]
        # Ids may look like years or dates, but then the rows have the times.
        if len(across) < 2 or not kept or is_date(str(sheet.cells[kept[0]].iloc[0])):
            return sheet
    rows = np.tile(np.arange(len(sheet.cells)), len(across))
    cells = sheet.cells[kept].iloc[rows].set_axis(range(len(kept)), axis=1)
    labels = pd.Categorical(list(across.values()))
    cells[len(kept)] = labels.repeat(len(sheet.cells))
    cells[len(kept) + 1] = np.concatenate(
        [as_numbers(sheet.cells[c], sheet.notation, sheet.headings[c], sheet.where) for c in across]
    )
    return replace(
        sheet,
        cells=cells,
        headings=[*(sheet.headings[column] for column in kept), role, name],
        units=[*(sheet.units[column] for column in kept), "", ""],
    )


def _dates_among(headings: Mapping[int, str], first_cell: str) -> dict[int, str]:
    """The date of each column that has one for a heading, perhaps with a prefix that they share."""
    plain = {c: h for c, h in headings.items() if is_date(h) or re.fullmatch(r"(1[89]|20)\d\d", h)}
    if len(plain) > 1 or is_date(first_cell):
        return plain
    groups: dict[str, dict[int, str]] = {}
    for column, heading in headings.items():
        affix, date = date_in_name(heading) or ("", "")
        # With only a year, a name such as pop2010 is more often a property of the site.
        if len(date) > 4 or (date and affix.lower().rstrip("._ ") in ("x", "y", "yr", "year")):
            groups.setdefault(affix, {})[column] = date
    groups = {affix: dates for affix, dates in groups.items() if len(dates) > 1}
    if len(groups) > 1:
        raise InputError(
            f"its headings give dates for each of {list(groups)}. Put each quantity in a file of "
            "its own."
        )
    return next(iter(groups.values()), {})

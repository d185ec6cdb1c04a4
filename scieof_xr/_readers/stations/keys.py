"""Which columns tell the stations of a long table apart."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from scieof_xr._errors import InputError
from scieof_xr._readers.headings import COMPOSITE_IDS, key_of
from scieof_xr._readers.numbers import is_nines, share_of_numbers
from scieof_xr._readers.sheet import Sheet, is_text
from scieof_xr._readers.stations.columns import counts_rows, read_column
from scieof_xr._readers.stations.ids import Stations
from scieof_xr._readers.times import Times


def id_columns(
    sheet: Sheet, times: Times, roles: Mapping[int, str | None], variable: int | None
) -> list[int]:
    """The columns of the id, if any: one, and those that it needs to tell its stations apart.

    `variable` is the column, if any, that says which quantity a row holds.
    """
    key = next((column for column, role in roles.items() if role == "station"), None)
    headed = {key_of(sheet.headings[column]): column for column in roles}
    composite = next((keys for keys in COMPOSITE_IDS if headed.keys() >= set(keys)), ())
    if key is None and composite:
        keys = [headed[heading] for heading in composite]
    elif key is not None or (key := _likely_id(sheet, times, roles)) is not None:
        regions = [c for c, role in roles.items() if role == "region" and c != key]
        filled = [c for c in regions if not sheet.cells[c].hasnans]
        repeats = filled and _count(sheet, [*filled, key]) > _count(sheet, [key])
        keys = [*filled, key] if repeats else [key]
    else:
        return []
    entry = [*times.columns, *([] if variable is None else [variable])]
    for column in (c for c, role in roles.items() if role == "instrument" and c not in keys):
        if _count(sheet, [*entry, *keys, column]) > _count(sheet, [*entry, *keys]):
            keys.append(column)
    return keys


def _count(sheet: Sheet, columns: Sequence[int]) -> int:
    """How many rows some columns tell apart."""
    return len(sheet.combinations(columns)[1][0])


def _likely_id(sheet: Sheet, times: Times, roles: Mapping[int, str | None]) -> int | None:
    """A column whose heading may be an id's, or else the text that tells a time's rows apart."""
    labels = [c for own in ("label", "station number") for c, role in roles.items() if role == own]
    labels = [c for c in labels if len(times.labels) == 1 or not counts_rows(sheet, c)]
    if len(times.labels) == len(times.steps):  # one row for each time: wide, or a single station
        repeated = [c for c in labels if sheet.cells[c].nunique() < len(times.steps)]
        return next(chain(repeated, (c for c in roles if _numbers_one_station(sheet, c))), None)
    words = [
        column
        for column, role in roles.items()
        if role in (None, "region", "instrument")
        and is_text(cells := sheet.cells[column])
        and not cells.hasnans
        and (share_of_numbers(cells, sheet.notation) == 0 or _has_zeros(cells))
    ]

    def entries(*columns: int) -> int:
        return _count(sheet, [*times.columns, *columns])

    # A few repeated times in a wide table, with remarks that differ, do not make it long.
    words = words if len(times.steps) >= 1.5 * len(times.labels) else []
    # Text that several positions share, such as a method or a county, is no id.
    places = [c for c, role in roles.items() if role in ("latitude", "longitude")]
    words = [c for c in words if len(places) < 2 or entries(c) >= entries(*places)]
    candidates = [c for c in labels if entries(c) > entries()] or [
        c for c in words if entries(c) > entries() and "label" not in map(roles.get, labels)
    ]
    best = max(candidates, key=lambda c: (entries(c), not sheet.cells[c].hasnans), default=None)
    single = (c for c in labels if roles[c] == "station number" and sheet.cells[c].nunique() == 1)
    return next(single, None) if best is None else best


def _numbers_one_station(sheet: Sheet, column: int) -> bool:
    """Whether a heading that ends as an id's does stands over one long whole number throughout."""
    if not key_of(sheet.headings[column]).endswith(("id", "no", "nr", "num", "number", "code")):
        return False
    first, *others = map(str, sheet.cells[column].unique())
    is_long = first.isdecimal() and len(first) > 2 and not is_nines(float(first))
    return is_long and not others and len(sheet.cells) > 1


def _has_zeros(cells: pd.Series) -> bool:
    """Whether the cells are digits of which some start with 0, as ids do and measurements don't."""
    texts = cells.cat.categories.tolist()
    return all(map(str.isdigit, texts)) and any(len(text) > 1 and text[0] == "0" for text in texts)


def by_position(sheet: Sheet, roles: Mapping[int, str | None]) -> Stations | None:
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

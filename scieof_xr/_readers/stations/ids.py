"""The ids of stations: their order, and matching those that a spreadsheet has changed."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.time import listed
from scieof_xr._readers.headings import role_of
from scieof_xr._readers.sheet import Sheet
from scieof_xr._types import Array


@dataclass(frozen=True)
class Stations:
    """The distinct ids in order, and each row's position among them.

    An id in several columns joins them with hyphens, and `parts` has them by their headings.
    """

    ids: Array
    of_rows: Array
    parts: Mapping[str, Array] = field(default_factory=dict)

    def show(self, row: int) -> str:
        """The station of a row, for a message."""
        return f"station {self.ids[self.of_rows[row]].item()!r}"


def stations_in(sheet: Sheet, columns: Sequence[int]) -> Stations:
    """The stations of one or more columns of ids, sorted so that "S2" comes before "S10"."""
    for column in columns:
        # A column that only tells some rows apart, such as a method, may be empty in the others.
        if len(columns) == 1 or role_of(sheet.headings[column]):
            sheet.require_filled(column, "station")
    codes, distinct = sheet.combinations(columns)
    parts = [spelled(part) for part in distinct]
    if len(parts) > 1:
        parts = [[re.sub(r"^(\d+)\.0$", r"\1", text) for text in part] for part in parts]
    ids = np.array(joined(parts))
    if len(columns) == 1 and distinct[0].dtype.kind in "fiu" and sheet.counted_in == "row":
        ids = distinct[0].astype(np.int64) if (distinct[0] % 1 == 0).all() else distinct[0]
    if (repeated := pd.Index(ids).duplicated()).any():
        raise InputError(
            f"the parts of two stations' ids both join to {ids[repeated][0].item()!r}. Take the "
            "hyphens out of them."
        )
    texts = [str(label) for label in ids]
    order = np.array(sorted(range(len(ids)), key=lambda i: (_natural(texts[i]), texts[i])))
    named = {sheet.headings[c]: np.array(p)[order] for c, p in zip(columns, parts, strict=True)}
    return Stations(ids[order], np.argsort(order)[codes], named if len(columns) > 1 else {})


def joined(parts: Iterable[Iterable[str]]) -> list[str]:
    """Ids from their parts, of which each has an entry for each station."""
    return ["-".join(cells) for cells in zip(*parts, strict=True)]


def spelled(cells: Array) -> list[str]:
    """Ids as text. Whole numbers may have come as floats."""
    texts = ["" if pd.isna(cell) else str(cell) for cell in cells.tolist()]
    whole = cells.dtype.kind == "f" and not (cells % 1 > 0).any()
    return [text.removesuffix(".0") for text in texts] if whole else texts


def doubt_twins(ids: Sequence[str]) -> None:
    """Warn of ids such as "007" and "7", which are probably one station written in two ways."""
    counts = Counter(map(_loose, ids))
    if twins := sorted((label for label in ids if counts[_loose(label)] > 1), key=_loose):
        warn(
            f"The stations {listed(np.array(twins))} differ only in leading zeros or letter case, "
            "and were kept apart. If they are the same, write each id in one way."
        )


def match(wanted: Sequence[str], offered: Sequence[str]) -> Array:
    """The position of each wanted id among the distinct offered ones, or -1.

    An id without an exact match may differ in letter case or leading zeros, provided that no
    other id on either side could be meant.
    """
    exact = {label: position for position, label in enumerate(offered)}
    taken = set(wanted)
    loose: dict[str, list[int]] = {}
    for label, position in exact.items():
        if label not in taken:
            loose.setdefault(_loose(label), []).append(position)
    seekers = Counter(_loose(label) for label in taken if label not in exact)
    found = []
    for label in wanted:
        near = [] if label in exact else loose.get(_loose(label), [])
        if near and (len(near) > 1 or seekers[_loose(label)] > 1):
            raise InputError(
                f"station {label!r} is not in it, and more than one station could be meant by "
                f"{[offered[position] for position in near]}. Write the ids alike in both tables."
            )
        found.append(near[0] if near else exact.get(label, -1))
    return np.array(found, dtype=np.intp)


def _loose(label: str) -> str:
    """What is left of an id after a spreadsheet, or R, which puts an X before numeric headings."""
    number = re.fullmatch(r"X?(\d+(?:-\d+)*)(\.0+)?", label)
    return re.sub(r"\b0+", "", number[1]) if number else label.casefold()


def _natural(label: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]

"""The ids of stations: their order, and matching those that a spreadsheet has changed."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scieof_xr._errors import InputError, warn
from scieof_xr._labels.time import listed
from scieof_xr._readers.stations.sheet import Sheet, is_text
from scieof_xr._types import Array


@dataclass(frozen=True)
class Stations:
    """The distinct ids in order, and each row's position among them."""

    ids: Array
    of_rows: Array

    def show(self, row: int) -> str:
        """The station of a row, for a message."""
        return f"station {self.ids[self.of_rows[row]].item()!r}"


def stations_in(sheet: Sheet, column: int) -> Stations:
    """The stations of a column of ids, sorted so that "S2" comes before "S10"."""
    cells = sheet.cells[column]
    codes, distinct = pd.factorize(cells)
    if (codes < 0).any():
        raise InputError(
            f"{sheet.where(int(codes.argmin()))} has no station in {sheet.headings[column]!r}. "
            "Fill it in, or delete the row."
        )
    ids = np.array(distinct.tolist())
    if ids.dtype.kind == "f" and (ids % 1 == 0).all():
        ids = ids.astype(np.int64)
    if not is_text(cells) and sheet.counted_in == "line":
        ids = ids.astype(str)
    texts = [str(label) for label in ids]
    order = np.array(sorted(range(len(ids)), key=lambda i: (_natural(texts[i]), texts[i])))
    doubt_twins(texts)
    return Stations(ids[order], np.argsort(order)[codes])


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
    seekers = Counter(_loose(label) for label in wanted if label not in exact)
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
    number = re.fullmatch(r"X?(\d+)(\.0+)?", label)
    return number[1].lstrip("0") if number else label.casefold()


def _natural(label: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]

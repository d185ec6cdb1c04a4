"""Dates as tables spell them, and as messages name them."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._types import Array

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, start=1)
    for spelling in (name, name[:3], name[:4])
}
CLOCK = re.compile(
    r"[t ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?"
    r"\s*(?:z|utc|gmt|([+-]\d\d:?(?:\d\d)?))?$"
)
_DATE_PARTS = re.compile(r"[a-z]+|\d+")
_DATE_CHARACTERS = re.compile(r"[a-z\d][a-z\d\s/.,:+-]*")
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
_REMEDY = "Write dates as YYYY-MM-DD, or months as YYYY-MM."


class _Spelling(NamedTuple):
    """A date in numbers. If `unordered`, `month` and `day` are as written and may be swapped."""

    year: int
    month: int
    day: int | None
    unordered: bool = False


def is_date(cell: str) -> bool:
    """Whether a cell is written like a date, valid or not, rather than a word or a number."""
    cell = cell.lower()
    if _PLAIN_NUMBER.fullmatch(cell) or not _DATE_CHARACTERS.fullmatch(cell):
        return False
    parts = _DATE_PARTS.findall(CLOCK.sub("", cell))
    return 1 < len(parts) < 4 and all(part.isdigit() or part in MONTHS for part in parts)


def parse_dates(texts: Sequence[str], rows: Sequence[object]) -> tuple[Array, bool]:
    """The dates of a column, and whether they are written as months, without days.

    Each of `rows` names the place of its text in a message.
    """
    clocks = [_split_clock(text.lower(), row) for text, row in zip(texts, rows, strict=True)]
    spellings = [_spelling(text, row) for (text, _), row in zip(clocks, rows, strict=True)]
    swap = _day_comes_first(spellings, rows)
    monthly = spellings[0].day is None
    dates = []
    for (year, month, day, unordered), (_, clock), row in zip(spellings, clocks, rows, strict=True):
        if (day is None) != monthly:
            raise InputError(f"{rows[0]} and {row} mix days with whole months. {_REMEDY}")
        day = 1 if day is None else day
        if swap and unordered:
            month, day = day, month
        try:
            dates.append(datetime(year, month, day, *clock))
        except (ValueError, OverflowError) as error:
            raise InputError(f"{row} is not a valid date: {error}. Correct that line.") from None
    return in_nanoseconds(np.array(dates, dtype="datetime64[s]")), monthly


def in_nanoseconds(dates: Array) -> Array:
    """Dates in the unit that xarray's files decode to, unless they lie beyond its range."""
    first, last = (date.astype("datetime64[Y]") for date in (dates.min(), dates.max()))
    in_range = first > np.datetime64("1677") and last < np.datetime64("2262")
    return dates.astype("datetime64[ns]") if in_range else dates


def name_runs(labels: Sequence[object] | Array, chosen: Array, most: int = 6) -> str:
    """The chosen labels of an ordered sequence, with neighbours joined as "first to last"."""
    positions = np.flatnonzero(chosen)
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    names = [
        f"{labels[run[0]]}" if len(run) == 1 else f"{labels[run[0]]} to {labels[run[-1]]}"
        for run in runs[:most]
    ]
    rest = sum(len(run) for run in runs[most:])
    return ", ".join(names) + (f" and {rest} more" if rest else "")


def _split_clock(text: str, row: object) -> tuple[str, tuple[int, int, int]]:
    match = CLOCK.search(text)
    if not match:
        return text, (0, 0, 0)
    hour, minute, second, half, offset = match.groups()
    if offset and offset.strip("+-:0"):
        raise InputError(
            f"{row} is in the time zone {offset}, so its day in UTC is unclear. "
            "Write the times in UTC, or the dates alone."
        )
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    return text[: match.start()].rstrip(), (hours, int(minute), int(second or 0))


def _spelling(text: str, row: object) -> _Spelling:
    if re.fullmatch(r"\d{6}(\d\d)?", text):
        return _Spelling(int(text[:4]), int(text[4:6]), int(text[6:]) if text[6:] else None)
    parts = _DATE_PARTS.findall(text)
    if not is_date(text):
        serial = ", perhaps a spreadsheet's day count" if re.fullmatch(r"\d{5}", text) else ""
        raise InputError(f"{row} has {text!r} where a date should be{serial}. {_REMEDY}")
    years = [part for part in parts if part.isdigit() and len(part) == 4]
    if len(years) != 1 or (len(parts) == 3 and parts[1] == years[0]):
        raise InputError(f"{row} has no four-digit year at either end of its date. {_REMEDY}")
    # A month in letters settles the order, so it is put first.
    rest = sorted((part for part in parts if part != years[0]), key=str.isdigit)
    month, *day = (MONTHS.get(part) or int(part) for part in rest)
    unordered = bool(day) and rest[0].isdigit() and parts[0] != years[0]
    return _Spelling(int(years[0]), month, day[0] if day else None, unordered)


def _day_comes_first(spellings: Sequence[_Spelling], rows: Sequence[object]) -> bool:
    """Settle the order of dates such as 01/02/2020 from a number above 12, or refuse them."""
    doubtful = [(s, row) for s, row in zip(spellings, rows, strict=True) if s.unordered]
    day_first = next((row for s, row in doubtful if s.month > 12), None)
    month_first = next((row for s, row in doubtful if (s.day or 0) > 12), None)
    if day_first and month_first:
        raise InputError(f"{day_first} is day-first but {month_first} is month-first. {_REMEDY}")
    differing = next((row for s, row in doubtful if s.month != s.day), None)
    if differing and not (day_first or month_first):
        raise InputError(
            f"the date on {differing} could be day-first or month-first, and no day above 12 "
            f"in the file settles it. {_REMEDY}"
        )
    return day_first is not None

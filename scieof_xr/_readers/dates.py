"""Dates as tables spell them, and as messages name them."""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._readers.text import UnclearError
from scieof_xr._types import Array

# Names the row of the text at a position, for a message. Finding it takes a pass over the table.
Place = Callable[[int], str]

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, start=1)
    for spelling in (name, name[:3], name[:4])
}
# Running seasons, such as DJF or NDJFM, and their middle months.
SEASONS = {
    "".join(_MONTH_NAMES[(middle + step) % 12][0] for step in range(-reach, reach + 1)): middle + 1
    for middle in range(12)
    for reach in (1, 2)
}
CLOCK = re.compile(
    r"[t ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?"
    r"\s*(?:z|utc|gmt|([+-]\d\d:?(?:\d\d)?))?$"
)
_DATE_PARTS = re.compile(r"[a-z]+|\d+")
_DATE_CHARACTERS = re.compile(r"[a-z\d][a-z\d\s/.,:+-]*")
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_DIGITS = re.compile(r"(\d{8})t?(\d\d)(\d\d)?(\d\d)?z?")
# R makes names of dates with an X and points, and other programs put a variable's name first.
_AS_NAME = re.compile(
    r"(?P<prefix>(?:[^\W\d]\w*[._ ])??|[^\W\d]+|[^\W\d][\w.-]*?[._])"
    r"(?P<date>(?:1[89]|2[01])\d\d(?:[._-]?[01]\d"
    r"(?:[._-]?[0-3]\d)?)?|\d\d?[._]\d\d?[._]\d{4})(?:[._T](?P<clock>\d\d[._]\d\d(?:[._]\d\d)?))?"
    r"(?P<suffix>_[^\W\d]\w*)?"
)
# Periods as ISO 8601 and CPT write them: 1991-06/08, 1991-12/1992-02 or 1991-06-01/10.
_PERIOD = re.compile(r"(\d{4}-\d\d(?:-\d\d)?)/((?:\d{4}-)?(?:\d\d-)?\d\d)")
_OR_FORMAT = "Or state their form, as in date_format='%d/%m/%Y'."
_OR_UNIX = "If the numbers are seconds since 1970, pass date_format='unix'."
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
    if _PERIOD.fullmatch(cell) or sorted(len(p) for p in parts if p not in SEASONS) == [4]:
        return len(parts) > 1 and any(map(str.isdigit, parts))
    return 1 < len(parts) < 4 and all(part.isdigit() or part in MONTHS for part in parts)


def month_of(cell: str) -> int | None:
    """The month that a word names, or that lies in the middle of a season such as DJF."""
    return MONTHS.get(cell.lower()) or SEASONS.get(cell.lower())


def date_in_name(name: str) -> tuple[str, str] | None:
    """What surrounds the date in a name such as X2001.01.10, and the date with hyphens."""
    if (found := _AS_NAME.fullmatch(name)) is None:
        return None
    clock = re.sub("[._]", ":", found["clock"] or "")
    date = f"{re.sub('[._]', '-', found['date'])} {clock}".strip()
    return found["prefix"] + (found["suffix"] or ""), date


def has_offset(text: str) -> bool:
    """Whether a time is in a zone other than UTC."""
    return bool((clock := CLOCK.search(text.lower())) and (clock[5] or "").strip("+-:0"))


def parse_dates(texts: Sequence[str], place: Place) -> tuple[Array, bool]:
    """Dates in any spelling, in UTC, and whether they are written as months, without days."""
    if all(map(_ISO.fullmatch, texts)):
        with contextlib.suppress(ValueError):  # 24:00, or a date that is named below as invalid
            return np.array(texts, dtype="datetime64[us]"), False
    # A long record has far fewer days, and times of day, than rows; each is worked out once.
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    pairs = [_day_and_clock(text.lower()) for text in texts]
    day_of = [days.setdefault(day, number) for number, (day, _) in enumerate(pairs)]
    clock_of = [clocks.setdefault(clock, number) for number, (_, clock) in enumerate(pairs)]
    dates = np.empty(len(texts), dtype="datetime64[us]")
    try:
        spellings = {number: _spelling(day, place, number) for day, number in days.items()}
        dates[list(spellings)] = _days(spellings, place)
    except InputError as error:
        counted = re.fullmatch(r"\d{9,10}", texts[0])
        raise UnclearError(str(error), _OR_UNIX if counted else _OR_FORMAT) from None
    _check_zones(clocks, place)
    since_midnight = np.empty(len(texts), dtype="timedelta64[us]")
    for clock, number in clocks.items():
        since_midnight[number] = np.timedelta64(round(1e6 * _seconds(clock, place, number)), "us")
    return dates[day_of] + since_midnight[clock_of], spellings[0].day is None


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


def _spelling(text: str, place: Place, number: int) -> _Spelling:
    if period := _PERIOD.fullmatch(text):
        text = _middle(period[1], period[2], place, number)
    if re.fullmatch(r"\d{6}(\d\d)?", text):
        return _Spelling(int(text[:4]), int(text[4:6]), int(text[6:]) if text[6:] else None)
    if not is_date(text):
        raise InputError(f"{place(number)} is not a date. {_REMEDY}")
    parts = _DATE_PARTS.findall(text)
    years = [part for part in parts if part.isdigit() and len(part) == 4]
    if len(years) != 1 or (len(parts) == 3 and parts[1] == years[0]):
        raise InputError(f"{place(number)} has no four-digit year at either end. {_REMEDY}")
    # A month in letters settles the order, so it is put first.
    rest = sorted((part for part in parts if part != years[0]), key=str.isdigit)
    month, *day = (month_of(part) or int(part) for part in rest)
    unordered = bool(day) and rest[0].isdigit() and parts[0] != years[0]
    return _Spelling(int(years[0]), month, day[0] if day else None, unordered)


def _middle(start: str, end: str, place: Place, number: int) -> str:
    """The middle month or day of a period, whose end leaves out what it shares with its start."""
    with contextlib.suppress(ValueError):
        first, last = np.datetime64(start), np.datetime64(start[: -len(end)] + end)
        if first <= last and first.dtype == last.dtype:
            return str(last - (last - first) // 2)
    raise InputError(f"{place(number)} is not a period such as 1991-12/1992-02. {_REMEDY}")


def _days(spellings: dict[int, _Spelling], place: Place) -> list[datetime]:
    """The start of each day or month."""
    swap = _day_comes_first(spellings, place)
    dates = []
    for number, (year, month, day, unordered) in spellings.items():
        if (day is None) != (spellings[0].day is None):
            raise InputError(
                f"{place(0)} and {place(number)} mix days with whole months. {_REMEDY}"
            )
        day = 1 if day is None else day
        try:
            dates.append(datetime(year, *((day, month) if swap and unordered else (month, day))))
        except (ValueError, OverflowError) as error:
            raise InputError(f"{place(number)} is not a valid date: {error}. Correct it.") from None
    return dates


def _day_comes_first(spellings: dict[int, _Spelling], place: Place) -> bool:
    """Settle the order of dates such as 01/02/2020 from a number above 12, or refuse them."""
    doubtful = {number: s for number, s in spellings.items() if s.unordered}
    day_first = [number for number, s in doubtful.items() if s.month > 12]
    month_first = [number for number, s in doubtful.items() if (s.day or 0) > 12]
    if day_first and month_first:
        raise InputError(
            f"{place(day_first[0])} is day-first but {place(month_first[0])} is month-first. "
            f"{_REMEDY}"
        )
    differing = [number for number, s in doubtful.items() if s.month != s.day]
    if differing and not (day_first or month_first):
        raise InputError(
            f"the date on {place(differing[0])} could be day-first or month-first, and no day "
            f"above 12 in the file settles it. {_REMEDY}"
        )
    return bool(day_first)


def _day_and_clock(text: str) -> tuple[str, str]:
    if match := CLOCK.search(text):
        return text[: match.start()].rstrip(", "), match[0]
    if match := _DIGITS.fullmatch(text):
        return match[1], f" {match[2]}:{match[3] or '00'}:{match[4] or '00'}"
    return text, ""


def _check_zones(clocks: dict[str, int], place: Place) -> None:
    shifted = [n for clock, n in clocks.items() if has_offset(clock)]
    bare = [n for clock, n in clocks.items() if not re.search(r"[+z-]|utc|gmt", clock)]
    if shifted and bare:
        raise InputError(
            f"{place(shifted[0])} has a time zone but {place(bare[0])} has none. Give one for "
            "every time, or for none."
        )


def _seconds(clock: str, place: Place, number: int) -> float:
    """A time of day in seconds after midnight UTC. 24:00 is the end of the day."""
    if (match := CLOCK.fullmatch(clock)) is None:
        return 0.0
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    half, offset = match.groups()[3:]
    if minute > 59 or second > 60 or 60 * hour + minute > (779 if half else 1440):
        raise InputError(f"{place(number)} is not a valid time of day. Correct it.")
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    if offset:
        digits, sign = offset[1:].replace(":", ""), -1 if offset[0] == "-" else 1
        minute -= sign * (60 * int(digits[:2]) + int(digits[2:] or 0))
    fraction = re.search(r"\.\d+", clock)
    return 3600 * hour + 60 * minute + second + (float(fraction[0]) if fraction else 0.0)

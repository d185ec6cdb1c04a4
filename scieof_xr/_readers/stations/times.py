"""The time of each row, from one column or from several."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import CLOCK, MONTHS, in_nanoseconds, is_date, parse_dates
from scieof_xr._readers.headings import role_of
from scieof_xr._readers.stations.sheet import Sheet, is_text
from scieof_xr._readers.values import is_number
from scieof_xr._types import Array

_Place = Callable[[int], str]

_PARTS = ("year", "month", "day", "hour", "minute")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_DIGITS = re.compile(r"(\d{8})t?(\d\d)(\d\d)?(\d\d)?z?")
_YEARS = (1500, 2500)  # a column of such whole numbers holds years, and not steps
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
# The formats that count from a moment, and the seconds in each count.
_COUNTS = {"spreadsheet": ("1899-12-30", 86400), "unix": ("1970-01-01", 1)}
_MOST_SECONDS = 1e11  # three thousand years
_OR_FORMAT = "Or state their form, as in date_format='%d/%m/%Y'."
_OR_UNIX = "If the numbers are seconds since 1970, pass date_format='unix'."


class NoTimesError(InputError):
    """The table has no times at all, so it may be a table of sites."""


@dataclass(frozen=True)
class Times:
    """The distinct times in order, each row's position among them, and the columns used up."""

    labels: Array
    steps: Array
    columns: list[int]

    def show(self, row: int) -> str:
        """The time of a row, for a message."""
        label = self.labels[self.steps[row]]
        if self.labels.dtype.kind != "M":
            return f"time {label}"
        return str(label.astype("datetime64[s]")).removesuffix("T00:00:00").replace("T", " ")


@dataclass(frozen=True)
class _Entry:
    """A cell that finds its row only if a message needs it."""

    place: _Place
    number: int

    def __str__(self) -> str:
        return self.place(self.number)


def find_times(sheet: Sheet, named: Sequence[str], date_format: str | None) -> Times:
    """The times in the `named` columns, or in those that evidently hold them."""
    columns = [sheet.require(name, "time") for name in named] or _evident_columns(sheet)
    for column in columns:
        if (empty := sheet.cells[column].isna().to_numpy()).any():
            raise InputError(
                f"{sheet.where(empty.argmax())} has no time in {sheet.headings[column]!r}. Fill "
                "it in, or delete the row."
            )
    codes, distinct = _combinations([sheet.cells[column] for column in columns])

    def place(number: int) -> str:
        cells = " ".join(str(part[number]) for part in distinct)
        return f"{sheet.where(int((codes == number).argmax()))} ({cells[:40]!r})"

    roles = [role_of(sheet.headings[column]) for column in columns]
    if len(columns) == 1 and distinct[0].dtype.kind in "Mm":
        times = distinct[0]
    elif date_format is not None:
        times = _formatted([_texts(part) for part in distinct], date_format, place)
    elif len(columns) == 1:
        counts = bool(named) or sheet.headings[columns[0]].lower() != "date"
        times = _one_column(_texts(distinct[0]), place, may_count=counts)
    else:
        times = _dates(_joined([_texts(part) for part in distinct], roles, place), place)
    labels, order = np.unique(times, return_inverse=True)
    labels = in_nanoseconds(labels) if labels.dtype.kind == "M" else labels
    return Times(labels, order[codes], columns)


def _first_cell(sheet: Sheet, column: int) -> str:
    cells = sheet.cells[column].iloc[:1000].dropna()
    return str(cells.iloc[0]) if len(cells) else ""


def _is_clock(cell: str) -> bool:
    return CLOCK.fullmatch(f" {cell.lower()}") is not None


def _evident_columns(sheet: Sheet) -> list[int]:
    """A date with any time of day beside it, or a year with its smaller parts."""
    roles = (*_PARTS, "day of year")
    parts = {role: found[0] for role in roles if (found := sheet.columns(role))}
    headed = sheet.columns("date")
    clocks = [column for column in headed if _is_clock(_first_cell(sheet, column))]
    hours = clocks[:1] or [parts[role] for role in ("hour", "minute") if role in parts]
    hours = hours if clocks or "hour" in parts else []
    dates = [column for column in headed if column not in clocks]
    if (
        not dates
        and "year" in parts
        and not is_date(_first_cell(sheet, parts.get("month", parts["year"])))
    ):
        by_month = "month" in parts and ("day" in parts or "day of year" not in parts)
        within = ("month", "day") if by_month else ("day of year",)
        if "day" in parts and "month" not in parts and "day of year" not in parts:
            raise InputError(
                "it has a year and a day but no month. Head the days 'doy' if they count through "
                "the year, or name the columns with time=[...]."
            )
        return [parts["year"], *(parts[role] for role in within if role in parts), *hours]
    dated = [c for c in sheet.cells if is_date(_first_cell(sheet, c))]
    # Ids such as 06-037-0002 look like dates, and so do the days on which stations opened.
    dated = [c for c in dated if role_of(sheet.headings[c]) not in ("station", "label")]
    dates = dates or dated or [*parts.values()][: len(parts) == 1]
    if not dates:
        raise NoTimesError(f"none of {sheet.listed()} holds times. Name it with time=...")
    if len(dates) > 1:
        dates = [column for column in dates if column in dated] or dates
    if len(dates) > 1 and not (headed and _agree(sheet, dates)):
        raise InputError(
            f"the time could be any of {[sheet.headings[column] for column in dates]}. Name it "
            "with time=..."
        )
    date = max(dates, key=lambda column: sheet.cells[column].nunique())
    first = sheet.cells[date].iloc[:1000]
    if first.dtype.kind == "M":
        has_clock = bool((first != first.dt.normalize()).any())
    else:
        has_clock = any(re.search(r"[1-9]\d?:|:\d?[1-9]|\d{10}", str(cell)) for cell in first)
    # Beside a date, a "time" of small numbers is the hour.
    spare = [c for c in headed if c != date and re.fullmatch(r"\d{1,4}", _first_cell(sheet, c))]
    return [date] if has_clock else [date, *(hours or spare[:1])]


def _agree(sheet: Sheet, columns: Sequence[int]) -> bool:
    """Whether the columns differ only in that some leave out the time of day."""
    cells = sorted((_first_cell(sheet, column) for column in columns), key=len)
    days = [cell.removesuffix(" 00:00:00") for cell in cells]
    return all(cells[-1].startswith(day) for day in days)


def _combinations(columns: Sequence[pd.Series]) -> tuple[Array, list[Array]]:
    """Each row's number among the distinct rows, and those rows column by column."""
    codes = pd.factorize(columns[0])[0]
    for column in columns[1:]:
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    rows = np.empty(codes.max() + 1, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    picked = [column.iloc[rows] for column in columns]
    return codes, [np.asarray(c, dtype=object) if is_text(c) else c.to_numpy() for c in picked]


def _texts(cells: Array) -> list[str]:
    if cells.dtype.kind == "M":
        return list(np.datetime_as_string(cells, "D"))
    return [str(cell).removesuffix(".0") for cell in cells.tolist()]


def _one_column(texts: list[str], place: _Place, may_count: bool) -> Array:
    """Dates, or the numbers themselves where they count steps."""
    if not all(map(is_number, texts)) or all(re.fullmatch(r"(\d\d){3,7}", t) for t in texts):
        return _dates(texts, place)
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    whole = bool((numbers % 1 == 0).all())
    if whole and _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]:
        return _dates([f"{year:.0f}-01-01" for year in numbers], place)
    if _SPREADSHEET_DAYS[0] <= numbers.min() and numbers.max() <= _SPREADSHEET_DAYS[1]:
        raise InputError(
            f"{place(0)} has a number where a date should be. If it is a spreadsheet's count of "
            "days since 1900, pass date_format='spreadsheet'; if not, write dates as YYYY-MM-DD."
        )
    if not may_count:
        return _dates(texts, place)
    return numbers.astype(np.int64) if whole else numbers


def _joined(parts: list[list[str]], roles: Sequence[str | None], place: _Place) -> list[str]:
    """Several columns as one text for each time. Columns without a role go from year to minute."""
    if is_date(parts[0][0]) or len(parts[0][0]) == 8:
        days, clock = [re.sub(r"[T ]0?0:00(:00)?$", "", day) for day in parts[0]], parts[1:]
    elif "day of year" in roles:
        pairs = enumerate(zip(*parts[:2], strict=True))
        days = [_day_of_year(year, day, place, i) for i, (year, day) in pairs]
        clock = parts[2:]
    else:
        if all(role in _PARTS for role in roles):
            parts = [parts[roles.index(role)] for role in _PARTS if role in roles]
        days, clock = ["-".join(cells) for cells in zip(*parts[:3], strict=True)], parts[3:]
        for number, day in enumerate(days):
            if not all(cell.isdigit() or cell.lower() in MONTHS for cell in day.split("-")):
                raise InputError(f"{place(number)} is not a date in whole numbers. Correct it.")
    if not clock:
        return days
    if len(clock) > 1:
        clocks = [":".join(cell.zfill(2) for cell in cells) for cells in zip(*clock, strict=True)]
    elif all(map(str.isdigit, clock[0])):
        # Hours, unless some are too large for that: then hours and minutes, as in 0630.
        scale = 1 if max(map(int, clock[0])) > 24 else 100
        clocks = ["{}:{:02d}".format(*divmod(int(cell) * scale, 100)) for cell in clock[0]]
    else:
        clocks = clock[0]
    return [f"{day} {time}" for day, time in zip(days, clocks, strict=True)]


def _day_of_year(year: str, day: str, place: _Place, number: int) -> str:
    if re.fullmatch(r"\d{4}-\d{1,3}", f"{year}-{day}"):
        date = str(np.datetime64(f"{year}-01-01") + int(day) - 1)
        if date.startswith(year):
            return date
    raise InputError(f"{place(number)} is not a year and one of its days. Correct it.")


def _formatted(parts: list[list[str]], date_format: str, place: _Place) -> Array:
    texts = pd.Series([" ".join(cells) for cells in zip(*parts, strict=True)])
    if date_format in _COUNTS:
        epoch, unit = _COUNTS[date_format]
        seconds = unit * pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy("f8")
        seconds = np.round(np.where(np.abs(seconds) < _MOST_SECONDS, seconds, np.nan))
        dates = np.datetime64(epoch, "s") + seconds.astype("timedelta64[s]")
    else:
        try:
            stamps = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            raise InputError(f"date_format={date_format!r} is not valid: {error}.") from None
        dates = stamps.dt.tz_convert(None).to_numpy()
    if (failed := np.isnat(dates)).any():
        raise InputError(
            f"{place(int(failed.argmax()))} does not match date_format={date_format!r}. Correct "
            "the one or the other."
        )
    return np.asarray(dates)


def _dates(texts: Sequence[str], place: _Place) -> Array:
    """Dates in any spelling. A time with an offset is converted to UTC."""
    if all(map(_ISO.fullmatch, texts)):
        try:
            return np.array(texts, dtype="datetime64[us]")
        except ValueError:
            pass  # 24:00, or a date that does not exist, which is named below
    # A long record has far fewer days, and times of day, than rows; each is worked out once.
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    pairs = [_day_and_clock(text.lower()) for text in texts]
    day_of = [days.setdefault(day, number) for number, (day, _) in enumerate(pairs)]
    clock_of = [clocks.setdefault(clock, number) for number, (_, clock) in enumerate(pairs)]
    dates = np.empty(len(texts), dtype="datetime64[us]")
    try:
        entries = [_Entry(place, number) for number in days.values()]
        dates[list(days.values())] = parse_dates(list(days), entries)[0]
    except InputError as error:
        counted = re.fullmatch(r"\d{9,10}", texts[0])
        raise InputError(f"{error} {_OR_UNIX if counted else _OR_FORMAT}") from None
    _check_zones(clocks, place)
    since_midnight = np.empty(len(texts), dtype="timedelta64[us]")
    for clock, number in clocks.items():
        since_midnight[number] = round(1e6 * _seconds(clock, _Entry(place, number)))
    return np.asarray(dates[day_of] + since_midnight[clock_of])


def _day_and_clock(text: str) -> tuple[str, str]:
    if match := CLOCK.search(text):
        return text[: match.start()].rstrip(", "), match[0]
    if match := _DIGITS.fullmatch(text):
        return match[1], f" {match[2]}:{match[3] or '00'}:{match[4] or '00'}"
    return text, ""


def _check_zones(clocks: dict[str, int], place: _Place) -> None:
    shifted = [n for clock, n in clocks.items() if re.search(r"[+-][0:]*[1-9]", clock)]
    bare = [n for clock, n in clocks.items() if not re.search(r"[+z-]|utc|gmt", clock)]
    if shifted and bare:
        raise InputError(
            f"{place(shifted[0])} has a time zone but {place(bare[0])} has none. Give one for "
            "every time, or for none."
        )


def _seconds(clock: str, entry: _Entry) -> float:
    """A time of day in seconds after midnight UTC. 24:00 is the end of the day."""
    if (match := CLOCK.fullmatch(clock)) is None:
        return 0.0
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    half, offset = match.groups()[3:]
    if minute > 59 or second > 60 or 60 * hour + minute > (779 if half else 1440):
        raise InputError(f"{entry} is not a valid time of day. Correct it.")
    hour = hour % 12 + 12 * (half == "pm") if half else hour
    if offset:
        digits, sign = offset[1:].replace(":", ""), -1 if offset[0] == "-" else 1
        minute -= sign * (60 * int(digits[:2]) + int(digits[2:] or 0))
    fraction = re.search(r"\.\d+", clock)
    return 3600 * hour + 60 * minute + second + (float(fraction[0]) if fraction else 0.0)

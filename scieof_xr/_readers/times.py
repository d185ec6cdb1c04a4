"""The time of each row, from one column or from several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from scieof_xr._errors import InputError
from scieof_xr._labels import calendars
from scieof_xr._labels.time import as_numbers
from scieof_xr._readers.dates import (
    CLOCK,
    SEASONS,
    Place,
    date_in_name,
    in_nanoseconds,
    is_date,
    month_of,
    parse_dates,
)
from scieof_xr._readers.headings import ID_ROLES, role_of
from scieof_xr._readers.numbers import is_number
from scieof_xr._readers.sheet import Sheet
from scieof_xr._readers.text import UnclearError
from scieof_xr._types import Array

_PARTS = ("year", "month", "day", "hour", "minute")
_YEARS = (1500, 2500)  # a column of such whole numbers holds years, and not steps
_SPREADSHEET_DAYS = (10_000, 80_000)  # 1927 to 2119
# The formats that count from a moment, and the seconds in each count.
_COUNTS = {"spreadsheet": ("1899-12-30", 86400), "unix": ("1970-01-01", 1)}
_MOST_SECONDS = 1e11  # three thousand years


class NoTimesError(InputError):
    """The table has no times at all, so it may be a table of sites."""


@dataclass(frozen=True)
class Times:
    """The distinct times in order, each row's position among them, and the columns used up.

    The times are `monthly` if they are written without days.
    """

    labels: Array
    steps: Array
    columns: list[int]
    monthly: bool

    def show(self, row: int) -> str:
        """The time of a row, for a message."""
        label = self.labels[self.steps[row]]
        if self.labels.dtype.kind != "M":
            return f"time {label}"
        return str(label.astype("datetime64[s]")).removesuffix("T00:00:00").replace("T", " ")


def read_times(
    sheet: Sheet, columns: list[int], date_format: str | None = None, may_count: bool = False
) -> Times:
    """The times in one column, or in several: a date and a time of day, or their parts.

    With `may_count`, numbers that are no dates count steps.
    """
    for column in columns:
        sheet.require_filled(column, "time")
    codes, distinct = sheet.combinations(columns)

    def place(number: int) -> str:
        cells = " ".join(str(part[number]) for part in distinct)
        return f"{sheet.where(int((codes == number).argmax()))} ({cells[:40]!r})"

    roles = [role_of(sheet.headings[column]) for column in columns]
    roles = ["month" if role == "season" else role for role in roles]
    monthly = False
    if len(columns) == 1 and distinct[0].dtype.kind in "Mm":
        times = distinct[0]
    elif date_format is not None:
        times = _formatted([_texts(part) for part in distinct], date_format, place)
    elif len(columns) == 1:
        times, monthly = _one_column([*map(_undecorated, _texts(distinct[0]))], place, may_count)
    else:
        times, monthly = parse_dates(
            _joined([_texts(part) for part in distinct], roles, place), place
        )
    if any(str(part[0]).lower() in SEASONS for part in distinct):
        _check_years_of_seasons(times, place)
    labels, order = np.unique(times, return_inverse=True)
    labels = in_nanoseconds(labels) if labels.dtype.kind == "M" else labels
    return Times(labels, order[codes], columns, monthly)


def _check_years_of_seasons(times: Array, place: Place) -> None:
    """Refuse running seasons that go by the year of their first or last month."""
    months: Array = np.diff(times.astype("datetime64[M]").astype(np.int64))
    follows = np.abs(months) == 1
    # Only the rows' order can show this, so they must be in the order of the seasons.
    if follows.any() and not follows.all() and np.ptp(months % 12) == 0:
        raise InputError(
            f"{place(int(follows.argmin()) + 1)} does not follow the season before it. Give each "
            "season the year of its middle month."
        )


def _first_cell(sheet: Sheet, column: int) -> str:
    cells = sheet.cells[column].iloc[:1000].dropna()
    return _undecorated(str(cells.iloc[0])) if len(cells) else ""


def _undecorated(cell: str) -> str:
    """A cell without the X that R put before a date while it was a heading."""
    found = date_in_name(cell) if cell.startswith("X") else None
    return found[1] if found and found[0] == "X" else cell


def _is_clock(cell: str) -> bool:
    return CLOCK.fullmatch(f" {cell.lower()}") is not None


def time_columns(sheet: Sheet) -> list[int]:
    """A date with any time of day beside it, or a year with its smaller parts."""
    roles = (*_PARTS, "day of year")
    parts = {role: found[0] for role in roles if (found := sheet.columns(role))}
    if seasons := [c for c in sheet.columns("season") if sheet.matching(c, month_of).any()]:
        parts.setdefault("month", seasons[0])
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
    dated = [c for c, dtype in sheet.cells.dtypes.items() if dtype.kind not in "fiu"]
    dated = [c for c in dated if is_date(_first_cell(sheet, c))]
    # Ids such as 06-037-0002 look like dates, and so do the days on which stations opened.
    dated = [c for c in dated if role_of(sheet.headings[c]) not in ID_ROLES]
    dates = dates or dated or [*parts.values()][: len(parts) == 1]
    if not dates:
        raise NoTimesError(f"none of {sheet.listed()} holds times. Name it with time=...")
    if len(dates) > 1:
        dates = [column for column in dates if column in dated] or dates
    if len(dates) > 1 and not (headed and len(clocks) < 2 and _agree(sheet, dates)):
        raise UnclearError(
            f"the time could be any of {[sheet.headings[column] for column in dates]}. Keep one.",
            "Or name it with time=..., and any time of day after it, as in time=['date', 'hour'].",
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
    for row in sheet.cells[list(columns)].dropna().drop_duplicates().itertuples(index=False):
        cells = sorted(map(str, row), key=len)
        if not all(cells[-1].startswith(cell.removesuffix(" 00:00:00")) for cell in cells):
            return False
    return True


def _texts(cells: Array) -> list[str]:
    if cells.dtype.kind == "M":
        return list(np.datetime_as_string(cells, "D"))
    return [str(cell).removesuffix(".0") for cell in cells.tolist()]


def _one_column(texts: list[str], place: Place, may_count: bool) -> tuple[Array, bool]:
    """Dates, or the numbers themselves where they count steps."""
    if not all(map(is_number, texts)) or all(re.fullmatch(r"(\d\d){3,7}", t) for t in texts):
        return parse_dates(texts, place)
    numbers = np.array([float(text.replace(",", ".")) for text in texts])
    whole = bool((numbers % 1 == 0).all())
    if whole and _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]:
        return parse_dates([f"{year:.0f}-01-01" for year in numbers], place)
    if _SPREADSHEET_DAYS[0] <= numbers.min() and numbers.max() <= _SPREADSHEET_DAYS[1]:
        raise UnclearError(
            f"{place(0)} has a number where a date should be, perhaps a spreadsheet's day count. "
            "Write dates as YYYY-MM-DD.",
            "Or, if it counts days since 1900, pass date_format='spreadsheet'.",
        )
    if not may_count:
        return _decimal_months(numbers) or parse_dates(texts, place)
    return numbers.astype(np.int64) if whole else numbers, False


def _decimal_months(years: Array) -> tuple[Array, bool] | None:
    """Decimal years such as 1958.042 as their months, if they step by whole months."""
    order = np.argsort(years)
    days, kind = as_numbers(xr.DataArray(years[order]))
    count = calendars.monthly_steps(days, kind) if kind == "standard" else None
    if count is None:
        return None
    return (count[np.argsort(order)] - 12 * 1970).astype("datetime64[M]").astype("M8[us]"), True


def _joined(parts: list[list[str]], roles: Sequence[str | None], place: Place) -> list[str]:
    """Several columns as one text for each time. Columns without a role go from year to minute."""
    if is_date(parts[0][0]) or re.fullmatch(r"\d{8}", parts[0][0]):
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
            if not all(cell.isdigit() or month_of(cell) for cell in day.split("-")):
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


def _day_of_year(year: str, day: str, place: Place, number: int) -> str:
    if re.fullmatch(r"\d{4}-\d{1,3}", f"{year}-{day}"):
        date = str(np.datetime64(f"{year}-01-01") + np.timedelta64(int(day) - 1, "D"))
        if date.startswith(year):
            return date
    raise InputError(f"{place(number)} is not a year and one of its days. Correct it.")


def _formatted(parts: list[list[str]], date_format: str, place: Place) -> Array:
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

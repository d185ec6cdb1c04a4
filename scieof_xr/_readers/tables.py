"""The layouts of index files: a row for each date, or a row for each year."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import MONTHS, is_date
from scieof_xr._readers.headings import role_of
from scieof_xr._readers.text import Row
from scieof_xr._readers.values import declared_mark, is_number, is_value

_YEAR = re.compile(r"\d{4}")
_CALENDAR = list(range(1, 13))
_WORD = re.compile(r"[^\W\d_]")
_LAYOUTS = (
    "An index file has the columns date and value; or year, month and value; or year, month, "
    "day and value; or a year and twelve monthly values."
)


class Table(NamedTuple):
    """The date and the value of each entry, still as text, and the row that it came from."""

    dates: list[str]
    values: list[str]
    rows: list[Row]
    heading: str = ""
    mark: str | None = None


def find_table(rows: Sequence[Row], separator: str) -> Table:
    """Find the entries among titles, headers and footnotes."""
    is_data = [_is_data(row, separator) for row in rows]
    if not any(is_data):
        raise InputError(f"no line holds a date and a value. {_LAYOUTS}")
    # A spreadsheet's table need not start in its first column.
    margin = min(
        next(i for i, cell in enumerate(row.cells) if cell)
        for row, data in zip(rows, is_data, strict=True)
        if data
    )
    rows = [Row(r.line, r.cells if any(r.cells[:margin]) else r.cells[margin:]) for r in rows]
    if separator != " " and any(_months_in(row.cells[1:13]) == _CALENDAR for row in rows):
        # Under headings for the months, what follows December is an annual mean or a remark.
        rows = [Row(r.line, [r.cells[0].removesuffix(".0"), *r.cells[1:13]]) for r in rows]
    if any(len(row.cells) == 13 and _starts_a_year(row) for row in rows):
        table = _by_year(rows, is_data, separator)
    else:
        table = _by_date(rows, is_data, separator)
    notes = (row for row, data in zip(rows, is_data, strict=True) if not data)
    return table._replace(mark=table.mark or declared_mark(notes))


def _is_data(row: Row, separator: str) -> bool:
    """One word is let through, so that a mistyped value is reported instead of skipped."""
    first = next(cell for cell in row.cells if cell)
    if not (is_number(first) or is_date(first) or first.lower() in MONTHS):
        return len(row.cells) == 2 and is_value(first) and is_date(row.cells[1])
    words = [c for c in row.cells if _WORD.search(c) and not is_value(c) and not is_date(c)]
    # Between blanks, a title with numbers in it would look like an entry with remarks.
    return len(words) < 2 or (separator != " " and any(map(is_number, row.cells[1:])))


def _starts_a_year(row: Row) -> bool:
    return bool(_YEAR.fullmatch(row.cells[0])) and all(is_value(cell) for cell in row.cells[1:])


def _by_year(rows: Sequence[Row], is_data: Sequence[bool], separator: str) -> Table:
    """PSL's layout: first and last year, a line a year, the missing mark, free text."""
    lines = [i for i, row in enumerate(rows) if is_data[i] and _YEAR.fullmatch(row.cells[0])]
    span = rows[lines[0]].cells
    has_span = len(span) == 2 and bool(_YEAR.fullmatch(span[1]))
    first = lines[1] if has_span else lines[0]
    # The free text may begin with a year too, so a short line counts only right after the table.
    last = max(i for i in lines if len(rows[i].cells) == 13)
    while last + 1 < len(rows) and is_data[last + 1] and _starts_a_year(rows[last + 1]):
        last += 1
    years = rows[first : last + 1]
    _check_calendar_order(rows[:first])
    table = Table([], [], [])
    seen: dict[str, Row] = {}
    for row in years:
        # Between blanks an empty cell leaves no trace, so only a year in progress may be short.
        may_be_short = separator != " " or (row is years[-1] and not has_span)
        fits = len(row.cells) == 13 or (may_be_short and len(row.cells) < 13)
        if not (fits and _YEAR.fullmatch(row.cells[0])):
            raise InputError(f"{row} is not a year and twelve monthly values. Correct that line.")
        if (earlier := seen.setdefault(row.cells[0], row)) is not row:
            raise InputError(f"{earlier} and {row} have the same date. Keep one of them.")
        for month, cell in enumerate([*row.cells[1:], *[""] * 12][:12], start=1):
            table.dates.append(f"{row.cells[0]}-{month}")
            table.values.append(cell)
            table.rows.append(row)
    found = [years[0].cells[0], years[-1].cells[0]]
    if has_span and sorted(found) != span:
        raise InputError(
            f"it announces the years {span[0]} to {span[1]} but holds {found[0]} to {found[1]}. "
            "Download it again if it was cut short, or correct its first line."
        )
    after = rows[last + 1].cells if last + 1 < len(rows) else [""]
    return table._replace(mark=after[0] if len(after) == 1 and is_number(after[0]) else None)


def _months_in(cells: Sequence[str]) -> list[int]:
    return [MONTHS[cell.lower()] for cell in cells if cell.lower() in MONTHS]


def _check_calendar_order(preamble: Sequence[Row]) -> None:
    for row in preamble:
        months = _months_in(row.cells)
        if len(months) == 12 and months != _CALENDAR:
            raise InputError(f"{row} does not run from January to December. Reorder the columns.")


def _by_date(rows: Sequence[Row], is_data: Sequence[bool], separator: str) -> Table:
    if separator == " ":
        rows = [_rejoin_date(row) for row in rows]
    lines = [i for i, data in enumerate(is_data) if data]
    # A lone date or number above a line of text belongs to the title.
    title = takewhile(lambda i: len(rows[i].cells) == 1 and not is_data[i + 1], lines[:-1])
    lines = lines[len(list(title)) :]
    body = [rows[i] for i in lines]
    width = Counter(max(len(row.cells), 2) for row in body).most_common(1)[0][0]
    header = _find_header(rows[: lines[0]], width, separator)
    _check_stray_rows(rows, lines, header, width)
    date_columns, column = _columns(header, body, width)
    width = max(len(header), column + 1, *(i + 1 for i in date_columns))
    table = Table([], [], body, heading=header[column] if column < len(header) else "")
    for row in body:
        if len(row.cells) > width:
            raise InputError(
                f"{row} has {len(row.cells)} cells where {width} are expected. {_LAYOUTS}"
            )
        cells = row.cells + [""] * (width - len(row.cells))
        parts = [cells[i] for i in date_columns]
        if len(parts) > 1:
            parts = [part.removesuffix(".0") for part in parts]
            if not all(part.isdigit() or part.lower() in MONTHS for part in parts):
                raise InputError(f"{row} does not give its date in whole numbers. {_LAYOUTS}")
        table.dates.append("-".join(parts))
        table.values.append(cells[column])
    return table


def _rejoin_date(row: Row) -> Row:
    """Undo the split of "2020-01-01 12:00" at its blank."""
    cells = row.cells
    if len(cells) > 1 and ":" in cells[1] and is_date(joined := f"{cells[0]} {cells[1]}"):
        return Row(row.line, [joined, *cells[2:]])
    return row


def _role(heading: str) -> str | None:
    role = role_of(heading)
    return role if role in ("year", "month", "day", "date") else None


def _find_header(preamble: Sequence[Row], width: int, separator: str) -> list[str]:
    """The last line that names a date column, or else the line above the data if it fits."""
    for row in reversed(preamble):
        cells = row.cells[1:] if row.cells[0] in ("#", "%") else row.cells
        if len(cells) >= width and any(_role(cell) for cell in cells):
            # Between blanks, a title or a heading of several words has too many cells.
            if separator != " " or len(cells) == width:
                return cells
            if all(_role(cell) for cell in cells[: width - 1]):
                return [*cells[: width - 1], " ".join(cells[width - 1 :])]
    if preamble and separator != " " and len(preamble[-1].cells) == width:
        return preamble[-1].cells
    return []


def _check_stray_rows(
    rows: Sequence[Row], lines: Sequence[int], header: list[str], width: int
) -> None:
    """Refuse a line that may be a mistyped entry: text among the data, or numbers beside them."""
    known = set(lines)
    for i in range(max(lines[0] - 1, 0), min(lines[-1] + 2, len(rows))):
        cells = rows[i].cells
        if i in known or cells == header or cells[0].startswith(("#", "%")):
            continue
        like_data = len(cells) == width and is_number(cells[-1]) and re.search(r"\d\d", cells[0])
        if lines[0] < i < lines[-1] or like_data:
            raise InputError(f"{rows[i]} is not a date and a value. Correct or delete that line.")


def _columns(header: list[str], body: Sequence[Row], width: int) -> tuple[list[int], int]:
    """The positions of the date's parts, year first where the header names it, and the value's."""
    roles = [_role(heading) for heading in header]
    if "year" in roles and "month" in roles:
        dates = [roles.index(role) for role in ("year", "month", "day") if role in roles]
    elif "date" in roles:
        dates = [roles.index("date")]
    else:
        width = max(width, len(header))
        first = body[0].cells[0]
        parts = 1 if is_date(first) or len(first) > 4 else width - 1
        # Unknown headings over small numbers may be a day of the year, a week or a second index.
        if width not in (2, 3, 4) or parts != width - 1 or ("year" in roles and width == 3):
            raise InputError(f"the columns of {body[0]} are not one date and one value. {_LAYOUTS}")
        return list(range(parts)), parts
    # The unnamed first column that pandas and R write holds row numbers.
    others = [i for i, name in enumerate(header) if i not in dates and (name or i > min(dates))]
    if not others:
        raise InputError(f"it has no column of values beside the date. {_LAYOUTS}")
    numeric = [i for i in others if _has_numbers(body, i)] or others[:1]
    if len(numeric) > 1:
        raise InputError(
            f"it has numbers in the columns {[header[i] for i in numeric]}, and an index has "
            "exactly one. Keep only the column that you want."
        )
    return dates, numeric[0]


def _has_numbers(body: Sequence[Row], column: int) -> bool:
    """Malformed numbers count, so that they are reported and not passed over as remarks."""
    return any(re.match(r"\W*\d", row.cells[column]) for row in body if column < len(row.cells))

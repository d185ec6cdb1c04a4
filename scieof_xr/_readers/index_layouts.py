"""The entries of an index file, which may have no header: a row for each date, or for each year."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import MONTHS, SEASONS, is_date, month_of
from scieof_xr._readers.header import COMMENT, header_among, uncommented
from scieof_xr._readers.headings import TIME_ROLES, role_of
from scieof_xr._readers.numbers import Notation, declared_marks, is_number, is_value
from scieof_xr._readers.sheet import Sheet, from_rows
from scieof_xr._readers.text import Row
from scieof_xr._readers.times import time_columns

_YEAR = re.compile(r"\d{4}(\.0)?")
_CALENDAR = list(range(1, 13))
_WORD = re.compile(r"[^\W\d_]")
_LAYOUTS = (
    "An index file has the columns date and value; or year, month and value; or year, month, "
    "day and value; or a year and twelve monthly values."
)


def find_entries(
    rows: Sequence[Row], separator: str, column: str | int | None
) -> tuple[Sheet, list[int], int]:
    """The entries among titles, headers and footnotes, their columns of time, and the values'."""
    if not any(_is_data(row, separator) for row in rows):
        rows = _without_site(rows, separator)
    is_data = [_is_data(row, separator) for row in rows]
    if not any(is_data):
        raise InputError(f"no line holds a date and a value. {_LAYOUTS}")
    lines = [i for i, data in enumerate(is_data) if data]
    # A spreadsheet's table need not start in its first column.
    margin = min(next(i for i, cell in enumerate(rows[line].cells) if cell) for line in lines)
    rows = [Row(r.line, r.cells if any(r.cells[:margin]) else r.cells[margin:]) for r in rows]
    marks = declared_marks(row for row, data in zip(rows, is_data, strict=True) if not data)
    if width := _width_of_years(rows, lines, column):
        if column is not None:
            raise InputError(
                f"its columns are the months of one index. Leave out column={column!r}."
            )
        months, mark = _by_year(rows, lines, width, separator)
        return from_rows(months, ["year", "month", ""], Notation(missing=mark or marks)), [0, 1], 2
    body, headings = _by_date(rows, lines, separator, column)
    sheet = from_rows(body, headings, Notation(missing=marks))
    dates = _date_columns(sheet, body[0], column)
    return sheet, dates, _value_column(sheet, dates, column)


def _without_site(rows: Sequence[Row], separator: str) -> Sequence[Row]:
    """Rows that all start with one station's code, as NOAA GML's do, with that cell emptied."""
    rest = [Row(row.line, ["", *uncommented(row.cells)[1:]]) for row in rows]
    coded = [i for i, row in enumerate(rest) if len(row.cells) > 2 and _is_data(row, separator)]
    coded = [i for i in coded if not rows[i].cells[0].startswith(COMMENT)]
    if len({rows[i].cells[0] for i in coded}) != 1:
        return rows
    own = {coded[0] - 1, *coded}
    return [rest[i] if i in own and len(rest[i].cells) > 1 else row for i, row in enumerate(rows)]


def _is_data(row: Row, separator: str) -> bool:
    """One word is let through, so that a mistyped value is reported instead of skipped."""
    first, second, *rest = *filter(None, row.cells), ""
    seasonal = any(cell.lower().rstrip(".") in SEASONS for cell in (first, second))
    if seasonal and rest[:1] not in ([], [""], ["="]):
        return any(map(_YEAR.fullmatch, (first, second, rest[0])))
    if not (is_number(first) or is_date(first) or first.lower() in MONTHS):
        return len(row.cells) == 2 and is_value(first) and is_date(row.cells[1])
    words = [c for c in row.cells if _WORD.search(c) and not is_value(c) and not is_date(c)]
    # Between blanks, a title with numbers in it would look like an entry with remarks.
    return len(words) < 2 or (separator != " " and any(map(is_number, row.cells[1:])))


def _starts_a_year(row: Row) -> bool:
    return bool(_YEAR.fullmatch(row.cells[0])) and all(map(is_value, row.cells[1:13]))


def _width_of_years(rows: Sequence[Row], lines: Sequence[int], column: object) -> int:
    """The number of cells in a full row if each row is a year, and otherwise 0.

    What follows December is a mean or a remark. The headings show that, or else the numbers do.
    """
    long = [rows[i] for i in lines if len(rows[i].cells) > 12 and _YEAR.fullmatch(rows[i].cells[0])]
    years = [row.cells for row in long if _starts_a_year(row)]
    data = set(lines)
    for row in (row for i, row in enumerate(rows) if i not in data):
        months = [month for cell in row.cells if (month := month_of(cell))][:12]
        if len(months) == 12 and months != _CALENDAR and years:
            raise InputError(f"{row} does not run from January to December. Reorder the columns.")
        if [month_of(cell) for cell in uncommented(row.cells)[1:13]] == _CALENDAR:
            return max((len(row.cells) for row in long), default=13)
    headed = any(column in row.cells for i, row in enumerate(rows) if i not in data)
    if headed or (column is not None and len({cells[0] for cells in years}) < len(years)):
        return 0  # a table of other things that happens to be as wide
    numbers = [cells[1:] for cells in years if len(cells) == 14 and all(map(is_number, cells))]
    if numbers:
        table = np.char.replace(numbers, ",", ".").astype(float)
        # Were the last number a month like the others, it would lie as far from their mean.
        apart = np.abs(table - table[:, :12].mean(axis=1, keepdims=True))
        if np.median(apart[:, 12]) < np.median(apart[:, :12]) / 4:
            return 14
    return 13 * any(len(cells) == 13 for cells in years)


def _by_year(
    rows: Sequence[Row], lines: Sequence[int], width: int, separator: str
) -> tuple[list[Row], tuple[str, ...]]:
    """A row of year, month and value for each month, and the missing mark below the table.

    PSL's files have the first and last year, a line a year, the missing mark and free text.
    """
    lines = [i for i in lines if _YEAR.fullmatch(rows[i].cells[0])]
    if not lines:
        raise InputError(f"no line below its months starts with a year. {_LAYOUTS}")
    span = rows[lines[0]].cells
    has_span = len(span) == 2 and bool(_YEAR.fullmatch(span[1]))
    first = lines[1] if has_span else lines[0]
    # The free text may begin with a year too, so a short line counts only right after the table.
    last = max((i for i in lines if 13 <= len(rows[i].cells) <= width), default=first)
    while last + 1 in lines and _starts_a_year(rows[last + 1]):
        last += 1
    headers = [row.cells for row in rows[:first]]  # GISTEMP repeats its own every twenty years
    years = [row for row in rows[first : last + 1] if row.cells not in headers]
    if [len(row.cells) for row in years] == [14, 13] * (len(years) // 2) and all(
        one.cells[0] == other.cells[0] for one, other in zip(years[::2], years[1::2], strict=True)
    ):
        years = years[::2]  # CRU follows each year with the share of the globe that was observed
    months = []
    for row in years:
        # Between blanks an empty cell leaves no trace, so only a year in progress may be short,
        # and only if no mean could be taken for its next month.
        may_be_short = separator != " " or (row is years[-1] and not has_span and width == 13)
        fits = len(row.cells) == width or (may_be_short and len(row.cells) < width)
        if not (fits and _YEAR.fullmatch(row.cells[0])):
            raise InputError(
                f"{row} is not a year and twelve monthly values{' with their means' * (width > 13)}"
                ". Correct that line, with NA for what it lacks."
            )
        months += [Row(row.line, [row.cells[0], str(m), *row.cells[m : m + 1]]) for m in _CALENDAR]
    found = [years[0].cells[0], years[-1].cells[0]]
    if has_span and sorted(found) != span:
        raise InputError(
            f"it announces the years {span[0]} to {span[1]} but holds {found[0]} to {found[1]}. "
            "Download it again if it was cut short, or correct its first line."
        )
    after = rows[last + 1].cells if last + 1 < len(rows) else []
    return months, tuple(after) if len(after) == 1 and is_number(after[0]) else ()


def _by_date(
    rows: Sequence[Row], lines: Sequence[int], separator: str, column: object
) -> tuple[list[Row], list[str]]:
    """The rows of entries, and their headings, which are empty if the file has none."""
    if separator == " ":
        rows = [_rejoin_date(row) for row in rows]
    # A lone date or number above a line of text belongs to the title.
    known = set(lines)
    title = takewhile(lambda i: len(rows[i].cells) == 1 and i + 1 not in known, lines[:-1])
    lines = lines[len(list(title)) :]
    body = [rows[i] for i in lines]
    width = Counter(max(len(row.cells), 2) for row in body).most_common(1)[0][0]
    header = _headings(rows[: lines[0]], body, width, separator, column)
    # A mistyped entry shows as text among the data, or as numbers beside them.
    for i in range(max(lines[0] - 1, 0), min(lines[-1] + 2, len(rows))):
        cells = rows[i].cells
        if i in known or cells == header or cells[0].startswith(COMMENT):
            continue
        like_data = len(cells) == width and is_number(cells[-1]) and re.search(r"\d\d", cells[0])
        if lines[0] < i < lines[-1] or like_data:
            raise InputError(f"{rows[i]} is not a date and a value. Correct or delete that line.")
    header = header or [""] * width
    for row in body:
        # Between blanks, the cells after an empty one would move into the wrong columns.
        shifted = separator == " " and column is not None and len(row.cells) < len(header)
        if shifted or len(row.cells) > len(header):
            raise InputError(
                f"{row} has {len(row.cells)} cells where {len(header)} are expected. {_LAYOUTS}"
            )
    return body, header


def _rejoin_date(row: Row) -> Row:
    """Undo the split of "2020-01-01 12:00" at its blank."""
    cells = row.cells
    if len(cells) > 1 and ":" in cells[1] and is_date(joined := f"{cells[0]} {cells[1]}"):
        return Row(row.line, [joined, *cells[2:]])
    return row


def _headings(
    above: Sequence[Row], body: Sequence[Row], width: int, separator: str, column: object
) -> list[str]:
    """The header among the rows `above` the entries. It names a time, or comes just before them."""
    rows = []
    for row in above:
        cells = uncommented(row.cells)
        cells = [cell.removesuffix(",") for cell in cells] if separator == " " else cells
        timed = [role_of(cell) in TIME_ROLES for cell in cells]
        if len(cells) == width - 1 and timed[0] and not timed[-1] and body[0].cells[0] == "1":
            cells, timed = ["", *cells], [False, *timed]  # R's numbers of rows have no heading
        if separator == " " and len(cells) > width and all(timed[: width - 1]):
            cells = [*cells[: width - 1], " ".join(cells[width - 1 :])]  # a name of several words
        near = row is above[-1] and len(cells) == width and (separator != " " or column in cells)
        if near or (any(timed) and len(cells) >= width):
            rows.append(Row(row.line, cells))
    sample = body[:50]
    position = header_among([*rows, *sample], sample, width, separator, [])
    if position is not None and position < len(rows):
        return rows[position].cells
    return rows[-1].cells if rows and rows[-1].line == above[-1].line and separator != " " else []


def _date_columns(sheet: Sheet, first: Row, column: object) -> list[int]:
    """The columns of the date: as the headings say, or else the leading ones."""
    width, dated = len(sheet.headings), sheet.columns("date")
    if dated and width == 2:
        return dated[:1]
    if sheet.columns("year") and sheet.columns("month", "season", "day of year"):
        return time_columns(sheet.without(dated))[: max(width - 1, 3)]
    if dated:
        return time_columns(sheet)
    if is_date(first.cells[0]) or len(first.cells[0]) > 4 or width == 2:
        return [0]
    whole = all(c.removesuffix(".0").isdigit() or month_of(c) for c in first.cells[: width - 1])
    if column is None and whole and width < 5 and not (sheet.columns("year") and width == 3):
        return list(range(width - 1))
    if column is not None:
        # The date is as many leading columns as it takes to tell the rows apart.
        for count in range(1, min(width, 4)):
            if not sheet.cells.iloc[:, :count].duplicated().any():
                if not any(sheet.headings):
                    _refuse_smaller_part(sheet, count, column)
                if count == 1 or not any(sheet.headings):
                    return list(range(count))
                break
    # Unknown headings over small numbers may be a day of the year, a week or a second index.
    raise InputError(
        f"the columns of {first} are not one date and one value. {_LAYOUTS} If there are several "
        "columns of values, choose one with column=..., by its heading or its position from 0."
    )


def _refuse_smaller_part(sheet: Sheet, count: int, column: object) -> None:
    """Raise if the column after `count` parts of a date, which has no heading, could be another."""
    part, most = {1: ("month", 12), 2: ("day", 31)}.get(count, ("", 0))
    cells = sheet.cells[count].astype(str)
    if (
        count != column
        and cells.str.fullmatch(r"\d\d?").all()
        and cells.astype(int).between(1, most).all()
    ):
        raise InputError(
            f"its column {count}, counted from 0, could be the {part} or a value. Write a line of "
            f"headings above the first entry, with {part!r} over it if it is that."
        )


def _value_column(sheet: Sheet, dates: Sequence[int], column: str | int | None) -> int:
    """The column that the user chose, or the only one with numbers. Malformed ones count."""
    headings = sheet.headings
    # The unnamed first column that pandas and R write holds row numbers.
    others: list[int] = [
        c for c in sheet.cells if c not in dates and (headings[c] or c > min(dates))
    ]
    if not others:
        raise InputError(f"it has no column of values beside the date. {_LAYOUTS}")
    # CPC heads each region's anomaly ANOM, which the heading before it tells apart.
    counts = Counter(headings)
    for c in [c for c in others if headings[c] and counts[headings[c]] > 1]:
        headings[c] = f"{headings[c - 1]} {headings[c]}"
    if column is None:
        chosen: list[int] = [
            c for c in others if sheet.matching(c, re.compile(r"\W*\d").match).any()
        ]
        if len(chosen) < 2:
            return (chosen or others)[0]
        others = chosen
    else:
        found = sheet.find(column) if isinstance(column, str) else int(column)
        if found is not None and found in others:
            return found
    choices = [headings[c] or c for c in others]
    problem = "an index has one" if column is None else f"column={column!r} is none of them"
    raise InputError(
        f"it has the columns {choices} beside the date, and {problem}. Choose one, as in "
        f"column={choices[0]!r}."
    )

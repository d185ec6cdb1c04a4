"""Find a table's separator and header among the first lines of its file."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import is_date
from scieof_xr._readers.headings import role_of
from scieof_xr._readers.text import Row, split
from scieof_xr._readers.values import declared_mark, is_missing, is_number, is_value

# A comma comes late because it also marks decimals, and blanks last because names hold them.
_SEPARATORS = ";|\t, "
_COMMENT = ("#", "%")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_BODY_ROWS = 50  # enough to show what each column holds


@dataclass(frozen=True)
class Header:
    """How a file's table starts. `rows` are its first rows, and `skipped` lines precede them."""

    separator: str
    headings: list[str]
    units: list[str]
    skipped: int
    rows: list[Row]
    mark: str | None


def find_header(lines: Sequence[str], named: Collection[str]) -> Header:
    """The header in the first `lines` of a file. It is likely to hold the `named` headings."""
    if not any(line.strip() for line in lines):
        raise InputError("it is empty. Check that it was saved or downloaded in full.")
    fallback = None
    for separator in _SEPARATORS:
        if separator != " " and not any(separator in line for line in lines):
            continue
        if separator == " " and fallback and _spans_its_rows(fallback):
            break
        rows = [Row(number, split(line, separator)) for number, line in enumerate(lines, start=1)]
        rows = [row for row in rows if row.cells]
        if (position := _header_position(rows, separator, named)) is not None:
            header = _header(rows, position, separator)
            if _usual(header.headings, named):
                return header
            fallback = fallback or header
    if fallback:
        return fallback
    shown = next(line for line in lines if line.strip())[:60]
    raise InputError(
        f"no line of headings with rows of data below it was found (the file starts {shown!r}). "
        "Give each column a heading, and separate the cells by commas, semicolons or tabs."
    )


def _spans_its_rows(header: Header) -> bool:
    """Whether three or more headings match the widest row, as they would not by chance."""
    return 2 < len(header.headings) == max((len(row.cells) for row in header.rows), default=0)


def _usual(cells: Sequence[str], named: Collection[str]) -> int:
    """How many cells are headings that the user named, or that tables often have."""
    known = {name.lower() for name in named}
    return sum(bool(role_of(cell)) or cell.lower() in known for cell in cells)


def _kind(cell: str) -> str:
    return "number" if is_number(cell) else "date" if is_date(cell) else "text"


def _header_position(rows: Sequence[Row], separator: str, named: Collection[str]) -> int | None:
    """The row with the most usual headings that spans the table, or else the one above the data."""
    body = [row for row in rows if _has_figures(row.cells)][-_BODY_ROWS:]
    widths = Counter(len(row.cells) for row in body if len(row.cells) > 1)
    if widths.total() <= len(body) / 4:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    scores = {}
    for position, row in enumerate(rows):
        cells = _uncommented(row.cells)
        # R leaves out the heading of its row names, and a blank splits a date from its time.
        fits = width - len(cells) in (0, 1) if separator == " " else len(cells) >= width - 1
        if fits and len(cells) > 1 and row.line < body[-1].line:
            scores[position] = (len(cells) >= width, _usual(cells, named), sum(map(bool, cells)))
    kinds = _column_kinds(body)
    headed = [i for i, score in scores.items() if score[1] and not _fits(rows[i].cells, kinds)]
    if headed:
        return max(headed, key=lambda i: (scores[i][1] > 1, *scores[i]))
    first = next((i for i in scores if _fits(rows[i].cells, kinds)), len(rows))
    above = [i for i in scores if first - 3 <= i < first and not is_date(rows[i].cells[0])]
    # Rows of group names above the header, and of units below it, leave some cells empty.
    return max(above, key=scores.__getitem__, default=None)


def _has_figures(cells: Sequence[str]) -> bool:
    return not cells[0].startswith(_COMMENT) and any(re.match(r"\W?\d", cell) for cell in cells)


def _uncommented(cells: list[str]) -> list[str]:
    if cells[0] in _COMMENT and len(cells) > 1:
        return cells[1:]
    return [cells[0].lstrip("#% "), *cells[1:]]


def _column_kinds(body: Sequence[Row]) -> dict[int, str]:
    """The columns that mostly hold numbers or dates, and which of the two."""
    counts: dict[int, Counter[str]] = {}
    for row in body:
        for column, cell in enumerate(row.cells):
            if not is_missing(cell):
                counts.setdefault(column, Counter())[_kind(cell)] += 1
    kinds = {
        column: max(("date", "number", "text"), key=count.__getitem__)
        for column, count in counts.items()
    }
    return {column: kind for column, kind in kinds.items() if kind != "text"}


def _fits(cells: Sequence[str], kinds: dict[int, str]) -> bool:
    """Whether a row has dates and numbers where the rows of data have them."""
    typed = [(cell, kinds[column]) for column, cell in enumerate(cells) if column in kinds]
    return not all(is_missing(cell) for cell, _ in typed) and all(
        is_date(cell) if kind == "date" else is_value(cell) for cell, kind in typed
    )


def _header(rows: Sequence[Row], position: int, separator: str) -> Header:
    headings, below = _uncommented(rows[position].cells), list(rows[position + 1 :])
    skipped, units = rows[position].line, []
    if len(below) > 1 and _holds_units(below[0].cells, below[1].cells):
        skipped, units = below[0].line, [cell.strip("()[]") for cell in below.pop(0).cells]
        units = ["" if is_missing(cell) else cell for cell in units]
    data = [row.cells for row in below if _has_figures(row.cells)]
    if separator != "," and data and max(map(len, data)) == len(headings) + 1:
        clocks = [i for i, cell in enumerate(data[0]) if _TIME_OF_DAY.fullmatch(cell)]
        if separator == " " and clocks:
            headings.insert(clocks[0], "time of day")
        elif all(len(cells) > len(headings) for cells in data):
            headings.insert(0, "")
    return Header(separator, headings, units, skipped, below, declared_mark(rows[:position]))


def _holds_units(cells: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a row has no figures, and words or dashes above those of the next row."""
    pairs = zip(cells, following, strict=False)
    return (
        not any(_kind(cell) != "text" for cell in cells if cell != "1")
        and not cells[0].startswith(_COMMENT)
        and not (is_missing(cells[-1]) and cells[0] and not any(map(is_date, following)))
        and any(cell and is_number(below) for cell, below in pairs)
    )

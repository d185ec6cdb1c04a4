"""Find a table's separator and header among the first lines of its file."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from scieof_xr._errors import InputError
from scieof_xr._readers.dates import is_date, month_of
from scieof_xr._readers.headings import ID_ROLES, SITE_ROLES, TIME_ROLES, role_of
from scieof_xr._readers.numbers import declared_marks, is_missing, is_number, is_value
from scieof_xr._readers.text import Row, split

# A comma comes late because it also marks decimals, and blanks last because names hold them.
_SEPARATORS = ";|\t, "
COMMENT = ("#", "%")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
# Between blanks a sentence splits into cells as a header does. These are words that only it has.
_PROSE = re.compile(r".*:|\d+:\d\d:\d\d|the|of|and|are|is|was|were|for|from|with|by|th[ie]se?")
_LABEL = re.compile(r"(data_)?(fields|columns|variables):", re.IGNORECASE)
_CPT_UNITS = re.compile(r"cpt:units=([^,;\s]+)")
_RARE_ROLES = ("season", "instrument")  # their headings are also the words of titles
_LARGEST_PARTS = {"year": 9999, "month": 12, "day": 31}
_BODY_ROWS = 50  # enough to show what each column holds


@dataclass(frozen=True)
class Header:
    """How a file's table starts. `rows` are its first rows, and `skipped` lines precede them.

    `marks` are the missing marks that notes declare. `site_rows` are those between the header and
    the data that give each column's position or name.
    """

    separator: str
    headings: list[str]
    units: list[str]
    skipped: int
    rows: list[Row]
    marks: tuple[str, ...]
    site_rows: list[Row]


class _Score(NamedTuple):
    """What speaks for a row as the header, with what matters most first."""

    several: bool  # it has several usual headings
    spans: bool  # it has a cell for every column
    usual: int
    filled: int  # rows of group names above the header, and of units below, leave cells empty
    timed: bool  # it names a time
    undated: int  # less for each date in it, as a title has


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
        if header := _header_with_sites(rows, separator):
            return header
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
    return sum(role_of(cell) not in (None, *_RARE_ROLES) or cell.lower() in known for cell in cells)


def _kind(cell: str) -> str:
    return "number" if is_number(cell) else "date" if is_date(cell) else "text"


def _header_position(rows: Sequence[Row], separator: str, named: Collection[str]) -> int | None:
    body = [row for row in rows if _has_figures(row.cells)][-_BODY_ROWS:]
    widths = Counter(len(row.cells) for row in body if len(row.cells) > 1)
    if widths.total() <= len(body) / 4:
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    return header_among(rows, body, width, separator, named)


def header_among(
    rows: Sequence[Row], body: Sequence[Row], width: int, separator: str, named: Collection[str]
) -> int | None:
    """The row with the most usual headings that spans the table, or else the one above the data.

    `body` holds some rows of data, and `width` is their usual number of cells.
    """
    kinds = _column_kinds(body)
    scores = {}
    for position, row in enumerate(rows):
        cells = uncommented(row.cells)
        # R leaves out the heading of its row names, and a blank splits a date from its time.
        fits = width - len(cells) in (0, 1) if separator == " " else len(cells) >= width - 1
        prose = separator == " " and any(map(_PROSE.fullmatch, cells))
        if fits and len(cells) > 1 and row.line < body[-1].line and not prose:
            # A word of a remark may be a usual heading, as "Mon" is, but not over such a column.
            sure = [h for i, h in enumerate(cells) if len(cells) != width or _may_head(h, i, body)]
            usual, timed = _usual(sure, named), any(role_of(h) in TIME_ROLES for h in sure)
            filled, dates = sum(map(bool, cells)), sum(map(is_date, cells))
            scores[position] = _Score(usual > 1, len(cells) >= width, usual, filled, timed, -dates)
    first = next((i for i in scores if _fits(rows[i].cells, kinds)), len(rows))
    # A comment that more words follow is a remark, unless it plainly is a header.
    for i in [i for i in scores if i < first and rows[i].cells[0].startswith(COMMENT)]:
        words = (re.search(r"[^\W\d_]", c) for row in rows[i + 1 : first] for c in row.cells)
        is_plain = scores[i].several or role_of(uncommented(rows[i].cells)[0]) in TIME_ROLES
        if not is_plain and any(words):
            del scores[i]
    headed = [i for i, score in scores.items() if score.usual and not _fits(rows[i].cells, kinds)]
    # A header with figures below it, and then another header, starts a table about the station.
    last = max((i for i in headed if i < first and scores[i].timed and scores[i].spans), default=0)
    headed = [i for i in headed if not (i + 1 < last and is_number(rows[i + 1].cells[0]))]
    above = [i for i in scores if first - 3 <= i < first and not is_date(rows[i].cells[0])]
    return max(headed or above, key=scores.__getitem__, default=None)


def _may_head(heading: str, column: int, body: Sequence[Row]) -> bool:
    """Whether most cells of a column are what a heading of a year, month or day announces."""
    if (most := _LARGEST_PARTS.get(role_of(heading) or "")) is None:
        return True
    cells = [row.cells[column].removesuffix(".0") for row in body if column < len(row.cells)]
    return len(cells) <= 2 * sum(
        int(cell) <= most or len(cell) in (6, 8)
        if cell.isdecimal()
        else role_of(heading) != "year" and (is_date(cell) or month_of(cell) is not None)
        for cell in cells
    )


def _header_with_sites(rows: Sequence[Row], separator: str) -> Header | None:
    """The header of a wide table whose ids have rows of positions below them, as CPT's have."""
    roles = [role_of(next(filter(None, row.cells))) for row in rows]
    placed = [i for i, role in enumerate(roles) if role in SITE_ROLES]
    placed = [i for i in placed if i and any(map(is_number, rows[i].cells))]
    if len(placed) < 2:
        return None
    start = end = placed[0]
    while end < len(rows) and roles[end] in (*SITE_ROLES, *ID_ROLES):
        end += 1
    width = len(rows[start].cells)
    while (
        start > 1 and roles[start - 1] in ID_ROLES and roles[start - 2] in (*ID_ROLES, *TIME_ROLES)
    ):
        start -= 1
    top, units = start - 1, []
    if top and roles[top - 1] in TIME_ROLES and _holds_units(rows[top].cells, rows[start].cells):
        top, units = top - 1, _units_in(rows[top])
    ids = rows[top].cells
    # Blanks hide an empty cell above the dates, and R leaves it out.
    lacks_corner = separator == " " or (ids[0] and role_of(ids[0]) is None)
    ids = ["", *ids] if len(ids) == width - 1 and lacks_corner else ids
    if end == len(rows) or len(ids) < max(width, 2) or not re.match(r"\d", rows[end].cells[0]):
        return None
    headings = ids if role_of(ids[0]) in TIME_ROLES else ["time", *ids[1:]]
    notes = " ".join(cell for row in rows[:top] for cell in row.cells)
    units = units or _CPT_UNITS.findall(notes)[:1] * len(ids)
    marks, below = declared_marks(rows[:top]), list(rows[end:])
    return Header(separator, headings, units, rows[end - 1].line, below, marks, [*rows[start:end]])


def _has_figures(cells: Sequence[str]) -> bool:
    return not cells[0].startswith(COMMENT) and any(re.match(r"\W?\d", cell) for cell in cells)


def uncommented(cells: list[str]) -> list[str]:
    """A row's cells without the sign of a comment, or a label such as GML's "data_fields:"."""
    if cells[0] in COMMENT and len(cells) > 1:
        return cells[2:] if len(cells) > 2 and _LABEL.fullmatch(cells[1]) else cells[1:]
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
    headings, below = uncommented(rows[position].cells), list(rows[position + 1 :])
    skipped, units = rows[position].line, []
    if len(below) > 1 and _holds_units(below[0].cells, below[1].cells):
        skipped, units = below[0].line, _units_in(below.pop(0))
    data = [row.cells for row in below if _has_figures(row.cells)]
    if separator != "," and data and max(map(len, data)) == len(headings) + 1:
        clocks = [i for i, cell in enumerate(data[0]) if _TIME_OF_DAY.fullmatch(cell)]
        if separator == " " and clocks:
            headings.insert(clocks[0], "time of day")
        elif all(len(cells) > len(headings) for cells in data):
            headings.insert(0, "")
    if separator == " " and len(units) < len(headings):
        units = _under_quantities(units, headings)
    return Header(separator, headings, units, skipped, below, declared_marks(rows[:position]), [])


def _under_quantities(units: Sequence[str], headings: Sequence[str]) -> list[str]:
    """Units between blanks, where times and ids have none; none at all if others lack them too."""
    keys = [not heading or role_of(heading) in (*TIME_ROLES, *ID_ROLES) for heading in headings]
    if len(units) != keys.count(False):
        return []
    remaining = iter(units)
    return ["" if is_key else next(remaining) for is_key in keys]


def _units_in(row: Row) -> list[str]:
    units = [cell.strip("()[]") for cell in row.cells]
    return ["" if is_missing(cell) else cell for cell in units]


def _holds_units(cells: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a row has no figures, and words or dashes above those of the next row."""
    pairs = zip(cells, following, strict=False)
    return (
        not any(_kind(cell) != "text" for cell in cells if cell != "1")
        and not cells[0].startswith(COMMENT)
        and not (is_missing(cells[-1]) and cells[0] and not any(map(is_date, following)))
        and any(cell and is_number(below) for cell, below in pairs)
    )

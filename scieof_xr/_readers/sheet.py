"""A table's columns as numbers, dates or text, from a file or a DataFrame."""

import io
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from scieof_xr._errors import InputError, warn
from scieof_xr._memory import require_memory
from scieof_xr._readers.header import Header, find_header
from scieof_xr._readers.headings import ID_ROLES, TIME_ROLES, name_and_units, role_of
from scieof_xr._readers.numbers import Notation, evident_decimal, is_value
from scieof_xr._readers.text import Row, as_utf8, plain, read_bytes, trimmed, unannotated
from scieof_xr._types import Array

# Thirty years of hourly values at 200 stations, as a long table, come to 53 million rows and 2 GB.
_MOST_BYTES = 4 * 10**9
_MOST_COLUMNS = 200_000  # the largest network, GHCN-Daily, has about 130,000 stations
_MEMORY_PER_BYTE = 5  # the text, its columns and the Dataset together
_TOO_LARGE = "Split it by years or stations, and join the Datasets with xr.concat."
# The header is sought in this many lines, or in fewer if they are long.
_HEAD_LINES, _HEAD_BYTES, _LEAST_HEAD_LINES = 1000, 100_000, 12
_USUAL_GAPS = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "null", "NULL", "-"]
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|gesamt):?", re.IGNORECASE)
_KEY_ROLES = (*TIME_ROLES, *ID_ROLES, "region", "instrument", "variable")


@dataclass(frozen=True)
class Sheet:
    """A table whose columns are numbered from 0, so that headings may repeat or be empty.

    Text is categorical, with NaN for an empty cell. The index of `cells` holds each row's line in
    the file, or its position in the user's DataFrame; `counted_in` says which. `sites` has the
    positions that a wide table gives in rows below its ids, as a table with a row for each id.
    """

    cells: pd.DataFrame
    headings: list[str]
    units: list[str]
    counted_in: str
    notation: Notation
    sites: "Sheet | None" = None

    def where(self, row: int) -> str:
        """A row's place, for a message."""
        return f"{self.counted_in} {self.cells.index[row]}"

    def columns(self, *roles: str) -> list[int]:
        """The columns whose headings give them one of these roles."""
        return [column for column in self.cells if role_of(self.headings[column]) in roles]

    def find(self, heading: str) -> int | None:
        """The column with a heading, in that letter case or else in any."""
        folds: tuple[Callable[[str], str], ...] = (str, lambda text: plain(text).strip().lower())
        found = (c for fold in folds for c in self.cells if fold(self.headings[c]) == fold(heading))
        return next(found, None)

    def require(self, heading: str, keyword: str) -> int:
        """The column that a keyword names."""
        if (column := self.find(heading)) is None:
            raise InputError(f"{keyword}={heading!r} is not among {self.listed()}. Name one.")
        return column

    def require_filled(self, column: int, what: str) -> None:
        """Refuse a column with an empty cell, where each row needs `what` it holds."""
        if (empty := self.cells[column].isna().to_numpy()).any():
            raise InputError(
                f"{self.where(empty.argmax())} has no {what} in {self.headings[column]!r}. Fill "
                "it in, or delete the row."
            )

    def combinations(self, columns: Sequence[int]) -> tuple[Array, list[Array]]:
        """Each row's number among the distinct rows of some columns, and those rows by column."""
        codes = pd.factorize(self.cells[columns[0]], use_na_sentinel=False)[0]
        for column in columns[1:]:
            own, distinct = pd.factorize(self.cells[column], use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + own)[0]
        rows = np.empty(codes.max() + 1, dtype=np.intp)
        rows[codes] = np.arange(len(codes))
        picked = [self.cells[column].iloc[rows] for column in columns]
        return codes, [np.asarray(c, dtype=object) if is_text(c) else c.to_numpy() for c in picked]

    def with_column(self, heading: str, cells: Array | pd.Categorical) -> "Sheet":
        """The table with one more column."""
        table = self.cells.copy()
        table[len(self.headings)] = cells
        headings, units = [*self.headings, heading], [*self.units, ""]
        return replace(self, cells=table, headings=headings, units=units)

    def without(self, columns: Collection[int]) -> "Sheet":
        """The other columns, which keep their numbers."""
        return replace(self, cells=self.cells.drop(columns=list(columns)))

    def matching(self, column: int, test: Callable[[str], object]) -> Array:
        """Which cells of a column are text that passes a test."""
        if not is_text(cells := self.cells[column]):
            return np.zeros(len(cells), dtype=bool)
        passed = np.array([bool(test(text)) for text in cells.cat.categories.tolist()] + [False])
        return np.asarray(passed[cells.cat.codes])

    def listed(self) -> str:
        """The first few headings, for a message."""
        more = f" and {len(self.headings) - 12} more" if len(self.headings) > 12 else ""
        return f"the columns {self.headings[:12]}{more}"


def is_text(column: pd.Series) -> bool:
    """Whether a column of a `Sheet` holds text."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def from_file(
    path: Path, named: Collection[str], notation: Notation, encoding: str | None
) -> Sheet:
    """Read a text file. The `named` columns stay text, like those of ids and dates."""
    raw = read_bytes(path, _MOST_BYTES, "a table of stations", _TOO_LARGE)
    require_memory(_MEMORY_PER_BYTE * len(raw), "it", _TOO_LARGE)
    raw = unannotated(as_utf8(raw, encoding))
    header = find_header(_head(raw), named)
    keys = {name.lower() for name in named}
    width = max(len(header.headings), *(len(row.cells) for row in header.rows), 0)
    headings = header.headings + [""] * (width - len(header.headings))
    text = {i for i, h in enumerate(headings) if role_of(h) in _KEY_ROLES or h.lower() in keys}
    figures = [c for row in header.rows for i, c in enumerate(row.cells) if i not in text]
    evident = evident_decimal(figures)
    notation = replace(
        notation,
        usual_decimal=evident or ("," if header.separator == ";" else None),
        missing=(*notation.missing, *header.marks),
    )
    # Whatever is not plainly a number stays text, and so do ids with leading zeros.
    for row in header.rows[:20]:
        text |= {i for i, c in enumerate(row.cells) if not is_value(c) or re.match(r"0\d", c)}
    if header.separator == " ":
        text.add(len(header.headings) - 1)  # so that a short row can be told from "NA"
    decimal = notation.decimal or evident or "."
    cells = _parse(raw, header, width, text, "." if header.separator == "," else decimal)
    units = header.units + [""] * (width - len(header.units))
    sites = _transposed(header, notation) if header.site_rows else None
    sheet = _without_notes(Sheet(cells, headings, units, "line", notation, sites))
    _check_widths(sheet, header)
    return _without_idle_columns(sheet)


def from_frame(table: pd.DataFrame, notation: Notation) -> Sheet:
    """Take a DataFrame's index and columns, and leave the DataFrame as it is."""
    if table.columns.nlevels == 2:  # variables, then stations, as `pivot` gives them
        table = table.rename_axis(columns=[None, "station"]).stack(future_stack=True)
    if table.columns.nlevels > 2:
        raise InputError(f"its columns have {table.columns.nlevels} levels. Give them one or two.")
    index = table.index
    levels = [index.get_level_values(i) for i in range(index.nlevels)]
    levels = [level for level in levels if not _numbers_rows(level)]
    levels = [v for v in levels if v.name is None or v.name not in table.columns]
    named = [(level.name, level) for level in levels] + list(table.items())
    headings = ["" if name is None else trimmed(plain(str(name))) for name, _ in named]
    cells = pd.DataFrame({i: _typed(pd.Series(c.array)) for i, (_, c) in enumerate(named)})
    sheet = Sheet(cells, headings, [""] * len(headings), "row", notation)
    return _without_idle_columns(_without_notes(sheet))


def from_rows(rows: Sequence[Row], headings: list[str], notation: Notation) -> Sheet:
    """Take lines that are split already, and have no more cells than there are headings."""
    table = pd.DataFrame([row.cells + [""] * (len(headings) - len(row.cells)) for row in rows])
    cells = pd.DataFrame({i: _typed(column) for i, column in table.items()})
    cells.index = [row.line for row in rows]
    return Sheet(cells, headings, [""] * len(headings), "line", notation)


def _transposed(header: Header, notation: Notation) -> Sheet:
    """The rows of positions below a header, as a table of sites."""
    labels = [next(filter(None, row.cells)) for row in header.site_rows]
    names = [role_of(label) or label if label.startswith("cpt:") else label for label in labels]
    rows = [
        Row(
            c + 1,
            [
                name_and_units(heading)[0],
                *("".join(row.cells[c : c + 1]) for row in header.site_rows),
            ],
        )
        for c, heading in enumerate(header.headings)
        if heading and role_of(heading) not in TIME_ROLES
    ]
    return replace(from_rows(rows, ["station", *names], notation), counted_in="column")


def _numbers_rows(index: pd.Index) -> bool:
    """Whether an index is pandas's own count, perhaps of several tables joined, and so no id."""
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    return not index.is_unique or index.equals(pd.RangeIndex(len(index)))


def _head(raw: bytes) -> list[str]:
    lines: list[str] = []
    size = 0
    for line in islice(io.BytesIO(raw), _HEAD_LINES):
        count = max(line.count(mark) for mark in (b",", b";", b"\t", b"|", b" "))
        if count > _MOST_COLUMNS or len(line) > 100 * _MOST_COLUMNS:
            raise InputError(
                f"line {len(lines) + 1} is too long: a table may have {_MOST_COLUMNS:,} columns. "
                f"{_TOO_LARGE}"
            )
        lines.append(plain(line.decode().rstrip("\n")))
        size += 0 if line.startswith(b"#") else len(line)
        if size > _HEAD_BYTES and len(lines) >= _LEAST_HEAD_LINES:
            break
    return lines


def _parse(raw: bytes, header: Header, width: int, text: set[int], decimal: str) -> pd.DataFrame:
    """The rows below the header, by pandas: the `text` columns as text, others as numbers."""
    source = io.BytesIO(raw)
    # Skipped by hand, since pandas would pair a title's stray quotation mark with a later one.
    start = sum(map(len, islice(source, header.skipped)))
    separator = header.separator.encode()
    if header.separator != " ":  # empty cells at the end of a line count for pandas
        first = source.readline()
        width = max(width, *(line.count(separator) + 1 for line in [first, *islice(source, 20)]))

    def read(text: set[int]) -> pd.DataFrame:
        source.seek(start)
        return pd.read_csv(
            source,
            sep=r"\s+" if header.separator == " " else header.separator,
            names=range(width),
            dtype=dict.fromkeys(text, object),  # as "category", pandas 3.1 would read 007 as 7
            na_values={i: [""] if i in text else _USUAL_GAPS for i in range(width)},
            keep_default_na=False,
            decimal=decimal,
            skipinitialspace=header.separator != "\t",
            skip_blank_lines=False,
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            cells = _read_numbers_or_text(read, text)
        except pd.errors.ParserError as error:
            raise InputError(_parser_message(str(error), header)) from None
    return _numbered_by_line(cells, header.skipped + 1)


def _read_numbers_or_text(read: Callable[[set[int]], pd.DataFrame], text: set[int]) -> pd.DataFrame:
    cells = read(text)
    # A column with a word far down comes back part numbers and part text, so it is read again.
    mixed = {i for i, dtype in cells.dtypes.items() if i not in text and dtype.kind not in "fiu"}
    return read(text | mixed) if mixed else cells


def _numbered_by_line(cells: pd.DataFrame, first: int) -> pd.DataFrame:
    """Clean the text, and count the lines, of which a quoted text may take several."""
    taken = np.ones(len(cells), dtype=np.int64)
    columns = {}
    for number, column in cells.items():
        if column.dtype == object:
            codes, texts = pd.factorize(column.to_numpy())
            column = pd.Series(pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object)))
            breaks = np.array([text.count("\n") for text in texts] + [0])
            if breaks.any():
                taken += breaks[codes]
        columns[number] = _typed(column)
    return pd.DataFrame(columns, copy=False).set_axis(first + np.cumsum(taken) - taken)


def _parser_message(error: str, header: Header) -> str:
    if found := re.search(r"in line (\d+), saw (\d+)", error):
        return _wrong_width(f"line {header.skipped + int(found[1])}", "more", header)
    if found := re.search(r"inside string starting at row (\d+)", error):
        line = header.skipped + int(found[1]) + 1
        return f"line {line} opens a quotation mark that is never closed. Correct that line."
    return f"it is not a well-formed table ({error.strip()}). Save it again as CSV."


def _wrong_width(where: str, than: str, header: Header) -> str:
    remedy = "Put quotation marks around a cell that holds the separator, or add a heading."
    if than == "fewer":
        remedy = "Between blanks an empty cell leaves no trace, so write NA in it."
    return f"{where} has {than} cells than the {len(header.headings)} headings. {remedy}"


def _check_widths(sheet: Sheet, header: Header) -> None:
    width = len(header.headings)
    beyond = sheet.cells.iloc[:, width:].notna().to_numpy().any(axis=1)
    if beyond.any():
        raise InputError(_wrong_width(sheet.where(beyond.argmax()), "more", header))
    if header.separator == " " and (short := sheet.cells[width - 1].isna().to_numpy()).any():
        raise InputError(_wrong_width(sheet.where(short.argmax()), "fewer", header))


def _typed(column: pd.Series) -> pd.Series:
    """A column as NumPy's numbers, as dates in UTC, or as clean categorical text."""
    if is_text(column) and column.cat.categories.dtype.kind in "fiuM":
        column = pd.Series(np.asarray(column))
    if column.dtype == object:
        column = column.infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None)
    if column.dtype.kind in "fiub":
        whole = column.dtype.kind in "iu" and not column.hasnans
        return pd.Series(column.to_numpy("i8") if whole else column.to_numpy("f8", na_value=np.nan))
    if column.dtype.kind in "Mm":
        return column
    codes, texts = (column.cat.codes, column.cat.categories) if is_text(column) else _coded(column)
    cleaned = [trimmed(t if t.isascii() else plain(t)) or None for t in map(str, texts.tolist())]
    merged, distinct = pd.factorize(np.array([*cleaned, None], dtype=object))
    return pd.Series(pd.Categorical.from_codes(merged[codes], pd.Index(distinct, dtype=object)))


def _coded(column: pd.Series) -> tuple[Array, pd.Index]:
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists, or other cells that cannot be compared
        codes, distinct = pd.factorize(column.map(str))
    return codes, distinct


def _without_notes(sheet: Sheet) -> Sheet:
    """Leave out empty rows, comments, repeats of the header, footnotes and a last row of totals."""
    cells = sheet.cells
    filled = cells.notna().to_numpy()
    counts = filled.sum(axis=1)
    keep = counts > 0
    if keep.any():
        first = int(filled.any(axis=0).argmax())
        # "#12" may be a station's id, but then its row is about as full as the others.
        marked = sheet.matching(first, lambda text: text.startswith("#"))
        keep &= ~sheet.matching(first, lambda text: re.match(r"#+(\s|$)", text))
        keep &= ~(marked & (counts == 1))
        keep &= ~_repeats_header(sheet, first)
        _drop_footer(sheet, keep, filled)
    if not keep.any():
        raise InputError("it has no rows of data. Check that it is complete.")
    if keep.all():
        return sheet
    kept = {
        i: c.cat.remove_unused_categories() if is_text(c) else c for i, c in cells[keep].items()
    }
    return replace(sheet, cells=pd.DataFrame(kept, copy=False))


def _repeats_header(sheet: Sheet, first: int) -> Array:
    """The rows where files were joined end to end."""
    repeats = sheet.matching(first, sheet.headings[first].__eq__)
    for row in np.flatnonzero(repeats)[:10_000]:
        pairs = zip(sheet.cells.iloc[row], sheet.headings, strict=False)
        repeats[row] = all(c == h for c, h in pairs if isinstance(c, str))
    return repeats


def _drop_footer(sheet: Sheet, keep: Array, filled: Array) -> None:
    """Clear `keep` for the last rows while they are prose or totals."""
    for row in np.flatnonzero(keep)[:-_HEAD_LINES:-1]:
        found = [sheet.cells.iat[row, column] for column in np.flatnonzero(filled[row])[:50]]
        words = [cell for cell in found if isinstance(cell, str) and not re.match(r"\W?\d", cell)]
        totals = [word for word in words if _SUMMARY.fullmatch(word)]
        if totals and len(words) < len(found):
            warn(f"The table's {sheet.where(row)} holds {totals[0]!r}, so it was left out.")
        elif len(words) < len(found) or filled[row].all():
            return
        keep[row] = False


def _without_idle_columns(sheet: Sheet) -> Sheet:
    """Leave out the empty columns that have no heading."""
    headings = [re.sub(r"^Unnamed: \d+$", "", heading) for heading in sheet.headings]
    headings += [""] * (sheet.cells.shape[1] - len(headings))
    idle = [i for i in sheet.cells if not headings[i] and sheet.cells[i].isna().all()]
    units = sheet.units + [""] * (len(headings) - len(sheet.units))
    return replace(sheet, cells=sheet.cells.drop(columns=idle), headings=headings, units=units)

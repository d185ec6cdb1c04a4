"""Text files as rows of cells, however Windows or a spreadsheet saved them."""

import codecs
import contextlib
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scieof_xr._errors import InputError
from scieof_xr._memory import require_memory

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = (
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "a workbook or a zip archive; save the table as CSV"),
    ((b"\x89HDF", b"CDF\x01", b"CDF\x02"), "a netCDF file; open it with xarray"),
)
# An hourly index since 1900 has 1.1 million lines and 30 MB; a daily one has a twentieth of that.
_MOST_BYTES = 50 * 10**6
_MOST_LINES = 1_200_000
_LONGEST_LINE = 10_000
_NOT_AN_INDEX = "Cut it to the dates and the column that you need, or try sx.read_stations."
_GLANCE = 2**16  # bytes that show a file's encoding
_GZIP = b"\x1f\x8b"
_PIECE = 2**24  # bytes that are unpacked between checks of the size
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_DECLARED_SIGN = re.compile(rb"marked (?:with|by) an? ([*#$+])[ ,.]")
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_PLAIN = str.maketrans("\u2212\u2013\u2010", "---", "\ufeff\u200b\u200e\u200f\x1a")
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"']*+([A-Za-z]{3,9}([ -]|["']?[,;|\t][ "']*))?-?\d""")
# Fixed-width values touch when they fill their field: "2006 10 26-99.000".
_BLANKS = re.compile(r"\s+|(?<=\d)(?=-\d+[.,]\d)")
# "1950 1 1 0,365": numbers that blanks alone separate, so a comma is a decimal one.
_DECIMAL_COMMA = re.compile(r"\s*\d[\d/.-]*([\sT]+\d+:[\d:]+)?(\s+-?\d+(,\d+)?(-\d+,\d+)*)+\s*$")


class UnclearError(InputError):
    """A fault in a table that a keyword of `read_stations` would settle, as `hint` says."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.hint = hint


@contextlib.contextmanager
def reading(subject: str, *, hints: bool) -> Iterator[None]:
    """Say in each error which table it is about and, with `hints`, which keyword settles it."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read the {subject}: {error.strerror}. Give the path of a local file."
        ) from None
    except UnclearError as error:
        raise InputError(
            f"Cannot read the {subject}: {error} {error.hint * hints}".strip()
        ) from None
    except InputError as error:
        raise type(error)(f"Cannot read the {subject}: {error}") from None


class Row(NamedTuple):
    """The cells of one line, trimmed, without empty ones at the end."""

    line: int
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.line} ({' '.join(self.cells)[:60].strip()!r})"


def read_rows(path: Path) -> tuple[list[Row], str]:
    """An index file's rows that are not blank, and its separator (a space for any blanks)."""
    raw = unannotated(as_utf8(read_bytes(path, _MOST_BYTES, "an index file", _NOT_AN_INDEX)))
    if (count := raw.count(b"\n")) > _MOST_LINES:
        raise InputError(
            f"it has {count:,} lines, and an index file may have {_MOST_LINES:,}. {_NOT_AN_INDEX}"
        )
    lines = plain(raw.decode()).split("\n")
    longest = max(range(len(lines)), key=lambda i: len(lines[i]))
    if len(lines[longest]) > _LONGEST_LINE:
        raise InputError(
            f"line {longest + 1} has {len(lines[longest]):,} characters, and a line of an index "
            f"file may have {_LONGEST_LINE:,}. {_NOT_AN_INDEX}"
        )
    separator = _separator(lines)
    rows = (Row(number, split(line, separator)) for number, line in enumerate(lines, start=1))
    return [row for row in rows if row.cells], separator


def read_bytes(path: Path, most: int, kind: str, remedy: str) -> bytes:
    """A file's content, unpacked. More than `most` bytes are refused, unread if that is known."""
    size = path.stat().st_size
    with path.open("rb") as file:
        # A pipe has no size, so it is read up to the limit.
        raw = b"" if size > most else file.read(size or most + 1)
    if raw.startswith(_GZIP) and len(raw) <= most:
        raw = _unpacked(raw, most, remedy)
    if max(size, len(raw)) > most:
        found = f"{size / 1e6:,.0f} MB" if size > most else "too much"
        raise InputError(f"it holds {found}, and {kind} may hold {most / 1e6:,.0f} MB. {remedy}")
    return raw


def _unpacked(raw: bytes, most: int, remedy: str) -> bytes:
    """The content of a gzip file, which stops soon after `most` bytes."""
    content = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(raw)) as file:
            while content.tell() <= most and (piece := file.read(_PIECE)):
                content.write(piece)
                require_memory(2 * content.tell(), "it", remedy)
    except (OSError, EOFError, zlib.error):
        raise InputError("it is a damaged or incomplete gzip file. Download it again.") from None
    return content.getvalue()


def as_utf8(raw: bytes, encoding: str | None = None) -> bytes:
    """Text in a stated or evident encoding as UTF-8, with every line ended by a line feed."""
    for starts, kind in _NOT_TEXT:
        if raw.startswith(starts):
            raise InputError(f"it is {kind}.")
    if encoding or not raw.isascii() or b"\0" in raw:
        raw = _decode(raw, encoding).encode()
    # Fixed-width exports pad their texts with a few NULs; binary files have them throughout.
    if b"\0" in raw:
        if _CONTROL.search(raw, 0, _GLANCE) or raw.rstrip().endswith(b"\0" * 64):
            raise InputError("it is not a text file, or it is damaged. Save the table as CSV.")
        raw = raw.replace(b"\0", b" ")
    if re.search(rb"<(!doctype html|html)", raw[:500], re.IGNORECASE):
        raise InputError("it is a web page. Download the data file itself.")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw


def unannotated(raw: bytes) -> bytes:
    """Text without the signs after numbers that its notes explain, as in "marked with a *".

    The Met Office's station files have those, and the word Provisional after their latest rows.
    """
    if not (signs := b"".join(_DECLARED_SIGN.findall(raw, 0, _GLANCE))):
        return raw
    raw = re.sub(rb"(?m)(?<=\d)[%s]+(?=[\s,;]|$)" % signs, b"", raw)
    return re.sub(rb"(?m)(?<=[\d-]) +Provisional *$", b"", raw)


def plain(text: str) -> str:
    """Text with typographic digits, signs and spaces as plain ones, and no invisible marks."""
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, trimmed, without empty ones at the end."""
    if '"' in line and (separator != " " or line.count('"') % 2 == 0):
        line = line.replace("\t", " ").strip() if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a quotation mark that is never closed, in a very long line
            cells = line.split(separator)
    else:
        cells = _BLANKS.split(line.strip()) if separator == " " else line.split(separator)
    cells = [trimmed(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def trimmed(cell: str) -> str:
    """A cell without the blanks and quotation marks around it, or a spreadsheet's sign of text.

    That sign is an apostrophe before the text, as in '007 or '=x, or a formula such as ="007".
    """
    cell = cell.strip()
    if cell.startswith("'") and not cell.endswith("'"):
        return cell[1:].lstrip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].replace('""', '"').strip()
    return cell.strip("\"' ")


def _decode(raw: bytes, stated: str | None) -> str:
    if stated:
        try:
            return raw.decode(stated).removeprefix("\ufeff")
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f"it cannot be read with encoding={stated!r} ({error}). Name another."
            ) from None
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8-sig")
    head = raw[:_GLANCE]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess only garbles words.
        # Each byte still gets a character of its own, so that different names stay different.
        if encoding == "utf-8-sig":
            return codecs.charmap_decode(raw, "strict", _WINDOWS)[0]
        return raw.decode(encoding, errors="replace")


def _separator(lines: list[str]) -> str:
    """What separates the cells in most lines of figures, which need have no header."""
    numeric = [line.strip(" ") for line in lines if _STARTS_WITH_NUMBER.match(line)]
    half = len(numeric) / 2
    for mark in ";|\t,":
        if sum(mark in line.rstrip() for line in numeric) > half:
            decimal = mark == "," and sum(bool(_DECIMAL_COMMA.match(x)) for x in numeric) > half
            return " " if decimal else mark
    return " "

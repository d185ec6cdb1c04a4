"""Text files as rows of cells, however Windows or a spreadsheet saved them."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from scieof_xr._errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = (
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "a workbook or a zip archive; save the table as CSV"),
    ((b"\x1f\x8b",), "compressed with gzip; unpack it first"),
    ((b"\x89HDF", b"CDF\x01", b"CDF\x02"), "a netCDF file; open it with xarray"),
)
_PLAIN = str.maketrans("\u2212\u2013\u2010", "---", "\ufeff\u200b\u200e\u200f\x1a")
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;|"']*([A-Za-z]{3,9}[ -])?-?\d""")
# Fixed-width values touch when they fill their field: "2006 10 26-99.000".
_BLANKS = re.compile(r"\s+|(?<=\d)(?=-\d+[.,]\d)")
# "1950 1 1 0,365": numbers that blanks alone separate, so a comma is a decimal one.
_DECIMAL_COMMA = re.compile(r"\s*\d[\d/.-]*([\sT]+\d+:[\d:]+)?(\s+-?\d+(,\d+)?(-\d+,\d+)*)+\s*$")


class Row(NamedTuple):
    """The cells of one line, trimmed, without empty ones at the end."""

    line: int
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.line} ({' '.join(self.cells)[:60].strip()!r})"


def read_rows(path: Path) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator of their cells (a space for any blanks)."""
    lines = re.split(r"\r*\n|\r", _decode(path.read_bytes()))
    separator = _separator(lines)
    rows = []
    for number, line in enumerate(lines, start=1):
        cells = _split(line, separator)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows, separator


def _decode(raw: bytes) -> str:
    for starts, kind in _NOT_TEXT:
        if raw.startswith(starts):
            raise InputError(f"it is {kind}.")
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page, so a wrong guess only garbles a title.
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if "\0" in text:
        raise InputError("it is not a text file. Save the table as CSV.")
    if re.search(r"<(!doctype html|html)", text[:500], re.IGNORECASE):
        raise InputError("it is a web page. Download the data file itself.")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def _separator(lines: list[str]) -> str:
    numeric = [line.strip(" ") for line in lines if _STARTS_WITH_NUMBER.match(line)]
    half = len(numeric) / 2
    for mark in ";|\t,":
        if sum(mark in line.rstrip() for line in numeric) > half:
            decimal = mark == "," and sum(bool(_DECIMAL_COMMA.match(x)) for x in numeric) > half
            return " " if decimal else mark
    return " "


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = _BLANKS.split(line.strip())
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]

"""The values of an index file: decimal commas and missing marks."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from scieof_xr._errors import InputError, warn
from scieof_xr._readers.text import Row
from scieof_xr._types import Array

_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?")
# Blanks, words for "none", and a spreadsheet's errors, such as #DIV/0!.
_MISSING = re.compile(
    r"|nan?|<na>|#?n/[ad]|n\.[ad]\.?|#nv|#[a-z/0]+[!?]|null|none|missing|[-.?*/\u2014]+",
    re.IGNORECASE,
)
_DECLARED_MARK = re.compile(r"missing[ _]?(?:values?|data)?(?: is| are)?[ :=]+(-?\d+(?:\.\d+)?)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NINES = re.compile(r"-?(99+(\.9*)?|9\.9+)")


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word or blank that stands for none."""
    return is_number(cell) or is_missing(cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is a word or blank that stands for no value."""
    return _MISSING.fullmatch(cell) is not None


def is_nines(value: float) -> bool:
    """Whether a number is written like -99, 999.9 or -9.99, the customary missing marks."""
    return _NINES.fullmatch(f"{value:.7g}") is not None


def declared_mark(notes: Iterable[Row]) -> str | None:
    """The mark in a note such as "missing value: -7"."""
    found = _DECLARED_MARK.search(" ".join(" ".join(row.cells) for row in notes).lower())
    return found[1] if found else None


def parse_values(
    cells: Sequence[str], rows: Sequence[Row], separator: str, mark: str | None
) -> Array:
    """Cells as floats, with NaN for the file's declared `mark` and for the customary ones."""
    values = np.full(len(cells), np.nan)
    for position, (cell, row) in enumerate(zip(cells, rows, strict=True)):
        if is_number(cell):
            values[position] = _to_float(cell)
        elif not is_value(cell):
            raise InputError(
                f"{row} has {cell!r} where a number should be. Write a plain number, without "
                "units or thousands separators, or leave the cell empty."
            )
    _check_commas(cells, rows, separator)
    if mark is not None:
        values[values == _to_float(mark)] = np.nan
    _blank_customary_marks(values, rows)
    return values


def _to_float(cell: str) -> float:
    return float(cell.replace(",", "."))


def _check_commas(cells: Sequence[str], rows: Sequence[Row], separator: str) -> None:
    """Refuse commas that may group thousands instead of marking decimals."""
    commas = [i for i, cell in enumerate(cells) if "," in cell]
    if not commas:
        return
    point = next((i for i, cell in enumerate(cells) if "." in cell and is_number(cell)), None)
    remedy = "Write all values with a decimal point and no thousands separator."
    if point is not None:
        raise InputError(f"{rows[commas[0]]} has a comma but {rows[point]} a point. {remedy}")
    # Spreadsheets separate with semicolons exactly where the comma is the decimal mark.
    if separator != ";" and all(_THOUSANDS.fullmatch(cells[i]) for i in commas):
        raise InputError(
            f"the comma in {cells[commas[0]]!r} on {rows[commas[0]]} could mark decimals or "
            f"thousands. {remedy}"
        )


def _blank_customary_marks(values: Array, rows: Sequence[Row]) -> None:
    """Blank -99, 999.9, 1e20 and the like, where they lie far outside the other values."""
    values[np.abs(values) >= 1e15] = np.nan
    marks = [value for value in np.unique(values[np.abs(values) > 9]) if is_nines(value)]
    others = np.abs(values[np.isfinite(values) & ~np.isin(values, marks)])
    for mark in marks:
        if abs(mark) > 2 * others.max(initial=0):
            values[values == mark] = np.nan
        elif mark < 0 and abs(mark) > others.max():
            warn(
                f"The index has {mark:g} on {rows[int(np.argmax(values == mark))]}, which looks "
                "like a missing mark but is near its other values, so it was kept as a number. "
                "If it means missing, leave those cells empty."
            )

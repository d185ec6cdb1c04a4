"""Measurements as people write them: decimal marks, grouped thousands and missing marks."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from scieof_xr._errors import InputError, warn
from scieof_xr._readers.text import Row, UnclearError
from scieof_xr._types import Array

_NUMBER = re.compile(r"[+-]?(\d++[.,]?\d*+|[.,]\d++)([eE][+-]?\d+)?")
# Blanks, words for "none", and a spreadsheet's errors, such as #DIV/0!.
_MISSING = re.compile(
    r"|nan?|<na>|#?n/[ad]|n\.[ad]\.?|#nv|#[a-z/0]+[!?]|null|none|missing|[-.?*/\u2014]+",
    re.IGNORECASE,
)
_DECLARED_MARK = re.compile(r"missing[ _]?(?:values?|data)?(?: is| are)?[ :=]+(-?\d+(?:\.\d+)?)")
_NINES = re.compile(r"-?(99+(\.9*)?|9\.9+)")
_OTHER = {".": ",", ",": "."}
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(\d++|[1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+|(?=[{mark}]\d))"
        rf"([{mark}]\d*+)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_PACKED_FILLS = (-32768, -32767, 32767)
# Column densities of gases reach 1e15 too, so a huge value must also start as a fill value does.
_HUGE = 1e15
_HUGE_FILLS = ("1e", "9.969e", "9.97e", "9.99e", "9.999e", "3.403e", "3.4e")


@dataclass(frozen=True)
class Notation:
    """How a table writes numbers: what the user stated, and the mark that its cells suggest."""

    decimal: str | None = None
    missing: tuple[str, ...] = ()
    usual_decimal: str | None = None

    def is_gap(self, cell: str) -> bool:
        """Whether a cell stands for no value."""
        return cell in self.missing or is_missing(cell)


def is_number(cell: str) -> bool:
    """Whether a cell is a plain number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is a word or blank that stands for no value."""
    return _MISSING.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a word or blank that stands for none."""
    return is_number(cell) or is_missing(cell)


def is_nines(value: float) -> bool:
    """Whether a number is written like -99, 999.9 or -9.99, the customary missing marks."""
    return _NINES.fullmatch(f"{value:.7g}") is not None


def declared_marks(notes: Iterable[Row]) -> tuple[str, ...]:
    """The mark, if any, in a note such as "missing value: -7"."""
    found = _DECLARED_MARK.search(" ".join(" ".join(row.cells) for row in notes).lower())
    return found.groups() if found else ()


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark and any grouping of thousands."""
    return any(_has_mark(cell, mark) for mark in _WRITTEN_WITH)


def _signed(cell: str) -> str:
    """Spreadsheets and databases may write -1.5 as (1.5) or as 1.5-."""
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def evident_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of most cells that only one mark explains. "1,234" shows nothing."""
    votes = [mark for cell in cells if (mark := _only_mark(cell))]
    return max(_OTHER, key=votes.count) if votes else None


def _has_mark(cell: str, mark: str) -> bool:
    return _WRITTEN_WITH[mark].fullmatch(_signed(cell)) is not None


def _only_mark(cell: str) -> str | None:
    marks = [mark for mark in _WRITTEN_WITH if _has_mark(cell, mark)]
    return marks[0] if len(marks) == 1 else None


def share_of_numbers(column: pd.Series, notation: Notation) -> float:
    """The share of a column's values that are numbers; 1 if it has no values."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return float(column.dtype.kind in "fiu")
    texts = column.cat.categories.tolist()
    counts = np.bincount(column.cat.codes.to_numpy("i8") + 1, minlength=len(texts) + 1)[1:]
    given = counts[[not notation.is_gap(text) for text in texts]].sum() if texts else 0
    figures = [is_figure(text) and not notation.is_gap(text) for text in texts]
    return float(counts[figures].sum() / given) if given else 1.0


def as_numbers(
    column: pd.Series, notation: Notation, heading: str, where: Callable[[int], str]
) -> Array:
    """A new array of a column's values, with NaN for words and stated marks that mean none."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        texts, codes = column.cat.categories.tolist(), column.cat.codes.to_numpy()

        def place(text: str) -> str:
            return f"{text!r} in {heading!r} on {where(int((codes == texts.index(text)).argmax()))}"

        values = np.array([*_parsed(texts, notation, place), np.nan])[codes]
    else:
        values = column.to_numpy("f8", copy=True)
    for mark in filter(is_number, notation.missing):
        number = float(mark.replace(",", "."))
        # The mark may have passed through single precision.
        values[(values == number) | (values == float(np.float32(number)))] = np.nan
    if (infinite := np.isinf(values)).any():
        raise InputError(
            f"{heading!r} is infinite on {where(int(infinite.argmax()))}. Correct that cell, or "
            "leave it empty."
        )
    return np.asarray(values)


def _parsed(texts: Sequence[str], notation: Notation, place: Callable[[str], str]) -> list[float]:
    given = [text for text in texts if not notation.is_gap(text)]
    if word := next((text for text in given if not is_figure(text)), None):
        raise UnclearError(
            f"{place(word)} is not a number. Write no words or units where a number should be.",
            f"If it stands for no value, pass missing={word!r}.",
        )
    mark = notation.decimal or _decimal_of(given, notation.usual_decimal, place)
    if misfit := next((text for text in given if not _has_mark(text, mark)), None):
        raise InputError(
            f"{place(misfit)} does not have the decimal mark {mark!r} of the other numbers. "
            "Write them all alike."
        )
    plain = str.maketrans(mark, ".", f"{_OTHER[mark]} '\u2019")
    return [np.nan if notation.is_gap(t) else float(_signed(t).translate(plain)) for t in texts]


def _decimal_of(given: Sequence[str], usual: str | None, place: Callable[[str], str]) -> str:
    """A column's decimal mark, from its own cells or else from the rest of the table."""
    if mark := evident_decimal(given):
        return mark
    comma, point = (next((text for text in given if mark in text), None) for mark in ",.")
    # A point among decimal commas groups thousands, unless the column was pasted from elsewhere.
    if doubtful := point if usual == "," else comma if usual is None else None:
        raise UnclearError(
            f"the mark in {place(doubtful)} could set off decimals or thousands. Write the "
            "numbers with a decimal point alone.",
            "Or name the decimal mark with decimal='.' or decimal=','.",
        )
    return usual or "."


def blank_customary_marks(values: Array, name: str, least: float = 99) -> None:
    """Set -999, 9999.9, 1e20 and the like to NaN in place, where they lie far from the rest.

    Only a mark of magnitude `least` or more counts. Stations do measure 99.9 mm and 999 hPa, so
    a mark that the other values come near is kept.
    """
    for sign in (-1, 1):
        signed = sign * values
        marks, rest = _outermost_marks(signed, sign, least)
        for mark in marks:
            # A large positive value is more often real than a large negative one.
            far, near = (10, 2) if sign > 0 and mark < 9999 else (2, 1.2)
            if mark > far * rest:
                values[signed == mark] = np.nan
            elif mark > near * rest:
                warn(
                    f"{name!r} holds {sign * mark:g}, which looks like a missing mark but is near "
                    f"its other values, so it was kept. If it is one, pass missing={sign * mark:g}."
                )


def _outermost_marks(signed: Array, sign: int, least: float) -> tuple[list[float], float]:
    """The largest values as far as they look like marks, and the largest of the rest."""
    marks: list[float] = []
    top = np.inf
    while True:
        top = float(np.max(signed, where=signed < top, initial=-np.inf))
        huge = top > _HUGE / 2 and f"{top:.4g}".startswith(_HUGE_FILLS)
        if top < least or not (huge or is_nines(top) or sign * top in _PACKED_FILLS):
            return marks, top
        marks.append(top)

"""Latitudes and longitudes as lists of stations print them: 47.5 N, 8°30'W or 47:30:00."""

import re

import pandas as pd

from scieof_xr._readers.numbers import Notation, is_figure

_HEMISPHERES = {"latitude": {"n": 1, "s": -1}, "longitude": {"e": 1, "w": -1}}
_PART = r"\d{1,3}(?:[.,]\d+)?"
# NFKC has turned the ordinal sign, which often stands for degrees, into "o".
_MARKS = r"[\s:°od'\u2019\u2032\u201d\"]"
_ANGLE = re.compile(rf"([nsew+-]?)\s*({_PART}(?:{_MARKS}+{_PART}){{0,2}}){_MARKS}*([nsew]?)")


def in_decimal_degrees(cells: pd.Series, role: str, notation: Notation) -> pd.Series:
    """A column of text with each such angle as a plain number. Other cells stay as they are."""
    texts = [text for text in cells.cat.categories.tolist() if not notation.is_gap(text)]
    if all(map(is_figure, texts)):
        return cells
    angles = {text: _degrees(text.lower(), _HEMISPHERES[role]) for text in texts}
    plain = {
        text: f"{angle:.10f}".replace(".", notation.decimal or ".")
        for text, angle in angles.items()
        if angle is not None
    }
    return cells.map(lambda text: plain.get(text, text), na_action="ignore").astype("category")


def _degrees(text: str, hemispheres: dict[str, int]) -> float | None:
    if (found := _ANGLE.fullmatch(text)) is None:
        return None
    sign = (hemispheres | {"": 1, "+": 1, "-": -1}).get(found[1] + found[3])
    parts = [float(part.replace(",", ".")) for part in re.findall(_PART, found[2])]
    if sign is None or any(part >= 60 for part in parts[1:]) or any(p % 1 for p in parts[:-1]):
        return None
    return sign * sum(part / 60**power for power, part in enumerate(parts))

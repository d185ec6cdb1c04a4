"""Names, units, dates and statistics as they read in a figure."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

_LONGEST_NAME = 15  # letters, beyond which a word with underscores is a phrase
_DEGREES = {
    r"deg(rees?)?[_ ]?c(elsius)?|celsius": "°C",
    r"deg(rees?)?[_ ]?f(ahrenheit)?|fahrenheit": "°F",
    r"deg(rees?)?[_ ]?k(elvin)?|kelvin": "K",
    r"degrees?[_ ]?n(orth)?": "°N",
    r"degrees?[_ ]?e(ast)?": "°E",
}


def spaced(name: str) -> str:
    """A long name such as MERRA-2's "2-meter_air_temperature" as words. "sst_anom" stays."""
    return re.sub(r"\S+", lambda word: _words(word[0]), name)


def _words(text: str) -> str:
    parts = text.split("_")
    return " ".join(parts) if all(parts) and len(text) > _LONGEST_NAME else text


def field_name(result: xr.DataArray, default: str = "the field") -> str:
    """What some loadings or scores are of: "wind" for the long name "loadings of wind"."""
    name = str(result.attrs.get("long_name") or default)
    return spaced(re.sub(r"^[\w ]*?\b(loadings|scores|patterns?) of ", "", name))


def typeset(units: str) -> str:
    """Units with the symbols for degrees: "degC per decade" becomes "°C per decade"."""
    for spelling, symbol in _DEGREES.items():
        units = re.sub(rf"\b(?:{spelling})(?![a-z_])", symbol, units, flags=re.IGNORECASE)
    return units


def units_of(array: xr.DataArray) -> str:
    """The units to show: none for a pure number, or where they are unknown."""
    units = str(array.attrs.get("units") or "").strip()
    return "" if units == "1" else typeset(units)


def with_units(name: object, units: str) -> str:
    """An axis label."""
    return f"{name} ({units})" if name and units else str(name or units)


@dataclass(frozen=True)
class Caption:
    """What a scale measures. Either part may be empty."""

    name: str
    units: str

    def choices(self, power: int) -> list[str]:
        """The label, and a shorter one. The ticks' common factor goes here, clear of any title."""
        units = f"1e{power} {self.units}".strip() if power else self.units
        return [with_units(self.name, units), units or self.name]


def percent(share: float) -> str:
    """A share of the variance."""
    return f"{100 * share:.1f}%" if share >= 0.001 else "<0.1%"


def p_text(p: float) -> str:
    """A p-value; nothing for NaN."""
    return "" if np.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def joined(*parts: str) -> str:
    """The parts that are not empty, between commas."""
    return ", ".join(filter(None, parts))


def label_texts(labels: Iterable[Any]) -> list[str]:
    """Labels of any kind as short text. Dates show the time of day only where it is needed."""
    items = [pd.Timestamp(v) if isinstance(v, np.datetime64) else v for v in labels]
    if items and all(isinstance(item, tuple) for item in items):  # a stacked index
        levels = [label_texts(level) for level in zip(*items, strict=True)]
        return [", ".join(parts) for parts in zip(*levels, strict=True)]
    timed = any(getattr(item, "hour", 0) or getattr(item, "minute", 0) for item in items)
    days = [_text(item, False) for item in items]
    timed = timed and (len(items) == 1 or len(set(days)) < len(set(map(str, items))))
    return [_text(item, timed) for item in items]


def _text(item: Any, timed: bool) -> str:
    if isinstance(item, datetime.datetime | cftime.datetime) and item is not pd.NaT:
        return day(item) + (f" {item.hour:02}:{item.minute:02}" if timed else "")
    if isinstance(item, np.timedelta64):
        return str(pd.Timedelta(item)).removesuffix(" 00:00:00")
    if isinstance(item, bytes):
        return item.decode(errors="replace").strip()
    return f"{item:g}" if isinstance(item, float | np.floating) else str(item)


def day(date: Any) -> str:
    """A date of any calendar, as year-month-day."""
    return f"{date.year:04}-{date.month:02}-{date.day:02}"

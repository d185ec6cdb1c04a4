"""Labels as text, and axes whose ticks are names."""

import datetime
from collections.abc import Iterable
from typing import Any

import cftime
import numpy as np
import pandas as pd

from scieof_xr._plots.canvas import LITERAL, Slot, text_width

_LINE = 1.35  # the height of a line of text, in font sizes
_LONGEST_UPRIGHT = 1.5  # inches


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


def upright_room(names: list[str] | None, length: float, size: float) -> float:
    """The inches that names need to stand upright, if only that shows them all; otherwise 0."""
    if not names:
        return 0.0
    line = _LINE * size / 72
    widest = text_width(max(names, key=len), size) + line
    useful = len(names) * line < length < len(names) * widest
    return widest if useful and widest < _LONGEST_UPRIGHT else 0.0


def name_ticks(slot: Slot, axis: Any, names: list[str], length: float, headroom: float) -> None:
    """Put names at 0, 1, 2, ... on an axis of `length` inches, as many as stay legible.

    Under an x axis they may stand upright, if that takes no more than `headroom` inches.
    """
    size, across = slot.fonts.tick, axis is slot.ax.xaxis
    upright = across and 0 < upright_room(names, length, size) <= headroom
    pitch = _LINE * size / 72
    if across and not upright:
        pitch += text_width(max(names, key=len), size)
    stride = -(-len(names) // max(1, int(length / pitch)))
    places = np.arange(stride // 2, len(names), stride)
    axis.set_ticks(places, [names[i] for i in places], rotation=90 * upright, **LITERAL)

"""Labels as text, and axes whose ticks are names."""

import datetime
from collections.abc import Iterable
from typing import Any

import cftime
import numpy as np
import pandas as pd

from scieof_xr._plots.canvas import LITERAL, Slot, text_width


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


def name_ticks(slot: Slot, axis: Any, names: list[str], length: float) -> None:
    """Put names at 0, 1, 2, ... on an axis of `length` inches, as many as stay legible."""
    size = slot.fonts.tick
    line = 1.5 * size / 72
    widest = text_width(max(names, key=len), size) + line
    across = axis is slot.ax.xaxis
    # Upright names cost height, so they are for a list that can then be shown whole.
    upright = (
        across and len(names) * line < length < len(names) * widest and widest < 0.4 * slot.height
    )
    most = max(1, int(length / (widest if across and not upright else line)))
    stride = -(-len(names) // most)
    places = np.arange(stride // 2, len(names), stride)
    axis.set_ticks(places, [names[i] for i in places], rotation=90 * upright, **LITERAL)

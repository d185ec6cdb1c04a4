"""Series along one axis: lines that break at gaps, and time axes on any calendar."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import cftime
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, Locator, MaxNLocator

from scieof_xr._labels.time import EPOCH, Time
from scieof_xr._plots import canvas
from scieof_xr._types import Array

# Days since 1970 on which matplotlib's calendar is the standard one: the years 1583 to 9000.
_ORDINARY_DAYS = (-141_000, 2_567_000)
_MOST_TICKS = 6
_SECONDS = EPOCH.replace("days", "seconds")


def draw_line(ax: Axes, x: Array, y: Array) -> None:
    """Draw in the order of x, without bridging gaps. A point that stands alone gets a marker."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    breaks = _breaks(x)
    x, y = np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan)
    shown = np.pad(np.isfinite(y), 1)
    marked = shown[1:-1] & (~(shown[:-2] | shown[2:]) | (x.size <= 24))
    ax.plot(
        x,
        y,
        color=canvas.INK,
        linewidth=1.3 if x.size < 300 else 0.6,
        marker="o" if marked.any() else "",
        markersize=2.5,
        markevery=np.flatnonzero(marked).tolist() or None,
    )
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=1)
    ax.margins(x=0.02)


def _breaks(x: Array) -> Array:
    """Where a step is far longer than usual; on an uneven axis, only the very long ones count."""
    steps = np.diff(x)
    if not (steps > 0).any():
        return np.empty(0, dtype=np.intp)
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    even = np.mean(np.abs(steps / usual - 1) < 0.12) >= 0.5
    return np.flatnonzero(steps > (1.6 if even else 10) * usual) + 1


def draw_scores(ax: Axes, time: Time, scores: Array) -> None:
    """Draw one mode's scores against time."""
    x, calendar = time.values, _calendar(time)
    if time.kind == "standard" and calendar is None:
        dates: Any = matplotlib.dates  # it has no annotations
        x = x + dates.date2num(np.datetime64("1970-01-01"))  # the user may have moved the epoch
        ax.xaxis_date()
        locator = dates.AutoDateLocator(minticks=3, maxticks=_MOST_TICKS + 2)
        ax.xaxis.set_major_locator(locator)
        # Matplotlib's corner note names the last tick's month, which need not be the data's.
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    elif calendar is not None:
        ax.xaxis.set_major_locator(_CalendarLocator(calendar))
        ax.xaxis.set_major_formatter(_CalendarFormatter(calendar))
    elif (x == np.round(x)).all():
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10], integer=True))
    draw_line(ax, x, scores)
    ax.set_ylabel("score", fontsize=canvas.MEDIUM)
    canvas.tidy(ax)


def time_label(time: Time) -> str:
    """What the time axis needs said: the period, the calendar or the units."""
    if time.kind == "standard":
        ends = _dates([time.values.min(), time.values.max()], _calendar(time) or "standard")
        return " to ".join(dict.fromkeys(_day(t) for t in ends))
    if time.kind == "number":
        return canvas.axis_label(time.frame[time.name])
    what = {"position": "step", "duration": "days"}.get(time.kind, f"{time.kind} calendar")
    return canvas.with_units(time.name, what)


def _calendar(time: Time) -> str | None:
    """The calendar, if there is one that matplotlib cannot show."""
    if time.kind != "standard":
        return time.kind if time.kind not in ("number", "position", "duration") else None
    if _ORDINARY_DAYS[0] < time.values.min() and time.values.max() < _ORDINARY_DAYS[1]:
        return None
    return str(getattr(time.frame[time.name].values.flat[0], "calendar", "proleptic_gregorian"))


def _day(date: cftime.datetime) -> str:
    return f"{date.year:04}-{date.month:02}-{date.day:02}"


def _dates(days: Sequence[float], calendar: str) -> list[cftime.datetime]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a margin may reach back before the year 1
        return list(cftime.num2date(np.round(np.array(days) * 86400), _SECONDS, calendar))


class _CalendarLocator(Locator):
    """Ticks on whole years, months, days, hours or minutes of a cftime calendar."""

    def __init__(self, calendar: str) -> None:
        self.calendar = calendar

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        least = (vmax - vmin) / (_MOST_TICKS - 1)
        if least <= 15:
            minutes = (1, 5, 15, 30, 60, 180, 360, 720, *(1440 * d for d in (1, 2, 5, 10, 15)))
            step = next(m for m in minutes if m / 1440 >= least) / 1440
            return list(np.arange(np.ceil(vmin / step), np.floor(vmax / step) + 1) * step)
        years = (12 * k * 10**power for power in itertools.count() for k in (1, 2, 5))
        months = next(m for m in itertools.chain((1, 2, 3, 6), years) if 30.5 * m >= least)
        first, last = (12 * d.year + d.month - 1 for d in _dates([vmin, vmax], self.calendar))
        ticks = []
        for month in range(first - first % months, last + 1, months):
            if month >= 12 or self.calendar not in ("standard", "julian"):  # these lack a year 0
                date = cftime.datetime(month // 12, month % 12 + 1, 1, calendar=self.calendar)
                ticks.append(float(cftime.date2num(date, EPOCH, self.calendar)))
        return [tick for tick in ticks if vmin <= tick <= vmax]


class _CalendarFormatter(Formatter):
    """Dates of a cftime calendar, as short as the ticks allow."""

    def __init__(self, calendar: str) -> None:
        self.calendar = calendar

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        ticks = _dates(values, self.calendar) if len(values) else []
        if any(tick.hour or tick.minute for tick in ticks):
            return [f"{t.hour:02}:{t.minute:02}\n{_day(t)}" for t in ticks]
        if any(tick.day > 1 for tick in ticks):
            return [_day(t) for t in ticks]
        if any(tick.month > 1 for tick in ticks):
            return [f"{t.year:04}-{t.month:02}" for t in ticks]
        return [str(t.year) for t in ticks]

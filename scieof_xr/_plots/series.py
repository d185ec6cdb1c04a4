"""Series along one axis: lines that break at gaps, and time axes on any calendar."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cftime
import matplotlib.dates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, Locator, MaxNLocator

from scieof_xr._errors import InputError
from scieof_xr._labels.steps import Step, step_of
from scieof_xr._labels.time import EPOCH, as_numbers, find_time, is_dated, time_dims
from scieof_xr._labels.values import is_numeric
from scieof_xr._plots import canvas, wording
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.ticks import name_ticks
from scieof_xr._plots.wording import day, label_texts
from scieof_xr._types import Array

# Days since 1970 on which matplotlib's calendar is the standard one: the years 1583 to 9000.
_ORDINARY_DAYS = (-141_000, 2_567_000)
Y_LABELS = 0.65  # inches that the scores' y axis and margins take
_MOST_BARS = 60  # more are thinner than a line
_MOST_MARKERS = 80  # a lifetime of seasons
_SHORTEST_RUN = 0.15  # inches, below which a season's own line cannot be followed
_SECONDS = EPOCH.replace("days", "seconds")


@dataclass(frozen=True, eq=False)
class Samples:
    """The axis that scores are drawn along.

    `x` counts days since 1970 where there is a `calendar`; `ordinary` says that matplotlib can show
    it. Samples without an order stand at 0, 1, 2, ... and have `names`. `runs` numbers the line
    that each sample belongs to, where a stacked index holds several series in time.
    """

    dim: str
    x: Array
    label: str
    calendar: str | None = None
    ordinary: bool = False
    names: list[str] | None = None
    runs: Array | None = None


def step_along(array: xr.DataArray) -> Step:
    """The step of an array's time; a plain one if it has no time, or an uneven one."""
    try:
        return step_of(find_time(array, None, "the scores"))
    except InputError:
        return Step(1, "step", 1)


def find_samples(scores: xr.DataArray, name: str = "") -> Samples:
    """The axis of the coordinate or dimension `name`; else of the time, or the last dimension."""
    if name == "mode" or name not in (*scores.dims, *scores.coords) or not scores[name].ndim:
        name = str([*(dim for dim in scores.dims if dim != "mode"), *time_dims(scores)][-1])
    labels = scores[name]
    dim = str(labels.dims[0])
    if name not in scores.coords:
        return Samples(dim, np.arange(labels.size, dtype=float), f"{name} (step)")
    index, runs = scores.indexes.get(dim), None
    if isinstance(index, pd.MultiIndex):
        dated = [level for level in index.names if is_dated(scores[level])]
        if len(dated) == 1 and index.is_unique:
            labels, runs = scores[dated[0]], pd.factorize(index.droplevel(dated[0]))[0]
            runs = runs if labels.to_index().has_duplicates else None
        else:
            name = ", ".join(map(str, index.names))
    x, kind = _numbers(labels)
    if runs is None and (kind is None or np.unique(x).size < x.size):
        return Samples(dim, np.arange(x.size, dtype=float), name, names=label_texts(labels.values))
    if kind in (None, "number", "duration"):
        units = "days" if kind == "duration" else wording.units_of(labels)
        return Samples(dim, x, wording.with_units(labels.name, units), runs=runs)
    if kind != "standard":
        return Samples(dim, x, f"{labels.name} ({kind} calendar)", kind, runs=runs)
    ordinary = bool(_ORDINARY_DAYS[0] < x.min() and x.max() < _ORDINARY_DAYS[1])
    calendar = str(getattr(labels.values.flat[0], "calendar", "proleptic_gregorian"))
    yearly = np.diff(np.unique(x)).min(initial=np.inf) > 350 and x.size > 1
    ends = (str(t.year) if yearly else day(t) for t in _dates([x.min(), x.max()], calendar))
    period = " to ".join(dict.fromkeys(ends))
    return Samples(dim, x, period, calendar, ordinary, runs=runs)


def _numbers(labels: xr.DataArray) -> tuple[Array, str | None]:
    """Labels as numbers with their kind, which is None for names."""
    names = np.arange(labels.size, dtype=float), None
    if not is_numeric(labels) and isinstance(labels.values.flat[0], tuple):
        return names
    try:
        x, kind = as_numbers(labels)
    except InputError:
        return names
    textual = isinstance(labels.values.flat[0], str | bytes)
    return (x, kind) if np.isfinite(x).all() and (kind == "standard" or not textual) else names


def draw_line(ax: Axes, x: Array, y: Array, zero: bool = True, **style: Any) -> None:
    """Draw in the order of x, without bridging gaps. A point that stands alone gets a marker."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    breaks = _breaks(x)
    x, y = np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan)
    shown = np.pad(np.isfinite(y), 1)
    marked = shown[1:-1] & (
        ~(shown[:-2] | shown[2:]) | (x.size <= _MOST_MARKERS and "linewidth" not in style)
    )
    ax.plot(
        x,
        y,
        marker="o" if marked.any() else "",
        markersize=2.5,
        markevery=np.flatnonzero(marked).tolist() or None,
        **{"color": canvas.INK, "linewidth": 1.1 if x.size < 150 else 0.6, **style},
    )
    if zero:
        ax.axhline(0, **canvas.ZERO_LINE)
    ax.margins(x=0.02)


def _breaks(x: Array) -> Array:
    """Where a step is far longer than usual; on an uneven axis, only the very long ones count."""
    steps = np.diff(x)
    if not (steps > 0).any():
        return np.empty(0, dtype=np.intp)
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    even = np.mean(np.abs(steps / usual - 1) < 0.12) >= 0.5
    return np.flatnonzero(steps > (1.6 if even else 10) * usual) + 1


def draw_scores(slot: Slot, samples: Samples, scores: xr.DataArray, headroom: float) -> None:
    """Draw one mode's scores. Members are thin lines, under their mean.

    The samples' names may take `headroom` inches below the axis.
    """
    ax, x = slot.ax, _abscissae(slot, samples)
    rows = scores.transpose(..., samples.dim).values.reshape(-1, x.size)
    runs = np.zeros(x.size, dtype=int) if samples.runs is None else samples.runs
    lines = [(x[runs == run], row[runs == run]) for row in rows for run in np.unique(runs)]
    labels: tuple[str, ...] = ("scores and their mean", "scores, mean", "score")
    if len(lines) > 1:
        for steps, values in lines:
            draw_line(ax, steps, values, zero=False, linewidth=0.5, alpha=0.35)
        mean = _mean(samples, scores)
        _draw_series(
            slot, mean.index + x[0] - samples.x[0], mean, color=canvas.ACCENT, label="mean"
        )
    elif samples.names is not None and x.size <= _MOST_BARS:
        ax.bar(x, rows[0], color=canvas.INK)
        ax.axhline(0, **canvas.ZERO_LINE)
        labels = ("score",)
    elif _draw_series(slot, x, rows[0]):
        labels = ("scores, and each season's mean", "scores, season means", "score")
    else:
        labels = ("score",)
    _finish(slot, samples, headroom, labels)


def draw_several(
    slot: Slot, samples: Samples, named: Sequence[tuple[str, xr.DataArray]], headroom: float
) -> None:
    """Draw two series on the same samples, with a legend. Members are averaged."""
    shift = _abscissae(slot, samples)[0] - samples.x[0]
    keys = []
    for (name, scores), colour in zip(named, (canvas.INK, canvas.ACCENT), strict=False):
        mean = _mean(samples, scores)
        _draw_series(slot, mean.index + shift, mean, color=colour)
        keys.append(Line2D([], [], color=colour, linewidth=1.1, label=name))
    averaged = named[0][1].size > np.unique(samples.x).size
    _finish(slot, samples, headroom, ("mean score",) * averaged + ("score",))
    if len(keys) > 1:
        room, (low, high) = slot.width - Y_LABELS, slot.ax.get_ylim()
        canvas.legend(slot, keys, room, loc="upper left", borderpad=0.1)
        lines = 1 if canvas.fit_in_a_row(keys, slot.fonts.tick, room) else len(keys)
        share = min(1.3 * lines * slot.fonts.tick / 72 / max(slot.height - 0.5, 0.3), 0.4)
        slot.ax.set_ylim(low, low + (high - low) / (1 - share))  # the legend covers no line


def _mean(samples: Samples, scores: xr.DataArray) -> pd.Series:
    """The mean over any members, indexed by the samples' `x`."""
    rows = scores.transpose(..., samples.dim).values.reshape(-1, samples.x.size)
    return pd.Series(rows.ravel()).groupby(np.tile(samples.x, len(rows))).mean()


def _abscissae(slot: Slot, samples: Samples) -> Array:
    """The samples' places on an x axis, which is made ready for ordinary dates."""
    if not samples.ordinary:
        return samples.x
    dates: Any = matplotlib.dates  # it has no annotations
    slot.ax.xaxis_date()
    return np.asarray(samples.x + dates.date2num(np.datetime64("1970-01-01")))  # the epoch can move


def _draw_series(slot: Slot, x: Any, y: Any, **style: Any) -> bool:
    """Draw a line, and say whether it is one of seasons' means.

    Where a record has a few steps of every year, such as the winter months, its pieces are too
    short to follow. They are then drawn pale, behind a line through their means.
    """
    order = np.argsort(x, kind="stable")
    x, y = np.asarray(x)[order], np.asarray(y)[order]
    seasons = pd.DataFrame({"x": x, "y": y}).groupby(
        np.searchsorted(_breaks(x), np.arange(x.size), side="right")
    )
    means, lengths = seasons.mean(), seasons["x"].max() - seasons["x"].min()
    yearly = len(means) > 2 and np.mean(np.abs(np.diff(means["x"]) - 365) < 45) > 0.8
    if not yearly or lengths.median() * (slot.width - Y_LABELS) > _SHORTEST_RUN * np.ptp(x):
        draw_line(slot.ax, x, y, **style)
        return False
    draw_line(slot.ax, x, y, zero=False, **{**style, "linewidth": 0.7, "alpha": 0.3, "label": None})
    draw_line(slot.ax, means["x"].to_numpy(), means["y"].to_numpy(), **style)
    return True


def _finish(slot: Slot, samples: Samples, headroom: float, labels: Sequence[str]) -> None:
    slot.tidy()
    _tick(slot, samples, headroom)
    slot.ax.yaxis.set_major_locator(
        MaxNLocator(int(np.clip(3.5 * slot.height, 3, 6)), steps=[1, 2, 5, 10])
    )
    slot.label(slot.ax.yaxis, *labels)


def _tick(slot: Slot, samples: Samples, headroom: float) -> None:
    axis, length = slot.ax.xaxis, slot.width - Y_LABELS
    most = int(np.clip(length * 72 / (4.2 * slot.fonts.tick), 2, 8))  # labels such as "2000"
    if samples.names is not None:
        name_ticks(slot, axis, samples.names, length, headroom)
    elif samples.ordinary:
        dates: Any = matplotlib.dates
        locator = dates.AutoDateLocator(minticks=1 + most // 4, maxticks=most + 1)
        # More steps than matplotlib has, so that a short axis always finds one.
        locator.intervald[dates.MONTHLY] = [1, 2, 3, 4, 6, 12]
        locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14, 31]
        locator.intervald[dates.HOURLY] = [1, 2, 3, 4, 6, 12, 24]
        locator.intervald[dates.MINUTELY] = locator.intervald[dates.SECONDLY] = [1, 5, 15, 30, 60]
        axis.set_major_locator(locator)
        # Matplotlib's corner note names the last tick's month, which need not be the data's.
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    elif samples.calendar is not None:
        calendar_ticks(axis, samples.calendar, float(np.ptp(samples.x)), length, slot.fonts.tick)
    else:
        whole = bool((samples.x == np.round(samples.x)).all())
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))


def calendar_ticks(axis: Any, calendar: str, days: float, length: float, size: float) -> None:
    """Put round dates on an axis of `length` inches that shows so many days, counted from 1970."""
    most = int(np.clip(length * 72 / (4.2 * size), 2, 8))
    letters = 3.6 if days >= 365 * most else 5.2 if days > 15 * most else 7  # years, months, days
    count = float(np.clip(length * 72 / (letters * size), 1.5, 5))
    axis.set_major_locator(_CalendarLocator(calendar, count))
    axis.set_major_formatter(_CalendarFormatter(calendar))


def _dates(days: Sequence[float], calendar: str) -> list[cftime.datetime]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a margin may reach back before the year 1
        return list(cftime.num2date(np.round(np.array(days) * 86400), _SECONDS, calendar))


class _CalendarLocator(Locator):
    """Ticks on whole years, months, days, hours or minutes of a cftime calendar."""

    def __init__(self, calendar: str, most: float) -> None:
        self.calendar, self.most = calendar, most

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        least = (vmax - vmin) / self.most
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
            return [f"{t.hour:02}:{t.minute:02}\n{day(t)}" for t in ticks]
        if any(tick.day > 1 for tick in ticks):
            return [day(t) for t in ticks]
        if any(tick.month > 1 for tick in ticks):
            return [f"{t.year:04}-{t.month:02}" for t in ticks]
        return [str(t.year) for t in ticks]

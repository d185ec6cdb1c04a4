"""What frames a map of the sphere: its limits, graticule and ticks in degrees."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import cartopy.crs as ccrs
import numpy as np
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, Locator
from shapely import MultiLineString

from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.globe import Box, View
from scieof_xr._plots.mesh import wrapped
from scieof_xr._types import Array

_STEPS = [k * 10.0**power for power in range(-4, 1) for k in (1, 2, 5)] + [10, 20, 30, 60, 90, 180]


def furnish(slot: Slot, view: View, framed: bool, width: float) -> None:
    """Add a graticule to a map `width` inches wide; frame it unless it is `framed`."""
    ax, box = slot.ax, view.limits
    if not framed:
        ax.set_xlim(box.left, box.right)
        ax.set_ylim(box.bottom, box.top)
    ax.set_aspect(view.stretch)
    if view.round and not framed:
        turn = np.linspace(0, 2 * np.pi, 181)
        circle = 0.5 + 0.5 * np.column_stack([np.cos(turn), np.sin(turn)])
        ax.set_boundary(Path(circle), transform=ax.transAxes)
    if isinstance(view.projection, ccrs.PlateCarree):
        offsets = view.centre - view.shift, 0.0
        _tick(slot, [_DegreeLocator(offset, slot.fonts.tick) for offset in offsets], view)
        return
    span, steps = view.span, (60.0, 30.0)
    if not view.whole:
        across = _step(span.right - span.left, width, 0.42) if is_labelled(view) else 60.0
        steps = across, _step(span.top - span.bottom, width * view.stretch / box.shape, 0.4)
    style = {"facecolor": "none", "edgecolor": "0.4", "alpha": 0.5, "linewidth": 0.3, "zorder": 2}
    ax.add_geometries([_graticule(span, *steps)], ccrs.PlateCarree(), **style).set_in_layout(False)
    if is_labelled(view):
        _tick(slot, [_EdgeLocator(view, step, slot.fonts.tick) for step in steps], view)


@lru_cache(maxsize=8)
def _graticule(span: Box, across: float, up: float) -> MultiLineString:
    """Meridians and parallels near the sites. Cartopy's own are redone at each pass of a layout."""
    # A frame's corners lie past the sites, but by less than the sites' own extent.
    margin = max(span.right - span.left, span.top - span.bottom)
    middle, half = (span.left + span.right) / 2, min(1.5 * margin, 180)
    west, east = middle - half, middle + half
    south, north = max(span.bottom - margin, -90), min(span.top + margin, 90)
    if half == 180 or max(-south, north) == 90:  # near a pole, all longitudes may be in view
        west, east = -180, 180
    lons = across * np.arange(np.ceil(west / across), east / across)
    lats = up * np.arange(np.floor(south / up) + 1, north / up)
    meridians = [[(lon, lat) for lat in np.linspace(south, north, 31)] for lon in lons]
    parallels = [[(lon, lat) for lon in np.linspace(west, east, 61)] for lat in lats]
    return MultiLineString(meridians + parallels)


def is_labelled(view: View) -> bool:
    """Whether the frame carries latitudes and longitudes."""
    return isinstance(view.projection, ccrs.PlateCarree) or not (view.whole or view.round)


def _step(degrees: float, inches: float, label: float) -> float:
    """The least round step that leaves `label` inches to each tick, and gives at most seven."""
    least = degrees / float(np.clip(inches / label, 1.01, 7))
    return next((step for step in _STEPS if step >= least), _STEPS[-1])


class _DegreeLocator(Locator):
    """Round degrees on an axis that counts from `offset`, as many as there is room for."""

    def __init__(self, offset: float, font: float) -> None:
        self.offset, self.font = offset, font

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = np.sort(axis.get_view_interval()) + self.offset
        across = axis.axis_name == "x"
        inches = axis.axes.bbox.size[0 if across else 1] / axis.figure.dpi
        # In font sizes: "120°W" and a gap, with decimals on a small map; or three lines.
        label = (3.9 + 1.2 * (high - low < 4) + 0.7 * (high - low < 0.5)) if across else 3
        step = _step(high - low, inches, label * self.font / 72)
        ticks = step * np.arange(np.ceil(low / step - 1e-4), np.floor(high / step + 1e-4) + 1)
        return list(np.clip(ticks, low, high) - self.offset)


class _EdgeLocator(Locator):
    """The places where meridians cross a map's lower edge, or parallels its left one."""

    def __init__(self, view: View, step: float, font: float) -> None:
        self.view, self.step, self.font = view, step, font

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        start, end = axis.get_view_interval()
        places = np.linspace(start, end, 200)
        turns = np.unwrap(_along_edge(self.view, axis, places), period=360) / self.step
        before = np.flatnonzero(np.abs(np.diff(np.floor(turns))) == 1)
        crossed = np.floor(np.maximum(turns[before], turns[before + 1]))
        shares = (before + (crossed - turns[before]) / (turns[before + 1] - turns[before])) / 199
        across = axis.axis_name == "x"
        points = 72 * axis.axes.bbox.size[0 if across else 1] / axis.figure.dpi
        kept: list[float] = []
        for share in shares:  # meridians crowd towards a pole
            if not kept or (share - kept[-1]) * points > self.font * (3.9 if across else 1.5):
                kept.append(share)
        return [places[0] + share * (places[-1] - places[0]) for share in kept]


def _along_edge(view: View, axis: Any, places: Array) -> Array:
    """The longitudes along a map's lower edge, or the latitudes along its left one."""
    across = axis.axis_name == "x"
    edge = np.full_like(places, (axis.axes.get_ylim() if across else axis.axes.get_xlim())[0])
    x, y = (places, edge) if across else (edge, places)
    return np.asarray(view.trace(x[None], y[None])[0 if across else 1][0])


def _tick(slot: Slot, locators: Sequence[Locator], view: View) -> None:
    """Ordinary ticks in degrees, which are quicker and lay out better than cartopy's labels."""
    for axis, locator in zip((slot.ax.xaxis, slot.ax.yaxis), locators, strict=True):
        axis.set_major_locator(locator)
        axis.set_major_formatter(FuncFormatter(partial(_degrees, view, axis, locator)))
        axis.set_visible(True)
    slot.ax.tick_params(labelsize=slot.fonts.tick, length=2.5, pad=2)


def _degrees(view: View, axis: Any, locator: Locator, tick: float, _: int) -> str:
    value = _along_edge(view, axis, np.array([tick], dtype=float))
    if isinstance(locator, _EdgeLocator):
        value = np.round(value / locator.step) * locator.step
    degrees = round(float(wrapped(value, 0)[0]), 4)
    letter = ("EW" if axis.axis_name == "x" else "NS")[degrees < 0]
    return f"{abs(degrees):g}°{letter if abs(degrees) not in (0, 180) else ''}"

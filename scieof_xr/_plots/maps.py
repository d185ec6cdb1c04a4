"""One field in one panel: a map, a plane or a line."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from scieof_xr._labels.values import is_numeric
from scieof_xr._plots import canvas, graticule, outlines, overlays, ticks, wording
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.colourbars import Shaded
from scieof_xr._plots.colours import MANY, Scale
from scieof_xr._plots.frames import Frame
from scieof_xr._plots.geometry import MapGeometry, days_and_calendar, is_downward, is_vertical
from scieof_xr._plots.overlays import Arrows, Contours
from scieof_xr._plots.series import calendar_ticks, draw_line
from scieof_xr._plots.wording import Caption
from scieof_xr._types import Array

_MASKED = "0.82"
_MOSTLY_DARK = 0.4  # of the cells: with more, whole coasts would vanish in them


@dataclass(frozen=True, eq=False)
class Panel:
    """What one map shows. `values` and `stippled` have an entry for each of the geometry's cells.

    `titles` run from the fullest to the shortest.
    """

    geometry: MapGeometry
    values: Array
    scale: Scale
    caption: Caption
    titles: tuple[str, ...]
    stippled: Array | None = None
    arrows: Arrows | None = None
    contours: Contours | None = None


def draw(slot: Slot, frame: Frame, panel: Panel, borders: bool, bar: bool) -> Shaded | None:
    """Draw a panel, leaving room for a colour `bar` of its own. A line has no colours to return."""
    room = frame.fit(slot.width, slot.height, slot.fonts, bar)
    width, spare = room.width, slot.width - room.across - room.width
    # A title may run on above the bar, and over what the map leaves of its slot.
    beyond = spare / 2 + 0.4 * (room.bar == "right") if slot.own else spare + 0.2
    slot.title(panel.titles, width + beyond)
    if frame.geometry.kind == "line":
        _line(slot, panel, width, room.height)
        if slot.own:
            slot.ax.set_box_aspect(1 / frame.shape)
        return None
    artist = (
        _markers(slot, frame, panel, width)
        if frame.geometry.kind == "points"
        else _cells(slot.ax, frame, panel)
    )
    dark, shown = panel.scale.is_dark(panel.values), np.isfinite(panel.values)
    if panel.stippled is not None:
        overlays.stipple(slot, frame, panel.stippled & shown, dark, width)
    if frame.view:
        graticule.furnish(slot, frame.view, frame.preset, width)
        halo = frame.geometry.kind != "points" and dark.sum() > _MOSTLY_DARK * shown.sum()
        outlines.draw(slot.ax, frame.view.degrees, borders, bool(halo))
    else:
        _furnish_plane(slot, frame, width)
    overlays.draw(
        slot, frame, panel.arrows, panel.contours, width, float(dark.sum() / max(shown.sum(), 1))
    )
    room = frame.fit(slot.width, slot.height, slot.fonts)
    length, drop = (room.height, None) if room.bar == "right" else (width, frame.below(slot.fonts))
    return Shaded(slot, artist, panel.scale, panel.caption, length, drop)


def _cells(ax: Any, frame: Frame, panel: Panel) -> Any:
    """Matplotlib's methods, not cartopy's, since all is projected already.

    Rasterised: that keeps a PDF small, and viewers draw hairlines between vector cells.
    """
    ax.set_facecolor(_MASKED)
    scale = panel.scale
    if scale.levels is not None:
        pixels, smooth = frame.smoother.pixels, frame.smoother(panel.values)
        artist: Any = Axes.contourf(
            ax, pixels.x, pixels.y, smooth, scale.levels, extend=scale.extend, **scale.style
        )
        with warnings.catch_warnings():
            # Matplotlib 3.10 says that it will ignore this, and then obeys it.
            warnings.filterwarnings("ignore", "Rasterization of")
            artist.set(rasterized=True, in_layout=False)
        return artist
    meshes = [
        Axes.pcolormesh(ax, m.x, m.y, m.arrange(panel.values), rasterized=True, **scale.style)
        for m in frame.meshes
    ]
    for mesh in meshes:
        mesh.set_in_layout(False)  # it is clipped, and slow to measure
    return meshes[0]


def _markers(slot: Slot, frame: Frame, panel: Panel, width: float) -> Any:
    values = panel.values
    sites = np.flatnonzero(frame.geometry.used & np.isfinite(values))
    sites = sites[np.argsort(np.abs(values[sites]))]  # the strongest on top
    x, y = frame.place(frame.geometry.x[sites], frame.geometry.y[sites])
    count = int(frame.geometry.used.sum())
    many = count > MANY
    area = np.clip((1.0 if many else 0.2) * (72 * width) ** 2 / frame.shape / count, 1, 45)
    # Sites in one place are nested discs, the last one smallest, so that each stays visible.
    _, place, twins = np.unique(x + 1j * y, return_inverse=True, return_counts=True)
    order = np.argsort(place, kind="stable")
    above = np.empty(sites.size)
    above[order] = np.repeat(np.cumsum(twins), twins) - 1 - np.arange(sites.size)
    return slot.ax.scatter(
        x,
        y,
        c=values[sites],
        s=area * (1 + 1.5 * np.minimum(above, 3)),
        edgecolors="0.25",
        linewidths=0 if many else 0.4 if area > 15 else 0.2,
        rasterized=many,
        zorder=1.5 if many else 3,
        **panel.scale.style,
    )


def _furnish_plane(slot: Slot, frame: Frame, width: float) -> None:
    ax, box, (across, up) = slot.ax, frame.box, frame.geometry.axes
    ax.set_yscale("log" if frame.geometry.is_logarithmic else "linear")
    ax.set_xlim(box.left, box.right)
    ax.set_ylim((box.top, box.bottom) if is_downward(up) else (box.bottom, box.top))
    ax.set_box_aspect(1 / frame.shape)
    ax.tick_params(labelsize=slot.fonts.tick)
    _label(slot, ax.xaxis, across, width)
    _label(slot, ax.yaxis, up, width / frame.shape)


def _line(slot: Slot, panel: Panel, width: float, height: float) -> None:
    """Values along one coordinate. A vertical one makes a profile, which stands upright."""
    ax, geometry, values = slot.ax, panel.geometry, panel.values
    (coordinate,), placed = geometry.axes, np.isfinite(geometry.x)
    upright, zero = is_vertical(coordinate), panel.scale.low <= 0 <= panel.scale.high
    if upright:
        order = np.flatnonzero(placed)[np.argsort(geometry.x[placed])]
        ax.plot(values[order], geometry.x[order], "o-", color=canvas.INK, linewidth=1.1, ms=2.5)
        if zero:
            ax.axvline(0, **canvas.ZERO_LINE)
        ax.set_yscale("log" if geometry.is_logarithmic else "linear")
        ax.yaxis.set_inverted(is_downward(coordinate))
    elif is_numeric(coordinate) or days_and_calendar(coordinate):
        draw_line(ax, geometry.x[placed], values[placed], zero=zero)
    else:  # names have no order that a line could follow
        ax.bar(geometry.x, values, color=canvas.INK)
    if panel.stippled is not None:
        dots = [v[panel.stippled & placed] for v in (geometry.x, values)]
        ax.scatter(*dots[:: -1 if upright else 1], s=12, c="black", zorder=3, label="_stipple")
    slot.tidy()
    along, across = (ax.yaxis, ax.xaxis) if upright else (ax.xaxis, ax.yaxis)
    _label(slot, along, coordinate, height if upright else width)
    power = ticks.common_power(float(np.abs(values[np.isfinite(values)]).max(initial=0)))
    across.set_major_formatter(ticks.in_multiples(power))
    slot.label(across, *panel.caption.choices(power))


def _label(slot: Slot, axis: Any, coordinate: xr.DataArray, length: float) -> None:
    """Label an axis of `length` inches. A common factor goes into the label, clear of the title."""
    caption = Caption(str(coordinate.name), wording.units_of(coordinate))
    if dates := days_and_calendar(coordinate):
        slot.label(axis, caption.name)
        calendar_ticks(axis, dates[1], float(np.ptp(dates[0])), length, slot.fonts.tick)
        return
    if not is_numeric(coordinate):
        slot.label(axis, caption.choices(0)[0])
        names = wording.label_texts(coordinate.values)
        ticks.name_ticks(slot, axis, names, length, 0.35 * slot.height)
        return
    ends = np.abs(axis.get_view_interval())
    power = ticks.common_power(float(ends.max()))
    count = int(np.clip(length / (0.4 if axis is slot.ax.xaxis else 0.25), 2, 6))
    if axis.get_scale() == "log":
        each_decade = count / np.ptp(np.log10(ends))
        subs = (1, 2, 3, 5, 7) if each_decade > 4 else (1, 2, 5) if each_decade > 2 else (1,)
        axis.set_major_locator(LogLocator(subs=subs, numticks=99))
        axis.set_minor_locator(NullLocator())
    else:
        whole = coordinate.dtype.kind in "iu"
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(ticks.in_multiples(power))
    slot.label(axis, caption.choices(power)[0])

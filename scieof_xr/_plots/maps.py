"""One field in one panel: a map, a plane or a line."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from scieof_xr._labels.values import is_numeric
from scieof_xr._plots import canvas, colours, graticule, outlines, stipple
from scieof_xr._plots.canvas import Slot
from scieof_xr._plots.colours import MANY, Caption, Scale
from scieof_xr._plots.frames import Frame
from scieof_xr._plots.layout import Layout, is_downward
from scieof_xr._plots.series import draw_line
from scieof_xr._plots.ticks import label_texts, name_ticks
from scieof_xr._types import Array

_MASKED = "0.82"
_MOSTLY_DARK = 0.4  # of the cells: with more, whole coasts would vanish in them


@dataclass(frozen=True, eq=False)
class Panel:
    """What one map shows. `values` and `stippled` have an entry for each of the layout's cells.

    `titles` run from the fullest to the shortest.
    """

    layout: Layout
    values: Array
    scale: Scale
    caption: Caption
    titles: tuple[str, ...]
    stippled: Array | None = None


def draw(slot: Slot, frame: Frame, panel: Panel, borders: bool, bar: bool = True) -> Any:
    """Draw a panel, with a colour bar of its own if `bar`, and return what carries the colours."""
    fit = frame.fit(slot.width, slot.height, slot.fonts, bar)
    width, spare = fit.width, slot.width - fit.across - fit.width
    # A title may run on above the bar, and over what the map leaves of its slot.
    slot.title(
        panel.titles, width + (spare / 2 + 0.4 * (fit.bar == "right") if slot.own else spare + 0.2)
    )
    if frame.layout.kind == "line":
        _line(slot, panel, width)
        if slot.own:
            slot.ax.set_box_aspect(1 / frame.shape)
        return None
    artist = (
        _markers(slot, frame, panel, width)
        if frame.layout.kind == "points"
        else _cells(slot.ax, frame, panel)
    )
    dark, shown = panel.scale.is_dark(panel.values), np.isfinite(panel.values)
    if panel.stippled is not None:
        stipple.draw(slot, frame, panel.stippled & shown, dark, width)
    if frame.view:
        graticule.furnish(slot, frame.view, frame.preset, width)
        halo = frame.layout.kind != "points" and dark.sum() > _MOSTLY_DARK * shown.sum()
        outlines.draw(slot.ax, frame.view.degrees, borders, bool(halo))
    else:
        _furnish_plane(slot, frame, width)
    if fit.bar:
        length, drop = (
            (fit.height, None) if fit.bar == "right" else (width, frame.tick_room(slot.fonts)[1])
        )
        added = colours.own_bar(slot, artist, panel.scale, panel.caption, length, drop)
        if not slot.own and canvas.root(slot.ax).get_layout_engine() is None:
            _make_room(slot.ax, added.ax, fit.bar)
    return artist


def _make_room(ax: Any, bar: Any, side: str) -> None:
    """Without a layout engine, a bar takes its room from its own Axes, as in matplotlib."""
    ax.apply_aspect()
    box, taken, page = ax.get_position(original=True).frozen(), bar.get_tightbbox(), ax.figure.bbox
    if side == "right":
        box.x1 -= min((taken.x1 - ax.bbox.x1) / page.width, 0.7 * box.width)
    else:
        box.y0 += min((ax.bbox.y0 - taken.y0) / page.height, 0.7 * box.height)
    ax.set_position(box)
    ax.set_in_layout(True)  # a later tight_layout() still moves it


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
    sites = np.flatnonzero(frame.layout.used & np.isfinite(values))
    sites = sites[np.argsort(np.abs(values[sites]))]  # the strongest on top
    x, y = frame.place(sites)
    count = int(frame.layout.used.sum())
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
    ax, box, (across, up) = slot.ax, frame.box, frame.layout.axes
    ax.set_xlim(box.left, box.right)
    ax.set_ylim((box.top, box.bottom) if is_downward(up) else (box.bottom, box.top))
    ax.set_box_aspect(1 / frame.shape)
    ax.tick_params(labelsize=slot.fonts.tick)
    _label(slot, ax.xaxis, across, width)
    _label(slot, ax.yaxis, up, width / frame.shape)


def _line(slot: Slot, panel: Panel, width: float) -> None:
    ax, layout, values = slot.ax, panel.layout, panel.values
    (coordinate,), placed = layout.axes, np.isfinite(layout.x)
    if is_numeric(coordinate):
        draw_line(
            ax, layout.x[placed], values[placed], zero=panel.scale.low <= 0 <= panel.scale.high
        )
    else:  # names have no order that a line could follow
        ax.bar(layout.x, values, color=canvas.INK)
    if panel.stippled is not None:
        dotted = panel.stippled & placed
        ax.scatter(layout.x[dotted], values[dotted], s=12, c="black", zorder=3, label="_stipple")
    slot.tidy()
    _label(slot, ax.xaxis, coordinate, width)
    power = colours.common_power(float(np.abs(values[np.isfinite(values)]).max(initial=0)))
    ax.yaxis.set_major_formatter(FuncFormatter(partial(colours.tick_label, 10.0**power, 12)))
    slot.label(ax.yaxis, *panel.caption.choices(power))


def _label(slot: Slot, axis: Any, coordinate: xr.DataArray, length: float) -> None:
    """Label an axis of `length` inches. A common factor goes into the label, clear of the title."""
    if not is_numeric(coordinate):
        slot.label(axis, canvas.axis_label(coordinate))
        name_ticks(slot, axis, label_texts(coordinate.values), length, 0.35 * slot.height)
        return
    power = colours.common_power(float(np.abs(axis.get_view_interval()).max()))
    count = int(np.clip(length / (0.5 if axis is slot.ax.xaxis else 0.3), 2, 5))
    whole = coordinate.dtype.kind in "iu"
    axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(FuncFormatter(partial(colours.tick_label, 10.0**power, 12)))
    caption = Caption(str(coordinate.name), canvas.units_of(coordinate))
    slot.label(axis, caption.choices(power)[0])

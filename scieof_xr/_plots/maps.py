"""One mode's loadings in one panel: a map, a plane or a line."""

import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.space import Space
from scieof_xr._labels.values import is_numeric
from scieof_xr._plots import canvas, globe
from scieof_xr._plots.canvas import LITERAL, MEDIUM, SMALL
from scieof_xr._plots.layout import Layout, find_layout, is_downward
from scieof_xr._plots.mesh import Mesh, build_mesh
from scieof_xr._plots.series import draw_line
from scieof_xr._types import Array

_MASKED = "0.82"
_MANY = 1000


@dataclass(frozen=True, eq=False)
class Panel:
    """What all modes' panels share. `shape` is width over height."""

    layout: Layout
    view: globe.View | None
    meshes: tuple[Mesh, ...]
    shape: float

    @property
    def size(self) -> tuple[float, float]:
        """Width and height in inches."""
        width = min(2.4 * self.shape, 5.4 if self.shape > 2.5 else 4.2)
        return width, width / self.shape


def plan(space: Space, loadings: xr.DataArray, projection: object) -> Panel:
    """The panel that suits a space."""
    layout = find_layout(space, np.isfinite(loadings.values[0].ravel()))
    if not layout.used.any():
        raise InputError(f"No fitted site has a position in {list(space.names)}. Assign them.")
    if layout.on_sphere:
        view = globe.choose_view(layout, projection)
        return Panel(layout, view, view.meshes, view.shape)
    if projection is not None:
        raise InputError(
            "projection needs sites that vary in latitude and longitude, but these vary along "
            f"{[str(axis.name) for axis in layout.axes]}. Leave it out."
        )
    if layout.kind == "line":
        return Panel(layout, None, (), 2.4)
    mesh = build_mesh(layout)
    meshes = (mesh,) if mesh else ()
    left, right, bottom, top = _box(layout, meshes)
    shape = (right - left) / (top - bottom)
    across, up = layout.axes
    comparable = across.attrs.get("units") == up.attrs.get("units") and not is_downward(up)
    true = comparable and not roles.plays("latitude", across) and 1 / 3 <= shape <= 5
    return Panel(layout, None, meshes, shape if true else 1.6)


def draw(figure: Figure, place: SubplotSpec, panel: Panel, loadings: xr.DataArray) -> Axes:
    """Add a panel of one mode's loadings to a figure."""
    layout, view, values = panel.layout, panel.view, loadings.values.ravel()
    ax = figure.add_subplot(place, projection=view.projection if view else None)
    units = str(loadings.attrs.get("units", ""))
    if layout.kind == "line":
        _line(ax, layout, values)
        ax.set_ylabel(_caption(units), fontsize=MEDIUM, **LITERAL)
        ax.set_box_aspect(1 / panel.shape)
        return ax
    limit = _limit(values[layout.used])
    style: dict[str, Any] = {"cmap": "RdBu_r", "norm": Normalize(-limit, limit)}
    artist: ScalarMappable
    if panel.meshes:
        ax.set_facecolor(_MASKED)
        for mesh in panel.meshes:
            # Matplotlib's method, not cartopy's: the corners are projected already. Rasterised,
            # since PDF viewers draw hairlines between vector cells.
            colours = mesh.arrange(values)
            artist = Axes.pcolormesh(ax, mesh.x, mesh.y, colours, rasterized=True, **style)
    else:
        artist = _markers(ax, panel, values, style)
    if view:
        globe.furnish(ax, view)
    else:
        _furnish_plane(ax, panel)
    _colorbar(figure, ax, artist, panel, values[layout.used], units)
    return ax


def _limit(values: Array) -> float:
    """The end of the colour scale. On a large map, a few extreme cells may not set it."""
    largest = float(np.abs(values).max())
    usual = float(np.quantile(np.abs(values), 0.995)) if values.size > _MANY else largest
    return (usual if 0.05 * largest < usual < 0.8 * largest else largest) or 1.0


def _markers(ax: Axes, panel: Panel, values: Array, style: dict[str, Any]) -> ScalarMappable:
    layout = panel.layout
    sites = np.flatnonzero(layout.used)
    sites = sites[np.argsort(np.abs(values[sites]))]  # the strongest on top
    x, y = layout.x[sites], layout.y[sites]
    if panel.view:
        x, y = panel.view.place(x, y)
    area = 72**2 * panel.size[0] * panel.size[1]
    many = sites.size > _MANY
    return ax.scatter(
        x,
        y,
        c=values[sites],
        s=float(np.clip((1.0 if many else 0.2) * area / sites.size, 1, 45)),
        edgecolors="0.25",
        linewidths=0 if many else 0.4,
        rasterized=many,
        zorder=1.5 if many else 3,
        **style,
    )


def _colorbar(
    figure: Figure, ax: Axes, artist: ScalarMappable, panel: Panel, values: Array, units: str
) -> None:
    """An inset, so that the bar is as tall as the map whatever its proportions."""
    width = panel.size[0]
    inset = ax.inset_axes((1 + 0.08 / width, 0, 0.11 / width, 1))
    limit = _limit(values)
    below, above = values.min() < -limit, values.max() > limit
    # A common factor goes into the label; above the bar it would collide with the title.
    power = 0 if 1e-2 <= limit < 1e4 else int(np.floor(np.log10(limit)))
    if power:
        units = f"1e{power}" + ("" if units == "1" else f" {units}")
    bar = figure.colorbar(
        artist,
        cax=inset,
        extend=("neither", "min", "max", "both")[int(below) + 2 * int(above)],
        ticks=MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=True),
        format=FuncFormatter(partial(_tick_label, 10.0**power)),
    )
    bar.set_label(_caption(units), fontsize=MEDIUM, **LITERAL)
    inset.tick_params(labelsize=SMALL)


def _tick_label(factor: float, value: float, _: int) -> str:
    return Formatter.fix_minus(f"{round(value / factor, 9) + 0.0:g}")


def _caption(units: str) -> str:
    return textwrap.fill(canvas.with_units("loading", units), 28)


def _box(layout: Layout, meshes: tuple[Mesh, ...]) -> tuple[float, float, float, float]:
    used = layout.used
    x, y = meshes[0].corners_of(used) if meshes else (layout.x[used], layout.y[used])
    dx, dy = (0.0 if meshes else 0.06 * np.ptp(values) or 0.5 for values in (x, y))
    return x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy


def _furnish_plane(ax: Axes, panel: Panel) -> None:
    left, right, bottom, top = _box(panel.layout, panel.meshes)
    across, up = panel.layout.axes
    ax.set_xlim(left, right)
    ax.set_ylim((top, bottom) if is_downward(up) else (bottom, top))
    ax.set_box_aspect(1 / panel.shape)
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize=SMALL)
    _label(ax.xaxis, across)
    _label(ax.yaxis, up)


def _line(ax: Axes, layout: Layout, values: Array) -> None:
    (coordinate,), placed = layout.axes, np.isfinite(layout.x)
    if is_numeric(coordinate):
        draw_line(ax, layout.x[placed], values[placed])
    else:  # names have no order that a line could follow
        ax.bar(layout.x, values, color=canvas.INK)
    canvas.tidy(ax)
    _label(ax.xaxis, coordinate)


def _label(axis: Axis, coordinate: xr.DataArray) -> None:
    axis.set_label_text(canvas.axis_label(coordinate), fontsize=MEDIUM, **LITERAL)
    axis.get_offset_text().set_fontsize(SMALL)
    if not is_numeric(coordinate):
        ticks = np.arange(0, coordinate.size, -(-coordinate.size // 12))
        names = [str(name) for name in coordinate.values[ticks]]
        slanted = axis.axis_name == "x" and sum(map(len, names)) > 40  # type: ignore[attr-defined]
        axis.set_ticks(ticks, names, rotation=90 * slanted, **LITERAL)

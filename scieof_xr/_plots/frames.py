"""What the maps of one field share: the geometry, the view, and the cells as they are drawn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.time import is_dated
from scieof_xr._plots import canvas, colourbars, globe, graticule, raster
from scieof_xr._plots.canvas import Fonts
from scieof_xr._plots.colourbars import Bar
from scieof_xr._plots.geometry import MapGeometry, is_vertical
from scieof_xr._plots.globe import Box, View
from scieof_xr._plots.mesh import Mesh, build_mesh
from scieof_xr._plots.records import MapOptions
from scieof_xr._types import Array

# About 900 by 450 for the globe: finer than a half-degree grid, and drawn within a second.
_PIXELS = 400_000
_NARROW = 2.6  # inches, of which a bar at the side would take a quarter


@dataclass(frozen=True)
class Room:
    """A map's inches, the side that its bar is on, and the inches that all its labels take."""

    width: float
    height: float
    bar: Bar
    across: float
    up: float


@dataclass(frozen=True, eq=False)
class Frame:
    """A field's sites on a map, a plane or a line.

    `box` is what the sites cover, and `shape` the panel's width over its height. A frame is
    `preset` where the user's Axes has limits of its own, and `keyed` if a key stands below it.
    """

    geometry: MapGeometry
    view: View | None
    box: Box
    shape: float
    preset: bool = False
    keyed: bool = False

    @property
    def limits(self) -> Box:
        """What the panel shows."""
        return self.view.limits if self.view else self.box

    def place(self, east: Array, north: Array) -> tuple[Array, Array]:
        """Sites' positions in the coordinates of the Axes."""
        return self.view.place(east, north) if self.view else (east, north)

    def trace(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The inverse of `place`, for a table of points."""
        return self.view.trace(x, y) if self.view else (x, y)

    def to_page(self, x: Array, y: Array) -> Array:
        """Coordinates of the Axes as complex numbers on the page, where the panel is 1 wide."""
        box, even = self.limits, np.log if self.geometry.is_logarithmic else np.asarray
        with np.errstate(invalid="ignore", divide="ignore"):
            up = (even(y) - even(box.bottom)) / (even(box.top) - even(box.bottom))
            return np.asarray((x - box.left) / (box.right - box.left) + 1j * up / self.shape)

    def heights(self, box: Box, count: int) -> Array:
        """Values of y from the bottom of a box to its top, evenly spaced on the page."""
        spread = np.geomspace if self.geometry.is_logarithmic else np.linspace
        return np.asarray(spread(box.bottom, box.top, count))

    @cached_property
    def meshes(self) -> tuple[Mesh, ...]:
        """The cells in the panel; none for stations."""
        if self.geometry.kind == "mesh":
            return (raster.nearest_cells(self.geometry, self.pixels(_PIXELS)),)
        if self.view:
            return self.view.meshes
        mesh = build_mesh(self.geometry)
        return (mesh,) if mesh else ()

    @cached_property
    def smoother(self) -> raster.Smoother:
        """The interpolation that filled contours are drawn on."""
        count = int(np.clip(40 * self.geometry.used.sum(), _PIXELS // 4, _PIXELS))
        return raster.smoother(self.geometry, self.pixels(count))

    def pixels(self, count: int) -> raster.Pixels:
        columns = int(np.sqrt(count * self.shape))
        x = np.linspace(self.box.left, self.box.right, columns)
        y = self.heights(self.box, count // columns)
        return raster.Pixels(x, y, *self.trace(*np.meshgrid(x, y)))

    def margins(self, fonts: Fonts, bar: Bar = "right") -> tuple[float, float]:
        """About how many inches the labels, the title and the bar take, across and up."""
        across, up = self.tick_room(fonts)[0], self.below(fonts)
        if self.geometry.kind != "line":
            across += colourbars.room(fonts, "right") * (bar == "right")
            up += colourbars.room(fonts, "below") * (bar == "below")
        return across + 0.14, up + 0.14 + 1.3 * fonts.title / 72

    def below(self, fonts: Fonts) -> float:
        """About how many inches the labels and any key take below the map."""
        return self.tick_room(fonts)[1] + 2 * fonts.tick / 72 * self.keyed

    def tick_room(self, fonts: Fonts) -> tuple[float, float]:
        """About how many inches the axes' labels take, left of the map and below it."""
        letter = fonts.tick / 72
        if self.view is None:
            return 6.5 * letter, 4 * letter
        return (3.6 * letter, 1.8 * letter) if graticule.is_labelled(self.view) else (0, 0)

    def fit(self, width: float, height: float, fonts: Fonts, bar: bool = True) -> Room:
        """The map in a panel that has so many inches. If it is narrow, the bar may go below."""

        def with_bar(side: Bar) -> Room:
            across, up = self.margins(fonts, side)
            inner = max(min(width - across, (height - up) * self.shape), 0.2)
            return Room(inner, inner / self.shape, side, across, up)

        if not bar:
            return with_bar(None)
        right, below = with_bar("right"), with_bar("below")
        return below if width < _NARROW and below.width > 1.15 * right.width else right

    @property
    def natural_width(self) -> float:
        """The map's inches where the user sets no size."""
        return min(2.4 * self.shape, 5.4 if self.shape > 2.5 else 4.2)


def plan(geometry: MapGeometry, options: MapOptions, ax: Any = None) -> Frame:
    """The frame that suits a geometry, in a new figure or in the user's Axes."""
    names = [str(axis.name) for axis in geometry.axes]
    if geometry.on_sphere:
        view = _view(geometry, options.projection, ax)
        frame = Frame(geometry, view, view.limits, view.limits.shape / view.stretch)
        return frame if ax is None else _within(frame, view, ax)
    if options.projection is not None or options.borders:
        raise InputError(
            f"{'borders' if options.borders else 'projection'} needs sites that vary in latitude "
            f"and longitude, but these vary along {names}. Leave it out."
        )
    canvas.require_plain([ax] if ax else [], f"the sites vary along {names}, not on the globe")
    if geometry.kind == "line":
        return Frame(geometry, None, Box(0, 1, 0, 1), 1.0 if is_vertical(geometry.axes[0]) else 2.4)
    box, (across, up) = _plane_box(geometry), geometry.axes
    comparable = across.attrs.get("units") == up.attrs.get("units") and not is_vertical(up)
    comparable = comparable and not any(a.name == "lag" or is_dated(a) for a in geometry.axes)
    true = comparable and not roles.plays("latitude", across) and 1 / 3 <= box.shape <= 5
    return Frame(geometry, None, box, box.shape if true else 1.6)


def _view(geometry: MapGeometry, projection: object, ax: Any) -> View:
    if ax is None:
        return globe.choose_view(geometry, projection)
    own = getattr(ax, "projection", None)
    if projection is not None and (own is None or projection != own):
        has = "none" if own is None else f"another, {type(own).__name__}"
        raise InputError(
            f"projection is a {type(projection).__name__}, but ax has {has}. Leave it out, and "
            "make the Axes with plt.subplots(subplot_kw={'projection': ...})."
        )
    if own is None:
        canvas.require_plain([ax], "it is not one of cartopy's")
    return globe.plain_view(geometry) if own is None else globe.choose_view(geometry, own)


def _within(frame: Frame, view: View, ax: Any) -> Frame:
    """The frame inside the limits that the user has set, as with ``set_extent``."""
    if ax.get_autoscalex_on() or ax.get_autoscaley_on():
        return frame
    limits, box = Box(*sorted(ax.get_xlim()), *sorted(ax.get_ylim())), frame.box
    left, right = max(limits.left, box.left), min(limits.right, box.right)
    bottom, top = max(limits.bottom, box.bottom), min(limits.top, box.top)
    if left < right and bottom < top:
        box = Box(left, right, bottom, top)
    zoom = (limits.right - limits.left) / (view.limits.right - view.limits.left)
    view = replace(
        view, limits=limits, whole=view.whole and zoom > 0.9, degrees=view.degrees * zoom
    )
    return Frame(frame.geometry, view, box, limits.shape / view.stretch, preset=True)


def _plane_box(geometry: MapGeometry) -> Box:
    used, mesh = geometry.used, build_mesh(geometry)
    x, y = mesh.corners_of(used) if mesh else (geometry.x[used], geometry.y[used])
    dx, dy = (0.0 if mesh else 0.06 * np.ptp(values) or 0.5 for values in (x, y))
    return Box(x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy)

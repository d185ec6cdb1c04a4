"""Maps of the sphere: the projection and extent that fit the sites, coastlines and a graticule."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import cartopy.crs as ccrs
import numpy as np
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from shapely import MultiLineString

from scieof_xr._errors import InputError
from scieof_xr._plots.canvas import SMALL
from scieof_xr._plots.layout import Layout
from scieof_xr._plots.mesh import Mesh, arc, build_mesh, halves, quadrilaterals, wrapped
from scieof_xr._types import Array

# The outline is off by tens of kilometres, which would mislead on a smaller map.
_LEAST_DEGREES_FOR_COASTS = 3.0
_THINNEST, _STRETCHED = 5.0, 3.6


@dataclass(frozen=True, eq=False)
class View:
    """A map's frame. `meshes` and `limits` are projected; `stretch` enlarges y against x."""

    projection: ccrs.Projection
    centre: float
    meshes: tuple[Mesh, ...]
    limits: tuple[float, float, float, float]
    stretch: float
    whole: bool
    round: bool
    degrees: float

    def place(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Positions on the map."""
        return _projected(self.projection, self.centre, wrapped(lon, self.centre), lat)

    @property
    def shape(self) -> float:
        """Width over height."""
        left, right, bottom, top = self.limits
        return (right - left) / (top - bottom) / self.stretch


def choose_view(layout: Layout, projection: object) -> View:
    """The frame for the used sites, in the user's projection or a fitting one."""
    if projection is not None and not isinstance(projection, ccrs.Projection):
        raise InputError(
            f"projection is {projection!r}. Give a cartopy projection, such as "
            "cartopy.crs.Robinson(), or leave it out."
        )
    lon, lat = layout.x[layout.used], layout.y[layout.used]
    span = arc(lon)[1]
    whole = span > 240 and np.ptp(lat) > 90
    crs: Any = projection or _fitting_projection(layout, whole)
    centre = _central_longitude(crs)
    mesh = build_mesh(layout, centre)
    x, y = mesh.corners_of(layout.used) if mesh else (wrapped(lon, centre), lat)
    points = np.column_stack(_projected(crs, centre, x, y))
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise InputError("projection shows none of the sites. Centre it on them, or leave it out.")
    polar = isinstance(crs, ccrs.NorthPolarStereo | ccrs.SouthPolarStereo) and span > 180
    whole = whole or (len(points) < x.size and not polar)
    limits = (*crs.x_limits, *crs.y_limits) if whole else _limits(crs, points, mesh is None, polar)
    stretch = 1.0
    if projection is None and isinstance(crs, ccrs.PlateCarree):
        stretch = 1 / max(np.cos(np.radians(lat.min() + lat.max()) / 2), 0.1)
    shape = (limits[1] - limits[0]) / (limits[3] - limits[2]) / stretch
    if shape > _THINNEST:  # a band: true proportions would leave a sliver
        stretch *= shape / _STRETCHED
    elif shape < 1 / _THINNEST:
        stretch *= shape * 2
    degrees = float(max(span, np.ptp(lat)))
    meshes = _projected_meshes(crs, centre, mesh) if mesh else ()
    return View(crs, centre, meshes, limits, stretch, whole, polar and not whole, degrees)


def _projected(crs: ccrs.Projection, centre: float, x: Array, y: Array) -> tuple[Array, Array]:
    if isinstance(crs, ccrs.PlateCarree):
        return x, y
    points = crs.transform_points(ccrs.PlateCarree(), wrapped(x + centre, 0), y)
    return points[..., 0], points[..., 1]


def _projected_meshes(crs: ccrs.Projection, centre: float, mesh: Mesh) -> tuple[Mesh, ...]:
    """The mesh on the map. Cartopy's own handling of the cut streaks on ocean grids."""

    def intact(part: Mesh) -> Mesh:
        x, y = _projected(crs, centre, part.x, part.y)
        hidden = ~(np.isfinite(x) & np.isfinite(y))
        x, y = np.where(hidden, 0, x), np.where(hidden, 0, y)
        torn = np.ptp(quadrilaterals(x), axis=0) > np.ptp(crs.x_limits) / 4
        return Mesh(x, y, np.where(torn | quadrilaterals(hidden).any(axis=0), -1, part.cells))

    main = intact(mesh)
    cut = (main.cells != mesh.cells) & (np.ptp(quadrilaterals(mesh.x), axis=0) > 180)
    return (main, intact(halves(mesh, cut))) if cut.any() else (main,)


def _fitting_projection(layout: Layout, whole: bool) -> ccrs.Projection:
    lon, lat = layout.x[layout.used], layout.y[layout.used]
    west, span = arc(lon)
    if whole:
        # An ocean field is cut through Africa, so that the Pacific stays in one piece.
        pacific, africa = (np.sum(np.abs(wrapped(lon, cut)) < 10) for cut in (180, 20))
        return ccrs.Robinson(central_longitude=-160 if pacific > 1.5 * africa else 0)
    if span > 180 and lat.min() > 0 and lat.max() > 66:
        return ccrs.NorthPolarStereo()
    if span > 180 and lat.max() < 0 and lat.min() < -66:
        return ccrs.SouthPolarStereo()
    middle = float(np.round(wrapped(np.array(west + span / 2), 0), 4))
    if layout.kind == "curved" and 10 < span < 150:
        return ccrs.LambertAzimuthalEqualArea(middle, float(lat.min() + lat.max()) / 2)
    closed = 360 - span < max(5, 1.5 * 360 / np.unique(lon).size) and span > 180
    return ccrs.PlateCarree(central_longitude=180 if closed else middle)


def _central_longitude(crs: ccrs.Projection) -> float:
    """Cartopy's releases put it in either of two parameters."""
    values = (crs.proj4_params.get(key, 0) for key in ("lon_0", "pm"))
    return float(sum(value for value in values if not isinstance(value, str)))


def _limits(
    crs: ccrs.Projection, points: Array, margin: bool, polar: bool
) -> tuple[float, float, float, float]:
    """The box round projected points; markers need a margin."""
    if polar:
        radius = float(np.hypot(*points.T).max()) * (1.06 if margin else 1)
        return -radius, radius, -radius, radius
    low, high = points.min(axis=0), points.max(axis=0)
    if margin:
        pad = 0.06 * (high - low).max() or 1e-3 * np.ptp(crs.x_limits)
        low, high = low - pad, high + pad
    (left, right), (bottom, top) = crs.x_limits, crs.y_limits
    if not isinstance(crs, ccrs.PlateCarree):
        return low[0], high[0], low[1], high[1]
    return max(low[0], left), min(high[0], right), max(low[1], bottom), min(high[1], top)


@cache
def coastlines() -> MultiLineString:
    """The packaged outline. Cartopy's own would be downloaded, which hangs where it cannot be."""
    rows = files(__package__).joinpath("coastlines.txt").read_text("ascii").splitlines()
    lines = [np.array(row.split(), dtype=float) for row in rows if not row.startswith("#")]
    return MultiLineString([line.reshape(-1, 2) for line in lines])


def furnish(ax: Any, view: View) -> None:
    """Frame a GeoAxes, and add the coastlines and the graticule."""
    ax.set_xlim(view.limits[:2])
    ax.set_ylim(view.limits[2:])
    ax.set_aspect(view.stretch)
    if view.round:
        turn = np.linspace(0, 2 * np.pi, 181)
        circle = 0.5 + 0.5 * np.column_stack([np.cos(turn), np.sin(turn)])
        ax.set_boundary(Path(circle), transform=ax.transAxes)
    if view.degrees >= _LEAST_DEGREES_FOR_COASTS:
        style = {"facecolor": "none", "edgecolor": "0.2", "linewidth": 0.5, "zorder": 2}
        ax.add_geometries([coastlines()], ccrs.PlateCarree(), **style)
    if isinstance(view.projection, ccrs.PlateCarree):
        _tick(ax, view)
        return
    labelled = not (view.whole or view.round)
    ax.gridlines(
        draw_labels={"bottom": "x", "left": "y"} if labelled else False,
        xlocs=_locator(8) if labelled else np.arange(-180, 181, 60),
        ylocs=np.arange(-60, 61, 30) if view.whole else _locator(5),
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xlabel_style={"size": SMALL},
        ylabel_style={"size": SMALL},
        color="0.4",
        alpha=0.5,
        linewidth=0.3,
    )


def _locator(count: int, span: float = 0) -> MaxNLocator:
    return MaxNLocator(count, steps=[1, 1.5, 3, 6, 10] if span > 100 else [1, 2, 5, 10])


def _tick(ax: Any, view: View) -> None:
    """Ordinary ticks in degrees, which are quicker and lay out better than cartopy's labels."""
    left, right, bottom, top = view.limits
    count = int(np.clip(5 * view.shape, 2, 6))
    for axis, low, high, offset, most, letters in (
        (ax.xaxis, left, right, view.centre, count, "EW"),
        (ax.yaxis, bottom, top, 0.0, 5, "NS"),
    ):
        ticks = np.array(_locator(most, high - low).tick_values(low + offset, high + offset))
        ticks = ticks[(ticks - offset > low - 1e-4) & (ticks - offset < high + 1e-4)]
        labels = [_degrees(tick, letters) for tick in np.round(wrapped(ticks, 0), 6)]
        axis.set_ticks(np.clip(ticks - offset, low, high), labels)
        axis.set_visible(True)
    ax.tick_params(labelsize=SMALL)


def _degrees(value: float, letters: str) -> str:
    return f"{abs(value):g}°{letters[int(value < 0)] if abs(value) not in (0, 180) else ''}"

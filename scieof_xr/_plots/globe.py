"""Maps of the sphere: the projection and extent that fit the sites."""

from dataclasses import dataclass, replace
from typing import Any

import cartopy.crs as ccrs
import numpy as np
from scipy.ndimage import distance_transform_edt

from scieof_xr._errors import InputError, shown
from scieof_xr._plots.geometry import MapGeometry
from scieof_xr._plots.mesh import Mesh, arc, build_mesh, halves, quadrilaterals, wrapped
from scieof_xr._types import Array

# A band more than so many times as long as wide is stretched to the second proportion.
_THINNEST, _STRETCHED = 5.0, 3.6


@dataclass(frozen=True)
class Box:
    """A rectangle in a map's own coordinates."""

    left: float
    right: float
    bottom: float
    top: float

    @property
    def shape(self) -> float:
        """Width over height."""
        return (self.right - self.left) / (self.top - self.bottom)


@dataclass(frozen=True, eq=False)
class View:
    """A map's frame. `meshes` and `limits` are projected; `stretch` enlarges y against x.

    `degrees` is the extent of what it shows, and `span` the sites' range in longitude and latitude.
    `shift` is added to x, so that a plain Axes counts in true longitudes.
    """

    projection: ccrs.Projection
    centre: float
    meshes: tuple[Mesh, ...]
    limits: Box
    stretch: float
    whole: bool
    round: bool
    degrees: float
    span: Box
    shift: float = 0.0

    def place(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Positions on the map."""
        x, y = _projected(self.projection, self.centre, wrapped(lon, self.centre), lat)
        return x + self.shift, y

    def trace(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The longitudes and latitudes of a table of points on the map."""
        if isinstance(self.projection, ccrs.PlateCarree):
            return x - self.shift + self.centre, y
        points = ccrs.PlateCarree().transform_points(self.projection, x, y)
        # Points off the globe copy the nearest one on it, so that colour reaches the outline.
        outside = ~np.isfinite(points).all(axis=-1)
        nearest = distance_transform_edt(outside, return_distances=False, return_indices=True)
        points = np.nan_to_num(points[tuple(nearest)], posinf=0, neginf=0)
        return points[..., 0], points[..., 1]


def choose_view(geometry: MapGeometry, projection: object) -> View:
    """The frame for the used sites, in the user's projection or a fitting one."""
    if projection is not None and not isinstance(projection, ccrs.Projection):
        raise InputError(
            f"projection is {shown(projection)}. Give a cartopy projection, such as "
            "cartopy.crs.Robinson(), or leave it out."
        )
    if projection is not None:
        return _view(geometry, projection)
    return _in_proportion(_view(geometry, _fitting_projection(geometry)), geometry)


def plain_view(geometry: MapGeometry) -> View:
    """Latitude against longitude for a plain Axes, in the longitudes that the data use."""
    lon = geometry.x[geometry.used]
    west, span = arc(lon)
    if span > 240:
        centre = 180.0 if lon.max() > 181 else 0.0
    else:
        centre = west + span / 2 - 360 * (lon.min() < 0 and west >= 180)
    if 240 < span < 340 and abs(wrapped(np.array(centre + 180), west + span / 2)) < span / 2:
        centre = west + span / 2  # the usual cut would go through the data
    view = _in_proportion(
        _view(geometry, ccrs.PlateCarree(float(wrapped(np.array(centre), 0)))), geometry
    )
    box = replace(view.limits, left=view.limits.left + centre, right=view.limits.right + centre)
    meshes = tuple(replace(mesh, x=mesh.x + centre) for mesh in view.meshes)
    return replace(view, meshes=meshes, limits=box, shift=centre)


def _view(geometry: MapGeometry, crs: Any) -> View:
    lon, lat = geometry.x[geometry.used], geometry.y[geometry.used]
    (west, span), centre = arc(lon), _central_longitude(crs)
    mesh = build_mesh(geometry, centre)
    x, y = mesh.corners_of(geometry.used) if mesh else (wrapped(lon, centre), lat)
    points = np.column_stack(_projected(crs, centre, x, y))
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise InputError("projection shows none of the sites. Centre it on them, or leave it out.")
    polar = isinstance(crs, ccrs.NorthPolarStereo | ccrs.SouthPolarStereo) and span > 180
    whole = _is_global(geometry) or (len(points) < x.size and not polar)
    limits = Box(*crs.x_limits, *crs.y_limits) if whole else _limits(crs, points, not mesh, polar)
    meshes = _projected_meshes(crs, centre, mesh) if mesh else ()
    degrees = float(max(span, np.ptp(lat)))
    ranges = Box(west, west + max(span, 0.5), lat.min(), max(lat.max(), lat.min() + 0.5))
    return View(crs, centre, meshes, limits, 1.0, whole, polar and not whole, degrees, ranges)


def _is_global(geometry: MapGeometry) -> bool:
    return bool(arc(geometry.x[geometry.used])[1] > 240 and np.ptp(geometry.y[geometry.used]) > 90)


def _in_proportion(view: View, geometry: MapGeometry) -> View:
    """A region in true proportion at its middle, unless that would leave a sliver."""
    lat, stretch = geometry.y[geometry.used], 1.0
    if isinstance(view.projection, ccrs.PlateCarree) and not view.whole:
        stretch = 1 / max(np.cos(np.radians(lat.min() + lat.max()) / 2), 0.1)
    shape = view.limits.shape / stretch
    if shape > _THINNEST:
        stretch *= shape / _STRETCHED
    elif shape < 1 / _THINNEST:
        stretch *= shape * 2
    return replace(view, stretch=stretch)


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


def _fitting_projection(geometry: MapGeometry) -> ccrs.Projection:
    lon, lat = geometry.x[geometry.used], geometry.y[geometry.used]
    west, span = arc(lon)
    if _is_global(geometry):
        # An ocean field is cut through Africa, so that the Pacific stays in one piece.
        pacific, africa = (np.sum(np.abs(wrapped(lon, cut)) < 10) for cut in (180, 20))
        return ccrs.Robinson(central_longitude=-160 if pacific > 1.5 * africa else 0)
    if span > 180 and lat.min() > 0 and lat.max() > 66:
        return ccrs.NorthPolarStereo()
    if span > 180 and lat.max() < 0 and lat.min() < -66:
        return ccrs.SouthPolarStereo()
    middle = float(np.round(wrapped(np.array(west + span / 2), 0), 4))
    if geometry.kind in ("curved", "mesh") and 10 < span < 150:
        return ccrs.LambertAzimuthalEqualArea(middle, float(lat.min() + lat.max()) / 2)
    closed = 360 - span < max(5, 1.5 * 360 / np.unique(lon).size) and span > 180
    return ccrs.PlateCarree(central_longitude=180 if closed else middle)


def _central_longitude(crs: ccrs.Projection) -> float:
    """Cartopy's releases put it in either of two parameters."""
    values = (crs.proj4_params.get(key, 0) for key in ("lon_0", "pm"))
    return float(sum(value for value in values if not isinstance(value, str)))


def _limits(crs: ccrs.Projection, points: Array, margin: bool, polar: bool) -> Box:
    """The box round projected points; markers need a margin."""
    if polar:
        radius = float(np.hypot(*points.T).max()) * (1.06 if margin else 1)
        return Box(-radius, radius, -radius, radius)
    low, high = points.min(axis=0), points.max(axis=0)
    if margin:
        pad = 0.06 * (high - low).max() or 1e-3 * np.ptp(crs.x_limits)
        low, high = low - pad, high + pad
    (left, right), (bottom, top) = crs.x_limits, crs.y_limits
    if not isinstance(crs, ccrs.PlateCarree):
        return Box(low[0], high[0], low[1], high[1])
    return Box(max(low[0], left), min(high[0], right), max(low[1], bottom), min(high[1], top))

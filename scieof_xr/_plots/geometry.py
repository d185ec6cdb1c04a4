"""How the sites are arranged: along a line, on a grid or a mesh, or scattered. Nothing is drawn."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy.spatial import KDTree

from scieof_xr._errors import InputError
from scieof_xr._labels import roles
from scieof_xr._labels.space import Space
from scieof_xr._labels.time import as_numbers, is_dated
from scieof_xr._labels.values import flat, is_numeric
from scieof_xr._sphere import unit_vectors
from scieof_xr._types import Array

_VERTICAL = ("lev", "level", "plev", "pressure", "pressure_level", "depth")
_PRESSURE_UNITS = ("pa", "hpa", "kpa", "mb", "mbar", "millibar", "millibars", "dbar", "decibar")
# What CAM, MPAS, ICON, FESOM, FVCOM, UGRID and GRIB files call the dimension of their cells.
_MESH_DIMS = (
    "ncol",
    "ncells",
    "cell",
    "cells",
    "nod2",
    "node",
    "nele",
    "n_face",
    "values",
    "rgrid",
)
_FEWEST_CELLS = 48  # the coarsest HEALPix grid in use; fewer sites may be even by chance


@dataclass(frozen=True, eq=False)
class MapGeometry:
    """Each cell's place. On the sphere, `x` is longitude and `y` latitude, in degrees.

    A "grid" is the product of two axes, and a "lattice" the same listed cell by cell, perhaps with
    some left out. A "curved" grid has its cells' numbers in `cells`, by row and column. The cells
    of a "mesh" tile their domain in no such order. `axes` are the coordinates that label x and,
    except on a "line", y.
    """

    kind: Literal["line", "points", "mesh", "grid", "lattice", "curved"]
    x: Array
    y: Array
    used: Array
    axes: tuple[xr.DataArray, ...]
    on_sphere: bool = False
    cells: Array | None = None

    @property
    def is_logarithmic(self) -> bool:
        """Whether y is an air pressure over so many scale heights that its logarithm is shown."""
        up, levels = self.axes[-1], self.y[np.isfinite(self.y)]
        air = is_pressure(up) and not str(up.attrs["units"]).startswith("d")  # not decibars
        return air and self.kind in ("line", "grid") and 0 < 5 * levels.min() < levels.max()

    def has_sites_of(self, other: "MapGeometry") -> bool:
        """Whether both have the same cells, in one order and, where both use them, in one place."""
        if self.x.size != other.x.size:
            return False
        both = self.used & other.used
        ours, theirs = (np.stack([g.x[both], g.y[both]]) for g in (self, other))
        return bool(np.allclose(ours, theirs, rtol=1e-6, atol=0))

    def points(self, x: Array, y: Array) -> Array:
        """Positions with a last axis along which Euclidean distance applies."""
        if self.on_sphere:
            return unit_vectors(y, x)
        if self.kind == "curved":  # the axes of a section have different units
            x, y = x / np.ptp(self.x), y / np.ptp(self.y)
        return np.stack([x, y], axis=-1)


def find_geometry(space: Space, used: Array, geographic: bool = False) -> MapGeometry:
    """The arrangement of a space whose `used` cells have values.

    A rotated pole's axes become latitude and longitude by their grid mapping, and so do projected
    ones if the map has to be `geographic`.
    """
    frame = space.frame
    columns = varying_positions(space)
    others = [dim for dim in unplaced_dims(space) if frame.sizes[dim] > 1]
    axes = [(frame[name], column) for name, column in columns.items()]
    axes += [axis for dim in others for axis in _label_axes(frame, dim)]
    if len(axes) > 2:
        names = [str(coordinate.name) for coordinate, _ in axes]
        raise InputError(
            f"The values vary along {names}, and a map shows two dimensions. Draw a part of them "
            f"with .scieof.plot(), such as one value of {names[-1]!r}, or one mode of the loadings."
        )
    if len(axes) < 2:
        label, x = axes[0] if axes else (xr.DataArray(0, name="site"), np.zeros(frame.size))
        return MapGeometry("line", x, x, used & np.isfinite(x), (label,))
    on_sphere = space.on_sphere and len(columns) == 2
    upright = roles.plays("y", axes[0][0]) and roles.plays("x", axes[1][0])
    if on_sphere or upright or (not columns and len(others) == 2):
        axes.reverse()
    if is_vertical(axes[0][0]) and not on_sphere:
        axes.reverse()
    (across, x), (up, y) = axes
    placed = np.isfinite(x) & np.isfinite(y)
    geometry = _classified(
        MapGeometry("points", x, y, used & placed, (across, up), on_sphere), frame
    )
    return geometry if on_sphere else _on_the_sphere(geometry, frame, geographic)


def varying_positions(space: Space) -> dict[str, Array]:
    """Each position coordinate that takes more than one value, with its value at every cell."""
    columns = zip(space.names, space.positions.T, strict=True)
    return {name: c for name, c in columns if np.unique(c[np.isfinite(c)]).size > 1}


def unplaced_dims(space: Space) -> list[str]:
    """The dimensions along which the positions do not vary."""
    spanned = {dim for name in varying_positions(space) for dim in space.frame[name].dims}
    return [dim for dim in space.dims if dim not in spanned]


def is_downward(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is vertical and grows downwards, as pressure and depth do."""
    default = "down" if str(coordinate.name).lower() in _VERTICAL else ""
    return (
        is_pressure(coordinate) or str(coordinate.attrs.get("positive", default)).lower() == "down"
    )


def is_pressure(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is a pressure, by CF's rule: its units."""
    return str(coordinate.attrs.get("units")).lower() in _PRESSURE_UNITS


def is_vertical(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate belongs on the upright axis."""
    return is_numeric(coordinate) and (is_downward(coordinate) or roles.plays("level", coordinate))


def days_and_calendar(labels: xr.DataArray) -> tuple[Array, str] | None:
    """Distinct dates as days since 1970, with their calendar. None for any other labels."""
    if is_numeric(labels) or not is_dated(labels) or labels.isnull().any():
        return None
    days, calendar = as_numbers(labels)
    return (days, calendar) if np.unique(days).size == days.size > 1 else None


def _label_axes(frame: xr.DataArray, dim: str) -> list[tuple[xr.DataArray, Array]]:
    """Axes for a dimension without positions: its numbers or dates, or else its order."""
    index = frame.indexes.get(dim)
    names = list(index.names) if isinstance(index, pd.MultiIndex) else [dim]
    if len(names) <= 2 and all(is_numeric(frame[name]) for name in names):
        return [(frame[name], flat(frame[name], frame).astype(np.float64)) for name in names]
    if (dates := days_and_calendar(frame[dim])) is not None:
        return [(frame[dim], flat(xr.DataArray(dates[0], dims=dim), frame))]
    order = xr.DataArray(np.arange(frame.sizes[dim], dtype=np.float64), dims=dim)
    return [(frame[dim], flat(order, frame))]


def _classified(points: MapGeometry, frame: xr.DataArray) -> MapGeometry:
    """Scattered sites as a grid or a mesh, if they form one."""
    across, up = points.axes
    dims = [str(dim).lower() for dim in frame.dims if frame.sizes[dim] > 1]
    if (np.isfinite(points.x) & np.isfinite(points.y)).all():
        if across.ndim == up.ndim == 1 and across.dims != up.dims:
            return replace(points, kind="grid")
        if _is_lattice(points):
            return replace(points, kind="lattice")
        cells = _rows_and_columns(frame)
        if cells is not None and _is_continuous(curved := replace(points, kind="curved"), cells):
            return replace(curved, cells=cells)
    if any(dim.startswith("station") for dim in dims) or points.used.sum() < _FEWEST_CELLS:
        return points
    declared = len(dims) > 1 or (dims[0] in _MESH_DIMS and points.x.size > 500)
    return replace(points, kind="mesh") if declared or _is_even(points) else points


def _is_lattice(geometry: MapGeometry) -> bool:
    """Whether the sites share rows and columns, and most have a neighbour in each."""
    (xs, column), (ys, row) = (np.unique(v, return_inverse=True) for v in (geometry.x, geometry.y))
    places = row * (xs.size + 1) + column
    if np.unique(places).size < places.size or 2 * max(xs.size, ys.size) > places.size:
        return False
    beside = (np.isin(places + k, places) | np.isin(places - k, places) for k in (1, xs.size + 1))
    return xs.size * ys.size <= 50 * places.size and all(near.mean() > 0.5 for near in beside)


def _is_continuous(geometry: MapGeometry, cells: Array) -> bool:
    """Whether neighbours in the table are neighbours in space, unlike a cube's faces in a row."""
    points, used = geometry.points(geometry.x[cells], geometry.y[cells]), geometry.used[cells]
    for lines, shown in ((points, used), (points.swapaxes(0, 1), used.T)):
        steps = np.linalg.norm(np.diff(lines, axis=0), axis=-1)
        around = np.pad(steps, ((1, 1), (0, 0)))
        # No model's cells grow threefold and shrink again from one to the next.
        jumps = steps > 3 * np.maximum(around[:-2], around[2:]) + 1e-9
        if len(steps) > 1 and (jumps & shown[1:] & shown[:-1]).any():
            return False
    return True


def _is_even(geometry: MapGeometry) -> bool:
    """Whether the sites keep their distance and surround each other, as a model's cells do.

    The measure is the distance to the nearest neighbour over that to the sixth: 0.58 to 1 on
    regular tilings, and under 0.21 for a fifth of random sites.
    """
    placed = np.isfinite(geometry.x) & np.isfinite(geometry.y)
    points = geometry.points(geometry.x[placed], geometry.y[placed])
    distances = KDTree(points).query(points[:: 1 + len(points) // 5000], 7)[0]
    # Sites along a track have 1/3, and stay markers.
    return bool(np.mean(distances[:, 1] > 0.38 * distances[:, 6]) > 0.8)


def _on_the_sphere(geometry: MapGeometry, frame: xr.DataArray, wanted: bool) -> MapGeometry:
    """A geometry over x and y in latitude and longitude, where a CF grid mapping gives them."""
    mappings = [c.attrs for c in frame.coords.values() if "grid_mapping_name" in c.attrs]
    across, up = geometry.axes
    if len(mappings) != 1 or not (roles.plays("x", across) and roles.plays("y", up)):
        return geometry
    if not (wanted or mappings[0]["grid_mapping_name"] == "rotated_latitude_longitude"):
        return geometry
    try:
        crs = pyproj.CRS.from_cf(dict(mappings[0]))
    except (pyproj.exceptions.CRSError, KeyError):
        return geometry
    metres = 1000.0 if str(across.attrs.get("units")).startswith(("km", "kilomet")) else 1.0
    to_degrees = pyproj.Transformer.from_crs(crs, crs.source_crs or crs, always_xy=True)
    lon, lat = to_degrees.transform(metres * geometry.x, metres * geometry.y)
    seen = np.isfinite(lon) & np.isfinite(lat)  # a satellite's disc leaves its corners empty
    lon, lat = np.where(seen, lon, np.nan), np.where(seen, lat, np.nan)
    axes = (xr.DataArray(lon, name="longitude"), xr.DataArray(lat, name="latitude"))
    return _classified(MapGeometry("points", lon, lat, geometry.used & seen, axes, True), frame)


def _rows_and_columns(frame: xr.DataArray) -> Array | None:
    """The cells' numbers as a table, if the frame has two dimensions or stacks two in full."""
    cells = np.arange(frame.size).reshape(frame.shape).squeeze()
    index = frame.indexes.get(frame.dims[0])
    if cells.ndim == 1 and isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        shape = index.remove_unused_levels().levshape
        if index.is_unique and shape[0] * shape[1] == cells.size:
            cells = index.argsort().reshape(shape)
    return cells if cells.ndim == 2 and min(cells.shape) > 1 else None

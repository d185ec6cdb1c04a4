"""The corners of a grid's cells, as `pcolormesh` takes them."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._plots.geometry import MapGeometry, is_vertical
from scieof_xr._sphere import unit_vectors
from scieof_xr._types import Array

# Just inside the map's edge, so that rounding never sends a corner to the other side.
_EDGE = 180 - 1e-6
_LONGEST_SIDE = 3.0


@dataclass(frozen=True, eq=False)
class Mesh:
    """Corners, and the number of the cell that each quadrilateral shows, or -1 for none."""

    x: Array
    y: Array
    cells: Array

    def arrange(self, values: Array) -> Array:
        """The cells' values by row and column."""
        return np.ma.masked_invalid(np.append(values, np.nan)[self.cells])

    def corners_of(self, used: Array) -> tuple[Array, Array]:
        """The corners of the used cells."""
        shown = np.pad(np.append(used, False)[self.cells], 1)
        touched = shown[1:, 1:] | shown[1:, :-1] | shown[:-1, 1:] | shown[:-1, :-1]
        return self.x[touched], self.y[touched]


def wrapped(lon: Array, centre: float) -> Array:
    """Longitudes east of `centre`, from -180 up to 180."""
    return np.asarray((lon - centre + 180) % 360 - 180)


def arc(lon: Array) -> tuple[float, float]:
    """The western end and the length of the shortest arc that holds all longitudes."""
    levels = np.unique(lon % 360)
    gaps = np.diff(levels, append=levels[0] + 360)
    widest = int(np.argmax(gaps))
    return float(levels[(widest + 1) % levels.size]), float(360 - gaps[widest])


@dataclass(frozen=True, eq=False)
class GridTable:
    """A grid's sorted axes, and the number of the cell at each row and column, or -1 for none."""

    x: Array
    y: Array
    cells: Array


def tabulate(geometry: MapGeometry) -> GridTable:
    """A grid or a lattice by row and column. Longitudes rise from the grid's western end."""
    x = geometry.x
    if geometry.on_sphere:
        # Rounded, so that a repeated cyclic column falls on its original in single precision too.
        x = np.round(np.round(x, 4) % 360, 4)
        x = np.where(x < arc(x)[0], x + 360, x)
    (xs, column), (ys, row) = (np.unique(values, return_inverse=True) for values in (x, geometry.y))
    cells = np.full((ys.size, xs.size), -1)
    for chosen in (~geometry.used, geometry.used):
        cells[row[chosen], column[chosen]] = np.flatnonzero(chosen)
    return GridTable(xs, ys, cells)


def build_mesh(geometry: MapGeometry, centre: float = 0.0) -> Mesh | None:
    """A geometry's mesh, if it has one. On the sphere, its longitudes count from `centre`."""
    if geometry.cells is not None:
        return _curved(geometry, geometry.cells, centre)
    if geometry.kind not in ("grid", "lattice"):
        return None
    table, sparse = tabulate(geometry), geometry.kind == "lattice"
    (x_edges, columns), (y_edges, rows) = _edges(table.x, sparse), _edges(table.y, sparse)
    if is_vertical(geometry.axes[1]) and not geometry.on_sphere and table.y.size > 1:
        # Levels are uneven by design and leave no gaps. The outer ones end the section.
        y_edges = np.convolve(np.pad(table.y, 1, mode="edge"), [0.5, 0.5], "valid")
        rows = np.arange(table.y.size)
    if geometry.on_sphere:
        x_edges, columns = _refined(*_cut_open(x_edges, columns, centre))
        y_edges, rows = _refined(np.clip(y_edges, -90, 90), rows)
    x_corners, y_corners = np.meshgrid(x_edges, y_edges)
    cells = np.pad(table.cells, (0, 1), constant_values=-1)  # the last row and column: gaps
    return Mesh(x_corners, y_corners, cells[np.ix_(rows, columns)])


def quadrilaterals(corners: Array) -> Array:
    """Each cell's four corners, along a new first axis."""
    return np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, :-1], corners[1:, 1:]])


def halves(mesh: Mesh, chosen: Array) -> Mesh:
    """Cells that straddle the map's cut, once at each edge, as one row with gaps between them."""
    x, y = quadrilaterals(mesh.x)[:, chosen] % 360, quadrilaterals(mesh.y)[:, chosen]
    x, y = np.clip(np.hstack([x, x - 360]), -_EDGE, _EDGE), np.hstack([y, y])
    x, y = (corners.reshape(2, 2, -1).transpose(0, 2, 1).reshape(2, -1) for corners in (x, y))
    cells = np.full((1, x.shape[1] - 1), -1)
    cells[0, ::2] = np.tile(mesh.cells[chosen], 2)
    return Mesh(x, y, cells)


def _edges(levels: Array, sparse: bool) -> tuple[Array, Array]:
    """Edges between sorted levels, and the level that each interval shows, or -1 in a gap."""
    steps = np.diff(levels) if levels.size > 1 else np.ones(1)
    usual = np.quantile(steps, 0.5, method="lower")
    gaps = steps > 1.5 * usual
    if not sparse:  # a stretched axis has no gaps: a gap stands out from both its neighbours
        around = np.pad(steps, 1)
        gaps &= steps > 1.5 * np.maximum(around[:-2], around[2:])
    if np.mean(np.abs(steps / usual - np.round(steps / usual)) < 0.1) < 0.9 and steps.size > 2:
        gaps &= steps > 10 * usual  # an irregular axis
    half = np.where(gaps, usual, steps) / 2
    edges, shown = [levels[0] - half[0]], []
    for i, level in enumerate(levels):
        if i and gaps[i - 1]:
            edges.append(level - half[i - 1])
            shown.append(-1)
        edges.append(level + half[min(i, half.size - 1)])
        shown.append(i)
    return np.array(edges), np.array(shown)


def _cut_open(edges: Array, shown: Array, centre: float) -> tuple[Array, Array]:
    """Columns from -180 to 180 about `centre`. One that straddles the cut shows on both sides."""
    edges = edges - edges[0] + wrapped(edges[0], centre)
    missing = 360 - (edges[-1] - edges[0])
    if missing < (edges[1] - edges[0]) / 2:  # the grid closes round the globe
        edges[0] -= missing / 2
        edges[-1] = edges[0] + 360
    edges = np.clip(np.concatenate([edges - 360, edges, edges + 360]), -_EDGE, _EDGE)
    shown = np.concatenate([shown, [-1], shown, [-1], shown])
    wide = np.diff(edges) > 1e-9
    first, last = np.flatnonzero(wide & (shown >= 0))[[0, -1]]
    kept = np.flatnonzero(wide[first : last + 1]) + first
    return np.append(edges[kept], edges[last + 1]), shown[kept]


def _refined(edges: Array, shown: Array) -> tuple[Array, Array]:
    """Coarse cells in pieces, so that their sides can follow a projection's curves."""
    pieces = np.maximum(np.ceil(np.diff(edges) / _LONGEST_SIDE), 1).astype(int)
    places = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(places[-1] + 1), places, edges), np.repeat(shown, pieces)


def _curved(geometry: MapGeometry, cells: Array, centre: float) -> Mesh:
    """Corners amid each four centres; on the sphere in 3-D, where there is no seam and no pole."""
    x, y = geometry.x[cells], geometry.y[cells]
    points = unit_vectors(y, x) if geometry.on_sphere else np.stack([x, y], axis=-1)
    points = np.pad(points, ((1, 1), (1, 1), (0, 0)), mode="reflect", reflect_type="odd")
    corners = (points[1:, 1:] + points[1:, :-1] + points[:-1, 1:] + points[:-1, :-1]) / 4
    x, y = corners[..., 0], corners[..., 1]
    if not geometry.on_sphere:
        return Mesh(x, y, cells)
    lat = np.degrees(np.arctan2(corners[..., 2], np.hypot(x, y)))
    return Mesh(wrapped(np.degrees(np.arctan2(y, x)), centre), lat, cells)

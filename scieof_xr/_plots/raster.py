"""Values at the pixels of a map.

Each pixel is traced back to its place on the sphere and looks up its value there. A picture made
this way has no seam where the map is cut and no streaks at the poles, in any projection. It shows
the cells of meshes, and is what filled contours are drawn on.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from scieof_xr._plots.geometry import MapGeometry
from scieof_xr._plots.mesh import GridTable, Mesh, build_mesh, tabulate, wrapped
from scieof_xr._types import Array

# A cell reaches this share of the way to its eighth neighbour. That closes tilings of triangles,
# which need 0.58, and of oblongs up to 1:5. Past the second share of its reach, which is the edge
# of a square cell, it only fills gaps that cells surround, so that it does not spill over a coast.
_REACH, _CORE = 0.7, 0.55
# The mean of the directions to eight cells is about 0.3 long among them, and 0.75 past their edge.
_ONE_SIDED = 0.6


@dataclass(frozen=True, eq=False)
class Pixels:
    """Points in rows and columns: `x` and `y` on the map, `east` and `north` as the sites count."""

    x: Array
    y: Array
    east: Array
    north: Array


@dataclass(frozen=True, eq=False)
class Smoother:
    """Linear interpolation from the sites to pixels.

    `cells` holds the cell that each pixel lies in, or -1. `weights` is (pixel, site).
    """

    pixels: Pixels
    cells: Array
    weights: sparse.csr_array

    def __call__(self, values: Array) -> Array:
        """The values by row and column, masked where the cell itself has none."""
        known = np.isfinite(values)
        own = np.append(values, np.nan)[self.cells].ravel()
        total, weight = self.weights @ np.where(known, values, 0), self.weights @ known
        # Beside a gap the neighbours that have values share its weight.
        smooth = np.divide(total, weight, out=own.copy(), where=(weight > 1e-9) & np.isfinite(own))
        # Rounding must not push a plateau past the last level.
        smooth = np.clip(
            smooth, values[known].min(initial=np.inf), values[known].max(initial=-np.inf)
        )
        return np.ma.masked_invalid(smooth.reshape(self.cells.shape))


@dataclass(frozen=True, eq=False)
class _Centres:
    """Distinct points, the cell that each stands for (or -1), and how far that cell reaches."""

    points: Array
    cells: Array
    reach: Array

    def nearest(self, targets: Array) -> tuple[Array, Array]:
        """For each target, the nearest point's row, and its cell if that reaches so far."""
        tree = KDTree(self.points, balanced_tree=False, compact_nodes=False)
        distance, row = tree.query(targets, distance_upper_bound=self.reach.max())
        row = np.minimum(row, len(self.points) - 1)
        inside = distance <= self.reach[row]
        marginal = np.flatnonzero(inside & (distance > _CORE * self.reach[row]))
        if marginal.size:
            lengths, around = tree.query(targets[marginal], min(8, len(self.points)))
            directions = (self.points[around] - targets[marginal, None]) / lengths[..., None]
            inside[marginal] = np.linalg.norm(directions.mean(axis=1), axis=1) < _ONE_SIDED
        return row, np.where(inside, self.cells[row], -1)


def nearest_cells(geometry: MapGeometry, pixels: Pixels) -> Mesh:
    """A mesh's cells as the areas nearest to their centres, in pixels."""
    cells = cells_at(geometry, pixels.east.ravel(), pixels.north.ravel())
    x, y = (
        np.append(v - (v[1] - v[0]) / 2, v[-1] + (v[1] - v[0]) / 2) for v in (pixels.x, pixels.y)
    )
    x, y = np.meshgrid(x, y)
    return Mesh(x, y, cells.reshape(pixels.east.shape))


def smoother(geometry: MapGeometry, pixels: Pixels) -> Smoother:
    """Bilinear interpolation on a grid, and linear on the Delaunay triangles of other cells."""
    east, north = pixels.east.ravel(), pixels.north.ravel()
    if geometry.kind in ("grid", "lattice"):
        cells = _grid_cells(geometry, east, north)
        weights = _bilinear(geometry, tabulate(geometry), east, north)
    else:
        centres, targets = _centres(geometry), geometry.points(east, north)
        rows, cells = centres.nearest(targets)
        weights = _barycentric(
            centres, targets, np.where(cells < 0, 0, centres.reach[rows]), geometry
        )
    return Smoother(pixels, cells.reshape(pixels.east.shape), weights)


def cells_at(geometry: MapGeometry, east: Array, north: Array) -> Array:
    """The cell that each point lies in, or -1."""
    if geometry.kind in ("grid", "lattice"):
        return _grid_cells(geometry, east, north)
    return _centres(geometry).nearest(geometry.points(east, north))[1]


def _grid_cells(geometry: MapGeometry, east: Array, north: Array) -> Array:
    mesh = build_mesh(geometry)
    assert mesh is not None
    east = np.clip(wrapped(east, 0), -179.9999, 179.9999) if geometry.on_sphere else east
    column, row = (
        # The margin keeps pixels on the outermost edges inside.
        np.searchsorted(edges + 1e-6 * np.ptp(edges) * np.linspace(-1, 1, edges.size), places)
        for edges, places in ((mesh.x[0], east), (mesh.y[:, 0], north))
    )
    return np.asarray(np.pad(mesh.cells, 1, constant_values=-1)[row, column])


def _bilinear(
    geometry: MapGeometry, table: GridTable, east: Array, north: Array
) -> sparse.csr_array:
    xs, cells = table.x, table.cells
    if geometry.on_sphere:
        middle = (xs[0] + xs[-1]) / 2
        east = wrapped(east, middle) + middle
        if xs.size > 1 and xs[0] + 360 - xs[-1] < 1.5 * np.diff(xs).max():  # closed round the globe
            xs = np.concatenate([xs[-1:] - 360, xs, xs[:1] + 360])
            cells = np.pad(cells, ((0, 0), (1, 1)), mode="wrap")
    across, up = (
        np.interp(p, axis, np.arange(axis.size)) for p, axis in ((east, xs), (north, table.y))
    )
    column, row = across.astype(int), up.astype(int)
    a, b = across - column, up - row
    cells = np.pad(cells, (0, 1), mode="edge")
    corners = np.stack([cells[row + i, column + j] for i in (0, 1) for j in (0, 1)], axis=1)
    weights = np.stack([(1 - b) * (1 - a), (1 - b) * a, b * (1 - a), b * a], axis=1)
    return _matrix(corners, weights, geometry.x.size)


def _barycentric(
    centres: _Centres, targets: Array, reach: Array, geometry: MapGeometry
) -> sparse.csr_array:
    """Weights of the corners of each target's triangle; none where its `reach` is 0."""
    corners, weights = np.full((len(targets), 3), -1), np.zeros((len(targets), 3))
    chosen = np.flatnonzero(reach > 0)
    plane, places = centres.points, targets[chosen]
    if geometry.on_sphere:
        plane, places = _stereographic(plane, places)
    try:
        triangles = Delaunay(plane)
    except QhullError:  # all on one line: each cell keeps its own value
        return _matrix(corners, weights, geometry.x.size)
    found = triangles.find_simplex(places)
    vertices, affine = triangles.simplices[found], triangles.transform[found]
    first = np.einsum("pij,pj->pi", affine[:, :2], places - affine[:, 2])
    spans = np.linalg.norm(centres.points[vertices] - targets[chosen, None], axis=-1).max(axis=1)
    near = (found >= 0) & (spans < 3 * reach[chosen])  # no triangle that bridges a continent
    corners[chosen[near]] = centres.cells[vertices[near]]
    weights[chosen[near]] = np.column_stack([first, 1 - first.sum(axis=1)])[near]
    return _matrix(corners, np.nan_to_num(weights), geometry.x.size)


def _stereographic(points: Array, targets: Array) -> tuple[Array, Array]:
    """Both sets on a plane, seen from an empty spot. This keeps the Delaunay triangles."""
    trials = np.random.default_rng(0).normal(size=(200, 3))
    trials /= np.linalg.norm(trials, axis=1, keepdims=True)
    eye = trials[np.argmax(KDTree(points).query(trials)[0])]
    plane = np.linalg.svd(eye[None])[2][1:].T
    first, second = (p @ plane / np.maximum(1 - p @ eye, 1e-12)[:, None] for p in (points, targets))
    return first, second


def _matrix(corners: Array, weights: Array, sites: int) -> sparse.csr_array:
    """The (pixel, site) matrix of weights that are given as (pixel, corner); -1 is no site."""
    starts = np.arange(0, corners.size + 1, corners.shape[1])
    entries = (np.where(corners < 0, 0, weights).ravel(), np.maximum(corners, 0).ravel(), starts)
    return sparse.csr_array(entries, shape=(len(corners), sites))


def _centres(geometry: MapGeometry) -> _Centres:
    placed = np.flatnonzero(np.isfinite(geometry.x) & np.isfinite(geometry.y))
    placed = placed[np.argsort(~geometry.used[placed], kind="stable")]  # of twins, the used one
    points = geometry.points(geometry.x[placed], geometry.y[placed])
    distinct = np.unique(np.round(points, 9) + 0.0, axis=0, return_index=True)[1]
    points, cells = points[distinct], placed[distinct]
    tree = KDTree(points)
    if geometry.cells is None:
        distances, neighbours = tree.query(points, min(9, len(points)))
        # At the edge of a domain the eighth neighbour is far off, so the inner cells set the size.
        return _Centres(points, cells, _REACH * np.median(distances[neighbours, -1], axis=1))
    # A ring of empty cells round a curved grid gives it a clean edge, except where it closes.
    grid = geometry.points(geometry.x[geometry.cells], geometry.y[geometry.cells])
    edges = [(grid[0], grid[1]), (grid[-1], grid[-2])]
    edges += [(grid[:, 0], grid[:, 1]), (grid[:, -1], grid[:, -2])]
    last, inner = (np.concatenate(part) for part in zip(*edges, strict=True))
    ring = 2 * last - inner
    if geometry.on_sphere:
        ring /= np.linalg.norm(ring, axis=1, keepdims=True)
    ring = ring[tree.query(ring)[0] > 0.7 * np.linalg.norm(last - inner, axis=1)]
    longest = max(np.linalg.norm(np.diff(grid, axis=k), axis=-1).max() for k in (0, 1))
    cells = np.append(cells, np.full(len(ring), -1))
    return _Centres(np.vstack([points, ring]), cells, np.full(cells.size, longest / _CORE))

"""The areas of cells on the unit sphere: from their corners, or from their centres alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from scieof_xr._types import Array

JUMP = 1.9  # a step this many times its neighbour spans a missing cell, or a seam

_DIRECTIONS = 48  # rays from each centre; they give a hexagon's area to 0.2%
_NEIGHBOURS = 12  # enough to close a cell of triangles, squares or hexagons
_BATCH = 2**20  # products of a ray and a neighbour held at once
# Neighbours' spacings differ by a median 10% at most on model meshes, and 50% on random points.
_UNEVEN = 0.25
# A missing neighbour stretches a square or hexagonal cell by a factor of 1.4 or more.
_STRETCHED = 1.3


def polygon_areas(centres: Array, corners: Array) -> Array:
    """The area of each convex cell, from centres (n, 3) and corners (n, k, 3) in any order.

    Corners may repeat or be NaN. The result is NaN where they do not surround the centre. Each
    triangle of a fan has tan(A / 2) = |a . (b x c)| / (1 + a.b + b.c + c.a), by Van Oosterom and
    Strackee (1983).
    """
    corners = np.where(np.isnan(corners), corners[:, :1], corners)
    middle = corners.mean(axis=1, keepdims=True)
    middle /= np.maximum(np.linalg.norm(middle, axis=-1, keepdims=True), 1e-300)
    offsets = np.einsum("nki,nij->nkj", corners - middle, _tangents(middle[:, 0]))
    order = np.argsort(np.arctan2(offsets[..., 1], offsets[..., 0]), axis=1)
    b = np.take_along_axis(corners, order[..., None], axis=1)
    c = np.roll(b, 1, axis=1)
    volume = np.abs(np.sum(middle * np.cross(b - middle, c - middle), axis=-1))
    areas = 2 * np.arctan2(volume, 1 + np.sum(middle * (b + c) + b * c, axis=-1)).sum(axis=1)
    reach = np.linalg.norm(offsets, axis=-1).max(axis=1)
    return np.where(np.linalg.norm(centres - middle[:, 0], axis=1) <= 1.01 * reach, areas, np.nan)


def grid_areas(points: Array) -> Array:
    """The cell areas of a curvilinear grid (..., rows, columns, 3), with its axes in any order.

    An area is the cross product of the steps along rows and columns. Those are the two axes with
    the shortest steps; any others count faces or tiles.
    """
    axes = [axis for axis, size in enumerate(points.shape[:-1]) if size > 1]
    if len(axes) > 2:
        lengths = [np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in axes]
        axes = [axes[i] for i in np.argsort([np.nanmean(length) for length in lengths])[:2]]
    along, across = (_steps(points, axis) for axis in axes)
    return np.asarray(np.linalg.norm(np.cross(along, across), axis=-1))


def _steps(points: Array, axis: int) -> Array:
    """Central differences, but one-sided at an edge, a seam or a cell without a position."""
    steps = np.moveaxis(np.diff(points, axis=axis), axis, 0)
    back, ahead = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
    behind, beyond = (
        np.nan_to_num(np.linalg.norm(step, axis=-1, keepdims=True), nan=np.inf)
        for step in (back, ahead)
    )
    result = np.where((beyond > JUMP * behind) & (behind > 0), back, (back + ahead) / 2)
    return np.moveaxis(np.where((behind > JUMP * beyond) & (beyond > 0), ahead, result), 0, axis)


@dataclass(frozen=True, eq=False)
class Tiling:
    """Each point's area. Those at the edge are `guessed` where the points lie at random."""

    areas: Array
    guessed: bool


def voronoi_areas(points: Array) -> Tiling:
    """The area that is nearer to each point (n, 3) than to any other. Coincident points share it.

    On a mesh, a cell at the edge or beside a hole is as large as the inner ones near it. Scattered
    points divide their convex hull, widened by their usual spacing, as Thiessen polygons do.
    The points must span an area.
    """
    distinct, index, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    tree = KDTree(distinct)
    distances, near = tree.query(distinct, k=[2, min(4, len(distinct))])
    spacing = distances[:, 0]
    tiling = None
    if np.median(np.abs(np.log(spacing / spacing[near[:, 1]]))) < _UNEVEN:
        tiling = _mesh(tree, spacing)
    tiling = tiling or _thiessen(tree, float(np.median(spacing)))
    return Tiling((tiling.areas / counts)[index.ravel()], tiling.guessed)


def _mesh(tree: KDTree, spacing: Array) -> Tiling | None:
    """None if too few cells are closed to show what a cell is like."""
    cells = _cells(tree, np.arange(tree.n), _NEIGHBOURS, np.empty((0, 3)), 0.0)
    if cells.complete.mean() < 0.25:
        return None
    stretch = cells.radius / spacing
    inner = cells.complete & (stretch <= _STRETCHED * np.median(stretch[cells.complete]))
    ranks = list(range(1, min(3, inner.sum()) + 1))
    near = KDTree(tree.data[inner]).query(tree.data[~inner], k=ranks)[1]
    cells.areas[~inner] = np.median(cells.areas[inner][near], axis=1)
    return Tiling(cells.areas, False)


def _thiessen(tree: KDTree, margin: float) -> Tiling:
    # The facets through the Earth's centre are the great circles that bound the points.
    hull = ConvexHull(np.vstack([tree.data, np.zeros(3)]))
    edges = hull.equations[(hull.simplices == tree.n).any(axis=1), :3]
    areas, left, count = np.empty(tree.n), np.arange(tree.n), _NEIGHBOURS
    while left.size:
        cells = _cells(tree, left, count, edges, margin)
        areas[left] = cells.areas
        left, count = left[~cells.complete & (count < tree.n - 1)], 4 * count
    return Tiling(areas, bool(edges.size))


@dataclass(frozen=True, eq=False)
class _Cells:
    """`radius` reaches the farthest corner. No further neighbour could cut a `complete` cell."""

    areas: Array
    radius: Array
    complete: Array


def _cells(tree: KDTree, which: Array, count: int, edges: Array, margin: float) -> _Cells:
    """Voronoi cells from `count` neighbours, and at most `margin` beyond the great circles `edges`.

    A ray from p along the tangent t meets the bisector of p and q at the angle r, where
    cot r = 2 (q - p).t / |q - p|^2. The cell's area is the integral of 1 - cos r over directions.
    """
    angles = 2 * np.pi * (np.arange(_DIRECTIONS) + 0.3) / _DIRECTIONS
    rays, ranks = np.array([np.cos(angles), np.sin(angles)]), range(2, min(count + 1, tree.n) + 1)
    areas, radius, searched = np.empty((3, which.size))
    size = max(1, _BATCH // (_DIRECTIONS * (len(ranks) + len(edges))))
    for start in range(0, which.size, size):
        part = slice(start, start + size)
        p = tree.data[which[part]]
        chords, near = tree.query(p, k=list(ranks))
        bisectors = 2 * (tree.data[near] - p[:, None]) / chords[..., None] ** 2
        limits = np.concatenate([bisectors, edges / (margin - p @ edges.T)[..., None]], axis=1)
        r = np.arctan2(1.0, np.max(limits @ _tangents(p) @ rays, axis=1))
        areas[part] = 4 * np.pi * np.mean(np.sin(r / 2) ** 2, axis=1)
        radius[part], searched[part] = r.max(axis=1), chords[:, -1]
    # A mesh's corners are often just half as far as its last neighbour, so leave some slack.
    return _Cells(areas, radius, 1.9 * radius <= searched)


def _tangents(points: Array) -> Array:
    """Two orthonormal tangents at each point, as the columns of (n, 3, 2)."""
    polar = np.abs(points[:, 2:]) > 0.9
    first = np.cross(np.where(polar, [1.0, 0, 0], [0, 0, 1.0]), points)
    first /= np.maximum(np.linalg.norm(first, axis=1, keepdims=True), 1e-300)
    return np.stack([first, np.cross(points, first)], axis=-1)

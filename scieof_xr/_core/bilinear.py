"""Bilinear interpolation from a grid to points: the four cells around each, and their weights."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from scieof_xr._sphere import unit_vectors
from scieof_xr._types import Array

_EDGE = 1e-3  # of a cell; positions in single precision are this far off
_SEAM = 1.5  # steps; a grid whose ends are this close goes round the globe
_POLAR = 75.0  # degrees; beyond this, latitude and longitude are no plane even over one cell
_CANDIDATES = (4, 32)  # quadrilaterals that are tried for a point; the second is for thin ones
_NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class Stencil:
    """For each point, four `cells` of the flattened grid and their `weights`, both (point, 4).

    The weights of a point add up to 1, or are all 0 if it lies off the grid.
    """

    cells: Array
    weights: Array

    @property
    def inside(self) -> Array:
        """Which points lie on the grid."""
        return np.asarray(self.weights.any(axis=1))

    def apply(self, values: Array) -> Array:
        """From (..., cell) to (..., point). Empty cells give their weight to the others."""
        dtype = np.result_type(values.dtype, np.float32)
        total, weight = np.zeros((2, *values.shape[:-1], len(self.cells)))
        for cells, weights in zip(self.cells.T, self.weights.T, strict=True):
            corner = values[..., cells]
            known = ~np.isnan(corner) & (weights > 0)
            total += weights * np.where(known, corner, 0)
            weight += weights * known
        return np.asarray(total / np.where(weight > _EDGE, weight, np.nan)).astype(dtype)


def _weights(u: Array, v: Array) -> Array:
    """Those of the corners (0, 0), (0, 1), (1, 0) and (1, 1), as (point, 4)."""
    return np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])


def on_axes(rows: Array, columns: Array, points: Array, on_sphere: bool) -> Stencil:
    """The stencil of (point, 2) on a grid of two axes in any order and at any spacing.

    On the sphere they are latitude and longitude. A grid that goes round the globe is joined at its
    seam, and its last row reaches to a pole that is within a step.
    """
    first, second = points.T
    width, closed = columns.size, False
    if on_sphere:
        index, columns, closed = _around(columns)
        start = columns[0] - _EDGE * np.diff(columns).min(initial=1)
        second = start + (second - start) % 360
    if closed and rows.size > 1:
        low, next_low, next_high, high = np.sort(rows)[[0, 1, -2, -1]]
        first = np.maximum(first, low) if 90 + low <= next_low - low else first
        first = np.minimum(first, high) if 90 - high <= high - next_high else first
    (i, u), (j, v) = _bracket(rows, first), _bracket(columns, second)
    j = index[j] if on_sphere else j
    cells = width * np.repeat(i, 2, axis=1) + np.tile(j, 2)
    return Stencil(cells, np.nan_to_num(_weights(u, v)))


def _around(longitudes: Array) -> tuple[Array, Array, bool]:
    """The columns from west to east, their longitudes without a jump, and whether they close."""
    turned, index = np.unique(np.round(longitudes % 360, 9) % 360, return_index=True)
    gaps = np.diff(turned, append=turned[0] + 360)
    widest = int(np.argmax(gaps))
    closed = turned.size > 2 and gaps[widest] <= _SEAM * np.delete(gaps, widest).max()
    order = np.roll(np.arange(turned.size), -1 - widest)
    order = np.append(order, order[0]) if closed else order
    return index[order], turned[order[0]] + np.append(0, np.cumsum(gaps[order[:-1]])), bool(closed)


def _bracket(axis: Array, wanted: Array) -> tuple[Array, Array]:
    """The two entries around each value, (value, 2), and its share of the way; NaN if outside."""
    known, index = np.unique(axis, return_index=True)
    if known.size == 1:
        on_it = np.isclose(wanted, known[0], rtol=1e-6, atol=0)
        return np.full((wanted.size, 2), index[0]), np.where(on_it, 0.0, np.nan)
    below = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, known.size - 2)
    share = (wanted - known[below]) / (known[below + 1] - known[below])
    share = np.where(np.abs(share - 0.5) <= 0.5 + _EDGE, np.clip(share, 0, 1), np.nan)
    return index[np.column_stack([below, below + 1])], share


def on_mesh(grid: Array, points: Array, on_sphere: bool) -> Stencil:
    """The stencil of (point, 2) on a curvilinear grid of positions (row, column, 2).

    Each point lies in a quadrilateral of four neighbouring centres. Its weights are those with
    which the corners' positions add up to its own.
    """
    positions = grid.reshape(-1, 2)
    embedded, targets = positions, points
    if on_sphere:
        embedded, targets = unit_vectors(*positions.T), unit_vectors(*points.T)
    quads = _quadrilaterals(embedded.reshape(*grid.shape[:2], -1), on_sphere)
    cells, weights = np.zeros((len(points), 4), dtype=np.intp), np.zeros((len(points), 4))
    centres = embedded[quads].mean(axis=1)
    reach = np.linalg.norm(embedded[quads] - centres[:, None], axis=-1).max(initial=0)
    tree, left = KDTree(centres), np.flatnonzero(np.isfinite(points).all(axis=1))
    for tried, count in zip((0, *_CANDIDATES), _CANDIDATES, strict=False):
        ranks = list(range(tried + 1, count + 1))
        near = tree.query(targets[left], ranks, distance_upper_bound=_SEAM * reach)[1]
        for rank in range(len(ranks)):
            rows = np.flatnonzero((near[:, rank] < tree.n) & ~weights[left].any(axis=1))
            point, corners = left[rows], quads[near[rows, rank]]
            offsets = _offsets(positions[corners], points[point], on_sphere)
            cells[point], weights[point] = corners, _inverse(offsets)
        left = left[(near[:, -1] < tree.n) & ~weights[left].any(axis=1)]
    return Stencil(cells, weights)


def _quadrilaterals(embedded: Array, on_sphere: bool) -> Array:
    """The cells at the corners of each, (quadrilateral, 4).

    On the sphere some join an edge to the opposite one, as at a global grid's seam, or to itself
    reversed, as at the fold of a tripolar grid.
    """
    index = np.arange(embedded[..., 0].size).reshape(embedded.shape[:2])
    points = embedded.reshape(index.size, -1)

    def joined(rows: Array, beyond: Array) -> Array:
        gap, step = (
            np.linalg.norm(points[rows[-1]] - points[r], axis=-1) for r in (beyond, rows[-2])
        )
        touches = np.sum(gap <= _SEAM * step) > np.sum(gap > _SEAM * step)
        return np.vstack([rows, beyond]) if touches else rows

    if on_sphere and min(index.shape) > 3:
        for _ in range(4):
            index = np.rot90(joined(index, index[-1, ::-1]))
        for _ in range(2):
            index = joined(index, index[0]).T
    corners = [index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]]
    quads = np.stack(corners, axis=-1).reshape(-1, 4)
    placed = np.isfinite(embedded).all(axis=-1).ravel()
    return np.asarray(quads[placed[quads].all(axis=1)])


def _offsets(corners: Array, points: Array, on_sphere: bool) -> Array:
    """Corners (point, 4, 2) as complex numbers in a plane whose origin is their point."""
    first, second = np.moveaxis(corners - points[:, None], -1, 0)
    if not on_sphere:
        return np.asarray(first + 1j * second)

    def from_pole(positions: Array) -> Array:
        lat, lon = np.moveaxis(positions, -1, 0)
        return np.asarray((90 - np.sign(points[:, :1]) * lat) * np.exp(1j * np.radians(lon)))

    polar = from_pole(corners) - from_pole(points[:, None])
    return np.where(
        np.abs(points[:, :1]) > _POLAR, polar, first + 1j * ((second + 180) % 360 - 180)
    )


def _inverse(corners: Array) -> Array:
    """The weights that put (point, 4) complex corners at 0, by Newton's method; 0 outside."""
    a, b, c, d = corners.T
    u, v = np.full((2, len(corners)), 0.5)
    with np.errstate(all="ignore"):  # a quadrilateral without area holds no point
        for _ in range(_NEWTON_STEPS):
            miss = (_weights(u, v) * corners).sum(axis=1)
            along, across = (1 - v) * (c - a) + v * (d - b), (1 - u) * (b - a) + u * (d - c)
            area = (along.conj() * across).imag
            du, dv = (miss.conj() * across).imag / area, (along.conj() * miss).imag / area
            u, v = u - du, v - dv
        inside = np.maximum(np.abs(u - 0.5), np.abs(v - 0.5)) <= 0.5 + _EDGE
        inside &= np.hypot(du, dv) < _EDGE
        return np.where(inside[:, None], _weights(np.clip(u, 0, 1), np.clip(v, 0, 1)), 0.0)

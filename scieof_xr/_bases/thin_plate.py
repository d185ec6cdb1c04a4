"""Multi-resolution thin-plate splines (Tzeng and Huang 2018) on a line, plane, solid or sphere."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import eigh, orth
from scipy.spatial.distance import cdist
from scipy.special import spence

from scieof_xr._core.neighbours import farthest_points
from scieof_xr._core.threads import in_blocks
from scieof_xr._types import Array

_ALL_SITES_UP_TO = 1200  # knots that cost next to nothing
_TABLE = 2**12


@cache
def _sphere_table() -> Array:
    """Cubics that give spence(x) - log(x) log(1 - x) pieces to 1e-15, 10 times faster than spence.

    On x <= 1/2, spence(x) = pi^2/6 - log(x) log(1 - x) - Li2(x), and above it Li2(1 - x), so
    the dilogarithm is only needed on [0, 1/2], where it is smooth.
    """
    nodes = np.linspace(0, 1, 4)
    x = (np.arange(_TABLE + 1)[:, None] + nodes) / (2 * _TABLE)
    return np.asarray(np.linalg.solve(np.vander(nodes), spence(1 - x).T))


def _sphere_kernel(squared: Array) -> Array:
    x = np.clip(squared / 4, 1e-300, 1 - 1e-16)
    near = x <= 0.5
    position = np.minimum(x, 1 - x) * (2 * _TABLE)
    piece = position.astype(np.intp)
    position -= piece
    table = _sphere_table()
    value: Array = table[0].take(piece)
    for row in table[1:]:
        value *= position
        value += row.take(piece)
    inner = 1 - np.log(x) * np.log1p(-x) - value
    return np.asarray(np.where(near, inner, value + (1 - np.pi**2 / 6)))


def kernel(a: Array, b: Array, on_sphere: bool) -> Array:
    """The thin-plate kernel between two sets of points."""
    squared = cdist(a, b, "sqeuclidean")
    if on_sphere:
        return _sphere_kernel(squared)
    if a.shape[1] == 2:
        return np.asarray(squared * np.log(np.maximum(squared, 1e-300)) / (16 * np.pi))
    return np.asarray(squared**1.5 / 12 if a.shape[1] == 1 else -np.sqrt(squared) / 8)


def _null_space(points: Array, on_sphere: bool) -> Array:
    ones = np.ones((len(points), 1))
    return ones if on_sphere else np.hstack([ones, points])


@dataclass(frozen=True, eq=False)
class ThinPlate:
    """Functions [null space, kernel at the knots] @ `weights`, of points mapped by `axes`."""

    origin: Array
    axes: Array
    knots: Array
    weights: Array
    on_sphere: bool

    def __call__(self, points: Array) -> Array:
        """The functions' values, a row for each point."""
        points = (points - self.origin) @ self.axes
        free = len(self.weights) - len(self.knots)

        def block(rows: slice) -> Array:
            raw = np.empty((len(points[rows]), len(self.weights)))
            raw[:, :free] = _null_space(points[rows], self.on_sphere)
            step = max(1, 2**14 // len(self.knots))  # stays in the processor's cache
            for at in range(0, len(raw), step):
                some = points[rows][at : at + step]
                raw[at : at + step, free:] = kernel(some, self.knots, self.on_sphere)
            return np.asarray(raw @ self.weights)

        return in_blocks(block, len(points), self.weights.shape[1])


def knot_count(size: int, n: int) -> int:
    """Two knots a function for a small basis, falling to one for a large one."""
    return min(n, max(size, min(2 * size, 1600), _ALL_SITES_UP_TO))


def thin_plate(points: Array, size: int, on_sphere: bool) -> tuple[ThinPlate, Array]:
    """The `size` smoothest functions on some distinct points, and each one's roughness."""
    origin, axes = np.zeros(points.shape[1]), np.eye(points.shape[1])
    if not on_sphere:
        origin = points.mean(axis=0)
        axes /= float(np.sqrt(np.mean((points - origin) ** 2))) or 1.0
        # Sites on one line of a plane are a line, with that kernel and null space.
        spanned = orth((points - origin).T, rcond=1e-6)
        if 0 < spanned.shape[1] < points.shape[1]:
            axes = axes @ spanned
    knots = ((points - origin) @ axes)[farthest_points(points, knot_count(size, len(points)))]
    K, X = kernel(knots, knots, on_sphere), _null_space(knots, on_sphere)
    free, solve = X.shape[1], np.linalg.pinv(X)
    trend = solve @ K
    K -= X @ trend
    K -= (K @ solve.T) @ X.T
    a, v = eigh(K, overwrite_a=True, check_finite=False, driver="evd")
    count = max(0, min(size, len(knots)) - free)
    a, v = a[::-1][:count], v[:, ::-1][:, :count]
    # Beyond this the functions are rounding error: knots that all but coincide.
    usable = a > max(1e-12 * np.max(a, initial=0.0), 1e-14 * len(knots))
    a, v = a[usable], v[:, usable]
    v = (v - X @ (solve @ v)) / a
    weights = np.block([[np.eye(free), -trend @ v], [np.zeros((len(knots), free)), v]])
    roughness = np.concatenate([np.zeros(free), 1 / a])
    return ThinPlate(origin, axes, knots, weights[:, :size], on_sphere), roughness[:size]

"""Multi-resolution thin-plate splines (Tzeng and Huang 2018) on a line, plane, solid or sphere."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.linalg import orth
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.spatial.distance import cdist
from scipy.special import spence

from scieof_xr._bases.far_field import patched_kernel
from scieof_xr._core.neighbours import farthest_points
from scieof_xr._core.patches import PatchedMatrix
from scieof_xr._core.threads import in_blocks
from scieof_xr._types import Array

_ALL_SITES_UP_TO = 1200  # knots that cost next to nothing
_PIECES = 11  # bits of the mantissa that pick a piece of the table
_SMALLEST = 2.0**-56  # below it the kernel is 1, to rounding
_SHIFT = 52 - _PIECES
_FIRST = int(np.float64(_SMALLEST).view(np.int64)) >> _SHIFT
_CACHE = 2**15  # entries at a time, which stay in the processor's cache
_DISTINCT = 1e-9  # the least pivot, as a share of the greatest, of knots that are well apart


@cache
def _sphere_table() -> Array:
    """Quadratics that give the spherical kernel to 1e-13, 15 times faster than spence does.

    The pieces narrow towards the singularity at 0, so a number's leading bits are its piece.
    """
    edges = ((_FIRST + np.arange(56 * 2**_PIECES + 2)) << _SHIFT).view(np.float64)
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    # Taylor's series about the middle, with its cubic term folded into the slope.
    slope = np.log(middle) / (1 - middle)
    bend = (1 / middle + slope) / (1 - middle)
    slope += (2 * bend - 1 / middle**2) / (1 - middle) * half**2 / 8
    level = spence(middle) + 1 - np.pi**2 / 6
    table = np.array(
        [bend / 2, slope - bend * middle, level - middle * (slope - bend * middle / 2)]
    )
    table[:, 0] = 0, 0, 1
    return table


def _sphere_kernel(a: Array, b: Array, out: Array) -> None:
    """Write the kernel into `out`, from the table at x = sin^2(t / 2) = chord^2 / 4."""
    a, b, table = (a - b[0]) / 2, (b - b[0]) / 2, _sphere_table()
    a = np.column_stack([-2 * a, np.sum(a**2, axis=1), np.ones(len(a))])
    b = np.vstack([b.T, np.ones(len(b)), np.sum(b**2, axis=1)])
    step = max(1, _CACHE // b.shape[1])
    for at in range(0, len(a), step):
        x = a[at : at + step] @ b
        piece = x.view(np.int64) >> _SHIFT
        piece -= _FIRST
        value = table[0].take(piece, mode="clip")
        value *= x
        value += table[1].take(piece, mode="clip")
        value *= x
        np.add(value, table[2].take(piece, mode="clip"), out=out[at : at + step])


def kernel(a: Array, b: Array, on_sphere: bool, out: Array | None = None) -> Array:
    """The thin-plate kernel between two sets of points, as (len(a), len(b)).

    At distance r it is r^3 / 12 on a line, r^2 log(r) / (8 pi) in the plane and -r / 8 in a solid.
    Between unit vectors at an angle t it is Li2(cos^2(t / 2)) + 1 - pi^2 / 6.
    """
    out = np.empty((len(a), len(b))) if out is None else out
    if on_sphere:
        _sphere_kernel(a, b, out)
        return out
    step = max(1, _CACHE // len(b))
    for at in range(0, len(a), step):
        squared = cdist(a[at : at + step], b, "sqeuclidean")
        if a.shape[1] == 2:
            out[at : at + step] = squared * np.log(squared + 1e-300) * (1 / (16 * np.pi))
        else:
            out[at : at + step] = squared**1.5 / 12 if a.shape[1] == 1 else -np.sqrt(squared) / 8
    return out


def _null_space(points: Array, on_sphere: bool) -> Array:
    """The functions that have no roughness: the constant and, off the sphere, the coordinates."""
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

    def _raw(self, points: Array) -> Array:
        points, free = (points - self.origin) @ self.axes, len(self.weights) - len(self.knots)
        raw = np.empty((len(points), len(self.weights)))
        raw[:, :free] = _null_space(points, self.on_sphere)
        kernel(points, self.knots, self.on_sphere, raw[:, free:])
        return raw

    def __call__(self, points: Array) -> Array:
        """The functions' values, a row for each point."""
        size = self.weights.shape[1]
        return in_blocks(lambda rows: self._raw(points[rows]) @ self.weights, len(points), size)

    @property
    def on_surface(self) -> bool:
        """Whether the points lie in a plane or on the sphere."""
        return self.on_sphere or self.axes.shape[1] == 2

    def patched(self, points: Array, own: Array) -> PatchedMatrix:
        """The matrix [own, null space, kernel at the knots], for points on a surface."""
        points = (points - self.origin) @ self.axes
        own = np.hstack([own, _null_space(points, self.on_sphere)])
        return patched_kernel(partial(kernel, on_sphere=self.on_sphere), points, self.knots, own)


def knot_count(size: int, n: int) -> int:
    """Two knots a function for a small basis, falling to one for a large one."""
    return min(n, max(size, min(2 * size, 1600), _ALL_SITES_UP_TO))


def _eigenfunctions(K: Array, X: Array, count: int) -> tuple[Array, Array]:
    """The kernel weights (knot, function) of the smoothest functions, and their roughness.

    They are the leading eigenvectors of K with the null space X projected out, over their
    eigenvalues, so that the functions are orthonormal at the knots.
    """
    solve = np.linalg.pinv(X)
    K = K - X @ (solve @ K)
    K -= (K @ solve.T) @ X.T
    a, v = np.linalg.eigh(K)
    a, v = a[::-1][:count], v[:, ::-1][:, :count]
    # Beyond this the functions are rounding error: knots that all but coincide.
    usable = a > max(1e-12 * np.max(a, initial=0.0), 1e-14 * len(K))
    a, v = a[usable], v[:, usable]
    return (v - X @ (solve @ v)) / a, 1 / a


def _newton_functions(K: Array, X: Array) -> tuple[Array, Array] | None:
    """The same for all the functions, in a basis that needs no eigenproblem.

    The first knots carry the null space. A Cholesky factor of the kernel among the others gives
    Newton's basis (Mueller and Schaback 2009), whose functions all have unit roughness. On knots
    in space-filling order it is well conditioned. None if some knots all but coincide.
    """
    free = X.shape[1]
    if np.linalg.cond(X[:free]) > 100:
        return None
    carried = -np.linalg.solve(X[:free].T, X[free:].T)
    half = K[free:] + carried.T @ K[:free]
    upper, failed = dpotrf(half[:, free:] + half[:, :free] @ carried, overwrite_a=True)
    if failed or np.diag(upper).min() ** 2 < _DISTINCT * np.diag(upper).max() ** 2:
        return None
    inverse = dtrtri(upper, overwrite_c=True)[0]
    return np.vstack([carried @ inverse, inverse]), np.ones(len(inverse))


def thin_plate(
    points: Array, size: int, on_sphere: bool, any_order: bool = False
) -> tuple[ThinPlate, Array]:
    """The `size` smoothest functions on some distinct points, and each one's roughness.

    With `any_order`, another basis of the same functions may come back, where that is quicker.
    """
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
    free, trend = X.shape[1], np.linalg.pinv(X) @ K
    complete = any_order and _ALL_SITES_UP_TO < len(knots) <= size
    found = _newton_functions(K, X) if complete else None
    v, roughness = found or _eigenfunctions(K, X, max(0, min(size, len(knots)) - free))
    weights = np.block([[np.eye(free), -trend @ v], [np.zeros((len(knots), free)), v]])
    roughness = np.concatenate([np.zeros(free), roughness])
    return ThinPlate(origin, axes, knots, weights[:, :size], on_sphere), roughness[:size]

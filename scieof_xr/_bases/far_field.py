"""A kernel between many sites and many knots, at a fraction of the cost.

Seen from a small patch of sites, the kernel of a distant knot is very smooth, so its values at a
grid of Chebyshev nodes give it everywhere on the patch. Only the nearby knots need a value for each
site. This is one level of the black-box fast multipole method (Fong and Darve 2009).
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from scieof_xr._core.neighbours import farthest_points, nearest, spacing
from scieof_xr._core.patches import Patch, PatchedMatrix
from scieof_xr._core.threads import mapped
from scieof_xr._types import Array

_ORDER = 12  # nodes along each axis; with _MARGIN, the error is about _TOLERANCE
_MARGIN = 0.6  # of a patch's half width, within which knots are near
_KNOTS_IN_PATCH = 70  # balances the cost of the nodes against that of the near knots
_FEWEST_SITES = 4 * _ORDER**2  # in a patch, for the nodes to save anything
_PROBES = 64  # sites of each patch at which the interpolation is checked
_TOLERANCE = 1e-7  # of the knots' squared spacing, which is the size of the finest functions

Kernel = Callable[[Array, Array], Array]


class _Chart:
    """Two coordinates about a patch's middle: the plane's own, or stereographic on the sphere."""

    def __init__(self, points: Array) -> None:
        middle = points.mean(axis=0)
        self.frame = np.linalg.svd(middle[None])[2] if points.shape[1] == 3 else None
        if self.frame is not None and self.frame[0] @ middle < 0:
            self.frame = -self.frame

    def flat(self, points: Array) -> Array:
        if self.frame is None:
            return points
        turned = points @ self.frame.T
        return np.asarray(turned[:, 1:] / np.maximum(1 + turned[:, :1], 1e-9))

    def points(self, flat: Array) -> Array:
        if self.frame is None:
            return flat
        squared = np.sum(flat**2, axis=1, keepdims=True)
        return np.asarray(np.hstack([1 - squared, 2 * flat]) / (1 + squared) @ self.frame)


def _patch(
    kernel: Kernel, points: Array, knots: Array, own: Array, rows: Array, tolerance: float
) -> Patch:
    """The kernel at the sites `rows`: exact for near knots, by Chebyshev interpolation for far."""
    sites, chart = points[rows], _Chart(points[rows])
    flat = chart.flat(sites)
    middle = (flat.max(axis=0) + flat.min(axis=0)) / 2
    half = np.maximum(np.ptp(flat, axis=0) / 2, 1e-9)
    line = chebpts1(_ORDER)
    nodes = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
    # Lagrange's polynomials of each coordinate at each site, (site, coordinate, node).
    cardinal = chebvander((flat - middle) / half, _ORDER - 1) @ np.linalg.inv(
        chebvander(line, _ORDER - 1)
    )
    interpolation = (cardinal[:, 0, :, None] * cardinal[:, 1, None]).reshape(len(rows), -1)
    at_nodes = kernel(chart.points(middle + half * nodes), knots)
    outside = np.maximum(np.abs(chart.flat(knots) - middle) - half, 0)
    near = np.linalg.norm(outside, axis=1) < _MARGIN * half.max()
    # Distance alone would trust a patch so wide that its chart is too bent.
    probes = np.linspace(0, len(rows) - 1, _PROBES).astype(int)
    error = interpolation[probes] @ at_nodes - kernel(sites[probes], knots)
    near |= np.abs(error).max(axis=0) > tolerance
    far = np.hstack([np.zeros((len(nodes), own.shape[1])), at_nodes * ~near])
    columns = np.flatnonzero(np.append(np.ones(own.shape[1], dtype=bool), near))
    exact = np.hstack([own[rows], kernel(sites, knots[near])]) if near.any() else own[rows]
    return Patch(rows, interpolation, far, columns, exact)


def patched_kernel(kernel: Kernel, points: Array, knots: Array, own: Array) -> PatchedMatrix:
    """The matrix [own, kernel(points, knots)], with the distant knots interpolated.

    `points` and `knots` are rows in the plane, or unit vectors. `own` (site, column) is kept as it
    is.
    """
    count = max(1, min(len(knots) // _KNOTS_IN_PATCH, len(points) // _FEWEST_SITES))
    tolerance = max(_TOLERANCE * spacing(knots) ** 2, 1e-12)
    # Cells about space-filling centres are compact, and none joins islands across an ocean.
    cell = nearest(knots[farthest_points(knots, count)], points, 1)[1][:, 0]
    groups = [np.flatnonzero(cell == i) for i in np.unique(cell)]
    patches = mapped(lambda rows: _patch(kernel, points, knots, own, rows, tolerance), groups)
    return PatchedMatrix(patches, (len(points), own.shape[1] + len(knots)))

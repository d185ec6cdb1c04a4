"""Anchors: evenly spread sites that stand for a large field, and that are every site's neighbours.

Their record is all that is held in memory, so the other sites can be worked on tile by tile.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.neighbours import canonical_order, farthest_points, nearest, neighbours_of
from scieof_xr._methods.forecast.regression import ratio
from scieof_xr._types import Array

_NEIGHBOURS = 13  # on a grid, the kernel then ends just beyond the 3 x 3 cells
_THINNING = 9  # the wide stencil is three times as wide


@dataclass(frozen=True, eq=False)
class SiteGeometry:
    """Sites at `points` (site, 3): unit vectors where `spherical`, else x, y, 0; NaN if unknown.

    A site's neighbours are in the same `group`: on the same level of the same field.
    """

    points: Array
    spherical: Array
    group: Array

    def at(self, sites: Array) -> "SiteGeometry":
        """Some of the sites."""
        return SiteGeometry(self.points[sites], self.spherical[sites], self.group[sites])

    def groups(self) -> list[tuple[Array, bool]]:
        """The sites of each group with a position, those without, and which they are."""
        placed = np.isfinite(self.points).all(axis=1)
        keys = 2 * self.group + placed
        return [(np.flatnonzero(keys == key), bool(key % 2)) for key in np.unique(keys)]


def spread_sites(geometry: SiteGeometry, count: int) -> tuple[Array, Array]:
    """About `count` evenly spread sites, ascending, and how many sites each stands for."""
    total = len(geometry.group)
    if count >= total:
        return np.arange(total), np.ones(total)
    stands = np.zeros(total)
    for sites, placed in geometry.groups():
        points = geometry.points[sites] if placed else np.arange(sites.size, dtype=float)[:, None]
        order = canonical_order(points, sites)
        sites, points = sites[order], points[order]
        chosen = np.unique(farthest_points(points, -(-count * sites.size // total)))
        stands[sites[chosen]] = np.bincount(
            neighbours_of(points[chosen], points, 1)[:, 0], None, chosen.size
        )
    return np.flatnonzero(stands), stands[stands > 0]


@dataclass(frozen=True, eq=False)
class PlaneStencil:
    """The level and slopes of a plane through each site's near anchors, and through wider ones.

    `anchors` is (site, width, neighbour), and `weights` (site, width, level or slope, neighbour).
    """

    anchors: Array
    weights: Array

    @cached_property
    def used(self) -> Array:
        """The anchors that occur, ascending."""
        return np.unique(self.anchors)

    @cached_property
    def operator(self) -> csr_array:
        """A matrix from the `used` anchors to (site, width, level or slope), flattened."""
        columns = np.searchsorted(self.used, self.anchors)[:, :, None]
        columns = np.broadcast_to(columns, self.weights.shape).flatten()
        ends = np.arange(0, columns.size + 1, _NEIGHBOURS)
        weights = self.weights.astype(np.float64).ravel()
        matrix = csr_array((weights, columns, ends), (ends.size - 1, self.used.size))
        matrix.eliminate_zeros()
        return matrix


def _offsets(origins: Array, points: Array, spherical: bool) -> Array:
    """Points (site, neighbour, axis) as seen from the origins, along two axes: east and north."""
    offsets = points - origins[:, None]
    if not spherical:
        return np.asarray(offsets[..., :2])
    longitude = np.arctan2(origins[:, 1], origins[:, 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(origins))], axis=1)
    return np.asarray(offsets @ np.stack([east, np.cross(origins, east)], axis=2))


def _planes(origins: Array, points: Array, spherical: bool) -> tuple[Array, Array]:
    """Neighbours among the points, and weights that give their mean and two slopes.

    The kernel is 0 at the farthest, so that it does not matter which of several ties is found.
    """
    distance, found = nearest(points, origins, _NEIGHBOURS)
    reach = distance[:, -1:] * (1 if len(points) > _NEIGHBOURS else 2)
    kernel = (1 - ratio(distance, reach) ** 2) ** 2
    kernel = ratio(kernel, kernel.sum(axis=1, keepdims=True))
    offsets = ratio(_offsets(origins, points[found], spherical), reach[..., None])
    offsets -= kernel[:, None] @ offsets
    weighted = offsets.transpose(0, 2, 1) * kernel[:, None]
    # Neighbours on one line give no slope across it.
    slopes = np.linalg.solve(weighted @ offsets + 1e-3 * np.eye(2), weighted)
    return found, np.concatenate([kernel[:, None], slopes], axis=1)


def build_stencil(geometry: SiteGeometry, anchors: Array) -> PlaneStencil:
    """Each site's stencil, in numbers among the `anchors`. A site without a position has zeros."""
    widths = 2 if np.isfinite(geometry.points).any() else 0
    found = np.zeros((len(geometry.group), widths, _NEIGHBOURS), np.int32)
    weights = np.zeros((len(geometry.group), widths, 3, _NEIGHBOURS), np.float32)
    for sites in (sites for sites, placed in geometry.groups() if placed):
        near = np.flatnonzero(np.isin(anchors, sites))
        wide = near[spread_sites(geometry.at(anchors[near]), -(-near.size // _THINNING))[0]]
        for width, among in enumerate((near, wide)):
            index, planes = _planes(
                geometry.points[sites],
                geometry.points[anchors[among]],
                geometry.spherical[sites[0]],
            )
            found[sites, width, : index.shape[1]] = among[index]
            weights[sites, width, :, : index.shape[1]] = planes
    return PlaneStencil(found, weights)


def donors(geometry: SiteGeometry, anchors: Array, counts: Array) -> Array:
    """Each site's nearest anchor with at least half the most `counts` in its group, or -1."""
    found = np.full(len(geometry.group), -1)
    for sites in (sites for sites, placed in geometry.groups() if placed):
        own = np.flatnonzero(np.isin(anchors, sites))
        own = own[2 * counts[own] >= counts[own].max()]
        index = neighbours_of(geometry.points[anchors[own]], geometry.points[sites], 1)
        found[sites] = own[index[:, 0]]
    return found

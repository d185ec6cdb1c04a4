"""Ordering the sites from coarse to fine, each with its nearest predecessors (Vecchia 1988)."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from scieof_xr._core.neighbours import farthest_points, neighbours_of, spacing
from scieof_xr._types import Array

NEIGHBOURS = 12  # more make each site's regression noisier, and the fills no better
_SPREAD_EXACTLY = 1500  # farthest-point ordering costs this many passes over the sites
_GROWTH = 1.2  # sites of one batch ignore each other, so a batch must be a small addition


def coarse_to_fine(points: Array) -> Array:
    """An order of the points (site, axis) in which every leading part covers the region evenly."""
    first = farthest_points(points, min(len(points) - 1, _SPREAD_EXACTLY))
    # Along a k-d tree, indices with their bits reversed visit each branch in turn.
    along, bits = KDTree(points).indices, np.arange(len(points).bit_length())
    reversed_bits = (np.arange(len(points))[:, None] >> bits & 1) @ (1 << bits[::-1])
    rest = along[np.argsort(reversed_bits)]
    return np.append(first, rest[~np.isin(rest, first)])


def batches(start: int, count: int) -> list[slice]:
    """Runs of the sites from `start` on, each of which depends on earlier runs only."""
    ends = [start]
    while ends[-1] < count:
        ends.append(min(count, max(ends[-1] + 1, int(ends[-1] * _GROWTH))))
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


@dataclass(frozen=True, eq=False)
class Graph:
    """Each site's predecessors, for sites that are in coarse-to-fine order.

    A row of `index` (site, member) lists the predecessors, nearest first, and then the site itself.
    The first sites have too few, and `real` is False for the padding. `distance` (site, member,
    member) is in units of the usual spacing of the sites.
    """

    index: Array
    real: Array
    distance: Array

    @classmethod
    def of(cls, points: Array) -> "Graph":
        """The graph of points (site, axis)."""
        n = len(points)
        index = np.repeat(np.arange(n)[:, None], min(NEIGHBOURS, n - 1) + 1, axis=1)
        for batch in batches(1, n):
            found = neighbours_of(points[: batch.start], points[batch], NEIGHBOURS)
            index[batch, : found.shape[1]] = found
        real = index != index[:, -1:]
        real[:, -1] = True
        x = (points[index] - points[:, None]) / (spacing(points) or 1.0)
        return cls(index, real, distances_within(x).astype(np.float32))

    def first(self, count: int) -> "Graph":
        """The graph of the coarsest sites, which depend on no others."""
        return Graph(self.index[:count], self.real[:count], self.distance[:count])

    def matrix(self, values: Array) -> csr_array:
        """The matrix (site, site) with the `values` (site, member) in the places of `index`."""
        return sparse_rows(values * self.real, self.index, len(self.index))


def sparse_rows(values: Array, index: Array, columns: int) -> csr_array:
    """The matrix whose rows have the `values` (row, entry) in the columns `index`."""
    starts, shape = np.arange(len(index) + 1) * index.shape[1], (len(index), columns)
    matrix = csr_array((values.ravel(), index.ravel(), starts), shape, copy=True)
    matrix.sum_duplicates()  # or SciPy sorts the entries in place, under another thread's hands
    return matrix


def distances_within(x: Array) -> Array:
    """The distances (group, member, member) among each group's points (group, member, axis)."""
    squares = np.sum(x**2, axis=2)
    squares = squares[:, :, None] + squares[:, None] - 2 * x @ x.transpose(0, 2, 1)
    return np.asarray(np.sqrt(np.maximum(squares, 0)))

"""Ordering the sites from coarse to fine, each with its nearest predecessors (Vecchia 1988)."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from scieof_xr._core.neighbours import farthest_points, neighbours_of
from scieof_xr._gp import kernel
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
    The first sites have too few, and `real` is False for the padding. `pairs` (site, member,
    member) are places in `lengths`, which has each distance once, as rows share most of theirs. It
    and the region's `extent` are in the units of the points.
    """

    index: Array
    real: Array
    pairs: Array
    lengths: Array
    extent: float

    @classmethod
    def of(cls, points: Array) -> "Graph":
        """The graph of points (site, axis)."""
        n = len(points)
        index = np.repeat(np.arange(n)[:, None], min(NEIGHBOURS, n - 1) + 1, axis=1)
        for batch in batches(1, n):
            found = neighbours_of(points[: batch.start], points[batch], NEIGHBOURS)
            index[batch, : found.shape[1]] = found
        return cls.with_index(points, index)

    @classmethod
    def with_index(cls, points: Array, index: Array) -> "Graph":
        """The same, where the predecessors are known."""
        real = index != index[:, -1:]
        real[:, -1] = True
        n, size = index.shape
        (i, j), pairs = np.triu_indices(size), np.empty((n, size, size), np.int32)
        keys = np.maximum(index[:, i], index[:, j]) * np.int64(n)
        keys, places = np.unique(keys + np.minimum(index[:, i], index[:, j]), return_inverse=True)
        pairs[:, i, j] = pairs[:, j, i] = places.reshape(n, -1)
        lengths = np.linalg.norm(points[keys // n] - points[keys % n], axis=1)
        return cls(index, real, pairs, lengths, kernel.extent_of(points))

    def covariance(self, weights: Array) -> Array:
        """A kernel's covariance (site, member, member), with independent padding."""
        identity = np.eye(self.index.shape[1])
        K = kernel.covariance(weights, self.lengths, self.extent)[self.pairs]
        K += (weights[0] + kernel.FLOOR * weights.sum()) * identity
        return np.where(self.real[:, :, None] & self.real[:, None], K, identity * weights.sum())

    def parts(self, sites: Array) -> Array:
        """The kernel's correlations (site, member, member, part) at some sites."""
        same = self.index[sites, :, None] == self.index[sites, None]
        return kernel.in_space(self.lengths[self.pairs[sites]], same, self.extent)

    def first(self, count: int) -> "Graph":
        """The graph of the coarsest sites, which depend on no others."""
        pairs = self.pairs[:count]
        lengths = self.lengths[: pairs.max() + 1]
        return Graph(self.index[:count], self.real[:count], pairs, lengths, self.extent)

    @property
    def links(self) -> csr_array:
        """Who is whose predecessor or successor, as (site, site)."""
        links = self.matrix(np.ones(self.index.shape))
        return csr_array(links + links.T)

    def matrix(self, values: Array) -> csr_array:
        """The matrix (site, site) with the `values` (site, member) in the places of `index`."""
        return sparse_rows(values * self.real, self.index, len(self.index))


def sparse_rows(values: Array, index: Array, columns: int) -> csr_array:
    """The matrix whose rows have the `values` (row, entry) in the columns `index`."""
    starts, shape = np.arange(len(index) + 1) * index.shape[1], (len(index), columns)
    matrix = csr_array((values.ravel(), index.ravel(), starts), shape, copy=True)
    matrix.sum_duplicates()  # or SciPy sorts the entries in place, under another thread's hands
    return matrix

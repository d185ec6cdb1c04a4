"""Ordinary kriging of space-time entries, each from a small grid of nearby sites and times.

Up to a constant, which ordinary kriging ignores, the product-sum covariance is the product
(r_s + temporal)(r_t + spatial). On a complete grid its matrix is therefore a Kronecker product
plus the nugget, and one small eigendecomposition for each site and for each time solves the
systems of all entries. Only the grids with a gap need a system of their own.
"""

from dataclasses import dataclass

import numpy as np

from scieof_xr._types import Array
from scieof_xr.baselines._fields import local_distances, nearest
from scieof_xr.baselines._product_sum import ProductSum

_BATCH_ENTRIES = 4096
_BATCH_SYSTEMS = 128


@dataclass(frozen=True, eq=False)
class Axis:
    """Known and wanted positions along space or time, as rows of coordinates."""

    known: Array
    wanted: Array
    own: Array | None = None  # for each wanted position, a known one to leave out

    def neighbours(self, rows: Array, count: int) -> Array:
        """The nearest known positions to some of the wanted ones."""
        own = None if self.own is None else self.own[rows]
        return nearest(self.known, self.wanted[rows], count, own)


def krige_entries(
    model: ProductSum,
    values: Array,
    space: Axis,
    time: Axis,
    entries: tuple[Array, Array],
    shape: tuple[int, int],
) -> tuple[Array, Array]:
    """Ordinary kriging of m entries, each from a grid of nearby sites and times.

    Parameters
    ----------
    model : ProductSum
        The covariance.
    values : (n, T) array
        The residuals at the known sites and times, NaN where they are missing.
    space, time : Axis
        The known and the wanted positions.
    entries : two (m,) arrays
        Indices of wanted sites and of wanted times. Sorted by site, they share the most work.
    shape : (int, int)
        The numbers of sites and of times in each grid.

    Returns
    -------
    mean, variance : (m,) arrays
        Those of a new observation, so the variance includes the nugget.
    """
    mean, variance = np.empty((2, entries[0].size))
    times, all_j = np.unique(entries[1], return_inverse=True)
    near_t = time.neighbours(times, shape[1])
    in_time = _factor(time.known[near_t], time.wanted[times], model.time_range, model.spatial)
    sites, all_i = np.unique(entries[0], return_inverse=True)
    candidates = space.neighbours(sites, 6 * shape[0] + 20 if np.isnan(values).any() else shape[0])
    for start in range(0, mean.size, _BATCH_ENTRIES):
        rows = np.arange(start, min(start + _BATCH_ENTRIES, mean.size))
        i, j = all_i[rows], all_j[rows]
        grids = values[candidates[i, : shape[0], None], near_t[j, None, :]]
        full = ~np.isnan(grids).any(axis=(1, 2))
        used, local = np.unique(i[full], return_inverse=True)
        points = space.known[candidates[used, : shape[0]]]
        in_space = _factor(points, space.wanted[sites[used]], model.space_range, model.temporal)
        mean[rows[full]], variance[rows[full]] = _on_grids(
            model, grids[full], [x[local] for x in in_space], [x[j[full]] for x in in_time]
        )
        broken = rows[~full]
        for first in range(0, broken.size, _BATCH_SYSTEMS):
            part = broken[first : first + _BATCH_SYSTEMS]
            s, t = _observed_neighbours(values, candidates[all_i[part]], near_t[all_j[part]], shape)
            mean[part], variance[part] = _one_by_one(
                model,
                values[s, t],
                local_distances(space.known[s], space.wanted[entries[0][part]]),
                local_distances(time.known[t], time.wanted[entries[1][part]]),
            )
    return mean, model.sill * (np.maximum(variance, 0) + model.nugget)


def _factor(neighbours: Array, wanted: Array, length: float, offset: float) -> list[Array]:
    """One side's eigenvalues and eigenvectors, and the target's and a constant's components."""
    among, to_target = local_distances(neighbours, wanted)
    values, V = np.linalg.eigh(np.exp(-among / length) + offset)
    target = np.einsum("bk,bkl->bl", np.exp(-to_target / length) + offset, V)
    return [np.maximum(values, 0), V, target, V.sum(axis=1)]


def _on_grids(
    model: ProductSum, grids: Array, in_space: list[Array], in_time: list[Array]
) -> tuple[Array, Array]:
    (d_s, V_s, c_s, one_s), (d_t, V_t, c_t, one_t) = in_space, in_time
    d, c, one = (
        (a[:, :, None] * b[:, None, :]).reshape(-1, grids.shape[1] * grids.shape[2])
        for a, b in ((d_s, d_t), (c_s, c_t), (one_s, one_t))
    )
    d += model.nugget
    z = (V_s.mT @ grids @ V_t).reshape(d.shape)
    return _ordinary(z, c, one, c / d, one / d, (1 + model.spatial) * (1 + model.temporal))


def _observed_neighbours(
    values: Array, sites: Array, times: Array, shape: tuple[int, int]
) -> tuple[Array, Array]:
    """At each of an entry's times, the nearest of its candidate sites that were observed."""
    missing = np.isnan(values[sites[:, None, :], times[:, :, None]])
    order = np.argsort(missing, axis=2, kind="stable")[:, :, : shape[0]]
    chosen = np.take_along_axis(sites[:, None, :], order, axis=2)
    return chosen.reshape(len(sites), -1), np.repeat(times, order.shape[2], axis=1)


def _one_by_one(
    model: ProductSum, z: Array, distances: tuple[Array, Array], lags: tuple[Array, Array]
) -> tuple[Array, Array]:
    present = ~np.isnan(z)
    C = model.matrices(*model.correlations(distances[0], lags[0]), present)
    c = model.combine(*model.correlations(distances[1], lags[1])) * present
    solved = np.linalg.solve(C, np.stack([c, present], axis=2))
    prior = 1 + model.spatial + model.temporal
    return _ordinary(np.nan_to_num(z), c, present, solved[..., 0], solved[..., 1], prior)


def _ordinary(
    z: Array, c: Array, one: Array, solved_c: Array, solved_one: Array, prior: float
) -> tuple[Array, Array]:
    """Ordinary kriging's mean and variance; with no neighbour at all, zero and the prior's."""
    shortfall, total = 1 - np.vecdot(solved_c, one), np.vecdot(solved_one, one)
    multiplier = shortfall / np.where(total > 0, total, np.inf)
    mean = np.vecdot(solved_c, z) + multiplier * np.vecdot(solved_one, z)
    return mean, prior - np.vecdot(solved_c, c) + multiplier * shortfall

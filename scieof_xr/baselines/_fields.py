"""Kriging in space with an exponential covariance, estimated by restricted maximum likelihood.

The likelihood treats compact blocks of sites as independent, which is exact up to 128 sites and
keeps the cost linear beyond. It is maximised over a grid of ranges and nugget-to-sill ratios,
because one eigendecomposition for each range then serves every ratio and every field.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from scieof_xr._core import neighbours
from scieof_xr._types import Array

_BLOCK_SITES = 128
_NEIGHBOURS = 40
_BATCH = 256
_RANGES = np.geomspace(1 / 300, 4, 15)  # as shares of the domain's extent
_RATIOS = np.geomspace(1e-6, 1e3, 64)


@dataclass(frozen=True, eq=False)
class KrigedField:
    """A linear drift plus a process with covariance sill * (exp(-d / range) + ratio at d = 0)."""

    range: float
    ratio: float
    sill: float
    drift: Array


def compact_blocks(points: Array) -> list[Array]:
    """Indices that partition the sites `points` (n, d), by halving along the longest side."""
    pending, blocks = [np.arange(len(points))], []
    while pending:
        block = pending.pop()
        if block.size <= _BLOCK_SITES:
            blocks.append(block)
        else:
            side = points[block, np.ptp(points[block], axis=0).argmax()]
            pending += np.array_split(block[np.argsort(side, kind="stable")], 2)
    return blocks


def fit_fields(
    blocks: Sequence[tuple[Array, Array, Array]], scale: float, nuggets: Array | None = None
) -> list[KrigedField]:
    """Estimate the covariance and the drift of several fields on the same sites.

    With K = exp(-d / range) + ratio I, this minimises the restricted deviance of a Gaussian linear
    model, (n - p) log(sill) + e' K^-1 e / sill + log|K| + log|X' K^-1 X|, where e is the residual
    of generalised least squares.

    Parameters
    ----------
    blocks : sequence of (points, X, Y)
        For each block of m sites, the positions (m, d), drift columns (m, p) and fields (m, k).
    scale : float
        The extent of the domain, which sets the ranges that are tried.
    nuggets : (k,) array, optional
        Fixed nugget variances. By default they are estimated too.

    Returns
    -------
    list of Field
        One for each of the k columns of Y.
    """
    distances = [cdist(points, points) for points, _, _ in blocks]
    p, count = blocks[0][1].shape[1], blocks[0][2].shape[1]
    best, fields = np.full(count, np.inf), {}
    for length in scale * _RANGES:
        spectra = [np.linalg.eigh(np.exp(-d / length)) for d in distances]
        values = np.concatenate([values for values, _ in spectra])
        rotated = np.vstack(
            [V.T @ np.hstack(block[1:]) for (_, V), block in zip(spectra, blocks, strict=True)]
        )
        X, Y, freedom = rotated[:, :p], rotated[:, p:], max(values.size - p, 1)
        weights = 1 / (values + _RATIOS[:, None])
        weighted = X.T * weights[:, None, :]
        normal, right = weighted @ X + 1e-12 * np.eye(p), weighted @ Y
        drift = np.linalg.solve(normal, right)
        squares = np.maximum(weights @ Y**2 - (drift * right).sum(axis=1), 0)
        sills = squares / freedom if nuggets is None else nuggets / _RATIOS[:, None]
        sills = np.maximum(sills, 1e-200)
        volume = np.linalg.slogdet(normal)[1] - np.log(weights).sum(axis=1)
        deviance = freedom * np.log(sills) + squares / sills + volume[:, None]
        for j, k in enumerate(deviance.argmin(axis=0)):
            if deviance[k, j] < best[j]:
                best[j], fields[j] = (
                    deviance[k, j],
                    KrigedField(length, _RATIOS[k], sills[k, j], drift[k, :, j]),
                )
    return [fields[j] for j in range(count)]


def nearest(known: Array, wanted: Array, count: int, own: Array | None = None) -> Array:
    """Indices of up to `count` nearest known points, nearest first, never a point's `own` one."""
    index = neighbours.nearest(known, wanted, count + (own is not None))[1]
    return index if own is None else neighbours.without_own(index, own)


def local_distances(near: Array, wanted: Array) -> tuple[Array, Array]:
    """Distances among each of m sets of neighbours (m, k, d), and from each to its target."""
    offsets = near - wanted[:, None, :]
    squares = sum((x[:, :, None] - x[:, None, :]) ** 2 for x in np.moveaxis(offsets, 2, 0))
    return np.sqrt(squares), np.linalg.norm(offsets, axis=2)


def krige(
    fields: Sequence[KrigedField],
    values: Sequence[Array],
    known: Array,
    wanted: Array,
    own: Array | None = None,
) -> list[Array]:
    """Simple kriging from the nearest known points, with the weights C^-1 c.

    C is the covariance among a point's neighbours, and c their covariance with the point.

    Parameters
    ----------
    fields : sequence of Field
        The covariances.
    values : sequence of (n, k) arrays
        For each field, k sets of zero-mean values at the known points.
    known, wanted : (n, d) and (m, d) arrays
        The positions.
    own : (m,) array, optional
        For each wanted point, a known one to leave out.

    Returns
    -------
    list of (m, k) arrays
        The predictions, for each field.
    """
    index = nearest(known, wanted, _NEIGHBOURS, own)
    results = [np.empty((len(wanted), v.shape[1])) for v in values]
    for start in range(0, len(wanted), _BATCH):
        rows = slice(start, start + _BATCH)
        among, to_target = local_distances(known[index[rows]], wanted[rows])
        weights: dict[tuple[float, float], Array] = {}
        for field, value, result in zip(fields, values, results, strict=True):
            if (key := (field.range, field.ratio)) not in weights:
                C = np.exp(-among / field.range) + field.ratio * np.eye(index.shape[1])
                weights[key] = np.linalg.solve(C, np.exp(-to_target / field.range)[..., None])
            result[rows] = (weights[key].mT @ value[index[rows]])[:, 0]
    return results

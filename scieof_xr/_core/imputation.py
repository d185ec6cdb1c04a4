"""Filling a site's gaps from the other sites, by what their common history says.

The sites' covariance is estimated by expectation-maximisation, shrunk to a prior: the modes, plus
a residual whose correlation decays with distance. Large networks are filled patch by patch.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solveh_banded
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scieof_xr._types import Array

_ONE_PATCH = 500  # sites
_PRIOR_STEPS = 5  # the weight of the pooled variance in a site's own
_MEMORIES = (0.5, 2.0, 8.0, 40.0)  # steps


def fill_gaps(Y: Array, expected: Array, factors: Array, points: Array) -> tuple[Array, Array]:
    """Y (time, site) with its NaNs filled, and their error variances, which are 0 elsewhere.

    `expected` is the modes' value of each entry, and `factors @ factors.T` their covariance.
    `points` may have no columns, and NaN rows. Every step needs at least one value.
    """
    filled, variance, gaps = Y.copy(), np.zeros(Y.shape), np.isnan(Y)
    placed = points.shape[1] > 0 and np.isfinite(points).all()
    size = int(np.clip(len(Y) // 2, 96, 256))
    for core, patch in _patches(points if placed else factors[:, :3], size):
        if gaps[:, core].any():
            values, errors = _patch(Y[:, patch], expected[:, patch], factors[patch], points[patch])
            filled[:, core], variance[:, core] = values[:, : core.size], errors[:, : core.size]
    low, high = np.fmin.reduce(Y, axis=0), np.fmax.reduce(Y, axis=0)
    constant = (low == high) & (np.sum(~gaps, axis=0) > _PRIOR_STEPS)
    filled[:, constant] = low[constant]
    return np.where(gaps, filled, Y), variance * gaps


def _patches(places: Array, size: int) -> Iterator[tuple[Array, Array]]:
    """Compact groups of sites, and each group followed by the sites around it."""
    groups = [np.arange(len(places))]
    if len(places) <= _ONE_PATCH:
        yield groups[0], groups[0]
        return
    tree = KDTree(places)
    while groups:
        core = groups.pop()
        if core.size > size:
            along = np.round(places[core, np.argmax(np.ptp(places[core], axis=0))], 9)
            groups += np.array_split(core[np.argsort(along, kind="stable")], 2)
            continue
        distance, index = tree.query(places[core], k=16)
        around = index.ravel()[np.argsort(distance, axis=None, kind="stable")]
        around = around[np.sort(np.unique(around, return_index=True)[1])]
        yield core, np.append(core, around[~np.isin(around, core)][: size // 2 + 16])


def _decaying(E: Array, seen: Array, points: Array) -> Array:
    """The covariance of residuals that are 0 in the gaps, as exponential decay and a nugget."""
    pairs = seen.T.astype(np.float64) @ seen
    pooled = np.sum(E**2) / max(seen.sum(), 1) + 1e-300
    spread = np.sqrt((np.sum(E**2, axis=0) + _PRIOR_STEPS * pooled) / (seen.sum(0) + _PRIOR_STEPS))
    products, distance = (
        (E / spread).T @ (E / spread),
        np.nan_to_num(cdist(points, points), nan=np.inf),
    )
    np.fill_diagonal(distance, np.inf)
    usual = distance[np.isfinite(distance) & (distance > 0)]
    best, gain = np.zeros(distance.shape), 0.0
    decay = np.exp(-distance / (32 * np.median(usual) if usual.size else 1.0))
    for _ in range(10):
        decay = decay * decay  # halves the range
        along, length = np.vdot(decay, products), np.vdot(pairs * decay, decay) + 1e-300
        share = np.clip(along / length, 0, 0.98)
        if share * (2 * along - share * length) > gain:
            best, gain = share * decay, share * (2 * along - share * length)
    return np.asarray((best + np.eye(len(best))) * spread * spread[:, None])


def _condition(W: Array, gaps: Array, Q: Array) -> tuple[Array, Array]:
    """Put the expected values into W's gaps, under the precision Q.

    Returns their variances, and the sum over the steps of their covariance matrices.
    """
    n, counts, pull = W.shape[1], gaps.sum(axis=1), W @ Q
    variance, total = np.zeros(W.shape), np.zeros(n * n)
    for count in np.unique(counts[counts > 0]):
        steps = np.flatnonzero(counts == count)
        for some in np.array_split(steps, 1 + steps.size * count**2 // 2**21):
            absent = np.nonzero(gaps[some])[1].reshape(-1, count)
            cells, pairs = (some[:, None], absent), absent[:, :, None] * n + absent[:, None]
            C = np.linalg.inv(Q.take(pairs))
            W[cells] = -(C @ pull[cells][:, :, None])[:, :, 0]
            variance[cells] = np.diagonal(C, axis1=1, axis2=2)
            np.add.at(total, pairs.ravel(), C.ravel())
    return variance, total.reshape(n, n)


def _patch(Y: Array, expected: Array, factors: Array, points: Array) -> tuple[Array, Array]:
    (T, n), gaps = Y.shape, np.isnan(Y)
    residual = _decaying(np.where(gaps, 0.0, Y - expected), ~gaps, points)
    S = prior = factors @ factors.T + residual
    jitter = (1e-10 * np.trace(prior) / n + 1e-150) * np.eye(n)
    mean = np.where(gaps, expected, Y).mean(axis=0)
    for _ in range(2 + int(min(2, 10 * gaps.mean()))):
        Q, W = np.linalg.inv(S + jitter), np.where(gaps, 0.0, Y - mean)
        variance, uncertainty = _condition(W, gaps, Q)
        surprise, filled = W @ Q / np.diag(Q), W + mean
        mean = filled.mean(axis=0)
        W = filled - mean
        S = (W.T @ W + uncertainty + n * prior) / (T + n)
    return filled + _persistent(surprise, ~gaps), variance


def _around(series: Array, fade: float) -> Array:
    """Averages over the other steps, with weights fade^lag, whose inverse is tridiagonal."""
    bands = np.repeat([[-fade], [1 + fade**2]], series.shape[-1], axis=1)
    bands[1, [0, -1]] = 1
    rows = series.reshape(-1, series.shape[-1])
    sums = solveh_banded(bands / (1 - fade**2), rows.T, check_finite=False).T
    return np.asarray((sums.reshape(series.shape) - series) * (1 - fade) / (2 * fade))


def _persistent(surprise: Array, seen: Array) -> Array:
    """What a site's departures from the others, at the steps around a gap, say about the gap."""
    if seen.sum() < 50 * len(_MEMORIES) or len(seen) < 3:
        return np.zeros(seen.shape)
    series = np.stack([surprise.T * seen.T, seen.T])
    features = np.empty((len(_MEMORIES), *seen.T.shape))
    for feature, memory in zip(features, _MEMORIES, strict=True):
        total, count = _around(series, np.exp(-1 / memory))
        np.divide(total, count + 0.2, out=feature)
    X = (features * seen.T).reshape(len(features), -1)
    slopes = np.linalg.lstsq(X @ X.T, X @ series[0].ravel())[0]
    return np.tensordot(slopes, features, axes=1).T

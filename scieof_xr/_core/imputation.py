"""Filling a site's gaps from the other sites, by what their common history says.

The sites' covariance is estimated by expectation-maximisation, shrunk to a prior: the modes, plus
a residual whose correlation decays with distance. Large networks are filled patch by patch.

The modes were fitted to these same data, and in a large hole the spare ones have fitted their own
guess. So a second answer, from a prior that knows only distances, is blended in.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solveh_banded
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from scieof_xr._core.series import matern
from scieof_xr._types import Array

_ONE_PATCH = 500  # sites
_PRIOR_STEPS = 5  # the weight of the pooled variance in a site's own
_MEMORIES = (0.5, 2.0, 8.0, 40.0)  # steps
_ANCHORS = 32  # distant sites that tie a patch with holes to the rest
_NUGGETS = 10 ** np.arange(-5, 1.1, 0.5)


def fill_gaps(Y: Array, expected: Array, factors: Array, points: Array) -> tuple[Array, Array]:
    """Y (time, site) with its NaNs filled, and their error variances, which are 0 elsewhere.

    `expected` is the modes' value of each entry, and `factors @ factors.T` their covariance.
    `points` may have no columns, and NaN rows. Every step needs at least one value.
    """
    filled, variance, gaps = Y.copy(), np.zeros(Y.shape), np.isnan(Y)
    placed = points.shape[1] > 0 and np.isfinite(points).all()
    size = int(np.clip(len(Y) // 2, 96, 256))
    for core, patch in _patches(points if placed else factors[:, :3], size):
        if not gaps[:, core].any():
            continue
        whole = core.size == len(points)
        blend = placed and (whole or _has_holes(gaps[:, patch], points[patch], core.size))
        if blend and not whole:
            patch = np.append(patch, _anchors(points, patch))
        result = _by_modes(Y[:, patch], expected[:, patch], factors[patch], points[patch])
        if blend:
            result = _blended(Y[:, patch], *result, points[patch])
        filled[:, core], variance[:, core] = (part[:, : core.size] for part in result)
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


def _has_holes(gaps: Array, points: Array, core: int) -> bool:
    """Whether a good part of the first sites' gaps have few neighbours that are not gaps too."""
    index = KDTree(points).query(points[:core], k=9)[1]
    inside = gaps[:, :core] & (gaps[:, index].sum(axis=2) >= 7)
    return bool(inside.sum() > 0.05 * gaps[:, :core].sum())


def _anchors(points: Array, patch: Array) -> Array:
    """Sites outside the patch, ever sparser with distance."""
    others = np.setdiff1d(np.arange(0, len(points), 1 + len(points) // 8192), patch)
    distance = np.linalg.norm(points[others] - points[patch].mean(axis=0), axis=1)
    ranks = np.unique(np.geomspace(8, others.size + 7, _ANCHORS).round().astype(int)) - 8
    return np.asarray(others[np.argsort(distance.round(9), kind="stable")[ranks]])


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


def _refined(Y: Array, mean: Array, prior: Array, rounds: int) -> tuple[Array, Array]:
    """The filled values and their variances, as the history revises a prior covariance."""
    (T, n), gaps, S = Y.shape, np.isnan(Y), prior
    jitter = (1e-10 * np.trace(prior) / n + 1e-150) * np.eye(n)
    for _ in range(rounds):
        Q, W = np.linalg.inv(S + jitter), np.where(gaps, 0.0, Y - mean)
        variance, uncertainty = _condition(W, gaps, Q)
        surprise, filled = W @ Q / np.diag(Q), W + mean
        mean = filled.mean(axis=0)
        W = filled - mean
        S = (W.T @ W + uncertainty + n * prior) / (T + n)
    return filled + _persistent(surprise, ~gaps), variance


def _by_modes(Y: Array, expected: Array, factors: Array, points: Array) -> tuple[Array, Array]:
    gaps = np.isnan(Y)
    prior = factors @ factors.T + _decaying(np.where(gaps, 0.0, Y - expected), ~gaps, points)
    mean = np.where(gaps, expected, Y).mean(axis=0)
    return _refined(Y, mean, prior, 2 + int(min(2, 10 * gaps.mean())))


def _stationary(X: Array, distance: Array) -> Array:
    """The Matern covariance, with a nugget, under which the rows of X are likeliest."""
    S, least, best = X.T @ X / len(X), np.inf, np.eye(len(distance))
    reaches = np.median(distance[distance > 0]) * 3.0 ** np.arange(-2, 3)
    for smoothness, reach in itertools.product((0.5, 1.5, 2.5), reaches):
        K = matern(distance / reach, smoothness)
        values, vectors = np.linalg.eigh(K)
        spectra = values + _NUGGETS[:, None]
        levels = np.mean(np.sum(vectors * (S @ vectors), axis=0) / spectra, axis=1) + 1e-100
        deviance = np.log(levels) + np.log(spectra).mean(axis=1)
        if deviance[i := np.argmin(deviance)] < least:
            least, best = deviance[i], levels[i] * (K + _NUGGETS[i] * np.eye(len(K)))
    return best


def _site_levels(Y: Array, start: Array) -> Array:
    """Each site's mean, corrected by how the other sites differed while it was silent."""
    seen, levels = ~np.isnan(Y), start
    for _ in range(8):
        steps = np.sum(Y - levels, axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1)
        sums = np.sum(Y - (steps - steps.mean())[:, None], axis=0, where=seen)
        levels = np.where(seen.any(axis=0), sums / np.maximum(seen.sum(axis=0), 1), start)
    return levels


def _blended(Y: Array, first: Array, variance: Array, points: Array) -> tuple[Array, Array]:
    """A mixture of the modes' answer and the one from distances."""
    gaps, distance, squares = np.isnan(Y), cdist(points, points), first.var(axis=0)
    if not distance.any() or not squares.any():
        return first, variance
    mean, spread = (
        _site_levels(Y, first.mean(axis=0)),
        np.sqrt(0.8 * squares + 0.2 * squares.mean()),
    )
    fullest = gaps.sum(axis=1) <= np.median(gaps.sum(axis=1))
    prior = _stationary((first[fullest] - mean) / spread, distance) * spread * spread[:, None]
    second, other = _refined(Y, mean, prior, 2)
    # How much a gap loses by its neighbours' absence: 1 for a lone one.
    precision = np.linalg.inv(prior)
    depth = _condition(np.zeros(Y.shape), gaps, precision)[0] * np.diag(precision)
    # In a hole, the modes are believed only if they claim to be far better: the field has low rank.
    claim = (variance / (other + 1e-300)) ** 2
    share = np.clip((depth - 1.1) / 0.4, 0, 1) * claim / (claim + 0.01)
    share = np.maximum(share, np.minimum(claim, 0.5))
    mixed = (1 - share) * variance + share * other + share * (1 - share) * (second - first) ** 2
    return first + share * (second - first), mixed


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

"""What a record shows about its sites before there is a model: order, likeness and constancy."""

import numpy as np
from scipy.spatial import KDTree

from scieof_xr._core.neighbours import spacing
from scieof_xr._gp.graph import coarse_to_fine
from scieof_xr._types import Array

_FEWEST_CHANGES = 10  # that two sites must share before they are compared
_NOISY = 3.0  # times its neighbours' mean square; chance and terrain seldom double it
_TRIAL_STEPS = 1000  # give a mean square to a few percent
_FEWEST_CONSTANT = 6  # values; fewer may agree by rounding
_MINUTES = 1440  # in a day


def observed_mean(values: Array, seen: Array, axis: int) -> Array:
    """The mean of the `seen` values along an axis, which is kept; 0 where there are none."""
    sums = np.sum(values, axis, where=seen, keepdims=True)
    return np.asarray(sums / np.maximum(seen.sum(axis, keepdims=True), 1))


def nodes_to_data(gaps: Array) -> tuple[Array, Array]:
    """For `gaps` (site, node), the nodes since and until a value; past the ends if none."""
    nodes, steps = gaps.shape[1], np.arange(gaps.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(gaps, -nodes, steps), axis=1)
    following = np.minimum.accumulate(np.where(gaps, 2 * nodes, steps)[:, ::-1], axis=1)[:, ::-1]
    return steps - last, following - steps


def bridged(x: Array) -> Array:
    """Anomalies (site, node) with each NaN at its conditional mean in an AR(1) that fits them all.

    The solver starts from this, as it is slowest to move the middle of a wide hole.
    """
    gaps, x = np.isnan(x), np.nan_to_num(x)
    pairs = ~(gaps[:, 1:] | gaps[:, :-1])
    squares = np.sum(x[:, 1:] ** 2 + x[:, :-1] ** 2, where=pairs) or 1.0
    memory = np.clip(2 * np.sum(x[:, 1:] * x[:, :-1], where=pairs) / squares, 0, 0.999)
    (sites, nodes), (since, until) = np.nonzero(gaps), (n[gaps] for n in nodes_to_data(gaps))
    early, late, last = nodes - since, nodes + until, x.shape[1] - 1
    a, b = memory**since * (early >= 0), memory**until * (late <= last)
    sums = a * (1 - b**2) * x[sites, early.clip(0)] + b * (1 - a**2) * x[sites, late.clip(0, last)]
    x[gaps] = sums / (1 - (a * b) ** 2)
    return x


def placed(points: Array) -> bool:
    """Whether positions say who resembles whom, which they do not for the levels of a column."""
    known = bool(points.shape[1] and np.isfinite(points).all())
    return known and 2 * len(np.unique(points, axis=0)) > len(points)


def arranged(anomalies: Array, points: Array) -> tuple[Array, Array]:
    """The model's order of the sites of `anomalies` (site, node), and their points in that order.

    The points are in units of their spacing. A noisy site comes last, so that no other is regressed
    on it.
    """
    if not placed(points):
        points = _places_by_likeness(np.nan_to_num(anomalies))
    points = (points - points.mean(axis=0)) / (spacing(points) or 1.0)
    order = coarse_to_fine(points) if len(points) > 1 else np.arange(1)
    order = order[np.argsort(noisy_sites(anomalies, points)[order], kind="stable")]
    return order, points[order]


def noisy_sites(Y: Array, points: Array) -> Array:
    """The sites of Y (site, node) that follow no neighbour as closely as those follow another."""
    if len(Y) < 10:
        return np.zeros(len(Y), bool)
    near, changes = KDTree(points).query(points, 5)[1][:, 1:], np.diff(Y[:, :_TRIAL_STEPS])
    closest = np.full(len(Y), np.inf)
    for apart in (changes - changes[other] for other in near.T):
        both = ~np.isnan(apart)
        squares = observed_mean(apart**2, both, 1)[:, 0]
        closest = np.where(
            both.sum(axis=1) < _FEWEST_CHANGES, closest, np.minimum(closest, squares)
        )
    return np.asarray(np.isfinite(closest) & (closest > _NOISY * np.median(closest[near], axis=1)))


def _places_by_likeness(x: Array) -> Array:
    """Stand-ins for unknown positions, near each other where the series (site, node) correlate."""
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    x = x / np.where(lengths > 0, lengths, 1)
    return np.asarray(x @ leading_vectors(x, min(3, *x.shape)))


def leading_vectors(x: Array, count: int) -> Array:
    """The leading right singular vectors, by a few power steps: exact where they stand out."""
    V = np.random.default_rng(0).standard_normal((x.shape[1], count + 4)).astype(x.dtype)
    for _ in range(3):
        V = np.linalg.qr(x.T @ np.linalg.qr(x @ V)[0])[0]
    return np.asarray(V @ np.linalg.svd(x @ V, full_matrices=False)[2][:count].T)


def constant_values(Y: Array, points: Array) -> Array:
    """The value of each site of Y (site, node) that kept one in its neighbours' weather, or NaN.

    A gauge that was dry in a dry spell is not one: the others varied far more while it was silent.
    """
    seen, least = ~np.isnan(Y), np.fmin.reduce(Y, axis=1)
    constant = (least == np.fmax.reduce(Y, axis=1)) & (seen.sum(axis=1) >= _FEWEST_CONSTANT)
    sites, others = np.flatnonzero(constant), np.flatnonzero(~constant)
    if not sites.size or not others.size:
        return np.where(constant, least, np.nan)
    near = others[np.linspace(0, others.size - 1, 8).astype(int)] * np.ones((sites.size, 1), int)
    if points.shape[1] and np.isfinite(points).all():
        near = others[KDTree(points[others]).query(points[sites], [*range(1, 9)][: others.size])[1]]

    def weather(when: Array) -> Array:
        values, known = Y[near], seen[near] & when
        return np.asarray(
            observed_mean((values - observed_mean(values, known, 2)) ** 2, known, 2).sum(
                axis=(1, 2)
            )
        )

    constant[sites] = 2 * weather(seen[sites, None]) >= weather(np.array(True))
    return np.where(constant, least, np.nan)


def still_hours(Y: Array, days: Array, wanted: Array) -> Array:
    """At each `wanted` time, the one value that Y (site, step) always has at that hour, or NaN.

    Sunlight is 0 at night, where a Gaussian field would carry over some of the day's weather.
    """
    minutes, asked = (np.round(times * _MINUTES).astype(int) % _MINUTES for times in (days, wanted))
    (low, high), seen = np.full((2, _MINUTES), np.nan), ~np.isnan(Y)
    np.fmin.at(low, minutes, np.fmin.reduce(Y, axis=0))
    np.fmax.at(high, minutes, np.fmax.reduce(Y, axis=0))
    still = (low == high) & (np.bincount(minutes, seen.any(axis=0), _MINUTES) >= _FEWEST_CONSTANT)
    for minute in np.flatnonzero(still):  # a few stuck or frozen sites do not speak for the others
        still[minute] = seen[:, minutes == minute].any(axis=1).mean() > 0.5
    return np.asarray(np.where(still & (low < high).any(), low, np.nan)[asked])

"""What the estimation starts from: a first guess at the gaps, and the modes that stand out."""

import numpy as np
from scipy.spatial import KDTree

from scieof_xr._core.spectrum import block_krylov
from scieof_xr._types import Array

_MOST_MODES = 12
_STANDS_OUT = 4.0  # times the variance of the next mode; a smooth field's spectrum has no such step
_GUESS_WEIGHT = 0.02  # only a site with next to no data should take its loadings from guesses
_FEWEST_CONSTANT = 6  # values


def _mean(values: Array, seen: Array, axis: int) -> Array:
    sums = np.sum(values, axis, where=seen, keepdims=True)
    return np.asarray(sums / np.maximum(seen.sum(axis, keepdims=True), 1))


def first_guess(Y: Array) -> Array:
    """Y (site, node) with each gap at its site's level plus its node's departure."""
    seen = ~np.isnan(Y)
    level, known = _mean(Y, seen, 1), np.flatnonzero(seen.any(axis=0))
    for _ in range(4):  # a site's own mean is biased by the weather that it missed
        level = _mean(Y - (departure := _mean(Y - level, seen, 0)), seen, 1)
    between = np.interp(np.arange(Y.shape[1]), known, departure[0, known])
    return np.where(seen, Y, level + between)


def places_by_likeness(x: Array) -> Array:
    """Stand-ins for unknown positions, near each other where the series (site, node) correlate."""
    x = x - x.mean(axis=1, keepdims=True) if x.shape[1] > 2 else x
    x = x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-30)
    return np.asarray(x @ _leading(x, min(3, *x.shape)))


def _leading(x: Array, count: int) -> Array:
    """The leading right singular vectors."""
    return block_krylov(lambda V: x.T @ (x @ V.astype(x.dtype)), x.shape[1], count)[0]


def strong_count(variances: Array, most: int) -> int:
    """How many modes come before the last sharp drop in their descending `variances`."""
    variances = np.maximum(variances[: min(most, _MOST_MODES) + 1], 1e-10 * variances[0])
    drops = np.flatnonzero(variances[:-1] > _STANDS_OUT * variances[1:])
    return int(drops[-1]) + 1 if drops.size else 0


def strong_modes(x: Array, seen: Array) -> tuple[Array, Array]:
    """Loadings (site, mode) and unit scores (mode, node) of the modes that stand out in x.

    The weaker ones are left to the regressions: in a large hole they would fit their own guess.
    """
    anomalies, most = x - x.mean(axis=1, keepdims=True), min(_MOST_MODES, min(x.shape) // 4)
    V = _leading(anomalies, most + 1).astype(np.float32)
    V = V[:, : strong_count(np.sum((anomalies @ V) ** 2, axis=0), most)] * x.shape[1] ** 0.5
    X, weights = np.column_stack([V, np.ones(len(V))]), np.where(seen, 1, _GUESS_WEIGHT)
    grams = weights @ (X[:, :, None] * X[:, None]).reshape(len(X), -1)
    slopes = np.linalg.solve(grams.reshape(len(x), X.shape[1], -1), (weights * x @ X)[:, :, None])
    return slopes[:, :-1, 0].astype(np.float32), V.T


def constant_values(Y: Array, points: Array) -> Array:
    """The value of each site of Y (site, node) that kept one through its neighbours' weather, or NaN.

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
        return np.asarray(_mean((values - _mean(values, known, 2)) ** 2, known, 2).sum(axis=(1, 2)))

    constant[sites] = 2 * weather(seen[sites, None]) >= weather(np.True_)
    return np.where(constant, least, np.nan)

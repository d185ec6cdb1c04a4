"""What the estimation starts from: a first guess at the gaps, and the modes that stand out."""

import numpy as np
from scipy.spatial import KDTree

from scieof_xr._types import Array

_MOST_MODES = 8  # more that stand out so sharply are not seen in nature
_TRIAL_SITES = 200  # enough to tell whether any does
_STANDS_OUT = 4.0  # times the variance of the next mode; a smooth field's spectrum has no such step
_GUESS_WEIGHT = 0.002  # only a site with next to no data should take its loadings from guesses
_SPELL = 10  # steps of weather that count as one sample of a loading
_MOST_SPELLS = 10  # since real patterns shift, more pin it down no better
_NOISY = 3.0  # times its neighbours' mean square; chance and terrain seldom double it
_TRIAL_STEPS = 1000  # give a mean square to a few percent
_MOST_SWEEPS = 20  # a field of low rank settles in ten
_FEWEST_CONSTANT = 6  # values; fewer may agree by rounding


def _mean(values: Array, seen: Array, axis: int) -> Array:
    sums = np.sum(values, axis, where=seen, keepdims=True)
    return np.asarray(sums / np.maximum(seen.sum(axis, keepdims=True), 1))


def first_guess(Y: Array, points: Array) -> tuple[Array, int]:
    """Y (site, node) with each gap at its site's level plus any strong modes, and their number.

    Where there is none, the site's nearest values and the node's mean departure take their place.
    """
    seen = ~np.isnan(Y)
    level, known = _mean(Y, seen, 1), np.flatnonzero(seen.any(axis=0))
    for _ in range(4):  # a site's own mean is biased by the weather that it missed
        level = _mean(Y - (departure := _mean(Y - level, seen, 0)), seen, 1)
    x = np.where(seen, Y - level, np.interp(np.arange(Y.shape[1]), known, departure[0, known]))
    some = slice(None, None, 1 + len(x) // _TRIAL_SITES)
    V, left = _observed_modes(x[some], seen[some])
    if not V.size or too_smooth_for_modes(Y, points, left):
        return _bridged(x, seen) + level, 0
    return _alternate(x, seen, V)[0] + level, V.shape[1]


def nodes_to_data(gaps: Array) -> tuple[Array, Array]:
    """For `gaps` (site, node), the nodes since and until a value; past the ends if none."""
    nodes, steps = gaps.shape[1], np.arange(gaps.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(gaps, -nodes, steps), axis=1)
    following = np.minimum.accumulate(np.where(gaps, 2 * nodes, steps)[:, ::-1], axis=1)[:, ::-1]
    return steps - last, following - steps


def _bridged(x: Array, seen: Array) -> Array:
    """Departures (site, node) whose guesses go over to the values around them, as in an AR(1)."""
    pairs = seen[:, 1:] & seen[:, :-1]
    squares = np.sum(x[:, 1:] ** 2 + x[:, :-1] ** 2, where=pairs) + 1e-300
    memory = np.clip(2 * np.sum(x[:, 1:] * x[:, :-1], where=pairs) / squares, 0, 0.999)
    (sites, nodes), (since, until) = np.nonzero(~seen), (n[~seen] for n in nodes_to_data(~seen))
    ends = nodes - since, nodes + until
    a, b = memory**since * (ends[0] >= 0), memory**until * (ends[1] < x.shape[1])
    guess, bridged = x[~seen], x.copy()
    for end, weight in zip(ends, (a * (1 - b**2), b * (1 - a**2)), strict=True):
        change = x[sites, end.clip(0, x.shape[1] - 1)] - guess
        bridged[~seen] += weight / (1 - (a * b) ** 2) * change
    return bridged


def rough_effects(Y: Array, F: list[Array]) -> Array:
    """The least-squares fit of Y (site, node) by unit fields F, net of sites' and nodes' means."""
    if not F:
        return np.zeros((len(Y), 1))
    seen, net = ~np.isnan(Y), []
    for values in (*F, Y):
        values = values - _mean(values, seen, 1)
        net.append((values - _mean(values, seen, 0))[seen])
    # A field that is all means has nothing left, and its slope is for the model to find.
    gram = np.inner(net[:-1], net)
    slopes = np.linalg.solve(gram[:, :-1] + 1e-3 * seen.sum() * np.eye(len(F)), gram[:, -1])
    return np.tensordot(slopes, F, 1)


def too_smooth_for_modes(Y: Array, points: Array, left: float) -> bool:
    """Whether the errors of loadings would make Y (site, node) rougher than it is.

    Each site's loadings come from other steps, with an error that grows with the variance that
    the modes have `left`. Neighbours that agree more closely than that are the better guide.
    """
    if len(Y) < 2 or not points.shape[1] or not np.isfinite(points).all():
        return False
    some = slice(None, None, 1 + len(Y) // _TRIAL_SITES)
    apart = Y[some] - Y[KDTree(points).query(points[some], 2)[1][:, 1]]
    both = ~np.isnan(apart)
    squares = np.sum((apart - _mean(apart, both, 1)) ** 2, where=both)
    samples = min(both.sum(axis=1).mean() / _SPELL, _MOST_SPELLS)
    return bool(left * both.sum() > samples * squares > 0)


def _slopes(x: Array, weights: Array, X: Array) -> Array:
    """Each row's weighted least-squares coefficients on the columns of X."""
    count = X.shape[1]
    grams = (weights @ (X[:, :, None] * X[:, None]).reshape(len(X), -1)).reshape(-1, count, count)
    grams += 1e-10 * (np.trace(grams, 0, 1, 2)[:, None, None] + 1e-200) * np.eye(count)
    return np.asarray(np.linalg.solve(grams, (weights * x @ X)[:, :, None])[:, :, 0])


def _alternate(x: Array, seen: Array, V: Array) -> tuple[Array, Array, Array]:
    """Alternating least squares for levels and modes, from the scores V (node, mode).

    Returns x with their values in its gaps, the scores, and what they leave of the `seen` entries.
    """
    weights, squares = np.where(seen, 1, _GUESS_WEIGHT), np.inf
    for _ in range(_MOST_SWEEPS):
        U = _slopes(x, weights, np.column_stack([np.linalg.qr(V)[0], np.ones(len(V))]))
        V = _slopes((x - U[:, -1:]).T, weights.T, U[:, :-1])
        fitted = U[:, :-1] @ V.T + U[:, -1:]
        x = np.where(seen, x, fitted)
        squares, before = np.sum((x - fitted) ** 2), squares
        if squares >= 0.98 * before:
            break
    return x, V, x - fitted


def _observed_modes(x: Array, seen: Array) -> tuple[Array, float]:
    """The scores of the modes that stand out in the `seen` entries, and the variance they leave."""
    most, left = min(_MOST_MODES, min(x.shape) // 4), x * seen
    scores, squares = [np.empty((x.shape[1], 0))], [np.sum(left**2)]
    while most and len(scores) < most + 2 and squares[-1] > 1e-12 * squares[0]:
        _, V, left = _alternate(x, seen, np.hstack([scores[-1], _leading(left, 1)]))
        scores.append(V)
        squares.append(np.sum(left**2))
    count = strong_count(-np.diff(squares, append=squares[-1]), most)
    return scores[count], squares[count] / max(seen.sum(), 1)


def noisy_sites(Y: Array, points: Array) -> Array:
    """The sites of Y (site, node) that follow no neighbour as closely as those follow another."""
    if len(Y) < 10:
        return np.zeros(len(Y), bool)
    near, changes = KDTree(points).query(points, 5)[1][:, 1:], np.diff(Y[:, :_TRIAL_STEPS])
    closest = np.full(len(Y), np.inf)
    for apart in (changes - changes[other] for other in near.T):
        both = ~np.isnan(apart)
        squares = _mean(apart**2, both, 1)[:, 0]
        closest = np.where(both.sum(axis=1) < _SPELL, closest, np.minimum(closest, squares))
    return np.asarray(np.isfinite(closest) & (closest > _NOISY * np.median(closest[near], axis=1)))


def places_by_likeness(x: Array) -> Array:
    """Stand-ins for unknown positions, near each other where the series (site, node) correlate."""
    x = x - x.mean(axis=1, keepdims=True) if x.shape[1] > 2 else x
    x = x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-30)
    return np.asarray(x @ _leading(x, min(3, *x.shape)))


def _leading(x: Array, count: int) -> Array:
    """The leading right singular vectors, by a few power steps: exact where they stand out."""
    V = np.random.default_rng(0).standard_normal((x.shape[1], count + 4)).astype(x.dtype)
    for _ in range(3):
        V = np.linalg.qr(x.T @ np.linalg.qr(x @ V)[0])[0]
    return np.asarray(V @ np.linalg.svd(x @ V, full_matrices=False)[2][:count].T)


def strong_count(variances: Array, most: int) -> int:
    """How many modes come before the last sharp drop in their descending `variances`."""
    variances = np.maximum(variances[: min(most, _MOST_MODES) + 1], 1e-10 * variances[0] + 1e-300)
    drops = np.flatnonzero(variances[:-1] > _STANDS_OUT * variances[1:])
    return int(drops[-1]) + 1 if drops.size else 0


def leading_modes(x: Array, count: int) -> tuple[Array, Array]:
    """Loadings (site, mode) and unit scores (mode, node) of a complete field x."""
    anomalies, nodes = x - x.mean(axis=1, keepdims=True), x.shape[1]
    V = _leading(anomalies, count) * nodes**0.5 if count else np.empty((nodes, 0), x.dtype)
    return anomalies @ V / nodes, V.T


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
        return np.asarray(_mean((values - _mean(values, known, 2)) ** 2, known, 2).sum(axis=(1, 2)))

    constant[sites] = 2 * weather(seen[sites, None]) >= weather(np.array(True))
    return np.where(constant, least, np.nan)

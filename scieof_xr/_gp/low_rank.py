"""Modes that stand out in a field, which a kernel would take for noise if their maps are rough."""

import numpy as np

from scieof_xr._gp.kernel import FLOOR
from scieof_xr._gp.sites import leading_vectors
from scieof_xr._types import Array

_MOST_MODES = 8  # more that stand out so sharply are not seen in nature
STANDS_OUT = 4.0  # times the variance of the next mode; a smooth field's spectrum has no such step
SMOOTH = 0.1  # the most of a site's variance that its neighbours lack, in a smooth field
_TRIAL_SITES = 200  # enough to give the scores
_MOST_SWEEPS = 20  # a field of low rank settles in ten
_GUESS_WEIGHT = 0.002  # only a site with next to no data should take its loadings from guesses
_CLEARLY = 0.5  # of the guesses' squared error, which the rounds would lower too
_SETTLED = 0.98  # of the last squared error


def strong_count(variances: Array, most: int) -> int:
    """How many modes come before the last sharp drop in their descending `variances`."""
    variances = np.maximum(variances[: min(most, _MOST_MODES) + 1], FLOOR * variances[0])
    drops = np.flatnonzero(variances[:-1] > STANDS_OUT * variances[1:])
    return int(drops[-1]) + 1 if drops.size else 0


def strong_modes(x: Array, least: int) -> tuple[Array, Array]:
    """Loadings (site, mode) and unit scores (mode, node) of complete anomalies x.

    They are the modes that stand out, or the `least` that are wanted.
    """
    most = min(_MOST_MODES, min(x.shape) // 4)
    V = leading_vectors(x, most + 1) * x.shape[1] ** 0.5
    U = x @ V / x.shape[1]
    count = max(strong_count(np.sum(U**2, axis=0), most), least)
    return U[:, :count], V[:, :count].T


def _slopes(x: Array, weights: Array, X: Array) -> Array:
    """Each row's weighted least-squares coefficients on the columns of X."""
    count = X.shape[1]
    grams = (weights @ (X[:, :, None] * X[:, None]).reshape(len(X), -1)).reshape(-1, count, count)
    grams += FLOOR * (np.trace(grams, 0, 1, 2)[:, None, None] + FLOOR) * np.eye(count)
    return np.asarray(np.linalg.solve(grams, (weights * x @ X)[:, :, None])[:, :, 0])


def _alternate(x: Array, seen: Array, V: Array) -> tuple[Array, Array, Array]:
    """Alternating least squares for levels and modes at the `seen` entries, from the scores V.

    Returns x (site, node) with their values in its gaps, the scores (node, mode), and residuals.
    """
    weights, squares = np.where(seen, 1, _GUESS_WEIGHT), np.inf
    for _ in range(_MOST_SWEEPS):
        U = _slopes(x, weights, np.column_stack([np.linalg.qr(V)[0], np.ones(len(V))]))
        V = _slopes((x - U[:, -1:]).T, weights.T, U[:, :-1])
        fitted = U[:, :-1] @ V.T + U[:, -1:]
        x = np.where(seen, x, fitted)
        squares, before = np.sum((x - fitted) ** 2), squares
        if squares >= _SETTLED * before:
            break
    return x, V, x - fitted


def by_modes(x: Array, seen: Array, truth: Array) -> tuple[Array, int]:
    """Anomalies x (site, node) with modes in their gaps, and how many; or x itself, and 0.

    Modes are fitted to the `seen` entries alone. They replace the guesses in x only if they come
    clearly closer to the hidden values in `truth`, which is NaN elsewhere.
    """
    some = slice(None, None, 1 + len(x) // _TRIAL_SITES)
    guess, known, truth = x[some], seen[some], truth[some]
    least, before = _CLEARLY * np.nansum((guess - truth) ** 2), np.inf
    left, V, best = guess * known, np.empty((x.shape[1], 0)), None
    for _ in range(min(_MOST_MODES, min(guess.shape) // 4)):
        guess, V, left = _alternate(guess, known, np.hstack([V, leading_vectors(left, 1)]))
        if (error := np.nansum((guess - truth) ** 2)) >= _SETTLED * before:
            break
        before = error
        if error < least:
            least, best = error, V
    return (x, 0) if best is None else (_alternate(x, seen, best)[0], best.shape[1])

"""Each site's series regressed on each score, with p-values that allow for persistence.

The test is that of `significance.py`, with the score randomised. A map has too many sites to draw
for, so the tail is found from the cumulant generating function instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import i0e, i1e, ndtr
from scipy.stats import false_discovery_control

from scieof_xr._core.scales import Parts, TimeScales
from scieof_xr._core.significance import LEAST_FREEDOM
from scieof_xr._types import Array

_FLIPPED = 24  # of a score's largest scales; the sum of the others counts as normal
_MOST_STEPS = 50
_CENTRE = 0.05  # standard deviations, within which the saddlepoint formula is 0 / 0


@dataclass(frozen=True, eq=False)
class ScoreMaps:
    """Results for each (site, mode)."""

    slope: Array
    correlation: Array
    p_value: Array


def flip_tail(observed: Array, flipped: Array, turned: Array, variance: Array) -> Array:
    """P(|S| >= |observed|), for S = sum of +-flipped + sum of turned x cos(phase) + a normal.

    `flipped` and `turned` are (case, term), and the normal part has that `variance`. This is
    Barndorff-Nielsen's (1986) saddlepoint formula, with the cumulant generating function
    K(s) = sum log cosh(s flipped) + sum log I0(s turned) + variance s^2 / 2.
    """
    spread = np.sqrt(np.sum(flipped**2, axis=1) + np.sum(turned**2, axis=1) / 2 + variance + 1e-300)
    z, c, R = np.abs(observed) / spread, np.abs(flipped) / spread[:, None], turned / spread[:, None]
    v = variance / spread**2 + 1e-8  # so that even the extreme sum has a saddlepoint
    # K' is concave, so Newton's steps climb to the root from below.
    s, bend, moving = z.copy(), np.ones(z.size), np.flatnonzero(z > _CENTRE)
    for _ in range(_MOST_STEPS):
        own, radius, at = c[moving], R[moving], s[moving]
        mean, x = own * np.tanh(own * at[:, None]), radius * at[:, None] + 1e-150
        ratio = i1e(x) / i0e(x)
        slope = mean.sum(axis=1) + np.sum(radius * ratio, axis=1) + v[moving] * at
        bends = np.sum(own**2 - mean**2, axis=1) + np.sum(radius**2 * (1 - ratio / x - ratio**2), 1)
        bend[moving] = np.maximum(bends, 0) + v[moving]
        s[moving] += (step := (z[moving] - slope) / bend[moving])
        if not (moving := moving[np.abs(step) > 1e-4 * at]).size:
            break
    x, y = c * s[:, None], R * s[:, None]
    K = np.sum(x + np.log1p(np.exp(-2 * x)) - np.log(2), axis=1) + v * s**2 / 2
    K += np.sum(y + np.log(i0e(y)), axis=1)
    w = np.sqrt(np.maximum(2 * (s * z - K), 1e-300))
    corrected = w + np.log(np.maximum(s * np.sqrt(bend), 1e-300) / w) / w
    tail = ndtr(-np.where(z > _CENTRE, corrected, z))
    # Chernoff's bound always holds, and takes over where the formula fails at the extreme sum.
    return np.asarray(np.minimum(2 * np.minimum(tail, np.exp(-(w**2) / 2)), 1))


def _p_values(scales: TimeScales, scores: Parts, Y: Array, products: Array) -> Array:
    sites, p_value = scales.dual(Y), np.empty(products.shape)
    power, amplitudes = sites.scales**2, np.linalg.norm(sites.cycles, axis=1)
    for mode, own in enumerate(scores.scales.T):
        large, small = np.argsort(-np.abs(own))[:_FLIPPED], own**2
        small[large] = 0
        variance = small @ power
        if sites.detail.size:
            variance += np.sum((scales.groups @ (scores.detail[:, [mode]] * sites.detail)) ** 2, 0)
        turned = amplitudes.T * np.linalg.norm(scores.cycles[:, :, mode], axis=1)
        flipped = sites.scales[large].T * own[large]
        p_value[:, mode] = flip_tail(products[:, mode], flipped, turned, variance)
    return p_value


def _residuals(Y: Array, seen: Array, terms: Array) -> Array:
    """Y, which is 0 where not `seen`, less each column's own fit on the orthonormal terms."""
    slopes, gappy = Y.T @ terms, ~seen.all(axis=0)
    if gappy.any():
        size = terms.shape[1]
        pairs = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
        normal = (seen[:, gappy].T @ pairs).reshape(-1, size, size)
        inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
        slopes[gappy] = (inverse @ slopes[gappy, :, None])[..., 0]
    return np.asarray((Y - terms @ slopes.T) * seen)


def score_maps(Y: Array, V: Array, terms: Array, scales: TimeScales | None) -> ScoreMaps:
    """Regress each column of the (row, site) Y, at its rows that are not NaN, on each score in V.

    Y first loses its fit on the orthonormal (row, term) `terms`, which span the constant and to
    which V is orthogonal. Results are NaN for a site with under 2 values more than terms. The
    correlation and the p-value are also NaN for a constant site, and the p-value with too few
    values or without `scales`.
    """
    seen = ~np.isnan(Y)
    count, Y = seen.sum(axis=0)[:, None], np.where(seen, Y, 0.0)
    size = np.abs(Y).max(axis=0)[:, None]
    Y, free = _residuals(Y, seen, terms), count - terms.shape[1]
    products, of_sites = Y.T @ V, np.sum(Y**2, axis=0)[:, None]
    sums, squares = np.hsplit(seen.T.astype(np.float64) @ np.hstack([V, V**2]), 2)
    of_scores = squares - sums**2 / np.maximum(count, 1)
    of_scores[(free < 2) | (of_scores <= 1e-12 * np.maximum(squares, 1e-6))] = np.nan
    of_sites[of_sites <= 1e-26 * count * size**2] = np.nan
    correlation = np.clip(products / np.sqrt(of_sites * of_scores), -1, 1)
    p_value = np.full(products.shape, np.nan)
    tested = np.isfinite(correlation) & (free >= LEAST_FREEDOM)
    if scales is not None and (some := tested.any(axis=1)).any():
        p_value[some] = _p_values(scales, scales.split(V), Y[:, some], products[some])
    return ScoreMaps(products / of_scores, correlation, np.where(tested, p_value, np.nan))


def discoveries(p_value: Array, level: float) -> Array:
    """Which of a map's p-values pass Benjamini and Hochberg's (1995) rule. NaNs do not count."""
    found, known = np.zeros(p_value.shape, dtype=bool), ~np.isnan(p_value)
    if known.any():
        found[known] = false_discovery_control(p_value[known]) <= level
    return found

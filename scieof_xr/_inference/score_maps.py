"""Each site's series regressed on each score, with p-values that allow for persistence.

The test is that of `significance.py`, with the score randomised. A map has too many sites to draw
for, so the tail is found from the cumulant generating function instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import i0e, i1e, ndtr
from scipy.stats import false_discovery_control

from scieof_xr._inference.cycles import with_cycles
from scieof_xr._inference.scales import TimeScales, scales_in_time
from scieof_xr._inference.significance import LEAST_FREEDOM
from scieof_xr._types import Array

_FLIPPED = 24  # of a score's largest scales; the sum of the others counts as normal
_MOST_STEPS = 50
_CENTRE = 0.05  # standard deviations, within which the saddlepoint formula is 0 / 0
_PIECES = 32  # of the record, to which a site's span is rounded, so that spans are few
_KEPT = 4  # spans whose scales are remembered; on uneven steps each is a large matrix


@dataclass(frozen=True, eq=False)
class Scores:
    """(row, mode) `values` at these `times`, and the calendar's `periods`.

    The orthonormal (row, term) `terms` span the constant, and the values are orthogonal to them.
    """

    values: Array
    terms: Array
    times: Array
    periods: tuple[float, ...]
    _scales: dict[int, TimeScales] = field(default_factory=dict)

    def spans(self, seen: Array) -> Iterator[tuple[Array, Array, TimeScales]]:
        """Groups of the (row, site) sites whose records start and end alike, with rows and scales.

        On the scales of the whole record, a late start would look like a step in the series.
        """
        known, place = np.unique(self.times, return_inverse=True)
        piece = place * _PIECES // known.size
        order = np.argsort(piece)
        first = piece[order][seen[order].argmax(axis=0)]
        last = piece[order[::-1]][seen[order[::-1]].argmax(axis=0)]
        spans = first * _PIECES + last
        for span in np.unique(spans).tolist():
            rows = (span // _PIECES <= piece) & (piece <= span % _PIECES)
            if np.unique(place[rows]).size <= LEAST_FREEDOM:
                continue
            if (scales := self._scales.get(span)) is None:
                plain = scales_in_time(self.times[rows])
                scales = with_cycles(plain, self.values[rows], self.periods)
                if len(self._scales) < _KEPT:
                    self._scales[span] = scales
            yield np.flatnonzero(spans == span), rows, scales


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


def _p_values(scales: TimeScales, V: Array, Y: Array, products: Array) -> Array:
    scores, sites, p_value = scales.split(V), scales.dual(Y), np.empty(products.shape)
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


def _net_of_terms(Y: Array, seen: Array, scores: Scores) -> tuple[Array, Array]:
    """Y, which is 0 where not `seen`, less each column's own fit on the terms.

    Also the (site, mode) sum of squares that the terms explain of the scores at those rows.
    """
    terms, V = scores.terms, scores.values
    slopes, gappy = Y.T @ terms, ~seen.all(axis=0)
    explained = np.zeros((Y.shape[1], V.shape[1]))
    if gappy.any():
        size, both = terms.shape[1], np.hstack([terms, V])
        pairs = (terms[:, :, None] * both[:, None]).reshape(len(terms), -1)
        normal, mixed = np.split(
            (seen[:, gappy].T @ pairs).reshape(gappy.sum(), size, -1), [size], 2
        )
        inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
        slopes[gappy] = (inverse @ slopes[gappy, :, None])[..., 0]
        explained[gappy] = np.sum(mixed * (inverse @ mixed), axis=1)
    return (Y - terms @ slopes.T) * seen, explained


def score_maps(Y: Array, scores: Scores) -> ScoreMaps:
    """Regress each column of the (row, site) Y, at its rows that are not NaN, on each score.

    The slope is that of a joint fit with the terms. The correlation is between the score and what
    the terms leave of Y. Results are NaN for a site with under 2 values more than terms. The
    correlation and the p-value are also NaN for a constant site, and the p-value with too few
    values.
    """
    V, seen = scores.values, ~np.isnan(Y)
    count, Y = seen.sum(axis=0)[:, None], np.where(seen, Y, 0.0)
    size, free = np.abs(Y).max(axis=0)[:, None], count - scores.terms.shape[1]
    Y, explained = _net_of_terms(Y, seen, scores)
    products, of_sites = Y.T @ V, np.sum(Y**2, axis=0)[:, None]
    sums, squares = np.hsplit(seen.T.astype(np.float64) @ np.hstack([V, V**2]), 2)
    of_scores, left = squares - sums**2 / np.maximum(count, 1), squares - explained
    undefined = (free < 2) | (left <= 1e-12 * np.maximum(squares, 1e-6))
    of_scores[undefined] = left[undefined] = np.nan
    of_sites[of_sites <= 1e-26 * count * size**2] = np.nan
    correlation = np.clip(products / np.sqrt(of_sites * of_scores), -1, 1)
    p_value = np.full(products.shape, np.nan)
    tested = np.isfinite(correlation) & (free >= LEAST_FREEDOM)
    some = np.flatnonzero(tested.any(axis=1))
    for group, rows, scales in scores.spans(seen[:, some]):
        sites = some[group]
        p_value[sites] = _p_values(scales, V[rows], Y[np.ix_(rows, sites)], products[sites])
    return ScoreMaps(products / left, correlation, np.where(tested, p_value, np.nan))


def discoveries(p_value: Array, level: float) -> Array:
    """Which of a map's p-values pass Benjamini and Hochberg's (1995) rule. NaNs do not count."""
    found, known = np.zeros(p_value.shape, dtype=bool), ~np.isnan(p_value)
    if known.any():
        found[known] = false_discovery_control(p_value[known]) <= level
    return found

"""P-values for each site's regression on a series, which allow for persistence.

The test is that of `significance.py`, with the series randomised. A map has too many sites to draw
for, so the tail is found from the cumulant generating function instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import i0e, i1e, ndtr
from scipy.stats import false_discovery_control

from scieof_xr._inference.cycles import scales_of_series
from scieof_xr._inference.scales import Parts, TimeScales, scales_in_time
from scieof_xr._inference.significance import LEAST_FREEDOM
from scieof_xr._inference.site_fits import Regressors, SiteRegressions
from scieof_xr._types import Array

_FLIPPED = 24  # of a series' largest scales; the sum of the others counts as normal
_BROADEST = 8  # scales that are flipped too, since they may hold most of a smooth site's variance
_MOST_STEPS = 50
_CENTRE = 0.05  # standard deviations, within which the saddlepoint formula is 0 / 0
_PIECES = 32  # of the record, to which a site's span is rounded, so that spans are few
_KEPT = 2**23  # entries of the scales that are remembered from one block of sites to the next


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


def _skewness(values: Array, count: Array | int) -> Array:
    """Of each column of anomalies, which has `count` values and is 0 elsewhere."""
    size = np.sqrt(np.einsum("ts,ts->s", values, values) / count)
    standard = values / np.where(size > 0, size, 1)
    return np.asarray(np.einsum("ts,ts,ts->s", standard, standard, standard) / count)


def _evident_skewness(series: Array) -> float:
    """A series' skewness; 0 within three standard errors for normal AR(1) noise (Lomnicki 1961)."""
    x = series - series.mean()
    skewness = float(_skewness(x[:, None], x.size)[0])
    memory = max(x[1:] @ x[:-1] / (x @ x), 0) ** 3 if skewness else 0
    return skewness if skewness**2 * x.size * (1 - memory) > 9 * 6 * (1 + memory) else 0.0


def _less_skew(products: Array, spread: Array, skewness: Array) -> Array:
    """Products on the long side of a skewed law, drawn in to where a symmetric one has their tail.

    This is Wilson and Hilferty's (1931) cube root of a gamma variable, about 0. Flipped signs give
    a symmetric law, but a few chosen years can meet a few wet ones only from one side.
    """
    root = np.cbrt(1 + np.maximum(skewness * products, 0) / np.where(spread > 0, 2 * spread, 1))
    return np.asarray(3 * products / (root**2 + root + 1))


def _tail(
    scales: TimeScales, series: Parts, sites: Parts, products: Array, skewness: Array
) -> Array:
    """The p-value of each site's product with one series, from its skewness and both's parts."""
    own = series.scales[:, 0]
    large = np.union1d(np.argsort(-np.abs(own))[:_FLIPPED], np.arange(min(_BROADEST, own.size)))
    small = own**2
    small[large] = 0
    variance = small @ sites.scales**2
    if sites.detail.size:
        variance += np.sum((scales.groups @ (series.detail * sites.detail)) ** 2, axis=0)
    turned = np.linalg.norm(sites.cycles, axis=1) * np.linalg.norm(series.cycles, axis=1)
    flipped = sites.scales[large].T * own[large]
    spread = np.sqrt(np.sum(flipped**2, axis=1) + np.sum(turned**2, axis=0) / 2 + variance)
    return flip_tail(_less_skew(products, spread, skewness), flipped, turned.T, variance)


@dataclass(frozen=True, eq=False)
class RelationTest:
    """The test of any block of sites against these regressors."""

    regressors: Regressors
    _scales: dict[int, list[TimeScales | None]] = field(default_factory=dict)

    def _spans(self, seen: Array) -> Iterator[tuple[int, Array, Array]]:
        """Groups of the (row, site) sites whose records start and end alike: key, sites and rows.

        On the scales of the whole record, a late start would look like a step in the series.
        """
        known, place = np.unique(self.regressors.times, return_inverse=True)
        piece = place * _PIECES // known.size
        order = np.argsort(piece)
        first = piece[order][seen[order].argmax(axis=0)]
        last = piece[order[::-1]][seen[order[::-1]].argmax(axis=0)]
        spans = first * _PIECES + last
        for span in np.unique(spans).tolist():
            rows = (span // _PIECES <= piece) & (piece <= span % _PIECES)
            if np.unique(place[rows]).size > LEAST_FREEDOM:
                yield span, np.flatnonzero(spans == span), rows

    def _scales_over(self, span: int, rows: Array) -> list[TimeScales | None]:
        """Each series' scales on some rows; None where it is constant there."""
        if (found := self._scales.get(span)) is None:
            given = self.regressors
            plain = scales_in_time(given.times[rows])
            found = [
                scales_of_series(plain, series, given.periods) if np.ptp(series) else None
                for series in given.values[rows].T
            ]
            width = given.values.shape[1] * 8 + (0 if plain.vectors is None else plain.times.size)
            if not self._scales or len(self._scales) * width * given.times.size < _KEPT:
                self._scales[span] = found
        return found

    def p_values(self, fits: SiteRegressions) -> Array:
        """Two-sided p-values, (site, series). NaN without a correlation, or with too few values."""
        p_value = np.full(fits.products.shape, np.nan)
        tested = np.isfinite(fits.correlation) & (fits.freedom[:, None] >= LEAST_FREEDOM)
        some = np.flatnonzero(tested.any(axis=1))
        for span, group, rows in self._spans(fits.seen[:, some]):
            sites, plain = some[group], None
            Y = fits.anomalies[rows].take(sites, axis=1)
            count = np.maximum(fits.seen[rows].take(sites, axis=1).sum(axis=0), 1)
            # Over all orders of the values, a product's skewness is that of both over sqrt(count).
            of_sites = _skewness(Y, count) / np.sqrt(count)
            X, order = self.regressors.values[rows], np.argsort(self.regressors.times[rows])
            for k, scales in enumerate(self._scales_over(span, rows)):
                if scales is None:
                    continue
                if scales.waves.size or scales.spread is not None:
                    parts = scales.dual(Y)
                else:
                    parts = plain = plain or scales.dual(Y)
                # A variance that follows the calendar is allowed for, and must not pass for skew.
                spread = 1.0 if scales.spread is None else scales.moments.T @ scales.spread[:, 0]
                even = X[:, k] / spread
                skewness = _evident_skewness(even[order]) * of_sites
                series = scales.split(X[:, k, None])
                p_value[sites, k] = _tail(scales, series, parts, fits.products[sites, k], skewness)
        return np.where(tested, p_value, np.nan)


def discoveries(p_value: Array, level: float) -> Array:
    """Which of a map's p-values pass Benjamini and Hochberg's (1995) rule. NaNs do not count."""
    found, known = np.zeros(p_value.shape, dtype=bool), ~np.isnan(p_value)
    if known.any():
        found[known] = false_discovery_control(p_value[known]) <= level
    return found

"""What the methods for moving modes share: unbroken series from a record with gaps, and periods.

X is a field on its own EOFs, as a centred (sample, mode) array whose Gram matrix is the field's
weighted one. One autoregression serves all its columns, so whatever is done to them here is what
the same filter would do to each site.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft, ifft, next_fast_len
from scipy.linalg import solveh_banded
from scipy.signal import oaconvolve

from scieof_xr._core.timeline import Timeline
from scieof_xr._types import Array

_LEADING = 16  # columns, which hold enough of the variance to fit one autoregression
_EXACT = 1e-8  # of the variance: an autoregression that leaves less has nothing more to learn
_STEPS_PER_LAG, _MOST_LAGS = 6, 40
_TURNS = 4  # over which a period is measured: more are noisier, and fewer are biased


@dataclass(frozen=True, eq=False)
class MovingModes:
    """Moving modes. Their `scores` (sample, mode) are real or complex, and NaN where undefined.

    `patterns` and `filters` are (lag, column of X, mode); only extended EOFs have several lags. A
    mode's field is the real part of its scores times its patterns. `share` is of X's variance, and
    `period` and `damping_time` are in steps. The `autoregression` bridges holes and continues the
    ends; POPs need none, and use the leading `rank` columns.
    """

    scores: Array
    patterns: Array
    filters: Array
    share: Array
    period: Array
    damping_time: Array | None = None
    autoregression: Array | None = None
    rank: int = 0

    def turned(self, factors: Array) -> "MovingModes":
        """The same modes, with patterns times factors of modulus 1, and scores over them."""
        scores, filters = self.scores / factors, self.filters / factors
        return replace(self, scores=scores, patterns=self.patterns * factors, filters=filters)


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples in order of time that span `length` steps, with the step `at` which each one lies."""

    samples: Array
    at: Array

    @property
    def length(self) -> int:
        """The steps from the first sample to the last."""
        return int(self.at[-1]) + 1


def pieces_of(timeline: Timeline, cycles: Sequence[float] = ()) -> list[Piece]:
    """The record, cut at the ends of segments and of seasons, and at long holes.

    A season ends at a part of one of the `cycles` (in steps) that the record never has, such as the
    months between winters. A hole is long if it exceeds what an autoregression can span.
    """
    order = timeline.order
    node, joined = timeline.node[order], np.diff(timeline.segment[order]) == 0
    holes = np.diff(node) - 1
    cut = ~joined | (holes > _MOST_LAGS)
    for period in (own for own in cycles if 2 * own <= np.ptp(node)):
        steps = round(period)
        seen = np.bincount(np.round(node % period).astype(int) % steps, minlength=steps) > 0
        for i in np.flatnonzero((holes > 0) & ~cut):
            phases = np.round(np.arange(node[i] + 1, node[i + 1]) % period).astype(int) % steps
            # Chance leaves a few days of the year unseen too, but not a twelfth of it in a row.
            cut[i] = np.sum(~seen[phases]) >= period / 12
    parts = np.split(order, np.flatnonzero(cut) + 1)
    return [Piece(own, timeline.node[own] - timeline.node[own[0]]) for own in parts]


def _burg(series: list[Array], order: int) -> Array:
    """Burg's stable prediction-error filter (1, a1, a2, ...) for all columns of all the series."""
    forward = backward = np.concatenate(series)
    age = np.concatenate([np.arange(len(own)) for own in series])
    a, left = np.ones(1), 1.0
    for lag in range(1, order + 1):
        inside = (age[lag:] >= lag)[:, None]
        forward, backward = forward[1:] * inside, backward[:-1] * inside
        power = np.vdot(forward, forward) + np.vdot(backward, backward)
        if left < _EXACT or not power:
            break
        k = np.clip(-2 * np.vdot(forward, backward) / power, _EXACT - 1, 1 - _EXACT)
        a = np.append(a, 0) + k * np.append(a, 0)[::-1]
        forward, backward = forward + k * backward, backward + k * forward
        left *= 1 - k**2
    return a


def completed(X: Array, piece: Piece, a: Array, margin: int = 0) -> Array:
    """A piece at every step, and `margin` steps beyond each end, as the autoregression expects it.

    The unknown values minimise the prediction errors, with zeros far away on both sides.
    """
    if not margin and piece.length == piece.at.size:
        return X[piece.samples]
    order = a.size - 1
    pad = max(margin, _STEPS_PER_LAG * order)
    series = np.zeros((piece.length + 2 * pad, X.shape[1]))
    series[pad + piece.at] = X[piece.samples]
    unknown = np.setdiff1d(np.arange(len(series)), pad + piece.at)
    precision = np.correlate(a, a, "full")
    precision[order] *= 1 + _EXACT**1.5  # a pure wave's is singular
    by_distance = np.append(precision[order:], 0)
    bands = np.zeros((min(order + 1, unknown.size), unknown.size))
    for i, band in enumerate(bands):
        distance = unknown[i:] - unknown[: unknown.size - i]
        band[: distance.size] = by_distance[np.minimum(distance, order + 1)]
    pull = oaconvolve(series, precision[:, None], "same", axes=0)[unknown]
    series[unknown] = -solveh_banded(bands, pull, lower=True)
    return series[pad - margin : pad + piece.length + margin]


def autoregression(X: Array, pieces: list[Piece], most: int = _MOST_LAGS) -> Array:
    """The prediction-error filter of X's leading columns, of order `most` or less.

    Holes start as straight lines. They are filled and the filter is fitted again, at rising orders,
    so that it does not learn the lines' kinks.
    """
    X, longest = X[:, :_LEADING], max(piece.length for piece in pieces)
    order = max(1, min(most, longest // 2, len(X) // _STEPS_PER_LAG))
    series = [
        np.column_stack([np.interp(np.arange(own.length), own.at, x) for x in X[own.samples].T])
        for own in pieces
    ]
    if sum(map(len, series)) > len(X):
        for lower in (order // 4, order // 2, order):
            a = _burg(series, max(lower, 1))
            series = [completed(X, piece, a) for piece in pieces]
    return _burg(series, order)


def peak_period(scores: Array, pieces: list[Piece]) -> float:
    """The period at which one series' spectrum peaks; infinite at frequency 0.

    The spectrum is the transform of the autocovariance of true pairs under a Hann window (Blackman
    and Tukey 1958). The window narrows to a few turns once the period is roughly known.
    """
    longest = max(piece.length for piece in pieces)
    size = next_fast_len(2 * longest)
    power = np.zeros((2, size))
    for piece in pieces:
        known = np.isfinite(values := scores[piece.samples])
        grid = np.zeros((2, size), dtype=complex)
        grid[0, piece.at[known]], grid[1, piece.at[known]] = values[known], 1
        power += np.abs(fft(grid)) ** 2
    sums, pairs = ifft(power)[:, :longest]
    pairs = np.round(pairs.real)
    covariance, reach = sums / np.maximum(pairs, 1), np.flatnonzero(pairs >= pairs[0] / 3)[-1] + 1
    period = np.inf
    for _ in range(2):
        lags = np.arange(int(min(reach, _TURNS * period)))
        tapered = covariance[lags] * np.cos(np.pi / 2 * lags / lags.size) ** 2
        fine = 2 * next_fast_len(16 * lags.size)
        spectrum = fft(tapered, fine).real
        peak = int(np.argmax(spectrum[: fine // 2 + 1]))
        before, top, after = spectrum[[peak - 1, peak, peak + 1]]
        if not peak or before + after >= 2 * top:
            return np.inf
        period = max(fine / (peak + (before - after) / (2 * (before - 2 * top + after))), 2.0)
    return float(period)

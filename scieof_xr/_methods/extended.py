"""Extended EOFs, or multichannel singular spectrum analysis (Weare and Nasstrom 1982).

They are the EOFs of windows of consecutive maps. A window lies inside one piece of the record, and
its score belongs to its first step.
"""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.spectrum import block_krylov, leading_eigenpairs
from scieof_xr._methods.waves import MovingModes, Piece, autoregression, completed, peak_period
from scieof_xr._types import Array

_ROUNDING = 1e-13
_DENSE = 1500  # steps, up to which the windows' Gram matrix is cheaper than iterating


@dataclass(frozen=True, eq=False)
class _Windows:
    """The (window, lag x column) matrix, held as unbroken `series` and the windows' `starts`.

    `rows` has each sample's row, or -1 where its piece is shorter than a window.
    """

    series: Array
    starts: Array
    rows: Array
    length: int

    @classmethod
    def of(cls, X: Array, pieces: list[Piece], a: Array, length: int) -> "_Windows":
        series, starts, rows, first = [X[:0]], [np.arange(0)], np.full(len(X), -1), 0
        for piece in (own for own in pieces if own.length >= length):
            series.append(completed(X, piece, a))
            starts.append(first + np.arange(piece.length - length + 1))
            rows[piece.samples] = first + piece.at
            first += piece.length
        return cls(np.concatenate(series), np.concatenate(starts), rows, length)

    def times(self, vectors: Array) -> Array:
        """The product with (lag, column, mode), as (window, mode)."""
        parts = ((self.series @ own)[self.starts + lag] for lag, own in enumerate(vectors))
        return np.asarray(sum(parts))

    def transposed_times(self, scores: Array) -> Array:
        """The transpose's product with (window, mode), as (lag, column, mode)."""
        return np.array([self.series[self.starts + lag].T @ scores for lag in range(self.length)])

    def at_samples(self, scores: Array) -> Array:
        """Each window's row of `scores` at the sample that starts it; NaN at the other samples."""
        by_row = np.full((len(self.series) + 1, scores.shape[1]), np.nan)
        by_row[self.starts] = scores
        return np.asarray(by_row[self.rows])


def _leading_series(windows: _Windows, count: int) -> Array:
    """The leading left singular vectors (window, mode) of the centred windows."""
    starts, series = windows.starts, windows.series
    if len(series) > _DENSE:

        def product(scores: Array) -> Array:
            result = windows.times(windows.transposed_times(scores - scores.mean(axis=0)))
            return np.asarray(result - result.mean(axis=0))

        return block_krylov(product, starts.size, count)[0]
    among, size = series @ series.T, len(series) - windows.length + 1
    gram = sum(among[lag : lag + size, lag : lag + size] for lag in range(windows.length))
    gram = np.asarray(gram)[np.ix_(starts, starts)]
    gram = gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean()
    return leading_eigenpairs(gram, count)[1]


def extended(X: Array, pieces: list[Piece], window: int, count: int) -> MovingModes:
    """The leading modes of X, as `waves` describes it."""
    a = autoregression(X, pieces)
    windows = _Windows.of(X, pieces, a, window)
    leading, size = _leading_series(windows, count), windows.starts.size
    vectors = windows.transposed_times(leading - leading.mean(axis=0))
    squares = np.sum(vectors**2, axis=(0, 1))
    held = squares > _ROUNDING * squares[0]  # a pure wave has two modes and no more
    vectors, squares = vectors[..., held] / np.sqrt(squares[held]), squares[held]
    scores = windows.at_samples(windows.times(vectors))
    spread = np.sqrt(np.nanmean(scores**2, axis=0))
    total = sum(windows.series[windows.starts + lag].var(axis=0).sum() for lag in range(window))
    period = np.array([peak_period(own, pieces) for own in scores.T])
    share = squares / (size * total)
    return MovingModes(scores / spread, vectors * spread, vectors / spread, share, period, None, a)


def _windows_for(waves: MovingModes, X: Array, pieces: list[Piece]) -> _Windows:
    assert waves.autoregression is not None
    return _Windows.of(X, pieces, waves.autoregression, len(waves.filters))


def extended_scores(waves: MovingModes, X: Array, pieces: list[Piece]) -> Array:
    """The scores (sample, mode) of other data; NaN where no window starts."""
    windows = _windows_for(waves, X, pieces)
    return windows.at_samples(windows.times(waves.filters))


def rebuilt(waves: MovingModes, X: Array, pieces: list[Piece], modes: Array) -> Array:
    """Some modes' part of X: at each sample, the mean of what the windows that hold it give."""
    windows = _windows_for(waves, X, pieces)
    scores = windows.times(waves.filters[..., modes])
    sums, counts = (
        np.zeros((len(windows.series) + 1, X.shape[1])),
        np.zeros(len(windows.series) + 1),
    )
    for lag, pattern in enumerate(waves.patterns[..., modes]):
        sums[windows.starts + lag] += scores @ pattern.T
        counts[windows.starts + lag] += 1
    counts[-1] = np.nan  # the row of the samples that no window holds
    return np.asarray((sums / counts[:, None])[windows.rows])

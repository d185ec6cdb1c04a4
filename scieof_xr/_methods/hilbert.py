"""Hilbert EOFs: the complex EOFs of the analytic signal (Barnett 1983, Horel 1984)."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from scieof_xr._core.spectrum import leading_eigenpairs
from scieof_xr._methods.waves import MovingModes, Piece, autoregression, completed, peak_period
from scieof_xr._types import Array


def analytic(X: Array, pieces: list[Piece], a: Array) -> Array:
    """X plus i times its Hilbert transform, at the samples of the pieces; NaN at any others.

    The transform reaches beyond each piece's ends, so the autoregression `a` continues the piece by
    its own length each way, and that continuation fades out.
    """
    Z = np.full(X.shape, np.nan, dtype=complex)
    for piece in pieces:
        margin = max(piece.length, a.size)
        series = completed(X, piece, a, margin)
        fading = np.cos(np.pi / 2 * np.arange(margin) / margin)[:, None] ** 2
        series[:margin] *= fading[::-1]
        series[-margin:] *= fading
        size = next_fast_len(len(series), real=True)
        quadrature = irfft(-1j * rfft(series, size, axis=0), size, axis=0)
        Z[piece.samples] = X[piece.samples] + 1j * quadrature[margin + piece.at]
    return Z


def hilbert(X: Array, pieces: list[Piece], count: int) -> MovingModes:
    """The leading modes of X, as `waves` describes it."""
    a = autoregression(X, pieces)
    Z = analytic(X, pieces, a)
    vectors = leading_eigenpairs(Z.conj().T @ Z, count)[1]
    series = Z @ vectors
    size = np.sqrt(np.mean(np.abs(series) ** 2, axis=0))
    share = size**2 * len(Z) / np.vdot(Z, Z).real
    period = np.array([peak_period(own, pieces) for own in series.T])
    patterns, filters = vectors.conj() * size, vectors / size
    return MovingModes(
        series / size, patterns[None], filters[None], share, period, autoregression=a
    )


def hilbert_scores(waves: MovingModes, X: Array, pieces: list[Piece]) -> Array:
    """The scores (sample, mode) of other data."""
    assert waves.autoregression is not None
    return np.asarray(analytic(X, pieces, waves.autoregression) @ waves.filters[0])

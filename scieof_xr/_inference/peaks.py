"""The test of a moving mode against noise without a spectral peak.

Each EOF's periodogram is fitted by Whittle's likelihood twice: with the best of many spectra that
only fall, and with the best of those times a bump. The gain is summed over the EOFs that the mode
lives in, at the mode's period. The null is the largest gain that simulated noise with the falling
spectra reaches, at any period and for any mix of EOFs, so it is no matter that the method looked
for the mode in the same data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft
from scipy.optimize import isotonic_regression

from scieof_xr._inference.sequential import monte_carlo
from scieof_xr._methods.waves import MovingModes, Piece, autoregression, completed
from scieof_xr._types import Array

SHORTEST_PIECE, FEWEST_STEPS = 12, 36
_LEADING = 12  # EOFs; weaker ones have next to no weight
_BAND = 0.06  # the width of a band of frequencies, relative to its centre
_BUMPS = ((4, 0.1), (3, 0.3), (30, 0.08))  # height over the background, and relative half-width
_FEWEST_TURNS = 4  # in the record, or half as many in each piece; fewer look like red noise
# Frequencies that count in a band. With more, a long record would show every small difference
# between its spectrum and the nearest falling one, and a bump would make up for it.
_MOST_COUNTED = 4
_FLOOR = 1e-2  # of the mean power; a fit cannot gain from what lies below, such as leakage


@dataclass(frozen=True, eq=False)
class _Periodogram:
    """Mean `power` (band, EOF) over `counts` independent frequencies, in cycles per step."""

    frequency: Array
    counts: Array
    power: Array


def _periodogram(X: Array, pieces: list[Piece]) -> _Periodogram:
    """The pieces' periodograms, pooled in bands. Holes are bridged too stiffly to make a peak."""
    a = autoregression(X, pieces, most=2)
    frequencies, powers = [], []
    for piece in pieces:
        inner = slice(1, (piece.length + 1) // 2)
        frequencies.append(np.arange(piece.length)[inner] / piece.length)
        powers.append(np.abs(rfft(completed(X, piece, a), axis=0, norm="ortho")[inner]) ** 2)
    frequency, power = np.concatenate(frequencies), np.concatenate(powers)
    band = np.unique(np.floor(np.log(2 * frequency) / _BAND), return_inverse=True)[1]
    counts = np.bincount(band)
    means = (band == np.arange(counts.size)[:, None]) / counts[:, None]
    observed = sum(own.samples.size for own in pieces) / sum(own.length for own in pieces)
    return _Periodogram(
        means @ frequency, np.minimum(counts * observed, _MOST_COUNTED), means @ power
    )


def _falling(frequency: Array, counts: Array) -> Array:
    """Spectra (shape, band) of mean 1 without a peak.

    They are those of one or two real poles and of sharper low-pass filters, over white noise.
    """
    rise = (np.sin(np.pi * frequency) / np.sin(np.pi * frequency[0])) ** 2
    corners = np.geomspace(1 / 4, 4 * rise[-1], 2 + int(np.log2(16 * rise[-1]) / 1.5))
    ratios = rise / corners[:, None]
    poles = 1 / (1 + ratios)
    pairs = [poles[i] * poles[j] for i in range(len(poles)) for j in range(i, len(poles), 2)]
    sharp = 1 / (1 + np.vstack([ratios, ratios * 2**0.75]) ** 4)  # its corner must be placed finely
    shapes = np.vstack([np.ones_like(rise), poles, pairs, 1 / (1 + ratios**2), sharp])
    shapes /= (shapes @ counts / counts.sum())[:, None]
    return np.vstack([(shapes + white) / (1 + white) for white in (_FLOOR, 0.05, 0.3)])


class _PeakFit:
    """The gain in log likelihood from a bump at each of some `centres`."""

    def __init__(self, bands: _Periodogram, lowest: float) -> None:
        self.counts, self.falling = bands.counts, _falling(bands.frequency, bands.counts)
        self.centres = np.geomspace(lowest, 0.5, 2 + int(np.log(0.5 / lowest) / (2 * _BAND)))
        offset = bands.frequency / self.centres[:, None] - 1
        self.bumps = np.stack([1 + h / (1 + (offset / w) ** 2) for h, w in _BUMPS], axis=1)
        self.peaked = self._weights(self.bumps[:, :, None] * self.falling).astype(np.float32)

    def _weights(self, spectra: Array) -> Array:
        """Rows whose product with a periodogram is its best-scaled likelihood ** (-1 / count)."""
        share = self.counts / self.counts.sum()
        return np.asarray(share / spectra * np.exp(np.log(spectra) @ share)[..., None])

    def _scaled(self, power: Array) -> Array:
        return np.asarray(power / (self.counts @ power / self.counts.sum()) + _FLOOR)

    def shortfall(self, power: Array) -> Array:
        """The part of each series' gain that may only make up for a shape that the spectra lack.

        With the best bump divided out, it is by how much any falling staircase fits better, less 1
        for each step (Akaike's rule). Isotonic regression gives the likeliest staircase.
        """
        found, bumps = [], self.bumps.reshape(-1, self.counts.size)
        for own in self._scaled(power).T:
            misfit = (self.peaked @ own.astype(np.float32)).reshape(len(bumps), -1).min(axis=1)
            rest = own / bumps[misfit.argmin()]
            stairs = isotonic_regression(rest, weights=self.counts, increasing=False)
            ratio = np.min(self._weights(self.falling) @ rest) / (self._weights(stairs.x) @ rest)
            found.append(self.counts.sum() * np.log(ratio) - stairs.weights.size)
        return np.maximum(found, 0)

    def __call__(self, power: Array) -> tuple[Array, Array]:
        """The gains (centre, series) of periodograms (band, series), and their falling spectra."""
        power = self._scaled(power)
        misfit = self._weights(self.falling) @ power
        single = power.astype(np.float32)
        best = [np.min(own.reshape(-1, len(power)) @ single, axis=0) for own in self.peaked]
        gain = self.counts.sum() * np.log(misfit.min(axis=0) / np.array(best))
        return np.maximum(gain, 0), self.falling[misfit.argmin(axis=0)].T


def _near(centres: Array, waves: MovingModes) -> Array:
    """Whether each (centre, mode) is the mode's peak, as nearly as its period is known.

    A damped POP is a resonance of half-width 1 / `damping_time` radians a step, and red noise in
    its pattern slows it. So it reaches further, though no more than an octave.
    """
    turns = centres[:, None] * waves.period
    width = 0 if waves.damping_time is None else 1 / np.maximum(2 * np.pi * waves.damping_time, 1)
    resonant = (np.abs(centres[:, None] - 1 / waves.period) <= width) & (
        np.abs(np.log2(turns)) <= 1
    )
    return np.asarray(resonant | (np.abs(np.log(turns)) <= 2 * _BAND))


def testable(pieces: list[Piece]) -> list[Piece]:
    """The pieces that are long enough to have a spectrum; none if they are too few for a test."""
    long = [piece for piece in pieces if piece.samples.size >= SHORTEST_PIECE]
    return long if sum(piece.samples.size for piece in long) >= FEWEST_STEPS else []


def p_values(X: Array, pieces: list[Piece], waves: MovingModes) -> Array:
    """Each mode's p-value, from the `testable` pieces. It is 1 for a mode that hardly turns."""
    X, lengths = X[:, :_LEADING], [piece.length for piece in pieces]
    bands = _periodogram(X, pieces)
    fit = _PeakFit(bands, _FEWEST_TURNS / min(sum(lengths), 2 * max(lengths)))
    held = bands.power.any(axis=0)
    gain, noise = fit(bands.power[:, held])
    gain = np.maximum(gain - fit.shortfall(bands.power[:, held]), 0)
    size = X[:, held].std(axis=0) / X.std()
    mix = np.sum(np.abs(waves.patterns) ** 2, axis=0)
    mix = (mix / np.linalg.norm(mix, axis=0))[:_LEADING][held]
    observed = np.max(gain * size @ mix * _near(fit.centres, waves), axis=0)
    if not observed.any():
        return np.ones(observed.size)
    rng, counts = np.random.default_rng(0), bands.counts[:, None, None]

    def draw(draws: int) -> Array:
        power = noise[:, None] * rng.gamma(counts, 1 / counts, (counts.size, draws, size.size))
        gains = fit(power.reshape(counts.size, -1))[0].reshape(-1, draws, size.size)
        return np.asarray(np.linalg.norm(gains * size, axis=2).max(axis=0))

    return monte_carlo(draw, lambda null: (observed, null))

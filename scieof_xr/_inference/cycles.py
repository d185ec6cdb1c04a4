"""Finding the regular cycles in series.

A cycle spills over many cosines with signs that hang together, so two unrelated cycles of one
period would seem to agree on many scales. A test must count it once, as an amplitude and a phase.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter

from scieof_xr._inference.scales import TimeScales
from scieof_xr._inference.spread import periodic_spread
from scieof_xr._types import Array

_HARMONICS = 4
_MOST_SEARCHED = 6  # cycles beyond the calendar's
_NEIGHBOURS = 7  # scales on each side, against which a cycle must stand out
# A cycle's power over theirs. Noise passes 1 time in 200, which does no harm...
_STANDS_OUT = 8.0
# ...unless the record holds so few turns that a random walk can look like a cycle.
_FEW_TURNS, _STANDS_FAR_OUT = 3.0, 30.0
_PADDING = 8
_SPARSEST = 16  # grid steps for each time, beyond which no search is made


def _wave(scales: TimeScales, frequency: float) -> Array | None:
    """Orthonormal (time, 2) columns for a cycle, net of the constant and the earlier cycles."""
    root = scales.root
    phase = 2 * np.pi * frequency * (scales.times - scales.times[0])
    wave = np.column_stack([np.cos(phase), np.sin(phase)]) * root
    known = np.hstack([root / np.linalg.norm(root), scales.waves])
    wave, size, _ = np.linalg.svd(wave - known @ (known.T @ wave), full_matrices=False)
    # A cycle that the steps meet at one phase only is no cycle here.
    return wave if size[1] > 0.2 * np.linalg.norm(root) else None


def _prominence(scales: TimeScales, wave: Array, rest: Array) -> float:
    """The greatest ratio, among the columns, of a cycle's power to that of the scales near it."""
    amplitude, peak = wave.T @ rest, int(replace(scales, waves=wave).peaks[0])
    near = slice(max(peak - _NEIGHBOURS, 0), peak + _NEIGHBOURS + 1)
    around = scales.coefficients(rest - wave @ amplitude)[near]
    # The series have unit length, so the last term keeps rounding error from counting.
    background = np.sum(around**2, axis=0) / max(len(around) - 2, 1) + 1e-7
    return float(np.max(np.mean(amplitude**2, axis=0) / background))


def _sharpest_peak(times: Array, rest: Array) -> float | None:
    """The frequency at which a column's periodogram most exceeds its running median."""
    step = float(np.median(np.diff(times)))
    places = np.cumsum(np.append(0, np.maximum(np.round(np.diff(times) / step), 1)))
    if not 4 * _FEW_TURNS < places[-1] <= _SPARSEST * times.size:
        return None
    grid = np.zeros((int(places[-1]) + 1, rest.shape[1]))
    grid[places.astype(int)] = rest
    plain = np.abs(rfft(grid, axis=0)) ** 2
    usual = np.column_stack([median_filter(p, 4 * _NEIGHBOURS + 1, mode="mirror") for p in plain.T])
    ratio = (plain / (usual + 1e-7 * len(grid)))[int(_FEW_TURNS) :]
    peak, column = np.unravel_index(np.argmax(ratio), ratio.shape)
    size = next_fast_len(_PADDING * len(grid))
    power = np.abs(rfft(grid[:, column], size))
    centre = round((int(peak) + int(_FEW_TURNS)) * size / len(grid))
    best = centre - _PADDING + int(np.argmax(power[centre - _PADDING : centre + _PADDING + 1]))
    if best + 1 >= power.size:
        return None
    before, top, after = power[best - 1 : best + 2]
    vertex = np.clip((before - after) / min(2 * (before - 2 * top + after), -1e-300), -1, 1)
    return float((best + vertex) / size * places[-1] / np.ptp(times))


def with_cycles(scales: TimeScales, series: Array, periods: Sequence[float]) -> TimeScales:
    """The scales, with the cycles that stand out in any of the (row, column) series.

    The calendar's `periods` and their harmonics are tried first, then the periodogram's peaks.
    """
    times, rest = scales.times, scales.by_time(series - series.mean(axis=0))
    rest /= np.linalg.norm(rest, axis=0) + 1e-300
    span, step = np.ptp(times), np.median(np.diff(times))
    calendar = [k / period for k in range(1, _HARMONICS + 1) for period in periods]
    calendar = [f for f in calendar if f * span > 0.75 and f * step < 0.49]
    for known in [*calendar, *[None] * _MOST_SEARCHED]:
        frequency = known or _sharpest_peak(times, rest)
        wave = None if frequency is None else _wave(scales, frequency)
        few = frequency is not None and frequency * span < _FEW_TURNS
        needed = _STANDS_FAR_OUT if few or not known else _STANDS_OUT
        if wave is not None and _prominence(scales, wave, rest) > needed:
            scales = replace(scales, waves=np.hstack([scales.waves, wave]))
            rest = rest - wave @ (wave.T @ rest)
        elif not known:
            break
    return scales


def scales_of_series(plain: TimeScales, series: Array, periods: Sequence[float]) -> TimeScales:
    """The scales on which one (row,) series is tested: with its cycles, and with its spread."""
    series = series - series.mean()
    scales = with_cycles(plain, series[:, None], periods)
    cycles = scales.waves @ (scales.waves.T @ scales.by_time(series[:, None])) / scales.root
    rest = series - scales.moments.T @ cycles[:, 0]
    spread = periodic_spread(scales.moments.T @ scales.times, rest, periods)
    if not np.ptp(spread):
        return scales
    # A season without variance stays empty when divided, and flips would leak variance into it.
    rest -= np.average(rest, weights=1 / spread)
    kept = np.mean((rest / spread) ** 2) / np.mean(rest**2)
    by_time = scales.by_time(spread[:, None]) / scales.root
    return replace(scales, spread=by_time, gain=float(min(kept, 1) ** -0.5))

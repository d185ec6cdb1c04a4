"""How a series' standard deviation follows the season and the hour."""

from collections.abc import Sequence

import numpy as np

from scieof_xr._types import Array

_HARMONICS = 6  # of each period: as many as monthly values have
_VALUES_PER_TERM = 5
_FEW_TURNS = 4.0  # with fewer, a slow change of the series looks like a change of its variance
_FLOOR = 1e-3  # of the mean variance, so that a season without any has a logarithm
_MOST_STEPS = 30


def _log_variance(squares: Array, terms: Array) -> tuple[Array, float]:
    """The coefficients of the log variance on (row, term) terms, and -2 log likelihood.

    This is a gamma regression with a log link, by Newton's method. The first term is constant.
    """
    coefficients = np.zeros(terms.shape[1])
    for _ in range(_MOST_STEPS):
        ratio = squares * np.exp(-terms @ coefficients)
        step = np.linalg.lstsq((terms.T * ratio) @ terms, terms.T @ (ratio - 1), rcond=1e-8)[0]
        change = np.abs(terms @ step).max()
        coefficients += step / max(change, 1)  # the quadratic model holds for about one e-fold
        if change < 1e-3:
            break
    fitted = terms @ coefficients
    return coefficients, float(np.sum(fitted + squares * np.exp(-fitted)))


def _over_period(times: Array, squares: Array, at: Array, period: float, step: float) -> Array:
    """The variance at `times`, from `squares` of mean 1 that were taken `at` other times."""
    most = int(min(_HARMONICS, period / step / 2 + 0.1, squares.size / (2 * _VALUES_PER_TERM)))
    # Steps of a month stand for twelve phases, whatever the months' lengths.
    count = round(period / step)
    regular = count <= 2 * _HARMONICS and abs(period / step - count) < 0.3

    def terms(when: Array) -> Array:
        turns = (when - times.min()) / period
        if regular and np.abs(turns * count - np.round(turns * count)).max() < 0.25:
            turns = np.round(turns * count) / count
        phase = 2 * np.pi * np.outer(turns, np.arange(1, most + 1))
        waves = np.stack([np.cos(phase), np.sin(phase)], axis=2).reshape(len(when), -1)
        return np.column_stack([np.ones(len(when)), waves])

    known = terms(at)
    fits = [_log_variance(squares, known[:, : 2 * k + 1]) for k in range(most + 1)]
    # Heavy tails make the squares vary by more than a normal's 2, and each term must pay for that.
    dispersion = max(np.var(squares * np.exp(-known @ fits[-1][0])), 2)
    best = min(fits, key=lambda fit: fit[1] + dispersion * fit[0].size)[0]
    fitted = known[:, : best.size] @ best
    wanted = terms(times)[:, : best.size] @ best
    return np.asarray(np.exp(np.clip(wanted, fitted.min(), fitted.max())))


def periodic_spread(times: Array, anomalies: Array, periods: Sequence[float]) -> Array:
    """The standard deviation of a series at each of its times, as a multiple of the overall one.

    `anomalies` is (row,), without a mean or cycles. Its `times` may be uneven, repeated and in any
    order. The log variance is a sum of harmonics of the `periods`, and Akaike's criterion chooses
    how many. If it chooses none, the result is exactly 1.
    """
    known, variance = np.unique(times), np.ones(times.size)
    if known.size < 2 * _VALUES_PER_TERM:
        return variance
    order, step = np.argsort(times, kind="stable"), float(np.median(np.diff(known)))
    for period in sorted(periods):
        turns = (np.ptp(known) + step) / period
        if period < 1.9 * step or turns < 0.5:
            continue
        values, at = (anomalies / np.sqrt(variance))[order], times[order]
        if turns < _FEW_TURNS:
            near = np.diff(at) < 1.5 * step
            values, at = np.diff(values)[near], at[1:][near]
        if values.any():
            squares = (values / np.abs(values).max()) ** 2
            variance *= _over_period(times, squares / squares.mean() + _FLOOR, at, period, step)
    return np.sqrt(variance / variance.mean()) if np.ptp(variance) else np.ones(times.size)

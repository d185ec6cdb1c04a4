"""Time series as stationary Gaussian processes, chosen by restricted likelihood.

A kernel is a row (smoothness, range, periodic share, period, nugget). Its correlation is a Matern
function plus a slowly decaying cycle. All work is on windows of the record, so the cost is linear
in its length.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, orth, solve_triangular

from scieof_xr._core.neighbours import usual_step
from scieof_xr._core.threads import mapped
from scieof_xr._types import Array

_HALO = 32  # steps on either side that inform a window
_WINDOW = 256
_NUGGETS = 10 ** np.arange(-10, 3.1, 0.5)
_CYCLE_MEMORY = 3.0  # in periods
_OVERTONES = np.array([0.7, 0.2, 0.07, 0.03])


def matern(distance: Array, smoothness: float) -> Array:
    """The Matern correlation for smoothness 0.5, 1.5, 2.5 or infinity, at scaled distances."""
    if np.isinf(smoothness):
        return np.asarray(np.exp(-0.5 * distance**2))
    x = np.sqrt(2 * smoothness) * distance
    return np.asarray(np.exp(-x) * (1 + (smoothness > 1) * x + (smoothness > 2) * x**2 / 3))


def _correlation(lag: Array, kernel: Array) -> Array:
    smoothness, reach, share, period = kernel[:4]
    values = matern(lag / reach, smoothness)
    if not share:
        return values
    cycle = np.cos(2 * np.pi * lag[..., None] / period * np.arange(1, 5)) @ _OVERTONES
    return np.asarray((1 - share) * values + share * cycle * np.exp(-lag / _CYCLE_MEMORY / period))


class Lags:
    """The lags between two sets of times, of which few are distinct on a regular axis."""

    def __init__(self, a: Array, b: Array) -> None:
        self.distinct, self.index = np.unique(np.abs(a[:, None] - b), return_inverse=True)

    def correlation(self, kernel: Array) -> Array:
        """The kernel's correlation at each lag."""
        return np.asarray(_correlation(self.distinct, kernel)[self.index])

    def factor(self, kernel: Array) -> tuple[Array, bool]:
        """The Cholesky factor of the covariance, nugget included."""
        K = self.correlation(kernel)
        K[np.diag_indices(len(K))] += kernel[4]
        return cho_factor(K, lower=True, check_finite=False)[0], True


def _pattern(times: Array, origin: float, step: float) -> bytes:
    return np.round((times - origin) / step, 4).tobytes()


def bridge(times: Array, wanted: Array) -> Array:
    """The nugget's correlation (wanted, time) at lags shorter than a step.

    Data cannot tell noise from weather that is too quick for their steps, so part of it is taken
    to last. Times that are a whole step away, or at a step, get none.
    """
    step = np.quantile(np.diff(times), 0.25) if times.size > 1 else np.inf
    lag = np.abs(wanted[:, None] - times) / step
    near = np.maximum(1 - lag, 0) ** 2 * lag.all(axis=1, keepdims=True)
    return np.asarray(near / np.maximum(near.sum(axis=1, keepdims=True), 1))


def _runs(times: Array, count: int, length: int) -> list[list[slice]]:
    """Up to `count` stretches spread over the record, grouped by the spacing of their steps."""
    count = min(count, -(-times.size // length))
    length = min(length, times.size // count)
    groups: dict[bytes, list[slice]] = {}
    for start in np.linspace(0, times.size - length, count).astype(int):
        run = slice(start, start + length)
        groups.setdefault(_pattern(times[run], times[run][0], usual_step(times)), []).append(run)
    return list(groups.values())


def _candidates(times: Array, period: float) -> Iterator[Array]:
    step = usual_step(times)
    longest = 4 * min(np.ptp(times) / step, _WINDOW)
    for smoothness, ratio in ((0.5, 3.0), (1.5, 2.0), (2.5, 1.7), (np.inf, 1.5)):
        for reach in ratio ** np.arange(int(np.log(longest) / np.log(ratio)) + 1):
            yield np.array([smoothness, reach * step, 0.0, 0.0])
    cyclic = itertools.product((0.5, 1.5, 2.5), (1.5, 3, 6, 12), (0.01, 0.08, 0.4))
    for smoothness, reach, share in cyclic if period else ():
        yield np.array([smoothness, reach * step, share, period])


def choose_kernels(times: Array, Y: Array, X: Array, period: float, pooled: bool = False) -> Array:
    """The likeliest kernel for each column of Y, or one for all, given fixed effects X."""
    groups = _runs(times, 1, _WINDOW) if times.size <= _WINDOW else _runs(times, 8, 128)[:3]
    rows = np.concatenate([np.r_[tuple(runs)] for runs in groups])
    X = orth(X[rows], rcond=1e-8) if X.size else X[rows]
    data, q = np.hstack([X, Y[rows] - X @ (X.T @ Y[rows])]), X.shape[1]
    chosen = np.tile(
        [0.5, usual_step(times), 0.0, 0.0, _NUGGETS[-1]], (1 if pooled else Y.shape[1], 1)
    )
    if rows.size - q < 2:
        return chosen
    lags = [Lags(times[runs[0]], times[runs[0]]) for runs in groups]
    parts = np.split(data, np.cumsum([np.r_[tuple(runs)].size for runs in groups])[:-1])

    def deviances(kernel: Array) -> Array:
        spectrum, turned = [], []
        for lag, runs, part in zip(lags, groups, parts, strict=True):
            values, vectors = np.linalg.eigh(lag.correlation(kernel))
            spectrum.append(np.tile(np.maximum(values, 0), len(runs)))
            turned.extend(vectors.T @ part.reshape(len(runs), len(values), -1))
        deviance = _deviance(np.concatenate(spectrum), np.vstack(turned), q)
        return np.asarray(deviance.mean(axis=1, keepdims=True) if pooled else deviance)

    least, candidates = np.full(len(chosen), np.inf), list(_candidates(times, period))
    for kernel, deviance in zip(candidates, mapped(deviances, candidates), strict=True):
        better = deviance.min(axis=0) < least - 1e-6
        least = np.where(better, deviance.min(axis=0), least)
        chosen[better, :4], chosen[better, 4] = kernel, _NUGGETS[deviance.argmin(axis=0)[better]]
    return chosen


def _deviance(spectrum: Array, data: Array, q: int) -> Array:
    """-2 log restricted likelihood for each nugget and series, in the kernel's eigenbasis."""
    precision = 1 / (spectrum + _NUGGETS[:, None])
    squares = precision @ data[:, q:] ** 2
    products = (precision[:, None, :] * data[:, :q].T) @ data
    sign, volume = np.linalg.slogdet(products[:, :, :q])
    effects = np.linalg.solve(products[:, :, :q], products[:, :, q:])
    left = squares - np.einsum("nqy,nqy->ny", effects, products[:, :, q:])
    left = np.maximum(left, 1e-12 * squares) + 1e-300
    spread = volume - np.log(precision).sum(axis=1) + np.where(sign > 0, 0, np.inf)
    return np.asarray((spectrum.size - q) * np.log(left) + spread[:, None])


def fixed_effects(
    times: Array, Y: Array, X: Array, groups: list[slice], kernels: Array
) -> tuple[Array, Array]:
    """Generalised least squares on X, whose first column is constant, and each series' variance.

    Each group of columns is shrunk by the share of its effect that chance would give.
    """
    starts, step = range(0, times.size, _WINDOW), usual_step(times)
    patterns: dict[bytes, list[slice]] = {}
    for run in (slice(start, start + _WINDOW) for start in starts):
        patterns.setdefault(_pattern(times[run], times[run][0], step), []).append(run)
    lags = [(Lags(times[runs[0]], times[runs[0]]), runs) for runs in patterns.values()]
    effects, variance = np.zeros((X.shape[1], Y.shape[1])), np.zeros(Y.shape[1])
    for mode, kernel in enumerate(kernels):
        white = np.column_stack([X, Y[:, mode]])
        for lag, runs in lags:
            lower = lag.factor(kernel)[0]
            for run in runs:
                white[run] = solve_triangular(lower, white[run], lower=True, check_finite=False)
        effects[:, mode], variance[mode] = _shrunken(white[:, :-1], white[:, -1], groups)
    return effects, variance


def _shrunken(X: Array, y: Array, groups: list[slice]) -> tuple[Array, float]:
    def regress(columns: Array) -> tuple[Array, float, int]:
        effects, _, rank, _ = np.linalg.lstsq(columns, y, rcond=1e-9)
        return effects, float(np.sum((y - columns @ effects) ** 2)), int(rank)

    effects, left, rank = regress(X)
    variance = left / (y.size - rank) if rank < y.size else regress(X[:, :1])[1] / y.size
    for group in groups:
        _, without, fewer = regress(np.delete(X, group, axis=1))
        if rank > fewer:
            effects[group] *= max(0.0, 1 - (rank - fewer) * variance / max(without - left, 1e-300))
    effects[0] += X[:, 0] @ (y - X @ effects) / (X[:, 0] @ X[:, 0])
    return effects, variance


def windows(times: Array, wanted: Array) -> Iterator[tuple[slice, Array]]:
    """Overlapping runs of the ascending `times`, each with the wanted times that it serves."""
    core = times.size if times.size <= _WINDOW else _WINDOW - 2 * _HALO
    window = np.minimum(np.searchsorted(times, wanted), times.size - 1) // core
    order = np.argsort(window, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(window[order])) + 1) if order.size else ():
        start = window[group[0]] * core
        yield slice(max(0, start - _HALO), start + core + _HALO), group


def interpolate(times: Array, Y: Array, kernels: Array, wanted: Array) -> tuple[Array, Array]:
    """The smooth part of zero-mean series at other times, and each kernel's error variance.

    `times` ascend. There is a kernel for each column of Y, or one for all.
    """
    mean, error = np.zeros((wanted.size, Y.shape[1])), np.ones((wanted.size, len(kernels)))
    patterns: dict[bytes, list[tuple[slice, Array]]] = {}
    step = usual_step(times)
    for run, group in windows(times, wanted):
        for at in np.array_split(group, -(-group.size // (4 * _WINDOW))):
            key = _pattern(np.r_[times[run], np.nan, wanted[at]], times[run.start], step)
            patterns.setdefault(key, []).append((run, at))
    for uses in patterns.values():
        known, new = times[uses[0][0]], wanted[uses[0][1]]
        among, across, near = Lags(known, known), Lags(known, new), bridge(known, new).T
        for i, kernel in enumerate(kernels):
            cross = across.correlation(kernel) + kernel[4] * near
            weights = cho_solve(among.factor(kernel), cross, check_finite=False)
            left = np.maximum(1 + kernel[4] - np.sum(weights * cross, axis=0), kernel[4] / 4)
            columns = slice(None) if len(kernels) == 1 else slice(i, i + 1)
            for run, at in uses:
                mean[at, columns], error[at, i] = weights.T @ Y[run, columns], left
    return mean, error


@dataclass(frozen=True, eq=False)
class Series:
    """The part of each score that fixed effects leave, ready to be carried to other times."""

    times: Array
    residuals: Array
    kernels: Array
    variance: Array

    def at(self, wanted: Array) -> tuple[Array, Array]:
        """The expected value and its error variance."""
        mean, error = interpolate(self.times, self.residuals, self.kernels, wanted)
        return mean, error * self.variance

"""Carrying every site's residual series to other times.

One kernel gives a first answer. It is corrected by a regression on how other kernels differ from
it, at the site and around it, and on the surprises in F; the regression is trained on the errors
that the first kernel makes when each step is left out in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.neighbours import neighbours_of
from scieof_xr._core.series import Lags, bridge, usual_step
from scieof_xr._types import Array

_TRAINING_SITES = 2000
_AREAS = (1, 9, 40)  # sites to average over
_RIDGES = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)
_FEWEST_STEPS = 12


@dataclass(frozen=True, eq=False)
class Carried:
    """Residuals at the wanted times, and their error variances, as (time, site).

    A site that has F at those times adds `offset + gamma @ F`. `shared` is the correlation of the
    errors at neighbouring sites.
    """

    values: Array
    variance: Array
    gamma: Array
    offset: Array
    shared: float


def averages(points: Array) -> list[csr_array]:
    """Operators that average over a site alone, then over growing areas around it."""
    n = len(points)
    index = np.arange(n)[:, None]
    if points.shape[1] and n > 1 and np.isfinite(points).all():
        index = np.hstack([index, neighbours_of(points, points, _AREAS[-1])[:, 1:]])
    parts = [index[:, :count] for count in _AREAS if count <= index.shape[1]]
    return [
        csr_array(
            (np.full(i.size, 1 / i.shape[1]), i.ravel(), np.arange(n + 1) * i.shape[1]), (n, n)
        )
        for i in parts
    ]


class Interpolator:
    """Weights on the known times, for the wanted ones and for each known one left out."""

    def __init__(self, times: Array, wanted: Array, kernel: Array, cycle: float) -> None:
        self._among, self._across = Lags(times, times), Lags(wanted, times)
        self._kernel, self._near, step = kernel, bridge(times, wanted), usual_step(times)
        self._others = [
            np.array([2.5, 3 * step, 0, 0, 1e-6]),
            np.array([0.5, 16 * step, 0, 0, 1e-6]),
            np.array([0.5, 16 * step, 0.5, cycle, 1e-6] if cycle else [0.5, 8 * step, 0, 0, 1]),
        ]
        _, self.weights, _, error = self._weights(kernel, 0.0)
        self.unexplained = np.minimum(error / (1 + kernel[4]), 1)

    def _weights(self, kernel: Array, constant: float) -> tuple[Array, Array, Array, Array]:
        """The weights when left out and when wanted, and the error variances likewise."""
        K = self._among.correlation(kernel) + constant
        Q = np.linalg.inv(K + max(kernel[4], 1e-8) * np.eye(len(K)))
        cross = self._across.correlation(kernel) + constant + kernel[4] * self._near
        wanted, precision = cross @ Q, np.diag(Q)
        error = 1 + constant + kernel[4] - np.sum(wanted * cross, axis=1)
        error = np.maximum(error, 1e-12 + kernel[4] / 4)
        return np.eye(len(K)) - Q / precision[:, None], wanted, 1 / precision, error

    def _constant(self, r: Array) -> float:
        """The variance of the sites' own offsets, beyond what the kernel would give by chance."""
        nugget, squares = self._kernel[4], np.mean(r**2) + 1e-300
        chance = self._among.correlation(self._kernel).mean() + nugget / len(r)
        return float(max(np.mean(r.mean(axis=0) ** 2) / squares * (1 + nugget) - chance, 0))

    def carry(self, r: Array, F: list[Array], areas: list[csr_array]) -> Carried:
        """Carry the residuals r (time, site), with the help of F at the same entries."""
        constant = self._constant(r)
        left_out, weights, usual, error = self._weights(self._kernel, constant)
        ratio = error / usual.mean()
        errors, values = r - left_out @ r, weights @ r
        gamma, offset = np.zeros((len(weights), len(F))), np.zeros(values.shape)
        some, gain = slice(None, None, 1 + r.shape[1] // _TRAINING_SITES), 1.0
        if len(r) >= _FEWEST_STEPS:
            others = [self._weights(k, constant / (1 + self._kernel[4]))[:2] for k in self._others]
            anomalies = [np.nan_to_num(f[:, some] - _site_means(f[:, some])) for f in F]
            averaged = [(area[some] @ r.T).T for area in areas]
            features = [(other - left_out) @ x for x in averaged for other, _ in others]
            g, gain = _regress(features + [f - left_out @ f for f in anomalies], errors[:, some])
            # The corrections were learnt across one missing step, so they fade in longer gaps,
            # and are gone within half a step of the data.
            trust = np.minimum(5 / ratio, 1)[:, None] * (self.unexplained < 0.99)[:, None]
            trust *= np.maximum(1 - 4 * self._near.max(axis=1, keepdims=True), 0)
            changes = np.array([other - weights for _, other in others])
            for area, part in zip(areas, g[: len(features)].reshape(len(areas), -1), strict=True):
                values += (area @ ((trust * np.tensordot(part, changes, 1)) @ r).T).T
            gamma = trust * g[len(features) :]
            for f, column in zip(F, gamma.T, strict=True):
                level = _site_means(f)
                offset -= column[:, None] * (level + weights @ np.nan_to_num(f - level))
        squares = gain * np.mean(errors**2, axis=0)
        variance = np.minimum(ratio[:, None] * squares, np.maximum(np.mean(r**2, axis=0), squares))
        return Carried(values, variance, gamma, offset, _shared(errors, areas, some))


def _site_means(f: Array) -> Array:
    seen = ~np.isnan(f)
    return np.asarray(np.sum(f, axis=0, where=seen, dtype=np.float64) / np.maximum(seen.sum(0), 1))


def _shared(errors: Array, areas: list[csr_array], some: slice) -> float:
    if len(areas) < 2:
        return 1.0
    own = errors[:, some]
    around = (_AREAS[1] * (areas[1][some] @ errors.T).T - own) / (_AREAS[1] - 1)
    return float(np.sum(own * around) ** 2 / (np.sum(own**2) * np.sum(around**2) + 1e-300))


def _regress(features: list[Array], y: Array) -> tuple[Array, float]:
    """Ridge coefficients, validated on each step in turn, and the share of y's squares left."""
    X = np.stack([*features, y], axis=1)
    by_step = X @ X.transpose(0, 2, 1)
    total = by_step.sum(axis=0)
    scale = np.sqrt(np.diag(total)[:-1] + 1e-300)
    by_step = by_step / np.append(scale, 1) / np.append(scale, 1)[:, None]
    total, count = by_step.sum(axis=0), len(features)
    rest, best, least = total - by_step, np.zeros(count), total[-1, -1]
    for ridge in _RIDGES:
        penalty = ridge * np.eye(count)
        g = np.linalg.solve(rest[:, :-1, :-1] + penalty, rest[:, :-1, -1:])[:, :, 0]
        contrast = np.column_stack([g, -np.ones(len(g))])
        error = np.einsum("ti,tij,tj->", contrast, by_step, contrast)
        if error < least:
            best, least = np.linalg.solve(total[:-1, :-1] + penalty, total[:-1, -1]) / scale, error
    return best, float(least / (total[-1, -1] + 1e-300))

"""A rough inverse of the precision matrix on the gaps, which moves a whole hole at once.

It adds up corrections of every size (Bramble, Pasciak and Xu 1990). Each is a quadratic B-spline
in time that fits inside a site's gap, carried to the finer sites of the hole by their regressions.
"""

import itertools

import numpy as np
from scipy.sparse import csr_array, eye_array

from scieof_xr._gp.precision import Precision, by_rows
from scieof_xr._types import Array

_LEAST_SHARE = 0.05  # of a level's variance, as spectra differ from site to site
_PROBES = 6  # estimate a correction's cost to within half, and more save no iteration


def _finer(c: Array, count: int) -> Array:
    """The coefficients of the same spline on knots that are twice as close: the first `count`."""
    x = np.empty((*c.shape[:-1], 2 * c.shape[-1]), c.dtype)
    change = 0.25 * np.diff(c)
    np.subtract(c[..., 1:], change, out=x[..., 2::2])
    np.add(c[..., :-1], change, out=x[..., 1:-1:2])
    x[..., 0], x[..., -1] = c[..., 0], c[..., -1]
    return x[..., :count]


def _coarser(x: Array) -> Array:
    """The transpose of `_finer`."""
    if x.shape[-1] % 2:
        x = np.concatenate([x, np.zeros_like(x[..., :1])], axis=-1)
    c, change = x[..., ::2] + x[..., 1::2], 0.25 * (x[..., 2::2] - x[..., 1:-1:2])
    c[..., :-1] += change
    c[..., 1:] -= change
    return np.asarray(c)


def _spectrum(counts: list[int]) -> Array:
    """The power at each frequency of the middle spline of the last level; `counts` has each's."""
    spline = (np.arange(counts[-1]) == counts[-1] // 2).astype(np.float32)
    for count in reversed(counts[:-1]):
        spline = _finer(spline, count)
    power = np.abs(np.fft.rfft(spline, 2 * spline.size)[:-1]) ** 2 / spline.size
    return np.asarray(power * np.where(np.arange(power.size), 1, 0.5), np.float32)


class _Band:
    """The levels that share one `factor`, side by side along the last axis.

    `cost` (row, level) is the precision of one spline, and `share` the part of its inverse to use.
    """

    def __init__(
        self,
        factor: csr_array,
        batches: list[slice],
        inside: list[Array],
        cost: Array,
        share: Array,
    ) -> None:
        counts = [level.shape[-1] for level in inside]
        self._ends, self._inside = np.cumsum(counts), np.concatenate(inside, axis=-1)
        regression = (eye_array(len(cost), dtype=np.float32) - factor).tocsr()
        turned = regression.T.tocsr()
        self._down = [(batch, regression[batch]) for batch in batches]
        self._up = [(batch, turned[batch]) for batch in reversed(batches)]
        cost, share = (np.repeat(a, counts, axis=1)[:, None] for a in (cost, share))
        # A correction also disturbs the innovations of the observed sites around the hole.
        probe = np.random.default_rng(0).integers(2, size=(_PROBES, *cost.shape), dtype=np.int8)
        outside = np.sqrt(cost) * ~self._inside
        felt = sum(self._swept((2 * signs - 1) * outside, self._up) ** 2 for signs in probe)
        self._scale = self._inside * share / (cost + felt / _PROBES)

    def _swept(self, x: Array, sweep: list[tuple[slice, csr_array]]) -> Array:
        for batch, matrix in sweep:
            x[batch] += by_rows(matrix, x) * self._inside[batch]
        return x

    def corrections(self, residuals: list[Array]) -> list[Array]:
        """For the next of the `residuals`, which it takes from that list."""
        x = np.concatenate([residuals.pop(0) for _ in self._ends], axis=-1)
        x *= self._inside
        x = self._swept(x, self._up)
        x *= self._scale
        return np.split(self._swept(x, self._down), self._ends[:-1], axis=-1)


class Multilevel:
    """The preconditioner for Q on the `gaps`."""

    def __init__(self, Q: Precision, gaps: Array) -> None:
        inside, observed = [gaps], (~gaps).astype(np.float32)
        while observed.shape[-1] > 1 and not (observed := _coarser(observed)).all():
            inside.append(observed == 0)
        counts = [level.shape[-1] for level in inside]
        spectra = [_spectrum(counts[: 1 + level]) for level in range(len(counts))]
        cost = Q.weights @ np.transpose(spectra)
        # A level adds only the variance that the finer ones lack: none, in white noise.
        variance = np.sum(spectra, axis=1) / cost
        share = np.clip(np.diff(variance, prepend=np.float32(0)) / variance, _LEAST_SHARE, 1)
        # A level's splines reach up to the frequency that counts them.
        bands = np.searchsorted([band.stop for band in Q.bands], 0.5 * np.array(counts) + 1)
        bands = np.minimum(bands, len(Q.bands) - 1)
        ends = np.flatnonzero(np.diff(bands, prepend=-1, append=-1))
        self._levels, self._bands = len(inside), []
        for own in itertools.starmap(slice, itertools.pairwise(ends)):
            factor = Q.factors[bands[own.start]]
            self._bands.append(_Band(factor, Q.batches, inside[own], cost[:, own], share[:, own]))

    def __call__(self, residual: Array) -> Array:
        """The correction for a residual that is 0 outside the gaps."""
        residuals = [residual]
        while len(residuals) < self._levels:
            residuals.append(_coarser(residuals[-1]))
        *levels, x = (level for band in self._bands for level in band.corrections(residuals))
        for level in reversed(levels):
            x = level + _finer(x, level.shape[-1])
        return x

"""A rough inverse of the precision matrix on the gaps, which moves a whole hole at once.

It adds up corrections of every size (Bramble, Pasciak and Xu 1990). Each is a quadratic B-spline
in time that fits inside a site's gap, carried to the finer sites of the hole by their regressions.
"""

import itertools

import numpy as np
from scipy.sparse import csr_array, eye_array

from scieof_xr._core.threads import in_parts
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


class _Sweeps:
    """Substitution with one `factor`, from coarse sites `down` to fine ones or back `up`."""

    def __init__(self, factor: csr_array, batches: list[slice]) -> None:
        regression = (eye_array(factor.shape[0], dtype=np.float32) - factor).tocsr()
        turned = regression.T.tocsr()
        self.down = [(batch, regression[batch]) for batch in batches]
        self.up = [(batch, turned[batch]) for batch in reversed(batches)]


def _swept(x: Array, inside: Array, sweep: list[tuple[slice, csr_array]]) -> Array:
    for batch, matrix in sweep:
        change = by_rows(matrix, x)
        change *= inside[batch]
        x[batch] += change
    return x


class Multilevel:
    """The preconditioner for Q on the `gaps`. Its levels lie side by side along the last axis."""

    def __init__(self, Q: Precision, gaps: Array) -> None:
        inside, observed = [gaps], (~gaps).astype(np.float32)
        while observed.shape[-1] > 1 and not (observed := _coarser(observed)).all():
            inside.append(observed == 0)
        counts = [level.shape[-1] for level in inside]
        spectra = [_spectrum(counts[: 1 + level]) for level in range(len(counts))]
        cost = Q.weights @ np.transpose(spectra)  # (row, level): the precision of one spline
        # A level adds only the variance that the finer ones lack: none, in white noise.
        variance = np.sum(spectra, axis=1) / cost
        share = np.clip(np.diff(variance, prepend=np.float32(0)) / variance, _LEAST_SHARE, 1)
        # A level's splines reach up to the frequency that counts them.
        bands = np.searchsorted([band.stop for band in Q.bands], 0.5 * np.array(counts) + 1)
        self._bands = np.repeat(np.minimum(bands, len(Q.bands) - 1), counts)
        self._sweeps = {k: _Sweeps(Q.factors[k], Q.batches) for k in np.unique(self._bands)}
        self._inside, self._ends = np.concatenate(inside, axis=-1), np.cumsum(counts)
        cost, share = (np.repeat(a, counts, axis=1)[:, None] for a in (cost, share))
        # A correction also disturbs the innovations of the observed sites around the hole.
        rng, outside, felt = np.random.default_rng(0), np.sqrt(cost) * ~self._inside, 0
        for _ in range(_PROBES):
            signs = 2 * rng.integers(2, size=cost.shape, dtype=np.int8) - 1
            felt += self._carried(signs * outside, None) ** 2
        self._scale = self._inside * share / (cost + felt / _PROBES)

    def _carried(self, x: Array, scale: Array | None) -> Array:
        """Sweep x up in place. With a `scale`, only x inside the gaps, and then down again."""

        def carry(part: slice) -> None:
            for band, sweeps in self._sweeps.items():
                if (own := part.start + np.flatnonzero(self._bands[part] == band)).size:
                    at = np.s_[..., own[0] : own[-1] + 1]
                    inside = self._inside[at].astype(np.float32)
                    y = _swept(x[at].copy() if scale is None else x[at] * inside, inside, sweeps.up)
                    if scale is not None:
                        y *= scale[at]
                        _swept(y, inside, sweeps.down)
                    x[at] = y

        in_parts(carry, x.shape[-1], x.size)
        return x

    def __call__(self, residual: Array) -> Array:
        """The correction for a residual that is 0 outside the gaps."""
        stacked = np.empty((*residual.shape[:2], self._ends[-1]), residual.dtype)
        levels, result = np.split(stacked, self._ends[:-1], axis=-1), np.empty_like(residual)

        def coarsen(rows: slice) -> None:
            levels[0][rows] = residual[rows]
            for fine, coarse in itertools.pairwise(levels):
                coarse[rows] = _coarser(fine[rows])

        def refine(rows: slice) -> None:
            x = levels[-1][rows]
            for level in reversed(levels[:-1]):
                x = level[rows] + _finer(x, level.shape[-1])
            result[rows] = x

        in_parts(coarsen, len(stacked), stacked.size)
        self._carried(stacked, self._scale)
        in_parts(refine, len(stacked), stacked.size)
        return result

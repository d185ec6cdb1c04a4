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
    if len(counts) == 1:
        return np.full(counts[0], 1 / counts[0], np.float32)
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


class Levels:
    """The splines of every size for the `free` entries of a field, side by side on the last axis.

    `inside` marks those that meet no exact reading, and `trust` is the precision that readings with
    errors give them. `cost` (row, level) is a spline's precision in each innovation, and `share`
    the part of its variance that the finer levels lack: next to none, in white noise.
    """

    def __init__(self, Q: Precision, free: Array, trust: Array | None) -> None:
        inside, exact = [free], (~free).astype(np.float32)
        trusts = [np.zeros(free.shape, np.float32) if trust is None else trust]
        while exact.shape[-1] > 1 and not (exact := _coarser(exact)).all():
            inside.append(exact == 0)
            trusts.append(_coarser(trusts[-1]))
        self.counts = [level.shape[-1] for level in inside]
        self.inside, self.trust = (np.concatenate(x, axis=-1) for x in (inside, trusts))
        spectra = [_spectrum(self.counts[: 1 + level]) for level in range(len(inside))]
        self.cost = Q.weights @ np.transpose(spectra)
        variance = np.sum(spectra, axis=1) / self.cost
        self.share = np.clip(np.diff(variance, prepend=np.float32(0)) / variance, _LEAST_SHARE, 1)

    def split(self, stacked: Array) -> list[Array]:
        """Views of each level."""
        return np.split(stacked, np.cumsum(self.counts)[:-1], axis=-1)

    def coarsened(self, residual: Array) -> Array:
        """The inner product of a field with each spline."""
        stacked = np.empty((*residual.shape[:2], sum(self.counts)), residual.dtype)
        levels = self.split(stacked)

        def coarsen(rows: slice) -> None:
            levels[0][rows] = residual[rows]
            for fine, coarse in itertools.pairwise(levels):
                coarse[rows] = _coarser(fine[rows])

        in_parts(coarsen, len(stacked), stacked.size)
        return stacked

    def summed(self, stacked: Array) -> Array:
        """The field with those coefficients."""
        levels = self.split(stacked)
        result = np.empty_like(levels[0])

        def refine(rows: slice) -> None:
            x = levels[-1][rows]
            for level in reversed(levels[:-1]):
                x = level[rows] + _finer(x, level.shape[-1])
            result[rows] = x

        in_parts(refine, len(stacked), stacked.size)
        return result


class Multilevel:
    """The preconditioner for sparse regressions, in whose `batches` no row depends on another."""

    def __init__(self, Q: Precision, levels: Levels, batches: list[slice]) -> None:
        counts, self._levels = levels.counts, levels
        # A level's splines reach up to the frequency that counts them.
        bands = np.searchsorted([band.stop for band in Q.bands], 0.5 * np.array(counts) + 1)
        self._bands = np.repeat(np.minimum(bands, len(Q.bands) - 1), counts)
        self._sweeps = {k: _Sweeps(Q.factors[k], batches) for k in np.unique(self._bands)}
        cost, share = (np.repeat(a, counts, axis=1)[:, None] for a in (levels.cost, levels.share))
        # A reading with an error lets that share of a correction pass.
        self._inside = levels.inside * cost / (cost + levels.trust)
        # A correction also disturbs the innovations of the observed sites around the hole.
        rng, outside, felt = np.random.default_rng(0), np.sqrt(cost * (1 - self._inside)), 0
        for _ in range(_PROBES):
            signs = 2 * rng.integers(2, size=cost.shape, dtype=np.int8) - 1
            felt += self._carried(signs * outside, None) ** 2
        self._scale = levels.inside * share / (cost + levels.trust + felt / _PROBES)
        self._scale /= np.where(levels.inside, self._inside, 1) ** 2

    def _carried(self, x: Array, scale: Array | None) -> Array:
        """Sweep x up in place. With a `scale`, only x inside the gaps, and then down again."""

        def carry(part: slice) -> None:
            for band, sweeps in self._sweeps.items():
                if (own := part.start + np.flatnonzero(self._bands[part] == band)).size:
                    at = np.s_[..., own[0] : own[-1] + 1]
                    inside = np.ascontiguousarray(self._inside[at])
                    y = _swept(x[at].copy() if scale is None else x[at] * inside, inside, sweeps.up)
                    if scale is not None:
                        y *= scale[at]
                        _swept(y, inside, sweeps.down)
                    x[at] = y

        in_parts(carry, x.shape[-1], x.size)
        return x

    def __call__(self, residual: Array) -> Array:
        """The correction for a residual that is 0 outside the gaps."""
        return self._levels.summed(self._carried(self._levels.coarsened(residual), self._scale))

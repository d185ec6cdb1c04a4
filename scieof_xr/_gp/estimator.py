"""Estimating the model from one complete field: a few modes, regressions, and spectra.

Each site's regression on its predecessors has a conjugate prior that a Matern kernel centres
(Kidd and Katzfuss 2022). So a short record is kriged, and a long one learns its coasts and valleys.
"""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse import block_array, csr_array, eye_array, vstack

from scieof_xr._core.series import matern
from scieof_xr._core.threads import mapped
from scieof_xr._gp.graph import NEIGHBOURS, Graph, batches
from scieof_xr._gp.precision import Precision, to_cosines
from scieof_xr._types import Array

_TRIAL_SITES = 200  # enough to choose among the kernels
_STRENGTHS = (0.03, 0.3, 3, 10, 30, 100, 300, 3000)  # of the prior, in steps
_CAUTION = 3  # likelihood takes each step as new evidence, which guessed and stormy ones are not
_NARROWEST_BAND = 2 * NEIGHBOURS  # frequencies: two for each regression coefficient
# Only the coarsest sites have a regression for each band. On a smooth grid the errors of thousands
# more would all pull one way, and drag a large hole with them.
_BANDED_SITES = 300
_FIRST_OCTAVE = 3  # the 15 coarsest sites share a spectrum, as fewer give a ragged one
_SITE_WINDOWS = 4  # a site's own spectrum is smoothed over a quarter of the frequencies
_WIDEST_WINDOW = 0.3  # of its frequency on either side, which bends a power law by a few percent
_LIKE_OTHERS = 8  # observations: a site is expected within half of its group's variance
_FLOOR = 1e-9  # of the field's variance; single precision resolves no less
_BLOCK = 2**20  # entries gathered at a time


@dataclass(frozen=True)
class _Kernel:
    smoothness: float
    reach: float  # in site spacings
    nugget: float

    def within(self, graph: Graph, sites: Array | slice) -> Array:
        """The covariance of each site's row of the graph."""
        identity, real = np.eye(graph.index.shape[1]), graph.real[sites]
        K = matern(graph.distance[sites].astype(np.float64) / self.reach, self.smoothness)
        return np.where(real[:, :, None] & real[:, None], K + self.nugget * identity, identity)


_NUGGETS = (1e-6, 1e-4, 3e-3, 0.03, 0.15, 0.6, 3)
_SHAPES = list(itertools.product((0.5, 1.5, 2.5), (1, 2.5, 6, 15, 40)))
_KERNELS = [_Kernel(*shape, nugget) for shape in _SHAPES for nugget in _NUGGETS]


def regress(S: Array) -> tuple[Array, Array]:
    """From covariances (site, member, member), the last member's regression on the others.

    Returns the contrast (minus the weights, then 1) and the variance that it leaves.
    """
    weights = np.linalg.solve(S[:, :-1, :-1], S[:, :-1, -1:])[:, :, 0]
    contrast = np.column_stack([-weights, np.ones(len(S))])
    return contrast, np.vecdot(contrast, S[:, -1])


def _tried(graph: Graph, sites: Array, shape: tuple[float, float]) -> tuple[Array, Array]:
    """The sites' contrasts (site, nugget, member) and variances under kernels of one shape."""
    K, real = _Kernel(*shape, 0).within(graph, sites), graph.real[sites, None]
    found = [regress(K + nugget * real * np.eye(K.shape[1])) for nugget in _NUGGETS]
    return np.stack([c for c, _ in found], 1), np.stack([v for _, v in found], 1)


def _smoothed(power: Array, count: int, first: int = 1) -> Array:
    """A periodogram that is the mean over `count` sites, smoothed until it is steady.

    It starts at the frequency `first`. The window narrows towards 0, where spectra are steepest.
    """
    k, reach = np.arange(power.size), max(2, power.size / 250) * max(0.4, 4 / np.sqrt(count))
    half = np.minimum(reach, 1 + (first + k) * _WIDEST_WINDOW).round().astype(int)
    low, high = np.maximum(k - half, 0), np.minimum(k + half + 1, k.size)
    for _ in range(2):  # summed from the weak end, so that nothing cancels
        sums = np.append(np.cumsum(power[::-1], dtype=np.float64)[::-1], 0)
        power = np.maximum(sums[low] - sums[high], 0) / (high - low)
    return power


class Estimator:
    """The estimator for one graph, whose sites were observed at the share `seen` of the nodes."""

    def __init__(self, graph: Graph, seen: Array) -> None:
        self._graph, self._seen = graph, seen
        self._trial = np.unique(np.linspace(0, len(seen) - 1, _TRIAL_SITES).astype(int))
        tried = mapped(partial(_tried, graph, self._trial), _SHAPES)
        self._contrasts, self._variances = (np.hstack(part) for part in zip(*tried, strict=True))
        self._priors: dict[_Kernel, tuple[Array, Array]] = {}
        few = len(seen) <= _BANDED_SITES
        self._coarse = None if few else Estimator(graph.first(_BANDED_SITES), seen[:_BANDED_SITES])

    def __call__(self, x: Array, loadings: Array, pooled: bool, banded: bool = True) -> Precision:
        """The law of x (row, node): scores for the `loadings` (site, mode), then the sites.

        With `pooled`, the scores share one spectrum. If `banded`, slow and fast weather have
        their own regressions.
        """
        (n, rank), c = loadings.shape, to_cosines(x)
        c[rank:] -= loadings @ c[:rank]
        edges = [x.shape[1]]
        while banded and edges[0] >= 3 * _NARROWEST_BAND:
            edges.insert(0, edges[0] // 3)
        # The sites' means are a band of their own, as they are unlike any weather.
        bands = list(itertools.starmap(slice, itertools.pairwise(sorted({0, 1, *edges}))))
        power = c**2
        factors = self._factors(c[rank:], bands, power[rank:])
        for j, factor in enumerate(factors if rank else []):
            blocks = [[eye_array(rank), None], [csr_array(-(factor @ loadings)), factor]]
            factors[j] = block_array(blocks, format="csr", dtype=np.float32)
        # Sites of one octave of the order are equally far from their predecessors.
        modes = np.full(rank, -1) if pooled else np.arange(-rank, 0)
        octaves = np.append(modes, np.log2(1 + np.arange(n)).clip(_FIRST_OCTAVE))
        variance = _spectra(power + _FLOOR, np.floor(octaves), np.append(np.ones(rank), self._seen))
        runs = [slice(rank + run.start, rank + run.stop) for run in batches(0, n)]
        return Precision(
            bands, factors, (1 / variance).astype(np.float32), [slice(0, rank)] * bool(rank) + runs
        )

    def _factors(self, c: Array, bands: list[slice], squares: Array) -> list[csr_array]:
        """Each band's regressions for cosines (site, frequency). Their errors go in `squares`."""
        factors, (n, count) = [], c.shape
        coarse = self._coarse if len(bands) > 2 else None
        for band in (bands[0], slice(1, count)) if coarse else bands:
            factor, squares[:, band] = self._factor(c[:, band], band.start)
            factors.append(factor)
        if coarse:
            fine = factors.pop()[_BANDED_SITES:]
            for factor in coarse._factors(c[:_BANDED_SITES], bands[1:], squares[:_BANDED_SITES]):
                factor.resize(_BANDED_SITES, n)
                factors.append(vstack([factor, fine], format="csr"))
        return factors

    def _factor(self, c: Array, first: int) -> tuple[csr_array, Array]:
        """The regressions for a band of cosines (site, frequency), and the squared errors."""
        graph, (n, count) = self._graph, c.shape
        level = _smoothed(np.mean((c - c[graph.index[:, 0]]) ** 2, axis=0), n, first)
        scaled = c / np.sqrt(level + _FLOOR, dtype=np.float32)
        kernel = self._likeliest_kernel(trial := self._gram(scaled, self._trial))
        if kernel not in self._priors:
            self._priors[kernel] = regress(kernel.within(graph, slice(None)))
        (contrast, variance), optimism = self._priors[kernel], np.ones(n)
        if count > NEIGHBOURS:
            strength = _CAUTION * self._likeliest_strength(trial, kernel, count)
            contrast = contrast.copy()

            def learn(sites: Array) -> None:
                # Guessed entries only repeat the last estimate, so a site counts as far as seen.
                gram = self._gram(scaled, sites) * self._seen[sites, None, None]
                prior, level = self._prior(gram, kernel, sites, count)
                contrast[sites], left = regress(gram + strength * prior)
                fitted = np.einsum("si,sij,sj->s", contrast[sites], gram, contrast[sites]) + 1e-30
                optimism[sites] = np.clip(
                    (left - strength * level * variance[sites]) / fitted, 1, 5
                )

            blocks = 1 + n * (count + 200) * NEIGHBOURS // _BLOCK
            mapped(learn, np.array_split(np.arange(n), blocks))
        factor = graph.matrix(contrast.astype(np.float32))
        return factor, (factor @ c) ** 2 * optimism[:, None]

    def _gram(self, c: Array, sites: Array) -> Array:
        rows = c[self._graph.index[sites]].astype(np.float64)
        rows[~self._graph.real[sites]] = 0
        return np.asarray(rows @ rows.transpose(0, 2, 1))

    def _likeliest_kernel(self, gram: Array) -> _Kernel:
        squares = np.vecdot(self._contrasts @ gram, self._contrasts) / self._variances
        deviance = np.log(squares.mean(axis=0) + 1e-300) + np.log(self._variances).mean(axis=0)
        return _KERNELS[int(np.argmin(deviance))]

    def _prior(self, gram: Array, kernel: _Kernel, sites: Array, count: int) -> tuple[Array, Array]:
        """The kernel at each site's own level, and that level."""
        contrast, variance = (part[sites] for part in self._priors[kernel])
        squares = np.einsum("si,sij,sj->s", contrast, gram, contrast) / variance
        level = (
            squares / (count * self._seen[sites]) + 1e-6 * np.trace(gram, 0, 1, 2) / count + 1e-9
        )
        return level[:, None, None] * kernel.within(self._graph, sites), level

    def _likeliest_strength(self, gram: Array, kernel: _Kernel, count: int) -> float:
        """By the marginal likelihood of the trial sites' regressions."""
        sites, seen = self._trial, self._seen[self._trial]
        gram = gram * seen[:, None, None]
        prior, level = self._prior(gram, kernel, sites, count)

        def deviance(strength: float) -> float:
            pivots = np.diagonal(np.linalg.cholesky(gram + strength * prior), 0, 1, 2) ** 2
            left = pivots[:, -1] - strength * level * self._priors[kernel][1][sites]
            volume = np.log(pivots[:, :-1] / (strength * level[:, None])).sum()
            return float(count * seen @ np.log(np.maximum(left, 1e-12 * level)) + volume)

        return min(_STRENGTHS, key=deviance)


def _spectra(power: Array, groups: Array, seen: Array) -> Array:
    """Variances (row, frequency): each group's smooth spectrum, times each row's own factor."""
    variance, nodes = np.empty_like(power), power.shape[1]
    for rows in np.split(np.arange(len(power)), np.flatnonzero(np.diff(groups)) + 1):
        variance[rows, 0] = (power[rows, 0] + power[rows, 0].mean()) / 2
        if nodes == 1:
            continue
        own, scale, evidence = power[rows, 1:], np.ones((rows.size, 1)), nodes * seen[rows, None]
        for _ in range(2):
            shared = _smoothed(np.mean(own / scale, axis=0), rows.size)
            scale = _shrunk(np.mean(own / shared, axis=1, keepdims=True), evidence)
        ratio = own / (shared * scale)
        variance[rows, 1:] = shared * scale * _shrunk(_own_shapes(ratio), evidence / _SITE_WINDOWS)
        # A mean is as unknown as the slowest weather, and more so if the sites' means differ more.
        excess = max(0.0, 1 - variance[rows, 1].mean() / power[rows, 0].mean())
        variance[rows, 0] = variance[rows, 1] + excess * variance[rows, 0]
    return variance


def _own_shapes(ratio: Array) -> Array:
    """Ratios (row, frequency) smoothed, and flattened as far as chance explains their shapes."""
    width = 1 + ratio.shape[1] // _SITE_WINDOWS // 3 * 2
    if width == 1:
        return np.asarray(ratio.mean(axis=1, keepdims=True))
    # Neighbouring frequencies differ by chance alone, and two passes average over 1.5 widths.
    chance = np.mean(np.diff(ratio) ** 2) / 2 / (1.5 * width)
    for _ in range(2):
        ratio = uniform_filter1d(ratio, width, axis=1)
    level = ratio.mean(axis=1, keepdims=True)
    kept = max(0.0, 1 - chance / (np.mean((ratio - level) ** 2) + 1e-30))
    return np.asarray(level + kept * (ratio - level))


def _shrunk(ratio: Array, evidence: Array) -> Array:
    """A ratio of variances, drawn towards 1 as by some further observations."""
    return np.asarray((evidence * ratio + _LIKE_OTHERS) / (evidence + _LIKE_OTHERS))

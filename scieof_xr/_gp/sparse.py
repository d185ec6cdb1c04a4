"""The weather of many sites: each one's regression on its nearest predecessors, and a few modes.

Each regression has a conjugate prior that the kernel centres (Kidd and Katzfuss 2022). So a short
record is kriged, and a long one learns its coasts and valleys.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array, vstack

from scieof_xr._core.threads import mapped
from scieof_xr._gp import kernel
from scieof_xr._gp.graph import NEIGHBOURS, Graph, batches, sparse_rows
from scieof_xr._gp.kernel import FLOOR
from scieof_xr._gp.lattice import Cosines
from scieof_xr._gp.precision import Matrix
from scieof_xr._gp.spectra import Spectra, estimate_spectra, smoothed
from scieof_xr._types import Array

_TRIAL_SITES = 200  # enough to choose the strength of the prior
_STRENGTHS = (0.03, 0.3, 3, 10, 30, 100, 300, 3000)  # of the prior, in steps
_CAUTION = 3  # likelihood takes each step as new evidence, which drawn and stormy ones are not
_NARROWEST_BAND = 2 * NEIGHBOURS  # frequencies: two for each regression coefficient
# Only the coarsest sites have a regression for each band. On a smooth grid the errors of thousands
# more would all pull one way, and drag a large hole with them.
_BANDED_SITES = 300
_FIRST_OCTAVE = 3  # the 15 coarsest sites share a spectrum, as fewer give a ragged one
_BLOCK = 2**20  # entries gathered at a time


@dataclass(frozen=True, eq=False)
class SparseWeather:
    """Scores for the `loadings` (site, mode), and regressions for what those leave.

    `contrasts` (site, member) hold minus a site's weights on the predecessors in `index`, and then
    1. In each band of frequencies, between the `edges`, the coarsest sites have `banded` ones.
    """

    index: Array
    contrasts: Array
    banded: Array
    edges: Array
    loadings: Array
    spectra: Spectra

    @classmethod
    def of_kernel(cls, graph: Graph, weights: Array, modes: Array) -> "SparseWeather":
        """From a kernel's weights. Any last row is that of the covariance of known `modes`."""
        n, rank = modes.shape
        own = weights[: len(weights) - bool(rank)]
        contrasts, variances = regress(graph.covariance(own.sum(axis=1)))
        groups = _groups(n, rank)
        starts = np.unique(groups[rank:], return_index=True)[1]
        shares = [weights[-1]] * rank
        for start, end in itertools.pairwise([*starts, n]):
            some = np.unique(np.linspace(start, end - 1, 16).astype(int))
            c, parts = contrasts[some], graph.parts(some)
            shares.append(np.maximum(np.einsum("si,sijp,sj->p", c, parts, c), 0) @ own)
        shared = np.array(shares) @ kernel.spectra_in_time(256)[: weights.shape[1]]
        spectra = Spectra(groups, shared + FLOOR**2, np.ones((rank + n, 1)))
        spectra = spectra.with_variances(np.append(np.full(rank, weights[-1].sum()), variances))
        banded = contrasts[None, :_BANDED_SITES]
        return cls(graph.index, contrasts, banded, np.array([0.0, 1.0]), modes, spectra)

    @property
    def batches(self) -> list[slice]:
        """Runs of rows that do not depend on each other."""
        n, rank = self.loadings.shape
        runs = [slice(rank + run.start, rank + run.stop) for run in batches(0, n)]
        return [slice(0, rank)] * bool(rank) + runs

    def innovations(self, cosines: Cosines) -> tuple[list[slice], list[Matrix], Array]:
        """The bands, the factors and the variances (row, frequency), as `Precision` has them."""
        (n, rank), count = self.loadings.shape, self.banded.shape[1]
        fine = sparse_rows(self.contrasts[count:].astype(np.float32), self.index[count:], n)
        bands, factors = [], []
        for band, contrasts in zip(_bands(self.edges, cosines), self.banded, strict=True):
            if band.start == band.stop:
                continue
            coarse = sparse_rows(contrasts.astype(np.float32), self.index[:count], n)
            factor = vstack([coarse, fine], format="csr")
            if rank:
                blocks = [[eye_array(rank), None], [csr_array(-(factor @ self.loadings)), factor]]
                factor = block_array(blocks, format="csr", dtype=np.float32)
            bands.append(band)
            factors.append(factor)
        return bands, factors, self.spectra.at(cosines).astype(np.float32)


def _bands(edges: Array, cosines: Cosines) -> list[slice]:
    ends = np.searchsorted(cosines.frequencies, edges).tolist()
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


def _groups(count: int, rank: int) -> Array:
    """Each mode has a spectrum, and so have the sites of each octave of the order."""
    octaves = np.log2(1 + np.arange(count)).astype(int).clip(_FIRST_OCTAVE) - _FIRST_OCTAVE
    return np.append(np.arange(rank), rank + octaves)


def regress(S: Array) -> tuple[Array, Array]:
    """From covariances (site, member, member), the last member's regression on the others.

    Returns the contrast (minus the weights, then 1) and the variance that it leaves.
    """
    weights = np.linalg.solve(S[:, :-1, :-1], S[:, :-1, -1:])[:, :, 0]
    contrast = np.column_stack([-weights, np.ones(len(S))])
    return contrast, np.maximum(np.vecdot(contrast, S[:, -1]), FLOOR * S[:, -1, -1])


class Regressions:
    """Learns the regressions of sites that were observed at the share `seen` of the nodes.

    Each band of frequencies refits the kernel's `weights` (part,), as slow weather reaches farther.
    """

    def __init__(self, graph: Graph, seen: Array, weights: Array) -> None:
        self._graph, self._seen, self._weights = graph, seen, weights
        self._trial = np.unique(np.linspace(0, len(seen) - 1, _TRIAL_SITES).astype(int))

    def weather(
        self, x: Array, modes: tuple[Array, Array], shares: Array, cosines: Cosines
    ) -> SparseWeather:
        """The law of a complete field x (site, node) with those loadings and scores."""
        (U, V), (n, nodes) = modes, x.shape
        c = cosines.forward(np.vstack([V, x - U @ V], dtype=np.float32))
        rank, ends = len(V), [nodes]
        while ends[0] >= 3 * _NARROWEST_BAND:
            ends.insert(0, ends[0] // 3)
        edges, power = np.array([0, *ends]) / nodes, c**2
        contrasts, power[rank:] = self._learned(c[rank:], shares)
        banded = [contrasts[:_BANDED_SITES]]
        if len(ends) > 1:
            banded, coarse = [], self._graph.first(_BANDED_SITES)
            for band in _bands(edges, cosines):
                own = Regressions(coarse, self._seen[:_BANDED_SITES], self._weights)
                rows = slice(rank, rank + _BANDED_SITES)
                found, power[rows, band] = own._learned(c[rows, band], shares[band])
                banded.append(found)
        seen = np.append(np.ones(rank), self._seen)
        spectra = estimate_spectra(power + FLOOR, shares, cosines, _groups(n, rank), seen)
        return SparseWeather(self._graph.index, contrasts, np.array(banded), edges, U, spectra)

    def _learned(self, c: Array, shares: Array) -> tuple[Array, Array]:
        """The contrasts for a band of cosines (site, frequency), and the squared errors."""
        graph, n, count = self._graph, len(c), float(shares.sum())
        level = smoothed(np.mean((c - c[graph.index[:, 0]]) ** 2, axis=0), shares, n)
        scaled = c / np.sqrt(level + FLOOR, dtype=np.float32)
        whole, weights = self._trial[graph.real[self._trial].all(axis=1)], self._weights
        if whole.size:
            rows = scaled[graph.index[whole]].astype(np.float64)
            weights = kernel.refitted(graph.parts(whole), rows @ rows.mT, weights)
        self._K = graph.covariance(weights / weights.sum())
        self._contrasts, self._variances = regress(self._K)
        contrasts, optimism = self._contrasts.copy(), np.ones(n)

        def learn(sites: Array) -> None:
            gram, level = self._gram(scaled, sites, count)
            contrasts[sites], left = regress(
                gram + strength * level[:, None, None] * self._K[sites]
            )
            fitted = np.einsum("si,sij,sj->s", contrasts[sites], gram, contrasts[sites])
            # The errors at the fitted steps are smaller than those at others, by about this factor.
            left -= strength * level * self._variances[sites]
            optimism[sites] = np.clip(left / np.maximum(fitted, FLOOR * level), 1, 5)

        if count > NEIGHBOURS:
            strength = _CAUTION * self._likeliest_strength(scaled, count)
            blocks = 1 + n * (c.shape[1] + 200) * NEIGHBOURS // _BLOCK
            mapped(learn, np.array_split(np.arange(n), blocks))
        contrasts = (contrasts * graph.real).astype(np.float32)
        return contrasts, (graph.matrix(contrasts) @ c) ** 2 * optimism[:, None]

    def _gram(self, c: Array, sites: Array, count: float) -> tuple[Array, Array]:
        """The products (site, member, member), and the level at which the kernel fits each site.

        Drawn entries only repeat the last estimate, so a site counts as far as it was seen.
        """
        rows = c[self._graph.index[sites]].astype(np.float64)
        rows[~self._graph.real[sites]] = 0
        gram, contrast = rows @ rows.mT, self._contrasts[sites]
        squares = np.einsum("si,sij,sj->s", contrast, gram, contrast) / self._variances[sites]
        level = (squares + 1e-6 * np.trace(gram, 0, 1, 2)) / count + FLOOR
        return gram * self._seen[sites, None, None], level

    def _likeliest_strength(self, c: Array, count: float) -> float:
        """By the marginal likelihood of the trial sites' regressions."""
        sites = self._trial
        gram, level = self._gram(c, sites, count)

        def deviance(strength: float) -> float:
            prior = strength * level
            S = gram + prior[:, None, None] * self._K[sites]
            pivots = np.diagonal(np.linalg.cholesky(S), 0, 1, 2) ** 2
            left = np.maximum(pivots[:, -1] - prior * self._variances[sites], FLOOR * level)
            volume = np.log(pivots[:, :-1] / prior[:, None]).sum()
            return float(count * self._seen[sites] @ np.log(left) + volume)

        return min(_STRENGTHS, key=deviance)

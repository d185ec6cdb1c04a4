"""The Gaussian law of a field, and the conditioner that it gives for any record of its sites."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, diags_array, eye_array

from scieof_xr._core.aside import aside
from scieof_xr._gp import kernel
from scieof_xr._gp.conditioner import Bouncer, Conditioner
from scieof_xr._gp.dense import DenseWeather, MapSolver, root_of
from scieof_xr._gp.graph import Graph
from scieof_xr._gp.lattice import Cosines, Lattice
from scieof_xr._gp.multilevel import Levels, Multilevel
from scieof_xr._gp.precision import Matrix, Precision
from scieof_xr._gp.sparse import SparseWeather, regress
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Readings:
    """A record on a lattice: `values` (site, node), with NaN in the gaps.

    `terms` (node, term) are a constant and the series that each site has its own share of, with a
    mean square of about 1. `side` is -1 where the truth lies at or under a value, 1 where it lies
    at or over it, and else 0. `error` is the standard deviation of each value's own error.
    """

    values: Array
    lattice: Lattice
    terms: Array
    side: Array | None = None
    error: Array | None = None

    def at(self, sites: Array, values: Array, scale: Array) -> "Readings":
        """Other `values` for some of the sites, in units of their `scale`."""
        side = self.side[sites] * ~np.isnan(values) if self.side is not None else None
        side = side if side is not None and side.any() else None
        error = None if self.error is None else self.error[sites] / scale
        return Readings(values, self.lattice, self.terms, side, error)


@dataclass(frozen=True, eq=False)
class Prior:
    """The Gaussian law of a field: each site's terms, and the weather about them.

    The sites are at `points`, from coarse to fine. The maps of the coefficients of the terms, once
    turned by `turn` (term, term), are independent, with the kernel weights `maps` (term, part).
    """

    points: Array
    turn: Array
    maps: Array
    weather: DenseWeather | SparseWeather

    @property
    def rank(self) -> int:
        """The number of rows before the sites'."""
        return len(self.weather.spectra.groups) - len(self.points)

    @aside
    def graph(self) -> Graph:
        """The sites' neighbours."""
        if isinstance(self.weather, DenseWeather):
            return Graph.of(self.points)
        return Graph.with_index(self.points, self.weather.index)

    def rows(self, values: Array, fill: float) -> Array:
        """Values (site, node) as a field (row, 1, node), with `fill` in the rows of the scores."""
        return np.pad(values, ((self.rank, 0), (0, 0)), constant_values=fill)[:, None]

    def conditioner(self, readings: Readings, counts: Array | None = None, graph: Graph | None = None) -> Conditioner:
        """The law given some readings.

        Without `counts` the terms are unknown. With them, the readings are departures from terms
        that were estimated from that many other values at each site. A `graph` saves building it.
        """
        cosines = Cosines(readings.lattice.lengths)
        bands, factors, variances = self.weather.innovations(cosines)
        weather = Precision(cosines, bands, factors, 1 / variances, readings.terms[:, :0], [])
        terms = readings.terms @ self.turn
        if counts is None:
            basis, roots, excess = self._unknown_terms(weather, terms, graph)
        else:
            basis, roots, excess = self._estimated_terms(weather, terms, counts)
        Q = Precision(
            cosines, bands, factors, weather.weights, basis.astype(variances.dtype), roots
        )
        free, trust = self.rows(np.isnan(readings.values), True), None
        if readings.error is not None:
            # An error far below the innovations would only slow the solver.
            noisy = ~np.isnan(readings.values) & (readings.error**2 > 1e-4 * variances.min())
            noisy &= True if readings.side is None else readings.side == 0
            trust = self.rows(noisy / np.where(noisy, readings.error, 1) ** 2, 0)
            free, trust = free | (trust > 0), trust.astype(variances.dtype)
        levels = Levels(Q, free, trust)
        if isinstance(self.weather, DenseWeather):
            return Conditioner(Q, free, trust, MapSolver(Q, levels, excess))
        return Conditioner(Q, free, trust, Multilevel(Q, levels, self.weather.batches))

    def bouncer(self, condition: Conditioner, readings: Readings) -> Bouncer:
        """What draws the truth behind censored readings."""
        assert readings.side is not None
        side, limit = self.rows(readings.side, 0), self.rows(readings.values, 0)
        low, high = np.where(side > 0, limit, -np.inf), np.where(side < 0, limit, np.inf)
        free = self.rows(np.isnan(readings.values), True) | (side != 0)
        dtype = condition.Q.weights.dtype
        return Bouncer(condition.Q, free, low.astype(dtype), high.astype(dtype))

    def _unknown_terms(
        self, weather: Precision, terms: Array, graph: Graph | None
    ) -> tuple[Array, list[Matrix], list[Array]]:
        """The terms' basis, and each map's root and covariance: its own plus the weather's."""
        basis, mix = _basis(terms, np.sqrt(self.maps.sum(axis=1)))
        weights, variances = mix**2 @ self.maps, _variances(weather, basis)
        if isinstance(self.weather, DenseWeather):
            parts = kernel.among(self.points)
            excess = [parts @ own for own in weights]
            return basis, self._dense_roots(excess, variances), excess
        # The level has its own regressions, and the other terms share theirs.
        graph = graph or self.graph
        roots: list[Matrix] = []
        loudest = np.argmax(weather.cosines.forward(basis.T) ** 2, axis=1)
        bands = np.searchsorted([band.stop for band in weather.bands], loudest, side="right")
        for own, left in zip(*(np.split(x, [1]) for x in (weights, variances)), strict=True):
            if not len(own):
                continue
            contrasts, spread = regress(graph.covariance(own.sum(axis=0)))
            some = np.arange(len(spread))[:: 1 + len(spread) // 100]
            c = contrasts[some] * graph.real[some]
            shares = own @ np.einsum("si,sijp,sj->ps", c, graph.parts(some), c) / spread[some]
            factor = block_diag([eye_array(self.rank), graph.matrix(contrasts)], format="csr")
            for share, more in zip(shares.mean(axis=1), left, strict=True):
                total = more + np.pad(share * spread, (self.rank, 0))
                # The sum of two fields is regressed like the one that has more of each innovation.
                blend = diags_array(more / total) @ (weather.factors[bands[len(roots)]] - factor)
                roots.append(_scaled(factor + blend, total))
        return basis, roots, []

    def _estimated_terms(
        self, weather: Precision, terms: Array, counts: Array
    ) -> tuple[Array, list[Matrix], list[Array]]:
        """The same where the maps are those of the weather, plus each site's error in its terms.

        A term is left out if that error is smaller than the weather's share at every site.
        """
        apart = kernel.in_space(np.arange(2.0), np.eye(2)[0], kernel.extent_of(self.points))
        between = 2 * self.maps @ (apart[0] - apart[1])  # the variance of a step between sites
        basis, mix = _basis(terms, np.sqrt(between))
        noise = 1 / weather.by_frequency()[self.rank :] @ weather.cosines.forward(basis.T).T ** 2
        errors = [
            row**2 @ (1 / (1 / between[:, None] + counts / own))
            for row, own in zip(mix, noise.T, strict=True)
        ]
        kept = np.flatnonzero((np.array(errors) > noise.T).any(axis=1))
        basis, variances = basis[:, kept], _variances(weather, basis[:, kept])
        if isinstance(self.weather, DenseWeather):
            excess = [np.diag(errors[j]) for j in kept]
            return basis, self._dense_roots(excess, variances), excess
        added = [np.pad(errors[j], (self.rank, 0)) for j in kept]
        return (
            basis,
            [_scaled(weather.factors[0], a + v) for a, v in zip(added, variances, strict=True)],
            [],
        )

    def _dense_roots(self, excess: list[Array], variances: Array) -> list[Matrix]:
        assert isinstance(self.weather, DenseWeather)
        V = np.linalg.inv(self.weather.patterns).T
        return [root_of(K + (V.T * own) @ V) for K, own in zip(excess, variances, strict=True)]


def _basis(terms: Array, sizes: Array) -> tuple[Array, Array]:
    """An orthonormal basis (node, column) for terms of those sizes, and their coefficients in it.

    The constant comes first, and the others in the order of their importance.
    """
    level = np.full((len(terms), 1), len(terms) ** -0.5)
    left, values, _ = np.linalg.svd((terms - terms.mean(axis=0))[:, 1:] * sizes[1:], False)
    basis = np.hstack([level, left[:, values > 1e-6 * sizes[1:].max(initial=0)]])
    basis *= np.where(np.cos(np.arange(len(basis))) @ basis < 0, -1, 1)  # whatever LAPACK's signs
    return basis, basis.T @ terms


def _variances(weather: Precision, basis: Array) -> Array:
    """The variance (term, row) of the innovations' projection on each series of the basis."""
    return np.asarray(weather.cosines.forward(basis.T) ** 2 @ (1 / weather.weights.T))


def _scaled(factor: Matrix, variances: Array) -> Matrix:
    return (diags_array(variances**-0.5) @ factor).astype(np.float32)

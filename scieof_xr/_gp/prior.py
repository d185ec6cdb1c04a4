"""The Gaussian law of a field, and the conditioner that it gives for any record of its sites."""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._core.aside import aside
from scieof_xr._gp.conditioner import Bouncer, Conditioner
from scieof_xr._gp.dense import DenseWeather, MapSolver
from scieof_xr._gp.graph import Graph
from scieof_xr._gp.lattice import Cosines, Lattice
from scieof_xr._gp.multilevel import Levels, Multilevel
from scieof_xr._gp.precision import Precision
from scieof_xr._gp.sparse import SparseWeather
from scieof_xr._gp.term_maps import TermMaps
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

    def _weather(self, readings: Readings) -> Precision:
        cosines = Cosines(readings.lattice.lengths)
        bands, factors, variances = self.weather.innovations(cosines)
        return Precision(cosines, bands, factors, 1 / variances, readings.terms[:, :0], [])

    def unknown_terms(self, readings: Readings) -> TermMaps:
        """The maps of a record's terms, where nothing but their kernels is known of them."""
        return TermMaps.unknown(readings.terms @ self.turn, self.maps, len(self.points))

    def estimated_terms(self, readings: Readings, counts: Array, change: Array) -> TermMaps:
        """The same where the readings are departures from estimates; see `TermMaps.estimated`."""
        terms, weather = readings.terms @ self.turn, self._weather(readings)
        return TermMaps.estimated(terms, self.maps, weather, self.points, counts, change)

    def chance_terms(self, readings: Readings, x: Array) -> Array:
        """The weather that least squares takes for terms in the completed readings x."""
        graph = None if isinstance(self.weather, DenseWeather) else self.graph
        return self.unknown_terms(readings).chance(x, self._weather(readings), self.points, graph)

    def conditioner(
        self, readings: Readings, terms: TermMaps | None = None, graph: Graph | None = None
    ) -> Conditioner:
        """The law given some readings, whose `terms` are unknown by default.

        A `graph` saves building this prior's own.
        """
        weather, terms = self._weather(readings), terms or self.unknown_terms(readings)
        dtype = weather.weights.dtype
        if isinstance(self.weather, DenseWeather):
            roots, excess = terms.dense(weather, self.points)
        else:
            roots = terms.sparse(weather, graph or self.graph)[0]
        Q = replace(weather, basis=terms.basis.astype(dtype), roots=roots)
        free, trust = self.rows(np.isnan(readings.values), True), None
        if readings.error is not None:
            # An error far below the innovations would only slow the solver.
            noisy = ~np.isnan(readings.values) & (readings.error**2 > 1e-4 / weather.weights.max())
            noisy &= True if readings.side is None else readings.side == 0
            trust = self.rows(noisy / np.where(noisy, readings.error, 1) ** 2, 0)
            free, trust = free | (trust > 0), trust.astype(dtype)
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

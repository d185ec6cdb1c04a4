"""Conditioning on observations, slab by slab: fill their gaps, carry them in time, then in space.

Nothing here sees labels. Every array of maps is (time, site), and holds the response less its
space-time covariates' effects.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._chunks.blocks import Slab
from scieof_xr._core import stacking
from scieof_xr._core.imputation import fill_gaps
from scieof_xr._core.neighbours import locate_times
from scieof_xr._core.projection import project
from scieof_xr._core.series import interpolate, usual_step, windows
from scieof_xr._labels.values import check_fields
from scieof_xr._model.fixed import fixed_at_sites
from scieof_xr._model.locate import Sites, Steps, loadings_of, smooth_loadings
from scieof_xr._state import State
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Network:
    """The observed sites that have data in a slab; `columns` are their places among all."""

    state: State
    sites: Sites
    columns: Array

    @cached_property
    def loadings(self) -> Array:
        """Each site's own loadings and mean; NaN where the model has none."""
        return loadings_of(self.state.loadings, self.sites, np.ones(self.columns.size, bool))

    @cached_property
    def U(self) -> Array:
        """The loadings, with zeros where the model has none."""
        return np.nan_to_num(self.loadings[:, :-1])

    @cached_property
    def precision(self) -> Array:
        """Each site's weight in the scores."""
        rows, weights, left = self.sites.rows, self.state.loadings.weights, self.state.residuals
        own = weights[rows] / weights.mean() / left.noise
        return np.where(rows >= 0, own, 1 / (left.noise + left.site_excess))

    @cached_property
    def score_covariance(self) -> Array:
        """Of the scores that one map gives, when nothing else is known of them."""
        return np.linalg.inv((self.U.T * self.precision) @ self.U + np.eye(self.U.shape[1]))

    @cached_property
    def placed(self) -> Array:
        """The sites that can serve as neighbours."""
        return np.flatnonzero(self.sites.placed & np.isfinite(self.loadings[:, -1]))

    @cached_property
    def smooth(self) -> Array:
        """The loadings and mean that a new site would get at each placed one."""
        sites = self.sites.take(self.placed)
        return smooth_loadings(self.state.loadings, sites, np.ones(self.placed.size, bool))

    @cached_property
    def areas(self) -> list[csr_array]:
        """Averages over each site's surroundings."""
        return stacking.averages(self.sites.points)

    @cached_property
    def left_out(self) -> tuple[csr_array, Array]:
        """Kriging weights and variances for each placed site from the others."""
        assert self.state.residuals.space_kernel is not None
        known = (self.sites.points[self.placed], self.sites.R[self.placed])
        return self.state.residuals.space_kernel.weights(known, known, leave_out=True)

    def update(self, Y: Array, level: Array, V: Array) -> Array:
        """How far the maps Y move the scores V."""
        return project(Y - level - V @ self.U.T, self.U, self.precision, 1.0)


@dataclass(frozen=True, eq=False)
class Record:
    """A slab's steps that have data, complete. `scores` are the model's plus `moved`."""

    network: Network
    times: Array
    values: Array
    variance: Array | None
    level: Array
    scores: Array
    moved: Array
    F: list[Array]

    @cached_property
    def repeat_variance(self) -> Array:
        """Of a second observation at each site: the residual that nothing correlates."""
        left, share = self.network.state.residuals, 1.0
        if left.time_kernel is not None:
            share = left.time_kernel[4] / (1 + left.time_kernel[4])
        if left.space_kernel is not None:
            share = min(share, left.space_kernel.level * left.space_kernel.nugget / left.noise)
        squares = np.mean((self.values - self.level - self.scores @ self.network.U.T) ** 2, axis=0)
        return np.asarray(max(share, 1e-4) * (0.9 * squares + 0.1 * left.noise))

    @cached_property
    def roughness(self) -> Array:
        """At each placed site, the kriging kernel's level as this slab shows it."""
        network = self.network
        weights, variance = network.left_out
        some = slice(None, None, 1 + self.values.size // 2**22)
        E = self.values[some][:, network.placed].T - network.smooth[:, -1:]
        E -= network.smooth[:, :-1] @ self.scores[some].T
        squares = np.mean((E - weights @ E) ** 2, axis=1)
        near = abs(weights)
        return np.asarray((squares + 2 * (near @ squares)) / (variance + 2 * (near @ variance)))


@dataclass(frozen=True, eq=False)
class Maps:
    """A record at the wanted times.

    `variance` is that of the residuals there, and `score_variance` that of the scores; `shared` is
    the part of the former that neighbours have in common. An observed site adds
    `offset + gamma @ F`. `roughness` is as in `Record`.
    """

    network: Network
    values: Array
    scores: Array
    variance: Array
    score_variance: Array
    shared: Array
    gamma: Array
    offset: Array
    roughness: Array | None = None


@dataclass(frozen=True, eq=False)
class Conditioner:
    """A model with the sites and times of the observations. `spread` asks for error bars."""

    state: State
    sites: Sites
    steps: Steps
    spread: bool
    terms: Array
    _latest: dict[bytes, Network] = field(default_factory=dict)

    def network(self, columns: Array) -> Network:
        """These sites; slabs mostly share them, and with them the costly parts."""
        network = self._latest.get(columns.tobytes())
        if network is None:
            network = Network(self.state, self.sites.take(columns), columns)
            self._latest.clear()
            self._latest[columns.tobytes()] = network
        return network

    def removed(self, slab: Slab) -> Array:
        """What `remove` took out, at the slab's steps and sites."""
        sites = self.sites.take(slab.columns)
        maps = fixed_at_sites(self.state, sites, np.ones(slab.columns.size, bool))[:, 1:]
        return np.asarray(self.terms[slab.steps] @ maps.T)

    def adjusted(self, slab: Slab) -> Array:
        """The response less the effects of F."""
        Y = slab.values[0].astype(np.float64)
        if self.terms.size:
            Y -= self.removed(slab)
        check_fields([self.state.response.name, *self.state.field_names], slab.values)
        for b, values in zip(self.state.b, slab.values[1:], strict=True):
            Y -= b * values.astype(np.float64)
        return Y

    def digest(self, slab: Slab, keep: Array | None = None) -> Record | None:
        """Fill the slab's gaps and update its scores. Sites without data go, unless in `keep`."""
        Y = self.adjusted(slab)
        seen = ~np.isnan(Y)
        rows, kept = seen.any(axis=1), seen.any(axis=0) | (False if keep is None else keep)
        if not rows.any():
            return None
        cells = np.s_[:, :] if rows.all() and kept.all() else np.ix_(rows, kept)
        Y, steps, network = Y[cells], slab.steps[rows], self.network(slab.columns[kept])
        level = network.loadings[:, -1].copy()
        level[np.isnan(level)] = np.nanmean(Y[:, np.isnan(level)], axis=0)
        V = np.nan_to_num(self.steps.scores[steps])
        moved, fitted = network.update(Y, level, V), self.steps.fitted[steps]
        if fitted.any():  # there the fit has weighed noise against signal; keep only real moves
            squares = np.mean(moved[fitted] ** 2, axis=0) + 1e-300
            moved[fitted] *= np.maximum(1 - 2 * np.diag(network.score_covariance) / squares, 0)
        V, variance, F = V + moved, None, [values[cells] for values in slab.values[1:]]
        if (gaps := np.isnan(Y)).any():
            # Whether a slab holds F in a gap depends on the chunks, so none of it counts.
            F = [np.where(gaps, np.nan, values) for values in F]
            spread = np.asarray(np.linalg.qr(V - V.mean(axis=0), mode="r")).T / np.sqrt(len(V))
            Y, variance = fill_gaps(
                Y, level + V @ network.U.T, network.U @ spread, network.sites.points
            )
        return Record(network, self.steps.times[steps], Y, variance, level, V, moved, F)

    def serve(self, record: Record | None, time: SimpleNamespace) -> Maps | None:
        """The record at some wanted times, whose own scores and variances are given."""
        if record is None:
            return None
        rows, network = locate_times(time.times, record.times), record.network
        shape, new = (rows.size, network.columns.size), np.flatnonzero(rows < 0)
        maps = Maps(
            network=network,
            values=record.values[rows],
            scores=record.scores[rows],
            variance=np.zeros(shape) if record.variance is None else record.variance[rows],
            score_variance=np.zeros((rows.size, network.U.shape[1])),
            shared=np.zeros(rows.size),
            gamma=np.zeros((rows.size, len(record.F))),
            offset=np.zeros(shape),
        )
        if self.spread:
            np.copyto(maps.variance, record.repeat_variance, where=maps.variance == 0)
        maps.scores[new], maps.score_variance[new] = time.scores[new], time.variance[new]
        if self.state.residuals.time_kernel is None:
            maps.values[new] = record.level + maps.scores[new] @ network.U.T
            maps.variance[new] = self.state.residuals.noise
        else:
            for run, group in windows(record.times, time.times[new]):
                self._carry(record, run, time.times[new[group]], maps, new[group])
        if self.spread and self.state.residuals.space_kernel and network.placed.size > 1:
            return replace(maps, roughness=record.roughness)
        return maps

    def _carry(self, record: Record, run: slice, wanted: Array, maps: Maps, at: Array) -> None:
        """Write the maps at times between or beyond the record's."""
        left, network = self.state.residuals, record.network
        assert left.time_kernel is not None
        U, lead = network.U, slice(left.leading)
        interpolator = stacking.Interpolator(
            record.times[run], wanted, left.time_kernel, left.cycle
        )
        V, trailing = maps.scores[at], slice(left.leading, None)
        moved, error = self._leading(record.times[run], record.moved[run, lead], wanted)
        V[:, lead] += moved
        maps.score_variance[at, lead] = np.minimum(maps.score_variance[at, lead], error)
        maps.score_variance[at, trailing] = 0
        # Near the record, minor modes travel better with the residual; far from it, on their own.
        known = record.scores[run, trailing] - record.moved[run, trailing]
        alone = interpolator.unexplained[:, None]
        V[:, trailing] = alone * (V[:, trailing] - interpolator.weights @ known)
        r = record.values[run] - record.level - record.scores[run, lead] @ U[:, lead].T
        carried = interpolator.carry(r, [f[run] for f in record.F], network.areas)
        values = record.level + V @ U.T + carried.values
        maps.values[at], maps.variance[at] = values, carried.variance
        maps.scores[at] = V + network.update(values, record.level, V)
        maps.gamma[at], maps.offset[at], maps.shared[at] = (
            carried.gamma,
            carried.offset,
            carried.shared,
        )

    def _leading(self, times: Array, moved: Array, wanted: Array) -> tuple[Array, Array]:
        """The moves of the leading scores at other times, and the scores' variances there."""
        side = self.state.scores
        if side.series is None:
            kernel = np.array([[1.5, 3 * usual_step(times), 0, 0, 0.01]])
            moves, error = interpolate(times, moved, kernel, wanted)
            return moves, error * np.maximum(np.mean(moved**2, axis=0), 1e-2)
        mix = side.mix[:, : moved.shape[1]]
        source = np.argmax(np.abs(mix), axis=0)
        moves, error = interpolate(times, moved, side.series.kernels[source], wanted)
        return moves, error * side.series.variance[source] * np.sum(mix**2, axis=0)

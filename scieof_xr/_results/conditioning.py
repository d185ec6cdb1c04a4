"""Handing slabs of observations to the Gaussian model, and its answers to a result's blocks."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from scieof_xr._blocks.blocks import Slab
from scieof_xr._blocks.field import cut
from scieof_xr._gp.kriging import linear_in
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.network import Maps, Network, Record, Steps
from scieof_xr._gp.posterior import infer
from scieof_xr._results import locate
from scieof_xr._state import State
from scieof_xr._types import Array


def _variances(state: State) -> Array:
    """Each mode's variance and then, as the next one's, the most that the noise would give."""
    w, n, T = state.weights, state.layout.cells.size, state.steps.size
    edge = state.residuals.noise * (1 + np.sqrt(n / T)) ** 2  # Marchenko and Pastur's
    return np.append(w / w.mean() @ state.patterns**2, edge)


@dataclass(frozen=True, eq=False)
class Digested:
    """A slab's record. `effects` are those of F, completed, at the steps `times`.

    For draws, `errors` are the posterior's for one `group` of them.
    """

    record: Record
    number: int
    effects: tuple[Array, Array] | None = None
    errors: Array | None = None
    group: int = 0


@dataclass(frozen=True, eq=False)
class Served:
    """A slab's maps at the steps of a block, and any completed `effects` of F at its sites."""

    maps: Maps
    effects: Array | None


@dataclass(frozen=True, eq=False)
class Conditioning:
    """A model with the sites and steps of some observations, and what is asked of them.

    `spread` asks for variances, and `kriged` says that unobserved sites need them. `draws` has the
    size of each group of draws, which start from `seed`. With `filling`, gaps in F are filled too.
    """

    state: State
    sites: locate.Sites
    steps: Steps
    spread: bool = False
    kriged: bool = False
    filling: bool = False
    draws: tuple[int, ...] = ()
    seed: tuple[int, ...] = ()
    _latest: dict[bytes, Network] = field(default_factory=dict)

    def _network(self, columns: Array) -> Network:
        """These sites; slabs mostly share them, and with them the costly parts."""
        if (network := self._latest.get(columns.tobytes())) is None:
            state, sites, every = self.state, self.sites.take(columns), np.ones(columns.size, bool)
            maps, left, count = (
                locate.maps_at(state, sites, every),
                state.residuals,
                len(state.rotation),
            )
            side = state.loadings
            weights = state.weights / state.weights.mean() / left.noise
            network = Network(
                columns=columns,
                points=sites.points,
                R=sites.R,
                U=np.nan_to_num(maps[:, :count]),
                fixed=np.nan_to_num(maps[:, count:]),
                smooth=partial(locate.maps_at, state, sites, every, smooth=True),
                placed=np.flatnonzero(sites.placed & np.isfinite(maps[:, -1])),
                precision=np.isfinite(maps[:, -1])
                * np.where(
                    sites.rows >= 0, weights[sites.rows], 1 / (left.noise + left.site_excess)
                ),
                variances=_variances(state),
                linear=linear_in(side.R, side.values),
                residuals=left,
            )
            self._latest.clear()
            self._latest[columns.tobytes()] = network
        return network

    def digest(self, slab: Slab) -> Digested | None:
        """The slab's steps and sites that have data, if any have."""
        state, readings, steps = self.state, slab.values[0], cut(self.steps, slab.steps)
        link = state.preparation.link
        Y = link.forward(readings, state.response.name)
        effects = np.tensordot(state.b, slab.values[1:], 1) if state.b.size else 0.0
        Y = Y - effects + 0 * steps.fixed.sum(axis=1, keepdims=True)  # unknown cycles make gaps
        rows, kept = ~np.isnan(Y).all(axis=1), ~np.isnan(Y).all(axis=0)
        if not rows.any():
            return None
        cells = np.s_[:, :] if rows.all() and kept.all() else np.ix_(rows, kept)
        censored = (readings[cells] == 0) & ~np.isnan(Y[cells]) if link.kind == "power" else None
        network, history = self._network(slab.columns[kept]), state.steps.size
        record = Record(network, cut(steps, rows), Y[cells], readings[cells], censored, history)
        if not record.complete:  # here, as threads that asked for it at once would each do it
            _ = record.posterior.spread if self.spread else record.posterior
        if not (self.filling and (np.isnan(effects) & np.isnan(readings))[:, kept].any()):
            return Digested(record, slab.number)
        # Whether a slab holds F in the gaps of an unfitted site depends on the chunks.
        unfitted = self.sites.rows[slab.columns] < 0
        effects = np.where(unfitted & np.isnan(readings), np.nan, effects)[:, kept]
        lattice = Lattice.of(steps.times)
        effects = infer(lattice.spread(effects, np.nan), network.points).mean[lattice.nodes]
        return Digested(record, slab.number, (steps.times, effects))

    def draw(self, digested: Digested | None, group: int) -> Digested | None:
        """The same with one group of draws."""
        if digested is None:
            return None
        rng = np.random.default_rng([*self.seed, group, 2, digested.number])
        errors = digested.record.posterior_errors(rng, self.draws[group])
        return replace(digested, errors=errors, group=group)

    def serve(self, digested: Digested | None, steps: Steps) -> Served | None:
        """The maps at some steps of the result."""
        if digested is None:
            return None
        record, effects = digested.record, None
        maps = replace(record.at(steps), roughness=record.roughness if self.kriged else None)
        if self.spread:
            maps = record.with_variance(maps, steps)
        if self.draws:
            seed, count = (*self.seed, digested.group, 3), self.draws[digested.group]
            maps = record.with_errors(maps, steps, digested.errors, seed, count)
        if digested.effects is not None:
            effects = digested.effects[1][np.searchsorted(digested.effects[0], steps.times)]
        return Served(maps, effects)

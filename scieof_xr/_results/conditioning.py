"""Handing slabs of observations to the Gaussian model, and its answers to a result's blocks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scieof_xr._blocks.blocks import Slab
from scieof_xr._blocks.field import cut
from scieof_xr._core.aside import latest
from scieof_xr._errors import InputError
from scieof_xr._gp.filling import complete
from scieof_xr._gp.kriging import linear_in
from scieof_xr._gp.law import Law
from scieof_xr._gp.network import Instants, Maps, Memory, Network, Observations
from scieof_xr._prepare.links import Link
from scieof_xr._results import locate
from scieof_xr._state import State
from scieof_xr._types import Array

_VOLATILITY_DRAWS = 4  # for factors that pool whole maps
_LEFT_OUT_DRAWS = 96  # which give a value's precision to 10% where half its neighbours are missing


def memory_of(state: State, law: Law | None) -> Memory:
    """What the model of one field remembers, with a `law` that may be used."""
    side, terms = state.scores, state.preparation.time_columns
    net = np.empty((0, terms.shape[1])) if law is None else law.net(state.b)
    driven = side.expansion is not None and (bool(side.covariates) or side.series is not None)
    if law is not None and side.expansion is not None and driven:
        times = state.time.values[state.steps]
        expected, terms = side.expansion(times[:, None], side.H), law.terms(terms, times)
        net = net - state.loadings.values @ np.linalg.lstsq(terms, expected)[0].T
    time = state.time
    return Memory(law, net, driven, state.steps.size, tuple(time.cycles), time.kind != "label")


def linked_error(link: Link, readings: Array, error: Array) -> Array:
    """The standard deviation in the Gaussian field of an `error` in the readings; 0 in gaps."""
    error = np.where(np.isnan(readings), 0, error).astype(np.float64)
    if not np.all((error >= 0) & np.isfinite(error)):
        raise InputError(
            f"error is {error[~((error >= 0) & np.isfinite(error))][0]:g} at an observed value. "
            "Give a standard deviation of at least 0 for each, or set those values to NaN."
        )
    if link.kind in ("identity", "bounds"):
        return error
    change = link.forward(readings + error, "") - link.forward(readings, "")
    return np.where(np.isnan(change), 0, change)


def _linked(state: State, readings: Array, error: Array | None) -> tuple[Array, Array | None]:
    """The readings on the Gaussian scale, and the side on which each is censored, if any can be.

    An `error` may carry a reading beyond its bounds. If it exceeds the field's own noise, a reading
    at a limit no longer says that the truth lies beyond it.
    """
    link, name = state.preparation.link, state.response.name
    if error is not None and link.kind == "bounds":
        Y = link.forward(np.where(error > 0, np.nan, readings), name)
        Y = np.where(error > 0, readings, Y)
    else:
        Y = link.forward(readings, name)
    if not link.censors:
        return Y, None
    sure = error is None or error**2 <= state.residuals.nugget
    return Y, link.censoring(Y) * sure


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

    record: Observations
    number: int
    effects: tuple[Array, Array] | None = None
    errors: Array | None = None
    group: int = 0


@dataclass(frozen=True, eq=False)
class Served:
    """A slab's maps at the steps of a block, and any completed `effects` of F at its sites.

    `left_out` is as `Observations.left_out` gives it.
    """

    maps: Maps
    effects: Array | None
    left_out: Array | None = None


@dataclass(frozen=True, eq=False)
class Conditioning:
    """A model with the sites and steps of some observations, and what is asked of them.

    `spread` asks for variances, and `kriged` says that unobserved sites need them. `draws` has the
    size of each group of draws, which start from `seed`. With `filling`, gaps in F are filled too.
    `wanted` has the times that each slab serves. With an `error`, it is a slab's last array.
    `leaving_out` asks how the other readings predict each one.
    """

    state: State
    memory: Memory
    sites: locate.Sites
    steps: Instants
    wanted: list[Array]
    error: bool = False
    leaving_out: bool = False
    spread: bool = False
    kriged: bool = False
    filling: bool = False
    draws: tuple[int, ...] = ()
    seed: tuple[int, ...] = ()

    def _network(self, columns: Array) -> Network:
        state, sites, every = self.state, self.sites.take(columns), np.ones(columns.size, bool)
        maps, left, count = (
            locate.maps_at(state, sites, every),
            state.residuals,
            len(state.rotation),
        )
        side, weights = state.loadings, state.weights / state.weights.mean() / left.noise
        weights = np.where(
            sites.rows >= 0, weights[sites.rows], 1 / (left.noise + left.site_excess)
        )
        return Network(
            columns=columns,
            rows=sites.rows,
            points=sites.points,
            R=sites.R,
            U=np.nan_to_num(maps[:, :count]),
            fixed=np.nan_to_num(maps[:, count:]),
            smooth=partial(locate.maps_at, state, sites, every, smooth=True),
            placed=np.flatnonzero(sites.placed & np.isfinite(maps[:, -1])),
            precision=np.isfinite(maps[:, -1]) * weights,
            variances=_variances(state),
            linear=linear_in(side.R, side.values),
            residuals=left,
        )

    def digest(self, slab: Slab) -> Digested | None:
        """The slab's steps that have data, if any have, at the sites that can be modelled."""
        state, (readings, *F), steps = self.state, slab.values, cut(self.steps, slab.steps)
        link = state.preparation.link
        error = linked_error(link, readings, F.pop()) if self.error else None
        Y, side = _linked(state, readings, error)
        effects = np.tensordot(state.b, F, 1) if F else 0.0
        Y = Y - effects + 0 * steps.fixed.sum(axis=1, keepdims=True)  # unknown cycles make gaps
        rows, kept = ~np.isnan(Y).all(axis=1), ~np.isnan(Y).all(axis=0)
        if not rows.any():
            return None
        fitted = self.sites.rows[slab.columns] >= 0
        if self.memory.law is not None and fitted[kept].all():
            kept = fitted
        cells, columns = np.ix_(rows, kept), slab.columns[kept]
        side, error = (x if x is None else (x * ~np.isnan(Y))[cells] for x in (side, error))
        exact = readings[cells] if error is None else np.where(error > 0, np.nan, readings[cells])
        # Slabs mostly share their sites, and with them the costly parts of a network.
        network = latest(self, "network", columns.tobytes(), lambda: self._network(columns))
        error = error if error is not None and error.any() else None
        record = Observations(network, cut(steps, rows), Y[cells], exact, side, error, self.memory)
        record = record.conditioned(self.wanted[slab.number], self.leaving_out)
        if record.posterior is not None and (self.spread or self.draws or self.leaving_out):
            count = (
                _LEFT_OUT_DRAWS if self.leaving_out else _VOLATILITY_DRAWS if self.draws else None
            )
            record = replace(record, posterior=record.posterior.with_moments(count))
        if not (self.filling and (np.isnan(effects) & np.isnan(readings))[:, kept].any()):
            return Digested(record, slab.number)
        # Whether a slab holds F in the gaps of an unfitted site depends on the chunks.
        effects = np.where(~fitted & np.isnan(readings), np.nan, effects)[:, kept]
        effects = complete(effects, steps.times, network.points)
        return Digested(record, slab.number, (steps.times, effects))

    def draw(self, digested: Digested | None, group: int) -> Digested | None:
        """The same with one group of draws."""
        if digested is None:
            return None
        rng = np.random.default_rng([*self.seed, group, 2, digested.number])
        posterior = digested.record.posterior
        errors = None if posterior is None else posterior.errors(rng, self.draws[group])
        return replace(digested, errors=errors, group=group)

    def serve(self, digested: Digested | None, steps: Instants) -> Served | None:
        """The maps at some steps of the result."""
        if digested is None:
            return None
        record, effects = digested.record, None
        maps = record.at(steps)
        if self.kriged:
            maps = record.with_roughness(maps, steps)
        if self.spread:
            maps = record.with_variance(maps, steps)
        if self.draws:
            seed, count = (*self.seed, digested.group, 3), self.draws[digested.group]
            maps = record.with_errors(maps, steps, digested.errors, seed, count)
        if digested.effects is not None:
            effects = digested.effects[1][np.searchsorted(digested.effects[0], steps.times)]
        return Served(maps, effects, record.left_out(steps) if self.leaving_out else None)

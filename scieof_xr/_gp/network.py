"""The observed sites at any times: their gaps and missing steps from the model, then the rest.

Maps are (time, site), and hold the response less the effects of its space-time covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from scieof_xr._core.aside import aside
from scieof_xr._core.neighbours import locate_times
from scieof_xr._core.projection import project
from scieof_xr._gp.between import SERIES, Between
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.harmonics import periodic_part, periodic_share
from scieof_xr._gp.lattice import Lattice, spacing_of
from scieof_xr._gp.law import Law, Posterior, infer, learn
from scieof_xr._gp.low_rank import SMOOTH, strong_count
from scieof_xr._gp.prior import Readings
from scieof_xr._gp.residuals import Residuals
from scieof_xr._gp.sites import constant_values, observed_mean, still_hours
from scieof_xr._gp.volatility import by_step
from scieof_xr._types import Array

_SHORT = 24  # steps, too few to show a record's own modes
_LEADING = 4  # modes that may differ so much in persistence as to need their own series
_MISFIT = 2.0  # times the variance that the law expects; another period seldom has 1.5 times
_FOREIGN = 16.0  # the same, at which any record is of another kind, as in other units


@dataclass(frozen=True, eq=False)
class Instants:
    """Times with the model's `scores` (time, mode) and their error `variance`; NaN if it has none.

    `expected` is the part of the scores that covariates and cycles give. `fixed` holds a constant
    and the removed terms. `drift` is variance for being far from all data, and `clock` is as
    `persistent_noise` takes it.
    """

    times: Array
    fitted: Array
    scores: Array
    variance: Array
    expected: Array
    fixed: Array
    drift: Array
    clock: Array


@dataclass(frozen=True, eq=False)
class Network:
    """The observed sites that have data in a slab; `columns` are their places among all.

    `U` are their loadings and `fixed` their maps for `Instants.fixed`, 0 where the model has none.
    `smooth()` gives both, side by side, as new sites would get them. Only the `placed` sites serve
    as neighbours. `precision` is each one's weight in the scores. `variances` are the modes', and
    `linear(R)` is the part of their loadings that is linear in the covariates. `rows` are the
    sites' places among the fitted ones, or -1.
    """

    columns: Array
    rows: Array
    points: Array
    R: Array
    U: Array
    fixed: Array
    smooth: Callable[[], Array]
    placed: Array
    precision: Array
    variances: Array
    linear: Callable[[Array], Array]
    residuals: Residuals

    @aside
    def smooth_maps(self) -> Array:
        """`smooth()` at the placed sites."""
        return self.smooth()[self.placed]

    def doubted(self, maps: Array, R: Array) -> Array:
        """The part of new sites' maps that kriging from neighbours does better without."""
        assert self.residuals.space_kernel is not None
        part, count = np.zeros(maps.shape), self.U.shape[1]
        part[:, :count] = maps[:, :count] - self.linear(R)
        return (1 - self.residuals.space_kernel.trust) * part

    @aside
    def doubted_maps(self) -> Array:
        """That part of `smooth_maps`."""
        return self.doubted(self.smooth_maps, self.R[self.placed])

    @aside
    def score_covariance(self) -> Array:
        """Of the scores that one map gives, when nothing else is known of them."""
        return np.linalg.inv((self.U.T * self.precision) @ self.U + np.eye(self.U.shape[1]))

    @aside
    def left_out(self) -> tuple[csr_array, Array]:
        """Kriging weights and variances for each placed site from the others."""
        assert self.residuals.space_kernel is not None
        known = (self.points[self.placed], self.R[self.placed])
        return self.residuals.space_kernel.weights(known, known, leave_out=True)

    def shift(self, maps: Array) -> Array:
        """The scores (..., mode) of departures (..., site) from the modes."""
        flat = maps.reshape(-1, maps.shape[-1])
        return project(flat, self.U, self.precision, 1.0).reshape(*maps.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Maps:
    """A record at the wanted times: the network's `values` and the `scores` that they imply.

    `observed` are its readings, NaN elsewhere. The error of the values has a part along the modes,
    with `score_variance`, and a rest with `variance`, whose correlation between neighbours is
    `shared`. `errors` are draws of that rest. `roughness` is as in `Observations`, and
    `volatility` is each time's factor on it.
    """

    network: Network
    values: Array
    scores: Array
    observed: Array
    score_variance: Array
    variance: Array | None = None
    shared: Array | None = None
    roughness: Array | None = None
    errors: Array | None = None
    volatility: Array | None = None


@dataclass(frozen=True, eq=False)
class Memory:
    """What a model remembers of its field's `history` of steps, beside the modes.

    Under the `law`, the field less the effects of F has the terms `net` (fitted site, term). If the
    scores are `driven` by covariates or cycles, those terms leave out what the expected scores
    give. Instants that are not `ordered` are independent samples.
    """

    law: Law | None
    net: Array
    driven: bool
    history: int
    periods: tuple[float, ...]
    ordered: bool


@dataclass(frozen=True, eq=False)
class Observations:
    """A slab's steps that have data: Y, and its `readings` as they were given.

    `side` and `error` are as for `Readings`. `conditioned` gives Y a `posterior`, which is of its
    departures from the `baseline`, under the law that the model has `stored` or under its own.
    """

    network: Network
    steps: Instants
    Y: Array
    readings: Array
    side: Array | None
    error: Array | None
    memory: Memory
    stored: bool = False
    leading: int = 0
    posterior: Posterior | None = None

    def conditioned(self, wanted: Array, always: bool = False) -> "Observations":
        """The record with a posterior, if the `wanted` times need one or if it should `always`."""
        if self.complete and not always:
            record = replace(self, leading=0 if self._cyclic else self._leading())
            nodes = self.lattice.locate(wanted)
            if np.isin(nodes[nodes >= 0], self.lattice.nodes).all():
                return record
            return record._with_own_law()
        if not always and self._scores_know_more():
            return replace(self, leading=self._leading())._with_own_law()
        if not self._law_applies():
            return self._with_own_law()
        record, law, rows = replace(self, stored=True), self.memory.law, self.network.rows
        assert law is not None
        own = record._departures()

        def at_fitted(values: Array | None, fill: float) -> Array | None:
            if values is None:
                return None
            every = np.full((len(law.counts), values.shape[1]), fill, values.dtype)
            every[rows] = values
            return every

        terms, fitted = (
            law.terms(own.lattice.bridged(self.steps.fixed), own.lattice.times),
            own.lattice.spread(self.steps.fitted, False),
        )
        values = at_fitted(own.values, np.nan)
        assert values is not None
        readings = Readings(
            values, own.lattice, terms, at_fitted(own.side, 0), at_fitted(own.error, 0)
        )
        posterior = infer(law, readings, self.memory.net, fitted, not fitted.any())
        # A long, full record that disagrees with the law is the better guide.
        full = np.mean(~np.isnan(self.Y)) > 0.5 and np.sum(~self.steps.fitted) >= _SHORT
        if posterior.misfit() > (_MISFIT if full else _FOREIGN):
            return self._with_own_law()
        return replace(record, posterior=posterior)

    def _scores_know_more(self) -> bool:
        """Whether the model's own scores, measured on mostly full maps, should carry its modes.

        They should at missing steps if the law's segments were too short to show spectra, or if
        the fit measured the scores there. Without a law, they should if some modes stand out.
        """
        law, variances = self.memory.law, self.network.variances
        if not self._leading() or np.mean(np.isnan(self.Y)) >= 0.5:
            return False
        if law is None:
            return bool(strong_count(variances, min(self.Y.shape) // 4))
        nodes, steps = self.lattice.times.size, len(self.Y)
        short = min(steps, law.prior.weather.spectra.shared.shape[1]) < _SHORT
        return steps < nodes and (short or nodes == self.memory.history)

    def _law_applies(self) -> bool:
        """Whether the law knows these sites and steps, from more values than are new here."""
        law, rows, lags = self.memory.law, self.network.rows, np.diff(self.steps.times)
        if law is None or rows.min() < 0 or np.unique(rows).size < rows.size:
            return False
        if lags.size and spacing_of(lags) < 0.75 * law.step:
            return False
        values = np.full((len(law.counts), len(self.Y)), np.nan)
        values[rows] = self.Y.T
        new = np.count_nonzero(~np.isnan(self.Y[~self.steps.fitted]))
        return (law.slopes.size > 0 or law.holds_constants(values)) and new <= 2 * law.counts.sum()

    def _departures(self) -> Readings:
        lattice, Y = self.lattice, self.Y - self.baseline(self.steps)
        Y = np.where(np.isnan(self.constant), Y, 0 * Y)
        side, error = (x if x is None else lattice.spread(x, 0).T for x in (self.side, self.error))
        return Readings(
            lattice.spread(Y, np.nan).T, lattice, np.ones((lattice.times.size, 1)), side, error
        )

    def _with_own_law(self) -> "Observations":
        """The model's modes join the kernel, unless they were found in these very steps."""
        own = 2 * np.count_nonzero(self.steps.fitted) >= self.memory.history
        cycles = self._removed_cycles(self.lattice.times) if own else 0.0
        # The scores lack the weather that went into those cycles, so they cannot bridge a step.
        kept = replace(self, leading=0 if np.any(cycles) else self._useful_leading())
        modes = None if own else self.network.U[:, kept.leading :]
        record = kept._departures()
        terms = np.hstack([record.terms, kept._spent_scores(record)])
        record = replace(record, values=record.values + cycles, terms=terms)
        found = learn(record, self.network.points, self.memory.periods, modes=modes)
        return replace(kept, posterior=replace(found, mean=found.mean - np.transpose(cycles)))

    def _useful_leading(self) -> int:
        """How many of the `leading` modes bridge a long record's steps better than a law would.

        Only those that stand out do in a smooth field, where taking modes out ties distant sites
        together in a way that neighbours cannot say.
        """
        variances, residuals = self.network.variances, self.network.residuals
        left = np.sum(variances[self.leading : -1]) / self.Y.shape[1] + residuals.noise
        if len(self.Y) < _SHORT or residuals.nugget > SMOOTH * left:
            return self.leading
        return min(self.leading, strong_count(variances, min(self.Y.shape) // 4))

    def _removed_cycles(self, times: Array) -> Array | float:
        """The cycles (site, time) that the fit took from these very steps, for the law to judge.

        Least squares takes some weather for a cycle, which is rough in time if steps are missing.
        """
        steps, step = self.steps, self.lattice.step
        cycles = periodic_part(steps.fixed, steps.times, times, step, self.memory.periods)
        return np.asarray(self.network.fixed @ cycles.T) if self.side is None else 0.0

    def _spent_scores(self, record: Readings) -> Array:
        """The leading scores (node, mode) of which the record has less than white noise would.

        The fit took that part for its loadings. Unless they are terms, the law takes the holes
        that this leaves in the spectra for a trait of the weather. A long record averages those
        away, and there a rough term only disturbs the bridging of missing steps.
        """
        if self.complete or len(self.Y) >= _SHORT:
            return record.terms[:, :0]
        scores = np.nan_to_num(self.steps.scores[:, : self.leading])
        scores = record.lattice.bridged(ratio(scores - scores.mean(axis=0), scores.std(axis=0)))
        values = record.values
        E = np.nan_to_num(values - observed_mean(values, ~np.isnan(values), 1))
        return scores[:, np.sum((E @ scores) ** 2, axis=0) < np.sum(E**2, axis=0) @ scores**2]

    def _leading(self) -> int:
        """How many modes keep the model's own scores, which full maps have measured."""
        if not self.steps.fitted.all():
            return 0
        network, most = self.network, min(self.Y.shape) // 4
        return max(strong_count(network.variances, most), min(_LEADING, most, network.U.shape[1]))

    @aside
    def _cyclic(self) -> bool:
        """Whether a long, complete record is mostly a cycle, which interpolation would blunt."""
        if len(self.Y) < _SHORT or not self.complete:
            return False
        some, steps = slice(None, None, 1 + self.Y.shape[1] // SERIES), self.steps
        Y = self.Y[:, some] - steps.fixed @ self.network.fixed[some].T
        return periodic_share(Y, steps.times, self.lattice.step, self.memory.periods) > 0.5

    @aside
    def lattice(self) -> Lattice:
        """The nodes of the steps."""
        law, times = self.memory.law, self.steps.times
        segments = None if self.memory.ordered else np.arange(times.size)
        return Lattice.of(times, segments, law.step if law and self.stored else None)

    def baseline(self, steps: Instants) -> Array:
        """The fixed part, the leading modes, and what covariates and cycles say of the others."""
        network, law = self.network, self.memory.law
        if law is not None and self.stored:
            fixed = law.terms(steps.fixed, steps.times) @ self.memory.net[network.rows].T
        else:
            fixed = steps.fixed @ network.fixed.T
        if self.stored and not self.memory.driven:
            return np.asarray(fixed)
        scores = np.hstack([steps.scores[:, : self.leading], steps.expected[:, self.leading :]])
        return np.asarray(np.nan_to_num(scores) @ network.U.T + fixed)

    @aside
    def constant(self) -> Array:
        """The value of each site that never changes, and NaN for the others."""
        if self.stored or self.error is not None:
            return np.full(self.Y.shape[1], np.nan)
        return constant_values(self.Y.T, self.network.points)

    @aside
    def complete(self) -> bool:
        """Whether the steps need no model, so that only other times would."""
        unsure = (x is not None and x.any() for x in (self.side, self.error))
        return not (np.isnan(self.Y).any() or any(unsure))

    def _own(self, values: Array) -> Array:
        """The posterior's values (..., site) at the network's sites."""
        return values[..., self.network.rows] if self.stored else values

    @aside
    def departures(self) -> Array:
        """From the baseline, at the record's own steps."""
        if self.posterior is None:
            return np.where(np.isnan(self.constant), self.Y - self.baseline(self.steps), 0)
        return self._own(self.posterior.mean[self.lattice.nodes])

    @aside
    def _between(self) -> Between:
        periods, network = self.memory.periods if self._cyclic else (), self.network
        return Between(self.departures, self.lattice, periods, network.U, network.residuals.noise)

    @aside
    def roughness(self) -> tuple[Array, Array] | None:
        """The kriging kernel's level at each placed site in this slab, and each step's factor."""
        if self.network.residuals.space_kernel is None or self.network.placed.size < 2:
            return None
        network, (weights, variance) = self.network, self.network.left_out
        maps = self.at(self.steps)
        drift = network.smooth_maps - network.doubted_maps
        E = maps.values[:, network.placed].T - drift @ np.hstack([maps.scores, self.steps.fixed]).T
        each, near = (E - weights @ E) ** 2, abs(weights)
        squares, seen = each.mean(axis=1), ~np.isnan(self.Y[:, network.placed].T)
        levels = (squares + 2 * (near @ squares)) / (variance + 2 * (near @ variance))
        return levels, by_step(ratio(each, squares[:, None]) * seen, 1.0 * seen)

    def with_roughness(self, maps: Maps, steps: Instants) -> Maps:
        """The maps at those steps with what the variance of kriging needs."""
        if self.roughness is None:
            return maps
        levels, factors = self.roughness
        volatility = np.append(factors, 1.0)[locate_times(steps.times, self.steps.times)]
        return replace(maps, roughness=levels, volatility=volatility)

    def _gather(self, on_nodes: Array, wanted: Array) -> Array:
        """Values (..., node, site) at the wanted times that are nodes, and 0 at the others."""
        nodes = self.lattice.locate(wanted)
        return np.asarray(self._own(on_nodes[..., nodes, :]) * (nodes >= 0)[:, None])

    def _shift(self, values: Array, steps: Instants) -> Array:
        """How far the scores of some maps are from the model's."""
        modes = np.nan_to_num(steps.scores) @ self.network.U.T + steps.fixed @ self.network.fixed.T
        return self.network.shift(values - modes)

    @aside
    def _signal_shares(self) -> Array:
        """For each mode, the share of that shift at fitted steps that is more than noise.

        The fit has smoothed the noise out of its scores, and its own maps would put it back.
        """
        values = self.departures + self.baseline(self.steps)
        shift = self._shift(np.where(np.isnan(self.constant), values, self.constant), self.steps)
        noise, fitted = np.diag(self.network.score_covariance), self.steps.fitted
        return np.asarray(np.clip(1 - ratio(noise * fitted.sum(), fitted @ shift**2, 1.0), 0, 1))

    def at(self, steps: Instants) -> Maps:
        """The expected maps at any times."""
        network, own = self.network, locate_times(steps.times, self.steps.times)
        values, off = self.departures[own], self.lattice.locate(steps.times) < 0
        if self.posterior is not None:
            values = self._gather(self.posterior.mean, steps.times)
        if off.any():
            values[off] = self._between.mean(steps.times[off])
        values = np.where(np.isnan(self.constant), values + self.baseline(steps), self.constant)
        if self.memory.periods and self.side is None:
            still = still_hours(self.Y.T, self.steps.times, steps.times)[:, None]
            values = np.where(np.isnan(still), values, still)
        shift = self._shift(values, steps)
        shift[steps.fitted] *= self._signal_shares
        scores = np.nan_to_num(steps.scores) + shift
        observed = np.where((own >= 0)[:, None], self.readings[own], np.nan)
        leading = np.arange(scores.shape[1]) < self.leading
        return Maps(network, values, scores, observed, np.nan_to_num(steps.variance) * leading)

    def with_variance(self, maps: Maps, steps: Instants) -> Maps:
        """The maps at those steps with their variances."""
        off = self.lattice.locate(steps.times) < 0
        variance, shared = np.zeros(maps.values.shape), np.ones((off.size, 1))
        if self.posterior is not None and self.posterior.moments is not None:
            variance = self._gather(self._variance, steps.times)
            shared[~off] = self.posterior.moments.together
        if off.any():
            variance[off] = self._between.variance(steps.times[off])
        return replace(maps, variance=variance, shared=shared)

    @aside
    def _variance(self) -> Array:
        assert self.posterior is not None
        variance = self.posterior.variance()
        if self.error is not None:  # the solver takes readings with slight errors as exact
            cells = np.ix_(self.lattice.nodes, self._own(np.arange(variance.shape[1])))
            variance[cells] = np.where(variance[cells] > 0, variance[cells], self.error**2)
        return variance

    def left_out(self, steps: Instants) -> Array:
        """Each reading's departure from what all the others predict, and its variance, stacked."""
        assert self.posterior is not None
        return self._gather(np.array(self.posterior.left_out()), steps.times)

    def with_errors(
        self, maps: Maps, steps: Instants, drawn: Array | None, seed: tuple[int, ...], count: int
    ) -> Maps:
        """The maps with draws of their errors, given those `drawn` from the posterior."""
        errors = np.zeros((count, *maps.values.shape))
        if drawn is not None:
            errors += self._gather(drawn, steps.times)
        if (off := self.lattice.locate(steps.times) < 0).any():
            noise = self._between.noise_at(steps.clock[off], seed, count)
            errors[:, off] = noise * np.sqrt(self._between.variance(steps.times[off]))
        return replace(maps, errors=errors)

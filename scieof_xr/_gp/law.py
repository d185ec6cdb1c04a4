"""The law that a model keeps of its field: how it is learned and checked, and what it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from scieof_xr._core.neighbours import canonical_order
from scieof_xr._gp import volatility
from scieof_xr._gp.check import Check
from scieof_xr._gp.conditioner import TOLERANCE, ratio
from scieof_xr._gp.dense import DenseWeather
from scieof_xr._gp.estimator import Estimator, rough_terms
from scieof_xr._gp.harmonics import shown, with_harmonics
from scieof_xr._gp.posterior import Conditioned, ErrorMoments, as_if_new
from scieof_xr._gp.prior import Prior, Readings
from scieof_xr._gp.rounds import error_factors, rounds
from scieof_xr._gp.sites import (
    arranged,
    bridged,
    constant_values,
    observed_mean,
    placed,
)
from scieof_xr._types import Array

_DENSE_WORK = 2**27  # nodes times squared sites: the maps' inverses then take up to 400 MB
_DENSE_SITES = 500  # beyond them, a full covariance matrix costs more than it gains
_MOST_SPARSE_MODES = 24  # that are known; each costs as much as a neighbour
_WRONG = 3.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Law:
    """What was learned from one record, whose nodes were `step` apart.

    `coefficients` (array, site, term) are the terms of the field and then of each covariate, from
    `counts` values at each site. The last terms are its own `harmonics`. The `prior` is of the
    `sites` that vary, less their `centre` and over their `scale`. Error variances are its own times
    the factors of the `cycles` and of any `check`. `slopes` are those that the covariates had in
    the learning.
    """

    step: float
    coefficients: Array
    counts: Array
    sites: Array
    centre: Array
    scale: Array
    prior: Prior
    cycles: tuple[volatility.Cycle, ...]
    check: Check | None
    slopes: Array
    harmonics: Array = field(default_factory=lambda: np.empty((0, 2)))

    def terms(self, fixed: Array, times: Array) -> Array:
        """All its terms (time, term), from the constant and the removed ones at those times."""
        return with_harmonics(fixed, times, self.harmonics)

    def net(self, slopes: Array) -> Array:
        """The terms (site, term) of the field less the covariates with those slopes."""
        return np.tensordot(np.append(1.0, -slopes), self.coefficients, 1)

    def holds_constants(self, values: Array) -> bool:
        """Whether the sites that never changed keep their value in `values` (site, step)."""
        still = np.setdiff1d(np.arange(len(values)), self.sites)
        level = self.coefficients[0, still, :1]
        return not (np.abs(values[still] - level) > 1e-6 * (np.abs(level) + self.scale.min())).any()


@dataclass(frozen=True, eq=False)
class Posterior:
    """The law of a field (node, site) given its readings.

    `variance`, and `together`, the correlation of the errors at neighbouring sites, are there after
    `with_moments`. `factors` (varying site, node) then scale the prior's variances.
    """

    mean: Array
    law: Law | None = None
    conditioned: Conditioned | None = None
    fitted: Array | None = None
    moments: ErrorMoments | None = None
    factors: Array | None = None

    def with_moments(self, draws: int | None = None) -> "Posterior":
        """The same with error bars, from that many draws or from enough for each entry's."""
        if self.law is None or self.conditioned is None:
            return self
        law, found, fitted = self.law, self.conditioned, self.fitted is not None and self.fitted
        moments = as_if_new(found.moments(draws), law.prior, found.condition.Q, found.mean, fitted)
        factors, misfit = error_factors(moments, law.cycles, found.readings.lattice)
        # A law has adapted to the values that it learned from, so only its check can judge it.
        own = np.mean(fitted) > 0.5
        if law.check is None:
            return replace(self, moments=moments, factors=factors * max(misfit, 1.0 * own))
        factors *= law.check.factors(moments.depths)
        if not own:  # the readings tell the level, and the check how it changes with the depth
            theirs, weights = ratio(moments.diagonal, moments.precision), moments.squares[1]
            factors *= misfit * ratio(weights.sum(), np.vdot(weights, law.check.factors(theirs)), 1)
        return replace(self, moments=moments, factors=factors)

    def _at_sites(self, values: Array, power: int) -> Array:
        """Values (varying site, node) of the prior as (node, site), in the field's units."""
        assert self.law is not None
        result = np.zeros(self.mean.shape)
        result[:, self.law.sites] = values.T * self.law.scale**power
        return result

    def variance(self) -> Array:
        """Of each entry's error; 0 at an exact reading."""
        if self.moments is None or self.factors is None:
            return np.zeros(self.mean.shape)
        return self._at_sites(self.moments.variance * self.factors, 2)

    def errors(self, rng: np.random.Generator, count: int, tolerance: float = TOLERANCE) -> Array:
        """Joint draws less the mean, (draw, node, site)."""
        result = np.zeros((count, *self.mean.shape))
        if self.law is not None and self.conditioned is not None:
            errors = self.conditioned.errors(rng, count, tolerance).transpose(1, 2, 0)
            if self.factors is not None:  # but a censored value must stay beyond its limit
                side = self.conditioned.readings.side
                errors = (
                    errors * np.sqrt(np.where(side is not None and side != 0, 1, self.factors)).T
                )
            result[:, :, self.law.sites] = errors * self.law.scale
        return result

    def left_out(self) -> tuple[Array, Array]:
        """Each exact reading's departure from what the others predict, and its variance; else 0."""
        if self.moments is None or self.conditioned is None or self.law is None:
            return np.zeros(self.mean.shape), np.zeros(self.mean.shape)
        moments, lattice = self.moments, self.conditioned.readings.lattice
        departures = ratio(moments.residuals, moments.precision)
        # Wrong readings must not hide themselves by widening their own error bars.
        limit = _WRONG * np.sqrt(moments.precision * error_factors(moments, (), lattice)[1])
        moments = replace(moments, residuals=np.clip(moments.residuals, -limit, limit))
        factors, misfit = error_factors(moments, self.law.cycles, lattice)
        found, expected = moments.squares
        factors *= volatility.by_step((found / factors).T, expected.T)[:, None]
        variance = ratio(factors * misfit, moments.precision)
        return self._at_sites(departures, 1), self._at_sites(variance, 2)

    def misfit(self) -> float:
        """The readings' mean square in the law's own metric, which is 1 if they follow it."""
        if (found := self.conditioned) is None:
            return 1.0
        count = max(np.count_nonzero(~np.isnan(found.readings.values)), 1)
        return float(np.vecdot(found.mean, found.condition.Q @ found.mean).sum(dtype=float) / count)


def infer(
    law: Law, departures: Readings, net: Array, fitted: Array, another_period: bool = False
) -> Posterior:
    """The law of a record's `departures` from the terms `net` (site, term), given its readings.

    `fitted` marks the nodes that the law was learned from. If they hold most of its values, the
    terms are estimated afresh. Otherwise they are known as well as its other values make them.
    The record of `another_period` may show that they have changed.
    """
    seen, scale = ~np.isnan(departures.values[law.sites]), law.scale[:, None]
    if departures.error is not None:  # then they are not the values that the law knows
        seen &= departures.error[law.sites] == 0
    others = np.maximum(law.counts[law.sites] - seen[:, fitted].sum(axis=1), 0)
    afresh = 2 * others.sum() <= law.counts[law.sites].sum()
    # The terms' prior is for covariates that are centred at each site.
    net = net[law.sites] @ departures.terms.T + np.tensordot(
        law.slopes, law.coefficients[1:, law.sites, :1], 1
    )
    offset = (net - law.centre[:, None]) / scale * afresh
    readings = departures.at(law.sites, departures.values[law.sites] / scale + offset, scale)
    guess = offset + bridged(readings.values - offset)
    prior, unchanged = law.prior, np.zeros(3)
    terms = None if afresh else prior.estimated_terms(readings, others, unchanged)
    found = Conditioned.of(prior, readings, guess, terms)
    if another_period and not afresh:
        change = prior.unknown_terms(readings).change(found.residuals(), prior.graph)
        if change.any():
            terms = prior.estimated_terms(readings, others, change)
            found = Conditioned.of(prior, readings, found.mean[prior.rank :, 0], terms)
    mean = np.nan_to_num(departures.values.T)
    solved = (found.mean[law.prior.rank :, 0] - offset) * scale
    mean[:, law.sites] = np.where(_unknown(found), solved, departures.values[law.sites]).T
    return Posterior(mean, law, found, fitted)


def _unknown(found: Conditioned) -> Array:
    side = found.readings.side
    return np.asarray(
        found.condition.free[found.prior.rank :, 0] | (side is not None and side != 0)
    )


def is_sparse(law: Law) -> bool:
    """Whether the law has regressions on neighbours, and not a full covariance matrix."""
    return not isinstance(law.prior.weather, DenseWeather)


def longest_slab(sites: int) -> int:
    """The most steps that should be conditioned on at once, for the memory of a dense law."""
    return _DENSE_WORK // max(sites, 1) ** 2 if sites <= _DENSE_SITES else _DENSE_WORK


def learn(
    record: Readings,
    points: Array,
    periods: tuple[float, ...] = (),
    covariates: Sequence[Array] = (),
    modes: Array | None = None,
) -> Posterior:
    """Learn the law of a record, and condition on it. The law is None if no site varies.

    Parameters
    ----------
    record : Readings
        In any units. A site without a value gets the terms of its neighbours.
    points : (site, axis) array
        It may have no columns, or NaN rows; sites are then placed by their correlations.
    periods : tuple of float
        Of the cycles that error bars may follow, in the units of the times.
    covariates : list of complete (site, node) arrays
        Their slopes are estimated by generalised least squares.
    modes : (site, mode) array, optional
        Loadings that are known from another record, for unit scores.
    """
    learned = _learned(record, points, periods, covariates, modes)
    mean = np.fmax.reduce(record.values, axis=1, keepdims=True)  # at the sites that never change
    mean = np.nan_to_num(np.where(np.isnan(record.values), mean, record.values))
    if learned is None:
        return Posterior(mean.T)
    law, estimator = learned
    found = Conditioned.of(law.prior, estimator.readings, estimator.x)
    solved = found.mean[law.prior.rank :, 0] + estimator.effects
    solved = law.centre[:, None] + law.scale[:, None] * solved
    mean[law.sites] = np.where(_unknown(found), solved, record.values[law.sites])
    law = _with_coefficients(
        law, [mean, *covariates], found.readings, found.mean[law.prior.rank :, 0]
    )
    return Posterior(mean.T, law, found, np.ones(len(record.terms), bool))


def law_of_complete(
    record: Readings, points: Array, periods: tuple[float, ...], covariates: Sequence[Array]
) -> Law | None:
    """The same law for a record without gaps, which needs no conditioning."""
    learned = _learned(record, points, periods, covariates, None)
    if learned is None:
        return None
    law, estimator = learned
    return _with_coefficients(law, [record.values, *covariates], estimator.readings, estimator.x)


def _with_coefficients(law: Law, arrays: list[Array], readings: Readings, x: Array) -> Law:
    """The law with the terms that will last, from the complete `arrays` and the prior's own x.

    Where the terms leave a choice, the level has all.
    """
    levels, inverse = np.mean(arrays, axis=2, keepdims=True), np.linalg.pinv(readings.terms, 1e-6).T
    coefficients = (np.array(arrays) - levels) @ inverse
    coefficients[:, :, :1] += levels
    if readings.terms.shape[1] > 1:
        chance = law.prior.chance_terms(readings, x) @ inverse
        coefficients[0, law.sites] -= law.scale[:, None] * chance
    return replace(law, coefficients=coefficients)


def _learned(
    record: Readings,
    points: Array,
    periods: tuple[float, ...],
    covariates: Sequence[Array],
    modes: Array | None,
) -> tuple[Law, Estimator] | None:
    """The law without its coefficients, and the estimator that found it."""
    values, seen = record.values, ~np.isnan(record.values)
    sites = canonical_order(points, observed_mean(values, seen, 1)[:, 0])
    if record.error is None:
        sites = sites[np.isnan(constant_values(values[sites], points[sites]))]
    if not seen[sites].any():
        return None
    anomalies, centre, scale = _frame(values[sites], record.terms, placed(points[sites]))
    order, where = arranged(anomalies, points[sites])
    if (harmonics := shown(anomalies[order], where, record, periods)).size:
        terms = with_harmonics(record.terms, record.lattice.times, harmonics)
        record = replace(record, terms=terms)
        anomalies, centre, scale = _frame(values[sites], terms, placed(points[sites]))
        order, where = arranged(anomalies, points[sites])
    sites, centre, scale = sites[order], centre[order], scale[order, None]
    readings = record.at(sites, (values[sites] - centre[:, None]) / scale, scale)
    F = np.reshape([f[sites] / scale for f in covariates], (-1, *readings.values.shape))
    F -= F.mean(axis=2, keepdims=True)
    sizes = np.array([f.std() or 1.0 for f in F])
    known = np.empty((sites.size, 0)) if modes is None else modes[sites] / scale
    known = known if sites.size <= _DENSE_SITES else known[:, :_MOST_SPARSE_MODES]
    F, dense = F / sizes[:, None, None], sites.size <= _DENSE_SITES
    build = partial(Estimator, points=where, covariates=F, modes=known, dense=dense)
    estimator, (cycles, check) = rounds(readings, build, where, periods, scale[:, 0])
    law = Law(
        step=record.lattice.step,
        coefficients=np.empty(0),
        counts=seen.sum(axis=1).astype(np.float64),
        sites=sites,
        centre=centre,
        scale=scale[:, 0],
        prior=estimator.prior,
        cycles=cycles,
        check=check,
        slopes=estimator.slopes / sizes,
        harmonics=harmonics,
    )
    return law, estimator


def _frame(values: Array, terms: Array, common: bool) -> tuple[Array, Array, Array]:
    """Rough anomalies of size 1, and each site's centre and scale, which may be `common` to all."""
    seen = ~np.isnan(values)
    centre = np.full(len(values), np.mean(values[seen]))
    anomalies = values - centre[:, None]
    spread = float(np.sqrt(np.mean(anomalies[seen] ** 2))) or float(np.abs(centre[0])) or 1.0
    coefficients = rough_terms(anomalies / spread, terms)
    anomalies = anomalies / spread - coefficients @ terms.T
    scale = np.full(len(values), max(float(np.sqrt(np.mean(anomalies[seen] ** 2))), 1e-3))
    if not common:
        own = np.sqrt(observed_mean(anomalies**2, seen, 1)[:, 0])
        usual = np.median(own[seen.any(axis=1)]) or scale[0]
        scale = np.where(seen.sum(axis=1) > terms.shape[1], np.maximum(own, 0.1 * usual), usual)
        centre += spread * coefficients[:, 0]
    return anomalies / scale[:, None], centre, scale * spread

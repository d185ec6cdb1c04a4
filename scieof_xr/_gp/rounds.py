"""The course of the learning: its start, its rounds, and the check on the values that it hid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from scieof_xr._gp import volatility
from scieof_xr._gp.check import FEWEST, Check, Predicted, checked
from scieof_xr._gp.conditioner import TOLERANCE, Solved, ratio
from scieof_xr._gp.dense import DenseWeather
from scieof_xr._gp.estimator import Estimator
from scieof_xr._gp.hiding import hidden_values
from scieof_xr._gp.lattice import Lattice
from scieof_xr._gp.posterior import ErrorMoments, as_if_new, moments_of
from scieof_xr._gp.prior import Readings
from scieof_xr._gp.sites import still_hours
from scieof_xr._types import Array

_SMALL = 2**17  # entries; more pool so many gaps that one draw tells their variance
_LARGE = 2**20  # entries; so many give a steady estimate from fewer rounds
_MOST_ROUNDS = 12  # a field of low rank in slight noise needs them
_GAIN = 0.04  # the share of the error at hidden values that a round must remove, to earn another
_CENSORED_ROUNDS = 4  # more, as the depth beyond a limit is learnt slowly
_CHECK_DRAWS = 6
_CLOSE = 3 * TOLERANCE  # of the draws whose variance is checked

Verdict: TypeAlias = tuple[tuple[volatility.Cycle, ...], Check | None]


def error_factors(
    moments: ErrorMoments, cycles: Sequence[volatility.Cycle], lattice: Lattice
) -> tuple[Array, float]:
    """The factors (site, node) of the cycles and the steps, and the readings' further misfit."""
    (found, expected), factors = moments.squares, np.ones(moments.variance.shape)
    for cycle in cycles:
        factors *= cycle.at(lattice.times)
    factors *= volatility.by_step(found / factors, expected)
    # The law's own level counts as much as the fewest values that would tell another.
    weight = FEWEST * float(ratio(expected.sum(), np.count_nonzero(expected), 1.0))
    return factors, float((np.sum(found / factors) + weight) / (expected.sum() + weight))


@dataclass(frozen=True, eq=False)
class _Exam:
    """A record's `readings`, and the `rest` of them once some are hidden.

    The hidden ones that are `exact` judge the law. Error bars may follow the `periods`.
    """

    readings: Readings
    rest: Readings
    exact: Array
    points: Array
    periods: tuple[float, ...]
    scale: Array

    @classmethod
    def of(
        cls, readings: Readings, points: Array, periods: tuple[float, ...], scale: Array
    ) -> "_Exam":
        values, times, seen = readings.values, readings.lattice.times, ~np.isnan(readings.values)
        periods = volatility.resolved(readings.lattice, periods)
        hidden = np.zeros(seen.shape, bool) if seen.all() else hidden_values(seen, points)
        if periods and hidden.any():
            hidden &= np.isnan(still_hours(values, times, times))
        exact = hidden & (readings.side is None or readings.side == 0)
        enough = exact.sum() >= FEWEST
        left = np.where(hidden & enough, np.nan, values)
        rest = readings.at(np.arange(len(points)), left, np.ones((1, 1)))
        return cls(readings, rest, exact & enough, points, periods, scale)

    def missed(self, estimator: Estimator) -> float:
        """The size of the latest errors at the hidden values."""
        errors = estimator.x + estimator.effects - self.readings.values
        return float(np.linalg.norm(errors[self.exact]))

    def judged(self, estimator: Estimator, found: Solved) -> Verdict:
        """The cycles of the error variance and the check, from draws that were solved closely."""
        own, graph, exact = estimator.readings, estimator.graph, self.exact
        moments = moments_of(found, own, graph)
        moments = as_if_new(moments, estimator.prior, found.condition.Q, found.mean)
        cycles = volatility.cycles_of(*moments.squares, own.lattice, self.periods, graph.links)
        if not exact.any():
            return cycles, None
        variance = moments.variance * error_factors(moments, cycles, own.lattice)[0]
        if own.error is not None:
            variance = variance + own.error**2
        mean, depths, truth = estimator.x + estimator.effects, moments.depths, self.readings.values
        std, wanted = np.sqrt(variance[exact]), depths[np.isnan(truth)]
        draws = found.errors[estimator.prior.rank :].transpose(0, 2, 1)[exact].astype(np.float64)
        predicted = Predicted(exact, truth[exact], mean[exact], std, depths[exact], wanted, draws)
        return cycles, checked(self.rest, self.points, predicted, self.scale)


def rounds(
    readings: Readings,
    build: Callable[[Readings], Estimator],
    points: Array,
    periods: tuple[float, ...],
    scale: Array,
) -> tuple[Estimator, Verdict]:
    """The estimator that `build` makes, after its rounds, and what they found of its errors."""
    exam, gaps = _Exam.of(readings, points, periods, scale), np.isnan(readings.values)
    estimator, plain = build(exam.rest), readings.side is None and readings.error is None
    if plain and not gaps.any():
        estimator.learn(None)
        return estimator, exam.judged(estimator, estimator.expect(1)) if exam.periods else (
            (),
            None,
        )
    dense = isinstance(estimator.prior.weather, DenseWeather)
    empty = plain * np.count_nonzero(gaps.all(axis=0)) * len(gaps)
    # Where sites miss the same steps, their rough terms are as good as any.
    whole_maps = bool(empty == gaps.sum() > 0)
    if whole_maps and not dense:
        return estimator, _by_means(estimator, exam)
    for _ in range(0 if whole_maps else 2 if dense else 1):
        estimator.refit_kernel()
    if not dense and 2 * empty > gaps.sum():
        estimator.expect(0)
        estimator.learn(None)
    return estimator, _by_draws(estimator, exam, dense, whole_maps)


def _by_means(estimator: Estimator, exam: _Exam) -> Verdict:
    """Rounds for missing maps, whose draws would long keep the kernel's roughness in time.

    Means drift towards the spectra of interpolation, so a second round needs the first to gain.
    """
    estimator.expect(0)
    before, draws = exam.missed(estimator), _CHECK_DRAWS if exam.exact.size <= _SMALL else 1
    estimator.learn(None)
    verdict = exam.judged(estimator, estimator.expect(draws, _CLOSE, slopes=True))
    gained = exam.missed(estimator) < (1 - _GAIN) * before
    estimator.reveal(exam.readings)
    if gained:
        estimator.expect(0)
        estimator.learn(None)
    return verdict


def _by_draws(estimator: Estimator, exam: _Exam, dense: bool, brief: bool) -> Verdict:
    """Rounds until the hidden values come no closer, the check, and a round with all values."""
    large, draws, hiding = exam.exact.size > _LARGE, 1 + dense, exam.exact.any()
    found, before = estimator.expect(draws, slopes=not large), np.inf
    if hiding and estimator.try_modes(np.where(exam.exact, exam.readings.values, np.nan)):
        found = estimator.expect(draws, slopes=not large)
    least = _CENSORED_ROUNDS * (exam.rest.side is not None)
    for done in range(max(0 if brief else 1 if large else _MOST_ROUNDS - 1, least)):
        if (error := exam.missed(estimator)) >= (1 - _GAIN) * before and done >= least:
            break
        estimator.learn(found)
        found, before = estimator.expect(draws, slopes=not large), error
    if thorough := exam.exact.size <= _SMALL or (dense and not large):
        estimator.learn(found)
        found = estimator.expect(_CHECK_DRAWS, _CLOSE)
    else:
        found = replace(found, errors=found.condition(found.errors, found.forces, _CLOSE))
    verdict, again = exam.judged(estimator, found), hiding and not (large or brief)
    if not (again and thorough):
        estimator.learn(found)  # before the reveal, as these draws do not know the hidden values
    if hiding:
        estimator.reveal(exam.readings)
    if again:
        estimator.learn(estimator.expect(draws))
    return verdict

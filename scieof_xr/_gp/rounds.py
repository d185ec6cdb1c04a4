"""The course of the learning: its start, its rounds, and the check on the values that it hid."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from scieof_xr._gp import volatility
from scieof_xr._gp.check import FEWEST, Check, Guesses, checked, hidden_values
from scieof_xr._gp.conditioner import TOLERANCE, Solved, ratio
from scieof_xr._gp.dense import DenseWeather
from scieof_xr._gp.estimator import Estimator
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


def _hidden(readings: Readings, points: Array, periods: tuple[float, ...]) -> tuple[Array, Array]:
    """The entries to hide, and those of them that can judge the law; none if they are too few."""
    seen, times = ~np.isnan(readings.values), readings.lattice.times
    hidden = np.zeros(seen.shape, bool) if seen.all() else hidden_values(seen, points)
    if periods and hidden.any():
        hidden &= np.isnan(still_hours(readings.values, times, times))
    exact = hidden & (readings.side is None or readings.side == 0)
    enough = exact.sum() >= FEWEST
    return hidden & enough, exact & enough


def rounds(
    readings: Readings,
    build: Callable[[Readings], Estimator],
    points: Array,
    periods: tuple[float, ...],
    scale: Array,
) -> tuple[Estimator, tuple[volatility.Cycle, ...], Check | None]:
    """The estimator after its rounds, the cycles of the error variance, and the check."""
    values, periods = readings.values, volatility.resolved(readings.lattice, periods)
    (hidden, exact), gaps = _hidden(readings, points, periods), np.isnan(values)
    rest = readings.at(np.arange(len(points)), np.where(hidden, np.nan, values), np.ones((1, 1)))
    estimator, plain = build(rest), readings.side is None and readings.error is None
    if plain and not gaps.any():
        estimator.learn(None)
        cycles = _cycles(estimator, estimator.expect(1), periods)[0] if periods else ()
        return estimator, cycles, None
    dense, large = isinstance(estimator.prior.weather, DenseWeather), values.size > _LARGE
    thorough = values.size <= _SMALL or (dense and not large)
    empty = np.count_nonzero(gaps.all(axis=0)) * len(gaps)
    # Where sites miss the same steps, their rough terms are as good as any.
    whole_maps = plain and empty == gaps.sum()
    for _ in range(0 if whole_maps else 2 if dense else 1):
        estimator.refit_kernel()
    # Drawn maps would keep the kernel's roughness in time for many rounds, so the means go first.
    if from_means := plain and not dense and 2 * empty > gaps.sum():
        estimator.learn(None)
    if from_means and whole_maps:
        found = estimator.expect(_CHECK_DRAWS if thorough else 1, 3 * TOLERANCE, slopes=True)
    else:
        most = 1 if whole_maps else 2 if large else _MOST_ROUNDS
        found = _settled(estimator, np.where(exact, values, np.nan), most, 1 + dense, not large)
        found = _for_variances(estimator, found, thorough)
    (cycles, moments), check = _cycles(estimator, found, periods), None
    if exact.any():
        guesses = _guesses(estimator, moments, cycles, readings, exact)
        check = checked(rest, points, guesses, scale)
    if from_means and whole_maps:
        estimator.reveal(readings)
        estimator.expect(0)
        estimator.learn(None)
        return estimator, cycles, check
    again = exact.any() and not (large or whole_maps)
    if not (again and thorough):
        estimator.learn(found)
    if exact.any():
        estimator.reveal(readings)
    if again:
        estimator.learn(estimator.expect(1 + dense))
    return estimator, cycles, check


def _for_variances(estimator: Estimator, found: Solved, thorough: bool) -> Solved:
    """Draws that are solved closely enough to measure: more after a further round, or the same."""
    if not thorough:
        return replace(found, errors=found.condition(found.errors, found.forces, 3 * TOLERANCE))
    estimator.learn(found)
    return estimator.expect(_CHECK_DRAWS, 3 * TOLERANCE)


def _guesses(
    estimator: Estimator,
    moments: ErrorMoments,
    cycles: Sequence[volatility.Cycle],
    readings: Readings,
    hidden: Array,
) -> Guesses:
    variance = moments.variance * error_factors(moments, cycles, readings.lattice)[0]
    if readings.error is not None:
        variance = variance + readings.error**2
    mean, depths, truth = estimator.x + estimator.effects, moments.depths, readings.values
    std, wanted = np.sqrt(variance[hidden]), depths[np.isnan(truth)]
    return Guesses(hidden, truth[hidden], mean[hidden], std, depths[hidden], wanted)


def _settled(estimator: Estimator, truth: Array, most: int, draws: int, slopes: bool) -> Solved:
    """The last expectation of up to `most` rounds, which stop when the `truth` comes no closer."""
    known, before = ~np.isnan(truth), np.inf
    least = _CENSORED_ROUNDS * (estimator.readings.side is not None)
    found = estimator.expect(draws, slopes=slopes)
    if known.any() and estimator.try_modes(truth):
        found = estimator.expect(draws, slopes=slopes)
    for done in range(max(most - 1, least)):
        error = float(np.linalg.norm((estimator.x + estimator.effects - truth)[known]))
        if error >= (1 - _GAIN) * before and done >= least:
            break
        estimator.learn(found)
        found, before = estimator.expect(draws, slopes=slopes), error
    return found


def _cycles(
    estimator: Estimator, found: Solved, periods: tuple[float, ...]
) -> tuple[tuple[volatility.Cycle, ...], ErrorMoments]:
    readings, graph = estimator.readings, estimator.graph
    moments = moments_of(found, readings, graph)
    moments = as_if_new(moments, estimator.prior, found.condition.Q, found.mean)
    return volatility.cycles_of(*moments.squares, readings.lattice, periods, graph.links), moments

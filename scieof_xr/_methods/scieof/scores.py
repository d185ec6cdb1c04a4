"""Smoothing the scores and making them functions of time: in a basis, or as series."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scieof_xr._bases.functions import Design, Waves
from scieof_xr._core.neighbours import usual_step
from scieof_xr._core.regression import standardising
from scieof_xr._core.series import Series, choose_kernels, fixed_effects
from scieof_xr._core.smoothing import real_share, shrinkage
from scieof_xr._core.solver import adjusted
from scieof_xr._methods.modes import Factor, Modes
from scieof_xr._methods.scieof.sides import ModesInBases, Side
from scieof_xr._types import Array

_LEAST_KEPT = 1e-3  # so that smoothing never leaves two scores identical
_PINNED = 0.1  # a harmonic's variance over the steps, which is 0.5 if they cover every phase


@dataclass(frozen=True, eq=False)
class ScoresInBasis:
    """Scores in the basis of `time`.

    `scatter` (sampled step, mode) is what each step's own map gives, less the fitted score.
    """

    modes: ModesInBases
    time: Side
    scatter: Array

    @classmethod
    def of(cls, modes: ModesInBases, time: Side, sampled_loadings: Array | None) -> "ScoresInBasis":
        """From the pass's projection of each step, or else from the (row, mode) loadings given."""
        if sampled_loadings is None:
            own = adjusted(modes.projection.at_sample, modes.b).T @ modes.solution.U
        else:
            own = np.linalg.lstsq(sampled_loadings, modes.sample.values)[0].T
        s = np.where(modes.singular_values > 0, modes.singular_values, np.inf)
        return cls(modes, time, own / s - modes.scores[modes.moments.plan.steps])

    def smoothed(self, smooth: bool) -> Factor:
        """The scores, each shrunk as far as its scatter about the basis calls for."""
        basis, V, T = self.time.basis, self.modes.solution.V, len(self.modes.scores)
        outside = np.mean(self.scatter**2, axis=0) * T
        factors = shrinkage(V, basis.roughness * smooth, outside, T - basis.size).factors
        c = V * np.maximum(factors, _LEAST_KEPT**2)
        omitted = (outside + np.sum((V - c) ** 2, axis=0)) / T
        coefficients, freedom = basis.coefficients @ c, factors.sum(axis=0)
        return Factor(basis.values(c), self.time.design, coefficients, freedom, omitted=omitted)

    def excess(self) -> Array:
        """The error variance of a score at a new time: its scatter, times a step's leverage."""
        T = len(self.modes.scores)
        used = min(self.time.size / T, 0.8)
        variance = np.mean(self.scatter**2, axis=0) * 2 * used / (1 - used) ** 2
        return np.asarray(np.minimum(variance, 1 / T))


@dataclass(frozen=True, eq=False)
class FittedSteps:
    """The fitted steps: distinct `times`, their true `dates`, and (step, covariate) `covariates`.

    `cycles` are the lengths of the day and the year in the units of the dates, if they have any.
    """

    times: Array
    dates: Array
    covariates: Array
    cycles: Sequence[float]

    @property
    def step(self) -> float:
        """The usual time between two steps."""
        return usual_step(np.sort(self.times))

    @property
    def periods(self) -> list[float]:
        """The cycles of which the record spans two, with at least two steps each."""
        dates = np.unique(self.dates)
        least, most = 1.99 * usual_step(dates), np.ptp(dates) / 2 * (dates.size >= 24)
        return [period for period in self.cycles if least < period <= most]

    @property
    def short_cycle(self) -> float:
        """The period whose changing amplitude the time kernels should follow; 0 for none."""
        return next((period for period in self.periods if period < 30 * self.step), 0.0)

    def harmonics(self) -> tuple[Waves, ...]:
        """Three harmonics of each period, in the combinations that the steps pin down.

        On winters alone, or mornings, the others would fit the record and run wild in between.
        """
        found = []
        for period in self.periods:
            periods = period / np.arange(1, 4)
            if (periods := periods[periods > 2.2 * self.step]).size:
                waves = Waves(periods, np.eye(2 * periods.size))
                variance, vectors = np.linalg.eigh(np.cov(waves(self.dates[:, None]).T))
                found.append(Waves(periods, vectors[:, variance > _PINNED]))
        return tuple(waves for waves in found if waves.weights.size)


def as_series(modes: Modes, line: FittedSteps, noise: float, smooth: bool) -> Factor:
    """Each score as covariates and harmonics, a Gaussian process, and variation of its own.

    Smoothing takes out the share of that last part which the field's `noise` variance explains.
    """
    V, H, waves = modes.scores, line.covariates, line.harmonics()
    design, order = Design(*standardising(H), waves), np.argsort(line.times)
    times, X = line.times[order], design(line.dates[:, None], H)[order]
    ends = np.cumsum([1, H.shape[1], *(w.weights.shape[1] for w in waves)])
    groups = [slice(a, b) for a, b in itertools.pairwise(ends) if a < b]
    kernels = choose_kernels(times, V[order], X, line.short_cycle)
    effects, variance = fixed_effects(times, V[order], X, groups, kernels)
    series = Series(times, V[order] - X @ effects, kernels, variance)
    values = V.copy()
    if smooth:
        nugget = variance * kernels[:, 4] * modes.singular_values**2
        kept = np.maximum(real_share(nugget, noise), _LEAST_KEPT)
        values[order] -= (1 - kept) * (series.residuals - series.at(times)[0])
    omitted = np.mean((V - values) ** 2, axis=0)
    return Factor(values, design, effects, series=series, omitted=omitted)

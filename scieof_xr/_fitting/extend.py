"""Smoothing the modes, and making them functions of place and time."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._bases.functions import Design, Expansion, Waves
from scieof_xr._core.neighbours import usual_step
from scieof_xr._core.regression import standardising
from scieof_xr._core.series import Series, choose_kernels, fixed_effects
from scieof_xr._core.smoothing import real_share, reorthogonalise, shrinkage
from scieof_xr._core.solver import adjusted
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.fixed import smoothed_maps
from scieof_xr._fitting.inputs import Problem
from scieof_xr._fitting.joined import field_of_site
from scieof_xr._fitting.sampling import site_order
from scieof_xr._fitting.validation import beyond_basis, sample_of
from scieof_xr._state import Loadings, Scores
from scieof_xr._types import Array

_LEAST_KEPT = 1e-3  # so that smoothing never leaves two scores identical
_PINNED = 0.1  # a harmonic's variance over the steps, which is 0.5 if they cover every phase


@dataclass(frozen=True, eq=False)
class _Smoothed:
    """Values on the fitted rows, and the coefficients in a design that carry them elsewhere."""

    values: Array
    design: Design | None = None
    coefficients: Array | None = None
    freedom: Array | None = None
    series: Series | None = None
    omitted: Array | None = None  # each mode's mean square that these values lack

    def expansion(self, mix: Array) -> Expansion | None:
        if self.design is None or self.coefficients is None:
            return None
        return self.design.combined(self.coefficients @ mix)


def noise_variance(found: Estimate) -> float:
    """The variance of a weighted entry about the unsmoothed modes."""
    solution, problem = found.modes.solution, found.decomposer.problem
    parameters = solution.s.size * (sum(found.decomposer.shape) - solution.s.size)
    seen = problem.n_seen * np.mean(problem.source.weights > 0)
    squares = max(solution.total - float(np.sum(solution.s**2)), 1e-14 * solution.total)
    return float(squares / max(seen - parameters, seen / 4))


def smoothed_mean(found: Estimate) -> tuple[float, Array, Array]:
    """The mean's level, and the coefficients of the rest in Q_R with their shrinkage."""
    levels, m, factors = smoothed_maps(found, found.modes.mean[:, None])
    return float(levels[0]), m, factors


def _in_space(found: Estimate) -> _Smoothed:
    """The loadings, smoothed."""
    decomposer, modes = found.decomposer, found.modes
    if decomposer.space is None:
        return _Smoothed(modes.loadings)
    basis, options = decomposer.space.basis, decomposer.problem.options
    trends, shrunk = found.trends, found.trends.shrunk
    c = modes.solution.U * modes.solution.s - trends.coefficients
    kept = shrunk.factors
    if options.spatial_basis == "auto":
        # What is peculiar to a fitted site is no use elsewhere, but it is real there.
        kept = kept + (1 - kept) * real_share(shrunk.nugget, noise_variance(found))
    coefficients = basis.coefficients @ (c * shrunk.factors)
    U = basis.values(c * kept) + trends.values if options.smooth else modes.loadings
    design, own = decomposer.space.design, np.eye(U.shape[1])
    design = replace(design, functions=design.functions + trends.functions)
    coefficients = np.vstack([coefficients, *[own] * len(trends.functions)])
    w, freedom = decomposer.problem.source.weights, shrunk.factors.sum(axis=0)
    omitted = (w @ (modes.loadings - U) ** 2 + beyond_basis(decomposer, modes)[0]) / w.sum()
    return _Smoothed(U, design, coefficients, freedom, omitted=omitted)


def _periods(problem: Problem) -> list[float]:
    """The day and the year, where the record spans two of them with at least two steps each."""
    times = np.unique(problem.dates)
    least, most = 1.99 * usual_step(times), np.ptp(times) / 2 * (times.size >= 24)
    return [period for period in problem.inputs.time.cycles if least < period <= most]


def _harmonics(problem: Problem) -> tuple[Waves, ...]:
    """Three harmonics of each period, in the combinations that the steps pin down.

    On winters alone, or mornings, the others would fit the record and run wild in between.
    """
    found, step = [], usual_step(np.sort(problem.times))
    for period in _periods(problem):
        periods = period / np.arange(1, 4)
        if (periods := periods[periods > 2.2 * step]).size:
            waves = Waves(periods, np.eye(2 * periods.size))
            variance, vectors = np.linalg.eigh(np.cov(waves(problem.dates[:, None]).T))
            found.append(Waves(periods, vectors[:, variance > _PINNED]))
    return tuple(waves for waves in found if waves.weights.size)


def _cycle_length(problem: Problem) -> float:
    """The period whose changing amplitude the time kernels should follow; 0 for none."""
    step = usual_step(np.sort(problem.times))
    return next((period for period in _periods(problem) if period < 30 * step), 0.0)


def _as_series(found: Estimate) -> _Smoothed:
    """Each score as covariates and harmonics, a Gaussian process, and variation of its own."""
    problem, V = found.decomposer.problem, found.modes.scores
    waves = _harmonics(problem)
    design, order = Design(*standardising(problem.H), waves), np.argsort(problem.times)
    times, X = problem.times[order], design(problem.dates[:, None], problem.H)[order]
    ends = np.cumsum([1, problem.H.shape[1], *(w.weights.shape[1] for w in waves)])
    groups = [slice(a, b) for a, b in itertools.pairwise(ends) if a < b]
    kernels = choose_kernels(times, V[order], X, _cycle_length(problem))
    effects, variance = fixed_effects(times, V[order], X, groups, kernels)
    series = Series(times, V[order] - X @ effects, kernels, variance)
    values = V.copy()
    if problem.options.smooth:
        nugget = variance * kernels[:, 4] * found.modes.solution.s**2
        kept = np.maximum(real_share(nugget, noise_variance(found)), _LEAST_KEPT)
        values[order] -= (1 - kept) * (series.residuals - series.at(times)[0])
    return _Smoothed(
        values, design, effects, series=series, omitted=np.mean((V - values) ** 2, axis=0)
    )


def stepwise_scores(found: Estimate) -> Array:
    """The scores at the sampled steps as each step's own map gives them, times singular values."""
    modes, decomposer = found.modes, found.decomposer
    solution, plan = modes.solution, decomposer.plan
    if decomposer.stepwise:
        assert modes.projection.C_sample is not None
        return np.asarray(adjusted(modes.projection.C_sample, solution.b).T @ solution.U)
    U = solution.U[plan.rows] if decomposer.space is None else decomposer.sampled_basis @ solution.U
    return np.asarray(np.linalg.lstsq(U, sample_of(decomposer, modes).values)[0].T)


def _in_time(found: Estimate) -> _Smoothed:
    decomposer, modes = found.decomposer, found.modes
    options, solution = decomposer.problem.options, modes.solution
    if decomposer.time is None:
        return _as_series(found) if options.temporal_basis == "auto" else _Smoothed(modes.scores)
    basis, steps, T = decomposer.time.basis, decomposer.plan.steps, len(modes.scores)
    left = stepwise_scores(found) - modes.scores[steps] * solution.s
    outside = np.sum(left**2, axis=0) * T / steps.size
    roughness = basis.roughness * options.smooth
    factors = shrinkage(solution.V * solution.s, roughness, outside, T - basis.size).factors
    c = solution.V * np.maximum(factors, _LEAST_KEPT**2)
    design = decomposer.time.design
    lost = outside / np.maximum(solution.s, 1e-150) ** 2 + np.sum((solution.V - c) ** 2, axis=0)
    freedom = factors.sum(axis=0)
    return _Smoothed(basis.values(c), design, basis.coefficients @ c, freedom, omitted=lost / T)


def _signs(problem: Problem, loadings: Array) -> Array:
    """Make each mode's largest loading positive; between equals, the sites' positions decide."""
    if problem.inputs.joined:  # so that the fields' units do not decide
        loadings = loadings * np.sqrt(problem.field_weights)[field_of_site(problem), None]
    high, low = np.array([(column.max(), column.min()) for column in loadings.T]).T
    signs = np.where(high >= -low, 1.0, -1.0)
    for mode in np.flatnonzero(np.abs(high + low) < 1e-9 * high):
        tied = np.flatnonzero(np.abs(loadings[:, mode]) > (1 - 2e-9) * high[mode])
        signs[mode] = np.sign(loadings[site_order(problem, tied)[0], mode])
    return signs


def extend(found: Estimate) -> tuple[Loadings, Scores, dict[str, Array | None]]:
    """The model's two sides, and each smoothed mode's degrees of freedom on each."""
    problem = found.decomposer.problem
    T, basis = problem.steps.size, found.decomposer.space
    space, time = _in_space(found), _in_time(found)
    U, V = space.values, time.values
    A = B = np.eye(U.shape[1])
    smoothed = problem.options.smooth and bool(space.design or time.design)
    if smoothed:
        A, B = reorthogonalise(U, V, problem.source.weights)
        U = U @ A
    U = np.array(U, order="F")  # a mode at a time, as results have it
    signs = _signs(problem, U)
    U *= signs / np.sqrt(T)
    A, B = A * signs / np.sqrt(T), B * signs * np.sqrt(T)
    loadings = Loadings(
        covariates=problem.spatial,
        R=problem.R,
        values=U,
        expansion=space.expansion(A),
        basis_sizes=tuple(f.weights.shape[1] for f in basis.design.functions) if basis else (),
        smoothed=smoothed,
        omitted=None if space.omitted is None else space.omitted @ A**2,
    )
    scores = Scores(
        problem.temporal,
        problem.H,
        V @ B,
        time.expansion(B),
        time.series,
        B,
        None if time.omitted is None else time.omitted @ B**2,
    )
    return loadings, scores, {"space": space.freedom, "time": time.freedom}

"""Measuring, on held-out sites, what the modes leave: for error bars and for kriging."""

from collections.abc import Iterator

import numpy as np

from scieof_xr._core import kriging
from scieof_xr._core.neighbours import nearest, neighbours_of
from scieof_xr._core.rank import without_rows
from scieof_xr._core.series import choose_kernels
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.extend import cycle_length, noise_variance, smoothed_mean, stepwise_scores
from scieof_xr._fitting.sides import standardising
from scieof_xr._fitting.validation import refits, sample_of, spatial_factors
from scieof_xr._state import Loadings, Residuals, Scores
from scieof_xr._types import Array

_SERIES = 150  # that choose the time kernel


def _held_out(found: Estimate) -> Iterator[tuple[Array, Array]]:
    """Each fold, and the sample's residuals from the modes and mean fitted without it."""
    decomposer, modes = found.decomposer, found.modes
    sample, Q, rows = sample_of(decomposer, modes), decomposer.sampled_basis, decomposer.plan.rows
    root = np.sqrt(decomposer.problem.source.weights[rows, None])
    level, m, factors = smoothed_mean(found)
    mean, trends = root * (modes.mean[rows, None] - level), found.trends
    trend, V = root * trends.values[rows], modes.scores[decomposer.plan.steps]
    kept = spatial_factors(decomposer, modes)

    def missed(values: Array, c: Array, factors: Array, fold: Array) -> Array:
        rest = c - Q[fold].T @ values[fold]
        return np.asarray(values - Q @ without_rows(rest, Q[fold], factors))

    for fold, fit in zip(sample.folds, refits(decomposer, modes, None), strict=True):
        left = sample.values + missed(mean, m, factors, fold) - Q @ fit.coefficients @ fit.scores.T
        if (used := trend.any(axis=0)).any():  # the refits lack the trends that the model has
            error = missed(trend[:, used], trends.coefficients[:, used], kept[:, used], fold)
            left -= error @ V[:, used].T
        yield fold, left / root


def _at_new_sites(
    found: Estimate, loadings: Loadings, seen: Array
) -> tuple[float, float, kriging.SpaceKernel | None]:
    """The mean squared error of the modes alone, the mean distance, and the tuned kernel."""
    rows, space = found.decomposer.plan.rows, loadings.space
    points, R = space.points(loadings.cells[rows]), loadings.R[rows]
    placed = bool(space.names) and np.isfinite(points).all()
    count = min(kriging.NEIGHBOURS, rows.size - max(map(len, found.decomposer.plan.folds)))
    squares, counts, x, gram, distance = [], [], [], [], []
    for fold, left in _held_out(found):
        squares.append(np.sum(left[fold] ** 2 * seen[fold], axis=1))
        counts.append(seen[fold].sum(axis=1))
        if placed:
            rest = np.delete(np.arange(rows.size), fold)
            index = rest[neighbours_of(points[rest], points[fold], count)]
            x.append(kriging.offsets((points, R), (points[fold], R[fold]), index, space.on_sphere))
            series = left[np.column_stack([fold, index])] * seen[fold, None]
            gram.append(series @ series.transpose(0, 2, 1))
            distance.append(nearest(points[rest], points[fold], 1)[0])
    steps = np.concatenate(counts)
    error = float(np.concatenate(squares).sum() / max(steps.sum(), 1))
    if not placed or not steps.any():
        return error, 0.0, None
    spread = standardising(loadings.R)[1]
    kernel = kriging.tune(np.concatenate(x), np.concatenate(gram), steps, spread, space.on_sphere)
    return error, float(np.concatenate(distance).mean()), kernel


def _time_kernel(found: Estimate, left: Array) -> Array:
    problem = found.decomposer.problem
    times = problem.times[found.decomposer.plan.steps]
    order = np.argsort(times)
    left = left[:: max(1, len(left) // _SERIES), order].T
    left = left / np.maximum(np.sqrt(np.mean(left**2, axis=0)), 1e-150)
    none = np.empty((times.size, 0))
    return np.asarray(choose_kernels(times[order], left, none, cycle_length(problem), True)[0])


def _score_excess(found: Estimate) -> Array:
    """The error of a score that a basis interpolates: its scatter, times a step's leverage."""
    modes, decomposer = found.modes, found.decomposer
    if decomposer.time is None:
        return np.zeros(modes.solution.s.size)
    T, s = len(modes.scores), np.maximum(modes.solution.s, 1e-150)
    left = stepwise_scores(found) / s - modes.scores[decomposer.plan.steps]
    used = min(decomposer.time.basis.size / T, 0.8)
    return np.asarray(np.minimum(np.mean(left**2, axis=0) * 2 * used / (1 - used) ** 2, 1 / T))


def calibrate(found: Estimate, loadings: Loadings, scores: Scores) -> Residuals:
    """Describe the residuals from the fit's sample."""
    decomposer, noise = found.decomposer, noise_variance(found)
    rows, steps, problem = decomposer.plan.rows, decomposer.plan.steps, decomposer.problem
    # Each mode carried to new times by its own kernel costs parameters that a short record lacks.
    leading = min(scores.values.shape[1], max(6, scores.steps.size // 20))
    excess, distance, space_kernel, time_kernel = 0.0, 0.0, None, None
    if rows.size:
        sample, w = sample_of(decomposer, found.modes), problem.source.weights[rows, None]
        values, U, V = sample.values / np.sqrt(w), loadings.values[rows], scores.values[steps]
        scatter = float(np.mean((w * (values - U @ V.T) ** 2)[sample.seen]))
        noise = max(scatter, noise if decomposer.raw is None else 1e-14 * float(np.mean(values**2)))
        if scores.expansion is not None:
            time_kernel = _time_kernel(found, values - U[:, :leading] @ V[:, :leading].T)
        if decomposer.space is not None:
            error, distance, space_kernel = _at_new_sites(found, loadings, sample.seen)
            excess = max(error - noise, noise * U.shape[1] / loadings.cells.size)
    return Residuals(
        noise=noise,
        site_excess=excess,
        site_distance=distance,
        score_excess=_score_excess(found),
        space_kernel=space_kernel,
        time_kernel=time_kernel,
        leading=leading,
        cycle=cycle_length(problem),
    )

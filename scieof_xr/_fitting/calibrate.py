"""Measuring, on held-out sites, what the modes leave: for error bars and for kriging."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scieof_xr._core.rank import without_rows
from scieof_xr._core.regression import standardising
from scieof_xr._fitting.estimate import Estimate
from scieof_xr._fitting.extend import noise_variance, smoothed_mean, stepwise_scores
from scieof_xr._fitting.validation import refits, sample_of, spatial_factors
from scieof_xr._gp import kriging
from scieof_xr._gp.residuals import SPANS, Residuals, persistence
from scieof_xr._state import Loadings, Scores
from scieof_xr._types import Array


def _held_out(found: Estimate) -> Iterator[kriging.Fold]:
    """Each fold, with the sample as the modes and mean that are fitted without it see it."""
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
        left = sample.values - Q @ fit.coefficients @ fit.scores.T
        if (used := trend.any(axis=0)).any():  # the refits lack the trends that the model has
            error = missed(trend[:, used], trends.coefficients[:, used], kept[:, used], fold)
            left -= error @ V[:, used].T
        modes_alone = (sample.values - left) / root
        yield kriging.Fold(fold, modes_alone, (left + missed(mean, m, factors, fold)) / root)


def _at_new_sites(found: Estimate, loadings: Loadings, seen: Array, fitted: Residuals) -> Residuals:
    """The residuals of the `fitted` sites, with what held-out sites add to them."""
    plan, problem = found.decomposer.plan, found.decomposer.problem
    space = problem.inputs.space
    points, R = space.points(problem.cells[plan.rows]), loadings.R[plan.rows]
    folds = list(_held_out(found))
    missed = np.vstack([np.where(seen[fold], left[fold], np.nan) for fold, _, left in folds])
    least = fitted.noise * loadings.values.shape[1] / problem.cells.size
    excess = max(np.nansum(missed**2) / max(np.sum(missed == missed), 1) - fitted.noise, least)
    kernel, distance = None, 0.0
    if space.names and np.isfinite(points).all() and not np.isnan(missed).all():
        spread = standardising(loadings.R)[1]
        kernel, distance, missed = kriging.tune_on_folds(
            points, R, folds, seen, spread, space.on_sphere
        )
    return replace(
        fitted,
        site_excess=float(excess),
        site_distance=distance,
        space_kernel=kernel,
        persistence=_persistence(found, missed),
    )


def _persistence(found: Estimate, series: Array) -> Array:
    times = found.decomposer.problem.times[found.decomposer.plan.steps]
    return persistence(series.T[np.argsort(times)], np.sort(times))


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
    plain = Residuals(noise, 0.0, 0.0, _score_excess(found), None, np.asarray(SPANS == 1, float))
    if not rows.size:
        return plain
    sample, w = sample_of(decomposer, found.modes), problem.source.weights[rows, None]
    values = sample.values / np.sqrt(w)
    left = np.where(sample.seen, values - loadings.values[rows] @ scores.values[steps].T, np.nan)
    least = noise if decomposer.raw is None else 1e-14 * float(np.mean(values**2))
    fitted = replace(plain, noise=max(float(np.nanmean(w * left**2)), least))
    if decomposer.space is None:
        return replace(fitted, persistence=_persistence(found, left))
    return _at_new_sites(found, loadings, sample.seen, fitted)

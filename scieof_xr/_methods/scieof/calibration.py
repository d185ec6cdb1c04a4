"""Measuring what the modes leave, at fitted and held-out sites: for error bars and kriging."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._core.rank import without_rows
from scieof_xr._core.regression import standardising
from scieof_xr._gp import kriging
from scieof_xr._gp.residuals import SPANS, Residuals, persistence
from scieof_xr._methods.modes import Modes
from scieof_xr._methods.scieof.loadings import LoadingsInBasis
from scieof_xr._types import Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """Modes, the `times` of their steps, and their final `loadings` and `scores`.

    The `noise` variance is that about the unsmoothed modes; with `least_squares`, no other modes
    can leave less. `score_excess` is each score's error variance at a new time.
    """

    modes: Modes
    times: Array
    loadings: Array
    scores: Array
    noise: float
    score_excess: Array
    least_squares: bool = True

    def at_fitted_sites(self) -> Residuals:
        """The residuals of a model that knows no other sites."""
        if not self.modes.moments.plan.rows.size:
            return self._white(self.noise)
        noise, left = self._left()
        return replace(self._white(noise), persistence=self._persistence(left))

    def at_new_sites(self, fitted: LoadingsInBasis) -> Residuals:
        """The residuals of the fitted sites, with what held-out sites add to them."""
        noise, seen, rows = self._left()[0], self.modes.moments.seen, self.modes.moments.plan.rows
        sites, folds = fitted.space.rows, list(_held_out(fitted))
        missed = np.vstack([np.where(seen[fold], left[fold], np.nan) for fold, _, left in folds])
        least = noise * self.loadings.shape[1] / len(self.loadings)
        excess = max(np.nansum(missed**2) / max(np.sum(missed == missed), 1) - noise, least)
        kernel, distance, points = None, 0.0, sites.points[rows]
        if points.size and np.isfinite(points).all() and not np.isnan(missed).all():
            spread = standardising(sites.covariates)[1]
            kernel, distance, missed = kriging.tune_on_folds(
                points, sites.covariates[rows], folds, seen, spread, fitted.space.on_sphere
            )
        return replace(
            self._white(noise),
            site_excess=float(excess),
            site_distance=distance,
            space_kernel=kernel,
            persistence=self._persistence(missed),
        )

    def _white(self, noise: float) -> Residuals:
        return Residuals(noise, 0.0, 0.0, self.score_excess, None, np.asarray(SPANS == 1, float))

    def _left(self) -> tuple[float, Array]:
        """The weighted variance of the sample's residuals, and those (row, step), with gaps."""
        plan, sample = self.modes.moments.plan, self.modes.sample
        w = self.modes.weights[plan.rows, None]
        values = sample.values / np.sqrt(w)
        fit = self.loadings[plan.rows] @ self.scores[plan.steps].T
        left = np.where(sample.seen, values - fit, np.nan)
        least = self.noise if self.least_squares else 1e-14 * float(np.mean(sample.values**2))
        return max(float(np.nanmean(w * left**2)), least), left

    def _persistence(self, series: Array) -> Array:
        times = self.times[self.modes.moments.plan.steps]
        return persistence(series.T[np.argsort(times)], np.sort(times))


def _held_out(fitted: LoadingsInBasis) -> Iterator[kriging.Fold]:
    """Each fold, with the sample as the modes and mean that are fitted without it see it."""
    modes, Q, trends = fitted.modes, fitted.sampled_basis, fitted.trends
    sample, plan = modes.sample, modes.moments.plan
    root = np.sqrt(modes.weights[plan.rows, None])
    level, m, factors = fitted.split_maps(modes.mean[:, None])
    mean = root * (modes.mean[plan.rows, None] - level)
    trend, V, kept = root * trends.values[plan.rows], modes.scores[plan.steps], fitted.fold_factors

    def missed(values: Array, c: Array, factors: Array, fold: Array) -> Array:
        rest = c - Q[fold].T @ values[fold]
        return np.asarray(values - Q @ without_rows(rest, Q[fold], factors))

    for fold, fit in zip(sample.folds, fitted.refits(), strict=True):
        left = sample.values - Q @ fit.coefficients @ fit.scores.T
        if (used := trend.any(axis=0)).any():  # the refits lack the trends that the model has
            error = missed(trend[:, used], trends.coefficients[:, used], kept[:, used], fold)
            left -= error @ V[:, used].T
        modes_alone = (sample.values - left) / root
        yield kriging.Fold(fold, modes_alone, (left + missed(mean, m, factors, fold)) / root)

"""Universal kriging with the product-sum covariance, from 40 space-time neighbours.

The covariance is C_s + C_t + alpha C_s C_t with exponential C_s and C_t, estimated by likelihood
on a subsample (`_product_sum`). Where the paper leaves a choice:

- There is a nugget. Distances on the sphere are chords.
- The drift is linear in R, H and F, with slopes by generalised least squares on the subsample.
  Its constant is estimated anew in each neighbourhood. From 30 sites on, the slope of each H is a
  quadratic trend surface. The paper has one slope for all sites, which cannot follow a forcing
  whose effect varies in space; for that version, pass those covariates in F.
- "Nearest" needs an exchange rate between space and time. Here the neighbours are the nearest
  sites at each of the nearest times, and validation divides the 40 between the two (40 x 1,
  20 x 2, ..., 1 x 40), separately for new sites, new times and both. Entries at fitted sites and
  times use three times. A missing neighbour gives way to the next nearest site.
- The variance is that of ordinary kriging plus the nugget, scaled for each of those three kinds
  of entry to match the validation errors. It leaves out the uncertainty of the slopes.
"""

from dataclasses import dataclass

import numpy as np

from scieof_xr._types import Array
from scieof_xr.baselines._design import Whitening
from scieof_xr.baselines._local_kriging import Axis, krige_entries
from scieof_xr.baselines._product_sum import ProductSum, fit_product_sum
from scieof_xr.baselines._sample import (
    Sample,
    match_sites,
    match_times,
    training_data,
    wanted_entries,
)

NAME = "Universal kriging"
_SURFACE_SITES = 30
_LIKELIHOOD_FLOATS = 3e7
_LEAST_SQUARES_ENTRIES = 50_000
_VALIDATION_SITES = 250
_VALIDATION_ENTRIES = 8000


class _DriftTerms:
    """The drift's terms: R, each H times a trend surface, then F."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._centre = sample, sample.points.mean(axis=0)
        enough = len(np.unique(sample.points, axis=0)) >= _SURFACE_SITES
        self._axes = sample.points.shape[1] if enough else 0

    def at(self, i: Array, j: Array) -> Array:
        """The terms (m, terms) at the m fitted entries with sites `i` and times `j`."""
        s = self._sample
        varying = self._surface(s.points[i])[:, :, None] * self._centred(s.H[j])[:, None, :]
        return np.hstack([s.R[i], varying.reshape(len(i), -1), s.F[:, i, j].T])

    def drift(self, target: Sample, slopes: Array) -> Array:
        """The terms' sum (n, T) over a target, with one of the `slopes` for each term."""
        of_R, of_H, b = np.split(slopes, [target.R.shape[1], slopes.size - len(target.F)])
        surface, H = self._surface(target.points), self._centred(target.H)
        varying = surface @ of_H.reshape(surface.shape[1], H.shape[1]) @ H.T
        return np.asarray((target.R @ of_R)[:, None] + varying + np.tensordot(b, target.F, 1))

    def _surface(self, points: Array) -> Array:
        x = np.column_stack([np.ones(len(points)), (points - self._centre)[:, : self._axes]])
        first, second = np.triu_indices(x.shape[1])
        return np.asarray(x[:, first] * x[:, second])

    def _centred(self, H: Array) -> Array:
        # The median leaves a constant covariate at exactly zero, where the mean may round.
        return np.asarray(H - np.median(self._sample.H, axis=0))


@dataclass(frozen=True)
class _KrigingPlan:
    """How to krige one kind of entry."""

    shape: tuple[int, int]
    variance_factor: float = 1.0


@dataclass(frozen=True, eq=False)
class FittedKriging:
    """Universal kriging, fitted."""

    sample: Sample
    terms: _DriftTerms
    intercept: float
    slopes: Array
    covariance: ProductSum
    residuals: Array
    plans: dict[
        tuple[bool, bool], _KrigingPlan
    ]  # by whether the site is new and whether the time is

    @property
    def coefficients(self) -> Array:
        """b, one for each F in its own units."""
        return self.slopes[self.slopes.size - len(self.sample.F) :]

    def predict(self, target: Sample) -> tuple[Array, Array]:
        """The mean and standard deviation of a new observation, each (n, T); NaN where an F is."""
        wanted = wanted_entries(self.sample, target)
        new_sites = match_sites(self.sample, target) < 0
        new_times = match_times(self.sample, target) < 0
        space = Axis(self.sample.points, target.points)
        time = Axis(self.sample.times[:, None], target.times[:, None])
        mean, variance = np.full((2, *target.shape), np.nan)
        for (new_site, new_time), plan in self.plans.items():
            i, j = np.nonzero(wanted & np.outer(new_sites == new_site, new_times == new_time))
            mean[i, j], variance[i, j] = krige_entries(
                self.covariance, self.residuals, space, time, (i, j), plan.shape
            )
            variance[i, j] *= plan.variance_factor
        return mean + self.intercept + self.terms.drift(target, self.slopes), np.sqrt(variance)


def work(entries: int, neighbours: int) -> float:
    """The floats that a fit holds beyond its copies of the data."""
    return _LIKELIHOOD_FLOATS + 1e3 * min(neighbours, entries) ** 2


def fit_kriging(sample: Sample, Z: Array, *, neighbours: int = 40, seed: int = 0) -> FittedKriging:
    """Fit the drift and the covariance, and choose the shape of the neighbourhoods.

    Parameters
    ----------
    sample : Sample
        The n sites and T times, with their covariates.
    Z : (n, T) array
        The response, NaN where it is missing.
    neighbours : int
        The most observations that one prediction uses.
    seed : int
        Picks the subsamples for the likelihood and for validation.

    Returns
    -------
    FittedKriging
        The slopes, the covariance, and the residuals (n, T) to krige from.
    """
    sample, Z = training_data(sample, Z, NAME, work(np.size(Z), neighbours))
    rng, observed, terms = np.random.default_rng(seed), ~np.isnan(Z), _DriftTerms(sample)
    i, j = _some_entries(observed, _LEAST_SQUARES_ENTRIES, rng)
    rows, level = terms.at(i, j), Z[i, j].mean()
    design = Whitening(rows)
    start = design(rows)[:, 1:].T @ (Z[i, j] - level)

    def columns(i: Array, j: Array) -> Array:
        X = design(terms.at(i, j))[:, 1:]
        return np.column_stack([Z[i, j] - level - X @ start, X])

    covariance, shift = fit_product_sum(sample, observed, columns, rng)
    slopes = design.slopes(start + shift)
    residuals = Z - terms.drift(sample, slopes)
    intercept = float(np.nanmean(residuals))
    residuals -= intercept
    plans = _choose_plans(sample, covariance, residuals, neighbours, rng)
    return FittedKriging(sample, terms, intercept, slopes, covariance, residuals, plans)


def _some_entries(among: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Up to `count` random entries, sorted by site."""
    return np.divmod(np.sort(rng.permutation(np.flatnonzero(among))[:count]), among.shape[1])


def _choose_plans(
    sample: Sample, model: ProductSum, residuals: Array, neighbours: int, rng: np.random.Generator
) -> dict[tuple[bool, bool], _KrigingPlan]:
    """Predict fitted entries without their own site, time or both, from grids of each shape."""
    n, T = sample.shape

    def shape(n_times: int) -> tuple[int, int]:
        n_sites = min(n, neighbours // min(n_times, T, neighbours))
        return n_sites, min(T, neighbours // n_sites)

    shapes = sorted({shape(k) for k in (1, 2, 3, 4, 5, 8, 13, 20, neighbours)})
    observed = ~np.isnan(residuals)
    # An entry beside a gap costs ten times as much.
    count = _VALIDATION_ENTRIES if observed.all() else _VALIDATION_ENTRIES // 8
    observed[rng.permutation(n)[_VALIDATION_SITES:]] = False
    i, j = _some_entries(observed, count, rng)
    plans = {(False, False): _KrigingPlan(shape(3))}
    for new_site, new_time in ((True, False), (False, True), (True, True)):
        space = Axis(sample.points, sample.points, np.arange(n) if new_site else None)
        time = Axis(
            sample.times[:, None], sample.times[:, None], np.arange(T) if new_time else None
        )
        trials = []
        for grid in shapes:
            mean, variance = krige_entries(model, residuals, space, time, (i, j), grid)
            error = float(np.mean((residuals[i, j] - mean) ** 2))
            trials.append((error, _KrigingPlan(grid, error / float(variance.mean()))))
        plans[new_site, new_time] = min(trials, key=lambda trial: trial[0])[1]
    return plans

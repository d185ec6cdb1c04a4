"""The sampling error of each site's linear trend.

A trend is one broad scale, so flipping signs proves nothing. Its error comes from the noise's
spectrum at the lowest frequencies, and so only the broadest cosines of the residuals are used.
Weather, cycles and a variance that follows the seasons then hardly matter.
Those cosines are taken to have the spectrum of an AR(1) series. Its memory is never known well,
so the error is averaged over the restricted likelihood of the memory r. The prior is sqrt(1 - r^2):
a uniform one lets near-random walks widen every short record's interval, and a steeper one leaves
short, red records uncovered (benchmarks/trend_intervals.py).

A trend that bends leaves residuals like a random walk's, which would hide the plainest warming. So
the average also covers, at even odds, a trend with a parabola whose standard deviation is the
line's own size. Without a trend that parabola is small, so the test keeps its level.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import stdtr, stdtrit

from scieof_xr._inference.significance import LEAST_FREEDOM
from scieof_xr._inference.site_fits import (
    Regressors,
    SiteRegressions,
    fit_sites,
    less_terms,
    normal_inverses,
)
from scieof_xr._types import Array

_COSINES = 32  # more narrow the intervals by under a tenth, and trust the AR(1) shape further
_HARMONICS = 4
# The memories that are tried are the sines of these, so they crowd where the spectrum changes fast.
_ANGLES = np.pi * ((np.arange(32) + 0.5) / 32 - 0.5)


@dataclass(frozen=True, eq=False)
class TrendErrors:
    """Each site's standard `error` of the slope, and the degrees of `freedom` of its t law."""

    error: Array
    freedom: Array

    def p_value(self, slope: Array) -> Array:
        """Two-sided, for no trend."""
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact line has no error
            return np.asarray(2 * stdtr(self.freedom, -np.abs(slope) / self.error))

    def margin(self, level: float) -> Array:
        """Half the width of the interval at 1 - level."""
        return np.asarray(-stdtrit(self.freedom, level / 2) * self.error)


@lru_cache(maxsize=8)
def _cosines(count: int) -> Array:
    """The broadest orthonormal cosines on `count` steps, as (step, cosine), with no constant."""
    k = np.arange(1, min(_COSINES, count - 1) + 1)
    phase = np.outer(np.arange(count) + 0.5, np.pi * k / count)
    return np.asarray(np.cos(phase) * np.sqrt(2 / count))


def _errors(
    line: Array, bend: Array, noise: Array, free: Array, rise: Array, count: int
) -> tuple[Array, Array]:
    """The standard error of the noise's product with a line of unit length, and its freedom.

    `line`, the parabola `bend` of unit length, and `noise` are (site, cosine) coefficients on
    `count` steps. `free` is the share of each cosine that the other terms left, and `rise`
    (site, 1) is the data's product with the line.
    """
    frequency = np.sin(np.pi * np.arange(1, noise.shape[1] + 1) / (2 * count))[:, None] ** 2
    memory = np.sin(_ANGLES)
    precision = (1 - memory) ** 2 + 4 * memory * frequency / frequency[-1]  # (cosine, memory)
    of_line, freedom = line**2 @ precision, free.sum(axis=1, keepdims=True) - 1

    def product(a: Array, b: Array) -> Array:
        """Under each memory, and net of the line."""
        along = ((line * a) @ precision) * ((line * b) @ precision) / of_line
        return np.asarray((a * b) @ precision - along)

    tiny = np.finfo(float).tiny
    squares, of_bend, bent = product(noise, noise), product(bend, bend), product(bend, noise) ** 2
    # A bend with the variance rise^2 adds a rank-one term to the noise's covariance.
    scale = np.maximum((squares - bent / of_bend) / freedom, tiny)
    kept = np.maximum(scale / (scale + rise**2 * of_bend), tiny)
    squares = np.array([squares, squares - (1 - kept) * bent / of_bend])  # (shape, site, memory)
    log_scale = np.log(np.maximum(squares / freedom, tiny))
    likelihood = (free @ np.log(precision) - np.log(of_line) - freedom * log_scale) / 2
    likelihood[1] += np.log(kept) / 2
    weights = np.exp(likelihood - likelihood.max(axis=(0, 2), keepdims=True)) * np.cos(_ANGLES) ** 2
    weights /= weights.sum(axis=(0, 2), keepdims=True)
    finer = 1 - np.sum(line**2, axis=1, keepdims=True)  # as if at the finest cosine's frequency
    log_variance = log_scale + np.log(line**2 @ (1 / precision) + finer / precision[-1])
    mean = np.sum(weights * log_variance, axis=(0, 2))
    spread = np.sum(weights * (log_variance - mean[:, None]) ** 2, axis=(0, 2))
    # Satterthwaite's rule: the log of a variance with f degrees of freedom has the variance 2 / f.
    return np.exp(mean / 2), 2 / (2 / freedom[:, 0] + spread)


def _of_one_count(
    fits: SiteRegressions, given: Regressors, sites: Array, count: int
) -> TrendErrors:
    """The errors of sites that have `count` values each. Their gaps are closed up."""
    cosines, Y = _cosines(count), fits.anomalies.take(sites, axis=1).T
    if count == len(given.values):
        line, free = given.values.T, 1 - np.sum((given.terms.T @ cosines) ** 2, axis=0)[None]
    else:
        seen = fits.seen.take(sites, axis=1)
        rows = np.nonzero(seen.T)[1].reshape(sites.size, count)
        Y, line, terms = np.take_along_axis(Y, rows, 1), given.values[rows, 0], given.terms[rows]
        inverse = normal_inverses(seen.astype(np.float64), given.terms)[0]
        line -= (terms @ (inverse @ (terms.mT @ line[..., None])))[..., 0]
        along = terms.mT @ cosines
        free = 1 - np.sum(along * (inverse @ along), axis=1)
    length = np.linalg.norm(line, axis=1, keepdims=True)
    line, rise = line / length, fits.slope[sites] * length
    line, bend = line @ cosines, line**2 @ cosines
    bend /= np.linalg.norm(bend, axis=1, keepdims=True)
    error, freedom = _errors(line, bend, Y @ cosines - rise * line, free, rise, count)
    return TrendErrors(error / length[:, 0], freedom)


def with_calendar_cycles(given: Regressors) -> Regressors:
    """The same, with the calendar's cycles among the terms, where the record can show them."""
    times, terms = given.times, given.terms
    span, step = np.ptp(times), np.median(np.diff(times))
    turns = np.array([k / p for p in given.periods for k in range(1, _HARMONICS + 1) if span > p])
    phase = 2 * np.pi * np.outer(times - times[0], turns[turns * step < 0.49])
    waves = np.hstack([np.cos(phase), np.sin(phase)]) / np.sqrt(times.size / 2)
    waves, size, _ = np.linalg.svd(waves - terms @ (terms.T @ waves), full_matrices=False)
    terms = np.hstack([terms, waves[:, size > 0.5]])  # the others are mostly among the terms
    if terms.shape[1] == given.terms.shape[1] or times.size - terms.shape[1] < LEAST_FREEDOM:
        return given
    return replace(given, values=less_terms(given.values, terms), terms=terms, own_terms=terms)


def trend_errors(values: Array, plain: Regressors, cyclic: Regressors) -> tuple[Array, TrendErrors]:
    """The slope of (step, site) values on the one series of `plain`, and its error.

    The steps ascend. `cyclic` is from `with_calendar_cycles`. A cycle that was left in is no noise,
    but it tilts the line. So the noise is what it leaves, and the tilt is added to the error. The
    error is NaN for a constant site, and with too few values.
    """
    fits = fit_sites(values, plain)
    slope, squares = fits.slope[:, 0], fits.squares[:, 0]
    varies = np.isfinite(fits.correlation[:, 0])
    if cyclic is not plain:
        fits = fit_sites(values, cyclic)
    error, freedom = np.full((2, slope.size), np.nan)
    tested = varies & np.isfinite(fits.slope[:, 0]) & (fits.freedom >= LEAST_FREEDOM)
    counts = fits.seen.sum(axis=0)
    for count in np.unique(counts[tested]).tolist():
        sites = np.flatnonzero(tested & (counts == count))
        found = _of_one_count(fits, cyclic, sites, count)
        error[sites], freedom[sites] = found.error, found.freedom
    # Noise alone tilts the line by as much as fitting the cycles adds to the slope's variance.
    added = error**2 * (1 - fits.squares[:, 0] / squares)
    tilt = np.maximum((slope - fits.slope[:, 0]) ** 2 - added, 0)
    return slope, TrendErrors(np.sqrt(error**2 + tilt), freedom)

"""Predictive standard deviations from leave-one-out errors, for the two low-rank methods."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.neighbours import usual_step
from scieof_xr._types import Array
from scieof_xr.baselines._sample import Sample, match_sites, match_times

_PRIOR_COUNT = 10  # a site's or time's own errors are shrunk to the pooled by this many entries


@dataclass(frozen=True, eq=False)
class Spread:
    """Error variances by the kind of entry.

    They grow beyond the first and last fitted times, but not with distance from the fitted sites.
    """

    new_site: Array  # at each fitted time
    new_time: Array  # at each fitted site
    both_new: float
    neither_new: float
    one_step_beyond: float  # what extrapolating in time adds to interpolating

    @classmethod
    def from_errors(
        cls, new_site: Array, new_time: Array, both_new: Array, gap_variance: float
    ) -> "Spread":
        """Summarise (site, time) errors made without the site, the time or both; NaN at gaps."""
        by_time, by_site = _column_variances(new_site), _column_variances(new_time.T)
        neither = min(by_time.mean(), by_site.mean(), gap_variance)
        # Leaving out the first or the last time is extrapolating by one step.
        beyond = max(np.nanmean(new_time[:, [0, -1]] ** 2) - by_site.mean(), 0.0)
        return cls(by_time, by_site, float(np.nanmean(both_new**2)), float(neither), float(beyond))

    def std(self, fitted: Sample, target: Sample) -> Array:
        """The standard deviation of a new observation at every entry of the target."""
        sites, known_time = match_sites(fitted, target), match_times(fitted, target) >= 0
        extra = max(self.both_new - self.new_site.mean(), 0.0)
        at_new = np.interp(target.times, fitted.times, self.new_site) + extra * ~known_time
        at_known = np.where(known_time, self.neither_new, self.new_time[sites, None])
        outside = target.times - np.clip(target.times, fitted.times[0], fitted.times[-1])
        growth = self.one_step_beyond * (outside / usual_step(fitted.times)) ** 2
        return np.asarray(np.sqrt(np.where(sites[:, None] >= 0, at_known, at_new) + growth))


def _column_variances(errors: Array) -> Array:
    squares = errors**2
    total = np.nansum(squares, axis=0) + _PRIOR_COUNT * np.nanmean(squares)
    return np.asarray(total / (np.isfinite(squares).sum(axis=0) + _PRIOR_COUNT))

"""The modes of the anchor sites, and scores and filled maps that use nothing later than their step.

The scores follow a Kalman filter in which each mode is an autoregression of order 1. A gap takes
the modes' value, plus what they last left at its site, damped by that site's persistence.
"""

from dataclasses import dataclass

import numpy as np

from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._methods.forecast.regression import mean_square, persistence, regress
from scieof_xr._types import Array

_ROUNDING = 1e-12  # of a variance


@dataclass(frozen=True, eq=False)
class Tracker:
    """Orthonormal `vectors` (anchor, mode) of the anchors' anomalies times `root`.

    Each mode has its `variance` and `damping` in a step. `noise` is the variance of the first mode
    that is left out: a smooth rest does not average out over the sites as independent noise would.
    """

    root: Array
    vectors: Array
    variance: Array
    damping: Array
    noise: float

    def track(self, anomalies: Array, before: Array) -> tuple[Array, Array]:
        """Scores (step, mode) of anomalies (anchor, step), and the variances of their errors.

        `before` holds each step's predecessor, which stands earlier, or -1.
        """
        V, absent = self.vectors, np.isnan(anomalies)
        scores = np.where(absent, 0, anomalies).T @ (V * self.root[:, None])
        errors, unit = np.zeros(scores.shape), np.eye(V.shape[1])
        last, covariance = -1, unit
        for step in np.flatnonzero(absent.any(axis=0)).tolist():
            damping = self.damping * (before[step] >= 0)
            prior, spread = (
                damping * scores[before[step]],
                np.diag(self.variance * (1 - damping**2)),
            )
            if before[step] == last:
                spread += damping[:, None] * covariance * damping
            hidden = V[absent[:, step]]
            lost = hidden.T @ hidden
            gain = np.linalg.solve(spread @ (unit - lost) + self.noise * unit, spread)
            scores[step] += lost @ (prior + gain @ (scores[step] - prior + lost @ prior))
            last, covariance = step, self.noise * lost @ gain @ lost
            errors[step] = covariance.diagonal()
        return scores, np.maximum(errors, 0)


@dataclass(frozen=True, eq=False)
class ScorePatterns:
    """Each site's regression on the scores, as `values` (site, mode).

    What they leave has the variance `rest`, and the `damping` in a step.
    """

    values: Array
    rest: Array
    damping: Array

    def fill(self, anomalies: Array, scores: Array, before: Array) -> tuple[Array, Array]:
        """The anomalies (site, step) without gaps, and the variance of the rest's error in them."""
        errors = np.zeros(anomalies.shape)
        gappy = np.flatnonzero(np.isnan(anomalies).any(axis=1))
        if not gappy.size:
            return anomalies, errors
        own, modal = anomalies[gappy], self.values[gappy] @ scores.T
        step, absent = np.arange(len(before)), np.isnan(own)
        latest = np.maximum.accumulate(np.where(absent, -1, step), axis=1)
        first = np.maximum.accumulate(np.where(before < 0, step, 0))
        kept = np.where(latest >= first, self.damping[gappy, None] ** (step - latest), 0)
        rest = np.take_along_axis(np.where(absent, 0, own - modal), latest, axis=1)
        filled = anomalies.copy()
        filled[gappy] = np.where(absent, modal + kept * rest, own)
        errors[gappy] = self.rest[gappy, None] * (1 - kept**2)
        return filled, errors


def fit_patterns(anomalies: Array, scores: Array, before: Array, tracker: Tracker) -> ScorePatterns:
    """From anomalies (site, step) and scores (step, mode). Gaps shrink the weak modes most."""
    values = regress(anomalies, scores, float(tracker.variance.sum()))
    rest = anomalies - values @ scores.T
    return ScorePatterns(values, mean_square(rest), persistence(rest, before))


def _tracker(filled: Array, root: Array, before: Array, rank: int) -> Tracker:
    weighted = filled * root[:, None]
    vectors, singular, scores = truncated_svd(weighted, rank + 1)
    variances = singular**2 / weighted.shape[1]
    floor = _ROUNDING * variances[0] or 1.0
    noise = max(float(variances[rank:].sum()), floor)
    damping = persistence(scores.T[:rank], before)
    return Tracker(root, vectors[:, :rank], np.maximum(variances[:rank], floor), damping, noise)


def fit_tracker(anomalies: Array, root: Array, before: Array, rank: int) -> Tracker:
    """The leading modes of anomalies (anchor, step), with gaps filled from a first estimate."""
    absent = np.isnan(anomalies)
    if not absent.any():
        return _tracker(anomalies, root, before, rank)
    first = _tracker(np.where(absent, 0, anomalies), root, before, rank)
    scores = first.track(anomalies, before)[0]
    filled = fit_patterns(anomalies, scores, before, first).fill(anomalies, scores, before)[0]
    return _tracker(filled, root, before, rank)

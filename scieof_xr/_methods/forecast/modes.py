"""The modes of the anchor sites, and scores and filled maps that use nothing later than their step.

The scores follow a Kalman filter under a vector autoregression of order 1. A gap takes
the modes' value, plus what they last left at its site, damped by that site's persistence.
"""

from dataclasses import dataclass, replace

import numpy as np

from scieof_xr._core.spectrum import truncated_svd
from scieof_xr._methods.forecast.regression import (
    likeliest_ridge,
    mean_square,
    persistence,
    ratio,
    regress,
)
from scieof_xr._types import Array

_ROUNDING = 1e-12  # of a variance


@dataclass(frozen=True, eq=False)
class Tracker:
    """Orthonormal `vectors` (anchor, mode) of the anchors' anomalies times `root`.

    Each mode has its `variance`. A step multiplies the scores by the `transition` (mode, mode) and
    adds errors of the variances `innovation`. `noise` is the variance of the first mode that is
    left out: a smooth rest does not average out over the sites as independent noise would.
    """

    root: Array
    vectors: Array
    variance: Array
    transition: Array
    innovation: Array
    noise: float

    def track(self, anomalies: Array, before: Array, smooth: bool = False) -> tuple[Array, Array]:
        """Scores (step, mode) of anomalies (anchor, step), and the variances of their errors.

        `before` holds each step's predecessor, which is the step next to it, or -1. With `smooth`,
        a step with gaps also learns from the rest of its run (Rauch, Tung and Striebel 1965).
        """
        V, absent, A = self.vectors, np.isnan(anomalies), self.transition
        scores = np.where(absent, 0, anomalies).T @ (V * self.root[:, None])
        errors, unit = np.zeros(scores.shape), np.eye(V.shape[1])
        innovation = np.diag(self.innovation)
        last, covariance, backwards = -1, unit, []
        for step in np.flatnonzero(absent.any(axis=0)).tolist():
            prior, spread = np.zeros(len(unit)), np.diag(self.variance)
            if before[step] >= 0:
                prior, spread = A @ scores[step - 1], innovation
                if step - 1 == last:
                    spread = spread + A @ covariance @ A.T
            hidden = V[absent[:, step]]
            lost = hidden.T @ hidden
            gain = np.linalg.solve(spread @ (unit - lost) + self.noise * unit, spread)
            scores[step] += lost @ (prior + gain @ (scores[step] - prior + lost @ prior))
            last, covariance = step, self.noise * lost @ gain @ lost
            errors[step] = covariance.diagonal()
            if smooth and step + 1 < len(before) and before[step + 1] >= 0:
                ahead = A @ covariance
                backwards.append((step, np.linalg.solve(innovation + ahead @ A.T, ahead)))
        for step, gain in reversed(backwards):
            scores[step] += (scores[step + 1] - A @ scores[step]) @ gain
        return scores, np.maximum(errors, 0)


@dataclass(frozen=True, eq=False)
class ScorePatterns:
    """Each site's regression on the scores, as `values` (site, mode).

    What they leave has the variance `rest`, and the `damping` in a step.
    """

    values: Array
    rest: Array
    damping: Array

    def leaving(self, rest: Array, before: Array) -> "ScorePatterns":
        """With the variance and the damping of this `rest` (site, step)."""
        return ScorePatterns(self.values, mean_square(rest), persistence(rest, before))

    def fill(
        self, anomalies: Array, scores: Array, before: Array, smooth: bool = False
    ) -> tuple[Array, Array]:
        """The anomalies (site, step) without gaps, and the share of the rest that is unknown.

        With `smooth`, a gap also learns from the site's next value in its run.
        """
        shares = np.zeros(anomalies.shape)
        gappy = np.flatnonzero(np.isnan(anomalies).any(axis=1))
        if not gappy.size:
            return anomalies, shares
        own, modal = anomalies[gappy], self.values[gappy] @ scores.T
        rest, damping, first = own - modal, self.damping[gappy, None], before < 0
        latest, kept = _latest(rest, damping, first)
        guess, unknown = kept * latest, 1 - kept**2
        if smooth:
            ends = np.append(first[1:], True)[::-1]
            later, kept = (one[:, ::-1] for one in _latest(rest[:, ::-1], damping, ends))
            guess += ratio(unknown * kept, 1 - kept**2 * (1 - unknown)) * (later - kept * guess)
        filled = anomalies.copy()
        filled[gappy] = np.where(np.isnan(own), modal + guess, own)
        shares[gappy] = unknown
        return filled, shares


def _latest(values: Array, damping: Array, first: Array) -> tuple[Array, Array]:
    """The last present value (series, step) since a `first` step, and the damping over its age."""
    step, absent = np.arange(first.size), np.isnan(values)
    latest = np.maximum.accumulate(np.where(absent, -1, step), axis=1)
    within = latest >= np.maximum.accumulate(np.where(first, step, 0))
    found = np.take_along_axis(np.where(absent, 0, values), latest, axis=1)
    return found, np.where(within, damping ** (step - latest), 0)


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
    variances = np.maximum(variances[:rank], floor)
    transition, innovation = _transition(scores[:, :rank] * singular[:rank], before)
    return Tracker(root, vectors[:, :rank], variances, transition, innovation + floor, noise)


def _transition(scores: Array, before: Array) -> tuple[Array, Array]:
    """A step's matrix, and the variances of its errors, for scores (step, mode).

    Each half of the record is forecast from the other. A mode draws on the other modes if that
    beats its own persistence there, and its variance is that of those forecasts.
    """
    now, following = scores[before[before >= 0]], scores[before >= 0]
    own, half = persistence(scores.T, before), np.arange(len(now)) < len(now) / 2
    if len(now) < 2:
        return np.diag(own), mean_square(scores.T)
    left = following - own * now

    def more(rows: Array) -> Array:
        X, Y = now[rows], left[rows]
        return likeliest_ridge(X.T @ X, X.T @ Y, (Y**2).sum(axis=0), len(X))[0]

    missed = left - np.where(half[:, None], now @ more(~half), now @ more(half))
    alone, helped = mean_square(left.T), mean_square(missed.T)
    matrix = np.diag(own) + (more(half | ~half) * (helped < alone)).T
    return matrix / max(np.abs(np.linalg.eigvals(matrix)).max(), 1), np.minimum(alone, helped)


def fit_tracker(anomalies: Array, root: Array, before: Array, rank: int) -> Tracker:
    """The leading modes of anomalies (anchor, step), with gaps filled from a first estimate."""
    absent = np.isnan(anomalies)
    if not absent.any():
        return _tracker(anomalies, root, before, rank)
    first = _tracker(np.where(absent, 0, anomalies), root, before, rank)
    scores = first.track(anomalies, before)[0]
    filled = fit_patterns(anomalies, scores, before, first).fill(anomalies, scores, before)[0]
    return _tracker(filled, root, before, rank)


def with_noise_of(tracker: Tracker, rest: Array) -> Tracker:
    """The tracker, if what other modes left of unseen maps (anchor, step) is no noisier.

    Their noise along a pattern is the mean of their eigenvalues, with those as weights.
    """
    weighted = np.nan_to_num(rest) * tracker.root[:, None]
    gram = weighted.T @ weighted
    total = gram.trace() * len(gram)
    noise = ratio(np.sum(np.triu(gram, 1) ** 2) * 2, np.array(total))  # the diagonal is sampling
    return replace(tracker, noise=max(tracker.noise, float(noise)))

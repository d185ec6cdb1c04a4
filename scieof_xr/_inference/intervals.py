"""From refits to intervals, standard errors and stability."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, logit, stdtrit

from scieof_xr._core.orthonormal import Orthonormal
from scieof_xr._inference.completing import Information
from scieof_xr._inference.resampling import Refit
from scieof_xr._types import Array

_BAND = 8  # functions in the first band that smoothing treats alike; each next has twice as many


@dataclass(frozen=True, eq=False)
class Interval:
    """Lower and upper ends."""

    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class SamplingError:
    """The sampling error of a model. `loadings_std` is (site, mode)."""

    b: Interval
    shares: Interval
    loadings_std: Array
    stability: Array


@dataclass(frozen=True, eq=False)
class Patterns:
    """A model's unrotated `loadings`, (spatial function, mode), and what users see of them.

    The functions are orthonormal once multiplied by the root of `weights`. `basis` gives their
    values at the sites, or is None if each is a site. If the loadings are `smoothed`, the
    smoothest come first. `rotate` rotates any loadings by the rule that gave `rotation`.
    """

    loadings: Array
    weights: Array
    basis: Orthonormal | None
    smoothed: bool
    rotation: Array
    rotate: Callable[[Array], Array] | None

    def at_sites(self, coefficients: Array) -> Array:
        """The (site, column) values of these coefficients."""
        return coefficients if self.basis is None else self.basis.values(coefficients)


@dataclass(frozen=True, eq=False)
class Estimates:
    """A model's b and shares of variance, the `information` in its record, and the blocks."""

    b: Array
    shares: Array
    information: Information
    blocks: int


def congruence(A: Array, B: Array, w: Array) -> Array:
    """The weighted, uncentred correlation of each column of A with each of B."""
    lengths = np.outer(np.sqrt(w @ A**2), np.sqrt(w @ B**2))
    return np.asarray((A.T * w) @ B / np.where(lengths > 0, lengths, np.inf))


def matched(A: Array, reference: Array, w: Array) -> Array:
    """The columns of A in the order, and with the signs, that agree best with the reference's."""
    agreement = congruence(reference, A, w)
    own, chosen = linear_sum_assignment(np.abs(agreement), maximize=True)
    return np.asarray(A[:, chosen] * np.where(agreement[own, chosen] < 0, -1.0, 1.0))


def _smoothing(raw: Array, smoothed: Array) -> Array:
    """The share of each coefficient that smoothing kept, estimated over bands of roughness."""
    bands = np.log2(1 + np.arange(len(raw)) // _BAND).astype(int)
    starts = np.flatnonzero(np.diff(bands, prepend=-1))
    kept, whole = (np.add.reduceat(part**2, starts) for part in (smoothed, raw))
    return np.asarray(np.sqrt(np.minimum(kept / np.where(whole > 0, whole, np.inf), 1))[bands])


def _as_seen(patterns: Patterns, refitted: Iterable[Array]) -> Iterator[Array]:
    """Each refit's loadings, smoothed, rotated, ordered and signed as the model's are."""
    w, factors = patterns.weights, None
    for raw in refitted:
        own = matched(raw, patterns.loadings, w)
        if patterns.smoothed:
            factors = _smoothing(own, patterns.loadings) if factors is None else factors
            own = own * factors
        if patterns.rotate is None:
            yield own
        else:
            yield matched(patterns.rotate(own), patterns.loadings @ patterns.rotation, w)


def jackknife_interval(estimate: Array, whole: Array, left_out: Array, level: float) -> Interval:
    """Student's interval about an estimate, from its refits to all blocks and to all but each.

    The standard error is Tukey's. The interval is stretched to the side on which the jackknife
    finds the estimate biased, as the variance of a weak mode is.
    """
    count = len(left_out)
    reach = stdtrit(count - 1, (1 + level) / 2) * np.sqrt(count - 1) * left_out.std(axis=0)
    shift = (count - 1) * (whole - left_out.mean(axis=0))
    low, high = np.minimum(shift, 0) - reach, np.maximum(shift, 0) + reach
    return Interval(estimate + low, estimate + high)


def _logit(shares: Array) -> Array:
    return np.asarray(logit(np.clip(shares, 1e-15, 1 - 1e-15)))


def spread_of(
    patterns: Patterns,
    estimates: Estimates,
    found: Sequence[Refit],
    refitted: Iterable[Array],
    level: float,
) -> SamplingError:
    """Sum up the refits that `Narrowed.refits` lists, whose loadings are `refitted`."""
    seen, w, last = _as_seen(patterns, refitted), patterns.weights, estimates.blocks + 1
    whole = next(seen)
    squares = [w @ whole**2, *(w @ next(seen) ** 2 for _ in range(estimates.blocks))]
    odds = _logit(np.array(squares) / np.array([each.total for each in found[:last]])[:, None])
    shares = jackknife_interval(_logit(estimates.shares), odds[0], odds[1:], level)
    # The guesses at the gaps hold b where it is, so that a block moves it too little.
    moved = np.array([each.b for each in found[1:last]]) / estimates.information.on_b
    b = jackknife_interval(estimates.b, moved.mean(axis=0), moved, level)
    dual = np.linalg.pinv(whole * np.sqrt(w)[:, None], 1e-10) * np.sqrt(w)
    at_sites, variance, agreement = patterns.at_sites(whole), np.zeros(()), []
    hidden = 1 / estimates.information.at_sites[:, None] - 1
    for own in seen:
        change = patterns.at_sites(own - whole)
        # A gap's guess follows the modes, so it hides its share of any change outside them.
        if hidden.any():
            change += (change - at_sites @ (dual @ (own - whole))) * hidden
        variance = variance + change**2
        agreement.append(np.abs(np.diag(congruence(own, whole, w))))
    std, stability = np.sqrt(variance / len(agreement)), np.minimum(np.median(agreement, axis=0), 1)
    return SamplingError(b, Interval(expit(shares.low), expit(shares.high)), std, stability)

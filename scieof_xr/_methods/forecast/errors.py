"""Error bars and joint draws, from the errors of forecasts for held-out blocks."""

from dataclasses import dataclass

import numpy as np

from scieof_xr._methods.forecast.cycles import KNOTS, knot_weights
from scieof_xr._methods.forecast.modes import fit_tracker
from scieof_xr._methods.forecast.regression import mean_square, ratio, regress
from scieof_xr._types import Array

_MODES = 32  # of the errors
_SKETCHES = 64  # random sums of what they leave: a mean's variance is then right to a sixth of that
_FEW = 8  # values, below which a site's variance leans on the other sites'


@dataclass(frozen=True, eq=False)
class Hindcasts:
    """Held-out anomalies (site, lead, start): the `truth`, the `forecast` and the `persisted`.

    `unknown` (site, start) is the variance of the error in the start's own value, and `rest` is
    what the modes leave of that value.
    """

    truth: Array
    forecast: Array
    persisted: Array
    unknown: Array
    rest: Array


@dataclass(frozen=True, eq=False)
class Targets:
    """The hindcasts' `knots` (cycle, lead, start, knot), and whether it is an `odd` year or day."""

    knots: Array
    odd: Array


def target_knots(angles: Array, turns: Array, lead: int) -> Array:
    """`knot_weights` (cycle, lead, start, knot) of the steps after starts at those angles."""
    return knot_weights(angles.T[:, None] + np.outer(turns, np.arange(1, lead + 1))[..., None])


@dataclass(frozen=True, eq=False)
class ErrorVariance:
    """Error variances: `known` (site, lead) after an observed start, and the `climate`'s (site,).

    Both are multiplied by each cycle's `profile` (site, cycle, knot).
    """

    known: Array
    climate: Array
    profile: Array

    def variance(self, unknown: Array, knots: Array) -> Array:
        """(site, lead, start). A gap at the start loses its share of the explained variance."""
        share = np.minimum(ratio(unknown, self.climate[:, None]), 1)[:, None]
        explained = np.maximum(self.climate[:, None] - self.known, 0)
        result = self.known[..., None] + explained[..., None] * share
        for cycle, weights in enumerate(knots):
            result *= np.tensordot(self.profile[:, cycle], weights, (1, 2))
        return np.asarray(result)


class Errors:
    """The errors of some sites' hindcasts, and their sums."""

    def __init__(self, hindcasts: Hindcasts, typical: Array) -> None:
        """`typical` (site,) is the variance to expect of a site that has hardly any values."""
        self.hindcasts, self.present = hindcasts, ~np.isnan(hindcasts.truth)
        self.values = hindcasts.truth - hindcasts.forecast
        np.copyto(self.values, 0, where=~self.present)
        self.squares, self.counts = self.values**2, self.present.sum(axis=2)
        most = self.counts.max(axis=1)
        own = mean_square(hindcasts.truth.reshape(len(most), -1))
        self.climate = own + (typical - own) * np.maximum(1 - most / _FEW, 0)

    def _profile(self, squares: Array, knots: Array, among: Array | bool = True) -> Array:
        """The mean (site, knot) of relative squared errors; 1 where there are none."""
        knots = (knots * np.asarray(among)[..., None]).reshape(-1, KNOTS)
        sums, counts = (part.reshape(len(part), -1) @ knots for part in (squares, self.present))
        return ratio(sums, counts, 1.0)

    def _relative(self) -> Array:
        return ratio(self.squares, ratio(self.squares.sum(axis=2), self.counts)[..., None], 0.0)

    def agreement(self, targets: Targets, weights: Array) -> Array:
        """The covariance of odd and even years' (or days') profiles, and their mean's variance.

        Both are summed over the sites, as (2, cycle).
        """
        squares, shares = self._relative(), weights * self.climate
        found = np.empty((2, len(targets.knots)))
        for cycle, (knots, odd) in enumerate(zip(targets.knots, targets.odd, strict=True)):
            first, second = (self._profile(squares, knots, half) - 1 for half in (odd, ~odd))
            found[:, cycle] = np.sum([first * second, (first + second) ** 2 / 4], axis=2) @ shares
        return found

    def spread(self, knots: Array, believed: Array) -> ErrorVariance:
        """The variances whose mean, over the hindcasts' gaps and phases, is the mean square."""
        climate, lacking = self.climate[:, None], np.maximum(_FEW - self.counts, 0)
        square = (self.squares.sum(axis=2) + lacking * climate) / (self.counts + lacking)
        share = np.minimum(ratio(self.hindcasts.unknown, climate), 1)
        share = ratio((self.present @ share[..., None])[..., 0], self.counts)
        known = ratio(square - share * np.maximum(climate, square), 1 - share)
        # Where most starts are gaps, that difference is too noisy to be trusted all the way.
        known = np.maximum(known, square / (1 + share))
        relative, profile = self._relative(), np.empty((len(known), len(knots), KNOTS))
        for cycle, weights in enumerate(knots):
            profile[:, cycle] = 1 + believed[cycle] * (self._profile(relative, weights) - 1)
        return ErrorVariance(known, self.climate, profile)

    def standardised(self, variance: Array, starts: Array) -> Array:
        """The errors (site, lead, start) at some starts, in standard deviations; NaN for gaps."""
        scaled = ratio(self.values.take(starts, 2), np.sqrt(variance.take(starts, 2)))
        return np.where(self.present.take(starts, 2), scaled, np.nan)


def reliability(agreement: Array, starts: int) -> Array:
    """The share (cycle,) of the profiles to believe, from `Errors.agreement` over that many starts.

    It stays below 1, so that no error bar vanishes in a season whose past errors were all zero.
    """
    return np.clip(ratio(*agreement), 0, 1 - 1 / starts)


@dataclass(frozen=True, eq=False)
class Texture:
    """How a site's standardised errors go with other sites'.

    They are `patterns` (site, mode) times the errors' scores, plus a `rest` (site, lead) of that
    standard deviation. The rest's correlations in space are the products of the unit `sketches`.
    """

    patterns: Array
    rest: Array
    sketches: Array


@dataclass(frozen=True, eq=False)
class ErrorModes:
    """The `scores` (lead, start, mode) of standardised errors, and the rest's `memory`.

    That is a square root (lead, lead) of its correlation between leads.
    """

    scores: Array
    memory: Array

    def texture(self, standardised: Array, sites: Array) -> Texture:
        """From errors (site, lead, start) at the same starts, for the sites with those numbers."""
        flat, scores = standardised.reshape(len(sites), -1), np.vstack(list(self.scores))
        used = scores.any(axis=1)  # the last starts lack their later targets at every site
        patterns = regress(
            flat.compress(used, axis=1), scores[used], float(mean_square(scores.T).sum()) or 1.0
        )
        rest = flat - patterns @ scores.T
        mix = np.random.default_rng(0).standard_normal((len(scores), _SKETCHES))
        sketches = np.nan_to_num(rest) @ mix
        sketches = np.where(sketches.any(axis=1, keepdims=True), sketches, mix[sites % len(mix)])
        sketches /= np.linalg.norm(sketches, axis=1, keepdims=True)
        size = np.sqrt(mean_square(rest.reshape(standardised.shape)))
        size[~size.any(axis=1) & ~patterns.any(axis=1)] = 1
        return Texture(*(part.astype(np.float32) for part in (patterns, size, sketches)))

    @property
    def inputs(self) -> int:
        """The number of standard normal values that make one draw."""
        return int(self.scores.shape[1] + len(self.scores) * _SKETCHES)

    def draw(self, texture: Texture, noise: Array) -> Array:
        """Draws (draw, lead, site) of variance 1, from `noise` (draw, `inputs`)."""
        lead, starts, _ = self.scores.shape
        scores = np.tensordot(noise[:, :starts], self.scores, (1, 1)) / np.sqrt(starts)
        rest = self.memory @ noise[:, starts:].reshape(len(noise), lead, _SKETCHES)
        patterns, size = texture.patterns.astype(np.float64), texture.rest.T.astype(np.float64)
        covariances = self.scores.transpose(0, 2, 1) @ self.scores / starts
        variance = np.array([((patterns @ one) * patterns).sum(axis=1) for one in covariances])
        size = np.where(variance + size > 0, size, 1)
        draws = scores @ patterns.T + size * (rest @ texture.sketches.T)
        return np.asarray(draws / np.sqrt(variance + size**2))


def fit_error_modes(standardised: Array) -> ErrorModes:
    """From errors (site, lead, start) at evenly spread sites."""
    sites, lead, starts = standardised.shape
    flat, apart = standardised.reshape(sites, -1), np.full(lead * starts, -1)
    # With gaps, a mode that is one site's own would hide that site's ties to the others.
    seen = ~np.isnan(standardised).all(axis=0)
    rank = min(_MODES, sites // 3 + 1 if np.isnan(standardised[:, seen]).any() else sites)
    used = np.flatnonzero(seen)
    tracker = fit_tracker(flat[:, used], np.ones(sites), apart[used], min(rank, used.size))
    scores = np.zeros((lead * starts, tracker.variance.size))
    scores[used] = tracker.track(flat[:, used], apart[used])[0]
    patterns = regress(flat, scores, float(tracker.variance.sum()))
    rest = np.nan_to_num(flat - patterns @ scores.T).reshape(sites, lead, starts)
    rest = rest.transpose(1, 0, 2).reshape(lead, -1)
    memory = np.linalg.qr(np.hstack([rest, np.diag(~rest.any(axis=1))]).T).R.T
    memory /= np.linalg.norm(memory, axis=1, keepdims=True)
    return ErrorModes(scores.reshape(lead, starts, -1), memory)

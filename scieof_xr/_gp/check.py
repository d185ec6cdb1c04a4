"""The fit's check of itself, on hidden values, and what follows for its error bars."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from scieof_xr._core.neighbours import nearest
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.estimator import rough_terms
from scieof_xr._gp.kernel import FLOOR
from scieof_xr._gp.prior import Readings
from scieof_xr._types import Array

FEWEST = 30  # hidden values, which tell a standard deviation to within a quarter
_NEIGHBOURS = 16
_LEVEL = 0.9
_NORMAL = float(ndtri((1 + _LEVEL) / 2))
_KINDS = 4  # of gaps, by their depth
_DENSITY = 2 * _NORMAL * float(np.exp(-(_NORMAL**2) / 2) / np.sqrt(2 * np.pi))  # of log |z| there
_ONE_VALUE = _LEVEL * (1 - _LEVEL) / _DENSITY**2  # over n, the variance of that log quantile
_SPELL = 8  # nodes
_USUAL_WIDENING = 0.05  # as a logarithm: the law's own error adds about a tenth to the variance
_SPREAD = 0.1  # among records, of that logarithm and of its slope on the log of the depth


@dataclass(frozen=True, eq=False)
class Check:
    """How the model did at `count` hidden values, in the units of the Gaussian field.

    `coverage` is that of its own 90% intervals, which were then widened by the factor `widening`
    in the usual gap. At the two `depths` the factor is `relative` times that. `rival_error` is that
    of the better of two simple methods, and `beaten` says whether it wins by more than chance.
    """

    count: int
    error: float
    coverage: float
    widening: float
    rival: str
    rival_error: float
    beaten: bool
    depths: Array = field(default_factory=lambda: np.array([1.0, 2.0]))
    relative: Array = field(default_factory=lambda: np.ones(2))

    def factors(self, depths: Array) -> Array:
        """On the variance of gaps of those depths: a power law, which is level beyond its ends."""
        logs = np.log(np.clip(depths, *self.depths))
        relative = np.interp(logs, np.log(self.depths), np.log(self.relative))
        return np.asarray(self.widening**2 * np.exp(2 * relative))


def _rivals(readings: Readings, points: Array, hidden: Array) -> dict[str, Array]:
    """Simple guesses at the hidden entries, from the anomalies about each site's rough terms."""
    fixed = rough_terms(readings.values, readings.terms) @ readings.terms.T
    anomalies, (sites, nodes) = readings.values - fixed, np.nonzero(hidden)
    lines, steps = np.zeros(hidden.shape), np.arange(hidden.shape[1])
    for site in np.unique(sites):
        known = ~np.isnan(anomalies[site])
        lines[site] = np.interp(steps, steps[known], anomalies[site, known])
    distance, near = nearest(points, points, _NEIGHBOURS + 1)
    values = anomalies[near[sites], nodes[:, None]]
    weights = ~np.isnan(values) / np.maximum(distance[sites], 0.1) ** 2
    around = ratio(np.nansum(weights * values, axis=1), weights.sum(axis=1))
    guesses = {"lines in time": lines[hidden], "inverse distance weights": around}
    return {name: guess + fixed[hidden] for name, guess in guesses.items()}


@dataclass(frozen=True, eq=False)
class Predicted:
    """A law's `mean` and `std` at the `hidden` entries (site, node), and the `truth` there.

    `depths` are theirs, as in `ErrorMoments`, and `wanted` are those of the record's own gaps.
    `draws` (entry, draw) are the law's own errors there, if it has made some.
    """

    hidden: Array
    truth: Array
    mean: Array
    std: Array
    depths: Array
    wanted: Array
    draws: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def overlap(self) -> float:
        """The errors' mean squared correlation, or 1 over their degrees of freedom."""
        if (count := self.draws.shape[1]) < 2:
            return 0.0
        z = self.draws / self.std[:, None]
        gram = z.T @ z
        return float(
            ratio(np.mean(gram[np.triu_indices(count, 1)] ** 2), np.mean(np.diag(gram)) ** 2)
        )

    @property
    def weights(self) -> Array:
        """Under which the hidden values are as deep as the gaps. They add up to 1."""
        edges = np.quantile(self.wanted, np.arange(1, _KINDS) / _KINDS)
        own, wanted = (np.searchsorted(edges, depths) for depths in (self.depths, self.wanted))
        weights = np.bincount(wanted, minlength=_KINDS)[own] / (np.bincount(own)[own] + FEWEST)
        return ratio(weights, weights.sum(), 1 / weights.size)


def _variance(influence: Array, weights: Array, groups: Array) -> float:
    """Of a weighted sum whose terms go together in `groups`, by the jackknife.

    A group that has most of the weight has drawn the estimate to itself, which hides its pull.
    """
    sizes = np.bincount(groups, weights**2)
    kept = np.maximum(1 - ratio(sizes, sizes.sum()), 0.1)
    pulls = np.bincount(groups, weights * influence) / kept
    return float(pulls @ pulls)


def _widening(z: Array, predicted: Predicted, logs: Array, at: Array) -> Array:
    """The factors `at` some log depths that make the intervals hold, from errors z at the `logs`.

    A law takes its estimates for exact, which matters more the deeper a gap is. So the log of the
    factor is a line, through the quantiles of equal groups. Its level and its slope are drawn
    towards the usual ones as far as chance explains them, for errors that go together at a site or
    in a spell.
    """
    x, (sites, nodes) = logs - logs.mean(), np.nonzero(predicted.hidden)
    groups = np.array_split(np.argsort(x), int(np.clip(z.size // FEWEST, 1, 2 * _KINDS)))
    middles = np.array([x[group].mean() for group in groups])
    quantiles = np.log([max(np.quantile(z[group], _LEVEL), 1e-2) for group in groups])
    slope = float(ratio(middles @ (quantiles - quantiles.mean()), middles @ middles + FLOOR))
    even = z / np.exp(slope * x)
    influence = ((even > np.quantile(even, _LEVEL)) - (1 - _LEVEL)) / _DENSITY

    def believed(estimate: float, weights: Array, usual: float) -> float:
        chance = sum(_variance(influence, weights, key) for key in (sites, nodes // _SPELL))
        # A few patches may agree by luck, so the law's own correlations set a floor.
        chance = max(chance, predicted.overlap * z.size * float(weights @ weights) * _ONE_VALUE)
        return estimate * usual**2 / (usual**2 + chance)

    slope = believed(slope, ratio(x, x @ x), _SPREAD)
    level = np.log(max(np.quantile(z / np.exp(slope * x), _LEVEL) / _NORMAL, 1e-2))
    level -= _USUAL_WIDENING
    # The spread grows with the estimate, as some laws are far off (a prior with heavy tails).
    level = _USUAL_WIDENING + believed(level, np.full(z.size, 1 / z.size), np.hypot(_SPREAD, level))
    return np.asarray(np.exp(level + slope * (at - logs.mean())))


def checked(readings: Readings, points: Array, predicted: Predicted, scale: Array) -> Check:
    """Compare the law's `predicted` with the truth and with simple rivals, all over `scale`."""
    sites, weights = np.nonzero(predicted.hidden)[0], predicted.weights

    def squares(guess: Array) -> Array:
        return np.asarray(weights * ((guess - predicted.truth) * scale[sites]) ** 2)

    rivals = {name: squares(x) for name, x in _rivals(readings, points, predicted.hidden).items()}
    rival, ours = min(rivals, key=lambda name: rivals[name].sum()), squares(predicted.mean)
    loss, z = ours - rivals[rival], np.abs(predicted.mean - predicted.truth) / predicted.std
    # Chance is judged among whole sites, which a large loss at a few of them would never pass.
    chance = min(2 * float(np.linalg.norm(np.bincount(sites, loss))), 0.5 * ours.sum())
    logs = np.log(np.maximum(predicted.depths, 1))
    ends = np.quantile(logs, [0.01, 0.99])
    usual = np.clip(np.log(np.maximum(predicted.wanted, 1)), *ends).mean()
    factors = _widening(z, predicted, logs, np.append(usual, ends))
    return Check(
        count=int(sites.size),
        error=float(np.sqrt(ours.sum())),
        coverage=float(weights @ (z < _NORMAL)),
        widening=float(factors[0]),
        rival=rival,
        rival_error=float(np.sqrt(rivals[rival].sum())),
        beaten=bool(loss.sum() > max(chance, 0.1 * ours.sum())),
        depths=np.exp(ends),
        relative=factors[1:] / factors[0],
    )

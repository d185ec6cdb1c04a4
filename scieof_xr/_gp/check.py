"""The fit's check of itself, on values that it hides in the shape of the record's own gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from scieof_xr._core.neighbours import nearest, neighbours_of
from scieof_xr._gp.conditioner import ratio
from scieof_xr._gp.estimator import rough_terms
from scieof_xr._gp.prior import Readings
from scieof_xr._types import Array

FEWEST = 30  # hidden values, which tell a standard deviation to within a quarter
_SHARE = 0.1  # of the observed values, so that the rest still teach nearly as much
_ENOUGH = 1000  # hidden values, which tell a coverage to 1%
_SHIFTS = 6
_SPELL = 4  # nodes; gaps that are centred within one, and lie in patches, are hidden together
_NEIGHBOURS = 16
_LEVEL = 0.9


@dataclass(frozen=True)
class Check:
    """How the model did at `count` hidden values, in the units of the Gaussian field.

    `coverage` is that of its own 90% intervals, which were then widened by the factor `widening`.
    `rival_error` is that of the better of two simple methods, and `beaten` says whether it wins by
    more than chance.
    """

    count: int
    error: float
    coverage: float
    widening: float
    rival: str
    rival_error: float
    beaten: bool


def hidden_values(seen: Array, points: Array) -> Array:
    """Which of the `seen` entries (site, node) to hide.

    The gaps are mirrored in space and shifted in time, which keeps their shapes. Whole runs of them
    are then taken, and whole patches where neighbours have their gaps together.
    """
    rng, (n, length), hidden = np.random.default_rng(0), seen.shape, np.zeros(seen.shape, bool)
    mirror = neighbours_of(points, -points, 1)[:, 0]
    beside = nearest(points, points, 2)[1][:, -1]
    patchy = np.mean(seen != seen[beside]) < seen.mean() * (1 - seen.mean())  # half of chance
    quota = min(_SHARE * seen.sum(), max((~seen).sum(), _ENOUGH))
    for shift in np.append(1, rng.integers(length, size=_SHIFTS - 1)):
        gaps = ~seen[mirror if patchy else rng.permutation(n)]
        gaps = np.roll(gaps, shift, axis=1)
        edges = np.diff(gaps.astype(np.int8), prepend=0, append=0)
        starts, ends = np.nonzero(edges > 0)[1], np.nonzero(edges < 0)[1]
        units = (starts + ends) // (2 * _SPELL) if patchy else np.arange(starts.size)
        units = np.repeat(rng.permutation(max(starts.size, length))[units], ends - starts)
        usable = (seen & ~hidden)[gaps]
        taken = np.cumsum(np.bincount(units, usable, 1))
        hidden[gaps] |= usable & (units <= np.searchsorted(taken, quota - hidden.sum()))
        hidden[(seen & ~hidden).sum(axis=1) < 2] = False
        if hidden.sum() >= min(quota, max(_ENOUGH, quota / 2)):
            break
    return hidden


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


def checked(
    readings: Readings,
    points: Array,
    hidden: Array,
    truth: Array,
    mean: Array,
    std: Array,
    scale: Array,
) -> Check:
    """Compare the `mean` and `std` at the `hidden` entries with the `truth`, all over `scale`."""
    sites, z = np.nonzero(hidden)[0], np.abs(mean - truth) / std
    guesses = _rivals(readings, points, hidden)
    squares = {name: ((guess - truth) * scale[sites]) ** 2 for name, guess in guesses.items()}
    rival, ours = (
        min(squares, key=lambda name: squares[name].sum()),
        ((mean - truth) * scale[sites]) ** 2,
    )
    loss, normal = ours - squares[rival], float(ndtri((1 + _LEVEL) / 2))
    # Chance is judged among whole sites, which a large loss at a few of them would never pass.
    chance = min(2 * float(np.linalg.norm(np.bincount(sites, loss))), 0.5 * ours.sum())
    return Check(
        count=int(sites.size),
        error=float(np.sqrt(ours.mean())),
        coverage=float(np.mean(z < normal)),
        widening=float(max(np.quantile(z, _LEVEL) / normal, 1e-2) ** (z.size / (z.size + FEWEST))),
        rival=rival,
        rival_error=float(np.sqrt(squares[rival].mean())),
        beaten=bool(loss.sum() > max(chance, 0.1 * ours.sum())),
    )
